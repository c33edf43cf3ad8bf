"""Solving again until the plan's integrals agree with adaptive integration.

A rule that is a little off is refined. One that is far off has been led where it cannot see, as
past a density's peak, and no finer rule would end that: the decisions' ranges are narrowed.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from lotwise import clock
from lotwise.case.case import Case
from lotwise.errors import InputError
from lotwise.log import logger, stage
from lotwise.program.compiled import Compiled
from lotwise.program.from_pyomo.route import compile_case
from lotwise.program.integration import Agreement, agreement, in_order
from lotwise.solving.solution import Solution
from lotwise.text import listed, number
from lotwise.tolerances import BINDING, FAR_OFF, NEARLY_AGREES, ROUGHLY_AGREES

NEAR = 9.0  # times its start: a decision that stays within this is not to blame
FAR = 1e3  # likewise: how far a runaway is followed, to see whether the rule made it
AT_START, SEARCH = 0.3, 0.8  # shares of the time that is left
OVERTIME = 0.07  # of the time limit plus 20 s, for the last check
LONGER = "A longer --time-limit may help."
Solve = Callable[[Case, bool, float], Solution]
"""Takes the case, whether to look for a proof, and its seconds."""


def on_fine_rules(stated: Case, solve: Solve, global_: bool, seconds: float) -> Solution:
    case, deadline, runaway = stated, clock.now() + seconds, None
    by_rule, coarser = bool(case.lowered.nodes), None
    with suppress(clock.OutOfTime), clock.limit(seconds * AT_START), stage("choose the rule"):
        while by_rule and (found := _at_start(case)[0]).error > ROUGHLY_AGREES and found.finer:
            case = found.finer
    share = SEARCH if by_rule else 1.0  # The rest is for the same on a finer rule.
    while True:
        solution = solve(case, global_, share * max(deadline - clock.now(), 1e-3))
        if coarser and solution.status == "failed":  # A plan that is nearly right beats none.
            return coarser
        runaway = runaway or (solution if solution.status == "unbounded" else None)
        found, following, optimum = Agreement(), None, solution.optimum
        try:
            with (
                clock.limit(deadline - clock.now() + OVERTIME * (seconds + 20)),
                stage("integrate again"),
            ):
                found = agreement(case, optimum.compiled, optimum.x) if optimum else found
                following = _following(case, solution, found) if by_rule else None
        except clock.OutOfTime:
            if found.holds:
                cause = f"Time ran out before the integrals could be checked. {LONGER}"
                return _unproven(solution, cause) if optimum else _failed(solution, cause)
            return _with_verdict(case, solution, found, late=True)
        if not following or clock.now() >= deadline:
            solution = _with_verdict(case, solution, found, late=bool(following))
            return _over_full_ranges(stated, case, solution, runaway)
        logger.info("again, with finer rules or narrower ranges (error %.1e)", found.error)
        if solution.optimum and found.error <= NEARLY_AGREES:
            coarser = _over_full_ranges(
                stated, case, _with_verdict(case, solution, found, late=True), runaway
            )
        case = following


def _at_start(case: Case) -> tuple[Agreement, Compiled, np.ndarray]:
    compiled = compile_case(case)
    start = compiled.settled(compiled.program.complete(compiled.program.start))
    return (
        agreement(case, compiled, start) if in_order(compiled, start) else Agreement(),
        compiled,
        start,
    )


def _following(case: Case, solution: Solution, found: Agreement) -> Case | None:
    """The case to solve next, if this solution cannot stand."""
    if (relaxed := solution.relaxation) and relaxed.optimum and found.error <= FAR_OFF:
        # Whole numbers are sought around the relaxation, so that must not have gone astray either.
        there = agreement(case, relaxed.optimum.compiled, relaxed.optimum.x)
        solution, found = (relaxed, there) if there.error > FAR_OFF else (solution, found)
    if solution.optimum and found.error <= FAR_OFF:
        return found.finer
    if solution.unfinished and not solution.optimum:
        return None
    there, compiled, start = _at_start(case)
    if there.diverges and (found.diverges or not solution.optimum):
        raise InputError(there.diverges)
    decisions = dict(case.maths.decisions)
    for name, decision in decisions.items():
        usual = np.abs(compiled.results[name].at(start))
        if solution.optimum:
            reached = solution.item_columns[name][case.active]
            ceiling = np.where(reached > NEAR * usual, np.sqrt(np.abs(reached) * usual), np.inf)
        else:
            ceiling = np.where(solution.status == "unbounded", FAR * usual, np.inf)
        ceiling = np.full_like(ceiling, ceiling.min()) if decision.entry.group else ceiling
        if (
            (
                lower := np.minimum(
                    decision.high, np.ceil(ceiling) if decision.entry.whole else ceiling
                )
            )
            < decision.high / 2
        ).any():
            decisions[name] = replace(decision, high=lower, start=np.minimum(decision.start, lower))
    if decisions == case.maths.decisions:
        return found.finer
    return replace(case, maths=replace(case.maths, decisions=decisions))


def _with_verdict(case: Case, solution: Solution, found: Agreement, late: bool) -> Solution:
    if found.diverges:
        raise InputError(found.diverges)
    nodes = case.lowered.nodes
    details = {**solution.solver, "rule_nodes": nodes, "integration_error": found.error}
    notes = [*solution.notes, *found.notes]
    if nodes and found.holds and solution.status != "failed":
        what = "The proof rests" if solution.proof in ("convex", "global") else "This rests"
        agrees = ", which adaptive integration confirms at this plan" * bool(solution.optimum)
        notes.append(f"{what} on a fixed rule of {nodes} nodes for the integrals{agrees}.")
    solution = replace(solution, solver=details, notes=tuple(notes))
    advice = "Narrow the decisions' ranges, or split the integral where its integrand is steep. "
    advice += "Write a normal density with normal_pdf, which is integrated exactly."
    advice = LONGER if late and found.error < FAR_OFF else advice
    if late and not solution.optimum:
        return _failed(solution, f"No plan was found before the rule could be checked. {advice}")
    if found.holds:
        return solution
    cause = f"{found.words()} at the best plan found. {advice}"
    return _failed(solution, cause) if found.error > NEARLY_AGREES else _unproven(solution, cause)


def _over_full_ranges(
    stated: Case, case: Case, solution: Solution, runaway: Solution | None
) -> Solution:
    """What a solution within narrowed ranges says of the case as it was stated."""
    whole, narrow = stated.maths.decisions, case.maths.decisions
    if not (cut := [name for name in whole if narrow[name] is not whole[name]]):
        return solution
    solution = replace(solution, case=replace(case, maths=replace(case.maths, decisions=whole)))
    ends = listed([f"{name} = {number(narrow[name].high.min(), 3)}" for name in cut])
    cause = f"The search went no further than {ends}, since the fixed rule fails far out."
    if solution.status == "infeasible":
        return _failed(solution, f"No plan was found. {cause}")
    for name in cut if solution.optimum else ():
        high, reached = narrow[name].high, solution.item_columns[name][case.active]
        if ((reached >= high * (1 - BINDING)) & (high < whole[name].high)).any():
            if runaway:
                return replace(runaway, solver=solution.solver, case=stated)
            return _failed(solution, f"The objective still improves as {name} grows. {cause}")
    return _unproven(solution, cause) if solution.optimum else solution


def _unproven(solution: Solution, cause: str) -> Solution:
    notes = tuple(note.replace("The proof rests", "This rests") for note in solution.notes)
    message = f"The best plan found. A better one may exist. {cause}"
    return replace(solution, proof="local", bound=None, gap=None, message=message, notes=notes)


def _failed(solution: Solution, message: str) -> Solution:
    return Solution(
        "failed", None, solution.sense, message, solver=solution.solver, case=solution.case
    )
