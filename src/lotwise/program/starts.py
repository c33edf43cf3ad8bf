"""Starts for the decisions that were given none. A start also sets its variable's scale.

Each decision in turn moves by a constant factor, for all items at once, until the item's part of
the objective stops falling or one of its own limits breaks. One that never stops, or that
runs on until a formula has no value, moves only as far as its limits ask.
"""

from collections.abc import Collection
from dataclasses import replace
from itertools import combinations, product

import numpy as np

from lotwise.clock import tick
from lotwise.program.compiled import Compiled
from lotwise.program.values import with_sums
from lotwise.tolerances import EPSILON

FACTOR = 3.0
MAX_MOVES = 22  # which reach 3e10
PASSES = 3
FADED = 1e-30  # Below this, the sides of an equality have all but underflowed.
MAX_JOINED = 4  # decisions of which every subset also moves together
NEARLY_EQUAL = 4.0  # the factor by which the sides of an equality may differ
SAME_EXCESS = 1e-5  # of a limit's size. In an equality, it stands for 10% between the sides.


@np.errstate(all="ignore")
def started_at(compiled: Compiled, start: np.ndarray) -> Compiled:
    """With the rules' variables and the sums started to match."""
    program, rules, start = compiled.program, compiled.rules, start.copy()
    if rules and len(rules.variables):
        inside = np.clip(start, program.lower, program.upper)
        start[rules.variables] = rules.starts(compiled.settled(inside))
    if (sums := program.defined_by > 0).any():
        tick()
        found = with_sums(program, np.clip(start, program.lower, program.upper)[None])[0]
        start = np.where(sums & np.isfinite(found), found, start)
    tick()
    return replace(compiled, program=replace(program, start=start))


@np.errstate(all="ignore")
def with_found_starts(compiled: Compiled, names: Collection[str]) -> Compiled:
    families = [compiled.variables[name] for name in names if name in compiled.variables]
    if not families:
        return compiled
    program, x = compiled.program, compiled.program.start
    _ = program.evaluator  # built here, where the clock may stop it
    # The times of one cycle may only be able to move together.
    times = [
        index
        for index in families
        if np.isinf(program.upper[index]).all() and program.owner[index[0]] >= 0
    ]
    sizes = range(len(times), 1 if len(times) <= MAX_JOINED else len(times) - 1, -1)
    families[:0] = [np.concatenate(some) for size in sizes for some in combinations(times, size)]
    for _ in range(PASSES if families[1:] else 1):
        before = x
        for index, factor in product(families, (FACTOR, 1 / FACTOR)):
            x = _walked(compiled, x, index, factor)
        if np.array_equal(x, before):
            break
    return started_at(compiled, x)


def _walked(compiled: Compiled, x: np.ndarray, index: np.ndarray, factor: float) -> np.ndarray:
    program = compiled.program
    shared = program.owner[index[0]] < 0
    mover = np.zeros_like(index) if shared else program.owner[index]
    best, (value, excess) = x, _merits(compiled, x, shared)
    kept = x[index]  # where a limit was last brought nearer
    moving, lost = np.ones(len(value), dtype=bool), np.zeros(len(value), dtype=bool)
    for _ in range(MAX_MOVES):
        tick()
        trial = best.copy()
        trial[index] *= np.where(moving[mover], factor, 1.0)
        outside = (trial[index] < program.lower[index]) | (trial[index] > program.upper[index])
        found, over = _merits(compiled, trial, shared)
        nearer = np.where(np.abs(over - excess) < SAME_EXCESS, found < value, over < excess)
        better = nearer | np.isnan(value)
        lost |= moving & np.isnan(found) & ~np.isnan(value)
        moving &= better & (np.bincount(mover, outside, len(value)) == 0)
        if not moving.any():
            break
        best = best.copy()
        best[index] = np.where(moving[mover], trial[index], best[index])
        kept = np.where((moving & (over < excess - SAME_EXCESS))[mover], trial[index], kept)
        value, excess = np.where(moving, found, value), np.where(moving, over, excess)
    best = best.copy()
    best[index] = np.where((moving | lost | np.isnan(value))[mover], kept, best[index])
    return best


def _merits(compiled: Compiled, x: np.ndarray, shared: bool) -> tuple[np.ndarray, np.ndarray]:
    """For each item, or for all as one: the objective, and how far its own limits are passed."""
    program, layout = compiled.program, compiled.program.evaluator
    point = program.at(program.complete(compiled.settled(x)))
    size = 1 if shared else len(compiled.items)
    owner = np.zeros_like(layout.jac_col) if shared else program.owner[layout.jac_col]
    first, last = np.full(program.rows, size), np.full(program.rows, -1)
    np.minimum.at(first, layout.jac_row, np.where(owner < 0, size, owner))
    np.maximum.at(last, layout.jac_row, owner)
    own = (first == last) & (np.arange(program.rows) > 0)
    # Inequalities come first, since phases out of order give an equality no meaning.
    share = np.nan_to_num(point.values / point.magnitudes)
    apart = np.log((1 + np.abs(share)) / np.fmax(1 - np.abs(share), EPSILON) / NEARLY_EQUAL)
    passed = np.maximum(np.where(program.equal, apart / 1e4, share), 0)[own]
    # A part counts for the last item that it holds a variable of.
    holders = [program.owner[term.cols].max(axis=1) for term in layout.terms]
    holder = np.concatenate([np.empty(0, dtype=np.intp), *holders]) * (not shared)
    counted = (layout.part_row == 0) & (holder >= 0)
    value = np.bincount(holder[counted], point.parts[counted], size)
    # An equality whose sides have all but underflowed only seems to hold.
    faded = own & program.equal & (point.magnitudes < FADED)
    faded[program.defined_by] = False
    value[first[faded]] = np.nan
    return np.where(np.isfinite(value), value, np.nan), np.bincount(first[own], passed, size)
