import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from support import random_case

import lotwise
from lotwise.program.convexity.curvature import RowFacts, curvature_of
from lotwise.program.from_pyomo.route import compile_case
from lotwise.program.transforms.presolve import presolve


@pytest.mark.parametrize("route", ["vector", "general"])
@pytest.mark.parametrize(
    ("rule", "convex"),
    [
        ("sum(orders) <= 70", True),
        ("sum(quantity) == 300", True),
        ("sum(sqrt(quantity)) <= 30", True),
        ("sum(log(quantity)) >= 12", True),
        ("sqrt(sum(quantity^2)) <= 150", True),
        ("quantity['1'] * quantity['2'] <= 9000", True),
        ("quantity <= 0.4 * sum(quantity)", True),
        ("orders >= 20", True),
        ("sum(orders) >= 70", False),
        ("sum(orders) == 70", False),
        ("sum(quantity^2) >= 30000", False),
        ("(quantity - 90)^2 >= 100", False),
        ("sum(1 / (quantity - 50)) <= 1", False),
    ],
)
def test_a_rule_that_breaks_convexity_changes_the_proof(rule, convex, route):
    solution = lotwise.solve(lotwise.load("soltan", limits={"x": rule}), route=route)
    assert (solution.status, solution.proof == "convex") == ("optimal", convex)


def test_convex_in_x_and_convex_in_logs_do_not_mix():
    limits = {"a": "sum(sqrt(quantity)) <= 30", "b": "sum(quantity) >= 250"}
    assert lotwise.solve(lotwise.load("soltan", limits=limits)).proof == "global"


@pytest.mark.parametrize("model", ["multi_item_eoq", "deteriorating_eoq"])
def test_a_fill_rate_per_item_keeps_the_proof(model):
    case = lotwise.load(random_case(model, 0, 6), limits={"x": "fill_rate >= 0.9"})
    assert curvature_of(presolve(compile_case(case).program).core).convex


def binary(parts):
    return "({} {} {})".format(*parts)


atoms = st.sampled_from(
    ["quantity['1']", "quantity['2']", "orders['1']", "sum(quantity)", "2", "0.5"]
)
expressions = st.recursive(
    atoms,
    lambda inner: (
        st.tuples(inner, st.sampled_from("+-*/"), inner).map(binary)
        | st.tuples(inner, st.just("^"), st.sampled_from(["2", "3", "0.5", "-1", "-2", "1.5"])).map(
            binary
        )
        | st.tuples(st.sampled_from(["log", "exp", "-"]), inner).map(lambda p: "{}({})".format(*p))
    ),
    max_leaves=5,
)


@pytest.mark.slow
@settings(max_examples=150)
@given(expressions)
def test_whatever_is_called_convex_lies_under_its_chords(text):
    try:
        compiled = compile_case(lotwise.load("soltan", limits={"x": f"{text} <= 1"}))
    except lotwise.InputError:
        assume(False)
    limit = compiled.limits[-1]
    ends = np.exp(np.random.default_rng(0).uniform(-2, 2, (25, 2, compiled.program.size)))
    for logs in (False, True):
        facts = RowFacts(compiled.program, logs=logs)
        for name, sign in (("convex", 1), ("concave", -1)):
            for a, b in ends if facts.all(name)[limit.rows[0]] else ():
                middle = np.sqrt(a * b) if logs else (a + b) / 2
                low, high, mid = (sign * limit.used.at(x)[0] for x in (a, b, middle))
                if np.isfinite([low, high]).all() and max(abs(low), abs(high)) > 1e-6:
                    assert mid <= (low + high) / 2 + 1e-9 * (abs(low) + abs(high) + 1)


@pytest.mark.parametrize(
    ("cost", "convex"),
    [
        ("t^2*exprel2(0.3*t)/T", True),
        ("t^3*(exp(t^0.5) + 2*exprel(t))/T^2", True),
        ("t*exprel(t)", True),
        ("t*exprel(t)/T", False),
        ("t^2*exprel2(-3*t)/T", False),
        ("t^2*exp(T)/T^3", False),
        ("t^2*(exp(t) - 9)/T", False),
    ],
)
def test_a_positive_series_over_a_cycle(cost, convex):
    """Each one that is refused does have a negative eigenvalue somewhere."""
    decisions = {"t": {"from": 0}, "T": {"above": 0}}
    case = lotwise.load({"decisions": decisions, "costs": {"x": cost, "y": "T"}})
    program = compile_case(case).program
    points = np.exp(np.random.default_rng(0).uniform(-2, 2, (200, 2)))
    hessians = [program.at(x).hessian(np.ones(1)).toarray() for x in points]
    assert (np.linalg.eigvalsh(hessians).min() > -1e-9) == convex
    assert RowFacts(program, logs=False).all("convex")[0] == convex
