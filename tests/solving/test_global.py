"""--global: bounds that are valid, proofs that close, and honesty when they do not."""

import _thread
import itertools
import threading

import numpy as np
import pyomo.environ as pyo
import pytest
from support import random_case

import lotwise
from lotwise.functions import FUNCTIONS
from lotwise.modelling.growth import exprel_values
from lotwise.solving.backends import scip

STATED = {
    "order_cost": 10, "unit_cost": 1, "holding_cost": 0.5, "decay_rate": 0.15, "disposal_cost": 10,
    "demand_scale": 1500, "elasticity": 3.5, "stock_effect": 0.25, "max_price": 10,
    "display_capacity": 100,
}  # fmt: skip
TABLE_1 = STATED | {"demand_scale": 1000, "disposal_cost": 0, "elasticity": 2.5, "decay_rate": 0.05}
TABLE_1 |= {"unit_cost": 1.5, "stock_effect": 0.15}
TABLE_2 = TABLE_1 | {"holding_cost": 0.2, "unit_cost": 1, "elasticity": 2.8, "stock_effect": 0.1}
TABLE_2 |= {"display_capacity": 300, "max_price": 3}
TWO_HILLS = TABLE_1 | {"stock_effect": 0.2, "max_price": 8}


def shelf(parameters):
    return {"model": "display_pricing", "items": {"item": ["A"]}, "parameters": parameters}


@pytest.mark.parametrize(
    ("case", "profit"),
    [
        (shelf(STATED), 66.4230),
        (shelf(STATED | {"stock_effect": 0.4}), 111.0384),
        ("goyal/example_2", -2.0702),
        (shelf(TABLE_1), 79.5516),
        (shelf(TWO_HILLS), 88.2206),
        (shelf(TABLE_2), 129.4149),
        (shelf(TABLE_2 | {"display_capacity": 120}), 128.1827),
    ],
)
def test_display_pricing_closes(case, profit):
    found = lotwise.solve(case, global_=True)
    assert (found.status, found.proof) == ("optimal", "global")
    assert found.objective == pytest.approx(profit, abs=5e-5)
    assert 0 <= found.bound - found.objective <= 1e-4 * abs(profit)


@pytest.mark.parametrize("decay", [0, 1e-9])
@pytest.mark.parametrize("route", ["vector", "general"])
def test_without_decay_or_stock_effect(decay, route):
    case = shelf(STATED | {"stock_effect": 0, "decay_rate": decay, "disposal_cost": -1})
    found = lotwise.solve(case, global_=True, route=route)
    price = np.linspace(1, 10, 200_001)
    demand = 1500 * price**-3.5
    q = np.minimum(np.sqrt(2 * 10 * demand / 0.5), 100)
    assert found.proof == "global"
    best = ((price - 1) * demand - 10 * demand / q - q / 4).max()
    assert found.objective == pytest.approx(best, rel=1e-7 + decay)


def test_a_better_hill_is_found_and_polished(scip_alone, monkeypatch):
    model = lotwise.load(shelf(TWO_HILLS)).build()
    monkeypatch.setattr("lotwise.solving.strategies.heuristics.better_than", lambda *_: None)
    assert lotwise.solve(model.clone(), starts=1).objective == pytest.approx(76.665, abs=1e-3)
    found = lotwise.solve(model, starts=1, global_=True)
    assert (found.proof, found.solver["start"]) == ("global", "SCIP")
    assert model.end_stock["A"].value == pytest.approx(72.1557, abs=1e-4)


@pytest.mark.parametrize("seed", range(2))
def test_non_convex_warehouses_against_every_face(seed):
    case = random_case("multi_warehouse", seed, 6)
    case["parameters"]["shortage_cost"] = 2.0
    cost, decay = case["items"]["holding_cost"], case["items"]["decay_rate"]
    waiting = np.triu(np.outer(cost, 1 - decay), 1)
    hessian = waiting + waiting.T + np.diag(cost * (1 - decay**2)) + 2 * np.outer(decay, decay)
    best = np.inf
    for size in range(1, 7):
        for face in itertools.combinations(range(6), size):
            block = hessian[np.ix_(face, face)]
            share = np.linalg.solve(block, np.ones(size))
            if ((share := share / share.sum()) >= 0).all():
                best = min(best, 1000 * share @ block @ share / 2)
    found = lotwise.solve(case, global_=True, starts=1)
    assert (found.proof, found.objective) == ("global", pytest.approx(best, rel=1e-8))
    assert best * (1 - 1e-4) <= found.bound <= best * (1 + 1e-9)


def test_independent_locations_are_proven_one_by_one():
    case = random_case("multi_warehouse", 0, 16)
    case["parameters"]["shortage_cost"] = 2.0
    alone = [
        lotwise.solve(
            case | {"items": {name: v[i : i + 4] for name, v in case["items"].items()}}, starts=40
        ).objective
        for i in range(0, 16, 4)
    ]
    case["items"]["location"] = [f"L{i // 4}" for i in range(16)]
    found = lotwise.solve(case, global_=True, starts=1)
    assert (found.proof, found.objective) == ("global", pytest.approx(sum(alone), rel=1e-8))


