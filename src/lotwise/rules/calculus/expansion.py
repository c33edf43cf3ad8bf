"""A formula with its integrals, derivatives, series and stocks written out as plain algebra."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lotwise.dag import fold
from lotwise.rules.calculus.algebra import CURVED, Algebra, may_be_root
from lotwise.rules.calculus.derivatives import derivative, series
from lotwise.rules.calculus.integrals import Integrals
from lotwise.rules.calculus.pieces import CUT, Order
from lotwise.rules.calculus.quadrature import NODES, Quadrature
from lotwise.rules.calculus.removable import without_cancellation
from lotwise.rules.calculus.stocks import Curve
from lotwise.rules.tree import CALCULUS, OVER_ITEMS, Expr, op, phases_of


@dataclass(frozen=True, eq=False)
class Expanded:
    """One outermost integral, derivative, series or level, and the algebra that stands for it."""

    stated: Expr
    algebra: Expr
    nodes: int
    """The size of its fixed rule; 0 for a closed form."""
    site: Any
    tests: tuple[tuple[Expr, bool], ...]
    """The sides of the `if`s around it, outside which its value does not count."""


@dataclass
class Expansion:
    algebra: Algebra
    nodes: Mapping[Expr, int] = field(default_factory=dict)
    """The size of each rule that has been refined."""
    stated: bool = False
    """Whether the whole model is the user's. A shipped model's rules stay as they are typed."""
    _curves: dict[tuple[Expr, int], tuple[Curve, bool]] = field(default_factory=dict)
    _done: dict[tuple, tuple[Expr, int]] = field(default_factory=dict)

    def regular(self, expr: Expr) -> Expr:
        """With no removable singularity. A formula that had none stays just as it is."""
        found = without_cancellation(self.algebra, expr) if self.stated else expr
        return expr if found is expr else self.algebra.tidy(found)

    def of(self, expr: Expr, site: Any = None) -> tuple[Expr, list[Expanded]]:
        if not (expr := self.regular(expr)).has(*CALCULUS):
            return expr, []
        parts: list[Expanded] = []
        found = self.algebra.tidy(self._outside(expr, site, (), parts), CURVED)
        return _plain(found), parts

    def as_it_empties(self, level: Expr, other: Expr) -> Expr:
        """What a limit compares with `other`. A stock that sells by a power of itself, I = (z⁺)ⁿ,
        stays at 0 once it is empty. A limit at 0 means the first such time, so it is put on z."""
        if level.op != "**" or level.args[0].op != "ramp" or self.algebra.variables(other):
            return level
        zero = self.algebra.range_of(other)
        rises = np.all(self.algebra.range_of(level.args[1]).positive)
        return level.args[0].args[0] if rises and not np.any([zero.low, zero.high]) else level

    def _outside(self, expr: Expr, site: Any, tests: tuple, parts: list[Expanded]) -> Expr:
        def written(node: Expr, args: list[Expr]) -> Expr:
            if node.op in CALCULUS:
                found, nodes = self.whole(node, tests)
                parts.append(Expanded(node, _plain(found), nodes, site, tests))
                return found
            if node.op in OVER_ITEMS:
                inside = node.value if node.op == "across" else site and site.members
                return node.with_args([self._outside(node.args[0], inside, (), parts)])
            if node.op == "if":
                test = node.args[0]
                sides = ((), ((test, True),), ((test, False),))
                pairs = zip(node.args, sides, strict=True)
                args = [self._outside(arg, site, (*tests, *side), parts) for arg, side in pairs]
            return node.with_args(args)

        apart = (*CALCULUS, *OVER_ITEMS, "if")
        return fold(expr, written, operands=lambda node: () if node.op in apart else node.args)

    def whole(self, node: Expr, tests: tuple) -> tuple[Expr, int]:
        """One outermost node, and the size of its rule."""
        count = self.nodes.get(node, NODES[0])
        if (key := (node, tests, count)) not in self._done:
            integrals, self.algebra.work = Integrals(Quadrature(self.algebra, count)), 0
            order = Order(self.algebra)
            for stock in (part for part in node.walk() if part.op == "phases"):
                if not any(end.has(*CALCULUS) for end in phases_of(stock)[1]):
                    order = order.with_ends(phases_of(stock)[1])
            for test, holds in tests:
                order = order if test.has(*CALCULUS) else order.where(test, holds)
            found = self._written_out(node, integrals, order)
            if tests and not self._has_value_everywhere(found):
                found = self._written_out(_held_to(node, tests, self.algebra), integrals, order)
                found = fold(found, self._with_a_value)
            self._done[key] = found, count * integrals.rule.used
        return self._done[key]

    def _written_out(self, node: Expr, integrals: Integrals, order: Order) -> Expr:
        found = integrals.spelt(self._inside(node, integrals, order))
        return self.algebra.tidy(fold(found, self._as_ramp))

    def _has_value_everywhere(self, expr: Expr) -> bool:
        roots = (n for n in expr.walk() if n.op == "**" and may_be_root(n.args[1]))
        operands = [n.args[0] for n in (*roots, *(n for n in expr.walk() if n.op == "log"))]
        operands += [n.args[1] for n in expr.walk() if n.op == "/"]
        return all(self.algebra.range_of(x).sign for x in operands if self.algebra.variables(x))

    def _with_a_value(self, node: Expr, args: list[Expr]) -> Expr:
        """A root of what no range shows to be positive. Where its side is taken, it is checked."""
        if node.op == "**" and may_be_root(args[1]) and self.algebra.variables(args[0]):
            known = self.algebra.range_of(args[0]).sign > 0
            return (args[0] if known else op("ramp", args[0])) ** args[1]
        return node.with_args(args)

    def _as_ramp(self, node: Expr, args: list[Expr]) -> Expr:
        """With a decision only under the ramp, so that intervals see it once."""
        if node.op not in ("min", "max") or node.value != CUT:
            return node.with_args(args)
        base, other = sorted(args, key=lambda arg: bool(self.algebra.variables(arg)))
        side = 1 if node.op == "max" else -1
        return base + side * op("ramp", self.algebra.tidy(side * (other - base)))

    def _inside(self, expr: Expr, integrals: Integrals, order: Order) -> Expr:
        algebra = self.algebra

        def written(node: Expr, args: list[Expr]) -> Expr:
            match node.op:
                case "integral":
                    t = Expr("bound", value=node.value)
                    return integrals.of(order, integrals.with_densities(args[0], t), t, *args[1:])
                case "at":
                    return algebra.at(args[0], Expr("bound", value=node.value), args[1])
                case "diff":
                    return derivative(algebra, *args)
                case "series":
                    return series(algebra, args[0], args[1], node.value)
                case "stock":
                    return self._curve(node.args[1], integrals).at(order, args[0])
                case "**" if node.args[0].op == "stock" and args[0].has("path"):
                    if may_be_root(args[1]):  # A step may end just below an empty stock.
                        return op("ramp", args[0]) ** args[1]
            return node.with_args(args)

        return fold(expr, written, operands=lambda n: n.args[:1] if n.op == "stock" else n.args)

    def _curve(self, phases: Expr, integrals: Integrals) -> Curve:
        if (key := (phases, integrals.rule.count)) not in self._curves:
            own, order = Integrals(Quadrature(self.algebra, key[1])), Order(self.algebra)
            curve = Curve(own, order, self._inside(phases, own, order))
            self._curves[key] = curve, own.rule.used
        curve, by_rule = self._curves[key]
        integrals.rule.used |= by_rule
        return curve


def _held_to(node: Expr, tests: tuple[tuple[Expr, bool], ...], algebra: Algebra) -> Expr:
    """With max(T, M) for T under the test T ≥ M. A solver works out both sides of an `if`, so
    each must have a value for every plan."""
    for test, holds in tests:
        if test.op in ("<=", "<", ">=", ">") and not test.has(*CALCULUS):
            low, high = test.args[:: 1 if (test.op[0] == "<") == holds else -1]
            moved, kind = (high, "max") if algebra.variables(high) else (low, "min")
            cut = Expr(kind, (low, high), value=CUT)
            node = node.replaced({moved: cut}) if algebra.variables(moved) else node
    return node


def _plain(expr: Expr) -> Expr:
    return fold(expr, lambda node, args: args[0] if node.op == "rule" else node.with_args(args))
