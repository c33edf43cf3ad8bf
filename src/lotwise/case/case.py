"""A checked case: a model, its data, and the user's limits and costs."""

import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.core as pyo

from lotwise.case.columns import Columns
from lotwise.case.columns.bound import Amount, Choice, Limit
from lotwise.case.columns.current import read_current
from lotwise.case.columns.doubts import check_headers, check_rates_against_durations
from lotwise.case.columns.inputs import resolve_inputs, resolve_options
from lotwise.case.columns.limits import Binder
from lotwise.case.columns.listings import bind_listing
from lotwise.case.columns.model_doubts import model_notes
from lotwise.case.columns.unused import check_names
from lotwise.case.given.period import Period
from lotwise.case.given.schema import ChoiceEntry, CostEntry, LimitEntry, ObjectiveEntry
from lotwise.case.given.source import Limits, Source, read_source
from lotwise.case.model.build import build_base, build_model, own_limits, per_item_components
from lotwise.case.model.lowered import Lowered, lower
from lotwise.errors import InputError, InputNote, Problems, did_you_mean
from lotwise.log import stage
from lotwise.modelling.data import Data, ItemRows
from lotwise.modelling.declarations import Result
from lotwise.modelling.modelfile import ModelFile


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    """Arrays run over `items`, the rows of the table that have demand, and are in the period."""

    name: str
    source: Source
    all_items: np.ndarray
    active: np.ndarray
    """Which of `all_items` have demand."""
    columns: Mapping[str, np.ndarray]
    """The model's per-item inputs, and each column that a rule uses. NaN is an empty cell."""
    capacities: Mapping[str, float]
    """The capacities of the model's own limits that are on."""
    options: Mapping[str, str]
    switched_off: frozenset[str]
    """The names that are dropped, or taken over by a declared limit."""
    scalars: Mapping[str, float] = field(default_factory=dict)
    """The numbers that rules use and that all items share."""
    results: Mapping[str, Result] = field(default_factory=dict)
    limits: tuple[Limit, ...] = ()
    costs: tuple[Amount, ...] = ()
    picked: Mapping[tuple[str, str], float] = field(default_factory=dict)
    """The value of `name['item']` for each item without demand that a rule names."""
    notes: tuple[str, ...] = ()
    current: Mapping[str, np.ndarray] | None = None
    """Today's plan over `all_items`, as `check` takes one: `item`, then what `[current]` gives."""
    tables: Mapping[str, ItemRows] = field(default_factory=dict)
    """The model's tables with many rows per item."""
    ruled: frozenset[str] = frozenset()
    """The results that any rule but a measure, or `extend` uses."""
    goal: Amount | None = None
    """The case's own objective, in place of the model's."""
    choices: tuple[Choice, ...] = ()
    measures: tuple[Amount, ...] = ()

    def __repr__(self) -> str:
        return f"<Case {self.name}: {self.model.name}, {len(self.all_items):,} items>"

    @property
    def model(self) -> ModelFile:
        return self.source.model

    @property
    def paths(self) -> tuple[Path, ...]:
        return self.source.paths

    @property
    def period(self) -> Period:
        return Period(self.source.file.period)

    @property
    def units(self) -> dict[str, str]:
        """The unit of each column of a plan, in words."""
        units = {name: self.period.words(result.unit) for name, result in self.results.items()}
        return {"cycle_days": "days", **{m.name: "" for m in self.measures}, **units}

    def given_unit(self, name: str) -> str:
        """The unit, in words, in which an input is typed, set and swept."""
        time = Columns(self.source, Problems()).time
        return time.words(name, time.unit(name))

    @property
    def parameters(self) -> dict[str, float]:
        """As given: each in its own unit of time."""
        scaled = self.source.scaled
        return {name: v * scaled.get(name, 1.0) for name, v in self.source.parameters.items()}

    @cached_property
    def items(self) -> np.ndarray:
        return self.all_items[self.active]

    @cached_property
    def positions(self) -> dict[str, int]:
        return {item: position for position, item in enumerate(self.items)}

    @cached_property
    def packs(self) -> np.ndarray | None:
        """What each item's quantity must be a multiple of (NaN: anything), if any is restricted."""
        otherwise = 1.0 if self.source.file.whole_units else np.nan
        sizes = self.columns.get("pack_size", np.full(len(self.items), np.nan))
        sizes = np.where(np.isnan(sizes), otherwise, sizes)
        return None if np.isnan(sizes).all() else sizes

    def data(self, rows: np.ndarray | slice = slice(None), *, portable: bool = True) -> Data:
        """What the model file gets, for some or all of the items."""
        inputs = self.model.inputs
        per_item = (
            name for name in self.columns if name in inputs and not inputs[name].capacity_of
        )
        columns = {name: self.columns[name][rows] for name in per_item}
        tables = {name: table.only(rows) for name, table in self.tables.items()}
        items = self.items[rows].tolist()
        given = (items, columns, self.capacities, self.options, portable)
        return Data(*given, tables=tables, ruled=self.ruled)

    def only(self, rows: np.ndarray) -> "Case":
        """The model file's part of the case for some of `items`, with no declared rule."""
        return replace(
            self,
            all_items=self.items[rows],
            active=np.ones(len(rows), dtype=bool),
            columns={name: values[rows] for name, values in self.columns.items()},
            tables={name: table.only(rows) for name, table in self.tables.items()},
            limits=(),
            costs=(),
            goal=None,
            choices=(),
            measures=(),
        )

    @property
    def rules(self) -> tuple[Amount | Limit | Choice, ...]:
        goal = [self.goal] if self.goal else []
        return (*goal, *self.limits, *self.costs, *self.choices, *self.measures)

    @cached_property
    def lowered(self) -> Lowered:
        return lower(self)

    def sample_model(self) -> Any:
        """The model file's own model, for enough items to show each of its terms and limits."""
        if not (self.model.itemwise or self.model.groupwise):
            return self.model.build(self.data())
        inputs = self.data(slice(0, 0)).columns
        marks = [table.count > 0 for table in self.tables.values()]
        for values in map(self.columns.__getitem__, inputs):
            marks += [~np.isnan(values), np.abs(values) > 0] if values.dtype.kind == "f" else []
        return self.model.build(self.data(np.unique([0, *map(np.argmax, marks)])))

    def build(self) -> pyo.ConcreteModel:
        """The case as a plain Pyomo model, with each limit and cost as a named component."""
        return build_model(self)

    def change(
        self,
        *,
        set: Mapping[str, Any] | None = None,
        limits: Limits | None = None,
        drop: Iterable[str] = (),
        scale: Mapping[str, float] | None = None,
        set_by: str = "--set",
        measures: Limits | None = None,
        objective: str | Mapping[str, str] | None = None,
    ) -> "Case":
        """A changed copy, checked anew. `scale` multiplies parameters or whole columns.

        A value is set in the unit that `[time_units]` gives its name. Messages put `set_by`
        before that name.
        """
        problems = Problems()
        source = self.source.changed(
            problems, set, limits, drop, scale, set_by, measures, objective
        )
        return _bind(self.name, source, problems)


