"""The vector route: the model file is built for one item, and its maths applied to whole columns.

Items that differ in which optional inputs they have are of different kinds, and each kind gets a
prototype of its own. In a groupwise model the prototype is one group. No Python work is done per
item or per group.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyomo.core as pyo

from lotwise.case.case import Case
from lotwise.case.model.build import the_objective
from lotwise.case.model.totals import OwnObjective
from lotwise.clock import tick
from lotwise.modelling.hints import grouped_by, split_index
from lotwise.program.builder import Builder
from lotwise.program.compiled import Compiled, LimitRows, RunawayHint
from lotwise.program.from_pyomo.definitions import Follows, column_definition
from lotwise.program.from_pyomo.kinds import NotItemwiseError, groups_of, kinds_of
from lotwise.program.from_pyomo.parts import comparisons, objective_terms
from lotwise.program.from_pyomo.prototype import Kind, Prototype, Shared
from lotwise.program.from_pyomo.rules import VectorRules
from lotwise.program.node import Column, Piece

_FIRST = np.zeros(1, dtype=np.intp)
_Stated = tuple[Prototype, Any, tuple[Any, Any]]
"""A prototype, one of its constraints' rows, and the two sides of that row."""


@dataclass
class _Sum:
    """One number, gathered from every prototype."""

    pieces: list[Piece] = field(default_factory=list)
    once: dict[Prototype, float] = field(default_factory=dict)

    def gather(self, prototype: Prototype, expr: Any, sign: float = 1.0) -> "_Sum":
        pieces, once = prototype.in_total(expr, sign)
        self.pieces += pieces
        self.once[prototype] = self.once.get(prototype, 0.0) + once
        return self

    def column(self) -> Column:
        return Column(1, (*self.pieces, (_FIRST, [*self.once.values()][-1])))


def prototypes_of(case: Case) -> Shared:
    shared = Shared(case, groups_of(case))
    shared.prototypes += [Prototype(shared, units) for units in kinds_of(case, shared.groups)]
    return shared


@np.errstate(all="ignore")
def compile_vector(shared: Shared) -> Compiled:
    case, prototypes, builder = shared.case, shared.prototypes, Builder()
    variables, runaways = _add_variables(prototypes, builder)
    own = OwnObjective.of([the_objective(prototype.model) for prototype in prototypes])
    sums: dict[str, _Sum] = {}
    whole = _Sum()
    for prototype in prototypes:
        objective = the_objective(prototype.model)
        for name, side, part in objective_terms(objective):
            sums.setdefault(name, _Sum()).gather(prototype, part, side)
        # All of a kind's terms go in together, so that those with the same formula merge.
        whole.gather(prototype, objective.expr)
    terms = {name: total.column() for name, total in sums.items()}
    kinds = [Kind(prototype, item) for prototype in prototypes for item in prototype.slots]
    rules = VectorRules(case, kinds, builder, own, whole.column(), terms)
    sign, terms = rules.add_objective()
    limits = _own_limits(shared, builder) + rules.add_limits()
    size = len(case.items)
    results = {
        name: Column(size, tuple((kind.members, kind.result(name)) for kind in kinds))
        for name in case.results
    }
    program = builder.finish()
    if any("step" in term.operations for term in program.terms):
        raise NotItemwiseError("the model has a jump")
    compiled = Compiled(
        program,
        sign,
        "vector",
        case.items,
        variables,
        results,
        terms,
        tuple(limits),
        runaways,
        definitions=_definitions(prototypes),
    )
    return rules.finish(compiled)


def _add_variables(
    prototypes: list[Prototype], builder: Builder
) -> tuple[dict[str, np.ndarray], tuple[RunawayHint, ...]]:
    """Each Var's variables in table order, and where they may run away."""
    found: dict[str, list[tuple[np.ndarray, np.ndarray]]] = {}
    runaways = []
    for prototype in prototypes:
        for entry, places, index in prototype.add_variables(builder):
            name = entry.parent_component().name
            found.setdefault(prototype.hints.shared.get(name, name), []).append((places, index))
            if name in prototype.hints.runaways:
                if grouped_by(entry.parent_component()):
                    raise NotItemwiseError(f"may_run_away names {name}, which is of a group")
                where, why = prototype.hints.runaways[name]
                weight = prototype.translate(where(prototype.model, entry.index()))
                runaways.append(RunawayHint(index, np.broadcast_to(weight, index.shape), why))
    variables = {}
    for name, parts in found.items():
        places, index = map(np.concatenate, zip(*parts, strict=True))
        variables[name] = index[np.argsort(places, kind="stable")] if len(parts) > 1 else index
    return variables, tuple(runaways)


