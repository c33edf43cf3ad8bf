"""Presolve of singleton rows: a row that is monotone in its only variable becomes a bound.

That covers `quantity >= 40` and `exp(-cycle_time^2) >= 0.8` alike, and spares the solver the flat
ends of the second. Where the variable stands for a sum, as in `100 / sum(...) >= 12`, the row
becomes a plain limit on that sum, so that the items separate again.
"""

from dataclasses import dataclass, replace

import numpy as np

from lotwise.clock import tick
from lotwise.program.convexity.curvature import RowFacts
from lotwise.program.convexity.intervals import (
    box_of,
    enclose,
    halfway,
    summed,
    unreachable_rows,
    variable_ranges,
)
from lotwise.program.evaluate import Point, tally
from lotwise.program.program import Program
from lotwise.program.term import LINEAR, Term
from lotwise.program.transforms.rewrite import Rewrite, retired
from lotwise.program.values import term_values
from lotwise.tolerances import ALMOST_ZERO, EPSILON, FEASIBLE, ROUNDING

MAX_BOUND_ROW_ELEMENTS = 40  # a longer row is a sum over items, and so is not a bound
MAX_BOUND_FACTOR = 1e30  # a bound is sought within this factor of a variable's start


@dataclass(frozen=True)
class Bounds:
    """Row `rows[k]` says that sign[k] × (x[cols[k]] − values[k]) ≤ 0, or = 0."""

    rows: np.ndarray
    cols: np.ndarray
    sign: np.ndarray
    values: np.ndarray

    def only(self, chosen: np.ndarray) -> "Bounds":
        return Bounds(*(array[chosen] for array in vars(self).values()))


@dataclass(frozen=True, eq=False)
class Presolved(Rewrite):
    """It has the source's variables, and fewer rows."""

    bounds: Bounds
    on_sums: Bounds
    clashing: np.ndarray
    """The rows that make bounds cross, or that have no variable and are broken."""
    crossed: np.ndarray
    """The variables that their bounds and steps leave no value."""

    @property
    def contradictory(self) -> bool:
        return bool(self.crossed.any() or self.clashing.any())

    @property
    def core(self) -> Program:
        return self.program

    def point(self, x: np.ndarray, rest: np.ndarray | None = None) -> np.ndarray:
        return self.source.complete(x) if len(self.on_sums.rows) else x

    def exactly(self, x: np.ndarray) -> np.ndarray:
        """`x`, with 0 for each variable that is kept just above 0 only for the sake of a root."""
        return np.where(at, 0.0, x) if (at := self.core.at_root(x)).any() else x

    @np.errstate(all="ignore")
    def multipliers_at(self, point: Point, multipliers: np.ndarray) -> np.ndarray:
        """The source's multipliers at a point of it, those of the bounds included."""
        full, source = self.multipliers(multipliers), self.source
        bounds, sums = self.bounds, self.on_sums
        if not len(bounds.rows) + len(sums.rows):
            return full
        slope = tally(point.layout.jac_row, point.jac, source.rows)
        on_sum = full[source.defined_by[sums.cols]] = full[sums.rows] * sums.sign
        full[sums.rows] = np.nan_to_num(on_sum / slope[sums.rows], posinf=0, neginf=0)
        wanted = -point.gradient(full)[bounds.cols] / slope[bounds.rows]
        touching = np.isclose(point.x[bounds.cols], bounds.values, rtol=FEASIBLE, atol=0)
        usable = np.isfinite(wanted) & (source.equal[bounds.rows] | (wanted > 0))
        chosen = np.flatnonzero(touching & usable)
        # Of several rows that bound one variable, the tightest takes the price.
        chosen = chosen[np.argsort((bounds.sign * bounds.values)[chosen], kind="stable")]
        chosen = chosen[np.unique(bounds.cols[chosen], return_index=True)[1]]
        full[bounds.rows[chosen]] = wanted[chosen]
        return full


