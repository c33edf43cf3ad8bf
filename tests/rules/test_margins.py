"""Plans that are held beside a jump, under a rule that rewards each side of it in turn."""

import math

import numpy as np
import pyomo.core as pyo
import pytest

import lotwise
from lotwise.modelling import is_one_between, just_below, part_of_model

approx = pytest.approx
AT = 4_000_000
PLAIN = {"ceil": math.ceil, "floor": math.floor, "round": lambda x: math.floor(x + 0.5)}
JUMPS = [
    *(f"(1 if quantity {test} {AT} else 0)" for test in ("<", "<=", ">", ">=", "==", "!=")),
    f"(1 if quantity <= {AT}^2 / quantity else 0)",
    f"ceil(quantity / {AT})",
    f"floor(quantity / {AT})",
    f"round(quantity / {2 * AT})",
]
KINKS = [f"max(quantity - {AT}, 0)", f"min(quantity - {AT}, 0)", f"abs(quantity - {AT})"]
REWARDS = pytest.mark.parametrize("weight", [5000, -5000])


def cost(rule, weight, quantity):
    charge = eval(rule.replace("^", "**"), PLAIN | {"quantity": quantity})
    return 60 * 1500 / quantity + 0.001 * quantity / 2 + weight * charge


def solved(three, rule, weight, route="auto", **keys):
    keys["costs"] = {"charge": f"sum({weight} * {rule})"}
    return lotwise.solve(three(1, {"holding_cost": [0.001]}, **keys), route=route, gap=0)


@REWARDS
@pytest.mark.parametrize("rule", JUMPS + KINKS)
def test_whole_units_on_both_sides(three, rule, weight, route):
    limits = {"span": f"{AT - 2} <= quantity <= {AT + 2}"}
    solution = solved(three, rule, weight, route, limits=limits, whole_units=True)
    least = min(cost(rule, weight, quantity) for quantity in range(AT - 2, AT + 3))
    assert (solution.proof, solution.objective) == ("global", approx(least, rel=1e-6))
    assert solution.objective == approx(cost(rule, weight, solution.items.quantity[0]))


@REWARDS
@pytest.mark.parametrize("rule", JUMPS)
@pytest.mark.parametrize("beside", [-1, 1])
@pytest.mark.parametrize("held", ["quantity == {0}", "{0} - 0.5 <= quantity <= {0} + 0.5"])
def test_a_lot_that_limits_hold_in_the_margin(three, rule, weight, beside, held):
    solution = solved(three, rule, weight, limits={"held": held.format(AT + beside)})
    assert solution.objective == approx(cost(rule, weight, AT + beside), rel=1e-6)


@REWARDS
@pytest.mark.parametrize("rule", JUMPS)
def test_choices_in_the_margin(three, rule, weight):
    sizes = [AT - 1, AT + 1, 3 * AT + 5]
    solution = solved(three, rule, weight, choices={"quantity": sizes})
    assert solution.objective == approx(min(cost(rule, weight, size) for size in sizes))


def test_a_large_count_has_a_plan(three):
    solution = lotwise.solve(three(1, limits={"exact": "ceil(quantity * 1e6) == 120e6"}))
    assert solution.items.quantity[0] == approx(120)


@pytest.mark.parametrize("largest", ["max(quantity)", "min(quantity)"])
@pytest.mark.parametrize("weight", [9, -9])
def test_the_largest_and_smallest_item(three, largest, weight):
    keys = {
        "costs": {"charge": f"{weight} * {largest}"},
        "limits": {"span": "50 <= quantity <= 400"},
    }
    solution = lotwise.solve(three(2, **keys), global_=True)
    a, b = np.meshgrid(*[np.arange(50, 400.1, 0.25)] * 2)
    extreme = (np.maximum if "max" in largest else np.minimum)(a, b)
    grid = 90000 / a + 5.4 * a + 90000 / b + 2.7 * b + weight * extreme
    assert solution.objective == approx(grid.min(), rel=1e-4)


@pytest.mark.parametrize("penalty", [0, 0.5, 2])
def test_a_soft_limit_is_passed_by_what_the_plan_passes_it(three, penalty):
    limits = {"small": {"rule": "quantity <= 100", "penalty": penalty}, "cap": "quantity <= 110"}
    solution = lotwise.solve(three(1, limits=limits, objective={"maximize": "sum(quantity)"}))
    over = 10 * (penalty < 1)
    assert solution.objective == approx(100 + (1 - penalty) * over)
    assert solution.limits.over[0] == approx(over, abs=1e-7)


@REWARDS
@pytest.mark.parametrize(
    ("rule", "in_pyomo"),
    [
        (JUMPS[0], lambda q: pyo.Expr_if(q < AT, 1, 0)),
        (JUMPS[1], lambda q: pyo.Expr_if(q <= AT, 1, 0)),
        (JUMPS[7], lambda q: pyo.ceil(q / AT)),
        (JUMPS[8], lambda q: pyo.floor(q / AT)),
        (KINKS[2], lambda q: abs(q - AT)),
    ],
)
@pytest.mark.parametrize("span", [(AT - 2, AT - 1), (AT - 1, AT + 1), (AT + 1, AT + 2)])
def test_the_jumps_of_a_pyomo_model(rule, in_pyomo, weight, span):
    m = pyo.ConcreteModel()
    m.q = pyo.Var(domain=pyo.Integers, bounds=span, initialize=span[0])
    m.cost = pyo.Objective(expr=90000 / m.q + 0.0005 * m.q + weight * in_pyomo(m.q))
    least = min(cost(rule, weight, quantity) for quantity in range(span[0], span[1] + 1))
    assert lotwise.solve(m, gap=0).objective == approx(least, rel=1e-6)


def test_the_margin_of_a_users_own_model():
    m = pyo.ConcreteModel()
    m.q = pyo.Var(domain=pyo.Integers, bounds=(AT - 1, 2 * AT), initialize=AT)
    m.large = pyo.Var(domain=pyo.Binary)
    m.starts = pyo.Constraint(expr=AT * m.large <= m.q)
    m.ends = pyo.Constraint(expr=(1 - m.large) * m.q <= just_below(AT))
    part_of_model(m.starts)
    part_of_model(m.ends)
    is_one_between(m.large, lambda m, _: (AT, m.q, math.inf))
    m.cost = pyo.Objective(expr=m.q / AT + 7 * m.large)
    assert lotwise.solve(m).objective == approx(1 - 1 / AT, rel=1e-12)


@pytest.mark.parametrize(("test", "noted"), [(">", True), (">=", False)])
def test_a_note_says_where_rounded_figures_would_cross_a_jump(three, test, noted):
    solution = lotwise.solve(three(1, costs={"rebate": f"sum(-400 if quantity {test} 200 else 0)"}))
    assert solution.items.quantity[0] == approx(200, rel=2e-6)
    assert any("beside a jump" in note for note in solution.notes) == noted
