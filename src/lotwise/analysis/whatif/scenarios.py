"""Solving changed copies of a case, and keeping only a summary of each."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from lotwise.analysis.method import DoesNotFitError, textbook_methods
from lotwise.analysis.plan import evaluate
from lotwise.case.case import Case
from lotwise.errors import InputError, SolverError
from lotwise.log import logger
from lotwise.solving.solution import LIMIT_KEYS, Solution
from lotwise.solving.solve import solve
from lotwise.tolerances import DEFAULT_GAP

MOST_ROWS = 20  # a longer limit is summed up in one row, and a longer plan is not kept
MOST_NOTES = 5
LimitKey = tuple[str, str | None]


@dataclass(frozen=True)
class Scenario:
    values: Mapping[str, Any]
    """What the user sees as changed."""
    set: Mapping[str, Any] = field(default_factory=dict)
    scale: Mapping[str, float] = field(default_factory=dict)
    with_methods: bool = False
    """Whether to run the methods that the model's runner offers to sweeps."""

    def applied_to(self, case: Case) -> Case:
        if not (self.set or self.scale):
            return case
        return case.change(set=self.set, scale=self.scale, set_by="swept")


@dataclass(frozen=True)
class Effort:
    """The arguments of `solve` that hold for each point."""

    solver: str | None = None
    global_: bool = False
    time_limit: float = 60.0
    gap: float = DEFAULT_GAP


@dataclass(frozen=True)
class LimitUse:
    """One row of a limit. Where `rows` is above 1, it is the tightest of that many."""

    name: str
    group: str | None
    sense: str
    used: float
    capacity: float
    slack: float
    binding: bool
    shadow_price: float
    rows: int
    binding_rows: int
    over: float | None = None
    """For a soft limit, by how much this row is passed."""

    @property
    def cells(self) -> dict[str, Any]:
        return {key: v for key, v in vars(self).items() if key != "over" or v is not None}

    @property
    def key(self) -> LimitKey:
        return self.name, self.group if self.rows == 1 else None


@dataclass(frozen=True, eq=False)
class Point:
    scenario: Scenario
    status: str
    """A solve's status, or "invalid" where the changed data are not allowed."""
    message: str = ""
    proof: str | None = None
    sense: str | None = None
    """None where no solve came to an end."""
    objective: float | None = None
    terms: Mapping[str, float] = field(default_factory=dict)
    limits: Mapping[LimitKey, LimitUse] = field(default_factory=dict)
    conflict: tuple[str, ...] = ()
    plan: Mapping[str, np.ndarray] = field(default_factory=dict, repr=False)
    notes: tuple[str, ...] = ()
    totals: Mapping[str, float] = field(default_factory=dict)
    measures: Mapping[str, Any] = field(default_factory=dict)
    bound: float | None = None
    gap: float | None = None
    methods: Mapping[str, "Point"] = field(default_factory=dict)
    """Each method's plan here, "feasible" or else "infeasible" with no figures."""
    decisions: tuple[str, ...] = ()
    """The columns of `plan` that are variables of the model."""

    @property
    def values(self) -> Mapping[str, Any]:
        return self.scenario.values

    def by(self, method: str) -> "Point":
        return self.methods.get(method) or Point(self.scenario, "invalid")


