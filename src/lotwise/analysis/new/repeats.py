"""`[combine]` for a new case, where the items' names repeat."""

from collections.abc import Mapping, Sequence

import numpy as np

from lotwise.analysis.new.draft import Draft
from lotwise.analysis.new.headers import Match, driver_of, inputs_of
from lotwise.analysis.new.headings import Heading, distinct_rows, either, varies
from lotwise.analysis.new.spans import DATES, holds_dates, period_unit

_PLACES = (
    "store, shop, branch, warehouse, site, location, region, depot, plant, outlet, customer, "
    "channel, city, country, Filiale, Lager, Lagerort, Standort, Werk, Kunde, magasin, entrepôt, "
    "dépôt, client, tienda, almacén, sucursal, bodega, cliente, loja, armazém, filial"
)
CLOSE = 1.25  # values within this ratio change a quantity by a tenth at most


def add_combine(
    draft: Draft, headings: Sequence[Heading], matches: Mapping[str, Match], rows: str
) -> str | None:
    """Gives the unit of time that one row stands for, or "" if that is to be asked.

    `rows` says what an item's rows are: "sales", "steps" of a price list, or else "columns" if
    each holds a history across its columns.
    """
    inputs, item = inputs_of(draft.model), matches["item"].heading
    own = {n: m.heading for n, m in matches.items() if m.used and m.heading.table is item.table}
    groups = [heading for name, heading in own.items() if name != "item" and inputs[name].text]
    if _tell_apart([item, *groups]) or "" in item.coded[1]:
        return None
    driver, unit = driver_of(draft.model), None
    draft.open("combine")
    if driver and rows in ("", "columns"):
        unit = _add_driver(draft, driver.name, headings, item, own.get(driver.name), bool(rows))
    for name, heading in own.items():
        if name in ("item", *draft.open("combine")) or not varies(heading, item):
            continue
        if rows == "steps" and any(name == e.usually_falls for e in draft.model.tables.values()):
            draft.add("combine", name, "max", "it holds below an item's first step")
        elif name != "pack_size" and heading.is_numeric and _widest_ratio(heading, item) <= CLOSE:
            draft.add("combine", name, "mean", "it differs a little between an item's rows")
        else:
            ways = '"mean", "min", "max" or "first"' if heading.is_numeric else '"first"'
            draft.ask("combine", name, "first", f"it differs between an item's rows: write {ways}")
    return unit


def _add_driver(
    draft: Draft,
    name: str,
    headings: Sequence[Heading],
    item: Heading,
    column: Heading | None,
    across: bool,
) -> str | None:
    others = [heading for heading in headings if heading not in (item, column)]
    places = [heading for heading in others if heading.mentions(_PLACES) and not heading.is_money]
    places = [h for h in places if not h.is_numeric or h.says(_PLACES, frozenset(["id", "no"]))]
    times = [h for h in others if period_unit(h) or h.says(DATES) or holds_dates(h)]
    times = [heading for heading in times if varies(heading, item)]
    units = [unit for unit in map(period_unit, times) if unit]
    if places and not times and _tell_apart([item, *places]):
        draft.add("combine", name, "sum", f"an item has a row for each {either(places[:1])}")
        draft.tell(f"An item's rows for each {either(places[:1])} are added up.")
    elif column and len(units) == len(times) == 1 and _is_grid(item, times[0]):
        draft.add("combine", name, "mean", f"an item has a row for each {units[0]}")
        draft.tell(f"An item has a row for each {units[0]}, and {name} is their mean.")
        return units[0]
    elif across:
        advice = 'names repeat. Write "sum" if the rows add up; if not, keep one row for each item'
        draft.ask("combine", name, "sum", advice)
    else:
        advice = 'names repeat. Write "sum" if the rows add up, or "mean" if each is a reading of'
        draft.ask("combine", name, "sum", f"{advice} the whole {name}")
        return "" if times else None
    return None


def _tell_apart(headings: Sequence[Heading]) -> bool:
    return distinct_rows(headings) == len(headings[0].table)


def _is_grid(item: Heading, period: Heading) -> bool:
    """Whether each item has one row for each period, so that none with no sales is left out."""
    return _tell_apart([item, period]) and len(item.table) == distinct_rows([item]) * distinct_rows(
        [period]
    )


def _widest_ratio(heading: Heading, item: Heading) -> float:
    codes, labels = item.coded
    low, high = np.full(len(labels), np.nan), np.full(len(labels), np.nan)
    np.fmin.at(low, codes, heading.values)
    np.fmax.at(high, codes, heading.values)
    differ = high > low
    if (low[differ] <= 0).any():
        return np.inf
    return float(np.max(high[differ] / low[differ], initial=1))
