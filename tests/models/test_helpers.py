"""Each helper variable, margin and declared fact of the models, under a rule that rewards its
wrong side. The right answers come from the definitions, on a fine grid."""

import json

import numpy as np
import pyomo.core as pyo
import pytest
from scipy.stats import norm

import lotwise

approx = pytest.approx
pytestmark = pytest.mark.filterwarnings("ignore::lotwise.InputNote")
ROUTES = pytest.mark.parametrize("route", ["vector", "general"])

STEADY = {"demand": 800, "demand_sd": 0, "lead_time": 0.25, "order_cost": 30, "holding_cost": 4}
SEASON = {"demand": 60, "demand_sd": 0, "unit_cost": 5, "shortage_cost": 9, "leftover_cost": 1}


def case(model, parameters, **keys):
    return lotwise.load({"model": model, "parameters": parameters, **keys})


def assert_is_the_least(solution, values, allowed=True):
    least = np.where(allowed, values, np.inf).min()
    assert solution.status == "optimal", solution.message
    assert solution.objective == approx(least, rel=2e-4)
    assert solution.bound is None or solution.bound <= least + 1e-6 * abs(least)


def steady_policies():
    """The stock position falls evenly from r + Q to r, so these are averages along a line."""
    lot, safety = np.meshgrid(np.arange(40, 300.1, 0.25), np.arange(-400, 200.1, 0.25))
    area = lambda level: np.maximum(level, 0) ** 2 / 2  # noqa: E731
    stock, owed = (
        (area(safety + lot) - area(safety)) / lot,
        (area(-safety) - area(-safety - lot)) / lot,
    )
    return {
        "cost": 30 * 800 / lot + 4 * stock + 12 * owed,
        "average_stock": stock,
        "average_backorders": owed,
        "fill_rate": np.clip((safety + lot) / lot, 0, 1),
        "service_level": 1.0 * (safety >= 0),
        "safety_stock": safety,
    }


@ROUTES
@pytest.mark.parametrize(
    ("limit", "charge"),
    [
        ("average_stock >= 180", "0 * fill_rate"),
        ("average_backorders >= 40", "0 * fill_rate"),
        ("average_backorders >= 250", "0 * fill_rate"),  # more than a lot can clear
        ("fill_rate <= 0.5", "0 * fill_rate"),
        ("safety_stock >= 0", "-30 * average_backorders"),
        ("average_stock <= 150", "-20 * average_stock"),
        pytest.param("safety_stock >= 20", "900 * fill_rate", marks=pytest.mark.slow),
        ("safety_stock >= 0", "900 * service_level"),
        ("safety_stock <= -10", "-900 * service_level"),
    ],
)
def test_the_backlog_of_an_item_with_no_spread(limit, charge, route):
    limits = {"rule": limit, "lot": "40 <= quantity <= 300", "span": "-400 <= safety_stock <= 200"}
    keys = {"limits": limits, "costs": {"charge": f"sum({charge})"}}
    steady = case("reorder_point", STEADY | {"backorder_cost": 12}, **keys)
    grid = steady_policies()
    solution = lotwise.solve(steady, global_=True, route=route, time_limit=15)
    assert_is_the_least(solution, grid["cost"] + eval(charge, grid), eval(limit, grid))


@ROUTES
@pytest.mark.parametrize(
    ("limit", "charge"),
    [
        ("leftover >= 25", "0 * shortage"),
        ("shortage >= 25", "0 * shortage"),
        ("fill_rate <= 0.4", "0 * shortage"),
        ("quantity >= 70", "-20 * shortage"),
        ("quantity <= 90", "-30 * leftover"),
        ("quantity >= 60", "500 * service_level"),
        ("quantity <= 59", "-500 * service_level"),
    ],
)
def test_the_unmet_demand_of_an_item_with_no_spread(limit, charge, route):
    keys = {"limits": {"rule": limit}, "costs": {"charge": f"sum({charge})"}}
    quantity = np.arange(0, 200.01, 0.25)
    short, left = np.maximum(60 - quantity, 0), np.maximum(quantity - 60, 0)
    grid = {"quantity": quantity, "shortage": short, "leftover": left}
    grid |= {"fill_rate": 1 - short / 60, "service_level": 1.0 * (short == 0)}
    solution = lotwise.solve(case("newsvendor", SEASON, **keys), global_=True, route=route)
    cost = 5 * quantity + left + 9 * short + eval(charge, grid)
    assert_is_the_least(solution, cost, eval(limit, grid))


