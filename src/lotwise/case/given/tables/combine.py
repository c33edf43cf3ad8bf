"""`[combine]`: one item from the rows that share a name."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lotwise.case.given.tables.fields import (
    Cells,
    Field,
    Parsed,
    as_text,
    joint_codes,
    row_messages,
)
from lotwise.case.given.tables.items import ItemTable
from lotwise.errors import InputError
from lotwise.files.implied import Implied
from lotwise.files.numbers import quote


@dataclass(frozen=True, eq=False)
class Groups:
    of_row: np.ndarray
    """Each row's item. Items are numbered in the order of their first rows."""
    first: np.ndarray
    names: np.ndarray

    def first_of(self, chosen: np.ndarray) -> np.ndarray:
        """Each item's first chosen row, or its first row if it has none."""
        found, rows = self.first.copy(), np.flatnonzero(chosen)[::-1]
        found[self.of_row[rows]] = rows
        return found

    def any(self, chosen: np.ndarray) -> np.ndarray:
        return np.bincount(self.of_row[chosen], minlength=len(self.first)) > 0


def combine(items: ItemTable, by: Sequence[str], ways: Mapping[str, tuple[str, str]]) -> ItemTable:
    """`by` holds the keys that name a row. `ways` maps a key to (its name in the case, how)."""
    fields = {key: field for key, field in items.fields.items() if isinstance(field, Cells)}
    coded = [fields[key].codes() for key in by]
    names, labels = coded[-1]
    codes = joint_codes(codes for codes, _ in coded)
    # Rows with no name stay apart, so that each gets its error.
    codes = np.where((labels == "")[names], codes.max() + 1 + np.arange(len(codes)), codes)
    first_row = np.full(codes.max() + 1, len(codes))
    first_row[codes[::-1]] = np.arange(len(codes))[::-1]
    is_first = first_row[codes] == np.arange(len(codes))
    if is_first.all():
        return items
    first = np.flatnonzero(is_first)
    groups = Groups((np.cumsum(is_first) - 1)[first_row[codes]], first, labels[names[first]])
    merged = {
        key: field.at(first) if key in by else Combined(field, groups, *ways.get(key, (key, "")))
        for key, field in fields.items()
    }
    count = f"{len(first):,} item{'s' * (len(first) > 1)}"
    return replace(items, rows=items.rows[first], fields=merged).noting(
        f"{items.source}: {len(items):,} rows were combined into {count}."
    )


@dataclass(eq=False)
class Combined(Field):
    cells: Cells
    groups: Groups
    name: str
    how: str
    """"sum", "mean", "min", "max" or "first"; "" where the rows must agree."""

    def __post_init__(self) -> None:
        self.header, self.source = self.cells.header, self.cells.source

    @property
    def is_numeric(self) -> bool:  # type: ignore[override]
        return self.cells.is_numeric

    @property
    def implied(self) -> Implied:  # type: ignore[override]
        return self.cells.implied

    def place(self, row: int) -> str:
        count = int((self.groups.of_row == row).sum()) if self.how else 1
        place = self.cells.place(int(self.groups.first[row]))
        return place + f" (the {self.how} of {count:,} rows)" * (count > 1)

    def errors(self) -> np.ndarray:
        return self.groups.any(self.cells.errors() & self._shown())

    def text(self) -> np.ndarray:
        if self.how not in ("", "first"):
            values, _, messages = self.parse(dash=np.nan)
            if messages:
                raise InputError(messages)
            return as_text(values)
        codes, labels = self.cells.codes()
        if (
            not self.how
            and (differs := codes != codes[self.groups.first][self.groups.of_row]).any()
        ):
            raise InputError(self._disagreements(differs))
        return np.asarray(labels[codes[self._shown_rows()]])

    def parse(self, dash: float | None = None) -> Parsed:
        values, bad, messages = self.cells.parse(dash)
        groups, filled = self.groups, ~np.isnan(values)
        bad_items = groups.any(bad)
        if self.how == "first":
            found = values[groups.first_of(filled)]
        elif self.how:
            found = self._reduced(values, filled)
            self._note_gaps(~filled & ~bad & ~np.isnan(found)[groups.of_row])
        else:
            found = values[groups.first]
            lead = found[groups.of_row]
            differs = (values != lead) & (filled | ~np.isnan(lead)) & ~bad_items[groups.of_row]
            messages = messages + self._disagreements(differs)
            bad_items |= groups.any(differs)
        return np.where(bad_items, np.nan, found), bad_items, messages

    def _shown_rows(self) -> np.ndarray:
        codes, labels = self.cells.codes()
        return self.groups.first_of((labels != "")[codes])

    def _shown(self) -> np.ndarray:
        return np.bincount(self._shown_rows(), minlength=len(self.groups.of_row)) > 0

    def _reduced(self, values: np.ndarray, filled: np.ndarray) -> np.ndarray:
        rows, size = np.flatnonzero(filled), len(self.groups.first)
        if self.cells.rows is not None:  # a joined cell counts once, however many rows join it
            pairs = (
                joint_codes([self.groups.of_row[rows], self.cells.rows[rows]])
                if len(rows)
                else rows
            )
            rows = rows[np.unique(pairs, return_index=True)[1]]
        item, found = self.groups.of_row[rows], np.full(size, np.nan)
        if self.how in ("min", "max"):
            (np.fmin if self.how == "min" else np.fmax).at(found, item, values[rows])
            return found
        count = np.bincount(item, minlength=size)
        total = np.bincount(item, values[rows], size)
        return np.divide(total, count if self.how == "mean" else 1, out=found, where=count > 0)

    def _note_gaps(self, gaps: np.ndarray) -> None:
        if len(rows := np.flatnonzero(gaps)):
            more = f" {len(rows):,} cells are like this." * (len(rows) > 1)
            note = f"{self.cells.place(rows[0])}: is empty, so the {self.how} leaves it out.{more}"
            if note not in self.cells.table.notes:
                self.cells.table.notes.append(note)

    def _disagreements(self, differs: np.ndarray) -> list[str]:
        if not differs.any():
            return []
        groups, cells = self.groups, self.cells
        codes, labels = cells.codes()
        ways = '"sum", "mean", "min", "max" or "first"' if cells.is_numeric else '"first"'

        def shown(row: int) -> str:
            return quote(labels[codes[row]]) if labels[codes[row]] else "an empty cell"

        def message(row: int) -> str:
            item = groups.of_row[row]
            lead = int(groups.first[item])
            number = cells.table.rows[lead if cells.rows is None else cells.rows[lead]]
            return (
                f"{cells.place(row)}: {shown(row)} differs from {shown(lead)} in row {number}, "
                f"and both are for {quote(groups.names[item])}. "
                f"Write under [combine]: {self.name} = {ways}."
            )

        return row_messages(groups.first_of(differs)[groups.any(differs)], message, cells.source)
