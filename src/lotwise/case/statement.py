"""Binding what a case states of its model: decisions, stocks, `[replace]` and plan columns."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
import pyomo.core as pyo

from lotwise.case.columns import Columns
from lotwise.case.columns.bound import Amount, Limit
from lotwise.case.columns.decisions import read_decision
from lotwise.case.columns.limits import Binder
from lotwise.case.columns.maths import Maths
from lotwise.case.given.schema import CostEntry
from lotwise.case.given.source import Source
from lotwise.case.model.build import changed_results
from lotwise.case.model.lowered import LoweredCase
from lotwise.case.model.stated import named_parts, the_objective
from lotwise.case.model.totals import OwnObjective
from lotwise.errors import InputError, did_you_mean, nearest
from lotwise.modelling.declarations import Result
from lotwise.modelling.hints import grouped_by
from lotwise.rules.ranges import Range
from lotwise.rules.tree import CALCULUS, OVER_ITEMS, STEPS, Expr, number, phases_of
from lotwise.text import listed
from lotwise.tolerances import PAST_STEP

AnyCase = TypeVar("AnyCase", bound=LoweredCase)


class Statement:
    """`sample` gives the model file's own model, which is built only if it is asked for."""

    def __init__(self, columns: Columns, binder: Binder, sample: Callable[[], Any]) -> None:
        self.columns, self.binder, self.sample = columns, binder, sample
        self.source, self.problems = columns.source, columns.problems
        self.limits: list[Limit] = []
        """What the model needs in order to mean anything: phases in order, inputs in range."""
        self.terms: list[Amount] = []
        decisions, stocks, file = {}, {}, self.source.file
        groups = any(entry.groups for entry in self.source.model.inputs.values())
        if (
            groups
            and (file.costs or file.revenues or file.replace or file.objective)
            and binder.active.any()
        ):
            with self.problems.collect():
                binder.by_group = _results_of_groups(sample(), binder.results)
        for name, entry in self.source.file.decisions.items():
            with self.problems.collect(self.source.place("decisions", name)):
                decisions[name] = read_decision(name, entry, columns, binder.active)
                binder.used |= dict.fromkeys(decisions[name].names)
                if meant := columns.formulas.symbols.get(name):
                    columns.notes.append(
                        f"{self.source.place('decisions', name)}: this is a new decision, and not "
                        f"the model's {meant}, whose symbol is {name} too."
                    )
        for name in self.source.file.stock:
            with self.problems.collect(place := self.source.place("stock", name)):
                stocks[name] = self._stock(name, place)
        inputs, results = {}, {}
        for name, formula in columns.replaced.items():
            with self.problems.collect(place := self.source.place("replace", name)):
                if name in self.source.model.inputs:
                    inputs[name] = self._input(name, place)
                elif name in binder.results:
                    results[name] = self._result(name, formula, place)
                else:
                    self.terms.append(self._term(name, place))
        earns = any(section == "revenues" for section, _, _ in self.source.rules())
        terms = tuple(term.name for term in self.terms)
        columns.notes += _like_names(self.source)
        self.maths = Maths(decisions, {}, stocks, inputs, results, terms, earns)

    def _stock(self, name: str, place: str) -> Expr:
        binder, columns = self.binder, self.columns
        if name in binder.results or name in (*columns.parameters, *columns.derived):
            raise InputError(f"the case has {name} already. Give the stock another name.")
        phases = binder.checked(columns.formulas.stock(name))
        binder.require_data(phases, place, f"stock.{name}")
        ends = phases_of(phases)[1]
        for count, (start, end) in enumerate(pairwise(ends), 1):
            rule = Expr(">=", (end, start))
            self.limits.append(
                binder.requirement(f"phase {count} of {name}", place, rule, structural=True)
            )
        return phases

    def _own_formula(self, formula: Expr, place: str, name: str) -> Expr:
        if formula.has(*OVER_ITEMS, "item", "total"):
            raise InputError(
                "an input or a result is worked out for each item alone. For a figure of all "
                "the items, add a shared decision, and tie it down with a limit."
            )
        self.binder.require_data(formula, place, f"replace.{name}")
        return formula

    def _input(self, name: str, place: str) -> Expr:
        entry, binder = self.source.model.inputs[name], self.binder
        if entry.capacity_of:
            raise InputError(
                f"a capacity is a number. Write the limit {entry.capacity_of} under [limits]."
            )
        if entry.text or entry.same_within:
            raise InputError(
                f"{name} is not a figure of each item. Replace the term that it is in."
            )
        if name not in binder.macros:
            raise InputError(())
        formula = self._own_formula(binder.macros[name], place, name)
        ends = {"min": (">=", entry.at_least), "max": ("<=", entry.at_most)}
        ends |= {"min": (">=", entry.above)} if entry.above is not None else {}
        for end, (sense, edge) in ends.items():
            if edge is None:
                continue
            capacity = binder.read(edge) if isinstance(edge, str) else number(edge)
            # The model's formulas do not hold at an open end, nor at a 0 that has its own.
            if end == "min" and edge == 0 and entry.zero_differs:
                capacity = number(PAST_STEP)
            elif end == "min" and entry.above:
                capacity = capacity * (1 + PAST_STEP)
            rule = Expr(sense, (formula, capacity))
            self.limits.append(binder.requirement(f"{name}_{end}", place, rule))
        return formula

    def _result(self, name: str, formula: Expr, place: str) -> Expr:
        if name in self.source.file.decisions or self.sample().component(name).ctype is pyo.Var:
            raise InputError(
                f'{name} is a decision. To tie it down, add the limit "{name} == ...".'
            )
        formula = self._own_formula(self.binder.checked(formula), place, name)
        reached, others = (
            [term for term in terms if term not in self.columns.replaced]
            for terms in _terms_that_use(self.sample(), name)
        )
        if others:
            follow = f"{listed(reached)} follow{'s' * (len(reached) == 1)} this, but " * bool(
                reached
            )
            self.columns.notes.append(
                f"{place}: {follow}the model works out {listed(others)} without {name}."
            )
        return formula.substitute({name: Expr("before", value=name)})

    def _term(self, name: str, place: str) -> Amount:
        model, own = self.source.model, OwnObjective.of([the_objective(self.sample())])
        if model.is_empty:
            raise InputError("this changes a model's own formula, and the case names no model.")
        if name not in own.sides or self.sample().component(name) is None or name == own.name:
            known = [*model.inputs, *self.binder.results, *own.sides]
            hint = did_you_mean(name, known) or f" Its terms are {', '.join(own.sides)}."
            raise InputError(f'{model.name} has no input, result or term "{name}".{hint}')
        if name in self.columns.replaced[name].names() and not self.columns.formulas.is_own(name):
            raise InputError(
                "a term's new formula cannot use the old one, which `lotwise show` prints."
            )
        found = self.binder.cost(name, CostEntry(rule=self.source.file.replace[name]), place)
        return replace(found, earned=own.sides[name] * own.sign < 0)

    def columns_of_plan(self) -> dict[str, Amount]:
        """The derived names that hold a decision, and the replaced inputs."""
        source, found = self.source, list[Amount]()
        for name in (*source.file.derived, *self.maths.inputs) if source.states_maths else ():
            if name in self.binder.macros and name not in source.file.measures:
                entry, expr = CostEntry(rule=name), self.binder.macros[name]
                with self.problems.collect(place := source.place("derived", name)):
                    found += self.binder.measured(name, entry, place, expr)
        return {figure.name: figure for figure in found}

    def check_use(self, rules: list[Any]) -> None:
        """A decision that nothing uses has no best value."""
        exprs = [expr for rule in rules for expr in rule.exprs]
        exprs += [*self.maths.inputs.values(), *self.maths.results.values()]
        source, used = self.source, {name for expr in exprs for name in expr.names()}
        if (
            source.dropped
            or source.extend
            or source.variant
            or source.settings.keys() & source.file.derived.keys()
        ):
            used |= source.words
        for name in self.maths.decisions.keys() - used:
            self.problems.add(
                f"{source.place('decisions', name)}: no cost, revenue or limit uses this decision."
            )
        if (
            source.model.is_empty
            and not any(isinstance(rule, Amount) for rule in rules)
            and not source.extend
        ):
            self.problems.add(
                f"{source.label}: the model has no objective. Add [costs] or [revenues]."
            )

    def note_shared_names(self, costs: list[Amount]) -> Iterator[str]:
        """Only a name that the model file's text has can be one of its terms."""
        words = set(re.findall(r"def (\w+)|\.(\w+) =", self.source.model.script.source))
        alike = [cost for cost in costs if any(cost.name in pair for pair in words)]
        if not alike or self.source.model.is_empty:
            return
        own = OwnObjective.of([the_objective(self.sample())])
        for cost in alike:
            if cost.name in own.sides and cost.name not in self.maths.terms:
                if cost.earned:
                    self.problems.add(
                        f"{cost.place}: the model has a term of this name. Choose another."
                    )
                yield (
                    f"{cost.place}: this is added to the model's own {cost.name}. To use it in "
                    f"place of that, write under [replace]: {cost.name} = "
                    f'"{cost.entry.formulas[0]}".'
                )


