"""The values of the forms that have a kink or a jump, on numbers and arrays.

A figure that is within `tolerance` of a jump counts as on it, so that a lot which fills three
trucks exactly does not take a fourth for its last digit. An empty cell (NaN) stays empty.
"""

from functools import reduce
from typing import Any

import numpy as np


def _snapped(x: Any, tolerance: float) -> Any:
    whole = np.rint(x)
    return np.where(np.abs(x - whole) <= tolerance * np.maximum(np.abs(whole), 1), whole, x)


def _side(left: Any, right: Any, tolerance: float) -> Any:
    """The sign of left − right."""
    size = np.where(left * right == 0, 1.0, np.minimum(np.abs(left), np.abs(right)))
    return np.where(np.abs(left - right) <= tolerance * size, 0.0, np.sign(left - right))


_SIDES = {"<=": (-1, 0), ">=": (0, 1), "==": (0,), "<": (-1,), ">": (1,), "!=": (-1, 1)}


@np.errstate(all="ignore")
def step_value(op: str, values: list[Any], tolerance: float) -> Any:
    """A test gives 1 or 0."""
    x = values[0]
    match op:
        case "min" | "max":
            found = reduce(np.minimum if op == "min" else np.maximum, values)
        case "abs":
            found = np.abs(x)
        case "ceil":
            found = np.ceil(_snapped(x, tolerance)) + 0.0
        case "floor" | "round":  # a half goes up
            found = np.floor(_snapped(x + 0.5 * (op == "round"), tolerance))
        case "if":
            found = np.where(np.isnan(x), np.nan, np.where(x != 0, values[1], values[2]))
        case "not":
            found = 1 - x
        case "and":  # one part that fails settles it, whatever is empty in the others
            found = np.where(reduce(np.fmin, values) == 0, 0.0, reduce(np.minimum, values))
        case "or":
            found = np.where(reduce(np.fmax, values) == 1, 1.0, reduce(np.maximum, values))
        case _:
            side = _side(x, values[1], tolerance)
            found = np.where(np.isnan(side), np.nan, np.isin(side, _SIDES[op]))
    return np.asarray(found, dtype=float)[()]
