"""Formulas as sums of monomials, so that like terms cancel: (t1 + t2) − t1 is t2.

An atom is whatever is not opened: a name, a function of tidy arguments, or a sum that stays in
brackets. Four kinds of node exist only while calculus is done:

    convolution  (s, r₀, …, rₙ): e^(r₀s) ∗ … ∗ e^(rₙs), the n-fold integral of exponentials
    rule         a Gauss rule's sum, which is never opened
    path         a stock with no closed form, at a time
    advance      one Runge-Kutta step of such a stock; this one stays in the result
"""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from operator import mul
from typing import Any, TypeAlias

import numpy as np

from lotwise import functions
from lotwise.clock import tick
from lotwise.dag import Memo, fold
from lotwise.errors import InputError
from lotwise.rules.formulations import joined
from lotwise.rules.ranges import Range
from lotwise.rules.steps import step_value
from lotwise.rules.tree import FUNCTIONS, STEPS, TESTS, Expr, number, op
from lotwise.tolerances import CANCELLED

Monomial: TypeAlias = tuple[tuple[int, float], ...]
"""Each atom's number and its power, in order."""
Sum: TypeAlias = dict[Monomial, float]

ZERO, ONE = number(0), number(1)
DECISIONS = Expr("bound", value="decisions")
"""Among the variables of a formula, this stands for any decision."""
ALL, CURVED = Expr("bound", value="all"), Expr("bound", value="curved")
"""Which brackets to open, besides those that hold a given variable: all of them, or those that
are not affine in the decisions."""
MAX_TERMS = 200  # Brackets stay shut where opening them would give more.
MAX_WORK = 500_000  # nodes for one integral or series: a few seconds, since loading has no clock


class NoValueError(InputError):
    """A constant part of a formula is infinite, or no real number."""


class TooLargeError(InputError):
    """Writing a formula out would take too long."""


