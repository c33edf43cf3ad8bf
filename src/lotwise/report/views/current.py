"""Today's plan beside the best one, in the report of a solve."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from lotwise.exhibits import Bars, Table
from lotwise.report.aim import Aim
from lotwise.report.records import Records
from lotwise.solving.solution import Solution
from lotwise.text import listed, number, percent

if TYPE_CHECKING:
    from lotwise.analysis.current import Current

MOST_NAMED = 3
MOST_BARS = 12
NEGLIGIBLE = 1e-7  # of today's objective, which is about what a solver's plan is good to


def current_json(today: "Current") -> dict[str, Any]:
    from lotwise.report.views.check import violation_records  # brings SciPy, so not at the top

    return {
        "objective": today.objective,
        "saving": today.saving,
        "violations": violation_records(today.violations),
        "terms": dict(today.terms),
        "totals": dict(today.plan.totals),
        "measures": dict(today.plan.measures),
        "items": Records(today.item_columns),
        "limits": Records(today.plan.limit_columns),
    }


def current_sentences(solution: Solution) -> list[str]:
    today: Current = solution.current
    aim = Aim.of(solution)
    per, what = aim.per, aim.noun
    if today.violations:
        from lotwise.report.views.check import broken

        limits = f"Today's plan breaks {broken(today.violations)}."
    else:
        limits = "Today's plan keeps every limit." * bool(len(today.plan.limit_columns["name"]))
    if today.objective is None:
        return [f"Today's plan has no finite {what}, so there is no saving to give. {limits}"]
    value = f"{what} of {number(today.objective)}"
    if today.saving is None:
        return [f"Today's plan has {aim.value(today.objective)}. {limits}".strip()]
    if abs(today.saving) <= NEGLIGIBLE * abs(today.objective):
        return [f"This plan saves nothing against today's {value}{per}. {limits}".strip()]
    share = f" ({percent(abs(today.saving / today.objective))})" if today.objective else ""
    amount = f"{number(abs(today.saving))}{per}{share}"
    if not aim.is_money:
        first = f"This plan would {aim.change(today.saving, amount)}, "
        first += f"from today's {number(today.objective)}."
    elif today.saving > 0:
        first = (
            f"This plan {'saves' if what == 'cost' else 'gains'} {amount} against today's {value}."
        )
    else:
        first = f"This plan {'adds' if what == 'cost' else 'gives up'} {amount} "
        first += f"{'to' if what == 'cost' else 'of'} today's {value}."
    if today.saving < 0 and not today.violations:
        limits = "Today's plan keeps every limit, so it is the better one: try --global."
    return [f"{first} {limits}".strip(), *_items_that_matter(today, what)]


def _largest(today: "Current", most: int) -> np.ndarray:
    savings = np.zeros(0) if today.item_savings is None else np.abs(today.item_savings)
    rows = np.argsort(-savings, kind="stable")[:most]
    return np.asarray(rows[savings[rows] > 0])


def _items_that_matter(today: "Current", what: str) -> Iterator[str]:
    names = today.plan.item_columns["item"]
    if today.item_savings is None or len(names) < 2:
        return
    gain, loss = ("saves {}", "costs {} more") if what == "cost" else ("gains {}", "loses {}")
    parts = [
        f"{names[row]} ({(gain if amount > 0 else loss).format(number(abs(amount), 4))})"
        for row in _largest(today, MOST_NAMED)
        for amount in [today.item_savings[row]]
    ]
    if parts:
        subject = "items that matter most are" if len(parts) > 1 else "item that matters is"
        yield f"The {subject} {listed(parts)}."


def side_by_side(solution: Solution) -> Table:
    """What `[current]` gives, the quantity and the cycle, today and under this plan."""
    today: Current = solution.current
    case = solution.case
    assert case is not None and case.current is not None
    ours, theirs = map(case.period.with_days, (solution.item_columns, today.plan.item_columns))
    cycle = "cycle_days" if case.period.name else "cycle_time"
    given = [cycle if name == "cycle_time" else name for name in case.current]
    columns, units = {"item": theirs["item"]}, {"saving": Aim.of(solution).unit}
    for name in dict.fromkeys([*given, "quantity", cycle]):
        if name != "item" and name in theirs and name in ours:
            columns |= {f"today_{name}": theirs[name], name: ours[name]}
            units |= dict.fromkeys([f"today_{name}", name], case.units[name])
    savings = today.item_savings
    return Table(
        "Against today",
        columns if savings is None else {**columns, "saving": savings},
        units=units,
        digits=4,
        importance=None if savings is None else np.abs(savings),
        ranked_by="change in the objective",
    )


def current_pictures(solution: Solution) -> Iterator[Bars]:
    today: Current = solution.current
    if today.saving is None or solution.case is None:
        return
    money, what = Aim.of(solution).unit, Aim.of(solution).noun
    names = sorted(solution.terms, key=lambda name: -abs(today.terms[name]))[: MOST_BARS - 1]
    yield Bars(
        f"The {what}, today and under this plan",
        f"{what} ({money})",
        "term",
        [*names, "total"],
        {
            "today": [*(today.terms[name] for name in names), today.objective],
            "this plan": [*(solution.terms[name] for name in names), solution.objective],
        },
    )
    items = today.plan.item_columns["item"]
    if today.item_savings is not None and len(rows := _largest(today, MOST_BARS)) > 1:
        yield Bars(
            "Items that matter most",
            f"saving against today ({money})",
            "item",
            items[rows].tolist(),
            {"saving": today.item_savings[rows]},
            caption=f"The {len(rows)} largest changes of {len(items):,} items."
            * (len(rows) < len(items)),
        )
