"""Each item's nearest whole quantities, with what each would cost and use. All in columns."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array, vstack

from lotwise.program.convexity.curvature import RowFacts
from lotwise.program.evaluate import Point, tally
from lotwise.program.transforms.presolve import presolve
from lotwise.solving.decomposition.newton import Blocks, NotSeparableError
from lotwise.solving.whole.lattice import ROUNDING, Lattice


@dataclass(frozen=True, eq=False)
class Table:
    """Arrays are [option, item]. An item's options are consecutive multiples."""

    x: np.ndarray
    """[option, variable]."""
    owner: np.ndarray
    cost: np.ndarray
    """inf where the option breaks one of the item's own rules."""
    use: Any
    """Sparse: a row for each option of each item, a column for each shared limit."""
    constant: float
    offset: np.ndarray
    equal: np.ndarray
    size: np.ndarray
    prices: np.ndarray
    exact: bool
    """Whether the quantity settles an item's cost and use, both convex: then bounds follow."""

    def merit(self, prices: np.ndarray) -> np.ndarray:
        return np.asarray(self.cost + (self.use @ prices).reshape(self.cost.shape))

    def places(self, choice: np.ndarray) -> np.ndarray:
        return choice * len(choice) + np.arange(len(choice))

    def excess(self, choice: np.ndarray) -> np.ndarray:
        chosen = np.zeros(self.cost.size)
        chosen[self.places(choice)] = 1
        return np.asarray(chosen @ self.use + self.offset)

    def broken(self, excess: np.ndarray) -> np.ndarray:
        return np.asarray(np.where(self.equal, np.abs(excess), excess) > ROUNDING * self.size)

    def total(self, choice: np.ndarray) -> float:
        return float(self.cost.ravel()[self.places(choice)].sum()) + self.constant

    def point(self, choice: np.ndarray) -> np.ndarray:
        return np.asarray(self.x[choice[self.owner], np.arange(len(self.owner))])


class Options:
    """Raises `NotSeparableError` unless items are joined only by sums, and step once each."""

    def __init__(self, lattice: Lattice, convex: bool) -> None:
        self.lattice, self.core = lattice, lattice.core
        core, blocks = self.core, Blocks(lattice.core)
        self.blocks, self.stepped = blocks, np.flatnonzero(lattice.step)
        if np.bincount(core.owner[self.stepped]).max() > 1:
            raise NotSeparableError
        self.kept = presolve(lattice.program).kept
        self.is_link = np.isin(self.kept, lattice.links)
        self.link_of = np.zeros(blocks.count, dtype=np.intp)
        self.link_of[blocks.own_item[self.is_link[blocks.own]]] = np.flatnonzero(self.is_link)
        self.free = lattice.step == 0
        others = np.bincount(core.owner[self.free], minlength=blocks.count)
        self.follows = self.free & ((others == 1) & (self.link_of > 0))[core.owner]
        self.searched = self.free & ~self.follows
        self.exact = convex and len(self.stepped) == blocks.count and self._is_exact()

    def _is_exact(self) -> bool:
        core, layout, shared = self.core, self.core.evaluator, ~self.blocks.is_own
        searched = self.searched[layout.jac_col]
        if (searched & (self.is_link | shared)[layout.jac_row] & (layout.jac_row > 0)).any():
            return False
        terms = (t.only(~np.isin(t.cols[:, 0], self.lattice.linked)) for t in core.terms)
        facts = RowFacts(replace(core, terms=tuple(t for t in terms if len(t.rows))), logs=False)
        convex = facts.all("convex") & (~core.equal | facts.all("concave"))
        monotone = facts.all("rising") | facts.all("falling")
        held = shared | self.searched.any()
        return bool(np.where(self.is_link, monotone, convex | ~held).all())

    @np.errstate(all="ignore")
    def table(self, x: np.ndarray, multipliers: np.ndarray, reach: int) -> Table:
        """`reach` options on each side of `x`, with other variables at their best."""
        core, blocks, layout = self.core, self.blocks, self.core.evaluator
        multipliers = np.where(self.is_link, 0, multipliers[self.kept])
        step, stepped = self.lattice.step[self.stepped], self.stepped
        x = core.complete(x)
        rank = np.full(core.rows, -1)
        rank[blocks.shared] = np.arange(len(blocks.shared))
        shared = rank[layout.part_row] >= 0
        cells = blocks.part_item[shared], rank[layout.part_row[shared]]
        points, costs, uses, exact = [], [], [], self.exact
        for shift in range(1 - reach, reach + 1):
            wanted = (np.floor(x[stepped] / step) + shift) * step
            trial = x.copy()
            trial[stepped] = np.clip(wanted, core.lower[stepped], core.upper[stepped])
            point, unsettled = self._complete(trial, multipliers)
            cost = tally(blocks.part_item, point.parts * (layout.part_row == 0), blocks.count)
            excess = np.where(core.equal, np.abs(point.values), point.values)[blocks.own]
            loose = np.bincount(core.owner[self.searched], minlength=blocks.count) > 0
            slack = np.where(loose[blocks.own_item], 1e-7, ROUNDING) * point.magnitudes[blocks.own]
            bad = tally(blocks.own_item, ~(excess <= slack), blocks.count) > 0
            bad |= tally(blocks.part_item, ~np.isfinite(point.parts), blocks.count) > 0
            exact = exact and not (unsettled | (bad & loose)).any()
            bad[core.owner[stepped]] |= np.abs(trial[stepped] - wanted) > step / 2
            points.append(point.x)
            costs.append(np.where(bad, np.inf, cost))
            use = np.nan_to_num(point.parts[shared], posinf=0, neginf=0)
            uses.append(csr_array((use, cells), shape=(blocks.count, len(blocks.shared))))
        rows = blocks.shared
        return Table(
            np.array(points),
            core.owner,
            np.array(costs),
            vstack(uses, format="csr"),
            float(core.offset[0]),
            core.offset[rows],
            core.equal[rows],
            core.at(x).magnitudes[rows],
            multipliers[rows],
            exact,
        )

    def _complete(self, x: np.ndarray, multipliers: np.ndarray) -> tuple[Point, np.ndarray]:
        """The other variables, given the steps; and the items for which that did not converge."""
        core, blocks = self.core, self.blocks
        point, unsettled = core.at(x), np.zeros(blocks.count, dtype=bool)
        follows = np.flatnonzero(self.follows)
        links = self.link_of[core.owner[follows]]
        for _ in range(60 if len(follows) else 0):  # Newton's method on each link
            x, now = point.x.copy(), point.x[follows]
            new = now - point.values[links] / point.gradient(self.is_link * 1.0)[follows]
            new = np.where(core.positive[follows], np.clip(new, now / 4, now * 4), new)
            x[follows] = np.clip(new, core.lower[follows], core.upper[follows])
            unsettled[core.owner[follows]] = ~(np.abs(x[follows] - now) <= 1e-14 * np.abs(now))
            if not unsettled.any():
                break
            point = core.at(x)
        if self.searched.any():
            floor = np.where(core.positive, np.maximum(core.lower, 1e-12 * point.x), core.lower)
            blocks.confine(*(np.where(self.searched, b, point.x) for b in (floor, core.upper)))
            found = blocks.minimize(point, multipliers, 1e-9, 40)
            searched = np.bincount(core.owner[self.searched], minlength=blocks.count) > 0
            point, unsettled = found.point, unsettled | (searched & (found.error > 1e-6))
        return point, unsettled
