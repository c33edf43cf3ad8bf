"""From a promising point to a plan: fix its whole numbers, and solve for the other decisions."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from lotwise import clock
from lotwise.program.program import Program
from lotwise.program.transforms.fixing import fixing
from lotwise.program.transforms.presolve import presolve
from lotwise.solving.decomposition.newton import NotSeparableError
from lotwise.solving.kkt import Candidate, examine, examine_at
from lotwise.solving.local.optimum import conclude
from lotwise.solving.local.unbounded import runaway_from
from lotwise.solving.strategies import convex
from lotwise.solving.strategies.search import Hints, Search, Warm
from lotwise.solving.verdict import Evidence


@np.errstate(all="ignore")
def settle(search: Search, x: np.ndarray, multipliers: np.ndarray | None = None) -> bool:
    """Offer the best plan near `x` that keeps its whole numbers. True if they surely allow none."""
    evidence, core, solver = search.evidence, search.core, search.solver
    x = np.where(core.positive & (x <= 0), 1e-9 * core.typical, np.nan_to_num(x))
    multipliers = np.zeros(core.rows) if multipliers is None else multipliers
    if not evidence.stepped:
        here = examine(core, core.at(core.complete(x)), multipliers)
        found = solver.confirm(core, here)
        conclude(evidence, [found, *[here] * (here.feasible and not found.feasible)], solver)
        return False
    x = core.complete(np.where(core.integer, np.round(x / core.step) * core.step + 0.0, x))
    point: Warm | None = x, np.zeros(core.rows)
    try:
        if (point := _with_steps_fixed(search, x, multipliers)) is None:
            return True
    finally:  # the point itself may be a plan, even if there is no time to improve it
        plan = as_plan(core, *point) if point else None
        if point and plan is None and point[0] is not x:
            plan = as_plan(core, x, np.zeros(core.rows))
        evidence.offer(plan)
    evidence.follow(runaway_from(core, plan) if plan else None)
    return False


def _with_steps_fixed(search: Search, x: np.ndarray, multipliers: np.ndarray) -> Warm | None:
    """The best point with the whole numbers of `x`. None if they surely allow no plan."""
    fixed = fixing(search.core, search.core.integer, x)
    if not np.isfinite(fixed.program.offset).all():
        return None
    if (rest := Evidence(presolve(fixed.program))).presolved.contradictory:
        return None
    warm = rest.core.complete(x[fixed.cols]), multipliers[rest.presolved.rows]
    _solve_rest(Search(rest, search.effort, Hints(warm if multipliers.any() else None)), warm)
    if rest.runaway:
        search.evidence.follow(replace(rest.runaway, variables=fixed.cols[rest.runaway.variables]))
    if rest.best is None:
        return x, np.zeros(search.core.rows)
    free = rest.presolved.point(rest.best.x)
    prices = rest.presolved.multipliers_at(fixed.program.at(free), rest.best.multipliers)
    return fixed.point(free, x), prices


def as_plan(program: Program, x: np.ndarray, multipliers: np.ndarray) -> Candidate | None:
    """The re-check of a point whose whole numbers are held. None if it breaks a limit."""
    held = program.with_bounds(
        np.where(program.integer, x, program.lower), np.where(program.integer, x, program.upper)
    )
    return plan if (plan := examine(held, held.at(x), multipliers)).feasible else None


def _solve_rest(search: Search, warm: Warm) -> None:
    evidence, core, solver = search.evidence, search.core, search.solver
    with suppress(clock.OutOfTime):
        if not core.free.any():
            evidence.offer(examine_at(core, warm[0]) if core.size else None)
        elif not search.convex:
            conclude(evidence, [solver.solve(core, *warm, "near", rounds=3)], solver)
        else:
            with suppress(NotSeparableError):
                convex.by_prices(search)
            if not (search.answered or evidence.diverged):
                convex.by_ipopt(search)
