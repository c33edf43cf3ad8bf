"""Shadow prices where the multipliers are not unique."""

import numpy as np

from lotwise.program.evaluate import Point
from lotwise.program.program import Program

MOST_BINDING = 60


@np.errstate(all="ignore")
def gains_from_loosening(
    program: Program, point: Point, weights: np.ndarray, binding: np.ndarray
) -> np.ndarray:
    """Each row's gain per unit loosened.

    When binding limits depend on each other (the same limit twice, say), many sets of multipliers
    fit, and loosening one limit alone gains only the least multiplier that it can have.
    """
    rows = np.flatnonzero(binding)
    if not 0 < len(rows) <= MOST_BINDING:
        return weights
    layout, x = point.layout, point.x
    rank = np.cumsum(binding) - 1
    entries = binding[layout.slope_row]
    cells = rank[layout.slope_row[entries]] * program.size + layout.slope_col[entries]
    normals = np.bincount(cells, point.slopes[entries], len(rows) * program.size).reshape(
        len(rows), -1
    )
    scale = np.where(x != 0, np.abs(x), program.typical)
    lengths = np.linalg.norm(normals * scale, axis=1) + 1e-300
    normals = normals * scale / lengths[:, None]
    at_lower, at_upper = x <= program.lower, x >= program.upper
    inside = normals[:, ~(at_lower | at_upper)]
    if not np.isfinite(normals).all():
        return weights
    strengths, directions = np.linalg.eigh(inside @ inside.T)
    freedom = directions[:, strengths < 1e-14]
    unit = np.abs(weights[rows] * lengths).max()
    if not freedom.size or unit == 0:
        return weights
    from scipy.optimize import linprog

    now, signed = weights[rows] * lengths / unit, ~program.equal[rows]
    side = at_lower.astype(float) - at_upper
    held = side != 0
    push = np.maximum((side * point.gradient(weights) * scale / unit)[held], 0)
    matrix = np.vstack([-freedom[signed], -side[held, None] * (normals[:, held].T @ freedom)])
    gains = weights.copy()
    for place in np.flatnonzero(np.abs(freedom).max(axis=1) > 1e-7):
        least = linprog(
            freedom[place], matrix, np.concatenate([now[signed], push]), bounds=(None, None)
        )
        if least.status == 0:
            value = now[place] + least.fun
            gains[rows[place]] = 0.0 if abs(value) < 1e-9 else value * unit / lengths[place]
    return gains
