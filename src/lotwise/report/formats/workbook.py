"""A document as an Excel workbook: a summary, a sheet for each table, and the inputs."""

import io
import math
import re
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xlsxwriter
from rich.cells import cell_len
from xlsxwriter.exceptions import FileCreateError

from lotwise.errors import InputError
from lotwise.exhibits import Table
from lotwise.log import progress
from lotwise.report.document import EXACT, Document, blocks, is_text_column, parts_of
from lotwise.report.inputs import (
    case_facts,
    facts_table,
    input_tables,
    setting_facts,
    version_facts,
)
from lotwise.text import printable

# Excel's own limits.
MOST_ROWS = 1_048_575  # under the header
MOST_COLUMNS = 16_384
MOST_LETTERS = 32_767
NAME_LENGTH = 31

FIRST = ("Plan", "Limits", "Inputs")  # after the summary, as in the reports of Excel's Solver
WIDEST = 60
SAMPLE = 1000
SUMMARY_WIDTHS = (32, 18, 70)
FINE = "0.0#########%"
BLUE = "#1F5F99"


@dataclass(frozen=True)
class _Sheet:
    name: str
    title: str
    table: Table
    rows: range


class _Book:
    """A workbook, with one format object for each look."""

    def __init__(self, target: io.BytesIO, folder: str) -> None:
        # Each row goes to disk when the next begins, so a large plan takes little memory.
        options = {"constant_memory": True, "tmpdir": folder, "use_zip64": True}
        self.file = xlsxwriter.Workbook(target, options)
        self._formats: dict[Any, Any] = {}

    def look(self, **properties: Any) -> Any:
        key = tuple(sorted(properties.items()))
        if key not in self._formats:
            self._formats[key] = self.file.add_format({"valign": "top", **properties})
        return self._formats[key]

    def words(self, **properties: Any) -> Any:
        """The quote prefix keeps text as text even when the user edits the cell."""
        return self.look(**{"quote_prefix": True, "align": "left", "indent": 1, **properties})

    def header(self, align: str) -> Any:
        colours = {"font_color": "#FFFFFF", "bg_color": BLUE}
        return self.words(bold=True, align=align, indent=int(align == "left"), **colours)


def render(document: Document) -> bytes:
    sheets = list(_sheets(document))
    if any(sheet.title == FIRST[0] for sheet in sheets):
        sheets.sort(key=_place)
    target = io.BytesIO()
    try:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            book = _Book(target, folder)
            _summary(book, document, sheets)
            done, total = 0, sum(len(sheet.rows) * len(sheet.table.columns) for sheet in sheets)
            for sheet in sheets:
                for cells in _table(book, sheet):
                    progress(done := done + cells, total, "Writing the workbook")
            progress(0, 0, "Compressing the workbook")
            book.file.close()
    except (OSError, FileCreateError) as error:
        raise InputError(f"Cannot build the workbook in the temporary folder: {error}.") from None
    return target.getvalue()


def _place(sheet: _Sheet) -> int:
    first = sheet.title in FIRST
    return FIRST.index(sheet.title) if first else len(FIRST)


def _tables(document: Document) -> Iterator[tuple[str, Table]]:
    """Each table, with the title of its section."""
    for part in parts_of(document):
        section = "" if part is document else part.title
        tables = [table for table in part.tables if not table.digest]
        if part.main_table and all(part.main_table.title != table.title for table in tables):
            tables.append(part.main_table)
        yield from ((section, table) for table in tables)
    for part in parts_of(document):
        section = "" if part is document else part.title
        case = part.case if part is document or part.case is not document.case else None
        facts = [*(case_facts(case) if case else ()), *setting_facts(part.settings)]
        yield section, facts_table("Inputs", facts + ([] if section else version_facts()))
        if case:
            yield from ((section, table) for table in input_tables(case, part))


