"""Each model on random data, against a method that shares no code with it."""

from itertools import combinations

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, minimize, minimize_scalar
from support import random_case

import lotwise

approx = pytest.approx
seeds = pytest.mark.parametrize("seed", range(4))


def rows_of(case):
    items = case["items"]
    return [dict(zip(items, row, strict=True)) for row in zip(*items.values(), strict=True)]


def by_bisection(respond, capacity):
    """`respond(price)` gives (cost, use) of the items' best answers to that price."""
    price = brentq(lambda p: respond(p)[1] - capacity, 0, 1e3, xtol=1e-12)
    cost, use = respond(price)
    return cost + price * (use - capacity), price


@seeds
def test_storage_eoq_against_bisection(seed):
    case = random_case("storage_eoq", seed, 12)
    k, c, a, r, v = (
        case["items"][n] for n in ("demand", "order_cost", "unit_cost", "holding_rate", "space")
    )

    def respond(price):
        q = np.sqrt(2 * c * k / (r * a + price * v))
        return (a * k + c * k / q + r / 2 * (a * q + c)).sum(), v @ q / 2

    solution = lotwise.solve(case)
    expected = by_bisection(respond, case["parameters"]["storage_capacity"])
    assert (solution.objective, solution.shadow_price("storage")) == approx(expected, rel=1e-9)


@seeds
def test_multi_item_eoq_against_bisection(seed):
    case = random_case("multi_item_eoq", seed, 12)
    items = case["items"]
    h, p = items["holding_cost"], items["backorder_cost"]
    # With the best backlog, an item is a plain EOQ with this holding cost.
    rate = np.where(np.isnan(p), h, h * p / (h + p)) * (
        1 - np.nan_to_num(items["demand"] / items["production_rate"])
    )
    fixed = items["order_cost"] * items["demand"]

    def respond(price):
        q = np.sqrt(fixed / (rate / 2 + price * items["unit_cost"]))
        return (fixed / q + rate * q / 2 + h * np.nan_to_num(items["safety_stock"])).sum(), items[
            "unit_cost"
        ] @ q

    solution = lotwise.solve(case)
    expected = by_bisection(respond, case["parameters"]["budget"])
    assert (solution.objective, solution.shadow_price("investment")) == approx(expected, rel=1e-9)


@seeds
def test_deteriorating_eoq_against_a_line_search(seed):
    case = random_case("deteriorating_eoq", seed, 4)

    def item(row, t, price):
        d, theta, r = row["demand"], row["decay_rate"], row["backorder_cost"]
        space = row["space"] * d / theta * np.expm1(theta * t)
        held = d / theta**2 * (np.expm1(theta * t) - theta * t)
        per_cycle = row["order_cost"] + (row["holding_cost"] + row["decay_cost"] * theta) * held
        short = 0 if np.isnan(r) else np.sqrt(t**2 + 2 * per_cycle / (r * d)) - t
        cost = (per_cycle + np.nan_to_num(r) * d * short**2 / 2) / (t + short)
        return cost + price * space, cost, space

    def respond(price):
        def best(row):
            options = {"xatol": 1e-12}
            found = minimize_scalar(
                lambda t: item(row, t, price)[0], bounds=(1e-12, 3), options=options
            )
            return item(row, found.x, price)[1:]

        return np.sum([best(row) for row in rows_of(case)], axis=0)

    solution = lotwise.solve(case)
    cost, price = by_bisection(respond, case["parameters"]["storage_capacity"])
    assert (solution.proof, solution.objective) == ("convex", approx(cost, rel=1e-9))
    assert solution.shadow_price("storage") == approx(price, rel=1e-5)


