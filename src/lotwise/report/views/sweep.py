"""A sweep, for people and for programs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np

from lotwise.analysis.whatif.scenarios import LimitKey, Point
from lotwise.analysis.whatif.sweep import RESULT_MARK, Axis, Sweep, beside, lines_along, main_axis
from lotwise.analysis.whatif.switches import Switch
from lotwise.exhibits import Bars, Chart, Picture, Series, Table
from lotwise.report.aim import Aim
from lotwise.report.document import Document, cell_text
from lotwise.report.views import whatif as words
from lotwise.text import listed, number
from lotwise.tolerances import CLEARLY_BETTER

Along = Callable[[Sequence[Point]], Any]
"""A figure for each point of a line."""
MOST_POINTS = 30
MOST_PRICES = 4
MOST_LINES = 8
WIDTH = 80  # of a terminal
MOST_FIGURES = 4  # in the terminal, and as pictures


def as_json(sweep: Sweep) -> dict[str, Any]:
    return {
        "sense": sweep.sense,
        "axes": [{"name": a.name, "reading": a.reading, "values": a.values} for a in sweep.axes],
        "points": [words.point_json(point) | _methods_json(point) for point in sweep.runs],
        "switches": [asdict(switch) for switch in sweep.found],
        "notes": [*sweep.case.notes, *sweep.notes],
    }


def _methods_json(point: Point) -> dict[str, Any]:
    keys = ("status", "objective", "totals", "measures")
    found = {name: {key: getattr(p, key) for key in keys} for name, p in point.methods.items()}
    return {"methods": found} if found else {}


def document(sweep: Sweep) -> Document:
    changes = [axis.name for axis in sweep.axes if axis.reading == "change"]
    every = _points_table(sweep, changes)
    return Document(
        words.title_of(sweep.case, f"sweep of {listed([axis.name for axis in sweep.axes])}"),
        [
            _headline(sweep),
            *_aim(sweep).definition,
            *(_against(sweep, name) for name in sweep.methods),
            *words.cut_short([_switch(sweep, switch) for switch in sweep.found]),
            *_steady(sweep),
            *words.proof_sentences(sweep.runs),
        ],
        [
            replace(_overview(sweep), digest=True),
            replace(every, columns={k: v for k, v in every.columns.items() if k != "message"}),
            Table.of_rows("Limits", sweep.limit_rows(), percent=changes, terminal=False),
            Table.of_rows("Switches", [_switch_row(sweep, s) for s in sweep.found], terminal=False),
            Table.of_rows("Plans", sweep.plan_rows(), percent=changes, terminal=False),
        ],
        lambda: _pictures(sweep),
        closing=[
            *words.without_plan(sweep.runs, lambda point: _place(sweep, point.values)),
            *(_reading(axis) for axis in sweep.axes if axis.in_percent),
            *sweep.notes,
        ],
        main_table=every,
        case=sweep.case,
        settings={
            "solver": sweep.solver or "Ipopt (casadi)",
            **{
                f"swept {axis.name}": listed([_value(axis, value) for value in axis.values], 50)
                for axis in sweep.axes
            },
        },
    )


def _value(axis: Axis, value: Any) -> str:
    if axis.reading == "option":
        return str(value)
    return words.signed_percent(value) if axis.reading == "change" else number(value)


def _place(sweep: Sweep, values: Mapping[str, Any]) -> str:
    axes = [axis for axis in sweep.axes if axis.name in values]
    text = ", ".join(f"{axis.name} {_value(axis, values[axis.name])}" for axis in axes)
    return f"({text})" if len(axes) > 1 else text


def _reading(axis: Axis) -> str:
    if axis.reading == "change":
        return f"{axis.name}: percentages are changes from the case, so +10% is 1.1 times as much."
    return (
        f"{axis.name}: percentages are the values themselves, so 10% is 0.1. For changes from "
        "the case, give them signs: -10%,+10%."
    )


def _aim(sweep: Sweep) -> Aim:
    return Aim(sweep.sense, sweep.case)


def _headline(sweep: Sweep) -> str:
    what, per = _aim(sweep).noun, _aim(sweep).per
    optima = [point for point in sweep.runs if point.objective is not None]
    if not optima:
        return f"No point of the sweep has a plan ({len(sweep.runs):,} tried)."
    low, high = (pick(optima, key=lambda point: point.objective or 0) for pick in (min, max))
    missing = len(sweep.runs) - len(optima)
    rest = f" No plan at {missing:,} of the {len(sweep.runs):,} points." if missing else ""
    if number(low.objective) == number(high.objective):
        where = "every point with a plan" if missing else "every point"
        where = where if len(optima) > 1 else _place(sweep, low.values)
        return f"The {what} is {number(low.objective)}{per} at {where}.{rest}"
    # Of the points that tie with an extreme, the first, whatever the solver's noise.
    ends = [
        next(p for p in optima if number(p.objective) == number(end.objective))
        for end in (low, high)
    ]
    first, last = (
        f"{number(p.objective)} at {_place(sweep, p.values)}"
        for p in sorted(ends, key=optima.index)
    )
    return f"The {what}{per} runs from {first} to {last}.{rest}"


def _against(sweep: Sweep, method: str) -> str:
    aim, pairs = _aim(sweep), [(p.objective, p.by(method).objective) for p in sweep.runs]
    both = [(best, theirs) for best, theirs in pairs if best is not None and theirs is not None]
    missed = sum(best is not None for best, _ in pairs) - len(both)
    if not both:
        return f'The method "{method}" meets the limits at no point that has a plan.'
    losses = [(theirs - best) * (1 if aim.sense == "minimize" else -1) for best, theirs in both]
    noise = CLEARLY_BETTER * max(abs(best) for best, _ in both)
    losses = [loss * (abs(loss) > noise) for loss in losses]
    span = " to ".join(dict.fromkeys(number(end(losses), 4) for end in (min, max)))
    rest = f" At {missed:,} of the points it cannot meet the limits." * bool(missed)
    worse = f"worse by {span}{aim.per}" if any(losses) else "the same"
    return f'With "{method}" the {aim.noun} is {worse}.{rest}'


def _switch(sweep: Sweep, switch: Switch) -> str:
    axis = next(axis for axis in sweep.axes if axis.name == switch.input)
    ends = (switch.low, switch.high) if switch.at is None else (switch.at, switch.at)
    low, high = (_value(axis, end) for end in ends)
    where = f"at {low}" if low == high else f"between {low} and {high}"
    others = f", with {_place(sweep, switch.others)}" if switch.others else ""
    name = words.limit_name((switch.limit, switch.group))
    return f"As {axis.name} rises, {name} {switch.change} binding {where}{others}."


def _switch_row(sweep: Sweep, switch: Switch) -> dict[str, Any]:
    return asdict(switch) | {"others": _place(sweep, switch.others)}


def _steady(sweep: Sweep) -> list[str]:
    states: dict[str, set[bool]] = {}
    optima = [point for point in sweep.runs if point.status == "optimal"]
    for point in optima:
        binding = {use.name for use in point.limits.values() if use.binding}
        for name, _ in point.limits:
            states.setdefault(name, set()).add(name in binding)
    scope = "point" if len(optima) == len(sweep.runs) else "point with a plan"
    moving = {switch.limit for switch in sweep.found}
    kinds = ({True}, f"every {scope}"), ({False}, "no point"), ({True, False}, "some points")
    return [
        f"Binding at {where}: {listed(names)}."
        for state, where in kinds
        if (names := [name for name in states if states[name] == state and name not in moving])
    ]


def _priced(sweep: Sweep) -> list[LimitKey]:
    """The limits that bind somewhere, those of one row first."""
    keys = {key: None for p in sweep.runs for key, use in p.limits.items() if use.binding}
    return sorted(keys, key=lambda key: bool(key[1]))


def _prices(points: Sequence[Point], key: LimitKey) -> list[float]:
    return [p.limits[key].shadow_price if key in p.limits else np.nan for p in points]


def _is_long(sweep: Sweep, key: LimitKey) -> bool:
    return any(p.limits[key].rows > 1 for p in sweep.runs if key in p.limits)


def _limit_columns(sweep: Sweep, points: Sequence[Point], keys: list[LimitKey]) -> dict[str, Any]:
    columns: dict[str, Any] = {}
    for key in keys:
        name = words.limit_name(key)
        if _is_long(sweep, key):
            columns[f"{name} rows binding"] = [
                p.limits[key].binding_rows if key in p.limits else np.nan for p in points
            ]
            name += " top"
        columns[f"{name} price"] = _prices(points, key)
        overs = [p.limits[key].over if key in p.limits else None for p in points]
        if any(overs) and not _is_long(sweep, key):
            columns[f"{name} over"] = np.array(overs, dtype=float)
    return columns


def _main_figures(sweep: Sweep) -> list[str]:
    """A measure by group is among them only where no measure is one number."""
    grouped = {title for title, (_, group) in sweep.watched.items() if group is not None}
    hidden = grouped if len(grouped) < len(sweep.watched) else set()
    return [title for title in sweep.figures(sweep.runs[0]) if title not in hidden][:MOST_FIGURES]


def _overview(sweep: Sweep) -> Table:
    total, keys = len(sweep.runs), _priced(sweep)
    rows = np.linspace(0, total - 1, min(total, MOST_POINTS)).round().astype(int)
    points = [sweep.runs[row] for row in rows]
    cells: dict[str, Any] = {}
    if any(point.status != "optimal" for point in points):
        cells["status"] = [point.status for point in points]
    what = _aim(sweep).noun
    cells[what] = [np.nan if point.objective is None else point.objective for point in points]
    for name in sweep.methods:
        cells[f"by {name}"] = np.array([point.by(name).objective for point in points], dtype=float)
    objectives = dict(cells)
    figures = [sweep.figures(point) for point in points]
    for title in (shown := _main_figures(sweep)):
        cells[title + " " * (title in cells)] = [one[title] for one in figures]
    cells |= _limit_columns(sweep, points, keys[:MOST_PRICES])
    values = {
        axis.name + " " * (axis.name in cells): [
            (_value(axis, value) if axis.reading == "change" else value)
            for value in (point.values[axis.name] for point in points)
        ]
        for axis in sweep.axes
    }
    results, complete = _result_columns(sweep, points, values | cells)
    notes = ["A price is the gain per unit by which the limit is loosened."] * bool(keys)
    if total > MOST_POINTS:
        notes.append(f"Showing {MOST_POINTS} of the {total:,} points.")
    if total > MOST_POINTS or len(keys) > MOST_PRICES:
        notes.append("--out FILE.xlsx or --json has every point and limit.")
    elif not complete:
        notes.append("--out FILE.xlsx or --json has every result.")
    tabled = {name for name, _ in sweep.watched.values()}
    if len(shown) < len(figures[0]) or any(p.measures.keys() - tabled for p in points):
        notes.append("--json has every measure.")
    return Table("Sweep", values | objectives | results | cells, note=" ".join(notes))


def _result_columns(
    sweep: Sweep, points: Sequence[Point], others: Mapping[str, Any]
) -> tuple[dict[str, Any], bool]:
    """The decisions, then the results that fit beside the others; and whether that is all."""
    room = WIDTH - sum(_width(*column) for column in others.items())
    rows = [sweep.results(point) for point in points]
    columns: dict[str, Any] = {}
    for title, name in sweep.planned.items():
        values = np.array([row[title] for row in rows])
        if np.isnan(values).all():
            continue
        header = title + RESULT_MARK * (title in others)
        room -= _width(header, values)
        if room < 0 and name not in sweep.decisions:
            return columns, False
        columns[header] = values
    return columns, True


def _width(header: str, values: Any) -> int:
    """With the gap to the next column. A header wraps at its spaces."""
    texts = [cell_text(Table("", {}), header, value) for value in values]
    return 2 + max(map(len, [*header.split(), *texts]))


def _points_table(sweep: Sweep, changes: list[str]) -> Table:
    limits = _limit_columns(sweep, sweep.runs, _priced(sweep))
    rows = [
        beside(
            point,
            sweep.cells(point)
            | {name: column[row] for name, column in limits.items()}
            | {"message": "" if point.status == "optimal" else point.message},
        )
        for row, point in enumerate(sweep.runs)
    ]
    return Table.of_rows("Every point", rows, percent=changes, terminal=False)


def _pictures(sweep: Sweep) -> list[Picture]:
    aim = _aim(sweep)
    what, y_label = aim.noun, f"{aim.noun} ({aim.unit})"
    figures = _main_figures(sweep)
    axis = main_axis(sweep.axes)
    optima = [point for point in sweep.runs if point.objective is not None]
    if not optima:
        return []
    if axis is None:
        names = [_place(sweep, point.values) for point in optima[:MOST_POINTS]]
        values = {what: [point.objective for point in optima[:MOST_POINTS]]}
        return [
            Bars(f"{what.capitalize()} of each choice", y_label, "choice", names, values),
            *(
                Bars(f"{title} of each choice", title, "choice", names, {title: row})
                for title in figures
                for row in [[sweep.figures(point)[title] for point in optima[:MOST_POINTS]]]
            ),
        ]
    lines = list(lines_along(axis, sweep.runs).items())
    caption = f"Showing {MOST_LINES} of {len(lines):,} lines." * (len(lines) > MOST_LINES)
    picked = np.linspace(0, len(lines) - 1, min(len(lines), MOST_LINES)).round().astype(int)
    change = axis.reading == "change"
    unit = "% change" if change else axis.unit
    chart = Chart("", axis.name + f" ({unit})" * bool(unit), "", (), caption=caption)

    def swept(line: Sequence[Point]) -> list[float]:
        return [point.values[axis.name] * (100 if change else 1) for point in line]

    def objectives(line: Sequence[Point]) -> np.ndarray:
        return np.array([point.objective for point in line], dtype=float)

    def figure(title: str) -> Along:
        return lambda line: [sweep.figures(point)[title] for point in line]

    def series(label: str, y: Along, x: Along = swept) -> list[Series]:
        return [
            Series(_place(sweep, dict(others)) or label, x(line), y(line), "path")
            for others, line in (lines[place] for place in picked)
        ]

    def with_methods(label: str, y: Along, x: Along = swept) -> list[Series]:
        if not sweep.methods or len(lines) > 1:
            return series(label, y, x)
        theirs = {name: [point.by(name) for point in lines[0][1]] for name in sweep.methods}
        dashed = (Series(name, x(line), y(line), "dashed") for name, line in theirs.items())
        return [*series("best plan", y, x), *dashed]

    title = f"{what.capitalize()} against {axis.name}"
    charts: list[Picture] = [
        replace(chart, title=title, y_label=y_label, series=with_methods(what, objectives))
    ]
    if plain := [title for title, (_, group) in sweep.watched.items() if group is None]:
        # The trade-off: the first two measures, or else the objective and the only one.
        y, x = (plain[0], plain[1]) if plain[1:] else (what, plain[0])
        curve = with_methods(y, figure(y) if plain[1:] else objectives, figure(x))
        note = f"Each point is the best plan at one value of {axis.name}. {caption}".strip()
        title = f"{y if plain[1:] else y.capitalize()} against {x}"
        charts.append(Chart(title, x, y if plain[1:] else y_label, curve, caption=note))
    charts += [
        replace(
            chart, title=f"{y} against {axis.name}", y_label=y, series=with_methods(y, figure(y))
        )
        for y in figures
    ]
    for key in _priced(sweep)[:MOST_PRICES]:
        name = words.limit_name(key)
        price = "Highest shadow price" if _is_long(sweep, key) else "Shadow price"
        charts.append(
            replace(
                chart,
                title=f"{price} of {name} against {axis.name}",
                y_label=f"shadow price ({aim.unit if aim.is_money else what}, per unit of limit)",
                series=series(name, partial(_prices, key=key)),
            )
        )
    return charts
