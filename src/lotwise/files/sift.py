"""Which rows under the header are items. Every row that is left out gets a note."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from lotwise.files.body import Body, is_figure
from lotwise.files.layout import is_units_row, is_word
from lotwise.files.numbers import quote
from lotwise.files.table import header_key
from lotwise.files.totals import TOTAL_LABEL, Foot, group_totals, is_label

_REMARK = re.compile(r"#|\*+ |(?:source|notes?):", re.IGNORECASE)
_FIGURE_LABEL = re.compile(
    r"(?:^|_)(?:count|number_of|no_of|total|sum|average|min|max|minimum|maximum|median|summary"
    r"|costs?|rate|budget|per|anzahl|\w*kosten\w*|nombre|coûts?|taux|costos?|custos?|ta[sx]a)(?:_|$)"
)
_FOOT_ROWS = 20
_SUMMARY_ROWS = 200
_MOST_NOTES = 6


@dataclass(frozen=True)
class Sifted:
    body: Body
    units: list[str]
    """The row of units, if there was one."""
    notes: list[str]


@np.errstate(over="ignore", invalid="ignore", divide="ignore")
def sift(body: Body, expected: Collection[str], *, whole: bool, case_keys: bool) -> Sifted:
    """`whole` says that the user has told where the table ends."""
    if len(body.rows) < 2:
        return Sifted(body, [], [])
    below = []
    if not whole and (end := _end_of_table(body, expected)) < len(body.rows):
        first, last = body.rows[end], body.rows[-1]
        place = f"rows {first} to {last}: these were" if last > first else f"row {first}: this was"
        advice = f" If the items go on, add last_row = {last} to the case file." * case_keys
        below.append(f"{body.source}, {place} skipped as a summary under the table.{advice}")
        body = body.select(np.arange(len(body.rows)) < end)
    sifter = _Sifter(body)
    units = sifter.run() if len(body.rows) > 1 else []
    return Sifted(body.select(sifter.keep), units, sifter.notes() + below)


def _end_of_table(body: Body, expected: Collection[str]) -> int:
    """Where a summary or a second table begins: always after an empty row."""
    count = len(body.rows)
    gaps = (np.flatnonzero(np.diff(body.rows) > 1) + 1).tolist()
    for start in gaps[-_FOOT_ROWS:]:
        # Its own rows must not decide which columns hold numbers.
        sample = [body.cells(index) for index in range(max(start - _FOOT_ROWS, 0), start)]
        amounts = [
            at
            for at, cells in enumerate(zip(*sample, strict=True))
            if not body.is_name(at) and sum(map(is_figure, cells)) > len(cells) / 2
        ]
        tail = [body.cells(index) for index in range(start, min(count, start + _SUMMARY_ROWS))]
        # Totals and lone remarks have checks and notes of their own.
        while tail and (is_label(body, tail[0]) or sum(map(bool, tail[0])) < 2):
            tail.pop(0)
        if not (amounts and tail) or _repeats_header(body, tail[0]):
            continue
        if _is_heading(tail[0], amounts) or (
            count - start <= _SUMMARY_ROWS
            and all(_is_summary(cells, sample, amounts, expected) for cells in tail)
        ):
            return start
    return count


def _repeats_header(body: Body, cells: Sequence[str]) -> bool:
    own = [spellings[1:2] or spellings for spellings in body.header.spellings]
    return all(cell in (spellings or [""]) for cell, spellings in zip(cells, own, strict=True))


def _is_heading(cells: Sequence[str], amounts: list[int]) -> bool:
    """Whether the row is the header of another table: all words, where the items have numbers."""
    filled = [cell for cell in cells if cell]
    distinct = len(set(filled)) == len(filled)
    words = sum(bool(cells[at]) for at in amounts)
    # One word beside a name may be an item with a bad cell.
    enough = words > 1 or (words == 1 and (not cells[0] or len(filled) < len(cells)))
    return distinct and enough and all(map(is_word, filled))


def _is_summary(
    cells: Sequence[str], items: list[list[str]], amounts: list[int], expected: Collection[str]
) -> bool:
    """Whether the row lacks a number that the items have, and has no item's name either."""
    if all(is_figure(cells[at]) for at in amounts):
        return False
    named = next((at for at in range(len(cells)) if at not in amounts and items[0][at]), None)
    name = "" if named is None else cells[named]
    words = [cell for cell in cells if cell and not is_figure(cell)]
    if not name:
        return named is not None or bool(words)
    key = header_key(name)
    figure = _FIGURE_LABEL.search(key) or TOTAL_LABEL.fullmatch(key) or key in expected
    return bool(figure) or name.endswith((":", "=")) or sum(map(bool, cells)) == 1


