"""Bounds that the limits imply through nonlinear terms, by interval arithmetic."""

import numpy as np

from lotwise.clock import tick
from lotwise.program.convexity.curvature import RowFacts
from lotwise.program.program import Program
from lotwise.tolerances import RULED_OUT

MOST_VARIABLES = 12


@np.errstate(all="ignore")
def narrowed(program: Program, cutoff: float, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Lower and upper bounds that every feasible point with an objective up to `cutoff` meets.

    Only the open ends of `wanted` variables move: no upper bound, or an unreachable 0 below.
    """
    if program.size > MOST_VARIABLES or program.defined_by.any():
        return program.lower, program.upper
    facts = RowFacts(program, logs=False)
    # Elements one by one, since a term's facts cover all of its elements at once.
    parts = [t.only(np.arange(len(t.rows)) == e) for t in facts.terms for e in range(len(t.rows))]
    offset = program.offset - np.where(np.arange(program.rows) == 0, cutoff, 0)

    def is_ruled_out(index: int) -> bool:
        tick()
        rows = {int(part.rows[0]) for part in parts if index in part.cols}
        least, size = offset.copy(), np.abs(offset)
        for part in (part for part in parts if part.rows[0] in rows):
            span, coef = facts.of(part), part.coef[0]
            end = coef * (span.low if coef > 0 else span.high)
            least[part.rows[0]] += end
            size[part.rows[0]] += abs(end)
        return bool((least > RULED_OUT * size)[list(rows)].any())

    def probe(index: int, moved: np.ndarray, closed: np.ndarray, factors: np.ndarray) -> None:
        """Find the nearest edge beyond which the variable cannot lie, and make it its bound."""
        own = moved[index]
        for edge in program.typical[index] * factors:
            moved[index] = np.clip(edge, program.lower[index], program.upper[index])
            if is_ruled_out(index):
                closed[index] = moved[index]
                break
        moved[index] = own

    for index in np.flatnonzero(wanted & np.isinf(program.upper) & (program.lower >= 0)).tolist():
        probe(index, facts.low, facts.high, 2.0 ** np.arange(-3, 16))
    for index in np.flatnonzero(wanted & program.positive & (program.lower == 0)).tolist():
        probe(index, facts.high, facts.low, 4.0 ** -np.arange(1, 12))
    return facts.low, facts.high
