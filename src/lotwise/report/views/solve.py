"""A solution, for people and for programs."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from lotwise.exhibits import Picture, Table
from lotwise.report.document import Document, records
from lotwise.report.output import HEADLINE
from lotwise.report.views.current import current_json, current_sentences, side_by_side
from lotwise.solving.solution import Solution
from lotwise.text import listed, number

PROOFS = {
    "convex": "Optimal (convex, so no better plan exists)",
    "global": "Optimal (global: proven the best)",
    "local": "Locally optimal (not proven the best)",
}
UNPROVEN = "Feasible (not proven the best)"
MOST_SENTENCES = 5


def as_json(solution: Solution) -> dict[str, Any]:
    return {
        "status": solution.status,
        "proof": solution.proof,
        "sense": solution.sense,
        "objective": solution.objective,
        "period": solution.case.period.name if solution.case else None,
        "current": current_json(solution.current) if solution.current else None,
        "bound": solution.bound,
        "gap": solution.gap,
        "shadow_prices_from": "relaxation" if solution.whole else "plan",
        "relaxed_objective": solution.relaxation.objective if solution.relaxation else None,
        "terms": dict(solution.terms),
        "items": records(solution.item_columns),
        "limits": records(solution.limit_columns),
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
    what = "a cost" if solution.sense == "minimize" else "a profit"
    value = number(solution.objective)
    value = f"{what} of {value} {case.period.per}" if case else value
    unproven = solution.whole and solution.proof == "local"
    lead = [*today, f"{UNPROVEN if unproven else PROOFS[str(solution.proof)]}: {value}."]
    lead += [solution.message] if solution.proof != "convex" or not solution.optimum else []
    plan = plan_table(solution)
    compared = [side_by_side(solution)] if solution.current else []
    return Document(
        title,
        [*lead, *binding_sentences(solution), *solution.notes],
        [*compared, plan, terms_table(solution), limits_table(solution)],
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


def _relaxation_sentences(solution: Solution) -> list[str]:
    """A whole plan seldom fills a limit exactly, so it is the relaxation that shows what binds."""
    if (relaxed := solution.relaxation) is None:
        return []
    value = f"With fractions allowed, {'the best' if relaxed.proof == 'convex' else 'a'} plan"
    sentences = [f"{value} comes to {number(relaxed.objective)}.", *binding_sentences(relaxed)]
    return [" There, ".join(sentences[:2]).replace("There, No ", "There, no "), *sentences[2:]]


def binding_sentences(solution: Solution) -> list[str]:
    if solution.whole:
        return _relaxation_sentences(solution)
    limits = solution.limit_columns
    if not limits or not len(limits["name"]):
        return []
    rows = np.flatnonzero(limits["binding"])
    if not len(rows):
        return ["No limit is binding."]
    by_name: dict[str, list[int]] = {}
    for row, name in zip(rows.tolist(), limits["name"][rows].tolist(), strict=True):
        by_name.setdefault(name, []).append(row)
    sentences = [_binding(solution, name, found) for name, found in by_name.items()]
    if len(sentences) > MOST_SENTENCES:
        sentences[MOST_SENTENCES:] = [f"Also binding: {listed(list(by_name)[MOST_SENTENCES:])}."]
    return sentences


def _binding(solution: Solution, name: str, rows: list[int]) -> str:
    limits = solution.limit_columns
    row = rows[int(np.argmax(np.abs(limits["shadow_price"][rows])))]
    price, group = limits["shadow_price"][row], limits["group"][row]
    step = "one unit less" if limits["sense"][row] == ">=" else "one more unit"
    gain, loss = ("save", "cost") if solution.sense == "minimize" else ("earn", "lose")
    amount = number(abs(price), 6 if abs(price) >= 100 else 4) if price else "nothing"
    effect = f"{step} would {gain if price >= 0 else loss} {amount}"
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
        importance=item_stakes(solution),
        ranked_by="stake in the objective",
    )


def item_stakes(solution: Solution) -> np.ndarray | None:
    """Each item's part of the objective that decisions can change, in absolute terms."""
    if solution.optimum is None:
        return None
    compiled = solution.optimum.compiled
    point = compiled.program.at(solution.optimum.x)
    owner = compiled.program.owner[point.layout.part_col]
    counted = (point.layout.part_row == 0) & (owner >= 0)
    stakes = np.abs(np.bincount(owner[counted], point.parts[counted], len(compiled.items)))
    if solution.case is None:
        return stakes
    every = np.zeros(len(solution.case.all_items))
    every[solution.case.active] = stakes
    return every


def terms_table(solution: Solution) -> Table:
    terms: dict[str, list] = {"term": [*solution.terms, "total"]}
    if today := solution.current:
        terms["today"] = [*(today.terms[name] for name in solution.terms), today.objective]
    terms["value"] = [*solution.terms.values(), solution.objective]
    case = solution.case
    unit = f"money {case.period.per}" if case and case.period.name else ""
    title = "Cost terms" if solution.sense == "minimize" else "Profit terms"
    return Table(title, terms, units=dict.fromkeys(("today", "value"), unit))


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
            "needed": move.needed,
            "move": None
            if move.needed is None or move.capacity is None
            else move.needed - move.capacity,
        }
        for move in solution.moves
    ]
    return Table.of_rows("How far each limit would have to move, on its own", rows)
