"""Telling when a formula is off by one constant factor, and naming the factor."""

import math
from fractions import Fraction

from lotwise.tolerances import STATIONARY

SAME = 10 * STATIONARY
"""Ratios this close are one. Both the solver's decisions and its prices may be in them."""
SMALL, LARGE = 12, 1000
"""A simple fraction has a part of at most `SMALL`, and none above `LARGE`: 2/3, 365/12, 1/1000."""


def common_factor(ranges: list[tuple[float, float]]) -> float | None:
    """From each trial's least and greatest ratio."""
    ends = [end for pair in ranges for end in pair]
    if not all(math.isfinite(end) and end for end in ends):
        return None
    middle = sorted(ends)[len(ends) // 2]
    return middle if max(ends) - min(ends) <= SAME * abs(middle) else None


def name_of(factor: float) -> str:
    """2, 1/2, √2, 1/√2, √(2/3), or else its digits."""
    sign, size = "-" * (factor < 0), abs(factor)
    if simple := _fraction(size):
        return f"{sign}{simple}"
    if square := _fraction(size * size):
        top, bottom = square.as_integer_ratio()
        return sign + (f"√{top}" if bottom == 1 else f"1/√{bottom}" if top == 1 else f"√({square})")
    return f"{factor:.6g}"


def _fraction(value: float) -> Fraction | None:
    if not 0.9 / LARGE < value < 1.1 * LARGE:
        return None
    found = Fraction(max(value, 1 / value)).limit_denominator(SMALL)
    found = found if value >= 1 else 1 / found
    fits = max(found.as_integer_ratio()) <= LARGE and math.isclose(found, value, rel_tol=STATIONARY)
    return found if fits else None
