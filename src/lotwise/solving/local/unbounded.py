"""Unboundedness: a sequence of plans that keep every limit, along which f(x) falls without end.

The evidence is numerical: plans at geometrically growing distances, each better than the last.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise, product

import numpy as np

from lotwise import clock
from lotwise.program.compiled import RunawayHint
from lotwise.program.convexity.curvature import implied_upper
from lotwise.program.convexity.intervals import Interval, enclose, halfway, row_ends
from lotwise.program.program import Program, Term
from lotwise.solving.kkt import Candidate, examine, examine_at
from lotwise.solving.local.refine import LocalSolver
from lotwise.solving.verdict import Runaway
from lotwise.tolerances import (
    CONVERGING_GAINS,
    EPSILON,
    FAR_IF_MOVING,
    FAR_IF_STOPPED,
    FEASIBLE,
    FURTHER_POWERS,
    HUGE_OBJECTIVE,
    LARGEST,
    MIN_GAIN_GROWTH,
    NEARLY_FEASIBLE,
    POLE_DISTANCES,
    POLE_GAIN_RATIO,
    PROBE_FACTORS,
    RAY_FACTORS,
    RUNAWAY_FACTOR,
    SAME_OBJECTIVE,
    TINY,
)

MAX_GROWTH_STEPS = 100
HALVINGS = 8  # in each round of the search for a pole


@np.errstate(all="ignore")
def runaway_from(program: Program, found: Candidate) -> Runaway | None:
    """Variables that have gone very far, where going much further still gains at every step."""
    if not found.feasible:
        return None
    if found.objective < -HUGE_OBJECTIVE and (runaway := _overflows(program, found)):
        return runaway
    far = FAR_IF_STOPPED if found.optimal else FAR_IF_MOVING
    ratio = np.abs(found.x) / program.typical
    up = (ratio > far) & np.where(found.x > 0, np.isinf(program.upper), np.isinf(program.lower))
    down = (ratio < 1 / far) & program.positive & (program.lower == 0)
    for gone, factor in ((up, RUNAWAY_FACTOR), (down, 1 / RUNAWAY_FACTOR)):
        if (gone := gone & (program.defined_by == 0)).any():
            # An item's other variables may have to follow, as its backorders follow its lot.
            with_item = np.isin(program.owner, program.owner[gone]) & (program.owner >= 0)
            with_item &= (factor > 1) | ~program.integer
            for moved in (gone, gone | with_item):
                points = (np.where(moved, found.x * factor**k, found.x) for k in (1, 2, 3))
                further = (np.where(moved, found.x * factor**k, found.x) for k in FURTHER_POWERS)
                if (gains := _gains(program, found, points)) and not _turns_back(program, further):
                    first = np.flatnonzero(gone)[np.argsort(~program.positive[gone], kind="stable")]
                    towards = np.sign(found.x[first[0]]) * np.inf if factor > 1 else 0.0
                    return Runaway(first, towards, _limit(found, gains))
    return None


def _overflows(program: Program, found: Candidate) -> Runaway | None:
    """Exponential growth passes the largest float while the variables are still of usual size."""
    gone = program.free & np.isinf(implied_upper(program)) & (found.x > 0) & ~(found.gradient >= 0)
    for _ in range(MAX_GROWTH_STEPS * gone.any()):
        clock.tick()
        x = np.where(gone, np.where(program.integer, 2.0, 1.2) * found.x, found.x)
        further = examine_at(program, x)
        if not np.isfinite(further.objective):
            beyond = (examine_at(program, np.where(gone, x * far, x)) for far in (1, 1e3, 1e9))
            limits = np.array([one.point.values[1:] for one in beyond])
            kept = np.where(program.equal[1:], limits == 0, limits <= 0).all()
            return Runaway(np.flatnonzero(gone), np.inf) if kept else None
        if not (further.feasible and further.objective < found.objective):
            return None
        found = further
    return None


def _limit(first: Candidate, gains: list[float]) -> float:
    """What the objective tends to, if its gains go on as a geometric series."""
    if not gains[-1] < CONVERGING_GAINS * gains[-2]:
        return -np.inf
    fall = sum(gains) + gains[-1] / (gains[-2] / gains[-1] - 1)
    # From a huge first value, what is left may be nothing but rounding.
    return first.objective - (1 - SAME_OBJECTIVE) * fall


def _turns_back(program: Program, points: Iterator[np.ndarray]) -> bool:
    """Whether a limit is broken or the objective worsens at a point that does not overflow."""
    held = (x for x in points if np.abs(x).max() < LARGEST and (x > TINY)[program.positive].all())
    found = [examine_at(program, program.complete(x)) for x in held]
    found = [one for one in found if np.isfinite(one.point.parts).all()]
    broken = any(one.violation > NEARLY_FEASIBLE for one in found)
    return broken or any(_gain(program, after, before) for before, after in pairwise(found))


def _gain(program: Program, before: Candidate, after: Candidate) -> float:
    """The fall in the objective, or 0 unless `after` is a plan and the fall exceeds rounding."""
    layout, change = after.point.layout, after.point.parts - before.point.parts
    # A part that stays the same, as Q/T does where both grow, would hide a small gain in its noise.
    moved = (layout.part_row == 0) & ~(np.abs(change) < 4 * EPSILON * np.abs(before.point.parts))
    change = change[moved]
    if after.violation > FEASIBLE:
        return 0.0
    real = change.sum() < -SAME_OBJECTIVE * np.abs(change).sum() or change.sum() == -np.inf
    if not real:
        return 0.0
    masks = np.split(moved, np.cumsum([len(term.rows) for term in layout.terms]))
    parts = [term.only(mask) for term, mask in zip(layout.terms, masks, strict=False) if mask.any()]
    worst_after = row_ends(program, parts, after.x, after.x)[1, 0]
    best_before = row_ends(program, parts, before.x, before.x)[0, 0]
    return 0.0 if worst_after >= best_before else float(-change.sum())


def _gains(program: Program, base: Candidate, points: Iterator[np.ndarray]) -> list[float]:
    """What each point gains on the one before. Empty unless each does."""
    gains = []
    for x in points:
        clock.tick()
        further = examine(program, program.at(program.complete(x)), np.zeros(program.rows))
        if not (gain := _gain(program, base, further)):
            return []
        gains.append(gain)
        if gain == np.inf:  # The objective has overflowed.
            return [*gains, gain]
        base = further
    return gains


@np.errstate(all="ignore")
def pursued(program: Program, found: Candidate, solver: LocalSolver) -> Runaway | None:
    """Solve within ever wider bounds, which follows a runaway along a curved limit."""
    typical, own = program.typical, program.defined_by == 0
    vanishing = program.positive & (program.lower == 0)
    large, small = np.abs(found.x) > FAR_IF_STOPPED * typical, found.x < typical / FAR_IF_STOPPED
    if not (own & (large | (vanishing & small))).any():
        return None
    reached: list[Candidate] = []
    x = found.x
    for radius in PROBE_FACTORS:
        floor = np.where(vanishing, typical / radius, -radius * typical)
        lower = np.where(own & (vanishing | np.isinf(program.lower)), floor, program.lower)
        upper = np.where(own & np.isinf(program.upper), radius * typical, program.upper)
        boxed = program.with_bounds(np.minimum(lower, upper), np.maximum(lower, upper))
        x = solver.solve(boxed, x).x
        reached.append(examine_at(program, x))
        high = (upper < program.upper) & (x > upper / 2)
        low = (lower > program.lower) & (x < np.where(vanishing, 2 * lower, lower / 2))
        if not (reached[-1].feasible and (high | low).any()):
            return None
    if not all(gains := [_gain(program, before, after) for before, after in pairwise(reached)]):
        return None
    gone = np.flatnonzero(high if high.any() else low)
    towards = np.inf if high.any() else 0.0 if vanishing[gone[0]] else -np.inf
    return Runaway(gone, towards, _limit(reached[0], gains))


@np.errstate(all="ignore")
def at_pole(program: Program, base: Candidate) -> Runaway | None:
    """A value of one variable towards which the objective falls without end, as log x does at 0."""
    for index, place in dict.fromkeys(_poles(program, base.x)):
        size = abs(place) if abs(place) > 1e-30 * program.typical[index] else program.typical[index]
        # An item's other variables may have to follow, as its backorders follow its lot.
        follows = (program.owner == program.owner[index]) & (program.owner >= 0) & ~program.integer
        along = np.where(follows, base.x * place / base.x[index], base.x)
        for rest, side in product((base.x, np.clip(along, program.lower, program.upper)), (1, -1)):
            if _falls_for_ever(program, partial(_beside, rest, index, place, side * size)):
                return Runaway(np.array([index]), place if size == abs(place) else 0.0)
    return None


def _beside(x: np.ndarray, index: int, place: float, side: float, share: float) -> np.ndarray:
    x = x.copy()
    x[index] = place + side * share
    return x


@np.errstate(all="ignore")
def beyond(program: Program, stuck: Candidate) -> Runaway | None:
    """A pole just past the point where a solver stuck, such as that of the log of a sum."""
    way = stuck.x - program.complete(program.start)
    inside, outside, least = -1e-3, 1e-3, np.inf
    for _ in range(60 if way.any() and not program.step.any() else 0):
        clock.tick()
        share = (inside + outside) / 2
        found = examine_at(program, stuck.x + share * way)
        if found.feasible and found.objective < least:
            inside, least = share, found.objective
        else:
            outside = share
    if least < np.inf and _falls_for_ever(program, lambda back: stuck.x + (inside - back) * way):
        index = int(np.argmax(np.abs(way) / program.typical * (program.defined_by == 0)))
        return Runaway(np.array([index]), float(stuck.x[index] + inside * way[index]))
    return None


def _falls_for_ever(program: Program, point: Callable[[float], np.ndarray]) -> bool:
    """Whether each step a thousand times nearer to the pole gains as much as the one before."""
    found = [examine_at(program, point(share)) for share in POLE_DISTANCES]
    inside = (((program.lower <= one.x) & (one.x <= program.upper)).all() for one in found)
    if not (all(inside) and all(one.feasible for one in found)):
        return False
    first, second = (_gain(program, before, after) for before, after in pairwise(found))
    return bool(first > 0 and second >= POLE_GAIN_RATIO * first)


def _poles(program: Program, x: np.ndarray) -> Iterator[tuple[int, float]]:
    """Multisection on where an objective term's enclosure has no lower end, by one variable."""
    farthest = 1e12 * program.typical
    lower, upper = np.maximum(program.lower, -farthest), np.minimum(program.upper, farthest)
    free = (program.defined_by == 0) & ~program.integer & (lower < upper)
    for whole in program.terms:
        for slot in range(whole.cols.shape[1]):
            term = whole.only((whole.rows == 0) & free[whole.cols[:, slot]])
            if len(moved := term.cols[:, slot]):
                here = _has_no_floor(term, slot, x, lower[moved], upper[moved])
                for one in np.flatnonzero(here)[:3]:
                    alone, index = term.only(np.arange(len(moved)) == one), int(moved[one])
                    place = _first_pole(alone, slot, x, np.array([lower[index], upper[index]]))
                    yield from [] if place is None else [(index, place)]


