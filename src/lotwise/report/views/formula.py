"""The verdict on a closed form, for people and for programs."""

from collections import Counter
from typing import Any

import numpy as np

from lotwise.analysis.check.formula.trials import TOLERANCE
from lotwise.analysis.check.formula.verdict import Counterexample, FormulaCheck, Trial
from lotwise.exhibits import Chart, Picture, Series, Table
from lotwise.report.document import Document, records
from lotwise.report.views.check import broken, violation_records
from lotwise.text import listed, number, percent


def as_json(check: FormulaCheck) -> dict[str, Any]:
    example = check.counterexample
    return {
        "verdict": check.verdict,
        "counterexample": _example_json(example) if example else None,
        "lucky": check.lucky,
        "formulas": list(check.formulas),
        "status": check.solution.status,
        "seed": check.seed,
        "tolerance": TOLERANCE,
        "trials": [
            {"status": t.status, "error": t.error, "binding": t.binding, "slack": t.slack}
            for t in check.trials
        ],
        "message": " ".join(_sentences(check)),
        "notes": [*check.case.notes, *check.notes],
    }


def _example_json(example: Counterexample) -> dict[str, Any]:
    plan = example.plan
    return {
        "trial": example.trial,
        "name": example.name,
        "item": example.item,
        "formula": example.value,
        "optimal": example.optimal,
        "inputs": dict(example.inputs),
        "binding": list(example.binding),
        "objective": plan.objective if plan else None,
        "optimum": example.optimum,
        "violations": violation_records(plan.violations) if plan else None,
        "scale": {name: np.asarray(factor).tolist() for name, factor in example.scale.items()},
        "items": records(example.item_columns),
    }


def document(check: FormulaCheck) -> Document:
    case, trials = check.case, _trials(check)
    example = _example_table(check.counterexample) if check.counterexample else None
    return Document(
        f"Check of a formula: {case.source.file.title or case.name}",
        _sentences(check),
        [*([example] if example else []), _coverage(check), trials],
        lambda: _pictures(check),
        closing=check.notes,
        main_table=example or trials,
        case=case,
        settings={**check.solution.solver, "formula": "; ".join(check.formulas)},
    )


def _sentences(check: FormulaCheck) -> list[str]:
    solution, example = check.solution, check.counterexample
    if solution.status != "optimal":
        return [
            f"Fails: the case is {solution.status}, so no formula gives its optimum.",
            solution.message,
        ]
    subject = "the formula is" if len(check.formulas) == 1 else "the formulas are"
    varied = check.tested[1:]
    failed = sum(trial.status == "fails" for trial in varied)
    on = f"{failed} of {len(varied)} variations of them"
    if example is None:
        lead = [
            f"Holds: {subject} right on the given data and on all {len(varied)} variations of "
            f"them, within {percent(TOLERANCE)}. That is a test, not a proof."
        ]
    elif check.lucky:
        lead = [f"Fails: {subject} right on the given data by luck, and wrong on {on}."]
    else:
        lead = [f"Fails: {subject} wrong on the given data{f', and on {on}' if varied else ''}."]
    if example:
        lead += [_example_words(check, example), *_example_plan(check, example)]
    skipped = Counter(t.status for t in check.trials if t.status not in ("holds", "fails"))
    if skipped:
        kinds = listed([f"{count} {status}" for status, count in skipped.items()])
        lead.append(f"Further variations had no optimum, and do not count: {kinds}.")
    return lead


def _change(trial: Trial) -> str:
    if not trial.scale:
        return "the given data"
    if len(trial.scale) > 1 or np.ndim(next(iter(trial.scale.values()))):
        return "every input varied"
    return next(f"{name} × {factor:g}" for name, factor in trial.scale.items())


def _example_words(check: FormulaCheck, example: Counterexample) -> str:
    trial = check.trials[example.trial]
    where = f"with {_change(trial)}" if example.scale else "on the given data"
    if len(example.scale) == 1 and (name := next(iter(example.scale))) in check.case.parameters:
        value = example.case.parameters[name]
        where = where if np.ndim(value) else f"with --set {name}={value:.12g}"
    elif example.scale and len(example.scale) > 1:
        where = "with the inputs in the table below"
    if trial.binding or trial.slack:
        binds = f"{listed(trial.binding)} binds" if trial.binding else "no limit binds"
        where += f", where {binds[:-1] if len(trial.binding) > 1 else binds}"
    gives = f"gives {number(example.value, 7)}" if np.isfinite(example.value) else "has no value"
    return (
        f"Counterexample, {where}: for item {example.item}, the formula for {example.name} "
        f"{gives}, and the optimum is {number(example.optimal, 7)}."
    )


def _example_plan(check: FormulaCheck, example: Counterexample) -> list[str]:
    plan = example.plan
    if plan is None:
        return []
    if not plan.feasible:
        return [f"The formula's plan breaks {broken(plan.violations)}."]
    does = "costs" if check.solution.sense == "minimize" else "earns"
    return [
        f"The formula's plan {does} {number(plan.objective)}, against {number(example.optimum)}."
    ]


def _example_table(example: Counterexample) -> Table:
    columns = example.item_columns
    return Table(
        "Counterexample", columns, percent=["error"], importance=columns["error"], ranked_by="error"
    )


def _coverage(check: FormulaCheck) -> Table:
    tested = check.tested
    names = dict.fromkeys(name for trial in tested for name in (*trial.binding, *trial.slack))
    groups = {}
    for name in names:
        groups[f"{name} binding"] = [trial for trial in tested if name in trial.binding]
        groups[f"{name} slack"] = [trial for trial in tested if name in trial.slack]
    rows = [
        {
            "data with": label,
            "tried": len(trials),
            "right": sum(trial.status == "holds" for trial in trials),
            "wrong": sum(trial.status == "fails" for trial in trials),
        }
        for label, trials in groups.items()
    ]
    return Table.of_rows("Where it was tried", rows)


def _trials(check: FormulaCheck) -> Table:
    rows = [
        {
            "trial": str(place),
            "data": _change(trial),
            "binding": ", ".join(trial.binding),
            "result": trial.status,
            "error": trial.error,
        }
        for place, trial in enumerate(check.trials)
    ]
    return Table.of_rows("Trials", rows, percent=["error"], terminal=False)


def _pictures(check: FormulaCheck) -> list[Picture]:
    if (example := check.counterexample) is None:
        return []
    name, columns = example.name, example.item_columns
    worst = np.argsort(-columns["error"], kind="stable")[:500]
    best, ours = columns[f"optimal_{name}"][worst], columns[f"formula_{name}"][worst]
    ends = [float(np.nanmin(best)), float(np.nanmax(best))]
    unit = check.case.results[name].unit
    label = f"{name} ({unit})" if unit else name
    series = [
        Series("a right formula", ends, ends, "dashed"),
        Series("items", best, ours, "points"),
    ]
    return [Chart("The counterexample", f"optimal {label}", f"the formula's {label}", series)]
