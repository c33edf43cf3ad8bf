"""Price breaks against published values, and against trying every choice of tiers."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from support import random_case

import lotwise
from lotwise.analysis.plan import evaluate

approx = pytest.approx
pytestmark = pytest.mark.filterwarnings("ignore::lotwise.InputNote")
KINDS = ("all_units", "incremental")
# D, K, i, and each (from, price). A and P are Snyder and Shen's examples 3.6 and 3.7 and problem
# 3.12, as given in stockpyl's tests.
ITEMS = {
    "A": (1300, 8, 0.3, [(0, 0.75), (400, 0.72), (800, 0.68)]),
    "P": (182500, 2250, 0.25, [(0, 1490), (1200, 1220), (2400, 1100)]),
    "B": (5000, 49, 0.2, [(0, 5), (1000, 4.8), (2000, 4.75)]),
    "C": (600, 8, 0.2, [(0, 0.30), (500, 0.29), (1000, 0.28)]),
    "rising": (1000, 50, 0.2, [(0, 5), (100, 5.5)]),
}


def case_of(names, kind="all_units", **more):
    columns = zip(*(ITEMS[name][:3] for name in names), strict=True)
    items = dict(zip(("demand", "order_cost", "holding_rate"), map(list, columns), strict=True))
    rows = zip(*((name, *row) for name in names for row in ITEMS[name][3]), strict=True)
    breaks = dict(zip(("item", "min_quantity", "unit_cost"), map(list, rows), strict=True))
    return {
        "model": "discount_eoq",
        "items": {"item": list(names), **items},
        "tables": {"price_breaks": {"file": breaks}},
        "options": {"discount": kind},
        **more,
    }


@pytest.mark.parametrize(
    ("names", "kind", "budget", "quantities", "cost"),
    [
        ("A", "all_units", None, [800], 978.6),
        ("A", "incremental", None, [304.04678], 1043.410526),
        ("P", "all_units", None, [2400], 201_251_093.75),
        ("P", "incremental", None, [28553.06065], 208_678_591.68),
        ("B", "all_units", None, [1000], 24_725),
        ("C", "all_units", None, [500], 198.1),
        ("C", "incremental", None, [400], 204),
        ("ABC", "all_units", 5400, [800, 1000, 186.66667], 25_914.91429),
        ("ABC", "all_units", 5000, [182.87609, 1000, 209.47645], 25_986.64123),
        ("ABC", "all_units", 3000, [400, 513.4, 500], 26_937.21075),
        ("ABC", "incremental", 3000, [253.39247, 543.36159, 310.49234], 26_971.90138),
    ],
)
def test_reference_values(names, kind, budget, quantities, cost):
    case = case_of(names, kind, parameters={"budget": budget} if budget else {})
    result = lotwise.compare(case)
    assert result.optimum == approx(cost, rel=1e-9)
    assert result.solution.items.quantity.tolist() == approx(quantities, rel=1e-6)
    textbook = next(row for row in result.ran if row.method == "best break for each item")
    assert textbook.feasible and (textbook.gap > 0 if budget else textbook.gap == 0)


def price_of_lot(tiers, lot, kind):
    """From the price list alone: unit by unit where the discount is incremental."""
    ends = [start for start, _ in tiers[1:]] + [np.inf]
    if kind == "all_units":
        return lot * [price for start, price in tiers if start <= lot][-1]
    return sum(p * max(min(lot, end) - s, 0) for (s, p), end in zip(tiers, ends, strict=True))


def every_choice_of_tiers(case, kind):
    items, breaks = case["items"], case["tables"]["price_breaks"]["file"]
    demand, order_cost, rate = (items[k] for k in ("demand", "order_cost", "holding_rate"))
    budget, choices = case["parameters"]["budget"], []
    for name, price in zip(items["item"], items["unit_cost"], strict=True):
        rows = [
            (0, price),
            *((q, p) for i, q, p in zip(*breaks.values(), strict=True) if i == name),
        ]
        ends = [start for start, _ in rows[1:]] + [np.inf]
        choices.append(
            [
                (s, e, p, price_of_lot(rows, s, kind) - p * s)
                for (s, p), e in zip(rows, ends, strict=True)
            ]
        )

    def best_in(low, high, price, fixed):
        def lots(shadow):
            best = np.sqrt(demand * (order_cost + fixed) / (price * (rate / 2 + shadow)))
            return np.clip(best, low, high)

        def over(shadow):
            return (price * lots(shadow) + fixed).sum() - budget

        if over(1e9) > 0:
            return np.inf
        lot = lots(brentq(over, 0, 1e9, xtol=1e-14, maxiter=500) if over(0) > 0 else 0)
        value = price * lot + fixed
        return (demand * (order_cost + value) / lot + rate * value / 2).sum()

    return min(best_in(*np.array(choice).T) for choice in product(*choices))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", KINDS)
def test_against_every_choice_of_tiers(kind, seed):
    case = random_case("discount_eoq", seed, 4) | {"options": {"discount": kind}}
    assert lotwise.solve(case, gap=1e-7).objective == approx(every_choice_of_tiers(case, kind))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ["A", "rising"])
def test_a_plan_gives_only_its_quantities(name, kind):
    (demand, order_cost, rate, tiers), case = ITEMS[name], case_of([name], kind)
    case = lotwise.load(case | {"parameters": {"holding_cost": 0.1}})
    for lot in (30, 99, 100, 399.9, 400, 799, 800, 5000):
        value, found = (
            price_of_lot(tiers, lot, kind),
            evaluate(case, {"cycle_time": [lot / demand]}),
        )
        assert found.feasible and found.items.lot_value[0] == approx(value)
        cost = demand * (order_cost + value) / lot + rate * value / 2 + 0.05 * lot
        assert found.objective == approx(cost)


def test_a_price_that_rises_holds_the_order_below_its_break():
    assert lotwise.solve(case_of(["rising"], whole_units=True)).items.quantity[0] == 99


def test_an_order_on_a_break_cannot_pay_the_dearer_price_to_meet_a_minimum():
    limits = {"least": "lot_value >= 295", "most": "quantity <= 409"}
    case = case_of("A", limits=limits, parameters={"pack_size": 4})
    assert lotwise.solve(case).items.quantity[0] == 396


def test_packs_and_todays_plan():
    case = case_of("AC", parameters={"pack_size": 300}, current={"quantity": 300})
    solution = lotwise.solve(case)

    def cost(name, lot):
        demand, order_cost, rate, tiers = ITEMS[name]
        value = price_of_lot(tiers, lot, "all_units")
        return demand * (order_cost + value) / lot + rate * value / 2

    best = sum(min(cost(name, lot) for lot in range(300, 3000, 300)) for name in "AC")
    assert solution.objective == approx(best)
    assert solution.current.saving == approx(cost("A", 300) + cost("C", 300) - best)


def test_show_states_the_tiers_for_sets_of_items():
    algebra = lotwise.show("toolshop")
    assert "tier[i,0] + tier[i,1] + tier[i,2] = 1" in algebra.text
    assert "the items without price_breaks (1)" in algebra.sets.values()
    assert "item 0" not in algebra.text + algebra.latex


def test_a_factor_for_each_item_scales_that_items_own_breaks():
    def case(second):
        items = {"item": ["A", "B"], "demand": [900, 900], "unit_cost": [5, 5 * second]}
        breaks = {"item": ["A", "A", "B"], "min_quantity": [300, 2000, 300]}
        breaks["unit_cost"] = [4.8, 4.75, 4.5 * second]
        shared = {"order_cost": 30, "holding_rate": 0.25}
        given = {"model": "discount_eoq", "items": items, "parameters": shared}
        return lotwise.load(given, tables={"price_breaks": pd.DataFrame(breaks)})

    scaled = lotwise.solve(case(1).change(scale={"unit_cost": np.array([1, 0.5])}))
    assert scaled.objective == approx(lotwise.solve(case(0.5)).objective, rel=1e-9)


def test_the_plain_eoq_fails_as_a_formula():
    formula = "quantity = sqrt(2 * order_cost * demand / (holding_rate * unit_cost))"
    assert lotwise.check("toolshop", formula=formula, variations=3).verdict == "fails"


def test_a_soft_limit_that_costs_nothing_changes_nothing():
    free = {"free": {"rule": "sum(quantity) <= 100", "penalty": 0}}
    solution = lotwise.solve(lotwise.load("toolshop", limits=free))
    assert solution.proof == "global"
    assert solution.objective == approx(lotwise.solve("toolshop").objective, rel=1e-9)
