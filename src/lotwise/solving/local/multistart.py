"""Ipopt from many seeded starts, for a program that is not shown convex."""

import numpy as np

from lotwise.program.convexity.curvature import implied_upper
from lotwise.program.evaluate import tally
from lotwise.program.program import Program
from lotwise.program.structure import Structure
from lotwise.solving.kkt import Candidate
from lotwise.solving.local.refine import LocalSolver
from lotwise.solving.local.starts import draw

GIVE_UP = 3  # starts without a plan, after which a search for any plan is a better use of the time
STEPS_EACH = 80  # on average. Where Ipopt needs more, it is stalling, and more starts will too


def multistart(
    program: Program,
    solver: LocalSolver,
    random: np.random.Generator,
    count: int,
    hints: list[np.ndarray],
) -> list[Candidate]:
    """Every point reached, optimal or not: from the hints, and from `count` starts more."""
    drawn = draw(program, implied_upper(program), random, max(count - 1, 0))
    found: list[Candidate] = []
    enough = solver.iterations + STEPS_EACH * (count + len(hints))
    for x in [*hints, *[program.start] * bool(count), *drawn]:
        found.append(solver.solve(program, x, rounds=3))
        in_vain = not any(candidate.feasible for candidate in found)
        if len(found) >= GIVE_UP and (in_vain or solver.iterations > enough):
            break
    if len(good := [candidate for candidate in found if candidate.optimal]) > 1:
        found += _recombined(program, good, solver)
    return found


def _recombined(program: Program, good: list[Candidate], solver: LocalSolver) -> list[Candidate]:
    """Where the program falls into independent parts, the best of each from any start."""
    parts = Structure.independent(program)
    if parts.count < 2:
        return []
    own = program.evaluator.part_row == 0
    choice = np.argmin([tally(parts.part_block, c.point.parts * own, parts.count) for c in good], 0)
    x = np.array([c.x for c in good])[choice[parts.block], np.arange(program.size)]
    rows = choice[parts.row_block], np.arange(program.rows)
    return [solver.solve(program, x, np.array([c.multipliers for c in good])[rows], "exact")]
