"""One local solve: scale, run the solver, re-check, and go again while that helps."""

from dataclasses import dataclass, field

import numpy as np

from lotwise.program.program import Program
from lotwise.solving.blocks import Blocks, NotSeparableError
from lotwise.solving.dual import Dual, DualResult
from lotwise.solving.ipopt import Ipopt
from lotwise.solving.kkt import Candidate, examine, nearly_bound, without_idle_prices
from lotwise.solving.scaling import Backend, Scaling, Start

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
        weights: np.ndarray | None = None,
        start: Start = "cold",
        rounds: int = ROUNDS,
    ) -> Candidate:
        """The best point reached from `x`. Ask it whether it is `optimal`."""
        weights = np.zeros(program.rows) if weights is None else weights
        return self.refine(
            program, examine(program, program.at(program.complete(x)), weights), start, rounds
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
            if not (np.isfinite(run.x).all() and np.isfinite(run.weights).all()):
                break
            before, unmoved = here, np.array_equal(run.x, here.x)
            here = examine(program, here.point if unmoved else program.at(run.x), run.weights)
            if here.optimal:
                return self._finish(program, here)
            travelled = np.abs(np.log(here.scale / before.scale)).max() > 3
            if run.status in _HOPELESS and not travelled:
                break
            close = here.violation < 1e-6 and not travelled
            start, emphasis = ("near", "smallest") if close else ("cold", "mean")
        return here

    def _finish(self, program: Program, found: Candidate) -> Candidate:
        """Put variables that all but touch a bound on it, and let the others take up the change."""
        onto = nearly_bound(program, found)
        if (moved := onto != found.x).any():
            held = program.with_bounds(
                *(np.where(moved, onto, b) for b in (program.lower, program.upper))
            )
            exact = examine(program, program.at(program.complete(onto)), found.weights)
            if (exact.violation > 1e-14 or not exact.optimal) and (held.lower < held.upper).any():
                run = self.backend.run(held, exact, Scaling.at(held, exact, "mean"), "near")
                exact = examine(program, program.at(run.x), run.weights)
            found = exact if exact.optimal else found
        return without_idle_prices(program, found)

    def confirm(self, program: Program, dual: DualResult) -> Candidate:
        """Hand the dual's point to the solver, which seldom needs a step to accept it."""
        here = examine(program, dual.point, dual.weights)
        return self.refine(program, here, "exact" if here.optimal else "near")


def dual_for(program: Program) -> Dual | None:
    try:
        return Dual(Blocks(program))
    except NotSeparableError:
        return None
