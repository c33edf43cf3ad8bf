"""Telling when there is no best plan because a variable runs away, and naming it."""

from dataclasses import dataclass

import numpy as np

from lotwise.program.compiled import Compiled
from lotwise.program.convexity.curvature import implied_upper
from lotwise.program.program import Program
from lotwise.solving.kkt import Candidate, examine
from lotwise.solving.local.refine import LocalSolver

# As factors on a variable's start: where a solver that still moves is taken to be running away,
# and where one that has stopped is suspected of having only lost its last digits.
ESCAPED, SUSPECT = 1e7, 1e3
PROBES = (1e3, 1e6, 1e9)


@dataclass(frozen=True)
class Escape:
    variables: np.ndarray
    upward: bool
    because: str = ""


@np.errstate(all="ignore")
def escaped(program: Program, found: Candidate) -> Escape | None:
    """Variables that have gone very far, where going further still keeps the limits and gains."""
    if not found.feasible:
        return None
    far = SUSPECT if found.optimal else ESCAPED
    ratio = np.abs(found.x) / program.typical
    open_above = np.where(found.x > 0, np.isinf(program.upper), np.isinf(program.lower))
    up = (ratio > far) & open_above
    down = (ratio < 1 / far) & program.positive & (program.lower == 0)
    for gone, factor in ((up, 10), (down, 0.1)):
        gone = gone & (program.defined_by == 0)
        if gone.any():
            # An item's other variables may have to follow, as its backorders follow its lot.
            with_item = np.isin(program.owner, program.owner[gone]) & (program.owner >= 0)
            for moved in (gone, gone | with_item):
                if _gains(program, found, np.where(moved, found.x * factor, found.x)) is not None:
                    first = np.argsort(~program.positive[gone], kind="stable")
                    return Escape(np.flatnonzero(gone)[first], factor > 1)
    return None


def _gains(program: Program, found: Candidate, x: np.ndarray) -> Candidate | None:
    """The point `x`, if it is feasible and better. Compared term by term, to keep tiny gains."""
    further = examine(program, program.at(program.complete(x)), found.multipliers)
    change = (further.point.parts - found.point.parts)[further.point.layout.part_row == 0]
    return further if further.feasible and change.sum() < -1e-9 * np.abs(change).sum() else None


@np.errstate(all="ignore")
def look_far(
    compiled: Compiled, program: Program, base: Candidate, solver: LocalSolver
) -> Escape | None:
    """Look beyond a local optimum, along each variable that nothing bounds from above."""
    unbounded = np.isinf(implied_upper(program))
    layout = program.evaluator
    limited = np.bincount(layout.jac_col[layout.jac_row > 0], minlength=program.size)
    for hint in compiled.runaways:
        wanted = np.flatnonzero((hint.weight > 0) & unbounded[hint.variables])
        order = wanted[np.lexsort((-hint.weight[wanted], limited[hint.variables[wanted]]))]
        for index in hint.variables[order[:3]]:
            if _rises_for_ever(program, base, index, solver):
                return Escape(np.array([index]), True, hint.because)
    for found in compiled.variables.values():
        free = found[unbounded[found]]
        for chosen in [free, *free[:20, None]] if len(free) else []:
            if _ray_gains(program, base, chosen):
                return Escape(chosen, True)
    return None


def _ray_gains(program: Program, base: Candidate, chosen: np.ndarray) -> bool:
    values = []
    for factor in (1e9, 1e12):
        x = base.x.copy()
        x[chosen] = factor * np.maximum(base.x, program.typical)[chosen]
        if (further := _gains(program, base, x)) is None:
            return False
        values.append(base.objective - further.objective)
    return values[1] > 10 * values[0]


def _rises_for_ever(program: Program, base: Candidate, index: int, solver: LocalSolver) -> bool:
    """Hold one variable ever further out, and let its item adapt while the rest may give way."""
    gains = []
    item = program.owner == program.owner[index]
    for factor in PROBES:
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[index] = upper[index] = factor * program.typical[index]
        # A ceiling for the others, or a second runaway would keep the solver from settling.
        upper = np.minimum(upper, np.maximum(lower, 1e3 * np.maximum(base.x, program.typical)))
        held = program.with_bounds(lower, upper)
        reached = solver.solve(held, np.where(item, program.start, base.x), rounds=3)
        gains.append(base.objective - reached.objective if reached.violation < 1e-6 else np.nan)
        if np.isnan(gains[-1]):
            return False
    return bool(
        gains[2] > 0
        and gains[2] - gains[1] > 10 * max(gains[1] - gains[0], 0)
        and gains[2] > 10 * gains[1]
    )
