"""A table with many rows per item, such as price breaks, set against the items' own inputs."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from lotwise.case.columns import Columns
from lotwise.case.given.tables.rows import Listing
from lotwise.files.numbers import quote
from lotwise.modelling.data import ItemRows


def bind_listing(listing: Listing, columns: Columns, inputs: dict[str, np.ndarray]) -> ItemRows:
    """The rows as the model gets them. A step from 0 goes into the item's own `inputs`."""
    listing, steps = _scaled(listing, columns.source.scaled), listing.declared.steps
    rows, values = listing.rows, listing.rows.columns
    columns.notes += listing.notes
    shared = [name for name in values if name in inputs and name != steps]
    if not steps or not len(listing.order):
        return rows
    head = np.minimum(rows.first, len(listing.order) - 1)
    from_zero = (rows.count > 0) & (values[steps][head] == 0)
    for name in shared:
        own, first = inputs[name], values[name][head]
        if len(differs := np.flatnonzero(from_zero & ~np.isclose(own, first, rtol=1e-12, atol=0))):
            item = differs[0]
            columns.notes.append(
                f"{listing.place(head[item], name)}: {first[item]:.15g} holds from 0, so it takes "
                f"the place of {own[item]:.15g} ({columns.place(name, item)}).{_more(differs)}"
            )
        inputs[name] = np.where(from_zero, first, own)
        columns.provide(name, inputs[name])
    if len(shared) == len(values) - 1:  # a first row that only repeats the item's own is no step
        idle = (rows.count > 0) & np.all([inputs[n] == values[n][head] for n in shared], axis=0)
        rows = replace(rows, first=rows.first + idle, count=rows.count - idle)
    if name := listing.declared.usually_falls or "":
        item, row = rows.flat()
        own = inputs[name][item] if name in inputs else np.full(len(item), np.inf)
        before = np.where(row == rows.first[item], own, values[name][row - 1])
        if len(rises := np.flatnonzero(values[name][row] > before)):
            at = rises[0]
            columns.notes.append(
                f"{listing.place(row[at], name)}: {name} rises from {before[at]:.15g} to "
                f"{values[name][row[at]]:.15g} for {quote(columns.items[item[at]])}, and is used "
                f"as typed.{_more(rises)}"
            )
    return rows


def _scaled(listing: Listing, factors: Mapping[str, Any]) -> Listing:
    """A factor may differ between items that share their rows, so each then gets its own."""
    rows, order = listing.rows, listing.order
    factors = {name: factors.get(name, 1.0) for name in rows.columns}
    if any(map(np.ndim, factors.values())):
        item, row = rows.flat()
        factors = {name: np.broadcast_to(f, len(rows.count))[item] for name, f in factors.items()}
        own = {name: values[row] for name, values in rows.columns.items()}
        rows, order = ItemRows(np.cumsum(rows.count) - rows.count, rows.count, own), order[row]
    columns = {name: values * factors[name] for name, values in rows.columns.items()}
    return replace(listing, order=order, rows=replace(rows, columns=columns))


def _more(rows: np.ndarray) -> str:
    return f" {len(rows):,} rows are like this." * (len(rows) > 1)
