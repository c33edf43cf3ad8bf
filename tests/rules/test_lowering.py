"""Kinks and jumps on decisions, against Python's own arithmetic on a fine grid."""

import itertools
import math
import random

import numpy as np
import pyomo.core as pyo
import pytest

import lotwise
from lotwise.analysis.plan import evaluate
from lotwise.program.from_pyomo.route import compile_case

DEMAND, HOLDING, AREA = np.array([[1500, 1500, 2500], [10.8, 5.4, 14.4], [0.5, 1.2, 0.3]])
PLAIN = {"ceil": math.ceil, "floor": math.floor, "round": lambda x: math.floor(x + 0.5)}


def own_cost(quantity):
    size = np.shape(quantity)[-1]
    return (60 * DEMAND[:size] / quantity + HOLDING[:size] * quantity / 2).sum(axis=-1)


def by_python(rule, quantity):
    names = {"quantity": quantity, "orders": 1500 / quantity, "sqrt": math.sqrt}
    return eval(rule, PLAIN | names)


def random_rule(pick, depth):
    """Of about the size of a quantity."""
    if not depth:
        size = pick.randrange(40, 260)
        return pick.choice([f"(quantity - {size})", "quantity", "(12 * orders)", f"{size}"])
    a, b = random_rule(pick, depth - 1), random_rule(pick, pick.randrange(depth))
    size = pick.randrange(30, 200)
    test = f"quantity {pick.choice(['<', '<=', '>', '>='])} {size}"
    return pick.choice(
        [
            f"max({a}, {b})",
            f"min({a}, {b}, {size})",
            f"abs({a})",
            f"({size} * {pick.choice(list(PLAIN))}({a} / {size}))",
            f"({a} if {test} else {b})",
            f"({a} if {test} {pick.choice(['and', 'or', 'and not'])} orders < 9 else {b})",
            f"({a} - {b})",
            f"({a} * {b} / 100)",
            f"(max({a}, 0) ** 2 / 100)",
            f"(9000 / max({a}, 30))",
        ]
    )


def one_item(three, seed):
    pick = random.Random(seed)
    rule = f"{pick.choice([-3, 3])} * {random_rule(pick, 2)}"
    keys = {"costs": {"extra": f"sum({rule})"}, "limits": {"span": "40 <= quantity <= 300"}}
    return rule, lotwise.load(three(1, **keys))


@pytest.mark.parametrize("seed", range(25))
def test_true_values_keep_every_row_and_give_the_rule(three, route, seed):
    rule, case = one_item(three, seed)
    compiled = compile_case(case, route)
    program = compiled.program
    for quantity in np.random.default_rng(seed).uniform(40, 300, 5):
        x = program.start.copy()
        x[compiled.variables["quantity"]] = quantity
        x = compiled.settled(x)
        values = program.at(x).values
        assert values[0] == pytest.approx(own_cost([quantity]) + by_python(rule, quantity))
        assert np.where(program.equal, np.abs(values), values)[1:].max() < 1e-9
        assert (program.lower - 1e-9 <= x).all() and (x <= program.upper + 1e-9).all()


@pytest.mark.parametrize("seed", range(12))
def test_no_plan_on_a_grid_beats_the_bound(three, seed):
    rule, case = one_item(three, seed)
    solution = lotwise.solve(case, global_=True)
    grid = np.arange(40, 300.01, 0.125)
    best = min(own_cost([q]) + by_python(rule, q) for q in grid.tolist())
    assert solution.status == "optimal" and solution.proof != "local", rule
    assert solution.objective <= best + 2e-4 * abs(best), rule
    assert solution.objective == pytest.approx(solution.bound, rel=1e-3), rule
    found = solution.item_columns["quantity"][0]
    near = [own_cost([q]) + by_python(rule, q) for q in found * np.array([1 - 2e-8, 1, 1 + 2e-8])]
    assert any(solution.objective == pytest.approx(value, rel=1e-6) for value in near), rule


def test_a_full_truck_is_one_truck(three, route):
    case = three(1, costs={"trucks": "sum(400 * ceil(quantity / 100) * orders)"})
    solution = lotwise.solve(case, route=route)
    assert (solution.proof, solution.objective) == ("global", pytest.approx(7440))
    assert solution.item_columns["quantity"] == pytest.approx([100])
    for quantity, trucks in ((100 + 1e-10, 1), (100.01, 2), (0.1 * 3 * 1000, 3)):
        terms = evaluate(case, {"quantity": [quantity]}).terms
        assert terms["trucks"] == pytest.approx(400 * trucks * 1500 / quantity)


def test_choices_of_cycle(three, route):
    weeks = ["1 week", "2 weeks", "4 weeks", "8 weeks"]
    limits = {"floor": "sum(area * quantity) <= 180"}
    case = three(period="year", limits=limits, choices={"cycle_time": weeks})
    solution = lotwise.solve(case, route=route)
    assert (solution.proof, solution.objective) == ("global", pytest.approx(5377.837573))
    assert solution.item_columns["cycle_time"] * 365 == pytest.approx([28, 14, 14])
    off = evaluate(case, {"cycle_time": np.array([28, 14, 10]) / 365}).violations
    assert [(v.name, v.group) for v in off] == [("choices of cycle_time", "c")]
    assert off[0].amount == pytest.approx(3 / 365)


