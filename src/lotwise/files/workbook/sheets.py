"""Choosing the sheet of a workbook, and reading its cells."""

import io
import struct
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from lotwise.errors import InputError, did_you_mean
from lotwise.files import layout
from lotwise.files.body import Body
from lotwise.files.column import PERCENT, UNCALCULATED, Column, cell_text
from lotwise.files.decimals import Dialect
from lotwise.files.errors import UnsettledError
from lotwise.files.layout import Header, Line
from lotwise.files.numbers import quote
from lotwise.files.workbook.marks import Format, Marks, open_archive, part_names
from lotwise.files.workbook.ods import Ods
from lotwise.files.workbook.xlsb import Xlsb
from lotwise.files.workbook.xlsx import Xlsx

_DAMAGE = (
    *(CalamineError, zipfile.BadZipFile, zlib.error, ParseError, struct.error),
    *(LookupError, EOFError, OSError, RuntimeError, ValueError),
)


@dataclass
class _Sheet:
    name: str
    source: str
    cells: list[list[Any]]
    marks: Marks

    def head(self, header_row: int | None, last_row: int | None = None) -> list[Line]:
        head = []
        for number, values in enumerate(self.cells, 1):
            if values.count("") < len(values) and any(texts := list(map(cell_text, values))):
                head.append(Line(number, texts))
            if layout.head_is_complete(head, number, header_row, last_row):
                break
        return head

    def header(self, head: list[Line], expected: Collection[str], row: int | None) -> Header:
        spans = [
            (top + 1, left, right) for (top, left), (_, right) in self.marks.merged if right > left
        ]
        return layout.find_header(self.source, head, expected, row, spans)


