"""The marks of an .xlsb workbook. Its parts are runs of records: a type, a size and a body."""

import struct
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

from lotwise.files import limits
from lotwise.files.workbook.marks import BUILT_IN_FORMATS, ERRORS, Marks, part_names, sheet_part

_ROW, _FORMAT, _STYLE, _SHEET, _MERGED, _CELL_STYLES = 0, 44, 47, 156, 176, 617
_VALUE_CELLS, _ERROR_CELLS = range(2, 12), (3, 11)


class Xlsb:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive, self._names = archive, part_names(archive)
        links = ElementTree.fromstring(archive.read(self._names["xl/_rels/workbook.bin.rels"]))
        targets = {link.get("Id"): link.get("Target", "") for link in links}
        self._parts = {}
        for kind, body in self._records("xl/workbook.bin"):
            if kind == _SHEET:
                link, after = _string(body, 8)
                self._parts[_string(body, after)[0]] = sheet_part(targets.get(link, ""))
        formats, begun = dict(BUILT_IN_FORMATS), False
        self._codes: list[str] = []
        for kind, body in self._records("xl/styles.bin") if "xl/styles.bin" in self._names else ():
            begun = begun or kind == _CELL_STYLES
            if kind == _FORMAT:
                formats[struct.unpack_from("<H", body)[0]] = _string(body, 2)[0]
            elif kind == _STYLE and begun:
                self._codes.append(formats.get(struct.unpack_from("<H", body, 2)[0], ""))

    def marks(self, sheet: str, source: str) -> Marks:
        marks, row, rows, columns = Marks(), 0, 0, 0
        percent = {at: code for at, code in enumerate(self._codes) if "%" in code}
        for kind, body in self._records(self._parts[sheet]):
            if kind == _ROW:
                (row,) = struct.unpack_from("<I", body)
            elif kind in _VALUE_CELLS:
                column, style = struct.unpack_from("<IH", body)
                rows, columns = max(rows, row + 1), max(columns, column + 1)
                if kind in _ERROR_CELLS:
                    marks.shown[row, column] = ERRORS.get(body[8], "#N/A")
                elif style in percent:
                    marks.add_format((row, column), percent[style])
            elif kind == _MERGED:
                top, bottom, left, right = struct.unpack_from("<4I", body)
                marks.merged.append(((top, left), (bottom, right)))
        limits.check_shape(source, rows, columns)
        return marks

    def _records(self, part: str) -> Iterator[tuple[int, bytes]]:
        data, at = self._archive.read(self._names[part]), 0
        while at < len(data):
            kind, at = _varint(data, at)
            size, at = _varint(data, at)
            yield kind, data[at : at + size]
            at += size


def _varint(data: bytes, at: int) -> tuple[int, int]:
    """Seven bits a byte, lowest first. The top bit says that another follows."""
    value = 0
    for shift in (0, 7, 14, 21):
        value |= (data[at] & 0x7F) << shift
        at += 1
        if data[at - 1] < 0x80:
            break
    return value, at


def _string(body: bytes, at: int) -> tuple[str, int]:
    end = at + 4 + 2 * max(struct.unpack_from("<i", body, at)[0], 0)
    return body[at + 4 : end].decode("utf-16-le", "replace"), end
