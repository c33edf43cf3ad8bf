import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from support import random_case

import lotwise
from lotwise.analysis.method import DoesNotFitError
from lotwise.analysis.paper import load_paper
from lotwise.analysis.plan import evaluate
from lotwise.runners import soltan
from lotwise.runners._shared.lots import lots_of
from lotwise.runners.soltan.method import heuristic, trade_off
from lotwise.runners.soltan.rivals import fixed_cycle, parsons, staggered_cycle, staggered_peak

pytestmark = pytest.mark.filterwarnings("ignore::lotwise.InputNote")
DEMAND, PRICE = np.array([1500, 1500, 2500]), np.array([60, 30, 80])
EOQ = np.sqrt(2 * 60 * DEMAND / (0.18 * PRICE))


@pytest.fixture(scope="module")
def report():
    return soltan.reproduce(load_paper("soltan"))


def gap(case, plan):
    found = evaluate(case, plan)
    assert found.feasible, found.violations
    return found.objective / lotwise.solve(case).objective - 1


@pytest.mark.parametrize(
    ("start", "quantities", "cost"),
    [
        ("1", [82.929484, 118.227954, 93.467404], 4891.338213),
        ("2", [83.329400, 118.234264, 93.165101], 4891.296586),
    ],
)
def test_the_heuristic_on_the_papers_example(start, quantities, cost):
    search = trade_off(lotwise.load("soltan"), start, 2)
    assert search.quantities(search.best) == pytest.approx(quantities, abs=1e-6)
    assert search.best.cost == pytest.approx(cost, abs=1e-6)


def test_the_path_is_the_papers_recursion():
    q, path = EOQ.copy(), []
    q[0] = (16000 - PRICE[1:] @ q[1:]) / PRICE[0]
    while q[0] < EOQ[0]:
        path += [q.copy()] if q[0] > 0 else []
        q[1:] -= 2 * PRICE[0] * q[1:] / (PRICE[1:] @ q[1:])
        q[0] += 2
    search = trade_off(lotwise.load("soltan"), "1", 2)
    walked = np.array([search.quantities(trial) for trial in search.tried[1:]])
    assert walked == pytest.approx(np.array(path), rel=1e-9)


def test_table_2_comes_from_start_item_1(report):
    cells = [claim for claim in report.claims if claim.source == "Table 2"]
    assert len(cells) == 30
    assert {c.verdict for c in cells if c.claim.startswith("Q")} == {"reproduced"}
    assert max(abs(c.recomputed - c.value) for c in cells) < 0.012
    assert "start item 1, not the stated item 2" in report.findings[1]
    assert "0.00098%" in report.findings[0]
    assert "differs" not in {claim.verdict for claim in report.claims}
    alternatives = report.tables[1].columns["Q1"]
    assert alternatives[:3] == pytest.approx([82.93, 84.93, 80.93], abs=0.005)


def test_the_older_methods(report):
    rows = {row.method: row for row in report.comparisons if row.case == "soltan"}
    assert rows["Parsons' factor"].objective == pytest.approx(4891.290141, abs=1e-6)
    assert rows["Parsons' factor"].gap == 0 and "gives the optimum here" in report.findings[2]
    assert rows["fixed cycle, together"].objective == pytest.approx(5208.75, abs=1e-6)
    staggered = rows["fixed cycle, staggered"]
    assert staggered.objective == pytest.approx(4716.836098, abs=1e-6)
    assert staggered.feasible and staggered.gap is None
    assert "5,208.75" in report.findings[4] and "4,716.84" in report.findings[4]
    case = lotwise.load("soltan")
    assert fixed_cycle(case)["quantity"] / DEMAND == pytest.approx(0.0477612, abs=1e-7)
    assert staggered_cycle(case)["quantity"] / DEMAND == pytest.approx(0.0660302, abs=1e-7)


