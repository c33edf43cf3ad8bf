"""Joint replenishment against published values, and against trying every multiple."""

import math
from itertools import product

import numpy as np
import pandas as pd
import pytest
from support import random_case

import lotwise
from lotwise.analysis.plan import evaluate

approx = pytest.approx
# S, s, h, D. The first two are Silver (1976) and Silver, Pyke and Peterson, as given in stockpyl.
SILVER = (10, [1.87, 5.27, 7.94, 8.19, 8.87], 0.2, [1736, 656, 558, 170, 142])
PETERSON = (40, 15, 0.24, [86000, 12500, 1400, 3000])
TWO_OPTIMA = (4000, 1000, 100, [12000, 1200, 120])


def case_of(given, multiples="whole"):
    inputs = dict(
        zip(("delivery_cost", "order_cost", "holding_cost", "demand"), given, strict=True)
    )
    return {
        "model": "joint_replenishment",
        "items": {name: value for name, value in inputs.items() if np.ndim(value)},
        "parameters": {name: value for name, value in inputs.items() if not np.ndim(value)},
        "options": {"multiples": multiples},
    }


@pytest.mark.parametrize(
    ("given", "multiples", "cost", "k"),
    [
        (SILVER, "whole", 218.2515857, [1, 1, 2, 3, 3]),
        (SILVER, "powers_of_two", 219.2004927, None),
        (PETERSON, "whole", 2067.650841, [1, 1, 4, 3]),
        (PETERSON, "powers_of_two", 2072.172773, [1, 1, 4, 2]),
        (TWO_OPTIMA, "whole", 130_766.9683, None),
        (TWO_OPTIMA, "powers_of_two", 130_766.9683, [1, 1, 4]),
    ],
)
def test_reference_values(given, multiples, cost, k):
    solution = lotwise.solve(case_of(given, multiples), gap=1e-6)
    assert solution.objective == approx(cost, rel=1e-9)
    assert k is None or solution.items.multiple.tolist() == k


def test_two_suppliers_with_and_without_a_limit():
    free, limited = (lotwise.solve(lotwise.load("workshop", drop=d)) for d in (["floor"], []))
    assert (free.objective, limited.objective) == approx((4926.140714, 5305.059451), rel=1e-9)
    assert free.items.multiple.tolist() == [1, 1, 3] * 2
    assert limited.items.base_cycle.tolist() == approx([0.10717903] * 3 + [0.14138742] * 3)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("multiples", "allowed"), [("whole", range(1, 13)), ("powers_of_two", (1, 2, 4, 8, 16))]
)
def test_against_every_multiple(multiples, allowed, seed):
    case = random_case("joint_replenishment", seed, 4) | {"options": {"multiples": multiples}}
    items, budget = case["items"], case["parameters"]["budget"]
    k = np.array(list(product(allowed, repeat=4)), dtype=float)
    of = np.array([np.array(items["supplier"]) == name for name in ("S0", "S1")]).T
    fixed = items["delivery_cost"][:2] + (items["order_cost"] / k) @ of
    value = (items["unit_cost"] * items["demand"] * k) @ of
    holding = (items["holding_rate"] * items["unit_cost"] * items["demand"] * k / 2) @ of
    low, high = np.zeros((len(k), 1)), np.full((len(k), 1), 1e3)
    for _ in range(70):  # the budget's multiplier, for every choice at once
        middle = (low + high) / 2
        over = (value * np.sqrt(fixed / (holding + middle * value))).sum(axis=1)[:, None] > budget
        low, high = np.where(over, middle, low), np.where(over, high, middle)
    cycle = np.sqrt(fixed / (holding + high * value))
    best = (fixed / cycle + holding * cycle).sum(axis=1).min()
    assert lotwise.solve(case, gap=1e-6).objective == approx(best)


def test_the_textbook_methods():
    result = lotwise.compare(case_of(SILVER))
    costs = {row.method: row.objective for row in result.ran}
    fixed, own, holding, demand = map(np.array, SILVER)
    assert costs["Silver's heuristic"] == approx(218.6863203, rel=1e-9)
    assert result.evaluations["Silver's heuristic"].items.multiple.tolist() == [1, 1, 1, 3, 3]
    together = np.sqrt(2 * (fixed + own.sum()) * holding * demand.sum())
    assert costs["all items together"] == approx(together)
    assert costs["each item alone"] == approx(np.sqrt(2 * (fixed + own) * holding * demand).sum())


