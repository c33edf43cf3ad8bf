"""Whole units and packs, against enumeration of formulas that are written out again here."""

import itertools

import numpy as np
import pytest
from scipy.optimize import brentq, minimize, minimize_scalar
from support import random_case

import lotwise

pytestmark = pytest.mark.filterwarnings("ignore::lotwise.errors.InputNote")


def packed(model, seed, packs, limits=None, mixed=False):
    case = random_case(model, seed, len(packs), mixed)
    case["items"]["pack_size"] = np.array(packs, dtype=float)
    return case | {"limits": limits or {}}


def purchases(case):
    return case["items"].get("unit_cost", 0 * case["items"]["demand"]) @ case["items"]["demand"]


def every_plan(packs, most=40):
    return np.array(list(itertools.product(range(1, most + 1), repeat=len(packs)))) * packs


def formulas(case, q):
    """Cost, use of the model's own limit, and cycle times, for each row of quantities."""
    d = case["items"]
    if case["model"] == "deteriorating_eoq":
        rate = d["decay_rate"]
        cycle = np.log1p(rate * q / d["demand"]) / rate
        held = (q - d["demand"] * cycle) / rate
        cost = (d["order_cost"] + (d["holding_cost"] + d["decay_cost"] * rate) * held) / cycle
        return cost.sum(axis=1), q @ d["space"], cycle
    cycle = q / d["demand"]
    if case["model"] == "storage_eoq":
        cost = d["unit_cost"] * d["demand"] + d["order_cost"] / cycle
        cost += d["holding_rate"] / 2 * (d["unit_cost"] * q + d["order_cost"])
        return cost.sum(axis=1), q @ d["space"] / 2, cycle
    absent = np.full(q.shape[1], np.nan)
    h, swing = d["holding_cost"], 1 - np.nan_to_num(d["demand"] / d.get("production_rate", absent))
    short = np.nan_to_num(h / (h + d.get("backorder_cost", absent)))
    cost = d["order_cost"] / cycle + h * (1 - short) * swing * q / 2
    cost += h * np.nan_to_num(d.get("safety_stock", absent))
    return cost.sum(axis=1), q @ d["unit_cost"], cycle


@pytest.mark.parametrize(
    ("setting", "quantities", "cost"),
    [
        ({"whole_units": True}, [84, 120, 92], 4891.863354),
        ({"pack_size": 12}, [84, 108, 96], 4903.661905),
    ],
)
def test_soltan(setting, quantities, cost):
    case = lotwise.load("soltan", set=setting)
    model = case.build()
    for found in (lotwise.solve(case), lotwise.solve(case, route="general"), lotwise.solve(model)):
        assert (found.status, found.proof) == ("optimal", "global")
        assert found.items["quantity"].tolist() == quantities
        assert found.objective == pytest.approx(cost, abs=1e-6)
        assert found.bound == pytest.approx(cost, abs=1e-6)
        assert found.shadow_price("investment") == pytest.approx(0.1257056, abs=1e-7)
    assert [entry.value for entry in model.quantity.values()] == quantities


def test_vasilevas_constant_hides_nothing():
    case = lotwise.load("vasileva", set={"whole_units": True})
    d, found = case.columns, lotwise.solve(case)
    space = np.round(d["space"] * 100).astype(int)
    assert space == pytest.approx(d["space"] * 100)
    # Dynamic programming over the space used, within 12 units of the fractional plan.
    fewest = found.relaxation.items["quantity"].to_numpy().astype(int) - 12
    best = np.zeros(1_000_000 - space @ fewest + 1)
    for i, low in enumerate(fewest):
        after = np.full(len(best), np.inf)
        for more in range(25):
            q, taken = low + more, more * space[i]
            cost = d["demand"][i] * (d["unit_cost"][i] + d["order_cost"][i] / q)
            cost += d["holding_rate"][i] / 2 * (d["unit_cost"][i] * q + d["order_cost"][i])
            after[taken:] = np.minimum(after[taken:], best[: len(best) - taken] + cost)
        best = after
    assert found.proof == "global"
    assert found.objective == pytest.approx(best[-1], abs=1e-6, rel=0)


