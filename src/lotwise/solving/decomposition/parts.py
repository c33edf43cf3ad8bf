"""Parts of blocks: each is a box, such as a price tier, a number of packs or a range of prices."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lotwise.clock import tick
from lotwise.program.evaluate import tally
from lotwise.program.structure import Structure
from lotwise.program.term import LINEAR
from lotwise.program.transforms.copies import Copier, batches
from lotwise.program.transforms.rewrite import without_objective
from lotwise.solving.decomposition.arrays import group_starts, joined
from lotwise.solving.decomposition.newton import NotSeparableError
from lotwise.tolerances import FEASIBLE, ROUNDING, STEP_ROUNDING

MAX_ENUMERATED_VALUES = 4  # a whole number with no more values than this is enumerated
MAX_PARTS_PER_BLOCK = 600
MAX_PART_CELLS = 40_000_000  # the most variables that all parts together may have


@dataclass(frozen=True, eq=False)
class Parts:
    """A cell is one variable of one part. The arrays of cells hold each part's in turn."""

    block: np.ndarray
    sizes: np.ndarray
    cols: np.ndarray
    """The program's variable in each cell."""
    lower: np.ndarray
    upper: np.ndarray
    x: np.ndarray

    @classmethod
    def whole(cls, copier: Copier, x: np.ndarray) -> "Parts":
        program, cols = copier.source, copier.variables.order
        lower, upper = program.lower[cols], program.upper[cols]
        block, sizes = np.arange(copier.structure.count), copier.variables.sizes
        return cls(block, sizes, cols, lower, upper, np.clip(x[cols], lower, upper))

    def __len__(self) -> int:
        return len(self.block)

    @cached_property
    def first(self) -> np.ndarray:
        return np.asarray(np.cumsum(self.sizes) - self.sizes)

    @cached_property
    def first_of_block(self) -> np.ndarray:
        """Each block's first part, where the parts are in the order of their blocks."""
        return group_starts(self.block)

    def any(self, cells: np.ndarray) -> np.ndarray:
        """The parts that hold one of these cells (a mask)."""
        return np.asarray(np.logical_or.reduceat(cells, self.first))

    def open_slots(self, among: np.ndarray) -> np.ndarray:
        """Each part's first slot whose variable is in `among` (a mask) and is not fixed, or −1."""
        cells = among[self.cols] & (self.lower < self.upper)
        found, slot = np.flatnonzero(cells), np.full(len(self), -1)
        parts = np.flatnonzero(self.any(cells))
        slot[parts] = found[np.searchsorted(found, self.first[parts])] - self.first[parts]
        return slot

    def cells(self, chosen: np.ndarray) -> np.ndarray:
        sizes = self.sizes[chosen]
        shift = np.repeat(self.first[chosen] - (np.cumsum(sizes) - sizes), sizes)
        return np.asarray(np.arange(len(shift)) + shift)

    def take(self, chosen: np.ndarray) -> "Parts":
        cells = self.cells(chosen)
        arrays = (array[cells] for array in (self.cols, self.lower, self.upper, self.x))
        return Parts(self.block[chosen], self.sizes[chosen], *arrays)

    def point(self, chosen: np.ndarray, start: np.ndarray) -> np.ndarray:
        """The program's point that the chosen parts make up, one for each block."""
        x, cells = start.copy(), self.cells(chosen)
        x[self.cols[cells]] = self.x[cells]
        return x

    def multiples_near(
        self, chosen: np.ndarray, slot: np.ndarray, steps: np.ndarray, offsets: np.ndarray
    ) -> np.ndarray:
        """[part, k]: the value in `slot`, rounded down to its step and moved `offsets[k]` steps."""
        cell = self.first[chosen] + slot
        step = steps[self.cols[cell], None]
        return np.asarray((np.floor(self.x[cell, None] / step + STEP_ROUNDING) + offsets) * step)

    def at(self, x: np.ndarray) -> "Parts":
        return replace(self, x=np.clip(x, self.lower, self.upper))

    def split(
        self, chosen: np.ndarray, slot: np.ndarray, lower: np.ndarray, upper: np.ndarray
    ) -> tuple["Parts", np.ndarray]:
        """Branch: each chosen part gets a child for each range [part, k] that its `slot` can take.

        Returns all parts, in the same order, and the parent of each.
        """
        cell = self.first[chosen] + slot
        lower = np.maximum(lower, self.lower[cell, None])
        upper = np.minimum(upper, self.upper[cell, None])
        with np.errstate(invalid="ignore"):
            meets = lower <= upper + ROUNDING * np.abs(upper)
        counts = np.ones(len(self), dtype=np.intp)
        counts[chosen] = meets.sum(axis=1)
        parent = np.repeat(np.arange(len(self)), counts)
        parts, which = self.take(parent), np.nonzero(meets)[0]
        new = (np.cumsum(counts) - counts)[chosen[which]] + (np.cumsum(meets, axis=1) - 1)[meets]
        cell = parts.first[new] + slot[which]
        low, high = lower[meets], upper[meets]
        parts.lower[cell] = low
        single = np.isfinite(low) & (high - low <= ROUNDING * np.abs(low))
        parts.upper[cell] = np.where(single, low, high)
        return parts.at(parts.x), parent


