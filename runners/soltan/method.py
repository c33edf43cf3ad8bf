"""Soltan's trade-off heuristic, in its eight steps."""

import math
from dataclasses import dataclass

import numpy as np

from lotwise.analysis.method import DoesNotFitError
from lotwise.case.case import Case
from lotwise.errors import InputError
from lotwise.runners._shared.lots import Lots, lots_of
from lotwise.runners._shared.resource import Resource

STEPS, STEPS_IF_MANY, MANY_ITEMS = 100, 20, 2000  # among many items, the start item matters little
MOST_TRIED = 20_000_000  # steps × items, all of which are kept


@dataclass(frozen=True, eq=False)
class Trial:
    """One set of experimental quantities, as factors on the single-item ones."""

    factors: np.ndarray
    cost: float
    excess: float
    """The largest share by which it breaks any limit."""


@dataclass(frozen=True, eq=False)
class Search:
    lots: Lots
    best: Trial
    tried: list[Trial]

    def quantities(self, trial: Trial) -> np.ndarray:
        return self.lots.result("quantity", trial.factors)

    def alternatives(self, count: int = 6) -> list[Trial]:
        """The cheapest plans tried that meet every limit, the best first."""
        return sorted((t for t in self.tried if not t.excess), key=lambda t: t.cost)[:count]


def trade_off(case: Case, start: str | None = None, increment: float | None = None) -> Search:
    """The eight steps. `start` is the start item, and `increment` the paper's I, in its units.

    Left out, an item is chosen for each limit, and I is about a hundredth of its range.
    """
    if start is not None and start not in case.positions:
        raise InputError(f'start: the case has no item "{start}" with demand.')
    if increment is not None and not 0 < increment < math.inf:
        raise InputError("increment: needs a number above 0.")
    lots = lots_of(case).alone  # step 1
    tried = [_trial(lots, lots.ones)]
    first = case.positions[start] if start is not None else None
    # Step 2 releases the limits that hold. Each of the others is then satisfied by itself.
    apart = [
        _walk(Resource(lots, limit), lots.ones, first, increment, tried)
        for limit in lots.broken(lots.ones)
    ]
    # To meet them all, the plan of the costliest limit is traded on each limit that it breaks.
    current = max(apart, key=lambda trial: trial.cost, default=tried[0])
    for _ in range(2 * len(lots.limits)):
        if not (broken := lots.broken(current.factors)):
            break
        current = _walk(Resource(lots, broken[0]), current.factors, first, increment, tried)
    best = min(tried, key=lambda trial: (trial.excess, trial.cost))  # step 8
    return Search(lots, best, tried)


def _trial(lots: Lots, factors: np.ndarray) -> Trial:
    """Step 5: the objective is only ever substituted into."""
    point = lots.at(factors)
    cost = np.nan_to_num(lots.whole(point).values[0], nan=np.inf)
    return Trial(factors, float(cost), float(lots.excess(point).max()))


def least_quantities(case: Case) -> np.ndarray:
    """Step 3 for one linear limit: each quantity if it alone gave way. It may be negative."""
    lots = lots_of(case).alone
    resource = Resource(lots, lots.limits[0])
    loads = resource.loads(lots.ones)
    over = resource.spread(resource.total(loads) - resource.capacity)
    return np.asarray(lots.result("quantity", lots.ones) * (1 - over / loads))


