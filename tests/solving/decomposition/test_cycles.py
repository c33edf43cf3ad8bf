"""Costs per cycle whose length has no ceiling, against a grid that reaches far out."""

from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy.optimize import minimize

import lotwise
from lotwise.program.from_pyomo.general import compile_model
from lotwise.program.structure import Structure
from lotwise.solving.decomposition.boxes import Budget
from lotwise.solving.decomposition.cycles import CycleSearch

MODEL = str(Path(__file__).with_name("backlog_model.py"))
PAPER = {"a": 25, "b": 0.5, "k": 250, "c": 8, "h": 0.5, "s": 2, "g": 2}
PAPER |= {"alpha": 0.05, "beta": 1.5, "delta": 0.2}


def case(*items, limits=None, **options):
    table = {name: [item[name] for item in items] for name in PAPER}
    table["item"] = list("ABCDEF")[: len(items)]
    return lotwise.load({"model": MODEL, "items": table, "limits": limits or {}}, set=options)


@np.errstate(all="ignore")
def profit(item, p, t1, t2):
    """With constant decay."""
    a, b, order, c, h, s, g, alpha, _, delta = item.values()
    u, w = np.polynomial.legendre.leggauss(8)
    wait = sum(k / 2 * v * np.exp(-delta * t2 * v) for v, k in zip((u + 1) / 2, w, strict=True))
    bought, kept = np.expm1(alpha * t1) / alpha, -np.expm1(-delta * t2) / delta
    margin = p * (t1 + kept) - c * (bought + kept) - h * (bought - t1) / alpha
    margin = margin - s * t2**2 * wait - g * (t2 - kept)
    return np.nan_to_num(((a - b * p) * margin - order) / (t1 + t2), nan=-np.inf)


def best_profit(item, price=0.0):
    """Less `price` for each unit of `quantity`."""
    top, times = item["a"] / item["b"], np.geomspace(1e-3, 1e7, 90)

    def value(p, t1, t2):
        return profit(item, p, t1, t2) - price * item["b"] * (top - p) * t1

    grid = np.meshgrid(np.linspace(0, top * (1 - 1e-12), 60), times, times)
    start = [axis.flat[value(*grid).argmax()] for axis in grid]
    bounds = [(0, top * (1 - 1e-12)), (1e-6, None), (0, None)]
    return -minimize(lambda x: -value(*x), start, method="Nelder-Mead", bounds=bounds).fun


def drawn(seed, spread):
    random = np.random.default_rng(seed)
    return {name: value * spread ** random.uniform(-1, 1) for name, value in PAPER.items()}


@pytest.mark.parametrize("times", [pytest.param("phases", marks=pytest.mark.slow), "ends"])
def test_weibull_decay_with_partial_backlogging_is_proven(times):
    plan = lotwise.solve(case(PAPER, times=times), global_=True)
    assert (plan.proof, plan.objective) == ("global", approx(143.9106765))
    assert plan.items.loc[:, ["p", "t1"]].to_numpy()[0] == approx([30.365692, 4.4289806])


def test_several_items_are_proven():
    items = [drawn(seed, 1.2) for seed in range(3)]
    plan = lotwise.solve(case(*items, decay="constant"), global_=True)
    assert (plan.proof, plan.objective) == ("global", approx(sum(map(best_profit, items))))


def test_items_under_a_shared_limit_are_proven():
    items, limits = [drawn(seed, 1.2) for seed in range(2)], {"room": "sum(quantity) <= 90"}
    plan = lotwise.solve(case(*items, limits=limits, decay="constant"), global_=True)
    price = abs(plan.limits["shadow_price"].iloc[0])
    dual = 90 * price + sum(best_profit(item, price) for item in items)
    assert price > 0 and (plan.proof, plan.objective) == ("global", approx(dual))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_no_plan_beats_a_bound(seed):
    """Some of these lose money, and lose least with no demand and a cycle without end."""
    item, times = drawn(seed, 3.0), ("phases", "ends")[seed % 2]
    plan = lotwise.solve(case(item, decay="constant", times=times), global_=True, time_limit=6)
    best = best_profit(item)
    assert plan.bound is None or plan.bound >= best - 1e-7 * abs(best)
    assert best < 1 or (plan.proof, plan.objective) == ("global", approx(best, rel=1e-4))


def two_phases(t1, t2, far, depth, tail, exp):
    """A valley near t1 = 1, a second near t1 = `far`, and a cost of `tail` as t2 grows."""
    stock = t1**2 * exp(-t1 / 30) + 3 * t1 * (1 - exp(-t1 / 30))
    stock -= depth * t1 * exp(-((t1 / far - 1) ** 2) * 9) * (1 - exp(-t1 / 30))
    return (1 + stock + tail * t2 + 5 * t2 * exp(-t2 / 50)) / (t1 + t2)


@pytest.mark.parametrize("seed", range(16))
def test_a_better_plan_far_out_is_never_proven_away(seed):
    """The search is handed the near valley, with no other strategy to correct it."""
    random = np.random.default_rng(seed)
    far = 10 ** random.uniform(3, 9)
    depth, tail = random.uniform(0.5, 1.5), random.uniform(1.8, 2.4)
    m = pyo.ConcreteModel()
    m.t1, m.t2 = pyo.Var(domain=pyo.PositiveReals), pyo.Var(domain=pyo.NonNegativeReals)
    m.cost = pyo.Objective(expr=two_phases(m.t1, m.t2, far, depth, tail, pyo.exp))
    program = compile_model(m).program
    times = np.append(np.geomspace(1e-2, 1e12, 800), far)
    least = two_phases(*np.meshgrid(times, np.append(0, times)), far, depth, tail, np.exp).min()
    near = two_phases(np.linspace(0.5, 2, 3001), 0, far, depth, tail, np.exp).min()
    search = CycleSearch(Structure(program, np.zeros(2, dtype=int)))
    with np.errstate(all="ignore"):
        bound = search.least(np.array([1.0, 0]), np.array([near]), np.array([1e-4]), Budget(2e5))[0]
    assert bound[0] <= least
    assert least < near - 1e-4 or bound[0] >= near - 2e-4


def test_a_ceiling_on_the_whole_cycle_holds():
    limits = {"short": "T <= 3"}
    plan = lotwise.solve(case(PAPER, limits=limits, decay="constant", times="ends"), global_=True)
    p, t1 = np.meshgrid(np.linspace(20, 40, 900), np.linspace(1, 3, 900))
    assert (plan.proof, plan.objective) == ("global", approx(profit(PAPER, p, t1, 3 - t1).max()))
