"""min N(x)/D(x) for a cycle's length D that has no ceiling: a step of Dinkelbach's method.

With z just below the best value known, interval branch and bound on N − z·D either shows that z is
a bound, or finds a point that is better than z.
"""

from dataclasses import dataclass

import numpy as np

from lotwise.program.evaluate import tally
from lotwise.program.structure import Structure
from lotwise.program.transforms.copies import Copier
from lotwise.program.transforms.fractional import per_cycle
from lotwise.solving.decomposition.boxes import BoxSearch, Budget


@dataclass(frozen=True)
class CycleSearch:
    """`BoxSearch`, and then this step on each block whose gap that leaves open."""

    structure: Structure

    def least(
        self, x: np.ndarray, cutoff: np.ndarray, tolerance: np.ndarray, budget: Budget
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        bound, value, seen = BoxSearch(self.structure).least(x, cutoff, tolerance, budget)
        # Far out, a centre's enclosure may reach well below its cost.
        value = np.maximum(value, self._costs(seen))
        level, copier = np.minimum(cutoff, value) - tolerance, Copier(self.structure)
        x, found = np.where((value < cutoff)[self.structure.block], seen, x), seen.copy()
        for block in np.flatnonzero(np.isfinite(level) & (bound < level - tolerance)):
            part = copier.copies(np.array([block]))
            # Blocks are alike, so if one has no cycle the rest are not worth expanding.
            if budget.spent or not (cycle := per_cycle(part.program, level[block])):
                break
            guess, program = np.linalg.solve(cycle.basis, x[part.cols]), cycle.program
            room, zero = tolerance[[block]] * (cycle.length @ guess) / 8, -program.offset[0]
            search = BoxSearch(Structure.by_item(program))
            least, _, y = search.least(guess, zero + 2 * room, room, budget)
            if least[0] >= zero:
                bound[block] = level[block]
            else:
                found[part.cols] = cycle.basis @ y
        if (moved := found != seen).any():
            costs, of = self._costs(found), self.structure.block
            better = (costs < value) & (np.bincount(of, moved) > 0)
            value, seen = np.where(better, costs, value), np.where(better[of], found, seen)
        return bound, value, seen

    def _costs(self, x: np.ndarray) -> np.ndarray:
        """Each block's, and ∞ where it has no finite value."""
        point = self.structure.program.at(x)
        parts = np.where(point.layout.part_row == 0, point.parts, 0.0)
        costs = tally(self.structure.part_block, parts, self.structure.count)
        return np.where(np.isfinite(costs), costs, np.inf)
