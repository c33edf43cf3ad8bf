"""The vector route: the model file is built for one item, and its maths applied to whole columns.

Items that differ in which optional inputs they have are of different kinds, and each kind gets a
prototype of its own. No Python work is done per item.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.core as pyo

from lotwise.case.build import build_base, the_objective
from lotwise.case.case import Case
from lotwise.modelling.hints import hints_of
from lotwise.program.builder import Builder
from lotwise.program.compiled import Compiled, LimitRows, Runaway
from lotwise.program.from_pyomo.parts import (
    comparisons,
    is_named,
    is_strictly_positive,
    objective_terms,
    signed_parts,
)
from lotwise.program.from_pyomo.rules import add_costs, declared_limit
from lotwise.program.from_pyomo.translate import Translator
from lotwise.program.node import Column, Node, Operand, Piece, variable


class NotItemwiseError(Exception):
    """The model is more than the same maths for each item, joined by sums."""


def kinds_of(case: Case) -> list[np.ndarray]:
    """The items' positions, by which inputs they have."""
    code = np.zeros(len(case.items), dtype=np.int64)
    inputs = (case.columns[name] for name in case.model.inputs if name in case.columns)
    for values in inputs:
        if values.dtype.kind != "f":
            raise NotItemwiseError
        if (missing := np.isnan(values)).any():
            code = 2 * code + missing
    return [np.flatnonzero(code == kind) for kind in np.flatnonzero(np.bincount(code))]


class Kind:
    """A prototype model, translated so that each of its leaves stands for a column."""

    def __init__(self, case: Case, members: np.ndarray, builder: Builder) -> None:
        self.case, self.members = case, members
        self.model = build_base(case, members[:1], portable=False)
        self.item = case.items[members[0]]
        self.hints = hints_of(self.model)
        self.variables: dict[str, np.ndarray] = {}
        self.translate = Translator(self._leaf, self.hints)
        for entry in self.model.component_data_objects(pyo.Var):
            if entry.index() != self.item or entry.fixed:
                raise NotItemwiseError
            name = entry.parent_component().name
            rule = self.hints.starts.get(name)
            self.variables[name] = builder.add_variables(
                len(members),
                lower=-np.inf if entry.lower is None else self.translate(entry.lower),
                upper=np.inf if entry.upper is None else self.translate(entry.upper),
                start=self.translate(rule(self.model, self.item) if rule else entry.value or 1),
                positive=is_strictly_positive(entry),
                step=not entry.is_continuous(),
                owner=members,
            )

    def _leaf(self, entry: Any) -> Operand:
        if entry.is_constant():
            return np.float64(entry.value)
        name = entry.parent_component().name
        if entry.is_variable_type():
            return variable(self.variables[name])
        if entry.index() is None:
            return np.float64(entry.value)
        if name not in self.case.model.inputs:
            raise NotItemwiseError
        return self.case.columns[name][self.members]

    def result(self, name: str) -> Operand:
        return self.translate(self.model.component(name)[self.item])

    def split(self, expr: Any, sign: float = 1.0) -> tuple[Operand, float]:
        """A sum over the items, as one item's share and what is added only once."""
        share: Operand = np.float64(0)
        once = 0.0
        for side, part in signed_parts(expr, sign):
            if is_named(part) and part.index() is None:
                inner, constant = self.split(part.expr, side)
                share, once = share + inner, once + constant
            elif isinstance(value := self.translate(part), Node) or np.ndim(value):
                share = share + side * value
            else:
                once += side * value
        return share, once


@dataclass
class _Sum:
    """One number, gathered from every kind."""

    pieces: list[Piece]
    once: float = 0.0

    def gather(self, kind: Kind, share: Operand, once: float) -> None:
        self.pieces.append((np.zeros(len(kind.members), dtype=np.intp), share))
        self.once = once

    def column(self) -> Column:
        return Column(1, (*self.pieces, (np.zeros(1, dtype=np.intp), self.once)))


@np.errstate(all="ignore")
def compile_vector(case: Case) -> Compiled:
    builder = Builder()
    kinds = [Kind(case, members, builder) for members in kinds_of(case)]
    sign = 1.0 if the_objective(kinds[0].model).is_minimizing() else -1.0
    sums: dict[str, _Sum] = {}
    for kind in kinds:
        shares: dict[str, tuple[Operand, float]] = {}
        for name, side, part in objective_terms(the_objective(kind.model)):
            (share, once), (before, earlier) = kind.split(part, side), shares.get(name, (0.0, 0.0))
            shares[name] = share + before, once + earlier
        for name, (share, once) in shares.items():
            sums.setdefault(name, _Sum([])).gather(kind, share, once)
    terms = {name: total.column() for name, total in sums.items()}
    # All of a kind's terms go in together, so that those with the same formula merge.
    for kind in kinds:
        share, once = kind.split(the_objective(kind.model).expr)
        builder.add(np.zeros(len(kind.members), dtype=np.intp), share, sign)
    first = np.zeros(1, dtype=np.intp)
    builder.add(first, once, sign)
    add_costs(case, kinds, builder, terms, sign)

    limits = _own_limits(case, kinds, builder)
    limits += [declared_limit(case, kinds, builder, limit) for limit in case.limits]
    size = len(case.items)
    results = {
        name: Column(size, tuple((kind.members, kind.result(name)) for kind in kinds))
        for name in case.results
    }
    variables: dict[str, np.ndarray] = {}
    for kind in kinds:
        for name, index in kind.variables.items():
            variables[name] = np.concatenate([variables.get(name, first[:0]), index])
    runaways = tuple(
        Runaway(
            found, np.broadcast_to(kind.translate(where(kind.model, kind.item)), found.shape), why
        )
        for kind in kinds
        for name, (where, why) in kind.hints.runaways.items()
        if (found := kind.variables.get(name)) is not None
    )
    program = builder.finish()
    return Compiled(
        program, sign, "vector", case.items, variables, results, terms, tuple(limits), runaways
    )


def _own_limits(case: Case, kinds: list[Kind], builder: Builder) -> list[LimitRows]:
    found: dict[str, list[tuple[Kind, Any]]] = {}
    for kind in kinds:
        for row in kind.model.component_data_objects(pyo.Constraint, active=True):
            found.setdefault(kind.hints.label(row.parent_component()), []).append((kind, row))
    limits = []
    for name, rows in found.items():
        stated = [comparisons(row) for _, row in rows]
        if any(len(parts) != 1 for parts in stated) or len({parts[0][1] for parts in stated}) > 1:
            raise NotItemwiseError
        sides = [(kind, parts[0][::2]) for (kind, _), parts in zip(rows, stated, strict=True)]
        if all(row.index() is None for _, row in rows):
            labels, sums = None, (_Sum([]), _Sum([]))
            for kind, pair in sides:
                for total, expr in zip(sums, pair, strict=True):
                    total.gather(kind, *kind.split(expr))
            used, capacity = (total.column() for total in sums)
        elif all(row.index() == kind.item for kind, row in rows):
            covered = np.sort(np.concatenate([kind.members for kind, _ in rows]))
            labels = case.items[covered]
            used, capacity = (
                Column(
                    len(covered),
                    tuple(
                        (np.searchsorted(covered, k.members), k.translate(p[s])) for k, p in sides
                    ),
                )
                for s in (0, 1)
            )
        else:
            raise NotItemwiseError
        kind, row = rows[0]
        structural = row.parent_component().name in kind.hints.structural
        limits.append(
            LimitRows.add(builder, name, labels, stated[0][0][1], (used, capacity), structural)
        )
    return limits
