"""Rigorous enclosures of a program's terms, and of their gradients by forward differentiation.

For a box X, the enclosure F(X) holds f(x) for every x in X at which f has a value (Moore's
natural interval extension). Ends may be infinite.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lotwise.functions import FUNCTIONS, Function
from lotwise.intervals import Interval
from lotwise.program.evaluate import tally
from lotwise.program.program import Program, Term
from lotwise.tolerances import LARGEST, OUTWARD_FUNCTION, ROUNDING

INSET = 1e-8  # from an asymptote: enough to show in a term's range, beyond its rounding
_ONE = Interval.of(np.float64(1))


@dataclass
class Enclosure:
    value: Interval
    gradient: dict[int, Interval] = field(default_factory=dict)
    """For each variable's slot. It is unbounded where the box holds a pole or leaves the domain."""
    undefined: Any = False
    """Where the function has no value anywhere in the box."""
    singular: Any = False
    """Where the box touches a pole or the edge of a domain."""


@np.errstate(all="ignore")
def enclose(
    term: Term, box: Sequence[Interval], *, gradient: bool = False, inset: float | None = None
) -> Enclosure:
    """Each element of the term, coefficient included, for `box[slot]`.

    With an `inset`, a function that has asymptotes takes all values at least that far from them.
    """
    done: dict[int, Enclosure] = {}
    found = Enclosure(_ONE)

    def number(form: tuple) -> Any:
        return np.float64(form[1]) if form[0] == "k" else term.numbers[:, form[1]]

    def chained(value: Interval, slope: Any, inner: Enclosure, discontinuous: Any) -> Enclosure:
        if not inner.gradient:
            return Enclosure(value)
        factor = slope().unless(discontinuous)
        return Enclosure(value, {j: _times(factor, g) for j, g in inner.gradient.items()})

    def power(inner: Enclosure, exponent: Any) -> Enclosure:
        base, root, pole = inner.value, exponent % 1 != 0, exponent < 0
        discontinuous: Any = False
        if np.any(root | pole):
            touches = (base.low <= 0) & (base.high >= 0)
            discontinuous = (base.low < 0) & (root | (pole & (base.high > 0)))
            found.singular |= discontinuous | (touches & (root | pole))
            only_zero = (base.high == 0) & (root | (base.low == 0))
            found.undefined |= (root & (base.high < 0)) | (pole & only_zero)
        slope = lambda: Interval.of(exponent) * base.power(exponent - 1)  # noqa: E731
        return chained(base.power(exponent), slope, inner, discontinuous)

    def call(function: Function, inner: Enclosure) -> Enclosure:
        (first, last), low, high = function.domain, inner.value.low, inner.value.high
        discontinuous: Any = False
        if np.isfinite(function.domain).any():
            discontinuous = (low < first) | (high > last)
            found.singular |= (low <= max(first, -LARGEST)) | (high >= last) & (last < np.inf)
            found.undefined |= (high < first) | (low > last)
        value = inner.value.image(function)
        if function.poles:
            pole = ~(
                (high - low < function.period) & (function.values(low) <= function.values(high))
            )
            value, discontinuous = value.unless(pole), discontinuous | pole
            found.singular |= pole
        return chained(value, lambda: inner.value.image(function, slope=True), inner, discontinuous)

    def build(form: tuple) -> Enclosure:
        op = form[0]
        if op == "x":
            return Enclosure(box[form[1]], {form[1]: _ONE} if gradient else {})
        if op in ("p", "k"):
            return Enclosure(Interval.of(number(form)))
        if id(form) not in done:
            if op == "pow":
                done[id(form)] = power(build(form[1]), number(form[2]))
            elif inset is not None and (function := FUNCTIONS.get(op)) and function.open_range:
                ends = np.float64(function.low + inset), np.float64(function.high - inset)
                done[id(form)] = Enclosure(Interval(*ends))
            elif op in FUNCTIONS:
                done[id(form)] = call(FUNCTIONS[op], build(form[1]))
            elif not isinstance(op, str):  # Nothing is known of a Runge-Kutta step.
                unknown = Interval(-(far := np.full(len(term.coef), np.inf)), far)
                slots = {slot for arg in form[1:] for slot in build(arg).gradient}
                done[id(form)] = Enclosure(unknown, dict.fromkeys(slots, unknown))
            elif op == "mul":
                done[id(form)] = _product(build(form[1]), build(form[2]))
            else:
                done[id(form)] = _sum([build(arg) for arg in form[1:]])
        return done[id(form)]

    whole = _product(Enclosure(Interval.of(term.coef)), build(term.form))
    found.value, found.gradient = whole.value, whole.gradient
    return found


def _times(a: Interval, b: Interval) -> Interval:
    return a if b is _ONE else a * b


