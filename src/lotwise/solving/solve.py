"""`solve`: a case or a Pyomo model in, a re-checked `Solution` out."""

import math
import threading
import time
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lotwise import clock
from lotwise.case.case import Case, as_case
from lotwise.errors import InputError
from lotwise.log import logger, stage
from lotwise.modelling.hints import hints_of
from lotwise.program.convexity.curvature import curvature_of
from lotwise.program.from_pyomo.general import compile_model
from lotwise.program.from_pyomo.route import compile_case
from lotwise.program.integration import is_sound
from lotwise.program.positive_parts import loose_parts, with_exact_parts
from lotwise.program.starts import with_found_starts
from lotwise.program.transforms.fixing import holding
from lotwise.program.transforms.rewrite import Rewrite
from lotwise.solving import messages
from lotwise.solving.answer import nothing_to_plan, solution_of, with_prices
from lotwise.solving.backends.ipopt import SETTINGS, Ipopt
from lotwise.solving.effort import Effort, Goal
from lotwise.solving.local.refine import LocalSolver
from lotwise.solving.pyomo_results import is_model, write_back
from lotwise.solving.refining import on_fine_rules
from lotwise.solving.solution import Optimum, Solution
from lotwise.solving.steps import PACKS, Problem, problem_of
from lotwise.solving.strategies.route import investigate
from lotwise.solving.strategies.search import Hints
from lotwise.solving.verdict import Evidence, judge
from lotwise.tolerances import CLEARLY_BETTER, DEFAULT_GAP

BUILT_IN = "casadi"
MAX_RELAXED = 200  # variables in a relaxation that is not convex
OVERTIME_SHARE, OVERTIME_SECONDS = 0.05, 1.0  # for a first plan, shadow prices and the last checks
RELAXED_SHARE = 0.4  # of the time, at most
ONE_AT_A_TIME = threading.RLock()  # neither CasADi's graphs nor MUMPS may be shared by threads


def solve(
    case: Any,
    *,
    solver: str | None = None,
    seed: int = 0,
    starts: int | None = None,
    route: str = "auto",
    warm: Solution | None = None,
    global_: bool = False,
    time_limit: float = 60.0,
    gap: float = DEFAULT_GAP,
) -> Solution:
    """Solve a case (a `Case`, or anything that `load` takes) or a Pyomo `ConcreteModel`.

    A model gets the optimal values in its variables. `seed` and `starts` steer the search on a
    problem that is not shown convex, and `warm` is the solution of a like case to start from.
    `global_` asks for a proof. It, and the search for whole units or choices, stop at a relative
    `gap`. After `time_limit` seconds, the best plan so far is returned.
    """
    if starts is not None and starts < 1:
        raise InputError("--starts: needs at least 1.")
    if seed < 0:
        raise InputError("--seed: needs a whole number from 0 up.")
    if not 0 < time_limit < math.inf:
        raise InputError("--time-limit: needs a number of seconds above 0.")
    if not 0 <= gap < 1:
        raise InputError("--gap: needs a share from 0 to below 1, such as 0.001 for 0.1%.")

    def once(case: Any, global_: bool, seconds: float) -> Solution:
        return _solve(case, solver, seed, starts, route, warm, global_, seconds, gap)

    if is_model(case) or not (case := as_case(case)).lowered.expanded:
        return once(case, global_, time_limit)
    began, solution = time.perf_counter(), on_fine_rules(case, once, global_, time_limit)
    details = {**solution.solver, "seconds": round(time.perf_counter() - began, 3)}
    details |= {"time_limit": time_limit} if "time_limit" in details else {}
    return replace(solution, solver=details)


