"""When to order and how much, with lead times and uncertain demand: the (Q, r) policy.

minimize    Σ  K·D/Q + h·I + p·B + v·D·(1 − F)
subject to  Σ  C·I  ≤  R,      r ≥ 0 for an item without p

Q is ordered when stock on hand and on order, less backorders, falls to r. Demand X over the lead
time is normal, with μ = D·L and σ² = L·sd² + D²·sd_L². With n(r) = E(X − r)⁺ and
n₂(r) = E[((X − r)⁺)²]/2, the average backorders, the average stock and the fill rate are

    B = (n₂(r) − n₂(r + Q))/Q,      I = Q/2 + r − μ + B,      F = 1 − (n(r) − n(r + Q))/Q.
"""

from collections.abc import Iterator

import numpy as np
import pyomo.core as pyo

from lotwise.modelling import (
    Data,
    Doubt,
    Expr,
    Input,
    Item,
    M,
    Result,
    declare_convex,
    is_one_between,
    is_positive_part,
    just_below,
    part_of_model,
    start_at,
    stock_results,
)

INPUTS = (
    Input("demand", "D", "units per period", at_least=0, idle_at_zero=True),
    Input(
        "demand_sd",
        "sd",
        "units per period",
        at_least=0,
        zero_differs=True,
        time_power=-0.5,
        headers="sd|std|stdev|stddev|sigma|deviation demand|sales|usage|, "
        "std|st|standard dev|deviation demand|sales|usage|, Standardabweichung Bedarf|Nachfrage|, "
        "écart type demande|ventes|, desviación estándar|típica| demanda|, "
        "desvio padrão demanda|consumo|",
        possible_headers="demand variability|spread, forecast error",
    ),
    Input(
        "lead_time",
        "L",
        "periods",
        at_least=0,
        zero_differs=True,
        headers="supplier|order|replenishment|purchase lead time, lt, Lieferzeit, "
        "Wiederbeschaffungszeit, délai livraison|approvisionnement|fournisseur|, "
        "tiempo|plazo|prazo|tempo entrega|reposición|reposição",
        possible_headers="delivery time, lead",
    ),
    Input(
        "lead_time_sd",
        "sd_L",
        "periods",
        at_least=0,
        zero_differs=True,
        optional=True,
        headers="lead time std|stdev|sigma|deviation, lead time std|st|standard dev|deviation",
    ),
    Input("order_cost", "K", "money per order", at_least=0),
    Input(
        "holding_cost",
        "h",
        "money per unit per period",
        at_least=0,
        otherwise="unit_cost * holding_rate",
    ),
    Input("unit_cost", "C", "money per unit", at_least=0, optional=True),
    Input(
        "holding_rate", "i", "share of value per period", at_least=0, usually_below=1, optional=True
    ),
    Input("backorder_cost", "p", "money per unit short per period", above=0, optional=True),
    Input("shortage_cost", "v", "money per unit short", at_least=0, optional=True),
    Input("budget", "R", "money", at_least=0, capacity_of="investment", needs=("unit_cost",)),
)
SHORTAGE_COSTS = ("backorder_cost", "shortage_cost")
RESULTS = (
    *stock_results(quantity="Q")[:1],
    Result(
        "reorder_point",
        "units",
        symbol="r",
        headers="reorder point|level|threshold, ROP, Meldebestand, Bestellpunkt, point commande, "
        "punto|ponto reorden|pedido",
    ),
    Result("safety_stock", "units", symbol="s"),
    Result(
        "fill_rate",
        "share of demand",
        symbol="F",
        idle=None,
        at_least=0,
        floor_without=SHORTAGE_COSTS,
        headers="target| fill rate, Lieferbereitschaft",
    ),
    Result(
        "service_level",
        "share of cycles",
        idle=None,
        at_least=0,
        floor_without=SHORTAGE_COSTS,
        headers="target|desired|cycle| service level, Servicegrad, taux|niveau service, "
        "nivel servicio|serviço",
    ),
    *stock_results(cycle_time="T", average_stock="I")[1:],
    Result("average_backorders", "units", symbol="B", at_least=0),
)
ITEMWISE = True