@pytest.mark.parametrize("seed", range(8))
def test_multi_warehouse_against_every_face_of_the_simplex(seed):
    case = random_case("multi_warehouse", seed, 5)
    a, theta = case["items"]["holding_cost"], case["items"]["decay_rate"]
    lot, shortage = case["parameters"]["lot_size"], case["parameters"]["shortage_cost"]
    waiting = np.triu(np.outer(a, 1 - theta), 1)
    matrix = (
        waiting + waiting.T + np.diag(a * (1 - theta**2)) + shortage * np.outer(theta, theta)
    ) / lot
    costs = []
    for used in (list(c) for n in range(1, 6) for c in combinations(range(5), n)):
        block = matrix[np.ix_(used, used)]
        stock = np.linalg.solve(block, np.ones(len(used)))
        stock *= lot / stock.sum()
        costs += [stock @ block @ stock / 2] if stock.min() >= 0 else []
    plane = np.eye(5)[1:] - np.eye(5)[0]
    convex = np.linalg.eigvalsh(plane @ matrix @ plane.T).min() > 0

    solution = lotwise.solve(case)
    assert solution.objective == approx(min(costs), rel=1e-9)
    assert solution.proof == ("convex" if convex else "global")


@pytest.mark.slow
def test_locations_are_independent():
    cases = [random_case("multi_warehouse", seed, 15) for seed in range(3)]
    items = {
        name: np.concatenate(
            [np.broadcast_to((c["items"] | c["parameters"])[name], 15) for c in cases]
        )
        for name in ("holding_cost", "decay_rate", "lot_size", "shortage_cost")
    }
    items["location"] = [town for town in "ABC" for _ in range(15)]
    together = lotwise.solve({"model": "multi_warehouse", "items": items})
    assert together.objective == approx(sum(lotwise.solve(case).objective for case in cases))
    assert list(together.limits.group) == ["A", "B", "C"]


def shelf_item(row, price, peak, share):
    """Profit from the peak stock and the share of it that is left, not from the cycle."""
    k = row["decay_rate"] + row["stock_effect"]
    base = row["demand_scale"] * price ** -row["elasticity"]
    cycle = np.log((k * peak + base) / (k * share * peak + base)) / k
    held = ((1 - share) * peak - base * cycle) / k
    sold = base * cycle + row["stock_effect"] * held
    loss = row["holding_cost"] + row["decay_rate"] * (row["unit_cost"] + row["disposal_cost"])
    return ((price - row["unit_cost"]) * sold - row["order_cost"] - loss * held) / cycle


@pytest.mark.slow
@seeds
def test_display_pricing_against_a_grid(seed):
    case = random_case("display_pricing", seed, 2)
    rows, shelf = rows_of(case), case["parameters"]["display_capacity"]

    def profit(z):
        parts = zip(rows, z[:2], z[2:4], (z[4] * z[5], (1 - z[4]) * z[5]), strict=True)
        return sum(shelf_item(r, p, part * shelf / r["space"], y) for r, p, y, part in parts)

    bounds = (
        [(r["unit_cost"], r["max_price"]) for r in rows]
        + [(0, 0.99)] * 2
        + [(0.005, 0.995), (0.1, 1)]
    )
    grid = np.array(
        np.meshgrid(
            *(np.linspace(*ends, n) for ends, n in zip(bounds, (14, 14, 5, 5, 12, 3), strict=True))
        )
    ).reshape(6, -1)
    starts = grid[:, np.argsort(-profit(grid))[:600:60]].T
    best = max(-minimize(lambda z: -profit(z), z, bounds=bounds, tol=1e-14).fun for z in starts)
    assert lotwise.solve(case).objective == approx(best, rel=1e-7)


@pytest.mark.parametrize("changes", [{"stock_effect": 0.4}, {"stock_effect": 0, "decay_rate": 0}])
@pytest.mark.filterwarnings("ignore::lotwise.InputNote")
def test_display_stock_follows_its_differential_equation(changes):
    case = lotwise.load("goyal", set=changes)
    plan, given = lotwise.solve(case).items.iloc[0], {k: v[0] for k, v in case.columns.items()}
    base = given["demand_scale"] * plan.price ** -given["elasticity"]

    def change(_, state):
        return [-base - (given["decay_rate"] + given["stock_effect"]) * state[0], state[0]]

    end, held = solve_ivp(
        change, (0, plan.cycle_time), [plan.peak_stock, 0], rtol=1e-11, atol=1e-11
    ).y[:, -1]
    assert (end, held / plan.cycle_time) == approx((plan.end_stock, plan.average_stock), abs=1e-7)
