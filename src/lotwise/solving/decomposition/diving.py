"""A first plan from the prices, for all blocks at once: diving, then a Lagrangian heuristic.

Each block's cheapest columns have their whole numbers fixed one at a time, down and up. Then the
price of each limit that is passed is raised, until the cheapest of those columns keep it.
"""

import numpy as np

from lotwise.solving.decomposition.options import Allowed, Options
from lotwise.solving.decomposition.pool import Pool

BEAM_WIDTH = 4  # columns that each block keeps
MAX_PRICE_RAISES = 120


@np.errstate(all="ignore")
def dive(pool: Pool, prices: np.ndarray) -> np.ndarray:
    """A point of the pool's program. It is only a proposal."""
    options, steps = pool.options, pool.program.step
    while True:
        step = options.start(prices, 1e-5, 40)
        parts, merit = options.reached(step), options.merit(step)
        order = np.lexsort((merit, parts.block))
        kept = np.sort(
            order[np.arange(len(order)) - parts.first_of_block[parts.block] < BEAM_WIDTH]
        )
        slot = parts.first_of((steps[parts.cols] > 0) & (parts.lower < parts.upper))
        if (slot < 0).all():
            break
        parts, chosen = parts.take(kept), np.flatnonzero(slot[kept] >= 0)
        cell = parts.first[chosen] + slot[kept][chosen]
        size = steps[parts.cols[cell], None]
        values = (np.floor(parts.x[cell, None] / size + 1e-9) + np.arange(2)) * size
        options = Options(pool.copier, parts.split(chosen, slot[kept][chosen], values, values)[0])

    common = options.common
    use, allowed = options.uses(step)[:, 1:], Allowed(options, np.isfinite(merit))
    rise, extra = 1e-4 * np.maximum(prices[1:], allowed.natural_prices(step) / 100), 0 * prices[1:]
    for _ in range(MAX_PRICE_RAISES):
        best = allowed.best(merit + use @ extra)
        excess = use[best].T @ np.ones(len(best)) + pool.program.offset[common[1:]]
        passed = (excess > 0) & ~pool.program.equal[common[1:]]
        if not passed.any():
            break
        extra = np.where(passed, 1.2 * extra + rise, extra)
    x, cells = pool.program.start.copy(), parts.cells(best)
    x[parts.cols[cells]] = parts.x[cells]
    return x
