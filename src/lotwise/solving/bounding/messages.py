"""What a proof, or the lack of one, means, in a sentence or two."""

import math
from collections.abc import Sequence

from lotwise.solving.bounding.search import EXACT, Search
from lotwise.solving.messages import describe_moves
from lotwise.solving.solution import Move
from lotwise.text import listed, number

RELAXED_PRICES = (
    "Shadow prices are those of the continuous relaxation, in which fractions are allowed. "
    "A limit with a price binds there, though whole units may leave it some slack."
)
NO_PRICES = "There are no shadow prices, since the continuous relaxation was not solved."


def percent(share: float) -> str:
    return f"{number(100 * share, 2)}%"


def restriction(names: Sequence[str]) -> str:
    if "pack_size" in names:
        return "in whole packs"
    return "in whole units" if "whole_units" in names else "in whole numbers"


def about_bound(search: Search, sign: float, names: Sequence[str]) -> str:
    assert search.best is not None
    plans = f"plan {restriction(names)}" if names else "plan"
    if search.gap <= 1e-9:
        return f"No better {plans} exists."
    advice = "" if search.patient else " --global uses the whole --time-limit."
    if search.stopped == "time ran out":
        advice = " A longer --time-limit may help."
    elif search.stopped != "the gap had stopped closing":
        advice = ""
    lacking = f"This is the best {plans} found, and a better one may exist: {search.stopped}."
    if not math.isfinite(search.gap):
        return f"{lacking} No bound is known.{advice}"
    source = {"continuous": "The continuous bound", "prices": "The Lagrangian bound"}
    constant = search.size < 0.99 * abs(search.best.objective)
    gap = (
        f"{source.get(search.source, 'The bound from SCIP')} is {number(sign * search.bound)}, "
        f"so no {plans} is better by more than "
        f"{number(search.best.objective - search.bound, 3)}: a gap of {percent(search.gap)}"
        + (" of the part that decisions move" if constant else "")
    )
    if search.closed:
        return f"{gap}, within the {percent(max(search.tolerance, EXACT))} asked for."
    return f"{lacking} {gap}, against the {percent(search.tolerance)} asked for.{advice}"


def no_plan(
    conflict: Sequence[str], moves: Sequence[Move], names: Sequence[str], undecided: bool
) -> str:
    blamed = [name for name in conflict if name in names]
    verdict = "cannot hold" if len(conflict) == 1 else "cannot hold together"
    plan = f"plan {restriction(blamed)}" if blamed else "plan"
    sentences = [f"No {plan} exists: {listed(conflict)} {verdict}."]
    options = [describe_moves([move]) for move in moves]
    ways = [f"move {'; or '.join(options)}"] * bool(options) + ["allow fractions"] * bool(blamed)
    if ways:
        sentences.append(f"To end the conflict, {'; or '.join(ways)}.")
    if not all(move.enough for move in moves):
        sentences.append("Other limits conflict too, so one move may not be enough.")
    if undecided:
        sentences.append("Time did not allow a check that each of these is needed.")
    return " ".join(sentences)


def none_found(search: Search, names: Sequence[str]) -> str:
    advice = " A longer --time-limit may help." if "time" in search.stopped else ""
    return (
        f"No plan {restriction(names)} was found, though one may exist: {search.stopped}.{advice}"
    )
