"""CSV, TSV and their kin."""

import csv
import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import compress, islice

import numpy as np
from numpy.typing import NDArray

from lotwise.errors import InputError
from lotwise.files import layout
from lotwise.files.body import Body
from lotwise.files.column import SEPARATOR, Column, plain_spaces
from lotwise.files.decimals import Dialect
from lotwise.files.layout import Line
from lotwise.files.limits import MAX_MESSAGES, check_shape
from lotwise.files.write import unguard
from lotwise.log import progress

# On a tie the earlier wins: a comma is far more often part of a cell than the others are.
_DELIMITERS = "\t;|,"
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t ]*\n', re.IGNORECASE)
_BLOCK_CHARACTERS = 50_000
_SAMPLE_CHARACTERS = 250_000
_BATCH_ROWS = 500


class _QuoteError(InputError):
    """A quoted cell does not end where it should."""


def read_delimited(
    text: str,
    source: str,
    *,
    expected: Collection[str],
    decimal: str | None,
    delimiter: str | None,
    header_row: int | None,
    last_row: int | None,
) -> Body:
    if delimiter is not None:
        delimiter = {"tab": "\t", "\\t": "\t"}.get(delimiter.lower(), delimiter)
        if len(delimiter) != 1 or delimiter in '"\r\n\0' or delimiter.isalnum():
            raise InputError(f'{source}: delimiter must be one sign, such as ",", ";" or "\\t".')
    text = plain_spaces(text)
    if declared := _DECLARED.match(text):
        delimiter = delimiter or (declared[1] if declared[1] in _DELIMITERS else None)
        text = text[declared.end() - 1 :]
    check_shape(source, text.count("\n"), 1)
    delimiter = delimiter or _guess_delimiter(text, source, expected, header_row)
    dialect = Dialect(decimal, delimiter)
    try:
        return _read(text, source, expected, dialect, header_row, last_row)
    except _QuoteError:
        # Spaces after a closing quote are harmless, but the strict reader refuses them.
        tight = re.sub(rf'" +(?={re.escape(delimiter)}|\n|$)', '"', text)
        if len(tight) == len(text):
            raise
        return _read(tight, source, expected, dialect, header_row, last_row)


def _read(
    text: str,
    source: str,
    expected: Collection[str],
    dialect: Dialect,
    header_row: int | None,
    last_row: int | None,
) -> Body:
    delimiter = dialect.delimiter or ","
    head = _head(_records(text, source, delimiter), source, header_row, last_row)
    header = layout.find_header(source, head, expected, header_row)
    layout.check_last_row(source, header, last_row)
    check_shape(source, lines := text.count("\n"), len(header.cells))
    builder = _Builder(source, header, delimiter, lines)
    if '"' in text or last_row:
        records = islice(_records(text, source, delimiter), header.number, last_row)
        while batch := list(islice(records, _BATCH_ROWS)):
            builder.add_records(batch)
    else:
        parts = text.split("\n", header.number)
        for block in _blocks(parts[-1] if len(parts) > header.number else ""):
            builder.add_lines(block.removesuffix("\n"))
    columns, rows = builder.finish()
    notes = layout.header_notes(source, head, header) + builder.notes
    if last_row and text.rstrip(f"\n {delimiter}").count("\n") >= last_row:
        notes.append(layout.last_row_note(source, last_row))
    header = replace(header, cells=list(map(unguard, header.cells)))
    return Body(source, header, columns, rows, dialect, notes, builder.short)


