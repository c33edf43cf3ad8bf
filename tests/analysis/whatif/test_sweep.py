from dataclasses import replace

import numpy as np
import pytest
from support import random_case

import lotwise
from lotwise.report.output import document_of

DEMAND, COST = np.array([1500, 1500, 2500]), np.array([60, 30, 80])
ROOT_SUM = np.sqrt(60 * DEMAND * COST).sum()
FREE_INVESTMENT = ROOT_SUM * np.sqrt(2 / 0.18)


def closed_form(budget=16000.0, rate=0.18, demand=1.0):
    """Soltan's cost and shadow price: use is proportional to holding cost, so one factor fits."""
    ordering = ROOT_SUM**2 * demand
    spent = min(budget, np.sqrt(2 * ordering / rate))
    return ordering / spent + rate * spent / 2, ordering / spent**2 - rate / 2


def test_a_range_follows_the_closed_form_and_locates_the_switch(cli):
    ran = cli("sweep", "soltan", "budget=30000:10000:5", "--json")
    assert ran.code == 0
    points = ran.json["points"]
    assert [p["values"]["budget"] for p in points] == [30000, 25000, 20000, 15000, 10000]
    for point in points:
        found = point["objective"], point["limits"][0]["shadow_price"]
        assert found == pytest.approx(closed_form(point["values"]["budget"]), abs=1e-6)
    (switch,) = ran.json["switches"]
    assert (switch["limit"], switch["change"]) == ("investment", "stops")
    assert switch["at"] == pytest.approx(FREE_INVESTMENT, rel=1e-6)


def test_a_switch_along_a_curved_slack_is_located():
    result = lotwise.sweep("soltan", "demand=-90%,+20%")
    (switch,) = result.found
    assert switch.change == "starts"
    assert switch.at == pytest.approx((16000 / FREE_INVESTMENT) ** 2 - 1, rel=2e-6)
    expected = [closed_form(demand=0.1)[0], closed_form(demand=1.2)[0]]
    assert result.points["objective"].tolist() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("spec", "inputs", "said"),
    [
        ("holding_rate=10%,20%", {"rate": 0.2}, "the values themselves"),
        ("holding_rate=-10%,20%", {"rate": 0.216}, "changes from the case"),
        ("budget=10%,20%", {"budget": 19200}, "changes from the case"),
        ("demand=0:50%:2", {"demand": 1.5}, "changes from the case"),
    ],
)
def test_the_reading_of_a_percentage_is_said(spec, inputs, said):
    result = lotwise.sweep("soltan", spec)
    assert result.runs[-1].objective == pytest.approx(closed_form(**inputs)[0])
    assert said in " ".join(document_of(result).closing)


def test_several_names_make_a_grid_with_intervals():
    result = lotwise.sweep("soltan", {"budget": np.array([2e4, 3e4]), "holding_rate": [0.1, 0.2]})
    for row in result.points.itertuples():
        assert row.objective == pytest.approx(closed_form(row.budget, row.holding_rate)[0])
    (switch,) = result.found
    assert (switch.low, switch.high, switch.at) == (2e4, 3e4, None)
    assert switch.others == {"holding_rate": 0.2}
    cost, price = document_of(result).pictures()
    assert cost.x_label == "budget (money)"
    assert [line.label for line in price.series] == ["holding_rate 0.1", "holding_rate 0.2"]
    assert price.series[0].y == pytest.approx([closed_form(b, 0.1)[1] for b in (2e4, 3e4)])


def test_options_are_swept():
    result = lotwise.sweep("budiman", "decay=exact,taylor", "storage=peak")
    assert result.points["objective"].tolist() == pytest.approx([3_332_916.91, 3_327_274.62])
    assert len(document_of(result).pictures()[0].names) == 2