@stage("load")
def load(
    case: Any,
    *,
    items: Any = None,
    tables: Mapping[str, Any] | None = None,
    history: Any = None,
    set: Mapping[str, Any] | None = None,
    limits: Limits | None = None,
    drop: Iterable[str] = (),
    measures: Limits | None = None,
    objective: str | Mapping[str, str] | None = None,
) -> Case:
    """Read and check a case: a file, a folder, a shipped name, or a dict of the file's keys.

    `items`, `history` and each of `tables` (a path or a DataFrame) replace the case's files.
    Raises `InputError` with every problem found, and warns with `InputNote` of anything skipped
    or suspect.
    """
    problems = Problems()
    given = {f"tables.{name}": table for name, table in (tables or {}).items()}
    given |= {"items": items, "history": history}
    given = {place: table for place, table in given.items() if table is not None}
    source, settings = read_source(case, given, set or {}, problems)
    name = "case" if isinstance(case, Mapping) else str(case)
    source = source.changed(
        problems, settings, limits, drop, measures=measures, objective=objective
    )
    loaded = _bind(name, source, problems)
    for note in loaded.notes:
        warnings.warn(note, InputNote, stacklevel=2)
    return loaded


def as_case(case: Any) -> Case:
    return case if isinstance(case, Case) else load(case)


