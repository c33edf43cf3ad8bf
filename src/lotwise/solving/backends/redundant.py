"""Equalities that the others imply. Given as many as it has variables, Ipopt stops or ignores
the objective.

With J the equalities' unit normals, ε²(JJᵀ + ε²I)⁻¹ projects on the combinations of rows that
cancel. Random probes find those, and a pivoted QR picks a row to leave out for each.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import qr
from scipy.sparse.linalg import splu

from lotwise.program.program import Program
from lotwise.solving.kkt import Candidate
from lotwise.tolerances import DEPENDENT, NEARLY_FEASIBLE, ROUNDING

FEWEST_PROBES, MOST_PROBES = 4, 256


@np.errstate(all="ignore")
def redundant_equalities(program: Program, here: Candidate) -> np.ndarray:
    """Rows that can be left out near `here`. The re-check still holds the answer to them."""
    rows = np.flatnonzero(program.equal)
    if not len(rows):
        return rows
    scale = np.where(program.lower < program.upper, here.scale, 0.0)
    normals = here.point.jacobian()[rows] @ sparse.diags_array(scale)
    lengths = np.sqrt((normals**2).sum(axis=1))
    flat = lengths <= ROUNDING * here.row_size[rows]
    met = np.abs(here.point.values[rows]) <= NEARLY_FEASIBLE * here.row_size[rows]
    usable = np.flatnonzero(~flat & np.isfinite(lengths))
    unit = sparse.diags_array(1 / lengths[usable]) @ normals[usable]
    return np.concatenate([rows[flat & met], np.delete(rows[usable], _independent(unit))])


def _independent(normals: sparse.csr_array) -> np.ndarray:
    random, probes = np.random.default_rng(0), FEWEST_PROBES
    # Parallel rows have equal random projections, and go first, as they may be too many to probe.
    projections = normals @ random.normal(size=(normals.shape[1], FEWEST_PROBES))
    projections = np.round(projections * np.sign(projections[:, :1]) / DEPENDENT)
    left = np.sort(np.unique(projections, axis=0, return_index=True)[1])
    while len(left) > 1:
        cancelling = _cancelling(normals[left], random.normal(size=(len(left), probes)))
        triangle, order = qr(cancelling.T, mode="r", pivoting=True)
        if not (count := (np.abs(triangle.diagonal()) > 1e-4).sum()):
            break
        left, probes = np.delete(left, order[:count]), min(4 * probes, MOST_PROBES)
    return left


def _cancelling(normals: sparse.csr_array, probes: np.ndarray) -> np.ndarray:
    """Project the probes through the augmented system, since one common variable fills JJᵀ."""
    rows, size = normals.shape
    above, below = (DEPENDENT * sparse.eye_array(count) for count in (size, rows))
    system = sparse.block_array([[above, normals.T], [normals, -below]], format="csc")
    factors = splu(system, diag_pivot_thresh=1e-4)
    for _ in range(4):  # Repeating it damps the rows that are only nearly dependent.
        probes = DEPENDENT * factors.solve(np.pad(probes, ((size, 0), (0, 0))))[size:]
    return probes
