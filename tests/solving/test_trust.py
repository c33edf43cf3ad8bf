"""Shadow prices, units, outside solvers, and the re-check itself."""

import os
import shutil

import numpy as np
import pytest
from support import MODELS, pounce, random_case

import lotwise
from lotwise.program.from_pyomo.route import compile_case
from lotwise.solving.backends import ipopt
from lotwise.solving.backends.scaling import Run
from lotwise.solving.kkt import examine

approx = pytest.approx
pytestmark = pytest.mark.filterwarnings("ignore::lotwise.InputNote")
BOTH = pytest.mark.parametrize("solver", [None, pounce()], ids=["built in", "executable"])


@pytest.mark.slow
@BOTH
@pytest.mark.parametrize(
    ("name", "settings", "rule", "capacity"),
    [
        ("soltan", {}, "sum(quantity) <= cap", 270),
        ("soltan", {}, "cap <= sum(quantity)", 320),
        ("soltan", {}, "sum(quantity) == cap", 320),
        ("soltan", {}, "quantity['1'] >= cap", 100),
        ("vasileva", {}, "sum(peak_stock) <= cap", 9000),
        (
            "budiman/backorders",
            {"decay": "exact", "storage": "peak"},
            "fill_rate['beef'] >= cap",
            0.5,
        ),
        ("guha", {}, "sum(decay_rate * stock) <= cap", 12_000),
        ("goyal", {"stock_effect": 0.4}, "sum(peak_stock) <= cap", 90),
        ("goyal", {}, "sum(cycle_time) >= cap", 0.3),
        ("goyal", {}, "sum(quantity) == cap", 40),
    ],
)
def test_prices_by_finite_differences(name, settings, rule, capacity, solver):
    def solve(cap, solver=None):
        case = lotwise.load(name, set=settings | {"cap": cap}, limits={"x": rule})
        return lotwise.solve(case, solver=solver)

    solution, step = solve(capacity, solver), 1e-5 * capacity
    slope = (solve(capacity + step).objective - solve(capacity - step).objective) / (2 * step)
    row = solution.limits.set_index("name").loc["x"]
    gain = slope * (1 if solution.sense == "maximize" else -1) * (-1 if row.sense == ">=" else 1)
    assert row.shadow_price == approx(gain, rel=1e-5)
    assert row.sense == "==" or row.shadow_price > 0
    assert solution.notes == ()


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_an_executable_on_path_gives_the_same_plan(model, tmp_path, monkeypatch):
    shutil.copy(pounce(), tmp_path / ("ipopt.exe" if os.name == "nt" else "ipopt"))
    monkeypatch.setenv("PATH", str(tmp_path))
    case = random_case(model, 2, 3)
    ours, theirs = lotwise.solve(case), lotwise.solve(case, solver="ipopt")
    assert (theirs.solver["name"], theirs.notes) == ("ipopt", ())
    assert np.allclose(ours.items.iloc[:, 1:], theirs.items.iloc[:, 1:], rtol=1e-6, atol=1e-6)
    assert np.allclose(ours.limits.shadow_price, theirs.limits.shadow_price, rtol=1e-6)


def test_other_names_go_to_pyomo():
    solution = lotwise.solve("soltan", solver="scip_direct")
    assert solution.objective == approx(4891.290141)
    assert solution.shadow_price("investment") == approx(0.1257056)


