"""Closed forms, fixed rules and adaptive integration, against SciPy's quad or a closed form."""

import re
from math import cos, exp, inf, log, pi, sin, sqrt

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

import lotwise
from lotwise.analysis.plan.evaluation import evaluate

NUMBERS = {"a": 0.7, "b": 1.6, "m": 0.9, "zero": 0.0, "tiny": 1e-13}
a, b, m = 0.7, 1.6, 0.9
TIMES = (0.4, 2.3)


def both_ways(formula, T, **keys):
    """The formula's value as the solver has it, and as a measure, which is adaptive."""
    words = " ".join([formula, str(keys)])
    numbers = {k: v for k, v in NUMBERS.items() if k in re.findall(r"\w+", words)}
    case = lotwise.load(
        {
            "parameters": numbers,
            "decisions": {"T": {"above": 0}},
            "costs": {"value": f"({formula}) + 0*T"},
            "measures": {"adaptive": f"({formula}) + 0*T"},
            **keys,
        }
    )
    found = evaluate(case, {"T": [T]})
    by_rule = any(part.nodes for _, part in case.lowered.expanded)
    return found.objective, found.item_columns["adaptive"][0], by_rule


def area(f, low, high, *kinks):
    inside = [k for k in kinks if min(low, high) < k < max(low, high)] or None
    return quad(f, low, high, points=inside, epsabs=1e-13, epsrel=1e-12, limit=200)[0]


def pdf(z):
    return exp(-z * z / 2) / sqrt(2 * pi)


CLOSED = {
    "integral(3 + a*t - t^2, t, 0, T)": lambda T: 3 * T + a * T**2 / 2 - T**3 / 3,
    "integral(exp(-a*t), t, m, T)": lambda T: (exp(-a * m) - exp(-a * T)) / a,
    "integral(exp(zero*t), t, 0, T)": lambda T: T,
    "integral(exp(tiny*t), t, 0, T)": lambda T: T,
    "integral(a, t, m, T)": lambda T: a * (T - m),
    "integral(e^(-a*t), t, 0, pi*T)": lambda T: (1 - exp(-a * pi * T)) / a,
    "diff(sin(a*T)*cos(T), T)": lambda T: a * cos(a * T) * cos(T) - sin(a * T) * sin(T),
    "integral(2^t, t, T, 0)": lambda T: (1 - 2**T) / log(2),
    "integral((T - t)*exp(a*t), t, 0, T)": lambda T: (exp(a * T) - 1 - a * T) / a**2,
    "integral(a*b*t^(b - 1), t, 0, T)": lambda T: a * T**b,
    "integral(t^(a - 1), t, 0, T)": lambda T: T**a / a,
    "integral(sqrt(T - t), t, 0, T)": lambda T: T**1.5 / 1.5,
    "integral(1/(5 - t), t, 0, T)": lambda T: log(5 / (5 - T)),
    "integral(t*exp(-a*t), t, T, inf)": lambda T: exp(-a * T) * (T / a + 1 / a**2),
    "integral(t^-3, t, T, ∞)": lambda T: 0.5 / T**2,
    "integral(min(t, m), t, 0, T)": lambda T: area(lambda t: min(t, m), 0, T, m),
    "integral(abs(t - T), t, 0, 1)": lambda T: area(lambda t: abs(t - T), 0, 1, T),
    "integral(max(t, m, 2*t - 1), t, 3, T)": lambda T: area(
        lambda t: max(t, m, 2 * t - 1), 3, T, m, 1
    ),
    "integral(t if m < t <= 2 else 1, t, 0, T)": lambda T: area(
        lambda t: t if m < t <= 2 else 1, 0, T, m, 2
    ),
    "integral(t if T >= m else t^2, t, 0, T)": lambda T: T**2 / 2 if m <= T else T**3 / 3,
    "integral(integral(exp(a*u), u, 0, t), t, 0, T)": lambda T: (exp(a * T) - 1 - a * T) / a**2,
    "integral(integral(t, t, 0, t), t, 0, T)": lambda T: T**3 / 6,
    "integral((x - T)^2*normal_pdf((x - 1)/a), x, T, inf)": lambda T: area(
        lambda x: (x - T) ** 2 * pdf((x - 1) / a), T, 30
    ),
    "integral(x*exp(-(x - m)^2/(2*a^2)), x, T, inf)": lambda T: area(
        lambda x: x * exp(-((x - m) ** 2) / (2 * a * a)), T, 30
    ),
    "integral(e^(-0.5*((b - 2*x)/a)^2), x, 0, T)": lambda T: area(
        lambda x: exp(-0.5 * ((b - 2 * x) / a) ** 2), 0, T
    ),
    "integral(x*normal_pdf((1 - x)/a), x, 0, T)": lambda T: area(
        lambda x: x * pdf((x - 1) / a), 0, T
    ),
    "integral(max(T - x, 0)*normal_pdf(x), x, -inf, inf)": lambda T: area(
        lambda x: (T - x) * pdf(x), -30, T
    ),
    "diff(a/T + T^b + log(T)*sqrt(T), T)": lambda T: (
        -a / T**2 + b * T ** (b - 1) + (1 + log(T) / 2) / sqrt(T)
    ),
    "diff(diff(T^T, T), T)": lambda T: T**T * ((log(T) + 1) ** 2 + 1 / T),
    "diff(max(T, m)^2 + abs(T - 1), T)": lambda T: 2 * T * (m < T) + np.sign(T - 1),
    "diff(integral(exp(a*t), t, 0, T^2), T)": lambda T: 2 * T * exp(a * T**2),
    "diff(normal_loss(T) + normal_pdf(T), T)": lambda T: -area(pdf, T, 30) - T * pdf(T),
    "integral(diff(t^3 + exp(t), t), t, 0, T)": lambda T: T**3 + exp(T) - 1,
    "series(exp(a*T), T, 2)": lambda T: 1 + a * T + (a * T) ** 2 / 2,
    "series((exp(a*T) - 1 - a*T)/a^2, a, 1)": lambda T: T**2 / 2 + a * T**3 / 6,
    "series(a/(exp(a*T) - 1), a, 2)": lambda T: 1 / T - a / 2 + a**2 * T / 12,
    "series(log(1 + a*T)/a, a, 2)": lambda T: T - a * T**2 / 2 + a**2 * T**3 / 3,
    "series((1 + T)^b, T, 2)": lambda T: 1 + b * T + b * (b - 1) * T**2 / 2,
    "series(exprel(a*T), a, 2)": lambda T: 1 + a * T / 2 + (a * T) ** 2 / 6,
    "series(integral(exp(a*t), t, 0, T), a, 0)": lambda T: T,
    "integral(series(exp(-a*t), a, 1), t, 0, T)": lambda T: T - a * T**2 / 2,
}
BY_RULE = {
    "integral(exp(a*t^b), t, 0, T)": lambda T: area(lambda t: exp(a * t**b), 0, T),
    "integral(exp(-t)/sqrt(t), t, 0, T)": lambda T: 2 * area(lambda u: exp(-u * u), 0, sqrt(T)),
    "integral(t^2*exp(-a*t), t, 0, T)": lambda T: area(lambda t: t * t * exp(-a * t), 0, T),
    "integral(1/(1 + a*t^2), t, T, inf)": lambda T: quad(
        lambda t: 1 / (1 + a * t * t), T, inf, epsabs=1e-13
    )[0],
    "integral(1 + sin(t), t, 0, T)": lambda T: T + 1 - cos(T),
    "integral(t*log(t), t, 0, T)": lambda T: T**2 * (log(T) / 2 - 0.25),
    "integral(integral(exp(u*t/4), u, t, T), t, 0, T)": lambda T: area(
        lambda t: area(lambda u: exp(u * t / 4), t, T), 0, T
    ),
    "diff(integral(exp(a*t^2), t, 0, T), a)": lambda T: area(
        lambda t: t * t * exp(a * t * t), 0, T
    ),
}


