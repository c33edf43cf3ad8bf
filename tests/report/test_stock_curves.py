"""Each drawn curve must have the peak, mean and backlog that its model charges for."""

import numpy as np
import pytest
from support import random_case

import lotwise
from lotwise.exhibits import Chart
from lotwise.report.views.solve_pictures import CYCLES, solution_pictures


def charts(solution):
    return [picture for picture in solution_pictures(solution) if isinstance(picture, Chart)]


def mean(series):
    return np.trapezoid(series.y, series.x) / series.x[-1]


def one_item(model, **inputs):
    return {"model": model, "items": {"item": ["A"]}, "parameters": inputs}


EOQ = {"demand": 900, "order_cost": 50, "holding_cost": 2}
DECAY = {**EOQ, "decay_rate": 0.9, "decay_cost": 1}
ALL_OPTIONS = {"production_rate": 1500, "backorder_cost": 3, "safety_stock": 25}
CASES = {
    "storage": ("vasileva", {}),
    "plain": ("soltan", {}),
    "ramp": (one_item("multi_item_eoq", **EOQ, production_rate=1500), {}),
    "backorders": (one_item("multi_item_eoq", **EOQ, backorder_cost=3), {}),
    "ramp, backorders, safety": (one_item("multi_item_eoq", **EOQ, **ALL_OPTIONS), {}),
    "mixed": (random_case("multi_item_eoq", 3), {}),
    "exact decay": (one_item("deteriorating_eoq", **DECAY), {}),
    "no decay": (one_item("deteriorating_eoq", **DECAY), {"decay_rate": 0}),
    "exact, backorders": ("budiman/backorders", {"decay": "exact"}),
    "taylor, backorders": ("budiman/backorders", {}),
    "empty shelf": ("goyal", {}),
    "end stock": ("goyal", {"stock_effect": 0.4}),
}


@pytest.mark.filterwarnings("ignore::lotwise.InputNote")
@pytest.mark.parametrize("name", CASES)
def test_curve_has_the_models_peak_mean_and_backlog(name):
    case, settings = CASES[name]
    solution = lotwise.solve(lotwise.load(case, set=settings))
    drawn = charts(solution)
    assert drawn
    for chart in drawn:
        row = solution.items.set_index("item").loc[chart.title.partition("“")[2][:-1]]
        curves = {series.label: series for series in chart.series}
        stock = curves["stock"]
        assert np.all(np.diff(stock.x) >= -1e-12)
        assert stock.x[-1] == pytest.approx(CYCLES * row.cycle_time)
        assert stock.y.max() == pytest.approx(row.peak_stock)
        assert mean(stock) == pytest.approx(row.average_stock, rel=1e-4)
        backlog = -curves["backorders"].y.min() if "backorders" in curves else 0
        assert backlog == pytest.approx(row.get("max_backorder", 0))
        if "end_stock" in row:
            assert stock.y[-1] == pytest.approx(row.end_stock, abs=1e-9)


@pytest.mark.parametrize(
    "case",
    [
        one_item("multi_item_eoq", **EOQ, **ALL_OPTIONS),
        one_item("deteriorating_eoq", **DECAY, backorder_cost=3),
    ],
)
def test_area_below_zero_is_the_backorder_cost(case):
    solution = lotwise.solve(case)
    backlog = charts(solution)[0].series[1]
    assert -3 * mean(backlog) == pytest.approx(solution.terms["backorders"])


def test_stock_rises_at_production_less_demand():
    stock = charts(lotwise.solve(one_item("multi_item_eoq", **EOQ, **ALL_OPTIONS)))[0].series[0]
    moving = np.diff(stock.x) > 1e-12
    slopes = np.diff(stock.y)[moving] / np.diff(stock.x)[moving]
    assert set(slopes.round(6)) == {0, 600, -900}
    assert stock.y.min() == 25


def test_warehouse_areas_are_the_cost_terms():
    items = {
        "item": ["a", "b", "c", "d", "e"],
        "location": ["north", "south", "north", "south", "north"],
        "holding_cost": [10, 11, 12, 13, 15],
        "decay_rate": [0.3, 0.25, 0.2, 0.05, 0.1],
        "capacity": [400, 700, 400, 700, 400],
    }
    parameters = {"lot_size": 1000, "shortage_cost": 7}
    solution = lotwise.solve({"model": "multi_warehouse", "items": items, "parameters": parameters})
    curves = [series for chart in charts(solution) for series in chart.series]
    rates = dict(zip(items["item"], items["holding_cost"], strict=True))
    held = {one.label[-1]: one for one in curves if one.label != "shortage"}
    holding = sum(rates[name] * mean(one) for name, one in held.items())
    shortage = sum(-7 * mean(one) for one in curves if one.label == "shortage")
    assert holding == pytest.approx(solution.terms["holding"])
    assert shortage == pytest.approx(solution.terms["shortage"])
    assert [held[name].y.max() for name in "abcde"] == pytest.approx(list(solution.items.stock))


@pytest.mark.filterwarnings("ignore::lotwise.InputNote")
def test_the_costliest_item_is_drawn_and_idle_rows_do_not_shift_it():
    items = {"item": ["idle", "small", "large"], "demand": [0, 10, 9000]}
    parameters = {"order_cost": 50, "holding_cost": 2}
    solution = lotwise.solve({"model": "multi_item_eoq", "items": items, "parameters": parameters})
    chart = charts(solution)[0]
    assert "large" in chart.title
    assert chart.series[0].y.max() == pytest.approx(np.sqrt(2 * 50 * 9000 / 2))


@pytest.mark.parametrize("body", ["return 1 / 0", "return {'stock': [1, 2, 3]}", None])
def test_a_users_model_may_leave_the_curve_out_and_is_told_of_a_broken_one(tmp_path, body):
    shipped = lotwise.load("vasileva").model.script.path.read_text(encoding="utf-8")
    ending = f"def stock_cycle(item, options):\n    {body}\n" if body else ""
    model = tmp_path / "mine.py"
    model.write_text(shipped.partition("def stock_cycle")[0] + ending, encoding="utf-8")
    solution = lotwise.solve({**random_case("storage_eoq", 0), "model": str(model)})
    if body is None:
        assert charts(solution) == []
    else:
        with pytest.raises(lotwise.InputError, match=r"mine\.py"):
            charts(solution)
