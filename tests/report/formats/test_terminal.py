import io

import numpy as np
from rich.console import Console

from lotwise.exhibits import Table
from lotwise.report.document import Document
from lotwise.report.formats.terminal import MOST_ROWS, print_document
from lotwise.report.output import document_of
from lotwise.text import printable


def printed(document, width):
    console = Console(file=io.StringIO(), width=width)
    print_document(document, console)
    return console.file.getvalue()


def test_names_stay_text(awkward, names):
    text = printed(document_of(awkward), 200)
    assert all(f"\n{printable(name)} " in text for name in names)
    assert not {"\x1b", "\x07"} & set(text)


def test_a_wide_table_is_split_and_no_number_is_cut():
    columns = {"item": ["A"], **{f"cost_{i}": [1_234_567.25 + i] for i in range(12)}}
    text = printed(Document("t", [], [Table("Wide", columns)]), 80)
    assert max(map(len, text.splitlines())) <= 80
    assert all(f"{1_234_567.25 + i:,.2f}" in text for i in range(12))


def test_a_long_table_shows_the_largest_and_says_where_the_rest_are():
    columns = {"item": [f"P{i}" for i in range(1000)]}
    table = Table("Plan", columns, importance=np.arange(1000), ranked_by="cost")
    text = printed(Document("t", [], [table]), 200)
    shown = [word for word in text.split() if word in columns["item"]]
    assert shown == columns["item"][::-1][:MOST_ROWS]
    assert "of 1,000 rows. --out FILE.xlsx" in text
