"""What an .xlsx file holds that calamine does not tell: its size, and cells with no value.

Calamine gives an error cell, and a formula that was never calculated, as empty.
"""

import html
import io
import re
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

from lotwise.errors import InputError
from lotwise.files import limits

_TAG = rb"(?:\w+:)?"
_ROW = re.compile(rb"""row\s(?:[^<>]*?\s)?r=["'](\d{1,10})["'][^<>]*(?<!/)>""")
_FAR_CELL = re.compile(rb"""r=["']([A-Z]{2,7})\d+["'][^<>]*(?<!/)>""")
_SUSPECT = re.compile(rb"""[<:]f[ >/]|t=["']e["']""")
_CELL = re.compile(rb"<%sc(\s[^<>]*)?(?<!/)>(.*?)</%sc>" % (_TAG, _TAG), re.DOTALL)
_ADDRESS = re.compile(rb"""\sr=["']([A-Z]+)(\d+)["']""")
_TYPE = re.compile(rb"""\st=["'](\w+)["']""")
_FORMULA = re.compile(rb"<%sf(?:\s[^<>]*)?/?>([^<]*)" % _TAG)
_VALUE = re.compile(rb"<%sv(?:\s[^<>]*)?>([^<]*)" % _TAG)
_CHUNK = 4_000_000


class Package:
    """The parts inside a workbook's zip file."""

    def __init__(self, data: bytes, source: str) -> None:
        self.archive = zipfile.ZipFile(io.BytesIO(data))
        unpacked = sum(part.file_size for part in self.archive.infolist())
        if unpacked > limits.MAX_UNPACKED_BYTES:
            raise InputError(
                f"{source}: the workbook unpacks to {unpacked:,} bytes, and the limit is "
                f"{limits.MAX_UNPACKED_BYTES:,}. Save the table as CSV."
            )
        self._names = {name.lower().replace("\\", "/"): name for name in self.archive.namelist()}
        if "xl/workbook.xml" not in self._names:
            raise InputError(f"{source}: this is not an .xlsx workbook. Save it as .xlsx or CSV.")
        book = self._tree("xl/workbook.xml")
        links = self._tree("xl/_rels/workbook.xml.rels")
        targets = {link.get("Id"): link.get("Target", "") for link in links}
        self._parts = {}
        for sheet in book.iterfind(".//{*}sheet"):
            link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
            target = targets.get(link, "").lower().lstrip("/").removeprefix("xl/")
            self._parts[sheet.get("name")] = f"xl/{target}"
        # Programs that cannot calculate save 0 for each formula, and ask for a calculation.
        self._uncalculated = any(
            setting.get("fullCalcOnLoad") in ("1", "true") for setting in book.iterfind("{*}calcPr")
        )

    def check_size(self, sheet: str, source: str) -> None:
        """Calamine allocates the whole rectangle, so one far cell could take all the memory."""
        rows, columns = 0, 26
        for chunk in self._chunks(sheet):
            rows = max([rows, *map(int, _ROW.findall(chunk))])
            columns = max([columns, *map(_column_number, set(_FAR_CELL.findall(chunk)))])
            limits.check_shape(source, rows, columns)

    def valueless_cells(self, sheet: str) -> Iterator[tuple[int, int, str]]:
        """Row and column, from 1, and the text to show, such as `#DIV/0!` or `=B2*2`."""
        for chunk in filter(_SUSPECT.search, self._chunks(sheet)):
            for attributes, content in _CELL.findall(chunk):
                shown = self._shown(attributes, content)
                if shown and (address := _ADDRESS.search(attributes)):
                    text = html.unescape(shown.decode(errors="replace"))
                    yield int(address[2]), _column_number(address[1]), text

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


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number
