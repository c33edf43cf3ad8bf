"""The verdict on closed forms, for people and for programs."""

import math
from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from lotwise.analysis.check.formula.verdict import (
    TOLERANCE,
    Counterexample,
    FormulaCheck,
    Grade,
    Trial,
)
from lotwise.exhibits import Chart, Picture, Series, Table
from lotwise.report.document import Document
from lotwise.report.records import Records
from lotwise.report.views.check import broken, violation_records
from lotwise.text import listed, number, percent

NEAR_MISS = 0.01  # few cases know their inputs better than this
NO_COST = 5e-4  # as a share of the optimum
TRIAL_KEYS = ("status", "error", "loss", "binding", "slack", "true", "false")
SIDES = (("binding", "slack"), ("true", "false"))


def as_json(check: FormulaCheck) -> dict[str, Any]:
    return {
        "verdict": check.verdict,
        "counterexample": _example_json(check.counterexample),
        "lucky": check.lucky,
        "error": check.error,
        "loss": check.loss,
        "formulas": list(check.formulas),
        "grades": [_grade_json(grade) for grade in check.grades],
        "status": check.solution.status,
        "seed": check.seed,
        "tolerance": check.tolerance,
        "trials": [{key: getattr(trial, key) for key in TRIAL_KEYS} for trial in check.trials],
        "message": " ".join([*_sentences(check), *(s for d in _sections(check) for s in d.lead)]),
        "notes": [*check.case.notes, *check.notes],
    }


def _grade_json(grade: Grade) -> dict[str, Any]:
    keys = ("formula", "name", "line", "verdict", "wrong", "error", "loss", "factor", "factor_name")
    broke = grade.worst_violation
    return {
        **{key: getattr(grade, key) for key in keys},
        "worst_error": _example_json(grade.worst_error),
        "worst_loss": _example_json(grade.worst_loss),
        "worst_violation": broke and {**violation_records([broke])[0], "share": broke.share},
    }


def _example_json(example: Counterexample | None) -> dict[str, Any] | None:
    if example is None:
        return None
    plan = example.plan
    return {
        "trial": example.trial,
        "name": example.name,
        "item": example.item,
        "formula": example.value,
        "optimal": example.optimal,
        "error": example.error,
        "loss": example.loss,
        "inputs": dict(example.inputs),
        "data": dict(example.data),
        "binding": list(example.binding),
        "objective": plan.objective if plan else None,
        "optimum": example.optimum,
        "violations": violation_records(plan.violations) if plan else None,
        "scale": {name: np.asarray(factor).tolist() for name, factor in example.scale.items()},
        "items": Records(example.item_columns),
    }


def document(check: FormulaCheck) -> Document:
    case, trials, first = check.case, _trials(check), check.counterexample
    example = _example_table(first, "Counterexample", True) if first else None
    tables, sections = [*([example] if example else []), _coverage(check), trials], _sections(check)
    if len(check.grades) > 1:
        sections.append(Document("The trials", [], tables, terminal=False))
        tables = [_grades(check)]
    elif check.grades:
        tables[-1:-1] = _worst_tables(check, check.grades[0])
    return Document(
        f"Check of {'formulas' if check.formulas[1:] else 'a formula'}: "
        f"{case.source.file.title or case.name}",
        _sentences(check),
        tables,
        lambda: _pictures(check, check.grades[0]) if len(check.grades) == 1 else [],
        closing=check.notes,
        sections=sections,
        main_table=example or trials,
        case=case,
        settings={**check.solution.solver, "formula": "; ".join(check.formulas)},
    )


def _sections(check: FormulaCheck) -> list[Document]:
    """Of several formulas, each that is off gets a part of its own."""
    return [
        Document(
            f"{_label(check, grade).capitalize()}: {grade.formula}",
            list(_how_far(check, grade)),
            _worst_tables(check, grade),
            partial(_pictures, check, grade),
        )
        for grade in check.grades
        if grade.worst_error and len(check.grades) > 1
    ]


def _label(check: FormulaCheck, grade: Grade) -> str:
    if len(check.paths) == 1 and all(each.line for each in check.grades):
        return f"line {grade.line}"
    return f"formula {check.grades.index(grade) + 1}"


def _sentences(check: FormulaCheck) -> list[str]:
    solution, example = check.solution, check.counterexample
    if solution.status != "optimal":
        return [
            f"Fails: the case is {solution.status}, so no formula gives its optimum.",
            solution.message,
        ]
    lead = [_verdict(check)]
    if len(check.grades) == 1:
        lead += _how_far(check, check.grades[0])
        if example and example is not check.grades[0].worst_error:
            lead.append(f"Counterexample, {_where(check, example)}: {_miss(example)}.")
        lead += _example_plan(check, example) if example else []
        lead.append(f"The formula: {check.grades[0].formula}")
    skipped = Counter(t.status for t in check.trials if t.status not in ("holds", "fails"))
    if skipped:
        kinds = listed([f"{count} {status}" for status, count in skipped.items()])
        lead.append(f"Further variations had no optimum, and do not count: {kinds}.")
    return lead


