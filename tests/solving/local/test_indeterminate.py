"""A formula that is 0/0 at the best plan, and ranges that a proof lacks."""

from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy.optimize import minimize_scalar

import lotwise

MODEL = str(Path(__file__).with_name("preservation_model.py"))
ITEM = {"order": 50, "spoil": 30, "hold": 8, "chill": 5, "bend": 1, "floor": 0}
INSIDE = {"spoil": 10, "chill": 13, "bend": 3}


def solved(form, *changes, **flags):
    items = {name: [(ITEM | change)[name] for change in changes] for name in ITEM}
    items["item"] = list("ABC")[: len(changes)]
    return lotwise.solve(
        lotwise.load({"model": MODEL, "items": items}, set={"form": form}), **flags
    )


def least_cost(theta, change):
    order, spoil, hold, chill, bend, _ = (ITEM | change).values()
    unit = 100 * (hold + spoil * theta + chill * (1 - theta) ** bend)

    def cost(t):
        return (order + unit * (np.expm1(theta * t) - theta * t) / theta**2) / t

    return minimize_scalar(cost, bounds=(0.01, 10)).fun


@pytest.mark.parametrize(
    ("form", "floor", "words"),
    [
        pytest.param("quotient", 0, "nears 0", marks=pytest.mark.slow),
        ("expanded", 0, "nears 0"),
        ("expanded", 1e-9, "nears 0"),
        ("mirrored", 0, "nears 1"),
    ],
)
def test_the_decision_and_the_value_are_named(form, floor, words):
    plan = solved(form, {"floor": floor})
    assert plan.status == "failed" and f'theta of "A" {words}' in plan.message


def test_only_the_item_at_fault_is_named():
    assert 'theta of "B" nears 0' in solved("expanded", INSIDE, {}).message


def test_a_worse_valley_is_not_given_in_its_place():
    concave = {"spoil": 6, "chill": 5, "bend": 0.3}
    assert least_cost(1e-5, concave) < least_cost(1, concave) < least_cost(0.99, concave)
    assert 'theta of "A" nears 0' in solved("expanded", concave).message


@pytest.mark.parametrize("form", ["quotient", "expanded"])
def test_a_floor_gives_the_plan(form):
    assert solved(form, {"floor": 1e-3}).objective == approx(least_cost(1e-3, {}))


@pytest.mark.parametrize("form", ["quotient", "expanded"])
def test_an_optimum_away_from_it_is_given(form):
    best = minimize_scalar(least_cost, bounds=(0.1, 1), args=(INSIDE,)).fun
    assert solved(form, INSIDE).objective == approx(best)


def test_exprel_gives_the_classical_lot_size_with_a_proof():
    plan = solved("exprel", {}, global_=True)
    assert (plan.proof, plan.objective) == ("global", approx(np.sqrt(2 * 50 * 100 * 13)))


@pytest.mark.parametrize("seed", range(8))
def test_terms_that_cancel_give_no_false_optimum(seed):
    random = np.random.default_rng(seed)
    change = {"order": random.uniform(10, 300), "hold": random.uniform(1, 10)}
    assert "nears 0" in solved("expanded", change).message


def test_a_proof_names_the_ranges_that_it_lacks():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(domain=pyo.NonNegativeReals), pyo.Var(bounds=(None, 5))
    m.z, m.slack = pyo.Var(bounds=(0, 1)), pyo.Var(domain=pyo.NonNegativeReals)
    waves = pyo.atan(m.x * m.y) + m.z**2
    m.cost = pyo.Objective(expr=waves + m.x**4 - m.x**3 + m.y**4 + m.y**3 * m.z + m.slack)
    message = lotwise.solve(m, global_=True, time_limit=10).message
    assert message.endswith("A proof may need a ceiling on x, and a floor on y.")
