"""`[history]` for a new case: a log of sales, or months across the columns."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lotwise.analysis.new.draft import Draft, toml_value
from lotwise.analysis.new.headers import listings, shipped_inputs, spare_words
from lotwise.analysis.new.headings import Heading, either, varies
from lotwise.analysis.new.spans import DATES, SPANS, Series, holds_dates, spacing, whole_weeks
from lotwise.analysis.new.words import QUANTITY, UNIT, vocabulary, words_of
from lotwise.errors import InputError
from lotwise.files.errors import UnsettledError
from lotwise.files.numbers import quote
from lotwise.files.table import Table
from lotwise.modelling.declarations import Input

_COUNTS = "qty, units, sold, order|ordered|ship|shipped|invoiced qty|units"
_OF_SALES = (
    "sales, sold, demand, usage, consumption, history, invoice, customer, Verkäufe, Absatz, "
    "Verbrauch, Kunde, Rechnung, vente, client, facture, venta, cliente, factura, venda, consumo"
)
_NOT_SALES = (
    "revenue, value, stock, inventory, purchase, receipt, price, cost, Umsatz, Bestand, valeur, "
    "chiffre affaires, ingresos, receita, faturamento, valor, estoque"
)
_MOVEMENT = (
    "type, transaction|movement type, movement, direction, in out, Bewegungsart, "
    "type mouvement, tipo, tipo movimiento|movimento"
)
ROWS_PER_ITEM = 1.5  # fewer are a list of items, some of them twice


def _demand() -> Input:
    return next(entry for entry in shipped_inputs() if entry.name == "demand")


def _speaks_of(table: Table, listing: str, *more: str) -> bool:
    texts = (table.sheet or "", *table.titles, *more)
    return any(vocabulary(listing).within(words_of(text)) for text in texts)


def _is_of_sales(table: Table) -> bool:
    return _speaks_of(table, _OF_SALES, "" if table.sheet else table.source)


@dataclass(frozen=True)
class Log:
    """A row per sale."""

    item: Heading
    dates: tuple[Heading, ...]
    quantities: tuple[Heading, ...]
    doubt: str
    """Why the quantities may not be units sold."""

    @property
    def table(self) -> Table:
        return self.item.table

    @property
    def counted(self) -> tuple[Heading, ...]:
        return self.quantities[:1]

    @property
    def headings(self) -> tuple[Heading, ...]:
        return (*self.dates, *self.counted)


def find_log(headings: Sequence[Heading], item: Heading) -> Log | None:
    table = item.table
    if len(table) < ROWS_PER_ITEM * len(item.labels) and (
        item.is_unique or not _is_of_sales(table)
    ):
        return None
    dates = [heading for heading in headings if heading is not item and holds_dates(heading)]
    dates = sorted(dates, key=lambda heading: not heading.says(DATES))
    if not dates or not varies(dates[0], item):
        return None
    numeric = [h for h in headings if h.is_numeric and h is not item and h not in dates]
    units = [h for h in numeric if not (h.is_money or h.implied.percent)]
    usual, possible = listings(_demand())
    spare = spare_words(_demand())
    of_sales = _is_of_sales(table) or any(h.mentions(_OF_SALES) for h in headings)
    for found, doubt in (
        ([h for h in units if h.key == "demand"], ""),
        ([h for h in units if h.says(usual, spare) and not h.mentions("forecast")], ""),
        (
            [h for h in units if h.says(_COUNTS, spare)],
            "" if of_sales else "these may not be sales",
        ),
        ([h for h in units if h.says(f"{usual},{possible}", spare)], "these may not be units"),
        (numeric, "no header says which column holds the units sold"),
    ):
        if found:
            kinds = (h for h in headings if h.says(_MOVEMENT) and len(h.labels) > 1)
            if kind := next(kinds, None):
                doubt = f"every row counts as a sale, whatever {either([kind])} says"
            return Log(item, tuple(dates), tuple(found), doubt)
    return None


def repeats_a_rate(log: Log) -> bool:
    """Whether each row restates a rate, as "Annual demand" does in a monthly stock list."""
    found = log.quantities[0].implied
    return found.odd_span or found.time_unit not in (None, *_spacings(log.dates[0]).values())


def _spacings(date: Heading) -> dict[str | None, str]:
    """The unit of time by each order of day and month that the dates allow."""
    try:
        return {None: spacing(date.table.dates(date.key))}
    except UnsettledError:
        found: dict[str | None, str] = {}
        for order in ("dmy", "mdy"):
            try:
                found[order] = spacing(date.table.dates(date.key, order))
            except InputError:
                found[order] = "day"
        return found
    except InputError:  # trying the case lists the bad cells
        return {None: "day"}


def add_log(draft: Draft, log: Log, own: Table, rivals: Sequence[Log]) -> None:
    if rivals:
        sheets = " or ".join(quote(str(one.table.sheet)) for one in (log, *rivals))
        advice = f"several sheets hold sales. Write {sheets}, or put all the rows on one sheet"
        draft.ask("history", "sheet", log.table.sheet, advice)
    elif log.table is not own:
        draft.add("history", "sheet", log.table.sheet)
    if log.table is not own or "item" in own.headers:  # else the sales go by the items' own column
        draft.add("history", "item", log.item.header)
    date, quantity = log.dates[0], log.quantities[0]
    if date.says(DATES) or not date.words:
        draft.add("history", "date", date.header)
    else:
        draft.ask("history", "date", date.header, f"the day of each sale: {either(log.dates)}")
    if log.doubt or len(log.quantities) > 1:
        advice = f"{log.doubt or 'several columns fit'}. For the units sold, write "
        draft.ask("history", "quantity", quantity.header, advice + either(log.quantities))
    else:
        draft.add("history", "quantity", quantity.header)
    spacings = _spacings(date)
    if None not in spacings:
        advice = (
            f'write "dmy" if the day comes first in {date.table.sample(date.key, 1)[0]}, or "mdy"'
        )
        draft.ask("history", "date_order", "dmy", advice)
    if len(units := set(spacings.values())) > 1:
        draft.ask("history", "every", "day", f"the time that one date stands for: {SPANS}")
    elif units == {"day"} and "demand_sd" in draft.model.inputs and (weeks := _open_weeks(date)):
        # By the day, each closed Sunday would count as a swing in demand.
        draft.add("history", "every", "week", "since some weekdays have no sales")
        for key, day in zip(("from", "to"), weeks, strict=True):
            draft.add("history", key, day, "whole weeks only")
        draft.tell("Sales are added up by the week, since some weekdays have none.")
    else:
        draft.add("history", "every", units.pop(), "sales are added up in spans of this length")
    if not rivals:
        rows = f"{len(log.table):,} rows of sales in {log.table.source}"
        draft.tell(f"Demand comes from the {rows}.")


def _open_weeks(date: Heading) -> tuple[datetime.date, datetime.date] | None:
    try:
        return whole_weeks(date.table.dates(date.key))
    except InputError:  # asked about, or listed when the case is tried
        return None


@dataclass(frozen=True)
class Across:
    """A column per month or week."""

    series: Series
    doubt: str

    @property
    def counted(self) -> tuple[Heading, ...]:
        return self.series.headings

    headings = counted


def find_across(series: Sequence[Series]) -> Across | None:
    """The series that holds unit sales."""
    usual, possible = map(vocabulary, listings(_demand()))
    spare, found = spare_words(_demand()), []
    for one in series:
        table = one.headings[0].table
        if any(heading.implied.percent for heading in one.headings):
            continue
        money = any(heading.is_money for heading in one.headings)
        if usual.place(one.words, spare=spare) is not None:
            found.append((money, 0, one, ""))
        elif one.words <= {UNIT, QUANTITY}:
            other = _speaks_of(table, _NOT_SALES) and not _is_of_sales(table)
            found.append((money, 1, one, "these may not be sales" * (other or not one.every)))
        elif possible.place(one.words, spare=spare) is not None:
            found.append((money, 2, one, "these may not be units"))
    if not found:
        return None
    money, _, best, doubt = min(found, key=lambda each: each[:2])
    return Across(best, "these look like money" if money else doubt)


def add_across(draft: Draft, across: Across, written: dict[Heading, str]) -> None:
    headings, every = list(across.series.headings), across.series.every
    # The months of a year that are still to come hold zeros.
    while len(headings) > 1 and not np.nansum(np.abs(headings[-1].values)):
        draft.tell(
            f"{either([headings.pop()])} has no sales at all, and is left out of the history."
        )
    columns = [written[heading] for heading in headings]
    if across.doubt:
        advice = f"{across.doubt}. If they are units sold, write {toml_value(columns)}"
        draft.ask("history", "columns", columns, advice)
    else:
        draft.add("history", "columns", columns)
    if every:
        draft.add("history", "every", every, "the time that each column covers")
    else:
        draft.ask("history", "every", "month", f"the time that each column covers: {SPANS}")
    span = f"{either(headings[:1])} to {either(headings[-1:])}"
    draft.tell(f"Demand is the mean of the {len(headings)} columns from {span}.")
