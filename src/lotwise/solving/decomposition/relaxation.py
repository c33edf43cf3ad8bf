"""Column generation on the Lagrangian relaxation: max over λ of λ·b + Σ_blocks min (f + λ·g).

b holds the shared rows' constants. The master problem sets λ for the columns in hand, and pricing
adds cheaper columns. A lower bound on each region at any λ gives a Benders cut.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lotwise.program.evaluate import tally
from lotwise.program.structure import Structure
from lotwise.solving.decomposition.arrays import group_minima
from lotwise.solving.decomposition.boxes import Budget
from lotwise.solving.decomposition.newton import Step
from lotwise.solving.decomposition.options import Allowed
from lotwise.solving.decomposition.parts import Parts
from lotwise.solving.decomposition.pool import Pool
from lotwise.solving.decomposition.prices import Mixture
from lotwise.solving.effort import Effort
from lotwise.solving.verdict import Evidence, Source
from lotwise.tolerances import CERTAIN_EXCESS, CLOSED_GAP, TINY

Settle = Callable[[np.ndarray, np.ndarray], bool]
"""Offers the evidence the best plan near a point with its multipliers, its whole numbers kept."""
MAX_PRICING_ROUNDS = 60
MAX_EXPLORATIONS = 6
MAX_EXTRA_BRANCHES = 300


@dataclass(frozen=True)
class Cut:
    """At some prices, a plan costs at least `constant` plus the `values` of its regions."""

    values: np.ndarray
    """A bound on each region's priced cost, or −∞ where none is known."""
    constant: float
    found_more: bool = False
    """Whether the search for these bounds found a cheaper column for some block."""

    def of(self, regions: np.ndarray) -> float:
        total = float(self.values[regions].sum() + self.constant)
        return -math.inf if math.isnan(total) else total


