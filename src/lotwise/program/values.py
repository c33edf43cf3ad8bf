"""A program's rows at many points at once, without derivatives."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from lotwise.functions import FUNCTIONS
from lotwise.program.evaluate import instantiate, tally
from lotwise.program.program import Program, Term


@np.errstate(all="ignore")
def term_values(term: Term, x: Any) -> np.ndarray:
    """`x[slot]` has a value for each element, after any leading axes."""
    value = instantiate(term.form, x, term.numbers.T, lambda f, u: FUNCTIONS[f].values(u))
    return np.asarray(term.coef * value)


def with_sums(program: Program, points: np.ndarray) -> np.ndarray:
    """[point, variable]: the points, with each variable that stands for a sum set to that sum."""
    sums = np.flatnonzero(program.defined_by)
    points = points.copy()
    points[:, sums] = 0.0
    for _ in range(program.nesting):
        totals = _added(program.definitions, points, program.rows)[0] + program.offset
        points[:, sums] = totals[:, program.defined_by[sums]]
    return points


def row_values(program: Program, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[point, row]: each row's value, and the sum of the absolute values of its terms."""
    values, sizes = _added(program.terms, with_sums(program, points), program.rows)
    return values + program.offset, sizes + np.abs(program.offset)


@np.errstate(all="ignore")
def _added(terms: Iterable[Term], points: np.ndarray, rows: int) -> np.ndarray:
    found = np.zeros((2, len(points) * rows))
    for term in terms:
        parts = term_values(term, [points[:, cols] for cols in term.cols.T]).ravel()
        cells = (rows * np.arange(len(points))[:, None] + term.rows).ravel()
        found += tally(cells, parts, found.shape[1]), tally(cells, np.abs(parts), found.shape[1])
    return found.reshape(2, len(points), rows)