@pytest.mark.parametrize("formula", [*CLOSED, *BY_RULE])
def test_a_formula_has_its_value(formula):
    for T in TIMES:
        algebra, adaptive, by_rule = both_ways(formula, T)
        expected = {**CLOSED, **BY_RULE}[formula](T)
        assert algebra == pytest.approx(expected, rel=2e-8 if by_rule else 1e-11)
        assert adaptive == pytest.approx(expected, rel=1e-9)
        assert by_rule == (formula in BY_RULE)


RATES = {
    "-a*I - 10": lambda t, y: -a * y - 10,
    "-zero*I - 10 - 3*t": lambda t, y: -10 - 3 * t,
    "-a*I - 10*exp(a*t) - t^2": lambda t, y: -a * y - 10 * exp(a * t) - t * t,
    "-a*t*I - 10": lambda t, y: -a * t * y - 10,
    "-0.3*a*t^(a - 1)*I - 10": lambda t, y: -0.3 * a * max(t, 1e-300) ** (a - 1) * y - 10,
    "-I/(4 - t) - 10": lambda t, y: -y / (4 - t) - 10,
    "-(a*I if t > m else 0) - 10 - 5*min(t, b)": lambda t, y: (
        -(a * y if t > m else 0) - 10 - 5 * min(t, b)
    ),
    "-0.1*I - 4*I^a": lambda t, y: -0.1 * y - 4 * y**a,
    "-a*I - 10*t^(-2/3)": lambda t, y: -a * y - 10 * max(t, 1e-300) ** (-2 / 3),
    "-a*I - 10*min(t, m, 3 - t)": lambda t, y: -a * y - 10 * min(t, m, 3 - t),
    "-t*I*(1 - I/100)": lambda t, y: -t * y * (1 - y / 100),
    "-10 - 8*I/(5 + I) - t": lambda t, y: -10 - 8 * y / (5 + y) - t,
}


