"""An item's cost against its quantity, against the cost written out by hand."""

import numpy as np
import pytest

import lotwise
from lotwise.analysis.cost_curve import cost_curve
from lotwise.report.views.solve_pictures import solution_pictures

ITEM = {"demand": 1500, "order_cost": 60, "holding_cost": 10.8}


def curve_of(case):
    solution = lotwise.solve(case)
    optimum = solution.optimum
    return cost_curve(optimum.compiled, optimum.x, np.ones(len(optimum.compiled.items))), solution


def test_price_breaks():
    breaks = {"item": ["1", "1"], "min_quantity": [100, 300], "unit_cost": [9, 8.5]}
    curve, solution = curve_of(
        {
            "model": "discount_eoq",
            "parameters": ITEM | {"unit_cost": 10},
            "tables": {"price_breaks": {"file": breaks}},
        }
    )
    lot = curve.quantity[np.isfinite(curve.quantity)]
    price = np.select([lot < 100, lot < 299.9999], [10, 9], 8.5)
    assert np.isnan(curve.objective).sum() == 2
    assert curve.objective[np.isfinite(curve.objective)] == pytest.approx(
        1500 * price + 90_000 / lot + 5.4 * lot
    )
    assert curve.chosen == pytest.approx((300, solution.objective))
    assert "Cost against quantity: item “1”" in [p.title for p in solution_pictures(solution)]


def test_trucks_on_a_model_without_steps_of_its_own():
    plain = {"model": "multi_item_eoq", "parameters": ITEM}
    assert curve_of(plain)[0] is None
    curve, _ = curve_of(plain | {"costs": {"trucks": "sum(400 * ceil(quantity / 100) * orders)"}})
    drawn = np.isfinite(curve.quantity)
    lot = curve.quantity[drawn]
    cost = (60 + 400 * np.ceil(lot / 100 - 1e-8)) * 1500 / lot + 5.4 * lot
    assert curve.objective[drawn] == pytest.approx(cost)
    assert curve.chosen == pytest.approx((100, 7440)) and (~drawn).sum() >= 2


def test_multiples_of_a_suppliers_cycle():
    curve, solution = curve_of("workshop")
    assert curve.whole and curve.quantity == pytest.approx(
        np.arange(1, 5) * solution.items.quantity[0]
    )
    assert curve.objective == pytest.approx(10 * 4000 / curve.quantity + curve.quantity)


def test_the_stock_picture_marks_the_reorder_point_and_safety_stock():
    solution = lotwise.solve("spares")
    chart = next(p for p in solution_pictures(solution) if "Pumps" in p.title)
    plan, lines = solution.items.set_index("item").loc["Pumps"], {s.label: s for s in chart.series}
    assert (
        lines["reorder point"].y[0] == plan.reorder_point == lines["with what is on order"].y.min()
    )
    assert lines["safety stock"].y[0] == plan.safety_stock == lines["stock less backorders"].y.min()
