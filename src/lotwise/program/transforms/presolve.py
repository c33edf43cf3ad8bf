"""Turning rows such as `quantity >= 40` into bounds, and their multipliers back."""

from dataclasses import dataclass

import numpy as np

from lotwise.functions import FUNCTIONS
from lotwise.program.convexity.curvature import RowFacts
from lotwise.program.evaluate import LINEAR
from lotwise.program.program import Program

TOUCHING = 1e-12  # bounds that cross by no more than rounding are one value


@dataclass(frozen=True, eq=False)
class Presolved:
    core: Program
    kept: np.ndarray
    """The whole program's row behind each row of the core."""
    bound_rows: np.ndarray
    bound_cols: np.ndarray
    bound_slopes: np.ndarray
    bound_values: np.ndarray
    rows: int
    equal: np.ndarray
    contradictory: bool
    """Bounds cross, or a row without variables is broken."""
    clashing: np.ndarray
    """The rows that make it so."""

    def multipliers(self, x: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
        """The multipliers of all rows, from those of the core's."""
        full = np.zeros(self.rows)
        full[self.kept] = multipliers
        if len(self.bound_rows):
            wanted = -self.core.at(x).gradient(multipliers)[self.bound_cols] / self.bound_slopes
            touching = np.isclose(x[self.bound_cols], self.bound_values, rtol=1e-9, atol=0)
            chosen = np.flatnonzero(touching & (self.equal | (wanted > 0)))
            chosen = chosen[np.unique(self.bound_cols[chosen], return_index=True)[1]]
            full[self.bound_rows[chosen]] = wanted[chosen]
        return full


def presolve(program: Program) -> Presolved:
    entries = np.zeros(program.rows, dtype=np.intp)
    col, slope = np.zeros(program.rows, dtype=np.intp), np.zeros(program.rows)
    for term in program.terms:
        entries += np.bincount(term.rows, minlength=program.rows)
        if term.form == LINEAR:
            col[term.rows], slope[term.rows] = term.cols[:, 0], term.coef
    removable = np.ones(program.rows, dtype=bool)
    removable[program.defined_by] = removable[0] = False
    empty, simple = removable & (entries == 0), removable & (entries == 1) & (slope != 0)
    simple &= program.defined_by[col] == 0  # as a bound, a limit on a sum would hide its curvature
    rows = np.flatnonzero(simple)
    col, slope, equal = col[rows], slope[rows], program.equal[rows]
    value = -program.offset[rows] / slope + 0.0
    lower, upper = program.lower.copy(), program.upper.copy()
    np.maximum.at(lower, col[equal | (slope < 0)], value[equal | (slope < 0)])
    np.minimum.at(upper, col[equal | (slope > 0)], value[equal | (slope > 0)])
    crossing = (lower - upper > TOUCHING * np.abs(lower)) | (program.positive & (upper <= 0))
    clashing = empty & ((program.offset > 0) | (program.equal & (program.offset != 0)))
    clashing[rows] = crossing[col] & ((value >= upper[col]) | (value <= lower[col]))
    contradictory = bool(crossing.any() or clashing.any())
    if program.defined_by.any():  # a sum under a root or in a divisor must stay on its side of 0
        facts = RowFacts(program, logs=False)
        lower = np.where(facts.in_polynomials_only(), lower, np.maximum(lower, facts.low))
    kept = ~(empty | simple)
    core = program if kept.all() else program.keep_rows(kept)
    core = core.with_bounds(lower, np.maximum(lower, upper))
    return Presolved(
        core,
        np.flatnonzero(kept),
        rows,
        col,
        slope,
        value,
        program.rows,
        equal,
        contradictory,
        clashing,
    )


@np.errstate(all="ignore")
def start_with_values(program: Program) -> np.ndarray | None:
    """Another start, if a rule such as log(quantity − 500) has no value at the program's own."""
    if not any(_has_domain(term.form) for term in program.terms):
        return None
    layout, x = program.evaluator, program.start
    for factor in (1, *(2.0 ** (sign * k / 2) for k in range(1, 60) for sign in (1, -1))):
        point = program.at(program.complete(x))
        lacking = np.zeros(program.size, dtype=bool)
        lacking[layout.jac_col[~np.isfinite(point.jac)]] = True
        lacking[layout.part_col[~np.isfinite(point.parts)]] = True
        if not lacking.any():
            return None if x is program.start else point.x
        x = np.where(lacking | program.defined_by[lacking].any(), program.start * factor, x)
    return None


def _has_domain(form: tuple) -> bool:
    """Whether a form has a function with a limited domain, or a root of a formula."""
    if form[0] in ("x", "p", "k"):
        return False
    root = form[0] == "pow" and form[1][0] != "x" and (form[2][0] == "p" or form[2][1] % 1 != 0)
    limited = form[0] in FUNCTIONS and np.isfinite(FUNCTIONS[form[0]].domain).any()
    return bool(root or limited or any(map(_has_domain, form[1:])))
