"""A case as a Pyomo model: the model file's maths, then the declared limits and costs."""

import re
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr.relational_expr import EqualityExpression, InequalityExpression

from lotwise.case.extend import extended
from lotwise.case.limits import Cost, Limit
from lotwise.errors import InputError
from lotwise.modelling.calls import portable_call
from lotwise.modelling.data import column_param
from lotwise.modelling.hints import hints_of, part_of_model, report_as
from lotwise.rules.evaluate import Scope
from lotwise.rules.tree import Expr

if TYPE_CHECKING:
    from lotwise.case.case import Case


def build_base(
    case: "Case", rows: np.ndarray | slice = slice(None), *, portable: bool = True
) -> Any:
    """The model file's own model for some items, less the limits that the case switches off."""
    model = case.model.build(case.data(rows, portable=portable))
    _remove(model, case.switched_off)
    return model


def build_model(case: "Case", *, whole: bool = True) -> Any:
    """The whole model. `whole=False` leaves out the restriction to whole units and packs."""
    model = build_base(case)
    model.name = case.model.name
    hints_of(model).results = tuple(case.results)
    params = _Params(case, model)
    for limit in case.limits:
        _add_limit(model, params, limit)
    for cost in case.costs:
        _add_cost(model, params, cost)
    if whole and case.packs is not None:
        _add_packs(case, model, case.packs)
    if script := case.source.extend:
        model = extended(case, script, model)
        _remove(model, case.source.dropped)
    return model


def own_limits(case: "Case") -> list[str]:
    """The names of the constraints that the model file and `extend` make."""
    if case.source.extend:
        model = build_model(
            replace(
                case,
                source=replace(case.source, dropped=()),
                switched_off=frozenset(limit.name for limit in case.limits),
            )
        )
    else:
        given = [~np.isnan(v) for v in case.columns.values() if v.dtype.kind == "f"]
        model = case.model.build(case.data(np.unique([np.argmax(mask) for mask in given])))
    return list(_limits(model))


def _limits(model: Any) -> dict[str, Any]:
    hints = hints_of(model)
    constraints = model.component_objects(pyo.Constraint)
    return {hints.label(c): c for c in constraints if c.name not in hints.structural}


def _remove(model: Any, names: Collection[str]) -> None:
    for name, constraint in _limits(model).items():
        if name in names:
            constraint.parent_block().del_component(constraint)


def _add(model: Any, name: str, component: Any, prefix: str) -> Any:
    """Add a component under the user's name, or under `prefix_name` if Pyomo cannot take that."""
    free = name if name.isidentifier() else f"{prefix}_{re.sub(r'[^0-9A-Za-z]', '_', name)}"
    while hasattr(model, free) or free.startswith("_"):
        free = f"{prefix}_{free}"
    model.add_component(free, component)
    report_as(component, name)
    return component


class _Params:
    """Adds a mutable Param for a column or parameter when a rule first uses it."""

    def __init__(self, case: "Case", model: Any) -> None:
        self.case, self.model = case, model
        inputs = {*case.data(slice(0, 0)).columns, *case.capacities}
        self.made = {name: model.component(name) for name in (*inputs, *case.results)}

    def get(self, name: str) -> Any:
        if self.made.get(name) is None:
            if name in self.case.columns:
                param = column_param(self.model, self.case.columns[name])
            else:
                param = pyo.Param(initialize=self.case.scalars[name], mutable=True)
            self.made[name] = _add(self.model, name, param, "input")
        return self.made[name]


