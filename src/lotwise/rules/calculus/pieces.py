"""Splitting a range where a formula has a kink or a jump, so that each piece is smooth."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

from lotwise.errors import InputError
from lotwise.rules.calculus.algebra import ONE, ZERO, Algebra
from lotwise.rules.tree import ROUNDINGS, Expr, bound, op

COMPARISONS = ("<=", "<", ">=", ">", "==", "!=")
KINKS = (*COMPARISONS, "min", "max", "abs", *ROUNDINGS)
CUT = "cut"
"""Marks a `min` or `max` that only says where a range is split. The sum of the pieces' integrals
has a slope across it, so it needs no binary."""
Piece = tuple[Expr, Expr, Expr]
"""A smooth formula, and the two ends of its range."""


@dataclass(frozen=True)
class Order:
    """Which of two times comes first, where that is the same for every plan."""

    algebra: Algebra
    facts: tuple[Expr, ...] = ()
    """Formulas that are not below 0 wherever the answer counts."""

    def with_ends(self, ends: Sequence[Expr]) -> "Order":
        pairs = (later - earlier for earlier, later in combinations(ends, 2))
        return replace(self, facts=tuple(dict.fromkeys([*self.facts, *pairs])))

    def where(self, test: Expr, holds: bool) -> "Order":
        if test.op == "not":
            return self.where(test.args[0], not holds)
        if test.op == ("and" if holds else "or"):
            found = (fact for part in test.args for fact in self.where(part, holds).facts)
            return replace(self, facts=tuple(dict.fromkeys(found)))
        if test.op not in ("<=", "<", ">=", ">"):
            return self
        return self.with_ends(test.args[:: 1 if (test.op[0] == "<") == holds else -1])

    def at_most(self, a: Expr, b: Expr) -> bool:
        if infinity(a) or infinity(b):
            return infinity(a) < 0 or infinity(b) > 0
        if any(self.algebra.sign(b - a - fact) > 0 for fact in (ZERO, *self.facts)):
            return True
        if a.op == "max" or b.op == "min":
            pairs = [(x, b) for x in a.args] if a.op == "max" else [(a, y) for y in b.args]
            return all(self.at_most(*pair) for pair in pairs)
        pairs = [(x, b) for x in a.args if a.op == "min"] + [
            (a, y) for y in b.args if b.op == "max"
        ]
        return any(self.at_most(*pair) for pair in pairs)

    def earlier(self, a: Expr, b: Expr) -> Expr:
        return (
            a if self.at_most(a, b) else b if self.at_most(b, a) else Expr("min", (a, b), value=CUT)
        )

    def later(self, a: Expr, b: Expr) -> Expr:
        return (
            b if self.at_most(a, b) else a if self.at_most(b, a) else Expr("max", (a, b), value=CUT)
        )


def infinity(end: Expr) -> int:
    return int(math.copysign(1, end.value)) if end.op == "number" and math.isinf(end.value) else 0


def by_branch(
    algebra: Algebra, f: Expr, variables: set[Expr], work: Callable[[Expr], Expr]
) -> Expr:
    """`work(f)`, with each `if` whose test holds none of the variables taken outside."""
    for node in f.walk():
        moves = node.op == "if" and algebra.variables(node) & variables
        if moves and not algebra.variables(test := node.args[0]) & variables:
            sides = (algebra.at(f, test, holds) for holds in (ONE, ZERO))
            return op("if", test, *(by_branch(algebra, side, variables, work) for side in sides))
    return work(f)


def pieces(order: Order, f: Expr, t: Expr, a: Expr, b: Expr) -> Iterator[Piece]:
    """From a to b. They join up if a ≤ b is known, and their integrals add up in any case."""
    algebra = order.algebra

    def kinks(expr: Expr) -> Iterator[Expr]:
        return (node for node in expr.walk() if node.op in KINKS and t in algebra.variables(node))

    if a == b:
        return
    innermost = (k for k in kinks(f) if not any(next(kinks(arg), None) for arg in k.args))
    if (kink := next(innermost, None)) is None:
        yield f, a, b
        return
    if kink.args[2:]:  # max(a, b, c) is max(a, max(b, c))
        nested = op(kink.op, kink.args[0], op(kink.op, *kink.args[1:]))
        yield from pieces(order, algebra.at(f, kink, nested), t, a, b)
        return
    difference, below, above = _sides(kink)
    if sign := 1 if below == above else _sign_within(order, difference, t, a, b):
        yield from pieces(order, algebra.at(f, kink, above if sign > 0 else below), t, a, b)
        return
    line = algebra.linear(difference, t)
    if (
        kink.op in ROUNDINGS
        or line is None
        or not algebra.never_zero(line[0])
        or not algebra.sign(line[0])
    ):
        word = "an `if`" if kink.op in COMPARISONS else f"{kink.op}()"
        raise InputError(
            f"{word} changes sides at a value of {t.value} that cannot be worked out. Make that "
            "value a decision, end a phase or an integral there, and tie it down with a limit."
        )
    cut = algebra.tidy(-line[1] / line[0])
    if order.at_most(a, b):
        cut = order.earlier(order.later(cut, a), b)
        ranges = (a, cut), (cut, b)
    else:
        ranges = tuple((pick(a, cut), pick(b, cut)) for pick in (order.earlier, order.later))  # type: ignore[assignment]
    for side, ends in zip((below, above)[:: algebra.sign(line[0])], ranges, strict=True):
        within = (
            order.with_ends(ends) if order.at_most(a, b) and not any(map(infinity, ends)) else order
        )
        yield from pieces(within, algebra.at(f, kink, side), t, *ends)


def _sides(kink: Expr) -> tuple[Expr, Expr, Expr]:
    """What changes sign at the kink, and the kink's value where that is below 0 and above."""
    first, *rest = kink.args
    if kink.op in COMPARISONS:
        holds = (
            ONE if kink.op in some else ZERO for some in (("<=", "<", "!="), (">=", ">", "!="))
        )
        return first - rest[0], *holds  # type: ignore[return-value]
    if not rest:
        return first, -first, first
    other = rest[0]
    return (first - other, first, other) if kink.op == "min" else (first - other, other, first)


def _sign_within(order: Order, f: Expr, t: Expr, a: Expr, b: Expr) -> int:
    """Its sign throughout the range, as a stock's is in a phase that ends at 0; else 0."""
    if not order.at_most(a, b):
        return 0
    s = bound("s", nonnegative=True)
    times = [end + way * s for end, way in ((a, 1), (b, -1)) if not infinity(end)]
    return next(filter(None, (order.algebra.sign(f.replaced({t: time})) for time in times)), 0)
