"""A first plan from the prices, for all blocks at once: diving, then a Lagrangian heuristic.

The dive is a beam search on min f(x) + λ·g(x): each block's cheapest columns have one integer at
a time rounded down and up. Then λ is raised on each violated limit, until the cheapest of the
resulting columns keep it.
"""

import numpy as np

from lotwise.solving.decomposition.arrays import group_minima
from lotwise.solving.decomposition.newton import Step
from lotwise.solving.decomposition.options import Allowed, Options
from lotwise.solving.decomposition.pool import Pool
from lotwise.tolerances import NEARLY_FEASIBLE

BEAM_WIDTH = 4  # columns that each block keeps
FIRST_RAISE = 1e-4  # as a share of the price; each further raise is a fifth larger
MAX_PRICE_RAISES, MAX_DIVES = 50, 10


@np.errstate(all="ignore")
def dive(pool: Pool, prices: np.ndarray) -> np.ndarray:
    """A point of the pool's program, which may still violate a shared limit."""
    for _ in range(MAX_DIVES):
        x, raised = _dive(pool, prices)
        if raised is None:
            break
        prices = raised
    return x


def _dive(pool: Pool, prices: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """The point and, if no columns near these prices keep the limits, the prices to try next."""
    options, program = pool.options, pool.program
    while True:
        step = options.start(prices, 1e-7, 40)
        parts, merit = options.reached(step), _cost_if_feasible(options, step)
        order = np.lexsort((merit, parts.block))
        rank = np.arange(len(order)) - parts.first_of_block[parts.block]
        kept = np.sort(order[rank < BEAM_WIDTH])
        slot = parts.open_slots(program.integer)
        if (slot < 0).all():
            break
        parts, slot = parts.take(kept), slot[kept]
        chosen = np.flatnonzero(slot >= 0)
        values = parts.multiples_near(chosen, slot[chosen], program.step, np.arange(2))
        options = Options(pool.copier, parts.split(chosen, slot[chosen], values, values)[0])

    shared, allowed = options.common[1:], Allowed(options, np.isfinite(merit))
    size = np.maximum(prices[1:], allowed.natural_prices(step) / 100)
    use, extra = options.uses(step), np.zeros(len(prices))
    for _ in range(MAX_PRICE_RAISES):
        cost = np.where(np.isfinite(merit), use @ (prices + extra), np.inf)
        best = group_minima(cost, parts.block)[1]
        excess = (use[best].T @ np.ones(len(best)))[1:] + program.offset[shared]
        if not (passed := (excess > 0) & ~program.equal[shared]).any():
            break
        extra[1:] += passed * (extra[1:] / 5 + FIRST_RAISE * size)
        if options.program.free.any():
            multipliers = options.multipliers(prices + extra)
            step = options.dual.blocks.minimize(step.point, multipliers, 1e-7, 20)
            use, merit = options.uses(step), _cost_if_feasible(options, step)
    raised = prices + np.append(0, np.minimum(extra[1:], 3 * size)) if passed.any() else None
    return options.reached(step).point(best, program.start), raised


def _cost_if_feasible(options: Options, step: Step) -> np.ndarray:
    """With its whole numbers fixed, a column that passes an own row even slightly is no use."""
    return np.where(options.total(step.unmet > NEARLY_FEASIBLE), np.inf, options.merit(step))
