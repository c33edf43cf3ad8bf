"""A result's main table as CSV, at full precision, so that it reads back as it is."""

import csv
import io
import math
from typing import Any

import numpy as np

from lotwise.files.write import csv_text
from lotwise.report.document import Document, blocks, one_table


def render(document: Document) -> bytes:
    table = one_table(document, ".csv")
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
