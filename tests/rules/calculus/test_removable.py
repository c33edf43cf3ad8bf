"""A paper's closed form divides by the decay rate. It keeps its digits, or is refused."""

from math import factorial

import numpy as np
import pytest
from scipy.optimize import minimize, minimize_scalar

import lotwise

pytestmark = pytest.mark.filterwarnings("ignore::lotwise.InputNote")
SPELLINGS = [
    "2000*(exp(theta*T) - theta*T - 1)/(theta^2*T)",
    "2000/theta^2*exp(theta*T)/T - 2000/theta^2/T - 2000/theta",
    "-2000*(T + (1 - exp(T*theta))/theta)/(theta*T)",
    "2000*(exp((theta + z)*T) - 1 - (theta + z)*T)/(theta + z)^2/T",
]
UNSEEN = "2000/theta^2*2^(theta*T/log(2))/T - 2000/theta^2/T - 2000/theta"


def holding(theta, T):
    return 2000 * T * sum((theta * T) ** k / factorial(k + 2) for k in range(20))


def best(theta):
    found = minimize_scalar(
        lambda T: 100 / T + holding(theta, T), bounds=(0.1, 1), options={"xatol": 1e-10}
    )
    return found.fun


def solved(formula, theta, **flags):
    numbers = {"theta": theta} | ({"z": 0} if "z" in formula else {})
    case = {"decisions": {"T": {"above": 0}}, "parameters": numbers}
    return lotwise.solve(case | {"costs": {"order": "100/T", "hold": formula}}, **flags)


@pytest.mark.parametrize("theta", [0.8, 1e-3, 1e-7, 0])
@pytest.mark.parametrize("formula", SPELLINGS)
def test_the_rate_may_be_tiny_or_0(formula, theta):
    found = solved(formula, theta)
    assert found.objective == pytest.approx(best(theta), rel=1e-10)
    assert sum(found.terms.values()) == pytest.approx(found.objective, rel=1e-12)


def test_the_rate_may_fade_with_a_decision():
    case = {
        "decisions": {"T": {"above": 0}, "x": {"from": 0}},
        "derived": {"theta": "0.2*exp(-0.05*x)"},
        "costs": {"all": f"100/T + x + (1 + 10*theta)*{SPELLINGS[0]}"},
    }

    def cost(plan):
        theta = 0.2 * np.exp(-0.05 * plan[1])
        return 100 / plan[0] + plan[1] + (1 + 10 * theta) * holding(theta, plan[0])

    expected = minimize(cost, [0.3, 50], method="Nelder-Mead", options={"fatol": 1e-12}).fun
    assert lotwise.solve(case).objective == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("theta", [0.05, 0.01])
def test_parts_that_cancel_do_not_widen_a_proof(theta):
    found = solved(UNSEEN, theta, global_=True, time_limit=10)
    assert found.objective == pytest.approx(best(theta), rel=1e-6)
    assert found.proof != "global" or found.bound >= found.objective * (1 - 1e-4)


@pytest.mark.parametrize("theta", [1e-3, 1e-7])
def test_an_objective_that_is_mostly_rounding_gives_no_plan(theta):
    found = solved(UNSEEN, theta, time_limit=5)
    assert (found.status, "cancel" in found.message) == ("failed", True)


@pytest.mark.parametrize("root", [3, 1000])
def test_an_objective_whose_least_value_is_0_is_not_rounding(root):
    cost = f"x^2 - {2 * root}*x + {root**2}"
    found = lotwise.solve({"decisions": {"x": {"from": 0}}, "costs": {"c": cost}})
    assert (found.proof, found.item_columns["x"][0]) == ("convex", pytest.approx(root))


@pytest.mark.parametrize("theta", [1e-8, 0])
def test_totals_and_measures_keep_their_digits(theta):
    case = {
        "parameters": {"theta": theta},
        "decisions": {"T": {"from": 0.25}},
        "objective": {"minimize": "T"},
        "costs": {"hold": SPELLINGS[0]},
        "measures": {"named": "total('hold')", "typed": f"sum({SPELLINGS[1]})"},
    }
    found = lotwise.solve(case)
    figures = [found.totals["hold"], *found.measures.values()]
    assert figures == pytest.approx([holding(theta, 0.25)] * 3, rel=1e-7)
