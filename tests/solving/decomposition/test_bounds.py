"""Bounds by blocks against brute force, grids and SCIP."""

import itertools
import logging

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import brentq
from support import random_case

import lotwise
from lotwise.log import watcher

approx = pytest.approx
pytestmark = pytest.mark.filterwarnings("ignore::lotwise.InputNote")


def stock_or_not(seed, size):
    """Each item is stocked or shipped direct, and those in stock share a budget."""
    random = np.random.default_rng(seed)
    a, b, value = random.uniform([[2e4], [1], [2]], [[9e4], [4], [9]], (3, size))
    direct, budget = 2 * np.sqrt(a * b) * random.uniform(1, 1.5, size), 0.4 * value @ np.sqrt(a / b)
    m = pyo.ConcreteModel()
    m.on, m.lot = (
        pyo.Var(range(size), domain=pyo.Binary),
        pyo.Var(range(size), bounds=(1, None), initialize=100),
    )
    stocked = (m.on[i] * (a[i] / m.lot[i] + b[i] * m.lot[i] - direct[i]) for i in range(size))
    m.cost = pyo.Objective(expr=sum(stocked) + direct.sum())
    m.money = pyo.Constraint(expr=sum(value[i] * m.on[i] * m.lot[i] for i in range(size)) <= budget)

    def cost(on):
        def lots(price):
            return np.sqrt(a / (b + price * value))

        over = lambda price: on @ (value * lots(price)) - budget  # noqa: E731
        lot = lots(brentq(over, 0, 1e6, xtol=1e-14) if over(0) > 0 else 0)
        return np.where(on, a / lot + b * lot, direct).sum()

    return m, cost


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_stock_or_not_against_every_assortment(seed):
    model, cost = stock_or_not(seed, 7)
    best = min(cost(np.array(on)) for on in itertools.product((0, 1), repeat=7))
    found = lotwise.solve(model)
    assert (found.proof, found.objective) == ("global", approx(best, rel=1e-8))
    assert found.bound <= best * (1 + 1e-9)


def test_stock_or_not_on_a_long_table():
    model, cost = stock_or_not(0, 400)
    found = lotwise.solve(model)
    assert (found.proof, found.solver["bound_from"], found.prices_from) == (
        "global",
        "prices",
        "choices",
    )
    assert found.objective == approx(cost(np.array([round(v.value) for v in model.on.values()])))


@pytest.mark.parametrize("seed", range(3))
def test_wavy_items_under_a_limit_against_a_grid(seed):
    a, b = np.random.default_rng(seed).uniform(0.5, 3, (2, 2))
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], bounds=(0, 9))
    m.cost = pyo.Objective(expr=sum(a[i] * pyo.sin(b[i] * m.x[i]) - m.x[i] for i in m.x) + 30)
    m.room = pyo.Constraint(expr=m.x[0] + m.x[1] <= 8)
    x = np.linspace(0, 8, 8001)
    first, second = (a[i] * np.sin(b[i] * x) - x for i in (0, 1))
    best = (first + np.minimum.accumulate(second)[::-1]).min() + 30
    found = lotwise.solve(m, global_=True)
    assert (found.proof, found.solver["bound_from"]) == ("global", "intervals")
    assert found.bound <= best + 1e-9 and found.objective == approx(best, abs=2e-3)


@pytest.mark.slow
def test_items_on_one_shelf_are_proven_and_no_start_beats_the_bound(request):
    case = random_case("display_pricing", 0, 4)
    found = lotwise.solve(case, global_=True)
    assert (found.proof, found.solver["bound_from"]) == ("global", "intervals")
    request.getfixturevalue("scip_alone")
    assert lotwise.solve(case, starts=12).objective <= found.objective * (1 + 1e-8) <= found.bound


@pytest.mark.parametrize("model", ["multi_item_eoq", "reorder_point"])
def test_a_weighted_fill_rate_is_bounded_over_ranges_with_no_end(model, request):
    case = random_case(model, 1, 12, mixed=False)
    case["parameters"] = {"backorder_cost": 6} if model == "multi_item_eoq" else {}
    if model == "reorder_point":
        case["items"].pop("backorder_cost", None)
    case["limits"] = {"service": "sum(demand * fill_rate) >= 0.97 * sum(demand)"}
    found = lotwise.solve(case, global_=True, time_limit=20)
    assert found.gap < 1e-3 and found.solver["bound_from"] == "intervals"
    request.getfixturevalue("scip_alone")
    assert (
        lotwise.solve(case, starts=6).objective
        >= found.objective * (1 - 1e-8)
        >= found.bound * (1 - 1e-8)
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_a_suppliers_many_items_against_a_scan_of_its_cycle(seed):
    random, size = np.random.default_rng(seed), 25
    order, demand = random.uniform(5, 60, size), random.lognormal(6, 1.5, size)
    items = {"demand": demand, "order_cost": order}
    parameters = {"holding_cost": 2, "delivery_cost": 80}
    found = lotwise.solve(
        {"model": "joint_replenishment", "items": items, "parameters": parameters}
    )
    cycle, k = np.geomspace(0.01, 2, 20_001)[:, None, None], np.arange(1, 60)[:, None]
    best = (
        (order / (k * cycle) + demand * k * cycle).min(axis=1).sum(axis=1) + 80 / cycle.ravel()
    ).min()
    assert (found.proof, found.objective) == ("global", approx(best, rel=1e-4))
    assert found.bound <= best


def test_many_like_items_share_out_their_packs():
    size = 3000
    items = {"demand": np.full(size, 1000.0), "order_cost": np.full(size, 50.0)}
    case = {
        "model": "multi_item_eoq",
        "items": items,
        "limits": {"room": "sum(quantity) <= 501_100"},
    }
    found = lotwise.solve(case | {"parameters": {"holding_cost": 2, "pack_size": 50}})
    large = (501_100 - 150 * size) // 50
    best = large * (50_000 / 200 + 200) + (size - large) * (50_000 / 150 + 150)
    assert (found.proof, found.objective) == ("global", approx(best, rel=1e-4))
    assert found.bound <= best * (1 + 1e-12) and found.limits.slack[0] >= 0


@pytest.mark.parametrize("size", [3, 25_000])
def test_a_soft_limit_caps_its_price_and_stays_on_the_dual(size):
    case = random_case("multi_item_eoq", 0, size, mixed=False) | {"parameters": {}}
    d = case["items"]
    found = lotwise.solve(case | {"limits": {"x": {"rule": "sum(quantity) <= 10", "penalty": 0.7}}})
    best = np.sqrt(2 * d["demand"] * d["order_cost"] * (d["holding_cost"] + 1.4)).sum() - 7
    assert (found.solver["start"], found.objective) == ("dual", approx(best, rel=1e-10))


def test_a_search_tells_its_gap_and_logs_its_route(caplog):
    told = []
    token = watcher.set(lambda done, total, label: told.append(label))
    with caplog.at_level(logging.DEBUG, "lotwise"):
        lotwise.solve("toolshop")
    watcher.reset(token)
    assert told[-1].startswith("gap ")
    for start in (
        "column generation: a plan",
        "Lagrangian bound: a bound",
        "Ipopt says:",
        "verdict: optimal, global",
    ):
        assert any(message.startswith(start) for message in caplog.messages)
