"""Integrals and stocks as numbers, by SciPy's adaptive methods: tanh-sinh, and Dormand-Prince.

This shares nothing with the closed forms and the fixed rules, which are checked against it. The
last axis of an array runs over the items, and each axis before it over one integral's nodes.
"""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from functools import partial
from itertools import combinations, pairwise
from typing import Any

import numpy as np

from lotwise.clock import tick
from lotwise.dag import Memo, fold
from lotwise.errors import InputError
from lotwise.rules.calculus.algebra import Algebra
from lotwise.rules.calculus.expansion import Expansion
from lotwise.rules.calculus.pieces import KINKS
from lotwise.rules.calculus.trajectory import Trajectory
from lotwise.rules.evaluate import OPERATORS, Scope
from lotwise.rules.ranges import Range
from lotwise.rules.tree import CALCULUS, TESTS, Expr, phases_of, variables_in
from lotwise.tolerances import ADAPTIVE, PAST_STEP, RULE_AGREES, TINY

FINE_NODES = (12, 16, 24, 32, 48, 64)  # for the integrals under a derivative or a series
SECANT_STEPS = 12
SHORT = 1e-3  # of its start: a shorter range is held to the error that one of this length may have
FEW_VALUES = 100  # Up to here an integral gets more nodes, so that it misses no narrow peak.
MAX_VALUES = 20_000_000  # of an integrand at once


