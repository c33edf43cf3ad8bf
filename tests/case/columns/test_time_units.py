"""`period` and `[time_units]`, against the square-root formula and against other periods."""

import math

import numpy as np
import pytest
from support import random_case

import lotwise
from lotwise.modelling.modelfile import load_model, shipped_models

approx = pytest.approx
pytestmark = pytest.mark.filterwarnings("ignore::lotwise.InputNote")
ITEMS = "item,demand,unit_cost,picks,max_age\nNut,6,25,3,10\nBolt,14,80,1,400\n"
COSTS = "parameters = { order_cost = 45, holding_rate = 0.24 }\n"
DAILY = 'period = "year"\ntime_units = { demand = "day" }\n' + COSTS


def eoq(demand, unit_cost=25, rate=0.24):
    return math.sqrt(2 * 45 * demand / (rate * unit_cost))


def first_quantity(case):
    return lotwise.solve(case).items.quantity[0]


@pytest.mark.parametrize(
    ("unit", "in_a_year"), [("day", 365), ("week", 365 / 7), ("month", 12), ("quarter", 4)]
)
def test_a_rate_is_moved_to_the_period(folder, unit, in_a_year):
    case = folder(DAILY.replace('"day"', f'"{unit}"'), ITEMS)
    assert first_quantity(case) == approx(eoq(6 * in_a_year))


def test_a_parameter_is_moved_too(folder):
    case = folder('period = "day"\ntime_units = { holding_rate = "year" }\n' + COSTS, ITEMS)
    assert first_quantity(case) == approx(eoq(6 * 365))


@pytest.mark.parametrize("model", sorted({*shipped_models()} - {"newsvendor"}))  # one period long
def test_the_plan_does_not_depend_on_the_period(model):
    yearly = random_case(model, 3, 4) | {"period": "year"}
    given = {*yearly["items"], *yearly["parameters"]}
    inputs = load_model(model).inputs
    timed = [name for name in given if name in inputs and "period" in inputs[name].unit]
    monthly = yearly | {"period": "month", "time_units": dict.fromkeys(timed, "year")}
    year, month = lotwise.solve(yearly), lotwise.solve(monthly)
    assert month.objective * 12 == approx(year.objective)
    size = "quantity" if "quantity" in year.items else "stock"
    assert np.allclose(month.items[size], year.items[size], rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("listed", ["demand", '"Sold"', "sold"])
def test_a_value_that_is_set_scaled_or_swept_is_in_the_unit_given(folder, listed):
    text = DAILY.replace("{ demand", "{ " + listed) + 'columns = { demand = "Sold" }'
    case = lotwise.load(folder(text, ITEMS.replace("demand", "Sold")))
    assert first_quantity(case.change(set={"demand": 9})) == approx(eoq(9 * 365))
    assert first_quantity(case.change(scale={"demand": 2}).change()) == approx(eoq(12 * 365))
    assert case.given_unit("demand") == "units per day"


def test_a_sweep_converts_each_value_once(cli, folder):
    case = folder('period = "day"\ntime_units = { holding_rate = "year" }\n' + COSTS, ITEMS)
    for values, rate in (("0.12,0.3", 0.12), ("-50%,+10%", 0.12)):
        point = cli("sweep", case, f"holding_rate={values}", "--json").json["points"][0]
        costs = (math.sqrt(2 * 45 * d * c * rate / 365) for d, c in ((6, 25), (14, 80)))
        assert point["objective"] == approx(sum(costs))


def test_the_keys_can_be_set_for_one_run(cli, folder):
    settings = ("--set", "period=year", "--set", "time_units.demand=day")
    answer = cli("solve", folder(COSTS, ITEMS), *settings, "--json").json
    assert (answer["period"], answer["items"][0]["quantity"]) == ("year", approx(eoq(6 * 365)))


def test_a_parameter_may_still_be_called_period(folder):
    case = folder(COSTS.replace("}", ", period = 2 }") + "limits.x = 'cycle_time <= period'", ITEMS)
    assert lotwise.solve(lotwise.load(case, set={"period": "0.1"})).items.cycle_time[0] == approx(
        0.1
    )


@pytest.mark.parametrize(
    ("listed", "formula", "sold"),
    [("demand", "2 * demand", 12), ("demand", "picks + 1", 4), ("picks", "2 * picks", 6)],
)
def test_a_derived_column_is_converted_once(folder, listed, formula, sold):
    text = DAILY.replace("{ demand", "{ " + listed) + f'derived.demand = "{formula}"'
    assert first_quantity(folder(text, ITEMS)) == approx(eoq(sold * 365))


def test_own_columns_are_rates_or_lengths_of_time(folder):
    text = DAILY.replace('"day"', '"day", picks = "week", max_age = "days"')
    text += "limits.fresh = 'cycle_time <= max_age'\ncosts.picking = 'sum(picks)'"
    solution = lotwise.solve(folder(text, ITEMS))
    assert solution.items.quantity[0] == approx(60)
    assert solution.terms["picking"] == approx(4 * 365 / 7)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('time_units = { demand = "day" }', 'needs the key "period"'),
        ('period = "?"', "period: this is still blank"),
        ('period = "fortnight"', '"quarter" or "year", not "fortnight"'),
        ('period = "year"\ntime_units.demnd = "day"', 'Did you mean "demand"'),
        ('period = "year"\ntime_units.order_cost = "day"', "money per order, which holds no time"),
        ('period = "year"\ntime_units.holding_cost = "day"', "the case gives no holding_cost"),
        ('period = "year"\ntime_units.orders = "day"', "orders is a decision"),
        (
            'period = "year"\ntime_units = { demand = "day", picks = "day" }\n'
            'derived.demand = "2 * picks"',
            "which is already moved",
        ),
        (
            'period = "year"\ntime_units.max_age = "day"\nlimits.x = "cycle_time <= max_age"',
            'a length of time. Write "days"',
        ),
    ],
)
def test_a_unit_that_cannot_be_right_is_refused(folder, refused, text, words):
    assert words in refused(folder(COSTS + text, ITEMS))


def test_messages_give_the_figure_as_typed(folder, refused):
    assert "-6 is negative" in refused(folder(DAILY, ITEMS.replace(",6,", ",-6,")))
    text = 'period = "day"\ntime_units.holding_rate = "year"\n' + COSTS.replace("0.24", "24")
    assert "holding_rate is 24, which means" in lotwise.load(folder(text, ITEMS)).notes[0]


def test_reports_name_the_period_and_give_cycles_in_days(cli, folder):
    case = folder(DAILY, ITEMS)
    ran = cli("solve", case, "--out", case / "plan.html")
    assert "per year" in ran.out
    assert f"{eoq(6 * 365) / 6:.2f}" in ran.out
    assert "per period" not in ran.out + (case / "plan.html").read_text("utf-8")
    cli("solve", case, "--out", case / "plan.csv")
    assert cli("check", case, case / "plan.csv").code == 0
