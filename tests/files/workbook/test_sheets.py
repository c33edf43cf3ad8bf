import datetime

import openpyxl
import pytest
import xlsxwriter

from lotwise.errors import InputError
from lotwise.files import limits
from lotwise.files.read import read_table

EXPECTED = ("item", "demand", "cost")
ITEMS = [["Item", "Demand", "Cost ($)"], ["007", 1500, 1.125], [7.0, "1 200,5", 2]]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "items.xlsx"


def save(path, change=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if change:
        change(sheet)
    book.save(path)
    return path


@pytest.mark.parametrize("expected", [EXPECTED, ()])
def test_a_table_on_a_later_sheet_under_a_title(path, expected):
    rows = [["Stock"], [], *([None, *row] for row in ITEMS), [], [None, "Total", "=SUM(C4:C5)"]]
    table = read_table(save(path, About=[["Read me"]], Data=rows), expected=expected)
    assert table.text("item").tolist() == ["007", "7"]
    assert table.numbers("demand").tolist() == [1500, 1200.5]
    assert table.numbers("cost").tolist() == [1.125, 2]
    assert table.place(1, "cost") == 'items.xlsx, sheet "Data", row 5, column "Cost ($)"'
    assert "total row" in table.notes[-1]


def test_two_sheets_that_fit(path):
    save(path, North=ITEMS, South=ITEMS)
    with pytest.raises(InputError, match='add sheet = "North"'):
        read_table(path, expected=EXPECTED)
    assert "South" in read_table(path, sheet="south").source
    assert "South" in read_table(path, sheet=2).source
    with pytest.raises(InputError, match='Did you mean "South"'):
        read_table(path, sheet="Souht")


def test_a_hidden_sheet_is_read_only_by_name(path):
    save(path, lambda sheet: setattr(sheet, "sheet_state", "hidden"), New=ITEMS, Old=ITEMS)
    assert "New" in read_table(path).source
    assert "Old" in read_table(path, sheet="Old").source


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("#DIV/0!", '"#DIV/0!" is not a number'),
        ("=B2*2", '"=B2\\*2" is a formula with no saved value'),
        (True, '"TRUE" is not a number'),
        (datetime.date(2024, 1, 5), '"2024-01-05" is not a number'),
    ],
)
def test_cells_that_are_not_numbers(path, cell, message):
    table = read_table(save(path, Data=[*ITEMS, ["C", 5, cell]]))
    assert table.numbers("demand")[-1] == 5
    with pytest.raises(InputError, match=f"row 4.*{message}"):
        table.numbers("cost")


def test_a_placeholder_zero_is_not_a_formula_value(path):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        sheet.write_column(0, 0, ["item", "A", "B"])
        sheet.write_column(0, 1, ["demand", "=2+3"])
        sheet.write_formula(2, 1, "=3+4", None, 7)
    values, bad, _ = read_table(path).parse("demand")
    assert (bad.tolist(), values[1]) == ([True, False], 7)


def test_a_merged_cell_holds_for_its_rows(path):
    rows = [["item", "zone", "demand"], ["A", "cold", 1], ["B", None, 5]]
    table = read_table(save(path, lambda sheet: sheet.merge_cells("B2:B3"), Data=rows))
    assert table.text("zone").tolist() == ["cold", "cold"]
    assert "merged" in table.notes[0]


def test_a_far_cell_is_refused_before_it_takes_the_memory(path):
    save(path, lambda sheet: sheet.cell(1_000_000, 1_500, "x"), Data=ITEMS)
    with pytest.raises(InputError, match="stray cells"):
        read_table(path)


def test_the_unpacked_size_is_limited(path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 100)
    with pytest.raises(InputError, match="unpacks to"):
        read_table(save(path, Data=ITEMS))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"PK\x03\x04 cut short", "damaged"),
        (b"\xd0\xcf\x11\xe0", "damaged, or has a password"),
        (b"item,demand\n", "not an .xlsx"),
    ],
)
def test_files_that_are_no_workbook(path, data, message):
    path.write_bytes(data)
    with pytest.raises(InputError, match=message):
        read_table(path)
