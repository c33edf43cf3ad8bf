"""From the results that a plan gives, such as cycle times, back to the model's variables.

Each item is a small system of equations. All are solved at once, by Gauss-Newton steps.
"""

from typing import Any

import numpy as np

from lotwise.analysis.plan.cells import Cells
from lotwise.analysis.plan.results import Results, least_squares
from lotwise.errors import InputError
from lotwise.text import listed, number
from lotwise.tolerances import TINY

EXACT = 1e-9
MOST_MESSAGES = 5


@np.errstate(all="ignore")
def invert(cells: Cells, results: Results) -> np.ndarray:
    """The variables that give these cells. Those of no item keep their start unless given."""
    compiled = results.compiled
    program, owner = compiled.program, results.owner
    x, held = program.start.copy(), owner < 0
    for name, value in cells.shared.items():
        x[compiled.variables[name]], held[compiled.variables[name]] = value, True
    for name, values in zip(cells.names, cells.values, strict=True):
        index = compiled.variables.get(name, owner[:0])
        index = index[(owner[index] >= 0) & ~np.isnan(values[owner[index]])]
        x[index], held[index] = values[owner[index]], True
    given = ~np.isnan(cells.values)
    if held.all() and given.sum() == (owner >= 0).sum():
        return x
    if not held.all():
        _require_enough(cells, results, held, program.start)
        # Starts that keep their proportion to the given variables lead to the physical root.
        ratio = np.ones(results.count + 1)
        leaders = held & program.positive & (x > 0) & (owner >= 0)
        ratio[owner[leaders]] = (x / program.start)[leaders]
        x = np.where(held, x, x * np.minimum(ratio, 1)[owner])
    size = np.fmax(np.abs(cells.values), results.floor(x))
    if not (filled := np.abs(cells.values) > 0).all():
        size = np.where(filled, size, results.sizes(program.start))
    size = np.where(size > 1e-200, size, 1.0)  # a result that is 0 whatever the plan

    def misses(x: np.ndarray, allowed: np.ndarray) -> np.ndarray:
        off = np.nan_to_num(np.abs(results.at(x) - cells.values) / allowed, nan=np.inf)
        return np.where(given, off, 0)

    first, x = x, _fit(cells, results, x, held, size)
    # A cycle time of −1 or of 0 is a plan too, though not a feasible one.
    if (negative := np.any(cells.values[:, owner] < 0, axis=0) & program.positive & ~held).any():
        other = _fit(cells, results, np.where(negative, -first, first), held, size)
        closer = misses(other, size).max(axis=0) < misses(x, size).max(axis=0)
        x = np.where(closer[owner], other, x)
    chased = program.positive & ~held & np.any(cells.values[:, owner] == 0, axis=0)
    x = np.where(chased & (np.abs(x) < 1e-15 * program.typical), 0, x)
    if len(endless := np.flatnonzero(chased & (np.abs(x) > 1e15 * program.typical))):
        item = int(owner[endless[0]])
        zero = cells.names[int(np.argmax(cells.values[:, item] == 0))]
        raise InputError(f"{cells.place(item)}: no plan of this model has {zero} = 0.")
    off = misses(x, EXACT * size)
    if off.max(initial=0) > 1:
        allowed = cells.rounding + EXACT * size
        x, typed = _reconcile(cells, results, x, allowed, misses), x
        if len(bad := np.flatnonzero(misses(x, allowed).max(axis=0) > 1.02)):
            raise InputError(_contradictions(cells, results, typed, bad, misses(typed, allowed)))
    for bound in (program.lower, program.upper):
        dust = ~held & ~program.positive & (np.abs(x - bound) < 1e-11 * program.typical)
        x = np.where(dust, bound, x)
    if not held.all():  # a peak stock and a fill rate of 0, say, leave the cycle open
        _require_enough(cells, results, held, np.where(program.positive & (x <= 0), first, x))
    return x


def _reconcile(
    cells: Cells, results: Results, x: np.ndarray, allowed: np.ndarray, misses: Any
) -> np.ndarray:
    """Variables that round to every cell, if there are any: Lawson's minimax by reweighting."""
    owner = results.owner
    weights = np.ones_like(allowed)
    off = misses(x, allowed)
    open_items = off.max(axis=0) > 1
    for _ in range(40):
        if not open_items.any():
            break
        held = (owner < 0) | ~open_items[owner]
        x = _fit(cells, results, x, held, allowed / np.sqrt(weights), steps=6)
        off = misses(x, allowed)
        # The weighted mean square is a lower bound on the worst miss.
        hopeless = ~((weights * off**2).sum(axis=0) <= 1.1 * weights.sum(axis=0))
        open_items &= (off.max(axis=0) > 1.01) & ~hopeless
        weights = weights * np.clip(off, 0.05, 1e6)
        weights = np.maximum(weights / weights.max(axis=0), 1e-6)
    return x


