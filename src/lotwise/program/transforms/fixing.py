"""Fixing variables: numbers take their place, and constant folding simplifies what is left.

A choice such as z·(a + c·Q)/Q is not convex, but with z known it is a/Q + c, which is.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from lotwise.clock import tick
from lotwise.program.builder import Builder
from lotwise.program.node import Node, Operand, advanced, call, variable
from lotwise.program.program import VARIABLE_FIELDS, Program
from lotwise.program.term import Term
from lotwise.program.transforms.rewrite import Rewrite, retired
from lotwise.tolerances import ROUNDING

Monomial: TypeAlias = frozenset[tuple[Node, float]]
Polynomial: TypeAlias = dict[Monomial, Any]
"""Coefficients are columns. A base that is not a positive variable stands only to the power 1."""
ONE: Monomial = frozenset()


@dataclass(frozen=True, eq=False)
class Fixed(Rewrite):
    constant_rows: np.ndarray
    constant_cols: np.ndarray
    """For each constant, a variable of the element that it came from, which gives its block."""
    constants: np.ndarray
    """What the elements' constant parts have added to the offsets."""


@np.errstate(all="ignore")
def fixing(
    program: Program,
    fixed: np.ndarray,
    x: np.ndarray,
    *,
    throughout: bool = False,
    terms: Iterable[Term] | None = None,
    itemized_rows: int = 0,
) -> Fixed:
    """The program in the other variables, with those of the mask `fixed` at `x`.

    With `throughout`, terms that hold no fixed variable are simplified too. `terms` stand in for
    the program's own, so that they need not all be in memory at once. The result lists the
    constants of the first `itemized_rows` rows one by one.
    """
    free = np.flatnonzero(~fixed)
    number = np.cumsum(~fixed) - 1
    # A variable is free (0), fixed (1), fixed at 0 (2) or at 1 (3). Zeros make terms vanish.
    state = fixed * (np.uint8(1) + (x == 0) + np.uint8(2) * (x == 1))
    above_zero = program.positive | (program.lower > 0)
    builder, unchanged = Builder(), []
    none = np.empty(0, dtype=np.intp)
    constants, added, gross = [(none, none, np.empty(0))], *np.zeros((2, program.rows))
    for term in program.terms if terms is None else terms:
        for part in _by_pattern(term, state):
            tick()
            if not (throughout or fixed[part.cols[0]].any()):
                unchanged.append(replace(part, cols=number[part.cols]))
                continue
            leaves = [x[cols] if fixed[cols[0]] else variable(number[cols]) for cols in part.cols.T]
            positive = {
                leaf
                for leaf, cols in zip(leaves, part.cols.T, strict=True)
                if isinstance(leaf, Node) and above_zero[cols].all()
            }
            polynomial = _Simplifier(leaves, part.numbers.T, positive).of(part.form)
            if ONE in polynomial and (values := part.coef * polynomial.pop(ONE)).any():
                np.add.at(added, part.rows, values)
                np.add.at(gross, part.rows, np.abs(values))
                listed = part.rows < itemized_rows
                constants.append((part.rows[listed], part.cols[listed, 0], values[listed]))
            for monomial, coef in polynomial.items():
                builder.add(part.rows, _node(monomial), part.coef * coef)
    rows, cols, values = map(np.concatenate, zip(*constants, strict=True))
    offset, gross = program.offset + added, np.abs(program.offset) + gross
    changed = Program(
        builder.terms(unchanged),
        np.where(np.abs(offset) < ROUNDING * gross, 0.0, offset),
        program.equal,
        **{name: getattr(program, name)[free] for name in VARIABLE_FIELDS},
    )
    return Fixed(changed, program, free, np.arange(program.rows), 1.0, rows, cols, values)


def holding(program: Program, held: np.ndarray, x: np.ndarray) -> Program:
    """As `fixing`, but the held variables keep their places, and no longer move in steps."""
    fixed = fixing(program, held, x)
    terms = tuple(replace(term, cols=fixed.cols[term.cols]) for term in fixed.program.terms)
    lower, upper = np.where(held, x, program.lower), np.where(held, x, program.upper)
    changes = {"offset": fixed.program.offset, "step": program.step * ~held}
    return replace(program, terms=terms, lower=lower, upper=upper, **changes)