def _sheets(document: Document) -> Iterator[_Sheet]:
    taken = {"summary", "history"}  # Excel keeps the second for itself
    for section, table in _tables(document):
        if len(table.columns) > MOST_COLUMNS:
            raise InputError(
                f'"{table.title}" has too many columns for Excel. Write .csv or .json.'
            )
        prefix = re.split(r"[\s:,]", section.strip())[0][:12]
        title = f"{section}: {table.title}" if section else table.title
        # A case without limits still gets that sheet, so that formulas which point to it hold.
        for start in range(0, max(len(table), bool(table.columns)), MOST_ROWS):
            rows = range(start, min(start + MOST_ROWS, len(table)))
            yield _Sheet(_sheet_name(f"{prefix} {table.title}", taken), title, table, rows)


def _sheet_name(wanted: str, taken: set[str]) -> str:
    words = " ".join(re.sub(r"[\[\]:*?/\\]", " ", printable(wanted)).split())
    name, copy = "", 0
    while not name or name.lower() in taken:
        copy += 1
        suffix = f" ({copy})" if copy > 1 else ""
        stem = _cut(words, NAME_LENGTH - len(suffix))
        if len(stem) < len(words) and words[len(stem)] != " " and " " in stem[NAME_LENGTH // 2 :]:
            stem = stem.rpartition(" ")[0]
        name = (stem.strip("' ,") or "Table") + suffix
    taken.add(name.lower())
    return name


def _cut(text: str, most: int) -> str:
    """Excel counts UTF-16 units, so an emoji is two."""
    return text.encode("utf-16-le", "replace")[: 2 * most].decode("utf-16-le", "ignore")


def _text(sheet: Any, row: int, column: int, text: str, look: Any) -> None:
    if len(text) > MOST_LETTERS // 2 or not text.isascii():
        text = _cut(text, MOST_LETTERS)
    if text.startswith("<r>") and text.endswith("</r>"):
        # xlsxwriter would pass this through as its own XML; in pieces, it is escaped.
        sheet.write_rich_string(row, column, "<", "r", printable(text[2:]), look)
    elif text:
        sheet.write_string(row, column, text, look)


def _summary(book: _Book, document: Document, sheets: list[_Sheet]) -> None:
    page = book.file.add_worksheet("Summary")
    page.hide_gridlines(2)
    page.fit_to_pages(1, 0)
    for column, width in enumerate(SUMMARY_WIDTHS):
        page.set_column(column, column, width)
    row = 0

    def paragraph(text: str, size: int = 11, **look: Any) -> None:
        nonlocal row
        style = book.words(text_wrap=True, font_size=size, **look)
        page.set_row(row, _height(text, sum(SUMMARY_WIDTHS), size))
        page.merge_range(row, 0, row, len(SUMMARY_WIDTHS) - 1, "", style)
        _text(page, row, 0, printable(text), style)
        row += 1

    for part in parts_of(document):
        paragraph(part.title, 15 if part is document else 13, bold=True, font_color=BLUE)
        for place, text in enumerate(filter(None, [*part.lead, *part.closing])):
            paragraph(text, bold=place == 0)
        row += 1
        for label, value in part.figures.items():
            _text(page, row, 0, label, book.words())
            if isinstance(value, str):
                _text(page, row, 1, value, book.look(align="right"))
            else:
                shown = Table("", {label: [value]}, percent=["gap"])
                _column(book, page, 1, shown, label)[0](row, value)
            row += 1
        row += bool(part.figures)
    for column, header in enumerate(("Sheet", "Rows", "What it holds")):
        page.write_string(row, column, header, book.header("right" if column == 1 else "left"))
    link = book.words(font_color=BLUE, underline=1)
    for place, sheet in enumerate(sheets, row + 1):
        quoted = sheet.name.replace("'", "''")
        page.write_url(place, 0, f"internal:'{quoted}'!A1", link, sheet.name)
        page.write_number(place, 1, len(sheet.rows), book.look(num_format="#,##0"))
        page.set_row(place, _height(about := _about(sheet), SUMMARY_WIDTHS[2]))
        _text(page, place, 2, about, book.words(text_wrap=True))


def _height(text: str, width: int, size: int = 11) -> float:
    """Of a row of wrapped text, which not every program fits on its own."""
    lines = math.ceil(cell_len(text) * size / 11 / (0.95 * width))
    return min(max(lines, 1) * size * 1.4 + 3, 409)


def _about(sheet: _Sheet) -> str:
    table, rows = sheet.table, sheet.rows
    which = f", rows {rows.start + 1:,} to {rows.stop:,}" if len(rows) < len(table) else ""
    units = [
        f"{name} ({unit})" for name, unit in table.units.items() if unit and name in table.columns
    ]
    units_note = f"Units: {'; '.join(units)}." if units else ""
    return printable(" ".join(filter(None, [f"{sheet.title}{which}.", table.note, units_note])))


def _table(book: _Book, sheet: _Sheet) -> Iterator[int]:
    """Writes the sheet, and yields the count of cells in each block of it.

    The header is the first row and nothing follows the table, so any program can read it.
    """
    page, table = book.file.add_worksheet(sheet.name), sheet.table
    writers = []
    for column, (name, values) in enumerate(table.columns.items()):
        write, width = _column(book, page, column, table, name)
        writers.append(write)
        page.set_column(column, column, min(max(width, cell_len(name) + 2) + 3, WIDEST))
        # Centred, a header over numbers stays clear of its filter button.
        _text(page, 0, column, name, book.header("left" if is_text_column(values) else "center"))
    page.freeze_panes(1, 1)
    page.autofilter(0, 0, len(sheet.rows), len(writers) - 1)
    page.ignore_errors({"number_stored_as_text": "A1:XFD1048576"})
    page.repeat_rows(0)
    page.set_landscape()
    page.fit_to_pages(1, 0)
    row = 0
    for block in blocks(table, sheet.rows):
        for values in zip(*block, strict=True):
            row += 1
            for write, value in zip(writers, values, strict=True):
                write(row, value)
        yield sum(map(len, block))


def _column(book: _Book, page: Any, column: int, table: Table, name: str) -> tuple[Any, int]:
    """A function that writes a cell of this column, and the width that its cells need."""
    values = table.columns[name]
    sample = list(values[:: len(values) // SAMPLE + 1])
    if isinstance(values, np.ndarray) and values.dtype.kind == "f" and len(values):
        sample += [np.fmax.reduce(values), np.fmin.reduce(values)]  # or Excel would show ####
    numbers = np.array([v for v in sample if _is_number(v) and math.isfinite(v)], dtype=float)
    share = name in table.percent
    places = _places(numbers * (100 if share else 1), 3 if share else table.digits)
    pattern = "#,##0" + "." * bool(places) + "0" * places + "%" * share
    # The fixed pattern would show such a number as 0.00, or as one digit.
    least = 10.0 ** (1 - places - 2 * share) if places else 1.0 / (100 if share else 1)
    fixed, free = book.look(num_format=pattern), book.look(num_format=FINE if share else "General")
    if table.digits >= EXACT:
        fixed = free = book.look(align="left", indent=1)
    longest = max((cell_len(v) for v in sample if isinstance(v, str)), default=0)
    words = book.words(text_wrap=longest > WIDEST - 3)
    truth = book.words(num_format='"TRUE";"TRUE";"FALSE"')  # or LibreOffice shows 1 and 0
    write_number = page.write_number

    def write(row: int, value: Any) -> None:
        if type(value) is float or _is_number(value):
            size = abs(value)
            if size < math.inf:
                plain = least <= size < 1e15 or size == 0
                write_number(row, column, value, fixed if plain else free)
        elif isinstance(value, bool | np.bool_):
            page.write_boolean(row, column, bool(value), truth)
        elif value is not None:
            _text(page, row, column, str(value), words)

    largest = min(np.abs(numbers).max(initial=0) * (100 if share else 1), 1e15)
    return write, max(longest, len(f"-{largest:,.{places}f}%"), 9)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.number) and not isinstance(value, bool)


def _places(numbers: np.ndarray, digits: int) -> int:
    """One count of decimals for a column: enough for a typical entry, and none that are all 0."""
    sizes = np.abs(numbers[numbers != 0])
    if np.allclose(sizes, sizes.round(), rtol=1e-10, atol=0):
        return 0
    most = int(np.clip(min(digits, 6) - 1 - math.floor(math.log10(np.median(sizes))), 2, 6))
    exact = (p for p in range(2, most) if np.allclose(sizes.round(p), sizes, rtol=1e-12, atol=0))
    return next(exact, most)