def _fit(
    cells: Cells,
    results: Results,
    x: np.ndarray,
    held: np.ndarray,
    unit: np.ndarray,
    steps: int = 60,
) -> np.ndarray:
    """Least squares in misses of `unit`. In logarithms, most results are linear."""
    program, target = results.compiled.program, cells.values
    owner, given = results.owner, ~np.isnan(target)
    if held.all():
        return x

    def residual(values: np.ndarray, logs: np.ndarray) -> np.ndarray:
        miss = np.where(logs, target * np.log(values / target), values - target)
        return np.where(given, miss / unit, 0)

    values = results.at(x)
    moving = np.bincount(owner[~held], minlength=results.count) > 0
    curved = np.bincount(owner[~held & ~program.positive], minlength=results.count) == 0
    for _ in range(steps):
        logs = curved & (values / target > 0) & (target != 0)
        scale = np.where(program.positive, x, program.typical) * ~held
        slopes = results.blocks(x, scale) * np.where(
            given, np.where(logs, target / values, 1) / unit, 0
        )
        now = np.nan_to_num(residual(values, logs), posinf=0, neginf=0)
        step, _ = least_squares(slopes, -now)
        length = np.abs(step).max(axis=0)
        moving &= length > 1e-15
        move = results.spread(step) * ~held
        longest = np.zeros(results.count + 1)
        np.maximum.at(longest, owner, np.abs(move) * program.positive)
        move /= np.maximum(longest / 5, 1)[owner]
        waiting = moving.copy()
        for share in 0.25 ** np.arange(10):
            if not waiting.any():
                break
            trial = np.where(program.positive, x * np.exp(share * move), x + share * move * scale)
            better = waiting & (
                (residual(results.at(trial), logs) ** 2).sum(axis=0) < (now**2).sum(axis=0)
            )
            x = np.where(better[owner] & ~held, trial, x)
            waiting &= ~better & (length > 1e-7)
        moving &= ~waiting & (length > 1e-9)
        values = results.at(x)
        if not moving.any():
            break
    return x


def _require_enough(cells: Cells, results: Results, held: np.ndarray, x: np.ndarray) -> None:
    compiled = results.compiled
    program = compiled.program
    needed = np.bincount(results.owner[~held], minlength=results.count)
    fixed = held & (results.owner >= 0)

    def ranks(of: Results, given: np.ndarray) -> np.ndarray:
        scale = np.where(program.positive, np.abs(x), np.maximum(np.abs(x), program.typical))
        slopes = of.blocks(x, scale) * given
        slopes /= np.linalg.norm(slopes, axis=0) + TINY
        slopes[results.slot[fixed], :, results.owner[fixed]] = 0
        slopes[np.abs(slopes) < 1e-7] = 0
        return np.asarray(least_squares(slopes, slopes[0], 1e-7)[1].sum(axis=0))

    given = ~np.isnan(cells.values)
    rank = ranks(results, given)
    if not len(short := np.flatnonzero(rank < needed)):
        return
    item = int(short[0])
    has = [name for name, there in zip(cells.names, given[:, item], strict=True) if there]
    helpful = [
        name
        for name in compiled.results
        if name not in has and ranks(Results(compiled, [*has, name]), np.ones(1))[item] > rank[item]
    ]
    count = needed[item] - rank[item]
    whole = len(short) == results.count and has
    place = cells.table.source if whole else cells.place(item)
    more = f" {len(short) - 1:,} more items lack a value too." if len(short) > 1 else ""
    raise InputError(
        f"{place}: "
        + (
            f"{listed(has)} {'does' if len(has) == 1 else 'do'} not"
            if has
            else "no cell is there to"
        )
        + f" determine the plan. Add {'one' if count == 1 else count} of {', '.join(helpful)}."
        + ("" if whole else more)
    )


def _contradictions(
    cells: Cells, results: Results, x: np.ndarray, bad: np.ndarray, off: np.ndarray
) -> list[str]:
    values = results.at(x)
    messages = []
    for item in bad[:MOST_MESSAGES].tolist():
        typed = {
            name: f"{name} = {number(value, 9)}"
            for name, value in zip(cells.names, cells.values[:, item], strict=True)
            if not np.isnan(value)
        }
        worst = int(np.argmax(off[:, item]))
        name = cells.names[worst]
        if len(typed) <= (results.owner == item).sum():
            cause = f"no plan of this model has {listed(list(typed.values()))}."
        else:
            fitting = [
                typed[n]
                for n, miss in zip(cells.names, off[:, item], strict=True)
                if n in typed and miss <= 1
            ]
            cause = "the columns contradict each other by more than their rounding: "
            if fitting:
                cause += f"with {listed(fitting, 3)}, {name} is {number(values[worst, item], 9)}, "
                cause += f"not {number(cells.values[worst, item], 9)}."
            else:
                cause += f"{listed(list(typed.values()))}."
            cause += " Keep only the columns that you decided."
        messages.append(f"{cells.place(item)}: {cause}")
    if len(bad) > MOST_MESSAGES:
        messages.append(f"{cells.table.source}: and {len(bad) - MOST_MESSAGES:,} more such items.")
    return messages
