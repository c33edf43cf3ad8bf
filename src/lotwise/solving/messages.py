"""A verdict and its evidence in a sentence or two."""

import math
from collections.abc import Sequence

import numpy as np

from lotwise.program.compiled import Compiled
from lotwise.program.convexity.curvature import implied_upper
from lotwise.program.term import LINEAR
from lotwise.solving.effort import Effort
from lotwise.solving.solution import Move
from lotwise.solving.steps import Problem
from lotwise.solving.verdict import Evidence, Runaway, Source, Stop, Verdict
from lotwise.text import in_full, listed, number, percent, rounded
from lotwise.tolerances import CLOSED_GAP, SAME_OBJECTIVE

WIDE_GAP = 0.1  # A search that has branched and is still this far off lacks a range, not time.

OVERLAP = (
    "Some binding limits overlap, so their shadow prices hold one way only: for loosening that "
    "limit alone or, where the others forbid that, for a move that they allow."
)
RELAXED_PRICES = (
    "Shadow prices are those of the continuous relaxation, in which fractions are allowed. "
    "A limit with a price binds there, though whole units may leave it some slack."
)
HELD_PRICES = (
    "Shadow prices hold while each choice stays as it is. A limit may also be worth loosening "
    "because another choice then fits, even where its price is 0: a sweep shows that."
)
BESIDE_JUMP = (
    "The plan lies a millionth beside a jump, so its rounded figures may fall on the other side. "
    "--out writes every digit."
)
NO_PRICES = "There are no shadow prices, since the continuous relaxation was not solved."
UNFINISHED = "There are no shadow prices, since the plan had not converged when time ran out."
ON_PRICES = (OVERLAP, UNFINISHED)
STRAYED = (
    "Far from this plan, the fixed rule is false. Plans that seemed better there were left out: "
    "a `to` on each time keeps the search near."
)
EMPTY_PHASE = "The plan is held where {} has no length, since it cannot end before it starts."
OPEN_END = (
    "{name} must be {end}, and nearer to that is better still: the plan stops a millionth short. "
    "To allow the end itself, give it as from or to."
)
EXPREL = (
    "the formula with exprel(x) = (exp(x) - 1)/x or exprel2(x) = (exp(x) - 1 - x)/x^2, which have "
    "a value at 0"
)
NO_TIME = "Time ran out before the search could begin. A longer --time-limit may help."
_BOUNDS = {
    Source.CONVEX: "The continuous bound",
    Source.PRICES: "The Lagrangian bound",
    Source.INTERVALS: "The bound",
    Source.SCIP: "The bound from SCIP",
}


def restriction(names: Sequence[str]) -> str:
    if "pack_size" in names:
        return " in whole packs"
    return " in whole units" if "whole_units" in names else " in whole numbers" * bool(names)


def _why(problem: Problem, evidence: Evidence, effort: Effort) -> tuple[str, str]:
    """Why there is no proof, and what might help."""
    stop = Stop.BEATEN if evidence.beaten else evidence.stopped or Stop.TOO_LARGE
    advice = " A longer --time-limit may help." if stop is Stop.TIME else ""
    if stop is Stop.STALLED and evidence.best is None:
        return "branching led to none", " --global searches for longer." * (not effort.global_)
    if stop is Stop.TOO_LARGE and effort.long_formulas and not effort.global_:
        return "with a fixed rule, a proof is slow", " --global looks for one."
    if stop in (Stop.STALLED, Stop.TOO_LARGE) and not effort.global_:
        advice = " --global uses the whole --time-limit."
    elif evidence.best and evidence.gap > WIDE_GAP and (evidence.nodes or stop is not Stop.TIME):
        advice = _ranges_wanted(problem, evidence) or advice
    return f"{stop.value} {evidence.detail}" if stop is Stop.NO_FUNCTION else stop.value, advice


def _ranges_wanted(problem: Problem, evidence: Evidence) -> str:
    """The decisions in nonlinear terms whose range has no end, or ends at a 0/0."""
    core, compiled, forms = evidence.core, problem.compiled, evidence.indeterminate
    curved = np.zeros(core.size, dtype=bool)
    for term in core.terms:
        curved[term.cols] |= term.form != LINEAR
    for term in core.definitions * core.nesting:
        curved[term.cols[np.isin(term.rows, core.defined_by[curved])]] = True
    at_zero = np.isin(np.arange(core.size), forms.cols[forms.values == 0]) & (core.lower == 0)
    ends = {
        "a ceiling": np.isinf(implied_upper(core)),
        "a floor": np.isinf(core.lower),
        "a floor above 0": at_zero,
    }
    wanted = []
    for end, lacking in ends.items():
        lacking = (lacking & curved & core.free)[: compiled.program.size] & ~compiled.follows
        if names := [name for name, found in compiled.variables.items() if lacking[found].any()]:
            wanted.append(f"{end} on {listed(names, most=3)}")
    return f" A proof may need {', and '.join(wanted)}." if wanted else ""


