"""Choosing an option for each item: round by the limits' prices, then mend with a few swaps.

At any prices, a plan costs the Lagrangian bound plus each item's regret (its priced cost above
that of its best option) plus the worth of unused capacity. So no option whose regret exceeds the
gap can be in a better plan, and a small 0-1 program over the rest settles the matter.
"""

import math
import time
from dataclasses import dataclass

import numpy as np
import pyscipopt as scip

from lotwise.solving.backends.scip import new_model, run
from lotwise.solving.whole.table import Table

MOST_SWAPS = 4000


@dataclass
class Rounding:
    table: Table
    prices: np.ndarray
    choice: np.ndarray | None = None
    """The best found that keeps every limit."""
    cost: float = math.inf
    bound: float = -math.inf
    narrow: bool = False
    """Whether options beyond the table's might give a better plan."""

    def keep(self, choice: np.ndarray, excess: np.ndarray) -> None:
        if not self.table.broken(excess).any() and (cost := self.table.total(choice)) < self.cost:
            self.choice, self.cost = choice, cost

    @np.errstate(all="ignore")
    def by_prices(self) -> None:
        """Move each price against its limit's excess, with steps that halve at each overshoot."""
        table = self.table
        finite = np.isfinite(table.cost)
        stake = np.where(finite, np.abs(table.cost), 0).ravel() @ (table.use != 0)
        natural = stake / (finite.ravel() @ abs(table.use) + 1e-300)
        # Without this, identical items would all switch at the same price.
        jitter = np.random.default_rng(0).uniform(1 - 1e-6, 1 + 1e-6, table.cost.shape[1])
        prices, best, margin = self.prices, -math.inf, np.zeros(len(self.prices))
        for attempt in range(8):
            step = np.maximum(np.abs(prices), 1e-2 * natural) * (1e-3 if attempt else 1e-2)
            before = np.zeros(len(prices))
            for _ in range((15 if attempt else 40) if len(prices) else 1):
                priced = (table.use @ prices).reshape(table.cost.shape)
                choice = (table.cost * jitter + priced).argmin(axis=0)
                self.keep(choice, excess := table.excess(choice))
                if (value := table.total(choice) + prices @ excess) > best:
                    best, self.prices = value, prices
                push = np.sign(excess + margin) * (table.equal | (prices > 0) | (excess > -margin))
                step *= np.select([push * before < 0, push * before > 0], [0.5, 1.4], 1.0)
                prices, before = prices + push * step, np.where(push * before < 0, 0, push)
                prices = np.where(table.equal, prices, np.maximum(prices, 0))
            if self.choice is not None or table.equal.any():
                break
            # Aim inside each limit, by a margin that starts at a fraction of one item's step.
            margin = 2 * margin + _one_step(table) / 2
        regret, floor = self._regrets()
        if table.exact and not self._open(regret, 0.0):
            self.bound = floor

    def _regrets(self) -> tuple[np.ndarray, float]:
        table = self.table
        merit = table.merit(self.prices)
        least = merit.min(axis=0)
        return merit - least, float(least.sum() + self.prices @ table.offset + table.constant)

    @staticmethod
    def _open(regret: np.ndarray, gap: float) -> bool:
        """Regret is convex, so it only grows beyond an edge of the table that is not the best."""
        return bool((regret[[0, -1]] <= gap).any())

    def nearest(self) -> np.ndarray:
        return np.asarray(self._regrets()[0].argmin(axis=0))

    def by_swaps(self, most: int, within: float, deadline: float) -> None:
        """Let SCIP choose among about `most` of the options with the least regret."""
        table, (regret, floor) = self.table, self._regrets()
        base, count = regret.argmin(axis=0), regret.shape[1]
        gap = (self.cost - floor) * (1 + 1e-9) + 1e-12 * abs(floor - table.constant)
        useful = np.isfinite(regret) & (regret <= gap)
        useful[base, np.arange(count)] = False
        swaps = np.flatnonzero(useful)
        change = (table.use[swaps] - table.use[table.places(base)[swaps % count]]).tocsc()
        complete = len(swaps) <= most
        if not complete:
            chosen = _spread(change, regret.ravel()[swaps], most)
            if self.choice is not None:
                chosen |= np.isin(swaps, table.places(self.choice))
            swaps, change = swaps[chosen], change[np.flatnonzero(chosen)].tocsc()
        items, excess = swaps % count, table.excess(base)
        dearer = table.cost.ravel()[swaps] - table.cost.ravel()[table.places(base)[items]]
        unit = max(min(gap, np.abs(dearer).max(initial=0)), 1e-6 * np.abs(dearer).max(initial=0))
        unit = unit or 1.0

        model = new_model()
        model.setParams({"limits/absgap": within / unit, "separating/maxroundsroot": 5})
        model.setParam("limits/totalnodes", 30_000 if complete else 200)
        taken = [model.addVar(vtype="B", obj=cost) for cost in (dearer / unit).tolist()]
        rivals: dict[int, list] = {}
        for item, swap in zip(items.tolist(), taken, strict=True):
            rivals.setdefault(item, []).append(swap)
        for group in rivals.values():
            if len(group) > 1:
                model.addCons(scip.quicksum(group) <= 1)
        for row in range(len(excess)):
            span = slice(change.indptr[row], change.indptr[row + 1])
            scale = np.abs(change.data[span]).max(initial=0) / 100 or table.size[row] or 1.0
            pairs = zip(change.indices[span], (change.data[span] / scale).tolist(), strict=True)
            total = scip.quicksum(a * taken[j] for j, a in pairs) + float(excess[row] / scale)
            model.addCons(total == 0 if table.equal[row] else total <= 0)
        if time.monotonic() >= deadline or run(model, deadline) == "error":
            return
        for found in model.getSols()[:10]:
            picked = swaps[np.array([model.getSolVal(found, v) > 0.5 for v in taken], dtype=bool)]
            choice = base.copy()
            choice[picked % count] = picked // count
            self.keep(choice, table.excess(choice))
        self.narrow = self._open(regret, min(self.cost - floor, 1e300))
        if table.exact and complete and not self.narrow and abs(model.getDualbound()) < 1e19:
            self.bound = max(self.bound, table.total(base) + unit * model.getDualbound())


def _one_step(table: Table) -> np.ndarray:
    """How much of each limit a typical item gives up in moving one option."""
    count, middle = table.cost.shape[1], len(table.cost) // 2
    above, below = (table.use[k * count : (k + 1) * count] for k in (middle, middle - 1))
    change = abs(above - below)
    return np.asarray(change.sum(axis=0) / np.maximum((change != 0).sum(axis=0), 1))


def _spread(change: "np.ndarray", regret: np.ndarray, most: int) -> np.ndarray:
    """The swaps of least regret per unit moved, for each limit and in each direction."""
    entries = change.tocoo()  # type: ignore[attr-defined]
    swap, kind = entries.row, 2 * entries.col + (entries.data > 0)
    order = np.lexsort((regret[swap] / (np.abs(entries.data) + 1e-300), kind))
    rank = np.arange(len(order)) - np.searchsorted(kind[order], kind[order])
    chosen = np.zeros(len(regret), dtype=bool)
    chosen[swap[order][np.argsort(rank, kind="stable")[:most]]] = True
    return chosen
