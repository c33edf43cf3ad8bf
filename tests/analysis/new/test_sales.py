import numpy as np
import pytest

COSTS = {"order_cost": 30, "holding_rate": 0.25}


def log(headers, dates, sold=(2, 6)):
    rows = (f"\n{d},{name},{n},4" for d in dates for name, n in zip("AB", sold, strict=True))
    return headers + "".join(rows) + "\n"


@pytest.mark.parametrize(
    ("dates", "every", "per_year"),
    [
        (["2025-03-01", "2025-03-02", "2025-03-03", "2025-03-05"], "day", 4 / 5 * 365),
        (["2025-03-03", "2025-03-10", "2025-03-17"], "week", 365 / 7),
        (["31/01/2025", "28/02/2025", "31/03/2025"], "month", 12),
        (["Jan 2025", "Feb 2025", "Apr 2025"], "month", 9),
    ],
)
def test_a_log_of_sales_is_a_history(start, dates, every, per_year):
    started = start(log("Date,Product,Units sold,Unit cost", dates), **COSTS)
    assert started.keys["history"]["every"] == every
    assert started.inputs()["demand"] == [2 * per_year, 6 * per_year]


def test_the_number_of_a_sale_does_not_name_an_item(start):
    table = "ID,Date,Product,Qty sold\n1,2025-01-01,A,3\n2,2025-01-02,A,5\n3,2025-01-02,B,2\n"
    assert start(table, order_cost=1, holding_cost=1).inputs()["demand"] == [1460, 365]


def test_dates_that_read_two_ways_are_a_question(start):
    dates = ["01/01/2025", "01/02/2025", "01/03/2025"]
    started = start(log("Date,SKU,Units sold,Unit cost", dates), **COSTS)
    assert started.inputs("dmy", "month")["demand"] == [24, 72]


@pytest.mark.parametrize("header", ["Quantity", "Revenue"])
def test_rows_that_may_not_be_units_sold_are_a_question(start, header):
    started = start(log(f"Date,SKU,{header},Unit cost", ["2025-01-01", "2025-01-02"]), **COSTS)
    assert started.blanks == {"history.quantity"}


def test_receipts_among_the_sales_are_a_question(start):
    table = "Date,SKU,Qty,Type\n2025-01-01,A,50,receipt\n2025-01-02,A,5,sale\n"
    assert "history.quantity" in start(table, file="sales.csv").blanks


def test_a_rate_that_each_date_restates_is_not_added_up(start):
    dates = ["2025-01-31", "2025-02-28", "2025-03-31"]
    started = start(log("Date,SKU,Annual demand,Unit cost", dates), **COSTS)
    assert started.inputs("mean")["demand"] == [2, 6]


def test_a_list_with_a_date_and_one_name_twice_is_no_log(start):
    rows = "".join(f"\n{name},2025-01-0{at},9,4" for at, name in enumerate("ABCDA", 1))
    assert "combine.demand" in start(f"SKU,Date,Units sold,Unit cost{rows}\n", **COSTS).blanks


@pytest.mark.parametrize(
    ("header", "one", "two"),
    [
        ("Date", "2025-01-01", "2025-01-02"),
        ("Day", 1, 2),
        ("Month", "Jan", "Feb"),
        ("Period", 1, 2),
    ],
)
def test_periods_never_pass_for_items(start, header, one, two):
    assert "item" in start(f"{header},Demand\n{one},4\n{two},5\n").blanks


@pytest.mark.parametrize(
    ("headers", "answers", "per_year"),
    [
        ("Jan,Feb,Mar", [], 12),
        ("Demand Jan-25,Demand Feb-25,Demand Mar-25", [], 12),
        ("Janvier,Février,Mars", [], 12),
        ("2025-01,2025-02,2025-03", [], 12),
        ("2025-01-06,2025-01-13,2025-01-20", [], 365 / 7),
        ("Week 1,Week 2,Week 3", [], 365 / 7),
        ("Q1 usage,Q2 usage,Q3 usage", [], 4),
        ("6 Jan,13 Jan,20 Jan", [["6 Jan", "13 Jan", "20 Jan"], "week"], 365 / 7),
        ("Jan sales,Feb sales,Mar sales", [["Jan sales", "Feb sales", "Mar sales"]], 12),
    ],
)
def test_spans_across_the_columns_are_a_history(start, headers, answers, per_year):
    started = start(f"Item,{headers},Unit cost\nA,1,2,6,4\nB,10,20,30,4\n", **COSTS)
    assert started.inputs(*answers)["demand"] == [3 * per_year, 20 * per_year]


def test_months_still_to_come_and_other_series_stay_out(start):
    headers = "Jan,Feb,Mar,Apr,Jan stock,Feb stock,Mar stock"
    started = start(f"Item,{headers},Unit cost\nA,1,2,6,0,9,9,9,4\nB,1,1,1,0,9,9,9,4\n", **COSTS)
    assert started.inputs()["demand"] == [36, 12]


