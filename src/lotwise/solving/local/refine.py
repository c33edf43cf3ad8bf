"""One local solve: scale, run the solver, re-check, and go again while that helps."""

from dataclasses import dataclass, field

import numpy as np

from lotwise.program.program import Program
from lotwise.solving.backends.ipopt import Ipopt
from lotwise.solving.backends.scaling import Backend, Scaling, Start
from lotwise.solving.decomposition.newton import Blocks, NotSeparableError
from lotwise.solving.decomposition.prices import Dual, DualResult
from lotwise.solving.kkt import Candidate, examine, nearly_bound, without_idle_prices

ROUNDS = 4
_HOPELESS = ("Infeasible_Problem_Detected", "Invalid_Number_Detected")


@dataclass
class LocalSolver:
    """Runs a backend, and keeps count for the report."""

    backend: Backend = field(default_factory=Ipopt)
    runs: int = 0
    iterations: int = 0
    status: str = ""

    def solve(
        self,
        program: Program,
        x: np.ndarray,
        multipliers: np.ndarray | None = None,
        start: Start = "cold",
        rounds: int = ROUNDS,
    ) -> Candidate:
        """The best point reached from `x`. Ask it whether it is `optimal`."""
        multipliers = np.zeros(program.rows) if multipliers is None else multipliers
        return self.refine(
            program, examine(program, program.at(program.complete(x)), multipliers), start, rounds
        )

    @np.errstate(all="ignore")
    def refine(
        self, program: Program, here: Candidate, start: Start, rounds: int = ROUNDS
    ) -> Candidate:
        if (program.lower >= program.upper).all():
            return here
        emphasis = "largest" if start == "exact" else "mean"
        for _ in range(rounds):
            run = self.backend.run(program, here, Scaling.at(program, here, emphasis), start)
            self.runs, self.iterations = self.runs + 1, self.iterations + run.iterations
            self.status = run.status
            if not (np.isfinite(run.x).all() and np.isfinite(run.multipliers).all()):
                break
            before = here
            accepted = before.optimal and run.status == "Solve_Succeeded"
            if not accepted or run.iterations:
                here = examine(program, program.at(run.x), run.multipliers)
            # If Ipopt agrees on the cost, the start stands: it has more digits for small items.
            if accepted and not (here.beats(before) or before.beats(here, 1e-6)):
                return without_idle_prices(program, before)
            if here.optimal:
                return self._finish(program, here)
            if before.feasible and not here.feasible and np.allclose(here.x, before.x, 1e-12, 0):
                return before  # only the multipliers have changed, and for the worse
            travelled = np.abs(np.log(here.scale / before.scale)).max() > 3
            if run.status in _HOPELESS and not travelled:
                break
            close = here.violation < 1e-6 and not travelled
            start, emphasis = ("near", "smallest") if close else ("cold", "mean")
        return here

    def _finish(self, program: Program, found: Candidate) -> Candidate:
        """An interior-point method stops just short of its limits. Go the rest of the way."""
        found = without_idle_prices(program, found)
        onto = nearly_bound(program, found)
        moved, tight = onto != found.x, found.multipliers != 0
        tight[0] = False
        exact = (
            examine(program, program.at(program.complete(onto)), found.multipliers)
            if moved.any()
            else found
        )
        short = np.abs(exact.point.values / exact.row_size)[tight | program.equal].max(initial=0)
        touching = moved | (onto <= program.lower) | (onto >= program.upper)
        if (short > 1e-13 or not exact.optimal) and 0 < (~touching).sum() >= tight.sum():
            lower, upper = (np.where(touching, onto, b) for b in (program.lower, program.upper))
            held = program.with_bounds(lower, upper, tight | program.equal)
            run = self.backend.run(held, exact, Scaling.at(held, exact, "mean"), "exact")
            exact = without_idle_prices(
                program, examine(program, program.at(run.x), run.multipliers)
            )
        return exact if exact.optimal else found

    def confirm(self, program: Program, dual: DualResult) -> Candidate:
        """Hand the dual's point to the solver, which seldom needs a step to accept it."""
        here = examine(program, dual.point, dual.multipliers)
        return self.refine(program, here, "exact" if here.optimal else "near")


def dual_for(program: Program) -> Dual | None:
    try:
        return Dual(Blocks(program))
    except NotSeparableError:
        return None
