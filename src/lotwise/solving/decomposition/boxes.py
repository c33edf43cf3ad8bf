"""min f(x) subject to g(x) ≤ 0 for many small problems at once: interval branch and bound.

A box is bounded by the Lagrangian of its linear underestimators, and shrunk by the monotonicity
test and by bound tightening. It is then split in the variable that weakens its bound most. Boxes
that are left when the budget ends keep their parent's bound, so the result is always valid.
"""

from collections import deque
from dataclasses import dataclass, field, fields, replace

import numpy as np

from lotwise import clock
from lotwise.program.convexity.curvature import RowFacts
from lotwise.program.program import Program, Term
from lotwise.program.structure import Structure
from lotwise.program.transforms.rewrite import as_inequalities
from lotwise.solving.decomposition.arrays import joined
from lotwise.solving.decomposition.enclosures import Encloser, Estimates, Sides
from lotwise.solving.decomposition.newton import Blocks
from lotwise.solving.verdict import Stop
from lotwise.tolerances import FEASIBLE, NEARLY_FEASIBLE, STEP_ROUNDING, TIGHTENING_MARGIN, TINY

BATCH_BOXES = 6000  # boxes whose intermediate values stay in the processor's cache
MIN_BATCH_BOXES = 300  # a smaller batch costs as much in NumPy, so its boxes are split further
MAX_WAITING_BOXES = 4_000_000
MAX_LOG_DISTANCE = 150.0  # in log x: a range that is still open out there is given up


@dataclass
class Budget:
    """A search ends a little before its time does, so that its bounds can still be added up."""

    boxes: float
    share: float = 0.92
    """Of the time that is left."""
    used: int = 0

    def __post_init__(self) -> None:
        self.deadline = clock.now() + self.share * clock.left()

    @property
    def stop(self) -> Stop | None:
        late = clock.now() >= self.deadline
        return Stop.TIME if late else Stop.STALLED if self.used >= self.boxes else None

    @property
    def spent(self) -> bool:
        return self.stop is not None


@dataclass
class Boxes:
    """The last axis counts the boxes."""

    problem: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    bound: np.ndarray
    """[2, box]: with the leader at its lower and at its upper side."""

    def only(self, chosen: np.ndarray | slice) -> "Boxes":
        return Boxes(*(getattr(self, f.name)[..., chosen] for f in fields(self)))


@dataclass
class Problems:
    """Each problem is a block over its own range. The search fills in the last three fields."""

    block: np.ndarray
    guess: np.ndarray
    """[slot, problem]: a good point, which sets the scales."""
    cutoff: np.ndarray
    """The incumbent's value. No bound above it is sought."""
    tolerance: np.ndarray
    leader: np.ndarray | None = None
    """A slot that is not split here, and at whose two sides the bounds are given."""
    bound: np.ndarray = field(init=False)
    value: np.ndarray = field(init=False)
    x: np.ndarray = field(init=False)
    """The best centre that keeps the rows, or very nearly."""

    def __post_init__(self) -> None:
        self.bound = np.full((2, len(self.block)), np.inf)
        self.value, self.x = np.full(len(self.block), np.inf), self.guess.copy()