def _verdict(check: FormulaCheck) -> str:
    varied, count = check.tested[1:], len(check.grades)
    if check.counterexample is None:
        subject = "the formula is" if count == 1 else f"all {count} formulas are"
        subject = "both formulas are" if count == 2 else subject
        return (
            f"Holds: {subject} right on the given data and on all {len(varied)} variations of "
            f"them, within {100 * check.tolerance:.10g}%. That is a test, not a proof."
        )
    wrong = [grade for grade in check.grades if grade.wrong]
    fails = "Fails narrowly" if max(grade.error for grade in wrong) <= NEAR_MISS else "Fails"
    subject = "the formula is"
    if count > 1:
        subject = f"{len(wrong)} of the {count} formulas {'are' if wrong[1:] else 'is'}"
    on = f"{sum(trial.status == 'fails' for trial in varied)} of {len(varied)} variations of them"
    if check.lucky:
        luck = " by luck" if (check.tested[0].error or 0) <= TOLERANCE else ", within the tolerance"
        return f"{fails}: {subject} right on the given data{luck}, and wrong on {on}."
    if count > 1:
        return f"{fails}: {subject} wrong, in {len(check.tested)} trials on varied data."
    return f"{fails}: {subject} wrong on the given data{f', and on {on}' if varied else ''}."


def _how_far(check: FormulaCheck, grade: Grade) -> Iterator[str]:
    if (worst := grade.worst_error) is None:
        return
    yield " ".join([_size(grade), *_pattern(check, grade)])
    yield f"Worst error, {_where(check, worst)}: {_miss(worst)}.{_data(worst)}"
    lost = grade.worst_loss
    if lost and lost.plan and (lost.loss or 0) > NO_COST * (grade.error <= NEAR_MISS):
        yield (
            f"Worst loss, {_where(check, lost)}: {number(lost.plan.objective)} against the "
            f"optimum's {number(lost.optimum)}.{'' if lost is worst else _data(lost)}"
        )
    if grade.wrong and grade.error <= NEAR_MISS:
        yield f"It would hold with --tolerance {_rounded_up(grade.error)}."


def _size(grade: Grade) -> str:
    """The worst error, loss and violation, in words that tell a near miss from a gross one."""
    valued = [mark for mark in grade.marks if math.isfinite(mark.error)]
    error, broke = max((mark.error for mark in valued), default=0), grade.worst_violation
    near, parts = grade.error <= NEAR_MISS, []
    if missing := len(grade.marks) - len(valued):
        parts.append(f"has no value in {missing} of {len(grade.marks)} trials")
    if not missing or any(mark.wrong for mark in valued):
        parts.append(f"is off by {'at most' if near else 'up to'} {percent(error)}")
    text, parts = f"It {listed(parts)}", []
    if grade.loss is not None and near and grade.loss <= NO_COST:
        text += f", at no cost to speak of ({percent(grade.loss, 2)} at worst)"
    elif grade.loss is not None:
        feasible = " where it is feasible" if broke else ""
        parts.append(f"loses up to {percent(grade.loss)} of the optimum{feasible}")
    if broke:
        by = f" by up to {percent(broke.share)}" if 0 < broke.share < math.inf else ""
        parts.append(f"breaks {broke.name}{by}")
    return f"{text}." + (f" Its plan {', and '.join(parts)}." if parts else "")


def _pattern(check: FormulaCheck, grade: Grade) -> Iterator[str]:
    if grade.factor_name:
        yield f"The optimum is {grade.factor_name} times this on every variation."
        return
    for state, other in (order for pair in SIDES for order in (pair[::-1], pair)):
        words = "binds" if state == "binding" else f"is {state}"
        results: dict[str, list[bool]] = {}
        for mark in grade.marks:
            trial = check.trials[mark.trial]
            for name in set(getattr(trial, state)) - set(getattr(trial, other)):
                results.setdefault(name, []).append(mark.wrong)
        right = sorted(name for name, wrong in results.items() if wrong[1:] and not any(wrong))
        if right and grade.wrong:
            yield f"It is right in every trial where {' or '.join(right)} {words}."


def _rounded_up(share: float) -> str:
    unit = 10.0 ** math.floor(math.log10(share))
    return f"{100 * unit * (math.floor(share / unit * (1 + 1e-6)) + 1):.10g}%"


def _change(trial: Trial) -> str:
    if not trial.scale:
        return "the given data"
    if len(trial.scale) > 2 or any(map(np.ndim, trial.scale.values())):
        return "every input varied"
    return listed([f"{name} × {factor:g}" for name, factor in trial.scale.items()])