class Chain:
    """Solves scenarios one after another, each from the last optimum."""

    def __init__(self, case: Case, effort: Effort) -> None:
        self.case, self.effort = case, effort
        self.warm: Solution | None = None

    def solve(self, scenario: Scenario) -> Point:
        changes = ", ".join(f"{name} {value}" for name, value in scenario.values.items())
        logger.info("Point: %s.", changes or "the case as given")
        try:
            case = scenario.applied_to(self.case)
            solution = self._solution(case)
        except InputError as error:
            return Point(scenario, "invalid", error.problems[0])
        except SolverError as error:
            return Point(scenario, "failed", str(error))
        fresh = [note for note in case.notes if note not in self.case.notes]
        plan = solution.item_columns if len(case.all_items) <= MOST_ROWS else {}
        variables = solution.optimum.compiled.decisions if plan and solution.optimum else {}
        return Point(
            scenario,
            solution.status,
            solution.message,
            solution.proof,
            solution.sense,
            solution.objective,
            dict(solution.terms),
            {use.key: use for use in _limit_uses(_limits_of(solution))},
            solution.conflict,
            plan,
            (*fresh, *solution.notes),
            solution.totals,
            solution.measures,
            solution.bound,
            solution.gap,
            _by_methods(case, scenario) if scenario.with_methods and len(case.items) else {},
            tuple(name for name in plan if name in variables),
        )

    def _solution(self, case: Case) -> Solution:
        # Only a convex answer is the same from any start. Any other is found afresh, so that it
        # equals `lotwise solve` and does not depend on how the points were shared out.
        solution = solve(case, warm=self.warm, **vars(self.effort))
        if self.warm is not None and solution.proof != "convex":
            self.warm = None
            solution = solve(case, **vars(self.effort))
        if solution.proof == "convex" and solution.optimum and case.packs is None:
            self.warm = solution
        return solution


def _by_methods(case: Case, scenario: Scenario) -> dict[str, Point]:
    points = {}
    for method in (method for method in textbook_methods(case) if method.in_sweeps):
        try:
            found = evaluate(case, method.plan(case))
        except (DoesNotFitError, InputError) as reason:
            logger.info("%s does not fit: %s", method.name, reason)
            continue
        figures: dict[str, Any] = {
            k: getattr(found, k) for k in ("objective", "totals", "measures")
        }
        points[method.name] = (
            Point(scenario, "feasible", **figures)
            if found.feasible
            else Point(scenario, "infeasible")
        )
    return points


def _limits_of(solution: Solution) -> Mapping[str, np.ndarray]:
    """A whole plan seldom fills a limit exactly, so its relaxation says what binds."""
    columns, relaxed = solution.limit_columns, solution.relaxation
    return (
        {**columns, "binding": relaxed.limit_columns["binding"]} if columns and relaxed else columns
    )


def _limit_uses(columns: Mapping[str, np.ndarray]) -> list[LimitUse]:
    names = columns.get("name", np.empty(0))
    edges = [0, *(np.flatnonzero(names[1:] != names[:-1]) + 1).tolist(), len(names)]
    uses = []
    for first, end in pairwise(edges):
        if end - first <= MOST_ROWS:
            shown = [(row, 1, int(columns["binding"][row])) for row in range(first, end)]
        else:
            part = {key: values[first:end] for key, values in columns.items()}
            binding = int(part["binding"].sum())
            size = np.maximum(np.abs(part["used"]), np.abs(part["capacity"])) + 1e-300
            tightness = (
                np.where(part["binding"], np.abs(part["shadow_price"]), -1)
                if binding
                else -part["slack"] / size
            )
            shown = [(first + int(np.argmax(tightness)), end - first, binding)]
        for row, rows, binding in shown:
            cells = {key: columns[key].item(row) for key in LIMIT_KEYS}
            if "over" in columns and not np.isnan(columns["over"][row]):
                cells["over"] = columns["over"].item(row)
            uses.append(LimitUse(**cells, rows=rows, binding_rows=binding))
    return uses


def refuse_if_nothing_ran(points: Sequence[Point]) -> None:
    """A missing solver, or values that are all wrong, is an error and not a table of rows."""
    if any(point.sense for point in points):
        return
    if failed := [point for point in points if point.status == "failed"]:
        raise SolverError(failed[0].message)
    raise InputError(list(dict.fromkeys(point.message for point in points))[:MOST_NOTES])


def notes_of(points: Iterable[Point]) -> tuple[str, ...]:
    """Notes that differ only in their numbers count as one."""
    notes: dict[str, str] = {}
    for point in points:
        for note in point.notes:
            notes.setdefault(re.sub(r"[\d.,]+", "", note), note)
    return tuple(notes.values())


def sense_of(points: Iterable[Point]) -> str:
    return next(point.sense for point in points if point.sense)
