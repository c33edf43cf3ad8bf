"""What a solver is given: the program with variables, objective and limits all near 1."""

from dataclasses import dataclass, field
from typing import Literal, Protocol

import numpy as np

from lotwise.program.evaluate import tally
from lotwise.program.program import Program
from lotwise.solving.kkt import Candidate

Start = Literal["cold", "near", "exact"]
"""How far the start may be trusted: not at all, as a neighbour, or as the answer."""


@dataclass(frozen=True)
class Scaling:
    variables: np.ndarray
    """x = variables × the solver's x."""
    rows: np.ndarray
    """The solver's row = rows × the program's, the objective first."""
    spare: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    """Equalities that the others imply, which the solver need not keep."""

    @classmethod
    @np.errstate(all="ignore")
    def at(cls, program: Program, here: Candidate, emphasis: str) -> "Scaling":
        """Tolerances are absolute in a solver, so `emphasis` picks the variable they should suit:
        the one with the "largest", "mean" or "smallest" effect on the objective."""
        layout = here.point.layout
        live = np.where(program.at_root(here.x) | (program.lower >= program.upper), 0, here.scale)
        jac = np.nan_to_num(here.point.jac * live[layout.jac_col], posinf=0, neginf=0)
        norms = np.sqrt(tally(layout.jac_row, jac**2, program.rows))
        norms = np.where(norms > 1e-6 * here.row_size, norms, here.row_size)
        sensitivities = here.gradient_size * live
        sensitivities = sensitivities[np.isfinite(sensitivities) & (sensitivities > 1e-200)]
        if len(sensitivities):
            largest, mean = sensitivities.max(), sensitivities.mean()
            smallest = max(sensitivities.min(), 1e-8 * largest)
            norms[0] = {"largest": largest, "mean": mean, "smallest": smallest}[emphasis]
        return cls(here.scale, 1 / np.where(np.isfinite(norms) & (norms > 1e-200), norms, 1.0))


@dataclass(frozen=True)
class Run:
    """What a solver returned, in the program's own units."""

    x: np.ndarray
    multipliers: np.ndarray
    status: str
    iterations: int = 0


class Backend(Protocol):
    needs_independent_rows: bool
    """Whether repeated equalities are left out from the first run on, and not only on a retry."""

    def run(self, program: Program, here: Candidate, scaling: Scaling, start: Start) -> Run: ...
