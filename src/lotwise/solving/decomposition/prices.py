"""max over λ of min over x of f(x) + λ·g(x): the Lagrangian dual, by a trust-region Newton method.

Pricing the shared rows g leaves a subproblem for each block. Where a block takes the cheapest of
several options, the dual has kinks. The prices and the point are only proposals: bounds and plans
are checked elsewhere.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from lotwise.clock import tick
from lotwise.log import logger
from lotwise.program.evaluate import Point, tally
from lotwise.program.program import Program
from lotwise.program.structure import Structure
from lotwise.solving.decomposition.master import MAX_DENSE_ROWS, Hubs, Master, Swaps
from lotwise.solving.decomposition.newton import Blocks, NotSeparableError, Step, forward
from lotwise.tolerances import DUAL_ACCURACY, FEASIBLE, ROUNDING, TINY

MAX_PRICE_RATIO = 1e14  # a price this many times its natural size suggests that no plan exists
HIGH_PRICE_RATIO = 1e3  # above this, a ninefold rise that does not cut the use suggests the same
MAX_RADIUS = 8.0  # how far a price may move in one round, as a multiple of itself
WARM_RADIUS = 0.1  # the first trust radius, from prices that are nearly right
SAMPLE_BLOCKS = 4000  # the first prices of a long table come from about this many blocks
MAX_DUAL_HESSIAN_ENTRIES = 2e7


@dataclass(frozen=True)
class Picked:
    """Each block's cheapest option at some prices."""

    counted: np.ndarray
    """For each subproblem, whether it belongs to one of these options."""
    fixed_use: np.ndarray
    """What their fixed variables take of each shared row."""
    swaps: Swaps | None
    best: np.ndarray
    others: np.ndarray
    """`best` holds each block's option, and `others` the option that each swap leads to."""


class Choices(Protocol):
    """The options among which each block takes its cheapest."""

    def value(self, step: Step) -> float: ...
    def natural_prices(self, step: Step) -> np.ndarray: ...
    def sampled_prices(self, step: Step, within: float) -> np.ndarray | None: ...
    def pick(self, step: Step, max_move: np.ndarray) -> Picked: ...


class _Goal(NamedTuple):
    """What `Dual.choose` was asked for."""

    allowed: Choices
    within: float
    cutoff: float
    sharp: bool
    tolerance: float


@dataclass(frozen=True)
class DualResult:
    point: Point
    multipliers: np.ndarray
    converged: bool
    diverged: bool = False


@dataclass(eq=False)
class Mixture:
    """The master problem's current solution: prices, and a convex combination of options."""

    step: Step
    value: float = -np.inf
    picked: Picked = field(init=False)
    shares: np.ndarray | None = None
    diverged: bool = False


def dual_for(program: Program) -> "Dual | None":
    try:
        return Dual(Blocks(Structure.smallest(program)))
    except NotSeparableError as reason:
        logger.debug("no decomposition: %s", reason)
        return None


def sample_of(blocks: int, shared_rows: int) -> np.ndarray | None:
    """A mask of random blocks, whose prices under their share of each limit are a warm start."""
    if blocks < 5 * SAMPLE_BLOCKS or not 0 < shared_rows <= SAMPLE_BLOCKS // 100:
        return None
    return np.random.default_rng(0).uniform(size=blocks) < SAMPLE_BLOCKS / blocks


