"""The model file's Pyomo model, with the case's decisions, results and replacements in it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from graphlib import CycleError, TopologicalSorter
from operator import attrgetter
from typing import Any, Self

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.core.expr.numvalue import native_types
from pyomo.core.expr.visitor import identify_variables, replace_expressions

from lotwise.case.columns.checked import CheckedCase
from lotwise.case.columns.decisions import Decision
from lotwise.clock import tick
from lotwise.dag import Memo, fold
from lotwise.errors import InputError
from lotwise.modelling.calls import portable_call
from lotwise.modelling.data import Data, column_param
from lotwise.modelling.hints import add_component, hints_of
from lotwise.modelling.snapshot import Snapshot
from lotwise.modelling.terms import is_named, signed_parts
from lotwise.rules.calculus.algebra import Algebra
from lotwise.rules.calculus.expansion import Expanded, Expansion
from lotwise.rules.calculus.quadrature import Equation
from lotwise.rules.evaluate import OPERATORS, Scope
from lotwise.rules.facts import Facts, Ranges
from lotwise.rules.ranges import Range
from lotwise.rules.sites import Site
from lotwise.rules.tree import OVER_ITEMS, STEPS, TESTS, Expr

Rows = np.ndarray | slice


class StatedCase(CheckedCase):
    @cached_property
    def each_item(self) -> Site:
        count = len(self.items)
        return Site(np.zeros(count, dtype=np.intp), np.arange(count), True)

    @cached_property
    def expansion(self) -> Expansion:
        """It knows only the ranges that no `extend` or `[replace]` can take back."""
        trusted = not (self.source.extend or self.maths.replaces)
        ranges = {
            name: Range(result.at_least) if trusted and result.at_least is not None else Range()
            for name, result in self.results.items()
        }
        ranges |= {name: decision.range for name, decision in self.maths.decisions.items()}
        facts = Facts(self.items, self.columns, self.scalars, self.picked, ranges)
        known = partial(_range_for_all, Ranges(facts), self.each_item)
        return Expansion(Algebra(facts.decides, known), self.maths.nodes, self.model.is_empty)

    def keeping_algebra(self, **fields: Any) -> Self:
        """`replace`, for changes that leave the data and the decisions' ranges as they are."""
        found = replace(self, **fields)
        vars(found)["expansion"] = replace(self.expansion, nodes=found.maths.nodes)
        return found

    @cached_property
    def formulas(self) -> dict[str, tuple[Expr, list[Expanded]]]:
        """Those that are part of the model itself, as plain algebra."""
        maths, found = self.maths, {}
        for name, expr in {**maths.derived, **maths.inputs, **maths.results}.items():
            found[name] = self.expanded(self.place_of(name), expr)
        return found

    def place_of(self, name: str) -> str:
        return self.source.place("derived" if name in self.maths.derived else "replace", name)

    def expanded(self, place: str, expr: Expr) -> tuple[Expr, list[Expanded]]:
        try:
            return self.expansion.of(expr, self.each_item)
        except InputError as error:
            raise InputError(f"{place}: {cause}" for cause in error.problems) from None

    def model_of(self, rows: Rows = slice(None), *, portable: bool = True) -> Any:
        """For some of the items, and with no rule of the case."""
        data = self.data(rows, portable=portable)
        model = self.built_by_file(data)
        _Additions(self, model, data, rows).add()
        return model

    def built_by_file(self, data: Data) -> Any:
        try:
            return self.model.build(data)
        except InputError:
            if not self.maths.inputs:
                raise
            names = " or ".join(self.maths.inputs)
            raise InputError(
                f"{self.source.label}, replace: {self.model.name} needs {names} as a number before "
                f"the solve, as for a bound, so it cannot hold a decision."
            ) from None

    def param(self, model: Any, name: str, rows: Rows = slice(None)) -> Any:
        """A mutable Param, which is made when a formula first uses its name."""
        params = hints_of(model).params
        if name not in params:
            if name in self.columns:
                param = _column(model, name, self.columns[name], rows)
            else:
                param = pyo.Param(initialize=self.scalars[name], mutable=True)
                add_component(model, name, param, "input")
            params[name] = param.name
        return model.component(params[name])


def _range_for_all(ranges: Ranges, site: Site, expr: Expr) -> Range:
    """A sum's range depends on the group of the rule that it is in."""
    return Range() if expr.has(*OVER_ITEMS) else ranges.of(expr, site)


