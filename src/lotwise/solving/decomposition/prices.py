"""max over λ of min over x of f(x) + λ·g(x): the papers' λ method, with Newton steps on λ.

This is the one price update. A block may have several options, of which the cheapest counts.
It only proposes prices and a point: bounds and plans are checked elsewhere.
"""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from lotwise.clock import tick
from lotwise.log import logger
from lotwise.program.evaluate import Point, tally
from lotwise.program.program import Program
from lotwise.program.structure import Structure
from lotwise.solving.decomposition.master import MAX_DENSE_ROWS, Hubs, Master, Proposal, Swaps
from lotwise.solving.decomposition.newton import FAR, Blocks, NotSeparableError, Step, forward
from lotwise.tolerances import DUAL_ACCURACY, FEASIBLE, ROUNDING, TINY

MAX_PRICE_RATIO = 1e14  # a price this many times its natural size suggests that no plan exists
HIGH_PRICE_RATIO = 1e3  # and so does this one, once a ninefold rise no longer brings the use down
MAX_RADIUS = 8.0  # how far a price may move in one round, as a multiple of itself
WARM_RADIUS = 0.1
SAMPLE = 4000  # blocks
MAX_COUPLING = 2e7  # entries of the Newton matrix on the prices


@dataclass(frozen=True)
class Picked:
    """Each block's cheapest option at some prices."""

    counted: np.ndarray
    """For each of Newton's blocks, whether it is part of one."""
    fixed_use: np.ndarray
    """What their fixed variables take of each shared row."""
    swaps: Swaps | None
    best: np.ndarray
    others: np.ndarray
    """The option of each block, and that of each swap."""


class Choices(Protocol):
    def natural_prices(self, step: Step) -> np.ndarray: ...
    def value(self, step: Step) -> float: ...
    def pick(self, step: Step, reach: np.ndarray) -> Picked: ...


@dataclass(frozen=True)
class DualResult:
    point: Point
    multipliers: np.ndarray
    converged: bool
    diverged: bool = False


@dataclass(frozen=True)
class Mixture:
    """The dual's optimum where blocks have options."""

    step: Step
    value: float
    picked: Picked
    shares: np.ndarray | None
    diverged: bool


