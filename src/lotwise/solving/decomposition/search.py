"""Small hard blocks under a few shared limits: price the limits, repair, and branch.

1. At given prices each block gives its best plan, and a bound on it (`pool`).
2. The prices move until the summed bound is highest (`prices`, `relaxation`). That leaves about
   as many blocks undecided as there are shared limits.
3. A 0-1 program picks among their regions (`repair`), and Ipopt solves the rest. While the gap is
   open, the pick gives a cut, and a region that is undecided within itself is split (`branching`).
"""

import math

import numpy as np

from lotwise.log import logger, stage
from lotwise.solving.decomposition.boxes import Budget
from lotwise.solving.decomposition.branching import Branching
from lotwise.solving.decomposition.pool import Pool
from lotwise.solving.decomposition.prices import Mixture
from lotwise.solving.decomposition.relaxation import Cut, Relaxation, Settle
from lotwise.solving.effort import Effort
from lotwise.solving.verdict import Evidence, Source, Stop
from lotwise.tolerances import CLOSED_GAP

MANY = 200  # blocks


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
        self.evidence, self.effort = evidence, effort
        with stage("blocks and their options"):
            self.pool = pool = Pool(evidence.core, x)
        self.relaxation = Relaxation(pool, evidence, effort, settle, multipliers)
        self.root: Mixture | None = None
        evidence.immovable = pool.immovable
        counts = pool.structure.count, len(pool.regions), len(pool.structure.shared)
        logger.info("decomposition: %d blocks in %d regions, under %d shared limits", *counts)

    @property
    def promising(self) -> bool:
        """Whether verifying the present prices would close the gap."""
        gap = self.evidence.ceiling - self.relaxation.estimate
        return self.evidence.best is not None and gap <= self.relaxation.allowance(
            max(self.effort.gap, CLOSED_GAP)
        )

    def _price(self) -> None:
        with stage("prices"):
            self.root = self.relaxation.best_prices()
        if self.root is not None and not self.root.diverged:
            with stage("plan"):
                self.relaxation.offer(self.root)

    def find_plan(self) -> None:
        """Steps 1 to 3 on trust."""
        pool, relaxation, effort = self.pool, self.relaxation, self.effort
        if pool.empty:
            return
        self._price()
        if (
            self.root
            and pool.structure.count > MANY
            and not relaxation.settled(relaxation.estimate)
        ):
            relaxation.sharp = True  # where nothing can give way, the rounding must nearly fit
            self._price()
        if not self.root or pool.convex or relaxation.settled(relaxation.estimate):
            return
        # Where scale pays, who takes what is left of a limit shows only at a lower price.
        pool.explore(relaxation.at(relaxation.prices, 1e-4), effort.random, effort.each, 0.8)
        rounds, deadline = 10, math.inf
        if self.evidence.stepped:  # most of the time is left to the search that verifies
            rounds, deadline = 30, effort.deadline - 0.75 * effort.time_limit
        with stage("repair"):
            root = relaxation.cut(relaxation.prices, relaxation.every, None)
            Branching(relaxation, root, None).run(
                rounds if pool.structure.count <= MANY else 2, deadline
            )

    def prove(self, budget: Budget) -> None:
        evidence, relaxation = self.evidence, self.relaxation
        if self.pool.empty:
            evidence.raise_bound(math.inf, Source.PRICES)
            return
        if not self.pool.convex:  # intervals never close a gap exactly
            relaxation.aim = max(self.effort.gap, CLOSED_GAP)
        with stage("bound"):
            root = self._verified_root(budget)
        if root and not (relaxation.settled(evidence.bound) or evidence.stopped is Stop.BEATEN):
            with stage("branching"):
                Branching(relaxation, root, budget).run(10_000, budget.deadline)
        if budget.spent:
            evidence.stopped = Stop.TIME if self.effort.late else Stop.STALLED

    def _verified_root(self, budget: Budget) -> Cut | None:
        """The cut at the best prices. Each better plan that its search finds moves those."""
        evidence, relaxation = self.evidence, self.relaxation
        for rounds_left in range(5, -1, -1):
            if self.root is not None and self.root.diverged and not evidence.best:
                prices = relaxation.prices_of(self.root)
                empty, found_more = relaxation.refutation(prices, relaxation.every, budget)
                evidence.raise_bound(math.inf if empty else -math.inf, relaxation.source)
                if empty or not found_more:
                    break
            else:
                gap = max(evidence.ceiling - relaxation.estimate, 0)
                slack = relaxation.slack(gap / 10)
                root = relaxation.cut(
                    relaxation.prices, relaxation.every, budget, slack, gap + slack
                )
                evidence.raise_bound(relaxation.total(root), relaxation.source)
                self.effort.tell(evidence)
                if not (root.found_more and rounds_left) or relaxation.settled(evidence.bound):
                    return root
            self._price()
            if budget.spent:
                break
        return None
