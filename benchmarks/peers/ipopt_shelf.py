"""The shelf as the paper writes it, in CasADi: the best of 20 random starts of plain Ipopt."""

import casadi as ca
import numpy as np
from common import read, write

items, given = read()
size = len(items)
c = {name: ca.DM(items[name].to_numpy()) for name in items.columns[1:]}
price, cycle, end = (ca.SX.sym(name, size) for name in "PTY")
k = c["decay_rate"] + c["stock_effect"]
base = c["demand_scale"] * price ** -c["elasticity"]
margin = price - c["unit_cost"]
loss = c["decay_rate"] * (c["unit_cost"] + c["disposal_cost"])
gain = margin * c["stock_effect"] - c["holding_cost"] - loss
held = (end + base / k) * (ca.exp(k * cycle) - 1) / k - base * cycle / k
profit = ca.sum1(margin * base + (gain * held - c["order_cost"]) / cycle)
shown = ca.dot(c["space"], (end + base / k) * ca.exp(k * cycle) - base / k)
quiet = {"print_level": 0, "sb": "yes", "bound_relax_factor": 0}
solver = ca.nlpsol(
    "shelf",
    "ipopt",
    {"x": ca.vertcat(price, cycle, end), "f": -profit, "g": shown},
    {"ipopt": quiet, "print_time": False, "show_eval_warnings": False},
)
lower = np.concatenate([items.unit_cost, np.full(size, 1e-4), np.zeros(size)])
upper = np.concatenate([items.max_price, np.full(2 * size, np.inf)])
widest = np.concatenate([items.max_price, np.full(size, 3), np.full(size, 70)])
random, found = np.random.default_rng(0), []
for _ in range(20):
    result = solver(
        x0=random.uniform(lower, widest), lbx=lower, ubx=upper, ubg=given["display_capacity"]
    )
    if solver.stats()["success"]:
        found.append((-float(result["f"]), result["x"].full().ravel()))
best, x = max(found, key=lambda pair: pair[0])
write(best, items, price=x[:size])
