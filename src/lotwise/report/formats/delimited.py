"""A result's main table as CSV, at full precision, so that it reads back as it is."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from lotwise.files.write import csv_text, needs_guard
from lotwise.log import progress
from lotwise.report.document import Document, one_table
from lotwise.report.records import BLOCK, json_cells, rows_of

_NEEDS_QUOTES = re.compile(r'[,"\r\n]')
_WORDS = {b"null": b"", b"true": b"TRUE", b"false": b"FALSE"}


def render(document: Document) -> bytes:
    table = one_table(document, ".csv")
    columns = [v if isinstance(v, np.ndarray) else list(v) for v in table.columns.values()]
    # Without the byte-order mark, Excel reads UTF-8 as a legacy code page.
    pieces = ["\ufeff".encode(), _rows([[name] for name in table.columns])]
    for start in range(0, len(table), BLOCK):
        progress(start, len(table), "Writing CSV")
        pieces.append(_rows([values[start : start + BLOCK] for values in columns]))
    return b"".join(pieces)


def _rows(columns: Sequence[Any]) -> bytes:
    cells = list(map(_cells, columns))
    if len(cells) == 1:  # a blank line would be no row
        cells = [[cell or b'""' for cell in cells[0]]]
    return rows_of(cells, [b"", *[b","] * (len(cells) - 1)], b"\r\n")


def _cells(values: Any) -> list[bytes]:
    if isinstance(values, np.ndarray) and values.dtype.kind in "fiub":
        cells = json_cells(values)
        plain = values.dtype != bool and np.isfinite(values).all()
        return cells if plain else list(map(_WORDS.get, cells, cells))
    values = values.tolist() if isinstance(values, np.ndarray) else values
    if set(map(type, values)) == {str}:
        joined = "\0" + "\0".join(values)
        whole = joined.count("\0") == len(values)
        if whole and not (_NEEDS_QUOTES.search(joined) or needs_guard(joined)):
            return joined.encode(errors="replace").split(b"\0")[1:]
    others = json_cells([None if isinstance(value, str) else value for value in values])
    return [
        _text(value) if isinstance(value, str) else _WORDS.get(other, other)
        for value, other in zip(values, others, strict=True)
    ]


def _text(cell: str) -> bytes:
    cell = csv_text(cell)
    if _NEEDS_QUOTES.search(cell):
        cell = '"' + cell.replace('"', '""') + '"'
    return cell.encode(errors="replace")
