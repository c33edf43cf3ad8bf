"""Sorting a case's items, or its groups of items, into kinds that have the same maths."""

from dataclasses import dataclass

import numpy as np

from lotwise.case.case import Case
from lotwise.case.columns import first_members
from lotwise.clock import tick
from lotwise.files.column import factorize

MAX_KINDS = 300  # each kind needs a Pyomo model of its own, and lengthens every sum


class NotItemwiseError(Exception):
    """The model does not fit the vector route. The message gives the reason."""


@dataclass(frozen=True)
class Groups:
    """The groups of one text input, numbered in table order."""

    labels: np.ndarray
    of: np.ndarray
    """Each item's group."""
    first: np.ndarray
    """Each group's first item."""


def groups_of(case: Case) -> dict[str, Groups]:
    """For each text input that the model file declares with `groups`."""
    found = {}
    for name in (entry.name for entry in case.model.inputs.values() if entry.groups):
        codes, labels = np.zeros(len(case.items), dtype=np.intp), [""]
        if name in case.columns:
            codes, labels = factorize(case.columns[name].tolist())
        found[name] = Groups(np.array(labels, dtype=object), codes, first_members(codes))
    return found


def traits_of(case: Case) -> dict[str, np.ndarray]:
    """A code per item for each input that can change the model's equations, as by being empty."""
    traits = {name: table.count for name, table in case.tables.items()}
    for name, entry in case.model.inputs.items():
        if (values := case.columns.get(name)) is None or entry.groups:
            continue
        if entry.text:
            traits[name] = factorize(values.tolist())[0]
        else:
            traits[name] = np.isnan(values) + 2 * (values == 0) * entry.zero_differs
    return traits


def kinds_of(case: Case, groups: dict[str, Groups]) -> list[np.ndarray]:
    """Each kind's positions as [unit, slot]. A unit is an item, or a groupwise model's group."""
    code = np.zeros(len(case.items), dtype=np.intp)
    for trait in traits_of(case).values():
        tick()
        if trait.min() < trait.max():
            code = code * (trait.max() + 1) + trait
            code = np.unique(code, return_inverse=True)[1]
            _check_count(int(code.max()) + 1)
    if not case.model.groupwise:
        return [np.flatnonzero(code == kind)[:, None] for kind in range(code.max() + 1)]
    group = groups[case.model.groupwise].of
    order, sizes = np.argsort(group, kind="stable"), np.bincount(group)
    starts = np.cumsum(sizes) - sizes
    kinds: list[np.ndarray] = []
    for size in np.unique(sizes).tolist():
        tick()
        units = order[starts[sizes == size, None] + np.arange(size)]
        patterns, kind = np.unique(code[units], axis=0, return_inverse=True)
        _check_count(len(kinds) + len(patterns))
        kinds += [units[kind.ravel() == number] for number in range(len(patterns))]
    return kinds


def _check_count(kinds: int) -> None:
    if kinds > MAX_KINDS:
        raise NotItemwiseError(f"the inputs differ in more than {MAX_KINDS} ways")
