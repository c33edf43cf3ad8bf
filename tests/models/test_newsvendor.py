"""The newsvendor against published values, and against bisection on the budget's price."""

from itertools import product

import numpy as np
import pytest
from scipy import optimize, stats
from support import random_case

import lotwise
from lotwise.analysis.plan import evaluate

approx = pytest.approx
pytestmark = pytest.mark.filterwarnings("ignore::lotwise.InputNote")
# Zhang, Xu and Hua (2009), Table 2, as given in the R package alloscore.
TABLE_2 = {
    "shortage_cost": "7 12 30 30 40 45 16 21 42 34 20 15 10 20 47 35 22",
    "leftover_cost": "1 2 4 4 2 5 1 2 3 5 3 5 3 3 2 4 1",
    "unit_cost": "4 8 19 17 23 15 10 10 40 20 10 7 4 12 33 21 11",
    "demand": "102 73 123 95 62 129 69 83 120 89 115 91 52 76 66 147 104",
    "demand_sd": "51 18.3 30.8 23.8 15.5 43 34.5 41.5 30 22.3 38.3 30.3 17.3 38 16.5 36.8 34.7",
}
# Snyder and Shen's example 4.3, as given in stockpyl.
ONE = {"unit_cost": 0, "leftover_cost": 0.18, "shortage_cost": 0.7, "demand": 50, "demand_sd": 8}


def test_one_item():
    result = lotwise.compare({"model": "newsvendor", "parameters": ONE})
    assert (result.solution.items.quantity[0], result.optimum) == approx((56.60395593, 1.997605193))
    gaps = {row.method: row.gap for row in result.ran}
    assert gaps["critical ratio"] == 0 < gaps["mean demand"]


def test_seventeen_items_under_a_budget():
    items = {name: list(map(float, row.split())) for name, row in TABLE_2.items()}
    solution = lotwise.solve(
        {"model": "newsvendor", "items": items, "parameters": {"budget": 2500}}
    )
    expected = np.zeros(17)
    expected[[5, 7, 10, 11, 12, 16]] = 106.85453, 14.01246, 15.64893, 42.25006, 34.59584, 15.13040
    assert solution.items.quantity.tolist() == approx(expected, rel=1e-6, abs=0)
    assert (solution.proof, solution.objective) == ("convex", approx(39_825.10881, rel=1e-9))
    assert solution.shadow_price("investment") == approx(0.98909107)


def cost_of(items, lots):
    mean, spread = items["demand"], items["demand_sd"]
    z = (lots - mean) / spread
    short = spread * (stats.norm.pdf(z) - z * stats.norm.sf(z))
    left = lots - mean + short
    each = (
        items["unit_cost"] * lots + items["leftover_cost"] * left + items["shortage_cost"] * short
    )
    return each.sum(axis=-1)


@pytest.mark.parametrize("seed", range(3))
def test_against_the_dual_with_salvage(seed):
    case = random_case("newsvendor", seed, 30)
    items, budget = case["items"], case["parameters"]["budget"]
    cost, short = items["unit_cost"], items["shortage_cost"]

    def dual(price):
        ratio = np.maximum(short - (1 + price) * cost, 0) / (short + items["leftover_cost"])
        lots = np.maximum(stats.norm.ppf(ratio, items["demand"], items["demand_sd"]), 0)
        return -cost_of(items, lots) - price * (cost @ lots - budget)

    best = optimize.minimize_scalar(dual, bracket=(0.01, 0.5), method="golden", tol=1e-12)
    solution = lotwise.solve(case)
    assert (solution.proof, solution.objective) == ("convex", approx(-best.fun, rel=1e-9))


def test_packs_may_number_none():
    case = random_case("newsvendor", 1, 3)
    items = case["items"]
    items["shortage_cost"][0] = 0.9 * items["unit_cost"][0]
    case["parameters"]["pack_size"] = 200
    lots = 200.0 * np.array(list(product(range(25), repeat=3)))
    lots = lots[lots @ items["unit_cost"] <= case["parameters"]["budget"]]
    solution = lotwise.solve(case, gap=1e-7)
    assert solution.objective == approx(cost_of(items, lots).min())
    assert solution.items.quantity[0] == 0


def test_no_spread():
    given = ONE | {"demand_sd": 0, "unit_cost": 0.3}
    case = lotwise.load({"model": "newsvendor", "parameters": given})
    assert lotwise.solve(case).items.iloc[0, 1:].tolist() == approx([50, 1, 1, 0, 0])
    short = lotwise.solve(case.change(set={"budget": 12}))
    assert short.items.iloc[0, 1:].tolist() == approx([40, 0.8, 0, 0, 10])
    assert evaluate(case, {"quantity": [60]}).objective == approx(0.3 * 60 + 0.18 * 10)
    dear = case.change(set={"unit_cost": 1}, limits={"always": "service_level >= 0.9"})
    assert lotwise.solve(dear).objective == approx(50)


def test_salvage_above_the_shortage_cost_is_refused_and_a_wide_spread_noted():
    with pytest.raises(lotwise.InputError, match="leftover_cost must be above -shortage_cost"):
        lotwise.load({"model": "newsvendor", "parameters": ONE | {"leftover_cost": -0.8}})
    notes = lotwise.load({"model": "newsvendor", "parameters": ONE | {"demand_sd": 30}}).notes
    assert "the normal curve is a poor fit" in notes[0]
