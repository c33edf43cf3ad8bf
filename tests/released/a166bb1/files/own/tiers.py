"""Order quantities with a fee that steps with the lot, in a store whose aisles crowd."""

import numpy as np
import pyomo.core as pyo

from lotwise.modelling import (
    Doubt,
    Input,
    Result,
    Rows,
    is_one_between,
    is_positive_part,
    just_below,
    part_of_model,
    start_at,
    stock_results,
)

INPUTS = (
    Input("demand", "D", "units per period", at_least=0, idle_at_zero=True, headers="sold"),
    Input("holding_cost", "h", "money per unit per period", above=0, possible_headers="keep"),
    Input("fee", "K", "money per order", at_least=0),
    Input("spread", "σ", "units per period", default=0, zero_differs=True, time_power=-0.5),
    Input("aisle", text=True, groups="AISLES"),
    Input("crowding", "c", "money", at_least=0, same_within="aisle"),
)
TABLES = (
    Rows(
        "fees",
        (Input("lot", above=0), Input("fee", at_least=0)),
        steps="lot",
        usually_falls="fee",
    ),
)
RESULTS = (*stock_results(quantity="Q"), Result("short", "units", symbol="n", at_least=0))
GROUPWISE = "aisle"
PERIOD = "the year"
MOST = 2000


def build(data):
    m = data.new_model()
    m.TIERS = pyo.Set(
        initialize=[(i, k) for i in data.items for k in (0, *data.rows("fees", i))], dimen=2
    )
    m.quantity = pyo.Var(m.ITEMS, bounds=(1, MOST))
    m.tier = pyo.Var(m.TIERS, domain=pyo.Binary)
    m.excess = pyo.Var(m.ITEMS, domain=pyo.NonNegativeReals)

    def start(i, k):
        return m.fees.lot[i, k] if k else 0

    def end(i, k):
        return m.fees.lot[i, k + 1] if k + 1 in data.rows("fees", i) else 2 * MOST

    def chosen(i, value):
        return sum(m.tier[i, k] * value(i, k) for k in (0, *data.rows("fees", i)))

    def short(m, i):
        if data.is_zero("spread", i):
            return 0 * m.quantity[i]
        return m.spread[i] * data.call("normal_loss", m.quantity[i] / m.spread[i])

    m.orders = pyo.Expression(m.ITEMS, rule=lambda m, i: m.demand[i] / m.quantity[i])
    m.cycle_time = pyo.Expression(m.ITEMS, rule=lambda m, i: m.quantity[i] / m.demand[i])
    m.average_stock = pyo.Expression(m.ITEMS, rule=lambda m, i: m.quantity[i] / 2)
    m.peak_stock = pyo.Expression(m.ITEMS, rule=lambda m, i: m.quantity[i])
    m.short = pyo.Expression(m.ITEMS, rule=short)
    m.one = pyo.Constraint(m.ITEMS, rule=lambda m, i: chosen(i, lambda i, k: 1) == 1)
    m.low = pyo.Constraint(m.ITEMS, rule=lambda m, i: m.quantity[i] >= chosen(i, start))
    m.high = pyo.Constraint(
        m.ITEMS, rule=lambda m, i: m.quantity[i] <= chosen(i, lambda i, k: just_below(end(i, k)))
    )
    m.past = pyo.Constraint(m.ITEMS, rule=lambda m, i: m.excess[i] >= m.quantity[i] - 150)
    for rule in (m.one, m.low, m.high, m.past):
        part_of_model(rule)

    m.ordering = pyo.Expression(
        expr=sum(
            m.tier[i, k] * ((m.fees.fee[i, k] if k else m.fee[i]) * m.orders[i]) for i, k in m.TIERS
        )
    )
    m.holding = pyo.Expression(expr=sum(m.holding_cost[i] * m.average_stock[i] for i in m.ITEMS))
    m.crowds = pyo.Expression(expr=sum(m.crowding[i] * m.excess[i] for i in m.ITEMS))
    audit = 1 if data.is_ruled("short") else 0
    m.audits = pyo.Expression(expr=sum(audit * m.short[i] for i in m.ITEMS))
    m.cost = pyo.Objective(expr=m.ordering + m.holding + m.crowds + m.audits)

    is_one_between(m.tier, lambda m, at: (start(*at), m.quantity[at[0]], end(*at)))
    is_positive_part(m.excess, lambda m, i: m.quantity[i] - 150)
    start_at(m.quantity, lambda m, i: (2 * m.fee[i] * m.demand[i] / m.holding_cost[i]) ** 0.5)
    return m


def doubts(data):
    yield Doubt("spread", np.asarray(data.columns["spread"]) > 100, "A doubt of the model's own.")


def group_cycle(rows, options):
    return {name: [(0, row["quantity"]), (1, 0)] for name, row in rows.items()}
