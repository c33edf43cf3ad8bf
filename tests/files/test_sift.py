import math

import pytest

from lotwise.errors import InputError
from lotwise.files.read import read_table

ITEMS = "item,demand,cost,value\nA,10,4,40\nB,20,5,100\nC,5,8,40\n"


@pytest.fixture
def read(tmp_path):
    def read(text, **keys):
        (tmp_path / "items.csv").write_text(text, encoding="utf-8")
        return read_table(tmp_path / "items.csv", expected=("item", "demand", "cost"), **keys)

    return read


@pytest.mark.parametrize(
    "below",
    [
        ",,,180\n,,,\n,Class,Count,\n,X,1,\n,Y,2,",
        "\nOrdering cost,50,,\nHolding rate,20%,,",
        "\nAssumptions\nWorking days:,250",
        "Total,35,,180\n\nNumber of items,3,,",
        "\nSupplier,Lead time,Terms,Rating\nOak,5,30,1\nElm,7,60,2",
        "\n,,Stock value,180",
    ],
)
def test_a_summary_below_is_skipped_with_a_note(read, below):
    table = read(ITEMS + below)
    assert table.text("item").tolist() == ["A", "B", "C"]
    assert "skipped as a summary" in table.notes[-1]


@pytest.mark.parametrize("row", ["D,7,2,14", "D,7,,", "D,n/a,n/a,n/a", "D,many,2,", ",7,2,14"])
def test_an_item_after_an_empty_row_is_kept(read, row):
    assert len(read(f"{ITEMS}\n{row}")) == 4


def test_last_row_ends_the_table(read):
    text = ITEMS + "\nDiscount,see,3,\nOther,1,2,3,4,5"
    table = read(text, last_row=4)
    assert (len(table), "not read" in table.notes[0]) == (3, True)
    assert read(ITEMS, last_row=9).notes == []
    with pytest.raises(InputError, match="add last_row = 4"):
        read(text.rpartition("\n")[0]).numbers("demand")
    with pytest.raises(InputError, match="last_row is 1"):
        read(text, last_row=1)


def test_last_row_overrules_the_guess(read):
    assert len(read(ITEMS + "\nLow cost lamp,5,,", last_row=6)) == 4


@pytest.mark.parametrize(
    "top",
    [
        "Item,Annual,Unit\n,Demand,Cost",
        ",Annual,Unit\nItem,Demand,Cost",
        "Stock list,,\n\nItem,Annual,Unit\n,Demand,Cost",
    ],
)
def test_two_rows_are_one_header(read, top):
    table = read(top + "\nA,10,4\nB,20,5\n")
    assert list(table.headers.values()) == ["Item", "Annual Demand", "Unit Cost"]
    assert table.numbers(table.find("demand")).tolist() == [10, 20]
    assert "together as the header" in table.notes[0]


def test_upper_cells_run_across_repeated_lower_ones(read):
    table = read(",North,,South,\nItem,Demand,Cost,Demand,Cost\nA,1,2,3,4\n")
    assert table.numbers("south_cost").tolist() == [4]


def test_a_title_or_a_bad_first_item_is_no_half_of_the_header(read):
    assert read("Monthly list,March,,\n" + ITEMS).headers["demand"] == "demand"
    assert len(read("item,demand,cost\nA,lots,dear\nB,1,2\n")) == 2


def test_a_row_of_units_counts_with_the_header(read):
    table = read("item,demand,rate\n,'000 per month,%\nA,1,20\nB,2,25\n")
    demand, rate = table.implied("demand"), table.implied("rate")
    assert (len(table), demand.time_unit, demand.scale, rate.percent) == (2, "month", 1000, True)


def test_a_dash_is_what_the_caller_says(read):
    table = read("item,demand\nA, -  \nB,$ -\nC,–\nD,5\n")
    assert table.is_numeric("demand") and table.parse("demand")[1].sum() == 3
    assert math.isnan(table.numbers("demand", dash=math.nan)[0]) and not table.notes
    assert table.numbers("demand", dash=0.0).tolist() == [0, 0, 0, 5]
    assert "row 2" in table.notes[0] and "2 more" in table.notes[0]


def test_error_cells_in_text(read):
    table = read("item,zone,demand\nA,#N/A,1\nB,#1,2\nC,#BEZUG!,4\nD,#TOP,9\n")
    assert table.errors("zone").tolist() == [True, False, True, False]


def test_a_backslash_that_became_a_line_break(tmp_path):
    with pytest.raises(InputError, match=r"data\\new.csv: no such file.*write / for each"):
        read_table(tmp_path / "data\new.csv")
