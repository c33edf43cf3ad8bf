"""The rule language from end to end, against the same limits written out for SciPy."""

import pickle

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from scipy.optimize import minimize

import lotwise

pytestmark = pytest.mark.filterwarnings("ignore::lotwise.InputNote")
approx = pytest.approx
DEMAND, COST = np.array([1500, 1500, 2500]), np.array([60, 30, 80])
VOLUME = np.array([0.5, 1.2, 0.3])


def by_scipy(slack, kind="ineq", extra=lambda q: 0):
    def cost(q):
        return ((60 * DEMAND / q + 0.09 * COST * q).sum() + extra(q)) / 100

    limits = [{"type": kind, "fun": slack}]
    found = minimize(
        cost,
        [90.0] * 3,
        bounds=[(1, None)] * 3,
        constraints=limits,
        tol=1e-14,
        options={"maxiter": 500},
    )
    return 100 * found.fun


COLD = "where = \"zone == 'cold'\""
RULES = {
    "sum": ('"sum(volume * quantity) <= 200"', lambda q: 200 - VOLUME @ q),
    "turned round": ('"200 >= sum(volume * quantity)"', lambda q: 200 - VOLUME @ q),
    "floor": ('"sum(quantity) >= 600"', lambda q: q.sum() - 600),
    "per item": ('"cycle_time <= max_age"', lambda q: [75 - q[0], 500 - q[2]]),
    "bound": ('"quantity >= 140"', lambda q: q - 140),
    "range": ('"135 <= quantity <= 150"', lambda q: np.r_[q - 135, 150 - q]),
    "single items": ("\"quantity['B'] <= 0.8 * quantity['007']\"", lambda q: 0.8 * q[2] - q[1]),
    "item's column": ("\"quantity['B'] <= unit_cost['A']\"", lambda q: 60 - q[1]),
    "where": (
        f"{{ rule = 'sum(volume * peak_stock) <= 60', {COLD} }}",
        lambda q: 60 - VOLUME[::2] @ q[::2],
    ),
    "where, in": (
        "{ rule = 'orders <= 9', "
        "where = \"not item in ['A'] and (demand > 2000 or zone != 'cold')\" }",
        lambda q: 9 - (DEMAND / q)[1:],
    ),
    "by": (
        "{ rule = 'sum(unit_cost * quantity) <= credit_line', by = 'supplier' }",
        lambda q: [7000 - COST[:2] @ q[:2], 6000 - 80 * q[2]],
    ),
    "share of a group": (
        "{ rule = 'quantity <= 0.52 * sum(quantity)', by = 'supplier', where = 'demand < 2000' }",
        lambda q: 0.52 * q[:2].sum() - q[:2],
    ),
    "nonlinear": ('"sum(quantity^1.5) + exp(1) <= 3000"', lambda q: 3000 - np.e - (q**1.5).sum()),
    "root of a sum": ('"sqrt(sum(quantity**2)) <= 200"', lambda q: 200 - np.linalg.norm(q)),
    "mean": ('"sum(demand * cycle_time) / sum(demand) <= 0.06"', lambda q: 330 - q.sum()),
    "ratio of sums": (
        '"sum(quantity) / sum(orders) <= 8"',
        lambda q: 8 - q.sum() / (DEMAND / q).sum(),
    ),
    "equality": ('"sum(quantity) == 500"', lambda q: q.sum() - 500),
}


@pytest.mark.parametrize("route", ["vector", "general"])
@pytest.mark.parametrize("name", RULES)
def test_each_kind_of_rule(shop, name, route):
    rule, slack = RULES[name]
    solution = lotwise.solve(shop(f"[limits]\nx = {rule}"), route=route)
    assert solution.objective == approx(
        by_scipy(slack, "eq" if name == "equality" else "ineq"), rel=1e-7
    )
    assert solution.objective > 4458.7
    assert solution.limits.binding.any()


@pytest.mark.parametrize("route", ["vector", "general"])
def test_derived_columns_and_costs(shop, route):
    text = """tax = 3
[derived]
bulk = "2 * half"
half = "volume / 2"
room = "bulk * peak_stock"
[costs]
carbon = "tax * sum(volume * orders)"
chill = { rule = "sum(room)", where = "zone == 'cold'" }
[limits]
floor = "sum(room) <= 200"
"""
    solution = lotwise.solve(shop(text), route=route)
    expected = by_scipy(
        lambda q: 200 - VOLUME @ q, extra=lambda q: 3 * VOLUME @ (DEMAND / q) + VOLUME[::2] @ q[::2]
    )
    assert solution.objective == approx(expected, rel=1e-8)
    assert list(solution.terms) == ["ordering", "holding", "carbon", "chill"]
    assert sum(solution.terms.values()) == approx(expected)


def test_a_cost_lowers_a_profit():
    case = {"model": "display_pricing", "items": lotwise.load("goyal").paths[1].as_posix()}
    case["parameters"] = {"display_capacity": 100, "max_price": 10}
    taxed = lotwise.solve(case | {"costs": {"fee": "5 * sum(orders)"}})
    assert taxed.objective == approx(
        lotwise.solve(lotwise.load(case, set={"order_cost": 15})).objective
    )
    assert taxed.terms["fee"] < 0


