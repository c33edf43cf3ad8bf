"""Projection on linearized limits: min ‖d − target‖² subject to g + ∇g·d ≤ 0, a sparse QP."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from lotwise import clock
from lotwise.program.program import Program
from lotwise.solving.kkt import Candidate, examine_at

MAX_SPARSE_ENTRIES = 50  # a denser row or variable is eliminated last, to avoid fill-in
DAMPING = 1e-13  # lets rows that repeat each other be factored
MAX_ACTIVE_SET_CHANGES = 60
Extra: TypeAlias = Callable[[np.ndarray], tuple[Any, np.ndarray]]
"""Further rows `values <= 0` at x: their Jacobian and their values."""


@dataclass(frozen=True, eq=False)
class Linearization:
    """`values + normals @ step` is ≤ 0 or = 0, where x moves by `scale × step`.

    The rows are the program's (less the objective), then the bounds, then any extra ones.
    Each has a normal of length 1, so no choice of units moves a tolerance.
    """

    normals: Any
    values: np.ndarray
    equal: np.ndarray
    lengths: np.ndarray
    scale: np.ndarray
    gradient: np.ndarray
    """The gradient of the objective."""

    @classmethod
    def at(
        cls, program: Program, here: Candidate, scale: np.ndarray, extra: Extra | None = None
    ) -> "Linearization":
        x, jacobian = here.x, here.point.jacobian()
        open_at_zero = program.positive & (program.lower <= 0)
        low = np.flatnonzero(np.isfinite(program.lower) & ~open_at_zero)
        high = np.flatnonzero(np.isfinite(program.upper))
        unit = sparse.csr_array(sparse.identity(program.size))
        parts = [
            (jacobian[1:], here.point.values[1:]),
            (-unit[low], (program.lower - x)[low]),
            (unit[high], (x - program.upper)[high]),
            *([extra(x)] if extra else []),
        ]
        normals = sparse.csr_array(sparse.vstack([part[0] for part in parts], format="csr"))
        normals.data = np.nan_to_num(normals.data * scale[normals.indices], posinf=0, neginf=0)
        lengths = np.sqrt(normals.power(2) @ np.ones(program.size))
        lengths[lengths == 0] = np.inf  # no step changes such a row, so it is left out
        normals.data /= np.repeat(lengths, np.diff(normals.indptr))
        values = np.nan_to_num(np.concatenate([part[1] for part in parts]) / lengths)
        equal = np.zeros(len(values), dtype=bool)
        equal[: program.rows - 1] = program.equal[1:]
        gradient = np.nan_to_num(jacobian[[0]].toarray()[0] * scale, posinf=0, neginf=0)
        return cls(normals, values, equal, lengths, scale, gradient)

    def multipliers(self, program: Program, prices: np.ndarray) -> np.ndarray:
        """The program's multipliers, from those of these rows."""
        return np.concatenate([[1.0], (prices / self.lengths)[: program.rows - 1]])


class Face:
    """A working set of rows, held as equalities, with its KKT matrix factored."""

    def __init__(self, normals: Any, chosen: np.ndarray) -> None:
        self.chosen, self.normals = chosen, normals[np.flatnonzero(chosen)]
        count, self.size = self.normals.shape
        if not count:
            return
        identity, damping = sparse.identity(self.size), -DAMPING * sparse.identity(count)
        system = sparse.bmat([[identity, self.normals.T], [self.normals, damping]], format="csr")
        entries = np.diff(system.indptr)
        self.order = np.argsort(entries > MAX_SPARSE_ENTRIES, kind="stable")
        ordered = sparse.csc_matrix(system[self.order][:, self.order])
        symmetric = {"SymmetricMode": True}
        self.factors = splu(ordered, "NATURAL", diag_pivot_thresh=0, options=symmetric)

    def nearest(
        self, target: np.ndarray, values: np.ndarray | None = None, passes: int = 3
    ) -> tuple[np.ndarray, np.ndarray]:
        """The step nearest to `target` that brings these rows to 0, and every row's multiplier."""
        prices = np.zeros(len(self.chosen))
        if not self.normals.shape[0]:
            return target.copy(), prices
        offset = 0.0 if values is None else values[self.chosen]
        step, found = np.zeros(self.size), np.zeros(self.normals.shape[0])
        for _ in range(passes):
            dual_residual = target - step - self.normals.T @ found
            left = np.concatenate([dual_residual, -offset - self.normals @ step])
            left[self.order] = self.factors.solve(left[self.order])
            step, found = step + left[: self.size], found + left[self.size :]
        prices[self.chosen] = found
        return step, prices

    def along(self, step: np.ndarray) -> np.ndarray:
        return self.nearest(step, passes=1)[0]


def project(
    normals: Any, values: np.ndarray, equal: np.ndarray, target: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The step nearest to `target` that keeps every row, and the multipliers: an active-set method.

    Where no step keeps them all, the one returned breaks some.
    """
    chosen, seen, singly = equal.copy(), set(), False
    noise = 1e-13 * np.abs(target).max(initial=0)
    sizes = abs(normals)
    for _ in range(MAX_ACTIVE_SET_CHANGES):
        clock.tick()
        step, prices = Face(normals, chosen).nearest(target, values)
        broken = values + normals @ step > noise + 1e-12 * (sizes @ np.abs(step))
        wrong = ~equal & np.where(chosen, prices < -noise, broken)
        if not wrong.any():
            break
        singly |= (key := hash(chosen.tobytes())) in seen
        if singly and len(step) > 2000:
            break
        if singly:  # Murty's least-index rule cannot cycle.
            wrong[np.argmax(wrong) + 1 :] = False
        seen.add(key)
        chosen = chosen ^ wrong
    return step, prices


@np.errstate(all="ignore")
def restore(
    program: Program,
    x: np.ndarray,
    scale: np.ndarray,
    keep: np.ndarray | None = None,
    extra: Extra | None = None,
) -> Candidate | None:
    """Feasibility restoration: a plan near `x` that meets the rows in `keep` exactly, or None."""
    here, before = examine_at(program, x), np.inf
    for _ in range(12):
        linear = Linearization.at(program, here, scale, extra)
        equal = linear.equal if keep is None else linear.equal | keep
        step, _ = project(linear.normals, linear.values, equal, np.zeros(program.size))
        length = np.abs(step * scale / here.scale).max(initial=0)
        if not length < before or length < 1e-15:
            break
        moved = np.clip(here.x + step * scale, program.lower, program.upper)
        here, before = examine_at(program, moved), length
        if length < 1e-9:
            break
    return here if here.feasible else None