class Dual:
    def __init__(self, blocks: Blocks) -> None:
        self.blocks, self.program = blocks, blocks.program
        self.shared, layout = blocks.shared, blocks.program.evaluator
        self.equal, self.hubs = self.program.equal[self.shared], Hubs(blocks.structure)
        self.master = Master(self.equal, self.hubs)
        rank = np.full(self.program.rows, -1)
        rank[self.shared] = np.arange(len(self.shared))
        wanted = rank[layout.jac_row] >= 0
        if self.hubs.count:
            wanted &= ~np.isin(layout.jac_col, self.hubs.cols)
        self.entries = np.flatnonzero(wanted)
        row, col = rank[layout.jac_row[self.entries]], layout.jac_col[self.entries]
        # The Jacobian of the shared rows is stored by (row, block) pair: all, or those that occur.
        place = row * blocks.count + blocks.structure.block[col]
        self.pairs, entries = len(self.shared) * blocks.count, len(self.shared) ** 2
        self.dense = self.pairs <= max(4 * len(place), 10_000)
        if not self.dense:
            pairs, place = np.unique(place, return_inverse=True)
            self.pairs, (self.pair_row, self.pair_block) = len(pairs), divmod(pairs, blocks.count)
            entries = min(entries, (np.bincount(self.pair_block) ** 2).sum())
        if entries > MAX_DUAL_HESSIAN_ENTRIES:
            raise NotSeparableError("too many limits are shared")
        self.place = blocks.slot[col] * self.pairs + place

    @np.errstate(all="ignore")
    def solve(self, x: np.ndarray, multipliers: np.ndarray | None = None) -> DualResult:
        """The optimum to full precision, for blocks with one option each."""
        blocks, shared, hubs = self.blocks, self.shared, self.hubs
        point, tolerance = self.program.at(blocks.inside(x)), 1e-2 if len(shared) else DUAL_ACCURACY
        natural = self._natural_prices(point)
        if multipliers is None:
            multipliers = self._first_multipliers(natural)
            if sample := self._sample(point):
                multipliers[shared] = sample.multipliers[1 : len(shared) + 1]
        at = Mixture(blocks.minimize(point, multipliers, tolerance, 100))
        del point  # on a million items, each point holds 100 MB
        z, point = self._ascend(at, x[hubs.cols], natural, MAX_RADIUS), at.step.point
        met = self._unmet(at.step, point.values[shared], z) <= FEASIBLE and not at.diverged
        if hubs.count and not at.diverged:
            x = point.x.copy()
            x[hubs.cols] = z
            point = self.program.at(x)
        converged = met and bool(at.step.error.max() <= 1e-8)
        return DualResult(point, at.step.multipliers, converged, at.diverged)

    @np.errstate(all="ignore")
    def choose(
        self,
        allowed: Choices,
        step: Step,
        within: float,
        cutoff: float,
        *,
        cold: bool,
        sharp: bool,
    ) -> Mixture:
        """For blocks with options: the maximum to `within`, or the first value above `cutoff`.

        With `sharp` the master problem is solved so closely that few blocks are left undecided.
        """
        natural, radius = allowed.natural_prices(step), MAX_RADIUS if cold else WARM_RADIUS
        tolerance = float(np.clip(np.sqrt(within / step.cost_size.sum()) / 4, 1e-7, 1e-2))
        multipliers = self._first_multipliers(natural) if cold else step.multipliers
        if cold and (prices := allowed.sampled_prices(step, within)) is not None:
            multipliers[self.shared], radius = prices, WARM_RADIUS
        at = Mixture(self.blocks.minimize(step.point, multipliers, tolerance, 100))
        at.value = self._value(at.step, allowed.value(at.step))
        self._ascend(at, 0.0, natural, radius, _Goal(allowed, within, cutoff, sharp, tolerance))
        return at

    def _ascend(
        self, at: Mixture, z: Any, natural: np.ndarray, radius: float, goal: _Goal | None = None
    ) -> np.ndarray:
        """The price loop. It moves `at` to the dual's maximum, and returns the hubs' values.

        With no `goal` the dual is smooth, and the loop ends when the shared rows are met. With one
        it has kinks, and the loop ends when the master problem expects too little gain.
        """
        blocks, shared, hubs = self.blocks, self.shared, self.hubs
        rounds, min_radius, cutoff = (60, 1e-7, goal.cutoff) if goal else (80, 1e-9, np.inf)
        z, failed = np.clip(z, hubs.lower, hubs.upper), False
        overuse, fine = np.inf, DUAL_ACCURACY
        for left in range(rounds if len(shared) else 0, -1, -1):
            tick()
            step, prices = at.step, at.step.multipliers[shared]
            size, ratio = np.maximum(np.abs(prices), natural), np.abs(prices) / natural
            if goal:
                at.picked, at.shares = goal.allowed.pick(step, size * min(radius, 1.0)), None
            at.diverged = bool((ratio > MAX_PRICE_RATIO).any())
            if at.diverged or at.value >= cutoff or radius < min_radius or not left:
                break
            excess, matrix = self._derivatives(step, at.picked if goal else None)
            slope = excess + hubs.use(z)
            matrix = self._damped(step, matrix, slope, size, radius)
            if not goal:
                error = self._unmet(step, excess, z)
                before, overuse = overuse, prices @ slope / (ratio.sum() + TINY)
                stuck = radius == MAX_RADIUS and 0 < 0.99 * before < overuse < 1.01 * before
                at.diverged = bool(stuck and ratio.max() > HIGH_PRICE_RATIO and error > 1e-4)
                if at.diverged or not np.isfinite(error):
                    break
            if goal and (swaps := at.picked.swaps):
                scale = np.maximum(np.abs(prices), natural / 10)
                within = goal.within / (2000 if goal.sharp else 2)
                new = self.master.propose_with(swaps, prices, z, excess, matrix, scale, within)
            else:
                new = self.master.propose(prices, z, excess, matrix)
            at.shares, moved = new.shares, float((np.abs(new.prices - prices) / size).max())
            multipliers = step.multipliers.copy()
            multipliers[shared] = new.prices

            if goal:
                last = not new.gain > goal.within / 2 and (moved < radius / 10 or failed)
                if last and not goal.sharp:
                    break
                trial = blocks.minimize(step.point, multipliers, goal.tolerance, 30)
                trial = blocks.with_fallback(trial, step)
                if accepted := (value := self._value(trial, goal.allowed.value(trial))) > at.value:
                    at.value = value
            elif max(error, step.error.max()) <= DUAL_ACCURACY**0.5 / 10:
                # The dual's rise is now below rounding, so every step is taken. The blocks' own
                # errors add up in a shared row, so each round solves them more finely.
                trial, accepted = blocks.minimize(step.point, multipliers, fine, 30), True
                fine = max(fine / 10, DUAL_ACCURACY / 100)
                last = self._unmet(trial, trial.point.values[shared], new.z) <= DUAL_ACCURACY / 10
            else:
                tolerance, last = max(min(0.1, error) ** 2, DUAL_ACCURACY), False
                noise = ROUNDING * (step.cost_size.sum() + abs(self.program.offset[0]) / 100)
                worst = self._value(step, step.merit.sum() - step.gain.sum() - noise)
                floor = worst - self._constant(new.prices)
                trial = blocks.minimize(step.point, multipliers, tolerance, 40, floor)
                if not (accepted := self._value(trial, trial.merit.sum()) >= worst):
                    at.step = blocks.minimize(step.point, step.multipliers, tolerance / 100, 40)
            if accepted:
                at.step, z, radius = trial, new.z, min(4 * radius, MAX_RADIUS)
            else:
                radius, failed = min(radius, moved) / 3, True
            if last:
                break
        return np.asarray(z)

    def _sample(self, point: Point) -> DualResult | None:
        blocks, layout, shared = self.blocks, point.layout, self.shared
        if (chosen := sample_of(blocks.count, len(shared))) is None:
            return None
        chosen[blocks.structure.block[self.hubs.cols]] = True
        part, structure = blocks.copier.part(np.flatnonzero(chosen))
        x, rows = point.x[part.cols], slice(1, len(shared) + 1)
        use = layout.by_row(np.abs(point.parts))[shared]
        taken = part.program.evaluator.by_row(np.abs(part.program.at(x).parts))[rows]
        part.program.offset[rows] *= taken / (use + TINY)
        found = Dual(Blocks(structure)).solve(x)
        return found if found.converged or found.diverged else None

    def _first_multipliers(self, natural: np.ndarray) -> np.ndarray:
        """The prices start above 0, or a block that only a shared row bounds would be unbounded."""
        multipliers = np.eye(1, self.program.rows)[0]
        multipliers[self.shared] = np.where(self.equal | self.hubs.unpriced, 0, 0.01 * natural)
        return multipliers

    def _natural_prices(self, point: Point) -> np.ndarray:
        """The price at which a limit weighs as much as the costs of the blocks that it covers."""
        blocks, layout = self.blocks, point.layout
        costs = np.abs(point.parts) * (layout.part_row == 0)
        cost_size = tally(blocks.part_block, costs, blocks.count)
        covered = layout.by_row(cost_size[blocks.part_block])[self.shared]
        natural = covered / (layout.by_row(np.abs(point.parts))[self.shared] + TINY)
        return np.where(np.isfinite(natural) & (natural > 0), natural, 1.0)

    def _constant(self, prices: np.ndarray) -> float:
        offset = self.program.offset
        return float(offset[0] + prices @ offset[self.shared] + self.hubs.least(prices).sum())

    def _value(self, step: Step, merit: float) -> float:
        return float(merit + self._constant(step.multipliers[self.shared]))

    def _unmet(self, step: Step, excess: np.ndarray, z: np.ndarray) -> float:
        """The largest relative violation of complementarity, over the shared rows and the hubs."""
        hubs, prices = self.hubs, step.multipliers[self.shared]
        use, net = hubs.use(z), hubs.reduced_cost(prices)
        if (((net > 0) & (z > hubs.lower)) | ((net < 0) & (z < hubs.upper))).any():
            return 1.0
        excess = (excess + use) / (step.point.magnitudes[self.shared] + np.abs(use) + TINY)
        return float(np.where(self.equal | (prices > 0), np.abs(excess), excess).max(initial=0))

    def _damped(
        self, step: Step, matrix: Any, slope: np.ndarray, size: np.ndarray, radius: float
    ) -> Any:
        """Levenberg–Marquardt damping, which keeps each price within `radius` times its `size`."""
        smallest = 1e-6 * (step.point.magnitudes[self.shared] + TINY) / size
        damping = np.abs(slope) / (radius * size) + 1e-13 * (matrix.diagonal() + smallest)
        if isinstance(matrix, np.ndarray):
            return matrix + np.diag(damping)
        from scipy.sparse import diags_array

        return (matrix + diags_array(damping)).tocsr()

    def _derivatives(self, step: Step, picked: Picked | None) -> tuple[np.ndarray, Any]:
        """The dual's gradient after the pending Newton steps, and minus its Hessian, J·H⁻¹·Jᵀ."""
        blocks, count, point = self.blocks, len(self.shared), step.point
        block = slice(None) if self.dense else self.pair_block
        free = step.free & picked.counted if picked else step.free
        jac = tally(self.place, point.jac[self.entries], blocks.width * self.pairs)
        jac = jac.reshape(blocks.width, count if self.dense else 1, -1) * step.scale[:, None, block]
        jac = np.where(free[:, None, block], jac, 0)
        pending = (jac * np.clip(step.move, -0.1, 0.1)[:, None, block]).sum(axis=0)
        excess = pending.sum(axis=1) if self.dense else tally(self.pair_row, pending[0], count)
        if picked:
            parts = np.where(picked.counted[blocks.part_block], point.parts, 0)
            excess += (point.layout.by_row(parts) + self.program.offset)[self.shared]
            # A huge slack holds the price of an unpriced row at 0.
            excess = np.where(self.hubs.unpriced, -1e12 * np.abs(excess), excess + picked.fixed_use)
        else:
            excess += point.values[self.shared]
        lower, pivots = step.factors
        if blocks.width > 1:
            jac = forward(lower[:, :, None, block], jac)
        jac = np.nan_to_num(jac / np.sqrt(pivots)[:, None, block], copy=False, posinf=0, neginf=0)
        if self.dense:
            return excess, sum(part @ part.T for part in jac)
        from scipy.sparse import csr_array

        rows = (csr_array((part[0], (self.pair_row, block)), (count, blocks.count)) for part in jac)
        matrix: Any = sum(part @ part.T for part in rows)
        return excess, matrix.toarray() if count <= MAX_DENSE_ROWS else matrix
