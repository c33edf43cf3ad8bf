"""The parts of a workbook: the sheet that holds the items, those that join it, and the sales."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

from lotwise.analysis.new import names
from lotwise.analysis.new.headers import (
    DOUBTFUL,
    Match,
    amount_for,
    inputs_of,
    listings,
    rank_of,
    spare_words,
    usual_headers,
)
from lotwise.analysis.new.headings import Heading
from lotwise.analysis.new.listings import Listed, find_listed
from lotwise.analysis.new.sales import Log, find_across, find_log
from lotwise.analysis.new.spans import Series, find_series
from lotwise.analysis.new.words import phrases, vocabulary, words_of
from lotwise.case.given.tables.items import OWN
from lotwise.errors import InputError
from lotwise.files.errors import UnsettledError
from lotwise.files.numbers import quote, readings
from lotwise.files.read import read_sheets, read_table
from lotwise.files.table import Table, header_key
from lotwise.modelling.declarations import Input, Rows
from lotwise.modelling.modelfile import ModelFile

MOSTLY = 0.8
MOST_SETTINGS = 60


@dataclass(frozen=True, eq=False)
class Sheet:
    table: Table
    entries: Sequence[Input]
    """The inputs to look for."""
    tables: Sequence[Rows]
    """The tables with many rows per item to look for."""

    @cached_property
    def headings(self) -> list[Heading]:
        return [Heading(self.table, key) for key in self.table.headers]

    @cached_property
    def names(self) -> Match | None:
        return names.match_names(self.headings)

    @cached_property
    def log(self) -> Log | None:
        return find_log(self.headings, self.names.heading) if self.names else None

    @cached_property
    def listed(self) -> Listed | None:
        if self.log or not self.names:
            return None
        found = (find_listed(self.headings, self.names.heading, rows) for rows in self.tables)
        return next(filter(None, found), None)

    @cached_property
    def series(self) -> list[Series]:
        return find_series(self.headings)

    @cached_property
    def gives(self) -> set[str]:
        """The inputs that it may hold."""
        found = {"demand"} if find_across(self.series) else set()
        for heading in self.headings:
            ranks = [(rank, e.name) for e in self.entries if (rank := rank_of(e, heading))]
            found |= {min(ranks)[1]} if ranks and min(ranks)[0][0] <= DOUBTFUL else set()
        return found


@dataclass(frozen=True, eq=False)
class Join:
    name: str
    sheet: Sheet
    ours: Heading
    theirs: Heading

    @property
    def headings(self) -> list[Heading]:
        return [heading for heading in self.sheet.headings if heading is not self.theirs]

    @property
    def is_complete(self) -> bool:
        keyed = len(self.theirs.labels) == (self.theirs.coded[1] != "")[self.theirs.coded[0]].sum()
        return bool(keyed) and set(self.ours.coded[1].tolist()) <= self.theirs.labels


@dataclass(frozen=True, eq=False)
class Book:
    """A CSV file is a book of one sheet."""

    items: Sheet
    others: Sequence[Sheet]

    @cached_property
    def logs(self) -> list[Log]:
        """The sheets that are equally likely to hold the items' sales."""
        if self.items.log or not self.items.names:
            return [self.items.log] if self.items.log else []
        known = self.items.names.heading
        logs = (sheet.log for sheet in self.others if sheet.log)
        sold = [log for log in logs if _overlap(log.item, known) or _overlap(known, log.item)]
        return [log for log in sold if not log.doubt] or sold

    @property
    def log(self) -> Log | None:
        return next(iter(self.logs), None)

    @cached_property
    def listed(self) -> list[Listed]:
        known = self.items.names and self.items.names.heading
        found = (sheet.listed for sheet in (self.items, *self.others) if sheet.listed)
        return [listed for listed in found if known and _overlap(listed.item, known)]

    @cached_property
    def joins(self) -> list[Join]:
        """Each other sheet that has a row for most values of a column, of ours or of a join's."""
        joins: list[Join] = []
        reached = [self.items.headings]
        for headings in reached:  # grows as it goes
            for sheet in self.others:
                free = not (sheet.log or sheet.listed) and all(
                    sheet is not join.sheet for join in joins
                )
                if free and (pair := _link(headings, sheet)):
                    name = header_key(sheet.table.sheet or "") or "sheet"
                    while name in (OWN, *(join.name for join in joins)):
                        name += "_2"
                    joins.append(Join(name, sheet, *pair))
                    reached.append(joins[-1].headings)
        return joins

    def stated(self, entry: Input) -> str | None:
        """Where a sheet of settings has a figure beside a label for this input."""
        amount = amount_for(entry)
        known = vocabulary(",".join(listings(each)[0] for each in filter(None, (entry, amount))))
        for table in (sheet.table for sheet in self.others if len(sheet.table) < MOST_SETTINGS):
            texts = [[header, *table.text(key)] for key, header in table.headers.items()]
            for labels, cells in pairwise(texts):
                for label, cell in zip(labels, cells, strict=True):
                    words, spare = words_of(label), spare_words(entry)
                    if readings(cell) and known.place(words, spare=spare) is not None:
                        return f"The sheet {quote(str(table.sheet))} has {cell} for {quote(label)}"
        return None


