"""A sensitivity run, for people and for programs."""

from dataclasses import asdict
from typing import Any

import numpy as np

from lotwise.analysis.whatif.scenarios import Point
from lotwise.analysis.whatif.sensitivity import Sensitivity
from lotwise.analysis.whatif.switches import Switch
from lotwise.exhibits import Bars, Picture, Table
from lotwise.report.aim import Aim
from lotwise.report.document import Document
from lotwise.report.views import whatif as words
from lotwise.report.views.whatif import signed_percent
from lotwise.text import listed, number

MOST_BARS = 20


def as_json(result: Sensitivity) -> dict[str, Any]:
    return {
        "sense": result.sense,
        "status": result.base.status,
        "objective": result.objective,
        "steps": result.steps,
        "base": words.point_json(result.base),
        "inputs": [effect.summary() for effect in result.effects],
        "points": [
            {"input": effect.input, "step": step, "change": result.change(point)}
            | words.point_json(point)
            for effect in result.effects
            for step, point in effect.points.items()
        ],
        "switches": [asdict(switch) for switch in result.found],
        "notes": [*result.case.notes, *result.notes],
    }


def document(result: Sensitivity) -> Document:
    points = [point for effect in result.effects for point in effect.points.values()]
    every = Table.of_rows(
        "Every point", result.point_rows(), percent=("step", "change"), terminal=False
    )
    switches = [
        {key: value for key, value in asdict(switch).items() if key not in ("at", "others")}
        for switch in result.found
    ]
    return Document(
        words.title_of(result.case, "sensitivity"),
        [
            *_headline(result, points),
            *Aim(result.sense, result.case).definition,
            *words.proof_sentences([result.base, *points]),
        ],
        [
            _ranking(result),
            every,
            Table.of_rows("Switches", switches, percent=("low", "high"), terminal=False),
        ],
        lambda: _tornado(result),
        closing=[
            *_binding(result),
            *words.cut_short([_switch(switch) for switch in result.found]),
            *words.without_plan(points, _place),
            *result.notes,
        ],
        main_table=every,
        case=result.case,
        settings={
            "solver": result.solver or "Ipopt (casadi)",
            "steps": ", ".join(map(signed_percent, result.steps)),
        },
    )


def _place(point: Point) -> str:
    return " ".join(f"{name} {signed_percent(step)}" for name, step in point.values.items())


def _headline(result: Sensitivity, points: list[Point]) -> list[str]:
    what, top = Aim(result.sense, result.case).noun, result.effects[0]
    lost = [*dict.fromkeys(name for p in points if p.status != "optimal" for name in p.values)]
    if result.objective is None:
        cures = [_place(point) for point in points if point.status == "optimal"]
        return [
            f"The case as given is {result.base.status}. {result.base.message}",
            f"There is a plan at {listed(cures)}." if cures else "No step gives a plan.",
        ]
    given = f"{number(result.objective)}{Aim(result.sense, result.case).per} as given"
    if top.swing:
        span = f"{signed_percent(result.steps[0])} to {signed_percent(result.steps[-1])}"
        span = f"over {span}" if len(result.steps) > 1 else f"at {signed_percent(result.steps[0])}"
        tied = [e.input for e in result.effects if (e.swing or 0) >= top.swing * (1 - 1e-6)]
        who = f"{listed(tied)} matter most, equally" if tied[1:] else f"{top.input} matters most"
        first = (
            f"{who}: {span}, the {what} runs from {number(top.low)} to "
            f"{number(top.high)}, against {given}."
        )
    else:
        first = f"No step that has a plan moves the {what} from {given}."
    warning = f"Some steps of {listed(lost)} have no plan. The ranking counts only those that do."
    return [first, *[warning] * bool(lost)]


def _ranking(result: Sensitivity) -> Table:
    what = Aim(result.sense, result.case).noun

    def cell(point: Point) -> Any:
        if point.objective is None:
            return point.status
        change = result.change(point)
        return point.objective if change is None else round(change, 10)

    rows = [
        {"input": effect.input}
        | {signed_percent(step): cell(point) for step, point in effect.points.items()}
        | {"swing": np.nan if effect.swing is None else effect.swing}
        for effect in result.effects
    ]
    relative = bool(result.objective)
    return Table.of_rows(
        f"{f'Change in {what}' if relative else what.capitalize()} when one input moves",
        rows,
        percent=[signed_percent(step) for step in result.steps] if relative else (),
        note=f"The swing is the highest {what} less the lowest. Each point is solved anew.",
    )


def _binding(result: Sensitivity) -> list[str]:
    if not result.base.limits:
        return []
    names = [*dict.fromkeys(use.name for use in result.base.limits.values() if use.binding)]
    text = f"Binding as given: {listed(names)}." if names else "No limit binds as given."
    return [text + " No step makes a limit start or stop binding." * (not result.found)]


def _switch(switch: Switch) -> str:
    """Told outwards from the case as given, which is how the table is read."""
    near, far, starts = switch.low, switch.high, switch.change == "starts"
    if switch.high <= 0:
        near, far, starts = far, near, not starts
    return (
        f"{words.limit_name((switch.limit, switch.group))} {'starts' if starts else 'stops'} "
        f"binding as {switch.input} goes from {signed_percent(near)} to {signed_percent(far)}."
    )


def _tornado(result: Sensitivity) -> list[Picture]:
    if result.objective is None:
        return []
    what, effects = Aim(result.sense, result.case).noun, result.effects[:MOST_BARS]
    series = {
        f"input {signed_percent(step)}": np.array(
            [effect.points[step].objective for effect in effects], dtype=float
        )
        for step in dict.fromkeys((result.steps[0], result.steps[-1]))
    }
    caption = ["A missing bar is a step with no plan."] * any(
        np.isnan(values).any() for values in series.values()
    )
    caption += [f"The {MOST_BARS} widest swings are shown."] * (len(result.effects) > MOST_BARS)
    return [
        Bars(
            f"What moves the {what} most",
            f"{what} ({Aim(result.sense, result.case).unit})",
            "input",
            [effect.input for effect in effects],
            series,
            base=result.objective,
            mark=("as given", result.objective),
            caption=" ".join(caption),
        )
    ]
