"""The column pool and the pricing problem: min f(x) + λ·g(x) over each region of each block.

A region is a price tier, a range of packs, or a slice of a non-convex item's ranges. Together they
cover the block. A column is a good point of a region, which Newton's method moves as λ changes. In
a convex region its priced cost is a lower bound. Elsewhere interval branch and bound gives one.
"""

from dataclasses import replace

import numpy as np

from lotwise.program.convexity.curvature import implied_upper
from lotwise.program.convexity.intervals import variable_ranges
from lotwise.program.program import Program
from lotwise.program.structure import Grouping, Structure
from lotwise.program.transforms.copies import Copier
from lotwise.program.transforms.pricing import with_block_limits, with_free_sums
from lotwise.solving.decomposition.arrays import group_minima, joined
from lotwise.solving.decomposition.boxes import Budget
from lotwise.solving.decomposition.cycles import CycleSearch
from lotwise.solving.decomposition.leaders import LeaderSearch
from lotwise.solving.decomposition.newton import MAX_WIDTH, NotSeparableError, Step
from lotwise.solving.decomposition.options import Options
from lotwise.solving.decomposition.parts import MAX_ENUMERATED_VALUES, Parts, enumerated
from lotwise.solving.local.starts import draw
from lotwise.tolerances import CLEARLY_BETTER, STATIONARY, SUBPROBLEM_FEASIBLE, TANGENT_RANGE, TINY

MAX_TIED_BOXES = 150_000  # the boxes of one search around leaders that equalities tie
MAX_START_CELLS = 60_000  # the variables of all the starts that are tried at once


