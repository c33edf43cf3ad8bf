import numpy as np
import pytest
from scipy.optimize import brentq
from support import random_case

import lotwise
from lotwise.analysis.method import DoesNotFitError
from lotwise.analysis.paper import load_paper
from lotwise.analysis.plan import evaluate
from lotwise.runners import vasileva
from lotwise.runners.vasileva import closed_form, tabular_multiplier, tabular_plan


@pytest.fixture(scope="module")
def report():
    return vasileva.reproduce(load_paper("vasileva"))


def equation_6(case, multiplier):
    c = case.columns
    carrying = c["holding_rate"] * c["unit_cost"] - multiplier * c["space"]
    return np.sqrt(2 * c["order_cost"] * c["demand"] / carrying)


def test_the_table_stops_where_the_paper_does(report):
    claims = {claim.claim: claim for claim in report.claims}
    assert claims["λ"].recomputed == pytest.approx(-1.284, abs=1e-12)
    assert claims["space used"].recomputed == pytest.approx(4999.904566, abs=1e-6)
    rerun = report.headline.rerun
    assert rerun.objective == pytest.approx(13_822_676.723355, abs=1e-5)
    assert rerun.optimum == pytest.approx(13_822_676.600857, abs=1e-4)
    assert rerun.feasible and rerun.gap == pytest.approx(0.122498 / 13_822_676.6, rel=1e-3)
    assert "-1.2831667" in report.findings[1] and "0.122" in report.findings[1]


def test_the_quantities_reproduce_but_the_cost_does_not(report):
    answer = [claim for claim in report.claims if claim.source == "Section 3"]
    assert len(answer) == 23
    assert [c.printed for c in answer if c.verdict != "reproduced"] == ["125,133,797.2"]
    assert "All 20 order quantities" in report.findings[0]
    assert f"{125_133_797.2 / 13_822_676.6:.2f} times" in report.findings[0]


def test_every_cell_of_figure_1(report):
    case = lotwise.load("vasileva")
    cells = [claim for claim in report.claims if claim.source == "Figure 1"]
    assert len(cells) == 14 * 12
    for cell in cells:
        key, multiplier = cell.claim.split(" at λ = ")
        q = equation_6(case, float(multiplier))
        expected = case.columns["space"] @ q / 2 if key == "space" else q[int(key[1:]) - 1]
        assert cell.recomputed == pytest.approx(expected, rel=1e-12)
    misprints = ["q15 at λ = 0", "q16 at λ = -1.05", "q16 at λ = -1.15", "q5 at λ = -1.283"]
    others = [cell.claim for cell in cells if cell.verdict != "reproduced"]
    assert others == [*misprints, "q3 at λ = -1.285"]
    assert all(name in report.findings[2] for name in misprints)
    assert "for 1118.03" in report.findings[2] and "for 609.03192" in report.findings[2]
    assert "q3" not in report.findings[2]


def test_equation_8_lacks_the_half(report):
    case = lotwise.load("vasileva")
    exact = brentq(lambda m: case.columns["space"] @ equation_6(case, m) - 5000, -1e4, 0)
    cost = evaluate(case, {"quantity": equation_6(case, exact)}).objective
    assert report.comparisons[3].objective == pytest.approx(cost, abs=2)
    assert "needs 9,999.81 m³" in report.findings[3]


def test_what_the_limit_costs(report):
    unlimited = report.comparisons[2]
    assert unlimited.objective == pytest.approx(13_822_577.974921, abs=1e-5)
    assert not unlimited.feasible and unlimited.gap is None
    assert "96.8%" in report.findings[4] and "98.63" in report.findings[4]


def test_the_picture_meets_the_capacity_at_the_optimum(report):
    optimum = report.pictures[0].series[-1]
    assert (optimum.x[0], optimum.y[0]) == pytest.approx((-1.2831667, 5000))


@pytest.mark.parametrize("step", [0.003, 0.5, 1e4])
def test_coarse_steps_end_where_the_full_table_does(step):
    case = lotwise.load("vasileva", set={"storage_capacity": 4800})
    rows = 0
    while case.columns["space"] @ equation_6(case, -rows * step) / 2 > 4800:
        rows += 1
    assert tabular_multiplier(closed_form(case), step) == pytest.approx(-rows * step)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_the_step_follows_the_units(unit):
    case = lotwise.load("vasileva").change(scale={"space": unit, "storage_capacity": unit})
    assert tabular_multiplier(closed_form(case)) == pytest.approx(-1.284 / unit, rel=1e-9)


def test_it_fits_another_model_with_a_declared_limit_and_a_further_cost():
    given = random_case("multi_item_eoq", 3, 6, mixed=False)
    given |= {"parameters": {}, "costs": {"freight": "7 * sum(orders)"}}
    case = lotwise.load(given, limits={"floor": "sum(space * average_stock) <= 300"})
    c = {name: np.asarray(values) for name, values in given["items"].items()}

    def quantities(price):
        carrying = c["holding_cost"] + price * c["space"]
        return np.sqrt(2 * (c["order_cost"] + 7) * c["demand"] / carrying)

    exact = quantities(brentq(lambda price: c["space"] @ quantities(price) / 2 - 300, 0, 1e4))
    found = tabular_plan(case)["quantity"]
    assert found == pytest.approx(exact, rel=1e-3) and (found <= exact).all()


def test_a_slack_limit_leaves_equation_2():
    case = lotwise.load("vasileva", set={"storage_capacity": 6000})
    assert tabular_plan(case)["quantity"] == pytest.approx(equation_6(case, 0), rel=1e-12)


@pytest.mark.parametrize(
    ("case", "changes", "reason"),
    [
        ("soltan/floor", {}, "one limit"),
        ("soltan", {"set": {"backorder_cost": 9}}, "backorders"),
        ("soltan", {"set": {"budget": 0}}, "no room"),
        ("soltan", {"drop": ["investment"], "limits": ["x: sum(orders) <= 9"]}, "x is not"),
        ("budiman", {"set": {"decay": "exact"}}, "a/quantity"),
        ("guha", {}, "has none"),
        ("goyal", {}, "price"),
    ],
)
def test_it_says_why_it_does_not_fit(case, changes, reason):
    with pytest.raises(DoesNotFitError, match=reason):
        tabular_plan(lotwise.load(case, **changes))
