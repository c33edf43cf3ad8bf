"""`sensitivity`: move each input by a few percentages, one at a time, and rank the effects."""

import math
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Any

from lotwise.analysis.whatif.inputs import Inputs
from lotwise.analysis.whatif.scenarios import Effort, Point, Scenario, notes_of, sense_of
from lotwise.analysis.whatif.switches import Switch, find_switches
from lotwise.analysis.whatif.workers import Progress, run_scenarios
from lotwise.answer import Answer, frame
from lotwise.case.case import Case, as_case
from lotwise.errors import InputError, Problems
from lotwise.files.numbers import quote, read_number
from lotwise.log import stage
from lotwise.text import listed
from lotwise.tolerances import DEFAULT_GAP

if TYPE_CHECKING:
    import pandas as pd

STEPS = (0.1, 0.2)
MOST_STEPS = 100


@dataclass(frozen=True, eq=False)
class Effect:
    """What one input does to the objective."""

    input: str
    points: Mapping[float, Point] = field(repr=False)
    """By step."""
    low: float | None
    high: float | None
    """The least and greatest optimum, that of the case as given included."""
    swing: float | None
    elasticity: float | None
    """The relative change in the optimum per relative change in the input, between the steps
    nearest to 0 on either side."""

    def summary(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "points"}


@dataclass(frozen=True, eq=False)
class Sensitivity(Answer):
    kind = "sensitivity"

    steps: tuple[float, ...]
    sense: str
    base: Point = field(repr=False)
    effects: tuple[Effect, ...]
    """The widest swing first."""
    found: tuple[Switch, ...] = field(repr=False)
    notes: tuple[str, ...]
    solver: str | None
    case: Case = field(repr=False)

    @property
    def objective(self) -> float | None:
        """The optimum of the case as given."""
        return self.base.objective

    @property
    def ranking(self) -> "pd.DataFrame":
        """A row for each input, the widest swing first."""
        return frame([effect.summary() for effect in self.effects])

    @property
    def points(self) -> "pd.DataFrame":
        """A row for each input and step."""
        return frame(self.point_rows())

    @property
    def switches(self) -> "pd.DataFrame":
        """The steps between which a limit starts or stops binding."""
        return frame([asdict(switch) for switch in self.found])

    def change(self, point: Point) -> float | None:
        """A point's objective against the case as given, as a share."""
        if point.objective is None or not self.objective:
            return None
        return (point.objective - self.objective) / abs(self.objective)

    def point_rows(self) -> list[dict[str, Any]]:
        return [
            {
                "input": effect.input,
                "step": step,
                "status": point.status,
                "proof": point.proof,
                "objective": point.objective,
                "change": self.change(point),
                "message": "" if point.status == "optimal" else point.message,
            }
            for effect in self.effects
            for step, point in effect.points.items()
        ]


@stage("sensitivity")
def sensitivity(
    case: Any,
    *,
    steps: str | float | Iterable[str | float] = STEPS,
    inputs: str | Iterable[str] | None = None,
    solver: str | None = None,
    global_: bool = False,
    time_limit: float = 60.0,
    gap: float = DEFAULT_GAP,
    jobs: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Sensitivity:
    """Re-solve with each input moved by each step: a share such as 0.1, or text such as "10%".

    Steps go both ways, unless one has a sign. `inputs` names those to vary; without it, every
    number that the case gives and uses. The other arguments are those of `sweep`.
    """
    shares = read_steps(steps)
    case = as_case(case)
    known = Inputs(case)
    names, left_out = _chosen(known, inputs)
    scenarios = [known.changed_by(name, share) for name in names for share in shares]
    base, *points = run_scenarios(
        case,
        [Scenario({}), *scenarios],
        Effort(solver, global_, time_limit, gap),
        jobs=jobs,
        executor=executor,
        progress=progress,
    )
    effects = [
        _effect(name, {p.values[name]: p for p in points if name in p.values}, base)
        for name in names
    ]
    # Rounded, so that inputs with one effect keep their order however the solves were started.
    size = max(abs(effect.swing or 0) for effect in effects) or 1
    effects.sort(key=lambda effect: -round((effect.swing or 0) / size, 6))
    switches = [
        switch
        for effect in effects
        for middle in [replace(base, scenario=Scenario({effect.input: 0.0}))]
        for switch in find_switches(effect.input, [middle, *effect.points.values()])
    ]
    every = [base, *points]
    notes = (*left_out, *notes_of(every))
    return Sensitivity(
        shares, sense_of(every), base, tuple(effects), tuple(switches), notes, solver, case
    )


def read_steps(steps: Any) -> tuple[float, ...]:
    if isinstance(steps, str):
        steps = steps.split(",")
    given = list(steps) if isinstance(steps, Iterable) else [steps]
    if not 0 < len(given) <= MOST_STEPS:
        raise InputError(f"--steps: give from 1 to {MOST_STEPS} steps, as in 10,20.")
    problems, shares = Problems(), set()
    signed = any(str(step).strip().startswith(("+", "-", "−")) for step in given)
    for step in given:
        with problems.collect("--steps"):
            text = str(step).strip()
            try:
                share = read_number(text.removesuffix("%") + "%" * isinstance(step, str), ".")
            except InputError:
                raise InputError(f"{quote(text)} is not a percentage. Write 10,20.") from None
            if share == 0 or share < -1 or (share > 1 and not signed):
                hint = "" if isinstance(step, str) else ' In Python, 10% is 0.1 or "10%".'
                raise InputError(
                    f"{share:.0%} will not do: a step is not 0, and lowers an input by 100% at "
                    f"most. For a larger rise, give each step its sign: -50,+200.{hint}"
                )
            shares |= {share} if signed else {share, -share}
    problems.raise_any()
    return tuple(sorted(shares))


def _chosen(known: Inputs, asked: str | Iterable[str] | None) -> tuple[list[str], list[str]]:
    """The inputs to vary, and a note on any that are left out."""
    notes = []
    if asked is None:
        names = known.given()
        if known.choosing:
            notes.append(f"Not varied, as `where` alone uses it: {listed(known.choosing)}.")
    else:
        asked = asked.split(",") if isinstance(asked, str) else asked
        names, problems = list(dict.fromkeys(str(name).strip() for name in asked)), Problems()
        for name in names:
            with problems.collect("--inputs"):
                known.check(name, must_have_value=True)
        problems.raise_any()
    if zero := [name for name in names if known.is_zero(name)]:
        notes.append(f"Not varied, as no percentage changes 0: {listed(zero)}.")
    if len(zero) == len(names):
        raise InputError(["There is no input to vary.", *notes])
    return [name for name in names if name not in zero], notes


def _effect(name: str, points: Mapping[float, Point], base: Point) -> Effect:
    optima = {s: p.objective for s, p in {**points, 0.0: base}.items() if p.objective is not None}
    if not optima.keys() - {0.0}:
        return Effect(name, points, None, None, None, None)
    low, high = min(optima.values()), max(optima.values())
    if math.isclose(low, high, rel_tol=1e-11):  # the solver's noise
        return Effect(name, points, low, high, 0.0, 0.0 if base.objective else None)
    below = max((step for step in optima if step < 0), default=0.0)
    above = min((step for step in optima if step > 0), default=0.0)
    elasticity = None
    if base.objective:
        elasticity = (optima[above] - optima[below]) / (above - below) / abs(base.objective)
    return Effect(name, points, low, high, high - low, elasticity)
