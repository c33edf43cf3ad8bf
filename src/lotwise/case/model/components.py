"""A case's lowered rules as components of its Pyomo model."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr.numeric_expr import ProductExpression
from pyomo.core.expr.numvalue import is_potentially_variable
from pyomo.core.expr.relational_expr import EqualityExpression, InequalityExpression

from lotwise.case.model.lowered import LoweredCase
from lotwise.case.model.stated import portable_step, the_objective
from lotwise.case.model.totals import OwnObjective, unknown_total
from lotwise.clock import tick
from lotwise.dag import Memo
from lotwise.errors import InputError
from lotwise.modelling.calls import portable_call
from lotwise.modelling.hints import add_component, hints_of, part_of_model
from lotwise.modelling.terms import is_named, objective_terms, signed_parts, value_of
from lotwise.rules.evaluate import Scope
from lotwise.rules.lowering import Extra, Rows
from lotwise.rules.sites import Site
from lotwise.rules.tree import Expr


class Components:
    """`add` comes before a case's `extend`, and `finish` after it."""

    def __init__(self, case: LoweredCase, model: Any) -> None:
        self.case, self.model, self.lowered = case, model, case.lowered
        self._extras: dict[Extra, list[Any]] = {}
        self._charged: list[str] = []
        self._goal = ""
        self._totals_across: dict[Expr, Any] = {}

    def add(self) -> None:
        lowered, model = self.lowered, self.model
        for extra in lowered.extras:
            self._add_extra(extra)
        for limit in lowered.limits:
            constraint = self._add_rows(limit.rows, limit.stated.labels)
            if limit.stated.structural:
                part_of_model(constraint)
        # The rows of nested kinks hold the same formulas, so those of one site share them.
        memos: dict[Site, dict[int, Memo]] = {}
        for rows in (*lowered.defining, *lowered.choices):
            known = memos.setdefault(rows.site, {})
            part_of_model(self._add_rows(rows, self._index(rows.site), known))
        for jump in lowered.jumps:
            site = jump.variable.site
            scope = _PyomoScope(self, site, None, memos.setdefault(site, {}))
            with _blamed(jump.variable.name):
                hints_of(model).operands += (
                    [scope.at(row, side) for row in site.rows.tolist()]
                    for side in (jump.left, jump.right)
                )
        charges: dict[str, Any] = {}
        for name, expr in lowered.charges:
            charges[name] = charges.get(name, 0) + self._number(name, expr)
        terms = [
            self._add(name, pyo.Expression(expr=expr), "cost") for name, expr in charges.items()
        ]
        self._charged = [term.name for term in terms]
        if lowered.goal:
            name, _, expr = lowered.goal
            self._goal = self._add(name, pyo.Expression(expr=self._number(name, expr)), "goal").name
        elif terms:
            self._charge(the_objective(model))

    def finish(self, model: Any) -> None:
        """`model` is what `extend` left, with any terms that it added to the objective."""
        self.model, lowered = model, self.lowered
        own = the_objective(model)
        hints_of(model).own_objective = own.name
        if lowered.totals:
            self._fill_totals(own)
        if lowered.goal:
            own.deactivate()
            sense = pyo.minimize if lowered.goal[1] > 0 else pyo.maximize
            goal = pyo.Objective(expr=model.component(self._goal), sense=sense)
            self._add("objective", goal, "case")
            self._charge(goal)
        if lowered.extras:
            self._start_extras()

    def _side(self, term: Any) -> int:
        """−1 for a revenue."""
        return -1 if hints_of(self.model).label(term) in self.lowered.earned else 1

    def _charge(self, objective: Any) -> None:
        for term in map(self.model.component, self._charged):
            side = self._side(term) * (1 if objective.is_minimizing() else -1)
            objective.expr = objective.expr + _signed(side, term)

    def _add(self, name: str, component: Any, prefix: str) -> Any:
        add_component(self.model, name, component, prefix)
        hints_of(self.model).declared.add(component.name)
        return component

    def _index(self, site: Site) -> np.ndarray | None:
        """Groups go by their number, which is never taken for an item's name."""
        if site.per_item:
            return np.asarray(self.case.items[site.rows])
        return np.arange(1, len(site) + 1) if len(site) != 1 else None

    def _add_extra(self, extra: Extra) -> None:
        index = self._index(extra.site)
        keys = [None] if index is None else index.tolist()
        domain = pyo.Integers if extra.whole else pyo.Reals
        variable = pyo.Var(*([] if index is None else [keys]), domain=domain)
        self._add(extra.name, variable, "rule")
        hints_of(self.model).extras.append(variable.name)
        self._extras[extra] = [variable[key] for key in keys]
        ends = (np.broadcast_to(end, len(keys)) for end in (extra.range.low, extra.range.high))
        for entry, *pair in zip(self._extras[extra], *ends, strict=True):
            tick()
            entry.bounds = [float(end) if np.isfinite(end) else None for end in pair]
            if extra.whole and entry.bounds == (0, 1):
                entry.domain = pyo.Binary

    def _add_rows(
        self, rows: Rows, labels: np.ndarray | None, memos: dict[int, Memo] | None = None
    ) -> Any:
        def share(total: Any) -> Any:
            """Name a sum that every item's row uses, so that it is built and solved for once."""
            if not shared:
                shared.append(self._add(f"{rows.name}_sums", pyo.Expression(pyo.Any), "sums"))
            return shared[0].add(len(shared[0]), total)

        shared: list[Any] = []
        scope = _PyomoScope(self, rows.site, share if rows.site.per_item else None, memos)
        relations = []
        with _blamed(rows.name):
            for row in rows.site.rows.tolist():
                used, capacity = scope.at(row, rows.used), scope.at(row, rows.capacity)
                if not is_potentially_variable(used):  # as where an `if` takes a plain number
                    used = ProductExpression((1.0, used))
                if rows.sense == "==":
                    relations.append(EqualityExpression((used, capacity)))
                else:
                    sides = (used, capacity) if rows.sense == "<=" else (capacity, used)
                    relations.append(InequalityExpression(sides, False))
        if labels is None:
            constraint = pyo.Constraint(expr=relations[0])
        else:
            keys = labels.tolist()
            constraint = pyo.Constraint(keys, rule=dict(zip(keys, relations, strict=True)))
        return self._add(rows.name, constraint, "limit")

    def _number(self, name: str, across: Expr) -> Any:
        with _blamed(name):
            return self.across(across)

    def across(self, expr: Expr) -> Any:
        if expr not in self._totals_across:
            scope, rows = _PyomoScope(self, expr.value, None), expr.value.rows.tolist()
            self._totals_across[expr] = sum(scope.at(row, expr.args[0]) for row in rows)
        return self._totals_across[expr]

    def param(self, name: str) -> Any:
        is_result = name in self.case.results
        return self.model.component(name) if is_result else self.case.param(self.model, name)

    def extra(self, extra: Extra, row: int) -> Any:
        return self._extras[extra][extra.site.slots[row]]

    def own(self, name: str) -> Any:
        """An Expression that `finish` fills."""
        hints = hints_of(self.model)
        if hints.totals is None:
            hints.totals = self._add("model_totals", pyo.Expression(pyo.Any), "case").name
        totals = self.model.component(hints.totals)
        return totals[name] if name in totals else totals.add(name, 0)

    def _fill_totals(self, objective: Any) -> None:
        totals = self.lowered.totals
        assert totals
        own = OwnObjective.of([objective])
        if own.sign != totals.own.sign:
            raise InputError(
                "extend turns the objective round, which total(...), soft limits and "
                "`objective` cannot follow. Give the new one with the key `objective`."
            )

        def is_charge(part: Any) -> bool:
            return is_named(part) and part.parent_component().name in self._charged

        parts: dict[str, list[Any]] = {}
        for name, side, part in objective_terms(objective):
            if not is_charge(part):
                parts.setdefault(name, []).append(_signed(side * own.sides[name], part))
        whole = list(signed_parts(objective.expr))
        parts[totals.own.name] = [_signed(*pair) for pair in whole if not is_charge(pair[1])]
        if not self.lowered.goal:  # `extend` may have wrapped a charge in something else
            found = {part.parent_component().name for _, part in whole if is_charge(part)}
            hidden = (self.model.component(name) for name in self._charged if name not in found)
            parts[totals.own.name] += [
                _signed(-own.sign * self._side(term), term) for term in hidden
            ]
        for place, name in self.lowered.own_terms:
            if name not in parts:
                error = unknown_total(name, [totals.own.name, *parts, *totals.declared])
                raise InputError(f"{place}: {error}")
        for name, some in parts.items():
            self.own(name).set_value(sum(some))

    def _start_extras(self) -> None:
        model, hints = self.model, hints_of(self.model)

        @cache
        def result(name: str) -> np.ndarray:
            return np.array([_value(model.component(name)[item]) for item in self.case.items])

        def own(name: str) -> float:
            return _value(model.component(hints.totals)[name])

        memos: dict[Site, Memo] = {}
        for extra, name in zip(self.lowered.extras, hints.extras, strict=True):
            with np.errstate(all="ignore"):
                scope = self.lowered.facts.scope(extra.site, result, own)
                starts = extra.start(replace(scope, memos=memos))
            for entry, start in zip(model.component(name).values(), starts.tolist(), strict=True):
                tick()
                if not entry.fixed:
                    entry.set_value(start, skip_validation=True)


