import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize
from support import random_case

import lotwise
from lotwise.analysis.method import DoesNotFitError
from lotwise.analysis.paper import count_verdicts, load_paper
from lotwise.runners import guha
from lotwise.runners.guha.method import System, closed_form

A, THETA = np.array([10.0, 12, 15]), np.array([0.3, 0.2, 0.1])


def cost(stock, holding=A, decay=THETA, shortage=2.0):
    """From the timeline: each warehouse waits, then empties. Time runs from 0 to 1."""
    lot, clock, total = sum(stock), 0.0, 0.0
    for units, rate, lost in reversed(list(zip(stock, holding, decay, strict=False))):
        lasts = (1 - lost) * units / lot
        total += rate * units * (clock + lasts * (1 + lost) / 2)
        clock += lasts
    return total + shortage * lot * (1 - clock) ** 2 / 2


def slopes_and_hessian(stock, *inputs):
    """By differences, which are exact for a quadratic, with the last warehouse taking the rest."""
    moves = 10 * (np.eye(len(stock))[:-1] - np.eye(len(stock))[-1])

    def slopes(at):
        return (
            np.array([cost(at + move, *inputs) - cost(at - move, *inputs) for move in moves]) / 20
        )

    return slopes(stock), np.array([slopes(stock + move) - slopes(stock) for move in moves]) / 10


@pytest.fixture(scope="module")
def report():
    return guha.reproduce(load_paper("guha"))


def says(report, *parts):
    return any(all(part in finding for part in parts) for finding in report.findings)


def test_the_closed_form_stores_a_negative_amount(report):
    stock = closed_form(lotwise.load("guha"))["stock"]
    assert stock == approx([47_716.75, 19_698.38, -7_415.13], abs=0.005)
    assert report.headline.printed == "308888.9"
    assert report.headline.rerun.objective == approx(cost(stock))
    assert "puts -7,415 units in one" in report.findings[0]
    assert "saves nothing" in report.findings[0]


@pytest.mark.parametrize(
    ("case", "method", "objective", "optimum", "feasible"),
    [
        ("guha", "Guha's closed form", 267_790.60, 269_700, False),
        ("guha", "Printed plan", 293_803.57, 269_700, True),
        ("guha/two_warehouses", "Guha's closed form", 269_700, 269_700, True),
        ("guha/two_warehouses", "Printed plan", 269_970.92, 269_700, True),
    ],
)
def test_two_warehouses_against_three(report, case, method, objective, optimum, feasible):
    found = next(c for c in report.comparisons if (c.case, c.method) == (case, method))
    assert (found.objective, found.optimum) == approx((objective, optimum), abs=0.005)
    assert found.feasible == feasible
    assert (found.gap is None) == (not feasible)


def test_findings(report):
    assert says(report, "269,970.92 with two", "293,803.57 with three", "three cost more")
    assert says(report, "+19.7% for holding_cost", "-3.6% for decay_rate", "+0.3% for shortage")
    assert says(report, "none of the 15 rows", "41,832 units", "486,877.40")
    assert says(report, "both 500 and 5000", "at 5,000")
    assert says(report, "A3 = 15 and D = 2")
    _, hessian = slopes_and_hessian(np.full(3, 20_000.0))
    assert says(report, "holds", f"r = {hessian[0, 0]:.4g}", f"{np.linalg.det(hessian):.4g}")
    assert count_verdicts(report.claims) == {"reproduced": 0, "close": 0, "differs": 38}


def test_findings_follow_the_data():
    paper = load_paper("guha")

    class Changed(type(paper)):
        def case(self, name=""):
            return super().case(name).change(scale={"shortage_cost": 25})

    found = guha.reproduce(Changed(**vars(paper)))
    assert "is feasible" in found.findings[0]
    assert "nothing" not in found.findings[0]
    assert says(found, "15 of the 15 rows")
    assert not says(found, "assumes A3 < D")
    assert "inside" in found.pictures[0].caption


