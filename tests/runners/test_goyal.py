from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from support import random_case

import lotwise
from lotwise.analysis.method import DoesNotFitError
from lotwise.analysis.paper import load_paper
from lotwise.analysis.plan import evaluate
from lotwise.runners import goyal
from lotwise.runners.goyal.conditions import (
    AGREES_WITHIN,
    Shelf,
    condition_errors,
    full_shelf_curvature,
)
from lotwise.runners.goyal.method import (
    algorithm,
    best_profit_at,
    cycle_by_11,
    four_steps,
    step_1,
)


@pytest.fixture(scope="module")
def report():
    return goyal.reproduce(load_paper("goyal"))


def table(report, words):
    return next(found for found in report.tables if found.title.startswith(words)).columns


def says(report, *parts):
    return any(all(part in finding for part in parts) for finding in report.findings)


def shelf_of(name, **changes):
    return Shelf.of(lotwise.load(name).change(set=changes))


def one_item(seed):
    return lotwise.load(random_case("display_pricing", seed, size=1))


@pytest.mark.slow
def test_the_first_inferred_row_is_a_saddle(report):
    shelf = shelf_of("goyal/inferred_1")
    point = four_steps(shelf)
    found = (point.price, point.end_stock, point.cycle_time, point.profit)
    assert point.step == 2
    assert found == approx((6.036963, 29.767122, 2.995380, 53.808029), abs=1e-6)
    low, high = full_shelf_curvature(shelf, point.price, point.end_stock)
    assert (low, high) == (approx(-0.0067, abs=5e-5), approx(2.337, abs=5e-4))
    assert says(report, "price of 6.036963", "-0.0067 and 2.337", "no maximum")
    assert report.headline.printed == "53.8080"
    assert report.headline.rerun.gap == approx(1 - 53.808029 / 79.5516, abs=1e-5)


def test_every_inferred_row_of_table_1_is_a_saddle(report):
    columns = table(report, "Table 1, inferred")
    assert columns["kind"] == ["saddle"] * 14
    for beta, room, cost in zip(columns["β"], columns["B"], columns["c"], strict=True):
        shelf = replace(shelf_of("goyal/inferred_1"), beta=beta, B=room, c=cost)
        (point,) = step_1(shelf)
        turn = np.linspace(0, 2 * np.pi, 360)
        ring = shelf.full_profit(
            point.price + 0.01 * np.cos(turn), point.end_stock + np.sin(turn) / 2
        )
        for side in (ring[:180], ring[180:]):
            assert side.min() < point.profit < side.max()
    losses = f"earn {min(columns['gap']):.0%} to {max(columns['gap']):.0%} less"
    assert all(part in report.findings[0] for part in ("all 14 rows", "saddle", losses))
    assert "inferred" in report.findings[0]


def test_the_tables_do_not_follow_from_the_stated_inputs(report):
    assert says(report, "stated inputs", "Table 1", "53.8080, earns -56.33")
    assert says(report, "stated inputs", "Table 2", "-2.0702", "not worth stocking")
    assert says(report, "same row for unit costs of 1.0 and 1.6")
    assert says(report, "price of 1.127088", "below the unit cost of 1.5")
    assert len(report.claims) == 14 * 5 + 5 * 4
    near = [claim for claim in report.claims if claim.verdict != "differs"]
    assert [(claim.printed, round(claim.recomputed, 3)) for claim in near] == [("66.5223", 66.423)]


def test_on_example_1_as_stated_the_algorithm_ends_at_step_3(report):
    columns = table(report, "Table 1, stated")
    assert columns["step"] == [3] * 14
    assert columns["kind"] == ["local optimum"] * 14
    assert (columns["re-run"][1], columns["optimum"][1]) == approx((66.4230, 66.4230), abs=5e-5)
    assert columns["optimum"][4] == approx(111.0384, abs=5e-5)
    assert columns["gap"][4] > 0.38
    point = four_steps(shelf_of("goyal"))
    assert (point.price, point.quantity, point.cycle_time) == approx(
        (1.70752, 49.0153, 0.204023), rel=5e-6
    )


def test_every_optimum_against_a_scan_of_the_price(report):
    solved = [(case, best) for case, best in report.paper.solutions.items() if best.objective]
    assert len(solved) == 37
    for case, best in solved:
        shelf = Shelf.of(case)
        scan = best_profit_at(shelf, np.linspace(shelf.c, shelf.L, 20_000))
        assert best.objective == approx(scan.max(), rel=1e-6), case.name


