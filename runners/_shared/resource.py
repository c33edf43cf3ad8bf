"""A limit as hand methods see it: a resource, of which each item takes a part by its order size."""

import numpy as np

from lotwise.analysis.method import DoesNotFitError
from lotwise.program.compiled import LimitRows
from lotwise.program.evaluate import Point, tally
from lotwise.runners._shared.lots import Lots, log_slopes

SAMPLES = (1e-3, 0.1, 0.5, 2.0, 10.0)  # the factors at which a limit's shape is looked at


class Resource:
    """Σ load ≤, ≥ or = capacity in each group, where a group is one row of the limit.

    Loads are positive, and in one group they all rise, or all fall, as orders grow.
    """

    @np.errstate(all="ignore")
    def __init__(self, lots: Lots, limit: LimitRows) -> None:
        self.lots, self.name, self.rows = lots, limit.name, limit.rows
        layout, count = lots.itemwise.evaluator, len(lots.sizes)
        number = np.full(lots.itemwise.rows, -1)
        number[limit.rows] = np.arange(len(limit.rows))
        self._parts = np.flatnonzero(number[layout.part_row] >= 0)
        self._slopes = np.flatnonzero(number[layout.jac_row] >= 0)
        items, groups = lots.items.part_block[self._parts], number[layout.part_row[self._parts]]
        self.group = np.full(count, -1)
        self.group[items] = groups
        if lots.joint[limit.rows].any() or (self.group[items] != groups).any():
            raise DoesNotFitError(f"The limit {self.name} is not a sum of each item's own use.")

        self._sign = np.ones(count)
        point = lots.at(lots.ones)
        load, slope = self._use(point)
        self.users = np.abs(slope) > 1e-9 * np.abs(load)
        if not self.users.any():
            raise DoesNotFitError(f"The limit {self.name} does not depend on order quantities.")
        self.group[~self.users] = -1
        sign = np.sign(self.total(np.sign(load)))
        if (self.total(1.0 * (load > 0)) * self.total(1.0 * (load < 0))).any():
            raise DoesNotFitError(
                f"The limit {self.name} sets items against each other, and is no resource that "
                "they share."
            )
        fixed = tally(groups, point.parts[self._parts] * ~self.users[items], len(limit.rows))
        self.capacity = -sign * (layout.offset[limit.rows] + fixed)
        self.at_most = (sign > 0) & ~lots.itemwise.equal[limit.rows]
        self._sign = self.spread(sign)
        self.rising = self.total(np.sign(slope) * self._sign) > 0
        self._way = self.spread(np.where(self.rising, 1.0, -1.0))
        self.is_linear = True
        for sample in (1.0, *SAMPLES):
            load, slope = self._use(lots.at(np.clip(sample, lots.low, lots.high)))
            if ((load < 0) | (slope * self._way < 0))[self.users].any():
                raise DoesNotFitError(
                    f"In the limit {self.name}, use does not only rise, or only fall, with the "
                    "order quantities."
                )
            self.is_linear &= np.allclose(slope[self.users], load[self.users], rtol=1e-9, atol=0)
        ends = [np.nan_to_num(self.loads(end), nan=np.inf) for end in (lots.low, lots.high)]
        self.least, self.most = np.minimum(*ends), np.maximum(*ends)

    def total(self, values: np.ndarray) -> np.ndarray:
        """Sums by group."""
        return tally(self.group[self.users], values[self.users], len(self.rows))

    def spread(self, values: np.ndarray) -> np.ndarray:
        """A value per group as a value per item, with 0 for an item that takes no part."""
        return np.where(self.users, values[self.group], 0)

    def loads(self, factors: np.ndarray) -> np.ndarray:
        return self._use(self.lots.at(factors))[0]

    def _use(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        lots, count = self.lots, len(self.group)
        load = tally(lots.items.part_block[self._parts], point.parts[self._parts], count)
        slope = tally(lots.slope_item[self._slopes], log_slopes(point)[self._slopes], count)
        return self._sign * load, self._sign * slope

    @np.errstate(all="ignore")
    def factors_for(self, loads: np.ndarray, factors: np.ndarray, moving: np.ndarray) -> np.ndarray:
        """Change the moving items' factors to give these loads, as far as their own rules allow."""
        wanted = np.clip(loads, self.least, self.most)
        low, high = self.lots.low, self.lots.high
        at_end = np.where((wanted <= self.least) == (self._way > 0), low, high)
        stopped = moving & ((wanted <= self.least) | (wanted >= self.most))
        factors = np.where(stopped, at_end, factors)
        for _ in range(80):  # Newton in logarithms is exact for a power; halving is the fallback
            load, slope = self._use(self.lots.at(factors))
            miss = np.nan_to_num(np.log(load / wanted), nan=np.inf)
            going = moving & ~stopped & (np.abs(miss) > 1e-13)
            if not going.any():
                break
            over = miss * self._way > 0
            low, high = np.where(over, low, factors), np.where(over, factors, high)
            guess = factors * np.exp(-miss * load / slope)
            guess = np.where((guess > low) & (guess < high), guess, np.sqrt(low * high))
            factors = np.where(going, guess, factors)
        return factors

    @np.errstate(all="ignore")
    def share_out(self, amount: np.ndarray, loads: np.ndarray, among: np.ndarray) -> np.ndarray:
        """Loads that add up to each group's amount, in the proportions of the given ones.

        An item that its own rules stop stays there, and the others make up for it.
        """
        stopped, shared = ~among, np.where(among, loads, 0.0)
        while True:
            free = self.total(np.where(stopped, 0, loads))
            ratio = (amount - self.total(np.where(stopped, shared, 0))) / free
            wanted = np.where(stopped, shared, loads * self.spread(ratio))
            shared = np.where(stopped, shared, np.clip(wanted, self.least, self.most))
            if not (newly := ~stopped & (shared != wanted)).any():
                return shared
            stopped = stopped | newly
