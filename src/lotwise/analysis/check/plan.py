"""Judging a plan: whether it is feasible, what kind of point it is, and how much it loses."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lotwise.analysis.check.rounding import ACCURACY, COARSE, Box
from lotwise.analysis.check.verdict import Check
from lotwise.analysis.plan.cells import read_cells
from lotwise.analysis.plan.evaluation import (
    Evaluation,
    compiled_of,
    evaluate_at,
    unset_variables,
)
from lotwise.analysis.plan.invert import invert
from lotwise.analysis.plan.losses import item_losses
from lotwise.analysis.plan.results import Results
from lotwise.case.case import Case
from lotwise.errors import InputError, SolverError
from lotwise.program.compiled import Compiled
from lotwise.program.integration import at_given_plan
from lotwise.program.program import Program
from lotwise.solving.answer import with_better_plan
from lotwise.solving.kkt import Candidate, examine_at
from lotwise.solving.local.projection import restore
from lotwise.solving.local.refine import LocalSolver
from lotwise.solving.local.stationary import (
    Shape,
    downhill,
    gain,
    implied,
    objective_size,
    shape_of,
    stationary_near,
)
from lotwise.solving.solution import Optimum, Solution
from lotwise.text import listed

EQUAL = 1e-8  # objectives this close, as a share of what decisions can change, are one value
Solve = Callable[..., Solution]


@dataclass(frozen=True, eq=False)
class Reading:
    """The point that a feasible plan is taken to mean."""

    here: Candidate
    shape: Shape
    rounded: bool
    too_coarse: bool = False


@np.errstate(all="ignore")
def check_plan(
    case: Case, plan: Any, solve: Solve, solution: Solution | None = None, exact: bool = False
) -> Check:
    if (
        solution
        and solution.optimum
        and not np.array_equal(solution.optimum.compiled.items, case.items)
    ):
        raise InputError("optimum: this is the solution of a case with other items.")
    compiled = solution.optimum.compiled if solution and solution.optimum else compiled_of(case)
    program = compiled.program
    cells = read_cells(case, compiled, plan)
    results = Results(compiled, cells.names)
    x, notes = invert(cells, results), list(cells.notes)
    solution = solution or solve(case)
    if case.lowered.expanded:  # One rule must serve both the plan and the optimum.
        solved = solution.case if solution.case and solution.case.maths.nodes else case
        if solved.maths.nodes != case.maths.nodes:
            return check_plan(solved, plan, solve, solution, exact)
        found_there = at_given_plan(case, compiled, x)
        if found_there.finer:
            return check_plan(found_there.finer, plan, solve, None, exact)
        if not found_there.holds:
            notes.append(f"{found_there.words()} at this plan, so its figures are not exact.")
    if len(unset := unset_variables(compiled, cells)):
        x = _fill_in(program, x, unset, solution.optimum)
        names = list(dict.fromkeys(compiled.describe_variable(j)[0] for j in unset[:20]))
        notes.append(f"The plan does not give {listed(names)}, so the best value found is used.")
    typed = evaluate_at(case, compiled, x, cells.idle)
    box = Box(cells, results, examine_at(program, typed.x), exact)
    found = Check(
        "infeasible",
        None if _is_whole(case, program, solution) else "not_stationary",
        case,
        typed,
        solution,
        notes=tuple(notes),
        given=tuple(cells.names),
        paths=cells.paths,
    )
    best = _best(program, solution)
    is_best = best is not None and box.may_mean(best)
    feasible: Candidate | None = box.typed
    if not typed.feasible:
        excusable = not (exact or cells.idle)
        feasible = (best if is_best else box.feasible_point()) if excusable else None
        if feasible and not evaluate_at(case, compiled, feasible.x).feasible:
            feasible = None
        if feasible is None or not all(v.share <= COARSE for v in typed.violations):
            return _with_loss(replace(found, too_coarse=feasible is not None), box.typed, program)
    assert feasible is not None
    reading = _read(box, feasible, best if is_best else None, solution)
    return _conclude(found, box, reading, solve)


def _is_whole(case: Case, program: Program, solution: Solution) -> bool:
    return case.packs is not None or bool(program.integer.any()) or solution.whole


def _best(program: Program, solution: Solution) -> Candidate | None:
    optimum = solution.optimum
    return examine_at(program, optimum.x, optimum.multipliers) if optimum else None


def _read(box: Box, feasible: Candidate, best: Candidate | None, solution: Solution) -> Reading:
    """Prefer the optimum, then another stationary point, if the plan is a rounding of it."""
    results, program = box.results, box.results.compiled.program
    convex, too_coarse = solution.proof == "convex", False
    whole = _is_whole(box.cells.case, program, solution)
    meant, here = best, feasible
    if meant is None and not whole:
        here, working = implied(program, feasible, 2 * box.radius)
        if here.optimal:
            meant = here
        elif not (convex and _clearly_worse(box, here, solution)):
            meant = stationary_near(
                program, here, working, lambda x: not box.holds(results.at(x), 30)
            )
    if meant is not None and box.may_mean(meant):
        same = box.is_same(meant)
        size = min(objective_size(meant), abs(meant.objective))
        if same or abs(gain(box.typed, meant)) <= COARSE * size:
            shape = Shape(None) if whole else shape_of(program, meant, convex)
            rounded = not same or feasible is not box.typed
            return Reading(meant, shape, rounded)
        too_coarse = True
    if whole:
        return Reading(feasible, Shape(None), feasible is not box.typed, too_coarse)
    if feasible is best:  # a repair that costs too much to excuse must not pass as the optimum
        feasible = box.feasible_point() or feasible
    if too_coarse:
        here = implied(program, feasible, ACCURACY * feasible.scale)[0]
    shape = Shape("not_stationary", better=downhill(program, here))
    return Reading(here, shape, feasible is not box.typed, too_coarse)


def _clearly_worse(box: Box, here: Candidate, solution: Solution) -> bool:
    """In a convex case, a loss that no rounding explains rules out a stationary point nearby."""
    if solution.objective is None:
        return False
    loss = here.objective - box.results.compiled.sign * solution.objective
    slopes = np.abs(here.point.gradient(np.eye(1, len(here.multipliers))[0]))
    return bool(loss > 4 * slopes @ (box.radius + ACCURACY * here.scale))


def _conclude(found: Check, box: Box, reading: Reading, solve: Solve) -> Check:
    case, compiled, solution = found.case, box.results.compiled, found.solution
    here, shape, program = reading.here, reading.shape, compiled.program
    smooth = not _is_whole(case, program, solution)
    tie = (EQUAL if smooth else 1e-11) * objective_size(here)
    better = _better(found, compiled, shape)
    champion = (
        examine_at(program, better.x, shape.better.multipliers) if shape.better and better else here
    )

    def lead(of: Candidate, over: Solution) -> float:
        best = _best(program, over)
        return gain(best, of) if best else np.inf

    beats = solution.status != "unbounded" and lead(here, solution) > tie
    if solution.status == "infeasible" and solution.proof != "local" and not found.plan.violations:
        raise SolverError("The plan keeps every limit, yet the solver found the case infeasible.")
    if solution.status == "failed" and shape.point in ("local_optimum", None):
        stands = "is a local optimum" if shape.point else "keeps every limit"
        raise SolverError(
            f"The plan {stands}, but no optimum was found to compare it with. {solution.message}"
        )
    if solution.status != "unbounded" and lead(champion, solution) > tie:
        solution = _solve_from(case, compiled, champion, solution, solve)
        if solution.status not in ("unbounded", "failed") and lead(champion, solution) > tie:
            solution = with_better_plan(solution, compiled, champion, case)
    as_good = solution.status == "optimal" and lead(here, solution) >= -tie
    optimal = as_good and shape.point in ("local_optimum", None) and not reading.too_coarse
    # A plan that gains by passing a limit within its rounding is costed without that gain.
    costed = here if found.plan.violations and not optimal else box.typed
    found = replace(
        found,
        verdict="optimal" if optimal else "suboptimal",
        point=shape.point,
        solution=solution,
        rounded=reading.rounded,
        too_coarse=reading.too_coarse,
        repaired=None if costed is box.typed else compiled.sign * costed.objective,
        beats_solver=beats and found.solution.status != "failed",
        kkt_residual=max(here.stationarity, here.complementarity) if smooth else None,
        eigenvalues=shape.eigenvalues,
        better=better,
        limit_multipliers=_multipliers(compiled, here) if smooth else None,
    )
    return _with_loss(found, costed, program)


def _better(found: Check, compiled: Compiled, shape: Shape) -> Evaluation | None:
    better = evaluate_at(found.case, compiled, shape.better.x) if shape.better else None
    if better is None or not better.feasible:
        return None
    improves = compiled.sign * (found.objective - better.objective) > 0
    return better if improves or found.plan.violations else None


def _multipliers(compiled: Compiled, here: Candidate) -> np.ndarray:
    shown = [here.multipliers[limit.rows] for limit in compiled.limits if not limit.structural]
    return np.concatenate([np.empty(0), *shown]) + 0.0


def _with_loss(found: Check, costed: Candidate, program: Program) -> Check:
    solution, case = found.solution, found.case
    found = replace(found, optimum=solution.objective, proof=solution.proof)
    best = _best(program, solution)
    if best is None or not np.isfinite(costed.objective):
        return found
    loss = gain(costed, best)
    if found.verdict == "suboptimal" or found.plan.feasible:
        loss = max(loss, 0.0)  # anything below is within `EQUAL`
    losses = np.zeros(len(case.all_items))
    losses[case.active] = item_losses(program, best, costed, len(case.items))
    losses[np.abs(losses) < 1e-13 * objective_size(best)] = 0
    return replace(found, loss=loss, gap=loss / (abs(best.objective) or 1.0), item_losses=losses)


def _solve_from(
    case: Case, compiled: Compiled, start: Candidate, solution: Solution, solve: Solve
) -> Solution:
    """The search missed this plan's basin: let it start there."""
    if _is_whole(case, compiled.program, solution) or solution.status == "failed":
        return solution
    return solve(
        case, warm=replace(solution, optimum=Optimum(compiled, start.x, start.multipliers))
    )


def _fill_in(
    program: Program, x: np.ndarray, unset: np.ndarray, optimum: Optimum | None
) -> np.ndarray:
    """The best values for the variables that a plan leaves open, with its own held."""
    x, free = x.copy(), program.defined_by > 0
    free[unset] = True
    if optimum is not None:
        x[unset] = optimum.x[unset]
    free &= ~program.integer
    held = program.with_bounds(np.where(free, program.lower, x), np.where(free, program.upper, x))
    here = examine_at(program, x)
    layout = program.evaluator
    movable = np.bincount(layout.jac_row, free[layout.jac_col], program.rows) > 0
    rest = held.keep_rows(movable)
    found = [restore(rest, here.x, here.scale * free), LocalSolver().solve(rest, here.x, rounds=2)]
    sound = [candidate for candidate in found if candidate and candidate.feasible]
    return np.where(free, min(sound, key=lambda c: c.objective).x, x) if sound else x
