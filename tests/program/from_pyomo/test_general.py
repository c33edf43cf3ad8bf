"""Pyomo as people write it: each model gets its answer, or an `InputError`."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.mpec import Complementarity, complements
from pyomo.network import Arc, Port

import lotwise
from lotwise.program.from_pyomo.general import compile_model

approx = pytest.approx
NAMES = (
    Arc, Complementarity, ContinuousSet, DerivativeVar, MaxExpression, MinExpression, Port,
    complements,
)  # fmt: skip


def lot():
    """Best at 30, for 60. Held to 10, it costs 100."""
    m = pyo.ConcreteModel()
    m.q = pyo.Var(bounds=(1, None))
    m.cost = pyo.Objective(expr=900 / m.q + m.q)
    m.p = pyo.Param(initialize=-10, mutable=True)
    m.unset = pyo.Param(mutable=True)
    return m


def changed(lines):
    m = lot()
    exec(lines, {"m": m, "pyo": pyo, **{x.__name__: x for x in NAMES}})
    return m


def cap(expression):
    return f"m.c = pyo.Constraint(expr=m.q <= {expression})"


@pytest.mark.parametrize(
    "lines",
    [
        cap("abs(m.p)"),
        cap("pyo.ceil(-m.p - 0.5)"),
        cap("pyo.floor(0.5 - m.p)"),
        cap("MaxExpression((m.p, 10, 3))"),
        cap("MinExpression((-m.p, 20))"),
        cap("pyo.Expr_if(m.p <= 0, 10, m.unset)"),
        cap("pyo.Expr_if(pyo.inequality(-10, m.p, 0, strict=True), 1 / (m.p + 10), 10)"),
        cap("pyo.Expr_if(m.p, 10, 20)"),
        cap("pyo.Expr_if(pyo.lor(m.p == 3, pyo.lnot(m.p >= 0)), 10, 20)"),
        "m.z = pyo.Var(initialize=-10); m.z.fix();" + cap("abs(m.z)"),
        "m.f = pyo.ExternalFunction(lambda a, how: -a);" + cap("m.f(m.p, 'text')"),
        "m.b = pyo.Block(); m.b.z = pyo.Var(bounds=(0, 10)); m.b.deactivate();" + cap("m.b.z"),
        "z = pyo.Var(bounds=(0, 10)); z.construct();" + cap("z"),
        "m.b = pyo.Block([1]); m.b[1].a = pyo.Block(); m.b[1].a.c = pyo.Constraint(expr=m.q <= 10)",
        "m.b = pyo.Block(); m.b.c = pyo.Constraint(expr=m.q <= 5); m.b.deactivate();" + cap(10),
        "m.r = pyo.Reference(m.q); m.c = pyo.Constraint(expr=m.r[None] <= 10)",
        "m.c = pyo.ConstraintList(); m.c.add(m.q <= 10); m.c.add(m.q <= 5).deactivate()",
        "m.c = pyo.Constraint(expr=(None, m.q, 10)); m.d = pyo.Constraint(expr=m.q <= 1e999)",
        "m.p = float('inf'); m.c = pyo.Constraint(expr=(-m.p, m.q, 10))",
        "m.z = pyo.Var(bounds=(0, 10)); m.c = pyo.Constraint(expr=pyo.inequality(2, m.q, m.z))",
        "m.c = pyo.Constraint(rule=lambda m: pyo.Constraint.Feasible); m.q.setub(10)",
        "m.q.setub(-m.p / 2); m.p = -20",
        "m.q.domain = pyo.RangeSet(1, 10)",
        "m.o = pyo.Objective([1, 2], rule=lambda m, i: m.cost.expr * i); m.q.setub(10);"
        "m.o[2].deactivate(); m.cost.deactivate()",
        "m.port = Port(initialize={'q': m.q}); m.flag = pyo.BooleanVar();" + cap(10),
        "m.e = pyo.Expression(expr=10); m.s = pyo.Suffix(); m.s[m.q] = 1;" + cap("m.e"),
    ],
)
def test_ways_to_hold_a_lot_to_10(lines):
    m = changed(lines)
    assert lotwise.solve(m).objective == approx(100)
    assert m.q.value == approx(10)


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (cap("m.unset"), "unset, which has no value"),
        (cap("2 * abs(m.unset)"), "unset, which has no value"),
        ("m.c = pyo.Constraint(expr=(m.unset, m.q, 9))", "unset, which has no value"),
        ("m.q.setub(m.unset)", "A bound of q"),
        ("m.q.fix()", "q, which has no value"),
        ("m.t = pyo.Param(initialize='ten', mutable=True, within=pyo.Any);" + cap("m.t"), "t, "),
        ("m.e = pyo.Expression();" + cap("m.e"), "Expression with no value"),
        ("m.e = pyo.Expression(expr=m.q); m.e.expr = 2 * m.e;" + cap("m.e"), "e is defined in"),
        (cap("1 / (m.p + 10)"), "no finite value"),
        (cap("pyo.log(m.p)"), "no finite value"),
        (cap("m.p ** 0.5"), "no finite value"),
        ("m.f = pyo.ExternalFunction(lambda a: a);" + cap("m.f(m.q)"), "calls f on a variable"),
        ("m.f = pyo.ExternalFunction(lambda a: {}[a]);" + cap("m.f(m.p)"), "f failed"),
        ("m.cost.deactivate()", "one active Objective"),
        ("m.o = pyo.Objective([1, 2], rule=lambda m, i: m.q)", "one active Objective"),
        (
            "m.t = ContinuousSet(bounds=(0, 1)); m.s = pyo.Var(m.t); m.d = DerivativeVar(m.s)",
            "DerivativeVar",
        ),
        ("m.c = Complementarity(expr=complements(m.q >= 2, m.q <= 9))", "Complementarity"),
        ("m.a = Port(initialize=[m.q]); m.arc = Arc(ports=(m.a, m.a))", "Arc"),
        (
            "m.k = pyo.Var(domain=pyo.RangeSet(2)); m.v = pyo.Var([1, 2]);" + cap("m.v[m.k]"),
            "a variable as an index",
        ),
    ],
)
def test_what_cannot_be_solved_is_named(lines, words):
    with pytest.raises(lotwise.InputError, match=words):
        lotwise.solve(changed(lines))


def test_models_that_are_not_ready():
    abstract = pyo.AbstractModel()
    abstract.q = pyo.Var(bounds=(2, 3))
    abstract.cost = pyo.Objective(rule=lambda m: m.q)
    indexed = changed("m.b = pyo.Block([1])").b
    for model, words in [
        (abstract, "create_instance"),
        (pyo.ConcreteModel(), "Objective"),
        (indexed, "indexed Block"),
    ]:
        with pytest.raises(lotwise.InputError, match=words):
            lotwise.solve(model)
    assert lotwise.solve(abstract.create_instance()).objective == approx(2)


def test_one_block_of_a_model():
    m = changed("m.b = pyo.Block([1]); m.b[1].cost = pyo.Objective(expr=(m.q - 7) ** 2)")
    lotwise.solve(m.b[1])
    assert m.q.value == approx(7)


def test_a_reference_does_not_repeat_a_limit():
    m = changed("m.b = pyo.Block([1]); m.b[1].c = pyo.Constraint(expr=m.q <= 10)")
    m.every = pyo.Reference(m.b[:].c)
    assert lotwise.solve(m).limits.shadow_price.tolist() == [approx(8)]


def test_a_derivative_once_it_is_discretized():
    m = changed("m.t = ContinuousSet(bounds=(0, 1)); m.s = pyo.Var(m.t); m.d = DerivativeVar(m.s)")
    m.rises = pyo.Constraint(m.t, rule=lambda m, t: m.d[t] == m.q)
    m.s[0].fix(0)
    m.s[1].setub(10)
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=4)
    assert lotwise.solve(m).objective == approx(100)


@pytest.mark.parametrize("days", [150, 2000])
def test_a_long_linear_recurrence(days):
    m = pyo.ConcreteModel()
    m.order = pyo.Var(range(days))
    stock, keep = 40, 1 - 2 / days
    for day in range(days):
        stock = keep * (stock + m.order[day] - 7)
    m.cost = pyo.Objective(expr=sum(q**2 for q in m.order.values()))
    m.closing = pyo.Constraint(expr=stock >= 25)
    weights = keep ** np.arange(1, days + 1)
    needed = 25 - 40 * keep**days + 7 * weights.sum()
    found = lotwise.solve(m)
    assert (found.proof, found.objective) == ("convex", approx(needed**2 / (weights @ weights)))


STEPS = {
    "roots": lambda s, before, x, f: f.sqrt(s + x),
    "used twice": lambda s, before, x, f: s + 0.01 * s * (1 - s / 9) + 0.01 * x,
    "used twice, linearly": lambda s, before, x, f: s - 0.01 * s + x,
    "two back": lambda s, before, x, f: s - before + x,
    "negated": lambda s, before, x, f: x - s,
    "fractions": lambda s, before, x, f: x / (1 + s),
    "wide sums": lambda s, before, x, f: (
        0.5 * sum([0.1 * s] * 7 + [f.exp(-k * x) for k in range(14)])
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize("step", STEPS)
def test_any_shape_of_nesting_keeps_its_value_and_slope(step, named):
    days, m = 300, pyo.ConcreteModel()
    m.x = pyo.Var(range(5), bounds=(0.1, 2))
    m.stock = pyo.Expression(range(days))

    def last(x, library, store=lambda day, value: value):
        before = now = 1.0
        for day in range(days):
            before, now = now, store(day, STEPS[step](now, before, x[day % 5], library))
        return now

    def in_expression(day, value):
        m.stock[day] = value
        return m.stock[day]

    m.cost = pyo.Objective(expr=last(m.x, pyo, in_expression) if named else last(m.x, pyo))
    compiled, x = compile_model(m), np.linspace(0.3, 0.8, 5)
    program = compiled.program
    point = program.at(program.complete(np.pad(x, (0, program.size - 5))))
    assert point.values[0] == approx(last(x, np), rel=1e-9)
    assert sum(term.at(x)[0] for term in compiled.terms.values()) == approx(last(x, np), rel=1e-9)
    slopes = point.jacobian().toarray()
    total = slopes[0, :5] - slopes[0, 5:] @ np.linalg.solve(slopes[1:, 5:], slopes[1:, :5])
    by_complex_step = [last(x + 1e-20j * unit, np).imag / 1e-20 for unit in np.eye(5)]
    assert total == approx(by_complex_step, rel=1e-7, abs=1e-9)


def test_a_deep_nonlinear_model_is_solved():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0.1, 10))
    level = m.x
    for _ in range(1200):
        level = pyo.sqrt(level + m.x)  # tends to (1 + √(1 + 4x))/2
    m.gain = pyo.Objective(expr=level - m.x / 3, sense=pyo.maximize)
    assert lotwise.solve(m).objective == approx(4 / 3)


def test_terms_that_partly_cancel_keep_their_proof():
    m = lot()
    m.cost.expr = 1000 / m.q + m.q - 100 / m.q
    solution = lotwise.solve(m)
    assert (solution.objective, solution.proof) == (approx(60), "convex")