def test_two_like_items_share_a_shelf_evenly():
    single = TABLE_2 | {"display_capacity": 120, "max_price": 2}
    case = shelf(single | {"display_capacity": 240}) | {"items": {"item": ["A", "B"]}}
    found = lotwise.solve(case, global_=True)
    assert (found.proof, found.objective) == ("global", pytest.approx(2 * 128.1827, abs=1e-4))


@pytest.mark.parametrize("order", [1, 2])
def test_the_quadrature_rules_enclose_the_function(order):
    x = np.linspace(-30, 30, 2001)
    mixture = FUNCTIONS["exprel" if order == 1 else "exprel2"].scip
    rules = mixture.below, mixture.above
    below, above = (sum(w * np.exp(u * x) for u, w in rule) for rule in rules)
    exact = exprel_values(x, order)
    assert (below <= exact * (1 + 1e-13)).all()
    assert (exact <= above * (1 + 1e-13)).all()
    assert (above - below)[np.abs(x) < 0.1].max() < 1e-7


def test_a_convex_case_needs_no_scip(cli, monkeypatch):
    monkeypatch.delattr(scip, "ScipProgram")
    found = cli("solve", "soltan", "--global", "--json").json
    assert (found["proof"], found["bound"]) == ("convex", found["objective"])


def test_scip_prints_nothing(cli):
    ran = cli("solve", "goyal", "--global", "--json")
    assert (ran.json["proof"], ran.code, ran.err) == ("global", 0, "")


@pytest.mark.parametrize("shift", [-1.0, 1.0])
def test_a_bound_that_misses_on_either_side_is_no_proof(monkeypatch, shift, scip_alone):
    real = scip.ScipProgram.bound
    monkeypatch.setattr(scip.ScipProgram, "bound", lambda self: real(self) + shift)
    found = lotwise.solve(shelf(TABLE_1), global_=True)
    assert (found.status, found.proof) == ("optimal", "local")
    if shift < 0:
        assert found.gap == pytest.approx(1 / 79.55, rel=0.01)
        assert "1.3%" in found.message
    else:
        assert found.bound is None
        assert "wrong side" in found.message


def test_without_time_the_plan_stays_local():
    found = lotwise.solve("goyal", global_=True, time_limit=1e-9)
    assert (found.status, found.proof, found.bound) == ("optimal", "local", None)


def test_a_local_no_is_proven(scip_alone):
    rules = {"lumpy": "sum(stock**2) >= 4e9", "idle": "stock <= 70000"}
    case = lotwise.load("guha", limits=rules)
    assert lotwise.solve(case).proof == "local"
    found = lotwise.solve(case, global_=True)
    assert (found.status, found.proof) == ("infeasible", "global")
    assert set(found.conflict) == {"allocation", "lumpy"}
    needed = {move.name: move.needed for move in found.moves}
    assert needed == pytest.approx({"lumpy": 60000**2, "allocation": 4e9**0.5})


def test_a_local_no_is_overturned(scip_alone, monkeypatch):
    monkeypatch.setattr("lotwise.solving.strategies.feasibility.MORE_STARTS", 0)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 100), initialize=1)
    m.cost = pyo.Objective(expr=m.x)
    m.needle = pyo.Constraint(expr=pyo.exp(-100 * (m.x - 77) ** 2) - 1e-6 * (m.x - 1) ** 2 >= 0.5)
    assert lotwise.solve(m.clone()).status != "optimal"
    assert lotwise.solve(m, global_=True).proof == "global"
    assert m.x.value == pytest.approx(76.917, abs=1e-3)


def test_a_function_that_scip_lacks_is_named(scip_alone):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-2, 2))
    m.cost = pyo.Objective(expr=pyo.tanh(m.x))
    found = lotwise.solve(m, global_=True)
    assert found.proof == "local"
    assert "tanh" in found.message


def test_ctrl_c_stops_scip(monkeypatch, scip_alone):
    real, models = scip.run, []

    def interrupted(model):
        models.append(model)
        threading.Timer(0.2, _thread.interrupt_main).start()
        return real(model)

    monkeypatch.setattr(scip, "run", interrupted)
    with pytest.raises(KeyboardInterrupt):
        lotwise.solve(random_case("display_pricing", 0, 8), global_=True, time_limit=60, starts=1)
    assert models[0].getStatus() in ("timelimit", "userinterrupt")


@pytest.mark.parametrize("flag", ["--gap=-1", "--gap=nan", "--time-limit=0", "--time-limit=nan"])
def test_bad_settings(cli, flag):
    ran = cli("solve", "goyal", "--global", flag)
    assert ran.code == 2
    assert flag.split("=")[0] in ran.err
