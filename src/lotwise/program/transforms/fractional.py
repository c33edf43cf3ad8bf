"""Dinkelbach's transformation of a cost per period: for D > 0, f ≥ z exactly where D·(f − z) ≥ 0.

D is the cycle's length, a sum of nonnegative variables that divides the cost. It is cancelled, and
the rest is put in Horner's form in those variables: t1·(…) + t2·(…) + …. The natural enclosure of
that has a sign on a range with no end, where the enclosure of f itself is ∞/∞.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, reduce
from math import isclose
from operator import mul
from typing import Any

import numpy as np

from lotwise.clock import tick
from lotwise.functions import FUNCTIONS
from lotwise.program.node import Operand, call, variable
from lotwise.program.program import Program, Term
from lotwise.program.transforms.rewrite import extending
from lotwise.tolerances import ROUNDING

MAX_EXPANDED = 64  # monomials from one product

Monomial = tuple[tuple[int, float], ...]
"""Each factor's number and its exponent. The program's variables are the first factors."""
Polynomial = dict[Monomial, float]


@dataclass(frozen=True, eq=False)
class PerCycle:
    program: Program
    """Minimizes D·(f − z). Its point y is the source's `basis @ y`."""
    basis: np.ndarray
    length: np.ndarray
    """D is `length @ y`."""


def per_cycle(block: Program, level: float) -> PerCycle | None:
    """The rewrite of one block for z = `level`, with the objective's constant left out of f.

    None if no cycle's length divides its cost.
    """
    basis = _phases(block)
    kept = basis.sum(axis=1) == 1
    lower, upper = np.where(kept, block.lower, 0.0), np.where(kept, block.upper, np.inf)
    phased = block.with_bounds(lower, upper, positive=block.positive & kept, step=block.step * kept)
    if not (divisors := _Expansion(phased, basis).divisors):
        return None
    cycle = max(divisors, key=lambda d: (sum(np.isinf(upper[j]) for j, _ in d), divisors[d]))
    expansion, builder = _Expansion(phased, basis, cycle), extending(phased)
    cost, *limits = expansion.rows
    excess = expansion.times_cycle(_sum([cost, {(): -level - block.offset[0]}]))
    builder.add(np.array([0]), expansion.horner(excess))
    for row, limit in enumerate(limits, 1):
        builder.add(np.array([row]), expansion.node(limit))
    for j in np.flatnonzero(~kept):  # The bounds of a variable that is now a sum become rows.
        for sign, end in ((-1.0, block.lower[j]), (1.0, block.upper[j])):
            if 0 < end < np.inf:
                total = expansion.node(_linear(enumerate(basis[j])))
                builder.add(builder.add_rows(1, False), total - end, sign)
    length = np.array([dict(cycle).get(j, 0.0) for j in range(block.size)])
    return PerCycle(builder.finish(), basis, length)


def _phases(block: Program) -> np.ndarray:
    """Under a row t1 ≤ T, T becomes t1 + t2, since no box in t1 and T gives T − t1 a sign."""
    basis = np.eye(block.size)
    for row in _Expansion(block, basis).rows[1:] if block.rows > 1 else ():
        if len(weights := _weights(row, block.size)) == 2 and weights[0][1] == -weights[1][1]:
            (late, _), (early, _) = sorted(weights, key=lambda pair: pair[1])
            if block.lower[early] >= 0 and basis[late].sum() == 1 and not basis[early, late]:
                basis += np.outer(basis[:, late], basis[early])
    return basis


def _linear(weights: Iterable[tuple[int, float]]) -> Polynomial:
    return {((j, 1.0),): weight for j, weight in weights if weight}


def _weights(polynomial: Polynomial, size: int) -> Monomial:
    """Each variable with its coefficient. Empty unless the polynomial is linear in them."""
    linear = all(len(m) == 1 and m[0][0] < size and m[0][1] == 1 for m in polynomial)
    return tuple(sorted((m[0][0], c) for m, c in polynomial.items())) if linear else ()


def _added(pairs: Iterable[tuple[Any, float]]) -> dict[Any, float]:
    total: dict[Any, float] = {}
    for key, amount in pairs:
        total[key] = total.get(key, 0.0) + amount
    return {key: amount for key, amount in total.items() if amount}


def _sum(parts: Iterable[Polynomial]) -> Polynomial:
    return _added(pair for part in parts for pair in part.items())


def _times(a: Polynomial, b: Polynomial) -> Polynomial:
    return _added((tuple(sorted(_added(m + n).items())), a[m] * b[n]) for m in a for n in b)


