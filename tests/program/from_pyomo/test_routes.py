"""The vector route against the general one, and derivatives against finite differences."""

import numpy as np
import pytest
from support import MODELS, random_case

import lotwise
from lotwise.modelling.growth import exprel_values, portable_exprel
from lotwise.program import columnwise
from lotwise.program.from_pyomo.route import compile_case

approx = pytest.approx
ITEMWISE = [name for name in MODELS if name != "multi_warehouse"]


def with_limits(model, seed, size=8):
    case = random_case(model, seed, size)
    case["items"]["shelf"] = [f"S{i % 3}" for i in range(size)]
    plan = lotwise.solve(case).items
    group = plan.groupby(case["items"]["shelf"]).quantity.sum().max()
    case["limits"] = {
        "group": {"rule": f"sum(quantity) <= {0.8 * group}", "by": "shelf"},
        "age": {"rule": f"cycle_time <= {plan.cycle_time.median()}", "where": "shelf != 'S0'"},
        "pair": "orders['P1'] <= 1.5 * orders['P0']",
    }
    case["costs"] = {"handling": "0.01 * sum(peak_stock)"}
    return case


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("model", ITEMWISE)
def test_both_routes_give_one_answer(model, seed):
    case = with_limits(model, seed)
    fast, general = lotwise.solve(case), lotwise.solve(case, route="general")
    assert (fast.solver["route"], general.solver["route"]) == ("vector", "general")
    assert (fast.status, fast.proof) == ("optimal", general.proof)
    assert fast.terms == approx(general.terms, rel=1e-6)
    assert np.allclose(fast.items.iloc[:, 1:], general.items.iloc[:, 1:], rtol=1e-5, atol=1e-6)
    labels, numbers = ["name", "group", "sense", "binding"], ["used", "capacity", "shadow_price"]
    assert fast.limits[labels].equals(general.limits[labels])
    assert np.allclose(fast.limits[numbers], general.limits[numbers], rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("model", ITEMWISE[:3])
def test_the_dual_start_needs_no_further_step_on_a_long_table(model):
    case = random_case(model, 1, 3000)
    case["items"]["supplier"] = [f"S{i % 40}" for i in range(3000)]
    case["limits"] = {
        "g": {"rule": "sum(orders) <= 1300", "by": "supplier"},
        "b": "cycle_time <= 0.2",
    }
    solution = lotwise.solve(case)
    assert (solution.status, solution.solver["start"]) == ("optimal", "dual")
    assert (solution.solver["termination"], solution.solver["iterations"]) == ("Solve_Succeeded", 0)


@pytest.mark.parametrize("long", [1, 10**9], ids=["numpy", "casadi"])
@pytest.mark.parametrize("model", MODELS)
def test_derivatives(model, long, monkeypatch):
    monkeypatch.setattr(columnwise, "MIN_NUMPY_ROWS", long)
    name = "stock" if model == "multi_warehouse" else "quantity"
    case = random_case(model, 0, 4) | {
        "limits": {"x": f"{name}['P1'] * {name} <= log(sum({name}))"}
    }
    program = compile_case(lotwise.load(case)).program
    random = np.random.default_rng(0)
    x = program.start * random.uniform(0.8, 1.2, program.size)
    multipliers, step = (
        random.normal(size=program.rows),
        1e-6 * x * random.normal(size=program.size),
    )
    here, ahead, behind = (program.at(x + shift * step) for shift in (0, 1, -1))
    assert here.jacobian() @ step == approx((ahead.values - behind.values) / 2, rel=1e-5)
    change = (ahead.gradient(multipliers) - behind.gradient(multipliers)) / 2
    assert here.hessian(multipliers) @ step == approx(change, rel=1e-4, abs=1e-13)


@pytest.mark.parametrize("x", [0, 1e-9, 1e-3, 0.249, 0.251, 3, 25])
@pytest.mark.parametrize("order", [1, 2])
def test_both_forms_of_exprel_against_its_series(x, order):
    terms = np.cumprod([1 / order, *(x / k for k in range(order + 1, 150))])
    assert exprel_values(x, order) == approx(terms.sum(), rel=1e-13)
    assert portable_exprel(x, order) == approx(terms.sum(), rel=1e-11)
