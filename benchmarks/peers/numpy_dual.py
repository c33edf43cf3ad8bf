"""The floor: Newton's method on the three prices, with the lots in closed form. No checks."""

import numpy as np
from common import read, write

items, given = read()
demand, order, holding, cost, space = (
    items[name].to_numpy()
    for name in ("demand", "order_cost", "holding_cost", "unit_cost", "space")
)
capacity = np.array([given["money"], given["floor_area"], given["max_orders"]])
prices = np.zeros(3)
for _ in range(100):
    carrying = holding / 2 + prices[0] * cost + prices[1] * space
    lots = np.sqrt(demand * (order + prices[2]) / carrying)
    excess = np.array([cost @ lots, space @ lots, (demand / lots).sum()]) - capacity
    if np.abs(excess / capacity).max() < 1e-11:
        break
    slopes = np.array([cost, space, -demand / lots**2])
    step = np.linalg.solve((slopes * (lots / (2 * carrying))) @ slopes.T, excess)
    prices = np.maximum(prices + step, 0)
write((order * demand / lots + holding * lots / 2).sum(), items, quantity=lots)
