"""Evidence, once judged, as the `Solution` that users read."""

from dataclasses import replace
from typing import Any

import numpy as np

from lotwise import clock
from lotwise.case.case import Case
from lotwise.program.compiled import Compiled
from lotwise.program.transforms.presolve import presolve
from lotwise.program.transforms.rewrite import Rewrite
from lotwise.solving import messages
from lotwise.solving.effort import Effort
from lotwise.solving.kkt import Candidate
from lotwise.solving.margins import is_beside_a_jump
from lotwise.solving.reported import broken_rows
from lotwise.solving.shadow_prices import gains_from_loosening
from lotwise.solving.solution import Optimum, Solution
from lotwise.solving.steps import Problem
from lotwise.solving.tables import binding_rows, limit_columns, plan_fields, with_idle_items
from lotwise.solving.verdict import Evidence, Source, Verdict, judge
from lotwise.tolerances import AS_REPORTED, DEFAULT_GAP


@clock.no_limit()
def solution_of(
    problem: Problem, evidence: Evidence, rewrite: Rewrite, effort: Effort, case: Case | None
) -> Solution:
    """`rewrite` leads from the problem's program to the one that the evidence is on."""
    compiled, seen = problem.compiled, evidence.best or evidence.nearest_point
    plan = _plan(problem, evidence, rewrite, case) if evidence.best and not evidence.runaway else {}
    if evidence.best and plan and case and (case.costs or case.goal):
        evidence.test_digits()
    verdict = judge(evidence, effort.gap)
    if verdict.status in ("infeasible", "failed"):
        compiled.require_an_objective()
    checks: dict[str, Any] = (
        {"violation": seen.violation, "kkt_residual": seen.stationarity} if seen else {}
    )
    if verdict.proof == "global" or effort.global_ or evidence.stepped:
        checks["bound_from"] = (
            evidence.source.value if verdict.bound is not None and evidence.source else None
        )
    solution = Solution(
        verdict.status,
        verdict.proof,
        compiled.sense,
        solver={"start": evidence.start, **checks},
        case=case,
        whole=evidence.stepped,
        prices_from="relaxation" if evidence.stepped else "plan",
        unfinished=evidence.late and verdict.proof in (None, "local"),
    )
    if evidence.runaway:
        name, message = messages.unbounded(problem, evidence.runaway, from_pyomo=case is None)
        return replace(solution, message=message, runaway=name)
    if verdict.status == "failed":
        return replace(solution, message=messages.about_failure(problem, evidence, effort))
    if evidence.best is None:
        return solution
    return replace(
        solution,
        message=messages.about_plan(problem, evidence, verdict, effort),
        **plan,
        **_bound(
            verdict, compiled.sign, plan["objective"], asked=effort.global_ or evidence.stepped
        ),
    )


def _bound(verdict: Verdict, sign: float, objective: float, *, asked: bool) -> dict[str, Any]:
    if verdict.bound is None or (verdict.proof != "global" and not asked):
        return {}
    bound = objective if verdict.gap == 0 else sign * min(verdict.bound, sign * objective) + 0.0
    return {"bound": bound, "gap": verdict.gap}


