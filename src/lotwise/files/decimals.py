"""A column of numbers, under the decimal mark that its file uses."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lotwise.files.column import Column, Floats, Mask
from lotwise.files.numbers import (
    MARK_NAMES,
    SETTLE,
    Reading,
    either_way,
    is_ambiguous,
    quote,
    readings,
)

_UNREAD = Reading(np.nan, np.nan)


@dataclass(frozen=True)
class Dialect:
    """What is known of a file's numbers before its cells are seen."""

    decimal: str | None = None
    delimiter: str | None = None


class Convention(NamedTuple):
    """How to read one column. With no `mark`, each cell has to speak for itself."""

    mark: str | None = None
    # The mark that a cell such as 1.500 may be taken to show, though no cell proves it.
    likely: str | None = None
    money_has_point: bool = False

    def read(self, cell: str) -> Reading | None:
        found = readings(cell)
        if self.mark:
            return found.get(self.mark)
        if not is_ambiguous(found):
            return next(iter(found.values()), None)
        if self.likely and self.likely in cell:
            return found[self.likely]
        if self.money_has_point and ("$" in cell or "£" in cell):
            return found["."]
        return None

    def objection(self, cell: str) -> str:
        """Why `read` gave nothing."""
        found = readings(cell)
        if is_ambiguous(found):
            return f"{either_way(cell, found)}: {SETTLE}."
        if found and self.mark:
            return (
                f"{quote(cell)} is not a number with a decimal {MARK_NAMES[self.mark]}, which "
                f"this table uses. Correct the cell, or {SETTLE}."
            )
        if cell.startswith("="):
            return (
                f"{quote(cell)} is a formula with no saved value. "
                "Open the file in a spreadsheet program, recalculate it and save it."
            )
        return f"{quote(cell)} is not a number."


def settle(column: Column, witnesses: Sequence[Sequence[Column]], dialect: Dialect) -> Convention:
    """The convention for `column`. `witnesses` are the file's columns, the most trusted first."""
    if dialect.decimal:
        return Convention(dialect.decimal)
    packed = column.packed
    if "." not in packed and "," not in packed:
        return Convention()
    own = column.votes
    leader = max(sorted(own, reverse=True), key=own.__getitem__, default=None)
    # A column that mostly agrees with itself is not overruled by junk elsewhere in the file.
    if leader and own[leader] > 0.5:
        return Convention(leader)
    usual = "," if dialect.delimiter == ";" else "."
    for group in witnesses:
        voters = [other for other in group if other is column or (other.votes and other.is_numeric)]
        support = {mark: sum(other.votes.get(mark, 0) for other in voters) for mark in MARK_NAMES}
        shown = [mark for mark in support if support[mark]]
        if len(shown) == 1 and (not own or shown[0] in own):
            return Convention(shown[0])
        if shown and own:
            return Convention(max(shown, key=lambda mark: (support[mark], mark == usual)))
        if shown:
            return Convention(likely="." if dialect.delimiter == "," else None)
    if leader:
        return Convention(leader)
    return Convention(likely=usual, money_has_point=usual == ".")


def read_values(column: Column, convention: Convention) -> tuple[Floats, Mask]:
    """The values, NaN where a cell is empty or bad, and which cells are bad."""
    if not column.has_text:
        values = np.full(column.size, np.nan)
        bad = np.zeros(column.size, dtype=bool)
    elif (plain := _read_plain(column, convention.mark or convention.likely or "")) is not None:
        values, bad = plain, np.zeros(column.size, dtype=bool)
    else:
        cells = column.typed()
        values = _each(cells, lambda cell: (convention.read(cell) or _UNREAD).value)
        bad = np.isnan(values) & np.fromiter(map(bool, cells), bool, column.size)
    if column.stored is not None:
        values = np.where(np.isnan(column.stored), values, column.stored)
    return values, bad


def read_rounding(column: Column, convention: Convention) -> Floats:
    """Half a unit in the last digit of each cell."""
    rounding = _each(column.typed(), lambda cell: (convention.read(cell) or _UNREAD).rounding)
    if column.stored is not None:
        shortest = _each(column.text(), lambda cell: readings(cell).get(".", _UNREAD).rounding)
        rounding = np.where(np.isnan(column.stored), rounding, shortest)
    return rounding


def assumption(column: Column, convention: Convention, dialect: Dialect) -> str | None:
    """What the user should know, if a cell was read one way and nothing proved it."""
    if convention.mark or not ("." in column.packed or "," in column.packed):
        return None
    for cell in column.typed():
        if "," not in cell and ("." not in cell or dialect.delimiter == ","):
            continue
        if is_ambiguous(readings(cell)) and (reading := convention.read(cell)):
            return f"{quote(cell)} was read as {reading.value:.12g}. If that is wrong, {SETTLE}."
    return None


def _read_plain(column: Column, mark: str) -> Floats | None:
    """The fast route, for a column of nothing but digits, signs, exponents and the mark."""
    if any(other != mark and other in column.packed for other in MARK_NAMES):
        return None
    return column.plain_numbers


def _each(cells: list[str], read: Callable[[str], float]) -> Floats:
    known = {cell: read(cell) for cell in set(cells)}
    return np.fromiter(map(known.__getitem__, cells), float, len(cells))