@pytest.mark.parametrize(("name", "words"), [("ipopt", "conda install"), ("nosuch", "cannot find")])
def test_a_missing_solver_says_how_to_get_it(cli, name, words, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("IDAES_DATA", str(tmp_path))
    ran = cli("solve", "soltan", "--solver", name)
    assert (ran.code, ran.out) == (3, "")
    assert words in ran.err


# The powers of (goods, money, time) in each input's unit.
UNITS = {
    "demand": (1, 0, -1),
    "production_rate": (1, 0, -1),
    "order_cost": (0, 1, 0),
    "budget": (0, 1, 0),
    "space": (-1, 0, 0),
    **dict.fromkeys(["unit_cost", "decay_cost", "disposal_cost", "max_price"], (-1, 1, 0)),
    **dict.fromkeys(["holding_cost", "backorder_cost", "shortage_cost"], (-1, 1, -1)),
    **dict.fromkeys(["holding_rate", "decay_rate", "stock_effect"], (0, 0, -1)),
    **dict.fromkeys(["safety_stock", "lot_size"], (1, 0, 0)),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    "factors", [(1e6, 1, 1), (1e-6, 1e6, 1), (1, 1e-6, 1e3), (1e6, 1e-6, 1e-6)]
)
@pytest.mark.parametrize("rule", ["sum({0}) <= {1}", "{0} <= 0.3 * sum({0})"], ids=["dual", "cold"])
@pytest.mark.parametrize("model", MODELS)
def test_units_do_not_change_the_plan(model, rule, factors):
    goods, money, time = factors
    name = "stock" if model == "multi_warehouse" else "quantity"
    data = random_case(model, 3, 4)
    cap = lotwise.solve(data).items[name].sum() * (1.1 if name == "stock" else 0.8)
    plain = lotwise.solve(lotwise.load(data, limits={"x": rule.format(name, cap)}), starts=6)
    case = lotwise.load(data, limits={"x": rule.format(name, cap * goods)})
    scale = {
        k: np.prod(np.power(factors, UNITS[k], dtype=float))
        for k in UNITS
        if k in data["items"] | data["parameters"]
    }
    if model == "multi_item_eoq":
        del scale["space"]  # not one of its inputs
    if model == "multi_warehouse":
        del scale["decay_rate"]  # a share of the lot, not a rate
    if model == "display_pricing":
        scale["demand_scale"] = goods / time * (money / goods) ** data["items"]["elasticity"]
    other = lotwise.solve(case.change(scale=scale), starts=6)
    assert (other.status, other.proof) == ("optimal", plain.proof)
    assert other.objective * time / money == approx(plain.objective, rel=1e-8)
    assert list(other.items[name] / goods) == approx(list(plain.items[name]), rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("rule", ["sum(orders) <= 1e9", "orders <= 1.1 * sum(orders)"])
def test_a_tiny_item_beside_a_huge_one_is_exact_too(rule):
    size = np.logspace(-4, 10, 20)
    items = {"demand": size, "order_cost": np.full(20, 50.0), "holding_cost": np.full(20, 2.0)}
    solution = lotwise.solve({"model": "multi_item_eoq", "items": items, "limits": {"x": rule}})
    assert list(solution.items.quantity) == approx(list(np.sqrt(50 * size)), rel=1e-5)


def test_a_limit_given_twice_gains_nothing_when_loosened_alone():
    solution = lotwise.solve(
        lotwise.load("soltan", limits={"x": "sum(unit_cost * quantity) <= 16000"})
    )
    assert list(solution.limits.shadow_price) == [0, 0]
    assert "overlap" in solution.notes[0]


def test_the_recheck_sees_a_slightly_wrong_point():
    optimum = lotwise.solve("vasileva").optimum
    program = compile_case(lotwise.load("vasileva")).program

    def verdict(x, multipliers=optimum.multipliers):
        found = examine(program, program.at(x), multipliers)
        return found.feasible, found.optimal

    assert verdict(optimum.x) == (True, True)
    assert verdict(optimum.x * (1 + 1e-7)) == (False, False)
    assert verdict(optimum.x * (1 - 1e-4)) == (True, False)
    assert verdict(optimum.x, optimum.multipliers * 1.001) == (True, False)


def test_a_solver_that_claims_success_is_not_believed(cli, monkeypatch):
    def pretend(self, program, here, scaling, start):
        return Run(here.x * 0.5, here.multipliers, "Solve_Succeeded", 5)

    monkeypatch.setattr(ipopt.Ipopt, "run", pretend)
    ran = cli("solve", "soltan", "--json")
    assert (ran.code, ran.json["status"], ran.json["objective"]) == (3, "failed", None)


@pytest.mark.slow
def test_the_seed_fixes_the_search():
    case = random_case("display_pricing", 0, 30)
    assert lotwise.solve(case, seed=4).items.equals(lotwise.solve(case, seed=4).items)


def test_a_huge_item_at_its_bound_does_not_blur_the_others():
    items = {"demand": [2e-6, 8e12, 18, 6], "order_cost": [50] * 4, "holding_cost": [2] * 4}
    case = {"model": "multi_item_eoq", "items": items, "limits": {"x": "quantity <= 5e4"}}
    assert list(lotwise.solve(case).items.quantity) == approx([0.01, 5e4, 30, 300**0.5], rel=1e-9)
