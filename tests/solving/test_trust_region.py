"""Far out, a fixed rule is false. What a search finds there is never reported."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import minimize_scalar
from scipy.special import erf

import lotwise
from lotwise.solving.refining import on_fine_rules
from lotwise.solving.solve import _solve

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
    """The first search is made to end far out. y starts too small, so the cut takes its best."""
    keys = {
        "decisions": {"T": {"above": 0}, "y": {"above": 0, "start": 1}},
        "costs": {"c": "1/T + integral(exp(-t^2), t, 0, T) + T", "other": "1e4/y + y/1e4"},
    }
    ceilings = []

    def solve(case, global_, seconds):
        ceilings.append({name: one.high[0] for name, one in case.maths.decisions.items()})
        if len(ceilings) == 1:
            case = lotwise.load(keys | {"limits": {"far": "T >= 5000"}})
        return _solve(case, None, 0, None, "auto", None, global_, seconds, 1e-4)

    found = on_fine_rules(lotwise.load(keys), solve, False, 60)
    best = minimize_scalar(lambda T: 1 / T + np.sqrt(np.pi) / 2 * erf(T) + T, bounds=(0.1, 9))
    assert found.objective == pytest.approx(best.fun + 2, rel=1e-8)
    assert ceilings[1]["y"] < 1e4 < ceilings[-1]["y"]
    assert (found.proof, "went no further than T" in found.message) == ("local", True)
