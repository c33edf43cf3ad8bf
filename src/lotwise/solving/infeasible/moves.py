"""How far each limit of a conflict would have to move, on its own."""

from dataclasses import replace

import numpy as np

from lotwise.solving.infeasible.trials import LONG, VANISHED, Feasibility
from lotwise.solving.solution import Move

ROUNDS = 6
ROOM = 1e-7  # a row that has been moved gets this much more, so that a plan has room to exist


def moves_to_end(feasibility: Feasibility, conflict: list[int]) -> list[Move]:
    moves, soft = [], feasibility.soft
    for number in conflict:
        limit, loose = feasibility.compiled.limits[number], feasibility.rows_of([number])
        # If the other limits clash among themselves, say what ends this conflict at least.
        enough = not (soft & ~loose).any() or feasibility.test(soft & ~loose).feasible
        found = _least_moves(feasibility, soft if enough else feasibility.rows_of(conflict), loose)
        if found is None or not np.isfinite(limit.used.at(found[0])).all():
            moves.append(Move(limit.name, None, None, None, enough))
            continue
        x, moved = found
        used, capacity = limit.used.at(x), limit.capacity.at(x)
        # Only the search's own floor keeps such a use from 0: any capacity above 0 will do.
        least = 10 * VANISHED * np.abs(limit.used.at(feasibility.program.start))
        used = np.where((capacity == 0) & (np.abs(used) < least), 0.0, used)
        moves += [
            Move(limit.name, limit.labels[i], float(capacity[i]), float(used[i]), enough)
            for i in np.flatnonzero(moved[limit.rows])
        ]
    return moves


def _least_moves(
    feasibility: Feasibility, rows: np.ndarray, loose: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """A plan that meets `rows` but for some `loose` ones, and which of them it breaks.

    All loose rows give way by one share. Those that set the share keep it and the rest try again,
    so that a group which need not move is not named.
    """
    compiled, program = feasibility.compiled, feasibility.program
    moved, found = np.zeros_like(loose), None
    blamed = loose & (feasibility.test(rows).blame > 0)
    if program.size >= LONG and blamed.any() and feasibility.test(rows & ~blamed).feasible:
        loose = blamed  # a long table gets one round only, so spare the others from the start
    for _ in range(ROUNDS if program.size < LONG else 1):
        trial = feasibility.least_move(rows, loose & ~moved)
        if not (trial.settled or trial.feasible):
            break
        point = program.at(trial.x)
        broken = loose & (trial.excess > 1e-9 * point.magnitudes)
        found = trial.x, moved | broken
        guilty = broken & ~moved & (trial.blame > 1e-6 * trial.blame.max())
        moved = moved | guilty
        if not (guilty.any() and (broken & ~moved).any()):
            break
        shift = np.where(moved, point.values + ROOM * point.magnitudes * ~program.equal, 0)
        eased = replace(compiled, program=replace(program, offset=program.offset - shift))
        feasibility = Feasibility(eased, feasibility.solver, 0)
    return found if found and found[1].any() else None
