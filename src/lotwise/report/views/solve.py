"""A solution, for people and for programs."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from lotwise.exhibits import Picture, Table
from lotwise.report.aim import Aim, item_stakes
from lotwise.report.document import Document
from lotwise.report.output import HEADLINE
from lotwise.report.records import Records
from lotwise.report.views.branches import branch_sentences
from lotwise.report.views.current import current_json, current_sentences, side_by_side
from lotwise.report.views.measures import measures_table, own_sentences, own_table
from lotwise.solving.solution import Solution
from lotwise.text import listed, number

PROOFS = {
    "convex": "Optimal (convex, so no better plan exists)",
    "global": "Optimal (global: proven the best)",
    "local": "Locally optimal (not proven the best)",
}
UNPROVEN = "Feasible (not proven the best)"
MOST_SENTENCES = 5
SMALL_STEP = 0.01  # of a capacity: a shadow price is a slope, and holds for no large move


def as_json(solution: Solution) -> dict[str, Any]:
    return {
        "status": solution.status,
        "proof": solution.proof,
        "sense": solution.sense,
        "objective": solution.objective,
        "period": solution.period,
        "current": current_json(solution.current) if solution.current else None,
        "bound": solution.bound,
        "gap": solution.gap,
        "shadow_prices_from": solution.shadow_prices_from,
        "relaxed_objective": solution.relaxed_objective,
        "objective_rule": solution.objective_rule,
        "terms": dict(solution.terms),
        "totals": dict(solution.totals),
        "measures": dict(solution.measures),
        "items": Records(solution.item_columns),
        "limits": Records(solution.limit_columns),
        "branches": [asdict(branch) for branch in solution.branches],
        "conflict": list(solution.conflict),
        "moves": [asdict(move) for move in solution.moves],
        "runaway": solution.runaway,
        "message": solution.message,
        "notes": [*(solution.case.notes if solution.case else ()), *solution.notes],
        "solver": dict(solution.solver),
    }


def document(solution: Solution) -> Document:
    case = solution.case
    title = (case.source.file.title or case.name) if case else "Pyomo model"
    today = current_sentences(solution) if solution.current else []
    if solution.status != "optimal":
        lead = [f"{solution.status.capitalize()}. {solution.message}", *today, *solution.notes]
        return Document(
            title,
            lead,
            [moves_table(solution)],
            lambda: _pictures(solution),
            case=case,
            settings=solution.solver,
        )
    aim = Aim.of(solution)
    value = aim.value(solution.objective) if case else number(solution.objective)
    unproven = (solution.whole or solution.unfinished) and solution.proof == "local"
    lead = [*today, f"{UNPROVEN if unproven else PROOFS[str(solution.proof)]}: {value}."]
    lead += [*aim.definition, *own_sentences(case, solution.totals)]
    lead += [solution.message] if solution.proof != "convex" or not solution.optimum else []
    lead += [*_passed_sentences(solution), *binding_sentences(solution)]
    plan = plan_table(solution)
    compared = [side_by_side(solution)] if solution.current else []
    plans = {**({"today": solution.current.plan} if solution.current else {}), "value": solution}
    return Document(
        title,
        [*lead, *branch_sentences(solution.branches), *solution.notes],
        [
            *compared,
            plan,
            terms_table(solution),
            own_table(case, {title: one.totals for title, one in plans.items()}),
            limits_table(solution),
            measures_table({title: one.measures for title, one in plans.items()}),
        ],
        pictures=lambda: _pictures(solution),
        main_table=plan,
        case=case,
        settings=solution.solver,
        figures=_figures(solution),
    )


def _figures(solution: Solution) -> dict[str, float | str]:
    """Empty without today's plan, which leaves the workbook its usual headline figures."""
    if not solution.current:
        return {}
    found = {name: getattr(solution, name, None) for name in HEADLINE}
    found |= {"today": solution.current.objective, "saving": solution.current.saving}
    return {name: value for name, value in found.items() if isinstance(value, str | float)}


def _pictures(solution: Solution) -> Sequence[Picture]:
    from lotwise.report.views.solve_pictures import solution_pictures

    return solution_pictures(solution)


def _relaxation_sentences(relaxed: Solution, *, held: bool) -> list[str]:
    """A whole plan seldom fills a limit exactly, so it is the relaxation that shows what binds."""
    value = f"With fractions allowed{' and each choice held' * held}, "
    value += f"{'the best' if relaxed.proof != 'local' else 'a'} plan"
    first, *rest = binding_sentences(relaxed, none="no limit is binding.") or [""]
    return [
        f"{value} comes to {number(relaxed.objective)}." + f" There, {first}" * bool(first),
        *rest,
    ]


def _by_name(solution: Solution, rows: np.ndarray) -> dict[str, list[int]]:
    found: dict[str, list[int]] = {}
    for row, name in zip(rows.tolist(), solution.limit_columns["name"][rows].tolist(), strict=True):
        found.setdefault(name, []).append(row)
    return found