def build(data: Data) -> pyo.ConcreteModel:
    def is_certain(i: Item) -> bool:
        if not data.is_zero("lead_time_sd", i):
            return False
        return data.is_zero("demand_sd", i) or data.is_zero("lead_time", i)

    m = data.new_model()
    m.CERTAIN = pyo.Set(initialize=filter(is_certain, data.items))
    m.UNCOSTED = pyo.Set(initialize=[i for i in data.items if not data.has("backorder_cost", i)])
    m.quantity = pyo.Var(m.ITEMS, domain=pyo.PositiveReals)
    m.safety_stock = pyo.Var(m.ITEMS)
    m.backlog = pyo.Var(m.CERTAIN, domain=pyo.NonNegativeReals)  # (μ − r)⁺, which has a kink

    @m.Expression(m.ITEMS)
    def spread(m: M, i: Item) -> Expr:
        """σ"""
        variance = m.lead_time[i] * m.demand_sd[i] ** 2
        if data.has("lead_time_sd", i):
            variance += (m.demand[i] * m.lead_time_sd[i]) ** 2
        return pyo.sqrt(variance)

    def across_a_lot(loss: str, i: Item, side: int = 1) -> Expr:
        """How far a loss function of the standard normal falls from r to r + Q, per unit."""
        low, high = (side * end[i] / m.spread[i] for end in (m.safety_stock, m.peak_stock))
        return (data.call(loss, low) - data.call(loss, high)) / m.quantity[i]

    @m.Expression(m.ITEMS)
    def reorder_point(m: M, i: Item) -> Expr:
        return m.demand[i] * m.lead_time[i] + m.safety_stock[i]

    @m.Expression(m.ITEMS)
    def cycle_time(m: M, i: Item) -> Expr:
        return m.quantity[i] / m.demand[i]

    @m.Expression(m.ITEMS)
    def orders(m: M, i: Item) -> Expr:
        return m.demand[i] / m.quantity[i]

    @m.Expression(m.ITEMS)
    def peak_stock(m: M, i: Item) -> Expr:
        return m.safety_stock[i] + m.quantity[i]

    @m.Expression(m.ITEMS)
    def average_backorders(m: M, i: Item) -> Expr:
        if i in m.CERTAIN:  # backlog²/(2Q), or backlog − Q/2 if a lot never clears it
            return m.quantity[i] * data.call("huber", m.backlog[i] / m.quantity[i])
        return m.spread[i] ** 2 * across_a_lot("normal_loss2", i)

    @m.Expression([i for i in m.UNCOSTED if i not in m.CERTAIN])
    def on_hand(m: M, i: Item) -> Expr:
        """I as the mirror image of B. It keeps its digits when an item is hardly stocked."""
        return -(m.spread[i] ** 2) * across_a_lot("normal_loss2", i, side=-1)

    @m.Expression(m.ITEMS)
    def average_stock(m: M, i: Item) -> Expr:
        if i in m.on_hand:
            return m.on_hand[i]
        return m.quantity[i] / 2 + m.safety_stock[i] + m.average_backorders[i]

    @m.Expression(m.ITEMS)
    def short_share(m: M, i: Item) -> Expr:
        if i in m.CERTAIN:
            return data.call("up_to_one", m.backlog[i] / m.quantity[i])
        return data.call("chance", m.spread[i] * across_a_lot("normal_loss", i))

    @m.Expression(m.ITEMS)
    def fill_rate(m: M, i: Item) -> Expr:
        return 1 - m.short_share[i]

    if data.is_ruled("service_level"):
        add_step_of_service(m)

    @m.Expression(m.ITEMS)
    def service_level(m: M, i: Item) -> Expr:
        if i not in m.CERTAIN:
            return data.call("normal_cdf", m.safety_stock[i] / m.spread[i])
        if data.is_ruled("service_level"):
            return m.never_short[i]
        return data.call("step", m.safety_stock[i] / m.quantity[i])

    @m.Expression()
    def ordering(m: M) -> Expr:
        return sum(m.order_cost[i] * m.orders[i] for i in m.ITEMS)

    @m.Expression()
    def holding(m: M) -> Expr:
        return sum(m.holding_cost[i] * m.average_stock[i] for i in m.ITEMS)

    m.cost = pyo.Objective(expr=m.ordering + m.holding)

    if costed := data.having("backorder_cost"):
        m.backorders = pyo.Expression(
            expr=sum(m.backorder_cost[i] * m.average_backorders[i] for i in costed)
        )
        m.cost.expr += m.backorders

    if data.has("shortage_cost"):
        m.shortages = pyo.Expression(
            expr=sum(
                m.shortage_cost[i] * m.demand[i] * m.short_share[i]
                for i in data.having("shortage_cost")
            )
        )
        m.cost.expr += m.shortages

    if data.has("budget"):

        @m.Constraint()
        def investment(m: M) -> Expr:
            return sum(m.unit_cost[i] * m.average_stock[i] for i in m.ITEMS) <= m.budget

    @m.Constraint(m.UNCOSTED)
    def reorder_floor(m: M, i: Item) -> Expr:
        """Where waiting costs nothing, it would pay never to stock the item."""
        return m.reorder_point[i] >= 0

    m.backlog_arises = pyo.Constraint(
        m.CERTAIN, rule=lambda m, i: -m.safety_stock[i] <= m.backlog[i]
    )
    part_of_model(m.backlog_arises)
    is_positive_part(m.backlog, lambda m, i: -m.safety_stock[i])
    # The policy allows a backlog that no lot clears. Activate this to forbid one.
    m.backlog_is_cleared = pyo.Constraint(
        m.CERTAIN, rule=lambda m, i: m.backlog[i] <= m.quantity[i]
    )
    part_of_model(m.backlog_is_cleared)
    m.backlog_is_cleared.deactivate()

    # B is the mean of n(r + u·Q) over u in [0, 1], and n is convex. Likewise its mirror image.
    declare_convex(m.average_backorders, m.on_hand)
    start_at(m.quantity, plain_eoq)
    start_at(m.safety_stock, lambda m, i: m.spread[i] + plain_eoq(m, i) / 100)
    start_at(m.backlog, lambda m, i: plain_eoq(m, i) / 100)
    return m