class Adaptive(Scope):
    """`outer` gives the value of each part that holds no variable of integration."""

    def __init__(self, outer: Scope, size: int) -> None:
        self.outer, self.size = outer, size
        self.given: dict[Expr, Any] = {}
        self.sizes: dict[Expr, Any] = {}
        """For each integral ∫|f|, and for each level the stock's highest: what an error is of."""
        self.beyond: set[str] = set()
        """The stocks that were read before their first phase, or after their last."""
        self._variables, self._constants = Memo(), Memo()
        self._stocks: dict[Expr, _Stock] = {}
        self._expansions: dict[Expr, list[Expr]] = {}

    def where(self, values: dict[Expr, Any]) -> "Adaptive":
        inner = copy(self)
        inner.given = {**self.given, **values}
        return inner

    def variables(self, expr: Expr) -> frozenset[Expr]:
        return fold(expr, variables_in, self._variables)

    def tolerance(self, expr: Expr) -> float:
        return 0.0

    def evaluate(self, expr: Expr) -> Any:
        with np.errstate(all="ignore"):
            return super().evaluate(expr)

    def operands(self, expr: Expr) -> Sequence[Expr]:
        return super().operands(expr) if self.variables(expr) else ()

    def apply(self, expr: Expr, values: list[Any]) -> Any:
        if self.variables(expr):
            return self.given[expr] if expr.op == "bound" else super().apply(expr, values)
        if id(expr) not in self._constants:
            top = copy(self)
            top.given = {}
            found = top.calculus(expr) if expr.op in CALCULUS else self.outer.evaluate(expr)
            self._constants[id(expr)] = expr, np.asarray(found, dtype=float)[()]
        return self._constants[id(expr)][1]

    def calculus(self, expr: Expr) -> Any:
        tick()
        if expr.op == "integral":
            return self._integral(expr)
        if expr.op == "at":
            variable = Expr("bound", value=expr.value)
            return self.where({variable: self.evaluate(expr.args[1])}).evaluate(expr.args[0])
        if expr.op == "stock":
            stock = self.stock(expr.args[1])
            self.sizes[expr] = stock.highest
            time, (first, *_, last) = self.evaluate(expr.args[0]), stock.ends
            if np.any(np.abs(time - np.clip(time, first, last)) > PAST_STEP * (last - first)):
                self.beyond.add(str(expr.args[1].value.level.value))
            return stock.at(time)
        return self._by_algebra(expr)

    def function(self, rate: Expr, time: Expr, level: Expr) -> Callable[[Any, Any], Any]:
        """A rate as nested calls, which a solver of its equation makes thousands of times."""

        def compiled(node: Expr, parts: list[Callable]) -> Callable[[Any, Any], Any]:
            if node in (time, level):
                return (lambda t, _: t) if node == time else (lambda _, y: y)
            if not self.variables(node):
                constant = self.evaluate(node)
                return lambda _, __: constant
            if not parts:
                return lambda t, y: self.where({time: t, level: y}).evaluate(node)
            apply = OPERATORS.get(node.op) or (lambda *values: Scope.apply(self, node, [*values]))
            if node.op in TESTS:
                return lambda t, y: 1.0 * apply(*[part(t, y) for part in parts])
            return lambda t, y: apply(*[part(t, y) for part in parts])

        return fold(rate, compiled, operands=self.operands)

    def stock(self, phases: Expr) -> "_Stock":
        if phases not in self._stocks:
            top = copy(self)
            top.given = {}
            self._stocks[phases] = _Stock(top, phases)
        return self._stocks[phases]

    def _by_algebra(self, expr: Expr) -> Any:
        """A derivative or a series, on rules that are refined until two agree."""

        def range_of(part: Expr) -> Range:
            plain = not (self.variables(part) or part.has("rule", "convolution", "path"))
            return Range.of(self.evaluate(part)) if plain else Range()

        known, last = self._expansions.setdefault(expr, []), np.nan
        for place, count in enumerate(FINE_NODES):
            if place == len(known):
                found, parts = Expansion(Algebra(lambda _: False, range_of), {expr: count}).of(expr)
                known += [found] * (1 if parts[0].nodes else 2)
            value = self.evaluate(known[place])
            if not np.any(np.abs(value - last) > RULE_AGREES / 10 * np.abs(value)) and place:
                break
            last = value
        return value

    def cuts(self, f: Expr, t: Expr, a: Any, b: Any) -> list[Any]:
        """a, each time at which f may have a kink or a jump, and b, in order from a to b."""
        low, high = np.minimum(a, b), np.maximum(a, b)
        first = np.where(np.isfinite(low), low, np.minimum(high, 0) - 1)
        last = np.where(np.isfinite(high), high, np.maximum(first, 0) + 1)
        found = [0.0] * bool(np.any(np.isinf(low) & np.isinf(high)))
        for difference in self._differences(f, t):
            found.append(_root(partial(self._at, difference, t), first, last))
        inside = [np.where((low < cut) & (cut < high), cut, low) for cut in found]
        inside = [cut for cut in inside if np.any(cut > low)]
        ends = np.sort(np.broadcast_arrays(low, *inside, high), axis=0)
        return list(np.where(a <= b, ends, ends[::-1]))

    def _at(self, difference: tuple[Expr, Any], t: Expr, time: Any) -> Any:
        return self.where({t: time}).evaluate(difference[0]) - difference[1]

    def _differences(self, f: Expr, t: Expr) -> Iterator[tuple[Expr, Any]]:
        """A formula and the value that it passes, for each kink and each end of a stock's phase."""
        for node in f.walk():
            if t in (held := self.variables(node)) and held <= {t, *self.given}:
                if node.op == "stock":
                    yield from ((node.args[0], end) for end in self.stock(node.args[1]).ends[1:-1])
                elif node.op in KINKS:
                    parts = [a - b for a, b in combinations(node.args, 2)] or node.args
                    yield from ((part, 0.0) for part in parts)

    def _integral(self, expr: Expr) -> Any:
        (f, *ends), t = expr.args, Expr("bound", value=expr.value)
        shape = np.broadcast_shapes((self.size,), *map(np.shape, self.given.values()))
        a, b = (np.broadcast_to(self.evaluate(end), shape) for end in ends)
        parts = [
            _tanh_sinh(lambda x: self.where({t: x}).evaluate(f), *pair)
            for pair in pairwise(self.cuts(f, t, a, b))
        ]
        value, error, size = np.sum(parts, axis=0)
        # A phase that has all but no length is mostly the rounding of its two ends.
        short = np.nan_to_num(SHORT * np.abs(a) / np.abs(b - a), posinf=1.0)
        size = self.sizes[expr] = size * np.fmax(short, 1.0) ** 2
        return np.where(
            error <= RULE_AGREES / 4 * size, value, np.where(np.isnan(value), np.nan, np.inf)
        )


