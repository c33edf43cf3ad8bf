"""Integer programs: round the relaxation for a plan, then prove it or say how far off it can be."""

import math
import time

import numpy as np

from lotwise.program.compiled import Compiled
from lotwise.program.convexity.curvature import curvature_of
from lotwise.program.transforms.presolve import presolve
from lotwise.solving.bounding.search import EXACT, Search
from lotwise.solving.continuous import Outcome, solve_continuous
from lotwise.solving.decomposition.newton import NotSeparableError
from lotwise.solving.local.refine import LocalSolver, dual_for
from lotwise.solving.whole.lattice import Lattice, tightened
from lotwise.solving.whole.relaxation import closest_relaxation, surely_no_plan
from lotwise.solving.whole.rounding import MOST_SWAPS, Rounding
from lotwise.solving.whole.table import Options

SMALL = 60  # stepped variables: up to here the aim is the very best plan, whatever the gap allows
HOPELESS = 500  # beyond this SCIP is asked only for want of any plan, or on request
MOST_OPTIONS = 1_000_000


def solve_whole(
    lattice: Lattice, plain: Outcome, search: Search, solver: LocalSolver, seed: int
) -> tuple[Compiled, Outcome]:
    """Fills in `search`. Returns the relaxation whose prices or verdict are to be reported."""
    reported = lattice.relaxed, plain
    if tightened(lattice.program, lattice.step)[1]:
        search.bound = math.inf
        return reported
    x, multipliers = lattice.program.start, np.eye(1, lattice.program.rows)[0]
    if plain.status == "optimal":
        x, multipliers = _point(lattice, plain)
        if plain.curvature.convex and plain.best:
            search.raise_bound(plain.best.objective, "continuous")
    core, stepped = lattice.core, lattice.step > 0
    outside = stepped & ((x < core.lower) | (x > core.upper)) | (plain.status == "unbounded")
    if outside.any() and plain.status != "infeasible":
        closest = closest_relaxation(lattice, core, outside[lattice.linked])
        if plain.status == "optimal" and not curvature_of(presolve(closest.program).core).convex:
            x, multipliers = _nudged(lattice, closest, x, multipliers)
        else:
            outcome = solve_continuous(closest, solver, seed=seed)
            if plain.status != "optimal":
                reported = closest, outcome
            if outcome.status == "infeasible" and outcome.curvature.feasible_set_convex:
                search.bound = math.inf
            if outcome.status == "unbounded" or search.bound == math.inf:
                return reported
            if outcome.status == "optimal" and outcome.best:
                x, multipliers = _point(lattice, outcome)
                if outcome.curvature.convex:
                    search.raise_bound(outcome.best.objective, "continuous")

    count = int(stepped.sum())
    aim = min(search.tolerance, 1e-10) if count <= SMALL else search.tolerance
    if not plain.curvature.convex and core.size > count + len(lattice.links):
        aim = min(search.tolerance, max(aim, 1e-5))  # branching on real numbers never ends exactly
    if reported[1].status == "optimal":
        _round(lattice, x, multipliers, plain.curvature.convex, search, solver, aim)
    if search.gap <= max(aim, EXACT if search.source == "SCIP" else 0):
        return reported
    every = np.ones(lattice.program.rows, dtype=bool)
    if search.best is None and count > HOPELESS and surely_no_plan(lattice, every, solver):
        search.bound = math.inf
    elif search.best is None or search.patient or count <= HOPELESS:
        polish = lambda point: lattice.settle(point, solver)  # noqa: E731
        search.prove(core, lattice.step, core.complete(x), polish, aim)
    else:
        search.stopped = "the case is too large for a proof"
    return reported


def _point(lattice: Lattice, outcome: Outcome) -> tuple[np.ndarray, np.ndarray]:
    assert outcome.best is not None
    multipliers = outcome.presolved.multipliers(outcome.best.x, outcome.best.multipliers)
    return lattice.extend(outcome.best.x), _shared_multipliers(lattice, multipliers)


def _shared_multipliers(lattice: Lattice, multipliers: np.ndarray) -> np.ndarray:
    rows = lattice.relaxed.program.rows
    return np.pad(multipliers[:rows], (0, lattice.program.rows - rows))


def _nudged(
    lattice: Lattice, closest: Compiled, x: np.ndarray, multipliers: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A place to round from where the closest relaxation is not convex, and so gives no bound."""
    presolved, rows = presolve(closest.program), lattice.relaxed.program.rows
    if dual := dual_for(presolved.core):
        full = np.pad(multipliers[:rows], (0, closest.program.rows - rows))
        result = dual.solve(x[: closest.program.size], full[presolved.kept], rounds=20)
        if not result.diverged:
            full[presolved.kept] = result.multipliers
            return lattice.extend(result.point.x), _shared_multipliers(lattice, full)
    return x, multipliers


def _round(
    lattice: Lattice,
    x: np.ndarray,
    multipliers: np.ndarray,
    convex: bool,
    search: Search,
    solver: LocalSolver,
    aim: float,
) -> None:
    fallbacks = []
    try:
        options = Options(lattice, convex)
    except NotSeparableError:
        options = None
    count = int((lattice.step > 0).sum())
    reach = 2 if count > HOPELESS or not (options and options.exact) else 6
    while options is not None:
        table = options.table(x, multipliers, reach)
        if not np.isfinite(table.cost.min(axis=0)).all():
            break
        rounding = Rounding(table, table.prices)
        rounding.by_prices()
        search.raise_bound(rounding.bound, "prices")
        size = abs(table.total(rounding.nearest()) - table.constant)
        for most in (300 + 10 * len(table.prices), MOST_SWAPS):
            enough = rounding.cost - max(search.bound, rounding.bound) <= aim * size / 2
            if enough or (most == MOST_SWAPS and rounding.choice is not None and not table.exact):
                break
            pause = min(search.deadline, time.monotonic() + search.time_limit / 6)
            rounding.by_swaps(min(most, MOST_SWAPS), aim * size / 2, pause)
        if rounding.choice is not None:
            search.offer(lattice.settle(table.point(rounding.choice), solver)[0])
        search.raise_bound(rounding.bound, "SCIP")
        fallbacks = [table.point(rounding.nearest())]
        reach *= 4
        widen = rounding.narrow and (table.exact or rounding.choice is None) and search.gap > aim
        if not widen or reach > (100 if table.exact else 8) or 2 * reach * count > MOST_OPTIONS:
            break
        if time.monotonic() > search.deadline:
            break
    step = np.where(lattice.step > 0, lattice.step, np.nan)
    for way in (np.round, np.floor, np.ceil):
        fallbacks.append(np.where(lattice.step > 0, way(x / step) * step, x))
    for point in fallbacks:
        if search.best is None:
            search.offer(lattice.settle(point, solver)[0])
