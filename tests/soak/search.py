"""The best plan that can be found without lotwise: sample, enumerate the steps, then SLSQP."""

import math
import warnings
from itertools import product

import numpy as np
from scipy.optimize import minimize

from soak.models import Multiples

MOST_FREE = 8  # items that SLSQP moves at once; the others stay where they are
KEPT = 1e-12  # far inside lotwise's own tolerance, so that no rival wins by breaking a limit
KEPT_EXACTLY = 1e-8  # by adaptive integration, of a plan that was fitted on a fixed rule
INSIDE = 1e-10
STEP = 1e-6
SHORT = 1e-5  # of a jump: clear of the margin that lotwise keeps on its open side


@np.errstate(all="ignore")
def best_plan(problem, random, reported=None):
    """The least cost of a plan that keeps every limit, and that plan; (inf, None) if none."""
    centres = [problem.plan] if reported is None else [reported, problem.plan]
    plans = [np.array(centres), _sampled(problem, random, centres)]
    plans = problem.on_steps(np.concatenate([*plans, _enumerated(problem, centres)]))
    valued = problem.value(plans)
    costs = _costs(problem, valued)
    broken = np.maximum(problem.excess(valued) / problem.row_sizes(problem.plan), 0).sum(axis=1)
    merit = valued.cost + 10 * np.nanmin(valued.moving) * broken
    starts = dict.fromkeys([*range(len(centres)), costs.argmin(), *_varied(problem, plans, merit)])
    improved = np.array([_improved(problem, plans[start], random) for start in starts])
    plans = np.concatenate([plans[[costs.argmin()]], improved])
    costs = _costs(problem, problem.value(plans))
    cost, plan = costs.min(), plans[costs.argmin()]
    if np.isfinite(cost) and problem.exact is not problem:
        (cost,) = _costs(problem, problem.exact.value(plan[None]), KEPT_EXACTLY)
    return cost, plan if np.isfinite(cost) else None


def _costs(problem, valued, within=KEPT):
    """Infinite for a plan that breaks a limit or has no value."""
    sides = np.abs(valued.used) + np.abs(valued.capacity)
    kept = ((problem.excess(valued) <= within * sides) & np.isfinite(sides)).all(axis=1)
    return np.where(kept & np.isfinite(valued.cost), valued.cost, np.inf)


def _sampled(problem, random, centres):
    """Near and far from each centre, with some or all of the decisions moved."""
    count = problem.model.samples if problem.size <= MOST_FREE else 100
    usual, (low, high) = problem.each_decision("usual"), problem.box
    around = np.array([*centres, usual])[random.integers(len(centres) + 1, size=count)]
    spread = random.choice([0.01, 0.1, 0.5, 1.5, 3], (count, 1, 1))
    drawn = np.where(around > 0, around, usual) * np.exp(spread * random.normal(size=around.shape))
    anywhere = np.where(np.isfinite(high), high * random.uniform(-0.2, 1.2, around.shape), drawn)
    anywhere = np.where(random.random(around.shape) < 0.15, np.fmax(low, -drawn), anywhere)
    drawn = np.where((spread > 1) & ~problem.each_decision("positive"), anywhere, drawn)
    moved = random.random(around.shape) < random.choice([1 / problem.size, 1], (count, 1, 1))
    return problem.clip(np.where(moved, drawn, around))


