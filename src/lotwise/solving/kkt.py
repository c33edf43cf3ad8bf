"""The re-check: the KKT conditions ∇f + λ·∇g = 0, g ≤ 0 and λ·g = 0, on the unscaled program.

Each condition is judged against the size of its own terms: a limit against what it adds up, a
variable's derivative against the parts that should cancel in it. So a cheap item beside a dear
one is held to the same number of digits, and a constant in the objective hides nothing.
"""

from dataclasses import dataclass

import numpy as np

from lotwise.program.evaluate import Point, tally
from lotwise.program.program import Program
from lotwise.tolerances import (
    COMPLEMENTARY,
    CURVATURE_SHARE,
    EPSILON,
    FEASIBLE,
    MAX_CANCELLATION,
    MIN_GRADIENT_SHARE,
    MIN_ROW_SIZE,
    MIN_SCALE,
    SAME_OBJECTIVE,
    STATIONARY,
    TINY,
)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A point with its multipliers (1 for the objective), and how well it meets KKT."""

    point: Point
    multipliers: np.ndarray
    gradient: np.ndarray
    """The gradient of the Lagrangian."""
    gradient_size: np.ndarray
    """For each variable, the size of what should cancel in its derivative."""
    scale: np.ndarray
    """For each variable, the size against which a move in it is measured."""
    row_size: np.ndarray
    residuals: np.ndarray
    """For each variable, its share of `stationarity`."""
    violation: float
    complementarity: float
    true_objective: float | None = None
    """By the model's own definitions, where the program's helper variables give another."""

    @property
    def x(self) -> np.ndarray:
        return self.point.x

    @property
    def objective(self) -> float:
        return float(self.point.values[0]) if self.true_objective is None else self.true_objective

    @property
    def stationarity(self) -> float:
        return float(self.residuals.max(initial=0))

    @property
    def feasible(self) -> bool:
        return self.violation <= FEASIBLE and bool(np.isfinite(self.objective))

    @property
    def optimal(self) -> bool:
        stationary = self.stationarity <= STATIONARY and self.complementarity <= COMPLEMENTARY
        return self.feasible and stationary

    def beats(self, other: "Candidate | None", margin: float = SAME_OBJECTIVE) -> bool:
        if other is None:
            return True
        moving = self.point.layout.by_row(np.abs(self.point.parts))[0]
        return self.objective < other.objective - margin * moving


@np.errstate(all="ignore")
def examine(program: Program, point: Point, multipliers: np.ndarray) -> Candidate:
    layout, x = point.layout, point.x
    multipliers = np.where(program.equal, multipliers, np.maximum(multipliers, 0))
    multipliers[0] = 1.0
    priced_jac = point.jac * multipliers[layout.jac_row]
    # The limits are summed apart, or huge multipliers that cancel would swallow the objective.
    from_limits = layout.by_variable(np.where(layout.jac_row > 0, priced_jac, 0))
    gradient = layout.by_variable(np.where(layout.jac_row == 0, priced_jac, 0)) + from_limits
    gross, curved, bend = _derivative_sizes(point, multipliers)
    scale = _scale(program, point, gross / bend)
    # Under a root at 0 the slope is all but infinite, and says nothing of the other variables.
    live = np.where(program.at_root(x), 0.0, scale) if program.lifted.any() else scale
    uncapped = gross + curved + CURVATURE_SHARE * bend * scale + TINY
    gradient_size = _capped(point, uncapped, from_limits, scale, live)

    row_size = row_sizes(program, point, live) + TINY
    excess = (point.values / row_size)[1:]
    outside = np.maximum(program.lower - x, x - program.upper) / scale
    violation = np.concatenate([np.where(program.equal[1:], np.abs(excess), excess), outside, [0]])
    if (program.positive & (x <= 0)).any():
        violation[-1] = 1.0

    # However small a violation, it must not be what pays for the objective.
    bought = np.abs(multipliers[1:]) @ (np.maximum(violation[: program.rows - 1], 0) * row_size[1:])
    worth = layout.by_row(np.abs(point.parts))[0] + np.median(gradient_size * live) if len(x) else 0
    if bought > STATIONARY * worth:
        violation[-1] = max(violation[-1], bought / worth)

    residuals = (np.abs(gradient) + EPSILON * gross) / gradient_size
    room = np.where(gradient > 0, x - program.lower, program.upper - x) / scale
    # Against a bound, the product of derivative and distance is what is left to gain.
    residuals *= np.clip(room * (STATIONARY / COMPLEMENTARY), 0, 1)
    residuals[(room <= 0) & (np.abs(gradient) >= EPSILON * gross)] = 0
    slack = np.where(program.equal[1:], 0, np.maximum(-excess, 0))
    complementarity = (slack * _influence(point, priced_jac, gradient_size)[1:]).max(initial=0)
    # A limit that is met by rounding alone has a price so high that its last digit matters.
    if (hidden := EPSILON * np.abs(multipliers[1:]) @ row_size[1:]) > STATIONARY * worth:
        complementarity = max(complementarity, hidden / worth)
    worst = np.nan_to_num([violation.max(), complementarity], nan=np.inf, posinf=np.inf).tolist()
    residuals = np.nan_to_num(residuals, nan=1.0)
    sizes = gradient_size, scale, row_size
    return Candidate(point, multipliers, gradient, *sizes, residuals, *worst)


def examine_at(program: Program, x: np.ndarray, multipliers: np.ndarray | None = None) -> Candidate:
    """`x` with its sums filled in, and not moved inside its bounds."""
    if program.defined_by.any():
        free = np.full(program.size, np.inf)
        x = program.with_bounds(-free, free).complete(np.where(program.defined_by, 0.0, x))
    multipliers = np.zeros(program.rows) if multipliers is None else multipliers
    return examine(program, program.at(x), multipliers)


def row_sizes(program: Program, point: Point, scale: np.ndarray) -> np.ndarray:
    """The size of what each row adds up. A row with no constant has a floor, set by `scale`."""
    layout = point.layout
    changes = np.nan_to_num(np.abs(point.jac) * scale[layout.jac_col], posinf=0)
    floor = MIN_ROW_SIZE * tally(layout.jac_row, changes, program.rows)
    return np.where(program.offset != 0, point.magnitudes, np.maximum(point.magnitudes, floor))


def _derivative_sizes(point: Point, multipliers: np.ndarray) -> tuple[np.ndarray, ...]:
    """For each variable: the size of its derivatives, of the Hessian along x, and of its diagonal.

    A term with its minimum inside itself, such as (x − 3)², has only its curvature to show. That
    is taken along x, where a steep valley such as (x − y)² cannot hide a slope on its floor.
    """
    layout, x = point.layout, point.x
    i, j = layout.hess_i, layout.hess_j
    hess = point.hess * multipliers[layout.hess_row]
    along = tally(i, hess * x[j], len(x)) + tally(j, hess * x[i] * (i != j), len(x))
    jac = layout.by_variable(np.abs(point.jac * multipliers[layout.jac_row]))
    return jac, np.abs(along), tally(i, np.abs(hess) * (i == j), len(x))


def _capped(
    point: Point, size: np.ndarray, from_limits: np.ndarray, scale: np.ndarray, live: np.ndarray
) -> np.ndarray:
    """The size of what cancels in each derivative, capped at a multiple of the objective's part.

    Limits that depend on each other can have multipliers of any size, beside which any point would
    look stationary. The derivative of a variable that is only in slack limits is all rounding.
    """
    costed = point.layout.in_objective
    if not costed.any():
        return size
    jac, curved, bend = _derivative_sizes(point, np.eye(1, len(point.layout.offset))[0])
    own = jac + curved + CURVATURE_SHARE * bend * scale
    sensitivities = (own * live)[costed]
    usual = np.median(sensitivities) / scale
    least = np.where(costed, TINY, MIN_GRADIENT_SHARE * usual + TINY)
    reference = np.where(costed, usual, sensitivities.sum() / scale)
    most = MAX_CANCELLATION * np.maximum(own + np.abs(from_limits), reference)
    return np.maximum(np.minimum(size, most), least)


def _scale(program: Program, point: Point, curved: np.ndarray) -> np.ndarray:
    size = np.abs(point.x)
    if program.positive.all():
        return size + TINY
    layout = point.layout
    natural = np.fmin(program.typical, curved)
    capped = (layout.jac_row > 0) & (program.offset[layout.jac_row] != 0)
    fills = np.abs(program.offset[layout.jac_row[capped]] / point.jac[capped])
    np.fmin.at(natural, layout.jac_col[capped], fills)
    natural = np.maximum(natural, MIN_SCALE * program.typical)
    return np.where(program.positive, size + TINY, np.maximum(size, natural))


def _influence(point: Point, priced_jac: np.ndarray, gradient_size: np.ndarray) -> np.ndarray:
    """For each row, the largest share that it has in any variable's derivative."""
    layout = point.layout
    influence = np.zeros(len(layout.offset))
    np.maximum.at(influence, layout.jac_row, np.abs(priced_jac) / gradient_size[layout.jac_col])
    return influence


@np.errstate(all="ignore")
def nearly_bound(program: Program, found: Candidate) -> np.ndarray:
    """`x` with each variable put on a bound that an interior-point method stopped just short of."""
    bound = np.where(found.gradient > 0, program.lower, program.upper)
    pressure = np.clip(np.abs(found.gradient) / found.gradient_size, 1e-12, 1e-5)
    near = np.abs(found.x - bound) / found.scale < pressure
    return np.where(near & ~(program.positive & (bound == 0)), bound, found.x)


@np.errstate(all="ignore")
def without_idle_prices(program: Program, found: Candidate) -> Candidate:
    """The same point with a price of exactly 0 on each slack limit."""
    point = found.point
    priced_jac = point.jac * found.multipliers[point.layout.jac_row]
    slack = -point.values / found.row_size
    idle = ~program.equal & (slack > _influence(point, priced_jac, found.gradient_size))
    if not (idle & (found.multipliers != 0))[1:].any():
        return found
    cleaner = examine(program, point, np.where(idle, 0.0, found.multipliers))
    return cleaner if cleaner.optimal else found
