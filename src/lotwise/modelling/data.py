"""The checked data that a model file's `build` receives."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.base.set import OrderedScalarSet

from lotwise.clock import tick, ticking
from lotwise.errors import InputError
from lotwise.files.column import factorize
from lotwise.functions import FUNCTIONS
from lotwise.modelling.calls import Call, native_call, portable_call
from lotwise.modelling.declarations import Input
from lotwise.modelling.hints import hints_of


class TickingSet(OrderedScalarSet):
    """Reads the clock for each member, so that a time limit stops a model file's own loops."""

    def _iter_impl(self) -> Iterator[Any]:
        return ticking(super()._iter_impl())  # Pyomo asks subclasses to leave `__iter__` alone


class TickingList(list[str]):
    """As `TickingSet`, for `data.items`."""

    def __iter__(self) -> Iterator[str]:
        return ticking(super().__iter__())


@dataclass(frozen=True)
class ItemRows:
    """A table's rows by item: item i has `count[i]` of them, from `first[i]` on."""

    first: np.ndarray
    count: np.ndarray
    columns: Mapping[str, np.ndarray]

    def only(self, items: np.ndarray | slice) -> "ItemRows":
        return replace(self, first=self.first[items], count=self.count[items])

    def flat(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's item and its place in `columns`, item by item."""
        item = np.repeat(np.arange(len(self.count)), self.count)
        shift = self.first - (np.cumsum(self.count) - self.count)
        return item, np.arange(len(item)) + shift[item]


@dataclass(frozen=True)
class Data:
    items: list[str]
    columns: Mapping[str, np.ndarray]
    """Per-item inputs: floats with NaN for an empty cell, or text."""
    capacities: Mapping[str, float]
    options: Mapping[str, str]
    portable: bool = True
    """Whether the model may go to a solver that knows only Pyomo's own functions."""
    calls: list[Call] = field(default_factory=list, repr=False)
    tables: Mapping[str, ItemRows] = field(default_factory=dict)
    """The tables with many rows per item that the case gives."""
    ruled: frozenset[str] = frozenset()
    """The names that the case's limits, costs or `extend` use."""
    inputs: Mapping[str, Input] = field(default_factory=dict, repr=False)
    """As the model file declares them."""
    zeros: dict[tuple[str, str], bool] = field(default_factory=dict, repr=False)
    replaced: tuple[str, ...] = ()
    """The inputs that hold decisions. Each is an Expression, which the case fills in."""

    def new_model(self) -> Any:
        """A `ConcreteModel` with the set ITEMS, and a mutable Param for each input given.

        A text input with `groups` gives a Set. A table gives a Block of Params over (item, row).
        """
        model = pyo.ConcreteModel()
        hints_of(model).calls, hints_of(model).inputs = self.calls, dict(self.inputs)
        hints_of(model).zeros = self.zeros
        model.ITEMS = TickingSet(initialize=self.items)
        for name, values in self.columns.items():
            if values.dtype.kind == "f":
                model.add_component(name, column_param(model, values))
        for name in self.replaced:
            model.add_component(name, pyo.Expression(model.ITEMS, initialize=np.nan))
        for name, value in self.capacities.items():
            model.add_component(name, pyo.Param(initialize=value, mutable=True))
        for entry in self.inputs.values():
            if entry.groups:
                labels = list(self.groups(entry.name))
                model.add_component(entry.groups, TickingSet(initialize=labels))
                hints_of(model).groups[entry.groups] = entry.name
        for name, table in self.tables.items():
            model.add_component(name, block := pyo.Block())
            pairs = [(item, row) for item in self.items for row in self.rows(name, item)]
            block.ROWS = TickingSet(initialize=pairs, dimen=2)
            for key, values in table.columns.items():
                cells = dict(zip(pairs, values[table.flat()[1]].tolist(), strict=True))
                param = pyo.Param(block.ROWS, initialize=cells, mutable=True, within=pyo.Reals)
                block.add_component(key, param)
        return model

    def has(self, name: str, item: str | None = None) -> bool:
        """Whether an optional input is given: for this item, or for any."""
        tick()
        if name not in self.columns:
            return name in (*self.capacities, *self.replaced)
        values = self.columns[name]
        chosen = values if item is None else values[self._position[item]]
        return bool(np.any(chosen != "" if values.dtype == object else ~np.isnan(chosen)))

    def having(self, name: str) -> list[str]:
        """The items for which an optional input is given."""
        return [item for item in self.items if self.has(name, item)]

    def is_zero(self, name: str, item: str) -> bool:
        """Whether an input is 0 or not given."""
        if not self.inputs[name].zero_differs:
            raise InputError(f'data.is_zero("{name}", ...) needs zero_differs=True on that Input.')
        if name in self.replaced or not self.has(name, item):
            return name not in self.replaced
        return self.zeros.setdefault((name, item), not self.columns[name][self._position[item]])

    def is_ruled(self, result: str) -> bool:
        """Whether the case puts a limit or a cost on a result, and does not only report it."""
        return result in self.ruled

    def rows(self, table: str, item: str) -> range:
        """The numbers of an item's rows in a table, from 1."""
        tick()
        count = self.tables[table].count[self._position[item]] if table in self.tables else 0
        return range(1, count + 1)

    def group(self, name: str, item: str) -> str:
        """An item's label in a text input."""
        tick()
        return str(self.columns[name][self._position[item]]) if name in self.columns else ""

    def group_numbers(self, name: str) -> np.ndarray:
        """Each item's group, counted from 0 in table order."""
        if name not in self.columns:
            return np.zeros(len(self.items), dtype=np.intp)
        return factorize(self.columns[name].tolist())[0]

    def groups(self, name: str) -> dict[str, list[str]]:
        """The items by a text input, in table order. Without the input, one group named ""."""
        groups: dict[str, list[str]] = {}
        labels = self.columns.get(name, [""] * len(self.items))
        for label, item in zip(labels, self.items, strict=True):
            groups.setdefault(label, []).append(item)
        return groups

    def call(self, function: str, x: Any) -> Any:
        """Any function of `lotwise.functions`, by name."""
        tick()
        if self.portable or FUNCTIONS[function].in_pyomo:
            return portable_call(function, x, self.calls)
        return native_call(function, x)

    def exprel(self, x: Any) -> Any:
        """(eˣ − 1)/x, which is 1 at x = 0."""
        return self.call("exprel", x)

    def exprel2(self, x: Any) -> Any:
        """(eˣ − 1 − x)/x², which is ½ at x = 0."""
        return self.call("exprel2", x)

    @cached_property
    def _position(self) -> dict[str, int]:
        return {item: position for position, item in enumerate(self.items)}


def column_param(model: Any, values: np.ndarray) -> Any:
    """A mutable Param over ITEMS that has no value where the cell is empty."""
    pairs = zip(model.ITEMS, values.tolist(), strict=True)
    given = {item: value for item, value in pairs if value == value}
    return pyo.Param(model.ITEMS, initialize=given, mutable=True, within=pyo.Reals)