def _solve(
    case: Any, solver: str | None, seed: int, starts: int | None, route: str,
    warm: Solution | None, global_: bool, time_limit: float, gap: float,
) -> Solution:  # fmt: skip
    began = time.perf_counter()
    model, case = (case, None) if is_model(case) else (None, case)
    outside = None
    if solver not in (None, BUILT_IN):
        from lotwise.solving.backends.external import External

        outside = LocalSolver(External(str(solver)))
    if case is not None and not len(case.items):
        return nothing_to_plan(case, asked=global_)
    with ONE_AT_A_TIME, clock.limit(time_limit * (1 + OVERTIME_SHARE) + OVERTIME_SECONDS):
        local, random = LocalSolver(_kept_ipopt(warm)), np.random.default_rng(seed)
        deadline = clock.now() + time_limit
        effort = Effort(local, random, starts, gap, gap, global_, Goal.PROOF, time_limit, deadline)
        run = None
        try:
            if case is None:
                compiled = with_found_starts(compile_model(model), hints_of(model).guessed)
            else:
                compiled = compile_case(case, route)
                effort.is_sound = partial(is_sound, case, compiled) if case.lowered.nodes else None
            problem = problem_of(compiled, case, None if model is None else hints_of(model).packs)
            run = _Run(problem, effort, case, outside)
            with stage("solve"):
                solution = run.solution(warm.optimum if warm else None)
        except clock.OutOfTime:
            sense: Any = run.problem.compiled.sense if run else None  # unknown until it is built
            solution = Solution("failed", None, sense, messages.NO_TIME, case=case, unfinished=True)
    if model is not None:
        write_back(model, solution)
    notes = run.notes if run else []
    ran = outside if outside and outside.runs else None
    details = {
        "name": solver if ran else "Ipopt (casadi)",
        "route": run.problem.compiled.route if run else None,
        **solution.solver,
        "termination": (ran or local).status,
        "runs": local.runs,
        "iterations": local.iterations,
        "seed": seed,
        "settings": dict(SETTINGS),
        "seconds": round(time.perf_counter() - began, 3),
    }
    if global_ or solution.whole or solution.unfinished:
        details |= {"time_limit": time_limit, "gap_limit": gap, "nodes": run.nodes if run else 0}
    if ran and getattr(ran.backend, "executable", None):
        details["executable"] = ran.backend.executable  # type: ignore[attr-defined]
    if outside and not (ran or notes):
        notes.append(f"{solver} was not run, since it had no continuous optimum to confirm.")
    return replace(solution, solver=details, notes=(*solution.notes, *notes))


_last = Ipopt()


def _kept_ipopt(warm: Solution | None) -> Ipopt:
    """A run of warm solves shares one set-up; a lone solve leaves none behind in memory."""
    return _last if warm else Ipopt()