def without_constant_sums(program: Program) -> Program:
    """Fix the sums that hold no variable, since under a root a sum of 0 has no derivative."""
    entries = np.zeros(program.rows, dtype=np.intp)
    for term in program.definitions:
        entries += np.bincount(term.rows, minlength=program.rows)
    if not (constant := (program.defined_by > 0) & (entries[program.defined_by] == 0)).any():
        return program
    held = holding(program, constant, np.where(constant, program.offset[program.defined_by], 0))
    return retired(
        replace(held, start=np.where(constant, held.lower, held.start)), np.flatnonzero(constant)
    )


def _by_pattern(term: Term, state: np.ndarray) -> Iterator[Term]:
    """Split a term so that the variables in each slot all have one state."""
    pattern = np.zeros(len(term.rows), dtype=np.intp)
    for slot, cols in enumerate(term.cols.T):
        pattern = 4 * pattern + state.take(cols)
        if slot % 4 == 3:
            pattern = np.unique(pattern, return_inverse=True)[1]
    return (term.only(pattern == one) for one in np.flatnonzero(np.bincount(pattern)))


class _Simplifier:
    def __init__(self, leaves: list[Operand], numbers: np.ndarray, positive: set[Node]) -> None:
        self.leaves, self.numbers, self.positive = leaves, numbers, positive
        self._done: dict[int, Polynomial] = {}

    def of(self, form: tuple) -> Polynomial:
        if id(form) not in self._done:
            self._done[id(form)] = self._simplified(form)
        return dict(self._done[id(form)])

    def _simplified(self, form: tuple) -> Polynomial:
        op = form[0]
        if op in ("x", "p", "k"):
            leaves: Any = self.leaves if op == "x" else self.numbers
            return _atom(np.float64(form[1]) if op == "k" else leaves[form[1]])
        args = [self.of(arg) for arg in form[1:]]
        if op == "add":
            return _added([pair for arg in args for pair in arg.items()])
        if op == "mul":
            return self._product(*args)
        if op == "pow":
            return self._power(args[0], args[1][ONE])
        if not isinstance(op, str):
            return _atom(advanced(op, [_operand(arg) for arg in args]))
        inner = _operand(args[0])
        if op == "convex":
            return _atom(Node("convex", (inner,)) if isinstance(inner, Node) else inner)
        return _atom(call(op, inner))

    def _is_monomial(self, polynomial: Polynomial) -> bool:
        """Whether it is a monomial: one number times powers of positive variables."""
        return len(polynomial) == 1 and all(
            base in self.positive for base, _ in next(iter(polynomial))
        )

    def _product(self, a: Polynomial, b: Polynomial) -> Polynomial:
        if not (self._is_monomial(a) or self._is_monomial(b) or len(a) == len(b) == 1):
            return _atom(_operand(a) * _operand(b))  # multiplied out, a square hides its sign
        return _added([(_times(m, n), c * d) for m, c in a.items() for n, d in b.items()])

    def _power(self, base: Polynomial, exponent: Any) -> Polynomial:
        if self._is_monomial(base) and not np.ndim(exponent):
            ((monomial, coef),) = base.items()
            if np.all(coef > 0):
                powers = frozenset((leaf, power * exponent) for leaf, power in monomial)
                return {powers if exponent else ONE: coef**exponent}
        return _atom(_operand(base) ** exponent)


def _atom(value: Operand) -> Polynomial:
    return {frozenset({(value, 1.0)}): 1.0} if isinstance(value, Node) else {ONE: value}


def _added(pairs: list[tuple[Monomial, Any]]) -> Polynomial:
    total: Polynomial = {}
    for monomial, coef in pairs:
        total[monomial] = total.get(monomial, 0.0) + coef
    return {m: c for m, c in total.items() if np.any(c)} or {ONE: np.float64(0)}


def _times(a: Monomial, b: Monomial) -> Monomial:
    powers = dict(a)
    for base, power in b:
        powers[base] = powers.get(base, 0.0) + power
    return frozenset((base, power) for base, power in powers.items() if power)


def _node(monomial: Monomial) -> Operand:
    # The factors are sorted, so that the same monomial always has the same form.
    pairs = sorted(monomial, key=lambda pair: (pair[1], str(pair[0].op)))
    factors = [base if power == 1 else base**power for base, power in pairs]
    product = factors[0]
    for factor in factors[1:]:
        product = product * factor
    return product


def _operand(polynomial: Polynomial) -> Operand:
    parts = [_node(m) * c if m else c for m, c in polynomial.items()]
    return Node("add", tuple(parts)) if len(parts) > 1 else parts[0]
