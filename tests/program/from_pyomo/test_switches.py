"""Kinks, jumps and logic in a Pyomo model, against closed forms and enumeration."""

from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.gdp import Disjunct, Disjunction

import lotwise

approx = pytest.approx


def solved(m):
    """The objective, which Pyomo must find too from the values that were written back."""
    solution = lotwise.solve(m, time_limit=10, starts=1)
    assert (solution.status, solution.proof) == ("optimal", "global")
    assert pyo.value(m.cost) == approx(solution.objective, rel=1e-7, abs=1e-7)
    return solution.objective


@pytest.mark.parametrize(
    ("cost", "best"),
    [
        (lambda q: 900 / q + q * pyo.Expr_if(q >= 45, 0.6, 1), 47),
        (lambda q: 900 / q + q * pyo.Expr_if(q >= 145, 0.6, 1), 60),
        (lambda q: 900 / q + q + pyo.Expr_if(3 * q >= 100, -5, 0), 27 + 100 / 3 - 5),
        (lambda q: 900 / q + q + pyo.Expr_if(q >= 20, 50, 0), 65),  # just short of the jump
        (lambda q: 900 / q + q + pyo.Expr_if(q > 20, 50, 0), 65),
        (lambda q: 900 / q + q - pyo.Expr_if(pyo.inequality(50, q, 60), 10, 0), 58),
        (lambda q: 900 / q + q - pyo.Expr_if(q == 45, 10, 0), 55),
        (lambda q: pyo.Expr_if(q <= 9, 80, pyo.Expr_if(q <= 18, 900 / q + q, 75)), 68),
        (lambda q: 900 / q + q + 2 * abs(q - 45), 65),
        (lambda q: MaxExpression((900 / q, q, 12)), 30),
        (lambda q: 900 / q + MinExpression((q, 20 + q / 4)), 50),
        (lambda q: 900 / q + q + 9 * pyo.ceil(q / 25), 70),
        (lambda q: 900 / q + q - 9 * pyo.floor(q / 36), 52),
    ],
)
def test_a_cost_with_steps(cost, best):
    m = pyo.ConcreteModel()
    m.q = pyo.Var(bounds=(1, 500))
    m.cost = pyo.Objective(expr=cost(m.q))
    assert solved(m) == approx(best, rel=1e-5)


@pytest.mark.parametrize(("extra", "best"), [(70, 60), (7, 7)])
def test_a_branch_that_is_not_taken_sets_no_limit(extra, best):
    m = pyo.ConcreteModel()
    m.q = pyo.Var(bounds=(1, 500))
    m.cost = pyo.Objective(
        expr=pyo.Expr_if(m.q >= 200, pyo.log(m.q - 199) + extra, 900 / m.q + m.q)
    )
    assert lotwise.solve(m, time_limit=10).objective == approx(best)


def test_a_branch_that_is_not_taken_may_divide_by_zero():
    m = pyo.ConcreteModel()
    m.q = pyo.Var([50, 70], bounds=(0, 500))
    m.cost = pyo.Objective(expr=sum(pyo.Expr_if(q > 0, 900 / q + q, c) for c, q in m.q.items()))
    assert lotwise.solve(m, time_limit=2).objective == approx(110)
    assert m.q[50].value == 0


def test_a_test_that_may_have_no_value_inside_a_branch_is_refused():
    m = pyo.ConcreteModel()
    m.q = pyo.Var(bounds=(-5, 5))
    m.cost = pyo.Objective(expr=pyo.Expr_if(m.q >= 1, abs(pyo.log(m.q) - 1), m.q))
    with pytest.raises(lotwise.InputError, match="bounds above 0"):
        lotwise.solve(m)


def supplier_model():
    """Each of two items comes by road or by sea, which is cheaper to hold but has a minimum."""
    m = pyo.ConcreteModel()
    m.q = pyo.Var(["a", "b"], bounds=(1, None))
    m.held = pyo.Var(["a", "b"], bounds=(0, None))
    m.cost = pyo.Objective(expr=sum(900 / m.q[i] + m.held[i] for i in m.q))
    least = {"a": 60, "b": 200}

    @m.Disjunct(["a", "b"], ["road", "sea"])
    def mode(part, i, way):
        part.holding = pyo.Constraint(expr=m.held[i] == m.q[i] * (1 if way == "road" else 0.5))
        if way == "sea":
            part.minimum = pyo.Constraint(expr=m.q[i] >= least[i])

    m.either = Disjunction(["a", "b"], rule=lambda m, i: [m.mode[i, "road"], m.mode[i, "sea"]])
    return m


def chosen(m):
    return [index for index, part in m.mode.items() if part.indicator_var.value]