def _signed(sign: float, part: Any) -> Any:
    return part if sign > 0 else -part


def _value(expr: Any) -> float:
    tick()
    with suppress(ArithmeticError, TypeError, ValueError):
        return float(value_of(expr))
    return np.nan


@contextmanager
def _blamed(name: str) -> Iterator[None]:
    try:
        yield
    except (ArithmeticError, ValueError) as error:
        raise InputError(f"{name}: the rule has no value for this data ({error}).") from None


class _PyomoScope(Scope):
    """A rule as one item sees it: its own columns, and sums over its group."""

    def __init__(
        self,
        parts: Components,
        site: Site,
        share: Callable[[Any], Any] | None,
        memos: dict[int, Memo] | None = None,
    ) -> None:
        """`memos`, if given, keeps the formulas of each row for later rules."""
        self.memos = memos
        self.parts, self.group, self.share = parts, site.group, share
        self.items = parts.case.items
        order = np.argsort(self.group, kind="stable")
        edges = np.searchsorted(self.group[order], np.arange(self.group.max(initial=-1) + 2))
        self.members = np.split(order, edges)[1:]
        self.sums: dict[tuple[int, int | None], Any] = {}
        self.row = 0

    def at(self, row: int, expr: Expr) -> Any:
        tick()
        outer, self.row = self.row, row
        value = self.evaluate(expr)
        self.row = outer
        return value

    def memo(self) -> Memo:
        return Memo() if self.memos is None else self.memos.setdefault(self.row, Memo())

    def operands(self, expr: Expr) -> Sequence[Expr]:
        if expr.op == "split":
            return expr.args[:1] if expr.value.values[self.row] else expr.args[1:]
        return expr.outside_sums()

    def apply(self, expr: Expr, values: list[Any]) -> Any:
        match expr.op:
            case "known":
                return float(expr.value.values[self.row])
            case "extra":
                return self.parts.extra(expr.value, self.row)
            case "split":
                return values[0]
            case "own":
                return self.parts.own(expr.value)
            case "across":
                return self._once((id(expr), None), lambda: self.parts.across(expr))
        return super().apply(expr, values)

    def name(self, name: str) -> Any:
        return self.item(name, self.items[self.row])

    def item(self, name: str, item: str) -> Any:
        if (name, item) in self.parts.case.picked:
            return self.parts.case.picked[name, item]
        component = self.parts.param(name)
        return component[item] if component.is_indexed() else component

    def total(self, body: Expr) -> Any:
        group = int(self.group[self.row])
        members = self.members[group] if group >= 0 else ()
        return self._once((id(body), group), lambda: sum(self.at(row, body) for row in members))

    def _once(self, key: tuple[int, int | None], add_up: Callable[[], Any]) -> Any:
        if key not in self.sums:
            self.sums[key] = self.share(add_up()) if self.share else add_up()
        return self.sums[key]

    def advance(self, equation: Any, values: list[Any]) -> Any:
        return portable_step(self.parts.model, equation, values)

    def call(self, function: str, value: Any) -> Any:
        return portable_call(function, value, hints_of(self.parts.model).calls)
