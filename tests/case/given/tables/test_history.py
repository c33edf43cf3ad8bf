"""`[history]`, against pandas' own calendar."""

import datetime
import math
import statistics

import numpy as np
import pandas as pd
import pytest

import lotwise

approx = pytest.approx
pytestmark = pytest.mark.filterwarnings("ignore::lotwise.InputNote")
ITEMS = "SKU,unit_cost\nHoe,5\nAxe,8\n"
COSTS = 'period = "year"\nparameters = { order_cost = 20, holding_rate = 0.2 }\n'
SPREAD = 'derived.safety_stock = "demand_sd"\n'
LOG = '[history]\nfile = "sales.csv"\ndate = "Day"\nquantity = "Units"\nevery = "month"\n'
SALES = "SKU,Day,Units\nHoe,2025-01-01,6\nAxe,2025-01-20,3\nHoe,2025-03-09,8\nHoe,2025-03-31,-2\n"
ACROSS = '[history]\ncolumns = ["Jan", "Feb", "Mar"]\nevery = "month"\n'


def of_frame(sales, names=("A",), **keys):
    case = {"model": "multi_item_eoq", "items": {"item": list(names)}, "period": "year"}
    case |= {"parameters": {"order_cost": 1, "holding_cost": 1}}
    case |= {"derived": {"safety_stock": "demand_sd"}, "history": {"file": sales, **keys}}
    return lotwise.load(case)


@pytest.mark.parametrize(
    ("every", "rule", "in_a_year"),
    [
        ("day", "D", 365),
        ("week", "W", 365 / 7),
        ("month", "M", 12),
        ("quarter", "Q", 4),
        ("year", "Y", 1),
    ],
)
def test_mean_and_deviation_agree_with_pandas(every, rule, in_a_year):
    random, names = np.random.default_rng(7), list("ABCDE")
    days = pd.to_datetime("2022-11-17") + pd.to_timedelta(random.integers(900 * 24, size=300), "h")
    sales = pd.DataFrame({"item": random.choice(names, 300), "date": days})
    sales["quantity"] = random.integers(-2, 20, 300)
    spans = sales.date.dt.to_period(rule)
    grid = sales.pivot_table("quantity", spans, "item", "sum", fill_value=0)
    grid = grid.reindex(pd.period_range(spans.min(), spans.max()), fill_value=0)
    case = of_frame(sales, names, every=every)
    assert np.allclose(case.columns["demand"], grid.mean() * in_a_year)
    assert np.allclose(case.columns["safety_stock"], grid.std() * math.sqrt(in_a_year))


@pytest.mark.parametrize(
    ("keys", "demand"),
    [
        ("", [48, 12]),
        ("from = 2025-02-01", [36]),
        ('to = "2025-02"', [36, 18]),
        ("to = 2031-01-01", [48, 12]),
    ],
)
def test_from_and_to_trim(folder, keys, demand):
    case = lotwise.load(folder(COSTS + LOG + keys, ITEMS, sales_csv=SALES))
    assert case.columns["demand"].tolist() == approx(demand)


@pytest.mark.parametrize(
    ("days", "every", "said"),
    [
        (pd.bdate_range("2025-01-06", "2025-03-28"), "week", ""),
        (pd.date_range("2025-01-01", periods=3, freq="MS"), "month", ""),
        (pd.date_range("2025-01-31", periods=3, freq="ME"), "month", ""),
        (pd.bdate_range("2025-01-06", "2025-03-25"), "week", "to = 2025-03-23"),
        (pd.date_range("2025-01-20", "2025-03-31"), "month", "from = 2025-02-01"),
        (pd.date_range("2025-01-01", periods=4, freq="MS"), "week", "most weeks count as 0"),
        (
            [datetime.date(2015, 1, 1), *pd.date_range("2025-01-01", "2025-03-31").date],
            "month",
            "row 1",
        ),
    ],
)
def test_spans_that_the_file_may_not_cover_are_noted(days, every, said):
    notes = of_frame(pd.DataFrame({"item": "A", "date": days, "quantity": 1}), every=every).notes
    assert said in " ".join(notes) if said else not notes


def test_open_dates_need_date_order(folder, refused):
    sales = "SKU,Day,Units\nHoe,01/02/2025,6\nHoe,01/04/2025,6\n"
    assert "date_order" in refused(folder(COSTS + LOG, ITEMS, sales_csv=sales))
    for order, demand in (("dmy", 48), ("mdy", 144)):
        case = lotwise.load(folder(COSTS + LOG + f'date_order = "{order}"', ITEMS))
        assert case.columns["demand"].tolist() == approx([demand])


