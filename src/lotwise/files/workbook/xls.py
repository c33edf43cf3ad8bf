"""The marks of an .xls workbook, from xlrd."""

import io

import xlrd

from lotwise.errors import InputError
from lotwise.files.workbook.marks import ERRORS, Marks


class Xls:
    def __init__(self, data: bytes, source: str) -> None:
        try:
            self._book = xlrd.open_workbook(
                file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
            )
        except Exception:  # xlrd fails in many ways, assertions among them
            raise InputError(
                f"{source}: this workbook is damaged, or has a password. "
                "Save it as .xlsx or CSV, with no password."
            ) from None

    def marks(self, sheet: str, source: str) -> Marks:
        book, marks = self._book, Marks()
        formats = {key: entry.format_str or "" for key, entry in book.format_map.items()}
        codes = {at: formats.get(style.format_key, "") for at, style in enumerate(book.xf_list)}
        cells = book.sheet_by_name(sheet)
        for row in range(cells.nrows):
            for column, cell in enumerate(cells.row(row)):
                if cell.ctype == xlrd.XL_CELL_ERROR:
                    marks.shown[row, column] = ERRORS.get(cell.value, "#N/A")
                elif cell.ctype == xlrd.XL_CELL_NUMBER and "%" in codes.get(cell.xf_index, ""):
                    marks.add_format((row, column), codes[cell.xf_index])
        return marks
