"""Limits that depend on each other, capacities of 0, and rules with no value at the start."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import minimize_scalar
from support import random_case

import lotwise
from lotwise.program.from_pyomo.route import compile_case
from lotwise.solving.kkt import examine

approx = pytest.approx
pytestmark = pytest.mark.filterwarnings("ignore::lotwise.InputNote")
COMMON = {"same": "cycle_time == sum(cycle_time) / sum(1)"}


@pytest.mark.parametrize("route", ["vector", "general"])
@pytest.mark.parametrize(("seed", "size"), [(0, 3), (1, 3), (2, 3), (3, 6), (4, 20), (5, 1600)])
def test_a_common_cycle_against_its_closed_form(seed, size, route):
    case = random_case("multi_item_eoq", seed, size, mixed=False) | {
        "parameters": {},
        "limits": COMMON,
    }
    items = case["items"]
    solution = lotwise.solve(case, route=route)
    best = np.sqrt(2 * items["order_cost"].sum() * (items["holding_cost"] @ items["demand"]))
    assert (solution.status, solution.objective) == ("optimal", approx(best, rel=1e-9))


def test_prices_of_rows_that_only_move_together_are_modest():
    solution = lotwise.solve(lotwise.load("soltan", limits=COMMON, drop=["investment"]))
    cycle = solution.items.cycle_time[0]
    jac = 0.09 * np.array([90_000, 45_000, 200_000]) - 60 / cycle**2
    assert list(solution.limits.shadow_price) == approx(list(-jac), rel=1e-5)


@pytest.mark.parametrize("size", [1e6, 1e12, 1e22])
def test_huge_multipliers_do_not_pass_the_recheck(size):
    limits = {"a": "sum(quantity) == 300", "b": "2 * sum(quantity) == 600"}
    program = compile_case(lotwise.load("soltan", limits=limits, drop=["investment"])).program
    found = examine(program, program.at(np.full(3, 100.0)), np.array([1, 2 * size, -size]))
    assert (found.feasible, found.optimal) == (True, False)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("rule", ["sum(stock) <= 1000", "sum(stock) == 1000"])
def test_a_limit_that_repeats_an_equality_changes_nothing(seed, rule):
    case = random_case("multi_warehouse", seed, 6)
    plain, twice = lotwise.solve(case), lotwise.solve(case | {"limits": {"x": rule}})
    assert twice.objective == approx(plain.objective, rel=1e-9)
    assert abs(twice.shadow_price("allocation")) <= 1.001 * abs(plain.shadow_price("allocation"))


def test_an_equality_that_cannot_be_raised_gets_the_rate_for_lowering_it():
    case = random_case("multi_item_eoq", 0, 1, mixed=False) | {"parameters": {"backorder_cost": 9}}

    def solve(share):
        return lotwise.solve(case | {"limits": {"x": f"fill_rate == {share}"}})

    full = solve(1)
    assert full.shadow_price("x") == approx(
        (solve(1 - 1e-6).objective - full.objective) / 1e-6, rel=1e-4
    )
    assert "overlap" in full.notes[0]


@pytest.mark.parametrize("model", ["multi_item_eoq", "deteriorating_eoq"])
def test_no_space_at_all_is_infeasible(model):
    case = random_case(model, 0, 2, mixed=False) | {"parameters": {}}
    case["items"]["backorder_cost"] = [5, np.nan]
    solution = lotwise.solve(case | {"limits": {"x": "sum(peak_stock) <= 0"}})
    assert (solution.status, solution.conflict) == ("infeasible", ("x",))
    assert all(abs(move.needed or 0) < 1e-2 for move in solution.moves)


@pytest.mark.parametrize(
    ("rule", "lot"), [("log(quantity - 500) >= 1", 500 + np.e), ("sqrt(20 - quantity) >= 1", 19)]
)
def test_a_rule_with_no_value_at_the_start(rule, lot):
    solution = lotwise.solve(lotwise.load("soltan", limits={"x": rule}, drop=["investment"]))
    assert list(solution.items.quantity) == approx([lot] * 3)


def test_a_cost_with_no_value_at_the_start():
    items = {"demand": [1500], "order_cost": [60], "holding_cost": [2]}
    case = {
        "model": "multi_item_eoq",
        "items": items,
        "costs": {"c": "-10 * sqrt(100 - sum(quantity))"},
    }
    best = minimize_scalar(lambda q: 90_000 / q + q - 10 * np.sqrt(100 - q), bounds=(1, 100))
    assert lotwise.solve(case).objective == approx(best.fun)


def test_a_range_on_a_wide_sum_is_not_called_convex():
    case = random_case("multi_item_eoq", 0, 15, mixed=False) | {"parameters": {}}
    model = lotwise.load(case).build()
    model.spread = pyo.Constraint(expr=(5e7, sum(q**2 for q in model.quantity.values()), 1e10))
    solution = lotwise.solve(model)
    declared = lotwise.solve(case | {"limits": {"x": "sum(quantity^2) >= 5e7"}})
    assert (solution.proof, solution.objective) == ("local", approx(declared.objective))


def test_a_steep_direction_does_not_hide_a_falling_one():
    m = pyo.ConcreteModel()
    m.x, m.y = (pyo.Var(bounds=(-1e7, 1e8), initialize=-1) for _ in "xy")
    m.cost = pyo.Objective(expr=(m.x - 1) ** 2 + 1e-8 * (m.x - 1) * m.y - 1e-14 * m.y**2)
    assert lotwise.solve(m).proof != "convex"


@pytest.mark.parametrize("weight", [1.97, 49, 0.36])
def test_the_last_digit_of_a_weighted_mean_proves_no_conflict(weight):
    """With no spread, buying the demand fills it. 49·(1/49) is just below 1."""
    numbers = {"demand": 115, "demand_sd": 0, "unit_cost": 10, "shortage_cost": 11, "v": weight}
    limits = {"sure": "sum(v * fill_rate) / sum(v) >= 1"}
    case = {"model": "newsvendor", "parameters": numbers | {"leftover_cost": 1}, "limits": limits}
    assert lotwise.solve(case).status != "infeasible"
