"""An outcome in a sentence or two."""

import numpy as np

from lotwise.program.compiled import Compiled
from lotwise.solving.continuous import Outcome
from lotwise.solving.local.unbounded import Escape
from lotwise.solving.solution import Move
from lotwise.text import listed, number


def explain(compiled: Compiled, outcome: Outcome) -> str:
    if outcome.escape:
        return _unbounded(compiled, outcome.escape)
    if outcome.status == "infeasible":
        return _infeasible(outcome)
    if outcome.status == "failed":
        text = "The solver did not reach a plan that passes the re-check"
        if (miss := outcome.best) is None:
            return f"{text}."
        if not np.isfinite(miss.violation + miss.objective):
            return f"{text}: a rule has no value at any start. Bounds inside its domain would help."
        if not miss.feasible:
            return f"{text}: the nearest breaks a limit by {miss.violation:.1e} of its size."
        error = max(miss.stationarity, miss.complementarity)
        return f"{text}: the nearest keeps the limits, but its relative KKT error is {error:.1e}."
    if outcome.curvature.convex:
        return "The problem is convex, so no better plan exists."
    rows = outcome.presolved.kept[outcome.curvature.doubtful_rows]
    places = dict.fromkeys(compiled.limit_of_row[rows].tolist())
    doubts = ["the objective" if place < 0 else compiled.limits[place].name for place in places]
    return (
        f"The best plan found from many starts. A better one may exist, since {listed(doubts)} "
        f"{'is' if len(doubts) == 1 else 'are'} not shown convex; --global looks for a proof."
    )


def _unbounded(compiled: Compiled, escape: Escape) -> str:
    name, item = compiled.describe_variable(escape.variables[0])
    others = len(set(compiled.program.owner[escape.variables].tolist())) - 1
    subject = (
        name + (f' of "{item}"' if item else "") + (f" (and of {others:,} more)" if others else "")
    )
    if escape.upward:
        course, advice = "grows without end", "Check for a cost of 0, or add a limit on it."
    else:
        course, advice = "shrinks towards 0", "Check for a cost of 0, or give it a minimum."
    finding = f"There is no best plan: the objective keeps improving as {subject} {course}."
    return f"{finding} {escape.because or advice}"


def _infeasible(outcome: Outcome) -> str:
    names = outcome.conflict
    verdict = "cannot hold" if len(names) == 1 else "cannot hold together"
    sentences = [f"No plan exists: {listed(names)} {verdict}."]
    if not outcome.curvature.feasible_set_convex:
        sentences = [
            f"No plan was found: {listed(names)} {verdict}. The limits are non-convex, so this "
            "finding is only local: a plan may exist where no start led."
        ]
    options = [describe_moves([m for m in outcome.moves if m.name == name]) for name in names]
    if options := [option for option in options if option]:
        sentences.append(f"To end the conflict, move {'; or '.join(options)}.")
    if not all(move.enough for move in outcome.moves):
        sentences.append("Other limits conflict too, so one move may not be enough.")
    return " ".join(sentences)


def describe_moves(moves: list[Move]) -> str:
    """The rows of one limit that must move together."""
    groups: dict[str, list[str]] = {}
    for move in moves:
        if move.needed is not None:
            old, new = number(move.capacity), number(move.needed)
            change = f"beyond {old}" if move.needed == move.capacity else f"from {old} to {new}"
            groups.setdefault(change, []).extend([] if move.group is None else [move.group])
    if len(groups) > 3:
        amount = max(abs((m.needed or 0) - (m.capacity or 0)) for m in moves)
        covered = listed([str(move.group) for move in moves], most=3)
        return f"{moves[0].name} by up to {number(amount)} (for {covered})"
    parts = [
        change + (f" (for {listed(who, most=3)})" if who else "") for change, who in groups.items()
    ]
    return f"{moves[0].name} {listed(parts, most=3)}" if parts else ""
