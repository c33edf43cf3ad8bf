"""Strategies whose job is a plan, or a runaway. Any bound that they give is a by-product."""

import math
from dataclasses import replace

import numpy as np

from lotwise import clock
from lotwise.program.convexity.curvature import implied_upper
from lotwise.program.transforms.pieces import on_first_pieces
from lotwise.solving.decomposition.newton import NotSeparableError
from lotwise.solving.effort import STARTS, Goal
from lotwise.solving.kkt import Candidate, examine_at
from lotwise.solving.local.optimum import conclude
from lotwise.solving.local.starts import better_than, draw, evolved
from lotwise.solving.local.unbounded import at_pole, look_far
from lotwise.solving.strategies.feasibility import phase_one
from lotwise.solving.strategies.search import Search
from lotwise.solving.strategies.settle import settle
from lotwise.solving.verdict import Evidence, Source
from lotwise.tolerances import INDETERMINATE_MARGINS, WRONG_SIDE

FEWEST_STARTS = 3  # Multistart makes at least this many before it gives up.
MAX_WORK = 24_000  # starts times variables
STEPS_EACH = 80  # on average. Where Ipopt needs more, it is stalling, and more starts will too


def fixed_point(search: Search) -> None:
    """The bounds leave one point, which is the plan or shows that there is none."""
    evidence, core = search.evidence, search.core
    only = evidence.nearest_point = examine_at(core, core.complete(core.lower.clip(-1e300)))
    evidence.offer(replace(only, residuals=0 * only.residuals, complementarity=0.0))
    if not only.feasible and np.isfinite(only.violation + only.objective):
        evidence.raise_bound(math.inf, Source.CONVEX)


def local_solve(search: Search) -> None:
    """Ipopt from the model's own start."""
    core, solver = search.core, search.solver
    conclude(search.evidence, [solver.solve(core, core.start, rounds=3)], solver)


def first_pieces(search: Search) -> None:
    """Ipopt with each function of two pieces made smooth. The true program judges the result."""
    core, solver = search.core, search.solver
    if (smooth := on_first_pieces(core)) is None:
        raise NotSeparableError("no function has two pieces")
    found = solver.solve(smooth, smooth.start)
    conclude(search.evidence, [examine_at(core, found.x, found.multipliers)], solver)


def relax_and_round(search: Search) -> None:
    """Solve with fractions allowed, and round to the nearest whole numbers, then down, then up."""
    evidence, core, warm = search.evidence, search.core, search.hints.warm
    if not evidence.stepped:
        return phase_one(search)
    if not warm:
        fractions = replace(core, step=0 * core.step)
        relaxed = Evidence(replace(evidence.presolved, program=fractions))
        goal = min(search.effort.goal, Goal.OPTIMUM)
        with clock.limit(clock.left() * 0.7):
            search.aside(
                relaxed, replace(search.effort, goal=goal, global_=False, wants_bound=False)
            )
        if relaxed.late and not relaxed.best:
            raise clock.OutOfTime
        evidence.blame = relaxed.blame
        evidence.raise_bound(relaxed.floor, Source.CONVEX)
    x = warm[0] if warm else relaxed.best.x if relaxed.best else core.start
    for way in (np.round, np.floor, np.ceil):
        if not (search.answered or evidence.closed(search.effort.aim)):
            settle(search, np.where(core.integer, way(x / core.step) * core.step, x))


def evolution(search: Search) -> None:
    """An evolution strategy crosses the gaps between whole numbers that rounding falls into."""
    core, warm = search.core, search.hints.warm
    for point in evolved(core, search.effort.random, warm[0] if warm else core.start)[:3]:
        settle(search, point)