@np.errstate(all="ignore")
def presolve(program: Program, keep: np.ndarray | None = None) -> Presolved:
    """`keep` is a mask of rows to leave as they are."""
    entries = np.zeros(program.rows, dtype=np.intp)
    for term in program.terms:
        entries += np.bincount(term.rows, minlength=program.rows)
    removable = np.ones(program.rows, dtype=bool) if keep is None else ~keep
    removable[program.defined_by] = removable[0] = False
    found = _bounds_in(
        program, removable & (entries > 0) & (entries <= MAX_BOUND_ROW_ELEMENTS), entries
    )
    on_sum = program.defined_by[found.cols] > 0
    bounds = found.only(~on_sum)
    on_sums = found.only(on_sum & _used_once(program, on_sum.any())[found.cols])

    equal = program.equal[bounds.rows]
    lower, upper = program.lower.copy(), program.upper.copy()
    below, above = bounds.only(equal | (bounds.sign < 0)), bounds.only(equal | (bounds.sign > 0))
    np.maximum.at(lower, below.cols, below.values)
    np.minimum.at(upper, above.cols, above.values)
    # Beside 0, a bound may be only the last digit of constants that cancel, as in v·(1/v) − 1.
    noise = np.maximum(ROUNDING * np.abs(lower), 100 * EPSILON * program.typical * (lower == 0))
    crossing = (lower - upper > noise) | (program.positive & (upper <= 0))
    empty = removable & (entries == 0)
    clashing = empty & ~((program.offset == 0) | (~program.equal & (program.offset < 0)))
    at_fault = (bounds.values >= upper[bounds.cols]) | (bounds.values <= lower[bounds.cols])
    clashing[bounds.rows] = crossing[bounds.cols] & at_fault
    clashing |= removable & (unreachable_rows(program, lower, upper) != 0)
    if program.step.any():
        lower, upper = _at_steps(program, lower, upper)
        crossing |= program.integer & (lower > upper)

    rooted = _under_roots(program) & (lower == 0) & ~(program.positive | program.integer)
    lower[rooted] = ALMOST_ZERO**1.5 * program.typical[rooted]
    kept = ~empty
    kept[bounds.rows] = kept[program.defined_by[on_sums.cols]] = False
    kept[0] = True
    core = _with_plain_sums(program.with_bounds(lower, np.maximum(lower, upper)), on_sums)
    if core.defined_by.any():  # a sum under a root or in a divisor must stay on its side of 0
        facts = RowFacts(core, logs=False)
        lower = np.where(facts.in_polynomials_only(), core.lower, np.maximum(core.lower, facts.low))
        core = core.with_bounds(lower, core.upper)
    core = _with_unused_fixed(core if kept.all() else core.keep_rows(kept))
    cols, rows = np.arange(program.size), np.flatnonzero(kept)
    return Presolved(core, program, cols, rows, 1.0, bounds, on_sums, clashing, crossing)


def _with_unused_fixed(program: Program) -> Program:
    """A variable that no term holds stays at its start. A barrier would push it far away."""
    idle = program.lower < program.upper
    for term in program.terms:
        idle[term.cols] = False
    if not idle.any():
        return program
    x = np.where(
        program.integer, np.round(program.start / program.step) * program.step, program.start
    )
    x = np.clip(x, program.lower, program.upper)
    return program.with_bounds(np.where(idle, x, program.lower), np.where(idle, x, program.upper))


def _under_roots(program: Program) -> np.ndarray:
    """The variables under a power between 0 and 2 that is not whole: no Hessian exists at 0."""
    found = np.zeros(program.size, dtype=bool)
    for term in program.terms if not program.positive.all() else ():
        waiting, seen = [(term.form, False)], set()
        while waiting:
            form, rooted = waiting.pop()
            if form[0] == "x":
                found[term.cols[np.broadcast_to(rooted, len(term.rows)), form[1]]] = True
            elif form[0] not in ("p", "k") and (key := (id(form), np.any(rooted))) not in seen:
                seen.add(key)
                if form[0] == "pow":
                    power = form[2][1] if form[2][0] == "k" else term.numbers[:, form[2][1]]
                    rooted = rooted | ((power > 0) & (power < 2) & (power != 1))
                elif not isinstance(form[0], str):  # A stock's rate may hold a root.
                    rooted = True
                waiting += [(arg, rooted) for arg in form[1:]]
    return found & (program.defined_by == 0)


def _at_steps(program: Program, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, ...]:
    step, stepped = program.step, program.integer
    fewest = np.ceil(lower / step * (1 - ROUNDING * np.sign(lower)))
    fewest = np.where(program.positive, np.maximum(fewest, 1), fewest)
    most = np.floor(upper / step * (1 + ROUNDING * np.sign(upper)))
    return np.where(stepped, fewest * step + 0.0, lower), np.where(
        stepped, most * step + 0.0, upper
    )