class Pool:
    @np.errstate(all="ignore")
    def __init__(self, program: Program, x: np.ndarray) -> None:
        structure = Structure.smallest(program)
        self.has_leader = np.zeros(structure.count, dtype=bool)
        self.has_leader[structure.block[structure.leaders]] = True
        sizes = np.bincount(structure.block, program.step == 0)[~self.has_leader]
        if sizes.max(initial=0) > MAX_WIDTH:
            raise NotSeparableError(f"a block has {int(sizes.max()):,} variables")
        # The row that defines a sum is priced like any other shared row.
        lower, upper = program.lower, program.upper
        if program.nesting:
            lower, upper = variable_ranges(program)
        plain = with_free_sums(program.with_bounds(lower, upper))
        self.structure = replace(structure, program=plain, priced=structure.shared)
        self.copier = Copier(self.structure)
        few = (program.step > 0) & (upper - lower < (MAX_ENUMERATED_VALUES - 0.5) * program.step)
        few &= ~self.has_leader[structure.block]
        self.regions = enumerated(self.copier, Parts.whole(self.copier, x), few)
        self.empty = len(self.regions.first_of_block) < structure.count
        """Whether some block is shown to have no plan."""
        self.fixed_cost, self.convex = 0.0, True
        if self.empty:
            return
        self._set(self._as_columns(self.regions), np.arange(len(self.regions)))
        first = np.append(1.0, ~plain.equal[structure.shared])
        self.fixed_cost = self._fixed_cost()
        self.convex = bool(self.options.convex(first).all() and not self.has_leader.any())
        if not self.convex and len(structure.shared):
            limited = with_block_limits(self.structure).program
            self.structure = replace(self.structure, program=limited)
            self.copier = Copier(self.structure)
            self._set(self.columns, self.region_of)

    @property
    def program(self) -> Program:
        return self.copier.source

    def _fixed_cost(self) -> float:
        """The cost that is paid under every choice, such as purchases at the lowest price."""
        options = self.options
        constant = options.constant(np.eye(1, len(options.common))[0])
        constant[options.infeasible] = np.nan
        firsts = self.regions.first_of_block
        least, most = np.fmin.reduceat(constant, firsts), np.fmax.reduceat(constant, firsts)
        return float(np.nansum((np.maximum(least, 0) + np.minimum(most, 0))[~self.has_leader]))

    def _set(self, columns: Parts, region_of: np.ndarray) -> None:
        """If the time runs out here, the pool is left as it was."""
        if (np.diff(region_of) < 0).any():
            order = np.argsort(region_of, kind="stable")
            columns, region_of = columns.take(order), region_of[order]
        self.options = Options(self.copier, columns)
        self.columns, self.region_of = columns, region_of
        self.merit = np.zeros(len(columns))
        """Each column's priced cost, at the last prices."""

    def _as_columns(self, parts: Parts) -> Parts:
        """A column under a leader fixes its integers, and also the leader if others are real."""
        if not self.has_leader.any():
            return parts
        step = self.program.step[parts.cols]
        has_leader = np.repeat(self.has_leader[parts.block], parts.sizes)
        is_leader = np.isin(parts.cols, self.structure.leaders)
        has_reals = np.repeat(parts.any((step == 0) & ~is_leader), parts.sizes)
        fixed = has_leader & ((step > 0) | (is_leader & has_reals))
        with np.errstate(all="ignore"):
            x = parts.at(np.where(fixed & (step > 0), np.round(parts.x / step) * step, parts.x)).x
        lower, upper = np.where(fixed, x, parts.lower), np.where(fixed, x, parts.upper)
        return replace(parts, lower=lower, upper=upper, x=x)

    def keep(self, step: Step) -> None:
        """Move the columns to this step's point."""
        columns = self.options.reached(step)
        if self.regions is self.columns:  # One copy serves until a region has two columns.
            self.regions = columns
        self.columns = self.options.parts = columns
        self.merit = self.options.merit(step)

    def fractional_slots(self) -> np.ndarray:
        """For each column, the slot of an integer that it does not fix, or −1."""
        return self.columns.open_slots(self.program.integer)

    def by_region(self, merit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each region's least merit, and the column that has it."""
        return group_minima(merit, self.region_of)

    def branch_on_integers(self, regions: np.ndarray, count: int) -> np.ndarray:
        """Split off `count` single values on each side of each region's best fractional value."""
        chosen = self.by_region(self.merit)[1][regions]
        slot, offsets = self.fractional_slots()[chosen], np.arange(-count, count + 2)
        lower = self.columns.multiples_near(chosen, slot, self.program.step, offsets)
        upper = lower.copy()
        lower[:, 0], upper[:, -1] = -np.inf, np.inf
        return self.split(regions, slot, lower, upper)

    def split(
        self, regions: np.ndarray, slot: np.ndarray, lower: np.ndarray, upper: np.ndarray
    ) -> np.ndarray:
        """As `Parts.split`, with each column copied to the children. Returns their parents."""
        children, parent = self.regions.split(regions, slot, lower, upper)
        copied, region_of, _ = Grouping(self.region_of, len(self.regions)).gather(parent)
        x = self.columns.take(copied).x
        self._set(self._as_columns(children.take(region_of).at(x)), region_of)
        self.regions = children
        return parent

    def _add(self, regions: np.ndarray, x: np.ndarray) -> None:
        more = self._as_columns(self.regions.take(regions).at(x))
        self._set(joined([self.columns, more]), np.concatenate([self.region_of, regions]))

    def _certified(self, step: Step) -> np.ndarray:
        """The columns whose merit is a lower bound on their region's."""
        options = self.options
        unconverged = (step.error > STATIONARY) | (step.unmet > SUBPROBLEM_FEASIBLE)
        unconverged |= ~np.isfinite(step.merit) | ~np.isfinite(step.gain + step.residual)
        unconverged |= options.dual.blocks.at_travel_limit(step.point.x)
        convex = options.convex(step.multipliers) & (options.total(unconverged) == 0)
        return np.asarray((convex | options.infeasible) & ~self.has_leader[self.columns.block])

    @np.errstate(all="ignore")
    def explore(
        self, step: Step, random: np.random.Generator, starts: int, factor: float = 1.0
    ) -> bool:
        """The pricing step: add cheaper columns to non-convex regions, at `factor` × the prices."""
        options = self.options
        prices = step.multipliers[: len(options.common)] * factor
        prices[0] = step.multipliers[0]
        if factor != 1:
            step = options.dual.blocks.minimize(step.point, options.multipliers(prices), 1e-4, 30)
        estimate, best = self.by_region(options.merit(step))
        margin = (CLEARLY_BETTER * options.total(step.cost_size + step.gain / CLEARLY_BETTER))[best]
        has_leader = self.has_leader[self.regions.block]
        not_convex = np.bincount(self.region_of, options.convex(prices) | options.infeasible) == 0
        found = []
        if len(regions := np.flatnonzero(not_convex & ~has_leader)):
            found.append(self._from_starts(regions, prices, random, starts))
        if len(regions := np.flatnonzero(has_leader)):
            found.append(self._around_leaders(regions, best[regions], prices, margin[regions]))
        better = False
        for regions, parts, merit in found:
            new = np.flatnonzero(merit < estimate[regions] - np.nan_to_num(margin[regions]))
            if len(new):
                self._add(regions[new], parts.take(new).x)
                better = True
        return better

    def _from_starts(
        self, regions: np.ndarray, prices: np.ndarray, random: np.random.Generator, starts: int
    ) -> tuple[np.ndarray, Parts, np.ndarray]:
        cells = int(self.regions.sizes[regions].sum())
        copies = int(np.clip(MAX_START_CELLS // cells, min(starts, 4), starts))
        options = Options(self.copier, self.regions.take(np.repeat(regions, copies)))
        program, x = options.program, options.parts.x.copy()
        x[options.cells] = draw(program, implied_upper(program), random, 1)[0, : len(options.cells)]
        options.parts = options.parts.at(x)
        return self._best_of(options, regions, prices, 35)

    def _around_leaders(
        self, regions: np.ndarray, columns: np.ndarray, prices: np.ndarray, margin: np.ndarray
    ) -> tuple[np.ndarray, Parts, np.ndarray]:
        parts = self.regions.take(regions).at(self.columns.take(columns).x)
        options = Options(self.copier, parts, simplify=True)
        copies = int(np.clip(MAX_START_CELLS // len(parts.x), 5, 25)) | 1
        copied = parts.cells(np.repeat(np.arange(len(parts)), copies))
        x, structure = parts.x[copied], options.priced_blocks(prices)
        free_leaders = np.flatnonzero(options.item[: len(options.cells)] < 0)
        if len(blocks := np.unique(structure.block[free_leaders])):
            part = Copier(structure).copies(blocks)
            search = LeaderSearch(Structure.by_item(part.program), options.item[part.cols])
            cells, margin = options.cells[part.cols], margin[options.option_of[blocks]]
            if search.tied:
                found, budget = parts.x.copy(), Budget(MAX_TIED_BOXES + 200 * len(x), share=0.7)
                cutoff = np.full(len(blocks), np.inf)
                tolerance = 1e4 * np.nan_to_num(margin, posinf=0)
                found[cells] = search.least(parts.x[cells], cutoff, tolerance, budget, within=6)[2]
                x = found[copied]
            else:
                factors = np.geomspace(1 / 1.4, 1.4, copies) ** (1 + (copies > 9))
                nodes = search.around(parts.x[cells], factors, margin, Budget(200 * len(x)))
                x[np.isin(np.arange(len(parts.x)), cells)[copied]] = search.points(nodes)
        tried = self._as_columns(self.regions.take(np.repeat(regions, copies)).at(x))
        return self._best_of(Options(self.copier, tried), regions, prices, 20)

    def _best_of(
        self, options: Options, regions: np.ndarray, prices: np.ndarray, steps: int
    ) -> tuple[np.ndarray, Parts, np.ndarray]:
        """Each region's best local minimum. `options` holds equally many starts for each."""
        step = options.start(prices, 1e-4, steps)
        merit = options.merit(step).reshape(len(regions), -1)
        best = merit.argmin(axis=1) + np.arange(len(regions)) * merit.shape[1]
        return regions, options.reached(step).take(best), merit.min(axis=1)

    @np.errstate(all="ignore")
    def bounds(
        self, step: Step, wanted: np.ndarray, cutoff: np.ndarray, allowance: float, budget: Budget
    ) -> tuple[np.ndarray, bool]:
        """A lower bound on each region's priced cost, and whether a cheaper column was found.

        Only the `wanted` regions (a mask) are searched, up to their `cutoff` and no further. A sum
        of one bound for each block is meant to fall short by no more than `allowance`.
        """
        options, prices = self.options, step.multipliers[: len(self.options.common)]
        merit = options.merit(step)
        estimate, best = self.by_region(merit)
        # A convex function lies above its tangent, however flat it is in some direction.
        shortfall = options.total(np.nan_to_num(step.gain + TANGENT_RANGE * step.residual))
        lowest = np.where(options.infeasible, np.inf, merit - shortfall)
        bound = -self.by_region(-np.where(self._certified(step), lowest, -np.inf))[0]
        cost_size = np.nan_to_num(options.total(step.cost_size)[best], posinf=0)
        regions = np.flatnonzero(wanted & (bound == -np.inf))
        if not len(regions) or budget.spent:
            return bound, False
        blocks = self.regions.block[regions]
        cost_size = np.minimum(cost_size[regions], np.median(cost_size[regions]) * 100) + TINY
        largest = np.zeros(self.structure.count)
        np.maximum.at(largest, blocks, cost_size)
        tolerance = allowance * largest[blocks] / largest.sum()
        parts = self.regions.take(regions).at(self.columns.take(best[regions]).x)
        limit = np.minimum(cutoff, estimate)[regions]
        bound[regions], value, x = self._searched(parts, prices, limit, tolerance, budget)
        new = np.flatnonzero(value < estimate[regions] - 2 * tolerance)
        new = new[value[new] < cutoff[regions[new]]]
        if len(new):
            self._add(regions[new], parts.at(x).take(new).x)
        return bound, bool(len(new))

    def _searched(
        self,
        parts: Parts,
        prices: np.ndarray,
        cutoff: np.ndarray,
        tolerance: np.ndarray,
        budget: Budget,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each part's bound, the least value seen in it, and the cells where that was."""
        options = Options(self.copier, parts, simplify=bool(self.has_leader.any()))
        structure, option = options.priced_blocks(prices), options.option_of
        program = structure.program
        constant, x = options.constant(prices), parts.x.copy()
        guess = np.clip(np.resize(x[options.cells], program.size), program.lower, program.upper)
        pieces = np.bincount(option, minlength=len(parts))[option]
        cutoff = np.where(pieces == 1, (cutoff - constant)[option], np.inf)
        tolerance = tolerance[option] / pieces
        bound, value = np.full((2, structure.count), np.inf)
        has_leader = np.zeros(structure.count, dtype=bool)
        has_leader[structure.block[options.item < 0]] = True
        has_leader &= self.has_leader[parts.block][option]
        for mask in (has_leader, ~has_leader):
            if not len(blocks := np.flatnonzero(mask & ~options.infeasible[option])):
                continue
            part = Copier(structure).copies(blocks)
            inner, item = Structure.by_item(part.program), options.item[part.cols]
            search = LeaderSearch(inner, item) if mask is has_leader else CycleSearch(inner)
            found = search.least(guess[part.cols], cutoff[blocks], tolerance[blocks], budget)
            bound[blocks], value[blocks], guess[part.cols] = found
        x[options.cells] = guess[: len(options.cells)]
        bound, value = options.total(bound) + constant, options.total(value) + constant
        bound[options.infeasible] = value[options.infeasible] = np.inf
        return np.nan_to_num(bound, nan=-np.inf, posinf=np.inf, neginf=-np.inf), value, x
