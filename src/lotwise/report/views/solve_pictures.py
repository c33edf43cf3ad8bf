"""The pictures of a plan: its limits, its cost terms, an item's steps, and stock over time."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from lotwise.analysis.cost_curve import cost_curve
from lotwise.case.case import Case
from lotwise.exhibits import Bars, Chart, Picture, Series
from lotwise.files.implied import DAYS
from lotwise.report.aim import Aim, item_stakes
from lotwise.report.views.current import current_pictures
from lotwise.solving.solution import Solution
from lotwise.text import number

MOST_BARS = 12
MOST_CURVES = 7
CYCLES = 3
POINTS_PER_PHASE = 60
LONGEST_LABEL = 28  # past this, the bound is left to the table so that the name is not cut
FARTHEST = 4  # a use of more times its bound than this would flatten every other bar
SIGNS = {"<=": "≤", ">=": "≥", "==": "="}


def solution_pictures(solution: Solution) -> list[Picture]:
    if solution.status != "optimal":
        return list(_moves(solution))
    today = list(current_pictures(solution)) if solution.current else []
    pictures = [*today, *_limits(solution.limit_columns), *(() if today else _terms(solution))]
    pictures += _steps(solution)
    return [*pictures, *_stock(solution, 2 - len(pictures) % 2)]  # pictures stand in pairs


def _limits(limits: Mapping[str, np.ndarray]) -> Iterator[Bars]:
    if not limits:
        return
    shown, rest = _tightest(limits)
    used, capacity = limits["used"][shown], limits["capacity"][shown]
    as_share = (capacity > 0) & (used >= -1e-9 * capacity) & (used <= FARTHEST * capacity)
    if as_share.any():
        rows = shown[as_share]
        shares = np.round(100 * used[as_share] / capacity[as_share], 6)
        binding = limits["binding"][rows]
        floors = "A limit marked ≥ is a floor: it holds from 100% up." * (
            ">=" in limits["sense"][rows]
        )
        yield Bars(
            "Use of each limit",
            "use (% of capacity)",
            "limit",
            [_label(limits, row) for row in rows],
            {
                "has room": np.where(binding, np.nan, shares),
                "binding": np.where(binding, shares, np.nan),
            },
            mark=("capacity", 100),
            caption=f"{rest} {floors}".strip(),
        )
    # A floor of 0 that nothing touches, beside limits that matter, is no news.
    if not (as_share | (as_share.any() & (capacity == 0) & ~limits["binding"][shown])).all():
        rows, rest = shown[~as_share], "" if as_share.any() else rest
        bounds = capacity[~as_share]
        # On an axis of its own, the solver's last digits would make a full-length bar.
        met = limits["binding"][rows] & np.isclose(used[~as_share], bounds, atol=1e-6)
        if met.all() and not bounds.any():  # Conditions such as I(T) == 0 have nothing to draw.
            return
        yield Bars(
            "Other limits" if as_share.any() else "Use of each limit",
            "amount (each limit's own unit)",
            "limit",
            [_label(limits, row) for row in rows],
            {"used": np.where(met, bounds, used[~as_share]), "bound": bounds},
            caption=f"A share of these bounds would mislead, so they are drawn as amounts. {rest}",
        )


def _tightest(limits: Mapping[str, np.ndarray]) -> tuple[np.ndarray, str]:
    """Every limit's tightest row, then every limit's second, until the picture is full."""
    names, used, capacity = limits["name"], limits["used"], limits["capacity"]
    if len(names) <= MOST_BARS:
        return np.arange(len(names)), ""
    size = np.maximum(np.maximum(np.abs(used), np.abs(capacity)), np.finfo(float).tiny)
    room = np.where(limits["binding"], 0, np.abs(limits["slack"]) / size)
    limit = np.cumsum(np.r_[0, names[1:] != names[:-1]])
    order = np.lexsort((-np.abs(limits["shadow_price"] * used), room, limit))
    turn = np.arange(len(names)) - np.searchsorted(limit, limit)
    picked = np.sort(np.lexsort((room[order], turn))[:MOST_BARS])
    counts = f"{len(names):,} rows in all, {limits['binding'].sum():,} binding"
    return order[picked], f"Only the tightest rows of each limit are drawn: {counts}."


def _label(limits: Mapping[str, np.ndarray], row: int) -> str:
    name = _named(limits["name"][row], limits["group"][row])
    sign = SIGNS[limits["sense"][row]]
    label = f"{name} {sign} {number(limits['capacity'][row], 4)}"
    return label if len(label) <= LONGEST_LABEL else f"{name} ({sign})".removesuffix(" (≤)")


def _named(name: str, group: str | None) -> str:
    return f"{name}, {group}" if group else name


def _moves(solution: Solution) -> Iterator[Bars]:
    moves = [move for move in solution.moves if move.enough]
    shares = {
        _named(move.name, move.group): 100 * (move.needed - move.capacity) / abs(move.capacity)
        for move in moves[:MOST_BARS]
        if move.capacity and move.needed is not None and move.needed != move.capacity
    }
    if shares:
        yield Bars(
            "Moves that would end the conflict",
            "change (% of its capacity)",
            "limit",
            list(shares),
            {"change": list(shares.values())},
            caption="Any one of them is enough.",
        )


def _terms(solution: Solution) -> Iterator[Bars]:
    if len(solution.terms) < 2:
        return
    names = sorted(solution.terms, key=lambda name: -abs(solution.terms[name]))
    values = [solution.terms[name] for name in names]
    if len(names) > MOST_BARS:
        names[MOST_BARS - 1 :] = [f"{len(names) - MOST_BARS + 1:,} others"]
        values[MOST_BARS - 1 :] = [sum(values[MOST_BARS - 1 :])]
    what = Aim.of(solution).noun
    yield Bars(
        f"What makes up the {what}",
        f"{what} ({Aim.of(solution).unit})" if solution.case else "objective (the model's unit)",
        "term",
        names,
        {what: values},
        caption=f"They add up to {number(solution.objective)}.",
    )


def _stakes(solution: Solution, case: Case) -> np.ndarray:
    stakes = item_stakes(solution)
    return np.zeros(len(case.items)) if stakes is None else stakes[case.active]


def _steps(solution: Solution) -> Iterator[Chart]:
    case, optimum = solution.case, solution.optimum
    if case is None or optimum is None:
        return
    if (curve := cost_curve(optimum.compiled, optimum.x, _stakes(solution, case))) is None:
        return
    aim = Aim.of(solution)
    what = aim.noun
    quantity, value = curve.chosen
    yield Chart(
        f"{what.capitalize()} against quantity: item “{curve.item}”",
        "quantity (units)",
        f"the item's {what} ({aim.unit})",
        [
            Series(what, curve.quantity, curve.objective, "path" if curve.whole else "line"),
            Series(f"chosen: {number(quantity, 4)}", [quantity], [value], "points"),
        ],
        caption="Of the items with steps, the one with the largest stake. Every other decision is "
        "held. Limits are not drawn, and may rule out a better point.",
    )


def _stock(solution: Solution, most: int) -> Iterator[Chart]:
    """From the case's stocks, or from the model file's `stock_cycle` or `group_cycle`."""
    case = solution.case
    if case is None or not len(case.items):
        return
    module, stakes = case.model.module, _stakes(solution, case)
    # A file's curve follows its own formulas, which `[replace]` may have changed.
    if case.maths.stocks or (hasattr(module, "stock_cycle") and not case.maths.results):
        period = case.period.name
        x_label, stretch = ("time (days)", DAYS[period]) if period else ("time (periods)", 1)
        for rank, row in enumerate(np.argsort(-stakes, kind="stable")[:most]):
            which = f"The item with the {'second ' * rank}largest stake in the objective."
            which *= len(case.items) > 1 and bool(stakes.any())
            with case.model.script.blamed():
                if case.maths.stocks:
                    curves = _declared_curves(solution, case, int(row))
                else:
                    curves = module.stock_cycle(_item(solution, case, row), dict(case.options))
                marks = {
                    name: curves.pop(name) for name in list(curves) if np.isscalar(curves[name])
                }
                curves = {name: np.multiply(xy, (stretch, 1)) for name, xy in curves.items()}
                name = f"item “{case.items[row]}”" * (
                    case.source.has_items or not case.maths.stocks
                )
                chart = _chart(name, curves, 1 if case.maths.stocks else CYCLES, x_label, which)
            span = [0, max((one.x[-1] for one in chart.series), default=1)]
            lines = [Series(name, span, [level] * 2, "dashed") for name, level in marks.items()]
            yield replace(chart, series=[*chart.series, *lines])
    elif hasattr(module, "group_cycle"):
        within = next((i.same_within for i in case.model.inputs.values() if i.same_within), "")
        labels = case.columns.get(within, np.full(len(case.items), "", dtype=object))
        groups, group = np.unique(labels, return_inverse=True)
        for place in np.argsort(-np.bincount(group, stakes), kind="stable")[:most]:
            rows = {case.items[i]: _item(solution, case, i) for i in np.flatnonzero(group == place)}
            name = f"{within} “{groups[place]}”" if groups[place] else ""
            which = f"One of {len(groups):,}; the costliest come first." * (len(groups) > most)
            with case.model.script.blamed():
                curves = module.group_cycle(rows, dict(case.options))
                chart = _chart(name, curves, 1, "time (share of one cycle)", which)
            yield chart


@np.errstate(all="ignore")
def _declared_curves(solution: Solution, case: Case, row: int) -> dict[str, Any]:
    """(time, level) for each stock, over its phases."""
    assert solution.optimum and solution.optimum.compiled.rules
    site = case.each_item.only(np.arange(len(case.items)) == row)
    scope = solution.optimum.compiled.rules.scope(solution.optimum.x).at(site)
    curves = {}
    for name, phases in case.maths.stocks.items():
        stock = scope.adaptive().stock(phases)
        spans = (np.linspace(a, b, POINTS_PER_PHASE) for a, b in pairwise(stock.ends))
        times = np.concatenate([*spans])
        curves[name] = np.nan_to_num(np.hstack([times, stock.at(times)]))
    return curves


def _item(solution: Solution, case: Case, row: int | np.integer) -> dict[str, float]:
    """One item's inputs and results. An empty cell has no key."""
    listed = np.flatnonzero(case.active)[row]
    found = {name: values[row] for name, values in case.columns.items()}
    found |= {name: values[listed] for name, values in solution.item_columns.items()}
    return {name: float(v) for name, v in found.items() if isinstance(v, float) and v == v}


def _chart(name: str, curves: Mapping[str, Any], cycles: int, x_label: str, which: str) -> Chart:
    arrays = {label: np.array(points, dtype=float).T for label, points in curves.items()}
    heights = {label: np.abs(units).max() for label, (_, units) in arrays.items()}
    drawn = [label for label in arrays if heights[label] > 1e-7 * max(heights.values())]
    largest = sorted(drawn, key=lambda label: -heights[label])[:MOST_CURVES]
    length = max(times[-1] for times, _ in arrays.values())
    series = [
        Series(
            label,
            np.concatenate([times + cycle * length for cycle in range(cycles)]),
            np.tile(units, cycles),
            "level",
        )
        for label, (times, units) in arrays.items()
        if label in largest
    ]
    notes = [which]
    if len(largest) < len(drawn):
        notes.append(f"The {len(largest)} largest of {len(drawn):,} curves.")
    if any(one.y.min() < -1e-7 * max(heights.values()) for one in series):
        notes.append("Below 0 is demand that stock does not meet.")
    title = f"Stock over time: {name}" if name else "Stock over time"
    return Chart(title, x_label, "stock (units)", series, caption=" ".join(notes).strip())