@pytest.mark.parametrize(("short_by", "served"), [(0, 1), (1, 0), (2, 0), (5, 0)])
def test_whole_units_inside_the_margin_of_the_service_step(short_by, served):
    demand = 3_000_000
    limits = {"held": f"quantity == {demand - short_by}"}
    keys = {"limits": limits, "costs": {"bonus": "sum(-1e6 * service_level)"}, "whole_units": True}
    solution = lotwise.solve(case("newsvendor", SEASON | {"demand": demand}, **keys))
    assert solution.objective == approx(5 * demand + 4 * short_by - 1e6 * served, rel=1e-12)


def discounted(start, price, **keys):
    items = {"item": ["a"], "demand": [9e6], "order_cost": [40], "unit_cost": [0.02]}
    breaks = {"item": ["a"], "min_quantity": [start], "unit_cost": [price]}
    tables = {"price_breaks": {"file": breaks}}
    return case("discount_eoq", {"holding_rate": 0.2}, items=items, tables=tables, **keys)


def discounted_cost(quantity, start, price):
    paid = np.where(quantity >= start, price, 0.02)
    return 9e6 * paid + 40 * 9e6 / quantity + 0.1 * paid * quantity


@ROUTES
@pytest.mark.parametrize("price", [0.019, 0.021])
@pytest.mark.parametrize(
    "keys",
    [
        {"limits": {"floor": "quantity >= 2999998"}, "whole_units": True},
        {"limits": {"floor": "quantity >= 2999998"}},
        {"limits": {"floor": "cycle_time >= 2999998 / demand"}},
    ],
)
def test_lots_just_below_a_price_break_are_in_the_lower_tier(keys, price, route):
    solution = lotwise.solve(discounted(3e6, price, **keys), route=route)
    quantity = np.arange(2_999_998, 3_000_010.0)
    best = quantity[discounted_cost(quantity, 3e6, price).argmin()]
    assert (solution.proof, solution.items.quantity[0]) == ("global", approx(best, rel=1e-10))
    assert solution.objective == approx(discounted_cost(best, 3e6, price))


def test_a_reward_for_the_list_price_does_not_take_it_past_the_break():
    keys = {"limits": {"floor": "quantity >= 3e6"}, "costs": {"back": "sum(-2e7 * unit_price)"}}
    solution = lotwise.solve(discounted(3e6, 0.019, **keys))
    assert solution.objective == approx(discounted_cost(3e6, 3e6, 0.019) - 2e7 * 0.019)


@pytest.mark.parametrize("model", ["reorder_point", "newsvendor"])
@pytest.mark.parametrize(
    "rule",
    [
        "service_level >= 1",
        "service_level == 1",
        "min(service_level) >= 1",
        "min(service_level) == 1",
        "service_level ** 2 >= 1",
        "fill_rate * service_level >= 1",
        "sum(demand * fill_rate) / sum(demand) >= 1",
    ],
)
def test_no_plan_serves_uncertain_demand_in_full(model, rule):
    given = (SEASON if model == "newsvendor" else STEADY) | {"demand_sd": 12}
    assert lotwise.solve(case(model, given, limits={"all": rule})).status == "infeasible"
    certain = lotwise.solve(case(model, given | {"demand_sd": 0}, limits={"all": rule}))
    assert certain.items.fill_rate[0] == approx(1)


def test_a_target_just_short_of_full_service_is_met():
    limits = {"nearly": "service_level >= 0.999999"}
    solution = lotwise.solve(case("newsvendor", SEASON | {"demand_sd": 12}, limits=limits))
    assert solution.items.quantity[0] == approx(60 + 12 * norm.ppf(0.999999))


