"""Rows under the header that are not items: totals, footnotes and a row of units."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lotwise.files import decimals
from lotwise.files.column import SEPARATOR, Column, Floats, Mask
from lotwise.files.decimals import Dialect
from lotwise.files.numbers import quote, readings
from lotwise.files.table import header_key

_TOTAL = (
    "(?:sub_?)?total(?:s|e|es|t|i)?|totaal|totaux|sum|summe|summa|suma|somme|soma|gesamt(?:summe)?"
    "|insgesamt|zwischensumme|razem|celkem|összesen|yhteensä|toplam|jumlah|i_alt|итого|всего|общо"
    "|合計|合计|总计|總計|総計|小計|합계|المجموع|average|avg|mean|overall|all"
)
_FILLER = r"grand|general|général|of|for|the|items?|products?|skus?|rows?|stock|inventory|\d+"
_TOTAL_LABEL = re.compile(rf"(?:(?:{_FILLER})_)*(?:{_TOTAL})(?:_(?:{_TOTAL}|{_FILLER}))*")
_TOTAL_WORD = re.compile(rf"(?:^|_)(?:{_TOTAL})(?:_|$)")
_SUBTOTAL = re.compile(r"(?:sub[- ]?|grand )?totals?:?|zwischensumme|summe")
_UNITS = re.compile(r"\(.*\)|\[.*\]|[$€£¥%].*|(?:units?|pcs|kg|m[23²³]|usd|eur)\b.*|.*(/|per ).*")
_FOOT_ROWS = 20


@dataclass
class Body:
    """The rows under a header, but for the empty ones."""

    source: str
    headers: list[str]
    columns: list[Column]
    rows: NDArray[np.int64]
    dialect: Dialect


class Sifter:
    """Decides which rows are items. Every row that it leaves out gets a note."""

    def __init__(self, body: Body) -> None:
        self.body = body
        self.keep: Mask = np.ones(len(body.rows), dtype=bool)
        self.notes: dict[int, str] = {}
        self._values: dict[int, Floats] = {}
        self._filled: dict[int, Mask] = {}

    def sift(self) -> tuple[Mask, list[str]]:
        """Which rows to keep, and the notes."""
        count = len(self.keep)
        if count > 1:
            if self._is_units(self._cells(0)):
                self._skip(0, "a row of units")
            for index in self._labelled_subtotals():
                self._skip(index, "a total row")
            self._sift_foot(count)
        return self.keep, [self.notes[index] for index in sorted(self.notes)]

    def _sift_foot(self, count: int) -> None:
        # Lone cells of text at the foot are footnotes only if a gap or a total sets them apart.
        end = count
        while end > max(1, count - _FOOT_ROWS) and self._is_remark(self._cells(end - 1)):
            end -= 1
        start = end
        while start > max(1, end - _FOOT_ROWS) and self._is_label(self._cells(start - 1)):
            start -= 1
        for index in range(max(1, min(start, end - 1)), end):
            if self.keep[index] and self._is_total(index):
                self._skip(index, "a total row")
        rows, apart = self.body.rows, not self.keep[end - 1]
        for index in range(end, count):
            cells = self._cells(index)
            apart = apart or rows[index] > rows[index - 1] + 1 or self._is_label(cells)
            if apart or "".join(cells).startswith(("#", "* ")):
                self._skip(index, "a remark under the table")

    def _labelled_subtotals(self) -> list[int]:
        """Rows anywhere that are called Subtotal or the like, and add up the rows above them."""
        found: set[int] = set()
        for column in self.body.columns[:3]:
            lower = column.packed.lower()
            if "total" in lower or "summe" in lower:
                cells = lower.split(SEPARATOR)
                labels = {cell for cell in set(cells) if _SUBTOTAL.fullmatch(cell)}
                found.update(index for index, cell in enumerate(cells) if cell in labels)
        if not found:
            return []
        where = np.array(sorted(found))
        # A supplier called Total is no label: the row then has other words, such as a name.
        for at, column in enumerate(self.body.columns):
            if header_key(self.body.headers[at]) == "item" or not column.is_numeric:
                cells = column.text()
                fits = [not cells[i] or bool(_SUBTOTAL.fullmatch(cells[i].lower())) for i in where]
                where = where[np.array(fits, dtype=bool)]
        adds_up = np.zeros(len(where), dtype=bool)
        for at in self._number_columns() if len(where) else ():
            values = np.nan_to_num(self._numbers(at))
            stated = values[where]
            values[where] = 0
            running = np.cumsum(values)
            for total in (np.diff(running[where], prepend=0), running[where], running[-1]):
                adds_up |= np.isclose(stated, total, rtol=1e-6, atol=0) & (stated != 0)
        return where[adds_up].tolist()

    def _is_total(self, index: int) -> bool:
        cells = self._cells(index)
        figures = [at for at in self._number_columns(cells) if header_key(cells[at])]
        words = [cell for at, cell in enumerate(cells) if at not in figures and header_key(cell)]
        sums = []
        for at in figures:
            if self._adds_up(at, index, cells[at]):
                sums.append(at)
            elif words and not any(_TOTAL_WORD.search(header_key(word)) for word in words):
                return False  # an ordinary item: most tables end here, with one column parsed
        above = self.keep[:index]
        gaps = any(not cell and self._full(at, index) for at, cell in enumerate(cells))
        all_sums = len(sums) == len(figures) and above.sum() > 1

        if self._is_label(cells):
            if sums or gaps or not self.keep[index - 1]:
                return True
        elif not words:
            if self._lacks_name(cells, index):
                return bool(sums) and (
                    gaps_only_sums(len(sums), len(figures)) or self._apart(index)
                )
            if all_sums and sums and (gaps or len(sums) > 2):
                return True
        elif all_sums and any(_TOTAL_WORD.search(header_key(word)) for word in words):
            if gaps or len(sums) > 2:
                return bool(sums)
        if self._is_label(cells) or (all_sums and len(sums) > 1):
            self._note(index, "was kept as an item. If it is a total, delete the row")
        return False

    def _adds_up(self, at: int, index: int, cell: str) -> bool:
        if cell.upper().startswith(("=SUM(", "=SUBTOTAL(")):
            return True
        values = self._numbers(at)
        parts = values[:index][self.keep[:index]]
        total, stated = np.nansum(parts), values[index]
        # The parts may be shown rounded, and so may their sum.
        found = readings(cell).values()
        half = min((reading.rounding for reading in found), default=0.0)
        slack = min(half * (len(parts) + 1), 0.002 * abs(total)) + 1e-9 * abs(total)
        return bool(total and abs(stated - total) <= slack)

    def _lacks_name(self, cells: Sequence[str], index: int) -> bool:
        """Whether the first column or a column of words is empty here, and in no row above."""
        return any(
            not header_key(cells[at])
            and (at == 0 or self._is_name(at) or not column.is_numeric)
            and self._full(at, index)
            for at, column in enumerate(self.body.columns)
        )

    def _is_label(self, cells: Sequence[str]) -> bool:
        """Whether the row's only words are such as "Grand total"."""
        words = [
            key
            for at, cell in enumerate(cells)
            if (key := header_key(cell)) and (self._is_name(at) or not _is_figure(cell))
        ]
        return bool(words) and all(map(_TOTAL_LABEL.fullmatch, words))

    def _is_remark(self, cells: Sequence[str]) -> bool:
        filled = [cell for cell in cells if cell]
        if not filled or any(map(_is_figure, filled)):
            return False
        wide = sum(map(bool, self.body.headers))
        return wide > 1 and len(filled) == 1

    def _is_units(self, cells: Sequence[str]) -> bool:
        filled = [cell.lower() for cell in cells if cell]
        if any(map(readings, filled)) or {"n/a", "#n/a"} & set(filled):
            return False
        return all(map(_UNITS.fullmatch, filled)) and any(cells[1:]) and any(self._has_numbers())

    def _has_numbers(self) -> list[bool]:
        return [bool(readings(cell)) for cell in self._cells(1)]

    def _number_columns(self, cells: Sequence[str] | None = None) -> list[int]:
        """The columns that hold amounts: in this row, or on the whole."""
        return [
            at
            for at, column in enumerate(self.body.columns)
            if not self._is_name(at)
            and (column.is_numeric if cells is None else _is_figure(cells[at]))
        ]

    def _is_name(self, at: int) -> bool:
        return header_key(self.body.headers[at]) in ("item", "sku", "id", "code", "name")

    def _apart(self, index: int) -> bool:
        return bool(self.body.rows[index] > self.body.rows[index - 1] + 1)

    def _full(self, at: int, index: int) -> bool:
        """Whether every item above `index` fills this column."""
        if at not in self._filled:
            self._filled[at] = self.body.columns[at].filled()
        return bool(self._filled[at][:index][self.keep[:index]].all())

    def _numbers(self, at: int) -> Floats:
        if at not in self._values:
            column = self.body.columns[at]
            convention = decimals.settle(column, [self.body.columns], self.body.dialect)
            if not convention.mark:
                # Any one reading of 1,500 shows a sum, so long as 800 is not among the parts.
                convention = decimals.Convention("," if "." in column.packed else ".")
                if "." in column.packed and self.body.dialect.delimiter != ";":
                    convention = decimals.Convention(".")
            self._values[at] = decimals.read_values(column, convention)[0]
        return self._values[at]

    def _cells(self, index: int) -> list[str]:
        return [column.cell(index) for column in self.body.columns]

    def _skip(self, index: int, what: str) -> None:
        self.keep[index] = False
        self._note(index, f"was skipped as {what}")

    def _note(self, index: int, fate: str) -> None:
        place = f"{self.body.source}, row {self.body.rows[index]}"
        label = next((cell for cell in self._cells(index) if cell and not _is_figure(cell)), "")
        self.notes[index] = f"{place}: {quote(label) if label else 'this row'} {fate}."


def gaps_only_sums(sums: int, figures: int) -> bool:
    return sums >= figures / 2


def _is_figure(cell: str) -> bool:
    """A number, or a formula or an error value where one would be."""
    return bool(readings(cell) or re.match(r"=|#[A-Z/0]+[!?]$|#N/A$", cell))
