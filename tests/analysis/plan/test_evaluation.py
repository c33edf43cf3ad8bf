import itertools

import numpy as np
import pandas as pd
import pytest
from support import MODELS, random_case

import lotwise
from lotwise.analysis.plan import Violation, evaluate

DEMAND, PRICE = np.array([1500, 1500, 2500]), np.array([60, 30, 80])
PLAN = np.array([80.0, 90.0, 100.0])
COST = (60 * DEMAND / PLAN + 0.09 * PRICE * PLAN).sum()


@pytest.fixture(scope="module")
def soltan():
    return lotwise.load("soltan")


def shop(**more):
    items = {"Code": ["A", "B", "C"], "demand": [1500, 0, 2500], "unit_cost": [60, 30, 80]}
    parameters = {"holding_rate": 0.18, "order_cost": 60}
    case = {"model": "multi_item_eoq", "items": items, "parameters": parameters, **more}
    with pytest.warns(lotwise.InputNote, match="no demand"):
        return lotwise.load(case)


@pytest.mark.parametrize(
    "plan",
    [
        {"quantity": PLAN},
        {"quantity": {3: 100, "1": 80, "2": 90}},
        {"2": {"quantity": 90}, "1": {"quantity": 80}, "3": {"orders": 25}},
        {"item": [3, 2, 1], "Quantity (units)": PLAN[::-1]},
        pd.DataFrame({"cycle_time": PLAN / DEMAND}, index=["1", "2", "3"]),
        {"orders": DEMAND / PLAN, "average_stock": PLAN / 2},
    ],
)
def test_every_shape_of_plan_gives_the_textbook_cost(soltan, plan):
    found = evaluate(soltan, plan)
    assert found.objective == pytest.approx(COST, rel=1e-12)
    assert found.terms["ordering"] == pytest.approx((60 * DEMAND / PLAN).sum())
    assert found.feasible
    assert found.limits["slack"][0] == pytest.approx(16000 - PRICE @ PLAN)


@pytest.mark.filterwarnings("ignore::lotwise.InputNote")
@pytest.mark.parametrize("model", MODELS)
def test_any_results_give_the_same_plan_or_say_what_to_add(model):
    case = lotwise.load(random_case(model, 2))
    best = lotwise.solve(case)
    width, accepted = 3 if model == "display_pricing" else 2, 0
    for names in itertools.combinations(case.results, min(width, len(case.results))):
        try:
            found = evaluate(case, {name: best.item_columns[name] for name in names})
        except lotwise.InputError as error:
            assert "determine the plan. Add" in str(error)
            continue
        accepted += 1
        assert found.objective == pytest.approx(best.objective, rel=1e-8), names
    assert accepted >= len(case.results)


def test_limits_and_bounds_are_reported_by_amount(soltan):
    assert evaluate(soltan, {"quantity": [84, 118, 93]}).violations == (
        Violation("investment", None, 20),
    )
    negative = evaluate("guha", {"stock": [47716.75, 19698.38, -7415.13]})
    assert negative.violations == (Violation("stock >= 0", "RW2", 7415.13),)
    assert negative.objective == pytest.approx(267790.60, abs=0.01)


@pytest.mark.parametrize("name", ["quantity", "cycle_time"])
def test_zero_and_negative_decisions_are_violations(soltan, name):
    found = evaluate(soltan, {name: [0, -0.01, 0.01]})
    assert [(v.name, v.group) for v in found.violations] == [
        ("quantity > 0", "1"),
        ("quantity > 0", "2"),
    ]


def test_a_fill_rate_above_one_breaks_the_model():
    plan = {"cycle_time": [40, 40, 40], "fill_rate": [1.1, 0.5, 0.5]}
    (violation,) = evaluate("budiman/backorders", plan).violations
    assert (violation.group, violation.amount) == ("fish", pytest.approx(4))


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ({"quantity": [80, 90]}, "2 rows, and the case has 3"),
        ({"quantity": {"1": 80, "2": 90}}, 'no row for "3"'),
        ({"item": [1, 2, 3, 4], "quantity": [1, 2, 3, 4]}, 'no item "4"'),
        ({"item": [1, 2, 3, 3], "quantity": [1, 2, 3, 4]}, 'more than one row is for "3"'),
        ({"quantiy": PLAN}, 'Did you mean "quantity"'),
        ({"quantity": [80, "n/a", 100]}, "row 2.*not a number"),
        ({"quantity": [80, None, 100]}, 'item "2".*Add one of quantity'),
        ({"orders": [0, 10, 10]}, "no plan of this model has orders = 0"),
        ({"quantity": PLAN, "orders": [18.75, 16.7, 24]}, "contradict.*orders is 25, not 24"),
        ([80, 90, 100], "DataFrame or a dict"),
    ],
)
def test_bad_plans_say_where_and_why(soltan, plan, message):
    with pytest.raises(lotwise.InputError, match=message):
        evaluate(soltan, plan)


def test_quantity_and_cycle_say_nothing_of_backorders_under_taylor():
    plan = {"cycle_time": [36, 19, 34], "quantity": [2520, 1140, 1700]}
    with pytest.raises(lotwise.InputError, match=r"Add one of .*fill_rate"):
        evaluate("budiman/backorders", plan)


def test_columns_that_agree_within_their_rounding_are_one_plan(soltan):
    found = evaluate(soltan, {"quantity": [83, 118, 93], "orders": [17.988, 12.719, 26.815]})
    assert found.items["quantity"].tolist() == pytest.approx([83.39, 117.93, 93.23], abs=0.01)


def test_items_without_demand_may_be_left_out_but_not_ordered():
    case = shop()
    cost = evaluate(case, {"quantity": [80, 100]}).objective
    assert evaluate(case, {"quantity": [80, 0, 100]}).objective == cost
    assert evaluate(case, {"Code": ["C", "A"], "quantity": [100, 80]}).objective == cost
    assert evaluate(case, {"quantity": [80, 5, 100]}).violations == (
        Violation("no demand", "B", 5),
    )


def test_a_file_is_read_with_the_cases_item_header_and_decimal_mark(tmp_path):
    case = shop(decimal=",", columns={"item": "Code"})
    path = tmp_path / "plan.csv"
    path.write_text("Code;Quantity\nC;1,500\nA;2,250\n")
    assert evaluate(case, path).items["quantity"].tolist() == [2.25, 0, 1.5]
    lotwise.save(best := lotwise.solve(case), path)
    assert evaluate(case, path).objective == pytest.approx(best.objective, rel=1e-12)
