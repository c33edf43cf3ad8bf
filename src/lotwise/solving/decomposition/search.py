"""Small hard blocks under a few shared limits: price the limits, repair, and branch.

1. At given prices each block gives its best plan, and a bound on it (`Pool`).
2. The prices move until the summed bound is highest (`Dual`). That leaves about as many blocks
   undecided as there are shared limits.
3. A 0-1 program picks among their regions (`repair`), and Ipopt solves the rest. While the gap is
   open, the pick gives a cut, and a region that is still undecided within itself is split.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lotwise.log import logger, stage
from lotwise.solving.decomposition import repair
from lotwise.solving.decomposition.boxes import Budget
from lotwise.solving.decomposition.newton import Step
from lotwise.solving.decomposition.options import Allowed
from lotwise.solving.decomposition.pool import Pool
from lotwise.solving.decomposition.prices import Mixture
from lotwise.solving.decomposition.repair import Cut, Rows
from lotwise.solving.effort import Effort
from lotwise.solving.verdict import Evidence, Source, Stop
from lotwise.tolerances import CERTAIN_EXCESS, CLOSED_GAP, ROUNDING, TINY

Settle = Callable[[np.ndarray, np.ndarray], bool]
"""Offers the evidence the best plan near a point with its multipliers, its whole numbers kept."""
MAX_SWAPS = 2000
MAX_CUTS = 400
MANY = 200  # blocks
STALL = 12  # rounds in which the gap must shrink by a fifth, unless all the time is to be used


class Decomposition:
    def __init__(
        self,
        evidence: Evidence,
        effort: Effort,
        settle: Settle,
        x: np.ndarray,
        multipliers: np.ndarray | None,
    ) -> None:
        """Raises `NotSeparableError` if the program has no small blocks."""
        self.evidence, self.effort, self.settle = evidence, effort, settle
        with stage("blocks and their options"):
            self.pool = Pool(evidence.core, x)
        self.common = np.append(0, self.pool.structure.shared)
        self.cold = multipliers is None
        self.prices = (
            np.eye(1, len(self.common))[0] if multipliers is None else multipliers[self.common]
        )
        self.estimate = -math.inf
        """The dual's value by the plans found. It is a bound only once it is verified."""
        self.size = 0.0
        self.sharp = False
        self.root: Mixture | None = None
        self.found_more = False
        """Whether the last cut's search came upon a better plan for some block."""
        if not self.pool.empty:
            evidence.immovable = self.pool.immovable
            logger.info(
                "decomposition: %d blocks in %d regions, under %d shared limits",
                self.pool.structure.count,
                len(self.pool.regions),
                len(self.common) - 1,
            )

    def find_plan(self) -> None:
        """Steps 1 to 3 on trust: no bound is verified, unless every region is convex."""
        if self.pool.empty:
            return
        with stage("prices"):
            self.root = self._best_prices()
        if self.root is not None and not self.root.diverged:
            with stage("plan"):
                self._offer(self._rounded(self.root), self.root.step)
            if (
                not (self.sharp or self._settled(self.estimate))
                and self.pool.structure.count > MANY
            ):
                self.sharp = True
                self.root = self._best_prices()
                if self.root is not None:
                    self._offer(self._rounded(self.root), self.root.step)
        if self.root is not None and not self.pool.convex and not self._settled(self.estimate):
            pool = self.pool
            step = self._at(self.prices, 1e-4)
            # Where scale pays, who takes what is left of a limit shows only at a lower price.
            pool.explore(step, self._every(), self.effort.random, self.effort.each, 0.8)
            rounds = (30 if self.evidence.stepped else 6) if self.evidence.core.size <= 600 else 2
            with stage("repair"):
                self._branch(self._cut(self.prices, self._every(), None, 0.0), None, rounds)

    def prove(self, budget: Budget) -> None:
        evidence, pool = self.evidence, self.pool
        if pool.empty:
            evidence.raise_bound(math.inf, Source.PRICES)
            return
        if not pool.convex:  # intervals never close a gap exactly
            self.effort = replace(self.effort, aim=self.effort.gap)
        with stage("bound"):
            root = self._verified_root(budget)
        if root is not None and not self._settled(evidence.bound):
            with stage("branching"):
                self._branch(root, budget, 10_000)
        if budget.spent:
            evidence.stopped = Stop.TIME if self.effort.late else Stop.STALLED

    @property
    def promising(self) -> bool:
        """Whether verifying the present prices would close the gap."""
        return self.evidence.best is not None and self._settled(self.estimate, self.effort.gap)

    @property
    def _has_equality(self) -> bool:
        return bool(self.pool.program.equal[self.common].any())

    def _every(self) -> np.ndarray:
        return np.ones(len(self.pool.regions), dtype=bool)

    def _allowance(self, share: float | None = None) -> float:
        share = float(
            np.clip(
                self.effort.aim if share is None else share,
                1e-10 if share is None else CLOSED_GAP,
                1e-2,
            )
        )
        return share * (self.evidence.size if self.evidence.best else self.size)

    def _settled(self, bound: float, share: float | None = None) -> bool:
        evidence = self.evidence
        if evidence.escape or bound == math.inf or (evidence.best and self.effort.any_plan):
            return True
        return evidence.best is not None and evidence.ceiling - bound <= self._allowance(share)

    def _at(self, prices: np.ndarray, tolerance: float) -> Step:
        """Every plan at its best under these prices."""
        options = self.pool.options
        step = options.start(prices)
        step = options.dual.blocks.minimize(step.point, step.multipliers, tolerance, 60)
        self.pool.keep(step)
        return step

    def _dual(self, regions: np.ndarray, prices: np.ndarray, cutoff: float) -> Mixture:
        pool = self.pool
        step = pool.options.start(prices)
        allowed = Allowed(pool.options, regions[pool.region_of] & ~pool.options.void)
        if not self.size:
            stakes = np.nan_to_num(pool.options.total(step.stake), posinf=0)[allowed.mask]
            fixed = np.abs(pool.options.constant(prices))[allowed.mask].sum() * (
                not stakes.sum() > 1e-200
            )
            self.size = (
                float(stakes.sum() + fixed) * pool.structure.count / max(len(stakes), 1) or 1.0
            )
        within = self._allowance() / 10 + TINY
        mixture = pool.options.dual.choose(
            allowed, step, within, cutoff, cold=self.cold, sharp=self.sharp
        )
        self.cold = False
        pool.keep(mixture.step)
        return mixture

    def _best_prices(self) -> Mixture | None:
        """Prices at which no region hides a better plan. None if a block has no plan in sight."""
        pool, effort, explored = self.pool, self.effort, 0
        for _ in range(60):
            mixture = self._dual(self._every(), self.prices, math.inf)
            step, held = mixture.step, mixture.step.multipliers[: len(self.common)]
            lacking = mixture.value == -math.inf
            if not (mixture.diverged or lacking):
                self.prices, self.estimate = held, mixture.value
            used = np.flatnonzero(self._shares(mixture) > 0.05)
            loose = used[pool.relaxed()[used] >= 0]
            far = pool.options.total(pool.options.dual.blocks.held_back(step.point.x)) > 0
            if len(loose) and not (mixture.diverged or lacking or far[loose].any()):
                pool.peel(loose, 1)
                continue
            explored += 1
            if pool.convex or explored > 6 or (explored > 1 and not (lacking or len(held) > 1)):
                break
            if not pool.explore(step, self._every(), effort.random, effort.each):
                break
        else:
            mixture = self._dual(self._every(), self.prices, math.inf)
        return None if mixture.value == -math.inf else mixture

    def _shares(self, mixture: Mixture) -> np.ndarray:
        """Of each plan in the mixture that meets the limits."""
        picked, block = mixture.picked, self.pool.plans.block
        shares = np.zeros(len(block))
        if mixture.shares is not None:
            shares[picked.others] = mixture.shares
        shares[picked.best] = 1 - np.bincount(block, shares)
        return shares

    def _rounded(self, mixture: Mixture) -> np.ndarray:
        """One plan for each block. Like blocks take turns, so that their shares come out right."""
        shares, block = self._shares(mixture), self.pool.plans.block
        mixed = np.bincount(block, (shares > 1e-6) & (shares < 1 - 1e-6)) > 0
        turn = (0.5 + (np.cumsum(mixed) - 1) * (math.sqrt(5) - 1) / 2) % 1
        few = mixed.sum() <= 2 * len(self.common)
        wanted = np.arange(len(mixed)) + np.clip(turn, 1e-4, 1 - 1e-4)
        drawn = np.minimum(np.searchsorted(np.cumsum(shares), wanted), len(block) - 1)
        heaviest = Allowed(self.pool.options, shares >= 0).best(-shares)
        return heaviest if few else np.where(mixed, drawn, heaviest)

    def _offer(self, plans: np.ndarray, step: Step) -> None:
        multipliers = np.zeros(self.evidence.core.rows)
        multipliers[self.common] = step.multipliers[: len(self.common)]
        self.settle(self.pool.point(plans), multipliers)

    def _cut(
        self,
        prices: np.ndarray,
        wanted: np.ndarray,
        budget: Budget | None,
        allowance: float,
        reach: float = math.inf,
    ) -> Cut:
        """The `wanted` regions' bounds, as far as `reach` above their block's best. With no
        `budget`, the plans in hand stand in for the bounds."""
        pool = self.pool
        step, options = self._at(prices, 1e-7), pool.options
        values = pool.by_region(options.merit(step))[0]
        hubs = pool.region_of[options.program.owner[options.structure.hubs]]
        least = options.dual.hubs.least(prices[1:], prices[0])
        constant = float(prices @ pool.program.offset[self.common])
        self.found_more = False
        if budget is not None:
            wanted = wanted.copy()
            wanted[hubs] = False
            cutoff = self._least(values)[pool.regions.block] + reach
            values, self.found_more = pool.bounds(step, wanted, cutoff, allowance, budget)
        values[hubs] = least
        return Cut(values, constant)

    def _least(self, values: np.ndarray) -> np.ndarray:
        firsts = np.flatnonzero(np.diff(self.pool.regions.block, prepend=-1))
        return np.asarray(np.minimum.reduceat(values, firsts))

    def _total(self, cut: Cut) -> float:
        least = self._least(cut.values)
        return math.inf if (least == math.inf).any() else float(least.sum() + cut.constant)

    def _verified_root(self, budget: Budget) -> Cut | None:
        evidence, root = self.evidence, None
        for _ in range(6):
            if self.root is not None and self.root.diverged and not evidence.best:
                self._refute(self.root.step.multipliers[: len(self.common)], budget)
                if evidence.bound == math.inf or not self.found_more:
                    return None
            else:
                gap = evidence.ceiling - self.estimate
                allowance = max(
                    0.45 * self._allowance(self.effort.gap), 0.1 * gap if math.isfinite(gap) else 0
                )
                root = self._cut(
                    self.prices, self._every(), budget, allowance, max(gap, 0) + allowance
                )
                evidence.raise_bound(self._total(root), self._source())
                self.effort.tell(evidence)
                if not self.found_more or self._settled(evidence.bound) or budget.spent:
                    break
            regions = len(self.pool.regions)
            if (mixture := self._best_prices()) is not None and not mixture.diverged:
                self._offer(self._rounded(mixture), mixture.step)
            self.root, root = mixture, root if len(self.pool.regions) == regions else None
        return root if root and math.isfinite(self._total(root)) else None

    def _source(self) -> Source:
        return Source.PRICES if self.pool.convex else Source.INTERVALS

    def _refute(self, prices: np.ndarray, budget: Budget) -> None:
        """No plan exists if, at some prices, the least priced use exceeds the priced capacity."""
        prices = np.append(0.0, prices[1:] / np.abs(prices[1:]).max())
        excess = self._total(self._cut(prices, self._every(), None, 0.0))
        size = float(np.abs(prices) @ np.abs(self.pool.program.offset[self.common]))
        if excess > CERTAIN_EXCESS * size:
            cut = self._cut(prices, self._every(), budget, min(excess, size or 1) / 2)
            if self._total(cut) > CERTAIN_EXCESS * size:
                self.evidence.raise_bound(math.inf, self._source())

    def _branch(self, root: Cut, budget: Budget | None, rounds: int) -> None:
        evidence, effort, pool = self.evidence, self.effort, self.pool
        state, gaps = _Branching([root], [], reach=2), []
        # On trust, a search in steps leaves most of the time to the one that verifies.
        deadline = effort.deadline - 0.75 * effort.time_limit if evidence.stepped else math.inf
        for done in range(rounds):
            floor = self._total(state.cuts[0])
            if not math.isfinite(floor) or (
                budget.spent if budget else time.monotonic() > deadline
            ):
                break
            bound, picks = self._pick(state, floor, budget)
            if budget is not None:
                evidence.raise_bound(bound, self._source())
                effort.tell(evidence)
            if self._settled(bound) or (picks is not None and not picks):
                break
            for regions in picks or ():
                if self._try(regions, state, budget):
                    break
            evidence.nodes += 1
            gaps.append(evidence.ceiling - max(bound, evidence.bound))
            stalled = done >= STALL and not gaps[-1] < 0.8 * gaps[-1 - STALL]
            if stalled and (evidence.closed(effort.gap) or (evidence.best and not effort.patient)):
                evidence.stopped = Stop.STALLED
                break
            if len(state.cuts) > MAX_CUTS or (done >= STALL * 2 // 3 and not evidence.best):
                evidence.stopped = Stop.STALLED
                break
        logger.info("branching: %d cuts over %d regions", len(state.cuts), len(pool.regions))

    @np.errstate(all="ignore")
    def _pick(
        self, state: "_Branching", floor: float, budget: Budget | None
    ) -> tuple[float, list[np.ndarray] | None]:
        """A bound, and choices of regions that might beat the best plan. None: ask again."""
        evidence, pool, root = self.evidence, self.pool, state.cuts[0]
        block, gap = pool.regions.block, evidence.ceiling - floor
        regret = root.values - self._least(root.values)[block]
        state.alive = np.isfinite(regret) & (regret <= gap)
        plan = np.flatnonzero(np.diff(pool.region_of, prepend=-1))
        loose = pool.relaxed()[plan] >= 0
        many = int(state.alive.sum()) - pool.structure.count
        wide = np.flatnonzero(state.alive & loose)
        if len(wide) and state.peeled < 3 and many + 2 * state.reach * len(wide) <= MAX_SWAPS:
            self._inherit(state, pool.peel(plan[wide], state.reach), budget)
            state.peeled, state.reach = state.peeled + 1, 2 * state.reach
            return floor, None

        ranked = np.lexsort((loose, np.where(loose & (many > MAX_SWAPS), np.inf, regret), block))
        base = ranked[np.diff(block[ranked], prepend=-1) > 0]
        swaps = state.alive.copy()
        swaps[base] = False
        swaps = np.flatnonzero(swaps)
        most = min(state.most + 10 * len(self.common), MAX_SWAPS)
        complete = len(swaps) <= most
        # A relaxed region may take any amount of a limit. For a first plan, try without them.
        complete &= bool(evidence.best or state.relaxed_too or not loose[swaps].any())
        if not complete:
            pure = swaps[~loose[swaps]]
            use = pool.options.uses(self._at(self.prices, 1e-3))[:, 1:]
            change = use[plan[pure]] - use[plan[base[block[pure]]]]
            swaps = pure[repair.fewest(change, regret[pure], most)]
        left_out = state.alive.copy()
        left_out[swaps] = left_out[base] = False

        limits, cheapest = self._ranges(plan, base, swaps)
        cuts = np.array(
            [
                np.append(
                    c.constant + c.values[base].sum(),
                    c.values[swaps] - c.values[base[block[swaps]]],
                )
                for c in state.cuts
            ]
            + [cheapest]
        )
        cuts = cuts[np.isfinite(cuts[:, 0]) & (cuts[:, 1:] > -np.inf).all(axis=1)]
        top = 1e3 * (np.abs(cuts[np.isfinite(cuts)]).sum() + 1)
        costs = Rows(cuts[:, 0], np.minimum(cuts[:, 1:], top).T)
        refused = [
            np.isin(swaps, regions)
            for regions, _ in state.refused
            if np.isin(regions, np.concatenate([base, swaps])).all()
        ]
        effort = self.effort
        if not len(swaps):
            bound = float(max(costs.excess.max(initial=floor), floor))
            broken = bool(refused) or bool((limits.excess > 0).any())
            choice = repair.Choice(
                [] if broken else [np.zeros(0, dtype=bool)], math.inf if broken else bound
            )
        else:
            pause = min(effort.deadline, time.monotonic() + effort.time_limit / 4)
            choice = repair.choose(
                block[swaps],
                costs,
                limits,
                refused,
                (floor, evidence.ceiling),
                self._allowance() / 2 if evidence.best or not effort.any_plan else math.inf,
                30_000 if complete and evidence.best and not self._has_equality else 300,
                pause,
            )
        bound = min(
            choice.bound,
            floor + regret[left_out].min(initial=math.inf),
            *(value for _, value in state.refused),
            evidence.ceiling,
        )
        picks = []
        for made in choice.swaps:
            regions = base.copy()
            regions[block[swaps[made]]] = swaps[made]
            picks.append(regions)
        if not complete and (not picks or choice.bound > evidence.ceiling - self._allowance()):
            state.most *= 3
            more = most < min(MAX_SWAPS, len(pure)) or not (state.relaxed_too or self._has_equality)
            state.relaxed_too |= most >= min(MAX_SWAPS, len(pure))
            return bound, None if more else []
        return bound, picks

    def _ranges(
        self, plan: np.ndarray, base: np.ndarray, swaps: np.ndarray
    ) -> tuple[Rows, np.ndarray]:
        """What the regions take of each limit at the least, and what they cost at the least.

        For a number of packs or an allowed cycle that is all there is to know.
        """
        from scipy.sparse import csr_array, hstack

        pool = self.pool
        offset, equal = pool.program.offset[self.common], pool.program.equal[self.common]
        columns: list[Any] = []
        excess, cheapest = [], np.full(1 + len(swaps), -np.inf)
        for table, sign in zip(
            () if pool.led.any() else pool.options.ranges, (1, -1), strict=False
        ):
            table = csr_array(table) * sign
            start, ones = table[plan[base]], np.ones(len(base))
            change = table[plan[swaps]] - table[plan[base[pool.regions.block[swaps]]]]
            total, size = start.T @ ones + sign * offset, abs(start).T @ ones + np.abs(offset)
            known = np.isfinite(total + abs(change).T @ np.ones(len(swaps)))
            if sign > 0 and known[0]:
                cheapest = np.append(total[0], change[:, [0]].toarray())
            known[0] = False
            wanted = np.flatnonzero(known & (equal | (sign > 0)))
            columns.append(change[:, wanted])
            excess.append((total - 100 * ROUNDING * size)[wanted])
        if not columns:
            return Rows(np.zeros(0), np.zeros((len(swaps), 0))), cheapest
        return Rows(np.concatenate(excess), hstack(columns)), cheapest

    def _try(self, regions: np.ndarray, state: "_Branching", budget: Budget | None) -> bool:
        """Solve within these regions, and learn from it. False if they could only be refused."""
        evidence, pool = self.evidence, self.pool
        mask = np.zeros(len(pool.regions), dtype=bool)
        mask[regions] = True
        gap = evidence.ceiling - self._total(state.cuts[0])
        mixture = self._dual(mask, self.prices, evidence.ceiling + gap)
        prices, shares = mixture.step.multipliers[: len(self.common)], self._shares(mixture)
        hopeful = not (mixture.diverged or mixture.value == -math.inf)
        if hopeful and mixture.value < evidence.ceiling - 1e-3 * self._allowance():
            self._offer(Allowed(pool.options, mask).best(-shares), mixture.step)
        split = self._undecided(mixture, shares) if hopeful else None
        if mixture.diverged:
            prices = np.append(0.0, prices[1:] / np.abs(prices[1:]).max())
        distance = abs(mixture.value - evidence.ceiling) if hopeful else 0.0
        allowance = max(
            0.45 * self._allowance(self.effort.gap), distance / 4 if math.isfinite(distance) else 0
        )
        if mixture.diverged:
            allowance = 1e-7 * float(np.abs(prices) @ np.abs(pool.program.offset[self.common]))
        cut = self._cut(prices, mask if mixture.diverged else state.alive, budget, allowance)
        value = float(cut.values[regions].sum() + cut.constant)
        if mixture.diverged:
            state.refused.append((regions, math.inf if value > 0 else evidence.bound))
            return False
        if np.isfinite(prices).all():
            state.cuts.append(cut)
        if self.found_more:
            return True
        loose = mixture.picked.best[pool.relaxed()[mixture.picked.best] >= 0] if hopeful else []
        if len(loose) and not self._settled(value):
            self._inherit(state, pool.peel(np.asarray(loose), 2), budget)
        elif split is not None and not self._settled(value):
            self._inherit(state, pool.split(*split), budget)
        else:
            state.refused.append((regions, value if value == value else -math.inf))
            return False
        return True

    def _undecided(self, mixture: Mixture, shares: np.ndarray) -> tuple[np.ndarray, ...] | None:
        """Where to split the region whose two best plans differ most in what they use."""
        pool, swaps, picked = self.pool, mixture.picked.swaps, mixture.picked
        if swaps is None or mixture.shares is None:
            return None
        prices = mixture.step.multipliers.copy()
        prices[0], prices[len(self.common) :] = 0.0, 0.0
        doubt = (
            mixture.shares
            * (1 - mixture.shares)
            * (abs(swaps.change) @ np.abs(prices[1 : len(self.common)]))
        )
        if not doubt.max() > 0:
            return None
        other = int(picked.others[np.argmax(doubt)])
        pair = np.array([picked.best[pool.plans.block[other]], other])
        cells = pool.plans.cells(pair).reshape(2, -1)
        slopes = np.zeros(len(pool.plans.x))
        slopes[pool.options.cells] = mixture.step.point.gradient(prices)[: len(pool.options.cells)]
        x, step = pool.plans.x[cells], pool.program.step[pool.plans.cols[cells[0]]]
        apart = np.abs(x[1] - x[0])
        score = apart / (np.abs(x).sum(axis=0) + TINY)
        if (step * apart).any() and not pool.led[pool.plans.block[other]]:
            score = score * (step > 0)
        elif not pool.led[pool.plans.block[other]]:
            score = np.nan_to_num(apart * np.abs(slopes[cells]).min(axis=0)) + TINY * score
        elif (step * apart).any():
            score = score * (step > 0)
        slot = int(np.argmax(score))
        if not apart[slot] > 0:
            return None
        share = np.clip(shares[other] / (shares[pair].sum() + TINY), 0.05, 0.95)
        at = x[0, slot] + share * (x[1, slot] - x[0, slot])
        at = np.floor(at / step[slot]) * step[slot] if step[slot] else at
        lower, upper = np.array([[-np.inf, at + step[slot]]]), np.array([[at, np.inf]])
        return pool.region_of[[other]], np.array([slot]), lower, upper

    def _inherit(self, state: "_Branching", parent: np.ndarray, budget: Budget | None) -> None:
        """A region's bounds hold for its heirs. At the best prices they get their own."""
        heirs = np.bincount(parent)[parent] > 1
        state.cuts = [replace(cut, values=cut.values[parent]) for cut in state.cuts]
        state.refused = [
            (np.searchsorted(parent, regions), value)
            for regions, value in state.refused
            if not heirs[np.searchsorted(parent, regions)].any()
        ]
        root, gap = state.cuts[0], self.evidence.ceiling - self._total(state.cuts[0])
        allowance = max(
            0.45 * self._allowance(self.effort.gap), 0.1 * gap if math.isfinite(gap) else 0
        )
        again = self._cut(self.prices, heirs, budget, allowance / self.pool.structure.count, gap)
        state.cuts[0] = replace(
            root, values=np.where(heirs, np.maximum(root.values, again.values), root.values)
        )


@dataclass
class _Branching:
    cuts: list[Cut]
    """The first is at the dual's best prices."""
    refused: list[tuple[np.ndarray, float]]
    """Choices that are done with, each with a bound on its plans."""
    reach: int
    peeled: int = 0
    most: int = 300
    relaxed_too: bool = False
    alive: np.ndarray = None  # type: ignore[assignment]
