"""A form's range, curvature and monotonicity, by the composition rules of disciplined convex
programming (DCP), with those for log-convex and log-concave functions.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from lotwise.functions import FUNCTIONS, Function
from lotwise.intervals import PlainInterval
from lotwise.tolerances import LARGEST

INF = math.inf
Range = tuple[float, float]
Factors = tuple[Range, dict[tuple, Range]]
"""A product as a coefficient, and a range of exponents for each distinct base."""


@dataclass(frozen=True)
class Facts:
    """Each flag is True only if proven, for every element of a term at once."""

    low: float = -INF
    high: float = INF
    convex: bool = False
    concave: bool = False
    log_convex: bool = False
    log_concave: bool = False
    rising: bool = False
    falling: bool = False
    ratio: bool = False
    """Whether it is linear-fractional: not convex, but its sublevel sets are half-spaces."""
    degree: float = INF

    @property
    def affine(self) -> bool:
        return self.convex and self.concave

    def with_implied(self) -> "Facts":
        """Log-convex implies convex, and concave and nonnegative implies log-concave."""
        log_concave = self.log_concave or (self.concave and self.low >= 0)
        return replace(self, convex=self.convex or self.log_convex, log_concave=log_concave)


def constant(low: float, high: float) -> Facts:
    return Facts(low, high, True, True, low >= 0, low >= 0, True, True, degree=0)


class Prover:
    """`leaf` gives the facts of each variable and number slot."""

    def __init__(self, leaf: Callable[[tuple], Facts], *, trust_declared: bool) -> None:
        self.leaf, self.trust_declared = leaf, trust_declared
        self._known: dict[int, Facts] = {}
        self._factored: dict[int, Factors] = {}
        self._series: dict[tuple[int, int], bool] = {}

    def __call__(self, form: tuple) -> Facts:
        if id(form) not in self._known:
            self._known[id(form)] = self._prove(form).with_implied()
        return self._known[id(form)]

    def _prove(self, form: tuple) -> Facts:
        op = form[0]
        if op in ("x", "p"):
            return self.leaf(form)
        if op == "k":
            return constant(form[1], form[1])
        if op == "add":
            return _add([self(arg) for arg in form[1:]])
        if op in ("mul", "pow"):
            return self._product(form)
        if not isinstance(op, str):  # a Runge-Kutta step
            return Facts()
        inner = self(form[1])
        if op == "convex":
            return replace(inner, convex=inner.convex or self.trust_declared)
        return _composed(FUNCTIONS[op], inner)

    def _factors(self, form: tuple) -> Factors:
        if id(form) not in self._factored:
            self._factored[id(form)] = self._factorize(form)
        coef, bases = self._factored[id(form)]
        return coef, dict(bases)

    def _factorize(self, form: tuple) -> Factors:
        if form[0] in ("p", "k"):
            facts = self(form)
            return (facts.low, facts.high), {}
        if form[0] == "mul":
            (a, bases), (b, others) = self._factors(form[1]), self._factors(form[2])
            for base, (low, high) in others.items():
                before = bases.get(base, (0.0, 0.0))
                bases[base] = (before[0] + low, before[1] + high)
            return times(a, b), bases
        if form[0] == "pow":
            exponent = self(form[2])
            powers = (exponent.low, exponent.high)
            coef, bases = self._factors(form[1])
            if coef[0] >= 0 and all(self(base).low >= 0 for base in bases):
                return _raised(coef, powers), {b: times(e, powers) for b, e in bases.items()}
            return (1.0, 1.0), {form[1]: powers}
        return (1.0, 1.0), {form: (1.0, 1.0)}

    def _product(self, form: tuple) -> Facts:
        coef, bases = self._factors(form)
        factors = [(self(base), powers) for base, powers in bases.items() if powers != (0, 0)]
        powered = [_power(facts, powers).with_implied() for facts, powers in factors]
        if len(powered) < 2:
            return scaled(powered[0] if powered else constant(1, 1), coef)
        span = (1.0, 1.0)
        for facts in powered:
            span = times(span, (facts.low, facts.high))
        product = Facts(*span, degree=sum(facts.degree for facts in powered))
        if all(facts.low >= 0 for facts in powered):
            flags = ("log_convex", "log_concave", "rising", "falling")
            product = replace(
                product,
                convex=_is_power_over_concave(factors) or self._is_series_over_concave(bases),
                concave=all(f.concave and f.low >= 0 and p[0] >= 0 for f, p in factors)
                and sum(p[1] for _, p in factors) <= 1,
                **{flag: all(getattr(f, flag) for f in powered) for flag in flags},
            )
        if sorted(p for _, p in factors) == [(-1, -1), (1, 1)]:
            ratio = all(f.affine and (p[0] > 0 or f.low >= 0) for f, p in factors)
            product = replace(product, ratio=ratio)
        return scaled(product.with_implied(), coef)

    def _is_series_over_concave(self, bases: dict[tuple, Range]) -> bool:
        """u^a·g(u)/v, where g is a positive sum of powers of u, is a sum of terms u^(a+n)/v.

        So the area under a decaying stock, t²·exprel2(θt), is convex over the cycle's length.
        """
        for top, powers in bases.items():
            if powers[0] >= 1 and (facts := self(top)).convex and facts.low >= 0:
                others = ((b, p) for b, p in bases.items() if b != top and p != (0, 0))
                rest = [
                    (self(b), p) for b, p in others if p != (1, 1) or not self._is_series(b, top)
                ]
                if _is_power_over_concave([(facts, powers), *rest]):
                    return True
        return False

    def _is_series(self, form: tuple, base: tuple) -> bool:
        """Whether it is a sum of powers of the base, with no negative power or coefficient."""
        if (key := (id(form), id(base))) not in self._series:
            if form[0] == "add":
                found = all(self._is_series(part, base) for part in form[1:])
            elif form[0] in FUNCTIONS:
                found = FUNCTIONS[form[0]].positive_series and self._is_series(form[1], base)
            else:
                coef, bases = self._factors(form)
                found = coef[0] >= 0 and all(
                    p[0] >= 0
                    if b == base
                    else p == (1, 1) and b != form and self._is_series(b, base)
                    for b, p in bases.items()
                )
            self._series[key] = found
        return self._series[key]


def _composed(function: Function, inner: Facts) -> Facts:
    """f(u): convex if f is convex, and rises where u is convex or falls where u is concave."""
    first, last = function.domain
    # Where u may leave the domain, the points at which it does not must form a convex set.
    if not ((inner.low >= first or inner.concave) and (inner.high <= last or inner.convex)):
        return Facts(function.low, function.high)
    up, down = function.direction > 0, function.direction < 0
    low, high = function.low, function.high
    if up or down:
        image = PlainInterval(inner.low, inner.high).image(function)
        low, high = min(float(image.low), LARGEST), float(image.high)
    keeps_convex = inner.affine or (up and inner.convex) or (down and inner.concave)
    keeps_concave = inner.affine or (up and inner.concave) or (down and inner.convex)
    return Facts(
        low,
        high,
        convex=(function.convex and keeps_convex) or (function.logarithm and inner.log_convex),
        concave=(function.concave and keeps_concave) or (function.logarithm and inner.log_concave),
        log_convex=function.log_convex and keeps_convex,
        log_concave=function.log_concave and keeps_concave,
        rising=(up and inner.rising) or (down and inner.falling),
        falling=(up and inner.falling) or (down and inner.rising),
        ratio=inner.ratio and (up or down) and function.domain == (-INF, INF),
    )


def _is_power_over_concave(factors: list[tuple[Facts, Range]]) -> bool:
    """u^a / (v^b · w^c ...) is convex if a − b − c ... ≥ 1, as u²/v is."""
    above = [(facts, p) for facts, p in factors if p[1] > 0]
    below = [facts for facts, p in factors if p[1] <= 0]
    if len(above) != 1 or not all(facts.concave and facts.low >= 0 for facts in below):
        return False
    top, powers = above[0]
    fits = (top.convex and top.low >= 0) or (top.affine and _is_even(powers))
    return fits and sum(p[0] for _, p in factors) >= 1


def _is_even(powers: Range) -> bool:
    return powers[0] == powers[1] > 0 and powers[0] % 2 == 0


def _power(base: Facts, powers: Range) -> Facts:
    if powers == (1, 1):
        return base
    low, high = powers
    whole = low == high and low % 1 == 0
    degree = base.degree * low if whole and low > 0 else INF
    # A root exists only where its base is ≥ 0, and a concave base keeps that region convex.
    if base.low < 0 and not (low == high and not whole and base.concave):
        even = _is_even(powers)
        return Facts(0.0 if even else -INF, convex=even and base.affine, degree=degree)
    up, down = low >= 0, high <= 0
    log_affine = base.log_convex and base.log_concave
    return Facts(
        *_raised((max(base.low, 0.0), max(base.high, 0.0)), powers),
        convex=(low >= 1 and base.convex) or (down and base.concave),
        concave=up and high <= 1 and base.concave,
        log_convex=log_affine or (up and base.log_convex) or (down and base.log_concave),
        log_concave=log_affine or (up and base.log_concave) or (down and base.log_convex),
        rising=(up and base.rising) or (down and base.falling),
        falling=(up and base.falling) or (down and base.rising),
        degree=degree,
    )


def _raised(span: Range, powers: Range) -> Range:
    found = [PlainInterval(*span).power(power) for power in set(powers)]
    return float(min(one.low for one in found)), float(max(one.high for one in found))


def times(a: Range, b: Range) -> Range:
    product = PlainInterval(*a) * PlainInterval(*b)
    return float(product.low), float(product.high)


def scaled(facts: Facts, coef: Range) -> Facts:
    up, down = coef[0] >= 0, coef[1] <= 0
    return Facts(
        *times((facts.low, facts.high), coef),
        convex=facts.affine or (up and facts.convex) or (down and facts.concave),
        concave=facts.affine or (up and facts.concave) or (down and facts.convex),
        log_convex=up and facts.log_convex,
        log_concave=up and facts.log_concave,
        rising=(up and facts.rising) or (down and facts.falling),
        falling=(up and facts.falling) or (down and facts.rising),
        ratio=facts.ratio,
        degree=facts.degree,
    )


def _add(parts: list[Facts]) -> Facts:
    if len(parts) == 1:
        return parts[0]
    flags = ("convex", "concave", "log_convex", "rising", "falling")
    low, high = sum(f.low for f in parts), sum(f.high for f in parts)
    return Facts(
        -INF if math.isnan(low) else low,
        INF if math.isnan(high) else high,
        degree=max(f.degree for f in parts),
        **{flag: all(getattr(f, flag) for f in parts) for flag in flags},
    )
