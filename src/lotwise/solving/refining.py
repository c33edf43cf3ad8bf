"""Solving again on finer rules, until the plan's integrals agree with adaptive integration."""

from collections.abc import Callable
from dataclasses import replace

from lotwise import clock
from lotwise.case.case import Case
from lotwise.log import logger, stage
from lotwise.program.from_pyomo.route import compile_case
from lotwise.program.integration import Agreement, agreement
from lotwise.solving.solution import Solution
from lotwise.tolerances import NEARLY_AGREES, RULE_AGREES


def on_fine_rules(
    case: Case, solve: Callable[[Case, bool, float], Solution], global_: bool, seconds: float
) -> Solution:
    """`solve` takes the case, whether to look for a proof, and its seconds."""
    deadline, proving = clock.now() + seconds, global_ and not _by_rule(case)
    while True:
        # A proof is sought only once the rule is known to be fine enough.
        share = 0.5 if global_ and not proving else 1.0
        solution = solve(case, proving, share * max(deadline - clock.now(), 1e-3))
        with stage("integrate again"):
            found = _agreement(case, solution)
        if found.finer and clock.now() < deadline:
            logger.info("%s is off by %.1e, so its rule is refined", found.place, found.error)
            case = found.finer
        elif global_ and not proving and solution.proof != "convex" and found.holds:
            proving = True
        else:
            return _with_verdict(case, solution, found)


def _by_rule(case: Case) -> bool:
    return any(part.nodes for _, part in case.lowered.expanded)


def _agreement(case: Case, solution: Solution) -> Agreement:
    """Without a plan, a rule that is too coarse may still show at the start."""
    if solution.optimum:
        return agreement(case, solution.optimum.compiled, solution.optimum.x)
    if solution.unfinished or not _by_rule(case):
        return Agreement()
    compiled = compile_case(case)
    return agreement(case, compiled, compiled.program.complete(compiled.program.start))


def _with_verdict(case: Case, solution: Solution, found: Agreement) -> Solution:
    details = {**solution.solver, "rule_nodes": found.nodes, "integration_error": found.error}
    solution, rule = replace(solution, solver=details), f"a fixed rule of {found.nodes} nodes"
    steps = any(part.algebra.has("advance") for _, part in case.lowered.expanded)
    if solution.status == "unbounded" and steps:
        cause = f"{solution.message.partition(': ')[2].partition('. ')[0]}, but far out"
        return _failed(
            solution,
            f"No best plan was found: {cause} the stock's Runge-Kutta steps cannot be trusted. Give each decision a floor and a ceiling.",
        )
    if found.holds or not solution.optimum:
        if not found.nodes or solution.status == "failed":
            return solution
        what = "The proof rests" if solution.proof in ("convex", "global") else "This rests"
        agrees = f", which adaptive integration confirms at this plan to {RULE_AGREES:.0e}"
        note = f"{what} on {rule} for the integrals{agrees * bool(solution.optimum)}."
        return replace(solution, notes=(*solution.notes, note.replace("e-0", "e-")))
    advice = "Narrow the decisions' ranges, or split the integral where its integrand is steep."
    advice = "A longer --time-limit may help." if found.finer else advice
    cause = f"{found.words()} at the best plan found. {advice}"
    if found.error > NEARLY_AGREES:
        return _failed(solution, cause)
    return replace(
        solution, proof="local", bound=None, gap=None, message=f"Nothing is proven. {cause}"
    )


def _failed(solution: Solution, message: str) -> Solution:
    return Solution(
        "failed", None, solution.sense, message, solver=solution.solver, case=solution.case
    )