class _Sifter:
    def __init__(self, body: Body) -> None:
        self.body = body
        self.keep = np.ones(len(body.rows), dtype=bool)
        self.fates: dict[int, str] = {}

    def run(self) -> list[str]:
        """Marks the rows to leave out, and gives the row of units."""
        body = self.body
        units = body.cells(0) if is_units_row(body.cells(0), body.cells(1)) else []
        if units:
            self._skip(0, "a row of units")
        self._sift_repeated_headers()
        totals, doubtful = group_totals(body, self.keep)
        for index in totals:
            self._skip(index, "a total row")
        self._sift_headings(totals)
        for index in doubtful:
            self._doubt(index)
        self._sift_foot(len(self.keep))
        return units

    def notes(self) -> list[str]:
        notes, counts = [], Counter[str]()
        for index, fate in sorted(self.fates.items()):
            counts[fate] += 1
            if counts[fate] <= _MOST_NOTES:
                label = next((c for c in self.body.cells(index) if c and not is_figure(c)), "")
                place = f"{self.body.source}, row {self.body.rows[index]}"
                notes.append(f"{place}: {quote(label) if label else 'this row'} was {fate}.")
        return notes + [
            f"{self.body.source}: {count - _MOST_NOTES:,} more, each {fate}."
            for fate, count in counts.items()
            if count > _MOST_NOTES
        ]

    def _sift_repeated_headers(self) -> None:
        body = self.body
        for at in body.amounts[:1]:
            words = [spelling.lower() for spelling in body.header.spellings[at]]
            for index in body.columns[at].holding(words).tolist():
                if _repeats_header(body, body.cells(index)):
                    self._skip(index, "a repeat of the header")

    def _sift_headings(self, totals: dict[int, str]) -> None:
        """A lone cell at the top of a group that has a total: "Office", above "Office Total"."""
        start = int(self.keep.argmax())
        for index in sorted(totals):
            filled = [cell for cell in self.body.cells(start) if cell] if start < index else []
            if len(filled) == 1 and len(self.body.columns) > 1:
                own = header_key(filled[0]) in totals[index]
                if own or TOTAL_LABEL.fullmatch(totals[index]):
                    self._skip(start, "the heading of a group")
            start = index + 1

    def _sift_foot(self, count: int) -> None:
        # Lone cells of text at the foot are footnotes only if a gap or a total sets them apart.
        body, end = self.body, count
        while end > max(1, count - _FOOT_ROWS) and self._is_remark(body.cells(end - 1)):
            end -= 1
        start = end
        while start > max(1, end - _FOOT_ROWS) and is_label(body, body.cells(start - 1)):
            start -= 1
        for index in range(max(1, min(start, end - 1)), end):
            total = self.keep[index] and Foot(body, self.keep, index).is_total()
            if total:
                self._skip(index, "a total row")
            elif total is None:
                self._doubt(index)
        apart = not self.keep[end - 1]
        for index in range(end, count):
            cells = body.cells(index)
            apart = apart or body.apart(index) or is_label(body, cells)
            if apart or _REMARK.match("".join(cells)):
                self._skip(index, "a remark under the table")

    def _is_remark(self, cells: Sequence[str]) -> bool:
        filled = [cell for cell in cells if cell]
        return len(filled) == 1 and not is_figure(filled[0]) and len(self.body.header.filled) > 1

    def _skip(self, index: int, what: str) -> None:
        self.keep[index] = False
        self.fates[index] = f"skipped as {what}"

    def _doubt(self, index: int) -> None:
        self.fates[index] = "kept as an item. If it is a total, delete the row"
