"""`[time_units]`: moving the figures that are given in another unit of time to the period."""

import math
from collections.abc import Collection
from functools import cached_property

from lotwise.case.columns.names import Names
from lotwise.case.given.period import Period, conversion
from lotwise.case.given.schema import time_unit
from lotwise.case.given.tables.fields import Measured
from lotwise.errors import InputError, did_you_mean


class TimeUnits:
    """A unit belongs to a name, so it holds for the name's column, parameter, formula or --set."""

    def __init__(self, names: Names) -> None:
        self.names, self.model = names, names.source.model
        self.period, self.given = names.source.file.period, names.source.file.time_units

    @cached_property
    def by_key(self) -> dict[str, str]:
        """The entries that name a column by its header. They hold for each name that reads it."""
        names = self.names
        taken = {*self.model.inputs, *self.model.results, *names.renamed}
        taken |= {*names.source.file.parameters, *names.source.file.derived}
        keys = {name: names.table.find(name) for name in self.given if name not in taken}
        return {key: name for name, key in keys.items() if key}

    def entry(self, name: str) -> str | None:
        """The key of `[time_units]` that holds for a name."""
        if name in self.given or not self.given:
            return name if self.given else None
        formula = self.names.derived.get(name)
        if formula and name not in formula.names():
            return None
        return self.by_key.get(self.names.key(name) or "")

    def unit(self, name: str) -> str | None:
        """The unit in which a name is given."""
        entry = self.entry(name)
        return time_unit(self.given[entry]) if entry else self.period

    def power(self, name: str) -> float:
        if declared := self.model.inputs.get(name) or self.model.results.get(name):
            return declared.time_power
        written = self.given.get(self.entry(name) or "", "")
        return 1 if written.endswith("s") else -1  # "days" is a length of time, "day" a rate

    def words(self, name: str, period: str | None) -> str:
        """A name's unit with this unit of time in it; "" where nothing is known of it."""
        if declared := self.model.inputs.get(name):
            return Period(period).words(declared.unit)
        if not self.entry(name):
            return ""
        return f"{period}s" if self.power(name) > 0 else f"per {period}"

    def factor(self, name: str) -> float:
        if not (self.period and self.entry(name)):
            return 1.0
        return conversion(str(self.unit(name)), self.period, self.power(name))

    def cell_factor(self, key: str) -> float:
        """For a column that has a unit of its own, as those of a history do."""
        field = self.names.table.fields[key]
        if self.period and isinstance(field, Measured):
            return conversion(field.every, self.period, field.time_power)
        return 1.0

    def check(self, deciding: Collection[str]) -> None:
        """Refuse each entry that would do nothing, or convert a figure twice."""
        names, source = self.names, self.names.source
        for name in self.given:
            with names.problems.collect(source.place("time_units", name)):
                if name not in names.broken and name not in source.dropped:
                    self._check_name(name, deciding)
                    self._check_once(name)

    def _check_name(self, name: str, deciding: Collection[str]) -> None:
        names, declared = self.names, self.model.inputs.get(name)
        current = names.source.file.current or {}
        if (name in deciding and name not in current) or (
            name in current and name not in self.model.results
        ):
            raise InputError(f"{name} is a decision, and decisions are in the period.")
        if name not in current and not (names.knows(name) or name in self.by_key.values()):
            if declared and declared.otherwise:
                raise InputError(
                    f"the case gives no {name}. Give the unit of its part of {declared.otherwise}."
                )
            hint = did_you_mean(name, set(names.known()) - {name})
            raise InputError(f'the case has no column or parameter "{name}".{hint}')
        for reader in (name, *self.model.inputs):
            if self.entry(reader) == name and not self.power(reader):
                unit = (self.model.inputs.get(reader) or self.model.results[reader]).unit
                raise InputError(f"{reader} is {unit or 'a number'}, which holds no time.")

    def _check_once(self, name: str) -> None:
        names = self.names
        inner = names.names_behind(name)
        for other in inner:
            if other != name and self.entry(other):
                raise InputError(
                    f"{name} is worked out from {other}, which is already moved to the period. "
                    "Keep one of the two."
                )
            if other not in names.parameters and names.table.is_measured(names.key(other) or ""):
                raise InputError(f"[history] gives {other}, and moves it to the period itself.")
        factor = self.factor(name)
        if name in names.derived and factor != 1:
            numbers = (node.value for node in names.derived[name].walk() if node.op == "number")
            if any(math.isclose(n, max(factor, 1 / factor), rel_tol=0.02) for n in numbers):
                names.notes.append(
                    f"{names.source.place('time_units', name)}: multiplies {name} by "
                    f"{factor:.4g}, and derived.{name} seems to convert it too."
                )