def test_choices_trucks_packs_and_limits_together(three, route):
    case = three(
        columns={"pack_size": [None, 25, 30], "crate": [70, 0, 45]},
        choices={"quantity": [{"values": [60, "2 * crate", 200], "where": "item == 'a'"}]},
        costs={
            "trucks": {"rule": "90 * ceil(sum(area * quantity) / 100)", "by": "supplier"},
            "postage": "sum((0 if quantity >= 150 else 8) * orders)",
        },
        limits={"floor": {"rule": "sum(area * quantity) <= 240", "penalty": 2}},
    )
    plans = np.array(
        list(itertools.product([60, 140, 200], range(25, 400, 25), range(30, 400, 30)))
    )
    space = plans * AREA
    costs = own_cost(plans) + 2 * np.maximum(space.sum(axis=1) - 240, 0)
    costs += 90 * (np.ceil(space[:, :2].sum(axis=1) / 100) + np.ceil(space[:, 2] / 100))
    costs += (8 * (plans < 150) * DEMAND / plans).sum(axis=1)
    solution = lotwise.solve(case, route=route)
    assert solution.objective == pytest.approx(costs.min())
    assert solution.item_columns["quantity"] == pytest.approx(plans[costs.argmin()])


def test_a_convex_max_keeps_the_proof_and_reports_true_values(three, route):
    limits = {"bays": "sum(max(quantity, 140)) <= 440", "age": "max(cycle_time) <= 5"}
    solution = lotwise.solve(three(limits=limits), route=route)
    quantity = [math.sqrt(2 * 60 * 1500 / 10.8), 160, 140]
    assert (solution.proof, solution.whole) == ("convex", False)
    assert solution.item_columns["quantity"] == pytest.approx(quantity)
    assert solution.limit_columns["used"] == pytest.approx([440, 160 / 1500])
    assert solution.limit_columns["binding"].tolist() == [True, False]
    assert solution.shadow_price("bays") == pytest.approx(60 * 1500 / 160**2 - 2.7)


def test_abs_holds_a_quantity_at_its_kink(three, route):
    solution = lotwise.solve(three(costs={"change": "sum(2 * abs(quantity - 150))"}), route=route)
    assert (solution.proof, solution.terms["change"]) == ("convex", 0)
    assert solution.item_columns["quantity"] == pytest.approx([150] * 3)


def test_the_largest_of_the_items_may_have_a_minimum(three, route):
    solution = lotwise.solve(three(limits={"one_big": "max(quantity) >= 300"}), route=route)
    free = np.sqrt(120 * DEMAND / HOLDING)
    assert solution.objective == pytest.approx(own_cost(np.where(np.eye(3), 300, free)).min())


def test_a_total_is_exact_in_the_direction_that_a_limit_pushes(three, route):
    case = three(
        1,
        costs={"rent": "3 * max(0, sum(quantity) - 150)"},
        limits={"pay": "total('rent') >= 60"},
    )
    assert lotwise.solve(case, route=route).item_columns["quantity"] == pytest.approx([170])


def test_an_if_on_data_reads_only_its_own_side(three, route):
    case = three(
        columns={"crate": [45, None, 0]},
        costs={"crates": "sum(40 * ceil(quantity / crate) if zone == 'cold' and crate > 0 else 0)"},
        limits={"cap": "quantity <= (crate + 100 if zone == 'cold' else 150)"},
    )
    solution = lotwise.solve(case, route=route)
    grid = np.arange(1, 145.01, 0.01)
    first = grid[(own_cost(grid[:, None]) + 40 * np.ceil(grid.round(2) / 45)).argmin()]
    assert solution.item_columns["quantity"] == pytest.approx([first, 150, 100], abs=0.01)
    assert solution.case.notes == ()


def test_the_built_model_is_plain_pyomo_with_a_feasible_start(three):
    costs = {"trucks": "sum(400 * ceil(quantity / 100) * orders)", "top": "max(quantity)"}
    case = lotwise.load(three(costs=costs))
    model = case.build()
    assert [entry.value for entry in model.trucks_ceil.values()] == [2, 2, 2]
    assert all(row.slack() > -1e-9 for row in model.component_data_objects(pyo.Constraint))
    assert lotwise.solve(model).objective == pytest.approx(lotwise.solve(case).objective)


def test_a_form_under_a_binary_cannot_drift(three):
    rule = "min(max(quantity, 12 * orders) if quantity < 181 else 2 * quantity, 12 * orders, 109)"
    case = lotwise.load(three(1, costs={"x": f"sum(3 * {rule})"}))
    model = case.build()
    assert all(
        v.is_binary() or v.name == "quantity[a]" for v in model.component_data_objects(pyo.Var)
    )
    best = own_cost([math.sqrt(120 * 1500 / 10.8)]) + 3 * 109
    assert lotwise.solve(case).objective == pytest.approx(best)
