"""`[tables.NAME]`."""

import openpyxl
import pandas as pd
import pytest

import lotwise

pytestmark = pytest.mark.filterwarnings("ignore::lotwise.InputNote")
ITEMS = "SKU,Name,demand,supplier,zone\nP1,Peg,800,Fir,a\nP2,Pin,300,Yew,a\nP3,Pot,500,Fir,b\n"
VENDORS = "Vendor,Name,order_cost,region\nYew,Yew & Co,20,S\nAsh,Ash AG,n/a,S\nFir,Fir SA,35,N\n"
COSTS = "parameters.holding_cost = 2\n"
CASE = COSTS + 'tables.vendors = { file = "vendors.csv", on = { supplier = "Vendor" } }\n'


def order_costs(*arguments, **keywords):
    return lotwise.load(*arguments, **keywords).columns["order_cost"].tolist()


def test_columns_join_by_key_and_serve_rules_and_further_joins(folder):
    text = CASE + 'tables.regions = { file = "regions.csv", on = "region" }\n'
    text += 'limits.x = { rule = "sum(quantity) <= room", by = "region" }'
    case = folder(text, ITEMS, vendors_csv=VENDORS, regions_csv="region,room\nS,50\nN,120\n")
    assert order_costs(case) == [35, 20, 35]
    limits = lotwise.solve(case).limits
    assert dict(zip(limits.group, limits.used, strict=True)) == pytest.approx({"N": 120, "S": 50})


def test_a_join_on_two_columns_and_on_the_item(folder):
    text = 'tables.a = { file = "a.csv", on = ["supplier", "zone"] }\n'
    text += 'tables.b = { file = "b.csv", on = "item" }'
    fees = "zone,supplier,order_cost\nb,Fir,1\na,Yew,2\na,Fir,3\nb,Yew,4\n"
    case = folder(text, ITEMS, a_csv=fees, b_csv="SKU,holding_cost\nP3,7\nP1,8\nP2,9\n")
    assert order_costs(case) == [3, 2, 1]
    assert lotwise.load(case).columns["holding_cost"].tolist() == [8, 9, 7]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (
            "Yew,Yew",
            "YEW,Yew",
            'items.csv, row 3, column "supplier": vendors.csv has no row for "Yew"',
        ),
        (
            "Ash,Ash",
            "Fir,Ash",
            'vendors.csv, row 4, column "Vendor": "Fir" stands twice; see row 3',
        ),
        (",35,", ",-35,", 'vendors.csv, row 4, column "order_cost": -35 is negative'),
        (",35,", ",,", 'vendors.csv, row 4, column "order_cost": is empty'),
        (",20,", ",call,", 'vendors.csv, row 2, column "order_cost": "call" is not a number'),
        ("Vendor,", "Seller,", 'tables.vendors.on: vendors.csv has no column "Vendor"'),
        ("300,Yew", "300,", 'items.csv, row 3, column "supplier": is empty'),
        ("300,Yew", "300,#N/A", 'items.csv, row 3, column "supplier": "#N/A"'),
    ],
)
def test_an_error_names_the_file_and_row_that_it_came_from(folder, refused, old, new, words):
    assert words in refused(
        folder(CASE, ITEMS.replace(old, new), vendors_csv=VENDORS.replace(old, new))
    )


def test_a_header_in_two_tables_must_be_chosen_between(folder, refused):
    items = ITEMS.replace("zone", "order_cost").replace(",a\n", ",1\n").replace(",b\n", ",2\n")
    assert '"vendors.order_cost"' in refused(folder(CASE, items, vendors_csv=VENDORS))
    assert order_costs(folder(CASE + 'columns.order_cost = "items.order_cost"', items)) == [1, 1, 2]
    assert order_costs(folder(CASE + 'columns.order_cost = "vendors.order_cost"', items)) == [
        35,
        20,
        35,
    ]


def test_another_sheet_of_the_item_file(tmp_path, refused):
    book = openpyxl.Workbook()
    for name, text in (("Stock", ITEMS), ("Vendors", VENDORS.replace(",20,", ",?,"))):
        sheet = book.create_sheet(name)
        for line in text.splitlines():
            sheet.append(line.split(","))
    book.save(tmp_path / "book.xlsx")
    case = {"model": "multi_item_eoq", "items": tmp_path / "book.xlsx", "sheet": "Stock"}
    case |= {"parameters": {"holding_cost": 2}}
    case |= {"tables": {"v": {"sheet": "Vendors", "on": {"supplier": "Vendor"}}}}
    assert 'book.xlsx, sheet "Vendors", row 2, column "order_cost"' in refused(case)


def test_frames_stand_in_for_files(folder, refused):
    frame = pd.DataFrame({"Vendor": ["Fir", "Yew"], "order_cost": [5, 6]})
    assert order_costs(folder(CASE, ITEMS), tables={"vendors": frame}) == [5, 6, 5]
    assert "has no [tables.vendor]" in refused(folder(CASE, ITEMS), tables={"vendor": frame})
    case = {"model": "multi_item_eoq", "items": {"Vendor": ["Yew"], "demand": [4]}}
    case |= {"parameters": {"holding_cost": 2}, "tables": {"v": {"file": frame, "on": "Vendor"}}}
    assert order_costs(case) == [6]


def test_a_report_is_never_written_over_a_joined_table(cli, folder):
    case = folder(CASE, ITEMS, vendors_csv=VENDORS)
    assert cli("solve", case, "--out", case / "vendors.csv").code == 2
    assert (case / "vendors.csv").read_text() == VENDORS


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ('{ file = "vendors.csv" }', 'the key "on" is missing'),
        ('{ file = "vendors.csv", on = "?" }', "tables.v.on: this is still blank"),
        ('{ on = "supplier" }', "the item table itself"),
        ('{ fle = "vendors.csv" }', 'Did you mean "file"'),
        ('{ sheet = 1.5, on = "supplier" }', "tables.v.sheet: needs"),
        ('"vendors.csv"', "needs a section"),
    ],
)
def test_a_bad_entry(folder, refused, entry, words):
    assert words in refused(folder(f"{COSTS}tables.v = {entry}", ITEMS, vendors_csv=VENDORS))
