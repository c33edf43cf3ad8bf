"""How far each limit of a conflict must move on its own: min t with g(x) ≤ t·size in its rows.

This is a feasibility relaxation, or elastic program, in which all other limits stay hard.
"""

from dataclasses import replace

import numpy as np

from lotwise import clock
from lotwise.program.compiled import LimitRows
from lotwise.program.convexity.curvature import curvature_of, implied_upper
from lotwise.program.convexity.intervals import unreachable_rows
from lotwise.program.program import Program
from lotwise.program.transforms.elastic import least_total_violation
from lotwise.program.transforms.presolve import presolve
from lotwise.program.transforms.rewrite import minimizing, near_start
from lotwise.solving.decomposition.prices import dual_for
from lotwise.solving.effort import Effort, Goal
from lotwise.solving.infeasible.conflict import MAX_SOLVED_AGAIN, Trials
from lotwise.solving.kkt import examine_at
from lotwise.solving.local.starts import draw
from lotwise.solving.solution import Move
from lotwise.solving.strategies.feasibility import MIN_VARIABLES_FOR_PRICES, descend, excess
from lotwise.solving.strategies.search import Hints
from lotwise.solving.verdict import judge
from lotwise.text import rounded
from lotwise.tolerances import FEASIBLE, MOVE_MARGINS, TINY

TIE_BREAK = 1e-7  # the objective's weight beside a use that is minimized; it keeps items curved
MAX_EASING_ROUNDS = 6
MAX_BISECTIONS, BISECTION_WIDTH = 40, 1e-4


def moves_to_end(trials: Trials, conflict: list[str]) -> list[Move]:
    moves = []
    limits = [x for x in trials.problem.compiled.limits if x.name in conflict and not x.structural]
    for done, limit in enumerate(limits):
        found, share = None, min(1.5 / (len(limits) - done), 1.0)
        try:
            with clock.limit(share * clock.left()):
                found = _move_of(trials, limit, conflict)
        except clock.OutOfTime:
            trials.late = True
        moves += found or [Move(limit.name, None, None, None, False)]
    return moves


def _move_of(trials: Trials, limit: LimitRows, conflict: list[str]) -> list[Move] | None:
    """The move that gives a plan or, if the other limits also clash, that ends this conflict."""
    for members in (trials.members, conflict):
        if (rest := trials.plan(others := set(members) - {limit.name})) is not None:
            return _moved(trials, limit, members, rest, members is trials.members)
        if trials.evidence(others).late:
            raise clock.OutOfTime
    return None


@np.errstate(all="ignore")
def _moved(
    trials: Trials, limit: LimitRows, members: list[str], rest: np.ndarray, enough: bool
) -> list[Move]:
    """`rest` is a plan under the other members."""
    problem, effort = trials.problem, trials.effort
    rewrite = problem.under(members)
    program, rows = rewrite.program, np.searchsorted(rewrite.rows, limit.rows)
    relaxed = np.isin(np.arange(program.rows), rows)
    if program.step.any():
        x = _least_in_steps(program, relaxed, rest, trials)
    else:
        blamed = relaxed
        if program.size >= MIN_VARIABLES_FOR_PRICES:
            blamed = relaxed & (trials.blame(members)[rewrite.rows] > 0)
        x = _least_in_reals(program, relaxed, blamed, rest, effort)
    here = examine_at(program, x)
    passed = excess(program, here) > FEASIBLE / 10 * here.point.magnitudes
    values = np.where(
        passed, here.point.values, TINY * unreachable_rows(program, program.lower, program.upper)
    )
    moved = np.flatnonzero(values[rows])
    capacity, sign = limit.capacity.at(x)[moved], limit.sign[moved]
    rows, change = rows[moved], sign * values[rows[moved]]
    if not len(moved) or not np.isfinite(capacity + change).all():
        return []
    least, way = capacity + change, np.sign(change)

    def works(needed: np.ndarray, goal: Goal = Goal.OPTIMUM) -> bool:
        """A solve that succeeds only after many tries may fail for the user, so it is brief."""
        offset = program.offset.copy()
        offset[rows] -= sign * (needed - capacity)
        goal = Goal.PLAN if program.step.any() else goal
        evidence = trials.run(replace(program, offset=offset), goal)
        if evidence.late and not (evidence.best and (evidence.best.optimal or evidence.stepped)):
            raise clock.OutOfTime
        return judge(evidence, effort.gap).status in ("optimal", "unbounded")

    size = np.maximum(np.abs(least), 1e-3 * here.point.magnitudes[rows])
    exact = program.equal[rows] | program.step.any()
    few = len(least) <= MAX_SOLVED_AGAIN
    nearest = _rounded(least, 0 * way) if few else np.full(len(least), np.nan)
    is_round = np.abs(nearest - least) <= 10 * FEASIBLE * size
    if enough and program.size < MAX_SOLVED_AGAIN:
        # The answer is the least of these capacities under which a new solve succeeds.
        options = [least + way * size * margin for margin in MOVE_MARGINS]
        tidy = np.where(is_round, nearest, np.where(exact, least, options[0]))
        if few and not np.array_equal(tidy, options[0]):
            options.insert(0, tidy)
        solved, goal = next(filter(works, options), None), Goal.OPTIMUM
        if solved is None and not program.step.any() and works(options[-1], goal := Goal.BEST):
            solved = options[-1]
        enough, needed = solved is not None, options[0] if solved is None else solved
        printed = _rounded(needed, way)
        if enough and not np.array_equal(printed, needed) and not works(printed, goal):
            printed = needed
    else:  # Nothing is solved again: the re-checked plan at `x` shows that the move suffices.
        needed = np.where(exact, least, least + way * size * 5 * MOVE_MARGINS[0])
        needed = np.where(is_round & (exact | (not enough)), nearest, needed)
        printed = np.where(program.equal[rows], needed, _rounded(needed, way))
    columns = (column.tolist() for column in (limit.labels[moved], capacity, needed, printed))
    return [
        Move(limit.name, label, before, after, enough, shown)
        for label, before, after, shown in zip(*columns, strict=True)
    ]


