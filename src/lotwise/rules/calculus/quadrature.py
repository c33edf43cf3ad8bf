"""Fixed rules for what has no closed form: Gauss-Legendre for ∫ f, Runge-Kutta for I′ = f(t, I).

Nested integrals get nested rules. An integration matrix would need fewer exponentials, but its
negative weights let a holding cost fall below 0 far from the plan, where a solver also looks.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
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


@dataclass(frozen=True, eq=False)
class Equation:
    """I′ = rate. A `path` or `advance` has the arguments (to, from, I there, *constants).

    In a program it is the operation of one step, so that the inner values need no variables.
    """

    rate: Expr
    time: Expr
    level: Expr
    constants: tuple[Expr, ...]
    direction: int
    """1 if it is solved forwards in time, and −1 if backwards."""
    grading: tuple[int, int]

    def __str__(self) -> str:
        return f"for the Runge-Kutta steps of {self.level.value}"

    def step(
        self,
        values: Sequence[Any],
        call: Callable[[str, Any], Any],
        kept: Callable[[Any], Any] = lambda value: value,
    ) -> Any:
        """One step of Dormand and Prince's method of order 8, on numbers or any library's
        expressions. `kept` is given each value that is used many times over."""
        from scipy.integrate import DOP853

        end, start, level, *constants = values
        given, width = dict(zip(self.constants, constants, strict=True)), end - start
        slopes: list[Any] = []

        def ahead(weights: np.ndarray) -> Any:
            parts = [w * k for w, k in zip(weights.tolist(), slopes, strict=False) if w]
            return kept(level + width * sum(parts[1:], parts[0])) if parts else level

        def value(node: Expr, args: list[Any]) -> Any:
            if not args:
                return given[node] if node.op == "bound" else node.value
            return OPERATORS[node.op](*args) if node.op in OPERATORS else call(node.op, *args)

        for weights, share in zip(DOP853.A, DOP853.C.tolist(), strict=True):
            given |= {self.level: ahead(weights), self.time: (1 - share) * start + share * end}
            slopes.append(kept(fold(self.rate, value)))
        # The last stage also stands at the end. Where the two lie far apart the step is unstable,
        # and this root leaves it no value that a solver could take for a bargain.
        found, size = (
            ahead(DOP853.B),
            level**2 + (width * slopes[0]) ** 2 + (width * slopes[5]) ** 2,
        )
        return kept(
            found + TINY * call("sqrt", size - (found - given[self.level]) ** 2 + ALMOST_ZERO)
        )


@cache
def _nodes(count: int, first: int, last: int) -> list[tuple[float, float, float]]:
    """(u, 1 − u, weight) on [0, 1], after a change of variable that is u^first at 0 and
    (1 − u)^last at 1: the incomplete beta function."""
    roots, weights = np.polynomial.legendre.leggauss(count)
    u, v, degree = (1 + roots) / 2, (1 - roots) / 2, first + last - 1
    parts = np.array([math.comb(degree, k) * u**k * v ** (degree - k) for k in range(degree + 1)])
    weights = weights / 2 * first * parts[first] / u
    columns = parts[first:].sum(axis=0), parts[:first].sum(axis=0), weights
    return list(zip(*(column.tolist() for column in columns), strict=True))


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
        powers = [self._power(node) for node in f.walk() if node.op == "**" and node.args[0] == t]
        below = (n.args[1] for n in f.walk() if n.op == "/" and n.args[1].op == "**")
        powers += [-self._power(node) for node in below if node.args[0] == t]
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
            start = (a, b)[path.value.direction < 0]
            if path.args[0] == t and not (
                infinity(start) or t in algebra.variables(op("+", *path.args[1:]))
            ):
                steps = self._steps(
                    algebra.at(path, t, start), start, path, times[:: path.value.direction]
                )
                for known, level in zip(values[:: path.value.direction], steps, strict=True):
                    known[path] = level
        total = joined([w * f.replaced(known) for w, known in zip(weights, values, strict=True)])
        return algebra.tidy(span * op("rule", total))

    def level(self, path: Expr) -> Expr:
        """By steps through the nodes of an integral over the same range, which shares them."""
        end, start, level = path.args[:3]
        way, self.used = path.value.direction, True
        a, b = (start, end)[::way]
        times = [
            self.algebra.tidy(v * a + u * b) for u, v, _ in _nodes(self.count, *path.value.grading)
        ]
        return self._steps(level, start, path, [*times[::way], end])[-1]

    def _steps(self, level: Expr, start: Expr, path: Expr, times: list[Expr]) -> list[Expr]:
        if self.count > MAX_STEPS:
            raise TooLargeError(_TOO_LARGE)
        levels = [level]
        for before, time in zip([start, *times], times, strict=False):
            levels.append(
                Expr("advance", (time, before, levels[-1], *path.args[3:]), value=path.value)
            )
        return levels[1:]

    def grading(self, f: Expr, t: Expr, a: Expr, b: Expr) -> tuple[int, int]:
        """For each end, the power of u that smooths the roots which may vanish there."""
        algebra = self.algebra
        powers: tuple[list[Any], list[Any]] = [], []
        for node in f.walk():
            if node.op not in ("**", "log") or t not in algebra.variables(base := node.args[0]):
                continue
            power = self._power(node)
            if np.all(power % 1 == 0) and node.op != "log":
                continue
            line = algebra.linear(base, t)
            rising = algebra.sign(line[0]) if line else 0
            for found, end, away in zip(powers, (a, b), (-1, 1), strict=True):
                if rising != away and not algebra.never_zero(base.replaced({t: end})):
                    found.append(power)
        return _smoothing(powers[0]), _smoothing(powers[1])

    def _power(self, node: Expr) -> np.ndarray:
        """For each item. A logarithm, and a power that is a decision, count as a low root."""
        if node.op == "log" or DECISIONS in self.algebra.variables(node.args[1]):
            return np.array([0.123])
        found = np.atleast_1d(self.algebra.range_of(node.args[1]).low)
        return np.unique(np.where(np.isfinite(found), found, 0.123))


def _smoothing(powers: list[np.ndarray]) -> int:
    if not powers:
        return 1
    every = np.concatenate(powers)
    needed = math.ceil(SMOOTHNESS / max(1 + every.min(), SMOOTHNESS / MAX_GRADING))
    whole = (m for m in range(2, needed) if np.allclose(m * every, np.round(m * every)))
    return next(whole, needed)