def test_other_items_and_items_without_sales_are_noted(folder):
    case = lotwise.load(folder(COSTS + LOG, ITEMS, sales_csv=SALES.replace("Axe", "Saw")))
    notes = " ".join(case.notes)
    assert 'sales.csv, row 3, column "SKU": the item table has no "Saw"' in notes
    assert 'no sales of "Axe"' in notes


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("Axe", "AXE", 'row 3, column "SKU": there is no item "AXE", and "Axe" has no sales'),
        ("Axe", "", 'sales.csv, row 3, column "SKU": is empty'),
        ("2025-01-20", "", 'sales.csv, row 3, column "Day": is empty'),
        ("2025-01-20", "2025-02-30", 'sales.csv, row 3, column "Day"'),
        ("20,3", "20,few", 'sales.csv, row 3, column "Units": "few" is not a number'),
        ("20,3", "20,-3", 'sales.csv, the sales of "Axe": -12 is negative'),
        ("Units\n", "Unit\n", 'history.quantity: sales.csv has no column "Units"'),
        ('every = "month"', "", 'the key "every" is missing'),
        ('every = "month"', 'every = "year"', "demand_sd needs two or more"),
        ('every = "month"', 'every = "month"\nfrom = 2026-01-01', "leave no sale"),
        ('every = "month"', 'every = "month"\nto = "May"', "history.to: needs a date"),
        ('every = "month"', 'every = "month"\ncolumns = ["a"]', "cannot go with them"),
        ('period = "year"', "", '[history] needs the key "period"'),
        ("0.2 }", "0.2, demand = 4 }", "[history] gives this too"),
        ("0.2 }", '0.2 }\ntime_units.demand = "month"', "moves it to the period itself"),
    ],
)
def test_bad_input(folder, refused, old, new, words):
    text = (COSTS + SPREAD + LOG).replace(old, new) if "=" in old or "}" in old else COSTS + LOG
    assert words in refused(folder(text, ITEMS, sales_csv=SALES.replace(old, new)))


def test_months_across_add_up_over_repeated_rows(folder):
    items = "SKU,Jan,Feb,Mar,Demand,unit_cost\nHoe,4,,9,1,5\nAxe,1,-,1,1,8\nHoe,1,2,3,1,5\n"
    case = lotwise.load(folder(COSTS + SPREAD + 'combine.demand = "sum"\n' + ACROSS, items))
    assert case.columns["demand"].tolist() == approx([76, 8])
    assert case.columns["safety_stock"][0] == approx(statistics.stdev([5, 2, 12]) * math.sqrt(12))
    assert any('column "Demand": is not used' in note for note in case.notes)


def test_a_sales_log_can_be_the_item_table(folder):
    log = "Day,SKU,Units,unit_cost\n2025-01-01,Hoe,6,4\n2025-02-01,Hoe,2,6\n"
    text = COSTS + 'combine.unit_cost = "mean"\n' + LOG.replace("sales", "items") + 'item = "SKU"'
    case = lotwise.load(folder(text, log))
    assert (case.items.tolist(), case.columns["demand"][0], case.columns["unit_cost"][0]) == (
        ["Hoe"],
        48,
        5,
    )


def test_demand_from_a_history_can_be_changed_and_is_never_overwritten(cli, folder):
    path = folder(COSTS + LOG, ITEMS, sales_csv=SALES)
    case = lotwise.load(path)
    assert case.change(scale={"demand": 2}).columns["demand"].tolist() == approx([96, 24])
    assert case.change(set={"demand": 7}).columns["demand"].tolist() == [7, 7]
    assert case.change(set={"period": "month"}).columns["demand"].tolist() == approx([4, 1])
    frame = pd.read_csv(path / "sales.csv").assign(Units=1)
    assert lotwise.load(path, history=frame).columns["demand"].tolist() == approx([12, 4])
    assert cli("solve", path, "--out", path / "sales.csv").code == 2
    assert (path / "sales.csv").read_text() == SALES


@pytest.mark.parametrize(
    ("sold", "said"),
    [
        ([0] * 8 + [5, 6, 4, 7], "no sale in the first 8 of the 12 months"),
        ([5, 6, 4, 7, 5, 6, 4, 7] + [0] * 4, "no sale in the last 4 of the 12 months"),
        ([0, 0, 0, 0, 2, 0, 0, 1, 0, 0, 0, 3], None),  # a slow mover
    ],
)
@pytest.mark.parametrize("in_rows", [True, False])
def test_an_item_that_began_late_or_stopped_early_gets_a_note(sold, said, in_rows):
    months = [f"2025-{month:02}-01" for month in range(1, 13)]
    wide = pd.DataFrame([["Old", *[3] * 12], ["Odd", *sold]], columns=["item", *months])
    case = {"model": "multi_item_eoq", "period": "year", "items": wide}
    case["parameters"] = {"order_cost": 10, "holding_cost": 1}
    case["history"] = {"columns": months, "every": "month"}
    if in_rows:
        case["items"] = wide.melt("item", var_name="date", value_name="quantity")
        case["history"] = {"every": "month"}
    notes = [note for note in lotwise.load(case).notes if "no sale" in note]
    assert [f'"Odd" has {said}' in note for note in notes] == [True] * bool(said)
