"""Exact decay with backorders in hand-written Pyomo: t with stock, then w without."""

import pyomo.environ as pyo
from common import pounce, read, write

items, given = read()
rows = list(items.itertuples())
m = pyo.ConcreteModel()
m.I = pyo.RangeSet(0, len(rows) - 1)
start = (
    2 * items.order_cost / items.demand / (items.holding_cost + items.decay_cost * items.decay_rate)
) ** 0.5
m.t = pyo.Var(m.I, bounds=(1e-6, None), initialize=(start / 2).to_dict())
m.w = pyo.Var(m.I, bounds=(0, None), initialize=(start / 2).to_dict())


def cost(i: int) -> object:
    row, t, w = rows[i], m.t[i], m.w[i]
    held = row.demand / row.decay_rate**2 * (pyo.exp(row.decay_rate * t) - 1 - row.decay_rate * t)
    carrying = (row.holding_cost + row.decay_cost * row.decay_rate) * held
    return (row.order_cost + carrying + row.backorder_cost * row.demand / 2 * w**2) / (t + w)


def space(i: int) -> object:
    row = rows[i]
    return row.space * row.demand / row.decay_rate * (pyo.exp(row.decay_rate * m.t[i]) - 1)


m.cost = pyo.Objective(expr=sum(cost(i) for i in m.I))
m.storage = pyo.Constraint(expr=sum(space(i) for i in m.I) <= given["storage_capacity"])
pyo.assert_optimal_termination(pyo.SolverFactory("ipopt", executable=pounce()).solve(m))
write(pyo.value(m.cost), items, cycle_time=[m.t[i].value + m.w[i].value for i in m.I])
