"""∫ f dt in closed form, where f is made of powers and exponentials of t; else by a fixed rule.

Polynomials times exponentials are convolutions e^(r₀s) ∗ … ∗ e^(rₙs). A product of two is a sum
of such, and an integral adds the rate 0. No rate is ever divided by, so a decay rate may be 0.
"""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from operator import mul

import numpy as np

from lotwise.errors import InputError
from lotwise.rules.calculus.algebra import ALL, CURVED, ONE, ZERO
from lotwise.rules.calculus.pieces import Order, by_branch, infinity, pieces
from lotwise.rules.calculus.quadrature import Quadrature
from lotwise.rules.formulations import joined
from lotwise.rules.tree import Expr, bound, number, op

MAX_RATES = 8  # in one convolution
Rates = tuple[Expr, ...]
Factors = list[tuple[Expr, float]]


def diverges(variable: str) -> InputError:
    return InputError(
        f"the integral over {variable} diverges. Look at its integrand near each end."
    )


@dataclass
class Integrals:
    rule: Quadrature

    def __post_init__(self) -> None:
        self.algebra = self.rule.algebra
        self._spelt: dict[Expr, Expr] = {}

    def of(self, order: Order, f: Expr, t: Expr, a: Expr, b: Expr) -> Expr:
        algebra = self.algebra
        if infinity(a) and infinity(b):
            return self.of(order, f, t, a, ZERO) + self.of(order, f, t, ZERO, b)
        a, b = (end if infinity(end) else algebra.tidy(end) for end in (a, b))

        def added_up(f: Expr) -> Expr:
            parts = pieces(order, f, t, a, b)
            return joined([ZERO, *(self._smooth(g, t, start, end) for g, start, end in parts)])

        return algebra.tidy(by_branch(algebra, algebra.tidy(f), {t}, added_up))

    def with_densities(self, f: Expr, t: Expr) -> Expr:
        """With normal_pdf for each exp(−k·(t − μ)²), whose peak a fixed rule could miss."""
        algebra, found = self.algebra, {}
        for node in (node for node in f.walk() if node.op == "exp"):
            if len(terms := algebra.terms(node.args[0])) == 1:
                ((monomial, factor),) = terms.items()
                constant, moving = algebra.split(monomial, t)
                k = algebra.tidy(-2 * factor * constant)
                square = [(atom.op, power) for atom, power in moving] == [("+", 2)]
                if (
                    square
                    and algebra.linear(moving[0][0], t)
                    and np.all(algebra.range_of(k).positive)
                ):
                    found[node] = math.sqrt(2 * math.pi) * op("normal_pdf", k**0.5 * moving[0][0])
        return f.replaced(found)

    def _smooth(self, f: Expr, t: Expr, a: Expr, b: Expr) -> Expr:
        """With t = origin ± s, for the origin that leaves the least to the rule."""
        algebra, s = self.algebra, bound(t.value)
        best: tuple[list[Expr], list[Expr], Expr, int] | None = None
        for origin, way in self._origins(f, t, a, b):
            ends = [
                number(way * end.value) if infinity(end) else algebra.tidy(way * (end - origin))
                for end in (a, b)
            ]
            closed, rest = [], []
            for monomial, factor in algebra.terms(f.replaced({t: origin + way * s}), s).items():
                constant, moving = algebra.split(monomial, s)
                if (found := self._closed(moving, s, ends)) is None:
                    rest.append(algebra.written({monomial: factor}))
                else:
                    closed.append(way * factor * constant * found)
            if best is None or (len(rest), len(closed)) < (len(best[1]), len(best[0])):
                best = closed, rest, origin, way
        assert best
        closed, rest, origin, way = best
        if rest and not closed:
            return self.rule.integral(f, t, a, b)
        if rest:
            closed.append(self._smooth(algebra.at(joined(rest), s, way * (t - origin)), t, a, b))
        return joined([ZERO, *closed])

    def _origins(self, f: Expr, t: Expr, a: Expr, b: Expr) -> Iterator[tuple[Expr, int]]:
        """The ends, and where the base of a power or the span of a convolution is 0."""
        algebra = self.algebra
        found = [(end, way) for end, way in ((a, 1), (b, -1)) if not infinity(end)]
        for node in f.walk():
            if node.op in ("convolution", "**", "/"):
                line = algebra.linear(node.args[node.op == "/"], t)
                if line and line[0].op == "number" and line[0].value:
                    found.append((algebra.tidy(-line[1] / line[0]), algebra.sign(line[0])))
        yield from dict.fromkeys(found)

    def _closed(self, factors: Factors, s: Expr, ends: list[Expr]) -> Expr | None:
        if (convolutions := self._convolutions(factors, s)) is None:
            return self._normal(factors, s, ends) or self._power(factors, s, ends)
        constant, every = convolutions
        parts = []
        for rates, count in every.items():
            first, last = (self._from_zero(rates, s, end) for end in ends)
            if first is None or last is None:
                return None
            parts.append(count * (last - first))
        return constant * joined(parts)

    def _convolutions(self, factors: Factors, s: Expr) -> tuple[Expr, Counter[Rates]] | None:
        """The product as a constant times a sum of convolutions, if it is one."""
        algebra, constant, found = self.algebra, ONE, Counter[Rates]([(ZERO,)])
        for atom, power in factors:
            rates: Rates
            if atom == s:
                rates = ZERO, ZERO
            elif atom.op == "exp" and (line := algebra.linear(atom.args[0], s)):
                rates, constant = (line[0],), op("exp", line[1])
            elif atom.op == "convolution" and atom.args[0] == s:
                rates = atom.args[1:]
            else:
                return None
            if power not in range(1, MAX_RATES) or any(s in algebra.variables(r) for r in rates):
                return None
            for _ in range(int(power)):
                if len(next(iter(found))) + len(rates) > MAX_RATES:
                    return None
                before, found = found, Counter()
                for others, count in before.items():
                    for product in _shuffles(others, rates):
                        found[tuple(algebra.tidy(rate, ALL) for rate in product)] += count
        return constant, found

    def _from_zero(self, rates: Rates, s: Expr, end: Expr) -> Expr | None:
        if not (way := infinity(end)):
            return op("convolution", end, ZERO, *rates)
        signs = [self.algebra.sign(way * rate) for rate in rates]
        if max(signs) > 0:
            raise diverges(s.value)
        return reduce(mul, (-1 / rate for rate in rates)) if max(signs) < 0 else None

    def _normal(self, factors: Factors, s: Expr, ends: list[Expr]) -> Expr | None:
        """∫ sᵏ·φ(a·s + b) ds by parts, which gives the normal loss functions."""
        algebra, others = self.algebra, dict(factors)
        power = others.pop(s, 0.0)
        if [(atom.op, p) for atom, p in others.items()] != [("normal_pdf", 1)] or power not in (
            0,
            1,
            2,
        ):
            return None
        line = algebra.linear(z := next(iter(others)).args[0], s)
        if not (line and algebra.never_zero(line[0]) and (rising := algebra.sign(line[0]))):
            return None
        # The tail that vanishes at the infinite end, or else at the far one.
        side = rising * (infinity(ends[0]) or infinity(ends[1]) or (1 if ends[0] == ZERO else -1))
        tails = (
            op("normal_cdf", -side * z),
            op("normal_loss", side * z),
            op("normal_loss2", side * z),
        )
        parts = [
            -math.perm(int(power), k) * s ** (power - k) * tails[k] / (side * line[0]) ** (k + 1)
            for k in range(int(power) + 1)
        ]
        first, last = (ZERO if infinity(end) else algebra.at(joined(parts), s, end) for end in ends)
        return last - first

    def _power(self, factors: Factors, s: Expr, ends: list[Expr]) -> Expr | None:
        """∫ sᵉ ds."""
        algebra, exponent = self.algebra, ONE
        for atom, power in factors:
            if atom != s and not (atom.op == "**" and atom.args[0] == s):
                return None
            exponent += power * (ONE if atom == s else atom.args[1])
        exponent = algebra.tidy(exponent)
        found, endless = algebra.range_of(exponent), any(map(infinity, ends))
        at_pole = ZERO in ends or {infinity(end) or algebra.sign(end) for end in ends} == {1, -1}
        if (at_pole and np.all(found.high <= 0)) or (endless and np.all(found.low >= 0)):
            raise diverges(s.value)
        if exponent == ZERO:
            return op("log", ends[1] / ends[0])
        if not ((np.all(found.positive) and not endless) or np.all(found.high < 0)):
            return None
        first, last = (ZERO if infinity(end) else end**exponent for end in ends)
        return (last - first) / exponent

    def spelt(self, expr: Expr) -> Expr:
        """With each convolution and path in functions that a solver has."""
        if not expr.has("convolution", "path"):
            return expr
        if expr not in self._spelt:
            algebra, parts = self.algebra, [ZERO]
            for monomial, factor in algebra.terms(expr, CURVED).items():
                factors = [(algebra.atoms[atom], power) for atom, power in monomial]
                exponent = next((atom.args[0] for atom, _ in factors if atom.op == "exp"), ZERO)
                spelt = (self._atom(atom, exponent) ** power for atom, power in factors)
                parts.append(reduce(mul, spelt, number(factor)))
            self._spelt[expr] = algebra.tidy(joined(parts))
        return self._spelt[expr]

    def _atom(self, atom: Expr, exponent: Expr) -> Expr:
        """`exponent` is that of the exponential which multiplies it."""
        algebra, atom = self.algebra, atom.with_args(map(self.spelt, atom.args))
        if atom.op != "convolution":
            return self.rule.level(atom) if atom.op == "path" else atom
        span, *rates = atom.args
        counts = Counter(rates)
        # Taking out the rate that cancels the exponential avoids ∞ × 0 on a long cycle.
        left = {r: len(algebra.terms(exponent + r * span, ALL)) for r in counts}
        base = min(counts, key=lambda rate: (left[rate], -counts[rate]))
        order = len(rates) - 1
        if counts[base] == order <= 2:
            other = next(rate for rate in rates if rate != base)
            growth = op(
                "exprel" if order == 1 else "exprel2", algebra.tidy(other - base, ALL) * span
            )
            return op("exp", base * span) * span**order * growth
        u, last = bound("u"), min(counts, key=counts.__getitem__)
        rates.remove(last)
        inside = op("convolution", u, *rates) * op("exp", exponent + last * (span - u))
        found = self.rule.integral(algebra.tidy(inside), u, ZERO, span)
        return self.spelt(found) * op("exp", -exponent)


def _shuffles(a: Rates, b: Rates) -> Iterator[Rates]:
    """The product of two convolutions has one for each lattice path through the sums aᵢ + bⱼ."""
    if not (a[1:] or b[1:]):
        yield (a[0] + b[0],)
    for rest in ((a[1:], b), (a, b[1:])):
        if all(rest):
            yield from ((a[0] + b[0], *tail) for tail in _shuffles(*rest))
