"""Sharing a plan's loss between its items."""

import numpy as np

from lotwise.program.program import Program
from lotwise.program.structure import Structure, items_in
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
    holder = _holders(program)
    if holder is not None:
        change = weights[layout.part_row] * (plan.point.parts - best.point.parts)
        change, held = np.where(weights[layout.part_row], change, 0), holder >= 0
        own = np.bincount(holder[held], change[held], count)
        return own if held.all() else own + _shares(program, np.where(held, 0, change), count)
    # Terms join items: add up each variable's effect along the way from the optimum to the plan.
    move, change = plan.x - best.x, np.zeros(program.size)
    for node, share in zip(*np.polynomial.legendre.leggauss(8), strict=True):
        point = program.at(best.x + (node + 1) / 2 * move)
        change += share / 2 * point.gradient(weights) * move
    return np.bincount(owner[owner >= 0], change[owner >= 0], count)


def _holders(program: Program) -> np.ndarray | None:
    """The item of each element of each term, or −1. None if one holds two items, or a wide sum."""
    found = [items_in(program, term) for term in program.evaluator.terms]
    if program.defined_by.any() or any(second.any() for _, second in found):
        return None
    return np.concatenate([program.owner[:0], *(item for item, _ in found)])


def _shares(program: Program, change: np.ndarray, count: int) -> np.ndarray:
    """What a group pays together, such as its deliveries, goes to its items in equal parts."""
    blocks, owned = Structure.smallest(program), program.owner >= 0
    block = np.full(count, blocks.count)
    block[program.owner[owned]] = blocks.block[owned]
    totals = np.bincount(blocks.part_block, change, blocks.count + 1)
    return np.asarray(totals[block] / np.bincount(block)[block])