def _bind(name: str, source: Source, problems: Problems) -> Case:
    columns = Columns(source, problems)
    entries = {**source.file.limits, **source.added}
    switched_off = {*entries, *source.dropped}
    with problems.collect():
        _ = columns.items
    inputs = resolve_inputs(columns, switched_off)
    active = inputs.active
    tables = {
        listing.declared.name: bind_listing(listing, columns, inputs.columns).only(active)
        for listing in source.table.listings
    }
    case = Case(
        name,
        source,
        columns.items,
        active,
        {name: values[active] for name, values in inputs.columns.items()},
        inputs.capacities,
        resolve_options(columns),
        frozenset(switched_off),
        tables=tables,
    )
    results = _results(case, columns)
    binder = Binder(columns, results, active)
    limits: list[Limit] = []
    costs: list[Amount] = []
    choices: list[Choice] = []
    measures: list[Amount] = []
    goal = None
    for label in columns.derived.keys() - binder.macros.keys():
        with problems.collect():
            columns.numbers(label)
    for section, label, entry in source.rules():
        with problems.collect(place := source.place(section, label)):
            match entry:
                case ObjectiveEntry():
                    goal = binder.objective(entry, place)
                case LimitEntry():
                    limits += binder.limits(label, entry, place)
                case ChoiceEntry():
                    choices += binder.choices(label, entry, place)
                case CostEntry() if section == "costs":
                    costs.append(binder.cost(label, entry, place))
                case CostEntry():
                    measures += binder.measures(label, entry, place)
    check_names(columns, results, [limit.name for limit in limits])
    columns.time.check({*results, *binder.macros})
    current, current_keys = read_current(columns, results, active)
    binder.used |= dict.fromkeys(_read_by_extend(columns, results))
    in_use = [*inputs.columns, *inputs.capacities]
    with problems.collect():
        check_headers(
            columns,
            [n for n in in_use if n not in inputs.idle_parts or n in binder.used],
            binder.used,
            current_keys,
        )
        check_rates_against_durations(columns, limits)
    problems.raise_any()

    if idle := int((~active).sum()):
        have = "item has" if idle == 1 else "items have"
        columns.notes.append(
            f"{idle:,} {have} no demand: listed with 0, and left out of the model."
        )
    shared = [label for label in binder.used if columns.is_scalar(label)]
    varying = [label for label in binder.used if label not in shared]
    enforced: list[Amount | Limit | Choice] = [*limits, *costs, *choices, *filter(None, [goal])]
    named = {name for rule in enforced for expr in rule.exprs for name in expr.names()}
    named |= source.extend.words if source.extend else set()
    case = replace(
        case,
        columns={**{label: columns.numbers(label)[active] for label in varying}, **case.columns},
        scalars={label: float(columns.numbers(label)[0]) for label in shared},
        results=results,
        ruled=frozenset(results.keys() & named),
        limits=tuple(limits),
        costs=tuple(costs),
        goal=goal,
        choices=tuple(choices),
        measures=tuple(measures),
        picked={
            (node.name, node.value): (
                0.0 if node.name in results else columns.numbers(node.name)[row]
            )
            for rule in (*enforced, *measures)
            for expr in rule.exprs
            for node in expr.walk()
            if node.op == "item" and not active[row := columns.position(node.value)]
        },
        notes=tuple(dict.fromkeys([*source.table.notes, *columns.notes])),
        current={"item": columns.items, **current} if current else None,
    )
    _check_dropped(case, problems)
    problems.raise_any()
    case = replace(case, notes=(*case.notes, *model_notes(case, columns)))
    _ = case.lowered  # for its errors
    return case


def _read_by_extend(columns: Columns, results: Mapping[str, Result]) -> list[str]:
    """The numbers that the script is seen to read, for reports to list and sweeps to vary."""
    script, inputs = columns.source.extend, columns.source.model.inputs
    trial = Columns(columns.source, Problems())
    names = []
    for name in script.attributes_read if script else ():
        with suppress(InputError):  # `extend` gets the error, if the name is indeed the model's
            wanted = name not in (*results, *inputs) and trial.knows(name)
            if wanted and not trial.is_text(name):
                trial.problems = Problems()
                trial.numbers(name)
                trial.problems.raise_any()
                names.append(name)
    return names


def _results(case: Case, columns: Columns) -> dict[str, Result]:
    if declared := case.model.results:
        present = {*case.columns, *columns.broken, None}
        return {name: entry for name, entry in declared.items() if entry.only_with in present}
    columns.problems.raise_any()
    model = build_base(case, slice(0, 100))
    return {part.name: Result(part.name) for part in per_item_components(model)}


def _check_dropped(case: Case, problems: Problems) -> None:
    source = case.source
    known = [*source.rule_names, *source.file.parameters]
    known += ["current"] if source.file.current else []
    known += [
        name
        for name in source.dropped_inputs
        if name in {*source.file.columns, *source.file.derived, *source.table.headers}
    ]
    known += [entry.capacity_of for entry in case.model.inputs.values() if entry.capacity_of]
    if not set(source.dropped) <= set(known):
        known += own_limits(case)
    for name in source.dropped:
        if name not in known:
            problems.add(f"--drop {name}: the case has no such limit.{did_you_mean(name, known)}")