@pytest.mark.parametrize(("place", "title"), [(0, "Table 1"), (1, "Table 2"), (2, "Table 3")])
def test_sensitivity_tables_against_slsqp(report, place, title):
    columns = next(table for table in report.tables if table.title.startswith(title)).columns
    for count in (2, 3):
        for factor, optimum in zip(
            (0.8, 0.9, 1, 1.1, 1.2), columns[f"optimum, {count}"], strict=True
        ):
            inputs = [A, THETA, 2.0]
            inputs[place] = inputs[place] * factor
            found = minimize(
                lambda shares, inputs=inputs: cost(shares, *inputs),
                np.full(count, 1 / count),
                bounds=[(0, 1)] * count,
                constraints={"type": "eq", "fun": lambda shares: shares.sum() - 1},
                tol=1e-13,
            )
            assert optimum == approx(60_000 * found.fun, rel=1e-8)


def test_the_picture_has_the_closed_form_outside_the_triangle(report):
    triangle, *points = report.pictures[0].series
    assert (list(triangle.x), list(triangle.y)) == ([0, 60_000, 0], [0, 0, 60_000])
    outside = [point.label for point in points if point.x[0] + point.y[0] > 60_000.01]
    assert outside == ["closed form (8), (9)"]
    assert "outside" in report.pictures[0].caption


def test_closed_form_and_hessian_test_on_random_data():
    verdicts = set()
    for seed in range(16):
        case = lotwise.load(random_case("multi_warehouse", seed, size=2 + seed % 2))
        holding, decay = case.columns["holding_cost"], case.columns["decay_rate"]
        stock = closed_form(case)["stock"]
        slopes, hessian = slopes_and_hessian(
            stock, holding, decay, case.columns["shortage_cost"][0]
        )
        assert stock.sum() == approx(1000)
        assert slopes == approx(0, abs=1e-6)
        holds = bool(np.min(System.of(case).hessian_test()) > 0)
        assert holds == (np.linalg.eigvalsh(hessian)[0] > 0)
        verdicts.add(holds)
    assert verdicts == {True, False}


def test_locations_of_different_sizes_in_any_order():
    items = {
        "item": list("abcde"),
        "location": ["west", "east", "west", "east", "west"],
        "holding_cost": [10, 10, 12, 12, 15],
        "decay_rate": [0.3, 0.3, 0.2, 0.2, 0.1],
        "lot_size": [60_000, 600, 60_000, 600, 60_000],
    }
    case = {"model": "multi_warehouse", "items": items, "parameters": {"shortage_cost": 2}}
    stock = closed_form(lotwise.load(case))["stock"]
    assert stock == approx([47_716.75, 450, 19_698.38, 150, -7_415.13], abs=0.005)


def test_the_made_up_locations():
    case = lotwise.load("guha/locations")
    assert "Made up" in case.source.file.note
    stock, best = closed_form(case)["stock"], lotwise.solve(case).item_columns["stock"]
    assert stock[2] < 0
    assert stock[3:] == approx(best[3:], rel=1e-6)


def test_the_method_declines_with_a_reason():
    paper = lotwise.load("guha")
    with_capacity = random_case("multi_warehouse", 0, size=3)
    with_capacity["items"]["capacity"] = [500, np.nan, np.nan]
    cases = {
        "multi_warehouse": lotwise.load("soltan"),
        "one here has 4": lotwise.load(random_case("multi_warehouse", 0, size=4)),
        "one here has 1": lotwise.load(random_case("multi_warehouse", 0, size=1)),
        "unlimited": lotwise.load(with_capacity),
        "declared limits": paper.change(limits={"small": "stock <= 30000"}),
        "drops that limit": paper.change(drop=["allocation"]),
        "no single solution": paper.change(scale={"decay_rate": 0}, set={"holding_cost": 5}),
    }
    for reason, case in cases.items():
        with pytest.raises(DoesNotFitError, match=reason):
            guha.reproduction.CLOSED_FORM.plan(case)
