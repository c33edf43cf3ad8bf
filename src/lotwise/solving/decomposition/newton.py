"""min f(x) + λ·g(x) for every block at once: the subproblems of the Lagrangian relaxation.

The method is projected Newton, with a trust region for each block. A block's own rows enter by an
augmented Lagrangian, and a step stops at the first bound that it meets.
"""

from dataclasses import dataclass, fields, replace

import numpy as np

from lotwise.clock import tick
from lotwise.program.evaluate import Point, tally
from lotwise.program.structure import Structure
from lotwise.program.transforms.copies import Copier
from lotwise.tolerances import MIN_ROW_SIZE, TINY

MAX_WIDTH = 12  # the most variables that a block may have
MAX_TRAVEL = 1e12  # how far a variable may go from its start, as a factor
MIN_BLOCKS_TO_SPLIT = 2000  # among more blocks, the few that converge slowly go on apart
PENALTY_WEIGHT = 1e3  # the augmented Lagrangian's, as a multiple of the block's cost
FIRST_PENALTY_WEIGHT = 20.0  # far from the optimum, a large one on a curved row forces tiny steps
MAX_STEP_RADIUS = 2.0  # how far a variable may move in one step, as a multiple of its scale
MAX_OWN_VIOLATION = 0.2  # a step may break an own row by this share: the penalty alone is too weak
MAX_USABLE_VIOLATION = 1e-3  # a block that breaks its own rows by more has no cost to compare
MAX_ACTIVE_SETS = 5  # the most that are tried for one step
MAX_INFEASIBLE_STEPS = 25  # a block that still breaks its own rows then most likely has no point

Priced = tuple[np.ndarray, np.ndarray]


class NotSeparableError(Exception):
    """The program does not fall into small blocks."""


@dataclass(eq=False)
class Step:
    """Newton's model of every block at one point. Arrays are [slot, block]."""

    point: Point
    multipliers: np.ndarray
    merit: np.ndarray
    """Each block's augmented Lagrangian."""
    cost_size: np.ndarray
    """The sum of the absolute values of each block's priced terms."""
    penalty: np.ndarray
    row_scale: np.ndarray
    """How far each own row moves when the variables move by their own size."""
    scale: np.ndarray
    logs: np.ndarray
    """The variables whose step is taken in log x."""
    move: np.ndarray
    gain: np.ndarray
    """Twice the fall in merit that the model expects."""
    residual: np.ndarray
    """The 1-norm of the scaled gradient, over the variables that no bound stops."""
    prices: np.ndarray
    """The multipliers of the blocks' own rows after the step."""
    error: np.ndarray
    factors: tuple[np.ndarray, np.ndarray]
    free: np.ndarray
    indefinite: np.ndarray
    """The blocks whose Hessian was not positive definite."""
    unmet: np.ndarray
    """By what share each block breaks its own rows."""


_BY_OWN_ROW = ("penalty", "row_scale", "prices")
_BY_BLOCK = tuple(
    field.name
    for field in fields(Step)
    if field.name not in ("point", "multipliers", "factors", *_BY_OWN_ROW)
)