def _bounds_in(program: Program, short: np.ndarray, entries: np.ndarray) -> Bounds:
    """The bounds that the `short` rows (a mask) amount to."""
    first, last = np.full(program.rows, program.size), np.full(program.rows, -1)
    slope = np.zeros(program.rows)
    terms = [part for term in program.terms if len((part := term.only(short[term.rows])).rows)]
    for term in terms:
        np.minimum.at(first, term.rows, term.cols.min(axis=1))
        np.maximum.at(last, term.rows, term.cols.max(axis=1))
        if term.form == LINEAR:
            slope[term.rows] = term.coef
    linear = (entries == 1) & (slope != 0)
    values = -program.offset / slope + 0.0
    curved = (first == last) & ~linear
    if curved.any():
        terms = [part for term in terms if len((part := term.only(curved[term.rows])).rows)]
        slope[curved], values[curved] = _roots(program, terms, curved, first[curved])
    rows = np.flatnonzero((linear | curved) & (slope != 0))
    return Bounds(rows, first[rows], np.sign(slope[rows]), values[rows])


def _roots(
    program: Program, terms: list[Term], rows: np.ndarray, cols: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For rows in one variable: 1 if one rises through 0, −1 if it falls, else 0; and its root."""
    place, count = np.cumsum(rows) - 1, len(cols)
    lower, upper = program.lower, program.upper
    if program.defined_by[cols].any():
        lower, upper = variable_ranges(program)
    slopes = np.zeros((2, count))
    for term in terms:
        for part in enclose(term, box_of(term, lower, upper), gradient=True).gradient.values():
            slopes += summed(place[term.rows], part, count)
    sign = (slopes[0] >= 0).astype(float) - (slopes[1] <= 0)
    if not sign.any():
        return sign, sign
    offset = program.offset[rows]

    def value(x: np.ndarray) -> np.ndarray:
        total = offset.copy()
        for term in terms:
            at = place[term.rows]
            total += tally(at, term_values(term, [x[at]] * term.cols.shape[1]), count)
        return total

    typical = program.typical[cols]
    low = np.where(lower[cols] == 0, typical / MAX_BOUND_FACTOR, -MAX_BOUND_FACTOR * typical)
    low, high = np.maximum(lower[cols], low), np.minimum(upper[cols], MAX_BOUND_FACTOR * typical)
    holds, breaks = np.where(sign > 0, low, high), np.where(sign > 0, high, low)
    sign *= (low < high) & (value(holds) < 0) & (value(breaks) > 0)
    for _ in range(64 if sign.any() else 0):
        tick()
        found = value(middle := halfway(holds, breaks))
        sign[np.isnan(found)] = 0
        holds, breaks = np.where(found <= 0, middle, holds), np.where(found <= 0, breaks, middle)
    return sign, holds + 0.0


def _used_once(program: Program, wanted: bool) -> np.ndarray:
    """The variables that are in just one row, besides any row that defines them."""
    first, last = np.full(program.size, program.rows), np.full(program.size, -1)
    for term in program.terms if wanted else ():
        rows = np.broadcast_to(term.rows[:, None], term.cols.shape)
        defined_by = program.defined_by[term.cols]
        uses = (defined_by > 0) & (defined_by != rows)
        np.minimum.at(first, term.cols[uses], rows[uses])
        np.maximum.at(last, term.cols[uses], rows[uses])
    return np.asarray(first == last)


def _with_plain_sums(program: Program, bounds: Bounds) -> Program:
    """Each of these rows holds its sum's terms, and the sum's own row is left empty."""
    if not len(bounds.rows):
        return program
    definitions = program.defined_by[bounds.cols]
    target, sign = np.arange(program.rows), np.ones(program.rows)
    target[definitions], sign[definitions] = bounds.rows, bounds.sign
    gone = np.zeros(program.size, dtype=bool)
    gone[bounds.cols] = True
    rest = (term.only(~gone[term.cols[:, 0]]) for term in program.terms)
    terms = (
        replace(t, rows=target[t.rows], coef=t.coef * sign[t.rows]) for t in rest if len(t.rows)
    )
    offset = program.offset.copy()
    offset[bounds.rows] = bounds.sign * (offset[definitions] - bounds.values)
    return retired(replace(program, terms=tuple(terms), offset=offset), bounds.cols)
