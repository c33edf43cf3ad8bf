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
_FILLER = (
    r"grand|general|général|of|for|per|the|year|annual|items?|products?|skus?|rows?|stock"
    r"|inventory|warehouses?|\d+"
)
_TOTAL_LABEL = re.compile(rf"(?:(?:{_FILLER})_)*(?:{_TOTAL})(?:_(?:{_TOTAL}|{_FILLER}))*")
_TOTAL_WORD = re.compile(rf"(?:^|_)(?:{_TOTAL})(?:_|$)")
_SUBTOTAL = re.compile(r"(?:sub[- ]?|grand )?totals?:?|zwischensumme|summe")
_MEAN = re.compile("average|avg|mean", re.IGNORECASE)
_UNIT = re.compile(
    r"\(.*\)|\[.*\]|[$€£¥%]|units?|pcs|each|kg|g|t|l|m[23²³]?|days?|years?|usd|eur|gbp"
    r"|(?!n/a|#)\D*(?:/|\bper )\D*"
)
_REMARK = re.compile(r"#|\*+ |(?:source|notes?):", re.IGNORECASE)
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

    @np.errstate(over="ignore", invalid="ignore")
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
            if apart or _REMARK.match("".join(cells)):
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
        """Whether a row at the foot is a total. A doubtful one is kept, with a note."""
        cells = self._cells(index)
        figures = self._number_columns(cells)
        words = [header_key(cell) for at, cell in enumerate(cells) if at not in figures]
        named = any(words) and not any(map(_TOTAL_WORD.search, words))
        # Most tables end here, with one column parsed.
        if named and not all(self._adds_up(at, index, cells[at]) for at in figures):
            return False
        sums = sum(self._adds_up(at, index, cells[at]) for at in figures)
        summaries = sum(
            self._adds_up(at, index, cells[at]) or self._adds_up(at, index, cells[at], mean=True)
            for at in figures
        )
        gaps = sum(not cell and self._full(at, index) for at, cell in enumerate(cells))
        all_sums = 0 < sums == len(figures) and self.keep[:index].sum() > 1

        if label := self._is_label(cells):
            averages = any(map(_MEAN.search, cells)) and summaries == len(figures)
            total = sums or averages or gaps >= min(2, len(figures)) or not self.keep[index - 1]
        elif any(words):
            total = not named and all_sums and gaps
        elif self._lacks_name(cells, index):
            total = sums and (summaries >= len(figures) / 2 or self._apart(index))
        else:
            total = all_sums and (gaps or sums > 2) and not self._is_counted(index)
        if not total and (label or (all_sums and sums > 1)):
            self._note(index, "was kept as an item. If it is a total, delete the row")
        return bool(total)

    def _adds_up(self, at: int, index: int, cell: str, mean: bool = False) -> bool:
        """Whether the cell is the sum, or else the mean, of the items above it."""
        if cell.upper().startswith(("=SUM(", "=SUBTOTAL(")):
            return True
        values = self._numbers(at)
        parts = values[:index][self.keep[:index]]
        parts = parts[~np.isnan(parts)]
        total = parts.sum() / (max(len(parts), 1) if mean else 1)
        # The parts may be shown rounded, and so may their sum.
        half = min((reading.rounding for reading in readings(cell).values()), default=0.0)
        slack = half if mean else min(half * (len(parts) + 1), 0.002 * abs(total))
        return bool(total and abs(values[index] / total - 1) <= slack / abs(total) + 1e-9)

    def _is_counted(self, index: int) -> bool:
        """Whether the first column numbers the rows, this one included."""
        return np.array_equal(self._numbers(0)[: index + 1], np.arange(1, index + 2))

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
        """Whether the row holds only units, with one at least above a number."""
        pairs = zip(cells, self._cells(1), strict=True)
        filled = [(cell.lower(), below) for cell, below in pairs if cell.strip("-–")]
        all_units = all(_UNIT.fullmatch(cell) and not readings(cell) for cell, _ in filled)
        return all_units and any(readings(below) for _, below in filled)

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
            found = decimals.settle(column, [self.body.columns], self.body.dialect)
            # A guess does no harm here: the table itself still refuses an ambiguous cell.
            convention = decimals.Convention(found.mark or found.likely or ".")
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


def _is_figure(cell: str) -> bool:
    """A number, or a formula or an error value where one would be."""
    return bool(readings(cell) or re.match(r"=|#[A-Z/0]+[!?]$|#N/A$", cell))