@pytest.mark.parametrize("multiples", ["whole", "powers_of_two"])
@pytest.mark.parametrize(
    "plan",
    [
        {"quantity": [400, 90, 12, 1125, 87.5, 100]},
        {"orders": [10, 10, 5, 8, 8, 4]},
        {"multiple": [1, 1, 2, 1, 1, 2], "base_cycle": [0.1] * 3 + [0.125] * 3},
        {"multiple": [1, 1, 2, 1, 1, 2], "cycle_time": [0.1, None, None, None, None, 0.25]},
    ],
    ids=" and ".join,
)
def test_a_plan_in_any_columns_gives_the_cycles(plan, multiples):
    found = evaluate(lotwise.load("workshop", set={"multiples": multiples}), plan)
    assert found.feasible and found.items.multiple.tolist() == [1, 1, 2] * 2
    assert found.terms["deliveries"] == approx(100 / 0.1 + 250 / 0.125)


def test_check_allows_for_rounding_and_no_more():
    assert (
        lotwise.check("workshop", {"quantity": [429, 96, 13, 1272, 99, 113]}).verdict == "optimal"
    )
    found = evaluate("workshop", {"quantity": [400, 120, 12, 1125, 87.5, 100]})
    assert [(v.name, v.group) for v in found.violations] == [("multiple is whole", "Brackets")]
    with pytest.raises(lotwise.InputError, match='give item "Bolts" a quantity'):
        evaluate("workshop", {"multiple": [1] * 6})


def test_show_states_the_maths_for_every_supplier():
    text = lotwise.show("workshop").text
    assert "deliveries = Σ{g∈G1} delivery_cost[g]/delivery_cycle[g]" in text
    assert "base_cycle[i] = delivery_cycle[supplier(i)]" in text


def test_the_items_savings_add_up_with_what_their_deliveries_save():
    items = {"item": list("ABC"), "supplier": list("NNS"), "demand": [1200, 2400, 600]}
    items |= {"today": [10, 20, 5], "delivery_cost": [90, 90, 50]}
    case = {"model": "joint_replenishment", "items": pd.DataFrame(items)}
    case |= {"parameters": {"order_cost": 1, "holding_cost": 2}, "current": {"quantity": "today"}}
    today = lotwise.solve(case).current
    assert today.items["saving"].sum() == pytest.approx(today.saving)
    alone = 51 * 600 / 5 + 5 - (2 * 51 * 600 * 2) ** 0.5
    assert today.items["saving"].iloc[2] == pytest.approx(alone)


def cost_of_cycles(given, cycles, unit):
    """Cycles are whole numbers of `unit`. The supplier comes as seldom as they allow."""
    delivery, order, holding, demand = map(np.array, given)
    times = np.array(cycles) * unit
    return (
        delivery / (math.gcd(*cycles) * unit) + (order / times + holding * demand * times / 2).sum()
    )


def drawn(seed):
    random = np.random.default_rng(seed)
    order, holding = random.uniform(5, 40, 3), random.uniform(1, 4, 3)
    return random.uniform(20, 150), order.tolist(), holding.tolist(), [2400, 600, 120]


@pytest.mark.parametrize("seed", range(2))
def test_allowed_cycles_against_every_combination(seed):
    given, weeks = drawn(seed), (2, 3, 4, 8, 12)
    choices = {"period": "year", "choices": {"cycle_time": [f"{w} weeks" for w in weeks]}}
    solution = lotwise.solve(case_of(given) | choices)
    best = min(cost_of_cycles(given, cycles, 7 / 365) for cycles in product(weeks, repeat=3))
    assert (solution.proof, solution.objective) == ("global", approx(best, rel=1e-4))
    assert solution.bound <= best * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(2))
def test_packs_against_every_combination(seed):
    given = drawn(seed)
    case = case_of(given)
    case["parameters"]["pack_size"] = 24
    solution = lotwise.solve(case)
    # A pack lasts 1, 4 and 20 hundredths of a period.
    every = product(range(1, 60), range(4, 120, 4), range(20, 200, 20))
    best = min(cost_of_cycles(given, cycles, 0.01) for cycles in every)
    assert (solution.proof, solution.objective) == ("global", approx(best, rel=1e-4))
    assert solution.bound <= best * (1 + 1e-9)
    assert solution.prices_from == "choices"
