"""One evaluator for rules, whether the operands are arrays, Pyomo objects or program nodes."""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from lotwise import functions
from lotwise.dag import Memo, fold
from lotwise.errors import InputError
from lotwise.rules.steps import step_value
from lotwise.rules.tree import CALCULUS, FUNCTIONS, STEPS, TESTS, Expr
from lotwise.tolerances import ROUNDING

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

    def extreme(self, body: Expr, largest: bool) -> Any:
        """The largest or smallest value of `body` among the items."""
        raise NotImplementedError

    def term(self, name: str) -> Any:
        """`total('name')`."""
        raise InputError(f"total('{name}') comes from the plan, so it cannot stand here.")

    def shadow(self, limit: str) -> Any:
        raise NotImplementedError

    def calculus(self, expr: Expr) -> Any:
        """An integral, a derivative, a series or a stock's level."""
        raise NotImplementedError

    def advance(self, equation: Any, values: list[Any]) -> Any:
        """One Runge-Kutta step."""
        return equation.step(values, self.call)

    def tolerance(self, expr: Expr) -> float:
        """How near to a jump of this form a figure counts as on it."""
        return ROUNDING

    def call(self, function: str, value: Any) -> Any:
        return functions.FUNCTIONS[function].values(value)

    def memo(self) -> Memo:
        """The values found so far. A scope that keeps them shares its work between rules."""
        return Memo()

    def evaluate(self, expr: Expr) -> Any:
        return fold(expr, self.apply, self.memo(), self.operands)

    def operands(self, expr: Expr) -> Sequence[Expr]:
        """The parts whose values `apply` needs."""
        return () if expr.op in CALCULUS else expr.outside_sums()

    def apply(self, expr: Expr, values: list[Any]) -> Any:
        match expr.op:
            case "number":
                return expr.value
            case "name":
                return self.name(expr.name)
            case "item":
                return self.item(expr.name, expr.value)
            case "sum":
                return self.total(expr.args[0])
            case "largest" | "smallest":
                return self.extreme(expr.args[0], expr.op == "largest")
            case "total":
                return self.term(expr.value)
            case "shadow":
                return self.shadow(expr.value)
            case "advance":
                return self.advance(expr.value, values)
        if expr.op in CALCULUS:
            return self.calculus(expr)
        if expr.op in FUNCTIONS:
            return self.call(expr.op, values[0])
        if expr.op in STEPS or expr.op in TESTS:
            return step_value(expr.op, values, self.tolerance(expr))
        return OPERATORS[expr.op](*values)
