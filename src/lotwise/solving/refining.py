"""Solving again until the plan's integrals agree with adaptive integration.

A rule that is a little off is refined. One that is far off is kept to a trust region.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

from lotwise import clock
from lotwise.case.case import Case
from lotwise.errors import InputError
from lotwise.log import logger, stage
from lotwise.program.from_pyomo.route import compile_case
from lotwise.program.integration import Agreement, agreement, in_order
from lotwise.solving.solution import Solution
from lotwise.solving.trust_region import TrustRegion
from lotwise.text import listed, number
from lotwise.tolerances import FAR_OFF, NEARLY_AGREES, ROUGHLY_AGREES

AT_START, SEARCH = 0.3, 0.8  # shares of the time that is left
OVERTIME = 0.07  # of the time limit plus 20 s, for the last check
LONGER = "A longer --time-limit may help."
Solve = Callable[[Case, bool, float], Solution]
"""Takes the case, whether to look for a proof, and its seconds."""


def on_fine_rules(case: Case, solve: Solve, global_: bool, seconds: float) -> Solution:
    deadline, rules = clock.now() + seconds, _Rules(case)
    by_rule, coarser = bool(case.lowered.nodes), None
    with suppress(clock.OutOfTime), clock.limit(seconds * AT_START), stage("choose the rule"):
        while by_rule and (found := rules.at_start(case)).error > ROUGHLY_AGREES and found.finer:
            case = found.finer
    share = SEARCH if by_rule else 1.0  # The rest is for the same on a finer rule.
    while True:
        solution = solve(case, global_, share * max(deadline - clock.now(), 1e-3))
        if coarser and solution.status == "failed":  # A plan that is nearly right beats none.
            return coarser
        found, following, optimum = Agreement(), None, solution.optimum
        try:
            with (
                clock.limit(deadline - clock.now() + OVERTIME * (seconds + 20)),
                stage("integrate again"),
            ):
                found = agreement(case, optimum.compiled, optimum.x) if optimum else found
                following = rules.following(case, solution, found) if by_rule else None
        except clock.OutOfTime:
            if found.holds:  # A closed form is exact, and an unchecked rule may be far off.
                cause = f"Time ran out before the integrals could be checked. {LONGER}"
                exact = optimum and not by_rule
                return coarser or (_unproven if exact else _failed)(solution, cause)
            return _with_verdict(case, solution, found, late=True)
        if (late := clock.now() >= deadline) or not following:
            late = late and bool(following or not found.holds)
            solution = _with_verdict(case, solution, found, late)
            return rules.over_full_ranges(case, solution, late)
        logger.info("again, with finer rules or other ranges (error %.1e)", found.error)
        if optimum and found.error <= NEARLY_AGREES:
            coarser = _with_verdict(case, solution, found, late=True)
            coarser = rules.over_full_ranges(case, coarser, late=True)
        case = following


@dataclass
class _Rules:
    """What the solves so far have shown of where the case's fixed rules hold."""

    stated: Case
    region: TrustRegion | None = None
    runaway: Solution | None = None

    def at_start(self, case: Case) -> Agreement:
        compiled = compile_case(case)
        start = compiled.settled(compiled.program.complete(compiled.program.start))
        if not (self.region and self.region.cut(case)):
            starts = {name: compiled.results[name].at(start) for name in case.maths.decisions}
            self.region = TrustRegion(self.stated, starts)
        return agreement(case, compiled, start) if in_order(compiled, start) else Agreement()

    def following(self, case: Case, solution: Solution, found: Agreement) -> Case | None:
        """The case to solve next, if this solution cannot stand."""
        if solution.status == "unbounded":
            self.runaway = self.runaway or solution
        if (relaxed := solution.relaxation) and relaxed.optimum and found.error <= FAR_OFF:
            # Whole numbers are sought around the relaxation, so that must be sound too.
            there = agreement(case, relaxed.optimum.compiled, relaxed.optimum.x)
            solution, found = (relaxed, there) if there.error > FAR_OFF else (solution, found)
        if solution.optimum and found.error <= FAR_OFF:
            name = self.runaway.runaway if self.runaway else None
            return found.finer or (self.region.grown(case, solution, name) if self.region else None)
        if not solution.optimum and (solution.unfinished or solution.status == "infeasible"):
            return None
        if (there := self.at_start(case)).diverges and (found.diverges or not solution.optimum):
            raise InputError(there.diverges)
        return (self.region and self.region.shrunk(case, solution)) or found.finer

    def over_full_ranges(self, case: Case, solution: Solution, late: bool) -> Solution:
        """What a solution within the trust region says of the case as it was stated."""
        if not ((region := self.region) and (cut := region.cut(case))):
            return solution
        whole, narrow = self.stated.maths.decisions, case.maths.decisions
        solution = replace(solution, case=replace(case, maths=replace(case.maths, decisions=whole)))
        ends = listed([f"{name} = {number(narrow[name].high.min(), 3)}" for name in cut])
        cause = f"The search went no further than {ends}, since the fixed rule fails far out."
        if solution.status == "infeasible":
            return _failed(solution, f"No plan was found. {cause}")
        if not solution.optimum:
            return solution
        if self.runaway and region.bears_out(case, solution, self.runaway.runaway):
            return replace(self.runaway, solver=solution.solver, case=self.stated)
        for name in () if late else region.pressed(case, solution):
            return _failed(solution, f"The objective still improves as {name} grows. {cause}")
        return _unproven(solution, cause)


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
    advice = "Narrow the decisions' ranges, or split the integral where its integrand is steep."
    advice = LONGER if late and found.error < FAR_OFF else advice
    if late and not solution.optimum:
        return _failed(solution, f"No plan was found before the rule could be checked. {advice}")
    if found.holds:
        return solution
    cause = f"{found.words()} at the best plan found. {advice}"
    return _failed(solution, cause) if found.error > NEARLY_AGREES else _unproven(solution, cause)


def _unproven(solution: Solution, cause: str) -> Solution:
    notes = tuple(note.replace("The proof rests", "This rests") for note in solution.notes)
    message = f"The best plan found. A better one may exist. {cause}"
    return replace(solution, proof="local", bound=None, gap=None, message=message, notes=notes)


def _failed(solution: Solution, message: str) -> Solution:
    return Solution(
        "failed", None, solution.sense, message, solver=solution.solver, case=solution.case
    )
