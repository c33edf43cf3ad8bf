"""Order quantities under an investment limit (Soltan, equations 1 to 4).

minimize    Σ  O·D/Q + h·[(ρQ − b)²/(2ρQ) + s] + p·b²/(2ρQ)
subject to  Σ  C·Q  ≤  R,      0 ≤ b ≤ ρQ

with ρ = 1 − D/P. An item without a production rate has ρ = 1, one without a backorder cost has
b = 0, and one without safety stock has s = 0: that leaves the paper's O·D/Q + i·C·Q/2.
"""

import pyomo.core as pyo

from lotwise.modelling import (
    Data,
    Expr,
    Input,
    Item,
    M,
    Result,
    part_of_model,
    start_at,
    stock_results,
)

INPUTS = (
    Input(
        "demand",
        "D",
        "units per period",
        at_least=0,
        idle_at_zero=True,
        time_power=-1,
        headers="usage, consumption, units sold, demand rate, sales units, forecast demand",
        possible_headers="sales, forecast, sales volume, annual volume",
    ),
    Input(
        "order_cost",
        "O",
        "money per order",
        at_least=0,
        headers="setup cost, set up cost, ordering cost, reorder cost, replenishment cost, "
        "order fee, fixed order cost",
        possible_headers="fixed cost, setup, delivery cost",
    ),
    Input(
        "holding_cost",
        "h",
        "money per unit per period",
        at_least=0,
        otherwise="unit_cost * holding_rate",
        time_power=-1,
        headers="carrying cost, carry cost, storage cost, inventory holding cost, "
        "inventory carrying cost",
        possible_headers="holding",
    ),
    Input(
        "unit_cost",
        "C",
        "money per unit",
        at_least=0,
        optional=True,
        headers="purchase price, purchase cost, purchasing cost, cost price, item cost, "
        "buy price, standard cost, landed cost",
        possible_headers="unit price, price, cost, unit value",
    ),
    Input(
        "holding_rate",
        "i",
        "share of value per period",
        at_least=0,
        usually_below=1,
        optional=True,
        time_power=-1,
        headers="carrying rate, carrying charge, holding cost rate, carrying cost rate, "
        "holding percent, holding pct",
        possible_headers="interest rate, cost of capital",
    ),
    Input(
        "backorder_cost",
        "p",
        "money per unit short per period",
        above=0,
        optional=True,
        time_power=-1,
        headers="back order cost, backlog cost, backordering cost",
        possible_headers="shortage cost, stockout cost, penalty cost",
    ),
    Input(
        "production_rate",
        "P",
        "units per period",
        above="demand",
        optional=True,
        time_power=-1,
        headers="manufacturing rate",
        possible_headers="production, output rate",
    ),
    Input(
        "safety_stock",
        "s",
        "units",
        at_least=0,
        optional=True,
        headers="buffer stock, reserve stock",
        possible_headers="min stock",
    ),
    Input("budget", "R", "money", at_least=0, capacity_of="investment", needs=("unit_cost",)),
)
RESULTS = (
    *stock_results(quantity="Q", cycle_time="T"),
    Result("max_backorder", "units", symbol="b", only_with="backorder_cost"),
    Result("fill_rate", "share of demand", idle=None, only_with="backorder_cost"),
)
ITEMWISE = True


def build(data: Data) -> pyo.ConcreteModel:
    m = data.new_model()
    m.BACKORDERED = pyo.Set(initialize=data.having("backorder_cost"))
    m.quantity = pyo.Var(m.ITEMS, domain=pyo.PositiveReals)
    m.backlog = pyo.Var(m.BACKORDERED, domain=pyo.NonNegativeReals)

    def safety(i: Item) -> Expr:
        return m.safety_stock[i] if data.has("safety_stock", i) else 0

    def swing(i: Item) -> Expr:
        """ρQ: how far the stock rises while a lot comes in."""
        if data.has("production_rate", i):
            return (1 - m.demand[i] / m.production_rate[i]) * m.quantity[i]
        return m.quantity[i]

    @m.Expression(m.ITEMS)
    def cycle_time(m: M, i: Item) -> Expr:
        return m.quantity[i] / m.demand[i]

    @m.Expression(m.ITEMS)
    def orders(m: M, i: Item) -> Expr:
        return m.demand[i] / m.quantity[i]

    @m.Expression(m.ITEMS)
    def max_backorder(m: M, i: Item) -> Expr:
        return m.backlog[i] if i in m.BACKORDERED else 0

    @m.Expression(m.ITEMS)
    def fill_rate(m: M, i: Item) -> Expr:
        return 1 - m.backlog[i] / swing(i) if i in m.BACKORDERED else 1

    @m.Expression(m.ITEMS)
    def average_stock(m: M, i: Item) -> Expr:
        if i in m.BACKORDERED:
            return (swing(i) - m.backlog[i]) ** 2 / (2 * swing(i)) + safety(i)
        return swing(i) / 2 + safety(i)

    @m.Expression(m.ITEMS)
    def peak_stock(m: M, i: Item) -> Expr:
        return swing(i) - m.max_backorder[i] + safety(i)

    @m.Expression()
    def ordering(m: M) -> Expr:
        return sum(m.order_cost[i] * m.orders[i] for i in m.ITEMS)

    @m.Expression()
    def holding(m: M) -> Expr:
        return sum(m.holding_cost[i] * m.average_stock[i] for i in m.ITEMS)

    m.cost = pyo.Objective(expr=m.ordering + m.holding)

    if data.has("backorder_cost"):

        @m.Expression()
        def backorders(m: M) -> Expr:
            return sum(
                m.backorder_cost[i] * m.backlog[i] ** 2 / (2 * swing(i)) for i in m.BACKORDERED
            )

        @m.Constraint(m.BACKORDERED)
        def backlog_is_cleared(m: M, i: Item) -> Expr:
            return m.backlog[i] <= swing(i)

        m.cost.expr += m.backorders
        part_of_model(m.backlog_is_cleared)

    if data.has("budget"):

        @m.Constraint()
        def investment(m: M) -> Expr:
            return sum(m.unit_cost[i] * m.quantity[i] for i in m.ITEMS) <= m.budget

    start_at(m.quantity, plain_eoq)
    start_at(m.backlog, lambda m, i: plain_eoq(m, i) * short_share(m, i) / 2)
    return m


def plain_eoq(m: M, i: Item) -> Expr:
    """Equation (13)."""
    return pyo.sqrt(2 * m.order_cost[i] * m.demand[i] / m.holding_cost[i])


def short_share(m: M, i: Item) -> Expr:
    return m.holding_cost[i] / (m.holding_cost[i] + m.backorder_cost[i])


def stock_cycle(item: dict[str, float], options: dict[str, str]) -> dict[str, list]:
    """For reports: (time, units) over one cycle. Backorders do not draw on the safety stock."""
    D, Q = item["demand"], item["quantity"]
    b, s = item.get("max_backorder", 0), item.get("safety_stock", 0)
    run = Q / item["production_rate"] if "production_rate" in item else 0
    swing, T = Q - D * run, Q / D
    cleared, empty = run * b / swing, T - b / D
    return {
        "stock": [(0, s), (cleared, s), (run, swing - b + s), (empty, s), (T, s)],
        "backorders": [(0, -b), (cleared, 0), (empty, 0), (T, -b)],
    }
