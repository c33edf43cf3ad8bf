"""The (Q, r) model by hand in CasADi, over whole vectors, with plain Ipopt.

With backorder costs it has a budget and a cap on deliveries; without, a weighted fill rate.
"""

import casadi as ca
import numpy as np
from common import read, write

items, given = read()
size = len(items)
c = {name: ca.DM(items[name].to_numpy(dtype=float)) for name in items.columns[1:]}
mean = (items.demand * items.lead_time).to_numpy()
spread = (items.demand_sd * np.sqrt(items.lead_time)).to_numpy()
eoq = np.sqrt(2 * items.demand * items.order_cost / items.holding_cost).to_numpy()


def losses(z: ca.MX) -> tuple[ca.MX, ca.MX]:
    tail, density = (1 - ca.erf(z / 2**0.5)) / 2, ca.exp(-z * z / 2) / (2 * np.pi) ** 0.5
    first = density - z * tail
    return first, (tail - z * first) / 2


x = ca.MX.sym("x", 2 * size)  # Q over the EOQ, then the safety stock over the spread
lot, z = x[:size] * eoq, x[size:]
low, high = losses(z), losses(z + lot / spread)
backorders = (low[1] - high[1]) * spread**2 / lot
stock, orders = lot / 2 + z * spread + backorders, c["demand"] / lot
cost = ca.dot(c["order_cost"], orders) + ca.dot(c["holding_cost"], stock)
lowest = np.full(size, -np.inf)
if "backorder_cost" in c:
    cost += ca.dot(c["backorder_cost"], backorders)
    value = ca.dot(c["unit_cost"], stock)
    shares = ca.vertcat(value / given["budget"], ca.sum1(orders) / given["max_orders"])
else:
    lowest = -mean / spread
    short = ca.dot(orders, (low[0] - high[0]) * spread)
    shares = short / ((1 - given["target"]) * items.demand.sum())
# MUMPS's default ordering is far slower beside a dense row.
options = {"print_level": 0, "sb": "yes", "bound_relax_factor": 0, "mumps_pivot_order": 6}
problem = {"x": x, "f": cost, "g": shares * size}
solver = ca.nlpsol("reorder", "ipopt", problem, {"ipopt": options, "print_time": False})
result = solver(x0=1, lbx=np.r_[np.full(size, 1e-6), lowest], ubg=size)
assert solver.stats()["success"], solver.stats()["return_status"]
lots, factors = result["x"].full().reshape(2, size)
write(result["f"], items, quantity=lots * eoq, reorder_point=mean + factors * spread)
