"""Limits that depend on each other, as when every cycle must equal the mean cycle.

Ipopt then returns huge multipliers that cancel, or counts as many equalities as variables and
ignores the objective. The re-check refuses both, and this finds the answer without them.
"""

from collections.abc import Iterator

import numpy as np

from lotwise.program.program import Program
from lotwise.solving.kkt import Candidate, examine
from lotwise.solving.local.refine import LocalSolver

LARGEST_DENSE = 1500
TIGHT = 1e-6


@np.errstate(all="ignore")
def solve_independent(program: Program, here: Candidate, solver: LocalSolver) -> Candidate | None:
    """The optimum, found without the rows that others imply at `here`."""
    for kept, equal in _reductions(program, here):
        reduced = program.with_bounds(program.lower, program.upper, equal).keep_rows(kept)
        reached = solver.solve(reduced, here.x)
        multipliers = np.zeros(program.rows)
        multipliers[kept] = reached.multipliers
        found = examine(program, program.at(reached.x), multipliers)
        if found.feasible and not found.optimal and program.size <= LARGEST_DENSE:
            found = examine(program, found.point, _few_multipliers(program, found))
        if found.optimal:
            return found
    return None


def _normals(program: Program, here: Candidate) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The tight rows, sums' definitions first and then equalities; their unit normals; lengths."""
    tight = program.equal | (here.point.values > -TIGHT * here.row_size)
    rank = np.where(program.equal, 1, 2)
    rank[program.defined_by] = 0
    rows = np.flatnonzero(tight[1:]) + 1
    rows = rows[np.argsort(rank[rows], kind="stable")]
    normals = np.nan_to_num(here.point.jacobian()[rows].toarray() * here.scale, posinf=0, neginf=0)
    lengths = np.linalg.norm(normals, axis=1) + 1e-300
    return rows, normals / lengths[:, None], lengths


def _reductions(program: Program, here: Candidate) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Rows to keep, and which of all rows to treat as equalities."""
    kept, free = np.ones(program.rows, dtype=bool), program.lower < program.upper
    if program.size > LARGEST_DENSE:
        stated = np.setdiff1d(np.flatnonzero(program.equal), program.defined_by)
        if len(stated) and (surplus := program.equal.sum() - free.sum() + 1) > 0:
            kept[stated[-surplus:]] = False
            yield kept, program.equal
        return
    rows, normals, _ = _normals(program, here)
    basis = np.empty((0, free.sum()))
    for row, normal in zip(rows, normals[:, free], strict=True):
        for _ in range(2):  # twice, since once loses orthogonality
            normal = normal - (basis @ normal) @ basis
        if (length := np.linalg.norm(normal)) > 1e-7:
            basis = np.vstack([basis, normal / length])
        else:
            kept[row] = False
    kept[program.defined_by] = True
    yield kept, program.equal
    if not kept.all():  # x ≤ 5 beside x ≥ 5 is an equality in two halves
        halves = (normals[~kept[rows]] @ normals.T).min(axis=0) < -1 + 1e-9
        yield kept, program.equal | np.isin(np.arange(program.rows), rows[halves])


def _few_multipliers(program: Program, here: Candidate) -> np.ndarray:
    """Multipliers of the right signs that fit best, and are no larger than they need be."""
    from scipy.optimize import lsq_linear

    rows, normals, lengths = _normals(program, here)
    equal, axes = program.equal[rows], np.eye(program.size)
    bounds = [-axes[here.x <= program.lower], axes[here.x >= program.upper]]
    multipliers = np.eye(1, program.rows)[0]
    slope = here.point.gradient(multipliers) * here.scale
    if len(rows) and np.isfinite(slope).all():
        pushes = np.vstack([normals, -normals[equal], *bounds]).T
        size = np.abs(slope).max() or 1.0
        fit = size * lsq_linear(pushes, -slope / size, (0, np.inf), "bvls", tol=1e-14).x
        fit[: len(rows)][equal] -= fit[len(rows) : len(rows) + equal.sum()]
        multipliers[rows] = fit[: len(rows)] / lengths
    return multipliers
