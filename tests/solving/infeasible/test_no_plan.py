import pytest
from support import random_case

import lotwise
from lotwise.solving.infeasible import moves
from lotwise.solving.strategies import feasibility

approx = pytest.approx
pytestmark = pytest.mark.filterwarnings("ignore::lotwise.InputNote")


def solve(case, **changes):
    return lotwise.solve(lotwise.load(case, **changes))


def needs(solution):
    return {(move.name, move.group): move.needed for move in solution.moves}


def test_the_conflict_leaves_out_innocent_limits(cli):
    limits = ["a: quantity >= 10", "b: sum(orders) <= 50", "c: sum(quantity) <= 9999"]
    ran = cli("solve", "soltan", "--json", *(word for rule in limits for word in ("--limit", rule)))
    assert (ran.code, ran.json["status"], ran.json["conflict"]) == (
        1,
        "infeasible",
        ["investment", "b"],
    )
    assert "18,406.89" in ran.json["message"]


def test_a_pair_is_preferred_to_three():
    limits = {
        "a": "quantity['1'] >= 200",
        "b": "quantity['2'] >= 200",
        "c": "quantity['3'] >= 10",
        "d": "quantity['3'] <= 9.99",
    }
    solution = solve("soltan", limits=limits)
    assert solution.conflict == ("c", "d")
    assert not any(move.enough for move in solution.moves)


def test_each_move_is_just_enough():
    rules = {"floor": "sum(quantity) <= area", "trips": "sum(orders) <= trips"}
    given = {"area": 250, "trips": 55, "budget": 30_000}
    solution = solve("soltan", limits=rules, set=given)
    assert solution.conflict == ("floor", "trips")
    for move, name in zip(solution.moves, ("area", "trips"), strict=True):
        for factor, status in ((1 + 1e-6, "optimal"), (1 - 1e-6, "infeasible")):
            assert (
                solve("soltan", limits=rules, set=given | {name: move.needed * factor}).status
                == status
            )


def test_only_the_guilty_group_is_named():
    limits = {
        "least": "quantity >= 100",
        "each": {"rule": "sum(unit_cost * quantity) <= 8500", "by": "demand"},
    }
    solution = solve("soltan", limits=limits, drop=["investment"])
    assert needs(solution) == {
        ("least", "1"): approx(8500 / 90),
        ("least", "2"): approx(8500 / 90),
        ("each", "1500"): approx(9000),
    }


def test_warehouses_too_small_for_the_lot():
    solution = solve("guha", set={"capacity": 15_000})
    assert solution.conflict == ("allocation", "warehouse_capacity")
    assert needs(solution)["allocation", None] == approx(45_000)
    assert needs(solution)["warehouse_capacity", "OW"] == approx(20_000)


@pytest.mark.parametrize(("budget", "status"), [(0, "infeasible"), (1e-9, "optimal")])
def test_any_budget_above_zero_has_a_plan(budget, status):
    assert solve("soltan", set={"budget": budget}).status == status


def test_a_non_convex_finding_is_called_local(scip_alone):
    solution = solve("soltan", limits={"x": "sum(quantity^2) >= 1e6"})
    assert (solution.status, solution.proof) == ("infeasible", "local")
    assert "only local" in solution.message


def test_price_runs_away_without_max_price(cli):
    ran = cli("solve", "goyal", "--drop", "max_price", "--json")
    assert (ran.code, ran.json["status"], ran.json["runaway"]) == (1, "unbounded", "price")
    assert "max_price" in ran.json["message"]


@pytest.mark.parametrize("effect", [1e-4, 0.02])
def test_one_item_without_max_price_is_enough(effect):
    case = random_case("display_pricing", 0, 6)
    case["items"]["max_price"][4], case["items"]["stock_effect"][4] = float("nan"), effect
    solution = lotwise.solve(case)
    assert (solution.status, solution.runaway) == ("unbounded", "price")
    assert '"P4"' in solution.message


@pytest.mark.parametrize(
    "changes",
    [
        {"limits": {"x": "price <= 10"}},
        {"limits": {"x": "sum(price^2) <= 100"}},
        {"set": {"stock_effect": 0}},
    ],
)
def test_what_else_holds_the_price_counts(changes):
    assert solve("goyal", drop=["max_price"], **changes).status == "optimal"