def test_a_disjunction_sets_its_indicators_and_leaves_the_model_alone():
    m = supplier_model()
    before = [(part.name, part.active) for part in m.component_objects(descend_into=Disjunct)]
    assert solved(m) == approx(45 + 60)
    assert chosen(m) == [("a", "sea"), ("b", "road")]
    assert m.mode["a", "road"].binary_indicator_var.value == 0
    assert [
        (part.name, part.active) for part in m.component_objects(descend_into=Disjunct)
    ] == before


def test_disjuncts_that_are_fixed_deactivated_or_tied_by_logic():
    m = supplier_model()
    m.mode["a", "sea"].deactivate()
    m.mode["b", "sea"].indicator_var.fix(True)
    assert solved(m) == approx(60 + 104.5)
    m = supplier_model()
    ship = [m.mode[i, "sea"].indicator_var for i in "ab"]
    m.shared = pyo.LogicalConstraint(expr=ship[0].implies(ship[1]))
    assert solved(m) == approx(120)


def test_a_model_that_pyomo_has_transformed():
    m = supplier_model()
    pyo.TransformationFactory("gdp.bigm").apply_to(m, bigM=1000)
    assert solved(m) == approx(105)


def test_nested_disjunctions_and_rows_with_a_domain():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-10, 10))
    m.low, m.high = Disjunct(), Disjunct()
    m.low.row = pyo.Constraint(expr=m.x <= -6)
    m.high.inner = Disjunction(expr=[[pyo.log(m.x) >= 2], [m.x == 3]])
    m.outer = Disjunction(expr=[m.low, m.high])
    m.target = pyo.Param(initialize=0, mutable=True)
    m.cost = pyo.Objective(expr=(m.x - m.target) ** 2)
    for target, x, inner in [(-4, -6, [0, 0]), (0, 3, [0, 1]), (7, np.exp(2), [1, 0])]:
        m.target = target
        assert solved(m) == approx((x - target) ** 2, rel=1e-6)
        assert [part.indicator_var.value for part in m.high.inner.disjuncts] == inner


def test_a_disjunction_that_cannot_hold():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(2, 8))
    m.apart = Disjunction(expr=[[m.x <= 1], [m.x >= 9]])
    m.cost = pyo.Objective(expr=m.x)
    solution = lotwise.solve(m, time_limit=10)
    assert solution.status == "infeasible"
    assert "apart" in solution.conflict


@pytest.mark.parametrize(
    "rule",
    [
        lambda a, b, c: pyo.lor(a, b) & ~(b & c),
        lambda a, b, c: pyo.xor(a, b) & pyo.equivalent(b, c),
        lambda a, b, c: pyo.exactly(2, a, b, c),
        lambda a, b, c: pyo.atmost(1, b, c) & pyo.atleast(2, a, b, c),
    ],
)
def test_logic_against_its_truth_table(rule):
    m = pyo.ConcreteModel()
    m.on = pyo.BooleanVar(range(3))
    m.rule = pyo.LogicalConstraint(expr=rule(*m.on.values()))
    m.cost = pyo.Objective(expr=sum(pyo.Expr_if(m.on[i], c, 0) for i, c in enumerate((4, -1, -2))))
    costs = []
    for values in product([False, True], repeat=3):
        m.on.set_values(dict(enumerate(values)))
        costs += [pyo.value(m.cost)] * pyo.value(m.rule.expr)
    assert solved(m) == approx(min(costs))
    assert pyo.value(m.rule.expr) is True


@pytest.mark.slow
@pytest.mark.parametrize("form", ["SOS2", "CC", "MC", "LOG", "INC", "DCC", "DLOG"])
def test_piecewise_in_each_representation(form):
    m = pyo.ConcreteModel()
    m.x, m.z = pyo.Var(bounds=(0, 12)), pyo.Var()
    points, values = [0, 2, 5, 9, 12], [7, 3, 6, 1, 4]
    m.curve = pyo.Piecewise(
        m.z, m.x, pw_pts=points, f_rule=values, pw_constr_type="EQ", pw_repn=form
    )
    m.cost = pyo.Objective(expr=m.z + (m.x - 5.5) ** 2)
    grid = np.linspace(0, 12, 12 * 8 + 1)
    assert solved(m) == approx((np.interp(grid, points, values) + (grid - 5.5) ** 2).min())


def test_an_sos1_set_of_free_variables():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3))
    m.one = pyo.SOSConstraint(var=m.x, sos=1)
    m.cost = pyo.Objective(expr=sum((m.x[i] - to) ** 2 for i, to in enumerate((2, -3, 1))))
    assert solved(m) == approx(5)
