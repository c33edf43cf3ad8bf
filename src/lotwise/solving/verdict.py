"""The one judge. Searches hand over evidence, and only `judge` turns it into a claim."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property

import numpy as np

from lotwise import clock
from lotwise.log import logger
from lotwise.program.convexity.curvature import Curvature, curvature_of
from lotwise.program.convexity.indeterminate import Indeterminate
from lotwise.program.convexity.intervals import objective_ends
from lotwise.program.evaluate import Point, tally
from lotwise.program.program import Program
from lotwise.program.transforms.presolve import Presolved
from lotwise.solving.kkt import Candidate
from lotwise.tolerances import (
    CLEARLY_BETTER,
    CLOSED_GAP,
    FAR_IF_MOVING,
    FEASIBLE,
    LOST_DIGITS,
    MAX_GROSS_TO_NET,
    ROUNDING,
    RULE_REACH,
    SAME_OBJECTIVE,
    SLOPE_TO_INDETERMINATE,
    USELESS_GAP,
    WRONG_SIDE,
)


class Source(Enum):
    """Where a bound is from. The values are those of `solver.bound_from`."""

    CONVEX = "continuous"
    PRICES = "prices"
    INTERVALS = "intervals"
    SCIP = "SCIP"


class Stop(Enum):
    """Why a search gave no proof."""

    TIME = "time ran out"
    STALLED = "the gap had stopped closing"
    TOO_LARGE = "the case is too large for a proof"
    NO_FUNCTION = "SCIP does not have the function"
    REJECTED = "SCIP does not accept this plan, so its bound could not be trusted"
    NO_BOUND = "SCIP found no finite bound"
    WARNED = "SCIP met numerical trouble, so its bound was set aside"
    TOLERANCES = "the solvers' own tolerances allow no closer bound"
    BEATEN = "a bound came out on the wrong side of this plan, and was set aside"
    BROKEN = "the search ended on a plan that breaks a limit by the model's own definitions"
    CANCELLED = "large parts of the objective cancel, and leave it no digits"
    MISVALUED = "the search valued its plan otherwise than the model's own definitions do"


@dataclass(frozen=True, eq=False)
class Runaway:
    """Plans that keep every limit, and improve without end as these variables near `towards`."""

    variables: np.ndarray
    towards: float
    limit: float = -math.inf
    """What the objective tends to. Where that is finite, a plan elsewhere may still beat it."""


@dataclass(eq=False)
class Evidence:
    """On the presolved core, whose row 0 is minimized."""

    presolved: Presolved
    best: Candidate | None = None
    """The best plan that passed the re-check of its limits."""
    nearest_point: Candidate | None = None
    """The point that came nearest to passing it."""
    saddle: Candidate | None = None
    """A plan at which some feasible direction curves downwards."""
    noise: np.ndarray | None = None
    """The last point whose value was lost to cancellation beside a 0/0."""
    beside: tuple[Candidate, np.ndarray] | None = None
    """The best plan that is kept off each 0/0, and those of `indeterminate` that it presses on."""
    lowest_runaway: Runaway | None = None
    """The one that leads lowest."""
    bound: float = -math.inf
    """∞ once it is shown that no plan exists."""
    source: Source | None = None
    locally_infeasible: bool = False
    """Whether the search for any plan at all converged, and found none."""
    blame: np.ndarray | None = None
    """For each row of the source, its part in the finding that no plan exists."""
    diverged: tuple[Point, np.ndarray] | None = None
    """The point and the multipliers at which the prices were seen to grow without end."""
    fixed_cost: float = 0.0
    """A part of the objective that every choice pays, though it is not written as a constant."""
    stopped: Stop | None = None
    beaten: bool = False
    """Whether a plan has shown some bound to be false."""
    detail: str = ""
    start: str = "cold"
    nodes: int = 0
    is_sound: Callable[[np.ndarray], bool] | None = None
    """Whether the fixed rules for integrals hold at a point of the source."""
    strayed: bool = False
    """Whether a search has gone where they do not."""

    @property
    def core(self) -> Program:
        return self.presolved.core

    @cached_property
    def stepped(self) -> bool:
        return bool(self.core.step.any())

    @cached_property
    def curvature(self) -> Curvature:
        return curvature_of(self.core)

    @cached_property
    def indeterminate(self) -> Indeterminate:
        return Indeterminate.of(self.core)

    def sliding(self, found: Candidate) -> np.ndarray:
        """Those of `indeterminate` towards which the objective still falls."""
        gains = self.indeterminate.gains(found.x, found.gradient)
        return np.asarray(gains > SLOPE_TO_INDETERMINATE * abs(found.objective))

    def is_noise(self, found: Candidate) -> bool:
        """Whether its value, or its being stationary, is only the cancellation beside a 0/0."""
        if self.curvature.convex:
            return False
        # Large terms that cancel each other widen the re-check, which then passes a real slope.
        sliding = found.optimal and not self.stepped and self.sliding(found).any()
        if lost := bool(sliding or self.indeterminate.spoils(found.point)):
            self.noise = found.x
        return lost

    @property
    def has_no_value(self) -> bool:
        """Whether the best plans lie towards a 0/0."""
        if self.beside is None:
            return False
        objective = self.beside[0].objective
        stationary = self.best is not None and self.best.optimal
        return not stationary or objective < self.ceiling - WRONG_SIDE * abs(objective)

    @property
    def convex(self) -> bool:
        """Whether a stationary plan is the optimum."""
        return not self.stepped and self.curvature.convex

    @property
    def ceiling(self) -> float:
        return self.best.objective if self.best else math.inf

    @property
    def floor(self) -> float:
        """The best bound, which in a convex program is the objective of a stationary plan."""
        if self.best and self.best.optimal and self.convex:
            return self.ceiling if self.runaway is None else self.bound
        return min(self.bound, self.ceiling)

    def offer(self, found: Candidate | None) -> None:
        """Between plans that are as good, a stationary one is preferred."""
        if found is None or not found.feasible:
            return
        best = self.best
        if best is None or best.optimal == found.optimal or self.stepped:
            better = found.beats(best, ROUNDING / 10 if self.stepped else SAME_OBJECTIVE)
        elif found.optimal:
            better = not best.beats(found, CLEARLY_BETTER)
        else:
            better = found.beats(best, CLEARLY_BETTER)
        if better and not self.is_noise(found) and not self._strays(found.x):
            source, self.source = self.source, None
            self.best, bound, self.bound = found, self.bound, -math.inf
            self.raise_bound(bound, source)

    def _strays(self, x: np.ndarray) -> bool:
        """Whether a point lies far past the best plan, where only a fixed rule's error may gain."""
        if not (self.is_sound and self.best and (x > RULE_REACH * np.abs(self.best.x)).any()):
            return False
        self.strayed |= (found := not self.is_sound(self.presolved.point(x)))
        return found

    def hold_against(self, reported: Point, *, keeps_limits: bool) -> None:
        """The last word: the best plan as it is reported, which may be worse or no plan at all."""
        assert self.best is not None
        best, size, bound = self.best, self.size, self.floor
        error = abs(float(reported.values[0]) - best.objective)
        if not (keeps_limits and math.isfinite(error)):
            self.best, self.stopped, self.beaten = None, Stop.BROKEN, False
        elif error > WRONG_SIDE * size:
            self.best = replace(best, true_objective=float(reported.values[0]), complementarity=1.0)
            self.stopped = self.stopped or Stop.MISVALUED
            self.bound = -math.inf
            self.raise_bound(bound, self.source or Source.CONVEX)

    def test_digits(self) -> None:
        """A plan is none if the objective's parts cancel so far that it is mostly rounding."""
        assert self.best is not None
        point, net = self.best.point, max(self._net_size(), FEASIBLE)
        low, high = objective_ends(self.core, point.x)
        gross = np.abs(point.parts[point.layout.part_row == 0]).sum()
        if LOST_DIGITS * net < high - low < math.inf or gross > MAX_GROSS_TO_NET * net:
            self.best, self.stopped, self.beaten = None, Stop.CANCELLED, False

    def follow(self, runaway: Runaway | None) -> None:
        if runaway is None or (self.lowest_runaway and self.lowest_runaway.limit <= runaway.limit):
            return
        if self.is_sound and self.best and self.best.optimal and runaway.towards == math.inf:
            far, gone = self.best.x.copy(), runaway.variables
            far[gone] = FAR_IF_MOVING * np.maximum(far, self.core.typical)[gone]
            if self._strays(far):
                return
        self.lowest_runaway = runaway

    @property
    def runaway(self) -> Runaway | None:
        """The runaway, unless a plan beats all that it leads to."""
        runaway, best = self.lowest_runaway, self.best
        beaten = runaway and best and best.objective < runaway.limit - CLEARLY_BETTER * self.size
        return None if beaten else runaway

    def raise_bound(self, bound: float, source: Source | None) -> None:
        if self.best is not None and bound > self.ceiling + WRONG_SIDE * self.size:
            logger.info("a bound of %g is beaten by a plan at %g", bound, self.ceiling)
            self.beaten = True
        elif bound > self.bound:
            self.bound, self.source = bound, source

    @property
    def size(self) -> float:
        """What gaps are a share of: the objective without its constant, or with it if smaller."""
        assert self.best is not None
        point, scale = self.best.point, self.best.scale
        layout = point.layout
        parts = point.parts[layout.part_row == 0]
        size = min(abs(float(parts.sum()) - self.fixed_cost), abs(self.ceiling))
        # An objective that cancels to 0, or has its least value there, has no share to take.
        gross = float(np.abs(parts).sum())
        if gross > 1e3 * size:  # Parts that cancel at every plan, as eˣ/x and 1/x do, give no size.
            gross = min(gross, 100 * self._net_size() + abs(self.fixed_cost))
        floor = [1e-3 * (gross - abs(self.fixed_cost)), 1e-6 * gross]
        if size <= 1e-3 * gross or gross < 1e-6 * self._at_start:
            own = np.flatnonzero(layout.hess_row == 0)
            i, j = layout.hess_i[own], layout.hess_j[own]
            bends = np.abs(point.hess[own] * scale[i] * scale[j])
            # Not of a variable that has drifted far, nor of one that sits under a root at 0.
            usual = ~self.core.at_root(point.x) & (scale <= 10 * self.core.typical)
            floor.append(1e-6 * float(bends[usual[i] & usual[j]].sum()))
        return max(size, *filter(math.isfinite, floor)) or 1.0

    def _net_size(self) -> float:
        """The objective, and how much it moves to second order as each variable doubles."""
        assert self.best is not None
        point, layout = self.best.point, self.best.point.layout
        slopes = point.gradient(np.eye(1, self.core.rows)[0])
        own = np.flatnonzero((layout.hess_row == 0) & (layout.hess_i == layout.hess_j))
        bends = tally(layout.hess_i[own], point.hess[own], self.core.size)
        moves = np.abs(slopes * point.x) + np.abs(bends * point.x**2)
        return abs(self.ceiling) + float(np.nansum(moves))

    @cached_property
    def _at_start(self) -> float:
        point = self.core.at(self.core.complete(self.core.start))
        return float(np.nansum(np.abs(point.parts[point.layout.part_row == 0])))

    @property
    def gap(self) -> float:
        return self.gap_to(self.bound)

    def gap_to(self, bound: float) -> float:
        return max((self.ceiling - bound) / self.size, 0.0) if self.best else math.inf

    @property
    def late(self) -> bool:
        return self.stopped is Stop.TIME

    def closed(self, gap: float) -> bool:
        return self.gap <= max(gap, CLOSED_GAP)

    @property
    def decided(self) -> bool:
        """Whether there is surely no best plan to look for."""
        if (runaway := self.runaway) is not None:
            return runaway.limit == -math.inf or self.convex
        return self.bound == math.inf


@dataclass(frozen=True)
class Verdict:
    status: str
    proof: str | None = None
    bound: float | None = None
    """On the minimized objective."""
    gap: float | None = None


@clock.no_limit()
def judge(evidence: Evidence, gap: float) -> Verdict:
    best = evidence.best
    if evidence.runaway is not None:
        return Verdict("unbounded")
    if evidence.has_no_value:
        return Verdict("failed")
    if best is None:
        if evidence.bound == math.inf:
            by_convexity = evidence.source is Source.CONVEX and not evidence.stepped
            return Verdict("infeasible", "convex" if by_convexity else "global")
        if evidence.locally_infeasible and not evidence.stepped:
            return Verdict("infeasible", "local")
        return Verdict("failed")
    if best.optimal and evidence.convex:
        return Verdict("optimal", "convex", best.objective, 0.0)
    known = evidence.gap < USELESS_GAP
    bounded = (min(evidence.bound, best.objective), evidence.gap) if known else (None, None)
    if evidence.closed(gap):
        return Verdict("optimal", "global", *bounded)
    stationary = best.optimal and best is not evidence.saddle
    if stationary or evidence.stepped or evidence.late:
        return Verdict("optimal", "local", *bounded)
    return Verdict("failed")
