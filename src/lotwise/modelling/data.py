"""The checked data that a model file's `build` receives."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.core as pyo

from lotwise.functions import FUNCTIONS
from lotwise.modelling.calls import Call, native_call, portable_call
from lotwise.modelling.hints import hints_of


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

    def new_model(self) -> Any:
        """A `ConcreteModel` with the set ITEMS, and a mutable Param for each input given."""
        model = pyo.ConcreteModel()
        hints_of(model).calls = self.calls
        model.ITEMS = pyo.Set(initialize=self.items)
        for name, values in self.columns.items():
            if values.dtype.kind == "f":
                model.add_component(name, column_param(model, values))
        for name, value in self.capacities.items():
            model.add_component(name, pyo.Param(initialize=value, mutable=True))
        return model

    def has(self, name: str, item: str | None = None) -> bool:
        """Whether an optional input is given: for this item, or for any."""
        if name not in self.columns:
            return name in self.capacities
        values = self.columns[name]
        chosen = values if item is None else values[self._position[item]]
        return bool(np.any(chosen != "" if values.dtype == object else ~np.isnan(chosen)))

    def having(self, name: str) -> list[str]:
        """The items for which an optional input is given."""
        return [item for item in self.items if self.has(name, item)]

    def groups(self, name: str) -> dict[str, list[str]]:
        """The items by a text input, in table order. Without the input, one group named ""."""
        groups: dict[str, list[str]] = {}
        labels = self.columns.get(name, [""] * len(self.items))
        for label, item in zip(labels, self.items, strict=True):
            groups.setdefault(label, []).append(item)
        return groups

    def call(self, function: str, x: Any) -> Any:
        """Any function of `lotwise.functions`, by name."""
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
