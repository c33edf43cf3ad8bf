"""An irreducible infeasible subset (IIS) of the limits and restrictions, by a deletion filter."""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from itertools import combinations, islice

import numpy as np

from lotwise import clock
from lotwise.program.program import Program
from lotwise.program.transforms.rewrite import Rewrite, near_start
from lotwise.solving.effort import Effort, Goal
from lotwise.solving.kkt import examine_at
from lotwise.solving.steps import PACKS, Problem
from lotwise.solving.strategies.feasibility import excess
from lotwise.solving.strategies.route import investigate
from lotwise.solving.strategies.search import Hints
from lotwise.solving.verdict import Evidence
from lotwise.tolerances import ROUNDING, WITNESS_FEASIBLE

MAX_SUBSETS = 60  # the most that are tried in the search for a smaller conflict
MAX_SOLVED_AGAIN = 2000  # variables, up to which subsets and moves are tried one by one
SECONDS_PER_TRIAL = 5.0


@dataclass(frozen=True)
class Witness:
    x: np.ndarray
    keeps: frozenset[str]


class Trials:
    """Solves under subsets of the limits. A plan found shows each subset it keeps feasible."""

    def __init__(self, problem: Problem, effort: Effort) -> None:
        self.problem, self.effort = problem, replace(effort, aside=True, deadline=math.inf)
        self.members = [*dict.fromkeys(problem.limits), *problem.names]
        self.undecided = False
        """Whether a trial gave neither a plan nor a proof, so that a smaller conflict may exist."""
        self.late = False
        """Whether time ran out before some move was found."""
        self._witnesses: list[Witness] = []
        self._tried: dict[frozenset[str], tuple[Evidence, Rewrite]] = {}

    @clock.no_limit()
    def know(self, members: Iterable[str], evidence: Evidence, rewrite: Rewrite) -> None:
        self._tried[frozenset(members)] = evidence, rewrite
        if evidence.best is not None:
            x = self.problem.with_links(evidence.presolved.point(evidence.best.x))
            self._witnesses.append(Witness(x, self._kept_by(x) | frozenset(members)))

    @np.errstate(all="ignore")
    def _kept_by(self, x: np.ndarray) -> frozenset[str]:
        problem, program = self.problem, self.problem.program
        here = examine_at(program, x)
        broken = ~(excess(program, here) <= WITNESS_FEASIBLE * here.point.magnitudes)
        counts = x / program.step
        whole = np.abs(counts - np.round(counts)) <= ROUNDING * np.abs(counts)
        whole &= (np.round(counts) > 0) | ~program.positive
        failing = {limit.name for limit in problem.compiled.limits if broken[limit.rows].any()}
        failing |= {name for name, variables in problem.names.items() if not whole[variables].all()}
        return frozenset(self.members) - failing

    def evidence(self, members: Iterable[str]) -> Evidence:
        if (key := frozenset(members)) not in self._tried:
            clock.tick()
            rewrite = self.problem.under(key)
            self.know(key, self.run(near_start(rewrite.program), Goal.PLAN), rewrite)
        return self._tried[key][0]

    def run(self, program: Program, goal: Goal, hints: Hints | None = None) -> Evidence:
        """One solve, in at most half the time left. Only a search for any plan may be global."""
        seconds = min(SECONDS_PER_TRIAL + program.size / 5000, clock.left() / 2)
        global_ = self.effort.global_ and goal is Goal.PLAN
        effort = replace(self.effort, goal=goal, global_=global_, time_limit=seconds)
        return investigate(program, effort, hints, seconds)

    def _witness(self, members: Iterable[str]) -> np.ndarray | None:
        key = frozenset(members)
        return next((witness.x for witness in self._witnesses if key <= witness.keeps), None)

    def plan(self, members: Collection[str]) -> np.ndarray | None:
        """A point that keeps these members."""
        if self._witness(members) is None:
            self.evidence(members)
        return self._witness(members)

    def blame(self, members: Iterable[str]) -> np.ndarray:
        """Each row's part in the finding that these members conflict."""
        evidence, rewrite = self.evidence(members), self._tried[frozenset(members)][1]
        blame = np.zeros(rewrite.program.rows) if evidence.blame is None else evidence.blame
        return np.abs(rewrite.multipliers(blame))

    def smallest_conflict(self, conflict: list[str]) -> list[str]:
        """Shrink a set of members that conflict. A proven conflict is replaced only by another."""
        proven = self.evidence(conflict).bound == math.inf

        def conflicts(members: list[str]) -> bool:
            nonlocal proven
            if set(members) <= set(PACKS) and self.problem.program.size >= MAX_SOLVED_AGAIN:
                return False
            try:
                if self.plan(members) is not None or (evidence := self.evidence(members)).runaway:
                    return False
            except clock.OutOfTime:
                self.undecided = True
                return False
            refuted = evidence.bound == math.inf
            enough = refuted or (evidence.locally_infeasible and not (proven or evidence.stepped))
            self.undecided |= not (enough or evidence.locally_infeasible)
            proven |= refuted
            return enough

        blame = self.blame(conflict)
        limits, significant = self.problem.compiled.limits, blame > 1e-6 * blame.max()
        blamed = {limit.name for limit in limits if significant[limit.rows].any()}
        suspects = [name for name in conflict if name in blamed or name in self.problem.names]
        if blamed and suspects and suspects != conflict and conflicts(suspects):
            conflict = suspects
        for name in list(conflict):
            if (rest := [other for other in conflict if other != name]) and conflicts(rest):
                conflict = rest
        if self.problem.program.size >= MAX_SOLVED_AGAIN:
            return conflict
        # The filter's result is irreducible, but a different conflict may have fewer members.
        smaller = (list(s) for k in range(1, len(conflict)) for s in combinations(self.members, k))
        undecided = (subset for subset in islice(smaller, 5000) if self._witness(subset) is None)
        return next(filter(conflicts, islice(undecided, MAX_SUBSETS)), conflict)
