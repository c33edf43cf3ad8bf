"""A point of the program, as the tables that users read."""

from typing import Any

import numpy as np

from lotwise.case.case import Case
from lotwise.program.compiled import Compiled
from lotwise.program.evaluate import Point
from lotwise.solving.kkt import row_sizes
from lotwise.solving.solution import LIMIT_KEYS
from lotwise.tolerances import (
    BINDING,
    COMPLEMENTARY,
    FEASIBLE,
    RANGE_ROUNDING,
    ROUNDING,
    STATIONARY,
)


def plan_fields(compiled: Compiled, x: np.ndarray, case: Case | None) -> dict[str, Any]:
    """The fields that a `Solution` and an `Evaluation` share, for a point that is `settled`."""
    terms, rules = term_values(compiled, x), compiled.rules
    noise = FEASIBLE * sum(map(abs, terms.values()))
    for name, _ in rules.lowered.charges if rules and rules.lowered.extras else ():
        if abs(terms.get(name, np.inf)) < noise < np.inf:  # An `abs` at its kink leaves such noise.
            terms[name] = 0.0
    return {
        "terms": terms,
        "totals": rules.totals(x, terms) if rules else {},
        "measures": rules.measures(x) if rules else {},
        "item_columns": item_columns(compiled, x, case),
    }


def item_columns(compiled: Compiled, x: np.ndarray, case: Case | None) -> dict[str, np.ndarray]:
    memo: dict[int, Any] = {}
    values = {name: column.at(x, memo) for name, column in compiled.results.items()}
    values |= compiled.rules.item_measures(x) if compiled.rules else {}
    return {"item": compiled.items, **values} if case is None else with_idle_items(case, values)


def with_idle_items(case: Case, values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    columns = {"item": case.all_items}
    for name, active_values in values.items():
        idle = case.results[name].idle if name in case.results else None
        columns[name] = np.full(len(case.all_items), np.nan if idle is None else idle)
        columns[name][case.active] = active_values
    return columns


def term_values(compiled: Compiled, x: np.ndarray) -> dict[str, float]:
    memo: dict[int, Any] = {}
    return {name: float(column.at(x, memo)[0]) + 0.0 for name, column in compiled.terms.items()}


@np.errstate(all="ignore")
def binding_rows(
    compiled: Compiled, point: Point, scale: np.ndarray, multipliers: np.ndarray
) -> np.ndarray:
    """The rows that bind, judged by their slack. A solver may stop short of a priced one."""
    program = compiled.program
    empty = program.offset == 0
    size = row_sizes(program, point, scale) if empty[1:].any() else point.magnitudes
    within = BINDING * size
    # Where large terms cancel, a slack may be small beside them and yet large beside the capacity.
    doubtful = (point.values < -RANGE_ROUNDING * size) & (point.values >= -within)
    for limit in (limit for limit in compiled.limits if doubtful[limit.rows].any()):
        shown = np.where(empty[limit.rows], np.inf, np.abs(limit.capacity.at(point.x)))
        idle = np.abs(multipliers[limit.rows]) * shown <= STATIONARY * point.magnitudes[0]
        least = np.where(idle, RANGE_ROUNDING, COMPLEMENTARY) * size[limit.rows]
        within[limit.rows] = np.clip(BINDING * shown, least, within[limit.rows])
    binding = program.equal | (point.values >= -within)
    binding[0] = False
    return binding


def limit_columns(
    compiled: Compiled, x: np.ndarray, binding: np.ndarray, prices: np.ndarray, sizes: np.ndarray
) -> dict[str, np.ndarray]:
    """`binding`, `prices` and `sizes` have an entry for each row of the program."""
    memo: dict[int, Any] = {}
    parts, overs = [], []
    for limit in compiled.limits:
        if limit.structural:
            continue
        used, capacity = limit.used.at(x, memo), limit.capacity.at(x, memo)
        tight = binding[limit.rows]
        # In I(T) == 0, large parts cancel to their last digit or two.
        left = np.abs(used) <= ROUNDING * sizes[limit.rows]
        used = np.where(tight & left & (capacity == 0), 0.0, used)
        slack = limit.sign * (capacity - used)
        noise = tight & (np.abs(slack) <= FEASIBLE * np.maximum(np.abs(used), np.abs(capacity)))
        kind = np.where(compiled.program.equal[limit.rows], 2, limit.sign < 0)
        senses = np.array(["<=", ">=", "=="], dtype=object)[kind]
        names = np.full(len(used), limit.name, dtype=object)
        slack = np.where(noise, 0.0, slack)
        price, over = prices[limit.rows] + 0.0, np.full(len(used), np.nan)
        if limit.over is not None and limit.penalty is not None:
            over = limit.over.at(x, memo)
            slack = np.where(over > 0, 0.0, slack)
            price = np.clip(price, -limit.penalty, limit.penalty) + 0.0
        parts.append((names, limit.labels, senses, used, capacity, slack, tight, price))
        overs.append(over)
    if not parts:
        kinds = (object, object, object, float, float, float, bool, float)
        return {key: np.empty(0, dtype=kind) for key, kind in zip(LIMIT_KEYS, kinds, strict=True)}
    columns = dict(zip(LIMIT_KEYS, map(np.concatenate, zip(*parts, strict=True)), strict=True))
    if any(limit.over is not None for limit in compiled.limits):
        columns["over"] = np.concatenate(overs)
    return columns
