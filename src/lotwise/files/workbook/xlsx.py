"""The marks of an .xlsx workbook, from its XML."""

import html
import io
import re
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

from lotwise.files import limits
from lotwise.files.workbook.marks import BUILT_IN_FORMATS, Marks, part_names, sheet_part

_TAG = rb"(?:\w+:)?"
_ROW = re.compile(rb"""row\s(?:[^<>]*?\s)?r=["'](\d{1,10})["'][^<>]*(?<!/)>""")
_FAR_CELL = re.compile(rb"""r=["']([A-Z]{2,7})\d+["'][^<>]*(?<!/)>""")
_SUSPECT = re.compile(rb"""[<:]f[ >/]|t=["']e["']""")
_CELL = re.compile(rb"<%sc(\s[^<>]*)?(?<!/)>(.*?)</%sc>" % (_TAG, _TAG), re.DOTALL)
_ADDRESS = re.compile(rb"""\sr=["']([A-Z]+)(\d+)["']""")
_TYPE = re.compile(rb"""\st=["'](\w+)["']""")
_FORMULA = re.compile(rb"<%sf(?:\s[^<>]*)?/?>([^<]*)" % _TAG)
_VALUE = re.compile(rb"<%sv(?:\s[^<>]*)?>([^<]*)" % _TAG)
_DURATION = re.compile(rb'formatCode="[^"]*\[[hms]+\][^"]*"', re.IGNORECASE)
_CHUNK = 4_000_000


class Xlsx:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self.archive, self._names = archive, part_names(archive)
        book = self._tree("xl/workbook.xml")
        links = self._tree("xl/_rels/workbook.xml.rels")
        targets = {link.get("Id"): link.get("Target", "") for link in links}
        self._parts = {}
        for sheet in book.iterfind(".//{*}sheet"):
            link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
            self._parts[sheet.get("name")] = sheet_part(targets.get(link, ""))
        # Programs that cannot calculate save 0 for each formula, and ask for a calculation.
        self._uncalculated = any(
            setting.get("fullCalcOnLoad") in ("1", "true") for setting in book.iterfind("{*}calcPr")
        )

    def marks(self, sheet: str, source: str) -> Marks:
        marks, percent = Marks(), self._percent_styles()
        styled = re.compile(
            rb"""<%sc(\s(?:[^<>]*\s)?s=["'](%s)["'][^<>]*)(?<!/)>""" % (_TAG, b"|".join(percent))
        )
        rows, columns = 0, 26
        for chunk in self._chunks(sheet):
            rows = max([rows, *map(int, _ROW.findall(chunk))])
            columns = max([columns, *map(_column_number, set(_FAR_CELL.findall(chunk)))])
            limits.check_shape(source, rows, columns)
            for attributes, content in _CELL.findall(chunk) if _SUSPECT.search(chunk) else ():
                if (shown := self._shown(attributes, content)) and (cell := _place(attributes)):
                    marks.shown[cell] = html.unescape(shown.decode(errors="replace"))
            for attributes, style in styled.findall(chunk) if percent else ():
                if cell := _place(attributes):
                    marks.add_format(cell, percent[style])
        return marks

    def without_durations(self) -> bytes:
        """The workbook without formats such as [h]:mm, where calamine fails on a long number."""
        copy = io.BytesIO()
        with zipfile.ZipFile(copy, "w") as archive:
            for plain, name in self._names.items():
                part = self.archive.read(name)
                if plain == "xl/styles.xml":
                    part = _DURATION.sub(b'formatCode="0"', part)
                    part = re.sub(
                        rb"""(<%sxf\s[^<>]*?numFmtId=["'])46\b""" % _TAG, rb"\g<1>0", part
                    )
                archive.writestr(name, part)
        return copy.getvalue()

    def _percent_styles(self) -> dict[bytes, str]:
        if "xl/styles.xml" not in self._names:
            return {}
        styles = self._tree("xl/styles.xml")
        codes = {str(number): code for number, code in BUILT_IN_FORMATS.items()}
        for entry in styles.iterfind("{*}numFmts/{*}numFmt"):
            codes[entry.get("numFmtId", "")] = entry.get("formatCode", "")
        used = (codes.get(xf.get("numFmtId", ""), "") for xf in styles.iterfind("{*}cellXfs/{*}xf"))
        return {b"%d" % at: code for at, code in enumerate(used) if "%" in code}

    def _shown(self, attributes: bytes, content: bytes) -> bytes | None:
        formula = _FORMULA.search(content)
        if not formula and b"#" not in content:
            return None
        kind = found[1] if (found := _TYPE.search(attributes)) else b"n"
        value = found[1].strip() if (found := _VALUE.search(content)) else b""
        if kind == b"e":
            return value or b"#N/A"
        missing = value in (b"", b"0") if self._uncalculated else not value and kind != b"str"
        return b"=" + (formula[1] or b"...") if formula and missing else None

    def _tree(self, name: str) -> ElementTree.Element:
        return ElementTree.fromstring(self.archive.read(self._names[name]))

    def _chunks(self, sheet: str) -> Iterator[bytes]:
        """The sheet's XML, cut between rows."""
        with self.archive.open(self._names[self._parts[sheet]]) as part:
            rest = b""
            while block := part.read(_CHUNK):
                whole, end, after = (rest + block).rpartition(b"row>")
                yield whole + end
                rest = after[-_CHUNK:]
            yield rest


def _place(attributes: bytes) -> tuple[int, int] | None:
    address = _ADDRESS.search(attributes)
    return (int(address[2]) - 1, _column_number(address[1]) - 1) if address else None


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number
