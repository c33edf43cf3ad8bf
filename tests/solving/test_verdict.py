"""Cases that once got a wrong claim or no answer, each against a value found another way."""

import math
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import minimize_scalar

import lotwise
from lotwise.program.from_pyomo.route import compile_case
from lotwise.program.transforms.presolve import presolve
from lotwise.solving.kkt import examine_at
from lotwise.solving.verdict import Evidence, Source, judge

approx = pytest.approx
pytestmark = pytest.mark.filterwarnings("ignore::lotwise.InputNote", "error::RuntimeWarning")


def shop(count=1, **keys):
    items = {"item": list("AB"), "demand": [900, 2700], "holding_cost": [6.0, 2.0]}
    items = {name: values[:count] for name, values in items.items()}
    return {"model": "multi_item_eoq", "items": items, "parameters": {"order_cost": 40}} | keys


def test_a_bound_that_a_later_plan_beats_is_dropped():
    program = compile_case(
        lotwise.load(shop(costs={"x": "sum(1 / (1 + exp(quantity / 20 - 5)))"}))
    ).program
    evidence = Evidence(presolve(program))
    poor, good = (examine_at(program, np.array([lot])) for lot in (400.0, 110.0))
    evidence.offer(poor)
    evidence.raise_bound(poor.objective, Source.SCIP)
    assert judge(evidence, 1e-4).proof == "global"
    evidence.offer(good)
    assert (evidence.bound, evidence.beaten) == (-math.inf, True)
    assert judge(evidence, 1e-4).status == "failed"  # neither stationary nor bounded
    evidence.best = replace(good, residuals=np.zeros(1))
    assert judge(evidence, 1e-4).proof == "local"


@pytest.mark.parametrize("by_scip", [False, True])
@pytest.mark.parametrize(("place", "width"), [(3000, 90), (20_000, 150), (800, 20)])
def test_a_far_rebate_is_found_or_no_proof_is_claimed(place, width, by_scip, request):
    if by_scip:
        request.getfixturevalue("scip_alone")
    rule = f"sum(-{12 * place} / (1 + exp(-(quantity - {place}) / {width})))"
    found = lotwise.solve(shop(costs={"rebate": rule}), global_=True, time_limit=5)

    def cost(lot):
        return 36_000 / lot + 3 * lot - 12 * place / (1 + np.exp(-(lot - place) / width))

    best = minimize_scalar(cost, bounds=(place, place + 20 * width)).fun
    assert found.objective == approx(best, rel=1e-8)
    assert found.bound is None or found.bound <= best
    assert by_scip or found.proof == "global"


@pytest.mark.parametrize(
    "rule", ["exp(-(cycle_time / 0.004)^3)", "sum(exp(-(cycle_time / 0.004)^3))"]
)
@pytest.mark.parametrize("count", [1, 2])
def test_a_limit_that_is_flat_at_the_start_has_a_plan(rule, count):
    found = lotwise.solve(
        shop(count, limits={"fresh": f"{rule} >= {0.9 + (count - 1) * ('sum' in rule)}"})
    )
    assert found.status == "optimal"
    if count == 1:
        assert found.items.cycle_time[0] == approx(0.004 * (-np.log(0.9)) ** (1 / 3))


@pytest.mark.parametrize("global_", [False, True])
@pytest.mark.parametrize(
    "keys",
    [
        {"costs": {"x": "sum(3 * log(quantity - 20))"}, "limits": {"least": "quantity >= 20"}},
        {"costs": {"x": "sum(0.5 * log(quantity - 70))"}},
        {"costs": {"x": "sum(10 / (quantity - 400))"}, "limits": {"most": "quantity <= 400"}},
    ],
)
def test_a_pole_leaves_no_best_plan(keys, global_):
    found = lotwise.solve(shop(**keys), global_=global_, time_limit=5)
    assert (found.status, found.runaway) == ("unbounded", "quantity")


def test_a_limit_that_keeps_clear_of_a_pole_has_an_optimum():
    keys = {"costs": {"x": "sum(900 * log(quantity - 200))"}, "limits": {"x1": "quantity >= 200.5"}}
    assert lotwise.solve(shop(**keys)).items.quantity[0] == approx(200.5)


def test_the_worst_point_of_a_curve_is_not_its_best():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=3), pyo.Var(initialize=3)
    m.gain = pyo.Objective(expr=2 * m.x + 2 * m.y, sense=pyo.maximize)
    m.area = pyo.Constraint(expr=m.x * m.y == 9)
    assert lotwise.solve(m).status == "unbounded"