RULES = {
    "none": ({}, lambda q, cycle: True),
    "orders": ({"few": "sum(orders) <= 36"}, lambda q, cycle: (1 / cycle).sum(axis=1) <= 36),
    "equal": ({"load": "sum(quantity) == 370"}, lambda q, cycle: q.sum(axis=1) == 370),
    "each": (
        {"least": "quantity >= 47", "fresh": "cycle_time <= 0.2"},
        lambda q, cycle: ((q >= 47) & (cycle <= 0.2)).all(axis=1),
    ),
    "pair": (
        {"mix": "quantity['P0'] * quantity['P1'] <= 9000"},
        lambda q, cycle: q[:, 0] * q[:, 1] <= 9000,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(
    ("model", "mixed"),
    [
        ("storage_eoq", False),
        ("multi_item_eoq", True),
        ("deteriorating_eoq", False),
    ],
)
def test_against_enumeration(model, mixed, rule, seed=3):
    packs, (limits, holds) = [10, 25, 20], RULES[rule]
    case = packed(model, seed, packs, limits, mixed)
    plans = every_plan(packs, 45)
    cost, used, cycle = formulas(case, plans)
    cost[~((used <= next(iter(case["parameters"].values()))) & holds(plans, cycle))] = np.inf
    found = lotwise.solve(case)
    if np.isinf(cost.min()):
        assert found.status == "infeasible"
        return
    assert (found.status, found.proof) == ("optimal", "global")
    assert found.items["quantity"].tolist() == plans[cost.argmin()].tolist()
    assert found.objective == pytest.approx(cost.min(), rel=1e-9)
    assert found.bound <= cost.min() * (1 + 1e-9)


@pytest.mark.parametrize(("seed", "rule"), [(15, "equal"), (15, "each"), (19, "each")])
def test_cases_that_scip_gets_wrong_without_aggregation(seed, rule, scip_alone):
    test_against_enumeration("deteriorating_eoq", False, rule, seed)


@pytest.mark.parametrize("seed", [23, 50])
def test_scip_alone_agrees_with_rounding_by_prices(seed, request):
    random = np.random.default_rng(seed)
    packs = random.choice([6, 10, 24], 5)
    rule = f"sum(space * quantity**1.5) <= {random.uniform(5000, 6000)}"
    case = packed("deteriorating_eoq", seed, packs, {"bulk": rule})
    expected = lotwise.solve(case).objective
    request.getfixturevalue("scip_alone")
    found = lotwise.solve(case)
    assert (found.proof, found.objective) == ("global", pytest.approx(expected, rel=1e-9))


def test_decay_with_backorders_against_enumeration():
    case = packed("deteriorating_eoq", 2, [30])
    case["items"]["backorder_cost"] = np.array([9.0])
    d = {name: values[0] for name, values in case["items"].items()}
    rate, room = d["decay_rate"], case["parameters"]["storage_capacity"] / d["space"]

    def cost(peak, q):
        stocked = np.log1p(rate * peak / d["demand"]) / rate
        held = (peak - d["demand"] * stocked) / rate
        total = d["order_cost"] + (d["holding_cost"] + d["decay_cost"] * rate) * held
        total += 9 * (q - peak) ** 2 / (2 * d["demand"])
        return total / (stocked + (q - peak) / d["demand"])

    def least(q):
        top = min(q, room)
        return min(cost(top, q), minimize_scalar(cost, bounds=(0, top), args=(q,)).fun)

    best = min(range(30, 1500, 30), key=least)
    found = lotwise.solve(case)
    assert (found.proof, found.items["quantity"][0]) == ("global", best)
    assert found.objective == pytest.approx(least(best), rel=1e-8)


def test_display_pricing_against_enumeration():
    def loss(plan, q):
        price, left = plan
        base = 1500 * price**-3.5 / 0.4
        cycle = np.log1p(q / (left + base)) / 0.4
        held = q / 0.4 - base * cycle
        return -((price - 1) * base * 0.4 + (((price - 1) * 0.25 - 2.15) * held - 10) / cycle)

    def most(q):
        starts = itertools.product((1.5, 4, 10), (0, 100 - q))
        return -min(minimize(loss, x, (q,), bounds=[(1, 10), (0, 100 - q)]).fun for x in starts)

    best = max(range(15, 100, 15), key=most)
    found = lotwise.solve(lotwise.load("goyal", set={"pack_size": 15}))
    assert (found.proof, found.items["quantity"][0]) == ("global", best)
    assert found.objective == pytest.approx(most(best), rel=1e-7)
    assert found.objective <= found.bound <= found.objective * (1 + 1e-4)


def test_an_item_without_a_pack_size_takes_up_the_slack():
    case = packed("multi_item_eoq", 5, [20, 30, np.nan])
    d, budget = case["items"], case["parameters"]["budget"]
    plans = every_plan([20, 30])
    rest = (budget - plans @ d["unit_cost"][:2]) / d["unit_cost"][2]
    rest = np.minimum(rest, np.sqrt(2 * d["order_cost"] * d["demand"] / d["holding_cost"])[2])
    plans = np.column_stack([plans, rest])[rest > 0]
    found = lotwise.solve(case)
    assert found.proof == "global"
    assert found.items["quantity"].tolist() == pytest.approx(
        plans[formulas(case, plans)[0].argmin()], rel=1e-8
    )


def test_a_hair_under_the_best_plans_need_is_respected():
    for route in ("vector", "general"):
        case = lotwise.load("soltan", set={"whole_units": True, "budget": 16000 - 1e-5})
        for found in (
            lotwise.solve(case, route=route),
            lotwise.solve(case.change(limits={"odd": "quantity['1'] * quantity['2'] >= 1"})),
        ):
            assert found.limits["used"][0] == 15990
            assert found.proof == "global"


def test_decimal_packs_are_exact():
    found = lotwise.solve(lotwise.load("budiman", set={"pack_size": 0.1}))
    assert all(q == round(q, 1) for q in found.items["quantity"])


def test_free_ordering_has_a_best_pack_though_no_best_fraction():
    case = lotwise.load("soltan", set={"pack_size": 12, "order_cost": 0})
    found = lotwise.solve(case)
    assert (found.proof, found.items["quantity"].tolist()) == ("global", [12, 12, 12])


def test_a_warm_start_stays_whole():
    case = lotwise.load("soltan", set={"pack_size": 12})
    warm = lotwise.solve(case.change(set={"budget": 14000}))
    assert lotwise.solve(case, warm=warm).items["quantity"].tolist() == [84, 108, 96]


@pytest.mark.parametrize("model", ["storage_eoq", "multi_item_eoq", "deteriorating_eoq"])
def test_many_items_get_a_plan_near_a_valid_bound(model):
    case = packed(model, 1, [12] * 600)
    found = lotwise.solve(case)
    q = found.items["quantity"].to_numpy()
    cost, used, _ = formulas(case, q[None])
    assert (q % 12 == 0).all()
    assert used[0] <= next(iter(case["parameters"].values()))
    assert found.objective == pytest.approx(cost[0], rel=1e-9)
    assert found.proof == "global"
    assert found.relaxation.objective <= found.bound <= found.objective

    # The best bound from prices, found here by trying 60 packs of each item.
    options = [
        formulas(case | {"items": {k: v[i : i + 1] for k, v in case["items"].items()}}, grid)[:2]
        for grid in [12.0 * np.arange(1, 61)[:, None]]
        for i in range(600)
    ]
    costs, uses = np.array(options).transpose(1, 0, 2)
    capacity = next(iter(case["parameters"].values()))

    def excess(price):
        return uses[np.arange(600), (costs + price * uses).argmin(axis=1)].sum() - capacity

    price = brentq(excess, 0, 1e3, xtol=1e-13)
    dual = (costs + price * uses).min(axis=1).sum() - price * capacity
    assert (
        dual <= found.objective <= dual + 1e-4 * (dual - (model == "storage_eoq") * purchases(case))
    )


def test_an_open_gap_is_not_called_a_proof(scip_alone):
    case = packed("deteriorating_eoq", 1, [24] * 600, mixed=True)
    found = lotwise.solve(case)
    assert (found.status, found.proof) == ("optimal", "local")
    assert 1e-4 < found.gap < 0.02
    assert found.relaxation.objective <= found.bound * (1 + 1e-12) < found.objective
    assert "a better one may exist" in found.message
    assert (found.limits["slack"] >= 0).all()
    assert lotwise.solve(case, gap=0.02).proof == "global"
