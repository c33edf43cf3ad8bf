"""Items that share one machine over some periods: a linear Pyomo model with binaries.

`python machine.py lotwise|scip PERIODS` solves it with lotwise, or hands it straight to SCIP.
"""

import json
import sys

import numpy as np
import pyomo.environ as pyo

ITEMS = 8


def build(periods: int) -> pyo.ConcreteModel:
    random = np.random.default_rng(1)
    setup, holding = random.uniform(100, 400, ITEMS), random.uniform(0.5, 2, ITEMS)
    demand = random.integers(20, 120, (ITEMS, periods))
    m = pyo.ConcreteModel()
    m.CELLS = pyo.Set(initialize=list(np.ndindex(demand.shape)))
    m.made = pyo.Var(m.CELLS, domain=pyo.NonNegativeReals)
    m.stock = pyo.Var(m.CELLS, domain=pyo.NonNegativeReals)
    m.runs = pyo.Var(m.CELLS, domain=pyo.Binary)

    @m.Constraint(m.CELLS)
    def balance(m: pyo.ConcreteModel, i: int, t: int) -> object:
        return (m.stock[i, t - 1] if t else 0) + m.made[i, t] - int(demand[i, t]) == m.stock[i, t]

    @m.Constraint(m.CELLS)
    def only_after_setup(m: pyo.ConcreteModel, i: int, t: int) -> object:
        return m.made[i, t] <= int(demand[i, t:].sum()) * m.runs[i, t]

    @m.Constraint(range(periods))
    def capacity(m: pyo.ConcreteModel, t: int) -> object:
        return sum(m.made[i, t] for i in range(ITEMS)) <= 110 * ITEMS

    m.cost = pyo.Objective(
        expr=sum(setup[i] * m.runs[i, t] + holding[i] * m.stock[i, t] for i, t in m.CELLS)
    )
    return m


if __name__ == "__main__":
    model = build(int(sys.argv[2]))
    if sys.argv[1] == "scip":
        pyo.SolverFactory("scip_direct").solve(model)
        print(json.dumps({"objective": pyo.value(model.cost)}))
    else:
        import lotwise

        found = lotwise.solve(model)
        print(json.dumps({key: getattr(found, key) for key in ("status", "proof", "objective")}))