def test_a_runaway_of_the_relaxation_alone_is_none():
    m = pyo.ConcreteModel()
    m.on = pyo.Var(domain=pyo.Binary)
    m.lot = pyo.Var(bounds=(1, None))
    m.cost = pyo.Objective(expr=900 / m.lot + m.lot * (3 * m.on - 1) ** 2)
    found = lotwise.solve(m)
    assert (found.proof, found.objective) == ("global", approx(60))


def test_whole_lots_that_grow_without_end():
    case = shop() | {"whole_units": True}
    case["items"]["holding_cost"] = [0.0]
    assert lotwise.solve(case).status == "unbounded"


@pytest.mark.parametrize("apart", [1e-3, 1e-5])
def test_of_two_near_twins_only_the_tighter_binds(apart):
    limits = {"a": "sum(quantity) <= 300", "b": f"sum({1 + apart} * quantity) <= 300"}
    limits["mix"] = "quantity['A'] / quantity['B'] <= 0.9"
    found = lotwise.solve(shop(2, limits=limits))
    alone = lotwise.solve(shop(2, limits={"b": limits["b"]}))
    assert list(found.limits.binding) == [False, True, False]
    assert list(found.limits.shadow_price) == approx([0, alone.shadow_price("b"), 0], rel=1e-6)


def test_limits_that_only_touch_leave_one_plan():
    # Σ D/Q under Σ Q ≤ 90 is least at Q ∝ √D.
    least = (900**0.5 + 2700**0.5) ** 2 / 90
    found = lotwise.solve(
        shop(2, limits={"a": "sum(quantity) <= 90", "b": f"sum(orders) <= {least!r}"})
    )
    assert found.status == "optimal"
    assert list(found.items.quantity) == approx(list(90 * np.sqrt([1, 3]) / (1 + 3**0.5)), rel=1e-4)


def test_redundant_rules_of_every_kind():
    limits = {
        "mix": "3 * quantity['A'] == quantity['B']",
        "common": "cycle_time['A'] == cycle_time['B']",
        "ratio": "quantity['B'] / quantity['A'] <= 3",
    }
    assert lotwise.solve(shop(2, limits=limits)).objective == approx((2 * 80 * 10_800) ** 0.5)


@pytest.mark.parametrize("power", [0.3, 0.5])
def test_a_decision_that_ends_at_zero_under_a_root(power):
    m = pyo.ConcreteModel()
    m.a, m.b = (pyo.Var([0, 1], bounds=(0, None)) for _ in "ab")
    gains = (p * m.a[i] ** power * m.b[i] ** (1 - power) for i, p in enumerate([3, 7]))
    m.gain = pyo.Objective(expr=sum(gains), sense=pyo.maximize)
    m.first = pyo.Constraint(expr=m.a[0] + m.a[1] <= 40)
    m.second = pyo.Constraint(expr=m.b[0] + m.b[1] <= 40)
    assert lotwise.solve(m).objective == approx(280, rel=1e-8)


def test_concave_freight_empties_a_warehouse_exactly():
    items = {"holding_cost": [1.0, 1.1], "decay_rate": [0.0, 0.0]}
    case = {"model": "multi_warehouse", "items": items, "costs": {"f": "sum(50 * stock^0.6)"}}
    found = lotwise.solve(case | {"parameters": {"lot_size": 100, "shortage_cost": 1}})
    assert (found.items.stock[1], found.objective) == (0, approx(50 + 50 * 100**0.6))


@pytest.mark.parametrize(("room", "status"), [(0.3 * 70, "optimal"), (20.9, "infeasible")])
def test_a_fixed_variable_that_fills_a_limit(room, status):
    model = lotwise.load(shop(limits={"room": f"sum(0.1 * 3 * quantity) <= {room}"})).build()
    model.quantity.fix(70)
    assert lotwise.solve(model).status == status


def test_positive_reals_that_want_to_be_zero():
    model = lotwise.load(shop()).build()
    model.overtime = pyo.Var(domain=pyo.PositiveReals)
    model.cost.expr += 3 * model.overtime
    assert "NonNegativeReals" in lotwise.solve(model).message


def test_a_runaway_to_a_level_that_another_plan_beats_is_none():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0.5, None), initialize=12)
    m.cost = pyo.Objective(expr=10 / m.x - 30 * pyo.exp(-((m.x - 2) ** 2)))
    best = minimize_scalar(lambda x: 10 / x - 30 * np.exp(-((x - 2) ** 2)), bounds=(1, 3)).fun
    assert lotwise.solve(m).objective == approx(best)