def test_the_kind_of_every_root(report):
    columns = table(report, "Every root")
    kinds = {
        round(price, 2): kind for price, kind in zip(columns["P"], columns["kind"], strict=True)
    }
    assert kinds == {
        1.71: "local optimum",
        6.04: "saddle",
        2.90: "local optimum",
        5.25: "infeasible",
        4.30: "local optimum",
        4.53: "saddle",
        4.00: "saddle",
        1.69: "local optimum",
        3.48: "infeasible",
    }
    # The best profit at each price peaks at a local optimum, and dips at a saddle.
    names = {
        "1, stated": "",
        "1, inferred": "inferred_1",
        "2, stated": "example_2",
        "2, inferred": "inferred_2",
    }
    for inputs, price, cycle, kind in zip(
        *map(columns.get, ("inputs", "P", "T", "kind")), strict=True
    ):
        shelf = Shelf.of(report.paper.case(names[inputs.removeprefix("Table ")]))
        bend = best_profit_at(shelf, price * np.array([0.999, 1, 1.001])) @ [1, -2, 1]
        if kind == "infeasible":
            assert shelf.peak_stock(price, 0, cycle) > shelf.B
        else:
            assert (bend > 0) == (kind == "saddle")


def test_how_far_the_inferred_inputs_fit(report):
    def misses(source, symbol=""):
        columns = table(report, f"{source}: {'plans' if symbol else 'profit'}")
        ours, theirs = (columns[f"{side} {symbol}".strip()] for side in ("re-run", "printed"))
        return np.abs(np.divide(ours, theirs) - 1).max()

    first, second = "Table 1, inferred inputs", "Table 2, inferred inputs"
    assert misses(first, "P") < 1e-3
    assert misses(first) < 2e-3
    assert misses(second, "q") < 0.003
    assert misses(second) < 0.02
    assert min(misses(second, "P"), misses(second, "T")) > 0.1
    assert says(report, "Table 2 on the inferred", f"{100 * misses(second):.2g}% in profit")


def test_no_maximum_without_a_highest_price(report):
    assert says(report, "has no maximum")
    shelf = shelf_of("goyal")
    profits = [shelf.full_profit(price, 50.0) for price in (1e2, 1e3, 1e4)]
    assert profits[2] > 9 * profits[1] > 81 * profits[0] > 0


@pytest.mark.parametrize(
    ("room", "step", "expected"),
    [
        (300, 3, (1.68513, 162.6161, 0.666568, 129.4149)),
        (120, 4, (1.711546, 120, 0.51956, 128.1827)),
    ],
)
def test_steps_3_and_4_reach_the_optimum(report, room, step, expected):
    point = four_steps(shelf_of("goyal/inferred_2", max_price=3, display_capacity=room))
    assert point.step == step
    assert (point.price, point.quantity, point.cycle_time, point.profit) == approx(
        expected, rel=1e-5
    )
    found = next(c for c in report.comparisons if c.optimum == approx(expected[-1], abs=5e-5))
    assert found.gap == approx(0, abs=1e-8)


def test_only_condition_14_differs_from_the_derivative(report):
    columns = table(report, "The printed conditions")
    rows = zip(columns["condition"], columns["agrees"], strict=True)
    assert [name for name, agrees in rows if not agrees] == ["(14)"]
    assert says(report, "(7), (8), (11) and (12) agree", "price of 1.71155")
    assert next(c for c in report.comparisons if "(14)" in c.method).gap > 1e-6


@pytest.mark.parametrize("seed", range(4))
def test_conditions_against_differences_of_the_pyomo_model(seed):
    case = one_item(seed)
    shelf = Shelf.of(case)
    P, Y, T, step = 2.2 * shelf.c, 0.3 * shelf.B, 0.8, 1e-5

    def profit(price, end, cycle=None):
        cycle = shelf.full_cycle(price, end) if cycle is None else cycle
        found = evaluate(case, {"price": [price], "end_stock": [end], "cycle_time": [cycle]})
        assert found.item_columns["peak_stock"][0] == approx(shelf.peak_stock(price, end, cycle))
        return found.objective

    def slope(function, at):
        return approx((function(at + step) - function(at - step)) / (2 * step), rel=1e-5)

    assert shelf.peak_stock(P, Y, shelf.full_cycle(P, Y)) == approx(shelf.B)
    assert shelf.profit(P, Y, T) == approx(profit(P, Y, T))
    assert shelf.condition_7(P, Y) == slope(lambda end: profit(P, end), Y)
    assert shelf.condition_8(P, Y) == slope(lambda price: profit(price, Y), P)
    assert shelf.condition_11(P, T) == slope(lambda cycle: profit(P, 0, cycle), T)
    assert shelf.condition_12(P, T) == slope(lambda price: profit(price, 0, T), P)
    assert shelf.condition_14(P, as_printed=False) == slope(lambda price: profit(price, 0), P)
    assert shelf.condition_14(P, as_printed=True) != slope(lambda price: profit(price, 0), P)
    errors = condition_errors(shelf)
    assert [name for name, error in errors.items() if error > AGREES_WITHIN] == ["(14)"]


