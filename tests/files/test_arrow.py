"""A long column must read just as a short one does."""

import itertools
import random

import numpy as np
import pytest

from lotwise.errors import InputError
from lotwise.files import column
from lotwise.files.column import SEPARATOR, Column
from lotwise.files.read import read_table

NUMBERS = ["1", "-0", "007", "2.50", "1.500", ".5", "5.", "+3", "1e-3", "1E+22", "4e-400", ""]
ODD = ["1e999", "1,5", "1.2.3", "-", "1e", "n/a", "12%", " 4 ", "é", "e\u0301", "Total", "#N/A"]


def both_ways(monkeypatch, read):
    found = []
    for long in (10**9, 1):
        monkeypatch.setattr(column, "MIN_ARROW_CELLS", long)
        found.append(read())
    return found


def plain(cells):
    values = Column(SEPARATOR.join(cells), len(cells)).plain_numbers
    return None if values is None else list(map(repr, values.tolist()))


def test_every_short_cell_is_a_number_in_both_or_in_neither(monkeypatch):
    cells = ["".join(c) for size in range(6) for c in itertools.product("07+-e.", repeat=size)]
    short, long = both_ways(monkeypatch, lambda: [plain(["1", cell]) for cell in cells])
    assert short == long and None in short and ["1.0", "-7.7"] in short


def test_numbers_are_rounded_alike(monkeypatch):
    draw = np.random.default_rng(0)
    values = (draw.random(5000) * 10.0 ** draw.integers(-320, 308, 5000)).tolist()
    cells = [f"{value:.{at % 25}e}" for at, value in enumerate(values)] + ["9007199254740993"]
    short, long = both_ways(monkeypatch, lambda: plain(cells))
    assert short == long == [repr(float(cell)) for cell in cells]


def test_distinct_texts_keep_their_order(monkeypatch):
    cells = ["b", "", "é", "b", "\ud800", "a\nb", "", "é"]
    for codes, labels in both_ways(monkeypatch, Column(SEPARATOR.join(cells), 8).distinct):
        assert codes.tolist() == [0, 1, 2, 0, 3, 4, 1, 2]
        assert labels == ["b", "", "é", "\ud800", "a\nb"]


def everything(path):
    try:
        table = read_table(path, expected=["item", "a", "b"])
    except InputError as error:
        return error.problems
    parts = [part for key in table.headers for part in (*table.parse(key), *table.codes(key))]
    return repr([np.asarray(part).tolist() for part in parts]), table.rows.tolist(), table.notes


@pytest.mark.parametrize("seed", range(60))
def test_odd_files_read_alike_by_every_route(monkeypatch, tmp_path, seed):
    draw = random.Random(seed)
    cells, delimiter = NUMBERS + draw.sample(ODD, seed % 3), draw.choice(";\t|")
    widths = [2] * 20 + [0, 1, 3] * (seed % 4 == 0)
    rows = [[f"P{row}", *draw.choices(cells, k=draw.choice(widths))] for row in range(12)]
    body = "".join(f"\n{delimiter.join(row)}" + "\n" * (draw.random() < 0.03) for row in rows)
    path = tmp_path / "items.csv"
    path.write_text(delimiter.join(["item", "a", "b"]) + body, encoding="utf-8")
    short, long = both_ways(monkeypatch, lambda: everything(path))
    # A quote sends the whole file through the csv module.
    path.write_text(delimiter.join(['"item"', "a", "b"]) + body, encoding="utf-8")
    assert short == long == everything(path)
