"""A checked case: a model, its data, and the user's limits and costs."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.core as pyo

from lotwise.case.build import build_base, build_model, own_limits, per_item_components
from lotwise.case.columns import Columns
from lotwise.case.inputs import resolve_inputs, resolve_options
from lotwise.case.limits import Binder, Cost, Limit
from lotwise.case.names import check_names
from lotwise.case.schema import READING_KEYS
from lotwise.case.source import Limits, Source, read_source
from lotwise.errors import InputNote, Problems, did_you_mean
from lotwise.modelling.data import Data
from lotwise.modelling.declarations import Result
from lotwise.modelling.modelfile import ModelFile


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    """Arrays run over `items`: the rows of the table that have demand."""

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
    costs: tuple[Cost, ...] = ()
    picked: Mapping[tuple[str, str], float] = field(default_factory=dict)
    """The value of `name['item']` for each item without demand that a rule names."""
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<Case {self.name}: {self.model.name}, {len(self.all_items):,} items>"

    @property
    def model(self) -> ModelFile:
        return self.source.model

    @property
    def paths(self) -> tuple[Path, ...]:
        return self.source.paths

    @property
    def parameters(self) -> dict[str, float]:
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
        return Data(self.items[rows].tolist(), columns, self.capacities, self.options, portable)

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
    ) -> "Case":
        """A changed copy, checked anew. `scale` multiplies parameters or whole columns."""
        problems = Problems()
        return _bind(self.name, self.source.changed(problems, set, limits, drop, scale), problems)


def load(
    case: Any,
    *,
    items: Any = None,
    set: Mapping[str, Any] | None = None,
    limits: Limits | None = None,
    drop: Iterable[str] = (),
) -> Case:
    """Read and check a case: a file, a folder, a shipped name, or a dict of the file's keys.

    `items` (a path or a DataFrame) replaces its table. Raises `InputError` with every problem
    found, and warns with `InputNote` of anything skipped or suspect.
    """
    problems = Problems()
    source = read_source(case, items, set or {}, problems)
    settings = {key: value for key, value in (set or {}).items() if key not in READING_KEYS}
    name = "case" if isinstance(case, Mapping) else str(case)
    loaded = _bind(name, source.changed(problems, settings, limits, drop), problems)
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
    case = Case(
        name,
        source,
        columns.items,
        active,
        {name: values[active] for name, values in inputs.columns.items()},
        inputs.capacities,
        resolve_options(columns),
        frozenset(switched_off),
    )
    results = _results(case, columns)
    binder = Binder(columns, results, active)
    limits: list[Limit] = []
    costs: list[Cost] = []
    for label in columns.derived.keys() - binder.macros.keys():
        with problems.collect():
            columns.numbers(label)
    for label, entry in entries.items():
        if label not in source.dropped:
            with problems.collect(place := source.place("limits", label)):
                limits += binder.limits(label, entry, place)
    for label, cost in source.file.costs.items():
        if label not in source.dropped:
            with problems.collect(place := source.place("costs", label)):
                costs.append(binder.cost(label, cost, place))
    check_names(columns, results, [limit.name for limit in limits])
    problems.raise_any()

    if idle := int((~active).sum()):
        have = "item has" if idle == 1 else "items have"
        columns.notes.append(
            f"{idle:,} {have} no demand: listed with 0, and left out of the model."
        )
    shared = [label for label in binder.used if columns.is_scalar(label)]
    varying = [label for label in binder.used if label not in shared]
    rules = [expr for x in limits for expr in (x.used, x.capacity)] + [cost.expr for cost in costs]
    case = replace(
        case,
        columns={**{label: columns.numbers(label)[active] for label in varying}, **case.columns},
        scalars={label: float(columns.numbers(label)[0]) for label in shared},
        results=results,
        limits=tuple(limits),
        costs=tuple(costs),
        picked={
            (node.name, node.value): (
                0.0 if node.name in results else columns.numbers(node.name)[row]
            )
            for expr in rules
            for node in expr.walk()
            if node.op == "item" and not active[row := columns.position(node.value)]
        },
        notes=tuple(dict.fromkeys([*source.table.notes, *columns.notes])),
    )
    _check_dropped(case, problems)
    problems.raise_any()
    return case


def _results(case: Case, columns: Columns) -> dict[str, Result]:
    if declared := case.model.results:
        present = {*case.columns, *columns.broken, None}
        return {name: entry for name, entry in declared.items() if entry.only_with in present}
    columns.problems.raise_any()
    model = build_base(case, slice(0, 100))
    return {part.name: Result(part.name) for part in per_item_components(model)}


def _check_dropped(case: Case, problems: Problems) -> None:
    source = case.source
    known = [*source.file.limits, *source.file.costs, *source.file.parameters]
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
