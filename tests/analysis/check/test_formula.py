import numpy as np
import pytest
from support import random_case

import lotwise

pytestmark = pytest.mark.filterwarnings("ignore::lotwise.InputNote")

EOQ = "sqrt(2*order_cost*demand/(holding_rate*unit_cost))"
PARSONS = f"quantity = {EOQ} * budget / sum(unit_cost*{EOQ})"
VASILEVA = "quantity = sqrt(2*order_cost*demand/(holding_rate*unit_cost + shadow('storage')*space))"
FILL_RATE = "fill_rate = backorder_cost/(backorder_cost + holding_cost + decay_cost*decay_rate)"


def judge(case, formula, variations=4, **more):
    return lotwise.check(case, formula=formula, variations=variations, **more)


def test_vasilevas_equation_6_holds_with_the_limit_binding_and_slack():
    found = lotwise.check("vasileva", formula=VASILEVA)
    assert (found.verdict, found.counterexample, found.lucky) == ("holds", None, False)
    assert sum("storage" in trial.binding for trial in found.tested) >= 5
    assert sum("storage" in trial.slack for trial in found.tested) >= 5


@pytest.mark.parametrize(
    "formula", [f"quantity = {EOQ}", VASILEVA.replace("*space", "*space/2"), VASILEVA + "*0.9999"]
)
def test_a_constant_cost_hides_no_wrong_formula(formula):
    found = judge("vasileva", formula)
    assert (found.verdict, found.lucky, found.counterexample.trial) == ("fails", False, 0)


def test_budimans_equation_22_fails_and_the_right_share_holds():
    printed = (
        "fill_rate = demand*backorder_cost"
        "/(demand*holding_cost + decay_cost*decay_rate + demand*backorder_cost)"
    )
    example = judge("budiman/backorders", printed).counterexample
    assert example.item == "beef"
    assert (example.value, example.optimal) == pytest.approx((0.5414, 0.524194), abs=5e-5)
    cycle = (
        "cycle_time = sqrt(2*(order_cost + shadow('storage')*space*demand)"
        "/(demand*backorder_cost*(1 - fill_rate)))"
    )
    found = judge("budiman/backorders", [FILL_RATE, cycle])
    assert found.verdict == "holds"
    assert any("storage" in trial.slack for trial in found.tested)
    assert any("fill_rate took the optimum's value" in note for note in found.notes)


def test_parsons_factor_is_right_by_luck():
    found = judge("soltan", PARSONS)
    assert (found.verdict, found.lucky) == ("fails", True)
    assert any(trial.binding and trial.status == "fails" for trial in found.tested)


def test_a_parameter_is_varied_item_by_item_and_the_counterexample_repeats():
    case = lotwise.load("soltan", drop=["investment"])
    formula = "quantity = sqrt(2*demand*sum(order_cost)/3/(holding_rate*unit_cost))"
    shared = case.change(set={"order_cost": 60})
    found = judge(shared, formula)
    example = found.counterexample
    assert found.lucky and np.ptp(example.scale["order_cost"]) > 0
    again = shared.change(scale=example.scale).columns
    row = list(case.items).index(example.item)
    eoq = np.sqrt(2 * again["order_cost"] * again["demand"] / again["holding_cost"])
    assert example.optimal == pytest.approx(eoq[row])
    assert judge(shared, formula).counterexample.value == example.value
    assert judge(shared, formula, seed=1).counterexample.value != example.value


def test_a_parameter_taken_out_of_a_sum_stays_common():
    case = lotwise.load("soltan", limits=["investment: sum(unit_cost*quantity) == budget"])
    root = "sqrt(order_cost*demand*unit_cost)"
    formula = f"quantity = {root}/unit_cost*budget/sum({root}) * holding_rate/holding_rate"
    found = judge(case, formula)
    assert found.verdict == "holds" and "holding_rate varied for all items" in found.notes[0]