def test_a_yearly_column_wins_over_the_months(start):
    table = "Item,Jan use,Feb use,Mar use,Total annual units,Unit cost\nA,1,2,6,50,4\n"
    assert start(table, **COSTS).inputs()["demand"] == [50]


@pytest.mark.parametrize(
    ("column", "cells", "answers", "demand"),
    [
        ("Store", ("North", "South"), [], [40, 8]),
        ("Month", ("Jan", "Feb"), [], [240, 48]),
        ("Week", ("1", "2"), [], [20 * 365 / 7, 4 * 365 / 7]),
        ("Remark", ("old", "new"), ["sum"], [40, 8]),
    ],
)
def test_repeated_names_are_combined_by_what_tells_them_apart(
    start, column, cells, answers, demand
):
    one, two = cells
    rows = f"A,{one},10,5\nA,{two},30,5.5\nB,{one},3,2\nB,{two},5,2\n"
    inputs = start(f"Code,{column},Demand,Unit cost\n{rows}", **COSTS).inputs(*answers)
    assert (inputs["demand"], inputs["unit_cost"]) == (demand, [5.25, 2])


def test_rows_by_store_and_month_add_up_over_the_months_that_they_cover(start):
    rows = "A,1,2024,12,10\nA,2,2024,12,20\nA,1,2025,1,30\nB,2,2025,1,8\n"
    started = start(f"SKU,Store,Year,Month,Demand\n{rows}", order_cost=1, holding_cost=1)
    assert started.inputs()["demand"] == [360, 48]


def test_a_total_of_some_months_gives_way_to_those_months(start):
    table = "Item,Jan,Feb,Mar,Total demand,Unit cost\nA,1,2,6,9,4\n"
    assert start(table, **COSTS).inputs()["demand"] == [36]


def test_costs_that_differ_widely_between_rows_are_a_question(start):
    table = "Code,Store,Demand,Unit cost\nA,North,1,4\nA,South,1,9\n"
    assert start(table, **COSTS).inputs("max")["unit_cost"] == [9]


def weekdays(first, last):
    days = np.arange(first, last, dtype="datetime64[D]")
    return [str(day) for day in days[np.is_busday(days)]]


def test_closed_weekends_are_no_spread_in_demand(start):
    dates = weekdays("2025-01-01", "2025-04-02")  # from a Wednesday to a Tuesday
    table = log("Date,Product,Units sold,Lead time (days)", dates)
    started = start(table, order_cost=30, holding_cost=1, backorder_cost=9)
    columns = started.case().columns
    assert columns["demand"] == pytest.approx(np.array([2, 6]) * 5 * 365 / 7)
    assert columns["demand_sd"] == pytest.approx([0, 0], abs=1e-9)


def test_two_sheets_of_sales_are_a_question(start):
    def sales(year, sold):
        rows = [[f"{year}-03-0{day}", name, sold] for day in (1, 2, 3) for name in "AB"]
        return [["Date", "SKU", "Units sold"], *rows]

    items = [["SKU", "Unit cost"], ["A", 4], ["B", 5]]
    started = start({"Old": sales(2024, 1), "Items": items, "New": sales(2025, 2)}, **COSTS)
    assert started.blanks == {"history.sheet"}
    assert started.inputs("New")["demand"] == [730, 730]


SEASON = {"model": "newsvendor", "shortage_cost": 9, "leftover_cost": 1}


def test_a_forecast_is_for_the_season(start):
    started = start("Item,Forecast,demand_sd,Unit cost\nTrees,400,80,5\n", **SEASON)
    assert not {"period", "time_units"} & started.keys.keys()
    assert started.inputs(*["Forecast"] * len(started.blanks))["demand"] == [400]


@pytest.mark.parametrize(("season", "weeks"), [("week", 1), ("quarter", 365 / 4 / 7)])
def test_a_weekly_demand_leaves_the_length_of_the_season_open(start, season, weeks):
    table = "Item,Weekly demand,Weekly std dev,Unit cost\nTrees,40,8,5\n"
    started = start(table, **SEASON)
    assert started.blanks == {"period"}
    inputs = started.inputs(season)
    assert (inputs["demand"], inputs["demand_sd"]) == ([40 * weeks], [8 * weeks**0.5])


def test_the_advice_on_working_days_gives_the_right_lead_time(start):
    table = "Item,Annual demand,Annual std dev,Lead time (working days)\nA,900,50,10\n"
    started = start(table, order_cost=30, holding_cost=1, backorder_cost=9)
    (blank,) = started.created.plan.draft.blanks
    case = started.case(blank.advice.split('"')[-2])
    assert 365 * case.columns["lead_time"] == pytest.approx([14], rel=0.01)
    (note,) = case.change(scale={"lead_time": 100}).notes
    assert "more than 3 years" in note


@pytest.mark.parametrize("header", ["Price 500+", "Cost from 500"])
def test_price_breaks_across_the_columns_are_pointed_out(start, header):
    started = start(f"Item,Annual demand,Unit cost,{header}\nA,900,5,4.5\n", **COSTS)
    assert any("price breaks" in told for told in started.created.plan.draft.told)