class _Builder:
    """Gathers rows into columns, a batch at a time, so that few strings are alive at once."""

    def __init__(self, source: str, header: Line, delimiter: str, lines: int) -> None:
        self.source, self.lines = source, lines
        self.delimiter = delimiter
        self.width = len(header.cells)
        self.named = max(at for at, cell in enumerate(header.cells, 1) if cell)
        self.next_row = header.number + 1
        self.pieces: list[list[str]] = [[] for _ in header.cells]
        self.rows = [np.zeros(0, dtype=np.int64)]
        self.long: list[str] = []
        self.long_count = 0
        self.padded: dict[int, int] = {}
        self.short: dict[int, str] = {}
        self.notes: list[str] = []

    def add_lines(self, text: str) -> None:
        """The fast route, for lines with no quotes."""
        delimiter, width, breaks = self.delimiter, self.width, text.count("\n")
        # Each line break becomes a cell. They fall in one column if all lines are as wide.
        cells = text.replace("\n", f"{delimiter}\n{delimiter}").split(delimiter)
        step = width + 1
        if len(cells) == breaks * step + width and cells[width::step].count("\n") == breaks:
            columns = [cells[at::step] for at in range(width)]
            if not text.isascii() or any(pad in text for pad in " \t" if pad != delimiter):
                columns = [list(map(str.strip, column)) for column in columns]
            self._add_columns(columns)
        else:
            self.add_records([line.split(delimiter) for line in text.split("\n")])

    def add_records(self, records: list[list[str]]) -> None:
        if set(map(len, records)) != {self.width}:
            records = [self._fit(cells, row) for row, cells in enumerate(records, self.next_row)]
        self._add_columns([list(map(str.strip, cells)) for cells in zip(*records, strict=True)])

    def finish(self) -> tuple[list[Column], NDArray[np.int64]]:
        rows = np.concatenate(self.rows)
        columns = [Column(unguard(SEPARATOR.join(piece)), len(rows)) for piece in self.pieces]
        # A spare delimiter at the end of some rows is harmless, unless the last column can be
        # empty: an unquoted 1,500 would then look just the same, and shift the cells after it.
        if 0 < len(self.padded) < len(rows) - len(self.short) and not columns[-1].filled().all():
            for row, count in self.padded.items():
                self._too_long(row, count)
        if self.long:
            problems = self.long + list(islice(self.short.values(), MAX_MESSAGES))
            if more := self.long_count + len(self.short) - len(problems):
                problems.append(f"{self.source}: and {more:,} more such rows.")
            raise InputError(problems)
        for column in columns:
            self._note_swallowed_rows(column, rows)
        return columns, rows

    def _fit(self, cells: list[str], row: int) -> list[str]:
        count = len(cells)
        if count > self.width and "".join(cells[self.width :]).strip():
            self._too_long(row, count)
        elif count > self.width and "".join(cells).strip():
            self.padded[row] = count
        elif count < self.named and "".join(cells).strip():
            self.short[row] = (
                f"{self.source}, row {row}: {count} cell{'s' * (count > 1)}, but the header has "
                f"{self.named}. Keep the {self.delimiter!r} of each empty cell."
            )
        return cells[: self.width] + [""] * (self.width - count)

    def _too_long(self, row: int, count: int) -> None:
        self.long_count += 1
        if len(self.long) < MAX_MESSAGES:
            self.long.append(
                f"{self.source}, row {row}: {count} cells, but the header has {self.width}. "
                f"Put quotes around any cell that holds {self.delimiter!r}."
            )

    def _add_columns(self, columns: list[list[str]]) -> None:
        rows = np.arange(self.next_row, self.next_row + len(columns[0]))
        self.next_row += len(rows)
        progress(self.next_row - 2, self.lines, f"Reading {self.source}")
        if not any(map(all, columns)):
            filled = list(map(any, zip(*columns, strict=True)))
            columns = [list(compress(cells, filled)) for cells in columns]
            rows = rows[filled]
        if len(rows):
            self.rows.append(rows)
            for piece, cells in zip(self.pieces, columns, strict=True):
                piece.append(SEPARATOR.join(cells))

    def _note_swallowed_rows(self, column: Column, rows: NDArray[np.int64]) -> None:
        """Two stray quotes, such as inch marks, make one valid cell of the rows between them."""
        if "\n" not in column.packed or self.width < 2:
            return
        for row, cell in zip(rows, column.typed(), strict=True):
            if "\n" in cell and cell.count(self.delimiter) >= self.width - 1:
                self.notes.append(
                    f"{self.source}, row {row}: a quoted cell runs over several lines and may "
                    "have taken in other rows. Check its quotes."
                )
                return


def _blocks(text: str) -> Iterator[str]:
    """Whole lines, in pieces that fit the processor's cache."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _BLOCK_CHARACTERS) + 1 or len(text)
        yield text[start:end]
        start = end


def _records(text: str, source: str, delimiter: str, strict: bool = True) -> Iterator[list[str]]:
    lines = (
        line + "\n" for block in _blocks(text) for line in block.removesuffix("\n").split("\n")
    )
    row = 1
    try:
        for record in csv.reader(
            lines, delimiter=delimiter, strict=strict, skipinitialspace=delimiter != " "
        ):
            yield record
            row += 1
    except csv.Error:
        cause = (
            'a quote (") is not closed at the end of its cell, or the cell is over '
            f"{csv.field_size_limit():,} characters"
        )
        raise _QuoteError(
            f'{source}, row {row}: {cause}. Inside a quoted cell, write a quote as "".'
        ) from None


def _head(
    records: Iterator[list[str]], source: str, header_row: int | None, last_row: int | None = None
) -> list[Line]:
    head = []
    for number, record in enumerate(records, 1):
        check_shape(source, 1, len(record))
        cells = [cell.strip() for cell in record]
        if any(cells):
            head.append(Line(number, cells))
        if layout.head_is_complete(head, number, header_row, last_row):
            break
    return head


def _guess_delimiter(
    text: str, source: str, expected: Collection[str], header_row: int | None
) -> str:
    """The sign that gives a header with the expected names, and rows as wide as that header."""
    sample = text[:_SAMPLE_CHARACTERS]
    present = [sign for sign in _DELIMITERS if sign in sample]
    if len(present) < 2:
        return present[0] if present else ","

    def merit(delimiter: str) -> tuple[int, float, bool]:
        try:
            head = _head(_records(sample, source, delimiter, strict=False), source, header_row)
            header = layout.find_header(source, head, expected, header_row)
        except InputError:
            return -1, 0.0, delimiter == ","
        if len(header.filled) < 2:
            return -1, 0.0, delimiter == ","
        below = [line for line in head if line.number > header.number]
        fitting = sum(len(line.cells) >= len(header.filled) for line in below)
        fitting -= sum(any(line.cells[len(header.cells) :]) for line in below)
        numbers = any(line.numbers for line in below)
        return header.matches(expected), (fitting + 1) / (len(below) + 1), numbers

    return max(present, key=merit)
