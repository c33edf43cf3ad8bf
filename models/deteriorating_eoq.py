"""Cycle times for decaying stock under a storage limit (Budiman et al., equations 1 to 16).

minimize    Σ  O/T + (h + S·θ)·∫I/T + R·D·(T − t)²/(2T)
subject to  Σ  f·I(0)  ≤  A      (storage = "peak")
        or  Σ  f·D/T   ≤  A      (storage = "printed", equation 5)

Stock lasts for t = K·T of each cycle T, and t = T for an item without a backorder cost.

decay = "exact":    I(0) = (D/θ)(e^(θt) − 1),    ∫I = (D/θ²)(e^(θt) − 1 − θt)
decay = "taylor":   I(0) = D·t,                  ∫I = D·t²/2      (equation 3)
"""

import pyomo.core as pyo

from lotwise.modelling import (
    Data,
    Expr,
    Input,
    Item,
    M,
    Result,
    declare_convex,
    part_of_model,
    start_at,
    stock_results,
)
from lotwise.modelling.growth import exprel_values

INPUTS = (
    Input("demand", "D", "units per period", at_least=0, idle_at_zero=True, time_power=-1),
    Input("order_cost", "O", "money per order", at_least=0),
    Input("holding_cost", "h", "money per unit per period", at_least=0, time_power=-1),
    Input(
        "decay_rate",
        "θ",
        "share of stock per period",
        at_least=0,
        usually_below=1,
        time_power=-1,
        headers="deterioration|spoilage rate, Verderb|Schwund Rate|Quote, taux détérioration, "
        "tasa deterioro, taxa deterioração",
        possible_headers="spoilage, decay, deterioration, waste rate",
    ),
    Input(
        "decay_cost",
        "S",
        "money per unit lost",
        at_least=0,
        headers="deterioration cost, spoilage cost",
        possible_headers="waste cost",
    ),
    Input(
        "backorder_cost",
        "R",
        "money per unit short per period",
        above=0,
        optional=True,
        time_power=-1,
    ),
    Input("space", "f", "space per unit", at_least=0, optional=True),
    Input("storage_capacity", "A", "space", at_least=0, capacity_of="storage", needs=("space",)),
)
OPTIONS = {"decay": ("exact", "taylor"), "storage": ("peak", "printed")}
RESULTS = (
    *stock_results(quantity="Q", cycle_time="T"),
    Result("max_backorder", "units", only_with="backorder_cost"),
    Result("fill_rate", "share of demand", symbol="K", idle=None, only_with="backorder_cost"),
)
ITEMWISE = True


def build(data: Data) -> pyo.ConcreteModel:
    exact = data.options["decay"] == "exact"
    m = data.new_model()
    m.BACKORDERED = pyo.Set(initialize=data.having("backorder_cost"))
    m.cycle_time = pyo.Var(m.ITEMS, domain=pyo.PositiveReals)
    m.stock_time = pyo.Var(m.BACKORDERED, domain=pyo.NonNegativeReals)

    def t(i: Item) -> Expr:
        return m.stock_time[i] if i in m.BACKORDERED else m.cycle_time[i]

    @m.Expression(m.ITEMS)
    def orders(m: M, i: Item) -> Expr:
        return 1 / m.cycle_time[i]

    @m.Expression(m.ITEMS)
    def peak_stock(m: M, i: Item) -> Expr:
        growth = data.exprel(m.decay_rate[i] * t(i)) if exact else 1
        return m.demand[i] * t(i) * growth

    @m.Expression(m.ITEMS)
    def average_stock(m: M, i: Item) -> Expr:
        growth = data.exprel2(m.decay_rate[i] * t(i)) if exact else 1 / 2
        return m.demand[i] * t(i) ** 2 * growth / m.cycle_time[i]

    @m.Expression(m.ITEMS)
    def max_backorder(m: M, i: Item) -> Expr:
        return m.demand[i] * (m.cycle_time[i] - t(i)) if i in m.BACKORDERED else 0

    @m.Expression(m.ITEMS)
    def fill_rate(m: M, i: Item) -> Expr:
        return t(i) / m.cycle_time[i] if i in m.BACKORDERED else 1

    @m.Expression(m.ITEMS)
    def quantity(m: M, i: Item) -> Expr:
        return m.peak_stock[i] + m.max_backorder[i]

    @m.Expression()
    def ordering(m: M) -> Expr:
        return sum(m.order_cost[i] * m.orders[i] for i in m.ITEMS)

    @m.Expression()
    def holding(m: M) -> Expr:
        return sum(m.holding_cost[i] * m.average_stock[i] for i in m.ITEMS)

    @m.Expression()
    def decay(m: M) -> Expr:
        return sum(m.decay_cost[i] * m.decay_rate[i] * m.average_stock[i] for i in m.ITEMS)

    m.cost = pyo.Objective(expr=m.ordering + m.holding + m.decay)

    if data.has("backorder_cost"):

        @m.Expression()
        def backorders(m: M) -> Expr:
            return sum(
                m.backorder_cost[i] * m.max_backorder[i] ** 2 / (2 * m.demand[i] * m.cycle_time[i])
                for i in m.BACKORDERED
            )

        @m.Constraint(m.BACKORDERED)
        def stock_ends_in_cycle(m: M, i: Item) -> Expr:
            return m.stock_time[i] <= m.cycle_time[i]

        m.cost.expr += m.backorders
        part_of_model(m.stock_ends_in_cycle)

    if data.has("storage_capacity"):

        @m.Constraint()
        def storage(m: M) -> Expr:
            if data.options["storage"] == "printed":
                used = sum(m.space[i] * m.demand[i] / m.cycle_time[i] for i in m.ITEMS)
            else:
                used = sum(m.space[i] * m.peak_stock[i] for i in m.ITEMS)
            return used <= m.storage_capacity

    if exact:
        # Their series hold only tⁿ and tⁿ⁺¹/T with n ≥ 1, each convex and with a weight ≥ 0.
        declare_convex(m.peak_stock, m.average_stock)
    start_at(m.cycle_time, rough_cycle)
    start_at(m.stock_time, lambda m, i: rough_cycle(m, i) * 0.75)
    return m


def rough_cycle(m: M, i: Item) -> Expr:
    """Equation (7) at λ = 0, cut short so that θT stays below 4."""
    carrying = m.holding_cost[i] + m.decay_cost[i] * m.decay_rate[i]
    return 1 / (pyo.sqrt(m.demand[i] * carrying / (2 * m.order_cost[i])) + m.decay_rate[i] / 4)


def stock_cycle(item: dict[str, float], options: dict[str, str]) -> dict[str, list]:
    """For reports: (time, units) over one cycle. Under `taylor`, stock falls in a straight line."""
    D, T, b = item["demand"], item["cycle_time"], item.get("max_backorder", 0)
    theta, t = item["decay_rate"] if options["decay"] == "exact" else 0, T - b / D
    left = [t * step / 100 for step in range(100, -1, -1)]
    return {
        "stock": [*((t - u, D * u * exprel_values(theta * u)) for u in left), (T, 0)],
        "backorders": [(0, 0), (t, 0), (T, -b)],
    }