def _no_value(problem: Problem, evidence: Evidence) -> str:
    forms, x, course = evidence.indeterminate, evidence.noise, "The search ended as"
    assert x is not None
    chosen = forms.distances(x).argmin(axis=0, keepdims=True)
    if evidence.beside:
        x, chosen, course = (
            evidence.beside[0].x,
            evidence.beside[1],
            "The objective keeps improving as",
        )
    index, value = forms.cols[chosen[0]], forms.values[chosen[0]]
    above = x[index] >= value and evidence.core.upper[index] > value
    limit = f"{'floor above' if above else 'ceiling below'} {number(value)}"
    if evidence.beside:
        limit += f", such as {number(value + rounded(x[index] - value, 0, 1))}"
    return (
        f"{course} {_subject(problem, forms.cols[chosen])} nears {number(value)}, where a formula "
        f"has no value (0/0). Give it a {limit}, or write {EXPREL}."
    )


def about_plan(problem: Problem, evidence: Evidence, verdict: Verdict, effort: Effort) -> str:
    if verdict.proof == "convex":
        return "The problem is convex, so no better plan exists."
    plans = f"plan{restriction(list(problem.names))}"
    if verdict.gap is not None and verdict.gap <= SAME_OBJECTIVE:
        return f"No better {plans} exists."
    if verdict.proof == "local" and not (effort.global_ or evidence.stepped or evidence.late):
        return _not_convex(problem.compiled, evidence)
    reason, advice = _why(problem, evidence, effort)
    lacking = f"This is the best {plans} found, and a better one may exist: {reason}."
    if verdict.bound is None or evidence.source is None:
        return f"{lacking} No bound is known.{advice}"
    distance = number(rounded(evidence.ceiling - verdict.bound, 1, 2))
    constant = evidence.size < 0.99 * abs(evidence.ceiling)
    gap = (
        f"{_BOUNDS[evidence.source]} is {number(problem.compiled.sign * verdict.bound)}, "
        f"so no {plans} is better by more than "
        f"{distance}: a gap of {percent(verdict.gap, 2)}"
        + " of the part that decisions move"
        * constant
    )
    if verdict.proof == "global":
        return f"{gap}, within the {percent(max(effort.gap, CLOSED_GAP), 2)} that counts as proof."
    return f"{lacking} {gap}, against the {percent(effort.gap, 2)} asked for.{advice}"


def _not_convex(compiled: Compiled, evidence: Evidence) -> str:
    rows = evidence.presolved.rows[evidence.curvature.doubtful_rows]
    places = dict.fromkeys(compiled.limit_of_row[rows[rows < compiled.program.rows]].tolist())
    doubts = ["the objective" if place < 0 else compiled.limits[place].name for place in places]
    return (
        f"The best plan found from many starts. A better one may exist, since {listed(doubts)} "
        f"{'is' if len(doubts) == 1 else 'are'} not shown convex; --global looks for a proof."
    )


def about_failure(problem: Problem, evidence: Evidence, effort: Effort) -> str:
    if evidence.has_no_value or (evidence.noise is not None and not evidence.late):
        return _no_value(problem, evidence)
    if evidence.stopped is Stop.CANCELLED:
        return (
            f"Where the search ended, {Stop.CANCELLED.value}. A decay rate near 0 does "
            f"that. State the stock's equation or the integral instead, or write {EXPREL}."
        )
    if evidence.stepped or evidence.late or evidence.stopped in (Stop.BROKEN, Stop.MISVALUED):
        reason, advice = _why(problem, evidence, effort)
        plans = f"plan{restriction(list(problem.names))}"
        return f"No {plans} was found, though one may exist: {reason}.{advice}"
    text = "The solver did not reach a plan that passes the re-check"
    if (nearest := evidence.best or evidence.nearest_point) is None:
        return f"{text}."
    if nearest is evidence.saddle:
        return f"{text}: the nearest is a saddle point, with better plans beside it."
    if not np.isfinite(nearest.violation + nearest.objective):
        return f"{text}: a rule has no value where the search ended. Give bounds inside its domain."
    if not nearest.feasible:
        return f"{text}: the nearest breaks a limit by {nearest.violation:.1e} of its size."
    error = max(nearest.stationarity, nearest.complementarity)
    return f"{text}: the nearest keeps the limits, but its relative KKT error is {error:.1e}."


