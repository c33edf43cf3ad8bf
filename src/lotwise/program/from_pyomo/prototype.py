"""A model file built for one item or one group, and read as standing for all of its kind."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr.numvalue import native_numeric_types

from lotwise.case.case import Case
from lotwise.case.model.build import build_base
from lotwise.clock import tick
from lotwise.dag import Memo, fold
from lotwise.modelling.hints import grouped_by, hints_of, split_index
from lotwise.program.builder import Builder
from lotwise.program.from_pyomo.kinds import Groups, NotItemwiseError
from lotwise.program.from_pyomo.parts import is_named, is_strictly_positive, signed_parts
from lotwise.program.from_pyomo.translate import Translator
from lotwise.program.node import Column, Node, Operand, Piece, at_rows, take, variable

EACH, ONCE = "each item", "once"
"""How often a part of a sum counts. The name of a text input means once for each of its groups."""


@dataclass
class Shared:
    """What the prototypes of one case have in common. A group may hold items of several kinds."""

    case: Case
    groups: dict[str, Groups]
    prototypes: list["Prototype"] = field(default_factory=list)
    variables: dict[tuple, np.ndarray] = field(default_factory=dict)
    """The program's variable for each group, by Var and further index."""
    sums: dict[tuple, Column] = field(default_factory=dict)


