"""An `extend` file: each item is stocked, or shipped direct at `direct_cost` a period."""

import pyomo.core as pyo

from lotwise.modelling import Expr


def extend(m: pyo.ConcreteModel) -> None:
    m.stocked = pyo.Var(m.ITEMS, domain=pyo.Binary)

    def own_cost(i: str) -> Expr:
        return m.order_cost[i] * m.orders[i] + m.holding_cost[i] * m.average_stock[i]

    m.cost.expr = sum(
        m.stocked[i] * own_cost(i) + (1 - m.stocked[i]) * m.direct_cost[i] for i in m.ITEMS
    )
    m.capital = pyo.Constraint(
        expr=sum(m.stocked[i] * m.unit_cost[i] * m.quantity[i] for i in m.ITEMS) <= m.money
    )