def _where(check: FormulaCheck, example: Counterexample) -> str:
    trial = check.trials[example.trial]
    where = f"with {_change(trial)}" if example.scale else "on the given data"
    if len(example.scale) == 1 and (name := next(iter(example.scale))) in check.case.parameters:
        value = example.case.parameters[name]
        where = where if np.ndim(value) else f"with --set {name}={value:.12g}"
    elif len(example.scale) > 1:
        where = f"in variation {example.trial}"
    if trial.binding or trial.slack:
        binds = f"{listed(trial.binding)} binds" if trial.binding else "no limit binds"
        where += f", where {binds[:-1] if len(trial.binding) > 1 else binds}"
    return where


def _digits(example: Counterexample) -> int:
    """As many as it takes to tell the formula from the optimum."""
    return max(4, 2 - math.floor(math.log10(min(example.error, 1))))


def _miss(example: Counterexample) -> str:
    value, optimal = (number(x, _digits(example)) for x in (example.value, example.optimal))
    gives = f"gives {value}" if np.isfinite(example.value) else "has no value"
    whose = "" if example.item is None else f"for item {example.item}, "
    return f"{whose}the formula for {example.name} {gives}, and the optimum is {optimal}"


def _data(example: Counterexample) -> str:
    if len(example.scale) < 2 or not example.data:
        return ""
    values = [f"{name} {number(value, 3)}" for name, value in example.data.items()]
    whose = "The shared inputs" if example.item is None else f"The inputs of item {example.item}"
    return f" {whose}: {', '.join(values)}."


def _example_plan(check: FormulaCheck, example: Counterexample) -> list[str]:
    plan, grade = example.plan, check.grades[0]
    if plan is None or example is grade.worst_loss:
        return []
    there = "On the given data" if not example.scale else "In the counterexample"
    if not plan.feasible:
        return [f"{there}, its plan breaks {broken(plan.violations)}."]
    if (example.loss or 0) <= NO_COST:
        return []
    return [f"{there}, its plan loses {percent(example.loss)}."]


def _example_table(example: Counterexample, title: str, terminal: bool) -> Table:
    columns = example.item_columns
    return Table(
        title,
        columns,
        percent=["error"],
        digits=_digits(example),
        importance=columns["error"],
        ranked_by="error",
        terminal=terminal and (example.item is not None or len(example.scale) > 1),
    )


def _worst_tables(check: FormulaCheck, grade: Grade) -> list[Table]:
    found = {grade.worst_loss: "loss", grade.worst_error: "error"}
    return [
        _example_table(example, f"Data of the worst {what}: variation {example.trial}", False)
        for example, what in reversed(found.items())
        if example and example.scale and example is not check.counterexample
    ]


def _grades(check: FormulaCheck) -> Table:
    rows = [
        {
            "formula": _label(check, grade),
            "for": grade.name,
            "verdict": grade.verdict,
            "wrong in": f"{grade.wrong} of {len(grade.marks)}",
            "worst error": grade.error,
            "worst loss": grade.loss,
        }
        for grade in check.grades
    ]
    return Table.of_rows("Formulas", rows, percent=["worst error", "worst loss"], uncut=True)


def _coverage(check: FormulaCheck) -> Table:
    tested = check.tested
    groups = {
        f"{name} {state}": [trial for trial in tested if name in getattr(trial, state)]
        for pair in SIDES
        for name in dict.fromkeys(n for t in tested for side in pair for n in getattr(t, side))
        for state in pair
    }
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
            "loss": trial.loss,
        }
        for place, trial in enumerate(check.trials)
    ]
    return Table.of_rows("Trials", rows, percent=["error", "loss"], terminal=False)


def _pictures(check: FormulaCheck, grade: Grade) -> list[Picture]:
    marks = [mark for mark in grade.marks if math.isfinite(mark.error)]
    if grade.worst_error is None or not marks:
        return []
    best, ours = np.array([(mark.optimal, mark.value) for mark in marks]).T
    ends = [float(best.min()), float(best.max())]
    unit = check.case.units.get(grade.name)
    label = f"{grade.name} ({unit})" if unit else grade.name
    series = [
        Series("a right formula", ends, ends, "dashed"),
        Series("trials", best, ours, "points"),
    ]
    spread = bool(min(best.min(), ours.min()) > 0 and ends[1] > 10 * ends[0])
    each = "" if grade.worst_error.item is None else ", at the item that is furthest off"
    return [
        Chart(
            "The formula against the optimum",
            f"optimal {label}",
            f"the formula's {label}",
            series,
            log_x=spread,
            log_y=spread,
            caption=f"A point for each trial{each}.",
        )
    ]