class Blocks:
    """Hubs stay at 0 here, since the master problem gives their values."""

    def __init__(self, structure: Structure) -> None:
        program = self.program = structure.program
        self.structure, owner = structure, structure.block
        counts = np.bincount(owner)
        self.count, self.width = len(counts), int(counts.max())
        if self.width > MAX_WIDTH:
            raise NotSeparableError(f"a block has {self.width:,} variables")
        layout = program.evaluator
        self._in_order = self.width == 1 and bool((np.diff(owner) > 0).all())
        # If each block is one variable, a copier is quick to rebuild, so none is kept in memory.
        self._copier = None if self._in_order else Copier(structure)
        self.slot = self._copier.variables.slot if self._copier else np.broadcast_to(0, len(owner))
        self.cell = self.slot * self.count + owner if self._copier else owner
        self.part_block, self.is_own = structure.part_block, structure.is_own
        self.own, self.shared = structure.own, structure.shared
        self.own_block = structure.row_block[self.own]
        self._curved = np.bincount(layout.hess_row, minlength=program.rows)[self.own] > 0
        self._own_jac = np.flatnonzero(self.is_own[layout.jac_row])
        self._own_parts = np.flatnonzero(self.is_own[layout.part_row])
        rank = self._own_rank = np.cumsum(self.is_own) - 1
        self._own_part_row = rank[layout.part_row[self._own_parts]]
        self._own_cell = self.slot[layout.jac_col[self._own_jac]] * len(self.own)
        self._own_cell += rank[layout.jac_row[self._own_jac]]
        self._jac_cell, self._hess_cell = layout.jac_col, layout.hess_i
        if not self._in_order:
            i, j = self.slot[layout.hess_i], self.slot[layout.hess_j]
            pair = np.maximum(i, j) * self.width + np.minimum(i, j)
            self._jac_cell = self.cell[layout.jac_col]
            self._hess_cell = pair * self.count + owner[layout.hess_i]
        self.positive = self.grid(program.positive, False)
        self._all_positive = bool(self.positive.all())
        self.typical = self.grid(program.typical, 1.0)
        farthest = MAX_TRAVEL * program.typical
        floor = np.where(program.positive, program.typical / MAX_TRAVEL, -farthest)
        lower = np.minimum(np.maximum(program.lower, floor), program.upper)
        upper = np.maximum(np.minimum(program.upper, farthest), program.lower)
        lower[structure.hubs] = upper[structure.hubs] = 0.0
        self.lower, self.upper = self.grid(lower, 0.0), self.grid(upper, 0.0)

    def at_travel_limit(self, x: np.ndarray) -> np.ndarray:
        """The blocks that only `MAX_TRAVEL` stops, and that may therefore be unbounded."""
        held = (x <= self.flat(self.lower)) & (x > self.program.lower)
        held |= (x >= self.flat(self.upper)) & (x < self.program.upper)
        held[self.structure.hubs] = False
        return np.bincount(self.structure.block[held], minlength=self.count) > 0

    def grid(self, values: np.ndarray, padding: float) -> np.ndarray:
        if self._in_order:
            return values[None]
        laid = np.full(self.width * self.count, padding, dtype=values.dtype)
        laid[self.cell] = values
        return laid.reshape(self.width, self.count)

    def flat(self, grid: np.ndarray) -> np.ndarray:
        return grid[0] if self._in_order else grid.ravel()[self.cell]

    def inside(self, x: np.ndarray) -> np.ndarray:
        return np.clip(x, self.flat(self.lower), self.flat(self.upper))

    @np.errstate(all="ignore")
    def minimize(
        self,
        point: Point,
        multipliers: np.ndarray,
        tolerance: float,
        steps: int,
        floor: float = -np.inf,
    ) -> Step:
        """Step until each block's relative error is within `tolerance`, or total merit is under
        `floor`. `multipliers` prices the shared rows, and holds a guess for the blocks' own."""
        radius = np.ones(self.count)
        step = self.model(point, multipliers)
        for done in range(steps):
            tick()
            # A block that is already close steps too, since that costs nothing more.
            moving = (step.error > 1e-14) & (radius > 1e-12)
            unfinished = moving & (step.error > tolerance)
            if done >= MAX_INFEASIBLE_STEPS:
                unfinished &= step.unmet <= MAX_USABLE_VIOLATION
            if not unfinished.any() or step.merit.sum() < floor:
                break
            if done and self.count > MIN_BLOCKS_TO_SPLIT and unfinished.mean() < 0.25:
                slow = np.flatnonzero(unfinished)
                return self._finish_apart(step, slow, tolerance / 10, steps - done)
            x, length, share = self._advance(step, radius, moving)
            trial = self.program.at(self.flat(x))
            priced = self._priced(trial, step.multipliers)
            merit = priced[0] + self._penalties(trial, step.multipliers, step.penalty)
            accepted = merit <= step.merit + 1e-13 * step.cost_size
            multipliers = step.multipliers.copy()
            if len(self.own):
                before, after = (self._excess(point) for point in (step.point, trial))
                violating = after > np.maximum(before, MAX_OWN_VIOLATION * step.row_scale)
                accepted[self.own_block[violating]] = False
                update = step.penalty * step.point.values[self.own] * (violating & (before > 0))
                settled = (moving & accepted & (share == 1))[self.own_block]
                multipliers[self.own] += update
                multipliers[self.own[settled]] = step.prices[settled]
            radius = np.where(accepted, np.minimum(3 * radius, MAX_STEP_RADIUS), length * share / 4)
            if (rejected := moving & ~accepted).any():
                trial = self._splice(trial, step.point, rejected)
            error = step.error
            del step  # Two models of a long table must not be in memory at once.
            step = self.model(trial, multipliers, error, None if rejected.any() else priced)
        return step

    @property
    def copier(self) -> Copier:
        return self._copier or Copier(self.structure)

    def _finish_apart(self, step: Step, blocks: np.ndarray, tolerance: float, steps: int) -> Step:
        """The few blocks that need more steps take them without the rest."""
        part, structure = self.copier.part(blocks)
        x, multipliers = step.point.x.copy(), step.multipliers.copy()
        start = part.program.at(x[part.cols])
        found = Blocks(structure).minimize(start, multipliers[part.rows], tolerance, steps)
        x[part.cols], multipliers[part.rows] = found.point.x, found.multipliers
        point = self.program.at(x)
        if self._curved.any() or found.move.shape[0] != self.width:
            return self.model(point, multipliers)
        # No block's model depends on another's, so only these blocks' entries change.
        own = self._own_rank[part.rows[structure.own]]
        step = replace(step, point=point, multipliers=multipliers, scale=step.scale.copy())
        for name in _BY_BLOCK + _BY_OWN_ROW:
            getattr(step, name)[..., blocks if name in _BY_BLOCK else own] = getattr(found, name)
        for whole, few in zip(step.factors, found.factors, strict=True):
            whole[..., blocks] = few
        return step

    def _excess(self, point: Point) -> np.ndarray:
        values = point.values[self.own]
        return np.where(self.program.equal[self.own], np.abs(values), values)

    def with_fallback(self, new: Step, old: Step) -> Step:
        """A block that now breaks its own rows, or has no value, goes back to its old point."""
        usable = (new.unmet <= MAX_USABLE_VIOLATION) & np.isfinite(new.merit)
        lost = ~usable & (old.unmet <= MAX_USABLE_VIOLATION)
        if not lost.any():
            return new
        multipliers = new.multipliers.copy()
        rows = self.own[lost[self.own_block]]
        multipliers[rows] = old.multipliers[rows]
        return self.model(self._splice(new.point, old.point, lost), multipliers)

    def _advance(
        self, step: Step, radius: np.ndarray, moving: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        x, move = self.grid(step.point.x, 0.0), step.move
        bound = np.where(move > 0, self.upper, self.lower)
        room = np.where(step.logs, np.log(bound / x), (bound - x) / step.scale)
        room = np.where(self.positive & ~step.logs, np.maximum(room, -0.75), room)
        fits = np.where(move != 0, room / move, np.inf)
        length = np.abs(move).max(axis=0)
        share = np.minimum(np.minimum(fits.min(axis=0), radius / (length + TINY)), 1.0) * moving
        moved = np.where(step.logs, x * np.exp(share * move), x + share * move * step.scale)
        arrived = np.abs(moved - bound) <= 1e-13 * step.scale
        return np.clip(np.where(arrived, bound, moved), self.lower, self.upper), length, share

    def _splice(self, new: Point, old: Point, keep_old: np.ndarray) -> Point:
        layout, kept = new.layout, keep_old[self.structure.block]
        return Point(
            layout,
            np.where(kept, old.x, new.x),
            np.where(kept[layout.part_col], old.parts, new.parts),
            np.where(kept[layout.jac_col], old.jac, new.jac),
            np.where(kept[layout.hess_i], old.hess, new.hess),
        )

    def _priced(self, point: Point, multipliers: np.ndarray) -> Priced:
        """Each block's terms at the shared prices: their sum, and that of their absolute values."""
        parts = np.where(self.is_own, 0, multipliers).take(point.layout.part_row)
        parts *= point.parts
        merit = tally(self.part_block, parts, self.count)
        return merit, tally(self.part_block, np.abs(parts, out=parts), self.count) + TINY

    def _penalties(
        self, point: Point, multipliers: np.ndarray, penalty: np.ndarray
    ) -> np.ndarray | float:
        if not len(self.own):
            return 0.0
        price, equal = multipliers[self.own], self.program.equal[self.own]
        excess = point.values[self.own]
        excess = np.where(equal, excess, np.maximum(excess, -price / penalty))
        return tally(self.own_block, excess * (price + penalty * excess / 2), self.count)

    def model(
        self,
        point: Point,
        multipliers: np.ndarray,
        error: np.ndarray | None = None,
        priced: Priced | None = None,
    ) -> Step:
        layout, width, count, own = point.layout, self.width, self.count, self.own
        x = self.grid(point.x, 0.0)
        merit, cost_size = priced or self._priced(point, multipliers)
        scale = x if self._all_positive else self._scale(x)
        gradient = tally(self._jac_cell, multipliers.take(layout.jac_row) * point.jac, x.size)
        gradient = gradient.reshape(width, count) * scale
        hessian = multipliers.take(layout.hess_row) * point.hess
        hessian = tally(self._hess_cell, hessian, width * x.size).reshape(width, width, count)
        hessian *= scale[:, None] * scale[None, :]

        price, equal = multipliers[own], self.program.equal[own]
        excess = point.values[own] if len(own) else price
        normals = tally(self._own_cell, point.jac[self._own_jac], width * len(own))
        normals = normals.reshape(width, len(own)) * scale.take(self.own_block, axis=1)
        row_scale = np.abs(normals).sum(axis=0) + np.abs(excess) + TINY
        weight: np.ndarray | float = PENALTY_WEIGHT
        if error is not None and self._curved.any():
            soft = np.clip(1 / error[self.own_block], FIRST_PENALTY_WEIGHT, PENALTY_WEIGHT)
            weight = np.where(self._curved, soft, PENALTY_WEIGHT)
        natural_price = cost_size[self.own_block] / row_scale
        penalty = weight * np.maximum(natural_price, np.abs(price)) / row_scale
        merit = merit + self._penalties(point, multipliers, penalty)
        active = equal | (price + penalty * excess > 0)

        at_lower, at_upper = x <= self.lower, x >= self.upper
        # Steps in log x suit a/x + b·x, but would leave an active row that is linear in x.
        straight = (~self.positive & ~at_lower).any(axis=0)
        straight[self.own_block[active]] |= width > 1
        logs = self.positive & ~straight
        for slot in range(width):
            hessian[slot, slot] += np.where(logs[slot], gradient[slot], 0)

        blocked = at_lower & at_upper
        for attempts_left in range(MAX_ACTIVE_SETS, -1, -1):
            update = np.where(active, penalty * excess, -price)
            slope, matrix = gradient.copy(), hessian.copy()
            for a in range(width if len(own) else 0):
                slope[a] += tally(self.own_block, update * normals[a], count)
                for b in range(a + 1):
                    stiffness = active * penalty * normals[a] * normals[b]
                    matrix[a, b] += tally(self.own_block, stiffness, count)
            free = ~(blocked | (at_lower & (slope > 0)) | (at_upper & (slope < 0)))
            factors, indefinite = _factor(matrix, free, 1e-12 * cost_size)
            move = -_backward(factors, forward(factors[0], np.where(free, slope, 0)) / factors[1])
            change = (normals * move.take(self.own_block, axis=1)).sum(axis=0)
            prices = price + penalty * (excess + change)
            outward = (at_lower & (move < 0)) | (at_upper & (move > 0))
            crossed = ~active & (prices > 0)
            if not (attempts_left and (outward.any() or crossed.any())):
                break
            # Only the first row that a block's step meets joins its active set (the ratio test).
            ratio, first = (price / penalty + excess) / -change, np.full(count, np.inf)
            np.minimum.at(first, self.own_block[crossed], ratio[crossed])
            active = active | (crossed & (ratio <= first[self.own_block]))
            blocked = blocked | (outward & np.isinf(first))
        move[outward] = 0
        prices = np.where(equal, prices, np.maximum(prices, 0) * active)
        gain = np.abs((slope * move).sum(axis=0))
        error = np.sqrt(gain / cost_size)
        unmet = np.zeros(count)
        if len(own):
            residual = np.where(equal, excess, np.maximum(excess, -price / penalty))
            np.maximum.at(error, self.own_block, np.abs(residual) / row_scale)
            size = tally(self._own_part_row, np.abs(point.parts[self._own_parts]), len(own))
            size = size + np.abs(layout.offset[own]) + MIN_ROW_SIZE * row_scale
            broken = self._excess(point) / size
            np.maximum.at(unmet, self.own_block, np.nan_to_num(broken, nan=1.0))
        error = np.nan_to_num(error, nan=0.0)  # a block that has no value takes no step
        return Step(
            point,
            multipliers,
            merit,
            cost_size,
            penalty,
            row_scale,
            scale,
            logs,
            np.nan_to_num(move),
            gain,
            np.abs(slope * free).sum(axis=0),
            prices,
            error,
            factors,
            free,
            indefinite,
            unmet,
        )

    def _scale(self, x: np.ndarray) -> np.ndarray:
        """Each variable's size. Near 0 it has a floor, which shrinks with the block's others."""
        shrunk = np.where(self.positive, x / self.typical, 1.0).min(axis=0)
        floor = self.typical * np.minimum(shrunk, 1.0) / 2
        return np.where(self.positive, x, np.maximum(np.abs(x), floor))


def _factor(
    matrix: np.ndarray, free: np.ndarray, smallest: np.ndarray
) -> tuple[tuple[np.ndarray, np.ndarray], np.ndarray]:
    """Modified Cholesky: L·D·Lᵀ over the free variables, and where D had to be made positive."""
    width = len(matrix)
    lower, pivots = np.zeros_like(matrix), np.ones(free.shape)
    forced = np.zeros(free.shape[1], dtype=bool)
    for a in range(width):
        for b in range(a):
            entry = matrix[a, b] - (lower[a, :b] * lower[b, :b] * pivots[:b]).sum(axis=0)
            lower[a, b] = np.where(free[a] & free[b], entry / pivots[b], 0)
        pivot = matrix[a, a] - (lower[a, :a] ** 2 * pivots[:a]).sum(axis=0)
        pivots[a] = np.where(free[a], np.maximum(np.abs(pivot), smallest), 1.0)
        forced |= free[a] & ~(pivot > smallest)
    return (lower, pivots), forced


def forward(lower: np.ndarray, values: np.ndarray) -> np.ndarray:
    """L⁻¹·values, in place."""
    for a in range(1, len(values)):
        values[a] -= (lower[a, :a] * values[:a]).sum(axis=0)
    return values


def _backward(factors: tuple[np.ndarray, np.ndarray], values: np.ndarray) -> np.ndarray:
    for a in reversed(range(len(values) - 1)):
        values[a] -= (factors[0][a + 1 :, a] * values[a + 1 :]).sum(axis=0)
    return values