def test_a_fill_rate_with_no_spread_is_still_shown_convex():
    steady = case(
        "reorder_point", STEADY | {"backorder_cost": 12}, limits={"f": "fill_rate >= 0.9"}
    )
    solution = lotwise.solve(steady)
    lot = np.sqrt(2 * 30 * 800 / (4 * 0.9**2 + 12 * 0.1**2))
    assert (solution.proof, solution.objective) == ("convex", approx(2 * 30 * 800 / lot))


DECAYING = {"demand": 20, "order_cost": 30, "holding_cost": 3, "decay_rate": 0.02, "decay_cost": 5}
DIP = """
import pyomo.core as pyo

def extend(m):
    for i in m.ITEMS:
        m.{0}[i] = m.{0}[i].expr * (1 - 0.95 * pyo.exp(-((4 * m.{1}[i] / {2} - 4) ** 2)))
"""


def dip(values, at):
    return 1 - 0.95 * np.exp(-((4 * values / at - 4) ** 2))


def extended(tmp_path, model, parameters, code, **keys):
    (tmp_path / "change.py").write_text(code)
    return case(model, parameters, extend=str(tmp_path / "change.py"), **keys)


def test_a_changed_stock_formula_is_no_longer_declared_convex(tmp_path):
    code = DIP.format("average_stock", "cycle_time", 6)
    changed = extended(tmp_path, "deteriorating_eoq", DECAYING, code)
    time = np.arange(0.1, 20, 1e-3)
    stock = 20 * (np.expm1(0.02 * time) - 0.02 * time) / (0.02**2 * time) * dip(time, 6)
    assert lotwise.solve(changed).proof != "convex"
    assert_is_the_least(lotwise.solve(changed, global_=True), 30 / time + 3.1 * stock)


def test_a_changed_peak_is_no_longer_declared_convex(tmp_path):
    given = DECAYING | {"order_cost": 3000, "space": 1, "storage_capacity": 30}
    changed = extended(
        tmp_path, "deteriorating_eoq", given, DIP.format("peak_stock", "cycle_time", 6)
    )
    time = np.arange(0.1, 20, 1e-4)
    stock = 20 * (np.expm1(0.02 * time) - 0.02 * time) / (0.02**2 * time)
    fits = 20 * np.expm1(0.02 * time) / 0.02 * dip(time, 6) <= 30
    assert lotwise.solve(changed).proof != "convex"
    assert_is_the_least(lotwise.solve(changed, global_=True), 3000 / time + 3.1 * stock, fits)


@pytest.mark.parametrize(
    ("costs", "name"), [({"backorder_cost": 12}, "average_backorders"), ({}, "on_hand")]
)
def test_a_changed_loss_formula_is_no_longer_declared_convex(tmp_path, costs, name):
    given = STEADY | {"demand_sd": 60} | costs
    assert lotwise.solve(case("reorder_point", given)).proof == "convex"
    changed = extended(tmp_path, "reorder_point", given, DIP.format(name, "quantity", 400))
    assert lotwise.solve(changed, time_limit=2, starts=2).proof != "convex"


@pytest.mark.parametrize(
    ("change", "holds"),
    [
        (lambda m: m.holding_cost["1"].set_value(4), True),
        (lambda m: m.demand["1"].set_value(25), True),
        (lambda m: m.cycle_time["1"].setub(9), True),
        (lambda m: m.decay_rate["1"].set_value(-0.5), False),
        (lambda m: m.average_stock["1"].set_value(pyo.sqrt(m.cycle_time["1"]) * 40), False),
    ],
)
def test_a_built_model_keeps_its_declaration_only_while_that_holds(change, holds):
    given = DECAYING | {"backorder_cost": 8}
    model = case("deteriorating_eoq", given).build().clone()
    change(model)
    assert (lotwise.solve(model, time_limit=3, starts=2).proof == "convex") == holds


def test_a_change_under_a_declared_formula_ends_the_declaration(tmp_path):
    code = "def extend(m):\n    m.spread['1'] = 5 + 900 / (1 + (m.quantity['1'] - 300) ** 2)\n"
    given = STEADY | {"demand_sd": 60, "backorder_cost": 12}
    changed = extended(tmp_path, "reorder_point", given, code)
    assert lotwise.solve(changed, time_limit=2, starts=2).proof != "convex"


