"""Once it is proven that no plan exists: a smallest set of limits and restrictions to blame."""

import time
from dataclasses import replace
from itertools import combinations

import numpy as np

from lotwise.solving.backends.scip import ScipProgram, TooLargeError
from lotwise.solving.backends.scip_algebra import UnsupportedError
from lotwise.solving.local.refine import LocalSolver
from lotwise.solving.solution import Move
from lotwise.solving.whole.lattice import Lattice, tightened
from lotwise.solving.whole.relaxation import surely_no_plan

SMALL = 300  # variables
SUBSETS = 60
PER_TRIAL = 5.0  # seconds


class Blame:
    """A member is dropped only on proof that the rest still conflict."""

    def __init__(
        self, lattice: Lattice, x: np.ndarray, solver: LocalSolver, deadline: float
    ) -> None:
        self.lattice, self.x, self.solver, self.deadline = lattice, x, solver, deadline
        self.limits = {x.name: x for x in lattice.relaxed.limits if not x.structural}
        self.fractions_fit = False
        """Whether a plan is known when nothing has to be whole."""
        self.undecided = False
        """Whether a trial ran out of time, so that a smaller conflict may exist."""
        self._tried: dict[frozenset[str], bool] = {}

    def smallest_conflict(self, suspects: list[str]) -> list[str]:
        every = [*self.limits, *self.lattice.names]
        conflict = suspects if suspects and self.conflicts(suspects) else every
        for name in list(conflict):
            rest = [other for other in conflict if other != name]
            if rest and self.conflicts(rest):
                conflict = rest
        subsets = (s for size in range(1, len(conflict)) for s in combinations(every, size))
        for _, subset in zip(range(SUBSETS * (len(self.x) < SMALL)), subsets, strict=False):
            if self.conflicts(list(subset)):
                return list(subset)
        return conflict

    def _problem(self, members: list[str]) -> tuple[Lattice, np.ndarray]:
        lattice = self.lattice
        kept, step = np.ones(lattice.program.rows, dtype=bool), lattice.step.copy()
        for name, limit in self.limits.items():
            kept[limit.rows] = name in members
        for name, variables in lattice.names.items():
            step[variables] *= name in members
        counted = step[lattice.linked] > 0
        kept[lattice.links] = counted
        links, linked = lattice.links[counted], lattice.linked[counted]
        return replace(lattice, step=step, links=links, linked=linked), kept

    def conflicts(self, members: list[str]) -> bool:
        key = frozenset(members)
        if key <= {"whole_units", "pack_size"} and len(self.x) >= SMALL:
            return False
        if self.fractions_fit and key.isdisjoint(self.lattice.names):
            return False
        if key not in self._tried:
            self._tried[key] = self._refuted(*self._problem(members))
        return self._tried[key]

    def _refuted(self, lattice: Lattice, kept: np.ndarray) -> bool:
        if tightened(lattice.program.keep_rows(kept), lattice.step)[1]:
            return True
        if len(self.x) >= SMALL and surely_no_plan(lattice, kept, self.solver):
            return True
        status, model = self._run(lattice, kept, None)
        found = model is not None and model.model.getNSols() > 0
        self.undecided |= status != "infeasible" and not found
        return status == "infeasible"

    def _run(
        self, lattice: Lattice, kept: np.ndarray, goal: int | None
    ) -> tuple[str, ScipProgram | None]:
        core, crossed = tightened(lattice.program.keep_rows(kept), lattice.step)
        if goal is not None:  # its row becomes the objective, so it must set no bound
            program, others = lattice.program, kept & (np.arange(len(kept)) != goal)
            terms = [t.only(t.rows > 0) for t in program.terms]
            terms = [replace(t, rows=np.where(t.rows == goal, 0, t.rows)) for t in terms]
            program = replace(program, terms=tuple(terms)).keep_rows(others)
            core, crossed = tightened(program, lattice.step)
        if crossed:
            return "infeasible", None
        deadline = min(time.monotonic() + PER_TRIAL, self.deadline)
        try:
            x = core.complete(self.x)
            model = ScipProgram(core, lattice.step, x, deadline, None if goal is None else 0)
        except (TooLargeError, UnsupportedError):
            return "unknown", None
        return model.solve(deadline), model

    def moves(self, conflict: list[str]) -> list[Move]:
        """For each limit of the conflict that is one inequality, the capacity that it needs."""
        lattice, moves = self.lattice, []
        for limit in (self.limits[name] for name in conflict if name in self.limits):
            if len(limit.rows) > 1 or lattice.program.equal[limit.rows[0]]:
                continue
            for members in ([*self.limits, *lattice.names], conflict):
                status, model = self._run(*self._problem(members), int(limit.rows[0]))
                if status != "infeasible":
                    break
            if status == "optimal" and model is not None:
                x, stepped = model.points(1)[0][1], lattice.step > 0
                x[stepped] = np.round(x[stepped] / lattice.step[stepped]) * lattice.step[stepped]
                capacity, needed = (float(side.at(x)[0]) for side in (limit.capacity, limit.used))
                enough = members is not conflict
                moves.append(Move(limit.name, limit.labels[0], capacity, needed, enough))
        return moves