class Prototype:
    """The model of one item or group. Its leaves translate to arrays over the rows of `units`."""

    def __init__(self, shared: Shared, units: np.ndarray) -> None:
        tick()
        self.shared, self.case, self.units = shared, shared.case, units
        self.model = build_base(self.case, units[0], portable=False)
        self.hints = hints_of(self.model)
        self.slots = dict(zip(self.case.items[units[0]].tolist(), units.T, strict=True))
        self.translate = Translator(self._leaf, self.hints, self._is_group_sum)
        self.variables: dict[int, np.ndarray] = {}
        self._counted = Memo()

    def items_of(self, entry: Any) -> np.ndarray:
        """The positions of the items that an entry of the model stands for."""
        item, rest = split_index(entry)
        if item not in self.slots or any(part in self.slots for part in rest):
            name = entry.parent_component().name
            raise NotItemwiseError(f"{name} is indexed neither by item nor by a Set of groups")
        return self.slots[item]

    def groups_of(self, text: str) -> tuple[np.ndarray, np.ndarray]:
        """Each unit's group, and whether the unit is the first of that group."""
        if self.case.model.groupwise not in (None, text):
            raise NotItemwiseError(f"the groups of {text} cut across those of GROUPWISE")
        groups, rows = self.shared.groups[text], self.units[:, 0]
        return groups.of[rows], groups.first[groups.of[rows]] == rows

    def add_variables(self, builder: Builder) -> Iterator[tuple[Any, np.ndarray, np.ndarray]]:
        """Each entry of each Var, the items or groups that it stands for, and their variables."""
        for entry in self.model.component_data_objects(pyo.Var):
            tick()
            name = entry.parent_component().name
            if entry.fixed or not (entry.is_continuous() or entry.is_integer()):
                raise NotItemwiseError(f"{name} is fixed, or has a domain with gaps")
            rule = self.hints.starts.get(name)
            given = {
                "lower": -np.inf if entry.lower is None else entry.lower,
                "upper": np.inf if entry.upper is None else entry.upper,
                "start": rule(self.model, entry.index()) if rule else entry.value or 1,
            }
            facts = {key: self.translate(value) for key, value in given.items()}
            if text := grouped_by(entry.parent_component()):
                group, is_first = self.groups_of(text)
                places, facts = (
                    group[is_first],
                    {key: take(v, is_first) for key, v in facts.items()},
                )
            else:
                places = facts["owner"] = self.items_of(entry)
            facts |= {"positive": is_strictly_positive(entry), "step": not entry.is_continuous()}
            index = self.variables[id(entry)] = builder.add_variables(len(places), **facts)
            if text:
                none = np.full(len(self.shared.groups[text].labels), -1)
                self.shared.variables.setdefault(_key(entry), none)[places] = index
            yield entry, places, index

    def _leaf(self, entry: Any) -> Operand:
        if is_named(entry):
            return self._group_sum(entry)
        if entry.is_constant():
            return np.float64(entry.value)
        component = entry.parent_component()
        name, text = component.name, grouped_by(component)
        if entry.is_variable_type() and text:
            index = self.shared.variables[_key(entry)][self.groups_of(text)[0]]
            if index.min() < 0:
                raise NotItemwiseError(f"only some items of a group give it {name}")
            return variable(index)
        if entry.is_variable_type():
            return variable(self.variables[id(entry)])
        if entry.index() is None:
            return np.float64(entry.value)
        if table := self.case.tables.get(component.parent_block().name):
            rows = table.first[self.items_of(entry)] + entry.index()[1] - 1
            return table.columns[component.local_name][rows]
        if name in self.hints.columns:
            return at_rows(self.hints.columns[name], self.items_of(entry))
        if name not in self.case.model.inputs:
            raise NotItemwiseError(f"the Param {name} is not an input")
        return at_rows(self.case.columns[name], self.items_of(entry))

    def _is_group_sum(self, expr: Any) -> bool:
        """Whether this is an Expression per group that takes in more items than the one here."""
        if not (is_named(expr) and grouped_by(expr.parent_component())):
            return False
        return not self.case.model.groupwise and EACH in self._counts(expr.expr)

    def _group_sum(self, entry: Any) -> Operand:
        text, key = str(grouped_by(entry.parent_component())), _key(entry)
        if key not in self.shared.sums:
            pieces: list[Piece] = []
            for other in self.shared.prototypes:
                entries = other.model.component_data_objects(pyo.Expression)
                if (same := next((e for e in entries if _key(e) == key), None)) is not None:
                    pieces += other.by_group(same.expr, text)
            self.shared.sums[key] = Column(len(self.shared.groups[text].labels), tuple(pieces))
        return self.shared.sums[key].pick(self.groups_of(text)[0])

    def _counts(self, expr: Any) -> frozenset[str]:
        """What the leaves are indexed by: EACH for items, or a text input for its groups."""

        def counts(part: Any, inner: list[frozenset[str]]) -> frozenset[str]:
            if inner or _is_number(part) or not hasattr(part, "index") or part.index() is None:
                return frozenset().union(*inner)
            entry = self.case.model.inputs.get(part.parent_component().name)
            text = entry.same_within if entry else grouped_by(part.parent_component())
            return frozenset([text if text in self.shared.groups else EACH])

        return fold(expr, counts, self._counted, _unindexed_operands)

    def _split(self, expr: Any, sign: float) -> dict[str, Operand]:
        """The parts of a sum, added up by how often they count."""

        def parts(whole: Any) -> list[tuple[float, Any]]:
            return signed_parts(whole.expr if _is_subtotal(whole) else whole, sign)

        def add_up(whole: Any, inner: list[dict[str, Operand]]) -> dict[str, Operand]:
            every = parts(whole)
            shares: dict[str, Operand] = {}
            own = [(side, self._counted_as(p)) for side, p in every if not _is_subtotal(p)]
            sides = (side * sign for side, part in every if _is_subtotal(part))
            for side, some in (*own, *zip(sides, inner, strict=True)):
                for count, value in some.items():
                    shares[count] = shares.get(count, np.float64(0)) + side * value
            return shares

        return fold(expr, add_up, operands=lambda e: [p for _, p in parts(e) if _is_subtotal(p)])

    def _counted_as(self, part: Any) -> dict[str, Operand]:
        value = self.translate(part)
        count = EACH if isinstance(value, Node) or np.ndim(value) else ONCE
        if count == EACH and self.shared.groups and not self.case.model.groupwise:
            counts = self._counts(part)
            count = min(counts) if len(counts) == 1 else EACH
        return {count: value}

    def in_total(self, expr: Any, sign: float = 1.0) -> tuple[list[Piece], float]:
        """A sum over the case, as this kind's pieces of it and what is added only once."""
        shares = self._split(expr, sign)
        once, pieces = shares.pop(ONCE, 0.0), []
        for count, share in shares.items():
            first = np.zeros(len(self.units), dtype=np.intp)
            if count != EACH:
                is_first = self.groups_of(count)[1]
                first, share = first[is_first], take(share, is_first)
            pieces.append((first, share))
        return pieces, once

    def by_group(self, expr: Any, text: str) -> list[Piece]:
        """A sum over one group, as this kind's pieces of every group's sum."""
        group, is_first = self.groups_of(text)
        shares = self._split(expr, 1.0)
        if shares.keys() - {EACH, ONCE, text}:
            raise NotItemwiseError(f"a sum for each {text} runs over other groups")
        return [
            (group, share) if count == EACH else (group[is_first], take(share, is_first))
            for count, share in shares.items()
        ]


def _is_number(part: Any) -> bool:
    return type(part) in native_numeric_types or part.is_constant()


def _is_subtotal(part: Any) -> bool:
    """Whether it is an Expression with no index, whose own parts may count differently."""
    return is_named(part) and part.index() is None


def _unindexed_operands(part: Any) -> Sequence[Any]:
    leaf = _is_number(part) or not part.is_expression_type()
    return () if leaf or (is_named(part) and part.index() is not None) else part.args


def _key(entry: Any) -> tuple:
    """The name and further index that identify a group's entry across prototypes."""
    return entry.parent_component().name, *split_index(entry)[1]


class Kind:
    """The items that one item of a prototype stands for, in table order."""

    def __init__(self, prototype: Prototype, item: str) -> None:
        self.prototype, self.item = prototype, item
        members = prototype.slots[item]
        self._order = None if (np.diff(members) > 0).all() else np.argsort(members)
        self.members = members if self._order is None else members[self._order]
        self._taken: dict[int, Node] = {}

    def result(self, name: str) -> Operand:
        value = self.prototype.translate(self.prototype.model.component(name)[self.item])
        return value if self._order is None else take(value, self._order, self._taken)
