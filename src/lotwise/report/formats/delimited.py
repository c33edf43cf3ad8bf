"""A result's main table as CSV, at full precision, so that it reads back as it is."""

import csv
import io
import math
from typing import Any

import numpy as np

from lotwise.errors import InputError
from lotwise.files.write import csv_text
from lotwise.report.document import Document, blocks, parts_of


def render(document: Document) -> bytes:
    tables = [document.main_table, *(t for part in parts_of(document) for t in part.tables)]
    table = next((table for table in tables if table is not None and len(table)), None)
    if table is None:
        raise InputError(
            "This result has no table to write as .csv. An .html, .xlsx or .json file can hold it."
        )
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(csv_text, table.columns))
    for block in blocks(table, range(len(table))):
        writer.writerows(zip(*(map(_cell, values) for values in block), strict=True))
    # Without the byte-order mark, Excel reads UTF-8 as a legacy code page.
    return text.getvalue().encode("utf-8-sig", errors="replace")


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return csv_text(value)
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    return value if value is not None and math.isfinite(value) else ""
