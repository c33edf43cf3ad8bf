"""From the points that local solves reach to evidence: a plan, a runaway, or the nearest point."""

import numpy as np

from lotwise import clock
from lotwise.log import logger
from lotwise.program.convexity.intervals import objective_ends
from lotwise.program.program import Program
from lotwise.solving.kkt import Candidate
from lotwise.solving.local.refine import LocalSolver
from lotwise.solving.local.unbounded import at_pole, beyond, pursued, runaway_from
from lotwise.solving.verdict import Evidence
from lotwise.tolerances import CLEARLY_BETTER, FEASIBLE, NEARLY_FEASIBLE, STATIONARY


def conclude(evidence: Evidence, found: list[Candidate], solver: LocalSolver) -> None:
    """Offer the best of these points, and finish those that stalled but might be better."""
    core = evidence.core
    found = [candidate for candidate in found if not evidence.is_noise(candidate)]
    for candidate in found:
        evidence.offer(candidate if candidate.optimal else None)
    seen = filter(None, [*found, evidence.nearest_point])
    evidence.nearest_point = min(seen, key=_distance, default=None)
    # Given as many equalities as variables, Ipopt stops at once or ignores the objective.
    near = np.inf if core.equal.sum() >= (core.lower < core.upper).sum() else 1e3 * NEARLY_FEASIBLE
    stalled = [c for c in found if c.violation < near and not c.optimal]
    for candidate in sorted(stalled, key=lambda c: c.objective)[: 1 if core.size > 2000 else 3]:
        best = evidence.best
        settled = best and (best.optimal or evidence.runaway)
        if (settled and not candidate.beats(best, CLEARLY_BETTER)) or evidence.decided:
            break
        try:
            _finish(evidence, candidate, solver)
        except clock.OutOfTime:
            # When time is up, a point that only keeps the limits will do.
            for other in stalled:
                evidence.offer(other if other.feasible and _is_accurate(core, other) else None)
            raise
    if evidence.best and not evidence.runaway:
        evidence.follow(runaway_from(core, evidence.best))


def _finish(evidence: Evidence, stalled: Candidate, solver: LocalSolver) -> None:
    from lotwise.solving.local.degenerate import finished

    core = evidence.core
    runaway = runaway_from(core, stalled) or pursued(core, stalled, solver)
    if not runaway and stalled.feasible and not evidence.curvature.convex:
        runaway = at_pole(core, stalled) or beyond(core, stalled)
    if runaway:
        evidence.follow(runaway)
        evidence.offer(stalled)
    elif _is_accurate(core, stalled):
        logger.debug("Ipopt stalled, so an active-set method takes over")
        evidence.offer(finished(core, stalled, solver) or stalled)


@clock.no_limit()
def _is_accurate(program: Program, found: Candidate) -> bool:
    """Far out, terms cancel and leave an objective that is all rounding."""
    low, high = objective_ends(program, found.x)
    return bool(high - low <= STATIONARY * found.point.magnitudes[0])


def _distance(found: Candidate) -> tuple[bool, float, float]:
    return not np.isfinite(found.objective), max(found.violation, FEASIBLE), found.stationarity
