"""A pool of regions on its own."""

import itertools

import numpy as np
import pytest

from lotwise import clock
from lotwise.program.builder import Builder
from lotwise.program.node import variable
from lotwise.solving.decomposition.pool import Pool

PRICES = np.array([1.0, 0.5])


def lots_in_packs():
    """min Σ a/Q + Q under Σ Q ≤ 100, with each Q a multiple of 5."""
    builder = Builder()
    cols = builder.add_variables(3, lower=5.0, start=20.0, positive=True, step=5, owner=range(3))
    lot, room = variable(cols), builder.add_rows(1, equal=False)
    builder.add(0 * cols, lot**-1.0 * np.array([900.0, 2500.0, 6400.0]) + lot)
    builder.add(room[0 * cols], lot - 100 / 3)
    return builder.finish()


def least_costs(pool):
    step = pool.options.start(PRICES)
    pool.keep(pool.options.dual.blocks.minimize(step.point, step.multipliers, 1e-9, 60))
    return np.minimum.reduceat(pool.by_region(pool.merit)[0], pool.regions.first_of_block)


def test_a_pool_goes_on_wherever_the_time_ran_out(monkeypatch):
    program, readings = lots_in_packs(), itertools.count()
    monkeypatch.setattr(clock, "now", lambda: next(readings))
    lots = 5.0 * np.arange(1, 40)
    expected = (np.array([[900], [2500], [6400]]) / lots + 1.5 * lots).min(axis=1)
    stopped_with = set()
    for ticks in range(1, 30):
        pool = Pool(program, program.start)
        try:
            with clock.limit(ticks):
                least_costs(pool)
                pool.branch_on_integers(np.arange(3), 1)
                least_costs(pool)
        except clock.OutOfTime:
            stopped_with.add(len(pool.regions))
        assert len(pool.regions) == len(pool.columns) == pool.options.count
        if len(pool.regions) == 3:
            least_costs(pool)
            pool.branch_on_integers(np.arange(3), 1)
        assert least_costs(pool) == pytest.approx(expected)
    assert len(stopped_with) == 2
