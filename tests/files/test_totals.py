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
