"""Small hard blocks under a few shared limits: Dantzig-Wolfe decomposition, for all blocks at once.

1. Column generation moves the prices until the blocks' summed priced cost is highest. That leaves
   about as many blocks undecided as there are shared limits, and rounding them gives a plan.
2. The Lagrangian bound verifies each block's least priced cost.
3. Branch and price closes the gap that is left (`decomposition/branching.py`).
"""

import math
from functools import partial

import numpy as np

from lotwise.log import logger
from lotwise.program.program import Program
from lotwise.program.structure import Structure
from lotwise.solving.decomposition.boxes import Budget
from lotwise.solving.decomposition.diving import dive
from lotwise.solving.decomposition.newton import MAX_WIDTH
from lotwise.solving.decomposition.pool import Pool
from lotwise.solving.decomposition.relaxation import Relaxation
from lotwise.solving.effort import Goal
from lotwise.solving.strategies.search import Search
from lotwise.solving.strategies.settle import settle
from lotwise.solving.verdict import Source, Stop
from lotwise.tolerances import CLOSED_GAP

MANY_BLOCKS = 200
CHEAP_BOXES = 60_000  # what a proof may take when it was not asked for
BOXES_PER_VARIABLE = 30  # A proof takes at least this many.
MAX_REPRICINGS = 5


def are_small(program: Program) -> bool:
    return bool(np.bincount(Structure.smallest(program).block).max() <= MAX_WIDTH)


def column_generation(search: Search) -> None:
    evidence, core = search.evidence, search.core
    if (blocks := search.blocks) is None:
        x, multipliers = search.hints.warm or (core.start, None)
        if (best := evidence.best) and search.stationary:
            x, multipliers = best.x, best.multipliers
        multipliers = multipliers if multipliers is not None and multipliers[1:].any() else None
        if (pool := Pool(core, x)).empty:
            return evidence.raise_bound(math.inf, Source.PRICES)
        offer = partial(settle, Search(evidence, search.effort))
        blocks = search.blocks = Relaxation(pool, evidence, search.effort, offer, multipliers)
        evidence.fixed_cost = pool.fixed_cost
        evidence.start = "dual" if evidence.stepped else "multistart"
        counts = pool.structure.count, len(pool.regions), len(pool.structure.shared)
        logger.debug("%d blocks in %d regions, under %d shared limits", *counts)
    blocks.price()
    if blocks.pool.structure.count > MANY_BLOCKS and leave_a_gap(search):
        blocks.sharp = True  # More exact prices leave fewer blocks to round.
        blocks.price()


def diving(search: Search) -> None:
    blocks = search.blocks
    assert blocks is not None
    settle(search, dive(blocks.pool, blocks.prices), blocks.multipliers(blocks.prices))


def leave_a_gap(search: Search) -> bool:
    """Whether the best plan is dearer than the prices suggest that it need be."""
    blocks = search.blocks
    return bool(blocks and blocks.mixture and not blocks.settled(blocks.estimate))


def price_and_branch(search: Search) -> None:
    """Branch on the columns in hand, whose costs are not verified. That finds plans quickly."""
    from lotwise.solving.decomposition.branching import BranchAndPrice

    blocks, effort = search.blocks, search.effort
    assert blocks is not None
    # With economies of scale, the block that should take what is left of a limit shows itself
    # only at a lower price.
    blocks.pool.explore(
        blocks.solve_subproblems(blocks.prices, 1e-4), effort.random, effort.each, 0.8
    )
    rounds = 30 if search.evidence.stepped else 10
    branching = BranchAndPrice(blocks, blocks.benders_cut(blocks.prices, blocks.every, None), None)
    branching.run(rounds if blocks.pool.structure.count <= MANY_BLOCKS else 2)


def proof_is_cheap(search: Search) -> bool:
    """Whether there are few blocks, and verifying their priced costs would settle the question."""
    evidence, effort, blocks = search.evidence, search.effort, search.blocks
    if blocks is None or search.core.size * BOXES_PER_VARIABLE >= CHEAP_BOXES:
        return False
    near = evidence.ceiling - blocks.estimate <= blocks.allowance(max(effort.gap, CLOSED_GAP))
    unasked = effort.goal is Goal.PROOF and (effort.global_ or not effort.long_formulas)
    return (near and unasked) or not search.stationary


def lagrangian_bound(search: Search) -> Stop | None:
    """The bound at the best prices. Each better column that its search finds moves those."""
    evidence, blocks = search.evidence, search.blocks
    assert blocks is not None
    budget = _budget(search)
    if not blocks.pool.convex:  # intervals never close a gap exactly
        blocks.aim = max(search.effort.gap, CLOSED_GAP)
    for rounds_left in range(MAX_REPRICINGS, -1, -1):
        if blocks.mixture and blocks.mixture.diverged and not evidence.best:
            ray = blocks.prices_of(blocks.mixture)
            empty, found_more = blocks.refutation(ray, blocks.every, budget)
            evidence.raise_bound(math.inf if empty else -math.inf, blocks.source)
            if empty or not found_more:
                break
        else:
            gap = max(evidence.ceiling - blocks.estimate, 0)
            slack = blocks.slack(gap / 10)
            root = blocks.benders_cut(blocks.prices, blocks.every, budget, slack, gap + slack)
            blocks.keep_root(root)
            search.effort.tell(evidence)
            if not (root.found_more and rounds_left) or blocks.settled(evidence.bound):
                break
        if budget.spent:
            break
        blocks.price()
    return budget.stop


def have_a_root(search: Search) -> bool:
    blocks, sound = search.blocks, not search.evidence.beaten
    return bool(sound and blocks and blocks.root and math.isfinite(blocks.total(blocks.root)))


def short_of_aim(search: Search) -> bool:
    return bool(search.blocks and not search.blocks.settled(search.evidence.bound))


def branch_and_price(search: Search) -> Stop | None:
    from lotwise.solving.decomposition.branching import BranchAndPrice

    blocks, budget = search.blocks, _budget(search)
    assert blocks is not None and blocks.root is not None
    BranchAndPrice(blocks, blocks.root, budget).run()
    return None if search.evidence.closed(search.effort.gap) else budget.stop or Stop.STALLED


def _budget(search: Search) -> Budget:
    return Budget(math.inf if search.proof_asked else CHEAP_BOXES)
