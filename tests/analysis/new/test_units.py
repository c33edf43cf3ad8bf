import pytest

COSTS = {"order_cost": 30, "holding_rate": 0.25}


@pytest.mark.parametrize(
    ("header", "cell", "yearly"),
    [
        ("Daily Demand", "4", 1460),
        ("Usage / wk", "14", 730),
        ("Monatsbedarf", "5", 60),
        ("Demand", "5/month", 60),
        ("Demand", "14 units per week", 730),
        ("Demand ('000)", "1.5", 1500),
        ("Monthly demand in thousands", "2", 24000),
        ("Units sold last 6 months", "50", 100),
        ("Units sold (90 days)", "18", 73),
    ],
)
def test_demand_is_moved_to_a_year(start, header, cell, yearly):
    started = start(f"Item,{header},Unit cost\nPen,{cell},8\nInk,{cell},9\n", **COSTS)
    inputs = started.inputs()
    assert (inputs["demand"], inputs["holding_cost"]) == ([yearly] * 2, [2, 2.25])


def test_rates_in_one_unit_keep_it_and_mixed_ones_meet_in_a_year(start):
    table = "Item,Demand per month,Holding cost per {},Order cost\nPen,10,3,5\n"
    started = start(table.format("month"))
    assert (started.keys["period"], started.inputs()["demand"]) == ("month", [10])
    started.created.path.parent.rename("first")
    inputs = start(table.format("week")).inputs()
    assert (inputs["demand"], inputs["holding_cost"]) == ([120], [3 * 365 / 7])


@pytest.mark.parametrize(
    ("headers", "blanks"),
    [
        ("Demand,Holding cost", []),
        ("Annual demand,Holding cost", []),
        ("Daily demand,Holding cost", ["time_units.holding_cost"]),
        ("Demand,Annual holding cost", ["time_units.demand"]),
        ("Units sold,Holding cost", ["time_units.demand", "time_units.holding_cost"]),
        ("Demand YTD,Annual holding cost", ["derived.demand"]),
        ("Demand per working day,Annual holding cost", ["derived.demand"]),
    ],
)
def test_a_rate_that_names_no_unit_is_asked_for_unless_custom_settles_it(start, headers, blanks):
    assert start(f"Item,{headers},Order cost\nPen,10,3,5\n").blanks == set(blanks)


@pytest.mark.parametrize(
    "table",
    [
        "Monthly figures,,\nItem,Demand,Unit cost\nPen,10,8\nInk,20,8\n",
        "Item,Demand,Basis,Unit cost\nPen,10,monthly,8\nInk,20,monthly,8\n",
    ],
)
def test_a_unit_elsewhere_on_the_sheet_is_a_question(start, table):
    assert start(table, **COSTS).inputs("month")["demand"] == [120, 240]


def test_a_letter_for_thousands_and_mixed_currencies_are_questions(start):
    table = "Item,Demand (K),Unit cost,Currency\nPen,1,8,EUR\nInk,2,900,JPY\n"
    assert start(table, **COSTS).blanks == {"derived.demand", "derived.unit_cost"}


def test_a_scale_in_the_title_is_a_question_for_each_figure(start):
    started = start("Demand in thousands,,\nItem,Demand,Unit cost\nPen,1,8\nInk,2,8\n", **COSTS)
    inputs = started.inputs("1000 * demand", "unit_cost")
    assert (inputs["demand"], inputs["unit_cost"]) == ([1000, 2000], [8, 8])


@pytest.mark.parametrize(
    ("header", "cells", "answers", "rates"),
    [
        ("Holding Cost (%)", ("20%", "30%"), [], [0.2, 0.3]),
        ("Carrying cost % of value", ("20", "30"), [], [0.2, 0.3]),
        ("Holding Cost", ("20%", "30%"), [], [0.2, 0.3]),
        ("Holding Cost (%)", ("20", "30"), [], [0.2, 0.3]),
        ("Holding Cost Percent", ("0.2", "0.3"), [], [0.2, 0.3]),
        ("Holding cost % per month", ("2", "3"), [], [0.24, 0.36]),
        ("Holding cost % per month", ("0.5", "0.25"), ["holding_rate / 100"], [0.06, 0.03]),
        ("Holding rate", ("20", "30"), ["holding_rate / 100"], [0.2, 0.3]),
    ],
)
def test_a_percentage_is_a_rate_and_never_money(start, header, cells, answers, rates):
    rows = "".join(f"\n{name},7,10,5,{cell}" for name, cell in zip("AB", cells, strict=True))
    started = start(f"Item,Daily demand,Unit cost,Order cost,{header}{rows}\n")
    assert started.inputs(*answers)["holding_cost"] == [10 * rate for rate in rates]
