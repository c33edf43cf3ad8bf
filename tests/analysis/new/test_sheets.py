import datetime

import openpyxl
import pytest

import lotwise

PRODUCTS = [
    ["Ref", "Vendor", "Unit cost", "Order Qty"],
    ["P1", "Elm", 8, 100],
    ["P2", "Ash", 4, 50],
    ["P3", "Elm", 2, 10],
]
VENDORS = [["Name", "Ordering cost (EUR)", "Credit"], ["Ash", 20, 900], ["Elm", 45, 800]]
SALES = [["Date", "Product", "Qty"]] + [
    [datetime.date(2025, month, 1), name, units]
    for month in (1, 2, 3)
    for name, units in (("P1", 10), ("P2", 20), ("P3", 5 * month))
]


@pytest.mark.parametrize("order", ["pvs", "svp", "vsp"])
def test_sales_and_vendors_join_the_products_in_any_order(start, order):
    sheets = {"p": ("Range", PRODUCTS), "v": ("Our vendors", VENDORS), "s": ("Sales", SALES)}
    notes = {"Notes": [["Ask before changing"], ["Updated in spring"]]}
    started = start({**notes, **dict(sheets[letter] for letter in order)}, holding_rate=0.2)
    assert started.keys["sheet"] == "Range"
    inputs = started.inputs()
    assert (inputs["demand"], inputs["order_cost"]) == ([120, 240, 120], [45, 20, 45])
    today = 45 * 1.2 + 80 + 20 * 4.8 + 20 + 45 * 12 + 2
    assert lotwise.solve("mine").current.terms == pytest.approx(
        {"ordering": 690, "holding": today - 690}
    )


def test_a_lookup_with_more_known_headers_is_not_the_item_sheet(start):
    crates = [["Crate", "Order cost", "Holding cost p.a."], ["S", 40, 1], ["L", 70, 2]]
    goods = [["No", "Crate", "Picks per day"], ["K1", "S", 1], ["K2", "L", 2], ["K3", "S", 3]]
    started = start(
        {
            "Crates": crates,
            "Goods": [[*row, "Price" if not i else 3] for i, row in enumerate(goods)],
        }
    )
    inputs = started.inputs("Picks per day")
    assert (inputs["demand"], inputs["order_cost"]) == ([365, 730, 1095], [40, 70, 40])


def test_months_on_a_sheet_of_their_own(start):
    months = [["SKU", "Jan", "Feb", "Mar"], ["P3", 1, 1, 1], ["P2", 2, 2, 2], ["P1", 3, 3, 6]]
    case = start({"Stock": PRODUCTS, "Use": months}, order_cost=1, holding_rate=1).case()
    assert dict(zip(case.items, case.columns["demand"], strict=True)) == pytest.approx(
        {"P1": 48, "P2": 24, "P3": 12}
    )
    assert sorted(case.current["quantity"]) == [10, 50, 100]


def test_a_header_on_two_sheets_is_named_with_its_table(start):
    items = [["SKU", "Demand", "Vendor", "Unit cost"], ["A", 5, "Ash", 3], ["B", 6, "Ash", 4]]
    vendors = [["Vendor", "Unit cost", "Order cost"], ["Ash", 99, 20], ["Elm", 99, 9]]
    assert start({"A": items, "B": vendors}, holding_rate=1).inputs()["unit_cost"] == [3, 4]


def test_a_vendor_that_the_lookup_lacks_is_reported_at_once(start):
    created = start(
        {"Range": PRODUCTS, "Sales": SALES, "Vendors": [VENDORS[0], VENDORS[2]]}
    ).created
    assert 'sheet "Range", row 3' in created.problems[0]


def test_todays_quantities_with_a_gap_are_only_suggested(start):
    started = start("SKU,Demand,Bestellmenge\nA,5,10\nB,6,\nC,0,\n", order_cost=1, holding_cost=1)
    assert started.case().current is None
    assert "row 3" in started.created.plan.draft.told[-1]


GOODS = [["SKU", "Annual demand", "Order cost", "Holding cost (%)"], ["B", 5000, 49, "20%"]]
BREAKS = [["B", 0, 5], ["B", 1000, 4.8], ["B", 2000, 4.75]]


@pytest.mark.parametrize(
    "headers", [["SKU", "Min qty", "Price"], ["Artikel", "Ab Menge", "Stückpreis"]]
)
def test_a_sheet_of_price_breaks_picks_its_model(start, headers):
    started = start({"Prices": [headers, *BREAKS], "Goods": GOODS})
    assert started.created.model == "discount_eoq"
    solution = lotwise.solve(started.case())
    assert solution.objective == pytest.approx(24725)
    lotwise.save(solution, "plan.xlsx")
    assert list(map(list, openpyxl.load_workbook("plan.xlsx")["Price breaks"].values))[1:] == BREAKS


def test_price_breaks_in_the_item_table_itself(start):
    rows = "".join(f"B,5000,{least},{price}\n" for _, least, price in BREAKS)
    started = start(f"Item,Annual demand,From qty,Unit price\n{rows}", order_cost=49)
    assert lotwise.solve(started.case(0.2)).objective == pytest.approx(24725)


def test_offers_of_several_suppliers_are_no_price_breaks(start):
    offers = [["SKU", "MOQ", "Price", "Supplier"], ["B", 10, 5, "Elm"], ["B", 500, 4, "Ash"]]
    assert start({"Goods": GOODS, "Offers": offers}).created.model == "multi_item_eoq"


@pytest.mark.parametrize(
    ("costs", "model"),
    [
        ({"Order cost": (2, 3), "Delivery cost": (90, 90)}, "joint_replenishment"),
        ({"Order cost": (2, 3), "Delivery cost": (90, 70)}, "multi_item_eoq"),
        ({"Delivery cost": (90, 90)}, "multi_item_eoq"),
        ({"Order cost": (2, 3)}, "multi_item_eoq"),
    ],
)
def test_a_suppliers_cost_beside_an_items_picks_joint_orders(start, costs, model):
    rows = [
        [name, 10, "Elm", *(pair[at] for pair in costs.values())] for at, name in enumerate("AB")
    ]
    assert start({"Goods": [["SKU", "Demand", "Vendor", *costs], *rows]}).created.model == model


def test_a_blank_points_to_a_sheet_of_settings(start):
    settings = [["Setting", "Value"], ["Review day", 3], ["Cost per order", 35]]
    blanks = start(
        {"Setup": settings, "Goods": [["SKU", "Demand"], ["A", 5]]}
    ).created.plan.draft.blanks
    assert '"Setup" has 35' in blanks[0].advice