def the_objective(model: Any) -> Any:
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        raise InputError(f"The model needs one active Objective, and has {len(objectives)}.")
    return objectives[0]


def _column(model: Any, name: str, values: np.ndarray, rows: Rows) -> Any:
    param = add_component(model, name, column_param(model, values[rows]), "input")
    hints_of(model).columns[param.name] = values
    return param


def portable_step(model: Any, equation: Equation, values: list[Any]) -> Any:
    """A Runge-Kutta step that every solver reads, and that lotwise takes as one operation."""
    hints = hints_of(model)
    if hints.stages is None:
        hints.stages = add_component(model, "stages", pyo.Expression(pyo.Any), "stock").name
        hints.declared.add(hints.stages)
    stages = model.component(hints.stages)

    def named(value: Any) -> Any:
        """Pyomo's writers would repeat a part with no name for each of its uses."""
        return stages.add(len(stages), value)

    level = equation.step(values, partial(portable_call, calls=hints.calls), named)
    hints.steps.append((level, equation, values))
    return level


class _Additions:
    def __init__(self, case: StatedCase, model: Any, data: Data, rows: Rows) -> None:
        self.case, self.model, self.data, self.rows = case, model, data, rows
        self.maths, self.hints = case.maths, hints_of(model)
        self.hints.params |= {name: name for name in (*data.columns, *data.capacities)}

    def add(self) -> None:
        maths, model = self.maths, self.model
        if maths.earns and (own := the_objective(model)).is_minimizing():
            model.del_component(own)
            add_component(model, "profit", pyo.Objective(expr=-own.expr, sense=pyo.maximize), "net")
        for name, decision in maths.decisions.items():
            self._add_decision(name, decision)
        for name in maths.derived:  # before any Param can take the name
            model.add_component(name, pyo.Expression(model.ITEMS))
        if maths.replaces:
            self.hints.built = Snapshot(model, self.hints.inputs)
        for item in model.ITEMS if self.case.formulas else ():
            scope = _ItemScope(self, item)
            for name, (formula, _) in self.case.formulas.items():
                try:
                    model.component(name)[item] = scope.evaluate(formula)
                except (ArithmeticError, ValueError) as error:
                    place = self.case.place_of(name)
                    raise InputError(f"{place}: has no value for this data ({error}).") from None
        if maths.replaces:
            self._after_replacing()

    def _add_decision(self, name: str, decision: Decision) -> None:
        model, text = self.model, decision.entry.group
        if hasattr(model, name):
            place = self.case.source.place("decisions", name)
            raise InputError(f"{place}: the Pyomo model has a part of this name. Choose another.")
        members = self.data.groups(text) if text else None
        index = model.component(self.hints.inputs[text].groups) if text else model.ITEMS
        domain = pyo.PositiveReals if decision.positive else pyo.Reals
        variable = pyo.Var(index, domain=pyo.Integers if decision.entry.whole else domain)
        if text:
            add_component(model, f"{name}_shared", variable, "decision")
            self.hints.labels[variable.name] = self.hints.shared[variable.name] = name
            each = {item: variable[self.data.group(text, item)] for item in self.data.items}
            model.add_component(name, pyo.Expression(model.ITEMS, initialize=each))
        else:
            model.add_component(name, variable)
        low, high, start = (
            self._figure(f"{name}_{key}", getattr(decision, key), members)
            for key in ("low", "high", "start")
        )
        for key, entry in variable.items():
            tick()
            entry.bounds = low(model, key), high(model, key)
            entry.set_value(pyo.value(start(model, key)), skip_validation=True)
        self.hints.starts[variable.name] = start
        if decision.guessed:
            self.hints.guessed.append(name)

    def _figure(self, name: str, values: np.ndarray, members: Any) -> Callable[[Any, Any], Any]:
        """A rule that gives an end of a range, or a start, for an item or a group."""
        if (values == values[0]).all():
            return partial(_one_figure, float(values[0]) if np.isfinite(values[0]) else None)
        return partial(_own_figure, _column(self.model, name, values, self.rows).name, members)

    def _after_replacing(self) -> None:
        model, hints, case = self.model, self.hints, self.case
        uses = named_parts(model)
        try:
            TopologicalSorter(uses).prepare()
        except CycleError as error:
            circle = " → ".join(dict.fromkeys(name for name, _ in error.args[1]))
            raise InputError(
                f"{case.source.label}, replace: the definitions go round in a circle: {circle}."
            ) from None
        objective = the_objective(model)
        parts = [
            part if side > 0 else -part
            for side, part in signed_parts(objective.expr)
            if not (is_named(part) and hints.label(part.parent_component()) in self.maths.terms)
        ]
        if self.maths.terms:
            objective.expr = sum(parts)
        for term in self.maths.terms:
            if any(
                (term, None) in inner for user, inner in uses.items() if user[0] != objective.name
            ):
                raise InputError(
                    f"{case.source.place('replace', term)}: the model uses this term outside its "
                    "objective too. Replace the results that it is made of."
                )
            model.del_component(term)
        if self.maths.inputs or self.maths.results:
            hints.runaways.clear()
            hints.starts |= {
                n: partial(_without_decisions, rule) for n, rule in hints.starts.items()
            }