def test_equation_10_as_printed_leaves_the_budget(report):
    q = EOQ.copy()
    q[0] = (16000 - PRICE[1:] @ q[1:]) / PRICE[0]
    for _ in range(50):
        q += [2, *(-2 * PRICE[1:] * q[1:] / (PRICE[1:] @ q[1:]))]
    assert abs(PRICE @ q - 16000) > 100
    assert f"investment of {PRICE @ q:,.2f}" in report.findings[3]


def test_the_made_up_variants_are_all_feasible(report):
    variants = [row for row in report.comparisons if row.case != "soltan"]
    assert len(variants) == 3 and all(row.feasible and 0 < row.gap < 0.005 for row in variants)
    assert variants[-1].optimum == pytest.approx(4968.942273, abs=1e-6)
    assert all(f"{100 * row.gap:.2g}%" in report.findings[5] for row in variants)


def test_the_staggered_peak_by_simulation():
    loads = np.random.default_rng(1).uniform(1, 9, 5)
    arrivals = np.cumsum(loads) / loads.sum()
    times = np.concatenate([np.linspace(0, 1, 999), arrivals + 1e-12])
    stock = (loads * (1 - (times[:, None] - arrivals) % 1)).sum(axis=1)
    assert staggered_peak(loads) == pytest.approx(stock.max())


def test_step_1_with_backorders_production_and_safety_stock():
    case = lotwise.load(random_case("multi_item_eoq", 1, 12))
    c, lots = case.columns, lots_of(case).alone
    rho = np.nan_to_num(1 - c["demand"] / c["production_rate"], nan=1)
    filled = np.nan_to_num(c["backorder_cost"] / (c["backorder_cost"] + c["holding_cost"]), nan=1)
    expected = np.sqrt(2 * c["order_cost"] * c["demand"] / (c["holding_cost"] * rho * filled))
    plan = lots.plan(lots.ones)
    assert plan["quantity"] == pytest.approx(expected, rel=1e-9)
    assert plan["fill_rate"] == pytest.approx(filled, rel=1e-9)


def test_step_1_steps_back_from_an_overflow():
    item = {"demand": [299.95763], "order_cost": [78.518844], "holding_cost": [2.6898473]}
    item |= {"decay_rate": [0.78460033], "decay_cost": [2.8304613]}
    case = lotwise.load({"model": "deteriorating_eoq", "items": item})
    assert gap(case, heuristic(case)) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("model", ["storage_eoq", "multi_item_eoq", "deteriorating_eoq"])
@pytest.mark.parametrize("seed", [1, 2])
def test_with_two_items_the_path_passes_the_optimum(model, seed):
    case = lotwise.load(random_case(model, seed, 2, mixed=False))
    assert -1e-9 < gap(case, heuristic(case)) < 1e-3


@pytest.mark.parametrize(
    "rule",
    ["sum(quantity ** 2) <= 20000", "sum(exp(quantity / 50)) <= 15", "sum(orders) <= 20"],
)
def test_each_step_uses_all_of_a_nonlinear_limit(rule):
    case = lotwise.load("soltan", limits={"investment": rule})
    search = trade_off(case)
    for trial in search.tried[1::10]:
        limits = evaluate(case, {"quantity": search.quantities(trial)}).limit_columns
        assert limits["used"] == pytest.approx(limits["capacity"], rel=1e-9)
    assert 0 <= gap(case, heuristic(case)) < 0.005


@pytest.mark.parametrize(
    ("settings", "rule"),
    [
        ({}, "quantity >= 90"),
        ({}, "quantity['1'] == 50"),
        ({}, "sum(quantity) == 280"),
        ({"budget": 1e-2}, "sum(quantity) <= 1"),
        ({"backorder_cost": 20}, "fill_rate >= 0.9"),
        ({"backorder_cost": 20}, "max_backorder <= 5"),
        ({"safety_stock": 10, "production_rate": 5000}, "sum(peak_stock) <= 180"),
    ],
)
def test_it_meets_every_limit(settings, rule):
    case = lotwise.load("soltan", set=settings, limits={"more": rule})
    assert -1e-9 < gap(case, heuristic(case)) < 0.02


