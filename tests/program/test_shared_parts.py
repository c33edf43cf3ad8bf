"""Formulas that use a part more than once: the work grows as the DAG does, not as the tree.

Work is counted in function calls. Values are checked against Python's own arithmetic.
"""

import math
import pickle
import sys
from contextlib import contextmanager

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression

import lotwise
from lotwise.program.convexity.curvature import curvature_of
from lotwise.program.convexity.intervals import box_of, enclose
from lotwise.program.from_pyomo.general import compile_model
from lotwise.program.from_pyomo.route import compile_case
from lotwise.rules.parse import parse_expression

DEMAND, PLAN = np.array([900.0, 400.0]), np.array([83.3, 41.7])
PLAIN = {"ceil": math.ceil, "floor": math.floor, "round": lambda x: math.floor(x + 0.5)}
MAX_CALLS = 20_000_000  # work that doubles with each level fails here, and does not hang
# How much more work twice the depth may take. Each level's rows hold the levels below, as far as
# the variable that `limit_size` puts in. So work is quadratic up to there, and linear after that.
LINEAR, QUADRATIC = 2.6, 6.0


@contextmanager
def counted(counts):
    calls, before = 0, sys.getprofile()

    def count(frame, event, argument):
        nonlocal calls
        calls += event == "call"
        assert calls < MAX_CALLS

    sys.setprofile(count)
    try:
        yield
    finally:
        sys.setprofile(before)
    counts.append(calls)


def assert_growth(run, depth, growth=QUADRATIC):
    counts = []
    run(2)  # for the imports
    for levels in (depth, 2 * depth):
        with counted(counts):
            run(levels)
    assert counts[1] < growth * counts[0]


def written_out(form):
    """Hashing a tuple reads it as a tree, in C, where only this call shows the work."""
    return 1 + sum(written_out(part) for part in form[1:] if isinstance(part, tuple))


def objective_at(compiled, name, plan):
    """With every other walk over the program along the way. The rows must hold there too."""
    program = compiled.program
    for term in program.terms:
        written_out(term.form)
        enclose(term, box_of(term, program.lower, program.upper))
    curvature_of(program)
    x = program.start.copy()
    x[compiled.variables[name]] = plan
    point = program.at(program.complete(compiled.settled(x)))
    excess = np.where(program.equal, np.abs(point.values), point.values)
    assert (excess <= 1e-9 * point.magnitudes)[1:].all()
    return point.values[0]


def case_of(**keys):
    items = {"item": ["nuts", "bolts"], "demand": DEMAND, "holding_cost": [3, 3]}
    given = {"model": "multi_item_eoq", "items": items, "parameters": {"order_cost": 20}}
    return lotwise.load(given | keys)


def own_cost():
    return (20 * DEMAND / PLAN + 1.5 * PLAN).sum()


def by_python(step, levels):
    total = 0.0
    for value, demand in zip(PLAN.tolist(), DEMAND.tolist(), strict=True):
        names = PLAIN | {"quantity": value, "demand": demand}
        for _ in range(levels):
            value = eval(step.format("last"), names | {"last": value})
        total += value
    return total


@pytest.mark.slow
@pytest.mark.parametrize("route", ["vector", "general"])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    "step",
    [
        "abs({} - 3)",
        "max(170 - {}, quantity, 50)",
        "min(90 - {}, quantity)",
        "ceil({} * 1.013)",
        "floor({} / 1.013)",
        "round({} * 0.987)",
        "({} + 2 if quantity > 60 else 7)",
        "(quantity if {} > 60 else 70)",
        "abs({} if demand > 500 else 7)",
    ],
)
def test_nested_kinks_and_jumps(step, sign, route):
    def run(levels):
        rule = "quantity"
        for _ in range(levels):
            rule = step.format(rule)
        case = case_of(costs={"extra": f"{sign} * sum({rule})"})
        found = objective_at(compile_case(case, route), "quantity", PLAN)
        assert found == pytest.approx(own_cost() + sign * by_python(step, levels))

    assert_growth(run, *((16, LINEAR) if step == "abs({} - 3)" else (6, QUADRATIC)))