def named_parts(model: Any) -> dict[tuple[str, Any], set[tuple[str, Any]]]:
    """For each Expression, Constraint and Objective, the Expressions that it names."""

    def key(entry: Any) -> tuple[str, Any]:
        return entry.parent_component().name, entry.index()

    def operands(part: Any) -> Sequence[Any]:
        plain = type(part) in native_types or is_named(part) or not part.is_expression_type()
        return () if plain else part.args

    def named(part: Any, inner: list[set]) -> set:
        return {key(part)} if is_named(part) else set().union(*inner)

    entries = model.component_data_objects((pyo.Expression, pyo.Constraint, pyo.Objective))
    return {key(entry): fold(entry.expr, named, operands=operands) for entry in entries}


def _one_figure(value: float | None, model: Any, index: Any) -> float | None:
    return value


def _own_figure(param: str, members: Any, model: Any, index: Any) -> Any:
    return model.component(param)[members[index][0] if members else index]


def _without_decisions(rule: Callable[[Any, Any], Any], model: Any, index: Any) -> Any:
    """A start that is worked out from a replaced input takes each decision at its own start."""
    if type(start := rule(model, index)) in native_types:
        return start
    values = {id(entry): float(entry.value or 1) for entry in identify_variables(start)}
    return replace_expressions(start, values) if values else start


class _ItemScope(Scope):
    """A formula of one item, with Pyomo's own forms for its kinks and jumps."""

    def __init__(self, additions: _Additions, item: str) -> None:
        self.case, self.model, self.rows = additions.case, additions.model, additions.rows
        self.data, self.at, self._memo = additions.data, item, Memo()
        self.before = {n: self.model.component(n)[item].expr for n in self.case.maths.results}

    def memo(self) -> Memo:
        return self._memo

    def name(self, name: str) -> Any:
        if name in self.case.results:
            return self.model.component(name)[self.at]
        param = self.case.param(self.model, name, self.rows)
        return param[self.at] if param.is_indexed() else param

    def call(self, function: str, value: Any) -> Any:
        return self.data.call(function, value)

    def advance(self, equation: Any, values: list[Any]) -> Any:
        return portable_step(self.model, equation, values)

    def apply(self, expr: Expr, values: list[Any]) -> Any:
        if expr.op == "before":
            return self.before[expr.value]
        if expr.op not in (*STEPS, *TESTS) or all(type(v) in native_types for v in values):
            return super().apply(expr, values)
        match expr.op:
            case "min" | "max":
                return (MinExpression if expr.op == "min" else MaxExpression)(tuple(values))
            case "round":
                return pyo.floor(values[0] + 0.5)
            case "if":
                return (
                    pyo.Expr_if(values[0] >= 0.5, *values[1:])
                    if expr.args[0].op == "name"
                    else pyo.Expr_if(*values)
                )
            case "and" | "or" | "not":
                tests = (
                    v >= 0.5 if a.op == "name" else v
                    for a, v in zip(expr.args, values, strict=True)
                )
                return attrgetter(f"l{expr.op}")(pyo)(*tests)
            case "!=":
                return pyo.lnot(values[0] == values[1])
        return (
            abs(values[0])
            if expr.op == "abs"
            else (OPERATORS.get(expr.op) or getattr(pyo, expr.op))(*values)
        )
