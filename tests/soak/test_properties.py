"""The hunt notices each kind of false answer, when a right one is tampered with."""

import json
from dataclasses import replace

import numpy as np
import pytest

import lotwise
from soak.draft import Draft
from soak.kinds import draw
from soak.models import MODELS, MultiItemEoq, growth_area
from soak.problem import Cost, Limit, Problem
from soak.properties import Hunt, disagreements, misreported, overclaimed, try_moves, try_prices
from soak.search import best_plan
from soak.stated import Declared

DATA = {
    "item": np.array(["A", "B", "C"]),
    "demand": np.array([1500.0, 1500, 2500]),
    "order_cost": np.full(3, 60.0),
    "holding_cost": np.array([10.8, 5.4, 14.4]),
    "area": np.array([0.5, 1.2, 0.3]),
}
FLOOR = Limit("floor", "sum(area * quantity)", "<=", np.full(3, 180.0))
SHOP = Problem(MultiItemEoq(), DATA, {}, np.array([[60.0] * 3, [0.0] * 3]), (FLOOR,))


def rival(problem):
    return best_plan(problem, np.random.default_rng(0))


def solved(problem):
    return Hunt(0, "").solve(problem)


def test_the_search_reaches_an_optimum_found_by_bisection():
    assert rival(SHOP)[0] == pytest.approx(4910.161131, rel=1e-8)


def test_the_search_finds_a_far_valley():
    rebate = Cost("rebate", "sum(-90000 / (1 + exp(-(quantity - 4000) / 150)))", "item == 'B'")
    assert rival(replace(SHOP, limits=(), costs=(rebate,)))[1][0, 1] > 4000


def test_the_search_agrees_with_brute_force_in_packs():
    lots = 12.0 * (1 + np.indices((20, 20, 20)).reshape(3, -1).T)
    costs = (60 * DATA["demand"] / lots + DATA["holding_cost"] * lots / 2).sum(axis=1)
    packed = replace(SHOP, data=DATA | {"pack_size": np.full(3, 12.0)})
    assert rival(packed)[0] == pytest.approx(costs[lots @ DATA["area"] <= 180].min(), rel=1e-12)


def test_the_search_meets_references_with_steps():
    weeks = ("cycle_time", tuple(7 / 365 * np.array([1, 2, 4, 8])))
    assert rival(replace(SHOP, choices=weeks))[0] == pytest.approx(5377.837573, rel=1e-9)
    first = {name: column[:1] for name, column in DATA.items()} | {"load": np.array([100.0])}
    trucks = Cost("trucks", "sum(400 * ceil(quantity / load) * orders)")
    alone = Problem(MultiItemEoq(), first, {}, SHOP.plan[:, :1], costs=(trucks,))
    assert rival(alone)[0] == pytest.approx(7440, rel=1e-9)


def test_the_search_meets_references_with_a_penalty_and_another_objective():
    soft = replace(SHOP, limits=(replace(FLOOR, penalty=3.0),))
    assert rival(soft)[0] == pytest.approx(4746.599881, rel=1e-8)
    spend = Limit("spend", "total('cost')", "<=", np.full(3, 5000.0))
    least = replace(SHOP, limits=(spend,), objective=("minimize", FLOOR.used))
    assert rival(least)[0] == pytest.approx(171.217273, rel=1e-7)


@pytest.mark.parametrize("model", MODELS)
def test_each_model_in_numpy_values_a_plan_as_lotwise_does(model):
    draft = Draft(np.random.default_rng(3), (model,), sizes=(3, 3), proof=0)
    draft.add_own_limits()
    this = Hunt(0, "")
    assert this.solve(draft.problem)["status"] == "optimal"
    assert not this.findings


