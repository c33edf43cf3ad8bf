"""Excel workbooks: choosing the sheet, and reading its cells."""

import io
import zipfile
import zlib
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from lotwise.errors import InputError, did_you_mean
from lotwise.files import layout
from lotwise.files.column import Column, cell_text
from lotwise.files.decimals import Dialect
from lotwise.files.errors import UnsettledError
from lotwise.files.layout import Line
from lotwise.files.numbers import quote
from lotwise.files.totals import Body
from lotwise.files.xlsx import Package

_DAMAGE = (
    *(CalamineError, zipfile.BadZipFile, zlib.error, ParseError),
    *(LookupError, EOFError, OSError, RuntimeError, ValueError),
)


@dataclass
class _Sheet:
    name: str
    source: str
    cells: list[list[Any]]
    head: list[Line]
    merged: list[tuple[tuple[int, int], tuple[int, int]]]
    uncalculated: int


def read_workbook(
    data: bytes,
    source: str,
    *,
    expected: Collection[str],
    sheet: str | int | None,
    decimal: str | None,
    header_row: int | None,
) -> tuple[Body, list[str]]:
    """The rows under the header of the sheet that fits, and notes."""
    sheets, notes = [], []
    try:
        package = Package(data, source)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = _sheet_names(book, source, sheet)
        for name in names:
            sheets.append(_load(book, package, name, source, header_row))
    except InputError:
        raise
    except _DAMAGE:
        raise InputError(
            f"{source}: the workbook is damaged or incomplete. Open it and save it again."
        ) from None
    chosen = _choose(sheets, source, expected, header_row)
    if sum(bool(other.head) for other in sheets) > 1:
        notes.append(
            f'{source}: read the sheet {quote(chosen.name)}. For another, add sheet = "..." '
            "to the case file."
        )
    header = layout.find_header(chosen.source, chosen.head, expected, header_row)
    notes += layout.title_notes(chosen.source, chosen.head, header)
    if chosen.uncalculated:
        notes.append(
            f"{chosen.source}: some formulas have no saved value. To use them, open the file "
            "in a spreadsheet program, recalculate it and save it."
        )
    if _fill_merged(chosen, header.number):
        notes.append(f"{chosen.source}: a cell merged over several rows was used for each of them.")

    below = chosen.cells[header.number :]
    columns = [Column.from_values([row[at] for row in below]) for at in range(len(header.cells))]
    filled = np.any([column.filled() for column in columns], axis=0)
    if not filled.all():
        columns = [column.select(filled) for column in columns]
    rows = np.flatnonzero(filled) + header.number + 1
    return Body(chosen.source, header.cells, columns, rows, Dialect(decimal)), notes


def _sheet_names(book: CalamineWorkbook, source: str, sheet: str | int | None) -> list[str]:
    """The sheet that was asked for, or else those that the user can see."""
    sheets = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    names = [each.name for each in sheets]
    if not names:
        raise InputError(f"{source}: the workbook has no sheet of cells.")
    if sheet is None:
        return [each.name for each in sheets if each.visible == SheetVisibleEnum.Visible] or names
    wanted = str(sheet).strip().casefold()
    named = [name for name in names if name.strip().casefold() == wanted]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names) and (not named or sheet != str(sheet)):
        return [names[int(wanted) - 1]]
    if not named:
        raise InputError(
            f"{source}: there is no sheet {quote(str(sheet))}. The sheets are "
            f"{', '.join(map(quote, names))}.{did_you_mean(str(sheet), names)}"
        )
    return [sheet] if sheet in named and isinstance(sheet, str) else named[:1]


def _load(
    book: CalamineWorkbook, package: Package, name: str, file: str, header_row: int | None
) -> _Sheet:
    source = f"{file}, sheet {quote(name)}"
    package.check_size(name, source)
    sheet = book.get_sheet_by_name(name)
    cells: list[list[Any]] = sheet.to_python(skip_empty_area=False)
    marks = list(package.valueless_cells(name))
    if marks:
        width = max(len(cells[0]) if cells else 0, max(column for _, column, _ in marks))
        cells += [[] for _ in range(max(row for row, _, _ in marks) - len(cells))]
        for values in cells:
            values += [""] * (width - len(values))
        for row, column, text in marks:
            cells[row - 1][column - 1] = text
    head = []
    for number, values in enumerate(cells, 1):
        if values.count("") < len(values) and any(texts := list(map(cell_text, values))):
            head.append(Line(number, texts))
        if len(head) >= layout.HEAD_ROWS and number > (header_row or 0):
            break
    uncalculated = sum(text.startswith("=") for _, _, text in marks)
    return _Sheet(name, source, cells, head, sheet.merged_cell_ranges or [], uncalculated)


def _choose(
    sheets: list[_Sheet], source: str, expected: Collection[str], header_row: int | None
) -> _Sheet:
    """The one sheet that fits clearly best."""

    def fit(sheet: _Sheet) -> float:
        try:
            header = layout.find_header(sheet.source, sheet.head, expected, header_row)
        except InputError:
            return 0.0
        below = [line for line in sheet.head if line.number > header.number]
        if len(header.filled) < 2 or not any(line.numbers for line in below):
            return 0.01 * bool(below) * (1 + header.matches(expected))
        return 0.5 + header.matches(expected)

    fits = [fit(sheet) for sheet in sheets]
    if not max(fits):
        return max(sheets, key=lambda sheet: len(sheet.head))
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
    for (top, left), (bottom, right) in sheet.merged:
        inside = header_number <= top < len(sheet.cells) and left < len(sheet.cells[top])
        if inside and left == right and sheet.cells[top][left] != "":
            for values in sheet.cells[top + 1 : bottom + 1]:
                if values.count("") < len(values):
                    values[left] = sheet.cells[top][left]
                    found = True
    return found
