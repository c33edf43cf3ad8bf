"""The plan as it is reported: its decisions, with all else by the model's own definitions.

The search works on a rewritten program, in which a helper variable may stand at a value that the
decisions do not give it. So the last step of a solve or a check values the plan without them.
"""

import numpy as np

from lotwise.program.compiled import Compiled
from lotwise.program.convexity.intervals import unreachable_rows
from lotwise.program.evaluate import Point, tally
from lotwise.solving.kkt import row_sizes
from lotwise.solving.margins import tie_rows
from lotwise.tolerances import PAST_STEP


@np.errstate(all="ignore")
def broken_rows(
    compiled: Compiled, point: Point, scale: np.ndarray, tolerance: float
) -> np.ndarray:
    """The hard limits and the model's own rules that a `settled` point passes by more."""
    program = compiled.program
    excess = np.where(program.equal, np.abs(point.values), point.values)
    broken = ~(excess <= tolerance * point.magnitudes) | (excess == np.inf)
    broken[0] = False
    if broken.any():
        broken &= ~(excess <= tolerance * row_sizes(program, point, scale)) | (excess == np.inf)
        rows = tie_rows(compiled)[0]
        broken[rows] &= ~(excess <= _widest_margin(compiled, point, scale))[rows]
    chosen = compiled.follows & program.integer
    ends = (np.where(chosen, point.x, end) for end in (program.lower, program.upper))
    broken |= unreachable_rows(program, *ends) != 0
    for limit in compiled.limits:
        broken[limit.rows] &= not limit.defining and limit.over is None
    return np.asarray(broken & (compiled.limit_of_row >= 0))


def _widest_margin(compiled: Compiled, point: Point, scale: np.ndarray) -> np.ndarray:
    """By how much a plan just beside a jump can pass a row that keeps a margin from it."""
    program, layout = compiled.program, point.layout
    largest = np.zeros(program.owner.max() + 2)
    np.maximum.at(largest, program.owner, scale * ~compiled.follows)
    reach = np.where(program.owner >= 0, largest[program.owner], scale) * ~compiled.follows
    moved = tally(layout.jac_row, np.abs(point.jac) * reach[layout.jac_col], program.rows)
    return 2 * PAST_STEP * np.maximum(moved, point.magnitudes)
