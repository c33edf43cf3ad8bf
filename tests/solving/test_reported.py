"""The last step of a solve: the claim is held against the plan as it is reported."""

import numpy as np
import pyomo.core as pyo
import pyscipopt
import pytest

import lotwise
from lotwise.modelling import is_positive_part, part_of_model
from lotwise.solving.backends import scip

approx = pytest.approx


def overtime(reward, limit):
    """Hours past 40 are a helper variable that only a lower bound ties to the hours."""
    m = pyo.ConcreteModel()
    m.hours = pyo.Var(bounds=(0, 60), initialize=30)
    m.extra = pyo.Var(bounds=(0, 50), initialize=1)
    m.arises = pyo.Constraint(expr=m.hours - 40 <= m.extra)
    part_of_model(m.arises)
    is_positive_part(m.extra, lambda m, _: m.hours - 40)
    m.enough = pyo.Constraint(expr=m.extra >= limit)
    m.cost = pyo.Objective(expr=(m.hours - 30) ** 2 - reward * m.extra)
    return m


@pytest.fixture
def no_second_search(monkeypatch):
    """As if a rewrite had been forgotten, which leaves only the last step to notice."""
    nothing = lambda compiled: np.zeros(compiled.program.size, dtype=bool)  # noqa: E731
    monkeypatch.setitem(lotwise.solving.solve.solve.__globals__, "loose_parts", nothing)


@pytest.mark.parametrize(("reward", "limit"), [(0, 5), (10, 0), (50, 0), (50, 18), (-3, 2)])
def test_a_positive_part_has_its_true_value(reward, limit):
    hours = np.arange(0, 60.01, 0.05)
    extra = np.maximum(hours - 40, 0)
    least = np.where(extra >= limit - 1e-9, (hours - 30) ** 2 - reward * extra, np.inf).min()
    model = overtime(reward, limit)
    assert lotwise.solve(model).objective == approx(least, abs=1e-5)
    assert model.extra.value == approx(max(model.hours.value - 40, 0), abs=1e-7)


@pytest.mark.usefixtures("no_second_search")
def test_a_broken_limit_withdraws_the_plan():
    solution = lotwise.solve(overtime(0, 5))
    assert (solution.status, solution.proof, solution.objective) == ("failed", None, None)
    assert "breaks a limit by the model's own definitions" in solution.message


@pytest.mark.usefixtures("no_second_search")
def test_another_objective_withdraws_the_proof():
    solution = lotwise.solve(overtime(50, 0))
    hours = solution.optimum.x[0] if solution.optimum else None
    assert solution.proof not in ("convex", "global")
    assert hours is None or solution.objective == approx((hours - 30) ** 2, abs=1e-6)


@pytest.mark.parametrize("most", [1e3, 1e12])
def test_a_small_coefficient_on_a_large_variable_is_not_taken_for_0(most):
    sizes = np.random.default_rng(5).integers(2000, 9900, 26).tolist()
    m = pyo.ConcreteModel()
    m.taken, m.open = pyo.Var(range(26), domain=pyo.Binary), pyo.Var(domain=pyo.Binary)
    m.count = pyo.Var(domain=pyo.Integers, bounds=(0, most))
    m.w = pyo.Var(range(12), bounds=(1, 2))
    m.fill = pyo.Constraint(
        expr=pyo.sum_product(sizes, m.taken, index=range(26)) == sum(sizes[::2]) * m.open
    )
    m.needs = pyo.Constraint(expr=m.count <= most * m.open)
    chain = sum(m.w[i] * m.w[i + 1] for i in range(11))
    m.cost = pyo.Objective(expr=20 * m.open - 45 / most * m.count + chain)
    solution = lotwise.solve(m, global_=True, time_limit=10)
    assert solution.objective == approx(20 - 45 + 11)


def test_a_run_of_scip_without_a_log_is_not_trusted():
    class Silent(pyscipopt.Model):
        def setLogfile(self, path):
            pass

    statuses = []
    for kind in (pyscipopt.Model, Silent):
        model = kind()
        model.hideOutput(False)
        model.setObjective(model.addVar(lb=1))
        statuses.append(scip.run(model))
    assert statuses == ["optimal", "warned"]
