"""From the points that local solves reach to evidence: a plan, a runaway, or the nearest point."""

import numpy as np

from lotwise import clock
from lotwise.log import logger
from lotwise.program.convexity.intervals import objective_ends
from lotwise.solving.kkt import Candidate
from lotwise.solving.local.refine import LocalSolver
from lotwise.solving.local.unbounded import at_pole, beyond, pursued, runaway_from
from lotwise.solving.verdict import Evidence
from lotwise.tolerances import CLEARLY_BETTER, FEASIBLE, NEARLY_FEASIBLE, STATIONARY


def conclude(evidence: Evidence, found: list[Candidate], solver: LocalSolver) -> None:
    """Offer the best of these points, and finish those that stalled but might be better."""
    core = evidence.core
    for candidate in found:  # When time is up, a point that only keeps the limits will do.
        evidence.offer(candidate if candidate.optimal or not clock.left() else None)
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
            evidence.offer(candidate)
            raise
    if evidence.best and not evidence.runaway:
        evidence.follow(runaway_from(core, evidence.best))


def _finish(evidence: Evidence, stalled: Candidate, solver: LocalSolver) -> None:
    from lotwise.solving.local.degenerate import finished

    core = evidence.core
    runaway = runaway_from(core, stalled) or pursued(core, stalled, solver)
    if not runaway and stalled.feasible and not evidence.curvature.convex:
        runaway = at_pole(core, stalled) or beyond(core, stalled)
    low, high = objective_ends(core, stalled.x, np.ones(core.size, dtype=bool))
    if runaway:
        evidence.follow(runaway)
        evidence.offer(stalled)
    elif high - low <= STATIONARY * stalled.point.magnitudes[0]:
        logger.debug("Ipopt stalled, so an active-set method takes over")
        evidence.offer(finished(core, stalled, solver) or stalled)


def _distance(found: Candidate) -> tuple[bool, float, float]:
    return not np.isfinite(found.objective), max(found.violation, FEASIBLE), found.stationarity
