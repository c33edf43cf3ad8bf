"""Phase one: min t subject to g(x) ≤ t·size. If t > 0, its multipliers may prove infeasibility."""

import math
from dataclasses import dataclass, replace

import numpy as np

from lotwise import clock
from lotwise.program.convexity.curvature import RowFacts
from lotwise.program.program import Program
from lotwise.program.transforms.elastic import least_violation
from lotwise.program.transforms.rewrite import near_start, restricted
from lotwise.solving.decomposition.prices import dual_for
from lotwise.solving.kkt import Candidate, examine_at
from lotwise.solving.local.refine import LocalSolver
from lotwise.solving.local.starts import screened
from lotwise.solving.strategies.certificate import refutes
from lotwise.solving.strategies.search import Search
from lotwise.solving.verdict import Evidence, Source
from lotwise.tolerances import FEASIBLE, MIN_LOT_FACTOR, NEARLY_FEASIBLE

MAX_MOVE_FACTOR = 1e10  # how far a variable may go in one run, as a factor
MIN_VARIABLES_FOR_PRICES = 300  # from here on, decomposition decides sooner than Ipopt does
MORE_STARTS = 4
PROXIMAL_WEIGHT = 1e-8  # the weight of the distance from the start, beside the violation


@dataclass(frozen=True)
class Descent:
    """The result of one local minimization of the worst violation."""

    here: Candidate
    multipliers: np.ndarray
    worst: float
    settled: bool
    refuted: bool = False

    @property
    def feasible(self) -> bool:
        return self.worst <= FEASIBLE


def phase_one(search: Search) -> None:
    search.evidence.offer(seek_plan(search))


def seek_plan(search: Search) -> Candidate | None:
    """A point that keeps the limits. Without one, the evidence gets what was found instead."""
    evidence, effort, core = search.evidence, search.effort, search.core
    here = examine_at(core, core.complete(core.start))
    if here.feasible:
        return here
    if core.size >= MIN_VARIABLES_FOR_PRICES and (decided := _by_prices(evidence)) is not None:
        return decided if decided.feasible else None
    every = np.arange(core.rows) > 0
    every[core.defined_by] = False
    found = [descend(core, every, here.x, effort.solver, until_refuted=True)]
    if not (found[0].feasible or found[0].refuted):
        sound = RowFacts(core, logs=False).sound_rows()
        if not sound[1:].all() and (sound & every).any():
            part = restricted(core, sound)
            rows = every[part.rows]
            convex = descend(part.program, rows, here.x, effort.solver, until_refuted=True)
            if convex.refuted:
                _refuted(evidence, convex.here.x, part.multipliers(convex.multipliers))
                return None
        points, _, violation = screened(core, effort.random)
        order = np.argsort(violation, kind="stable")
        finite = order[np.isfinite(violation[order])]
        nearest = np.append(order[:2], effort.random.permutation(finite))
        for x in points[nearest[: MORE_STARTS if core.size < 2000 else 1]]:
            found.append(descend(core, every, x, effort.solver, until_refuted=True))
            if found[-1].feasible or found[-1].refuted:
                break
    last = found[-1]
    if last.feasible and last.here.feasible:
        return last.here
    if not last.refuted:
        clock.tick()  # Descents that the clock cut short show nothing.
    best = last if last.refuted else min(found, key=lambda one: (not one.settled, one.worst))
    evidence.nearest_point = evidence.nearest_point or best.here
    _refuted(evidence, best.here.x, best.multipliers, proven=best.refuted)
    evidence.locally_infeasible = best.settled and not best.feasible
    return None


def _refuted(
    evidence: Evidence, x: np.ndarray, multipliers: np.ndarray, *, proven: bool = True
) -> None:
    presolved = evidence.presolved
    point = presolved.source.at(presolved.point(x))
    weights = presolved.multipliers_at(point, np.append(0.0, multipliers[1:]))
    evidence.blame = np.nan_to_num(np.abs(weights) * point.magnitudes)
    if proven:
        evidence.raise_bound(math.inf, Source.CONVEX)


