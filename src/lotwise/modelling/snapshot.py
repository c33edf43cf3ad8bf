"""A Pyomo model as it stood when a fact was declared of it, so that the fact can lapse."""

import operator
from collections.abc import Callable, Mapping
from typing import Any

import pyomo.core as pyo
from pyomo.core.expr.numvalue import native_types

from lotwise.clock import ticking
from lotwise.dag import Memo, fold
from lotwise.modelling.declarations import Input


class Snapshot:
    """A formula changes only through a named Expression, a Param's value or a Var's range."""

    def __init__(self, model: Any, inputs: Mapping[str, Input]) -> None:
        self.inputs = inputs
        self.formulas = [(entry, entry.expr) for entry in _entries(model, pyo.Expression)]
        self.values = [(entry, entry(exception=False)) for entry in _entries(model, pyo.Param)]
        self.ranges = [(entry, _range(entry)) for entry in _entries(model, pyo.Var)]

    def changes(self) -> Callable[[Any], bool]:
        """A test of whether a formula, or anything under it, is no longer what it was.

        An input may move within its stated range, and a variable's range may narrow.
        """
        changed = {id(entry) for entry, then in ticking(self.formulas) if entry.expr is not then}
        for entry, then in ticking(self.values):
            if (now := entry(exception=False)) != then and not self._is_in_range(entry, now):
                changed.add(id(entry))
        for entry, (low, high) in ticking(self.ranges):
            if (ends := _range(entry))[0] < low or ends[1] > high:
                changed.add(id(entry))
        if not changed:
            return lambda _: False
        memo = Memo()
        return lambda expr: fold(
            expr, lambda part, inner: id(part) in changed or any(inner), memo, _operands
        )

    def _is_in_range(self, entry: Any, value: Any) -> bool:
        if (stated := self.inputs.get(entry.parent_component().name)) is None or value is None:
            return False
        edges = {operator.gt: stated.above, operator.ge: stated.at_least}
        edges[operator.le] = stated.at_most
        return all(
            edge is None or (not isinstance(edge, str) and keeps(value, edge))
            for keeps, edge in edges.items()
        )


def _entries(model: Any, kind: Any) -> list[Any]:
    """An immutable Param's entries are plain numbers, which cannot change."""
    entries = model.component_data_objects(kind, descend_into=True)
    return [entry for entry in ticking(entries) if type(entry) not in native_types]


def _range(variable: Any) -> tuple[tuple[float, bool], float]:
    """The lower end comes with whether it is open, since that narrows the range too."""
    try:
        low, high = variable.bounds
    except (ArithmeticError, TypeError, ValueError):  # compiling reports a bound with no value
        low = high = None
    is_open = variable.domain is pyo.PositiveReals
    return (-float("inf") if low is None else low, is_open), float("inf") if high is None else high


def _operands(part: Any) -> Any:
    return part.args if type(part) not in native_types and part.is_expression_type() else ()
