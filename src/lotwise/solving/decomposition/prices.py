"""A start for Ipopt from the Lagrangian dual: the papers' λ method, with Newton steps on λ.

This only proposes a point. Ipopt and the re-check have the last word.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lotwise.program.evaluate import Point, tally
from lotwise.solving.decomposition.newton import Blocks, NotSeparableError, Step, forward
from lotwise.solving.kkt import TINY

MOST_SHARED = 3000  # their Newton matrix is dense
ACCURACY = 1e-11
HOPELESS = 1e14  # a price this many times its natural size says that no plan exists


@dataclass(frozen=True)
class DualResult:
    point: Point
    multipliers: np.ndarray
    converged: bool
    diverged: bool = False


class Dual:
    def __init__(self, blocks: Blocks) -> None:
        self.blocks, self.program = blocks, blocks.program
        self.shared, layout = blocks.shared, blocks.program.evaluator
        if len(self.shared) > MOST_SHARED:
            raise NotSeparableError
        rank = np.full(self.program.rows, -1)
        rank[self.shared] = np.arange(len(self.shared))
        self.entries = np.flatnonzero(rank[layout.jac_row] >= 0)
        row, col = rank[layout.jac_row[self.entries]], layout.jac_col[self.entries]
        keys = row * blocks.count + self.program.owner[col]
        self.dense = len(self.shared) * blocks.count <= max(4 * len(keys), 10_000)
        if self.dense:
            pairs, place = np.arange(len(self.shared) * blocks.count), keys
        else:
            pairs, place = np.unique(keys, return_inverse=True)
        self.pair_row, self.pair_item = np.divmod(pairs, blocks.count)
        self.place = blocks.slot[col] * len(pairs) + place

    @np.errstate(all="ignore")
    def solve(
        self, x: np.ndarray, multipliers: np.ndarray | None = None, rounds: int = 80
    ) -> DualResult:
        blocks, program, shared = self.blocks, self.program, self.shared
        point = program.at(blocks.inside(x))
        equal = program.equal[shared]
        natural = self._natural_prices(point)
        if multipliers is None:
            multipliers = np.zeros(program.rows)
            # Not 0: an item that only a limit holds back would run away before it had a price.
            multipliers[0], multipliers[shared] = 1.0, np.where(equal, 0, 0.01 * natural)
        step = blocks.minimize(point, multipliers, 1e-2 if len(shared) else ACCURACY, 100)
        radius = 8.0
        for _ in range(rounds if len(shared) else 0):
            prices, size = step.multipliers[shared], step.point.magnitudes[shared] + TINY
            excess, matrix = self._sensitivity(step)
            unmet = np.where(equal | (prices > 0), np.abs(excess), np.maximum(excess, 0)) / size
            error = float(unmet.max())
            if not np.isfinite(error) or radius < 1e-9:
                break
            if (np.abs(prices) > HOPELESS * natural).any():
                return DualResult(step.point, step.multipliers, False, diverged=True)
            # Where every item sits at a bound the dual is flat, and this alone sizes the step.
            damping = np.abs(excess) / (radius * np.maximum(np.abs(prices), natural))
            damping += 1e-13 * (
                matrix.diagonal() + 1e-6 * size / np.maximum(np.abs(prices), natural)
            )
            multipliers = step.multipliers.copy()
            multipliers[shared] = _newton_prices(prices, excess, matrix + np.diag(damping), equal)
            if max(error, step.error.max()) <= ACCURACY**0.5 / 10:
                step = blocks.minimize(step.point, multipliers, ACCURACY, 30)
                if self._unmet(step) <= ACCURACY / 10:
                    break
                continue
            tolerance = max(min(1e-2, error**2), ACCURACY)
            worst = self._value(step) - step.gain.sum() - 1e-12 * step.stake.sum()
            floor = worst - multipliers[shared] @ program.offset[shared]
            trial = blocks.minimize(step.point, multipliers, tolerance, 40, floor)
            if self._value(trial) >= worst:
                step, radius = trial, min(4 * radius, 8.0)
            else:
                moved = np.abs(multipliers[shared] - prices) / np.maximum(np.abs(prices), natural)
                radius = min(radius, float(moved.max())) / 3
                step = blocks.minimize(step.point, step.multipliers, tolerance / 100, 40)
        converged = self._unmet(step) <= 1e-9 and step.error.max() <= 1e-8
        return DualResult(step.point, step.multipliers, bool(converged))

    def _natural_prices(self, point: Point) -> np.ndarray:
        """The price at which a limit weighs as much as the costs of the items that it covers."""
        blocks, layout = self.blocks, point.layout
        stake = tally(blocks.part_item, np.abs(point.parts) * (layout.part_row == 0), blocks.count)
        covered = layout.by_row(stake[blocks.part_item])[self.shared]
        natural = covered / (layout.by_row(np.abs(point.parts))[self.shared] + TINY)
        return np.where(np.isfinite(natural) & (natural > 0), natural, 1.0)

    def _value(self, step: Step) -> float:
        constant = step.multipliers[self.shared] @ self.program.offset[self.shared]
        return float(step.merit.sum() + constant)

    def _unmet(self, step: Step) -> float:
        excess = (step.point.values / (step.point.magnitudes + TINY))[self.shared]
        tight = self.program.equal[self.shared] | (step.multipliers[self.shared] > 0)
        return float(np.where(tight, np.abs(excess), excess).max(initial=0))

    def _sensitivity(self, step: Step) -> tuple[np.ndarray, Any]:
        """The shared rows after the items' pending steps, and how fast prices bring them down."""
        blocks, item, count = self.blocks, self.pair_item, len(self.shared)
        jac = tally(self.place, step.point.jac[self.entries], blocks.width * len(item))
        jac = jac.reshape(blocks.width, -1) * (step.scale * step.free)[:, item]
        pending = (jac * np.clip(step.move, -0.1, 0.1)[:, item]).sum(axis=0)
        excess = step.point.values[self.shared] + tally(self.pair_row, pending, count)
        lower, pivots = step.factors
        if blocks.width > 1:
            jac = forward(lower[:, :, item], jac)
        jac /= np.sqrt(pivots)[:, item]
        if self.dense:
            return excess, sum(part @ part.T for part in jac.reshape(blocks.width, count, -1))
        from scipy.sparse import csr_array

        parts = (
            csr_array((part, (self.pair_row, item)), shape=(count, blocks.count)) for part in jac
        )
        return excess, sum((part @ part.T).toarray() for part in parts)


def _newton_prices(
    prices: np.ndarray, excess: np.ndarray, matrix: np.ndarray, equal: np.ndarray
) -> np.ndarray:
    """The top of the dual's quadratic model, with no inequality's price below 0."""
    free = equal | (prices > 0) | (excess > 0)
    scale = 1 / np.sqrt(matrix.diagonal())
    target = excess + matrix @ prices
    new = prices
    for _ in range(12):
        new = np.zeros_like(prices)
        block = matrix[np.ix_(free, free)] * np.outer(scale[free], scale[free])
        pull = (excess + matrix[:, ~free] @ prices[~free])[free]
        try:
            new[free] = prices[free] + scale[free] * np.linalg.solve(block, scale[free] * pull)
        except np.linalg.LinAlgError:
            return prices
        wanted = equal | np.where(free, new > 0, target - matrix @ new > 0)
        if (wanted == free).all():
            break
        free = wanted
    return np.where(equal, new, np.maximum(new, 0))