class _PyomoScope(Scope):
    """A rule as one item sees it: its own columns, and sums over its group."""

    def __init__(
        self, params: _Params, group: np.ndarray, share: Callable[[Any], Any] | None
    ) -> None:
        self.params, self.group, self.share = params, group, share
        self.items = params.case.items
        order = np.argsort(group, kind="stable")
        edges = np.searchsorted(group[order], np.arange(group.max() + 2))
        self.members = np.split(order, edges)[1:]
        self.sums: dict[tuple[int, int], Any] = {}
        self.row = 0

    def at(self, row: int, expr: Expr) -> Any:
        outer, self.row = self.row, row
        value = self.evaluate(expr)
        self.row = outer
        return value

    def name(self, name: str) -> Any:
        return self.item(name, self.items[self.row])

    def item(self, name: str, item: str) -> Any:
        if (name, item) in self.params.case.picked:
            return self.params.case.picked[name, item]
        component = self.params.get(name)
        return component[item] if component.is_indexed() else component

    def total(self, body: Expr) -> Any:
        group = int(self.group[self.row])
        key = (id(body), group)
        if key not in self.sums:
            members = self.members[group] if group >= 0 else ()
            total = sum(self.at(row, body) for row in members)
            self.sums[key] = self.share(total) if self.share else total
        return self.sums[key]

    def call(self, function: str, value: Any) -> Any:
        return portable_call(function, value, hints_of(self.params.model).calls)


def _add_limit(model: Any, params: _Params, limit: Limit) -> None:
    def share(total: Any) -> Any:
        """Name a sum that every item's row uses, so that it is built and solved for once."""
        if not shared:
            shared.append(_add(model, f"{limit.name}_sums", pyo.Expression(pyo.Any), "sums"))
        return shared[0].add(len(shared[0]), total)

    shared: list[Any] = []
    scope = _PyomoScope(params, limit.group, share if limit.per_item else None)
    rows = []
    for anchor in limit.anchors:
        sides = tuple(
            _value(scope, anchor, side, limit.name) for side in (limit.used, limit.capacity)
        )
        if limit.sense == "==":
            rows.append(EqualityExpression(sides))
        else:
            rows.append(InequalityExpression(sides if limit.sense == "<=" else sides[::-1], False))
    if limit.labels is None:
        constraint = pyo.Constraint(expr=rows[0])
    else:
        labels = limit.labels.tolist()
        constraint = pyo.Constraint(labels, rule=dict(zip(labels, rows, strict=True)))
    _add(model, limit.name, constraint, "limit")


def _add_cost(model: Any, params: _Params, cost: Cost) -> None:
    scope = _PyomoScope(params, cost.group, None)
    expr = _value(scope, int(np.argmax(cost.group)), cost.expr, cost.name)
    term = _add(model, cost.name, pyo.Expression(expr=expr), "cost")
    objective = the_objective(model)
    objective.expr = objective.expr + (term if objective.is_minimizing() else -term)


def _value(scope: _PyomoScope, row: int, expr: Expr, name: str) -> Any:
    try:
        return scope.at(row, expr)
    except (ArithmeticError, ValueError) as error:
        raise InputError(f"{name}: the rule has no value for this data ({error}).") from None


def _add_packs(case: "Case", model: Any, packs: np.ndarray) -> None:
    sizes = {item: size for item, size in zip(case.items, packs.tolist(), strict=True) if size > 0}
    count = _add(model, "packs", pyo.Var(list(sizes), domain=pyo.PositiveIntegers), "whole")
    for item, size in sizes.items():
        quantity = pyo.value(model.quantity[item], exception=False) or size
        count[item].value = max(1, round(quantity / size))
    rule = {item: model.quantity[item] == size * count[item] for item, size in sizes.items()}
    constraint = _add(model, "whole_packs", pyo.Constraint(list(sizes), rule=rule), "limit")
    part_of_model(constraint)
    hints_of(model).packs = (count.name, constraint.name)


def the_objective(model: Any) -> Any:
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        raise InputError(f"The model needs one active Objective, and has {len(objectives)}.")
    return objectives[0]


def per_item_components(model: Any) -> list[Any]:
    """Every Var and Expression over ITEMS: the results of a model that lists none."""
    parts = model.component_objects((pyo.Var, pyo.Expression), descend_into=False)
    return [part for part in parts if part.is_indexed() and part.index_set() is model.ITEMS]