@np.errstate(all="ignore")
def _walk(
    resource: Resource,
    origin: np.ndarray,
    start: int | None,
    increment: float | None,
    tried: list[Trial],
) -> Trial:
    """Steps 3 to 7 on one limit. Groups share no item, so they all walk at once."""
    lots, loads = resource.lots, resource.loads(origin)
    broken = lots.excess(lots.at(origin))[resource.rows] > 0
    moving = resource.spread(broken) > 0
    if not moving.any():
        raise DoesNotFitError(f"No order quantity can mend the limit {resource.name}.")
    starts = _start_items(resource, origin, moving, start)
    others = moving & ~starts

    first, step, last = _range(resource, origin, loads, starts, others, increment)
    count = int(np.floor((last - first) / step + 1e-9)[starts].max()) + 1
    if increment and count * max(len(origin), 1000) > MOST_TRIED:
        raise DoesNotFitError(f"That increment needs {count:,} steps: take a larger one.")
    best, lowest, factors = origin, np.full(len(resource.rows), np.inf), origin
    for k in range(count):
        # Step 6: the start item moves by I, and the others share what is left of the resource
        # in proportion to their loads, which is the partition ratio (8).
        factors = np.where(starts, np.minimum(first + k * step, last), factors)
        left = resource.capacity - resource.total(np.where(starts, resource.loads(factors), 0))
        factors = resource.factors_for(resource.share_out(left, loads, others), factors, others)
        tried.append(_trial(lots, factors))
        costs = lots.item_costs(lots.at(factors))
        joint = tried[-1].cost - costs.sum() if lots.joint[0] else 0.0
        by_group = resource.total(costs) + joint
        best = np.where(resource.spread(by_group < lowest) > 0, factors, best)
        lowest = np.fmin(lowest, by_group)
    chosen = _trial(lots, best)
    tried += [chosen] if len(resource.rows) > 1 else []
    return chosen


def _start_items(
    resource: Resource, origin: np.ndarray, moving: np.ndarray, chosen: int | None
) -> np.ndarray:
    """Step 4 allows any item. Only this one can move against the rest, so unless the user chose,
    take the one whose share of the resource is furthest from its share of the cost."""
    lots, loads = resource.lots, resource.loads(origin)
    stakes = np.abs(lots.item_costs(lots.at(origin)))
    use, cost = (part / resource.spread(resource.total(part)) for part in (loads, stakes))
    odd = np.nan_to_num((use - cost) ** 2 / cost).round(12)  # a tie goes to the first
    odd[resource.most <= resource.least * (1 + 1e-9)] = -1  # its own rules leave it no room
    order = np.flatnonzero(moving)
    order = order[np.lexsort((-odd[order], order != chosen))]
    starts = np.zeros(len(origin), dtype=bool)
    starts[order[np.unique(resource.group[order], return_index=True)[1]]] = True
    return starts


def _range(
    resource: Resource,
    origin: np.ndarray,
    loads: np.ndarray,
    starts: np.ndarray,
    others: np.ndarray,
    increment: float | None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Steps 3 and 4: each start item's first factor, its step and its last factor."""

    def left_by(used: np.ndarray) -> np.ndarray:
        return resource.spread(resource.capacity - resource.total(np.where(others, used, 0)))

    def factor(load: np.ndarray) -> np.ndarray:
        return resource.factors_for(load, origin, starts)

    # The start item runs from where it alone gives way to where it gives nothing. The stretch
    # where some quantity would be negative, or break its own rules, is passed over.
    alone = left_by(loads)
    room = left_by(resource.most), left_by(resource.least)
    ends = [factor(np.clip(load, *room)) for load in (alone, loads)]
    low, high = np.minimum(*ends), np.maximum(*ends)
    quantity = resource.lots.result("quantity", origin) / origin
    if increment is None:
        # A very tight limit leaves only a sliver of that range worth walking.
        even = factor(resource.share_out(resource.capacity, loads, starts | others))
        high = np.clip(4 * even, low, high)
        steps = STEPS if len(origin) <= MANY_ITEMS else STEPS_IF_MANY
        step = _round_up((high - low) * quantity / steps) / quantity
    else:
        step = increment / quantity
    step = np.where(high - low > 1e-9 * high, step, np.inf)
    negative = (alone <= 0) & (resource.spread(resource.rising) > 0)
    anchor = np.where(negative, origin * alone / loads, low)
    first = low + np.nan_to_num((anchor - low) % step, posinf=0)
    return np.minimum(first, high), np.minimum(step, np.finfo(float).max / MOST_TRIED), high


def _round_up(values: np.ndarray) -> np.ndarray:
    """To 1, 2 or 5 times a power of ten, as one would choose a step by hand."""
    power = 10.0 ** np.floor(np.log10(values))
    lead = values / power
    return np.asarray(power * np.select([lead <= 1, lead <= 2, lead <= 5], [1, 2, 5], 10))


def heuristic(case: Case) -> dict[str, np.ndarray]:
    search = trade_off(case)
    return search.lots.plan(search.best.factors)
