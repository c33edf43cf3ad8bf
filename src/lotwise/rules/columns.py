"""A rule's values for every row of a table."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lotwise.rules.calculus.adaptive import Adaptive
from lotwise.rules.evaluate import Scope
from lotwise.rules.tree import Expr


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

    def calculus(self, expr: Expr) -> Any:
        return Adaptive(self, self.size).evaluate(expr)

    def total(self, body: Expr) -> Any:
        return self.column(body).sum()

    def extreme(self, body: Expr, largest: bool) -> Any:
        return (np.max if largest else np.min)(self.column(body))
