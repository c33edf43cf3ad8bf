"""Every record of the table of functions, against its own values and finite differences."""

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest

from lotwise.functions import FUNCTIONS

EVERY = pytest.mark.parametrize("function", FUNCTIONS.values(), ids=FUNCTIONS)


def grid(function):
    first, last = np.clip(function.domain, -6, 6)
    return np.linspace(first, last, 242)[1:-1]


@EVERY
def test_every_form_gives_the_same_values(function):
    x, symbol = grid(function), ca.SX.sym("x")
    in_casadi = ca.Function("f", [symbol], [function.casadi(ca, symbol)])
    expected = pytest.approx(function.values(x), rel=1e-10, abs=1e-12)
    assert in_casadi(x).full().ravel() == expected
    assert np.array([pyo.value(function.pyomo(pyo, value)) for value in x.tolist()]) == expected


@EVERY
def test_the_slope_is_the_derivative(function):
    x = grid(function)
    x = x if np.isfinite(function.domain).any() or function.period else np.append(x, -60)
    change = (function.values(x + 1e-6) - function.values(x - 1e-6)) / 2e-6
    assert function.slope(x) == pytest.approx(change, rel=1e-6, abs=1e-9)


@EVERY
def test_the_stated_facts_hold(function):
    values = function.values(grid(function))
    assert function.low <= values.min() and values.max() <= function.high
    assert (function.direction * np.diff(values) >= 0).all()
    logs = np.log(values) if function.log_convex or function.log_concave else values
    claims = (
        (function.convex, values),
        (function.concave, -values),
        (function.log_convex, logs),
        (function.log_concave, -logs),
    )
    for claimed, curve in claims:
        assert not claimed or np.diff(curve, 2).min() >= -1e-12