@pytest.mark.parametrize("rate", RATES)
def test_a_stock_follows_its_equation(rate):
    """The oracle integrates the level and its discounted area together, in u with t = T·u⁴."""
    T = 2.3

    def slopes(u, y):
        t, speed = T * u**4, 4 * T * u**3
        return [RATES[rate](t, y[0]) * speed, -exp(-0.2 * t) * y[0] * speed]

    level, held = solve_ivp(slopes, (1, 0), [2, 0], "LSODA", rtol=1e-12, atol=1e-12).y[:, -1]
    stock = {"I": {"phases": [{"to": "T", "rate": rate}], "known": "I(T) = 2"}}
    for formula, expected in (("I(0)", level), ("integral(exp(-0.2*t)*I, t, 0, T)", held)):
        assert both_ways(formula, T, stock=stock)[:2] == pytest.approx([expected] * 2, rel=2e-8)


def test_a_stock_that_sells_by_its_root_empties_in_finite_time():
    """I′ = −4√I with I(T) = 0 is (2(T − t))², and not the solution that stays at 0."""
    stock = {"I": {"phases": [{"to": "T", "rate": "-4*sqrt(I)"}], "known": "I(T) = 0"}}
    assert both_ways("integral(I, t, 0, T)", 1.5, stock=stock)[:2] == pytest.approx(
        [4.5] * 2, rel=1e-9
    )


@pytest.mark.parametrize("known", ["I(0) = -4", "I(T/2) = 3*T - 4", "I(T) = T - 4"])
@pytest.mark.parametrize("T", [0.5, 1.2, 4.0])
def test_a_time_may_fall_in_any_phase(known, T):
    phases = [{"to": "T/2", "rate": 6}, {"to": "T", "rate": -4}]

    def level(t):
        return -4 + 6 * t if t <= T / 2 else -4 + 3 * T - 4 * (t - T / 2)

    stock = {"I": {"phases": phases, "known": known}}
    found = both_ways("I(min(m, T)) + integral(t*I(t), t, 0.4, T)", T, stock=stock)
    expected = level(min(m, T)) + area(lambda t: t * level(t), 0.4, T, T / 2)
    assert found[:2] == pytest.approx([expected] * 2, rel=1e-9)


@pytest.mark.parametrize("length", [4e-16, 1e-11, 1e-7])
def test_a_phase_with_all_but_no_length_passes_the_recheck(length):
    phases = [{"to": 3, "rate": -10}, {"to": "T", "rate": "-10*exp(-0.3*(T - t))"}]
    case = {
        "decisions": {"T": {"from": 3 + length, "to": 3 + length}},
        "stock": {"I": {"phases": phases, "known": "I(3) = 0"}},
        "costs": {"c": "T - integral(I(t), t, 3, T)"},
    }
    found = lotwise.solve(case)
    assert found.objective == pytest.approx(3 + length, rel=1e-12)
    assert found.solver["integration_error"] <= 1e-8


def test_one_stock_may_feed_another():
    stock = {
        "I": {"phases": [{"to": "T", "rate": "-a*I"}], "known": "I(0) = 10"},
        "W": {"phases": [{"to": "T", "rate": "a*I(t) - b*W"}], "known": "W(0) = 0"},
    }
    expected = 10 * a * (exp(-a * 2) - exp(-b * 2)) / (b - a)
    assert both_ways("W(T)", 2, stock=stock)[:2] == pytest.approx([expected] * 2, rel=1e-10)


def test_the_series_and_slope_of_a_stock():
    stock = {"I": {"phases": [{"to": "T", "rate": "-k*I - 10"}], "known": "I(T) = 0"}}
    keys = {"stock": stock, "derived": {"k": "2*a", "slope": "diff(I(t), t)"}}
    found = both_ways("series(integral(I, t, 0, T), a, 1) + slope(0)", 2, **keys)
    expected = 10 * (2**2 / 2 + 2 * a * 2**3 / 6) - 10 * exp(2 * a * 2)
    assert found[:2] == pytest.approx([expected] * 2, rel=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("T", [0.02, 1.5])
def test_runge_kutta_steps_meet_a_root_of_time_and_of_an_empty_stock(T):
    """The oracle runs in u with t = T·u², in which the Weibull rate is smooth."""
    rate = "-0.5*a*t^-0.5*I - 10 - 3*I^0.4"

    def slope(u, y):
        return -a * sqrt(T) * y - (10 + 3 * np.abs(y) ** 0.4) * 2 * T * u

    level = solve_ivp(slope, (1, 0), [0], "DOP853", rtol=1e-12, atol=1e-15).y[0, -1]
    stock = {"I": {"phases": [{"to": "T", "rate": rate}], "known": "I(T) = 0"}}
    case = {"parameters": {"a": a}, "decisions": {"T": {"from": T, "to": T}}, "stock": stock}
    found = lotwise.solve(case | {"costs": {"lot": "I(0)"}})
    assert found.objective == pytest.approx(level, rel=2e-8)
