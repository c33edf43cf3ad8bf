"""`[history]`: the mean and the sample deviation of each item's sales per day, week or month."""

from dataclasses import dataclass, replace

import numpy as np

from lotwise.case.given.labels import loose
from lotwise.case.given.schema import HistoryEntry
from lotwise.case.given.tables.combine import Combined
from lotwise.case.given.tables.fields import Cells, Measured, refuse_error_cells, row_messages
from lotwise.case.given.tables.items import OWN, ItemTable
from lotwise.errors import InputError, Problems
from lotwise.files.implied import DAYS
from lotwise.files.numbers import quote
from lotwise.files.table import Table
from lotwise.text import listed

MONTHS = {"month": 1, "quarter": 3, "year": 12}
FIRST_MONDAY = np.datetime64("1970-01-05")
LONG_SILENCE = 366  # days with no sale of any item, past which a date is likely mistyped
UNLIKELY = 1e-3  # the chance below which an item's own silence is no accident


@dataclass(frozen=True, eq=False)
class Sales:
    """Per item, for one span of the history."""

    source: str
    mean: np.ndarray
    deviation: np.ndarray | None
    notes: list[str]


@dataclass(frozen=True)
class Calendar:
    """Numbers the spans. A week starts on Monday, and a quarter in January."""

    every: str

    def span(self, dates: np.ndarray) -> np.ndarray:
        if self.every in MONTHS:
            return dates.astype("datetime64[M]").astype(np.int64) // MONTHS[self.every]
        return np.asarray((dates - FIRST_MONDAY).astype(np.int64) // int(DAYS[self.every]))

    def start(self, spans: np.ndarray) -> np.ndarray:
        if self.every in MONTHS:
            return (spans * MONTHS[self.every]).astype("datetime64[M]").astype("datetime64[D]")
        return np.asarray(FIRST_MONDAY + spans * int(DAYS[self.every]))


def with_demand(items: ItemTable, names: np.ndarray, sales: Sales, every: str) -> ItemTable:
    """The table with `demand` and `demand_sd`. A column of either name takes another key."""
    for key, values, power in (("demand", sales.mean, -1), ("demand_sd", sales.deviation, -0.5)):
        moved = {key: items.free_key(OWN, key)}
        fields = {moved.get(old, old): field for old, field in items.fields.items()}
        fields[key] = Measured(key, sales.source, names, values, every, power)
        parts = tuple(
            replace(part, keys={own: moved.get(k, k) for own, k in part.keys.items()})
            for part in items.parts
        )
        items = replace(items, fields=fields, parts=parts)
    return items.noting(*sales.notes)


def sales_in_columns(items: ItemTable, keys: list[str], names: np.ndarray, every: str) -> Sales:
    """Each of these columns is one span. Rows of one item add up, unless `[combine]` says."""
    problems, spans, notes = Problems(), [], []
    for key in keys:
        field = items.fields[key]
        if isinstance(field, Combined) and not field.how:
            field = replace(field, how="sum")
        values, _, messages = field.parse(dash=0.0)
        problems.add(*messages)
        spans.append(values)
    problems.raise_any()
    if len(empty := np.argwhere(np.isnan(spans).T)):
        row, column = empty[0]
        more = f" {len(empty):,} cells are like this." * (len(empty) > 1)
        notes.append(f"{items.place(row, keys[column])}: is empty, and counts as no sales.{more}")
    sold, source = np.nan_to_num(spans), items.fields[keys[0]].source
    seller, span = np.nonzero(sold.T)
    notes += _silent_ends(source, names, seller, span, len(keys), every)
    deviation = sold.std(axis=0, ddof=1) if len(keys) > 1 else None
    return Sales(source, sold.mean(axis=0), deviation, notes)


def sales_in_rows(
    table: Table, keys: tuple[str, str, str], entry: HistoryEntry, names: np.ndarray
) -> Sales:
    """A row per sale. `keys` are the columns of the item, the date and the quantity."""
    item, date, quantity = (Cells(table, key) for key in keys)
    codes, labels = item.codes()
    dates, sold = _read(item, date, quantity, entry.date_order)
    calendar = Calendar(entry.every)
    first, last, notes = _window(table.source, dates, entry, calendar)
    inside = (dates >= first) & (dates <= last)
    notes += _doubts_about_dates(date, dates, inside, (first, last), entry, calendar)

    position = {name: row for row, name in enumerate(names.tolist())}
    owner = np.array([position.get(label, -1) for label in labels.tolist()])[codes]
    kept = inside & (owner >= 0)
    has_rows = np.bincount(owner[kept], minlength=len(names)) > 0
    if (unknown := inside & (owner < 0)).any():
        notes.append(_unknown_items(item, unknown, names[~has_rows], bool(kept.any())))
    if not has_rows.all():
        idle = listed([quote(name) for name in names[~has_rows].tolist()], most=3)
        notes.append(f"{table.source}: there are no sales of {idle} from {first} to {last}.")

    opening, closing = calendar.span(np.array([first, last]))
    count = int(closing - opening) + 1
    owner, sold = owner[kept], sold[kept]
    spans = calendar.span(np.arange(first, last + 1)) - opening
    cells, totals = _add_up(owner * count + spans[(dates[kept] - first).astype(np.intp)], sold)
    seller, span = np.divmod(cells, count)
    some = totals != 0
    notes += _silent_ends(table.source, names, seller[some], span[some], count, entry.every)
    mean = np.bincount(seller, totals, len(names)) / count
    moved = np.bincount(owner, np.abs(sold), len(names)) / count
    mean[np.abs(mean) < 1e-12 * moved] = 0  # all returned, but for the rounding of the sum
    silent = count - np.bincount(seller, minlength=len(names))
    squares = np.bincount(seller, (totals - mean[seller]) ** 2, len(names)) + silent * mean**2
    return Sales(table.source, mean, np.sqrt(squares / (count - 1)) if count > 1 else None, notes)


def _silent_ends(
    source: str, names: np.ndarray, seller: np.ndarray, span: np.ndarray, count: int, every: str
) -> list[str]:
    """Items that began late or stopped early. `seller` and `span` list the sales, in order."""
    starts = np.flatnonzero(np.diff(seller, prepend=-1))
    busy = np.diff(starts, append=len(seller))
    first, last = span[starts], span[starts + busy - 1]
    quiet = 1 - busy / (last - first + 2)  # the chance of a span with no sale, in between
    notes = []
    for end, silence, effect in (
        ("first", first, "too low for an item that is new"),
        ("last", count - 1 - last, "wrong for an item that is no longer sold, or was out of stock"),
    ):
        if len(found := np.flatnonzero((silence >= count / 5) & (quiet**silence < UNLIKELY))):
            worst = found[np.argmax(silence[found])]
            more = f" {len(found):,} items are like this." * (len(found) > 1)
            notes.append(
                f"{source}: {quote(names[seller[starts[worst]]])} has no sale in the {end} "
                f"{silence[worst]:,} of the {count:,} {every}s. Demand is the mean over them all, "
                f"which is {effect}.{more}"
            )
    return notes


def _add_up(cell: np.ndarray, sold: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cells that have a sale, in order, and the total of each."""
    if cell.max(initial=0) > 4 * len(cell):  # items × days can be far more than the rows
        cells, which = np.unique(cell, return_inverse=True)
        return cells, np.bincount(which, sold)
    cells = np.flatnonzero(np.bincount(cell))
    return cells, np.bincount(cell, sold)[cells]


def _read(
    item: Cells, date: Cells, quantity: Cells, order: str | None
) -> tuple[np.ndarray, np.ndarray]:
    problems = Problems()

    def require(cells: Cells, empty: np.ndarray, what: str) -> None:
        cause = f"is empty, and each sale needs {what}."
        rows = np.flatnonzero(empty)
        problems.add(*row_messages(rows, lambda row: f"{cells.place(row)}: {cause}", cells.source))

    with problems.collect():
        refuse_error_cells(item)
    codes, labels = item.codes()
    require(item, (labels == "")[codes], "its item")
    with problems.collect():
        dates = date.table.dates(date.key, order)
        require(date, np.isnat(dates), "its date")
    sold, bad, messages = quantity.parse(dash=0.0)
    problems.add(*messages)
    require(quantity, np.isnan(sold) & ~bad, "its quantity")
    problems.raise_any()
    return dates, sold


def _window(
    source: str, dates: np.ndarray, entry: HistoryEntry, calendar: Calendar
) -> tuple[np.datetime64, np.datetime64, list[str]]:
    """The first and the last day that count."""
    earliest, latest = dates.min(), dates.max()
    ends, notes = [], []
    for key, given, own, pick in (
        ("from", entry.start, earliest, max),
        ("to", entry.end, latest, min),
    ):
        asked = own if given is None else np.datetime64(given, "D")
        spans = calendar.span(np.array([asked, own]))
        ends.append(asked if spans[0] == spans[1] else pick(asked, own))
        if ends[-1] != asked:
            notes.append(
                f"{source}: the sales run from {earliest} to {latest}, so {key} = {asked} trims "
                "nothing. No time outside them is counted."
            )
    first, last = ends
    if not ((dates >= first) & (dates <= last)).any():
        raise InputError(
            f"{source}: `from` and `to` of [history] leave no sale. "
            f"The sales run from {earliest} to {latest}."
        )
    return first, last, notes


def _doubts_about_dates(
    date: Cells,
    dates: np.ndarray,
    inside: np.ndarray,
    window: tuple[np.datetime64, np.datetime64],
    entry: HistoryEntry,
    calendar: Calendar,
) -> list[str]:
    """Spans that are counted whole, though the file may not cover them."""
    every, notes = calendar.every, []
    days = window[0] + np.flatnonzero(np.bincount((dates[inside] - window[0]).astype(np.intp)))
    gaps, spans = np.diff(days).astype(int), calendar.span(days)
    if len(gaps) > 1 and gaps.min() >= 4 * DAYS[every] and np.ptp(gaps) <= 3:
        notes.append(
            f"{date.source}: the dates are {gaps.min()} days or more apart, so most {every}s "
            "count as 0. If each row is a total for a longer time, give that as `every`."
        )
    elif len(gaps) and gaps.max() > max(LONG_SILENCE, 10 * np.median(gaps)):
        at = int(np.argmax(gaps))
        stray = days[at if at < len(gaps) / 2 else at + 1]
        notes.append(
            f"{date.place(int(np.argmax(dates == stray)))}: nothing is sold between {days[at]} "
            f"and {days[at + 1]}, which counts as no demand. Correct the date, or set `from` "
            "or `to` in [history]."
        )
    since, until = days - calendar.start(spans), calendar.start(spans + 1) - days
    if len(days) > 1 and (np.ptp(since) == 0 or np.ptp(until) == 0):
        return notes  # each date stands for its whole span
    # A closed weekend is no cut, so the days left out are held against the usual gap.
    usual = min(np.quantile(gaps, 0.9, method="higher") if len(gaps) else 1, DAYS[every] / 2)
    first, last = window
    opening, closing = calendar.span(np.array(window))
    edges = calendar.start(np.array([opening, opening + 1, closing, closing + 1]))
    for which, verb, day, lost, given, key, whole in (
        ("first", "starts", first, first - edges[0], entry.start, "from", edges[1]),
        ("last", "ends", last, edges[3] - 1 - last, entry.end, "to", edges[2] - 1),
    ):
        if lost.astype(int) >= (1 if given == day.item() else usual):
            fix = f" To leave it out, write under [history]: {key} = {whole}." * bool(
                closing > opening
            )
            notes.append(
                f"{date.source}: the {which} {every} looks cut short, since the history {verb} on "
                f"{day}. It counts as a whole {every}, which lowers demand.{fix}"
            )
    return notes


def _unknown_items(item: Cells, unknown: np.ndarray, unsold: np.ndarray, any_known: bool) -> str:
    """The note on sales of other items. A misspelling that leaves an item no sales is an error."""
    codes, labels = item.codes()
    rows = np.flatnonzero(unknown)
    firsts = np.sort(rows[np.unique(codes[rows], return_index=True)[1]])
    strangers = dict(zip(firsts.tolist(), labels[codes[firsts]].tolist(), strict=True))
    twins = {loose(name): name for name in unsold.tolist()}
    if slips := [row for row, name in strangers.items() if loose(name) in twins]:
        raise InputError(
            row_messages(
                np.array(slips),
                lambda row: (
                    f"{item.place(row)}: there is no item {quote(strangers[row])}, and "
                    f"{quote(twins[loose(strangers[row])])} has no sales. Spell them alike."
                ),
                item.source,
            )
        )
    names = listed([quote(name) for name in strangers.values()], most=3)
    if not any_known:
        raise InputError(
            f"{item.place(rows[0])}: no sale is of an item in the item table. The sales are of "
            f"{names}, and the items are {listed([quote(n) for n in unsold.tolist()], most=3)}."
        )
    count = "1 row is" if len(rows) == 1 else f"{len(rows):,} rows are"
    return f"{item.place(rows[0])}: the item table has no {names}, so {count} left out."
