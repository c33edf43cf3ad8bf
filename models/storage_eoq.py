"""Order quantities under a storage limit (Vasileva et al., equations 3 to 5).

minimize    Σ  a·k + c·k/q + (r/2)(a·q + c)
subject to  Σ  v·q/2  ≤  V
"""

import pyomo.core as pyo

from lotwise.modelling import Data, Expr, Input, Item, M, start_at, stock_results

INPUTS = (
    Input("demand", "k", "units per period", at_least=0, idle_at_zero=True, time_power=-1),
    Input("order_cost", "c", "money per order", at_least=0),
    Input("unit_cost", "a", "money per unit", at_least=0),
    Input(
        "holding_rate", "r", "share of value per period", at_least=0, usually_below=1, time_power=-1
    ),
    Input(
        "space",
        "v",
        "space per unit",
        at_least=0,
        headers="cube, footprint, storage|shelf space, unit volume, Platzbedarf, encombrement, "
        "volume|volumen unitario, espacio, espaço",
        possible_headers="volume, volumen, area, size, m3, m2",
    ),
    Input("storage_capacity", "V", "space", at_least=0, capacity_of="storage"),
)
RESULTS = stock_results(quantity="q")
ITEMWISE = True


def build(data: Data) -> pyo.ConcreteModel:
    m = data.new_model()
    m.quantity = pyo.Var(m.ITEMS, domain=pyo.PositiveReals)

    @m.Expression(m.ITEMS)
    def cycle_time(m: M, i: Item) -> Expr:
        return m.quantity[i] / m.demand[i]

    @m.Expression(m.ITEMS)
    def orders(m: M, i: Item) -> Expr:
        return m.demand[i] / m.quantity[i]

    @m.Expression(m.ITEMS)
    def average_stock(m: M, i: Item) -> Expr:
        return m.quantity[i] / 2

    @m.Expression(m.ITEMS)
    def peak_stock(m: M, i: Item) -> Expr:
        return m.quantity[i]

    @m.Expression()
    def purchases(m: M) -> Expr:
        return sum(m.unit_cost[i] * m.demand[i] for i in m.ITEMS)

    @m.Expression()
    def ordering(m: M) -> Expr:
        return sum(m.order_cost[i] * m.orders[i] for i in m.ITEMS)

    @m.Expression()
    def holding(m: M) -> Expr:
        return sum(
            m.holding_rate[i] / 2 * (m.unit_cost[i] * m.quantity[i] + m.order_cost[i])
            for i in m.ITEMS
        )

    m.cost = pyo.Objective(expr=m.purchases + m.ordering + m.holding)

    if data.has("storage_capacity"):

        @m.Constraint()
        def storage(m: M) -> Expr:
            return sum(m.space[i] * m.average_stock[i] for i in m.ITEMS) <= m.storage_capacity

    start_at(m.quantity, unlimited_quantity)
    return m


def unlimited_quantity(m: M, i: Item) -> Expr:
    """Equation (2)."""
    return pyo.sqrt(2 * m.order_cost[i] * m.demand[i] / (m.holding_rate[i] * m.unit_cost[i]))


def stock_cycle(item: dict[str, float], options: dict[str, str]) -> dict[str, list]:
    """For reports: (time, units) over one cycle, from an item's inputs and results."""
    return {"stock": [(0, item["quantity"]), (item["quantity"] / item["demand"], 0)]}