class Algebra:
    def __init__(self, decides: Callable[[Expr], bool], range_of: Callable[[Expr], Range]) -> None:
        """`decides` is asked of leaves only. `range_of` holds for every item and every plan."""
        self._decides, self.range_of = decides, range_of
        self.atoms: list[Expr] = []
        self._numbers: dict[Expr, int] = {}
        self._interned: dict[Expr, Expr] = {}
        self._sums: dict[Expr | None, Memo] = {}
        self._variables = Memo()
        self.work = 0

    def variables(self, expr: Expr) -> frozenset[Expr]:
        def held(node: Expr, inner: list[frozenset[Expr]]) -> frozenset[Expr]:
            if node.op == "bound":
                return frozenset([node])
            return frozenset([DECISIONS] * (not inner and self._decides(node))).union(*inner)

        return fold(expr, held, self._variables)

    def terms(self, expr: Expr, opening: Expr | None = None) -> Sum:
        memo = self._sums.setdefault(opening, Memo())
        return fold(expr, lambda node, inner: self._sum(node, inner, opening), memo)

    def tidy(self, expr: Expr, opening: Expr | None = None) -> Expr:
        return self.written(self.terms(expr, opening))

    def at(self, expr: Expr, variable: Expr, value: Expr) -> Expr:
        return self.tidy(expr.replaced({variable: value}))

    def is_zero(self, expr: Expr) -> bool:
        return not self.terms(expr, ALL)

    def split(self, monomial: Monomial, variable: Expr) -> tuple[Expr, list[tuple[Expr, float]]]:
        """The product of the factors without the variable, and the others with their powers."""
        holds = {atom: variable in self.variables(self.atoms[atom]) for atom, _ in monomial}
        rest = tuple(factor for factor in monomial if not holds[factor[0]])
        return self.written({rest: 1.0}), [(self.atoms[a], p) for a, p in monomial if holds[a]]

    def linear(self, expr: Expr, variable: Expr) -> tuple[Expr, Expr] | None:
        """The slope and the intercept, if the formula is a straight line in the variable."""
        parts: list[list[Expr]] = [[ZERO], [ZERO]]
        for monomial, coefficient in self.terms(expr, variable).items():
            rest, moving = self.split(monomial, variable)
            if moving not in ([], [(variable, 1.0)]):
                return None
            parts[not moving].append(coefficient * rest)
        return self.tidy(joined(parts[0])), self.tidy(joined(parts[1]))

    def sign(self, expr: Expr) -> int:
        """1 if it is never below 0, −1 if never above, and else 0."""
        return self.range_of(self.tidy(expr)).sign or self.range_of(self.tidy(expr, ALL)).sign

    def never_zero(self, expr: Expr) -> bool:
        found = self.range_of(self.tidy(expr))
        return bool(np.all(found.positive | (found.high < 0)))

    def written(self, terms: Sum) -> Expr:
        """As Σ data × decisions, so that a solver sees each coefficient's sign."""
        groups: dict[Monomial, list[Expr]] = {}
        for monomial, coefficient in sorted(terms.items()):
            moving = tuple(f for f in monomial if self.variables(self.atoms[f[0]]))
            data = (factor for factor in monomial if factor not in moving)
            groups.setdefault(moving, []).append(self._product(number(coefficient), data))
        parts = []
        for moving, data_terms in groups.items():
            data_sum, product = joined(data_terms), self._product(ONE, moving)
            parts.append(product if data_sum == ONE else data_sum * product if moving else data_sum)
        found = joined(parts) if parts else ZERO
        found = self._interned.setdefault(found, found)
        self._sums.setdefault(None, Memo()).setdefault(id(found), (found, terms))
        return found

    def _product(self, first: Expr, factors: Iterable[tuple[int, float]]) -> Expr:
        above, below = [first] * (first != ONE), list[Expr]()
        for atom, power in factors:
            part = self.atoms[atom] if abs(power) == 1 else self.atoms[atom] ** abs(power)
            (above if power > 0 else below).append(part)
        return reduce(Expr.__truediv__, below, reduce(mul, above) if above else ONE)

    def _atom(self, expr: Expr, power: float = 1.0) -> Sum:
        if expr not in self._numbers:
            self._numbers[expr] = len(self.atoms)
            self.atoms.append(expr)
        return {((self._numbers[expr], power),): 1.0}

    def _sum(self, node: Expr, inner: list[Sum], opening: Expr | None) -> Sum:
        tick()
        self.work += 1
        if self.work > MAX_WORK:
            self.work = 0
            raise TooLargeError("its integrals, derivatives or series are too long to write out.")
        match node.op:
            case "number":
                return _constant(node.value)
            case "+" | "-":
                return _added([inner[0], inner[1] if node.op == "+" else _scaled(inner[1], -1)])
            case "neg":
                return _scaled(inner[0], -1)
            case "*":
                return self._times(inner[0], inner[1], opening)
            case "/":
                return self._times(inner[0], self._power(inner[1], -1, opening), opening)
            case "sqrt":
                return self._power(inner[0], 0.5, opening)
            case "**" if (power := _value(inner[1])) is not None:
                return self._power(inner[0], power, opening)
            case "**":
                return self._raised(inner[0], self.written(inner[1]), opening)
            case "exp":
                return self._exp(self.written(inner[0]))
            case "convolution":
                return self._convolution(self.written(inner[0]), inner[1:], opening)
            case "rule":
                return self._rule(inner[0], opening)
            case "if" if (holds := _value(inner[0])) is not None or inner[1] == inner[2]:
                return inner[1 if holds else 2]
            case "path" | "advance" if inner[0] == inner[1]:
                return inner[2]
        values = [_value(part) for part in inner]
        if inner and None not in values and node.op in (*FUNCTIONS, *STEPS, *TESTS):
            with np.errstate(all="ignore"):
                if node.op in FUNCTIONS:
                    return _constant(functions.FUNCTIONS[node.op].values(values[0]))
                return _constant(step_value(node.op, values, 0.0))
        return self._atom(node.with_args(map(self.written, inner)))

    def _opens(self, terms: Sum, opening: Expr | None) -> bool:
        if opening is None or opening is ALL:
            return opening is ALL
        if opening is not CURVED:
            return any(opening in self.variables(self.atoms[a]) for m in terms for a, _ in m)
        moving = (
            [(self.atoms[a], p) for a, p in m if self.variables(self.atoms[a])] for m in terms
        )
        return any(some[1:] or some[0][0].args or some[0][1] != 1 for some in moving if some)

    def _times(self, a: Sum, b: Sum, opening: Expr | None) -> Sum:
        for one, other in ((a, b), (b, a)):
            if (factor := _value(one)) is not None:
                return _scaled(other, factor)
        few = len(a) * len(b) <= MAX_TERMS
        a, b = (
            one if len(one) == 1 or (few and self._opens(one, opening)) else self._shut(one)
            for one in (a, b)
        )
        return _added(
            _scaled(self._monomial([*m, *n], opening), c * d)
            for m, c in a.items()
            for n, d in b.items()
        )

    def _shut(self, terms: Sum) -> Sum:
        return self._atom(self.written(terms))

    def _monomial(self, factors: Iterable[tuple[int, float]], opening: Expr | None) -> Sum:
        """Their product, with like atoms joined, and at most one exponential."""
        powers: dict[int, float] = {}
        for atom, power in factors:
            total = powers.get(atom, 0.0) + power
            powers[atom] = float(round(total)) if abs(total - round(total)) < CANCELLED else total
        powers = {atom: power for atom, power in powers.items() if power}
        exps = [atom for atom in powers if self.atoms[atom].op == "exp"]
        if exps and (exps[1:] or powers[exps[0]] != 1):
            exponent = joined([powers.pop(atom) * self.atoms[atom].args[0] for atom in exps])
            powers |= dict(*self._exp(exponent))
        found = tuple(sorted(powers.items()))
        if len(found) == 1 and found[0][1] == 1 and self.atoms[found[0][0]].op in ("+", "*"):
            return self.terms(self.atoms[found[0][0]], opening)
        return {found: 1.0}

    def _exp(self, exponent: Expr) -> Sum:
        """Brackets are opened so that −δ·T + δ·t1 is seen to be −δ·t2, but not those of a power."""
        terms = self.terms(exponent)
        squares = any(p > 1 and self.atoms[a].op == "+" for m in terms for a, p in m)
        exponent = self.written(terms if squares else self.terms(exponent, ALL))
        return _constant(1) if exponent == ZERO else self._atom(op("exp", exponent))

    def _power(self, base: Sum, power: float, opening: Expr | None) -> Sum:
        if (value := _value(base)) is not None or not power:
            with np.errstate(all="ignore"):
                return _constant(np.float64(value or 0) ** power)
        small = power in (1, 2, 3, 4) and opening is not CURVED
        if len(base) > 1 and small and self._opens(base, opening):
            return reduce(lambda a, b: self._times(a, b, opening), [base] * int(power))
        if len(base) > 1 or (power % 1 and not self._has_roots(base)):
            base = self._shut(base)
        ((monomial, coefficient),) = base.items()
        raised = self._monomial([(atom, p * power) for atom, p in monomial], opening)
        with np.errstate(all="ignore"):
            return _scaled(raised, float(np.float64(coefficient) ** power))

    def _has_roots(self, base: Sum) -> bool:
        """Whether a root of this product is the product of its factors' roots. √(x²) is not x."""
        ((monomial, coefficient),) = base.items()
        unsigned = [p for a, p in monomial if not p % 1 and self.range_of(self.atoms[a]).sign <= 0]
        return coefficient > 0 and unsigned in ([], [1], [-1])

    def _raised(self, base: Sum, exponent: Expr, opening: Expr | None) -> Sum:
        """To a power that is not a plain number."""
        if not base and np.all(self.range_of(exponent).positive):
            return {}
        if self.variables(exponent) - {DECISIONS}:
            return self._exp(exponent * op("log", self.written(base)))
        # (c·x)^β is c^β·x^β, so that all the nodes of a rule share x^β.
        if len(base) != 1 or not self._has_roots(base):
            return self._atom(self.written(base) ** exponent)
        ((monomial, coefficient),) = base.items()
        found = self._atom(number(coefficient) ** exponent) if coefficient != 1 else _constant(1)
        for atom, power in monomial:
            part = self._atom(self.atoms[atom] ** self.tidy(power * exponent))
            found = self._times(found, part, opening)
        return found

    def _convolution(self, span: Expr, rates: Sequence[Sum], opening: Expr | None) -> Sum:
        tidied = [self.tidy(self.written(rate), ALL) for rate in rates]
        if len(set(tidied)) == 1:
            order = len(tidied) - 1
            return self.terms(
                span**order * op("exp", tidied[0] * span) / math.factorial(order), opening
            )
        tidied.sort(key=lambda rate: sorted(self.terms(rate, ALL).items()))
        return {} if span == ZERO else self._atom(op("convolution", span, *tidied))

    def _rule(self, terms: Sum, opening: Expr | None) -> Sum:
        """With the sign and the factors that all its terms share taken out."""
        if len(terms) < 2:
            return terms
        common = set.intersection(*map(set, terms))
        sign = -1 if max(terms.values()) < 0 else 1
        rest = {tuple(f for f in m if f not in common): sign * c for m, c in terms.items()}
        inside = self._atom(op("rule", self.written(rest)))
        return _scaled(self._monomial([*common, *next(iter(inside))], opening), sign)


def may_be_root(exponent: Expr) -> bool:
    """Whether a power with this exponent may need a base from 0 up."""
    return exponent.op != "number" or bool(exponent.value % 1)


def is_zero(expr: Expr) -> bool:
    """Whatever its names stand for."""
    return Algebra(lambda _: True, lambda _: Range()).is_zero(expr)


def _constant(value: Any) -> Sum:
    if not math.isfinite(value):
        raise NoValueError("the formula divides by 0, or takes a root or logarithm with no value.")
    return {(): float(value)} if value else {}


def _value(terms: Sum) -> float | None:
    return None if any(terms) else terms.get((), 0.0)


def _scaled(terms: Sum, factor: float) -> Sum:
    return {m: c * factor for m, c in terms.items()} if _constant(factor) else {}


def _added(sums: Iterable[Sum]) -> Sum:
    total: Sum = {}
    for terms in sums:
        for monomial, coefficient in terms.items():
            found = total.pop(monomial, 0.0) + coefficient
            if abs(found) > CANCELLED * abs(coefficient):
                total[monomial] = found
    return total