class Relaxation:
    """An array of prices holds the objective's weight, and then a price for each shared row."""

    def __init__(
        self,
        pool: Pool,
        evidence: Evidence,
        effort: Effort,
        settle: Settle,
        multipliers: np.ndarray | None,
    ) -> None:
        self.pool, self.evidence, self.effort, self.settle = pool, evidence, effort, settle
        self.common = np.append(0, pool.structure.shared)
        self.offset = pool.program.offset[self.common]
        self.cold = multipliers is None
        unpriced = np.eye(1, len(self.common))[0]
        self.prices = unpriced if multipliers is None else multipliers[self.common]
        """The best prices so far."""
        self.estimate = -math.inf
        """The dual's value at those prices, over the columns in hand. It is not a bound."""
        self.mixture: Mixture | None = None
        """The optimum of the master problem, once every block has a column."""
        self._root: tuple[Cut, Parts, np.ndarray] | None = None
        self.aim = max(effort.aim, CLOSED_GAP / 1000)
        self.sharp = False
        self._size = 0.0

    @property
    def source(self) -> Source:
        return Source.PRICES if self.pool.convex else Source.INTERVALS

    @property
    def every(self) -> np.ndarray:
        return np.ones(len(self.pool.regions), dtype=bool)

    def allowance(self, share: float) -> float:
        """A relative gap, converted to the objective's own units."""
        return min(share, 1e-2) * (self.evidence.size if self.evidence.best else self._size)

    def slack(self, distance: float) -> float:
        """How loose a bound may be, given that the dual is `distance` below the incumbent."""
        asked = 0.45 * self.allowance(max(self.effort.gap, CLOSED_GAP))
        return max(asked, distance if math.isfinite(distance) else 0.0)

    def settled(self, bound: float) -> bool:
        """Whether this bound would end the search."""
        evidence = self.evidence
        if evidence.runaway or bound == math.inf or (evidence.best and self.effort.any_plan):
            return True
        return evidence.best is not None and evidence.ceiling - bound <= self.allowance(self.aim)

    def solve_subproblems(self, prices: np.ndarray, tolerance: float) -> Step:
        """Move every column to a local minimum of its priced cost."""
        step = self.pool.options.start(prices, tolerance, 60)
        self.pool.keep(step)
        return step

    def solve_master(
        self, regions: np.ndarray, cutoff: float = math.inf, start: np.ndarray | None = None
    ) -> Mixture:
        """The dual's optimum when the blocks keep to these regions (a mask)."""
        pool, options = self.pool, self.pool.options
        step = options.start(self.prices if start is None else start)
        allowed = Allowed(options, regions[pool.region_of] & ~options.infeasible)
        if not self._size:
            sizes = np.nan_to_num(options.total(step.cost_size), posinf=0)[allowed.mask]
            sizes = sizes if sizes.sum() > 1e-200 else options.constant(self.prices)[allowed.mask]
            total = float(np.abs(sizes).sum())
            self._size = total * pool.structure.count / max(len(sizes), 1) or 1.0
        error = self.allowance(self.aim) / 10 + TINY
        mixture = options.dual.choose(
            allowed, step, error, cutoff, cold=self.cold, sharp=self.sharp
        )
        self.cold = False
        pool.keep(mixture.step)
        return mixture

    def prices_of(self, mixture: Mixture) -> np.ndarray:
        """The mixture's prices or, if they diverged, their direction: a Farkas ray."""
        prices = mixture.step.multipliers[: len(self.common)]
        return np.append(0.0, prices[1:] / np.abs(prices[1:]).max()) if mixture.diverged else prices

    def price(self) -> None:
        self.mixture = self.generate_columns()
        if self.mixture is not None and not self.mixture.diverged:
            self.offer(self.mixture)

    def generate_columns(self) -> Mixture | None:
        """Alternate the master problem with branching and pricing, until no column is added.

        Returns None if some block has no feasible column.
        """
        pool, effort, explored = self.pool, self.effort, 0
        for rounds_left in range(MAX_PRICING_ROUNDS, -1, -1):
            mixture = self.solve_master(self.every)
            step, lacking = mixture.step, mixture.value == -math.inf
            sound = not (mixture.diverged or lacking)
            if sound:
                self.prices, self.estimate = self.prices_of(mixture), mixture.value
            if not rounds_left:
                break
            in_use = self.shares(mixture) > 0.05
            fractional = np.flatnonzero(in_use & (pool.fractional_slots() >= 0))
            far = pool.options.total(pool.options.dual.blocks.at_travel_limit(step.point.x)) > 0
            if sound and len(fractional) and not far[fractional].any():
                columns = self._with_other_fractional(fractional, far)
                pool.branch_on_integers(np.unique(pool.region_of[columns]), 1)
                continue
            # Without shared rows the prices never change, so one pricing round is enough.
            most = MAX_EXPLORATIONS if lacking or len(self.common) > 1 else 1
            explored += 1
            if pool.convex or explored > most or not pool.explore(step, effort.random, effort.each):
                break
        return None if lacking else mixture

    def _with_other_fractional(self, fractional: np.ndarray, far: np.ndarray) -> np.ndarray:
        """Add the same blocks' other fractional columns that are cheaper than every integral one.

        Each would otherwise take a round of its own, which on a short table is all overhead.
        """
        block, merit = self.pool.columns.block, self.pool.merit
        integral = np.where(self.pool.fractional_slots() < 0, merit, np.inf)
        regret = merit - group_minima(merit, block)[0][block]
        cheaper = merit < group_minima(integral, block)[0][block]
        others = np.flatnonzero(np.isin(block, block[fractional]) & ~far & cheaper)
        return np.append(fractional, others[np.argsort(regret[others])[:MAX_EXTRA_BRANCHES]])

    def shares(self, mixture: Mixture) -> np.ndarray:
        """Each column's weight in the master problem's convex combination."""
        picked, block = mixture.picked, self.pool.columns.block
        shares = np.zeros(len(block))
        if mixture.shares is not None:
            shares[picked.others] = mixture.shares
        shares[picked.best] = 1 - np.bincount(block, shares)
        return shares

    def offer(self, mixture: Mixture) -> None:
        """Round to one column for each block, and offer the plan. If many blocks are fractional,
        they are rounded by a low-discrepancy sequence, which keeps their total use."""
        shares, block = self.shares(mixture), self.pool.columns.block
        columns = group_minima(-shares, block)[1]
        mixed = np.bincount(block, (shares > 1e-6) & (shares < 1 - 1e-6)) > 0
        if mixed.sum() > 2 * len(self.common):
            turn = (0.5 + np.cumsum(mixed) * (math.sqrt(5) - 1) / 2) % 1
            wanted = np.arange(len(mixed)) + np.clip(turn, 1e-4, 1 - 1e-4)
            drawn = np.minimum(np.searchsorted(np.cumsum(shares), wanted), len(block) - 1)
            columns = np.where(mixed, drawn, columns)
        x = self.pool.columns.point(columns, self.pool.program.start)
        self.settle(x, self.multipliers(self.prices_of(mixture)))

    def multipliers(self, prices: np.ndarray) -> np.ndarray:
        """The prices as a multiplier for every row of the program."""
        multipliers = np.zeros(self.evidence.core.rows)
        multipliers[self.common] = prices
        return multipliers

    def benders_cut(
        self,
        prices: np.ndarray,
        wanted: np.ndarray,
        budget: Budget | None,
        slack: float = 0.0,
        max_regret: float = math.inf,
    ) -> Cut:
        """Bound the `wanted` regions (a mask), up to `max_regret` above their block's best.
        With no `budget` the values are the costs of the columns in hand, and prove nothing."""
        pool = self.pool
        step, options = self.solve_subproblems(prices, 1e-9), pool.options
        values, found_more = pool.by_region(options.merit(step))[0], False
        hubs = pool.region_of[options.program.owner[options.structure.hubs]]
        if budget is not None:
            searched = wanted.copy()
            searched[hubs] = False
            cutoff = self.least(values)[pool.regions.block] + max_regret
            values, found_more = pool.bounds(step, searched, cutoff, slack, budget)
        values[hubs] = options.dual.hubs.least(prices[1:], prices[0])
        return Cut(values, float(prices @ self.offset), found_more)

    def keep_root(self, cut: Cut) -> None:
        """A verified cut at the best prices is the Lagrangian bound."""
        self._root = cut, self.pool.regions, self.prices
        self.evidence.raise_bound(self.total(cut), self.source)

    @property
    def root(self) -> Cut | None:
        """The last such cut, while the regions are those that it was made for."""
        return self._root[0] if self._root and self._root[1] is self.pool.regions else None

    def bounds_of(self, parts: Structure) -> np.ndarray:
        """The Lagrangian bound of each independent part, less the objective's constant."""
        if self._root is None:
            return np.full(parts.count, -np.inf)
        cut, regions, prices = self._root
        firsts = regions.first_of_block
        of_blocks = parts.block[regions.cols[regions.first[firsts]]]
        labels = np.append(of_blocks, parts.row_block[self.common[1:]])
        values = np.append(np.minimum.reduceat(cut.values, firsts), (prices * self.offset)[1:])
        bounds = tally(labels[labels >= 0], values[labels >= 0], parts.count)
        return np.where(np.isnan(bounds), -np.inf, bounds)

    def least(self, values: np.ndarray) -> np.ndarray:
        """Each block's least value, given one for each region."""
        return np.asarray(np.minimum.reduceat(values, self.pool.regions.first_of_block))

    def total(self, cut: Cut) -> float:
        """The Lagrangian bound."""
        least = self.least(cut.values)
        return math.inf if (least == math.inf).any() else float(least.sum() + cut.constant)

    def refutation(
        self, prices: np.ndarray, regions: np.ndarray, budget: Budget | None
    ) -> tuple[bool, bool]:
        """Whether the least priced use within these regions (a mask) exceeds the priced capacity,
        so that they hold no plan; and whether a column that uses less was found."""
        size = float(np.abs(prices) @ np.abs(self.offset))

        def excess(cut: Cut) -> float:
            return self.total(Cut(np.where(regions, cut.values, np.inf), cut.constant))

        seen = excess(cut := self.benders_cut(prices, regions, None))
        if budget is not None and seen > CERTAIN_EXCESS * size:
            cut = self.benders_cut(prices, regions, budget, min(seen, size or 1) / 2)
        return excess(cut) > CERTAIN_EXCESS * size, cut.found_more