def enumerated(copier: Copier, parts: Parts, listed: np.ndarray) -> Parts:
    """Every combination of the `listed` variables (a mask) that the blocks' linear rows allow."""
    if not listed.any():
        return parts
    linear_rows, found, cells = _rows_among(copier, listed), [], 0
    for batch in batches(MAX_ENUMERATED_VALUES * parts.sizes):
        found.append(_combinations(linear_rows, parts.take(np.arange(len(parts))[batch]), listed))
        if (cells := cells + len(found[-1].x)) > MAX_PART_CELLS:
            raise NotSeparableError("the blocks have too many combinations of choices")
    return joined(found)


def _combinations(linear_rows: Copier, parts: Parts, listed: np.ndarray) -> Parts:
    step = linear_rows.source.step
    while (slot := parts.open_slots(listed)).max() >= 0:
        tick()
        chosen = np.flatnonzero(slot >= 0)
        cell = parts.first[chosen] + slot[chosen]
        size = step[parts.cols[cell], None]
        counts = np.round(parts.lower[cell, None] / size) + np.arange(MAX_ENUMERATED_VALUES)
        values = counts * size
        parts = _not_ruled_out(linear_rows, parts.split(chosen, slot[chosen], values, values)[0])
        if not len(parts):
            break
        if np.bincount(parts.block).max() > MAX_PARTS_PER_BLOCK or len(parts.x) > MAX_PART_CELLS:
            raise NotSeparableError("a block has too many combinations of choices")
    return parts


def _rows_among(copier: Copier, listed: np.ndarray) -> Copier:
    """The blocks' linear rows in listed variables alone, such as `sum(tier) == 1`."""
    program, structure = copier.source, copier.structure
    plain = structure.is_own.copy()
    for term in program.terms:
        plain[term.rows[(term.form != LINEAR) | ~listed[term.cols[:, 0]]]] = False
    return Copier(Structure(without_objective(program.keep_rows(plain)), structure.block))


def _not_ruled_out(linear_rows: Copier, parts: Parts) -> Parts:
    """The parts in which the range of each row's value (its activity bounds) can meet the row."""
    program = linear_rows.source
    own, holder, first_row = linear_rows.own_rows.gather(parts.block)
    ends = np.zeros((2, len(own))) + program.offset[own]
    for term, chosen, part in linear_rows.gathered(parts.block):
        cell = parts.first[part] + linear_rows.variables.slot[term.cols[chosen, 0]]
        row = first_row[part] + linear_rows.own_rows.slot[term.rows[chosen]]
        sides = term.coef[chosen] * parts.lower[cell], term.coef[chosen] * parts.upper[cell]
        ends += [tally(row, pick(*sides), len(own)) for pick in (np.minimum, np.maximum)]
    noise = FEASIBLE * (np.abs(ends).sum(axis=0) + np.abs(program.offset[own]))
    broken = (ends[0] > noise) | (program.equal[own] & (ends[1] < -noise))
    return parts.take(np.flatnonzero(np.bincount(holder[broken], minlength=len(parts)) == 0))