def test_shadow_prices_by_group_by_item_and_where():
    case = random_case("multi_item_eoq", 1, size=6, mixed=False)
    case["items"] |= {"supplier": list("aabbcc"), "credit": [9e3, 9e3, 6e3, 6e3, 1e6, 1e6]}
    case["limits"] = {
        "line": {"rule": "sum(unit_cost*quantity) <= credit", "by": "supplier"},
        "cold": {"rule": "sum(space*quantity) <= 150", "where": "supplier == 'c'"},
        "top": "quantity <= 110",
    }
    charge = "(shadow('investment') + shadow('line'))*unit_cost + shadow('cold')*space"
    formula = "quantity = sqrt(2*order_cost*demand/(holding_cost + 2*({})))"
    found = judge(case, formula.format(f"{charge} + shadow('top')"), 6)
    assert found.verdict == "holds" and not found.notes
    assert judge(case, formula.format(charge)).verdict == "fails"


def test_items_without_an_optional_input_or_demand_are_left_out():
    case = random_case("deteriorating_eoq", 1, size=6)
    case["options"], case["parameters"] = {"decay": "taylor"}, {}
    case["items"]["demand"][0] = 0
    found = judge(case, FILL_RATE)
    assert found.verdict == "holds" and any("left out" in note for note in found.notes)
    del case["options"]
    assert judge(case, FILL_RATE).verdict == "fails"


def test_a_share_of_the_lot_that_ignores_its_bounds_is_lucky():
    items = {"holding_cost": [10.0, 12.0], "decay_rate": [0.3, 0.2]}
    parameters = {"lot_size": 60000, "shortage_cost": 2}
    case = {"model": "multi_warehouse", "items": items, "parameters": parameters}
    a1, _, t1, t2 = (f"{name}['{row}']" for name in items for row in "12")
    cross = f"({a1}*(1 - {t2}) + shortage_cost*{t1}*{t2})"
    own = "(holding_cost*(1 - decay_rate^2) + shortage_cost*decay_rate^2)"
    found = judge(case, f"stock = lot_size*(1 - ({own} - {cross})/sum({own} - {cross}))", 12)
    assert found.lucky
    assert found.counterexample.plan.violations[0].name == "stock >= 0"


def test_pricing_without_a_stock_effect():
    case = lotwise.load("goyal", set={"stock_effect": 0, "decay_rate": 0}, drop=["display"])
    found = judge(case, "price = elasticity/(elasticity - 1)*unit_cost", 3)
    assert (found.verdict, found.lucky) == ("fails", False)
    cycle = "cycle_time = sqrt(2*order_cost/(holding_cost*demand_scale*price^-elasticity))"
    found = judge(case, cycle, 3)
    assert found.verdict == "holds" and any("at 0, as given" in note for note in found.notes)


def test_a_formula_that_ties_with_the_solvers_plan_is_right_there():
    items = {"holding_cost": [10.0, 10.0], "decay_rate": [0.0, 0.0], "share": [0.2, 0.8]}
    parameters = {"lot_size": 100, "shortage_cost": 1}
    case = {"model": "multi_warehouse", "items": items, "parameters": parameters}
    assert judge(case, "stock = share*lot_size").lucky


def test_whole_units_are_set_aside():
    found = judge(lotwise.load("vasileva", set={"whole_units": True}), VASILEVA)
    assert found.verdict == "holds" and "fractions" in found.notes[0]


def test_a_formula_without_a_value_or_a_case_without_an_optimum_fails():
    assert judge("soltan", "quantity = sqrt(-demand)").verdict == "fails"
    found = judge(lotwise.load("soltan", limits=["few: sum(orders) <= 50"]), PARSONS)
    assert (found.verdict, found.counterexample) == ("fails", None)
    assert "infeasible" in lotwise.to_json(found)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (EOQ, "write NAME = EXPRESSION"),
        ("quantiy = 1", 'Did you mean "quantity"'),
        ("quantity = demnd", 'unknown name "demnd". Did you mean "demand"'),
        ("quantity = shadow('budget')", 'no limit "budget". It has investment'),
        ("quantity = demand['9']", 'no item "9"'),
        ("quantity = __import__('os')", "unknown function"),
    ],
)
def test_bad_formulas_say_why(formula, message):
    with pytest.raises(lotwise.InputError, match=message):
        judge("soltan", formula)


