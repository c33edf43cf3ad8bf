"""Interval arithmetic over columns, rounded outwards, with derivatives in forward mode.

For a box X, the enclosure F(X) holds f(x) for every x in X at which f has a value (Moore's
natural interval extension). Ends may be infinite.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lotwise.functions import FUNCTIONS, Function
from lotwise.program.evaluate import tally
from lotwise.program.program import Program, Term
from lotwise.tolerances import OUTWARD, OUTWARD_FUNCTION

LARGEST = 1e300  # a lower end that overflows is still finite


class Interval:
    """`sign` is 1 if no element reaches below 0, −1 if none reaches above, and else 0."""

    __slots__ = ("high", "low", "sign")

    def __init__(self, low: Any, high: Any, sign: int | None = None) -> None:
        self.low, self.high = low, high
        if sign is None:
            sign = 1 if np.all(low >= 0) else -1 if np.all(high <= 0) else 0
        self.sign = sign

    @classmethod
    def of(cls, values: Any) -> "Interval":
        return cls(values, values)

    def __neg__(self) -> "Interval":
        return Interval(-self.high, -self.low, -self.sign)

    def __add__(self, other: "Interval") -> "Interval":
        sign = self.sign if self.sign == other.sign else 0
        return _outward(self.low + other.low, self.high + other.high, sign or None, OUTWARD)

    def __mul__(self, other: "Interval") -> "Interval":
        if self.sign < 0:
            return -(-self * other)
        if other.sign < 0:
            return -(self * -other)
        if self.sign and other.sign:
            low, high, sign = self.low * other.low, self.high * other.high, 1
        elif self.sign or other.sign:
            size, signed = (self, other) if self.sign else (other, self)
            low = signed.low * np.where(signed.low < 0, size.high, size.low)
            high, sign = signed.high * np.where(signed.high > 0, size.high, size.low), 0
        else:
            low = np.fmin(self.low * other.high, self.high * other.low)
            low = np.fmin(low, np.fmin(self.low * other.low, self.high * other.high))
            high = np.fmax(self.low * other.low, self.high * other.high)
            high = np.fmax(high, np.fmax(self.low * other.high, self.high * other.low))
            sign = 0
        if np.isnan(low).any() or np.isnan(high).any():  # 0 × ∞, where the 0 is exact
            low, high = np.where(np.isnan(low), 0.0, low), np.where(np.isnan(high), 0.0, high)
        return _outward(low, high, sign, OUTWARD)

    def unless(self, unknown: Any) -> "Interval":
        """With nothing known where the mask is set."""
        if not np.any(unknown):
            return self
        low, high = np.where(unknown, -np.inf, self.low), np.where(unknown, np.inf, self.high)
        return Interval(low, high, 0)


def _outward(low: Any, high: Any, sign: int | None, share: float) -> Interval:
    low = np.minimum(low, LARGEST)
    if sign == 1:
        return Interval(low * (1 - share), high * (1 + share), 1)
    high = np.maximum(high, -LARGEST)
    return Interval(low - share * np.abs(low), high + share * np.abs(high), sign)


_ONE = Interval(np.float64(1), np.float64(1), 1)


def _power(base: Interval, exponent: Any) -> Interval:
    """Of the part of the base at which the power has a value."""
    if np.ndim(exponent) == 0 and exponent in (0, 1):
        return base if exponent else _ONE
    low, high = base.low + 0.0, base.high  # no −0.0, whose odd powers have the wrong sign
    if base.sign > 0:
        a, b = low**exponent, (high + 0.0) ** exponent
        return _outward(np.minimum(a, b), np.maximum(a, b), 1, OUTWARD_FUNCTION)
    whole = exponent % 1 == 0
    low = np.where(whole, low, np.maximum(low, 0.0))
    high = np.where(whole, np.where((high == 0) & (low < 0), -0.0, high), np.maximum(high, 0.0))
    a, b = low**exponent, high**exponent
    across, even = (low < 0) & (high > 0), exponent % 2 == 0
    low = np.where(across & even & (exponent > 0), 0.0, np.minimum(a, b))
    low = np.where(across & ~even & (exponent < 0), -np.inf, low)
    high = np.where(across & (exponent < 0), np.inf, np.maximum(a, b))
    return _outward(low, high, None, OUTWARD_FUNCTION)


def _image(function: Function, curve: Any, low: Any, high: Any) -> Interval:
    """Of the function or its derivative, either of which is monotone between the turns."""
    a, b = curve(low), curve(high)
    least, most = np.minimum(a, b), np.maximum(a, b)
    for turn in function.turns:
        if function.period:
            shift = function.period * np.ceil((low - turn) / function.period - 1e-9)
            inside = turn + shift <= high + 1e-9 * (1 + np.abs(high))
        else:
            inside = (low < turn) & (turn < high)
        least = np.where(inside, np.fmin(least, curve(turn)), least)
        most = np.where(inside, np.fmax(most, curve(turn)), most)
    unknown = np.isnan(least)
    return _outward(least, most, None, OUTWARD_FUNCTION).unless(unknown)


@dataclass
class Enclosure:
    value: Interval
    gradient: dict[int, Interval] = field(default_factory=dict)
    """By slot. Where the box holds a break in the function, it is the whole line."""
    undefined: Any = False
    """Where the function has no value anywhere in the box."""
    singular: Any = False
    """Where the box touches a pole or the edge of a domain."""


@np.errstate(all="ignore")
def enclose(term: Term, box: Sequence[Interval], *, gradient: bool = False) -> Enclosure:
    """Each element of the term, coefficient included, for `box[slot]`."""
    done: dict[int, Enclosure] = {}
    found = Enclosure(_ONE)

    def number(form: tuple) -> Any:
        return np.float64(form[1]) if form[0] == "k" else term.numbers[:, form[1]]

    def chained(value: Interval, slope: Any, inner: Enclosure, broken: Any) -> Enclosure:
        if not inner.gradient:
            return Enclosure(value)
        factor = slope().unless(broken)
        return Enclosure(value, {j: _times(factor, g) for j, g in inner.gradient.items()})

    def power(inner: Enclosure, exponent: Any) -> Enclosure:
        base, root, pole = inner.value, exponent % 1 != 0, exponent < 0
        broken: Any = False
        if np.any(root | pole):
            touches = (base.low <= 0) & (base.high >= 0)
            broken = (base.low < 0) & (root | (pole & (base.high > 0)))
            found.singular |= broken | (touches & (root | pole))
            only_zero = (base.high == 0) & (root | (base.low == 0))
            found.undefined |= (root & (base.high < 0)) | (pole & only_zero)
        slope = lambda: Interval.of(exponent) * _power(base, exponent - 1)  # noqa: E731
        return chained(_power(base, exponent), slope, inner, broken)

    def call(function: Function, inner: Enclosure) -> Enclosure:
        (first, last), low, high = function.domain, inner.value.low, inner.value.high
        broken: Any = False
        if np.isfinite(function.domain).any():
            broken = (low < first) | (high > last)
            found.singular |= (low <= max(first, -LARGEST)) | (high >= last) & (last < np.inf)
            found.undefined |= (high < first) | (low > last)
            low, high = np.clip(low, first, last), np.clip(high, first, last)
        value = _image(function, function.values, low, high)
        if function.poles:
            pole = ~(
                (high - low < function.period) & (function.values(low) <= function.values(high))
            )
            value, broken = value.unless(pole), broken | pole
            found.singular |= pole
        value = Interval(np.maximum(value.low, function.low), np.minimum(value.high, function.high))
        return chained(value, lambda: _image(function, function.slope, low, high), inner, broken)

    def build(form: tuple) -> Enclosure:
        op = form[0]
        if op == "x":
            return Enclosure(box[form[1]], {form[1]: _ONE} if gradient else {})
        if op in ("p", "k"):
            return Enclosure(Interval.of(number(form)))
        if id(form) not in done:
            if op == "pow":
                done[id(form)] = power(build(form[1]), number(form[2]))
            elif op in FUNCTIONS:
                done[id(form)] = call(FUNCTIONS[op], build(form[1]))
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


def _gathered(pairs: Iterable[tuple[int, Interval]]) -> dict[int, Interval]:
    total: dict[int, Interval] = {}
    for slot, part in pairs:
        total[slot] = total[slot] + part if slot in total else part
    return total


def _sum(parts: list[Enclosure]) -> Enclosure:
    value = sum((part.value for part in parts[1:]), parts[0].value)
    return Enclosure(value, _gathered(pair for part in parts for pair in part.gradient.items()))


def _product(a: Enclosure, b: Enclosure) -> Enclosure:
    pairs = [(j, _times(v.value, g)) for u, v in ((a, b), (b, a)) for j, g in u.gradient.items()]
    return Enclosure(a.value * b.value, _gathered(pairs))


def halfway(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """In the order of the floats, so that 64 halvings end on neighbours at any magnitude."""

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


def _row_ends(
    program: Program, terms: Iterable[Term], lower: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    ends = np.zeros((2, program.rows))
    for term in terms:
        ends += summed(term.rows, enclose(term, box_of(term, lower, upper)).value, program.rows)
    return ends


def objective_ends(program: Program, x: np.ndarray, moved: np.ndarray) -> tuple[float, float]:
    """What the objective's terms in the `moved` variables (a mask) add up to at `x`, whatever
    rounding has done to them. Far out, a difference of large numbers can be all noise."""
    parts = (t.only((t.rows == 0) & moved[t.cols].any(axis=1)) for t in program.terms)
    low, high = _row_ends(program, (part for part in parts if len(part.rows)), x, x)[:, 0]
    return float(low), float(high)


def variable_ranges(program: Program) -> tuple[np.ndarray, np.ndarray]:
    """The bounds, with each variable that stands for a sum held to what that sum can be."""
    lower, upper = program.lower.copy(), program.upper.copy()
    sums = np.flatnonzero(program.defined_by)
    for _ in range(program.nesting):
        ends = _row_ends(program, program.definitions, lower, upper) + program.offset
        low, high = ends[:, program.defined_by[sums]]
        lower[sums] = np.fmax(lower[sums], np.where(low >= 0, 0, -np.inf))
        upper[sums] = np.fmin(upper[sums], np.where(high <= 0, 0, np.inf))
    return lower, upper
