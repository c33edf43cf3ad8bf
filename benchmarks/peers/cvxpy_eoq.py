"""Three limits in CVXPY with Clarabel. Lots are in units of the EOQ, or Clarabel loses digits."""

import cvxpy as cp
import numpy as np
from common import read, write

items, given = read()
demand, order, holding, cost, space = (
    items[name].to_numpy()
    for name in ("demand", "order_cost", "holding_cost", "unit_cost", "space")
)
eoq = np.sqrt(2 * demand * order / holding)
share = cp.Variable(len(items), pos=True)
inverse = cp.inv_pos(share)
problem = cp.Problem(
    cp.Minimize((order * demand / eoq) @ inverse + (holding * eoq / 2) @ share),
    [
        (cost * eoq) @ share <= given["money"],
        (space * eoq) @ share <= given["floor_area"],
        (demand / eoq) @ inverse <= given["max_orders"],
    ],
)
problem.solve(solver=cp.CLARABEL)
write(problem.value, items, quantity=eoq * share.value)
