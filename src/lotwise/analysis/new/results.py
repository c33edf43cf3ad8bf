"""Columns that speak of a model's results: a floor on the service, and today's plan."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from lotwise.analysis.new.draft import Draft
from lotwise.analysis.new.fit import Selection
from lotwise.analysis.new.headings import Heading, either
from lotwise.analysis.new.trial import try_case
from lotwise.files.numbers import quote
from lotwise.text import listed


def add_floors(draft: Draft, chosen: Selection, numbers: Mapping[str, float]) -> set[Heading]:
    """Where running out costs nothing, the best plan holds no stock against it.

    `numbers` are the floors that the user has set, by result. Gives the columns that are used.
    """
    floors = {name: entry for name, entry in chosen.model.results.items() if entry.floor_without}
    kept, used = [], set()
    for name in floors:
        floor, column = floor_name(name), next(iter(chosen.results.get(name, ())), None)
        if name in numbers:
            draft.add("parameters", floor, numbers[name], floors[name].unit)
        elif column and _holds_shares(column) and not chosen.differs_within_items(column):
            draft.add("columns", floor, chosen.written(column))
            if column.figures.max() > 1:
                draft.add("derived", floor, f"{floor} / 100")
            draft.tell(f"Each item's {name} is held to {either([column])}.")
            used.add(column)
        else:
            continue
        kept.append(name)
    needed = [name for name in floors if chosen.given.isdisjoint(floors[name].floor_without)]
    if needed and not kept:
        kept, entry = needed[-1:], floors[needed[-1]]
        advice = f"the {entry.unit} with no shortage, as in 0.95. Or delete it and its limit, and "
        advice += f"give {' or '.join(entry.floor_without)}"
        draft.ask("parameters", floor_name(entry.name), 0.95, advice)
    for name in kept:
        draft.add("limits", f"keep_{name}", f"{name} >= {floor_name(name)}")
    return used


def floor_name(result: str) -> str:
    return f"least_{result}"


def _holds_shares(column: Heading) -> bool:
    """As 0.95 or as 95, and not as a safety factor such as 1.65."""
    figures = column.figures
    return bool(len(figures) and (figures.max() < 1 or 50 <= figures.min() <= figures.max() < 100))


def add_today(
    draft: Draft, chosen: Selection, files: Mapping[str, Path]
) -> tuple[set[Heading], tuple[str, ...]]:
    """`[current]` is on only if its columns give a whole plan, which takes trying the case.

    Gives the columns that are used, and the problems that the trial found.
    """
    results = chosen.model.results
    today = {n: found for n, found in chosen.results.items() if not results[n].floor_without}
    if "quantity" not in today:
        return set(), try_case(draft.trial, files)[0]
    current = {name: chosen.written(found[0]) for name, found in today.items()}
    cause = next(filter(None, (_objection(chosen, *each) for each in today.items())), "")
    if not cause:
        problems, cause = try_case({**draft.trial, "current": current}, files)
    for name, header in current.items():
        draft.add("current", name, header, on=not cause)
    if cause:
        draft.tell(f"[current] is left off: {cause}")
        return set(), try_case(draft.trial, files)[0]
    draft.tell(f"Today's plan is in {listed(list(map(quote, current.values())))}.")
    return {found[0] for found in today.values()}, problems


def _objection(chosen: Selection, name: str, found: list[Heading]) -> str:
    column, demand = found[0], chosen.demand
    lacks = ~(column.values > 0) if name == "quantity" else np.isnan(column.values)
    if demand and demand.heading.table is column.table:
        lacks &= demand.heading.values != 0
    if len(found) > 1:
        return f"{either(found)} may be today's."
    if lacks.any():
        return f"{column.table.place(int(lacks.argmax()), column.key)} has no {name}."
    if column.implied.scale != 1 or column.is_money:
        return f"{either([column])} is not in units."
    if chosen.differs_within_items(column):
        return f"{either([column])} differs between an item's rows."
    return ""
