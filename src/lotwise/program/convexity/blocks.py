"""Which blocks have a convex Lagrangian subproblem, by the arguments of `curvature`."""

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

        A block's own row need not be quasiconvex if its product with its multiplier is convex.
        """
        structure, program = self.structure, self.program
        weights = np.where(structure.is_own, 0.0, multipliers)
        rows_convex = self._own_rows_convex(self.plain, multipliers)
        nonconvex, nonquadratic = self._nonconvex_and_nonquadratic(self.plain, weights)
        convex = rows_convex & ~nonconvex
        if (rows_convex & nonconvex & ~nonquadratic).any():
            linear = self.plain.all("linear") & structure.is_own
            convex |= (
                rows_convex
                & ~nonquadratic
                & self._all(on_convex_quadratics(program, weights, linear))
            )
        if (positive := self._all(has_logs(program)) & ~convex).any():
            log_convex = (
                self._own_rows_convex(self.in_logs, multipliers)
                & ~self._nonconvex_and_nonquadratic(self.in_logs, weights)[0]
            )
            convex |= positive & log_convex
        return np.asarray(convex)

    def _all(self, of_variables: np.ndarray) -> np.ndarray:
        return np.bincount(self.structure.block, ~of_variables, self.structure.count) == 0

    def _own_rows_convex(self, facts: RowFacts, multipliers: np.ndarray) -> np.ndarray:
        structure, layout = self.structure, self.program.evaluator
        has_free_variable = (
            np.bincount(layout.jac_row, self.free[layout.jac_col], self.program.rows) > 0
        )
        unproven = structure.is_own & has_free_variable
        if unproven.any():
            unproven &= ~facts.sound_rows()
            unproven &= ~np.where(
                multipliers > 0, facts.all("convex"), facts.all("concave") & (multipliers < 0)
            )
        return np.bincount(structure.row_block[unproven], minlength=structure.count) == 0

    def _nonconvex_and_nonquadratic(self, facts: RowFacts, weights: np.ndarray) -> np.ndarray:
        """The blocks with a term that is not shown convex, and those with one of degree above 2."""
        found = np.zeros((2, self.structure.count), dtype=bool)
        for term in facts.terms:
            tick()
            known, weight = facts.of(term), term.coef * weights[term.rows]
            counted = (weight != 0) & self.free[term.cols].any(axis=1)
            block = self.structure.block[term.cols[:, 0]]
            found[0, block[counted & ~np.where(weight > 0, known.convex, known.concave)]] = True
            found[1, block[counted & (known.degree > 2)]] = True
        return found
