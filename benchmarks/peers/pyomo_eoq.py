"""The multi-item EOQ in hand-written Pyomo, with whichever limits the case gives."""

import pyomo.environ as pyo
from common import pounce, read, write

items, given = read()
demand, order, holding, cost, space = (
    items[name].tolist() for name in ("demand", "order_cost", "holding_cost", "unit_cost", "space")
)
m = pyo.ConcreteModel()
m.I = pyo.RangeSet(0, len(items) - 1)
m.q = pyo.Var(
    m.I, bounds=(1e-6, None), initialize=lambda m, i: (2 * demand[i] * order[i] / holding[i]) ** 0.5
)
m.cost = pyo.Objective(
    expr=sum(order[i] * demand[i] / m.q[i] + holding[i] / 2 * m.q[i] for i in m.I)
)
money = given.get("money", given.get("budget"))
m.capital = pyo.Constraint(expr=sum(cost[i] * m.q[i] for i in m.I) <= money)
if "floor_area" in given:
    m.floor = pyo.Constraint(expr=sum(space[i] * m.q[i] for i in m.I) <= given["floor_area"])
    m.deliveries = pyo.Constraint(expr=sum(demand[i] / m.q[i] for i in m.I) <= given["max_orders"])
pyo.assert_optimal_termination(pyo.SolverFactory("ipopt", executable=pounce()).solve(m))
write(pyo.value(m.cost), items, quantity=[m.q[i].value for i in m.I])