class _Expansion:
    """A block's rows, multiplied out in the cycle's variables. All else is kept as a factor."""

    def __init__(self, block: Program, basis: np.ndarray, cycle: Monomial = ()) -> None:
        self.block, self.basis, self.cycle = block, basis, _linear(cycle)
        self.factors, self.numbers = [variable(j) for j in range(block.size)], dict[tuple, int]()
        self.raised = cache(
            lambda j, power: self.factors[j] ** power if power != 1 else self.factors[j]
        )
        self.divisors = Counter[Monomial]()
        """The sums of nonnegative variables that divide some formula, and how often."""
        self.variables = [j for j, _ in cycle]
        self.length = next(iter(self.whole(self.cycle)))[0][0] if cycle else -1
        """The number of the factor D."""
        parts: list[list[Polynomial]] = [[{(): offset}] for offset in block.offset]
        for term in block.terms:
            for element, row in enumerate(term.rows):
                parts[row].append(_times({(): term.coef[element]}, self.element(term, element)))
        self.rows = [_sum(row) for row in parts]

    def element(self, term: Term, element: int) -> Polynomial:
        @cache
        def read(form: tuple, expand: bool) -> Polynomial:
            """A function's argument is not multiplied out, which would only widen its enclosure."""
            tick()
            match form:
                case ("x", slot):
                    return _linear(enumerate(self.basis[term.cols[element, slot]]))
                case ("p", slot):
                    return {(): term.numbers[element, slot]}
                case ("k", number):
                    return {(): number}
                case ("mul", a, b):
                    return self.product(read(a, expand), read(b, expand), expand)
                case ("pow", base, ("k", 2.0 | 3.0 | 4.0 as count)) if expand:
                    return reduce(self.product, [read(base, expand)] * int(count))
                case ("pow", base, exponent):
                    return self.power(read(base, False), read(exponent, False)[()])
                case (name, argument) if name in FUNCTIONS:
                    return self.factor(read(argument, False), name)
            return _sum(read(part, expand) for part in form[1:])

        return read(term.form, True)

    def factor(self, inner: Polynomial, function: str | None = None) -> Polynomial:
        """The polynomial, or a function of it, as one factor. Equal ones get the same number."""
        if (key := (function, *sorted(inner.items()))) not in self.numbers:
            self.numbers[key], node = len(self.factors), self.node(inner)
            self.factors.append(call(function, node) if function else node)
        return {((self.numbers[key], 1.0),): 1.0}

    def whole(self, polynomial: Polynomial) -> Polynomial:
        """The polynomial as one monomial."""
        if len(polynomial) < 2:
            return polynomial
        scale = polynomial[last := max(polynomial)]
        unit = {m: coef / scale for m, coef in polynomial.items()}
        if len(unit) == 2 and () in unit and _weights({last: 1.0}, self.block.size):
            # As b·(a/b − p), a demand a − b·p is exactly 0 at the ceiling a/b. Rounded to below 0
            # there, its product with a stock that has no ceiling would have no floor.
            for end in (self.block.lower[last[0][0]], self.block.upper[last[0][0]]):
                unit[()] = -end if isclose(-end, unit[()], rel_tol=ROUNDING) else unit[()]
        return _times({(): scale}, self.factor(unit))

    def is_open(self, polynomial: Polynomial) -> bool:
        """Whether a product with it is multiplied out."""
        return any(j in self.variables or j == self.length for m in polynomial for j, _ in m)

    def product(self, a: Polynomial, b: Polynomial, expand: bool = True) -> Polynomial:
        if any(a) and any(b):  # Neither is a constant.
            expand &= len(a) * len(b) <= MAX_EXPANDED
            a, b = (p if expand and self.is_open(p) else self.whole(p) for p in (a, b))
        return _times(a, b)

    def power(self, base: Polynomial, exponent: float) -> Polynomial:
        weights = _weights(base, self.block.size)
        if exponent < 0 and weights and all(w > 0 <= self.block.lower[j] for j, w in weights):
            self.divisors[tuple((j, w / weights[-1][1]) for j, w in weights)] += 1
        [(monomial, coef)] = (self.whole(base) or self.factor(base)).items()
        # A root of a product is the product of the roots only if no factor is negative.
        signed = coef <= 0 or any(j not in (*self.variables, self.length) for j, _ in monomial)
        if exponent % 1 and signed:
            [(monomial, coef)] = self.factor({monomial: coef}).items()
        return {tuple((j, p * exponent) for j, p in monomial if exponent): coef**exponent}

    def times_cycle(self, polynomial: Polynomial) -> Polynomial:
        divided = {m: c for m, c in polynomial.items() if dict(m).get(self.length, 0) < 0}
        rest = {m: c for m, c in polynomial.items() if m not in divided}
        return _sum([_times(divided, self.whole(self.cycle)), _times(rest, self.cycle)])

    def node(self, polynomial: Polynomial) -> Operand:
        parts = []
        for monomial, coef in polynomial.items():
            factors = [self.raised(*pair) for pair in monomial]
            parts.append(reduce(mul, factors + [np.float64(coef)] * bool(coef != 1 or not factors)))
        return sum(parts[1:], parts[0]) if parts else np.float64(0)

    def horner(self, polynomial: Polynomial) -> Operand:
        for j in self.variables:
            if held := {m: c for m, c in polynomial.items() if dict(m).get(j, 0) >= 1}:
                rest = {m: c for m, c in polynomial.items() if m not in held}
                bracket = self.horner(_times(held, {((j, -1.0),): 1.0}))
                return self.factors[j] * bracket + self.horner(rest)
        return self.node(polynomial)