def _root(g: Callable[[Any], Any], a: Any, b: Any) -> Any:
    """By the secant method, which is exact at once for a straight line."""
    at_a = g(a)
    for _ in range(SECANT_STEPS):
        at_b = g(b)
        step = np.where((at_b != at_a) & np.isfinite(at_b), at_b * (b - a) / (at_b - at_a), 0.0)
        a, at_a, b = b, at_b, b - step
        if not np.any(np.abs(step) > ADAPTIVE * np.abs(b)):
            break
    return b


def _tanh_sinh(f: Callable[[Any], Any], a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The integral, its estimated error, and roughly that of |f|. NaN where f has no value."""
    from scipy.integrate import tanhsinh

    if a.size * 20 > MAX_VALUES:
        raise InputError("its integrals are nested too deep to be worked out for so many items.")
    endless = np.isinf(a) | np.isinf(b)
    start, end = np.where(np.isinf(a), b, a), np.where(np.isinf(a), a, b)
    span = np.where(endless, np.sign(end) * np.hypot(1, start), end - start)
    sign, lacking = np.where(np.isinf(a), -1, 1), np.isnan(span)

    def on_unit(u: np.ndarray) -> np.ndarray:
        tick()
        stretch = np.where(endless, 1 / (1 - u), 1.0) if endless.any() else 1.0
        times = start + span * u * stretch
        values = np.broadcast_to(f(times), times.shape) * (span * sign) * stretch**2
        values = np.where(a == b, 0.0, values)
        lacking[...] |= (np.isnan(values) & (np.abs(u - 0.5) < 0.5 - 1e-6)).any(axis=0)
        return values

    nodes = np.linspace(0.02, 0.98, 9).reshape(-1, *[1] * a.ndim)
    size = np.nan_to_num(np.abs(on_unit(nodes)), posinf=0).mean(axis=0) + TINY

    def scaled(u: np.ndarray) -> np.ndarray:
        front = np.moveaxis(u, -1, 0) if u.ndim > a.ndim else u[None]
        values = np.where(lacking, 0.0, on_unit(front) / size)
        return np.moveaxis(values, 0, -1) if u.ndim > a.ndim else values[0]

    least = (7 if endless.any() else 4) if a.size <= FEW_VALUES else 2
    most = max(min(int(np.log2(MAX_VALUES / 16 / a.size)), 11), least + 1)
    found = tanhsinh(
        scaled, np.zeros(a.shape), 1.0, minlevel=least, maxlevel=most, atol=ADAPTIVE, rtol=ADAPTIVE,
        preserve_shape=True,
    )  # fmt: skip
    value = np.where(lacking, np.nan, found.integral * size)
    return np.array([value, found.error * size, np.fmax(size, np.abs(value))])


class _Stock:
    def __init__(self, scope: Adaptive, phases: Expr) -> None:
        (time, level, anchor), (known, ends, rates) = phases.value, phases_of(phases)
        times = [np.broadcast_to(scope.evaluate(end), scope.size) for end in ends]

        parts = [
            [
                (scope.function(rate, time, level), *pair)
                for pair in pairwise(scope.cuts(rate, time, a, b))
            ]
            for rate, a, b in zip(rates, times, times[1:], strict=False)
        ]
        smooth = [part for phase in parts for part in phase]
        self.ends = [smooth[0][1], *(end for *_, end in smooth)]
        anchor = sum(map(len, parts[:anchor]))
        levels = {anchor: np.broadcast_to(scope.evaluate(known), scope.size)}
        found: dict[int, Trajectory] = {}
        for place in (*range(anchor, len(smooth)), *reversed(range(anchor))):
            start, end = (place, place + 1) if place >= anchor else (place + 1, place)
            found[place] = Trajectory(
                smooth[place][0], self.ends[start], self.ends[end], levels[start]
            )
            levels[end] = found[place].last
        self.phases = [found[place] for place in range(len(smooth))]
        self.highest = np.fmax.reduce([phase.highest for phase in self.phases])

    def at(self, time: Any) -> Any:
        time = np.broadcast_arrays(time, self.highest)[0]
        place = sum((time > end for end in self.ends[1:-1]), np.zeros(time.shape, dtype=int))
        found = np.full(time.shape, np.nan)
        for number, phase in enumerate(self.phases):
            if (chosen := place == number).any():
                found = np.where(chosen, phase.at(np.where(chosen, time, phase.start)), found)
        return found
