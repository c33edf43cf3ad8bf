"""The `extend` of the kind `changed`. `models.with_dip` says the same in NumPy."""

import pyomo.environ as pyo


def extend(m):
    for i in m.ITEMS:
        factor = 1 - m.dip[i] * pyo.exp(-((4 * (m.quantity[i] / m.dip_at[i] - 1)) ** 2))
        stock = m.on_hand[i] if i in getattr(m, "on_hand", ()) else m.average_stock[i]
        stock.expr = stock.expr * factor
