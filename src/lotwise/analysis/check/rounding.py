"""The plans that a typed plan stands for: all those that round to its cells."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from lotwise.analysis.plan.cells import Cells
from lotwise.analysis.plan.invert import EXACT
from lotwise.analysis.plan.results import Results, least_squares
from lotwise.solving.kkt import Candidate
from lotwise.solving.local.projection import Linearization, restore
from lotwise.solving.local.stationary import gain, objective_size

ACCURACY = 1e-6  # of a solver's plan: closer than this, two plans are the same
COARSE = 0.01  # rounding excuses no loss, and no overrun of a limit, of a larger share


@dataclass(frozen=True, eq=False)
class Box:
    """Arrays are [name, item], as in `Cells`."""

    cells: Cells
    results: Results
    typed: Candidate
    exact: bool

    @cached_property
    def size(self) -> np.ndarray:
        size = self.results.sizes(self.typed.x)
        return np.where(size > 1e-200, size, 1.0)  # a result that is 0 whatever the plan

    @cached_property
    def allowed(self) -> np.ndarray:
        return (0 if self.exact else self.cells.rounding) + EXACT * self.size

    def _off(self, values: np.ndarray) -> np.ndarray:
        off = np.nan_to_num(np.abs(values - self.cells.values), nan=np.inf)
        return np.where(np.isnan(self.cells.values), 0, off)

    def holds(self, values: np.ndarray, times: float = 1.0) -> bool:
        """Whether these results round to the plan's cells, to a solver's accuracy."""
        return bool((self._off(values) <= times * (self.allowed + ACCURACY * self.size)).all())

    def is_same(self, other: Candidate) -> bool:
        """Whether it is this plan with no allowance for rounding, and so costs the same."""
        near = (self._off(self.results.at(other.x)) <= ACCURACY * self.size).all()
        return bool(near and not self._lies_across_a_jump(other))

    def may_mean(self, other: Candidate) -> bool:
        """Whether it rounds to the plan's cells. Across a jump, only the digits typed count."""
        values = self.results.at(other.x)
        if not self._lies_across_a_jump(other):
            return self.holds(values)
        return bool((self._off(values) <= self.allowed).all())

    def _lies_across_a_jump(self, other: Candidate) -> bool:
        """Whether the objective differs by more than its slopes explain, as they do at a kink."""
        typed, compiled = self.typed, self.results.compiled
        own = typed.point.layout.jac_row == 0
        slopes = np.fmax(np.abs(typed.point.jac), np.abs(other.point.jac))[own]
        moves = np.abs(other.x - typed.x) * ~(compiled.program.integer & compiled.follows)
        moves = np.where(
            compiled.program.defined_by > 0, np.minimum(moves, ACCURACY * typed.scale), moves
        )
        explained = 2 * np.nansum(slopes * moves[typed.point.layout.jac_col[own]])
        return bool(abs(gain(typed, other)) > explained + EXACT * objective_size(other))

    @cached_property
    @np.errstate(all="ignore")
    def radius(self) -> np.ndarray:
        """About how far each variable can move while the plan still rounds to the same cells."""
        results, here = self.results, self.typed
        given = ~np.isnan(self.cells.values)
        slopes = results.blocks(here.x, here.scale) * np.where(given, 1 / self.allowed, 0)
        steps = sum(
            np.abs(least_squares(slopes, np.broadcast_to(unit[:, None], given.shape))[0])
            for unit in np.eye(len(given))
        )
        shares = np.nan_to_num(results.spread(np.asarray(steps)))
        shares[results.slot < 0] = shares.max()
        held = results.compiled.program.integer & results.compiled.follows  # a choice stays made
        return np.asarray(np.where(held, 0.0, np.clip(shares, EXACT, 1) * here.scale))

    @np.errstate(all="ignore")
    def feasible_point(self) -> Candidate | None:
        """A plan that rounds to the cells and keeps every limit, if one is found."""
        results, case = self.results, self.cells.case
        program = results.compiled.program
        if self.exact or not np.isfinite(self.typed.objective):
            return None
        linear = Linearization.at(program, self.typed, self.radius)
        excess = np.where(linear.equal, np.abs(linear.values), linear.values)
        if (excess > 2 * (abs(linear.normals) @ np.ones(program.size))).any():
            return None
        target, allowed = self.cells.values, self.allowed
        if case.packs is not None:
            results = Results(results.compiled, [*results.names, "quantity"])
            whole = case.packs * np.round(results.at(self.typed.x)[-1] / case.packs)
            target, allowed = np.vstack([target, whole]), np.vstack([allowed, EXACT * whole / 2])
        given = np.flatnonzero(~np.isnan(target))

        def cell_rows(x: np.ndarray) -> tuple[Any, np.ndarray]:
            slopes, off = results.jacobian(x)[given], (results.at(x) - target).ravel()[given]
            room = allowed.ravel()[given]
            return sparse.vstack([slopes, -slopes]), np.concatenate([off - room, -off - room])

        found = restore(program, self.typed.x, self.radius, extra=cell_rows)
        if (
            found is None
            or (
                np.abs(results.at(found.x) - target)
                > 1.5 * EXACT * np.abs(target) + 1.0001 * allowed
            ).any()
        ):
            return None
        return found
