"""Checking a proof that no plan exists, apart from the search that found it (Farkas' lemma).

No plan exists if, for some multipliers λ, L(x) = λ·g(x) is above 0 throughout the bounds. Where L
is convex its tangent plane at a stationary point shows that. Terms of variables that have not
settled count with their interval bounds instead, which need no convexity.
"""

from dataclasses import replace

import numpy as np

from lotwise.program.convexity.curvature import RowFacts, has_logs
from lotwise.program.convexity.intervals import box_of, enclose, variable_ranges
from lotwise.program.evaluate import LINEAR, tally
from lotwise.program.program import Program, Term
from lotwise.program.transforms.pricing import merged
from lotwise.tolerances import (
    CERTAIN_EXCESS,
    CERTIFICATE_RANGE,
    FEASIBLE,
    LARGEST_FACTOR,
    QUASICONVEX_STEP,
    SMALLEST_FACTOR,
    STATIONARY,
    TINY,
)


@np.errstate(all="ignore")
def refutes(program: Program, x: np.ndarray, multipliers: np.ndarray) -> bool:
    x = np.clip(x, program.lower, program.upper)
    weights = np.nan_to_num(np.where(program.equal, multipliers, np.maximum(multipliers, 0)))
    weights[0] = 0.0
    if not weights.any():
        return False
    point = program.at(x)
    share = np.abs(weights) * np.nan_to_num(point.magnitudes)
    # An interior-point method leaves tiny multipliers on the rows that are slack.
    slack = ~program.equal & (point.values < -STATIONARY * point.magnitudes)
    weights[slack & (share < 1e-4 * share.max())] = 0.0
    return _by_intervals(program, weights) or _by_tangent(program, x, weights)


def _weighted(program: Program, weights: np.ndarray) -> list[Term]:
    parts = (term.only(weights[term.rows] != 0) for term in program.terms)
    return [replace(t, coef=t.coef * weights[t.rows]) for t in parts if len(t.rows)]


def _least(terms: list[Term], lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Numbers whose sum is a lower bound on the terms' sum. Slopes that nearly cancel are 0."""
    net, gross, ends = np.zeros(len(lower)), np.zeros(len(lower)), []
    for term in terms:
        if term.form == LINEAR:
            net += tally(term.cols[:, 0], term.coef, len(lower))
            gross += tally(term.cols[:, 0], np.abs(term.coef), len(lower))
    for term in merged(replace(t, rows=0 * t.rows) for t in terms if t.form != LINEAR):
        low = enclose(term, box_of(term, lower, upper)).value.low
        ends.append(np.broadcast_to(low, len(term.rows)))
    moved = np.abs(net) > FEASIBLE * gross
    return np.concatenate([*ends, (net * np.where(net > 0, lower, upper))[moved]])


def _by_intervals(program: Program, weights: np.ndarray) -> bool:
    lower, upper = variable_ranges(program)
    terms, constants = _weighted(program, weights), weights * program.offset
    ends = _least(terms, lower, upper)
    size = np.abs(ends).sum() + np.abs(constants).sum()
    if ends.sum() + constants.sum() > CERTAIN_EXCESS * size:
        return True
    if ends.min(initial=0) < 0 or constants.min() < 0:
        return False
    # A capacity of 0 cannot be met if no term is negative and one is positive for every lot.
    near = np.where(program.positive & (lower == 0), SMALLEST_FACTOR * program.typical, lower)
    far = np.where(program.positive, np.minimum(upper, LARGEST_FACTOR * program.typical), upper)
    return bool(_least(terms, near, far).sum() > 0)


def _by_tangent(program: Program, x: np.ndarray, weights: np.ndarray) -> bool:
    lower, upper = program.lower, program.upper
    scale = np.where(program.positive, x, np.maximum(np.abs(x), program.typical))
    terms, unsettled = _weighted(program, weights), np.zeros(program.size, dtype=bool)
    weighted = replace(program, offset=weights * program.offset, defined_by=0 * program.defined_by)
    for _ in range(4):
        touched = [(term, unsettled[term.cols].any(axis=1)) for term in terms]
        plain = replace(weighted, terms=tuple(t.only(~out) for t, out in touched if not out.all()))
        point, layout = plain.at(x), plain.evaluator
        slope, gross = layout.by_variable(point.jac), layout.by_variable(np.abs(point.jac))
        diagonal = np.abs(point.hess) * (layout.hess_i == layout.hess_j)
        bend = tally(layout.hess_i, diagonal, program.size)
        cancels = np.abs(slope) <= STATIONARY * (gross + bend * scale)
        distance = np.where(slope > 0, x - lower, upper - x)
        adrift = ~(cancels | np.isfinite(distance)) | ~np.isfinite(slope)
        if not adrift.any():
            break
        unsettled |= adrift
    else:
        return False
    followed = np.where(cancels, np.minimum(distance, CERTIFICATE_RANGE * scale), distance)
    loss = np.abs(slope) * followed
    enclosed = [term.only(out) for term, out in touched if out.any()]
    ends, values = _least(enclosed, lower, upper), point.values.copy()

    not_convex = (weights != 0) & ~RowFacts(plain, logs=False).all("convex")
    if not_convex.any():
        # The points that keep a violated quasiconvex limit all lie on one side of its tangent.
        if any((not_convex | (program.defined_by[t.cols].any()))[t.rows].any() for t in enclosed):
            return False
        if not _quasiconvex(program, weights, ~cancels & (distance > STATIONARY * scale)):
            return False
        steep = tally(layout.jac_row, np.abs(point.jac) * scale[layout.jac_col], program.rows)
        slack = values < -FEASIBLE * point.magnitudes
        if slack[not_convex].any() or not steep[not_convex].min() > TINY:
            return False
        values[not_convex] = np.minimum(values, QUASICONVEX_STEP * steep)[not_convex]
    size = point.magnitudes.sum() + np.abs(ends).sum()
    return bool(values.sum() + ends.sum() - loss.sum() > CERTAIN_EXCESS * size)


def _quasiconvex(program: Program, weights: np.ndarray, sliding: np.ndarray) -> bool:
    """Whether the weighted rows are quasiconvex in x, or in log x with nothing `sliding` to 0."""
    used = weights != 0
    if RowFacts(program, logs=False).sound_rows()[used].all():
        return True
    in_logs = has_logs(program).all() and not sliding.any()
    return bool(in_logs and RowFacts(program, logs=True).sound_rows()[used].all())
