import csv
import io
import pickle
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lotwise.errors import InputError
from lotwise.files import limits
from lotwise.files.read import read_table
from lotwise.files.write import csv_text

EXPECTED = ("item", "demand", "cost")


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "items.csv"

    def read(text, expected=EXPECTED, **options):
        path.write_bytes(text.encode())
        return read_table(path, expected=expected, **options)

    return read


@pytest.mark.parametrize("expected", [EXPECTED, ("item",), ()])
@pytest.mark.parametrize(
    "text",
    [
        "item,demand,cost\n007,1500,2.5\nB,800,0.18",
        "item\tdemand\tcost\n007\t1500\t2.5\nB\t800\t0.18\n",
        "item|demand|cost\n007|1500|2.5\nB|800|0.18\n",
        "Item;Demand;Cost (€, net)\n007;1.500;2,5\nB;800;0,18\n",
        "sep=;\nitem;demand;cost\n007;1 500;2,5\nB;800;18 %\n",
        'ITEM, Demand [units], Cost ($)\n007, "1,500", $2.50\nB , "800" , 18%\n',
        "Stock, spring\n\nitem;demand;cost\n007;1500;2,5\n\n;;\nB;800;0,18\n",
        "Stock,,\nYear,2024,\nitem,demand,cost\n007,1500,2.5\nB,800,0.18\n",
        ",item,,demand,cost,\n,007,,1500,2.5,\n,B,,800,0.18,\n",
        "item,demand,cost\n007,1500,2.5,\nB,800,0.18,\n",
        "item,demand,cost\n,units/year,$\n007,1500,2.5\nB,800,0.18\n",
        "item,demand,cost\n007,1500,2.5\nB,800,0.18\nTotal,2300\n\nFrom the ledger\n",
    ],
)
def test_messy_files_read_as_the_clean_one(read, text, expected):
    table = read(text, expected)
    assert list(table.headers) == ["item", "demand", "cost"]
    assert table.text("item").tolist() == ["007", "B"]
    assert table.numbers("demand").tolist() == [1500, 800]
    assert table.numbers("cost").tolist() == [2.5, 0.18]


def test_rows_are_numbered_as_in_a_spreadsheet(read):
    table = read('Title\n\nitem,Demand\n"A\nB",1\n\nC,n/a\n')
    assert table.rows.tolist() == [4, 6]
    assert "took row 3 as the header" in table.notes[0]
    with pytest.raises(InputError) as error:
        table.numbers("demand")
    assert str(error.value) == 'items.csv, row 6, column "Demand": "n/a" is not a number.'


def test_options_settle_the_layout(read):
    table = read("a:b\n2023:2024\n1:5\n", delimiter=":", header_row=2)
    assert table.numbers("2024").tolist() == [5]


@pytest.mark.parametrize(
    ("text", "value", "noted"),
    [
        ("item,demand\nA,1.500\n", 1.5, False),
        ('item,demand\nA,"1,500"\nB,"1,200,000"\n', 1500, False),
        ('item,demand,other\nA,"1,500",0.5\n', 1500, False),
        ('item,demand,cost\nA,"1,500","0,5"\n', 1.5, False),
        ("item;demand;cost;version\nA;1.500;0,5;1.2\n", 1500, False),
        ("item;demand;cost\nA;1.500;0.5\n", 1.5, False),
        ("item;demand\nA;1,500\n", 1.5, True),
        ("item\tdemand\nA\t1.500\n", 1.5, True),
        ('item,demand\nA,"$1,500"\n', 1500, True),
    ],
)
def test_the_file_settles_the_decimal_mark(read, text, value, noted):
    table = read(text)
    assert bool(table.notes) == noted
    assert table.numbers("demand")[0] == value


@pytest.mark.parametrize(
    "text",
    [
        'item,demand\nA,"1,500"\nB,800\n',
        'item,demand\n1.1,"1,500"\n1.2,800\n',
        "item\tdemand\nA\t1,500\n",
        "item;demand\nA;1.500\n",
        "item;demand;a;b\nA;1.500;0.5;0,5\n",
        'item,demand\nA,2.5\nB,"1,50"\n',
        'item,demand,cost\nA,"1,50",0.5\nB,800,0.7\n',
    ],
)
def test_an_unsettled_mark_names_the_key(read, text):
    with pytest.raises(InputError, match=r'row \d, column "demand".*decimal = ","'):
        read(text).numbers("demand")


def test_decimal_settles_it(read):
    assert read("item;demand\nA;1.500\n", decimal=",").numbers("demand").tolist() == [1500]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("item,demand\n", "no rows under the header"),
        ("A,1,2\nB,3,4\n", "header_row"),
        ("item,demand\nA,1,500\nB,2\n", "row 2: 3 cells, but the header has 2"),
        ("item,demand,cost\nA,1,500,\nB,2,\n", "row 2: 4 cells"),
        ("item,demand,cost\nA,1\nB,2,3\n", "row 2: 2 cells, but the header has 3"),
        ('item,demand\nA,1\n"B,2\nC,3\n', "row 3: a quote"),
        ('item,demand\n"A,1\n"B",2\n', "row 2: a quote"),
        ("item,demand\n" + "A,1,2\n" * 50, "and 30 more"),
        ("x," * 3000, "3,001 columns"),
    ],
    ids=lambda value: value[:30],
)
def test_broken_files(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_too_many_rows(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ROWS", 3)
    with pytest.raises(InputError, match="5 rows, and the limit is 3"):
        read("item,demand\n" + "A,1\n" * 4)


def test_rows_lost_between_two_quotes_are_told(read):
    assert "row 2: a quoted cell runs" in read('item,demand\n"A,1\nB 3",2\nC,5\n').notes[0]


@pytest.mark.parametrize("quote", ["", '"'])
def test_a_long_file_keeps_every_row(read, quote):
    lines = [f"{quote}item {n}{quote},{n}.5,{n % 7 or ''}" for n in range(30_000)]
    lines.insert(20_000, "")
    table = pickle.loads(pickle.dumps(read("item,demand,cost\n" + "\n".join(lines))))
    np.testing.assert_array_equal(table.numbers("demand"), np.arange(30_000) + 0.5)
    assert table.rows[[0, -1]].tolist() == [2, 30_002]
    assert [table.is_numeric(key) for key in table.headers] == [False, True, True]


@settings(derandomize=True, max_examples=100, deadline=None, database=None)
@given(st.text("ab'=+-@,\" \t", min_size=1, max_size=6).filter(lambda name: name == name.strip()))
def test_a_guarded_name_reads_back(read, name):
    out = io.StringIO()
    csv.writer(out).writerows([("item", "demand"), ("x", 1), (csv_text(name), 5), ("y", 9)])
    assert csv_text(name)[0] not in "=+-@"
    assert read(out.getvalue()).text("item").tolist() == ["x", name, "y"]


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(st.lists(st.sampled_from([*',,;\t\n\n\n".10 -=', "item", "demand", "Total"]), max_size=30))
def test_any_text_is_a_table_or_an_input_error(read, parts):
    try:
        table = read("".join(parts))
    except InputError as error:
        assert str(error).startswith("items.csv")
    else:
        for key in table.headers:
            assert len(table.text(key)) == len(table.parse(key)[0]) == len(table)


def test_a_csv_loads_no_heavy_library(tmp_path):
    (tmp_path / "a.csv").write_text("item,demand\nA,1\n")
    code = (
        "import sys, pathlib; from lotwise.files.read import read_table;"
        "read_table(pathlib.Path('a.csv')).numbers('demand'); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    assert not {"pandas", "charset_normalizer", "python_calamine"} & set(loaded.split())
