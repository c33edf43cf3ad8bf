"""(eˣ − 1)/x and (eˣ − 1 − x)/x², as order 1 and 2, for model files that work with them."""

from typing import Any

import pyomo.core as pyo

from lotwise.functions import FUNCTIONS
from lotwise.modelling.calls import native_call

ORDERS = {"exprel": 1, "exprel2": 2}
_NAMES = {order: name for name, order in ORDERS.items()}


def exprel_values(x: Any, order: int = 1) -> Any:
    """The function on numbers or arrays."""
    return FUNCTIONS[_NAMES[order]].values(x)


def portable_exprel(x: Any, order: int) -> Any:
    """The function as a Pyomo expression that every solver reads."""
    return FUNCTIONS[_NAMES[order]].pyomo(pyo, x)


def native_exprel(x: Any, order: int) -> Any:
    """The function as one Pyomo node, which only lotwise reads."""
    return native_call(_NAMES[order], x)
