"""Elastic programming: a row may be violated by t times its size, and t is minimized or priced."""

from dataclasses import replace

import numpy as np

from lotwise.program.program import Program
from lotwise.program.structure import Structure
from lotwise.program.term import Term
from lotwise.program.transforms.rewrite import (
    Rewrite,
    as_inequalities,
    with_variables,
    without_objective,
)


def least_violation(program: Program, relaxed: np.ndarray, size: np.ndarray) -> Rewrite:
    """min t subject to g(x) ≤ t·size for the `relaxed` rows (a mask), and the others as they are.

    The last variable is 1 + t, so that it has a scale at t = 0. It may dip just under 1, so that
    a feasible point comes out strictly inside its limits.
    """
    rewrite = penalized(without_objective(program), relaxed, size, 1.0)
    changed = rewrite.program
    changed.offset[:] += (size * relaxed)[rewrite.rows]
    changed.lower[-1], changed.positive[-1] = 0.999, True
    return replace(rewrite, source=program)


def penalized(program: Program, relaxed: np.ndarray, size: np.ndarray, price: float) -> Rewrite:
    """min f(x) + price·t subject to g(x) ≤ t·size and t ≥ 0: the exact ℓ∞ penalty problem.

    It has an interior and bounded multipliers, however the limits depend on each other.
    """
    return _stretched(
        program, relaxed, size, price, np.zeros(program.rows, np.intp), np.array([-1])
    )


def least_total_violation(
    program: Program, relaxed: np.ndarray, size: np.ndarray, tie_break: float
) -> Rewrite:
    """min Σ t + tie_break·f(x), with a t for each such row, so that the items stay apart."""
    terms = (replace(t, coef=t.coef * np.where(t.rows, 1, tie_break)) for t in program.terms)
    scaled = replace(program, terms=tuple(terms), offset=np.append(0.0, program.offset[1:]))
    owner = Structure.by_item(program).row_block[relaxed]
    return replace(
        _stretched(scaled, relaxed, size, 1.0, np.cumsum(relaxed) - 1, owner), source=program
    )


def _stretched(
    program: Program,
    relaxed: np.ndarray,
    size: np.ndarray,
    price: float,
    which: np.ndarray,
    owner: np.ndarray,
) -> Rewrite:
    """A new variable for each `owner`. `which` says which of them relaxes each such row."""
    sides, count = as_inequalities(program, relaxed), len(owner)
    rows = np.flatnonzero(relaxed[sides.rows])
    origin = sides.rows[rows]
    costs = Term.linear(np.zeros(count, dtype=np.intp), price, program.size + np.arange(count))
    stretch = Term.linear(rows, -size[origin], program.size + which[origin])
    changed = with_variables(sides.program, count, owner=owner)
    changed = replace(changed, terms=(*changed.terms, costs, stretch))
    cols = np.append(sides.cols, np.full(count, -1))
    return Rewrite(changed, program, cols, sides.rows, sides.factors)