def dual_for(program: Program) -> "Dual | None":
    try:
        return Dual(Blocks(Structure.smallest(program)))
    except NotSeparableError as reason:
        logger.debug("no decomposition: %s", reason)
        return None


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
        keys = row * blocks.count + blocks.structure.block[col]
        self.dense = len(self.shared) * blocks.count <= max(4 * len(keys), 10_000)
        if self.dense:
            pairs, place = np.arange(len(self.shared) * blocks.count), keys
        else:
            pairs, place = np.unique(keys, return_inverse=True)
        self.pair_row, self.pair_block = np.divmod(pairs, blocks.count)
        if min(len(self.shared) ** 2, (np.bincount(self.pair_block) ** 2).sum()) > MAX_COUPLING:
            raise NotSeparableError("too many limits are shared")
        self.place = blocks.slot[col] * len(pairs) + place

    @np.errstate(all="ignore")
    def solve(
        self, x: np.ndarray, multipliers: np.ndarray | None = None, rounds: int = 80
    ) -> DualResult:
        """To the last digits, for blocks with one option each."""
        blocks, shared, hubs = self.blocks, self.shared, self.hubs
        point, z = self.program.at(blocks.inside(x)), np.clip(x[hubs.cols], hubs.lower, hubs.upper)
        natural = self._natural_prices(point)
        if multipliers is None:
            multipliers = self._first_multipliers(natural)
            if sample := self._sample(point):
                multipliers[shared] = sample.multipliers[1 : len(shared) + 1]
        step = blocks.minimize(point, multipliers, 1e-2 if len(shared) else DUAL_ACCURACY, 100)
        del point  # on a million items, each point holds 100 MB
        radius, before, last_digits = MAX_RADIUS, np.inf, DUAL_ACCURACY
        for _ in range(rounds if len(shared) else 0):
            tick()
            prices = step.multipliers[shared]
            excess, matrix = self._sensitivity(step, 1.0)
            error = self._unmet(step, excess, z)
            if not np.isfinite(error) or radius < 1e-9:
                break
            ratio = (np.abs(prices) / natural).max()
            left = prices @ (excess + hubs.use(z)) / (np.abs(prices) @ (1 / natural) + TINY)
            unmoved = (
                ratio > HIGH_PRICE_RATIO
                and radius == MAX_RADIUS
                and 0 < 0.99 * before < left < 1.01 * before
            )
            if ratio > MAX_PRICE_RATIO or (unmoved and error > 1e-4):
                return DualResult(step.point, step.multipliers, False, diverged=True)
            before = left
            matrix = self._damped(step, matrix, excess + hubs.use(z), natural, radius)
            proposal = self.master.propose(prices, z, excess, matrix)
            if max(error, step.error.max()) <= DUAL_ACCURACY**0.5 / 10:
                step = blocks.minimize(step.point, self._with(step, proposal), last_digits, 30)
                # What each block has left over adds up in a shared row, so go on more finely.
                z, last_digits = proposal.z, max(last_digits / 10, DUAL_ACCURACY / 100)
                if self._unmet(step, step.point.values[shared], z) <= DUAL_ACCURACY / 10:
                    break
                continue
            tolerance = max(min(0.1, error) ** 2, DUAL_ACCURACY)
            noise = ROUNDING * (step.stake.sum() + abs(self.program.offset[0]) / 100)
            worst = self._value(step, step.merit.sum() - step.gain.sum() - noise)
            floor = worst - self._constant(proposal.prices)
            trial = blocks.minimize(step.point, self._with(step, proposal), tolerance, 40, floor)
            if self._value(trial, trial.merit.sum()) >= worst:
                step, z, radius = trial, proposal.z, min(4 * radius, MAX_RADIUS)
            else:
                radius = _narrowed(radius, prices, proposal, natural)
                step = blocks.minimize(step.point, step.multipliers, tolerance / 100, 40)
        unmet = self._unmet(step, step.point.values[shared], z)
        point = step.point
        if hubs.count:
            x = point.x.copy()
            x[hubs.cols] = z
            point = self.program.at(x)
        return DualResult(
            point, step.multipliers, bool(unmet <= FEASIBLE and step.error.max() <= 1e-8)
        )

    @np.errstate(all="ignore")
    def choose(
        self, choices: Choices, step: Step, within: float, cutoff: float, *, cold: bool, sharp: bool
    ) -> Mixture:
        """To `within` of the top, or until the value passes `cutoff`, for blocks with options.

        With `sharp`, the prices are so near the top that only a few blocks are left undecided.
        """
        blocks, shared, hubs = self.blocks, self.shared, self.hubs
        natural, z = choices.natural_prices(step), np.clip(0.0, hubs.lower, hubs.upper)
        tolerance = float(np.clip(np.sqrt(within / step.stake.sum()) / 4, 1e-7, 1e-2))
        multipliers = self._first_multipliers(natural) if cold else step.multipliers
        step = blocks.minimize(step.point, multipliers, tolerance, 100)
        value, radius = self._value(step, choices.value(step)), MAX_RADIUS if cold else WARM_RADIUS
        failed = False
        for rounds_left in range(60, -1, -1):
            tick()
            prices = step.multipliers[shared]
            reach = np.maximum(np.abs(prices), natural / 10)
            picked, shares = choices.pick(step, np.maximum(reach, natural) * min(radius, 1.0)), None
            diverged = bool((np.abs(prices) > MAX_PRICE_RATIO * natural).any())
            if diverged or value >= cutoff or radius < 1e-7 or not (len(shared) and rounds_left):
                break
            excess, matrix = self._sensitivity(step, picked.counted * 1.0)
            excess = np.where(hubs.priceless, -FAR * np.abs(excess), excess + picked.fixed_use)
            matrix = self._damped(step, matrix, excess + hubs.use(z), natural, radius)
            if picked.swaps is None:
                proposal = self.master.propose(prices, z, excess, matrix)
            else:
                proposal = self.master.propose_with(
                    picked.swaps, prices, z, excess, matrix, reach, within / (2000 if sharp else 2)
                )
            shares = proposal.shares
            moved = (np.abs(proposal.prices - prices) / np.maximum(np.abs(prices), natural)).max()
            last = not proposal.gain > within / 2 and (moved < radius / 10 or failed)
            if last and not sharp:
                break
            trial = blocks.minimize(step.point, self._with(step, proposal), tolerance, 30)
            trial = blocks.without_losses(trial, step)
            if (reached := self._value(trial, choices.value(trial))) > value:
                step, value, z = trial, reached, proposal.z
                radius = min(4 * radius, MAX_RADIUS)
            else:
                radius, failed = _narrowed(radius, prices, proposal, natural), True
            if last:
                break
        return Mixture(step, value, picked, shares, diverged)

    def _sample(self, point: Point) -> DualResult | None:
        """Prices found on some of the blocks, with their share of each limit, nearly suit all."""
        blocks, layout, shared = self.blocks, point.layout, self.shared
        if blocks.count < 5 * SAMPLE or not 0 < len(shared) <= SAMPLE // 100:
            return None
        chosen = np.random.default_rng(0).uniform(size=blocks.count) < SAMPLE / blocks.count
        chosen[blocks.structure.block[self.hubs.cols]] = True
        part, structure = blocks.copier.part(np.flatnonzero(chosen))
        x, rows = point.x[part.cols], slice(1, len(shared) + 1)
        use = layout.by_row(np.abs(point.parts))[shared]
        taken = part.program.evaluator.by_row(np.abs(part.program.at(x).parts))[rows]
        part.program.offset[rows] *= taken / (use + TINY)
        found = Dual(Blocks(structure)).solve(x)
        return found if found.converged or found.diverged else None

    def _first_multipliers(self, natural: np.ndarray) -> np.ndarray:
        """Not 0: a block that only a limit holds back would run away before it had a price."""
        multipliers = np.eye(1, self.program.rows)[0]
        multipliers[self.shared] = np.where(self.equal | self.hubs.priceless, 0, 0.01 * natural)
        return multipliers

    def _with(self, step: Step, proposal: Proposal) -> np.ndarray:
        multipliers = step.multipliers.copy()
        multipliers[self.shared] = proposal.prices
        return multipliers

    def _natural_prices(self, point: Point) -> np.ndarray:
        """The price at which a limit weighs as much as the costs of the blocks that it covers."""
        blocks, layout = self.blocks, point.layout
        stake = tally(blocks.part_block, np.abs(point.parts) * (layout.part_row == 0), blocks.count)
        covered = layout.by_row(stake[blocks.part_block])[self.shared]
        natural = covered / (layout.by_row(np.abs(point.parts))[self.shared] + TINY)
        return np.where(np.isfinite(natural) & (natural > 0), natural, 1.0)

    def _constant(self, prices: np.ndarray) -> float:
        offset = self.program.offset
        return float(offset[0] + prices @ offset[self.shared] + self.hubs.least(prices).sum())

    def _value(self, step: Step, merit: float) -> float:
        return float(merit + self._constant(step.multipliers[self.shared]))

    def _unmet(self, step: Step, excess: np.ndarray, z: np.ndarray) -> float:
        """How far the shared rows and the hubs are from complementarity, as a share."""
        hubs, prices = self.hubs, step.multipliers[self.shared]
        use, net = hubs.use(z), hubs.reduced_cost(prices)
        if (((net > 0) & (z > hubs.lower)) | ((net < 0) & (z < hubs.upper))).any():
            return 1.0
        excess = (excess + use) / (step.point.magnitudes[self.shared] + np.abs(use) + TINY)
        return float(np.where(self.equal | (prices > 0), np.abs(excess), excess).max(initial=0))

    def _damped(
        self, step: Step, matrix: Any, excess: np.ndarray, natural: np.ndarray, radius: float
    ) -> Any:
        """Where every block sits at a bound the dual is flat, and this alone sizes the step."""
        reach = np.maximum(np.abs(step.multipliers[self.shared]), natural)
        size = step.point.magnitudes[self.shared] + TINY
        damping = np.abs(excess) / (radius * reach) + 1e-13 * (
            matrix.diagonal() + 1e-6 * size / reach
        )
        if isinstance(matrix, np.ndarray):
            return matrix + np.diag(damping)
        from scipy.sparse import diags_array

        return (matrix + diags_array(damping)).tocsr()

    def _sensitivity(self, step: Step, counted: np.ndarray | float) -> tuple[np.ndarray, Any]:
        """The shared rows after the blocks' pending steps, and how fast prices bring them down."""
        blocks, block, count = self.blocks, self.pair_block, len(self.shared)
        point, free = step.point, step.free * counted
        jac = tally(self.place, point.jac[self.entries], blocks.width * len(block))
        jac = np.where(free[:, block], jac.reshape(blocks.width, -1) * step.scale[:, block], 0)
        pending = (jac * np.clip(step.move, -0.1, 0.1)[:, block]).sum(axis=0)
        values = point.values
        if isinstance(counted, np.ndarray):
            parts = np.where(counted[blocks.part_block], point.parts, 0)
            values = point.layout.by_row(parts) + self.program.offset
        excess = values[self.shared] + tally(self.pair_row, pending, count)
        lower, pivots = step.factors
        if blocks.width > 1:
            jac = forward(lower[:, :, block], jac)
        jac = np.nan_to_num(jac / np.sqrt(pivots)[:, block], copy=False, posinf=0, neginf=0)
        if self.dense:
            return excess, sum(part @ part.T for part in jac.reshape(blocks.width, count, -1))
        from scipy.sparse import csr_array

        rows = (csr_array((part, (self.pair_row, block)), (count, blocks.count)) for part in jac)
        matrix: Any = sum(part @ part.T for part in rows)
        return excess, matrix.toarray() if count <= MAX_DENSE_ROWS else matrix


def _narrowed(radius: float, prices: np.ndarray, failed: Proposal, natural: np.ndarray) -> float:
    moved = np.abs(failed.prices - prices) / np.maximum(np.abs(prices), natural)
    return min(radius, float(moved.max())) / 3
