"""A model that its case states in formulas."""

import pyomo.core as pyo

from lotwise.modelling.data import Data

INPUTS = ()
ITEMWISE = True


def build(data: Data) -> pyo.ConcreteModel:
    m = data.new_model()
    m.cost = pyo.Objective(expr=0)  # The case adds every term.
    return m