def read_book(path: Path, models: Sequence[ModelFile], reading: Mapping[str, Any]) -> Book:
    entries = list({e.name: e for model in models for e in inputs_of(model).values()}.values())
    entries = [entry for entry in entries if not entry.text]
    listed = [rows for model in models for rows in model.tables.values()]
    expected = {*usual_headers(entries), *phrases(names.ALL)}
    try:
        tables = read_sheets(path, expected=expected, decimal=reading.get("decimal"))
        sheets = [Sheet(table, entries, listed) for table in tables]
        if sheets and reading.keys() <= {"decimal"}:
            items = _item_sheet(sheets, path.name)
        else:
            items = Sheet(read_table(path, expected=expected, **reading), entries, listed)
    except UnsettledError as error:
        hint = f"There is no case file yet: give --{error.key.replace('_', '-')} here."
        raise InputError([*error.problems, hint]) from None
    return Book(items, [sheet for sheet in sheets if sheet.table.sheet != items.table.sheet])


def _item_sheet(sheets: list[Sheet], source: str) -> Sheet:
    def merit(sheet: Sheet) -> float:
        drives = any(entry.idle_at_zero and entry.name in sheet.gives for entry in sheet.entries)
        named = any(heading.says(f"{names.CODES},{names.NAMES}") for heading in sheet.headings)
        return 0.5 + len(sheet.gives) + 3 * drives + 2 * named + len(sheet.table) / 1e9

    def is_detail(sheet: Sheet) -> bool:
        """Whether it has many rows for each item of another sheet, as sales and price lists do."""
        own = sheet.names.heading if sheet.names else None
        lists = (
            s.names.heading
            for s in sheets
            if s is not sheet and s.names and (s.gives or sheet.listed)
        )
        return bool(
            own
            and (sheet.log or "demand" not in sheet.gives)
            and (sheet.listed or not own.is_unique)
            and any(other.is_unique and _overlap(own, other) for other in lists)
        )

    def is_lookup(sheet: Sheet) -> bool:
        links = (
            _link(other.headings, sheet) for other in kept if other is not sheet and other.gives
        )
        return "demand" not in sheet.gives and any(link and not link[0].is_unique for link in links)

    kept = [sheet for sheet in sheets if not is_detail(sheet)] or sheets
    kept = [sheet for sheet in kept if not is_lookup(sheet)] or kept
    best = max(kept, key=merit)
    # One more optional column does not make this year's sheet fit better than last year's.
    close = [
        quote(str(sheet.table.sheet))
        for sheet in kept
        if merit(sheet) > 0.78 * merit(best)
        and 2 * len(sheet.gives & best.gives) >= len(best.gives)
    ]
    if len(close) > 1:
        raise UnsettledError(
            f"{source}: the sheets {' and '.join(close)} could each hold the items.", "sheet"
        )
    return best


def _overlap(ours: Heading, theirs: Heading) -> bool:
    """Whether half of our labels or more are among theirs."""
    return bool(ours.labels) and 2 * len(ours.labels & theirs.labels) >= len(ours.labels)


def _link(headings: Sequence[Heading], sheet: Sheet) -> tuple[Heading, Heading] | None:
    """Our column and the sheet's that it looks up."""

    def pairs() -> Iterator[tuple[Heading, Heading]]:
        for theirs in sheet.headings:
            for ours in headings:
                coded = ours.mentions("id, code, no, number, sku, Nr, código") or ours.says(
                    names.ALL
                )
                alike = ours.words == theirs.words or (
                    ours.says(names.ALL) and theirs.says(names.ALL)
                )
                if (not theirs.is_numeric or (coded and alike)) and (
                    len(theirs.labels) >= MOSTLY * len(sheet.table) and _overlap(ours, theirs)
                ):
                    yield ours, theirs

    def merit(pair: tuple[Heading, Heading]) -> tuple[float, bool]:
        ours, theirs = pair
        return len(ours.labels & theirs.labels) / len(ours.labels), ours.words == theirs.words

    return max(pairs(), key=merit, default=None)