def test_a_bound_is_reported_per_item(shop):
    limits = lotwise.solve(shop('[limits]\nleast = "140 <= quantity"')).limits
    assert list(limits.group) == ["A", "B", "007"]
    assert list(limits.binding) == [True, False, False]
    assert list(limits.slack) == approx([0, 42.574186, 4.337567])
    assert list(limits.shadow_price) == approx([5.4 - 90_000 / 140**2, 0, 0])


def test_command_line_changes(cli, shop):
    folder = shop('budget = 16000\narea = 90\n[limits]\nfloor = "sum(volume * quantity) <= area"')

    def limits(*arguments):
        found = cli("solve", folder, "--json", *arguments).json["limits"]
        return {entry["name"]: entry["capacity"] for entry in found}

    assert limits("--set", "area=95", "--set", "budget=$12,000.00") == {
        "investment": 12000,
        "floor": 95,
    }
    assert limits("--drop", "floor") == {"investment": 16000}
    assert limits("--drop", "investment", "--limit", "floor: sum(quantity) <= 7") == {"floor": 7}
    assert limits("--limit", "investment: sum(quantity) <= 300") == {"investment": 300, "floor": 90}
    ran = cli(
        "solve",
        folder,
        "--json",
        "--limit",
        "n: sum(orders) <= 900 where zone == 'cold' by supplier",
    )
    assert [entry["group"] for entry in ran.json["limits"]] == [None, None, "North", "South"]


def test_another_table_as_a_frame():
    frame = pd.DataFrame(
        {"Item": ["x"], "Demand": [1500], "Unit Cost ($)": [60], "order_cost": [60]}
    )
    assert lotwise.solve(lotwise.load("soltan", items=frame)).items.quantity[0] == approx(
        129.099445
    )


@pytest.mark.parametrize("route", ["vector", "general"])
def test_items_without_demand_get_zero(shop, route):
    rules = "[limits]\nleast = 'quantity >= 140'\npair = \"quantity['A'] + quantity['B'] <= 500\""
    solution = lotwise.solve(shop(rules, swap=("B,1500", "B,0")), route=route)
    assert list(solution.items.quantity) == approx([140, 0, 144.337567])
    assert np.isnan(solution.items.cycle_time[1])


def test_no_demand_at_all():
    solution = lotwise.solve(
        lotwise.load("soltan", set={"demand": 0}, limits=["x: sum(orders) <= 4"])
    )
    assert (solution.status, solution.objective, list(solution.items.quantity)) == (
        "optimal",
        0,
        [0] * 3,
    )


def test_limits_are_named_components_with_live_parameters(shop):
    rules = 'floor = "sum(volume * quantity) <= area"\n'
    rules += 'budget = "sum(orders) <= 99"\n"a b" = "orders <= 50"'
    model = lotwise.load(shop(f"budget = 16000\narea = 180\n[limits]\n{rules}")).build()
    assert isinstance(model, pyo.ConcreteModel)
    assert model.floor.ctype is pyo.Constraint
    assert lotwise.solve(model).objective == approx(4968.942273)
    model.area = 1000
    solution = lotwise.solve(model)
    assert pyo.value(model.cost) == approx(4891.290141)
    assert set(solution.limits.name) == {"investment", "floor", "budget", "a b"}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_case_file_with_a_byte_order_mark(shop, encoding):
    path = shop("budget = 16000 # €\n") / "case.toml"
    path.write_text(path.read_text("utf-8"), encoding, newline="\r\n")
    assert lotwise.solve(path).objective == approx(4891.290141)


def test_a_case_travels_without_its_files(shop):
    folder = shop("budget = 16000")
    packed = pickle.dumps(lotwise.load(folder))
    for path in folder.iterdir():
        path.unlink()
    assert lotwise.solve(pickle.loads(packed).change(set={"budget": 1e9})).objective == approx(
        4458.635577
    )


def test_an_optional_column_can_be_dropped(shop):
    folder = shop("[columns]\npack_size = 'unit_cost'")
    assert lotwise.solve(folder).items.quantity[0] == 120
    assert lotwise.solve(lotwise.load(folder, drop=["pack_size"])).objective == approx(4458.635577)


def test_warehouse_names_may_repeat_between_locations():
    case = {
        "model": "multi_warehouse",
        "parameters": {"lot_size": 9, "shortage_cost": 2, "decay_rate": 0.1},
    }
    case["items"] = {"item": ["Own", "Own"], "location": ["Leeds", "York"], "holding_cost": [1, 2]}
    assert list(lotwise.solve(case).items["item"]) == ["Leeds/Own", "York/Own"]


def test_an_accent_matches_however_it_is_stored(shop):
    folder = shop("[limits]\nx = \"quantity['Caf\u00e9'] <= 9\"", swap=("B,", "Cafe\u0301,"))
    assert lotwise.solve(folder).items.quantity[1] == 9
