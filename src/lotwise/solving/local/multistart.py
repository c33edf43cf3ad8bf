"""The search for the best local optimum of a program that is not shown convex. Seeded."""

import numpy as np

from lotwise.program.convexity.curvature import implied_upper
from lotwise.program.evaluate import tally
from lotwise.program.program import Program
from lotwise.program.structure import Structure
from lotwise.solving.decomposition.newton import NotSeparableError
from lotwise.solving.kkt import Candidate, examine
from lotwise.solving.local.item_search import ItemSearch, draw
from lotwise.solving.local.refine import LocalSolver

STARTS = 24
GIVE_UP = 4


def search(
    program: Program, solver: LocalSolver, seed: int, starts: int | None, hints: list[np.ndarray]
) -> list[Candidate]:
    """Every point reached, optimal or not. `hints` are further points to start from."""
    random = np.random.default_rng(seed)
    ceiling = implied_upper(program)
    try:
        items = ItemSearch(program, ceiling, random, starts or STARTS)
    except NotSeparableError:
        items = None
    found: list[Candidate] = []
    if items is not None and not len(items.blocks.shared):
        multipliers = np.eye(1, program.rows)[0]
        x, multipliers, _ = items.best(multipliers, hints)
        here = examine(program, program.at(x), multipliers)
        found.append(solver.refine(program, here, "exact" if here.optimal else "near"))
        if found[0].optimal:
            return found
    # Searching item by item covers far more ground than whole starts do, so fewer are needed.
    work = (600 if items else 24_000) // max(program.size, 1)
    count = starts or int(np.clip(work, 1 if items else 3, STARTS))
    points = [*hints, program.start, *(draw(program, ceiling, random) for _ in range(count - 1))]
    for x in points:
        found.append(solver.solve(program, x, rounds=3))
        if len(found) >= GIVE_UP and not any(candidate.feasible for candidate in found):
            break  # the search for a feasible point is a better use of the time
    if (best := best_of(found)) is not None:
        found.append(items.improve(best, solver) if items else _recombine(program, found, solver))
    return found


def best_of(found: list[Candidate]) -> Candidate | None:
    best = None
    for candidate in found:
        if candidate.optimal and candidate.beats(best):
            best = candidate
    return best


def _recombine(program: Program, found: list[Candidate], solver: LocalSolver) -> Candidate:
    """Where the program falls into independent parts, take the best of each from any start."""
    layout, good = program.evaluator, [c for c in found if c.optimal]
    parts = Structure.independent(program)
    if not parts.count:
        return good[0]
    own = layout.part_row == 0
    choice = np.argmin([tally(parts.part_block, c.point.parts * own, parts.count) for c in good], 0)
    x = np.array([c.x for c in good])[choice[parts.block], np.arange(program.size)]
    multipliers = np.array([c.multipliers for c in good])[
        choice[parts.row_block], np.arange(program.rows)
    ]
    return solver.solve(program, x, multipliers, "exact")
