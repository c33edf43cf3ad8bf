"""Interval arithmetic (Moore), on numbers or on arrays with an interval in each element.

The result of an operation holds its value at every point of its operands at which it has one.
Ends may be infinite. The caller sets NumPy's error state.
"""

from typing import Any, Self

import numpy as np

from lotwise.functions import Function
from lotwise.tolerances import LARGEST, OUTWARD, OUTWARD_FUNCTION, TURN_MARGIN

_ZERO = np.float64(0)


class PlainInterval:
    """Its ends are rounded to the nearest float, so an exact 0 or 1 stays exact.

    `sign` is 1 if no element reaches below 0, −1 if none reaches above, and else 0.
    """

    __slots__ = ("high", "low", "sign")

    def __init__(self, low: Any = -np.inf, high: Any = np.inf, sign: int | None = None) -> None:
        self.low, self.high = low, high
        self.sign = sign if sign is not None else 1 if _all(low >= 0) else -_all(high <= 0)

    @classmethod
    def of(cls, values: Any) -> Self:
        return cls(values, values)

    @classmethod
    def _rounded(cls, low: Any, high: Any, sign: int | None, error: float) -> Self:
        """From computed ends, each of which may be off by the relative `error`."""
        return cls(low, high, sign)

    def __neg__(self) -> Self:
        return type(self)(-self.high, -self.low, -self.sign)

    def __add__(self, other: Self) -> Self:
        sign = self.sign if self.sign == other.sign else 0
        return self._rounded(self.low + other.low, self.high + other.high, sign or None, OUTWARD)

    def __sub__(self, other: Self) -> Self:
        return self + -other

    def __mul__(self, other: Self) -> Self:
        if self.sign < 0:
            return -(-self * other)
        if other.sign < 0:
            return -(self * -other)
        if self.sign and other.sign:
            low, high, sign = self.low * other.low, self.high * other.high, 1
        elif self.sign or other.sign:
            size, signed = (self, other) if self.sign else (other, self)
            low = signed.low * np.where(signed.low < 0, size.high, size.low)
            high, sign = signed.high * np.where(signed.high > 0, size.high, size.low), 0
        else:
            a, b, c, d = (x * y for x in (self.low, self.high) for y in (other.low, other.high))
            low, high = np.fmin(np.fmin(a, b), np.fmin(c, d)), np.fmax(np.fmax(a, b), np.fmax(c, d))
            sign = 0
        if not (_all(low == low) and _all(high == high)):  # 0 × ∞ is 0, since the 0 is exact
            low, high = np.where(np.isnan(low), 0.0, low), np.where(np.isnan(high), 0.0, high)
        return self._rounded(low, high, sign, OUTWARD)

    def power(self, exponent: Any) -> Self:
        if np.ndim(exponent) == 0 and exponent in (0, 1):
            return self if exponent else self.of(np.float64(1))
        low, high = self.low + _ZERO, self.high  # −0.0 would give odd powers the wrong sign
        if self.sign > 0:
            a, b = low**exponent, (high + _ZERO) ** exponent
            return self._rounded(np.minimum(a, b), np.maximum(a, b), 1, OUTWARD_FUNCTION)
        whole = exponent % 1 == 0
        low = np.where(whole, low, np.maximum(low, 0.0))
        high = np.where(whole, np.where((high == 0) & (low < 0), -0.0, high), np.maximum(high, 0.0))
        a, b = low**exponent, high**exponent
        across, even = (low < 0) & (high > 0), exponent % 2 == 0
        low = np.where(across & even & (exponent > 0), 0.0, np.minimum(a, b))
        low = np.where(across & ~even & (exponent < 0), -np.inf, low)
        high = np.where(across & (exponent < 0), np.inf, np.maximum(a, b))
        return self._rounded(low, high, None, OUTWARD_FUNCTION)

    def image(self, function: Function, *, slope: bool = False) -> Self:
        """Under the function or its derivative, each monotone between turning points. The caller
        must look for poles."""
        curve, low, high = function.slope if slope else function.values, self.low, self.high
        if function.domain != (-np.inf, np.inf):
            low, high = np.clip(low, *function.domain), np.clip(high, *function.domain)
        a, b = curve(low), curve(high)
        least, most = np.minimum(a, b), np.maximum(a, b)
        for turn in function.turns:
            if function.period:
                shift = function.period * np.ceil((low - turn) / function.period - TURN_MARGIN)
                inside = turn + shift <= high + TURN_MARGIN * (1 + np.abs(high))
            else:
                inside = (low < turn) & (turn < high)
            least = np.where(inside, np.fmin(least, curve(turn)), least)
            most = np.where(inside, np.fmax(most, curve(turn)), most)
        found = self._rounded(least, most, None, OUTWARD_FUNCTION).unless(np.isnan(least))
        if slope:
            return found
        least, most = np.maximum(found.low, function.low), np.minimum(found.high, function.high)
        return type(self)(least, most)

    def unless(self, unknown: Any) -> Self:
        """With nothing known where the mask is set."""
        if not np.any(unknown):
            return self
        low, high = np.where(unknown, -np.inf, self.low), np.where(unknown, np.inf, self.high)
        return type(self)(low, high, 0)


class Interval(PlainInterval):
    """Its ends are rounded outwards, so that it is a rigorous enclosure."""

    __slots__ = ()

    @classmethod
    def _rounded(cls, low: Any, high: Any, sign: int | None, error: float) -> Self:
        low = np.minimum(low, LARGEST)
        if sign == 1:
            return cls(low * (1 - error), high * (1 + error), 1)
        high = np.maximum(high, -LARGEST)
        return cls(low - error * np.abs(low), high + error * np.abs(high), sign)


def _all(mask: Any) -> bool:
    """Several times quicker than `np.all` on one number or a short array."""
    return bool(mask.all() if isinstance(mask, np.ndarray) else mask)
