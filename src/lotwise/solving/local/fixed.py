"""The continuous problem that is left once every stepped variable has its value."""

from dataclasses import replace

import numpy as np

from lotwise.program.program import Program
from lotwise.program.transforms.fixing import fixing
from lotwise.program.transforms.presolve import presolve
from lotwise.solving.kkt import Candidate, examine, examine_at
from lotwise.solving.local.optimum import conclude, convex_optimum
from lotwise.solving.local.refine import LocalSolver
from lotwise.solving.verdict import Escape, Evidence


@np.errstate(all="ignore")
def with_steps_fixed(
    program: Program, x: np.ndarray, multipliers: np.ndarray, solver: LocalSolver
) -> tuple[Candidate | None, Escape | None, bool]:
    """The plan, re-checked on the whole program; any runaway; and whether surely there is none."""
    stepped = program.integer
    x = program.complete(np.where(stepped, np.round(x / program.step) * program.step + 0.0, x))
    held = program.with_bounds(
        np.where(stepped, x, program.lower), np.where(stepped, x, program.upper)
    )
    fixed = fixing(program, stepped, x)
    if not np.isfinite(fixed.program.offset).all():
        return None, None, True
    rest = Evidence(presolve(fixed.program))
    if rest.presolved.contradictory:
        return None, None, True
    core, points = rest.core, []
    warm = core.complete(x[fixed.cols]), multipliers[rest.presolved.rows]
    if (core.lower < core.upper)[core.defined_by == 0].any():
        if rest.curvature.convex:
            found = convex_optimum(rest, solver, warm if multipliers.any() else None)
        else:
            found = [solver.solve(core, *warm, "near", rounds=3)]
        conclude(rest, found, solver)
    elif core.size:
        rest.offer(examine_at(core, warm[0]))
    escape = rest.escape and replace(rest.escape, variables=fixed.cols[rest.escape.variables])
    if rest.best:
        free = rest.presolved.point(rest.best.x)
        prices = rest.presolved.multipliers_at(fixed.program.at(free), rest.best.multipliers)
        points.append((fixed.point(free, x), prices))
    points.append((x, np.zeros(program.rows)))
    checked = (examine(held, held.at(point), prices) for point, prices in points)
    return next((plan for plan in checked if plan.feasible), None), escape, False
