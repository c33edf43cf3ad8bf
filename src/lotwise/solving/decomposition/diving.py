"""A first plan from the prices, for all blocks at once: diving, then a Lagrangian heuristic.

Each block's cheapest columns have their whole numbers fixed one at a time, down and up. Then the
price of each limit that is passed is raised, until the cheapest of those columns keep it.
"""

import numpy as np

from lotwise.solving.decomposition.newton import Step
from lotwise.solving.decomposition.options import Allowed, Options
from lotwise.solving.decomposition.pool import Pool
from lotwise.tolerances import NEARLY_FEASIBLE

BEAM_WIDTH = 4  # columns that each block keeps
FIRST_RAISE = 1e-4  # as a share of the price; each further raise is a fifth larger
MAX_PRICE_RAISES = 80


@np.errstate(all="ignore")
def dive(pool: Pool, prices: np.ndarray) -> np.ndarray:
    """A point of the pool's program. It is only a proposal."""
    options, steps = pool.options, pool.program.step
    while True:
        step = options.start(prices, 1e-7, 40)
        parts, merit = options.reached(step), _cost_if_feasible(options, step)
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

    shared, allowed = options.common[1:], Allowed(options, np.isfinite(merit))
    rise = FIRST_RAISE * np.maximum(prices[1:], allowed.natural_prices(step) / 100)
    use, extra = options.uses(step), np.zeros(len(prices))
    for _ in range(MAX_PRICE_RAISES):
        best = allowed.best(np.where(np.isfinite(merit), use @ (prices + extra), np.inf))
        excess = (use[best].T @ np.ones(len(best)))[1:] + pool.program.offset[shared]
        if not (passed := (excess > 0) & ~pool.program.equal[shared]).any():
            break
        extra[1:] += passed * (extra[1:] / 5 + rise)
        if options.program.free.any():
            multipliers = options.multipliers(prices + extra)
            step = options.dual.blocks.minimize(step.point, multipliers, 1e-7, 20)
            use, merit = options.uses(step), _cost_if_feasible(options, step)
    parts = options.reached(step)
    x, cells = pool.program.start.copy(), parts.cells(best)
    x[parts.cols[cells]] = parts.x[cells]
    return x


def _cost_if_feasible(options: Options, step: Step) -> np.ndarray:
    """With its whole numbers fixed, a column that passes an own row even slightly is no use."""
    return np.where(options.total(step.unmet > NEARLY_FEASIBLE), np.inf, options.merit(step))