class _Run:
    """The relaxation if it is of use, then the problem itself, then any conflict."""

    def __init__(
        self, problem: Problem, effort: Effort, case: Case | None, outside: LocalSolver | None
    ) -> None:
        self.problem, self.effort, self.case, self.outside = problem, effort, case, outside
        compiled = problem.compiled
        families = list(compiled.variables.values())
        self.hints = Hints(families=families, runaways=compiled.runaways, sign=compiled.sign)
        self.found: list[tuple[list[str], Evidence, Rewrite]] = []
        self.notes: list[str] = []
        self.nodes = 0

    @np.errstate(all="ignore")  # searches go far out, and test what they find for being finite
    def solution(self, warm: Optimum | None) -> Solution:
        """A model's positive parts get binaries only if a plan without them does not hold."""
        problem = self.problem
        if (loose := loose_parts(problem.compiled)).any():
            with suppress(clock.OutOfTime), clock.limit(RELAXED_SHARE * clock.left()):
                found = self._best_plan(warm)
                if found.optimum and not found.unfinished and self._was_valued_rightly():
                    return found
            logger.info("now with a binary for each positive part that a rule may reward")
            exact = with_exact_parts(problem.compiled, problem.program, loose)
            self.problem, self.found, self.notes = replace(problem, program=exact), [], []
        return self._with_conflict(self._best_plan(warm))

    def _was_valued_rightly(self) -> bool:
        best = self.found[-1][1].best
        return best is not None and best.true_objective is None

    def _best_plan(self, warm: Optimum | None) -> Solution:
        problem, program, hints = self.problem, self.problem.program, self.hints
        if not program.step.any():
            if warm and (len(warm.x), len(warm.multipliers)) == (program.size, program.rows):
                hints = replace(hints, warm=(warm.x, warm.multipliers))
            return self._solved(problem.limits, self.effort, hints)

        relaxed, rewrite = None, problem.under(problem.limits)
        quick = replace(self.effort, global_=False, goal=Goal.BEST)
        if not rewrite.program.step.any() and self._is_worth_relaxing(rewrite):
            logger.info("first the continuous relaxation")
            relaxed = self._solved(problem.limits, quick, hints, RELAXED_SHARE * clock.left())
            evidence = self.found[-1][1]
            if relaxed.status == "failed" and self.notes:  # the user's own solver did
                return relaxed
            if evidence.bound == math.inf:
                return replace(relaxed, whole=True, prices_from="relaxation")
            if evidence.best:
                multipliers = rewrite.multipliers(
                    evidence.presolved.multipliers(evidence.best.multipliers)
                )
                x = problem.with_links(evidence.presolved.point(evidence.best.x))
                bound = evidence.ceiling if relaxed.proof == "convex" else -math.inf
                hints = replace(hints, warm=(x, multipliers), bound=bound)
            logger.info("then with whole numbers")
        solution = self._solved([*problem.limits, *problem.names], self.effort, hints)
        held = relaxed is None
        if held and solution.optimum and problem.packs is not None:
            try:
                relaxed = self._with_choices_held(replace(quick, aside=True, deadline=math.inf))
            except clock.OutOfTime:
                relaxed = Solution("failed", None, solution.sense)
        return with_prices(solution, relaxed, held=held)

    def _is_worth_relaxing(self, rewrite: Rewrite) -> bool:
        """With many binaries in products, a relaxation is hard to solve and says little."""
        program = rewrite.program
        only_packs = set(self.problem.names) <= set(PACKS)
        return only_packs or program.size <= MAX_RELAXED or curvature_of(program).convex

    def _with_choices_held(self, effort: Effort) -> Solution:
        problem, (_, evidence, _) = self.problem, self.found[-1]
        assert evidence.best is not None
        rewrite = problem.under([*problem.limits, *set(problem.names) - set(PACKS)])
        x = evidence.presolved.point(evidence.best.x)
        held = holding(rewrite.program, rewrite.program.integer, x)
        found = investigate(held, effort, replace(self.hints, warm=(x, np.eye(1, held.rows)[0])))
        return solution_of(problem, found, rewrite, effort, self.case)

    def _solved(
        self, members: list[str], effort: Effort, hints: Hints, seconds: float = math.inf
    ) -> Solution:
        rewrite = self.problem.under(members)
        if hints.warm:
            hints = replace(hints, warm=(hints.warm[0], hints.warm[1][rewrite.rows]))
        evidence = investigate(rewrite.program, effort, hints, seconds)
        self.nodes += evidence.nodes
        outside = None if evidence.stepped else self.outside
        if outside and judge(evidence, effort.gap).status == "optimal":
            try:
                self.notes += _second_opinion(evidence, outside, effort.solver)
            except clock.OutOfTime:
                self.notes.append(
                    "Time ran out for --solver, so this is the built-in Ipopt's plan."
                )
        self.found.append((members, evidence, rewrite))
        solution = solution_of(self.problem, evidence, rewrite, effort, self.case)
        logger.info("verdict: %s%s", solution.status, f", {solution.proof}" * bool(solution.proof))
        return solution

    def _with_conflict(self, solution: Solution) -> Solution:
        if solution.status != "infeasible":
            return solution
        from lotwise.solving.infeasible.conflict import Trials
        from lotwise.solving.infeasible.moves import moves_to_end

        trials = Trials(self.problem, self.effort)
        for known in self.found:
            trials.know(*known)
        with stage("conflict"), clock.limit(clock.left() * 2 / 3):
            conflict = trials.smallest_conflict(self.found[-1][0])
        proof = judge(trials.evidence(conflict), self.effort.gap).proof
        with stage("moves"):
            moves = moves_to_end(trials, conflict)
        message = messages.about_conflict(
            self.problem, conflict, moves, proof, trials.undecided, trials.late
        )
        return replace(
            solution, proof=proof, message=message, conflict=tuple(conflict), moves=tuple(moves)
        )


def _second_opinion(evidence: Evidence, outside: LocalSolver, local: LocalSolver) -> list[str]:
    """Let the user's solver find the plan: from scratch if convex, else in the best basin found."""
    ours, core, convex = evidence.best, evidence.core, evidence.curvature.convex
    assert ours is not None
    rounds = 3 if getattr(outside.backend, "executable", None) else 1
    theirs = outside.solve(
        core, core.start if convex else ours.x, start="cold" if convex else "near", rounds=rounds
    )
    if not theirs.optimal:
        clock.tick()
    evidence.start = "cold" if convex else evidence.start
    if theirs.optimal and not ours.beats(theirs, CLEARLY_BETTER):
        evidence.best = theirs
        return []
    if theirs.violation > DEFAULT_GAP or (convex and ours.beats(theirs, DEFAULT_GAP)):
        evidence.best, evidence.nearest_point = None, theirs
        return [
            f"The solver says: {outside.status.rstrip('.')}.",
            "The built-in Ipopt does solve this case: leave out --solver.",
        ]
    polished = local.solve(core, theirs.x, ours.multipliers, "near")
    evidence.best = polished if polished.optimal and not ours.beats(polished) else ours
    return ["The built-in Ipopt refined this solver's plan and gave the shadow prices."]
