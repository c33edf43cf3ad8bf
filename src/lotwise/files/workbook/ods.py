"""The marks of an OpenDocument spreadsheet, whose rows and cells can each stand for many."""

import zipfile
from xml.etree import ElementTree

from lotwise.errors import InputError
from lotwise.files import limits
from lotwise.files.workbook.marks import Marks

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_TYPE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}value-type"
_CALC_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"


class Ods:
    """Every sheet is measured at once, since calamine reads them all on opening the file."""

    def __init__(self, archive: zipfile.ZipFile, source: str) -> None:
        manifest = "META-INF/manifest.xml"
        if manifest in archive.namelist() and b"encryption-data" in archive.read(manifest):
            raise InputError(f"{source}: this workbook has a password. Save it with none.")
        self._sheets: dict[str, Marks] = {}
        marks, row = Marks(), 0
        with archive.open("content.xml") as content:
            for _, element in ElementTree.iterparse(content):
                if element.tag == f"{_TABLE}table-row":
                    height = int(element.get(f"{_TABLE}number-rows-repeated", 1))
                    _mark_row(marks, element, range(row, row + height), source)
                    row += height
                    element.clear()
                elif element.tag == f"{_TABLE}table":
                    self._sheets[element.get(f"{_TABLE}name", "")] = marks
                    marks, row = Marks(), 0

    def marks(self, sheet: str, source: str) -> Marks:
        return self._sheets[sheet]


def _mark_row(marks: Marks, cells: ElementTree.Element, rows: range, source: str) -> None:
    end = 0
    for cell in cells:
        start, end = end, end + int(cell.get(f"{_TABLE}number-columns-repeated", 1))
        kind, formula = cell.get(_TYPE), cell.get(f"{_TABLE}formula")
        if not (kind or formula):
            continue
        limits.check_shape(source, rows.stop, end)
        places = ((row, column) for row in rows for column in range(start, end))
        if cell.get(_CALC_TYPE) == "error":
            marks.shown.update(dict.fromkeys(places, "".join(cell.itertext()).strip() or "#N/A"))
        elif formula and not kind and not len(cell):
            marks.shown.update(dict.fromkeys(places, "=" + formula.partition("=")[2]))
        elif kind == "percentage":
            marks.percent += places
        down = int(cell.get(f"{_TABLE}number-rows-spanned", 1))
        across = int(cell.get(f"{_TABLE}number-columns-spanned", 1))
        if down * across > 1:
            marks.merged.append(((rows[0], start), (rows[0] + down - 1, start + across - 1)))