def unbounded(problem: Problem, runaway: Runaway, *, from_pyomo: bool) -> tuple[str, str]:
    """The name of the variable that has no best value, and the message."""
    variables, because = runaway.variables, ""
    for hint in problem.compiled.runaways if runaway.towards > 0 else ():
        if len(known := variables[np.isin(variables, hint.variables[hint.weight > 0])]):
            variables, because = known, hint.because
            break
    described = [_described(problem, index) for index in variables[:20].tolist()]
    names, subject = (
        list(dict.fromkeys(name for name, _ in described)),
        _subject(problem, variables),
    )
    if math.isinf(runaway.towards):
        course = f"{'grows' if runaway.towards > 0 else 'falls'} without end"
        advice = "Check for a cost of 0, or add a limit on it."
        if names[1:]:
            course += f", along with {listed(names[1:], most=3)}"
            advice = f"Check for a cost of 0, or for a missing limit on {' or '.join(names)}."
    elif runaway.towards == 0 and problem.program.positive[variables[0]]:
        course, advice = "shrinks towards 0", "Check for a cost of 0, or give it a minimum."
        advice += " If 0 itself will do, use NonNegativeReals, not PositiveReals." * from_pyomo
    else:
        course = f"nears {number(runaway.towards)}"
        advice = "A term has no value there. Add a limit that keeps it away."
    finding = f"There is no best plan: the objective keeps improving as {subject} {course}."
    return names[0], f"{finding} {because or advice}"


def _subject(problem: Problem, variables: np.ndarray) -> str:
    """The first variable and its item, with a count of the other items."""
    name, item = _described(problem, int(variables[0]))
    others = len(set(problem.program.owner[variables].tolist())) - 1
    return name + (f' of "{item}"' if item else "") + f" (and of {others:,} more)" * bool(others)


def _described(problem: Problem, index: int) -> tuple[str, str | None]:
    """A variable's name, and its item."""
    compiled = problem.compiled
    if index < compiled.program.size:
        return compiled.describe_variable(index)
    return "quantity", str(compiled.items[problem.program.owner[index]])


def about_conflict(
    problem: Problem,
    conflict: Sequence[str],
    moves: Sequence[Move],
    proof: str | None,
    undecided: bool,
    late: bool,
) -> str:
    blamed = [name for name in conflict if name in problem.names]
    clash = f"{listed(conflict)} cannot hold{' together' * (len(conflict) > 1)}"
    clash = clash if conflict else "the model's own rules and choices cannot hold"
    sentences = [f"No plan{restriction(blamed)} exists: {clash}."]
    if proof == "local":
        sentences = [
            f"No plan was found: {clash}. This finding is only local, and not proven: a plan may "
            "exist where no start led. --global looks for a proof."
        ]
    options = [describe_moves([move for move in moves if move.name == name]) for name in conflict]
    options = [option for option in options if option]
    ways = [f"move {'; or '.join(options)}"] * bool(options) + ["allow fractions"] * bool(blamed)
    if ways:
        sentences.append(f"To end the conflict, {'; or '.join(ways)}.")
    if not all(move.enough for move in moves if move.needed is not None):
        sentences.append("Other limits conflict too, so one move may not be enough.")
    if undecided:
        sentences.append("It could not be checked that each of these is needed.")
    if late:
        sentences.append("Time ran out before each move was found: a longer --time-limit may help.")
    return " ".join(sentences)


def describe_moves(moves: list[Move]) -> str:
    """The rows of one limit that must move together."""
    groups: dict[str, list[str]] = {}
    known = [
        (m.group, m.capacity, m.printed)
        for m in moves
        if m.capacity is not None and m.printed is not None
    ]
    for group, capacity, printed in known:
        digits = in_full if number(capacity) == number(printed) else number
        change = f"from {digits(capacity)} to {in_full(printed)}"
        groups.setdefault(change, []).extend([] if group is None else [group])
        if len(groups) > 3:
            amount = rounded(max(abs(after - before) for _, before, after in known), 1)
            covered = listed([str(move.group) for move in moves], most=3)
            return f"{moves[0].name} by up to {number(amount)} (for {covered})"
    parts = [
        change + (f" (for {listed(who, most=3)})" if who else "") for change, who in groups.items()
    ]
    return f"{moves[0].name} {listed(parts, most=3)}" if parts else ""
