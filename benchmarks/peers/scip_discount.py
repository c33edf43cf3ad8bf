"""Price breaks in SCIP, to a gap of 1e-4: a binary and a quantity for each tier of each item.

A second argument is the time limit in seconds. If it runs out, the objective is SCIP's bound.
"""

import sys
from pathlib import Path

import pandas as pd
from common import read, write
from pyscipopt import Model, quicksum

items, given = read()
breaks = dict(iter(pd.read_csv(Path(sys.argv[1]) / "breaks.csv").groupby("item")))
model = Model()
cost, value, quantities, orders = [], [], [], []
floor = 0.0  # purchases at the best prices: left out, so that the gap is of what decisions move
for item in items.itertuples():
    rows = breaks[item.item].sort_values("min_quantity")
    prices = [item.unit_cost, *rows.unit_cost]
    edges = [0, *rows.min_quantity, max(given["budget"] / prices[-1], rows.min_quantity.max())]
    chosen = [model.addVar(vtype="B") for _ in prices]
    lots = [model.addVar() for _ in prices]
    model.addCons(quicksum(chosen) == 1)
    for tier, price in enumerate(prices):
        model.addCons(lots[tier] >= edges[tier] * chosen[tier])
        model.addCons(lots[tier] <= edges[tier + 1] * chosen[tier])
        value.append(price * lots[tier])
        cost += [
            item.demand * (price - prices[-1]) * chosen[tier],
            item.holding_rate / 2 * value[-1],
        ]
    quantities.append(model.addVar(lb=1e-3))
    orders.append(model.addVar())
    model.addCons(quantities[-1] == quicksum(lots))
    model.addCons(orders[-1] >= item.demand * quantities[-1] ** -1)
    cost.append(item.order_cost * orders[-1])
    floor += item.demand * prices[-1]
model.addCons(quicksum(value) <= given["budget"])
space = (each * lot for each, lot in zip(items.space, quantities, strict=True))
model.addCons(quicksum(space) <= given["floor_area"])
model.addCons(quicksum(orders) <= given["max_orders"])
model.setObjective(quicksum(cost))
model.hideOutput()
model.setParams({"limits/gap": 1e-4, "limits/time": float([*sys.argv, 60][2])})
model.optimize()
if model.getStatus() == "timelimit":
    print(f'{{"status": "timelimit", "objective": {floor + model.getDualbound()!r}}}')
else:
    write(floor + model.getObjVal(), items, quantity=[model.getVal(lot) for lot in quantities])