def _results_of_groups(model: Any, results: Mapping[str, Result]) -> dict[str, str]:
    """Those that are just a variable of the item's group, as a supplier's cycle is."""
    found = {}
    for name in results:
        if (part := model.component(name)) is not None and part.ctype is pyo.Expression:
            inner = [entry.expr for entry in part.values()]
            if all(getattr(one, "is_variable_type", bool)() for one in inner):
                texts = {grouped_by(one.parent_component()) for one in inner}
                if len(texts) == 1 and (text := texts.pop()):
                    found[name] = text
    return found


def _terms_that_use(model: Any, result: str) -> tuple[list[str], list[str]]:
    """The objective's terms that are worked out from a result, and the others."""
    uses, users = named_parts(model), {result}
    while (
        more := {user for (user, _), inner in uses.items() if {n for n, _ in inner} & users} - users
    ):
        users |= more
    terms = OwnObjective.of([the_objective(model)]).sides
    return [term for term in terms if term in users], [term for term in terms if term not in users]


def _like_names(source: Source) -> Iterator[str]:
    """A misspelt name in a variant would add an entry where it was meant to replace one."""
    for variant, keys in source.file.variants.items():
        for section in ("costs", "revenues", "limits"):
            own = source.origin.raw.get(section, {}) if source.origin else {}
            for name in keys.get(section, ()) if isinstance(keys.get(section), Mapping) else ():
                if name not in own and (meant := nearest(name, own, cutoff=0.7)):
                    yield (
                        f"{source.label}, variants.{variant}.{section}.{name}: this is added, and "
                        f'replaces nothing. Did you mean "{meant}"?'
                    )