@pytest.mark.parametrize(
    ("case", "changes", "variable", "words"),
    [
        ("soltan", {"set": {"holding_rate": 0}, "drop": ["investment"]}, "quantity", "grows"),
        ("soltan", {"set": {"order_cost": 0}}, "quantity", "shrinks"),
        (
            "soltan",
            {
                "set": {"holding_rate": 0},
                "drop": ["investment"],
                "limits": {"x": "orders <= 0.9 * sum(orders)"},
            },
            "quantity",
            "grows",
        ),
        (
            "budiman/backorders",
            {"set": {"holding_cost": 0, "decay_cost": 0}},
            "cycle_time",
            "grows",
        ),
        (
            "goyal",
            {"set": {"stock_effect": 0.4}, "drop": ["display"]},
            "end_stock",
            "display_capacity",
        ),
    ],
)
def test_the_runaway_variable_is_named(case, changes, variable, words):
    solution = solve(case, **changes)
    assert (solution.status, solution.runaway) == ("unbounded", variable)
    assert words in solution.message


def test_a_far_slope_beyond_a_local_optimum_is_found():
    case = random_case("multi_item_eoq", 0, mixed=False) | {"parameters": {}}
    solution = lotwise.solve(case | {"costs": {"rebate": "-1e-9 * sum(quantity^2)"}})
    assert (solution.status, solution.runaway) == ("unbounded", "quantity")


def test_no_holding_cost_is_fine_under_a_budget():
    assert solve("soltan", set={"holding_rate": 0}).objective == approx(4891.290141 - 0.09 * 16_000)


@pytest.mark.slow
@pytest.mark.parametrize(
    "limits",
    [
        {"trips": "sum(orders) <= 1500", "loose": "quantity >= 1"},
        {"least": "quantity >= 150", "loose": "sum(orders) <= 1e9"},
        {"least": "quantity >= 30", "most": "quantity <= 0.1 * demand"},
    ],
)
def test_prices_and_ipopt_find_the_same_conflict(limits, monkeypatch):
    case = random_case("multi_item_eoq", 0, 320, mixed=False) | {"limits": limits}
    by_prices = lotwise.solve(case)
    for module in (feasibility, moves):
        monkeypatch.setattr(module, "MIN_VARIABLES_FOR_PRICES", 10**9)
    by_ipopt = lotwise.solve(case)
    assert (by_prices.status, by_prices.proof) == ("infeasible", "convex")
    assert by_prices.conflict == by_ipopt.conflict
    assert by_prices.solver["runs"] < by_ipopt.solver["runs"]
    for name in by_ipopt.conflict:
        ours, theirs = (
            max(abs(m.needed / m.capacity - 1) for m in s.moves if m.name == name)
            for s in (by_prices, by_ipopt)
        )
        assert ours == approx(theirs, rel=1e-3)


def test_a_tiny_budget_on_a_long_table_is_not_called_infeasible():
    case = random_case("multi_item_eoq", 0, 320, mixed=False)
    assert solve(case, set={"budget": 1e-8}).status == "optimal"


@pytest.mark.parametrize(
    ("rule", "column"),
    [
        ({"rule": "quantity >= least"}, "least"),
        ({"rule": "sum(quantity) <= most", "by": "item"}, "most"),
    ],
)
def test_following_the_moves_of_a_limit_with_many_rows_gives_a_plan(rule, column):
    items = {"item": list("ABCD"), "demand": [900] * 4, "unit_cost": [1, 10, 10, 2]}
    items |= {"least": [600, 100, 120, 1], "most": [10, 4, 50, 5.5]}
    other = "sum(unit_cost * quantity) <= 300" if column == "least" else "quantity >= 8"
    case = {"model": "multi_item_eoq", "items": items, "limits": {"x": rule, "other": other}}
    case["parameters"] = {"order_cost": 50, "holding_cost": 2}
    found = [move for move in lotwise.solve(case).moves if move.name == "x"]
    for move in found:
        assert move.enough and move.needed > 0
        items[column]["ABCD".index(move.group)] = move.needed + 1e-5 * (move.needed - move.capacity)
    assert lotwise.solve(case).status == "optimal"
    if column == "most":
        assert {move.group: move.needed for move in found} == approx({"B": 8, "D": 8}, rel=1e-5)