@np.errstate(all="ignore")
def _plan(
    problem: Problem, evidence: Evidence, rewrite: Rewrite, case: Case | None
) -> dict[str, Any]:
    """The best plan as it is reported, which the evidence is held against."""
    compiled, presolved, best = problem.compiled, evidence.presolved, evidence.best
    assert best is not None
    program, x = compiled.program, presolved.point(best.x)
    source = presolved.source
    reached = best.point if best.point.layout is source.evaluator and x is best.x else source.at(x)
    multipliers = rewrite.multipliers(presolved.multipliers_at(reached, best.multipliers))
    multipliers, x = multipliers[: program.rows], presolved.exactly(x)
    x = x if evidence.stepped else problem.with_links(x) if len(problem.links) else x
    x = x[: program.size]
    # A relaxation stays one.
    relaxation = program.integer.any() and not evidence.stepped
    x = x if relaxation else compiled.settled(x)
    same = reached.layout is program.evaluator and np.array_equal(x, reached.x)
    point = reached if same else program.at(x)
    scale, stationary = best.scale[: program.size], best.optimal
    if not relaxation:
        broken = broken_rows(compiled, point, scale, AS_REPORTED)
        evidence.hold_against(point, keeps_limits=not broken.any())
    binding = binding_rows(compiled, point, scale, multipliers)
    multipliers = np.where(binding, multipliers, 0.0)
    multipliers[0] = 1.0
    held = program
    if evidence.stepped:
        fixed = problem.program.integer[: program.size]
        held = program.with_bounds(
            np.where(fixed, x, program.lower), np.where(fixed, x, program.upper)
        )
    steep = reached if reached.layout is program.evaluator else point
    converged = stationary or evidence.stepped or not evidence.late
    prices, tangled = gains_from_loosening(held, steep, multipliers, binding & converged)
    overlap = any(tangled[limit.rows].any() for limit in compiled.limits if not limit.structural)
    notes = [messages.OVERLAP] * (overlap and not evidence.stepped)
    if not converged:
        prices, notes = np.full(len(prices), np.nan), [messages.UNFINISHED]
    fractions = ~(problem.program.integer[: program.size] | compiled.follows)
    if evidence.stepped and fractions.any() and is_beside_a_jump(compiled, x):
        notes.append(messages.BESIDE_JUMP)
    fields = plan_fields(compiled, x, case)
    in_order = {limit.name for limit in case.limits if limit.structural} if case else ()
    for limit in compiled.limits:
        if limit.name in in_order and (multipliers[limit.rows] > 0).any():
            notes.append(messages.EMPTY_PHASE.format(limit.name))
    notes += [messages.STRAYED] * evidence.strayed
    for name, decision in case.maths.decisions.items() if case else ():
        if end := decision.open_end(compiled.results[name].at(x)):
            notes.append(messages.OPEN_END.format(name=name, end=end))
    if evidence.stepped:
        _exact_multiples(fields["item_columns"], problem.packs, case)
    return {
        **fields,
        "objective": compiled.sign * float(point.values[0]) + 0.0,
        "limit_columns": limit_columns(compiled, x, binding, prices, point.magnitudes),
        "notes": tuple(notes),
        "optimum": Optimum(compiled, x, multipliers),
    }


def _exact_multiples(
    columns: dict[str, np.ndarray], packs: np.ndarray | None, case: Case | None
) -> None:
    """A quantity that is a formula meets its multiple only to the last digit or two."""
    if packs is not None and "quantity" in columns:
        rows = slice(None) if case is None else case.active
        quantity = columns["quantity"][rows]
        exact = np.round(quantity / packs) * packs
        decimal = np.round(exact, 9)  # 0.3, not 3 × 0.1
        exact = np.where(np.abs(decimal - exact) <= 1e-15 * exact, decimal, exact)
        columns["quantity"][rows] = np.where(packs > 0, exact, quantity)


def with_prices(solution: Solution, relaxed: Solution | None, *, held: bool) -> Solution:
    """Shadow prices for a plan in steps: its relaxation's if it has one, and else its own.

    `held` says whether choices stay as they are in either.
    """
    if solution.optimum is None:
        return solution
    limits, optimum = dict(solution.limit_columns), solution.optimum
    beside = tuple(note for note in solution.notes if note not in messages.ON_PRICES)
    notes = [messages.HELD_PRICES] * held
    if relaxed is not None and relaxed.optimum is not None:
        limits["shadow_price"] = relaxed.limit_columns["shadow_price"]
        optimum = replace(optimum, multipliers=relaxed.optimum.multipliers)
        notes = [*relaxed.notes, *(notes or [messages.RELAXED_PRICES])]
    elif relaxed is not None:
        limits["shadow_price"], notes = np.full(len(limits["name"]), np.nan), [messages.NO_PRICES]
        held = False
    return replace(
        solution,
        limit_columns=limits,
        notes=tuple(dict.fromkeys((*beside, *notes))) if len(limits["name"]) else beside,
        optimum=optimum,
        relaxation=relaxed if relaxed and relaxed.optimum else None,
        prices_from="choices" if held else "relaxation",
    )


def with_better_plan(
    solution: Solution, compiled: Compiled, here: Candidate, case: Case
) -> Solution:
    """Judge again, now that a plan has turned up which beats the solver's."""
    program = compiled.program
    evidence = Evidence(presolve(program, keep=np.ones(program.rows, dtype=bool)))
    evidence.stepped = solution.whole
    evidence.offer(replace(here, violation=0.0))  # It may lie in a margin. `_plan` will judge.
    if solution.bound is not None and solution.proof != "convex":
        evidence.raise_bound(compiled.sign * solution.bound, Source(solution.solver["bound_from"]))
    effort = Effort(gap=solution.solver.get("gap_limit", DEFAULT_GAP))
    problem = Problem(compiled, program, {})
    found = solution_of(problem, evidence, problem.under(problem.limits), effort, case)
    return replace(found, solver=solution.solver)


def nothing_to_plan(case: Case, *, asked: bool) -> Solution:
    columns = with_idle_items(case, {name: np.empty(0) for name in case.results})
    message = "No item has demand, so there is nothing to order."
    return Solution(
        "optimal",
        "convex",
        "minimize",
        message,
        0.0,
        0.0 if asked else None,
        item_columns=columns,
        case=case,
    )