def add_step_of_service(m: M) -> None:
    """With no spread, the service level jumps from 0 to 1 at r = μ. A rule on it needs a binary."""
    m.never_short = pyo.Var(m.CERTAIN, domain=pyo.Binary, initialize=1)

    @m.Constraint(m.CERTAIN)
    def covered(m: M, i: Item) -> Expr:
        return m.never_short[i] * m.safety_stock[i] >= 0

    @m.Constraint(m.CERTAIN)
    def not_covered(m: M, i: Item) -> Expr:
        return (1 - m.never_short[i]) * (m.peak_stock[i] - just_below(m.quantity[i])) <= 0

    part_of_model(m.covered)
    part_of_model(m.not_covered)
    is_one_between(m.never_short, lambda m, i: (m.quantity[i], m.peak_stock[i], np.inf))


def plain_eoq(m: M, i: Item) -> Expr:
    return pyo.sqrt(2 * m.order_cost[i] * m.demand[i] / m.holding_cost[i])


def doubts(data: Data) -> Iterator[Doubt]:
    demand, lead_time = data.columns["demand"], data.columns["lead_time"]
    varying = np.nan_to_num(data.columns.get("lead_time_sd", np.zeros(len(demand))))
    spread = np.sqrt(lead_time * data.columns["demand_sd"] ** 2 + (demand * varying) ** 2)
    yield Doubt(
        "lead_time_sd",
        varying > lead_time,
        "lead_time_sd is larger than lead_time. Are both in the same unit of time?",
    )
    yield Doubt(
        "demand_sd",
        spread > demand * lead_time / 2,
        "the spread of demand over the lead time is more than half its mean, so the normal curve "
        "is a poor fit, and the service may fall short of the plan's.",
    )
    service = ("fill_rate", "service_level", "safety_stock", "reorder_point", "average_backorders")
    if not any(map(data.is_ruled, service)):
        costs = [data.columns[name] for name in SHORTAGE_COSTS if data.has(name)]
        yield Doubt(
            "item",
            ~np.any([np.zeros(len(demand)) > 0, *(cost > 0 for cost in costs)], axis=0),
            "nothing makes running out cost anything. Give backorder_cost or shortage_cost, or add "
            'a limit such as "fill_rate >= 0.98".',
        )


def stock_cycle(item: dict[str, float], options: dict[str, str]) -> dict[str, list | float]:
    """For reports: (time, units) over one cycle at the mean demand, and levels to mark."""
    D, Q, T, s = item["demand"], item["quantity"], item["cycle_time"], item["safety_stock"]
    r, placed = item["reorder_point"], -item["lead_time"] % T
    return {
        "stock less backorders": [(0, s + Q), (T, s)],
        "with what is on order": [
            (0, r + D * placed),
            (placed, r),
            (placed, r + Q),
            (T, r + D * placed),
        ],
        "reorder point": r,
        "safety stock": s,
    }
