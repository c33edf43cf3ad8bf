"""Interval arithmetic on a rule's rows: what is known of a value before any plan is."""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from lotwise.functions import Function


@dataclass(frozen=True)
class Range:
    """Each field is one value, or an array with one for each row."""

    low: Any = -np.inf
    high: Any = np.inf
    open_at_zero: Any = False
    """Whether 0 itself is ruled out, where `low` is 0."""

    @property
    def positive(self) -> Any:
        return (self.low > 0) | ((self.low == 0) & self.open_at_zero)

    @property
    def sign(self) -> int:
        """1 if no row is ever below 0, −1 if none is ever above, and else 0."""
        return 1 if np.all(self.low >= 0) else -1 if np.all(self.high <= 0) else 0

    def __add__(self, other: "Range") -> "Range":
        both = (self.low >= 0) & (other.low >= 0)
        positive = both & (self.positive | other.positive)
        return Range(self.low + other.low, self.high + other.high, positive)

    def __neg__(self) -> "Range":
        return Range(-self.high, -self.low)

    def __sub__(self, other: "Range") -> "Range":
        return self + -other

    def __mul__(self, other: "Range") -> "Range":
        corners = [
            np.where((a == 0) | (b == 0), 0.0, a * b)
            for a in (self.low, self.high)
            for b in (other.low, other.high)
        ]
        positive = self.positive & other.positive
        return Range(reduce(np.minimum, corners), reduce(np.maximum, corners), positive)

    def __truediv__(self, other: "Range") -> "Range":
        size = abs(other).power(-1.0)
        above, below = other.low >= 0, other.high <= 0
        low = np.where(above, size.low, np.where(below, -size.high, -np.inf))
        high = np.where(above, size.high, np.where(below, -size.low, np.inf))
        return self * Range(low, high, above)

    def __abs__(self) -> "Range":
        low = np.maximum(np.maximum(self.low, -self.high), 0.0)
        return Range(low, np.maximum(-self.low, self.high), self.positive)

    def power(self, exponent: Any) -> "Range":
        size = abs(self)
        ends = np.abs(size.low) ** exponent, np.abs(size.high) ** exponent
        odd = (exponent % 2 == 1) & (self.low < 0)
        high = np.maximum(*ends)
        return Range(np.where(odd, -high, np.minimum(*ends)), high, self.positive)

    def through(self, function: Function) -> "Range":
        if not function.direction:
            return Range(function.low, function.high)
        ends = [function.values(np.clip(end, *function.domain)) for end in (self.low, self.high)]
        low, high = ends[:: function.direction]
        return Range(np.fmax(low, function.low), np.fmin(high, function.high))

    def either(self, other: "Range") -> "Range":
        low, high = np.minimum(self.low, other.low), np.maximum(self.high, other.high)
        return Range(low, high, self.positive & other.positive)

    def larger(self, other: "Range") -> "Range":
        low, high = np.maximum(self.low, other.low), np.maximum(self.high, other.high)
        return Range(low, high, self.positive | other.positive)

    def smaller(self, other: "Range") -> "Range":
        low, high = np.minimum(self.low, other.low), np.minimum(self.high, other.high)
        return Range(low, high, self.positive & other.positive)
