"""The normal functions against quadrature and SciPy, far into both tails."""

import math

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import integrate, special

import lotwise
from lotwise.functions import FUNCTIONS

ORDERS = {"normal_cdf": 0, "normal_loss": 1, "normal_loss2": 2}


@pytest.mark.parametrize("z", [0, 0.3, 1, 2.5, 4, 7, 12, 20, 30, 37])
@pytest.mark.parametrize(("name", "order"), ORDERS.items())
def test_the_far_tail_keeps_its_digits(name, order, z):
    """E[((Z − z)⁺)^k]/k! is φ(z)·∫ t^k·exp(−z·t − t²/2) dt/k!, which does not cancel."""
    area = integrate.quad(
        lambda t: t**order * math.exp(-z * t - t * t / 2), 0, 50 / (4 + z), epsabs=0, epsrel=1e-13
    )[0]
    exact = area * math.exp(-z * z / 2) / math.sqrt(2 * math.pi) / math.factorial(order)
    assert FUNCTIONS[name].values(z if order else -z) == pytest.approx(exact, rel=2e-13, abs=0)


def test_the_other_tail_and_the_ends():
    z = np.array([-np.inf, -1e9, -50, 50, 1e200, np.inf])
    assert FUNCTIONS["normal_cdf"].values(z).tolist() == [0, 0, 0, 1, 1, 1]
    assert FUNCTIONS["normal_loss"].values(z).tolist() == [np.inf, 1e9, 50, 0, 0, 0]
    assert FUNCTIONS["normal_loss2"].values(z).tolist() == [np.inf, 5e17, 1250.5, 0, 0, 0]
    assert FUNCTIONS["normal_loss"].slope(z).tolist() == [-1, -1, -1, 0, 0, 0]
    assert not FUNCTIONS["normal_pdf"].slope(z).any()
    assert np.isnan(FUNCTIONS["normal_loss"].values(np.nan))


def test_casadi_has_exact_derivatives_everywhere():
    z, x = np.array([-1e6, -30, -2, -1e-9, 0, 1e-40, 0.7, 9, 30, 1e6]), ca.SX.sym("x")
    density = np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
    expected = {
        "normal_cdf": (density, -z * density),
        "normal_loss": (-special.ndtr(-z), density),
        "normal_loss2": (-FUNCTIONS["normal_loss"].values(z), special.ndtr(-z)),
    }
    for name, (slope, curvature) in expected.items():
        second, first = ca.hessian(FUNCTIONS[name].casadi(ca, x), x)
        found = [v.full().ravel() for v in ca.Function("f", [x], [first, second])(z[None])]
        assert found[0] == pytest.approx(slope, rel=1e-12, abs=0)
        assert found[1] == pytest.approx(curvature, rel=1e-12, abs=1e-30 * (name == "normal_cdf"))


@pytest.mark.parametrize("name", ORDERS)
def test_the_portable_form_has_its_stated_error(name):
    z = np.r_[np.linspace(-45, 45, 3001), -1e6, -300, 300, 1e6]
    portable = np.array([FUNCTIONS[name].pyomo(pyo, value) for value in z.tolist()])
    assert portable == pytest.approx(FUNCTIONS[name].values(z), rel=1e-13, abs=1e-13)


def test_the_portable_quantile_has_its_stated_error():
    p = np.r_[np.geomspace(1e-300, 0.49, 2000), np.linspace(0.01, 0.999999, 500)]
    portable = [FUNCTIONS["normal_quantile"].pyomo(pyo, value) for value in p.tolist()]
    assert portable == pytest.approx(special.ndtri(p), rel=2e-11, abs=1e-15)


@pytest.mark.parametrize("route", ["vector", "general"])
def test_rules_may_call_them(route):
    case = {
        "model": "multi_item_eoq",
        "parameters": {"demand": 1000, "order_cost": 5, "holding_cost": 1, "share": 0.9},
        "limits": {"cover": "normal_cdf((quantity - 150) / 20) >= share"},
    }
    best = pytest.approx(150 + 20 * special.ndtri(0.9))
    assert lotwise.solve(case, route=route).items.quantity[0] == best
    case["limits"] = {"cover": "quantity >= 150 + 20 * normal_quantile(share)"}
    assert lotwise.solve(case, route=route).items.quantity[0] == best
