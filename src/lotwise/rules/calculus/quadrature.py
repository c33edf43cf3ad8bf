"""Fixed rules for what has no closed form: Gauss-Legendre for ∫ f, Runge-Kutta for I′ = f(t, I).

Nested integrals get nested rules. An integration matrix would need fewer exponentials, but its
negative weights let a holding cost fall below 0 far from the plan, where a solver also looks.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np

from lotwise.dag import fold
from lotwise.rules.calculus.algebra import DECISIONS, Algebra, TooLargeError
from lotwise.rules.calculus.pieces import infinity
from lotwise.rules.evaluate import OPERATORS
from lotwise.rules.formulations import joined
from lotwise.rules.tree import Expr, bound, op
from lotwise.tolerances import ALMOST_ZERO, TINY

NODES = (8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)
"""The sizes through which a rule is refined."""
MAX_STEPS = 64  # of Runge-Kutta
MAX_SIZE = 60_000  # operations in one rule
SMOOTHNESS = 7  # With a root graded to u⁶, 8 nodes err by about 1e-9.
MAX_GRADING = 16


_TOO_LARGE = f"its integrals are nested too deep: their rule would pass {MAX_SIZE:,} operations."


@dataclass(frozen=True)
class Equation:
    """I′ = rate. A `path` has the arguments (to, from, I there, *constants).

    An `advance` is one step of it, with (b, a, I before the step, *constants). In a program it is
    one operation, so that the inner values need no variables.
    """

    rate: Expr
    time: Expr
    level: Expr
    constants: tuple[Expr, ...]
    direction: int
    """1 if it is solved forwards in time, and −1 if backwards."""
    grading: tuple[int, int]
    stretch: tuple[float, float] = (0.0, 1.0)
    """Where a step starts and ends, in the graded variable that runs from a to b."""

    def __str__(self) -> str:
        return f"for the Runge-Kutta steps of {self.level.value}"

    def step(
        self,
        values: Sequence[Any],
        call: Callable[[str, Any], Any],
        kept: Callable[[Any], Any] = lambda value: value,
    ) -> Any:
        """By Dormand and Prince's method of order 8, on numbers or any library's expressions.
        `kept` is given each value that is used many times over."""
        from scipy.integrate import DOP853

        b, a, level, *constants = values
        given, span = dict(zip(self.constants, constants, strict=True)), b - a
        first, last = self.stretch
        stages = _graded((1 - DOP853.C) * first + DOP853.C * last, *self.grading)
        rises: list[Any] = []

        def ahead(weights: np.ndarray) -> Any:
            pairs = zip(weights.tolist(), rises, strict=False)
            parts = [w * rise for w, rise in pairs if w and rise is not None]
            return kept(sum(parts, level)) if parts else level

        def value(node: Expr, args: list[Any]) -> Any:
            if not args:
                return given[node] if node.op == "bound" else node.value
            return OPERATORS[node.op](*args) if node.op in OPERATORS else call(node.op, *args)

        for weights, (done, left, speed) in zip(DOP853.A, stages, strict=True):
            given |= {self.level: ahead(weights), self.time: left * a + done * b}
            # At a graded end time stands still, and the rate may have no value.
            width = speed * (last - first)
            rises.append(kept(width * span * fold(self.rate, value)) if speed else None)
        # The last stage also stands at the end. Where the two lie far apart the step is unstable,
        # and this root leaves it no value that a solver could take for a bargain.
        found, size = ahead(DOP853.B), level**2 + (30 * rises[5]) ** 2
        room = size - (found - given[self.level]) ** 2 + ALMOST_ZERO
        return kept(found + TINY * call("sqrt", room))


def _graded(u: np.ndarray, first: int, last: int) -> list[tuple[float, float, float]]:
    """(g, 1 − g, g′) for the change of variable g that is like u^first at 0 and 1 − (1 − u)^last
    at 1: the incomplete beta function."""
    v, degree = 1 - u, first + last - 1
    parts = np.array([math.comb(degree, k) * u**k * v ** (degree - k) for k in range(degree + 1)])
    slope = first * math.comb(degree, first) * u ** (first - 1) * v ** (last - 1)
    columns = parts[first:].sum(axis=0), parts[:first].sum(axis=0), slope
    return list(zip(*(column.tolist() for column in columns), strict=True))


@cache
def _gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    roots, weights = np.polynomial.legendre.leggauss(count)
    return (1 + roots) / 2, weights / 2


def _nodes(count: int, first: int, last: int) -> list[tuple[float, float, float]]:
    """(share of the range, the rest of it, weight)."""
    roots, weights = _gauss(count)
    pairs = zip(_graded(roots, first, last), weights.tolist(), strict=True)
    return [(done, left, slope * weight) for (done, left, slope), weight in pairs]


@dataclass
class Quadrature:
    algebra: Algebra
    count: int
    used: bool = False

    def integral(self, f: Expr, t: Expr, a: Expr, b: Expr) -> Expr:
        algebra, self.used = self.algebra, True
        if self.count * sum(1 for _ in f.walk()) > MAX_SIZE:
            raise TooLargeError(_TOO_LARGE)
        paths = [n for n in f.walk() if n.op == "path" and t in algebra.variables(n.args[0])]
        if not paths and (root := self._root_of_time(f, t, a, b)) > 1:
            w = bound(t.value, nonnegative=True)
            smooth = algebra.tidy(f.replaced({t: w**root}) * root * w ** (root - 1))
            a, b = (algebra.tidy(end ** (1 / root)) for end in (a, b))
            return self._sum(smooth, w, a, b, (1, 1), [])
        return self._sum(f, t, a, b, None, paths)

    def _root_of_time(self, f: Expr, t: Expr, a: Expr, b: Expr) -> int:
        """For an inner integral of t^(−½), say, whose lower end comes near to 0 without reaching
        it: the m for which it is smooth in w, with t = wᵐ. Else 1."""
        powers = [power for node, power in self._powers(f) if node.op == "**" and node.args[0] == t]
        roots = [power for power in powers if np.any(power % 1)]
        inner = self.algebra.variables(a) - {DECISIONS} and not infinity(b)
        return _smoothing(roots) if inner and any(np.any(p < 0) for p in roots) else 1

    def _sum(
        self, f: Expr, t: Expr, a: Expr, b: Expr, grading: tuple[int, int] | None, paths: list[Expr]
    ) -> Expr:
        algebra = self.algebra
        if infinity(a) or infinity(b):
            end, way = (a, infinity(b)) if infinity(b) else (b, infinity(a))
            scale, nodes = way * (1 + end**2) ** 0.5, _nodes(self.count, 1, 1)
            times = [end + scale * (u / v) for u, v, _ in nodes]
            weights, span = [w / v**2 for _, v, w in nodes], scale if end is a else -scale
        else:
            grading = paths[0].value.grading if paths else grading or self.grading(f, t, a, b)
            nodes = _nodes(self.count, *grading)
            times = [algebra.tidy(v * a + u * b) for u, v, _ in nodes]
            weights, span = [w for *_, w in nodes], b - a
        values = [{t: time} for time in times]
        for path in paths:  # Each step goes on from the node before it.
            start, others = (a, b)[path.value.direction < 0], op("+", *path.args[1:])
            alone = path.args[0] == t and t not in algebra.variables(others)
            if alone and path.value.grading == grading and not (infinity(a) or infinity(b)):
                steps = self._steps(algebra.at(path, t, start), a, b, path)
                for known, level in zip(values[:: path.value.direction], steps, strict=False):
                    known[path] = level
        total = joined([w * f.replaced(known) for w, known in zip(weights, values, strict=True)])
        return algebra.tidy(span * op("rule", total))

    def level(self, path: Expr) -> Expr:
        """By steps through the nodes of an integral over the same range, which shares them."""
        end, start, level = path.args[:3]
        self.used = True
        a, b = (start, end)[:: path.value.direction]
        return self._steps(level, a, b, path)[-1]

    def _steps(self, level: Expr, a: Expr, b: Expr, path: Expr) -> list[Expr]:
        """The level at each node in turn, and then at the far end."""
        if self.count > MAX_STEPS:
            raise TooLargeError(_TOO_LARGE)
        levels = [level]
        for stretch in pairwise(
            [0.0, *_gauss(self.count)[0].tolist(), 1.0][:: path.value.direction]
        ):
            step = replace(path.value, stretch=stretch)
            levels.append(Expr("advance", (b, a, levels[-1], *path.args[3:]), value=step))
        return levels[1:]

    def grading(
        self, f: Expr, t: Expr, a: Expr, b: Expr, *, closed: bool = False
    ) -> tuple[int, int]:
        """For each end, the power of u that smooths the roots which may vanish there. A `closed`
        rule has a node at the end, so there the graded integrand must be 0."""
        algebra = self.algebra
        powers: tuple[list[Any], list[Any]] = [], []
        for node, power in self._powers(f):
            if t not in algebra.variables(base := node.args[0]):
                continue
            if np.all(power % 1 == 0) and node.op != "log":
                continue
            line = algebra.linear(base, t)
            rising = algebra.sign(line[0]) if line else 0
            for found, end, away in zip(powers, (a, b), (-1, 1), strict=True):
                if rising != away and not algebra.never_zero(base.replaced({t: end})):
                    found.append(power)
        return _smoothing(powers[0], closed), _smoothing(powers[1], closed)

    def _powers(self, f: Expr) -> Iterator[tuple[Expr, np.ndarray]]:
        """Each power and logarithm with its exponent, which is negative too if it is a divisor."""
        for node in f.walk():
            if node.op in ("**", "log"):
                yield node, self._power(node)
            elif node.op == "/" and node.args[1].op == "**":
                yield node.args[1], -self._power(node.args[1])

    def _power(self, node: Expr) -> np.ndarray:
        """For each item. A logarithm, and a power that is a decision, count as a low root."""
        if node.op == "log" or DECISIONS in self.algebra.variables(node.args[1]):
            return np.array([0.123])
        found = np.atleast_1d(self.algebra.range_of(node.args[1]).low)
        return np.unique(np.where(np.isfinite(found), found, 0.123))


def _smoothing(powers: list[np.ndarray], closed: bool = False) -> int:
    if not powers:
        return 1
    every = np.concatenate(powers)
    needed = math.ceil(SMOOTHNESS / max(1 + every.min(), SMOOTHNESS / MAX_GRADING))
    least = max(2, math.floor(1.5 / max(1 + every.min(), 1 / MAX_GRADING)) + 1 if closed else 2)
    whole = (m for m in range(least, needed) if np.allclose(m * every, np.round(m * every)))
    return next(whole, needed)
