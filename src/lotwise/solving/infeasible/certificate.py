"""Feasibility by prices, for long tables, where one run of Ipopt takes many seconds.

If at some prices the items' least priced use exceeds the priced capacity, no plan exists. The
dual's prices grow in just that direction when there is none.
"""

from dataclasses import dataclass, replace

import numpy as np

from lotwise.program.convexity.curvature import RowFacts
from lotwise.program.program import Program
from lotwise.program.transforms.presolve import presolve
from lotwise.solving.decomposition.prices import Dual, DualResult
from lotwise.solving.kkt import examine
from lotwise.solving.local.refine import dual_for

HALVINGS, CLOSE_ENOUGH = 40, 1e-4
TIE_BREAK = 1e-7  # the objective's weight beside a use that is minimized; it keeps items curved


@dataclass(frozen=True)
class Priced:
    x: np.ndarray
    feasible: bool
    multipliers: np.ndarray
    """For each row of the program that was given; the proof, if it is not feasible."""


def settle_by_prices(program: Program, kept: np.ndarray) -> Priced | None:
    """A plan that meets the `kept` rows (a mask), or a proof that none does. None if neither."""
    presolved = presolve(program.keep_rows(kept))
    core = presolved.core
    multipliers = np.zeros(program.rows)
    if presolved.contradictory:
        multipliers[kept] = presolved.clashing
        return Priced(program.start, False, multipliers)
    if (dual := dual_for(core)) is None:
        return None
    result = dual.solve(core.start)
    if examine(core, result.point, result.multipliers).feasible:
        return Priced(result.point.x, True, multipliers)
    if not result.diverged or (proof := _proof(dual, result)) is None:
        return None
    multipliers[kept] = presolved.multipliers(*proof)
    return Priced(proof[0], False, multipliers)


def _proof(dual: Dual, result: DualResult) -> tuple[np.ndarray, np.ndarray] | None:
    blocks, core, shared = dual.blocks, dual.program, dual.shared
    multipliers = result.multipliers.copy()
    multipliers[0] = 0
    facts = RowFacts(core, logs=False)
    bowl = (facts.all("convex") | (multipliers <= 0)) & (facts.all("concave") | (multipliers >= 0))
    if not (bowl[shared].all() and facts.sound_rows()[blocks.own].all()):
        return None
    step = blocks.minimize(result.point, multipliers, 1e-9, 60)
    least = step.merit.sum() - step.gain.sum() + multipliers[shared] @ core.offset[shared]
    # An item that only the search's own far bounds hold back could give up all that it has left.
    x = step.point.x
    held = (x <= blocks.flat(blocks.lower)) & (x > core.lower)
    held |= (x >= blocks.flat(blocks.upper)) & (x < core.upper)
    doubt = 1e3 * step.stake[core.owner[held]].sum() + 1e-9 * step.stake.sum()
    return (x, step.multipliers) if step.error.max() <= 1e-8 and least > doubt else None


def least_use(program: Program, kept: np.ndarray, row: int) -> np.ndarray | None:
    """The point where one row is least, among those that meet the other `kept` rows."""
    sizes = program.evaluator.by_row(np.abs(program.at(program.start).parts))
    factors = np.ones(program.rows)
    factors[0] = TIE_BREAK * sizes[row] / (sizes[0] or 1)
    terms = tuple(
        replace(
            term, rows=np.where(term.rows == row, 0, term.rows), coef=term.coef * factors[term.rows]
        )
        for term in program.terms
    )
    core = presolve(
        replace(program, terms=terms).keep_rows(kept & (np.arange(program.rows) != row))
    ).core
    dual = dual_for(core)
    result = dual.solve(core.start) if dual else None
    return result.point.x if result and result.converged else None


def least_shift(
    program: Program, kept: np.ndarray, loose: np.ndarray, x: np.ndarray
) -> Priced | None:
    """A plan after the least loosening of the `loose` rows, all by one share, by bisection.

    `x` meets the other `kept` rows. The multipliers are the last proof that less will not do.
    """
    point = program.at(x)
    size = np.where(program.offset != 0, np.abs(program.offset), point.magnitudes) * loose
    low, high, proof = 0.0, float((point.values[loose] / size[loose]).max()), None
    for _ in range(HALVINGS):
        if high - low <= CLOSE_ENOUGH * high:
            break
        shift = np.sqrt(low * high) if low else high / 16
        found = settle_by_prices(replace(program, offset=program.offset - shift * size), kept)
        if found is None:  # so near the edge that prices cannot tell
            break
        if found.feasible:
            x, high = found.x, shift
        else:
            proof, low = found.multipliers, shift
    return None if proof is None or high > 1.01 * low else Priced(x, False, proof)
