"""Derivatives by the chain rule, and Maclaurin series by the arithmetic of power series."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

from lotwise import functions
from lotwise.clock import tick
from lotwise.dag import fold
from lotwise.errors import InputError
from lotwise.rules.calculus.algebra import ALL, ONE, ZERO, Algebra, NoValueError
from lotwise.rules.formulations import joined
from lotwise.rules.parse import parse_expression
from lotwise.rules.tree import FUNCTIONS, OVER_ITEMS, ROUNDINGS, TESTS, Expr, number, op

SPARE_ORDERS = (0, 2, 4, 8)  # Each division by x costs a series one order.
_X = Expr("name", name="x")


def derivative(algebra: Algebra, f: Expr, x: Expr) -> Expr:
    def slope(node: Expr, inner: list[Expr]) -> Expr:
        if node.op == "item" and node.name == x.name:
            raise InputError(f"diff() and series() cannot take {x.name} of one named item.")
        if all(part == ZERO for part in inner) or node.op in (*TESTS, *ROUNDINGS):
            return ONE if node == x else ZERO
        return algebra.tidy(_slope(node, inner, x))

    return fold(algebra.tidy(_as_convolutions(f)), slope)


def _as_convolutions(f: Expr) -> Expr:
    """exprel and exprel2, whose derivatives are convolutions too."""

    def written(node: Expr, args: list[Expr]) -> Expr:
        zeros = {"exprel": 1, "exprel2": 2}.get(node.op)
        return op("convolution", ONE, *[ZERO] * zeros, *args) if zeros else node.with_args(args)

    return fold(f, written)


@cache
def _function_slope(name: str) -> Expr:
    return parse_expression(functions.FUNCTIONS[name].derivative)


def _slope(node: Expr, inner: list[Expr], x: Expr) -> Expr:
    a, *rest = node.args
    match node.op:
        case "+" | "-" | "neg" | "rule":
            return node.with_args(inner)
        case "*":
            return inner[0] * rest[0] + a * inner[1]
        case "/":
            return inner[0] / rest[0] - node * inner[1] / rest[0]
        case "**":
            by_base = rest[0] * a ** (rest[0] - 1) * inner[0]
            return by_base if inner[1] == ZERO else by_base + node * op("log", a) * inner[1]
        case "if":
            return node.with_args((a, *inner[1:]))
        case "abs":
            return op("if", op(">=", a, ZERO), inner[0], -inner[0])
        case "min" | "max":
            found = inner[-1]
            for place in reversed(range(len(rest))):
                others = op(node.op, *rest[place:]) if rest[place + 1 :] else rest[place]
                picked = op("<=" if node.op == "min" else ">=", node.args[place], others)
                found = op("if", picked, inner[place], found)
            return found
        case "convolution":
            by_span = (rest[0] * node + op(node.op, a, *rest[1:])) * inner[0]
            by_rates = (
                op(node.op, *node.args, r) * d for r, d in zip(rest, inner[1:], strict=True)
            )
            return joined([by_span, *by_rates])
        case "path" if all(part == ZERO for part in inner[1:]):
            equation = node.value
            given = dict(zip(equation.constants, node.args[3:], strict=True))
            given |= {equation.time: a, equation.level: node}
            rate: Expr = equation.rate.replaced(given)
            return rate * inner[0]
    if node.op == "ramp":
        return op("if", op(">=", a, ZERO), inner[0], ZERO)
    if node.op in FUNCTIONS:
        return _function_slope(node.op).replaced({_X: a}) * inner[0]
    name = x.name or x.value
    if node.op in (*OVER_ITEMS, "across"):
        raise InputError(
            f"diff() and series() in {name} cannot hold a sum over the items. Put sum(...) outside."
        )
    raise InputError(f"diff() and series() in {name} cannot hold a stock that has no closed form.")


@dataclass(frozen=True)
class _Series:
    coefficients: dict[int, Expr]
    """By power; none of them is 0."""
    order: int
    """The highest power that is known."""

    @property
    def lowest(self) -> int:
        return min(self.coefficients, default=self.order + 1)

    def __getitem__(self, power: int) -> Expr:
        return self.coefficients.get(power, ZERO)

    def polynomial(self, x: Expr, order: int) -> Expr:
        return joined([ZERO, *(c * x**k for k, c in self.coefficients.items() if k <= order)])


class _TooShortError(Exception):
    """All the known terms of a divisor are 0."""


def series(algebra: Algebra, f: Expr, x: Expr, order: int) -> Expr:
    """Up to x to this order. A 0/0 at x = 0, as in (eˣ − 1)/x, is divided out."""
    for spare in SPARE_ORDERS:
        try:
            found = fold(algebra.tidy(f), _Expansion(algebra, x, order + spare).of)
        except _TooShortError:
            continue
        except NoValueError:
            break
        if found.lowest < 0 <= found.order:
            break
        if found.order >= order:
            return algebra.tidy(found.polynomial(x, order))
    raise InputError(
        f"the formula has no power series in {x.name or x.value}: "
        "it has a pole, a root or a logarithm at 0."
    )


@dataclass(frozen=True)
class _Expansion:
    algebra: Algebra
    x: Expr
    order: int

    def of(self, node: Expr, inner: list[_Series]) -> _Series:
        if node == self.x:
            return _Series({1: ONE}, self.order + 1)
        if self.x not in node.walk():
            return self._series(lambda k: ZERO if k else node, 0, self.order + 1)
        a, order = inner[0], min(part.order for part in inner)
        match node.op:
            case "+" | "-" | "neg" | "rule":
                lowest = min(part.lowest for part in inner)
                return self._series(lambda k: node.with_args(p[k] for p in inner), lowest, order)
            case "*":
                return self._product(a, inner[1])
            case "/":
                return self._product(a, self._power(inner[1], number(-1)))
            case "**" if self.x not in node.args[1].walk():
                return self._power(a, node.args[1])
        if order < 0:
            raise _TooShortError
        if min(part.lowest for part in inner) < 0:
            raise NoValueError(())
        slopes = [node.with_args(part.polynomial(self.x, order) for part in inner)]
        for _ in range(order):
            slopes.append(derivative(self.algebra, slopes[-1], self.x))
        at_zero = [slope.replaced({self.x: ZERO}) for slope in slopes]
        return self._series(lambda k: at_zero[k] / math.factorial(k), 0, order)

    def _series(self, coefficient: Callable[[int], Expr], lowest: int, order: int) -> _Series:
        order = min(order, self.order + 1)
        found = {k: self.algebra.tidy(coefficient(k)) for k in range(lowest, order + 1)}
        return _Series({k: c for k, c in found.items() if self.algebra.terms(c, ALL)}, order)

    def _product(self, a: _Series, b: _Series) -> _Series:
        def coefficient(k: int) -> Expr:
            return joined([ZERO, *(c * b[k - j] for j, c in a.coefficients.items())])

        return self._series(
            coefficient, a.lowest + b.lowest, min(a.order + b.lowest, b.order + a.lowest)
        )

    def _power(self, a: _Series, power: Expr) -> _Series:
        """By J. C. P. Miller's recurrence, once the lowest power of x is taken out."""
        if not a.coefficients:
            raise _TooShortError
        low, known = a.lowest, a.order - a.lowest
        if low and (power.op != "number" or power.value % 1):
            raise NoValueError(())
        found = [a[low] ** power]
        for k in range(1, known + 1):
            tick()
            parts = [((power + 1) * j - k) * a[low + j] * found[k - j] for j in range(1, k + 1)]
            found.append(self.algebra.tidy(joined(parts) / (k * a[low])))
        shift = int(low * power.value) if low else 0
        return self._series(lambda k: found[k - shift], shift, shift + known)
