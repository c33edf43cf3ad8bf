"""The general route's variables: a Pyomo model's own, and those that its kinks and jumps need."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lotwise.clock import tick
from lotwise.errors import InputError
from lotwise.modelling.hints import grouped_by, split_index
from lotwise.program.builder import Builder
from lotwise.program.from_pyomo.parts import is_strictly_positive
from lotwise.program.node import Node, Operand, variable


@dataclass(frozen=True)
class Helper:
    """An auxiliary integer variable, which the Pyomo model does not have."""

    name: str


class Variables:
    """The `declared` come first. Others, such as a deactivated Block's, are added on first use."""

    def __init__(self, declared: Iterable[Any], items: list[Any]) -> None:
        self.entries: list[Any] = []
        self.lower: list[float] = []
        self.upper: list[float] = []
        self.positive: list[bool] = []
        self.whole: list[bool] = []
        self.owner: list[int] = []
        self._position = {index: place for place, index in enumerate(items)}
        self._number: dict[int, int] = {}
        for entry in declared:
            self._admit(entry)

    def leaf(self, entry: Any) -> Operand:
        if entry.is_variable_type():
            if entry.is_logical_type() and not entry.fixed:
                binary = entry.get_associated_binary()
                entry = entry if binary is None else binary
            if id(entry) not in self._number:
                self._admit(entry)
            if not entry.fixed:
                return variable(self._number[id(entry)])
        value = entry(exception=False)
        if value is None:
            raise InputError(f"The model uses {entry.name}, which has no value.")
        try:
            return np.float64(value + 0.0)
        except TypeError:
            raise InputError(f"The model uses {entry.name}, which is not a real number.") from None

    def add_auxiliary(self, name: str, lower: float, upper: float, owner: int) -> Node:
        tick()
        self._append(Helper(name), lower, upper, False, True, owner)
        return variable(len(self.entries) - 1)

    def _admit(self, entry: Any) -> None:
        tick()
        if entry.is_logical_type():
            low, high, positive, whole = 0.0, 1.0, False, True
        else:
            low, high = _range(entry)
            positive, whole = is_strictly_positive(entry), not entry.is_continuous()
        if not entry.fixed:
            self._number[id(entry)] = len(self.entries)
            self._append(entry, low, high, positive, whole, self._owner(entry))

    def _append(self, *facts: Any) -> None:
        lists: tuple[list, ...] = (
            self.entries, self.lower, self.upper, self.positive, self.whole, self.owner,
        )  # fmt: skip
        for values, fact in zip(lists, facts, strict=True):
            values.append(fact)

    def _owner(self, entry: Any) -> int:
        if entry.model() is None or grouped_by(entry.parent_component()):
            return -1
        return self._position.get(entry.index(), self._position.get(split_index(entry)[0], -1))

    def by_name(self) -> dict[str, np.ndarray]:
        places: dict[str, list[int]] = {}
        for place, entry in enumerate(self.entries):
            tick()
            name = entry.name if isinstance(entry, Helper) else entry.parent_component().name
            places.setdefault(name, []).append(place)
        return {name: np.array(found) for name, found in places.items()}

    def add_to(self, builder: Builder, start: Callable[[Any], float]) -> None:
        """They must be the builder's first, since formulas already hold their numbers."""
        builder.add_variables(
            len(self.entries),
            lower=np.array(self.lower, dtype=float),
            upper=np.array(self.upper, dtype=float),
            start=np.array([0.5 if isinstance(v, Helper) else start(v) for v in self.entries]),
            positive=np.array(self.positive, dtype=bool),
            step=np.array(self.whole, dtype=bool),
            owner=np.array(self.owner, dtype=np.intp),
        )


def _range(entry: Any) -> tuple[float, float]:
    try:
        low, high = entry.bounds
    except (ArithmeticError, TypeError, ValueError):
        raise InputError(
            f"A bound of {entry.name} is not a number. Look for a Param with no value."
        ) from None
    low, high = -math.inf if low is None else low, math.inf if high is None else high
    if entry.fixed and entry.value is not None:
        low, high = max(low, entry.value), min(high, entry.value)
    if low > high or (is_strictly_positive(entry) and high <= 0):
        raise InputError(f"The model's bounds, domain or fixed value leave {entry.name} no value.")
    if not (entry.fixed or entry.is_continuous() or entry.is_integer()):
        raise InputError(f"The domain of {entry.name} must be a range of reals or of integers.")
    return low, high
