"""Closing the gap that prices leave: pick a region for each block, solve there, cut, and split."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from lotwise import clock
from lotwise.log import logger
from lotwise.solving.decomposition import repair
from lotwise.solving.decomposition.boxes import Budget
from lotwise.solving.decomposition.prices import Mixture
from lotwise.solving.decomposition.relaxation import Cut, Relaxation
from lotwise.solving.decomposition.repair import Rows
from lotwise.tolerances import ROUNDING, TINY

MAX_SWAPS = 2000
MAX_CUTS = 400
MAX_WIDENINGS = 3
MAX_EXPLORED_VARIABLES = 500  # variables
MAX_VISITS = 6
STALL_ROUNDS = (
    12  # rounds in which the gap must shrink by a fifth, unless all the time is to be used
)
MAX_ROUNDS_WITHOUT_PLAN = 8  # rounds without any plan


class BranchAndPrice:
    """With no `budget` it runs on trust: it finds plans, and reports no bound."""

    def __init__(self, relaxation: Relaxation, root: Cut, budget: Budget | None) -> None:
        self.relaxation, self.budget = relaxation, budget
        self.pool, self.evidence, self.effort = (
            relaxation.pool,
            relaxation.evidence,
            relaxation.effort,
        )
        self.cuts = [root]
        """The first is at the dual's best prices."""
        self.refused: list[tuple[np.ndarray, float]] = []
        """Picks that are done with, each with a bound on its plans."""
        self.alive = relaxation.every
        """The regions that a better plan could be in."""
        self.visits: dict[bytes, list[np.ndarray]] = {}
        """The prices at which each pick has been left open."""
        self.widenings, self.most, self.relaxed_too = 0, 300, False
        self.has_equality = bool(self.pool.program.equal[relaxation.common].any())

    @property
    def floor(self) -> float:
        return self.relaxation.total(self.cuts[0])

    def run(self, rounds: int = 10_000) -> None:
        evidence, effort, budget, gaps = self.evidence, self.effort, self.budget, []
        for done in range(rounds):
            clock.tick()
            if not math.isfinite(self.floor) or (budget and budget.spent):
                break
            bound, picks = self._pick()
            if budget is not None:
                evidence.raise_bound(bound, self.relaxation.source)
                effort.tell(evidence)
            if self.relaxation.settled(bound) or picks == [] or evidence.beaten:
                break
            any(self._solve_node(regions) for regions in picks or ())
            evidence.nodes += 1
            gaps.append(evidence.ceiling - max(bound, evidence.bound))
            stalled = done >= STALL_ROUNDS and not gaps[-1] < 0.8 * gaps[-1 - STALL_ROUNDS]
            stalled &= evidence.closed(effort.gap) or not effort.global_
            if (
                stalled
                or len(self.cuts) > MAX_CUTS
                or (done >= MAX_ROUNDS_WITHOUT_PLAN and not evidence.best)
            ):
                break
        logger.debug("branching: %d cuts over %d regions", len(self.cuts), len(self.pool.regions))

    @np.errstate(all="ignore")
    def _pick(self) -> tuple[float, list[np.ndarray] | None]:
        """A bound, and picks of regions that might beat the best plan. None: ask again."""
        evidence, pool, floor, values = self.evidence, self.pool, self.floor, self.cuts[0].values
        block = pool.regions.block
        regret = values - self.relaxation.least(values)[block]
        self.alive = alive = np.isfinite(regret) & (regret <= evidence.ceiling - floor)
        column = pool.first_columns
        fractional, many = pool.relaxed()[column] >= 0, int(alive.sum()) - pool.structure.count
        wide, each_side = np.flatnonzero(alive & fractional), 2 << self.widenings
        if (
            len(wide)
            and self.widenings < MAX_WIDENINGS
            and many + 2 * each_side * len(wide) <= MAX_SWAPS
        ):
            self.widenings += 1
            self._pass_bounds_to_children(pool.branch_on_integers(wide, each_side))
            return floor, None

        ranked = np.lexsort(
            (fractional, np.where(fractional & (many > MAX_SWAPS), np.inf, regret), block)
        )
        base = ranked[np.diff(block[ranked], prepend=-1) > 0]
        others = alive.copy()
        others[base] = False
        swaps, pure = np.flatnonzero(others), np.flatnonzero(others & ~fractional)
        most = min(self.most + 10 * len(self.relaxation.common), MAX_SWAPS)
        # A relaxed region may take any amount of a limit. For a first plan, try without them.
        complete = len(swaps) <= most and bool(
            evidence.best or self.relaxed_too or len(pure) == len(swaps)
        )
        if not complete:
            use = pool.options.uses(
                self.relaxation.solve_subproblems(self.relaxation.prices, 1e-3)
            )[:, 1:]
            change = use[column[pure]] - use[column[base[block[pure]]]]
            swaps = pure[repair.fewest(change, regret[pure], most)]
        others[swaps] = False

        choice = self._choose(column, base, swaps, thorough=complete and not self.has_equality)
        beyond = floor + regret[others].min(initial=math.inf)
        bound = min(choice.bound, beyond, *(value for _, value in self.refused), evidence.ceiling)
        if not complete and (not choice.swaps or self.relaxation.settled(choice.bound)):
            exhausted = most >= min(MAX_SWAPS, len(pure))
            more = not (exhausted and (self.relaxed_too or self.has_equality))
            self.most, self.relaxed_too = 3 * self.most, self.relaxed_too or exhausted
            return bound, None if more else []
        picks = [base.copy() for _ in choice.swaps]
        for regions, made in zip(picks, choice.swaps, strict=True):
            regions[block[swaps[made]]] = swaps[made]
        return bound, picks

    def _choose(
        self, column: np.ndarray, base: np.ndarray, swaps: np.ndarray, *, thorough: bool
    ) -> repair.Choice:
        evidence, effort, block = self.evidence, self.effort, self.pool.regions.block[swaps]
        limits, cheapest = self._ranges(column[base], column[swaps], column[base[block]])
        sums = (
            np.append(cut.of(base), cut.values[swaps] - cut.values[base[block]])
            for cut in self.cuts
        )
        cuts = np.array([*sums, cheapest])
        cuts = cuts[np.isfinite(cuts[:, 0]) & (cuts[:, 1:] > -np.inf).all(axis=1)]
        top = 1e3 * (np.abs(cuts[np.isfinite(cuts)]).sum() + 1)
        costs = Rows(cuts[:, 0], np.minimum(cuts[:, 1:], top).T)
        known = np.concatenate([base, swaps])
        refused = [
            np.isin(swaps, regions) for regions, _ in self.refused if np.isin(regions, known).all()
        ]
        if not len(swaps):
            if refused or (limits.excess > 0).any():
                return repair.Choice([], math.inf)
            return repair.Choice(
                [np.zeros(0, dtype=bool)], float(costs.excess.max(initial=self.floor))
            )
        first_will_do = effort.any_plan and not evidence.best
        within = math.inf if first_will_do else self.relaxation.allowance(self.relaxation.aim) / 2
        span, nodes = (self.floor, evidence.ceiling), 30_000 if thorough and evidence.best else 300
        with clock.limit(clock.left() * 0.7):  # the rest is for solving within the regions it picks
            return repair.choose(
                block, costs, limits, refused, span=span, within=within, nodes=nodes
            )

    def _ranges(
        self, base: np.ndarray, new: np.ndarray, old: np.ndarray
    ) -> tuple[Rows, np.ndarray]:
        """What these plans' regions take of each limit, and what they cost, at the least.

        For a number of packs or an allowed cycle that is all there is to know.
        """
        from scipy.sparse import csr_array, hstack

        pool, offset = self.pool, self.relaxation.offset
        equal, cheapest = pool.program.equal[self.relaxation.common], np.full(1 + len(new), -np.inf)
        if pool.has_leader.any():  # there a plan is one point of its region
            return Rows(np.zeros(0), np.zeros((len(new), 0))), cheapest
        columns: list[Any] = []
        excess = []
        for ends, sign in zip(pool.options.ranges, (1, -1), strict=True):
            table, ones = csr_array(ends) * sign, np.ones(len(base))
            start, change = table[base], table[new] - table[old]
            total, size = start.T @ ones + sign * offset, abs(start).T @ ones + np.abs(offset)
            known = np.isfinite(total + abs(change).T @ np.ones(len(new)))
            if sign > 0 and known[0]:
                cheapest = np.append(total[0], change[:, [0]].toarray())
            known[0] = False
            wanted = np.flatnonzero(known & (equal | (sign > 0)))
            columns.append(change[:, wanted])
            excess.append((total - 100 * ROUNDING * size)[wanted])
        return Rows(np.concatenate(excess), hstack(columns)), cheapest

    def _solve_node(self, regions: np.ndarray) -> bool:
        """Solve within these regions. False if they could only be refused."""
        evidence, pool, relaxation = self.evidence, self.pool, self.relaxation
        mask = np.isin(np.arange(len(pool.regions)), regions)
        # A plan found at some prices may slide out of its basin at others, so go on from there.
        before = self.visits.setdefault(regions.tobytes(), [])
        mixture = relaxation.solve_master(
            mask, 2 * evidence.ceiling - self.floor, before[-1] if before else None
        )
        prices = relaxation.prices_of(mixture)
        if mixture.diverged:
            empty, found_more = relaxation.refutation(prices, mask, self.budget)
            self.refused += [(regions, math.inf if empty else self.floor)] * (not found_more)
            return found_more
        hopeful = mixture.value > -math.inf
        if hopeful and mixture.value < evidence.ceiling - 1e-3 * relaxation.allowance(
            relaxation.aim
        ):
            relaxation.offer(mixture)
        best = mixture.picked.best
        fractional = pool.region_of[best[pool.relaxed()[best] >= 0]]
        split = self._branching_point(mixture) if hopeful else None
        slack = relaxation.slack(abs(mixture.value - evidence.ceiling) / 4)
        self.cuts.append(cut := relaxation.benders_cut(prices, self.alive, self.budget, slack))
        value = cut.of(regions)
        if self.budget is None and relaxation.settled(value) and self._finds_better_column(prices):
            self.cuts[-1] = cut = relaxation.benders_cut(prices, self.alive, None)
            value = cut.of(regions)
        if not relaxation.settled(value) and hopeful:
            if len(fractional):
                self._pass_bounds_to_children(pool.branch_on_integers(fractional, 2))
                return True
            if split is not None and not relaxation.settled(mixture.value):
                self._pass_bounds_to_children(pool.split(*split))
                return True
            before.append(prices)
            if len(before) < MAX_VISITS and value < mixture.value - 2 * slack:
                return True  # the cut came upon better plans, so these were not the best prices
        self.refused.append((regions, max(value, self.floor)))
        return False

    def _finds_better_column(self, prices: np.ndarray) -> bool:
        """On trust, a pick is given up only once new starts at its prices have found nothing."""
        effort, pool = self.effort, self.pool
        if pool.columns.x.size > MAX_EXPLORED_VARIABLES or self.evidence.stepped:
            return False
        return pool.explore(
            self.relaxation.solve_subproblems(prices, 1e-4), effort.random, effort.each // 2 + 1
        )

    def _branching_point(self, mixture: Mixture) -> tuple[np.ndarray, ...] | None:
        """Where to split the region whose two best plans differ most in what they use."""
        pool, picked, common = self.pool, mixture.picked, len(self.relaxation.common)
        if picked.swaps is None or mixture.shares is None:
            return None
        prices = mixture.step.multipliers.copy()
        prices[0], prices[common:] = 0.0, 0.0
        moved = abs(picked.swaps.change) @ np.abs(prices[1:common])
        if not (doubt := mixture.shares * (1 - mixture.shares) * moved).max() > 0:
            return None
        other = int(picked.others[np.argmax(doubt)])
        block = pool.columns.block[other]
        pair = np.array([picked.best[block], other])
        cells = pool.columns.cells(pair).reshape(2, -1)
        x, step = pool.columns.x[cells], pool.program.step[pool.columns.cols[cells[0]]]
        apart = np.abs(x[1] - x[0])
        score = apart / (np.abs(x).sum(axis=0) + TINY)
        if (step * apart).any():
            score *= step > 0
        elif not pool.has_leader[block]:
            slopes, free = np.zeros(len(pool.columns.x)), pool.options.cells
            slopes[free] = mixture.step.point.gradient(prices)[: len(free)]
            score = np.nan_to_num(apart * np.abs(slopes[cells]).min(axis=0)) + TINY * score
        if not apart[slot := int(np.argmax(score))] > 0:
            return None
        shares = self.relaxation.shares(mixture)[pair]
        at = (
            x[0, slot]
            + np.clip(shares[1] / (shares.sum() + TINY), 0.05, 0.95) * (x[1] - x[0])[slot]
        )
        at = np.floor(at / step[slot]) * step[slot] if step[slot] else at
        lower, upper = np.array([[-np.inf, at + step[slot]]]), np.array([[at, np.inf]])
        return pool.region_of[[other]], np.array([slot]), lower, upper

    def _pass_bounds_to_children(self, parent: np.ndarray) -> None:
        """A region's bounds hold for its heirs. At the best prices they get their own."""
        relaxation, children = self.relaxation, np.bincount(parent)[parent] > 1
        self.visits.clear()
        self.cuts = [replace(cut, values=cut.values[parent]) for cut in self.cuts]
        renumbered = ((np.searchsorted(parent, regions), value) for regions, value in self.refused)
        self.refused = [
            (regions, value) for regions, value in renumbered if not children[regions].any()
        ]
        root, gap = self.cuts[0], self.evidence.ceiling - self.floor
        slack = relaxation.slack(gap / 10) / self.pool.structure.count
        own = relaxation.benders_cut(relaxation.prices, children, self.budget, slack, gap).values
        self.cuts[0] = replace(
            root, values=np.where(children, np.maximum(root.values, own), root.values)
        )
