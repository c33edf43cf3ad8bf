"""`sweep`: re-solve a case over ranges of its inputs."""

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import asdict, dataclass, field
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING, Any

from lotwise.analysis.whatif.inputs import Inputs
from lotwise.analysis.whatif.ranges import Spec, read_specs
from lotwise.analysis.whatif.scenarios import (
    MOST_ROWS,
    Chain,
    Effort,
    Point,
    Scenario,
    notes_of,
    sense_of,
)
from lotwise.analysis.whatif.switches import Switch, find_switches, narrow
from lotwise.analysis.whatif.workers import Progress, run_scenarios
from lotwise.answer import Answer, frame
from lotwise.case.case import Case, as_case
from lotwise.errors import InputError, Problems
from lotwise.log import stage
from lotwise.tolerances import DEFAULT_GAP

if TYPE_CHECKING:
    import pandas as pd

PROBE_WORK = 100_000  # items × further solves that finding the switches may take
MOST_PROBES = 100
RESULT_MARK = " (result)"  # after the name of a result that another column has


@dataclass(frozen=True)
class Axis:
    name: str
    reading: str
    """"value", "change" (a share of the case's own value: 0.1 is 10% more) or "option"."""
    values: tuple[Any, ...]
    unit: str = ""
    in_percent: bool = False
    """Whether the values were typed as percentages."""


@dataclass(frozen=True, eq=False)
class Sweep(Answer):
    kind = "sweep"

    axes: tuple[Axis, ...]
    sense: str
    runs: tuple[Point, ...] = field(repr=False)
    found: tuple[Switch, ...] = field(repr=False)
    notes: tuple[str, ...]
    solver: str | None
    case: Case = field(repr=False)

    @property
    def points(self) -> "pd.DataFrame":
        """A row for each point: swept values, status, proof, objective, measures, message.

        A case of one item also has its plan there, after the objective.
        """
        return frame([beside(p, self.cells(p) | {"message": p.message}) for p in self.runs])

    def cells(self, point: Point) -> dict[str, Any]:
        return outcome(point) | self.results(point) | self.figures(point) | self.by_methods(point)

    @cached_property
    def decisions(self) -> list[str]:
        """The results that are variables of the model."""
        return list(dict.fromkeys(name for point in self.runs for name in point.decisions))

    @cached_property
    def planned(self) -> dict[str, str]:
        """For a case of one item, each result's column title and its name, the decisions first."""
        if len(self.case.all_items) != 1:
            return {}
        first = self.runs[0]
        others = outcome(first) | self.figures(first) | self.by_methods(first) | {"message": ""}
        taken = beside(first, others)
        names = [*self.decisions, *(name for p in self.runs for name in p.plan if name != "item")]
        return {name + RESULT_MARK * (name in taken): name for name in names}

    def results(self, point: Point) -> dict[str, float]:
        """The plan of a case of one item. NaN without a plan."""
        return {
            title: float(point.plan[name][0]) if name in point.plan else math.nan
            for title, name in self.planned.items()
        }

    @cached_property
    def watched(self) -> dict[str, tuple[str, str | None]]:
        """The title of each measure's column, with its name and group."""
        found: dict[str, tuple[str, str | None]] = {}
        for point in self.runs:
            for name, value in point.measures.items():
                if not isinstance(value, Mapping):
                    taken = name in (*outcome(point), "message", *self._own(point))
                    found[name + " (measure)" * taken] = name, None
                elif len(value) <= MOST_ROWS:
                    found |= {f"{name} ({group})": (name, group) for group in value}
        return dict(sorted(found.items(), key=lambda pair: pair[1][1] is not None))

    @cached_property
    def methods(self) -> list[str]:
        """The textbook methods that were run beside the solver."""
        return list(dict.fromkeys(name for point in self.runs for name in point.methods))

    def by_methods(self, point: Point) -> dict[str, float | None]:
        """Each method's objective and figures, under titles such as "cost by METHOD"."""
        cells: dict[str, float | None] = {}
        for name in self.methods:
            found = {"objective": point.by(name).objective, **self.figures(point.by(name))}
            cells |= {f"{title} by {name}": value for title, value in found.items()}
        return cells

    def figures(self, point: Point) -> dict[str, float]:
        """The model's own cost under another objective, and the measures. NaN without a plan."""
        found = self._own(point)
        for title, (name, group) in self.watched.items():
            value = point.measures.get(name, math.nan)
            found[title] = value.get(group, math.nan) if isinstance(value, Mapping) else value
        return found

    def _own(self, point: Point) -> dict[str, float]:
        totals = self.case.lowered.totals
        if not (totals and totals.replaced):
            return {}
        return {totals.own.name: point.totals.get(totals.own.name, math.nan)}

    @property
    def limits(self) -> "pd.DataFrame":
        """A row for each point and limit."""
        return frame(self.limit_rows())

    @property
    def plans(self) -> "pd.DataFrame":
        """A row for each point and item. Empty for a case of more than 20 items."""
        return frame(self.plan_rows())

    @property
    def switches(self) -> "pd.DataFrame":
        """Where each limit starts or stops binding."""
        return frame([asdict(switch) for switch in self.found])

    def case_at(self, point: int) -> Case:
        """The case behind a row of `points`, to solve for its whole plan."""
        return self.runs[point].scenario.applied_to(self.case)

    def limit_rows(self) -> list[dict[str, Any]]:
        return [beside(p, use.cells) for p in self.runs for use in p.limits.values()]

    def plan_rows(self) -> list[dict[str, Any]]:
        return [
            beside(p, dict(zip(p.plan, row, strict=True)))
            for p in self.runs
            for row in zip(*(column.tolist() for column in p.plan.values()), strict=True)
        ]


