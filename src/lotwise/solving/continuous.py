"""Solving a program in real numbers: find the optimum, or find out why there is none."""

from dataclasses import dataclass, field, replace

import numpy as np

from lotwise.program.compiled import Compiled
from lotwise.program.convexity.curvature import Curvature, curvature_of
from lotwise.program.transforms.presolve import Presolved, presolve, start_with_values
from lotwise.solving.infeasible.moves import moves_to_end
from lotwise.solving.infeasible.trials import Feasibility
from lotwise.solving.kkt import FEASIBLE, Candidate, examine
from lotwise.solving.local.dependent import solve_independent
from lotwise.solving.local.multistart import best_of, search
from lotwise.solving.local.refine import LocalSolver, dual_for
from lotwise.solving.local.unbounded import Escape, escaped, look_far
from lotwise.solving.solution import Move, Optimum


@dataclass
class Outcome:
    status: str
    presolved: Presolved
    curvature: Curvature
    best: Candidate | None = None
    """On the presolved core. When the status is "failed", the nearest miss."""
    escape: Escape | None = None
    conflict: list[str] = field(default_factory=list)
    moves: list[Move] = field(default_factory=list)
    start: str = "cold"


def solve_continuous(
    compiled: Compiled,
    solver: LocalSolver,
    *,
    seed: int = 0,
    starts: int | None = None,
    warm: Optimum | None = None,
) -> Outcome:
    """`warm` is the optimum of a like program, such as the last point of a sweep."""
    if (start := start_with_values(compiled.program)) is not None:
        compiled = replace(compiled, program=replace(compiled.program, start=start))
    presolved = presolve(compiled.program)
    core = presolved.core
    outcome = Outcome("failed", presolved, curvature_of(core))
    if warm is not None and (len(warm.x), len(warm.multipliers)) != (core.size, presolved.rows):
        warm = None
    hints = [] if warm is None else [warm.x]
    found: list[Candidate] = []
    if outcome.curvature.convex and not presolved.contradictory:
        found = _solve_convex(outcome, solver, warm)
    elif not presolved.contradictory:
        found, outcome.start = search(core, solver, seed, starts, hints), "multistart"
    if _conclude(compiled, outcome, found, solver):
        return outcome

    feasibility = Feasibility(compiled, solver, seed)
    trial = feasibility.test(feasibility.soft)
    if (
        not trial.feasible
        and (trial.settled or presolved.contradictory)
        and not any(c.feasible for c in found)
    ):
        if not (conflict := feasibility.smallest_conflict()):
            return outcome
        outcome.status, outcome.moves = "infeasible", moves_to_end(feasibility, conflict)
        proven = feasibility.is_convex(feasibility.rows_of(conflict))
        outcome.curvature = replace(outcome.curvature, feasible_set_convex=proven)
        outcome.conflict = [compiled.limits[number].name for number in conflict]
        return outcome
    if not presolved.contradictory:
        found.append(solver.solve(core, trial.x))
        if not outcome.curvature.convex:
            found += search(core, solver, seed + 1, starts, [trial.x])
        elif not found[-1].optimal:
            found += search(core, solver, seed, 4, [])
        _conclude(compiled, outcome, found, solver)
    return outcome


def _solve_convex(outcome: Outcome, solver: LocalSolver, warm: Optimum | None) -> list[Candidate]:
    core = outcome.presolved.core
    x, multipliers = (
        (core.start, None) if warm is None else (warm.x, warm.multipliers[outcome.presolved.kept])
    )
    found = []
    if dual := dual_for(core):
        result = dual.solve(x, multipliers)
        if warm is not None and not (result.converged or result.diverged):
            result = dual.solve(core.start)
        if result.diverged:
            return []
        if result.converged:
            outcome.start = "dual"
            if escaped(core, reached := examine(core, result.point, result.multipliers)):
                return [reached]
            found.append(solver.confirm(core, result))
    elif warm is not None:
        outcome.start = "warm"
        found.append(solver.solve(core, x, multipliers, "near", rounds=1))
    if not (found and found[0].optimal):
        outcome.start = "cold"
        found.append(solver.solve(core, core.start))
    if dual and found[-1].feasible and not found[-1].optimal:
        # One tolerance cannot suit items of very unlike cost; Newton steps per item can.
        found.append(solver.confirm(core, dual.solve(found[-1].x, found[-1].multipliers)))
    return found


def _conclude(
    compiled: Compiled, outcome: Outcome, found: list[Candidate], solver: LocalSolver
) -> bool:
    """Settle on "optimal" or "unbounded", if the points found show either."""
    core, best = outcome.presolved.core, best_of(found)
    stuck = [c for c in found if c.violation < 1e-6 and not c.optimal and c.beats(best, 1e-7)]
    if not any(escaped(core, candidate) for candidate in stuck):
        stuck.sort(key=lambda candidate: candidate.objective)
        retried = (
            solve_independent(core, c, solver)
            for c in stuck[: 1 if outcome.curvature.convex else 4]
        )
        best = best_of(found := [*found, *filter(None, retried)])
    # A feasible point that beats the best KKT point shows that it is not the optimum.
    better = [c for c in found if c.feasible and not c.optimal and c.beats(best, 1e-7)]
    better.sort(key=lambda candidate: candidate.objective)
    if (base := best or next(iter(better), None)) and not outcome.curvature.convex:
        outcome.escape = look_far(compiled, core, base, solver)
    if not outcome.escape:
        reached = better if best is None else [*better, best]
        outcome.escape = next(filter(None, (escaped(core, c) for c in reached)), None)
    if better and not outcome.escape:
        retry = solver.refine(core, better[0], "near")
        outcome.escape = escaped(core, retry)
        best = retry if retry.optimal and not better[0].beats(retry, 1e-7) else None
    if outcome.escape or best:
        outcome.status, outcome.best = "unbounded" if outcome.escape else "optimal", best
        return True
    outcome.best = min(found, key=_distance_from_optimal, default=None)
    return False


def _distance_from_optimal(found: Candidate) -> tuple[bool, float, float]:
    return not np.isfinite(found.objective), max(found.violation, FEASIBLE), found.stationarity