def _passed_sentences(solution: Solution) -> list[str]:
    """For each soft limit that the plan does not keep."""
    limits, sentences = solution.limit_columns, []
    if "over" not in limits or solution.case is None:
        return []
    for name, rows in _by_name(solution, np.flatnonzero(limits["over"] > 0)).items():
        short = limits["used"][rows[0]] < limits["capacity"][rows[0]]
        how = f"{'missed' if short else 'passed'} by {number(limits['over'][rows].sum(), 4)}"
        if len(rows) > 1:
            how += " in all"
        if limits["group"][rows[0]] is not None:
            how += f" for {listed(limits['group'][rows].tolist(), most=3)}"
        term = next(limit.term for limit in solution.case.limits if limit.name == name)
        paid = f"{number(abs(solution.terms[term]))}{Aim.of(solution).per}"
        total = "a penalty of" if term == name else f"penalties on {term} that come to"
        sentences.append(f"The soft limit {name} is {how}, at {total} {paid}.")
    return sentences[:MOST_SENTENCES]


def binding_sentences(solution: Solution, none: str = "No limit is binding.") -> list[str]:
    if solution.relaxation:
        return _relaxation_sentences(solution.relaxation, held=solution.prices_from == "choices")
    if solution.prices_from == "relaxation":
        return []
    limits = solution.limit_columns
    if not limits or not len(limits["name"]):
        return []
    rows = np.flatnonzero(limits["binding"])
    if not len(rows):
        return [none]
    by_name = _by_name(solution, rows[~(limits["over"][rows] > 0)] if "over" in limits else rows)
    sentences = [_binding(solution, name, found) for name, found in by_name.items()]
    if len(sentences) > MOST_SENTENCES:
        sentences[MOST_SENTENCES:] = [f"Also binding: {listed(list(by_name)[MOST_SENTENCES:])}."]
    return sentences


def _binding(solution: Solution, name: str, rows: list[int]) -> str:
    limits = solution.limit_columns
    row = rows[int(np.argmax(np.abs(limits["shadow_price"][rows])))]
    price, group = limits["shadow_price"][row], limits["group"][row]
    if solution.case and not solution.case.source.has_items:  # Its one item has no name.
        group = None
    size, less = abs(limits["capacity"][row]) * SMALL_STEP, limits["sense"][row] == ">="
    units = 10.0 ** math.floor(math.log10(size) + 1e-9) if 0 < size < 1 else 1.0
    step = "one unit less" if less else "one more unit"
    if units < 1:
        step = f"{np.format_float_positional(units, precision=3, fractional=False)} "
        step += "less" if less else "more"
    gain = abs(price) * units
    amount = number(gain, 6 if gain >= 100 else 4) if price else "nothing"
    effect = f"{step} would {Aim.of(solution).change(price, amount)}"
    at = f"at {number(limits['capacity'][row])}"
    if len(rows) > 1:
        who = listed(limits["group"][rows].tolist(), most=3)
        return f"{name} is binding for {who}. For {group}, {at}, {effect}."
    return f"{name} is binding {'' if group is None else f'for {group} '}{at}: {effect}."


def plan_table(solution: Solution) -> Table:
    case = solution.case
    return Table(
        "Plan",
        case.period.with_days(solution.item_columns) if case else solution.item_columns,
        units=case.units if case else {},
        digits=4,
        importance=item_stakes(solution),
        ranked_by="stake in the objective",
    )


def terms_table(solution: Solution) -> Table:
    terms: dict[str, list] = {"term": [*solution.terms, "total"]}
    if today := solution.current:
        terms["today"] = [*(today.terms[name] for name in solution.terms), today.objective]
    terms["value"] = [*solution.terms.values(), solution.objective]
    case, aim = solution.case, Aim.of(solution)
    if not aim.is_money and len(solution.terms) < 2:
        return Table("", {})
    unit = aim.unit if case and case.period.name and aim.is_money else ""
    return Table(aim.terms_title, terms, units=dict.fromkeys(("today", "value"), unit))


def limits_table(solution: Solution) -> Table:
    limits = solution.limit_columns
    if not limits:
        return Table("Limits", {})
    worth = np.abs(limits["shadow_price"] * limits["used"])
    # A limit that is one row comes before the many rows of a rule per item.
    importance = np.where(np.equal(limits["group"], None), np.inf, worth)  # type: ignore[call-overload]
    if solution.current:
        before = {name: limits[name] for name in ("name", "group", "sense")}
        limits = {**before, "used_today": solution.current.plan.limit_columns["used"], **limits}
    return Table("Limits", limits, importance=importance, ranked_by="value (price × use)")


def moves_table(solution: Solution) -> Table:
    rows = [
        {
            "limit": move.name,
            "group": move.group,
            "capacity": move.capacity,
            "needed": move.printed,
            "move": None
            if move.printed is None or move.capacity is None
            else float(f"{move.printed - move.capacity:.12g}"),
        }
        for move in solution.moves
    ]
    return Table.of_rows("How far each limit would have to move, on its own", rows)