def test_a_declared_formula_that_is_rewarded_is_not_convex():
    keys = {"costs": {"back": "sum(-4 * average_stock)"}, "limits": {"span": "cycle_time <= 9"}}
    solution = lotwise.solve(case("deteriorating_eoq", DECAYING | {"backorder_cost": 8}, **keys))
    stock = 20 * (np.expm1(0.18) - 0.18) / (0.02**2 * 9)
    assert solution.proof != "convex"
    assert solution.objective == approx(30 / 9 - 0.9 * stock)


def test_a_changed_result_loses_the_range_that_the_model_gave_it(tmp_path):
    """The model says that a shortage is never negative, and so neither is its ceil()."""
    code = "def extend(m):\n    m.shortage['1'] = m.demand['1'] - m.quantity['1']\n"
    keys = {
        "costs": {"miss": "sum(50 * ceil(shortage / 10))"},
        "limits": {"span": "quantity <= 200"},
    }
    changed = extended(tmp_path, "newsvendor", SEASON | {"demand_sd": 12}, code, **keys)
    assert lotwise.solve(changed, global_=True).objective == approx(5 * 200 - 9 * 140 - 50 * 14)


def test_each_key_of_a_solution_is_an_attribute():
    solution = lotwise.solve(case("newsvendor", SEASON, whole_units=True))
    keys = json.loads(lotwise.to_json(solution))
    assert [key for key in keys if not hasattr(solution, key)] == []


@pytest.mark.parametrize("rule", ["fill_rate <= 0", "average_stock <= 0"])
def test_an_item_with_no_spread_can_do_without_stock(rule):
    steady = case("reorder_point", STEADY | {"backorder_cost": 12}, limits={"none": rule})
    solution = lotwise.solve(steady)
    assert solution.proof == "convex"
    assert solution.objective == approx(np.sqrt(2 * 30 * 800 * 12), rel=1e-5)


@pytest.mark.parametrize("rule", ["service_level >= 1", None])
def test_one_unit_short_of_millions_is_short(rule):
    given = SEASON | {"demand": 4_000_001, "pack_size": 1000}
    solution = lotwise.solve(case("newsvendor", given, limits={"sure": rule} if rule else {}))
    plan = solution.items.iloc[0]
    assert (plan.quantity, plan.service_level) == ((4_001_000, 1) if rule else (4_000_000, 0))


@pytest.mark.parametrize("level", [0.9, 1])
@pytest.mark.parametrize(
    ("model", "given", "least"),
    [
        ("newsvendor", SEASON | {"unit_cost": 20}, 20 * 60),
        ("reorder_point", STEADY | {"backorder_cost": 12}, np.sqrt(2 * 30 * 800 * 4)),
    ],
)
def test_a_built_model_has_the_true_step_of_service(model, given, least, level):
    built = case(model, given).build()
    assert lotwise.solve(built).proof == "convex"
    assert pyo.value(built.service_level["1"]) == 0
    built.sure = pyo.Constraint(expr=built.service_level["1"] >= level)
    assert lotwise.solve(built).objective == approx(least)
    assert pyo.value(built.service_level["1"]) == 1


@pytest.mark.parametrize(("model", "given"), [("newsvendor", SEASON), ("reorder_point", STEADY)])
@pytest.mark.parametrize(("before", "after"), [(0, 12), (12, 0)])
def test_a_spread_cannot_cross_0_in_a_built_model(model, given, before, after):
    built = case(model, given | {"demand_sd": before}).build().clone()
    built.demand_sd["1"] = after
    with pytest.raises(lotwise.InputError, match=r'demand_sd of item "1" was moved (to|from) 0'):
        lotwise.solve(built)


@pytest.mark.parametrize("kind", [pyo.Var, pyo.Param])
def test_another_component_under_an_inputs_name_is_no_moved_spread(kind):
    built = case("newsvendor", SEASON).build()
    built.del_component("demand_sd")
    built.demand_sd = kind(built.ITEMS, initialize=3)
    assert lotwise.solve(built).objective == approx(5 * 60)