def test_the_command(cli, tmp_path):
    ran = cli("check", "vasileva", "--formula", VASILEVA, "--variations", 3, "--json")
    assert (ran.code, ran.json["verdict"], ran.json["counterexample"]) == (0, "holds", None)
    ran = cli("check", "soltan", "--formula", PARSONS, "--out", tmp_path / "check.html")
    assert ran.code == 1 and "right on the given data by luck" in ran.out
    assert "--set budget=48000" in ran.out
    ran = cli("check", "soltan", "--formula", PARSONS, "--set", "budget=48000", "--json")
    assert ran.json["counterexample"]["trial"] == 0
    assert ran.json["counterexample"]["optimum"] == pytest.approx(4458.635577)


def with_credit(days):
    """Interest is earned on sales until the bill is due, and charged on stock after that."""
    given = {"demand": 600, "order_cost": 1, "holding_cost": 5, "days": days}
    rule = "sum(demand*(T - M)^2/T - demand*M^2/(2*T) if T >= M else -demand*(M - T/2))"
    derived = {"M": "days/365", "T": "cycle_time"}
    keys = {"parameters": given, "derived": derived, "costs": {"interest": rule}}
    return lotwise.load({"model": "multi_item_eoq", **keys})


WITHIN_CREDIT = "sqrt(2*order_cost/(demand*(holding_cost + 1)))"
PAST_CREDIT = "sqrt((2*order_cost + demand*M^2)/(demand*(holding_cost + 2)))"


@pytest.mark.parametrize(("days", "formula"), [(200, WITHIN_CREDIT), (0.5, PAST_CREDIT)])
def test_a_formula_for_one_side_of_an_if_fails_on_the_other(days, formula):
    found = judge(with_credit(days), f"cycle_time = {formula}")
    assert found.verdict == "fails"
    assert any("T >= M" in trial.true for trial in found.tested)
    assert any("T >= M" in trial.false for trial in found.tested)


def test_a_formula_for_both_sides_of_an_if_holds():
    both = f"cycle_time = {WITHIN_CREDIT} if {WITHIN_CREDIT} < M else {PAST_CREDIT}"
    found = judge(with_credit(200), both)
    assert found.verdict == "holds"
    assert not any("Not tested" in note for note in found.notes)


def test_a_side_that_no_variation_reaches_is_named():
    costs = {"never": "sum(5 * quantity if orders * cycle_time > 2 else 0)"}
    given = {"demand": 600, "order_cost": 9, "holding_cost": 5}
    case = lotwise.load({"model": "multi_item_eoq", "parameters": given, "costs": costs})
    found = judge(case, "quantity = sqrt(2*order_cost*demand/holding_cost)")
    assert found.verdict == "holds"
    assert any("Not tested where orders * cycle_time > 2 is true" in note for note in found.notes)


@pytest.mark.parametrize(
    ("threshold", "verdict"), [(4e4, "holds"), (3.6e4, "fails"), (4.4e4, "fails")]
)
def test_a_wrong_threshold_is_found(threshold, verdict):
    given = {"demand": 600, "order_cost": 9, "holding_cost": 5}
    costs = {"fee": "sum(7 * orders if demand > 40000 else 0)"}
    case = lotwise.load({"model": "multi_item_eoq", "parameters": given, "costs": costs})
    formula = f"Q = sqrt(2*(O + (7 if D > {threshold} else 0))*D/h)"
    assert judge(case, formula).verdict == verdict
