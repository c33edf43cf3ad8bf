"""`[combine]` for a new case, where the items' names repeat."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from lotwise.analysis.new.draft import Draft
from lotwise.analysis.new.headers import Match, driver_of, inputs_of
from lotwise.analysis.new.headings import Heading, distinct_rows, either, varies
from lotwise.analysis.new.spans import DATES, holds_dates, period_unit
from lotwise.files.implied import DAYS

_PLACES = (
    "store, shop, branch, warehouse, site, location, region, depot, plant, outlet, customer, "
    "channel, city, country, Filiale, Lager, Lagerort, Standort, Werk, Kunde, magasin, entrepôt, "
    "dépôt, client, tienda, almacén, sucursal, bodega, cliente, loja, armazém, filial"
)
CLOSE = 1.25  # values within this ratio change a quantity by a tenth at most


@dataclass(frozen=True)
class Covered:
    """The time that an item's demand covers once its rows are combined."""

    unit: str | None
    """None where the rows differ in time, and nothing says by how much."""
    count: int = 1


def add_combine(
    draft: Draft, headings: Sequence[Heading], matches: Mapping[str, Match], rows: str
) -> Covered | None:
    """`rows` says what an item's rows are, where that is known.

    They are "sales", the "steps" of a price list, or histories across the "columns".
    """
    inputs, item = inputs_of(draft.model), matches["item"].heading
    own = {n: m.heading for n, m in matches.items() if m.used and m.heading.table is item.table}
    groups = [heading for name, heading in own.items() if name != "item" and inputs[name].text]
    if _tell_apart([item, *groups]) or "" in item.coded[1]:
        return None
    driver, covered = driver_of(draft.model), None
    draft.open("combine")
    if driver and rows in ("", "columns"):
        covered = _add_driver(draft, driver.name, headings, item, own.get(driver.name), bool(rows))
    for name, heading in own.items():
        if name in ("item", *draft.open("combine")):
            continue
        if inputs[name].time_power == -0.5 and rows != "steps":
            advice = (
                'write "mean" if each row has the spread of the whole demand. If each has its own, '
            )
            draft.ask("combine", name, "mean", advice + '"sum" errs on the safe side')
        elif not varies(heading, item):
            continue
        elif rows == "steps" and any(name == e.usually_falls for e in draft.model.tables.values()):
            draft.add("combine", name, "max", "it holds below an item's first step")
        elif name != "pack_size" and heading.is_numeric and _widest_ratio(heading, item) <= CLOSE:
            draft.add("combine", name, "mean", "it differs a little between an item's rows")
        else:
            ways = '"mean", "min", "max" or "first"' if heading.is_numeric else '"first"'
            draft.ask("combine", name, "first", f"it differs between an item's rows: write {ways}")
    return covered


def _add_driver(
    draft: Draft,
    name: str,
    headings: Sequence[Heading],
    item: Heading,
    column: Heading | None,
    across: bool,
) -> Covered | None:
    others = [heading for heading in headings if heading not in (item, column)]
    places = [heading for heading in others if heading.mentions(_PLACES) and not heading.is_money]
    places = [h for h in places if not h.is_numeric or h.says(_PLACES, frozenset(["id", "no"]))]
    times = [h for h in others if period_unit(h) or h.says(DATES) or holds_dates(h)]
    times = [heading for heading in times if varies(heading, item)]
    units = [unit for unit in map(period_unit, times) if unit]
    apart = _tell_apart([item, *places, *times])
    if apart and not times:
        draft.add("combine", name, "sum", f"an item has a row for each {either(places[:1])}")
        draft.tell(f"An item's rows for each {either(places[:1])} are added up.")
    elif apart and column and len(units) == len(times):
        unit, count = min(units, key=DAYS.__getitem__), distinct_rows(times)
        if len(item.table) == len(item.labels) * count and _tell_apart([item, *times]):
            draft.add("combine", name, "mean", f"an item has a row for each {unit}")
            draft.tell(f"An item has a row for each {unit}, and {name} is their mean.")
            return Covered(unit)
        if column.implied.time_unit in (None, unit) and not column.implied.odd_span:
            draft.add("combine", name, "sum", f"the rows cover {count:,} {unit}s")
            draft.tell(f"An item's rows are added up, as its {name} in {count:,} {unit}s.")
            return Covered(unit, count)
        draft.ask("combine", name, "mean", 'names repeat. Write "mean", "sum" or "first"')
    elif across:
        advice = 'names repeat. Write "sum" if the rows add up; if not, keep one row for each item'
        draft.ask("combine", name, "sum", advice)
    else:
        advice = 'names repeat. Write "sum" if the rows add up, or "mean" if each is a reading of'
        draft.ask("combine", name, "sum", f"{advice} the whole {name}")
        return Covered(None) if times else None
    return None


def _tell_apart(headings: Sequence[Heading]) -> bool:
    return distinct_rows(headings) == len(headings[0].table)


def _widest_ratio(heading: Heading, item: Heading) -> float:
    codes, labels = item.coded
    low, high = np.full(len(labels), np.nan), np.full(len(labels), np.nan)
    np.fmin.at(low, codes, heading.values)
    np.fmax.at(high, codes, heading.values)
    differ = high > low
    if (low[differ] <= 0).any():
        return np.inf
    return float(np.max(high[differ] / low[differ], initial=1))