class Workbook:
    """An .xlsx, .xlsm, .xlsb, .xls or .ods file. A sheet is read when it is first needed."""

    def __init__(self, data: bytes, source: str) -> None:
        self.source = source
        self._sheets: dict[str, _Sheet] = {}
        with self._undamaged():
            self._format = _format_of(data, source)
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [s for s in self._book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
        self.names = [each.name for each in sheets]
        if not sheets:
            raise InputError(f"{source}: the workbook has no sheet of cells.")
        self.visible = [
            s.name for s in sheets if s.visible == SheetVisibleEnum.Visible
        ] or self.names

    def choose(
        self,
        sheet: str | int | None,
        expected: Collection[str],
        header_row: int | None,
        case_keys: bool,
    ) -> tuple[str, list[str]]:
        """The sheet that was asked for, or else the visible one that fits, and a note of it."""
        if sheet is not None:
            return _named(self.names, self.source, sheet), []
        sheets = [self._sheet(name) for name in self.visible]
        name = _best_fit(sheets, self.source, expected, header_row).name
        advice = ' For another, add sheet = "..." to the case file.' * case_keys
        note = f"{self.source}: read the sheet {quote(name)}.{advice}"
        return name, [note] if sum(bool(other.cells) for other in sheets) > 1 else []

    def body(
        self,
        name: str,
        expected: Collection[str],
        decimal: str | None,
        header_row: int | None = None,
        last_row: int | None = None,
    ) -> Body:
        sheet = self._sheet(name)
        source, marks, head = sheet.source, sheet.marks, sheet.head(header_row, last_row)
        header = sheet.header(head, expected, header_row)
        layout.check_last_row(source, header, last_row)
        notes = layout.header_notes(source, head, header)
        uncalculated = [cell for cell, text in marks.shown.items() if text.startswith("=")]
        if uncalculated:
            notes.append(
                f"{source}: some formulas have no saved value. To use them, open the file "
                "in a spreadsheet program, recalculate it and save it."
            )
        if _fill_merged(sheet, header.number):
            notes.append(f"{source}: a cell merged over several rows was used for each of them.")
        if last_row and len(sheet.cells) > last_row:
            notes.append(layout.last_row_note(source, last_row))

        width, below = len(header.cells), slice(header.number, last_row)
        formats = np.zeros((len(sheet.cells), width), dtype=np.uint8)
        for cells, kind in ((marks.percent, PERCENT), (uncalculated, UNCALCULATED)):
            places = np.array(cells, dtype=np.intp).reshape(-1, 2)
            formats[tuple(places[(places < formats.shape).all(axis=1)].T)] = kind
        cells_below = sheet.cells[below]
        columns = [
            replace(
                Column.from_values([row[at] for row in cells_below]), formats=formats[below, at]
            )
            for at in range(width)
        ]
        rows = np.arange(len(cells_below)) + header.number + 1
        body = Body(source, header, columns, rows, Dialect(decimal), notes, {}, marks.percent_signs)
        return body.select(np.any([column.filled() for column in columns], axis=0))

    def _sheet(self, name: str) -> _Sheet:
        if name not in self._sheets:
            with self._undamaged():
                self._sheets[name] = self._load(name)
        return self._sheets[name]

    def _load(self, name: str) -> _Sheet:
        source = f"{self.source}, sheet {quote(name)}"
        marks = self._format.marks(name, source)
        sheet = self._book.get_sheet_by_name(name)
        try:
            cells: list[list[Any]] = sheet.to_python(skip_empty_area=False)
        except OverflowError:
            if not isinstance(self._format, Xlsx):
                raise InputError(
                    f"{source}: a long number is formatted as a length of time. "
                    "Format its column as numbers, or save the workbook as .xlsx."
                ) from None
            book = CalamineWorkbook.from_filelike(io.BytesIO(self._format.without_durations()))
            cells = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        if marks.shown:
            width = max(len(cells[0]) if cells else 0, 1 + max(at for _, at in marks.shown))
            cells += [[] for _ in range(1 + max(row for row, _ in marks.shown) - len(cells))]
            for values in cells:
                values += [""] * (width - len(values))
            for (row, column), text in marks.shown.items():
                cells[row][column] = text
        marks.merged = sheet.merged_cell_ranges or marks.merged
        return _Sheet(name, source, cells, marks)

    @contextmanager
    def _undamaged(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except BaseException as error:
            # A panic in calamine's Rust code is no Exception, and its class cannot be imported.
            if not isinstance(error, _DAMAGE) and type(error).__module__ != "pyo3_runtime":
                raise
            raise InputError(
                f"{self.source}: the workbook is damaged or incomplete. Open it and save it again."
            ) from None


def _format_of(data: bytes, source: str) -> Format:
    if not data.startswith(b"PK"):
        from lotwise.files.workbook.xls import Xls

        return Xls(data, source)
    archive = open_archive(data, source)
    parts = part_names(archive)
    if "xl/workbook.xml" in parts:
        return Xlsx(archive)
    if "xl/workbook.bin" in parts:
        return Xlsb(archive)
    if "content.xml" in parts:
        return Ods(archive, source)
    raise InputError(f"{source}: this is not an .xlsx workbook. Save it as .xlsx or CSV.")


def _named(names: list[str], source: str, sheet: str | int) -> str:
    wanted = str(sheet).strip().casefold()
    named = [name for name in names if name.strip().casefold() == wanted]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names) and (not named or sheet != str(sheet)):
        return names[int(wanted) - 1]
    if not named:
        raise InputError(
            f"{source}: there is no sheet {quote(str(sheet))}. The sheets are "
            f"{', '.join(map(quote, names))}.{did_you_mean(str(sheet), names)}"
        )
    return sheet if sheet in named and isinstance(sheet, str) else named[0]


def _best_fit(
    sheets: list[_Sheet], source: str, expected: Collection[str], header_row: int | None
) -> _Sheet:
    """The one sheet that fits clearly best."""

    def fit(sheet: _Sheet) -> float:
        head = sheet.head(header_row)
        try:
            header = sheet.header(head, expected, header_row)
        except InputError:
            return 0.0
        below = [line for line in head if line.number > header.number]
        if len(header.filled) < 2 or not any(line.numbers for line in below):
            return 0.01 * bool(below) * (1 + header.matches(expected))
        return 0.5 + header.matches(expected)

    fits = [fit(sheet) for sheet in sheets]
    if not max(fits):
        return max(sheets, key=lambda sheet: len(sheet.head(header_row)))
    # One more optional column does not make this year's sheet fit better than last year's.
    close = [sheet for sheet, score in zip(sheets, fits, strict=True) if score > 0.78 * max(fits)]
    if len(close) > 1:
        names = [quote(sheet.name) for sheet in close]
        raise UnsettledError(
            f"{source}: the sheets {' and '.join(names)} could each be the table. "
            f"Say which: add sheet = {names[0]} to the case file.",
            "sheet",
        )
    return close[0]


def _fill_merged(sheet: _Sheet, header_number: int) -> bool:
    """Give each row the value that the user sees beside it. True if there was any."""
    found = False
    for (top, left), (bottom, right) in sheet.marks.merged:
        inside = header_number <= top < len(sheet.cells) and left < len(sheet.cells[top])
        if inside and left == right and sheet.cells[top][left] != "":
            for values in sheet.cells[top + 1 : bottom + 1]:
                if values.count("") < len(values):
                    values[left] = sheet.cells[top][left]
                    found = True
    return found
