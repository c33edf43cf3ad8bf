"""Dinkelbach's transformation of random formulas, against the formulas themselves."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

from lotwise.program.from_pyomo.general import compile_model
from lotwise.program.transforms.fractional import per_cycle


def formula(random, leaves, depth):
    if not depth:
        return leaves[random.integers(len(leaves))]
    a, b = (formula(random, leaves, depth - 1) for _ in range(2))
    number = random.uniform(-2, 2)
    kinds = a * b, a + number * b, a - b + number, a**2, a**3, (a**2) ** 0.75, a / (1 + b**2)
    kinds += pyo.sin(a) * b, (2 * leaves[0]) ** 1.5 * a, b / (3 * leaves[1]), (a**2 * b**2) ** 0.5
    return kinds[random.integers(len(kinds))]


@pytest.mark.parametrize("seed", range(60))
def test_the_rewrite_is_the_length_times_the_excess(seed):
    random, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.t1, m.T = pyo.Var(domain=pyo.PositiveReals), pyo.Var(domain=pyo.PositiveReals)
    m.p = pyo.Var(bounds=(-3, 3))
    if seed % 2:
        m.order = pyo.Constraint(expr=m.t1 <= m.T)
    leaves = [m.t1, m.T, m.p, m.T - m.t1, 0.3 - 0.1 * m.p]
    length = m.T if seed % 3 else 2 * m.t1 + m.T
    m.cost = pyo.Objective(
        expr=(formula(random, leaves, 3) + m.p) / length + formula(random, leaves, 2)
    )
    compiled = compile_model(m)
    cycle = per_cycle(compiled.program, 1.7)
    for _ in range(5):
        y = random.uniform(np.maximum(cycle.program.lower, -3) + 0.1, 3)
        for var, value in zip(compiled.pyomo_variables, cycle.basis @ y, strict=True):
            var.value = value
        excess = pyo.value(m.cost) - compiled.program.offset[0] - 1.7
        assert cycle.length @ y > 0
        assert cycle.program.at(y).values[0] == approx(cycle.length @ y * excess, abs=1e-7)
