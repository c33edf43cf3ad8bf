"""Shadow prices under degeneracy: min λᵢ over all λ that meet the KKT conditions, by an LP."""

import numpy as np

from lotwise.program.evaluate import Point
from lotwise.program.program import Program
from lotwise.tolerances import DEPENDENT, FEASIBLE, TINY

MAX_BINDING = 60


@np.errstate(all="ignore")
def gains_from_loosening(
    program: Program, point: Point, multipliers: np.ndarray, binding: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's gain per unit loosened, and whether that differs from the rate the other way.

    When binding limits depend on each other (the same limit twice, say), many sets of multipliers
    fit, and loosening one limit alone gains only the least multiplier that it can have.
    An equality that cannot be raised alone gets the rate for lowering it. One that can only
    move together with others gets its part of the smallest set of multipliers.
    """
    rows, one_sided = np.flatnonzero(binding), np.zeros_like(binding)
    if not 0 < len(rows) <= MAX_BINDING:
        return multipliers, one_sided
    layout, x = point.layout, point.x
    rank = np.cumsum(binding) - 1
    entries = binding[layout.jac_row]
    cells = rank[layout.jac_row[entries]] * program.size + layout.jac_col[entries]
    normals = np.bincount(cells, point.jac[entries], len(rows) * program.size)
    normals = normals.reshape(len(rows), -1)
    scale = np.where(x != 0, np.abs(x), program.typical)
    lengths = np.linalg.norm(normals * scale, axis=1) + TINY
    normals = normals * scale / lengths[:, None]
    at_lower, at_upper = x <= program.lower, x >= program.upper
    inside = normals[:, ~(at_lower | at_upper)]
    if not (np.isfinite(normals).all() and np.isfinite(point.gradient(multipliers) * scale).all()):
        return multipliers, one_sided
    eigenvalues, directions = np.linalg.eigh(inside @ inside.T)
    null_space = directions[:, eigenvalues < DEPENDENT**2]
    null_space[np.abs(null_space) < DEPENDENT] = 0.0
    unit = np.abs(multipliers[rows] * lengths).max()
    if not null_space.size or unit == 0:
        return multipliers, one_sided
    from scipy.optimize import linprog

    now, signed = multipliers[rows] * lengths / unit, ~program.equal[rows]
    side = at_lower.astype(float) - at_upper
    held = side != 0
    reduced_costs = np.maximum((side * point.gradient(multipliers) * scale / unit)[held], 0)
    matrix = np.vstack([-null_space[signed], -side[held, None] * (normals[:, held].T @ null_space)])
    matrix[np.abs(matrix) < DEPENDENT] = 0.0
    gains, room = multipliers.copy(), np.concatenate([now[signed], reduced_costs])
    for place in np.flatnonzero(null_space.any(axis=1)):
        value, one_sided[rows[place]] = now[place] - null_space[place] @ (now @ null_space), True
        for way in (1, -1):
            end = linprog(way * null_space[place], matrix, room, bounds=(None, None))
            if end.status == 0:
                value = now[place] + way * end.fun
                one_sided[rows[place]] = way < 0 or abs(end.fun) > DEPENDENT
                break
        is_zero = (value if signed[place] else abs(value)) < FEASIBLE
        gains[rows[place]] = 0.0 if is_zero else value * unit / lengths[place]
    return gains, one_sided