def _enumerated(problem, centres):
    """Every combination of steps, and of jumps and points between, as the model allows."""
    centre, options = centres[0], dict(problem.allowed)
    for item, jumps in enumerate(problem.jumps.T if len(problem.jumps) else ()):
        sides = np.outer(jumps, [1 - SHORT, 1, 1 + SHORT]).ravel()
        options.setdefault((0, item), np.unique([*sides, centre[0, item], jumps.min() / 2]))
    if not 0 < len(options) <= MOST_FREE:
        return np.empty((0, *centre.shape))
    most = min(math.floor(problem.model.enumerated ** (1 / len(options))), 400)
    nearest = []
    for place, values in options.items():
        if isinstance(values, Multiples):
            first = max(round(centre[place] / values.step) - most // 2, 1)
            values = values.step * np.arange(first, first + most)
        nearest.append(values[np.argsort(np.abs(np.log(values / centre[place])))[:most]])
    combinations = np.array(list(product(*nearest)))
    plans = np.repeat(centre[None], len(combinations), axis=0)
    plans[:, *np.transpose(list(options))] = combinations
    return plans


def _varied(problem, plans, merit):
    """Good starts: where there are steps or jumps, the best from each of several pieces."""
    order = np.argsort(merit)
    if not (problem.allowed or len(problem.jumps)):
        return order[[0, 10]]
    best = plans[order := order[:500]]
    pieces = [best[:, *place] for place in problem.allowed]
    pieces += list((best[:, :1] >= problem.jumps).sum(axis=1).T)
    return order[np.sort(np.unique(pieces, axis=1, return_index=True)[1])[:5]]


def _improved(problem, start, random):
    """SLSQP from `start`, with its steps held and between its jumps."""
    low, high = (end.copy() for end in problem.box)
    passed = problem.jumps <= start[0]
    low[0] = np.maximum(low[0], np.where(passed, problem.jumps, 0).max(axis=0, initial=0))
    ahead = np.where(passed, np.inf, (1 - SHORT) * problem.jumps).min(axis=0, initial=np.inf)
    high[0] = np.minimum(high[0], ahead)
    low[0] *= np.where(passed.any(axis=0) & (start[0] > low[0]), 1 + SHORT, 1)
    free = (low < high) & (random.permutation(problem.size) < MOST_FREE)
    for place in problem.allowed:
        free[place] = False
    if not free.any():
        return start
    logged, unit = problem.each_decision("positive")[free], problem.each_decision("usual")[free]
    moving, sizes = problem.value(start[None]).moving[0], problem.row_sizes(start)

    def coordinates(plan):
        return np.where(logged, np.log(plan[free] / unit).clip(-25, 25), plan[free] / unit)

    def plans_at(points):
        plans = np.repeat(start[None], len(points), axis=0)
        plans[:, free] = unit * np.where(logged, np.exp(points), points)
        return problem.clip(plans)

    ends, cached = (coordinates(low), coordinates(high)), {}

    def at(point):
        """The cost and each row's slack, and their slopes by central differences."""
        if (key := point.tobytes()) not in cached:
            up, down = (np.clip(point + way * np.eye(len(point)), *ends) for way in (STEP, -STEP))
            valued = problem.value(plans_at(np.vstack([point, up, down])))
            slack = problem.signs * (valued.capacity - valued.used) / sizes
            values = np.column_stack([valued.cost / moving, slack - INSIDE * ~problem.equal])
            above, below = np.split(values[1:], 2)
            slopes = np.nan_to_num((above - below).T / np.diag(up - down), posinf=0, neginf=0)
            cached[key] = np.nan_to_num(values[0], nan=1e9, posinf=1e9, neginf=-1e9), slopes
        return cached[key]

    point = np.clip(coordinates(start), *ends)
    movable = at(point)[1][1:].any(axis=1) & (problem.penalties == 0)

    def constraint(kind, chosen):
        rows = 1 + np.flatnonzero(chosen & movable)
        return {"type": kind, "fun": lambda u: at(u)[0][rows], "jac": lambda u: at(u)[1][rows]}

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # SLSQP says when it steps outside its bounds
        found = minimize(
            lambda u: (at(u)[0][0], at(u)[1][0].copy()),
            point,
            jac=True,
            method="SLSQP",
            bounds=list(zip(*ends, strict=True)),
            constraints=[constraint("eq", problem.equal), constraint("ineq", ~problem.equal)],
            options={"maxiter": 40, "ftol": 1e-13},
        )
    return plans_at(found.x[None])[0]
