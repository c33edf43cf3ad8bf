"""Far out, a fixed rule is false. What a search finds there is never reported."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import minimize_scalar

import lotwise

pytestmark = pytest.mark.filterwarnings("ignore::lotwise.InputNote")


def forwards(scale, beta, **keys):
    """From I(0) = Q. On a long cycle the rule sees no demand, so a lot of 0 seems to last."""
    rate = f"-{scale * beta}*t^{beta - 1}*I - 9000"
    return {
        "decisions": {"T": {"above": 0}, "Q": {"from": 0}},
        "stock": {"I": {"phases": [{"to": "T", "rate": rate}], "known": "I(0) = Q"}},
        "costs": {"buying": "(500 + 12*Q)/T"},
        "limits": {"empty": "I(T) == 0"},
        **keys,
    }


@pytest.mark.parametrize(("scale", "beta"), [(152, 2.8), (30, 2.5), (2, 1.5), (4000, 4.0)])
def test_a_runaway_that_the_rule_made_is_not_unbounded(scale, beta):
    def cost(T):
        return (500 + 12 * 9000 * quad(lambda t: np.exp(scale * t**beta), 0, T)[0]) / T

    best = minimize_scalar(cost, bounds=(1e-3, 0.2), method="bounded", options={"xatol": 1e-10})
    assert lotwise.solve(forwards(scale, beta)).objective == pytest.approx(best.fun, rel=1e-8)


def test_a_true_runaway_is_unbounded():
    case = {
        "decisions": {"T": {"above": 0}, "x": {"from": 0}},
        "costs": {"c": "9/T + 1/x + integral(exp(t^1.5), t, 0, x)"},
    }
    found = lotwise.solve(case)
    assert (found.status, found.runaway) == ("unbounded", "T")


def test_the_region_grows_back_where_it_cut_off_the_best_plan():
    """y starts a million times too small, so a cut that is meant for T takes its best value too."""
    case = forwards(152, 2.8)
    alone = lotwise.solve(case).objective
    case["decisions"]["y"] = {"above": 0, "start": 1}
    case["costs"]["other"] = "1e6/y + y/1e6"
    found = lotwise.solve(case)
    assert found.objective == pytest.approx(alone + 2, rel=1e-8)
    assert found.item_columns["y"][0] == pytest.approx(1e6, rel=1e-3)
