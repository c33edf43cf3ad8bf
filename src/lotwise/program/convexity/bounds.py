"""Bound tightening by probing: a range of a variable is cut off if interval arithmetic shows that
some row is violated throughout it.
"""

import numpy as np

from lotwise.clock import tick
from lotwise.program.convexity.curvature import RowFacts
from lotwise.program.program import Program
from lotwise.tolerances import RULED_OUT

MAX_PROBED_VARIABLES = 12


@np.errstate(all="ignore")
def narrowed(program: Program, cutoff: float, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Lower and upper bounds that every feasible point with an objective up to `cutoff` meets.

    Only `wanted` variables change, and only where they have no upper bound, or are bounded by > 0.
    """
    if program.size > MAX_PROBED_VARIABLES or program.defined_by.any():
        return program.lower, program.upper
    facts = RowFacts(program, logs=False)
    # Each element becomes a term, since the range of a term is the hull of its elements' ranges.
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

    def probe(
        index: int, trial_end: np.ndarray, tightened_end: np.ndarray, factors: np.ndarray
    ) -> None:
        """Try each cut in turn. The first with no feasible point beyond it becomes the bound."""
        original = trial_end[index]
        for cut in program.typical[index] * factors:
            trial_end[index] = np.clip(cut, program.lower[index], program.upper[index])
            if is_ruled_out(index):
                tightened_end[index] = trial_end[index]
                break
        trial_end[index] = original

    for index in np.flatnonzero(wanted & np.isinf(program.upper) & (program.lower >= 0)).tolist():
        probe(index, facts.low, facts.high, 2.0 ** np.arange(-3, 16))
    for index in np.flatnonzero(wanted & program.positive & (program.lower == 0)).tolist():
        probe(index, facts.high, facts.low, 4.0 ** -np.arange(1, 12))
    return facts.low, facts.high