@np.errstate(all="ignore")
def _by_prices(evidence: Evidence) -> Candidate | None:
    """Where no plan exists, the prices diverge along a Farkas ray. Returns None if undecided."""
    core = evidence.core
    if (dual := dual_for(core)) is None:
        return None
    if evidence.diverged is None:
        result = dual.solve(core.start)
        if not result.diverged:
            return here if (here := examine_at(core, result.point.x)).feasible else None
        evidence.diverged = result.point, result.multipliers
    point, multipliers = evidence.diverged
    if (here := examine_at(core, point.x)).feasible:
        return here
    step = dual.blocks.minimize(point, np.append(0.0, multipliers[1:]), 1e-9, 60)
    if not refutes(core, step.point.x, step.multipliers):
        return None
    _refuted(evidence, step.point.x, step.multipliers)
    return here


@np.errstate(all="ignore")
def descend(
    program: Program,
    relaxed: np.ndarray,
    x: np.ndarray,
    solver: LocalSolver,
    *,
    until_refuted: bool = False,
) -> Descent:
    """Minimize t with each `relaxed` row (a mask) within t × its size, and the other rows kept."""
    here = examine_at(program, program.complete(x))
    # A variable that runs off must not make a limit of 0 look large, and so all but met.
    first = examine_at(program, program.complete(program.start)).row_size
    empty, floor = program.offset == 0, _floor(program, relaxed)
    found = Descent(here, np.zeros(program.rows), np.inf, False)
    for attempt in range(5):
        size = np.where(empty, np.fmin(here.row_size, first), np.abs(program.offset))
        elastic = least_violation(program, relaxed, size)
        if not attempt:  # Otherwise the barrier alone would place the variables that have room.
            proximal = near_start(elastic.program, PROXIMAL_WEIGHT / (program.size + 1))
            elastic = replace(elastic, program=proximal)
        lower, upper = elastic.program.lower[:-1], elastic.program.upper[:-1]
        scale = np.where(np.isfinite(here.scale), here.scale, program.typical)
        most = MAX_MOVE_FACTOR * scale
        least = np.maximum(np.where(program.positive, scale / MAX_MOVE_FACTOR, -most), floor)
        lower[:], upper[:] = np.clip(least, lower, upper), np.clip(most, lower, upper)
        elastic.program.start[:-1] = np.maximum(scale, program.typical)
        over = np.nan_to_num(excess(program, here) / size, nan=1.0)[relaxed].max(initial=0)
        reached = solver.solve(elastic.program, np.append(here.x, 1.5 * over + 1.1), rounds=1)
        here = examine_at(program, reached.x[:-1])
        row_size = np.where(empty, np.fmin(here.row_size, first), here.row_size)
        worst = float(np.nan_to_num(excess(program, here) / row_size, nan=np.inf).max(initial=0))
        multipliers = elastic.multipliers(reached.multipliers)
        settled = solver.converged and reached.violation < NEARLY_FEASIBLE
        refuted = until_refuted and worst > FEASIBLE and refutes(program, here.x, multipliers)
        found = Descent(here, multipliers, worst, settled or refuted, refuted)
        # Only a run that ends near where it began was scaled for the place where it ended.
        steady = abs(np.log(reached.x[-1] / (over + 1))) < 0.1
        if found.feasible or refuted or (settled and steady and attempt):
            break
    return found


def excess(program: Program, here: Candidate) -> np.ndarray:
    """By how much each row is broken."""
    values = here.point.values
    return np.append(0.0, np.where(program.equal, np.abs(values), np.maximum(values, 0))[1:])


def _floor(program: Program, relaxed: np.ndarray) -> np.ndarray:
    """Lower bounds for the positive variables whose relaxed rows all have a capacity of 0."""
    layout = program.evaluator
    entries, sized = relaxed[layout.jac_row], program.offset[layout.jac_row] != 0
    held = np.zeros(program.size, dtype=bool)
    held[layout.jac_col[entries & ~sized]] = True
    held[layout.jac_col[entries & sized]] = False
    return np.where(held & program.positive, MIN_LOT_FACTOR * program.typical, -np.inf)
