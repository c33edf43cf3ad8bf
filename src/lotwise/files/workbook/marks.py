"""What a user sees in a sheet and calamine does not tell."""

import io
import re
import zipfile
from dataclasses import dataclass, field
from typing import Protocol

from lotwise.errors import InputError
from lotwise.files import limits

Cell = tuple[int, int]
"""Row and column, from 0."""

ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!"}
BUILT_IN_FORMATS = {9: "0%", 10: "0.00%"}
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')


@dataclass
class Marks:
    shown: dict[Cell, str] = field(default_factory=dict)
    """Cells that calamine gives as empty: an error such as `#DIV/0!`, or an unsaved formula."""
    percent: list[Cell] = field(default_factory=list)
    """Cells that hold 0.2 and show 20%."""
    percent_signs: set[int] = field(default_factory=set)
    """Columns with a cell that holds 20 and shows 20%."""
    merged: list[tuple[Cell, Cell]] = field(default_factory=list)

    def add_format(self, cell: Cell, code: str) -> None:
        if "%" in _LITERAL.sub("", code):
            self.percent.append(cell)
        elif "%" in code:
            self.percent_signs.add(cell[1])


class Format(Protocol):
    def marks(self, sheet: str, source: str) -> Marks:
        """Also refuses a sheet that is too large: calamine allocates its whole rectangle."""


def open_archive(data: bytes, source: str) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(io.BytesIO(data))
    unpacked = sum(part.file_size for part in archive.infolist())
    if unpacked > limits.MAX_UNPACKED_BYTES:
        raise InputError(
            f"{source}: the workbook unpacks to {unpacked:,} bytes, and the limit is "
            f"{limits.MAX_UNPACKED_BYTES:,}. Save the table as CSV."
        )
    return archive


def part_names(archive: zipfile.ZipFile) -> dict[str, str]:
    """Each part's name by its plain spelling."""
    return {name.lower().replace("\\", "/"): name for name in archive.namelist()}


def sheet_part(target: str) -> str:
    return "xl/" + target.lower().lstrip("/").removeprefix("xl/")