@np.errstate(all="ignore")
def stretch(x: np.ndarray, positive: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """The coordinate in which ranges are halved: log x, or its like for a range that holds 0."""
    return np.where(positive, np.log(x / scale), np.arcsinh(x / scale))


@np.errstate(all="ignore")
def middle(
    lower: np.ndarray, upper: np.ndarray, positive: np.ndarray, scale: np.ndarray, step: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Where to split each range, and how wide it is on a scale from 0 to 2."""
    a, b = stretch(lower, positive, scale), stretch(upper, positive, scale)
    far_up, far_down = 1.5 * np.maximum(a, 0) + 1.5, 1.5 * np.minimum(b, 0) - 1.5
    t = np.where(np.isinf(a), np.where(np.isinf(b), 0, far_down), np.minimum((a + b) / 2, far_up))
    t = np.maximum(t, np.minimum(far_down, far_up))
    x = np.where(b - a < 1, (lower + upper) / 2, scale * np.where(positive, np.exp(t), np.sinh(t)))
    x = np.where(step > 0, np.minimum(np.floor(x / step), np.round(upper / step) - 1) * step, x)
    a, b = (np.where(np.isinf(e), np.sign(e), e / (3 + np.abs(e))) for e in (a, b))
    wide = upper - lower > 1e-13 * np.maximum(np.abs(x), 1e-30 * scale)
    splittable = wide & (np.abs(t) < MAX_LOG_DISTANCE)
    return np.clip(x, lower, upper), np.where(splittable, b - a, 0.0)


class BoxSearch:
    def __init__(self, structure: Structure) -> None:
        """The program must have no shared rows."""
        program = as_inequalities(structure.program, structure.program.equal).program
        self.structure = Structure(program, structure.block)
        self.encloser = Encloser(self.structure)
        grid = self.encloser.grid
        self.lower, self.upper = grid(program.lower, 0.0), grid(program.upper, 0.0)
        self.positive = grid(program.positive | ((program.lower > 0) & ~program.lifted), False)
        self.step, self.typical = grid(program.step, 0.0), grid(program.typical, 1)
        self._anchors: dict[bool, np.ndarray] = {}

    def least(
        self, x: np.ndarray, cutoff: np.ndarray, tolerance: np.ndarray, budget: Budget
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each block, a lower bound and the least value seen; and the point that has it."""
        problems = Problems(np.arange(len(cutoff)), self.encloser.grid(x, 0.0), cutoff, tolerance)
        self.search(problems, self.whole(problems), budget)
        x = problems.x[self.encloser.variables.slot, self.structure.block]
        return problems.bound[0], problems.value, x

    def whole(self, problems: Problems) -> Boxes:
        count, block = len(problems.block), problems.block
        unknown = np.full((2, count), -np.inf)
        return Boxes(np.arange(count), self.lower[:, block], self.upper[:, block], unknown)

    def scale(self, block: np.ndarray, guess: np.ndarray) -> np.ndarray:
        typical, size = self.typical[:, block], np.abs(guess)
        size = np.clip(size, 1e-6 * typical, 1e6 * typical)
        return np.where(self.positive[:, block], size, np.maximum(size, typical))

    @np.errstate(all="ignore")
    def search(self, problems: Problems, boxes: Boxes, budget: Budget) -> None:
        waiting, count, began = deque([boxes]), len(boxes.problem), budget.used
        scale, cutoff = self.scale(problems.block, problems.guess), problems.cutoff.copy()
        review, before = budget.used + 15_000 + 500 * len(cutoff), np.full(len(cutoff), np.nan)
        while waiting and not budget.spent and count < MAX_WAITING_BOXES:
            if budget.used > review:
                review += review - began
                live, before = _without_stalled(problems, joined([*waiting]), cutoff, before)
                waiting, count = deque([live] * bool(len(live.problem))), len(live.problem)
                continue
            parts = [waiting.popleft()]
            while waiting and sum(len(part.problem) for part in parts) < BATCH_BOXES:
                parts.append(waiting.popleft())
            batch = parts[0] if len(parts) == 1 else joined(parts)
            if len(batch.problem) > 1.5 * BATCH_BOXES:
                waiting.appendleft(batch.only(slice(BATCH_BOXES, None)))
                batch = batch.only(slice(BATCH_BOXES))
            budget.used += max(len(batch.problem), MIN_BATCH_BOXES)
            children = self._round(problems, batch, scale[:, batch.problem], cutoff, count)
            count += len(children.problem) - len(batch.problem)
            if len(children.problem):
                waiting.append(children)
        for rest in waiting:
            _record(problems, rest)
        if problems.leader is None:  # Whatever was pruned lies above the cutoff.
            np.minimum(problems.bound, cutoff, out=problems.bound)

    def _round(
        self, problems: Problems, boxes: Boxes, scale: np.ndarray, cutoff: np.ndarray, live: int
    ) -> Boxes:
        """Bound these boxes. Returns those that take their place."""
        problem, block = boxes.problem, problems.block[boxes.problem]
        positive, step = self.positive[:, block], self.step[:, block]
        lower, upper, count = boxes.lower, boxes.upper, len(problem)
        centre, width = middle(lower, upper, positive, scale, step)
        below, above, far = np.isinf(lower), np.isinf(upper), np.maximum(np.abs(centre), scale)
        down, up = np.where(below, -far, lower - centre), np.where(above, far, upper - centre)
        sides = Sides(lower, upper, centre, down, up, below, above)
        touch = centre
        if problems.leader is None and (cornered := (above | below).sum(axis=0) > 1).any():
            for falling in np.unique(below.any(axis=0)[cornered]).tolist():
                mine = cornered & (below.any(axis=0) == falling)
                touch = np.where(mine, self._anchor(falling)[:, block], touch)
        found = self.encloser.estimate(block, sides, touch)
        prices, base, at_lower, at_upper = _lagrangian(found, sides)
        drops = sides.drops(at_lower, at_upper)
        bound = np.fmax(np.fmax(base + drops.sum(axis=0), found.low[0]), -np.inf)
        rows = found.base + sides.drops(found.at_lower, found.at_upper).sum(axis=1)
        broken = (rows > FEASIBLE * _sizes(found)) | (found.low > FEASIBLE * found.low_size)
        empty = found.undefined | broken[1:].any(axis=0)
        _keep_best(problems, problem, centre, found, prices, cutoff, empty)

        is_leader = np.zeros(lower.shape, dtype=bool)
        if problems.leader is None:
            boxes.bound = np.maximum(boxes.bound, bound)
        else:
            at = problems.leader[problem], np.arange(count)
            is_leader[at] = True
            rest = base + np.where(is_leader, 0, drops).sum(axis=0)
            ends = rest + np.array([at_lower[at], at_upper[at]])
            linear = (ends.mean(axis=0) >= found.low[0]) & ~(below[at] | above[at])
            boxes.bound = np.where(linear, ends, bound)
        boxes.bound[:, empty] = np.inf
        room = cutoff[problem] - boxes.bound.mean(axis=0)
        done = empty | (room <= problems.tolerance[problem]) | (cutoff[problem] == -np.inf)

        lower, upper = _monotone_faces(found, sides, positive, is_leader)
        slack = found.base[1:] - FEASIBLE * _sizes(found)[1:]
        cuts = [(base - cutoff[problem], at_lower, at_upper)] * (problems.leader is None)
        for row in (*cuts, *zip(slack, found.at_lower[1:], found.at_upper[1:], strict=True)):
            lower, upper = _tightened(lower, upper, sides, *row)
        lower = np.where(step > 0, np.ceil(lower / step - STEP_ROUNDING) * step, lower)
        upper = np.where(step > 0, np.floor(upper / step + STEP_ROUNDING) * step, upper)
        lower, upper = np.where(is_leader, (sides.lower, sides.upper), (lower, upper))
        gone = (lower > upper).any(axis=0) & ~done
        narrower = np.nan_to_num((upper - lower) / (sides.upper - sides.lower), nan=1.0)
        narrower[upper <= lower] = 0.0
        changed = ((narrower < 0.3) & (sides.lower < sides.upper)).any(axis=0)

        undecided = (found.high[1:] > 0) * np.fmin(room, found.size[0] + TINY) / _sizes(found)[1:]
        row_weights = prices + np.nan_to_num(undecided, posinf=1.0)
        weights = np.vstack([np.ones(count), row_weights])[:, None]
        spread = found.most_slope - found.least_slope
        spread += 1e-3 * (np.abs(found.most_slope) + np.abs(found.least_slope))
        loss = np.where(weights > 0, weights * spread, 0).sum(axis=0) * (up - down) * narrower**2
        loss = np.where(np.isfinite(loss) & ~(below | above), loss, np.inf)
        loss[(width == 0) | (narrower == 0)] = -1.0
        slot = _branching_slot(loss, width)
        stuck = (loss.max(axis=0) < 0) | is_leader[slot, np.arange(count)]
        done |= stuck & ~changed & ~gone
        done |= found.overflows & ~gone
        if problems.leader is not None:
            # If the last open variable does not enter the cost, branching on it gains nothing.
            left = ~is_leader & (sides.lower < sides.upper)
            costs = (found.least_slope[0] != 0) | (found.most_slope[0] != 0)
            single = (left.sum(axis=0) <= 1) & ~(left & costs).any(axis=0)
            single &= ~(gone | empty | changed | (left & (below | above)).any(axis=0))
            done |= single
            np.minimum.at(cutoff, problem[single], boxes.bound[:, single].mean(axis=0))
        _record(problems, boxes.only(done))
        if problems.leader is None:  # The bound cannot rise above that of a finished box.
            np.minimum(cutoff, problems.bound[0] + problems.tolerance, out=cutoff)

        children = Boxes(problem, lower, upper, boxes.bound)
        again = ~(done | gone) & (stuck | (changed & (live >= MIN_BATCH_BOXES)))
        cut = ~(done | gone | again)
        loss[is_leader] = -1.0
        kinds = positive[:, cut], scale[:, cut], step[:, cut]
        halves = _split(children.only(cut), loss[:, cut], kinds, live)
        return joined([children.only(again), halves])

    def _anchor(self, falling: bool) -> np.ndarray:
        """A point at which the convex terms rise along every open range at once: downwards, if
        `falling`, where a range has no lower end, and else upwards.

        It minimizes them less a small linear term, so their gradient there is that term's.
        """
        if falling in self._anchors:
            return self._anchors[falling]
        structure, program = self.structure, self.structure.program
        facts, convex = RowFacts(program, logs=False), []
        for term in program.terms:
            known = facts.of(term)
            is_convex = np.where(term.coef > 0, known.convex, known.concave)
            if len((part := term.only((term.rows == 0) & is_convex)).rows):
                convex.append(part)
        alone = _unconstrained(program, convex)
        start = program.complete(program.start)
        blocks, first = Blocks(Structure(alone, structure.block)), np.ones(1)
        cost_size = blocks.model(alone.at(start), first).cost_size[structure.block]
        tilt = np.where(np.isinf(program.upper), -cost_size / program.typical, 0.0)
        tilt = np.where(falling & np.isinf(program.lower), cost_size / program.typical, tilt)
        anchor, lost = start, np.ones(program.size, dtype=bool)
        for share in (3e-2, 1e-3, 3e-5):  # Too steep a tilt leaves no minimum.
            every = np.arange(program.size)
            tilted = _unconstrained(program, [*convex, Term.linear(0 * every, share * tilt, every)])
            blocks = Blocks(Structure(tilted, structure.block))
            step = blocks.minimize(tilted.at(blocks.inside(start)), first, share / 100, 25)
            reached = (step.error <= share / 10) & ~blocks.at_travel_limit(step.point.x)
            anchor = np.where(lost & reached[structure.block], step.point.x, anchor)
            if not (lost := lost & ~reached[structure.block]).any():
                break
        return self._anchors.setdefault(falling, self.encloser.grid(anchor, 0.0))


def _unconstrained(program: Program, terms: list[Term]) -> Program:
    return replace(program, terms=tuple(terms), offset=np.zeros(1), equal=np.zeros(1, dtype=bool))


def _sizes(found: Estimates) -> np.ndarray:
    return np.asarray(np.nan_to_num(found.size, posinf=0) + TINY)


def _record(problems: Problems, boxes: Boxes) -> None:
    for side in (0, 1):
        np.minimum.at(problems.bound[side], boxes.problem, boxes.bound[side])


def _without_stalled(
    problems: Problems, live: Boxes, cutoff: np.ndarray, before: np.ndarray
) -> tuple[Boxes, np.ndarray]:
    """Drop the problems whose gap has not narrowed while the work doubled. Returns the gaps too."""
    least = np.full(len(cutoff), np.inf)
    np.minimum.at(least, live.problem, live.bound.mean(axis=0))
    gap = cutoff - least
    stalled = (gap >= 0.9 * before)[live.problem]
    _record(problems, live.only(stalled))
    return live.only(~stalled), gap


def _lagrangian(found: Estimates, sides: Sides) -> tuple[np.ndarray, ...]:
    """A price for each own row, and the priced underestimator: coordinate ascent on the dual.

    That dual is piecewise linear, with a kink wherever a slot's two sides are equally good.
    """
    base, at_lower, at_upper = found.base[0], found.at_lower[0], found.at_upper[0]
    prices = np.zeros((len(found.base) - 1, len(base)))
    is_open = sides.open_above.astype(float) - sides.open_below
    for row in range(1, len(found.base)):
        if not (found.high[row] > 0).any():
            continue
        best, price = base + sides.drops(at_lower, at_upper).sum(axis=0), prices[row - 1]
        low, high = found.at_lower[row], found.at_upper[row]
        cost_rise, row_rise = (
            np.select([is_open > 0, is_open < 0], [b, a], b - a)
            for a, b in ((at_lower, at_upper), (low, high))
        )
        for kink in -cost_rise / row_rise * (1 + 1e-8 * np.sign(row_rise)):
            kink = np.where(np.isfinite(kink) & (kink > 0), kink, 0.0)
            drops = sides.drops(at_lower + kink * low, at_upper + kink * high)
            better = (value := base + kink * found.base[row] + drops.sum(axis=0)) > best
            best, price[:] = np.where(better, value, best), np.where(better, kink, price)
        base = base + np.where(price > 0, price * found.base[row], 0)
        at_lower, at_upper = at_lower + price * low, at_upper + price * high
    return prices, base, at_lower, at_upper


def _keep_best(
    problems: Problems,
    problem: np.ndarray,
    centre: np.ndarray,
    found: Estimates,
    prices: np.ndarray,
    cutoff: np.ndarray,
    empty: np.ndarray,
) -> None:
    """Update the incumbents. A nearly feasible centre counts, at a penalty, since no centre meets
    an equality exactly. That is safe, because too low a cutoff only weakens the bound."""
    excess = np.maximum(found.value[1:], 0)
    share = (excess / _sizes(found)[1:]).max(axis=0, initial=0)
    value = found.value[0] + 2 * (prices * excess).sum(axis=0) + 3 * share * found.size[0]
    near = ~empty & (share <= np.where(found.size[0] > 0, 1e-4, NEARLY_FEASIBLE))
    better = np.flatnonzero(near & np.isfinite(value) & (value < problems.value[problem]))
    np.minimum.at(problems.value, problem[better], value[better])
    best = better[value[better] == problems.value[problem[better]]]
    problems.x[:, problem[best]] = centre[:, best]
    cutoff[problem[best]] = np.minimum(cutoff[problem[best]], value[best])


def _monotone_faces(
    found: Estimates, sides: Sides, positive: np.ndarray, is_leader: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The monotonicity test: fix a variable at one end if no row or cost gains from leaving it."""
    slack = (found.high <= 0)[:, None]
    slack[0] = False
    smooth = ~found.singular & ~is_leader
    down = (slack | (found.least_slope >= 0)).all(axis=0) & smooth & ~sides.open_below
    down &= ~(positive & (sides.lower <= 0))
    up = (slack | (found.most_slope <= 0)).all(axis=0) & smooth & ~sides.open_above & ~down
    return np.where(up, sides.upper, sides.lower), np.where(down, sides.lower, sides.upper)


def _tightened(
    lower: np.ndarray,
    upper: np.ndarray,
    sides: Sides,
    base: np.ndarray,
    at_lower: np.ndarray,
    at_upper: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Bound tightening: drop the ends of each range at which an underestimator must exceed 0."""
    drops = sides.drops(at_lower, at_upper)
    falls = np.isinf(drops)
    finite = np.where(falls, 0, drops)
    rest = np.where(falls.sum(axis=0) > falls, -np.inf, base + finite.sum(axis=0) - finite)

    def edge(near: np.ndarray, out: np.ndarray, far: np.ndarray, back: np.ndarray) -> np.ndarray:
        share = np.where(rest <= 0, -rest / near * out, -rest / far * back)
        usable = np.where(rest <= 0, near > 0, (near >= 0) & (far < 0)) & np.isfinite(share)
        margin = TIGHTENING_MARGIN * np.abs(share) * np.sign(out - back)
        return np.where(usable, sides.centre + share + margin, np.nan)

    lower = np.fmax(lower, edge(at_lower, sides.down, at_upper, sides.up))
    return lower, np.fmin(upper, edge(at_upper, sides.up, at_lower, sides.down))


def _branching_slot(loss: np.ndarray, width: np.ndarray) -> np.ndarray:
    """The slot that weakens the bound most or, where that is unknown, the widest."""
    unknown = np.isinf(loss).any(axis=0) | (loss.max(axis=0) == 0)
    return np.asarray(np.where(unknown & (loss >= 0), width, loss).argmax(axis=0))


def _split(boxes: Boxes, loss: np.ndarray, kinds: tuple[np.ndarray, ...], live: int) -> Boxes:
    """Bisect each box, several times if few are `live`. `kinds` are the last three of `middle`."""
    origin, few = np.arange(len(boxes.problem)), live < MIN_BATCH_BOXES
    for _ in range(5):
        positive, scale, step = (kind[:, origin] for kind in kinds)
        centre, width = middle(boxes.lower, boxes.upper, positive, scale, step)
        loss = np.where(width > 0, loss, -1.0)
        cut = np.flatnonzero(loss.max(axis=0) >= 0)
        slot, count = _branching_slot(loss, width)[cut], len(origin)
        loss[slot, cut] /= 3
        order = np.concatenate([np.arange(count), cut])
        boxes, loss, origin = boxes.only(order), loss[:, order], origin[order]
        boxes.upper[slot, cut] = centre[slot, cut]
        boxes.lower[slot, count + np.arange(len(cut))] = centre[slot, cut] + step[slot, cut]
        if not few or len(origin) > MIN_BATCH_BOXES:
            break
    return boxes