def _rounded(values: np.ndarray, way: np.ndarray) -> np.ndarray:
    pairs = zip(values.tolist(), way.tolist(), strict=True)
    return np.array([rounded(value, towards) for value, towards in pairs])


def _least_in_steps(
    program: Program, relaxed: np.ndarray, x: np.ndarray, trials: Trials
) -> np.ndarray:
    here = examine_at(program, x)
    size = np.where(program.offset != 0, np.abs(program.offset), here.row_size)
    elastic = least_total_violation(near_start(program), relaxed, size, TIE_BREAK / program.size)
    over = excess(program, here) / size
    start = np.append(x, over[relaxed]), np.zeros(elastic.program.rows)
    evidence = trials.run(elastic.program, Goal.BEST, Hints(start))
    if evidence.best is None:
        return x
    found = elastic.point(evidence.presolved.point(evidence.best.x))
    return found if (excess(program, examine_at(program, found)) / size).sum() <= over.sum() else x


def _least_in_reals(
    program: Program, relaxed: np.ndarray, blamed: np.ndarray, x: np.ndarray, effort: Effort
) -> np.ndarray:
    """Lexicographic min-max: all `relaxed` rows give way by one share. Those that set the share
    keep it and the rest are solved again, so that a group which need not move is not named."""
    presolved = presolve(program, keep=relaxed)
    core, relaxed, blamed = presolved.core, relaxed[presolved.rows], blamed[presolved.rows]
    large = core.size >= MIN_VARIABLES_FOR_PRICES
    if large and not core.equal[relaxed].any():
        if relaxed.sum() == 1:
            found = _least_use(core, int(np.argmax(relaxed)))
        else:
            found = _least_shift(core, relaxed, blamed, x)
        if found is not None:
            return presolved.point(found)
    convex = large or curvature_of(core).feasible_set_convex
    others = draw(core, implied_upper(core), effort.random, 0 if convex else 2)
    best, moved, eased = x, np.zeros_like(relaxed), core
    for _ in range(1 if large else MAX_EASING_ROUNDS):
        starts = [best, core.start, *others]
        descents = (descend(eased, relaxed & ~moved, start, effort.solver) for start in starts)
        hard = ~relaxed | moved
        kept = (
            d for d in descents if (excess(eased, d.here) <= FEASIBLE * d.here.row_size)[hard].all()
        )
        descent = next(kept, None) if convex else min(kept, key=lambda d: d.worst, default=None)
        if descent is None:
            break
        best, point = descent.here.x, core.at(descent.here.x)
        broken = relaxed & (excess(eased, descent.here) > FEASIBLE * point.magnitudes)
        blame = np.abs(descent.multipliers) * point.magnitudes * (relaxed & ~moved)
        binding = broken & (blame > 1e-6 * blame.max())
        moved |= binding
        if not (binding.any() and (broken & ~moved).any()):
            break
        shift = np.where(moved, point.values + FEASIBLE * point.magnitudes * ~core.equal, 0)
        eased = replace(core, offset=core.offset - shift)
    return presolved.point(best)


def _least_use(program: Program, row: int) -> np.ndarray | None:
    """The point where one row is least, among those that keep the others."""
    sizes = program.evaluator.by_row(np.abs(program.at(program.complete(program.start)).parts))
    rest = minimizing(program, row, TIE_BREAK * sizes[row] / (sizes[0] or 1)).program
    result = dual.solve(rest.start) if (dual := dual_for(rest)) else None
    return result.point.x if result and examine_at(rest, result.point.x).feasible else None


def _least_shift(
    program: Program, relaxed: np.ndarray, blamed: np.ndarray, x: np.ndarray
) -> np.ndarray | None:
    """A plan after the least loosening of the `relaxed` rows by one share, by bisection on prices.

    Where loosening only the `blamed` rows can do, the others are spared.
    """
    point = program.at(x)
    size = np.where(program.offset != 0, np.abs(program.offset), point.magnitudes)
    low, high = 0.0, float((point.values / size)[relaxed].max())

    def plan(shift: np.ndarray) -> np.ndarray | None:
        presolved = presolve(replace(program, offset=program.offset - shift * size))
        if presolved.contradictory or (dual := dual_for(presolved.core)) is None:
            return None
        found = dual.solve(presolved.core.start).point.x
        return presolved.point(found) if examine_at(presolved.core, found).feasible else None

    if blamed.any() and (blamed != relaxed).any() and (found := plan(high * blamed)) is not None:
        relaxed, x = blamed, found
    for _ in range(MAX_BISECTIONS):
        if high - low <= BISECTION_WIDTH * high:
            break
        shift = np.sqrt(low * high) if low else high / 16
        if (found := plan(shift * relaxed)) is not None:
            x, high = found, shift
        else:
            low = shift
    return x if dual_for(program) or low else None
