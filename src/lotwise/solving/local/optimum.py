"""From the points that local solves reach to evidence: a plan, a runaway, or the nearest miss."""

import numpy as np

from lotwise.log import logger, stage
from lotwise.program.convexity.intervals import objective_ends
from lotwise.program.program import Program
from lotwise.solving.decomposition.prices import dual_for
from lotwise.solving.kkt import Candidate, examine
from lotwise.solving.local.refine import LocalSolver
from lotwise.solving.local.unbounded import at_pole, beyond, escaped, pursued
from lotwise.solving.verdict import Evidence
from lotwise.tolerances import CLEARLY_BETTER, FEASIBLE, NEARLY_FEASIBLE, STATIONARY

Warm = tuple[np.ndarray, np.ndarray]
"""A point of the core, with its multipliers."""


def convex_optimum(evidence: Evidence, solver: LocalSolver, warm: Warm | None) -> list[Candidate]:
    """Prices propose the optimum where the blocks are small, and Ipopt has the last word."""
    core, found = evidence.core, []
    x, multipliers = warm or (core.start, None)
    with stage("prices"):
        dual = dual_for(core)
        result = dual.solve(x, multipliers) if dual else None
        if dual and result and warm and not (result.converged or result.diverged):
            result = dual.solve(core.start)
    if result and result.diverged:
        logger.info("the prices grow without end, so there may be no plan")
        evidence.prices = result
        return []
    with stage("Ipopt"):
        if result and result.converged:
            evidence.start = "dual"
            reached = examine(core, result.point, result.multipliers)
            if escaped(core, reached):
                return [reached]
            found.append(solver.confirm(core, reached))
        elif warm and not dual:
            evidence.start = "warm"
            found.append(solver.solve(core, x, multipliers, "near", rounds=1))
        if not (found and found[0].optimal):
            logger.info(
                "Ipopt starts cold: %s", "prices did not settle it" if dual else "no small blocks"
            )
            evidence.start = "cold"
            found.append(solver.solve(core, core.start))
        if dual and found[-1].feasible and not found[-1].optimal:
            # One tolerance cannot suit items of very unlike cost; Newton steps per item can.
            result = dual.solve(found[-1].x, found[-1].multipliers)
            found.append(solver.confirm(core, examine(core, result.point, result.multipliers)))
    return found


def conclude(evidence: Evidence, found: list[Candidate], solver: LocalSolver) -> None:
    """Offer the best of these points, and finish those that stalled but might be better."""
    core = evidence.core
    for candidate in found:
        evidence.offer(candidate if candidate.optimal else None)
    # Given as many equalities as variables, Ipopt stops at once or ignores the objective.
    near = np.inf if core.equal.sum() >= (core.lower < core.upper).sum() else 1e3 * NEARLY_FEASIBLE
    stalled = [c for c in found if c.violation < near and not c.optimal]
    for candidate in sorted(stalled, key=lambda c: c.objective)[: 1 if core.size > 2000 else 3]:
        best = evidence.best
        beaten = (
            best and (best.optimal or evidence.escape) and not candidate.beats(best, CLEARLY_BETTER)
        )
        if beaten or evidence.decided:
            break
        _finish(evidence, candidate, solver)
    if evidence.best and not evidence.escape:
        evidence.follow(escaped(core, evidence.best))
    evidence.miss = min(filter(None, [*found, evidence.miss]), key=_distance, default=None)


def _finish(evidence: Evidence, stalled: Candidate, solver: LocalSolver) -> None:
    from lotwise.solving.local.degenerate import finished

    core = evidence.core
    escape = escaped(core, stalled) or pursued(core, stalled, solver)
    if not escape and stalled.feasible and not evidence.curvature.convex:
        escape = at_pole(core, stalled) or beyond(core, stalled)
    low, high = objective_ends(core, stalled.x, np.ones(core.size, dtype=bool))
    if escape:
        evidence.follow(escape)
        evidence.offer(stalled)
    elif high - low <= STATIONARY * stalled.point.magnitudes[0]:
        logger.info("Ipopt stalled, so an active-set method takes over")
        evidence.offer(finished(core, stalled, solver) or stalled)


def _distance(found: Candidate) -> tuple[bool, float, float]:
    return not np.isfinite(found.objective), max(found.violation, FEASIBLE), found.stationarity


def leave_saddles(evidence: Evidence, solver: LocalSolver) -> None:
    """The second-order test. Where the plan is a saddle, go on from a better point beside it."""
    core = evidence.core
    for _ in range(5):
        best = evidence.best
        if evidence.escape or best is None or not best.optimal or _blocks_curve_up(core, best):
            return
        from lotwise.solving.local.stationary import shape_of

        shape = shape_of(core, best, convex=False)
        # Along a flat direction a walk can gain by the plan's own last digits.
        if shape.point != "saddle" or (
            shape.better and not shape.better.beats(best, CLEARLY_BETTER)
        ):
            return
        evidence.saddle = best
        if shape.better is None:
            return
        conclude(evidence, [solver.solve(core, shape.better.x, start="near"), shape.better], solver)


@np.errstate(all="ignore")
def _blocks_curve_up(program: Program, here: Candidate) -> bool:
    """If each block's Hessian is positive on its own, the shared limits need no look."""
    dual = dual_for(program)
    return dual is not None and not dual.blocks.model(here.point, here.multipliers).indefinite.any()
