"""Which blocks of a priced program are convex on their own, by the arguments of `curvature`."""

from functools import cached_property

import numpy as np

from lotwise.clock import tick
from lotwise.program.convexity.curvature import RowFacts, has_logs, on_convex_quadratics
from lotwise.program.structure import Structure


class BlockCurvature:
    def __init__(self, structure: Structure) -> None:
        self.structure, self.program = structure, structure.program
        self.free = self.program.lower < self.program.upper
        self.plain = RowFacts(self.program, logs=False)

    @cached_property
    def in_logs(self) -> RowFacts:
        return RowFacts(self.program, logs=True)

    def convex(self, multipliers: np.ndarray) -> np.ndarray:
        """For each block, with the objective and the shared rows weighted by `multipliers`.

        An own row that is not convex as a limit will do if it is convex times its multiplier.
        """
        structure, program = self.structure, self.program
        weights = np.where(structure.is_own, 0.0, multipliers)
        rules_hold = self._rules_hold(self.plain, multipliers)
        curved, higher = self._faults(self.plain, weights)
        convex = rules_hold & ~curved
        if (rules_hold & curved & ~higher).any():
            linear = self.plain.all("linear") & structure.is_own
            convex |= (
                rules_hold & ~higher & self._all(on_convex_quadratics(program, weights, linear))
            )
        if (positive := self._all(has_logs(program)) & ~convex).any():
            sound = (
                self._rules_hold(self.in_logs, multipliers)
                & ~self._faults(self.in_logs, weights)[0]
            )
            convex |= positive & sound
        return np.asarray(convex)

    def _all(self, of_variables: np.ndarray) -> np.ndarray:
        return np.bincount(self.structure.block, ~of_variables, self.structure.count) == 0

    def _rules_hold(self, facts: RowFacts, multipliers: np.ndarray) -> np.ndarray:
        structure, layout = self.structure, self.program.evaluator
        moving = np.bincount(layout.jac_row, self.free[layout.jac_col], self.program.rows) > 0
        doubtful = structure.is_own & moving
        if doubtful.any():
            doubtful &= ~facts.sound_rows()
            doubtful &= ~np.where(
                multipliers > 0, facts.all("convex"), facts.all("concave") & (multipliers < 0)
            )
        return np.bincount(structure.row_block[doubtful], minlength=structure.count) == 0

    def _faults(self, facts: RowFacts, weights: np.ndarray) -> np.ndarray:
        """The blocks with a term that is not shown convex, and those with one above a quadratic."""
        found = np.zeros((2, self.structure.count), dtype=bool)
        for term in facts.terms:
            tick()
            known, weight = facts.of(term), term.coef * weights[term.rows]
            counted = (weight != 0) & self.free[term.cols].any(axis=1)
            block = self.structure.block[term.cols[:, 0]]
            found[0, block[counted & ~np.where(weight > 0, known.convex, known.concave)]] = True
            found[1, block[counted & (known.degree > 2)]] = True
        return found
