"""The Benders master of branch and price: a 0-1 program that picks a region for each block.

    min θ  subject to  θ ≥ constant + Σ bound[region]·y[region] for each cut, and Σ y = 1 by block

It is written in swaps away from a base pick. A swap's regret is its reduced cost at the best
prices. Few swaps have a regret below the gap, and SCIP chooses among those.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from lotwise import clock
from lotwise.solving.backends.scip import new_model, run
from lotwise.tolerances import TINY


@dataclass(frozen=True)
class Rows:
    """excess + Σ change[swap] ≤ 0 over the swaps that are made, for each column."""

    excess: np.ndarray
    change: Any


@dataclass(frozen=True)
class Choice:
    swaps: list[np.ndarray]
    """The best choices found, best first: each is a mask of the swaps that it makes."""
    bound: float


def most_promising(change: Any, regret: np.ndarray, most: int) -> np.ndarray:
    """A mask of the swaps of least regret per unit moved, for each limit and in each direction."""
    from scipy.sparse import coo_array

    entries = coo_array(change)
    swap, kind = entries.row, 2 * entries.col + (entries.data > 0)
    order = np.lexsort((regret[swap] / (np.abs(entries.data) + TINY), kind))
    rank = np.arange(len(order)) - np.searchsorted(kind[order], kind[order])
    chosen = np.zeros(len(regret), dtype=bool)
    chosen[swap[order][np.argsort(rank, kind="stable")[:most]]] = True
    return chosen


def choose(
    block: np.ndarray,
    costs: Rows,
    limits: Rows,
    excluded: list[np.ndarray],
    *,
    span: tuple[float, float],
    within: float,
    nodes: int,
) -> Choice:
    """The swaps, at most one for each `block`, under which the largest of `costs` is least.

    That least value is sought within `span`. Each choice in `excluded` gets a no-good cut.
    """
    import pyscipopt as scip
    from scipy.sparse import csc_array

    floor, ceiling = span
    unit = ceiling - floor if math.isfinite(ceiling) else float(np.abs(costs.change).max(initial=0))
    usual = float(np.median(np.abs(costs.change))) if len(block) else 0.0
    unit = max(unit, 1e-6 * usual) / 100 or 1.0
    model = new_model()
    model.setParams({"limits/absgap": within / unit, "separating/maxroundsroot": 5})
    model.setParams({"limits/totalnodes": nodes, "presolving/maxrestarts": 0})
    if math.isfinite(ceiling):  # under a cutoff, plain branching is five times faster
        model.setPresolve(scip.SCIP_PARAMSETTING.OFF)
        model.setSeparating(scip.SCIP_PARAMSETTING.OFF)
        model.setHeuristics(scip.SCIP_PARAMSETTING.FAST)
        model.setParams({"branching/pscost/priority": 100_000, "conflict/enable": False})
    taken = [model.addVar(vtype="B") for _ in block]
    top = (ceiling - floor) / unit if math.isfinite(ceiling) else None
    worst = model.addVar(lb=0.0, ub=top, obj=1.0)
    by_block: dict[int, list] = {}
    for owner, swap in zip(block.tolist(), taken, strict=True):
        by_block.setdefault(owner, []).append(swap)
    for group in by_block.values():
        if len(group) > 1:
            model.addCons(scip.quicksum(group) <= 1)
    for rows, shift, cap in ((costs, floor, worst), (limits, 0.0, None)):
        change = csc_array(rows.change)
        for column, excess in enumerate((rows.excess - shift).tolist()):
            entries = slice(change.indptr[column], change.indptr[column + 1])
            swaps, coef = change.indices[entries], change.data[entries]
            largest = np.abs(coef).max(initial=0)
            if cap is None and excess + np.maximum(coef, 0).sum() <= 0:
                continue
            scale = max(unit, largest / 1e6) if cap is not None else largest / 100 or abs(excess)
            pairs = zip(swaps, (coef / scale).tolist(), strict=True)
            total = scip.quicksum(a * taken[j] for j, a in pairs) + excess / scale
            model.addCons(total <= (0.0 if cap is None else cap * (unit / scale)))
    for made in excluded:
        changes = (1 - swap if was else swap for swap, was in zip(taken, made, strict=True))
        model.addCons(scip.quicksum(changes) >= 1)
    status = run(model)
    if status == "infeasible":
        return Choice([], ceiling)
    if status == "timelimit" and not model.getNSols():
        raise clock.OutOfTime
    if status in ("error", "warned") or model.getStage() < scip.SCIP_STAGE.TRANSFORMED:
        return Choice([], floor)
    found = [
        np.array([model.getSolVal(point, swap) > 0.5 for swap in taken], dtype=bool)
        for point in model.getSols()[:4]
    ]
    found = list({made.tobytes(): made for made in found}.values())
    return Choice(found, floor + unit * float(np.clip(model.getDualbound(), 0, top)))
