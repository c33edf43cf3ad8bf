"""One evaluator for rules, whether the operands are arrays, Pyomo objects or program nodes."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from lotwise import functions
from lotwise.rules.tree import FUNCTIONS, Expr

OPERATORS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
    "neg": operator.neg,
    "<=": operator.le,
    ">=": operator.ge,
    "==": operator.eq,
    "<": operator.lt,
    ">": operator.gt,
    "!=": operator.ne,
}


class Scope:
    """Says what the names, sums and functions of a rule stand for."""

    def name(self, name: str) -> Any:
        raise NotImplementedError

    def item(self, name: str, item: str) -> Any:
        raise NotImplementedError

    def total(self, body: Expr) -> Any:
        raise NotImplementedError

    def shadow(self, limit: str) -> Any:
        raise NotImplementedError

    def call(self, function: str, value: Any) -> Any:
        return functions.FUNCTIONS[function].values(value)

    def evaluate(self, expr: Expr) -> Any:
        match expr.op:
            case "number":
                return expr.value
            case "name":
                return self.name(expr.name)
            case "item":
                return self.item(expr.name, expr.value)
            case "sum":
                return self.total(expr.args[0])
            case "shadow":
                return self.shadow(expr.value)
        values = [self.evaluate(arg) for arg in expr.args]
        if expr.op in FUNCTIONS:
            return self.call(expr.op, values[0])
        return OPERATORS[expr.op](*values)


class ColumnScope(Scope):
    """Whole columns of numbers. An empty cell is NaN, and so is anything computed from it."""

    def __init__(
        self, lookup: Callable[[str], Any], position: Callable[[str], int], size: int
    ) -> None:
        self.lookup = lookup
        self.position = position
        self.size = size

    def column(self, expr: Expr) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.broadcast_to(np.asarray(self.evaluate(expr), dtype=float), self.size)

    def name(self, name: str) -> Any:
        return np.asarray(self.lookup(name), dtype=float)

    def item(self, name: str, item: str) -> Any:
        return np.broadcast_to(self.name(name), self.size)[self.position(item)]

    def total(self, body: Expr) -> Any:
        return self.column(body).sum()
