"""The inputs of a case that can be varied, and how to vary each by a percentage."""

import re
from functools import cached_property

import numpy as np

from lotwise.analysis.whatif.scenarios import Scenario
from lotwise.case.case import Case
from lotwise.case.columns import Columns
from lotwise.case.columns.inputs import PACK_SIZE
from lotwise.errors import InputError, Problems, did_you_mean
from lotwise.rules.parse import parse_condition
from lotwise.rules.tree import TextTest


class Inputs:
    def __init__(self, case: Case) -> None:
        self.case = case
        self.columns = Columns(case.source, Problems())

    @cached_property
    def used(self) -> list[str]:
        """Every number that the maths reads, worked out or given."""
        return self._numbers(self._read)

    @cached_property
    def _read(self) -> list[str]:
        case = self.case
        names = [name for name, values in case.columns.items() if values.dtype.kind == "f"]
        script = case.source.extend
        words = set(re.findall(r"\w+", script.source)) if script else set()
        return [
            *names,
            *case.capacities,
            *case.scalars,
            *(n for n in case.parameters if n in words),
        ]

    def _numbers(self, names: list[str]) -> list[str]:
        return [name for name in self._with_sources(names) if not isinstance(name, TextTest)]

    @cached_property
    def _moving(self) -> list[str]:
        """`used`, less what only measures read, which moves no plan."""
        case, script = self.case, self.case.source.extend
        enforced = {*case.model.inputs, PACK_SIZE.name, *(script.words if script else ())}
        enforced |= {
            name
            for rule in case.rules
            if rule not in case.measures
            for expr in rule.exprs
            for name in expr.names()
        }
        maths = case.maths
        enforced |= {
            n for e in (*maths.inputs.values(), *maths.results.values()) for n in e.names()
        }
        enforced |= {name for decision in maths.decisions.values() for name in decision.names}
        shown = [*(measure.expr for measure in case.measures), *maths.derived.values()]
        watched = {name for expr in shown for name in expr.names()} - enforced
        return self._numbers([name for name in self._read if name not in watched])

    @cached_property
    def choosing(self) -> list[str]:
        """The numbers that only choose items, in a `where`."""
        rules = [rule.entry.where for rule in self.case.rules]
        names = [name for rule in rules if rule for name in parse_condition(rule).names()]
        numeric = [name for name in names if not self.columns.is_text(name)]
        return [name for name in self._with_sources(numeric) if name not in self.used]

    def _with_sources(self, names: list[str]) -> list[str]:
        found = list(dict.fromkeys(names))
        for name in found:  # grows as it goes
            if name in self.columns.derived:
                found += [n for n in self.columns.derived[name].names() if n not in found]
        return found

    def given(self) -> list[str]:
        """The used inputs that the user typed, once each: none that is worked out from others."""
        names: list[str] = []
        for name in sorted(self._moving, key=lambda name: name not in self.case.model.inputs):
            twice = any(alias in names for alias in self._aliases(name))
            if self._is_typed(name) and not twice and name != PACK_SIZE.name:
                names.append(name)
        return names

    def _is_typed(self, name: str) -> bool:
        formula = self.columns.derived.get(name)
        if formula is None:
            return self.columns.knows(name)
        return name in formula.names() or not formula.names()

    def _aliases(self, name: str) -> list[str]:
        """Every used name of one column, such as `demand` and `annual_demand`."""

        def column(other: str) -> str | None:
            typed = self._is_typed(other) and other not in self.case.parameters
            return self.columns.key(other) if typed else None

        key = column(name)
        return [n for n in (*self.used, *self.choosing) if n == name or (key and column(n) == key)]

    def check(self, name: str, *, must_have_value: bool) -> None:
        """Refuse a name that is not a number of this case."""
        declared = {PACK_SIZE.name: PACK_SIZE, **self.case.model.inputs}
        known = [*self.used, *self.choosing]
        if name in known:
            return
        entry = declared.get(name)
        if name in self.case.results:
            raise InputError(
                f'"{name}" is a decision. To vary it, add the limit "{name} == target" with a '
                "parameter target, and vary that."
            )
        if entry and entry.capacity_of in self.case.switched_off:
            raise InputError(
                f"{name} has no effect, since the limit {entry.capacity_of} is dropped or replaced."
            )
        if entry and not entry.text:
            if must_have_value:
                raise InputError(f"the case gives no {name} to take a percentage of.")
            return
        if entry or self.columns.knows(name):
            raise InputError(f'the case does not use "{name}" as a number.')
        choices = [*known, *self.case.model.options]
        hint = did_you_mean(name, [*choices, *declared]) or f" It has {', '.join(choices)}."
        raise InputError(f'the case has no input "{name}".{hint}')

    def values(self, name: str) -> np.ndarray:
        if name in self.case.columns:
            return self.case.columns[name]
        return self.columns.numbers(name)

    def is_zero(self, name: str) -> bool:
        return not np.nan_to_num(self.values(name)).any()

    def is_share(self, name: str) -> bool:
        """Whether people would type its value as a percentage."""
        if entry := self.case.model.inputs.get(name):
            return entry.usually_below == 1 or entry.is_share
        return 0 <= self.case.parameters.get(name, 1) < 1

    def changed_by(self, name: str, share: float) -> Scenario:
        # A parameter is set rather than scaled, which also reaches one that only `extend` reads.
        if name in self.case.parameters:
            return Scenario({name: share}, {name: self.case.source.parameters[name] * (1 + share)})
        return Scenario({name: share}, scale=dict.fromkeys(self._aliases(name), 1 + share))

    def set_to(self, name: str, value: float) -> Scenario:
        # An earlier `Case.change(scale=...)` would multiply the value that is set.
        earlier = self.case.source.scaled.get(name)
        settings = dict.fromkeys(self._aliases(name) or [name], value)
        return Scenario({name: value}, settings, {name: 1 / earlier} if earlier else {})
