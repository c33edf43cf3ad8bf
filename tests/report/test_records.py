import csv
import io
import json
import math

import numpy as np
import pytest

from lotwise.exhibits import Table
from lotwise.files.write import csv_text
from lotwise.report.document import Document
from lotwise.report.formats import delimited
from lotwise.report.records import BLOCK, Records, json_pieces

TEXTS = ['a",', '","', "x,\n y", "", "%b", "\\", "é😀", "=1+1", "'-2", "a\0b", "null", "\r"]


def columns(size):
    draw = np.random.default_rng(size)
    numbers = draw.normal(size=size) * 10.0 ** draw.integers(-300, 300, size)
    return {
        'na"me': np.resize(np.array(TEXTS, dtype=object), size),
        "code": np.array([f"P{row}" for row in range(size)]),
        "value": numbers,
        "gaps": np.resize([1.0, np.nan, np.inf, -np.inf], size),
        "binding": numbers > 0,
        "count": np.arange(size),
        "mixed": [[None, "a,b", 1.5, np.True_, math.nan, np.int64(3)][i % 6] for i in range(size)],
    }


def rows(table):
    def plain(value):
        value = value.item() if isinstance(value, np.generic) else value
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return [list(map(plain, row)) for row in zip(*table.values(), strict=True)]


@pytest.mark.parametrize("size", [0, 1, BLOCK, BLOCK + 13])
def test_json_reads_back_exactly(size):
    table = columns(size)
    text = b"".join(json_pieces({"a": [{"items": Records(table)}, 1], "b": Records({}), "c": {}}))
    objects = [dict(zip(table, row, strict=True)) for row in rows(table)]
    expected = {"a": [{"items": objects}, 1], "b": [], "c": {}}
    assert repr(json.loads(text)) == repr(expected)


@pytest.mark.parametrize("size", [1, BLOCK + 13])
def test_csv_reads_back_exactly(size):
    table = columns(size)
    text = delimited.render(Document("", [], [Table("", table)])).decode("utf-8-sig")
    header, *found = csv.reader(io.StringIO(text, newline=""))
    assert header == list(table)
    for cells, row in zip(found, rows(table), strict=True):
        for cell, value in zip(cells, row, strict=True):
            if isinstance(value, str | None):
                assert cell == csv_text(value or "")
            elif isinstance(value, bool):
                assert cell == str(value).upper()
            else:
                assert float(cell) == value
