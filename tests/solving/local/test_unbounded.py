"""A cost that falls for a very long way, from an absurd plan, is still bounded."""

import numpy as np
import pyomo.core as pyo
import pytest

from lotwise.program.from_pyomo.general import compile_model
from lotwise.solving.kkt import examine_at
from lotwise.solving.local.unbounded import runaway_from


def runaway(order_cost, holding_cost, at=1e-9):
    m = pyo.ConcreteModel()
    m.cycle = pyo.Var(domain=pyo.PositiveReals, initialize=1)
    m.cost = pyo.Objective(expr=5 + order_cost / m.cycle + holding_cost * m.cycle)
    program = compile_model(m).program
    return runaway_from(program, examine_at(program, np.array([at])))


@pytest.mark.parametrize("holding_cost", [1e40, 1e150, 1e240, 1e290])
def test_a_far_turning_point_is_no_runaway(holding_cost):
    assert runaway(1, holding_cost) is None


def test_the_limit_of_a_runaway_is_not_made_of_rounding():
    assert runaway(0, 1e240).limit >= 5
    assert runaway(0, 1e9).limit == pytest.approx(5)


def test_a_runaway_may_outrun_the_floats():
    assert runaway(1e20, 0, at=1e12).towards == np.inf
    assert runaway(0, 1e40, at=1e-30).towards == 0