def test_groups_walk_as_if_each_were_a_case():
    given = random_case("multi_item_eoq", 4, 6, mixed=False) | {"parameters": {}}
    given["items"]["supplier"] = list("aaabbb")
    rule = "sum(unit_cost * quantity) <= 9000"
    whole = lotwise.load(given | {"limits": {"credit": {"rule": rule, "by": "supplier"}}})
    parts = [
        heuristic(lotwise.load(given | {"items": items}, limits={"credit": rule}))["quantity"]
        for rows in (slice(0, 3), slice(3, 6))
        for items in [{name: values[rows] for name, values in given["items"].items()}]
    ]
    assert heuristic(whole)["quantity"] == pytest.approx(np.concatenate(parts), rel=1e-9)


def test_a_cost_that_joins_items_is_substituted_into():
    given = random_case("multi_item_eoq", 2, 3, mixed=False)
    case = lotwise.load(given | {"costs": {"crowding": "0.01 * sum(quantity) ** 2"}})
    search = trade_off(case)
    assert search.best.cost == pytest.approx(evaluate(case, heuristic(case)).objective, rel=1e-12)

    def cost(cycle):
        return evaluate(free, {"cycle_time": [cycle] * 3}).objective

    free = case.change(drop=["investment"])
    best = minimize_scalar(cost, bounds=(0.01, 1), options={"xatol": 1e-9})
    assert evaluate(free, fixed_cycle(free)).objective == pytest.approx(best.fun, rel=1e-9)


def test_parsons_takes_the_tightest_limit():
    factor = 180 / (EOQ @ [0.5, 1.2, 0.3])
    assert parsons(lotwise.load("soltan/floor"))["quantity"] == pytest.approx(factor * EOQ)


def test_packs_are_rounded_down():
    case = lotwise.load("soltan", set={"pack_size": 12})
    assert heuristic(case)["quantity"].tolist() == [72, 108, 84]


@pytest.mark.parametrize(
    ("method", "changes", "reason"),
    [
        (heuristic, {"limits": ["x: sqrt(sum(quantity ** 2)) <= 150"]}, "not a sum"),
        (heuristic, {"limits": ["x: sum(orders + quantity / 10) <= 80"]}, "only rise"),
        (heuristic, {"set": {"holding_rate": 0}}, "best order by itself"),
        (parsons, {"limits": ["x: sum(quantity ** 2) <= 20000"]}, "x is not"),
        (staggered_cycle, {"limits": ["investment: sum(average_stock) <= 99"]}, "peak stock"),
        (staggered_cycle, {"set": {"production_rate": 5000}}, "arrives at once"),
    ],
)
def test_a_method_says_why_it_does_not_fit(method, changes, reason):
    with pytest.raises(DoesNotFitError, match=reason):
        method(lotwise.load("soltan", **changes))


def test_bad_steps_are_refused():
    case = lotwise.load("soltan")
    with pytest.raises(lotwise.InputError, match="no item"):
        trade_off(case, start="9")
    with pytest.raises(lotwise.InputError, match="above 0"):
        trade_off(case, increment=0)
    with pytest.raises(DoesNotFitError, match="larger one"):
        trade_off(case, increment=1e-9)


@pytest.mark.parametrize(
    "rule",
    [
        "quantity['1'] == 2 * quantity['2']",
        "cycle_time['1'] == cycle_time['3']",
        "quantity['1'] + quantity['3'] <= quantity['2']",
    ],
)
def test_the_heuristic_declines_a_limit_between_items(rule):
    with pytest.raises(DoesNotFitError, match="against each other"):
        heuristic(lotwise.load("soltan", limits={"odd": rule}, drop=["investment"]))