def test_points_without_a_plan_are_rows(cli, tmp_path):
    arguments = "sweep", "soltan", "budget=-1,16000,20000", "--limit", "trips: sum(orders) <= 50"
    ran = cli(*arguments, "--json", "--out", tmp_path / "sweep.csv")
    assert ran.code == 0
    invalid, infeasible, optimal = ran.json["points"]
    assert (invalid["status"], invalid["objective"]) == ("invalid", None)
    assert "budget must be at least 0" in invalid["message"]
    assert sorted(infeasible["conflict"]) == ["investment", "trips"]
    assert optimal["objective"] == pytest.approx(closed_form(20000)[0])
    assert "infeasible" in (tmp_path / "sweep.csv").read_text()
    assert "No plan at 2 of the 3 points" in " ".join(cli(*arguments).out.split())


def test_an_unbounded_point_is_a_row():
    result = lotwise.sweep(lotwise.load("goyal", drop=["max_price"]), "stock_effect=0.25,0")
    assert result.points["status"].tolist() == ["unbounded", "optimal"]


def test_a_long_limit_is_summed_up_and_long_plans_are_not_kept():
    raw = random_case("multi_item_eoq", 1, size=300, mixed=False)
    case = lotwise.load({**raw, "parameters": {"least": 1}, "limits": {"min": "quantity >= least"}})
    items = raw["items"]
    free = np.sqrt(2 * items["demand"] * items["order_cost"] / items["holding_cost"])
    result = lotwise.sweep(case, "least=1,2,200")
    assert result.limits["rows"].tolist() == [300] * 3
    assert result.limits["binding_rows"].tolist() == [0, 0, (free < 200).sum()]
    assert result.found[0].at == pytest.approx(free.min(), rel=1e-5)
    assert result.plans.empty
    assert lotwise.solve(result.case_at(2)).items["quantity"].min() == pytest.approx(200)


def test_a_value_is_not_multiplied_by_an_earlier_scale():
    case = lotwise.load("soltan").change(scale={"budget": 2})
    assert lotwise.sweep(case, budget := {"budget": 9000}).runs[0].objective == pytest.approx(
        closed_form(**budget)[0]
    )


@pytest.mark.parametrize(
    ("specs", "said"),
    [
        ("budget", "write NAME=FROM:TO:COUNT"),
        ("budget=", "a value is missing"),
        ("budget=1:2", "FROM:TO:COUNT"),
        ("budget=1:2:1", "from 2 to 10,000"),
        ("budget=1:2:2.5", "whole number"),
        ("budget=1:2:99999999999999999999", "from 2 to 10,000"),
        ("budget=1:2:200 demand=1:2:200", "40,000 points"),
        ("budget=1,2 budget=3", "swept twice"),
        ("budget=12,000", "not 12,000"),
        ("budget=nan,inf", "not a number"),
        ("budget=-5,-6", "must be at least 0"),
        ("budgit=1,2", 'Did you mean "budget"'),
        ("quantity=1,2", "is a decision"),
        ("demand=-10%,500", "every value as a percentage"),
        ("backorder_cost=-10%,10%", "gives no backorder_cost"),
        ("whole_units=maybe", "false, true"),
        ("budget=1,2 --drop investment", "has no effect"),
    ],
)
def test_bad_specs_exit_2(cli, specs, said):
    ran = cli("sweep", "soltan", *specs.split())
    assert (ran.code, ran.out) == (2, "")
    assert said in ran.err


def test_a_missing_solver_is_an_error_and_not_a_table(cli):
    ran = cli("sweep", "soltan", "budget=1,2", "--solver", "no_such_solver")
    assert ran.code == cli("solve", "soltan", "--solver", "no_such_solver").code != 0


def test_an_interval_whose_ends_print_alike_is_a_place():
    sweep = lotwise.sweep("soltan", "budget=20000,28000")

    def words(low, high):
        switch = replace(sweep.found[0], low=low, high=high, at=None)
        return document_of(replace(sweep, found=(switch,))).lead[1]

    assert words(10.38921, 10.38923).endswith("stops binding at 10.3892.")
    assert words(10.38921, 10.38933).endswith("between 10.3892 and 10.3893.")
