"""A local minimum of f(x) subject to g(x) ≤ 0: scale, run Ipopt, re-check, and repeat."""

from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from lotwise import clock
from lotwise.program.program import Program
from lotwise.solving.backends.ipopt import Ipopt
from lotwise.solving.backends.scaling import Backend, Run, Scaling, Start
from lotwise.solving.kkt import Candidate, examine, nearly_bound, without_idle_prices
from lotwise.tolerances import ALMOST_ZERO, BINDING, NEARLY_FEASIBLE, STATIONARY

MAX_SOLVER_RUNS = 4
SECONDS_PER_ENTRY = 3e-6  # of the Jacobian: Ipopt's set-up and first step cannot be interrupted
_GAVE_UP = ("Infeasible_Problem_Detected", "Invalid_Number_Detected")
_CONVERGED = ("Solve_Succeeded", "Solved_To_Acceptable_Level", "Search_Direction_Becomes_Too_Small")


@dataclass
class LocalSolver:
    """Runs a backend, and keeps count for the report."""

    backend: Backend = field(default_factory=Ipopt)
    runs: int = 0
    iterations: int = 0
    status: str = ""

    @property
    def converged(self) -> bool:
        return self.status in _CONVERGED

    def solve(
        self,
        program: Program,
        x: np.ndarray,
        multipliers: np.ndarray | None = None,
        start: Start = "cold",
        rounds: int = MAX_SOLVER_RUNS,
    ) -> Candidate:
        """The best point reached from `x`, which need not be `optimal`."""
        if clock.left() <= SECONDS_PER_ENTRY * len(program.evaluator.jac_col):
            raise clock.OutOfTime
        multipliers = np.zeros(program.rows) if multipliers is None else multipliers
        here = examine(program, program.at(program.complete(x)), multipliers)
        return self.refine(program, here, start, rounds)

    @np.errstate(all="ignore")
    def refine(
        self, program: Program, here: Candidate, start: Start, rounds: int = MAX_SOLVER_RUNS
    ) -> Candidate:
        """When time runs out, this returns the point that it has got to."""
        if (program.lower >= program.upper).all():
            return here
        self.status = "Maximum_WallTime_Exceeded"  # This stands if no run is made.
        emphasis = "largest" if start == "exact" else "mean"
        for done in range(rounds):
            held, here = _off_roots(program, here)
            if (held.lower >= held.upper).all() or not clock.left():
                break
            scaling = Scaling.at(held, here, emphasis)
            retry = done > 0 and held.equal.sum() > 1 + np.count_nonzero(held.defined_by)
            run = self._run(held, here, scaling, start, retry)
            self.runs, self.iterations = self.runs + 1, self.iterations + run.iterations
            self.status = run.status
            if not (np.isfinite(run.x).all() and np.isfinite(run.multipliers).all()):
                break
            before = here
            accepted = before.optimal and (run.status == "Solve_Succeeded" or not clock.left())
            if not accepted or run.iterations:
                here = examine(program, program.at(run.x), run.multipliers)
            # If Ipopt agrees on the cost, the start stands: it has more digits for small items.
            if accepted and not (here.beats(before) or before.beats(here, STATIONARY)):
                return without_idle_prices(program, before)
            if here.optimal:
                with suppress(clock.OutOfTime):
                    return self._finish(program, here)
                return here
            # A plan is not given up if time is out, or if only the multipliers have changed.
            lost = before.feasible and not here.feasible
            if lost and (not clock.left() or np.allclose(here.x, before.x, 1e-12, 0)):
                return before
            travelled = np.abs(np.log(here.scale / before.scale)).max() > 3
            if run.status in _GAVE_UP and not travelled:
                break
            close = here.violation < NEARLY_FEASIBLE and not travelled
            start, emphasis = ("near", "smallest") if close else ("cold", "mean")
        return here

    def _run(
        self, program: Program, here: Candidate, scaling: Scaling, start: Start, retry: bool = False
    ) -> Run:
        if retry or self.backend.needs_independent_rows:
            from lotwise.solving.backends.redundant import redundant_equalities

            scaling = replace(scaling, spare=redundant_equalities(program, here))
        return self.backend.run(program, here, scaling, start)

    def _finish(self, program: Program, found: Candidate) -> Candidate:
        """An interior-point method stops just short of its limits. Go the rest of the way."""
        found = without_idle_prices(program, found)
        onto = nearly_bound(program, found)
        moved, tight = onto != found.x, found.multipliers != 0
        tight[0] = False
        exact = found
        if moved.any():
            exact = examine(program, program.at(program.complete(onto)), found.multipliers)
        short = np.abs(exact.point.values / exact.row_size)[tight | program.equal].max(initial=0)
        touching = moved | (onto <= program.lower) | (onto >= program.upper)
        if (short > 1e-13 or not exact.optimal) and 0 < (~touching).sum() >= tight.sum():
            lower, upper = (np.where(touching, onto, b) for b in (program.lower, program.upper))
            held = program.with_bounds(lower, upper, tight | program.equal)
            run = self._run(held, exact, Scaling.at(held, exact, "mean"), "exact")
            exact = examine(program, program.at(run.x), run.multipliers)
            exact = without_idle_prices(program, exact)
        found = exact if exact.optimal else found
        if _prices_slack_limits(program, found):
            from lotwise.solving.local.stationary import polished

            return polished(program, found) or found
        return found

    def confirm(self, program: Program, here: Candidate) -> Candidate:
        """Hand a point found otherwise to the solver, which seldom needs a step to accept it."""
        return self.refine(program, here, "exact" if here.optimal else "near")


def _prices_slack_limits(program: Program, found: Candidate) -> bool:
    """Of two limits that nearly coincide, an interior-point method may price the wrong one."""
    slack = found.point.values < -BINDING * found.row_size
    return bool((slack & (found.multipliers != 0) & ~program.equal)[1:].any())


def _off_roots(program: Program, here: Candidate) -> tuple[Program, Candidate]:
    """Newton steps fail near 0 under a root. So the variables that the gradient pushes towards 0
    are fixed there, in their present proportions, and the others are moved away from it."""
    share = here.x / program.typical
    if not (near := program.lifted & (share < 1e-7)).any():
        return program, here
    down = near & (here.gradient > 0)
    shrunk = here.x * min(1.0, 1e-5 * ALMOST_ZERO / share[down].max(initial=1e-300))
    x = np.where(down, shrunk, np.where(near & (share < 1e-14), 1e-4 * program.typical, here.x))
    x = program.complete(x)
    held = program.with_bounds(np.where(down, x, program.lower), np.where(down, x, program.upper))
    return held, examine(program, program.at(x), here.multipliers)
