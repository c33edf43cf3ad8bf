"""Branch and price with Benders cuts: min Σ f(x) subject to Σ g(x) ≤ 0, past the Lagrangian bound.

A pick is one region for each block. The Benders master (`repair.py`) proposes the pick with the
least bound. Solving the dual within it gives a plan and a cut. If the cut does not rule the pick
out, one of its regions is split.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from lotwise import clock
from lotwise.log import logger
from lotwise.solving.decomposition import repair
from lotwise.solving.decomposition.arrays import group_starts
from lotwise.solving.decomposition.boxes import Budget
from lotwise.solving.decomposition.prices import Mixture
from lotwise.solving.decomposition.relaxation import Cut, Relaxation
from lotwise.solving.decomposition.repair import Rows
from lotwise.tolerances import RANGE_ROUNDING, TINY

MAX_SWAPS = 2000
MAX_CUTS = 400
MAX_WIDENINGS = 3
MAX_EXPLORED_VARIABLES = 500
MAX_VISITS = 6
STALL_ROUNDS = 12  # the gap must shrink by a fifth in this many, unless a proof was asked for
MAX_ROUNDS_WITHOUT_PLAN = 8


class BranchAndPrice:
    """With no `budget` the cuts are not verified, so it finds plans and reports no bound."""

    def __init__(self, relaxation: Relaxation, root: Cut, budget: Budget | None) -> None:
        self.relaxation, self.budget = relaxation, budget
        self.pool = relaxation.pool
        self.evidence, self.effort = relaxation.evidence, relaxation.effort
        self.cuts = [root]
        """The first cut is at the dual's best prices, and gives the Lagrangian bound."""
        self.excluded: list[tuple[np.ndarray, float]] = []
        """The picks that are not to be proposed again, each with a bound on its plans."""
        self.alive = relaxation.every
        """The regions that a better plan could be in."""
        self.visits: dict[bytes, list[np.ndarray]] = {}
        """The prices at which each pick has been left open."""
        self.widenings, self.max_swaps, self.use_fractional = 0, 300, False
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
            no_plan = done >= MAX_ROUNDS_WITHOUT_PLAN and not evidence.best
            if stalled or no_plan or len(self.cuts) > MAX_CUTS:
                break
        logger.debug("branching: %d cuts over %d regions", len(self.cuts), len(self.pool.regions))

    @np.errstate(all="ignore")
    def _pick(self) -> tuple[float, list[np.ndarray] | None]:
        """A bound, and the picks that might beat the incumbent, or None to be called again."""
        evidence, pool, relaxation = self.evidence, self.pool, self.relaxation
        block, floor, values = pool.regions.block, self.floor, self.cuts[0].values
        regret = values - relaxation.least(values)[block]
        self.alive = alive = np.isfinite(regret) & (regret <= evidence.ceiling - floor)
        column = group_starts(pool.region_of)
        fractional = pool.fractional_slots()[column] >= 0
        swap_count = int(alive.sum()) - pool.structure.count
        wide, each_side = np.flatnonzero(alive & fractional), 2 << self.widenings
        has_room = swap_count + 2 * each_side * len(wide) <= MAX_SWAPS
        if len(wide) and has_room and self.widenings < MAX_WIDENINGS:
            self.widenings += 1
            self._pass_bounds_to_children(pool.branch_on_integers(wide, each_side))
            return floor, None

        rank = np.where(fractional & (swap_count > MAX_SWAPS), np.inf, regret)
        ranked = np.lexsort((fractional, rank, block))
        base = ranked[group_starts(block[ranked])]
        others = alive.copy()
        others[base] = False
        swaps, integral = np.flatnonzero(others), np.flatnonzero(others & ~fractional)
        most = min(self.max_swaps + 10 * len(relaxation.common), MAX_SWAPS)
        # A fractional region may use any amount of a limit, so a first plan is sought without them.
        all_usable = bool(evidence.best or self.use_fractional or len(integral) == len(swaps))
        complete = all_usable and len(swaps) <= most
        if not complete:
            use = pool.options.uses(relaxation.solve_subproblems(relaxation.prices, 1e-3))[:, 1:]
            change = use[column[integral]] - use[column[base[block[integral]]]]
            swaps = integral[repair.most_promising(change, regret[integral], most)]
        others[swaps] = False

        choice = self._choose(column, base, swaps, thorough=complete and not self.has_equality)
        beyond = floor + regret[others].min(initial=math.inf)
        bound = min(choice.bound, beyond, *(value for _, value in self.excluded), evidence.ceiling)
        if not complete and (not choice.swaps or relaxation.settled(choice.bound)):
            exhausted = most >= min(MAX_SWAPS, len(integral))
            more = not (exhausted and (self.use_fractional or self.has_equality))
            self.max_swaps *= 3
            self.use_fractional |= exhausted
            return bound, None if more else []
        picks = [base.copy() for _ in choice.swaps]
        for regions, made in zip(picks, choice.swaps, strict=True):
            regions[block[swaps[made]]] = swaps[made]
        return bound, picks

    def _choose(
        self, column: np.ndarray, base: np.ndarray, swaps: np.ndarray, *, thorough: bool
    ) -> repair.Choice:
        evidence, effort, block = self.evidence, self.effort, self.pool.regions.block[swaps]
        old = base[block]
        limits, cheapest = self._ranges(column[base], column[swaps], column[old])
        sums = [np.append(cut.of(base), cut.values[swaps] - cut.values[old]) for cut in self.cuts]
        cuts = np.array([*sums, cheapest])
        cuts = cuts[np.isfinite(cuts[:, 0]) & (cuts[:, 1:] > -np.inf).all(axis=1)]
        top = 1e3 * (np.abs(cuts[np.isfinite(cuts)]).sum() + 1)
        costs = Rows(cuts[:, 0], np.minimum(cuts[:, 1:], top).T)
        known = np.concatenate([base, swaps])
        excluded = [np.isin(swaps, pick) for pick, _ in self.excluded if np.isin(pick, known).all()]
        if not len(swaps):
            if excluded or (limits.excess > 0).any():
                return repair.Choice([], math.inf)
            bound = float(costs.excess.max(initial=self.floor))
            return repair.Choice([np.zeros(0, dtype=bool)], bound)
        first_will_do = effort.any_plan and not evidence.best
        within = math.inf if first_will_do else self.relaxation.allowance(self.relaxation.aim) / 2
        span, nodes = (self.floor, evidence.ceiling), 30_000 if thorough and evidence.best else 300
        with clock.limit(clock.left() * 0.7):  # The rest is for solving within the picks.
            return repair.choose(
                block, costs, limits, excluded, span=span, within=within, nodes=nodes
            )

    def _ranges(
        self, base: np.ndarray, new: np.ndarray, old: np.ndarray
    ) -> tuple[Rows, np.ndarray]:
        """The least that the regions of these columns use of each limit, and the least they cost.

        Both are exact for a region that is a single point, such as a number of packs.
        """
        from scipy.sparse import csr_array, hstack

        pool, offset = self.pool, self.relaxation.offset
        equal, cheapest = pool.program.equal[self.relaxation.common], np.full(1 + len(new), -np.inf)
        if pool.has_leader.any():  # A column under a leader does not span its region.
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
            excess.append((total - RANGE_ROUNDING * size)[wanted])
        return Rows(np.concatenate(excess), hstack(columns)), cheapest

    def _solve_node(self, regions: np.ndarray) -> bool:
        """Solve the dual within one pick. Returns False if the pick is now excluded."""
        evidence, pool, relaxation = self.evidence, self.pool, self.relaxation
        mask = np.isin(np.arange(len(pool.regions)), regions)
        # A column may leave its local minimum when the prices jump, so a revisit resumes at them.
        before = self.visits.setdefault(regions.tobytes(), [])
        cutoff = 2 * evidence.ceiling - self.floor
        mixture = relaxation.solve_master(mask, cutoff, before[-1] if before else None)
        prices = relaxation.prices_of(mixture)
        if mixture.diverged:
            empty, found_more = relaxation.refutation(prices, mask, self.budget)
            if not found_more:
                self.excluded.append((regions, math.inf if empty else self.floor))
            return found_more
        has_columns = mixture.value > -math.inf
        worthwhile = evidence.ceiling - 1e-3 * relaxation.allowance(relaxation.aim)
        if has_columns and mixture.value < worthwhile:
            relaxation.offer(mixture)
        best = mixture.picked.best
        fractional = pool.region_of[best[pool.fractional_slots()[best] >= 0]]
        split = self._branching_point(mixture) if has_columns else None
        slack = relaxation.slack(abs(mixture.value - evidence.ceiling) / 4)
        self.cuts.append(cut := relaxation.benders_cut(prices, self.alive, self.budget, slack))
        value = cut.of(regions)
        if self.budget is None and relaxation.settled(value) and self._finds_better_column(prices):
            self.cuts[-1] = cut = relaxation.benders_cut(prices, self.alive, None)
            value = cut.of(regions)
        if not relaxation.settled(value) and has_columns:
            if len(fractional):
                self._pass_bounds_to_children(pool.branch_on_integers(fractional, 2))
                return True
            if split is not None and not relaxation.settled(mixture.value):
                self._pass_bounds_to_children(pool.split(*split))
                return True
            before.append(prices)
            if len(before) < MAX_VISITS and value < mixture.value - 2 * slack:
                return True  # The cut found cheaper columns, so these prices were not the best.
        self.excluded.append((regions, max(value, self.floor)))
        return False

    def _finds_better_column(self, prices: np.ndarray) -> bool:
        """An unverified cut excludes a pick only if new starts find no cheaper column."""
        effort, pool = self.effort, self.pool
        if pool.columns.x.size > MAX_EXPLORED_VARIABLES or self.evidence.stepped:
            return False
        step = self.relaxation.solve_subproblems(prices, 1e-4)
        return pool.explore(step, effort.random, effort.each // 2 + 1)

    def _branching_point(self, mixture: Mixture) -> tuple[np.ndarray, ...] | None:
        """Where to split the region whose two mixed columns differ most in what they use."""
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
        weight = np.clip(shares[1] / (shares.sum() + TINY), 0.05, 0.95)
        at = x[0, slot] + weight * (x[1] - x[0])[slot]
        at = np.floor(at / step[slot]) * step[slot] if step[slot] else at
        lower, upper = np.array([[-np.inf, at + step[slot]]]), np.array([[at, np.inf]])
        return pool.region_of[[other]], np.array([slot]), lower, upper

    def _pass_bounds_to_children(self, parent: np.ndarray) -> None:
        """A region's bounds hold for its children. In the first cut they are also bounded anew."""
        relaxation, children = self.relaxation, np.bincount(parent)[parent] > 1
        self.visits.clear()
        self.cuts = [replace(cut, values=cut.values[parent]) for cut in self.cuts]
        renumbered = ((np.searchsorted(parent, pick), value) for pick, value in self.excluded)
        self.excluded = [(pick, value) for pick, value in renumbered if not children[pick].any()]
        root, gap = self.cuts[0], self.evidence.ceiling - self.floor
        slack = relaxation.slack(gap / 10) / self.pool.structure.count
        own = relaxation.benders_cut(relaxation.prices, children, self.budget, slack, gap).values
        values = np.where(children, np.maximum(root.values, own), root.values)
        self.cuts[0] = replace(root, values=values)