def multistart(search: Search) -> None:
    """Ipopt from the points in hand, from the best of a cheap screening, and from seeded starts."""
    evidence, effort, core, solver = search.evidence, search.effort, search.core, search.solver
    best, warm = evidence.best, search.hints.warm
    assert best is not None
    search.restarted = True
    if effort.goal is Goal.OPTIMUM:
        return conclude(evidence, [solver.solve(core, best.x)], solver)
    # Searching block by block has covered far more ground than whole starts do.
    fewest, most, work = (
        (0, STARTS // 4, 300) if search.blocks else (FEWEST_STARTS, STARTS, MAX_WORK)
    )
    count = effort.starts or int(np.clip(work // core.size, fewest, most)) * (not search.convex)
    patience = FEWEST_STARTS if search.stationary else STARTS // 2
    count = count if search.stationary else max(count, min(patience, MAX_WORK // core.size))
    starts = [*(warm[:1] if warm else ()), *[best.x] * (not best.optimal)]
    clearly_better = evidence.ceiling - WRONG_SIDE * evidence.size
    if (screened := better_than(core, effort.random, best.x, clearly_better)) is not None:
        starts.append(screened)
    drawn = draw(core, implied_upper(core), effort.random, max(count - 1, 0))
    starts += [*[core.start] * bool(count), *drawn]
    evidence.start = evidence.start if search.convex else "multistart"
    found: list[Candidate] = []
    enough = solver.iterations + STEPS_EACH * len(starts)
    for x in starts:
        found.append(solver.solve(core, x, rounds=3))
        hopeless = not any(candidate.feasible for candidate in found) or solver.iterations > enough
        done = found[-1].optimal and search.convex
        if done or not clock.left() or (len(found) >= patience and hopeless):
            break
    conclude(evidence, found, solver)


def runaways(search: Search) -> None:
    """Look for plans that improve without end: towards a pole, or far out along one variable."""
    evidence, core, hints, base = search.evidence, search.core, search.hints, search.evidence.best
    assert base is not None
    # A plan that is not stationary may itself be far out.
    if not search.stationary and (start := examine_at(core, core.complete(core.start))).feasible:
        base = start
    evidence.follow(
        at_pole(core, base) or look_far(core, base, search.solver, hints.families, hints.runaways)
    )


def off_indeterminate(search: Search) -> None:
    """Ipopt with each variable kept far enough from its 0/0 for the formulas to have digits."""
    evidence, core, forms = search.evidence, search.core, search.evidence.indeterminate
    x, cols, values = evidence.noise, forms.cols, forms.values
    assert x is not None
    above = (core.upper[cols] > values) & ((x[cols] >= values) | (core.lower[cols] >= values))

    def kept_off(margin: float) -> tuple[np.ndarray, np.ndarray]:
        lower, upper, away = core.lower.copy(), core.upper.copy(), margin * forms.scales
        np.maximum.at(lower, cols[above], (values + away)[above])
        np.minimum.at(upper, cols[~above], (values - away)[~above])
        return np.minimum(lower, core.upper), np.maximum(upper, core.lower)

    for margin in INDETERMINATE_MARGINS:
        clock.tick()
        if forms.spoils(core.at(np.clip(x, *kept_off(margin / 10)))):
            continue  # Ipopt converges only with digits to spare.
        lower, upper = kept_off(margin)
        found = search.solver.solve(core.with_bounds(lower, upper), np.clip(x, lower, upper))
        if (sliding := evidence.sliding(found)).any():  # Ipopt stops short where terms cancel.
            held, x = cols[sliding], found.x
            lower[held] = upper[held] = np.clip(values[sliding], lower[held], upper[held])
            found = search.solver.solve(core.with_bounds(lower, upper), np.clip(x, lower, upper))
        if found.feasible and not forms.spoils(found.point):
            at_margin = forms.distances(found.x) < 1.1 * margin
            if (pressed := at_margin & (forms.gains(found.x, found.gradient) > 0)).any():
                if not evidence.beside or found.objective < evidence.beside[0].objective:
                    evidence.beside = found, np.flatnonzero(pressed)
            else:
                conclude(evidence, [examine_at(core, found.x, found.multipliers)], search.solver)
            return