@pytest.mark.parametrize("route", ["vector", "general"])
@pytest.mark.parametrize("step", ["abs({})", "ceil({})", "max(-max({}), 9)", "sum(abs({}))"])
def test_the_deepest_rule_that_parses_compiles(step, route):
    rule = "quantity"
    for _ in range(96 // step.count("(") // (1 + ("-" in step))):
        rule = step.format(rule)
    case = case_of(limits={"deep": f"sum({rule}) == 100"})
    assert compile_case(case, route).program.size < 2000


@pytest.mark.parametrize("route", ["vector", "general"])
@pytest.mark.parametrize(
    "step", ["({0} + {0}) / 2", "{0} * {0} / 70", "max({0}, 99 - {0})", "abs({0}) - {0} / 9"]
)
def test_derived_names_that_each_use_the_last_twice(step, route):
    def run(levels):
        derived = {f"d{n + 1}": step.format(f"d{n}") for n in range(levels)}
        case = case_of(derived={"d0": "quantity", **derived}, costs={"extra": f"sum(d{levels})"})
        compiled = compile_case(case, route)
        x = compiled.program.start.copy()
        x[compiled.variables["quantity"]] = PLAN
        found = compiled.terms["extra"].at(compiled.settled(x))
        assert found == pytest.approx(by_python(step, levels))

    assert_growth(run, 5)


@pytest.mark.parametrize("route", ["vector", "general"])
def test_costs_that_each_use_the_two_before(route):
    def run(levels):
        costs = {"c0": "sum(quantity)", "c1": "sum(quantity)"}
        costs |= {f"c{n + 2}": f"(total('c{n + 1}') + total('c{n}')) / 2" for n in range(levels)}
        found = objective_at(compile_case(case_of(costs=costs), route), "quantity", PLAN)
        assert found == pytest.approx(own_cost() + (levels + 2) * PLAN.sum())

    with counted([]):
        run(40)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("step", "plain"),
    [
        (lambda e, x: abs(e - x / 50), None),
        (lambda e, x: e * e / (e + x) + 9, None),
        (lambda e, x: pyo.sqrt(e * e + 1), lambda e, x: math.sqrt(e * e + 1)),
        (lambda e, x: MaxExpression((e * 0.99, 60 - e)), lambda e, x: max(e * 0.99, 60 - e)),
        (lambda e, x: pyo.ceil(e / 7) + e * 0.8, lambda e, x: math.ceil(e / 7) + e * 0.8),
        (
            lambda e, x: pyo.Expr_if(e >= 50, e * 0.7, e * 1.1),
            lambda e, x: e * 0.7 if e >= 50 else e * 1.1,
        ),
    ],
)
def test_a_pyomo_model_that_shares_subexpressions(step, plain):
    def run(levels):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(bounds=(1, 200), initialize=5)
        expr, value = m.x, 83.3
        for _ in range(levels):
            expr, value = step(expr, m.x), (plain or step)(value, 83.3)
        m.cost = pyo.Objective(expr=expr)
        assert objective_at(compile_model(m), "x", 83.3) == pytest.approx(value)

    assert_growth(run, 20)


def test_a_capacity_of_parameters_that_shares_subexpressions():
    m = pyo.ConcreteModel()
    m.x, m.p = pyo.Var(), pyo.Param(initialize=6, mutable=True)
    capacity = m.p
    for _ in range(60):
        capacity = capacity * capacity / m.p
    m.cost, m.cap = pyo.Objective(expr=-m.x), pyo.Constraint(expr=m.x <= capacity)
    with counted([]):
        assert compile_model(m).program.offset[1] == -6


MODEL = """
import pyomo.environ as pyo
from lotwise.modelling import Input

ITEMWISE = True
INPUTS = (Input("demand", "D", "units per period"),)


def build(data):
    m = data.new_model()
    m.quantity = pyo.Var(m.ITEMS, bounds=(1, None))

    @m.Expression(m.ITEMS)
    def smoothed(m, i):
        value = m.quantity[i] * m.demand[i]
        for _ in range(LEVELS):
            value = pyo.sqrt(value * value)
        return value

    last = sum(m.smoothed.values())
    for level in range(LEVELS):
        m.add_component(f"half{level}", half := pyo.Expression(expr=last))
        last = half + half
    m.cost = pyo.Objective(expr=last)
    return m
"""


def test_a_model_file_that_shares_subexpressions(tmp_path):
    def run(levels):
        (path := tmp_path / f"model{levels}.py").write_text(f"LEVELS = {levels}{MODEL}")
        items = {"item": ["nuts", "bolts"], "demand": DEMAND}
        case = lotwise.load({"model": str(path), "items": items})
        compiled = compile_case(case, "vector")
        x = compiled.program.start.copy()
        x[compiled.variables["quantity"]] = PLAN
        found = sum(term.at(x)[0] for term in compiled.terms.values())
        assert found == pytest.approx(2**levels * PLAN @ DEMAND)
        text = lotwise.show(case).text
        assert ("part_1[i] = " in text) == (levels > 2)

    assert_growth(run, 20, LINEAR)


def test_rules_compare_and_copy_without_being_written_out():
    def doubled(name):
        expr = parse_expression(name)
        for _ in range(80):
            expr = parse_expression("x * x").substitute({"x": expr})
        return expr

    a = doubled("a")
    assert a == doubled("a") != doubled("b")
    assert {a: 1}[pickle.loads(pickle.dumps(a))] == 1
    assert len(list(a.for_item("nuts").walk())) == 81
