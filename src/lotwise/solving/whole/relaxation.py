"""The closest problem in real numbers: bounds at whole steps, and at least one pack of each."""

from dataclasses import replace

import numpy as np

from lotwise.program.compiled import Compiled
from lotwise.program.convexity.curvature import curvature_of
from lotwise.program.program import Program
from lotwise.program.transforms.presolve import presolve
from lotwise.solving.infeasible.trials import Feasibility
from lotwise.solving.local.refine import LocalSolver
from lotwise.solving.whole.lattice import Lattice, tightened


def closest_relaxation(lattice: Lattice, core: Program, floors: np.ndarray) -> Compiled:
    """With the bounds of `core`. `floors` (a mask) picks the links that get a row for their
    fewest steps; such a row need not be convex, so it is added only where it matters."""
    plain = lattice.relaxed.program
    lower, upper = plain.lower.copy(), plain.upper.copy()
    direct = np.setdiff1d(np.flatnonzero(lattice.step), lattice.linked)
    lower[direct], upper[direct] = core.lower[direct], core.upper[direct]
    if not floors.any():
        return replace(lattice.relaxed, program=plain.with_bounds(lower, upper))
    whole, links, linked = lattice.program, lattice.links[floors], lattice.linked[floors]
    point = whole.at(whole.start)
    slope = point.layout.by_variable(point.jac)[linked]
    row, sign = np.zeros(whole.rows, dtype=np.intp), np.zeros(whole.rows)
    row[links], sign[links] = plain.rows + np.arange(len(links)), np.sign(slope)
    parts = (t.only((row[t.rows] > 0) & ~np.isin(t.cols[:, 0], linked)) for t in whole.terms)
    terms = [replace(t, rows=row[t.rows], coef=t.coef * sign[t.rows]) for t in parts if len(t.rows)]
    offset = np.abs(slope) * core.lower[linked] + sign[links] * whole.offset[links]
    program = replace(
        plain,
        terms=(*plain.terms, *terms),
        offset=np.concatenate([plain.offset, offset]),
        equal=np.pad(plain.equal, (0, len(links))),
        lower=lower,
        upper=upper,
    )
    return replace(lattice.relaxed, program=program)


def surely_no_plan(lattice: Lattice, kept: np.ndarray, solver: LocalSolver) -> bool:
    """Whether even that problem has no plan under these rows (a mask). Quick at any size."""
    core, crossed = tightened(lattice.program.keep_rows(kept), lattice.step)
    if crossed:
        return True
    relaxed = closest_relaxation(lattice, core, np.ones(len(lattice.links), dtype=bool))
    rows = np.ones(relaxed.program.rows, dtype=bool)
    rows[: lattice.relaxed.program.rows] = kept[: lattice.relaxed.program.rows]
    if not curvature_of(presolve(relaxed.program.keep_rows(rows)).core).feasible_set_convex:
        return False
    feasibility = Feasibility(relaxed, solver, 0)
    if not (rows & feasibility.soft).any():
        return False
    trial = feasibility.test(rows & feasibility.soft)
    return trial.settled and not trial.feasible
