"""The methods against the optimum, for people and for programs."""

from collections import defaultdict
from dataclasses import asdict
from typing import Any

from lotwise.analysis.compare import Compared, Ran
from lotwise.exhibits import Bars, Picture, Table
from lotwise.report.aim import Aim
from lotwise.report.document import Document
from lotwise.text import listed, percent


def as_json(result: Compared) -> dict[str, Any]:
    solution = result.solution
    return {
        "status": solution.status,
        "proof": solution.proof,
        "sense": solution.sense,
        "optimum": result.optimum,
        "methods": [asdict(row) for row in result.ran],
        "skipped": [asdict(row) for row in result.not_run],
        "message": solution.message,
        "notes": [*result.case.notes, *solution.notes],
        "solver": dict(solution.solver),
    }


def document(result: Compared) -> Document:
    case, methods = result.case, _methods(result)
    return Document(
        f"{case.source.file.title or case.name} (methods compared)",
        [
            _answer(result),
            *Aim.of(result.solution).definition,
            *filter(None, map(_remark, result.ran)),
        ],
        [methods, *_skipped(result), _plans(result)],
        pictures=lambda: _pictures(result),
        main_table=methods,
        case=case,
        settings=result.solution.solver,
        figures={} if result.optimum is None else {"Optimum": result.optimum},
    )


def _measure(result: Compared) -> str:
    return Aim.of(result.solution).noun


def _answer(result: Compared) -> str:
    solution = result.solution
    if solution.status != "optimal":
        plans = [row.method for row in result.ran if row.feasible and not row.assumes]
        if plans and solution.status == "infeasible":
            return f"The solver found no plan, but it missed one: {plans[0]} meets every limit."
        return f"{solution.status.capitalize()}, so no method has a gap. {solution.message}"
    proven = solution.proof in ("convex", "global")
    what = "The optimum" if proven else "The solver's best plan (not proven the optimum)"
    optimum = f"{what} has {Aim.of(solution).value(result.optimum)}."
    judged = [row for row in result.ran if row.gap is not None]
    if not judged:
        none = "gives a feasible plan" if result.ran else "fits this case"
        if result.case.model.is_empty and not (result.ran or result.not_run):
            return f"{optimum} To compare an approximation with it, add one under [variants]."
        return f"{optimum} No method {none}."
    gap = judged[0].gap or 0.0
    if gap < 0:
        return f"{optimum} It is beaten by {judged[0].method}, by {percent(-gap)}."
    if gap == 0:
        return f"{optimum} It is met by {listed([r.method for r in judged if r.gap == 0])}."
    return f"{optimum} The nearest method is {judged[0].method}, with a gap of {percent(gap)}."


def _remark(row: Ran) -> str:
    if row.assumes:
        return f'"{row.method}" solves another problem, so it has no gap. {row.assumes}'
    return f'"{row.method}" breaks {listed(row.breaks)}.' if row.breaks else ""


def _methods(result: Compared) -> Table:
    keys = {"method": "method", _measure(result): "objective", "gap": "gap"}
    if any(row.own_objective is not None for row in result.ran):
        keys["by its own model"] = "own_objective"
    keys |= {"feasible": "feasible", "seconds": "seconds"}
    columns = {title: [getattr(row, key) for row in result.ran] for title, key in keys.items()}
    columns["seconds"] = [round(seconds, 2) for seconds in columns["seconds"]]
    return Table("Methods", columns, percent=["gap"])


def _skipped(result: Compared) -> tuple[Table, Table]:
    """The terminal gives each reason once."""
    title, by_reason = "Methods that do not fit", defaultdict(list)
    for row in result.not_run:
        by_reason[row.reason].append(row.method)
    short = [{"method": "; ".join(names), "why": why} for why, names in by_reason.items()]
    rows = [{"method": row.method, "why": row.reason} for row in result.not_run]
    return Table.of_rows(title, short, digest=True), Table.of_rows(title, rows, terminal=False)


def _plans(result: Compared) -> Table:
    """The model's first result, such as the quantity, under each method."""
    decision = next(iter(result.case.results), "")
    plans = {f"by {name}": found.item_columns for name, found in result.evaluations.items()}
    plans = {"optimum": result.solution.item_columns, **plans}
    columns = {name: plan[decision] for name, plan in plans.items() if decision in plan}
    items = {"item": result.case.all_items} if columns else {}
    return Table(f"Plans ({decision})", {**items, **columns}, terminal=False)


def _pictures(result: Compared) -> list[Picture]:
    judged = {row.method: 100 * row.gap for row in result.ran if row.gap is not None}
    if not judged:
        return []
    left_out = [row.method for row in result.ran if row.gap is None]
    bars = Bars(
        "What each method loses",
        f"Gap to the optimum (% of its {_measure(result)})",
        "Method",
        list(judged),
        {"gap": list(judged.values())},
        caption=f"No gap, and so not shown: {listed(left_out)}." if left_out else "",
    )
    return [bars]