def outcome(point: Point) -> dict[str, Any]:
    return {"status": point.status, "proof": point.proof, "objective": point.objective}


def beside(point: Point, cells: Mapping[str, Any]) -> dict[str, Any]:
    """The swept values, then the cells. An input may share a cell's name, such as `capacity`."""
    values = {f"swept_{k}" if k in cells else k: value for k, value in point.values.items()}
    return {**values, **cells}


@stage("sweep")
def sweep(
    case: Any,
    *over: Any,
    solver: str | None = None,
    global_: bool = False,
    time_limit: float = 60.0,
    gap: float = DEFAULT_GAP,
    jobs: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Sweep:
    """Re-solve at each point of `over`: {"budget": [12000, 16000]}, or "budget=12000:20000:5".

    Several names make a grid. `jobs` starts that many processes; `executor` is any
    `concurrent.futures` executor. `progress` gets the points done, the total and a label.
    `global_`, `time_limit` and `gap` are those of `solve`, for each point.
    """
    specs = read_specs(*over)
    case = as_case(case)
    inputs, problems, axes = Inputs(case), Problems(), []
    for spec in specs:
        with problems.collect(f"Cannot sweep {spec.name}"):
            axes.append(_axis(spec, inputs))
    problems.raise_any()
    steps = [[_scenario(inputs, axis, value) for value in axis.values] for axis in axes]
    scenarios = [_together(parts) for parts in product(*steps)]
    effort = Effort(solver, global_, time_limit, gap)
    points = run_scenarios(case, scenarios, effort, jobs=jobs, executor=executor, progress=progress)
    switches = [
        switch
        for axis in [main_axis(axes)]
        if axis
        for line in lines_along(axis, points).values()
        for switch in find_switches(axis.name, line)
    ]
    if len(axes) == 1 and case.packs is None:
        switches = _located(switches, points, inputs, axes[0], solver)
    return Sweep(
        tuple(axes),
        sense_of(points),
        tuple(points),
        tuple(switches),
        notes_of(points),
        solver,
        case,
    )


def main_axis(axes: Sequence[Axis]) -> Axis | None:
    """The first numeric name with several values: switches and charts run along it."""
    return next((a for a in axes if a.reading != "option" and len(a.values) > 1), None)


def lines_along(axis: Axis, points: Sequence[Point]) -> dict[tuple, list[Point]]:
    """The points in rising order of one name, for each (name, value) setting of the others."""
    lines: dict[tuple, list[Point]] = {}
    for point in sorted(points, key=lambda point: point.values[axis.name]):
        others = tuple(pair for pair in point.values.items() if pair[0] != axis.name)
        lines.setdefault(others, []).append(point)
    return lines


def _axis(spec: Spec, inputs: Inputs) -> Axis:
    name = spec.name
    choices = {"whole_units": ("false", "true"), **inputs.case.model.options}.get(name)
    if choices:
        words = tuple(word.lower() if word.lower() in choices else word for word in spec.typed)
        if spec.count or not set(words) <= set(choices):
            raise InputError(f"its choices are {', '.join(choices)}. Write {name}=a,b.")
        return Axis(name, "option", words)
    percent = [text.endswith("%") for text in spec.typed]
    signed = any(text[0] in "+-−" for text in spec.typed)
    change = any(percent) and (signed or not inputs.is_share(name))
    inputs.check(name, must_have_value=change)
    values = spec.numbers()
    if not change:
        return Axis(name, "value", values, inputs.case.given_unit(name), any(percent))
    if any(text != "0" and not marked for text, marked in zip(spec.typed, percent, strict=True)):
        raise InputError("give every value as a percentage, or none.")
    if inputs.is_zero(name):
        raise InputError("it is 0, which no percentage changes. Give values instead.")
    return Axis(name, "change", values, in_percent=True)


def _scenario(inputs: Inputs, axis: Axis, value: Any) -> Scenario:
    if axis.reading == "option":
        return Scenario({axis.name: value}, {axis.name: value})
    return (inputs.changed_by if axis.reading == "change" else inputs.set_to)(axis.name, value)


def _together(parts: Sequence[Scenario]) -> Scenario:
    return Scenario(
        {name: value for part in parts for name, value in part.values.items()},
        {name: value for part in parts for name, value in part.set.items()},
        {name: value for part in parts for name, value in part.scale.items()},
        with_methods=True,
    )


def _located(
    switches: list[Switch], points: list[Point], inputs: Inputs, axis: Axis, solver: str | None
) -> list[Switch]:
    """Narrow the switches down with a few more solves, where those are cheap and certain."""
    if any(point.proof != "convex" for point in points if point.status == "optimal"):
        return switches
    chain = Chain(inputs.case, Effort(solver))
    allowed = min(MOST_PROBES, max(4, PROBE_WORK // len(inputs.case.all_items)))
    probed: dict[float, Point] = {}

    def probe(value: float) -> Point | None:
        if value not in probed and len(probed) < allowed:
            probed[value] = chain.solve(_scenario(inputs, axis, value))
        return probed.get(value)

    located = [narrow(switch, points, probe) for switch in switches]
    return sorted(located, key=lambda switch: switch.low)
