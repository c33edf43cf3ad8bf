"""A case once every name is resolved: its data as arrays, and its rules tied to their items."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

from lotwise.case.columns import Columns
from lotwise.case.columns.bound import Amount, Choice, Limit
from lotwise.case.columns.maths import Maths
from lotwise.case.given.period import Period
from lotwise.case.given.source import Source
from lotwise.errors import Problems
from lotwise.modelling.data import Data, ItemRows
from lotwise.modelling.declarations import Result
from lotwise.modelling.modelfile import ModelFile


@dataclass(frozen=True, eq=False, repr=False)
class CheckedCase:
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
    maths: Maths = field(default_factory=Maths)
    from_extend: tuple[str, ...] = ()
    """The results that `extend` makes and that rules use."""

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
        inputs = {n: entry for n, entry in self.model.inputs.items() if n not in self.maths.inputs}
        per_item = (
            name for name in self.columns if name in inputs and not inputs[name].capacity_of
        )
        columns = {name: self.columns[name][rows] for name in per_item}
        tables = {name: table.only(rows) for name, table in self.tables.items()}
        items = self.items[rows].tolist()
        given = (items, columns, self.capacities, self.options, portable)
        return Data(*given, tables=tables, ruled=self.ruled, replaced=tuple(self.maths.inputs))

    def only(self, rows: np.ndarray) -> Self:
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
            maths=self.maths.only(rows),
        )

    @property
    def rules(self) -> tuple[Amount | Limit | Choice, ...]:
        goal = [self.goal] if self.goal else []
        return (*goal, *self.limits, *self.costs, *self.choices, *self.measures)
