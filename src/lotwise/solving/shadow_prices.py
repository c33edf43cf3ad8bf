"""Shadow prices where the multipliers are not unique."""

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
    rows, tangled = np.flatnonzero(binding), np.zeros_like(binding)
    if not 0 < len(rows) <= MAX_BINDING:
        return multipliers, tangled
    layout, x = point.layout, point.x
    rank = np.cumsum(binding) - 1
    entries = binding[layout.jac_row]
    cells = rank[layout.jac_row[entries]] * program.size + layout.jac_col[entries]
    normals = np.bincount(cells, point.jac[entries], len(rows) * program.size).reshape(
        len(rows), -1
    )
    scale = np.where(x != 0, np.abs(x), program.typical)
    lengths = np.linalg.norm(normals * scale, axis=1) + TINY
    normals = normals * scale / lengths[:, None]
    at_lower, at_upper = x <= program.lower, x >= program.upper
    inside = normals[:, ~(at_lower | at_upper)]
    if not np.isfinite(normals).all():
        return multipliers, tangled
    strengths, directions = np.linalg.eigh(inside @ inside.T)
    freedom = directions[:, strengths < DEPENDENT**2]
    freedom[np.abs(freedom) < DEPENDENT] = 0.0
    unit = np.abs(multipliers[rows] * lengths).max()
    if not freedom.size or unit == 0:
        return multipliers, tangled
    from scipy.optimize import linprog

    now, signed = multipliers[rows] * lengths / unit, ~program.equal[rows]
    side = at_lower.astype(float) - at_upper
    held = side != 0
    push = np.maximum((side * point.gradient(multipliers) * scale / unit)[held], 0)
    matrix = np.vstack([-freedom[signed], -side[held, None] * (normals[:, held].T @ freedom)])
    matrix[np.abs(matrix) < DEPENDENT] = 0.0
    gains, room = multipliers.copy(), np.concatenate([now[signed], push])
    for place in np.flatnonzero(freedom.any(axis=1)):
        value, tangled[rows[place]] = now[place] - freedom[place] @ (now @ freedom), True
        for way in (1, -1):
            end = linprog(way * freedom[place], matrix, room, bounds=(None, None))
            if end.status == 0:
                value = now[place] + way * end.fun
                tangled[rows[place]] = way < 0 or abs(end.fun) > DEPENDENT
                break
        is_zero = (value if signed[place] else abs(value)) < FEASIBLE
        gains[rows[place]] = 0.0 if is_zero else value * unit / lengths[place]
    return gains, tangled