def _sum_by_slot(pairs: Iterable[tuple[int, Interval]]) -> dict[int, Interval]:
    total: dict[int, Interval] = {}
    for slot, part in pairs:
        total[slot] = total[slot] + part if slot in total else part
    return total


def _sum(parts: list[Enclosure]) -> Enclosure:
    value = sum((part.value for part in parts[1:]), parts[0].value)
    return Enclosure(value, _sum_by_slot(pair for part in parts for pair in part.gradient.items()))


def _product(a: Enclosure, b: Enclosure) -> Enclosure:
    pairs = [(j, _times(v.value, g)) for u, v in ((a, b), (b, a)) for j, g in u.gradient.items()]
    return Enclosure(a.value * b.value, _sum_by_slot(pairs))


def halfway(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The midpoint by count of floats, so that 64 bisections reach neighbours at any magnitude."""

    def rank(bits: np.ndarray) -> np.ndarray:
        return np.asarray(bits ^ ((bits >> 63) & np.iinfo(np.int64).max))

    i, j = rank(a.view(np.int64)), rank(b.view(np.int64))
    return rank((i >> 1) + (j >> 1) + (i & j & 1)).view(float)


def box_of(term: Term, lower: np.ndarray, upper: np.ndarray) -> list[Interval]:
    return [Interval(lower[cols], upper[cols]) for cols in term.cols.T]


@np.errstate(all="ignore")
def summed(places: np.ndarray, parts: Interval, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The lower and upper ends of the sums by place. Their rounding is left to the caller."""
    low, high = (np.broadcast_to(end, places.shape) for end in (parts.low, parts.high))
    return tally(places, low, size), tally(places, high, size)


def row_ends(
    program: Program, terms: Iterable[Term], lower: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    ends = np.zeros((2, program.rows))
    for term in terms:
        ends += summed(term.rows, enclose(term, box_of(term, lower, upper)).value, program.rows)
    return ends


@np.errstate(all="ignore")
def unreachable_rows(program: Program, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The limits that need a function at its asymptote, as a service level of 1 does.

    Far enough out such a limit is met to the last digit, so no tolerance could refuse it. Gives 1
    for a row that stays above 0, −1 for an equality that stays below, and else 0.
    """
    rows = np.zeros(program.rows, dtype=bool)
    for term in (term for term in program.terms if _has_asymptote(term)):
        rows[term.rows] = True
    rows[0] = rows[program.defined_by] = False
    if not rows.any():
        return np.zeros(program.rows)
    ends, strict = np.zeros((2, 2, program.rows))
    noise = ROUNDING * np.abs(program.offset)
    for term in (part for term in program.terms if len((part := term.only(rows[term.rows])).rows)):
        box = box_of(term, lower, upper)
        closed, inner = (enclose(term, box, inset=inset).value for inset in (0.0, INSET))
        ends += summed(term.rows, closed, program.rows)
        moved = Interval(inner.low > closed.low, inner.high < closed.high)
        strict += summed(term.rows, moved, program.rows)
        if _has_asymptote(term):
            size = np.fmax(*np.nan_to_num(np.abs([closed.low, closed.high]), posinf=0))
            # A function inside a longer formula has been rounded outwards on its way up.
            share = ROUNDING if len(term.form) == 2 else 10 * OUTWARD_FUNCTION
            noise = noise + tally(term.rows, share * size, program.rows)
    low, high = ends + program.offset
    above, below = (strict > 0) & [low >= -noise, program.equal & (high <= noise)]
    return np.select([above, below], [1.0, -1.0])


def _has_asymptote(term: Term) -> bool:
    return any(FUNCTIONS[name].open_range for name in term.operations & FUNCTIONS.keys())


def objective_ends(program: Program, x: np.ndarray) -> tuple[float, float]:
    """Rigorous bounds on the sum of the objective's terms at `x`.

    At very large x, a difference of large terms can be nothing but rounding error.
    """
    parts = (term.only(term.rows == 0) for term in program.terms)
    low, high = row_ends(program, (part for part in parts if len(part.rows)), x, x)[:, 0]
    return float(low), float(high)


def variable_ranges(program: Program) -> tuple[np.ndarray, np.ndarray]:
    """The bounds, with each variable that stands for a sum held to what that sum can be."""
    lower, upper = program.lower.copy(), program.upper.copy()
    sums = np.flatnonzero(program.defined_by)
    for _ in range(program.nesting):
        ends = row_ends(program, program.definitions, lower, upper) + program.offset
        low, high = ends[:, program.defined_by[sums]]
        lower[sums] = np.fmax(lower[sums], np.where(low >= 0, 0, -np.inf))
        upper[sums] = np.fmin(upper[sums], np.where(high <= 0, 0, np.inf))
    return lower, upper
