"""(eˣ − 1)/x and (eˣ − 1 − x)/x², without the cancellation that ruins them near x = 0.

Both are integrals over [0, 1]: of e^(x·u), and of (1 − u)·e^(x·u). lotwise evaluates them by
a series near 0 and by the formula elsewhere. Other solvers have no such function, so a model
that may leave lotwise holds the integral as a Gauss-Legendre sum of plain exponentials.
"""

import math
from functools import cache
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr.numeric_expr import UnaryFunctionExpression

ORDERS = {"exprel": 1, "exprel2": 2}
SERIES_BELOW = 0.25
SERIES_TERMS = 12
NODES = 16  # relative error under 1e-11 for |x| ≤ 25


def series(x: Any, order: int) -> Any:
    total = 0.0
    for power in reversed(range(SERIES_TERMS)):
        total = total * x + 1 / math.factorial(power + order)
    return total


def formula(x: Any, order: int, exp: Any) -> Any:
    return (exp(x) - 1) / x if order == 1 else (exp(x) - 1 - x) / (x * x)


def exprel_values(x: Any, order: int = 1) -> Any:
    """The function on numbers or arrays."""
    x = np.asarray(x, dtype=float)
    with np.errstate(all="ignore"):
        return np.where(np.abs(x) < SERIES_BELOW, series(x, order), formula(x, order, np.exp))


@cache
def quadrature(order: int) -> list[tuple[float, float]]:
    nodes, weights = np.polynomial.legendre.leggauss(NODES)
    nodes = (nodes + 1) / 2
    weights = weights / 2 * (1 - nodes) ** (order - 1)
    return list(zip(nodes.tolist(), weights.tolist(), strict=True))


def portable_exprel(x: Any, order: int) -> Any:
    """The function as a Pyomo expression that every solver reads."""
    return sum(weight * pyo.exp(node * x) for node, weight in quadrature(order))


def native_exprel(x: Any, order: int) -> Any:
    """The function as one Pyomo node, which only lotwise reads."""
    name = "exprel" if order == 1 else "exprel2"
    return UnaryFunctionExpression((x,), name, lambda value: float(exprel_values(value, order)))
