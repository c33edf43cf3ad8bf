"""Cases on which SCIP needs help: equalities between whole numbers, and wide price ranges."""

import numpy as np
import pytest

import lotwise
from lotwise.program.convexity.bounds import narrowed
from lotwise.program.from_pyomo.route import compile_case
from lotwise.program.transforms.presolve import presolve

NAMES = ("order_cost", "unit_cost", "holding_cost", "decay_rate", "disposal_cost")
NAMES += ("demand_scale", "elasticity", "stock_effect", "max_price")
SHELVES = [
    ((10, 3, 2, 0.15, 0, 300, 0.8, 0.05, 10), 1000),
    ((80, 3, 0.5, 0.5, 10, 300, 3.5, 0.6, 30), 100),
]


def shelf(values, capacity):
    items = {name: [value] for name, value in zip(NAMES, values, strict=True)}
    return {
        "model": "display_pricing",
        "items": items,
        "parameters": {"display_capacity": capacity},
    }


def best_on_a_grid(values, capacity):
    order, cost, holding, decay, disposal, scale, elasticity, effect, top = values
    axes = np.linspace(cost, top, 120), np.geomspace(0.01, capacity, 120), np.linspace(0, 0.98, 50)
    price, peak, left = np.meshgrid(*axes)
    k, base = decay + effect, scale * price**-elasticity
    cycle = np.log((k * peak + base) / (k * left * peak + base)) / k
    held = ((1 - left) * peak - base * cycle) / k
    gain = (price - cost) * effect - holding - decay * (cost + disposal)
    return ((price - cost) * base + (gain * held - order) / cycle).max()


@pytest.mark.parametrize(("values", "capacity"), SHELVES)
def test_the_gap_closes_over_a_wide_range_of_prices(values, capacity):
    solution = lotwise.solve(shelf(values, capacity), global_=True)
    best = best_on_a_grid(values, capacity)
    assert solution.proof == "global"
    assert best <= solution.objective * (1 + 1e-9) <= best * 1.01


@pytest.mark.parametrize(("values", "capacity"), SHELVES)
def test_narrowed_bounds_keep_every_point_that_is_good_enough(values, capacity):
    core = presolve(compile_case(lotwise.load(shelf(values, capacity))).program).core
    lower, upper = narrowed(core, 0.0, np.ones(core.size, dtype=bool))
    assert np.isfinite(upper).all() and (lower[core.positive] > 0).all()
    kept = 0
    for factors in np.exp(np.random.default_rng(0).uniform(-5, 7, (3000, core.size))):
        x = np.clip(core.start * factors, core.lower, core.upper)
        if (core.at(x).values <= 0).all():
            assert (lower <= x).all() and (x <= upper).all()
            kept += 1
    assert kept > 20


@pytest.mark.parametrize("demand", [(2500, 1900), (700, 1200, 3100), (1500, 900, 2100, 400)])
def test_a_common_cycle_in_whole_units(demand):
    count = len(demand)
    items = {
        "demand": demand,
        "order_cost": [38, 17, 50, 25][:count],
        "holding_cost": [4, 2, 1, 3][:count],
    }
    case = {"model": "multi_item_eoq", "items": items, "whole_units": True}
    solution = lotwise.solve(case | {"limits": {"same": "cycle_time == sum(cycle_time) / sum(1)"}})
    cycles = np.arange(1, 200) / np.gcd.reduce(demand)
    costs = sum(items["order_cost"]) / cycles + cycles * np.dot(demand, items["holding_cost"]) / 2
    assert (solution.proof, solution.objective) == ("global", pytest.approx(costs.min()))
