"""Finishing where an interior-point method stalls: limits that repeat, nearly coincide or touch.

Ipopt then returns huge multipliers that cancel, or none exist. An active-set Newton method needs
no interior, and the exact ℓ∞ penalty problem always has one.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lotwise.program.program import Program
from lotwise.program.transforms.elastic import penalized
from lotwise.solving.kkt import Candidate, examine, examine_at
from lotwise.solving.local.refine import LocalSolver
from lotwise.solving.local.stationary import objective_size, polished
from lotwise.tolerances import NEARLY_FEASIBLE, STATIONARY

SHORT_OF_BOUND = 1e-3  # of a variable's usual size
PENALTIES = (1e2, 1e4, 1e6, 1e8)  # per share of violation, as multiples of the objective


@np.errstate(all="ignore")
def finished(program: Program, here: Candidate, solver: LocalSolver) -> Candidate | None:
    """A point near `here` that passes the whole re-check, and is no worse."""

    def will_do(found: Candidate | None) -> bool:
        return found is not None and not (here.feasible and here.beats(found, 100 * STATIONARY))

    for near in _starts(program, here) if here.violation < 1e3 * NEARLY_FEASIBLE else ():
        if will_do(found := polished(program, near)):
            return found
    relaxed = np.arange(program.rows) > 0
    relaxed[program.defined_by] = False
    reached = examine_at(program, here.x)
    for penalty in PENALTIES if relaxed.any() else ():
        # The last variable is penalty × t, which keeps it and its cost near 1.
        elastic = penalized(program, relaxed, reached.row_size / penalty, objective_size(reached))
        start = np.append(reached.x, 1 + 2 * penalty * min(reached.violation, 1.0))
        run = solver.solve(elastic.program, start, rounds=2)
        multipliers, before = elastic.multipliers(run.multipliers), reached.violation
        reached = examine_at(program, elastic.point(run.x))
        if reached.violation < NEARLY_FEASIBLE:
            if will_do(found := polished(program, examine(program, reached.point, multipliers))):
                return found
            if reached.feasible and will_do(found := _at_edge(program, reached, multipliers)):
                return found
        elif penalty > PENALTIES[0] and not reached.violation < before / 2:
            break
    return None


def _starts(program: Program, here: Candidate) -> Iterator[Candidate]:
    """Where a derivative vanishes on a bound, as that of x² does, Ipopt stops well short."""
    yield here
    near = ~program.positive & (here.x - program.lower < SHORT_OF_BOUND * program.typical)
    if (near & (here.residuals > STATIONARY)).any():
        yield examine_at(program, np.where(near, program.lower, here.x), here.multipliers)


def _at_edge(program: Program, reached: Candidate, multipliers: np.ndarray) -> Candidate | None:
    """Limits that only touch have no multipliers, so they are first relaxed by their violation."""
    values = reached.point.values
    passed = np.where(program.equal, values, np.maximum(values, 0))
    passed[0] = 0.0
    eased = replace(program, offset=program.offset - passed)
    found = polished(eased, examine_at(eased, reached.x, multipliers))
    if found is None or not (plain := examine_at(program, found.x)).feasible:
        return None
    return replace(found, point=plain.point, violation=plain.violation)