@pytest.mark.parametrize(
    ("change", "grades"),
    [
        ({}, []),
        ({"bound": 4910.2}, ["wrong"]),
        ({"objective": 4910.2}, ["wrong"]),
        ({"objective": 4915, "proof": "local"}, ["missed"]),
        ({"status": "infeasible", "proof": "local"}, ["wrong"]),
        ({"status": "unbounded", "proof": None}, ["wrong"]),
    ],
)
def test_a_claim_that_a_plan_refutes_is_found(change, grades):
    assert [found[0] for found in overclaimed(SHOP, solved(SHOP) | change, *rival(SHOP))] == grades


def test_forms_that_differ_are_found():
    answer = solved(SHOP)
    worse = answer | {"objective": 4911, "proof": "local"}
    assert [grade for grade, _ in disagreements(SHOP, worse, [answer, worse])] == ["wrong"]
    assert not list(disagreements(SHOP, answer, [answer, worse]))


def test_a_broken_limit_and_a_false_binding_are_found():
    answer = solved(SHOP)
    tighter = SHOP.with_capacity(FLOOR, np.full(3, 179.9))
    assert [name for name, _ in misreported(tighter, answer)] == ["plan"]
    answer["limits"][0]["binding"] = False
    assert [name for name, _ in misreported(SHOP, answer)] == ["binding"]


@pytest.mark.parametrize(("factor", "count"), [(1, 0), (0.9, 1), (1.1, 1)])
def test_a_wrong_price_is_found(factor, count):
    this = Hunt(0, "")
    answer = this.solve(SHOP)
    answer["limits"][0]["shadow_price"] *= factor
    try_prices(this, SHOP, answer)
    assert len(this.found("wrong")) == count


@pytest.mark.parametrize(("figure", "count"), [("246.914", 0), ("246.913", 1)])
def test_a_move_that_is_rounded_the_wrong_way_is_found(figure, count):
    least = Limit("least", "quantity", ">=", np.full(3, 123.4567), each=True)
    move = {"name": "floor", "group": None, "capacity": 180, "needed": 246.9134, "enough": True}
    answer = {"moves": [move], "message": f"To end the conflict, move floor from 180 to {figure}."}
    this = Hunt(0, "", problems=[problem := replace(SHOP, limits=(FLOOR, least))])
    try_moves(this, problem, answer)
    assert len(this.found("wrong")) == count


def test_a_written_case_is_the_same_case(tmp_path):
    each = Limit(
        "most", "orders", "<=", np.array([13.5, 1 / 0.07, 40]), each=True, where="area < 2"
    )
    problem = replace(SHOP, limits=(FLOOR, each), flags={"time_limit": 5})
    problem.write(tmp_path / "case")
    written = json.loads(lotwise.to_json(lotwise.solve(tmp_path / "case")))
    assert written["limits"] == solved(problem)["limits"]


@pytest.mark.parametrize("seed", range(12))
def test_collocation_agrees_with_adaptive_integration(seed):
    (problem,) = draw(seed, "declared")
    quick, exact = (each.value(problem.plan[None]) for each in (problem, problem.exact))
    for name, values in exact.results.items():
        assert quick.results[name] == pytest.approx(values, rel=1e-8)


def test_adaptive_integration_meets_a_closed_form():
    problem = Draft(np.random.default_rng(0), (Declared(),), sizes=(3, 3)).problem
    c, (cycle,) = problem.data, problem.plan
    growth = c["alpha"] * cycle
    with np.errstate(invalid="ignore"):  # Some items do not decay.
        held = c["a"] * cycle * growth_area(growth)
    assert problem.exact.value(problem.plan[None]).results["held"][0] == pytest.approx(held, 1e-10)


@pytest.mark.parametrize("column", ["h", "alpha"])
def test_an_error_in_the_fifth_digit_of_a_declared_model_is_found(column):
    model = Declared(trend="linear")
    problem = Draft(np.random.default_rng(1), (model,), sizes=(1, 1), proof=0).problem
    answer = solved(problem)
    assert not list(misreported(problem, answer))
    planted = replace(problem, data=problem.data | {column: problem.data[column] * 1.00001})
    assert {name for name, _ in misreported(planted, answer)} == {"plan"}
