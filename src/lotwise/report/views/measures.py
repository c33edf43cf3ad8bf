"""What a plan comes to apart from its objective: the case's measures, and the model's own cost."""

from collections.abc import Mapping
from typing import Any

from lotwise.case.case import Case
from lotwise.exhibits import Table
from lotwise.text import number

Measures = Mapping[str, Any]


def own_total(case: Case | None, totals: Mapping[str, float]) -> dict[str, float]:
    """The model's cost or profit by its name, where the case has another objective."""
    has_own = case and case.goal and (case.costs or not case.model.is_empty)
    return dict([*totals.items()][:1]) if has_own else {}


def own_sentences(case: Case | None, totals: Mapping[str, float]) -> list[str]:
    return [
        f"The model's own {name} under this plan is {number(value)} {case.period.per}."
        for name, value in own_total(case, totals).items()
        if case
    ]


def own_table(case: Case | None, plans: Mapping[str, Mapping[str, float]]) -> Table:
    """The model's own terms under each plan, where the case has another objective."""
    first = next(iter(plans.values()))
    if not (case and own_total(case, first)):
        return Table("", {})
    whole, *names = first
    names = [name for name in (*names, whole) if not (case.goal and name == case.goal.name)]
    columns = {title: [totals.get(name) for name in names] for title, totals in plans.items()}
    units = dict.fromkeys(plans, f"money {case.period.per}")
    return Table(f"The model's own {whole}", {"term": names, **columns}, units=units)


def by_row(measures: Measures) -> dict[tuple[str, str | None], float]:
    """Each number under its measure's name and its group."""
    return {
        (name, group): value
        for name, found in measures.items()
        for group, value in (found.items() if isinstance(found, Mapping) else [(None, found)])
    }


def measures_table(plans: Mapping[str, Measures]) -> Table:
    """A column for each plan. The measures that are one number come first."""
    values = {title: by_row(measures) for title, measures in plans.items()}
    keys = sorted(next(iter(values.values())), key=lambda key: key[1] is not None)
    columns: dict[str, list[Any]] = {"measure": [name for name, _ in keys]}
    if any(group for _, group in keys):
        columns["group"] = [group for _, group in keys]
    columns |= {title: [found.get(key) for key in keys] for title, found in values.items()}
    return Table("Measures", columns)
