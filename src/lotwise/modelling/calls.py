"""Calling a function of lotwise's table in a Pyomo model, whether or not Pyomo has it."""

from typing import Any, NamedTuple

import pyomo.core as pyo
from pyomo.core.expr.numeric_expr import ProductExpression, UnaryFunctionExpression

from lotwise.functions import FUNCTIONS


class Call(NamedTuple):
    """The function that a spelt-out expression stands for, so that lotwise can use it exactly."""

    expression: Any
    function: str
    argument: Any


def native_call(function: str, x: Any) -> Any:
    """One Pyomo node, which only lotwise reads."""
    return UnaryFunctionExpression((x,), function, _Value(function))


def portable_call(function: str, x: Any, calls: list[Call]) -> Any:
    """An expression that every solver reads. It is listed in `calls` if it had to be spelt out."""
    record = FUNCTIONS[function]
    expression = record.pyomo(pyo, x)
    if not record.in_pyomo:
        expression = ProductExpression((1.0, expression))  # a bare sum would merge with the next
        calls.append(Call(expression, function, x))
    return expression


class _Value(NamedTuple):
    """Unlike a lambda, this can be pickled with its model."""

    function: str

    def __call__(self, x: float) -> float:
        return float(FUNCTIONS[self.function].values(x))
