"""A convex program, where any point that passes the re-check is the optimum."""

from lotwise.program.program import Program
from lotwise.program.structure import FEW_SHARED_ROWS, Structure
from lotwise.solving.decomposition.newton import NotSeparableError
from lotwise.solving.decomposition.prices import Dual, dual_for
from lotwise.solving.kkt import examine
from lotwise.solving.local.optimum import conclude
from lotwise.solving.local.unbounded import runaway_from
from lotwise.solving.strategies.search import Search
from lotwise.solving.verdict import Source
from lotwise.tolerances import SPATIAL_GAP, STATIONARY

MAX_LINEAR_SIZE = 2000  # variables


def _dual(program: Program) -> Dual | None:
    """With no curvature, Newton's method on many prices is slow, and Ipopt is quick."""
    short = program.linear and program.size <= MAX_LINEAR_SIZE
    coupled = short and len(Structure.by_item(program).shared) > FEW_SHARED_ROWS
    return None if coupled else dual_for(program)


def by_prices(search: Search) -> None:
    """Lagrangian decomposition proposes the optimum, and Ipopt has the last word."""
    evidence, core, warm = search.evidence, search.core, search.hints.warm
    if (dual := _dual(core)) is None:
        raise NotSeparableError("there are no small blocks")
    result = dual.solve(*(warm or (core.start, None)))
    if warm and not (result.converged or result.diverged):
        result = dual.solve(core.start)
    if result.diverged:
        evidence.diverged = result.point, result.multipliers
    elif result.converged:
        evidence.start = "dual"
        found = examine(core, result.point, result.multipliers)
        if runaway_from(core, found):
            conclude(evidence, [found], search.solver)
        elif (found := search.solver.confirm(core, found)).optimal:
            evidence.offer(found)
        else:
            evidence.nearest_point = found


def by_ipopt(search: Search) -> None:
    evidence, core, solver, warm = search.evidence, search.core, search.solver, search.hints.warm
    found, dual = [evidence.nearest_point] if evidence.nearest_point else [], _dual(core)
    if warm and not dual:
        evidence.start = "warm"
        found.append(solver.solve(core, *warm, "near", rounds=1))
    if not (found and found[-1].optimal):
        evidence.start = "cold"
        found.append(solver.solve(core, core.start))
    try:
        if dual and found[-1].feasible and not found[-1].optimal:
            # One tolerance cannot suit items of very unlike cost; Newton steps per item can.
            result = dual.solve(found[-1].x, found[-1].multipliers)
            found.append(solver.confirm(core, examine(core, result.point, result.multipliers)))
    finally:
        conclude(evidence, found, solver)
    if (best := evidence.best) and not best.optimal and best.stationarity <= STATIONARY:
        # The Lagrangian bounds the cost. With a quasiconvex limit, only if that is all but met.
        bound = best.objective + min(float(best.multipliers[1:] @ best.point.values[1:]), 0.0)
        if evidence.gap_to(bound) <= SPATIAL_GAP:
            evidence.raise_bound(bound, Source.CONVEX)
