"""Closing the gap: SCIP raises a bound, and each better point that it finds is polished."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lotwise.program.program import Program
from lotwise.solving.kkt import Candidate

EXACT = 1e-7  # a gap below this is the solvers' own rounding
WRONG_SIDE = 1e-6
SLICES = 12

Polish = Callable[[np.ndarray], tuple[Candidate | None, bool]]
"""A re-checked plan near a point; and, with none, whether its integers surely allow none."""


@dataclass
class Search:
    """The state of a proof, on the program's row 0, which is minimized."""

    time_limit: float
    tolerance: float
    patient: bool
    """Whether to use all the time even when the gap has stopped closing."""
    deadline: float
    best: Candidate | None = None
    bound: float = -math.inf
    """inf once no plan can exist."""
    source: str = ""
    """Where the bound is from: "SCIP", "continuous" or "prices"."""
    stopped: str = ""
    """Why SCIP gave no proof."""
    nodes: int = 0
    sighted: bool = False
    """Whether SCIP saw a feasible point, even one that did not pass the re-check."""

    def offer(self, found: Candidate | None) -> None:
        if found is not None and found.beats(self.best, 1e-13):
            self.best = found

    def raise_bound(self, bound: float, source: str) -> None:
        if self.best is not None and bound > self.best.objective + WRONG_SIDE * self.size:
            self.stopped = "a bound came out on the wrong side of this plan, and was set aside"
        elif bound > self.bound:
            self.bound, self.source = bound, source

    @property
    def size(self) -> float:
        """What gaps are a share of: the objective without its constant, or with it if smaller."""
        assert self.best is not None
        point = self.best.point
        parts = point.parts[point.layout.part_row == 0]
        size = min(abs(float(parts.sum())), abs(self.best.objective))
        # An objective that cancels to 0, or has its least value there, has no share to take.
        own = point.layout.hess_row == 0
        scale, layout = self.best.scale, point.layout
        bends = (point.hess * scale[layout.hess_i] * scale[layout.hess_j])[own]
        floor = 1e-3 * float(np.abs(parts).sum()), 1e-6 * float(np.abs(bends).sum())
        return max(size, *filter(math.isfinite, floor)) or 1.0

    @property
    def gap(self) -> float:
        if self.best is None:
            return math.inf
        gap = (self.best.objective - self.bound) / self.size
        return max(gap, 0.0) if gap >= -WRONG_SIDE else math.inf

    @property
    def closed(self) -> bool:
        return self.gap <= max(self.tolerance, EXACT)

    def prove(
        self, program: Program, step: np.ndarray, x: np.ndarray, polish: Polish, aim: float
    ) -> None:
        """Run SCIP towards a gap of `aim`. `x` sets the scales while there is no plan."""
        from lotwise.solving.backends.scip import ScipProgram, TooLargeError
        from lotwise.solving.backends.scip_algebra import UnsupportedError

        try:
            x, cutoff = (
                (self.best.x, self.best.objective + self.size) if self.best else (x, math.inf)
            )
            model = ScipProgram(program, step, x, self.deadline, cutoff=cutoff)
        except TooLargeError:
            late = time.monotonic() > self.deadline
            self.stopped = "time ran out" if late else "the case is too large for SCIP"
            return
        except UnsupportedError as error:
            self.stopped = f"SCIP does not have the function {error}"
            return
        if self.best is not None and not model.offer_start():
            self.stopped = "SCIP does not accept this plan, so its bound could not be trusted"
            return
        ceiling, bound, before, exclusions = math.inf, -math.inf, math.inf, 0
        nodes = self.nodes
        tried: dict[bytes, tuple[Candidate | None, bool]] = {}
        while True:
            pause = min(time.monotonic() + self.time_limit / SLICES, self.deadline)
            within = aim * self.size / 2 if self.best else 0.0
            status = model.solve(pause, within)
            if status in ("error", "unbounded", "inforunbd"):
                self.stopped = "SCIP found no finite bound"
                break
            self.nodes = nodes + int(model.model.getNTotalNodes())
            self.sighted |= model.model.getNSols() > 0
            bound, refused = min(model.bound(), ceiling), None
            for rank, (objective, point) in enumerate(model.points(4)):
                if self.best and objective >= self.best.objective - 1e-10 * self.size:
                    break
                if (key := point.tobytes()) not in tried:
                    tried[key] = polish(point)
                self.offer(tried[key][0])
                if rank == 0 and tried[key][0] is None:
                    refused = point, tried[key][1]
            self.raise_bound(bound, "SCIP")
            if time.monotonic() >= self.deadline:
                self.stopped = self.stopped or "time ran out"
                break
            if status == "timelimit":
                stalled = self.best is not None and self.gap >= min(before / 2, 1.0)
                if self.gap <= max(aim, EXACT) or (stalled and (self.closed or not self.patient)):
                    self.stopped = self.stopped or "the gap had stopped closing"
                    break
                before = self.gap
            elif refused and model.counts and exclusions < 30:
                # It broke a limit by less than SCIP can see.
                ceiling = ceiling if refused[1] else bound
                model.exclude(refused[0])
                exclusions += 1
            elif status != "gaplimit" or self.closed or aim * self.size / 2 >= within:
                self.stopped = self.stopped or "SCIP's own tolerances allow no closer bound"
                break
        if self.best is not None and self.bound > self.best.objective + WRONG_SIDE * self.size:
            self.bound, self.source = -math.inf, ""
