import numpy as np
import pytest

from lotwise.files.read import read_table

ITEMS = "item,demand,cost,rate\nA,100,10,0.1\nB,200,25,0.3\n"


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "items.csv").write_text(text, encoding="utf-8")
        return read_table(tmp_path / "items.csv")

    return read


@pytest.mark.parametrize(
    "foot",
    [
        "Total,300,35,0.4",
        "GRAND TOTAL:,300,,",
        "Итого,300,35,0.4",
        "Total,,4500,",
        "Total for Acme,300,,",
        "Average,150,17.5,0.2",
        ",300,35,0.4",
        ",300,,",
        ",300,17.5,0.2",
    ],
)
def test_a_total_is_skipped_with_a_note(read, foot):
    table = read(ITEMS + foot)
    assert table.text("item").tolist() == ["A", "B"]
    assert len(table.notes) == 1
    assert "row 4" in table.notes[0] and "skipped as a total row" in table.notes[0]


@pytest.mark.parametrize(
    ("foot", "noted"),
    [
        ("Total Care Shampoo,50,5,0.2", False),
        ("Total Care Shampoo,300,5,", False),
        ("Total Care Shampoo,300,35,0.4", True),
        ("C,300,35,0.4", True),
        ("3,300,35,0.4", True),
        ("Total,50,5,0.2", True),
        ("All,50,5,", True),
        (",50,35,0.7", False),
        ("C,,,", False),
    ],
)
def test_an_item_is_kept(read, foot, noted):
    table = read(ITEMS + foot)
    assert len(table) == 3
    assert ["kept as an item" in note for note in table.notes] == [True] * noted


def test_a_supplier_called_total_is_no_label(read):
    table = read("supplier,item,demand\nShell,A,1\nShell,B,2\nTotal,C,3\n")
    assert len(table) == 3


def test_subtotals_and_remarks(read):
    table = read(ITEMS + "Subtotal,300,,\nC,7,1,0.1\nSubtotal,7,,\nTotal,307,,\nBy Ann,,,\n")
    assert table.text("item").tolist() == ["A", "B", "C"]
    assert len(table.notes) == 4


def test_tables_without_names(read):
    assert len(read("a,b,c\n5,10,1\n6,20,3\n11,30,4\n")) == 2
    assert len(read("no,b,c\n1,10,1\n2,20,3\n3,30,4\n")) == 3
    assert len(read("quantity\n10\n20\n30\n")) == 3


def names(table):
    return " ".join(table.text(next(iter(table.headers))))


GROUPS = "item,demand,cost\nA,100,4\nB,200,6\n{}\nC,330,9\nD,70,3\n{}\n"


@pytest.mark.parametrize(
    "totals",
    [
        ("Tools Total,300,10", "Paint Total,400,12"),
        ("Total Tools,300,10", "Total Paint,400,12\nGrand Total,700,22"),
        ("Total - hand tools,300,5", "Total - wall paint,400,6"),
        ("Summe Werkzeug,300,", "Summe Farbe,400,\nGesamtergebnis,700,"),
        ("Sous-total outils,301,77", "Sous-total peinture,999,"),
        ("Tools Total,300,5.33", "Paint Total,400,7.95"),
        ("Tools Total,300,1600", "Paint Total,400,3180"),
        (",300,10", ",400,12"),
        ("Tools Total,300,10", ""),
    ],
)
def test_group_totals_are_skipped(read, totals):
    table = read(GROUPS.format(*totals))
    assert names(table) == "A B C D"
    assert len(table.notes) == len("\n".join(totals).strip().split("\n"))


@pytest.mark.parametrize(
    "text",
    [
        "Tools Total,300,10\nA,100,4\nB,200,6\nPaint Total,400,12\nC,330,9\nD,70,3",
        "Total,700,22\nA,100,4\nB,200,6\nC,330,9\nD,70,3",
        "Tools,,\nA,100,4\nB,200,6\nTools Total,300,\nPaint,,\nC,330,9\nD,70,3\nPaint Total,400,",
        "A,100,4\nX Total,100,4\nB,200,6\nC,3,1\nY Total,203,7\nNorth Total,303,11\nD,7,3",
        "A,100,4\nB,200,6\n\nitem,demand,cost\nC,330,9\nD,70,3",
    ],
)
def test_totals_above_nested_totals_and_headings(read, text):
    assert names(read("item,demand,cost\n" + text)) == "A B C D"


def test_the_label_may_stand_in_a_column_of_groups(read):
    rows = "T,A,1,4\nT,B,2,6\nT Total,,3,\nP,C,5,1\nP,D,6,1\nP,Total,11,\n"
    assert read("group,item,demand,cost\n" + rows).text("item").tolist() == list("ABCD")


@pytest.mark.parametrize(
    "rows",
    [
        "Shell,100,4\nTotal,100,5\nEsso,250,6",
        "Shell,100,4\nTotal,100,4\nEsso,250,6",
        "Shell,100,4\nBP,150,6\nTotal,250,7\nEsso,9,6",
        "Shell,100,4\nBP,150,6\nTotal,250,7",
        "Total,100,5\nShell,100,4",
    ],
)
def test_a_brand_called_total_is_kept(read, rows):
    table = read("item,demand,cost\n" + rows)
    assert "Total" in names(table)
    assert ["kept as an item" in note for note in table.notes] == [True]


def test_a_brand_in_a_long_log_is_never_a_total(read):
    random = np.random.default_rng(0)
    rows = zip(random.choice(["A", "Mint Total"], 900), random.integers(1, 4, 900), strict=True)
    table = read("date,item,units\n" + "".join(f"2024-01-05,{n},{q}\n" for n, q in rows))
    assert (len(table), table.notes) == (900, [])


def test_many_totals_share_a_note(read):
    groups = (f"A{g},{g + 1},2\nB{g},5,3\nG{g} Total,{g + 6},5\n" for g in range(700))
    table = read("item,demand,cost\n" + "".join(groups))
    assert (len(table), len(table.notes)) == (1400, 7)
    assert "694 more" in table.notes[-1]
