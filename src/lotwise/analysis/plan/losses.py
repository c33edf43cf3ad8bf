"""Sharing a plan's loss between its items."""

import numpy as np

from lotwise.program.program import Program
from lotwise.program.structure import Structure
from lotwise.solving.kkt import Candidate


@np.errstate(all="ignore")
def item_losses(program: Program, best: Candidate, plan: Candidate, count: int) -> np.ndarray:
    """Each item's extra cost, with its use of shared limits charged at the optimum's prices.

    Without that charge, the item that takes too much of a budget would seem to gain.
    """
    layout, owner = program.evaluator, program.owner
    items = Structure.by_item(program)
    weights = np.where(items.is_own, 0.0, best.multipliers)
    weights[0] = 1.0
    if items.separable:
        change = weights[layout.part_row] * (plan.point.parts - best.point.parts)
        return np.bincount(items.part_block, np.where(weights[layout.part_row], change, 0), count)
    # Terms join items: add up each variable's effect along the way from the optimum to the plan.
    move, change = plan.x - best.x, np.zeros(program.size)
    for node, share in zip(*np.polynomial.legendre.leggauss(8), strict=True):
        point = program.at(best.x + (node + 1) / 2 * move)
        change += share / 2 * point.gradient(weights) * move
    return np.bincount(owner[owner >= 0], change[owner >= 0], count)