def _definitions(prototypes: list[Prototype]) -> tuple[Follows, ...]:
    found = []
    for prototype in prototypes:
        for entry in prototype.model.component_data_objects(pyo.Var):
            if entry.parent_component().name in prototype.hints.follows:
                if grouped_by(entry.parent_component()):
                    raise NotItemwiseError(f"{entry.name} is of a group, and follows from others")
                index = prototype.variables[id(entry)]
                found.append(column_definition(entry, index, prototype.hints, prototype.translate))
    return tuple(found)


def _own_limits(shared: Shared, builder: Builder) -> list[LimitRows]:
    found: dict[str, list[tuple[Prototype, Any]]] = {}
    for prototype in shared.prototypes:
        for row in prototype.model.component_data_objects(pyo.Constraint, active=True):
            name = prototype.hints.label(row.parent_component())
            found.setdefault(name, []).append((prototype, row))
    limits = []
    for name, rows in found.items():
        tick()
        parts = [comparisons(row) for _, row in rows]
        if any(len(one) != 1 for one in parts) or len({one[0][1] for one in parts}) > 1:
            raise NotItemwiseError(f"the rows of {name} are ranges, or differ in their sense")
        stated = [(*row, one[0][::2]) for row, one in zip(rows, parts, strict=True)]
        prototype, component = rows[0][0], rows[0][1].parent_component()
        if not component.is_indexed():
            labels, sides = None, _one_row(stated)
        elif text := grouped_by(component):
            labels, sides = _rows_by_group(stated, text, shared.groups[text].labels)
        else:
            labels, sides = _rows_by_item(stated, shared.case.items)
        structural = component.name in prototype.hints.structural
        limits.append(LimitRows.add(builder, name, labels, parts[0][0][1], sides, structural))
    return limits


def _one_row(stated: list[_Stated]) -> tuple[Column, Column]:
    used, capacity = _Sum(), _Sum()
    for prototype, _, sides in stated:
        used.gather(prototype, sides[0])
        capacity.gather(prototype, sides[1])
    return used.column(), capacity.column()


def _rows_by_item(stated: list[_Stated], items: np.ndarray) -> tuple[Any, tuple[Column, Column]]:
    labels, numbers = _numbered(stated, [p.items_of(row) for p, row, _ in stated], items)
    used, capacity = (
        tuple(
            (rows, p.translate(sides[s]))
            for rows, (p, _, sides) in zip(numbers, stated, strict=True)
        )
        for s in (0, 1)
    )
    return labels, (Column(len(labels), used), Column(len(labels), capacity))


def _rows_by_group(
    stated: list[_Stated], text: str, names: np.ndarray
) -> tuple[Any, tuple[Column, Column]]:
    first_of = [group[is_first] for group, is_first in (p.groups_of(text) for p, _, _ in stated)]
    labels, numbers = _numbered(stated, first_of, names)
    row_of = {split_index(row)[1]: np.full(len(names), -1) for _, row, _ in stated}
    for (_, row, _), groups, rows in zip(stated, first_of, numbers, strict=True):
        row_of[split_index(row)[1]][groups] = rows
    used, capacity = (
        tuple(
            (row_of[split_index(row)[1]][groups], share)
            for prototype, row, sides in stated
            for groups, share in prototype.by_group(sides[s], text)
        )
        for s in (0, 1)
    )
    if any((rows < 0).any() for rows, _ in (*used, *capacity)):
        name = stated[0][1].parent_component().name
        raise NotItemwiseError(f"only some items of a group give it {name}")
    labels[labels == ""] = None
    return labels, (Column(len(labels), used), Column(len(labels), capacity))


def _numbered(
    stated: list[_Stated], places: list[np.ndarray], names: np.ndarray
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The rows' labels in table order, and the rows that each statement gives its `places`."""
    order = np.argsort(np.concatenate(places), kind="stable")
    numbers = np.empty(len(order), dtype=np.intp)
    numbers[order] = np.arange(len(order))
    labels = []
    for (_, row, _), these in zip(stated, places, strict=True):
        rest = "".join(f", {part}" for part in split_index(row)[1])
        labels.append(names[these] + rest if rest else names[these])
    return np.concatenate(labels)[order], np.split(
        numbers, np.cumsum([len(p) for p in places])[:-1]
    )