def _first_pole(term: Term, slot: int, x: np.ndarray, ends: np.ndarray) -> float | None:
    """One enclosure takes many sections at once, and costs little more than for one."""
    parts = (term.rows, term.coef, term.cols, term.numbers)
    copies = Term(term.form, *(part.repeat(2**HALVINGS, axis=0) for part in parts))
    for _ in range(64 // HALVINGS):  # as a float has 64 bits
        for _ in range(HALVINGS):
            ends = np.insert(ends, np.arange(1, len(ends)), halfway(ends[:-1], ends[1:]))
        if not (here := _has_no_floor(copies, slot, x, ends[:-1], ends[1:])).any():
            return None
        ends = ends[np.argmax(here) :][:2]
    return float(ends[0])


def _has_no_floor(
    term: Term, slot: int, x: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    clock.tick()
    moving = term.cols == term.cols[:, [slot]]
    ends = (np.where(moving, end[:, None], x[term.cols]).T for end in (low, high))
    found = enclose(term, [Interval(*pair) for pair in zip(*ends, strict=True)])
    here = (found.value.low == -np.inf) & found.singular & ~np.asarray(found.undefined)
    return np.broadcast_to(here, low.shape)


@np.errstate(all="ignore")
def look_far(
    program: Program,
    base: Candidate,
    solver: LocalSolver,
    families: Sequence[np.ndarray],
    runaways: Sequence[RunawayHint],
) -> Runaway | None:
    """Look beyond a plan, along each variable that nothing bounds from above."""
    unbounded, layout = np.isinf(implied_upper(program)), program.evaluator
    limited = np.bincount(layout.jac_col[layout.jac_row > 0], minlength=program.size)
    for hint in runaways:
        wanted = np.flatnonzero((hint.weight > 0) & unbounded[hint.variables])
        order = wanted[np.lexsort((-hint.weight[wanted], limited[hint.variables[wanted]]))]
        for index in hint.variables[order[:3]]:
            if _rises_for_ever(program, base, index, solver):
                return Runaway(np.array([index]), np.inf)
    size = np.maximum(base.x, np.where(program.integer, program.step, program.typical))
    for found in families:
        free = found[unbounded[found]]
        singles = free[: min(20, 50_000 // program.size), None] if len(free) > 1 else []
        for chosen in [free, *singles] if len(free) else []:
            moved = np.isin(np.arange(program.size), chosen)
            points = (np.where(moved, factor * size, base.x) for factor in RAY_FACTORS)
            if (gains := _gains(program, base, points)) and gains[-1] >= gains[-2]:
                return Runaway(chosen, np.inf)
    return None


def _rises_for_ever(program: Program, base: Candidate, index: int, solver: LocalSolver) -> bool:
    """Whether the gain keeps growing as one variable is fixed ever further out."""
    gains, item, stepped = [], program.owner == program.owner[index], program.integer
    size = (base.x if stepped[index] else program.typical)[index]
    for factor in PROBE_FACTORS:
        lower, upper = (np.where(stepped, base.x, end) for end in (program.lower, program.upper))
        lower[index] = upper[index] = factor * size
        # The others are capped, or a second runaway would keep the solver from settling.
        upper = np.minimum(upper, np.maximum(lower, 1e3 * np.maximum(base.x, program.typical)))
        held = program.with_bounds(lower, upper)
        reached = solver.solve(held, np.where(item, program.start, base.x), rounds=3)
        if not reached.violation < NEARLY_FEASIBLE:
            return False
        gains.append(base.objective - reached.objective)
    grows = gains[2] > max(MIN_GAIN_GROWTH * gains[1], 0)
    return bool(grows and gains[2] - gains[1] > MIN_GAIN_GROWTH * max(gains[1] - gains[0], 0))
