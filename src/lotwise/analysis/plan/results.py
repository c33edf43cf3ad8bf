"""A model's per-item results as functions of its variables, with their slopes item by item."""

from functools import cached_property
from typing import Any

import numpy as np

from lotwise.program.builder import Builder
from lotwise.program.compiled import Compiled
from lotwise.program.program import Program
from lotwise.tolerances import TINY


class Results:
    """Some of the per-item results as functions of x. Arrays are [name, item]."""

    def __init__(self, compiled: Compiled, names: list[str]) -> None:
        self.compiled, self.names = compiled, names
        self.owner = owner = np.where(compiled.follows, -1, compiled.program.owner)
        self.count = len(compiled.items)
        self.owned = np.flatnonzero(owner >= 0)
        self.owned = self.owned[np.argsort(owner[self.owned], kind="stable")]
        counts = np.bincount(owner[self.owned], minlength=self.count)
        self.width = int(counts.max(initial=1))
        self.slot = np.full(len(owner), -1)
        self.slot[self.owned] = np.arange(len(self.owned)) - np.repeat(
            np.cumsum(counts) - counts, counts
        )

    def at(self, x: np.ndarray) -> np.ndarray:
        x = self.compiled.settled(x)
        memo: dict[int, Any] = {}
        return np.array([self.compiled.results[name].at(x, memo) for name in self.names])

    @cached_property
    def _program(self) -> Program:
        builder = Builder()
        builder.add_variables(self.compiled.program.size, start=self.compiled.program.start)
        rows = [builder.add_rows(self.count, False) for _ in self.names]
        for name, these in zip(self.names, rows, strict=True):
            builder.add_column(these, self.compiled.results[name])
        return builder.finish()

    def jacobian(self, x: np.ndarray) -> Any:
        """Sparse, with the rows of the first name first."""
        program, x = self._program, self.compiled.settled(x)
        point = program.at(program.complete(np.concatenate([x, program.start[len(x) :]])))
        return point.jacobian()[1 : 1 + len(self.names) * self.count, : len(x)]

    def blocks(self, x: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """[slot, name, item]: the slope of each result in each of its item's own variables."""
        entries = self.jacobian(x).tocoo()
        name, item = np.divmod(entries.row, self.count)
        own = self.owner[entries.col] == item
        slopes = np.zeros((self.width, len(self.names), self.count))
        cols = entries.col[own]
        slopes[self.slot[cols], name[own], item[own]] = entries.data[own] * scale[cols]
        return np.nan_to_num(slopes, posinf=0, neginf=0)

    def spread(self, grid: np.ndarray) -> np.ndarray:
        """From [slot, item] to a value for each variable."""
        flat = np.zeros(len(self.slot))
        flat[self.owned] = grid[self.slot[self.owned], self.owner[self.owned]]
        return flat

    def floor(self, x: np.ndarray) -> Any:
        """The least magnitude of each result, for one that is at or near 0 with its variable."""
        program = self.compiled.program
        if program.positive.all():
            return TINY
        lifted = np.where(program.positive, x, np.maximum(np.abs(x), program.typical))
        slopes = self.blocks(lifted, lifted * ~program.positive)
        return 1e-3 * np.abs(slopes).sum(axis=0) + TINY

    def sizes(self, x: np.ndarray) -> np.ndarray:
        """What a difference in each result is judged against."""
        return np.asarray(np.maximum(np.nan_to_num(np.abs(self.at(x)), posinf=0), self.floor(x)))


def least_squares(
    slopes: np.ndarray, wanted: np.ndarray, tolerance: float = 1e-13
) -> tuple[np.ndarray, np.ndarray]:
    """Each item's best step [slot, item], and which slots count, by modified Gram-Schmidt."""
    width, _, count = slopes.shape
    columns = np.concatenate([slopes, wanted[None]])
    lengths = np.linalg.norm(slopes, axis=1)
    upper = np.zeros((width, width + 1, count))
    for slot in range(width):
        length = np.linalg.norm(columns[slot], axis=0)
        length = np.where(length > tolerance * lengths[slot], length, np.inf)
        unit = columns[slot] / length
        upper[slot, slot] = length
        upper[slot, slot + 1 :] = (columns[slot + 1 :] * unit).sum(axis=1)
        columns[slot + 1 :] -= upper[slot, slot + 1 :, None] * unit
    step = np.zeros((width, count))
    for slot in reversed(range(width)):
        known = (upper[slot, slot + 1 : width] * step[slot + 1 :]).sum(axis=0)
        step[slot] = (upper[slot, width] - known) / upper[slot, slot]
    return step, np.isfinite(upper[np.arange(width), np.arange(width)])
