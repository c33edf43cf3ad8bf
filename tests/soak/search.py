"""The best plan that can be found without lotwise: sample, enumerate the steps, then SLSQP."""

import math
import warnings
from itertools import product

import numpy as np
from scipy.optimize import minimize

SAMPLES = 3000
ENUMERATED = 30_000
MOST_FREE = 8  # items that SLSQP moves at once; the others stay where they are
KEPT = 1e-12  # far inside lotwise's own tolerance, so that no rival wins by breaking a limit
INSIDE = 1e-10
STEP = 1e-6


@np.errstate(all="ignore")
def best_plan(problem, random, reported=None):
    """The least cost of a plan that keeps every limit, and that plan; (inf, None) if none."""
    centres = [problem.plan] if reported is None else [reported, problem.plan]
    plans = [np.array(centres), _sampled(problem, random, centres)]
    plans = _on_steps(problem, np.concatenate([*plans, _enumerated(problem, centres)]))
    valued = problem.value(plans)
    costs = _costs(problem, valued)
    broken = np.maximum(problem.excess(valued) / problem.row_sizes(problem.plan), 0).sum(axis=1)
    merit = valued.cost + 10 * np.nanmin(valued.moving) * broken
    starts = dict.fromkeys([*range(len(centres)), costs.argmin(), *np.argsort(merit)[[0, 10]]])
    improved = np.array([_improved(problem, plans[start], random) for start in starts])
    plans = np.concatenate([plans[[costs.argmin()]], improved])
    costs = _costs(problem, problem.value(plans))
    return costs.min(), plans[costs.argmin()] if np.isfinite(costs.min()) else None


def _costs(problem, valued):
    """Infinite for a plan that breaks a limit or has no value."""
    sides = np.abs(valued.used) + np.abs(valued.capacity)
    kept = ((problem.excess(valued) <= KEPT * sides) & np.isfinite(sides)).all(axis=1)
    return np.where(kept & np.isfinite(valued.cost), valued.cost, np.inf)


def _sampled(problem, random, centres):
    """Near and far from each centre, with some or all of the decisions moved."""
    count = SAMPLES if problem.size <= MOST_FREE else 100
    usual, (low, high) = problem.each_decision("usual"), problem.box
    around = np.array([*centres, usual])[random.integers(len(centres) + 1, size=count)]
    spread = random.choice([0.01, 0.1, 0.5, 1.5, 3], (count, 1, 1))
    drawn = np.where(around > 0, around, usual) * np.exp(spread * random.normal(size=around.shape))
    anywhere = np.where(np.isfinite(high), high * random.uniform(-0.2, 1.2, around.shape), drawn)
    anywhere = np.where(random.random(around.shape) < 0.15, low, anywhere)
    drawn = np.where((spread > 1) & ~problem.each_decision("positive"), anywhere, drawn)
    moved = random.random(around.shape) < random.choice([1 / problem.size, 1], (count, 1, 1))
    return problem.clip(np.where(moved, drawn, around))


def _enumerated(problem, centres):
    """Every combination of packs, as far out as `ENUMERATED` allows."""
    stepped = np.flatnonzero(problem.packs)
    if not 0 < len(stepped) <= MOST_FREE:
        return np.empty((0, *problem.plan.shape))
    most = min(math.floor(ENUMERATED ** (1 / len(stepped))), 400)
    plans = np.repeat(centres[0][None], most ** len(stepped), axis=0)
    first = np.maximum(np.round(centres[0][0, stepped] / problem.packs[stepped]) - most // 2, 1)
    counts = first + np.array(list(product(range(most), repeat=len(stepped))))
    plans[:, 0, stepped] = counts * problem.packs[stepped]
    return plans


def _on_steps(problem, plans):
    packs = problem.packs
    plans[:, 0] = np.where(packs > 0, np.round(plans[:, 0] / packs).clip(1) * packs, plans[:, 0])
    return plans


def _improved(problem, start, random):
    """SLSQP from `start` with the steps held, in logarithms where a decision stays above 0."""
    low, high = problem.box
    free = (low < high) & (random.permutation(problem.size) < MOST_FREE)
    free[0] &= problem.packs == 0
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
    movable = at(point)[1][1:].any(axis=1)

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