@pytest.mark.slow
def test_on_random_cases_the_algorithm_ends_at_a_feasible_stationary_point():
    steps = set()
    for seed in range(20):
        case = one_item(seed)
        try:
            point = four_steps(Shelf.of(case))
        except DoesNotFitError:
            continue
        steps.add(point.step)
        found = lotwise.check(case, point.plan)
        assert not found.violations
        assert found.objective == approx(point.profit)
        assert found.point in ("saddle", "local_optimum")
    assert steps == {2, 3, 4}


def test_a_tiny_decay_gives_the_classical_cycle():
    shelf = replace(shelf_of("goyal"), theta=1e-9, beta=0)
    assert cycle_by_11(shelf, 2.0) == approx(np.sqrt(2 * 10 / (0.5 * 1500 * 2**-3.5)))


def test_space_per_unit_and_no_shelf():
    case = lotwise.load("goyal/inferred_1")
    bulky = case.change(set={"space": 4, "display_capacity": 400})
    assert algorithm(bulky) == algorithm(case)
    assert four_steps(Shelf.of(case.change(drop=["display"]))).step == 3


def test_the_picture_against_a_grid_search(report):
    curve, printed, optimum = report.pictures[0].series
    shelf = shelf_of("goyal/inferred_1")
    end, share = np.meshgrid(np.linspace(0, 99, 397), np.linspace(0.002, 1, 500))
    for price, profit in zip(curve.x[::20], curve.y[::20], strict=True):
        best = shelf.profit(price, end, share * shelf.full_cycle(price, end)).max()
        assert best - 1e-9 <= profit <= best + 0.01
    assert (printed.x, printed.y) == ([6.036369], [53.808])
    assert np.interp(6.036369, curve.x, curve.y) == approx(53.808, abs=0.005)
    assert (optimum.x[0], optimum.y[0]) == approx((10, 79.5516), abs=5e-5)


@pytest.mark.parametrize("name", ["inferred_1", "inferred_2"])
def test_every_input_that_departs_from_the_paper_is_marked(name):
    stated = load_paper("goyal").case("" if name == "inferred_1" else "example_2")
    inferred = load_paper("goyal").case(name)
    ours, theirs = ({**case.columns, **case.capacities} for case in (inferred, stated))
    changed = {key for key in ours if ours[key] != theirs[key]}
    assert set(inferred.source.file.inferred) == changed | {"max_price"}


def test_the_method_declines_with_a_reason():
    paper = lotwise.load("goyal")
    cases = {
        "display_pricing": lotwise.load("soltan"),
        "this case has 4": lotwise.load(random_case("display_pricing", 0)),
        "declared limits": paper.change(limits={"fresh": "cycle_time <= 0.1"}),
        "which is 0": paper.change(scale={"decay_rate": 0, "stock_effect": 0}),
        "order cost": paper.change(scale={"order_cost": 0}),
        "root at a valid price": paper.change(set={"max_price": 1.2}),
    }
    for reason, case in cases.items():
        with pytest.raises(DoesNotFitError, match=reason):
            goyal.reproduction.FOUR_STEPS.plan(case)


def test_the_optimum_is_beyond_the_peak_that_step_3_finds():
    case = lotwise.load("goyal/inferred_1").change(set={"stock_effect": 0.2, "max_price": 8})
    assert four_steps(Shelf.of(case), first_step=3).profit == approx(76.665, abs=5e-4)
    best = lotwise.solve(case)
    assert best.objective == approx(88.2206, abs=5e-5)
    assert best.item_columns["end_stock"] == approx([72.1557], abs=5e-5)