def completed(case: AnyCase, needed: list[Limit], shown: Mapping[str, Amount]) -> AnyCase:
    """With the `needed` limits that a plan could break, and `shown` as results or measures."""
    if not len(case.items):
        return case
    if case.maths.replaces:
        case = case.without_ranges(changed_results(case, case.sample_model()))
    case = _clear_of_rounding(case)
    for name, phases in case.maths.stocks.items():  # first, so that no cost takes the blame
        case.expanded(
            case.source.place("stock", name), Expr("stock", (phases_of(phases)[1][0], phases))
        )
    limits = [limit for limit in needed if _may_break(case, limit)]
    derived = {name: one.expr for name, one in shown.items() if _is_result(case, one)}
    # A Param may hold a name, but only the model's own parts keep theirs.
    sample = (
        replace(case, maths=replace(case.maths, derived={})).sample_model() if derived else None
    )
    derived = {name: expr for name, expr in derived.items() if not hasattr(sample, name)}
    if case.packs is not None and "quantity" not in (*case.results, *derived):
        raise InputError(
            f"{case.source.label}, derived.quantity: packs need a figure for each item alone."
        )
    return case.keeping_algebra(
        limits=(*case.limits, *limits),
        maths=replace(case.maths, derived=derived),
        results={**case.results, **{name: Result(name, idle=None) for name in derived}},
        measures=(*(one for name, one in shown.items() if name not in derived), *case.measures),
    )


def _clear_of_rounding(case: AnyCase) -> AnyCase:
    """With a range a few last digits narrower where that keeps a formula from changing its sign.

    At p = a/b, a − b·p may round to −4e-16, and a long cycle of that demand earns without end.
    """
    exprs = [*(expr for rule in case.rules for expr in rule.exprs), *case.maths.inputs.values()]
    sums = dict.fromkeys(n for expr in exprs for n in expr.walk() if n.op in ("+", "-"))
    plain = [n for n in sums if not n.has("bound", "total", *CALCULUS, *OVER_ITEMS)]
    for name, decision in case.maths.decisions.items():
        ranges = (decision.low, decision.high)
        if not any(np.any(np.isfinite(end) & (end != 0)) for end in ranges) or decision.entry.whole:
            continue
        inner = decision.narrowed()
        trial = replace(
            case, maths=replace(case.maths, decisions={**case.maths.decisions, name: inner})
        )
        ranges_of = (one.expansion.algebra.range_of for one in (case, trial))
        before, after = (
            [range_of(n) for n in plain if name in n.names()] for range_of in ranges_of
        )
        if any(np.any(_crosses(a) & ~_crosses(b)) for a, b in zip(before, after, strict=True)):
            case = trial
    return case


def _crosses(found: Range) -> Any:
    return (found.low < 0) & (found.high > 0)


def _is_result(case: LoweredCase, figure: Amount) -> bool:
    """A kink would give the solver a binary that only the report needs, so that is a measure."""
    alone = (
        not figure.expr.has(*OVER_ITEMS, "item", "total") and figure.name not in case.maths.inputs
    )
    if not (alone and figure.per_item and len(figure.site) == len(case.items)):
        return False
    if figure.name == "quantity" and case.packs is not None:
        return True
    try:
        formula, variables = (
            case.expanded(figure.place, figure.expr)[0],
            case.expansion.algebra.variables,
        )
    except InputError:  # Adaptive integration may still give its value.
        return False
    return not any(
        node.op in STEPS and variables(node.args[0] if node.op == "if" else node)
        for node in formula.walk()
    )


def _may_break(case: LoweredCase, limit: Limit) -> bool:
    algebra = case.expansion.algebra
    sides = (limit.used, limit.capacity)[:: 1 if limit.sense == ">=" else -1]
    room = algebra.tidy(case.expanded(limit.place, sides[0] - sides[1])[0])
    if algebra.sign(room) > 0:
        return False
    found = algebra.range_of(room)
    broken = np.broadcast_to(
        (found.high < 0) | ((found.high == 0) & (found.low < 0)), len(case.items)
    )
    if limit.structural and broken.any():
        who = f' for item "{case.items[np.argmax(broken)]}"' * (not broken.all())
        raise InputError(
            f"{limit.place}: the phases are out of order: {limit.name.partition(' of ')[0]} "
            f"ends before it starts{who}. List them from the earliest to the latest."
        )
    return True
