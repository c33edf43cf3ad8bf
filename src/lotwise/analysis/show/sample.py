"""A few items that stand for all of a case's, and the sets of items that they make."""

import re
from collections.abc import Collection
from dataclasses import fields, replace

import numpy as np

from lotwise.case.case import Case
from lotwise.modelling.data import Data
from lotwise.modelling.declarations import Input
from lotwise.text import listed

WRITTEN_OUT = 6  # where the maths differ from item to item, more than these would fill pages
LEAST_LISTED = 4


class _Native(Case):
    """Keeps each of lotwise's own functions whole, where an exported model spells it out."""

    def data(self, rows: np.ndarray | slice = slice(None), *, portable: bool = True) -> Data:
        return super().data(rows, portable=False)


def _given(case: Case) -> dict[str, np.ndarray]:
    """For each thing that the maths may branch on, such as an optional input, who has it."""
    numeric = {n: v for n, v in case.data(slice(None)).columns.items() if v.dtype.kind == "f"}
    given = {name: ~np.isnan(v) for name, v in numeric.items() if np.isnan(v).any()}
    for name, values in numeric.items():
        if case.model.inputs[name].zero_differs and (values == 0).any():
            given[f"{name} above 0"] = values > 0
    for name, table in case.tables.items():
        counts = np.unique(table.count[table.count > 0]).tolist()
        given |= {f"{count} of {name}": table.count == count for count in counts}
        given[name] = table.count > 0
    return given


def sample_of(case: Case) -> tuple[Case, str]:
    """The case to build, and a note if it does not stand for every item."""
    native = _Native(**{entry.name: getattr(case, entry.name) for entry in fields(case)})
    # A result that the case replaces keeps the model's formula here, since its new one may use it.
    native = replace(native, maths=replace(case.maths, results={}))
    if case.source.extend:  # it may name any item
        return native, ""
    native = replace(native, maths=replace(native.maths, derived={}))
    pattern = np.array([np.ones(len(case.items), dtype=bool), *_given(case).values()])
    rows = np.sort(np.unique(pattern, axis=1, return_index=True)[1])
    note = ""
    if case.model.itemwise:  # two items of each kind, so that a sum shows as a sum
        rows = np.repeat(rows, 2)
        names = np.array([f"item {place}" for place in range(len(rows))], dtype=object)
    else:
        rows = np.union1d(rows, np.arange(min(len(case.items), WRITTEN_OUT)))
        names = case.items[rows]
        if len(rows) < len(case.items):
            note = (
                f"This model's maths can differ from item to item, so its own part is shown for "
                f"{len(rows)} of the {len(case.items):,} items. --out FILE.gms has them all."
            )
    sample = replace(native.only(rows), all_items=names)
    one_group = {e.name: np.full(len(rows), "g", dtype=object) for e in grouping_inputs(case)}
    return replace(sample, columns={**sample.columns, **one_group}), note


def grouping_inputs(case: Case) -> list[Input]:
    """The text inputs whose groups all have the same maths, so that one can stand for all."""
    alike = case.model.itemwise and not case.source.extend
    return [entry for entry in case.model.inputs.values() if entry.groups and alike]


class Sets:
    def __init__(self, case: Case, sample: Case) -> None:
        self.sample, self.real, self.given = sample, _given(case), _given(sample)
        which = "the items" if case.active.all() else "the items with demand"
        self.one_item = len(case.all_items) == 1
        self.all, self._groups = (
            _free_letter(case, "INJ", "Items"),
            _free_letter(case, "GHK", "Groups"),
        )
        self.meanings = {self.all: f"{which} ({len(case.items):,})"}
        self._named: dict[frozenset[str], str | None] = {}

    def add(self, meaning: str, letter: str = "") -> str:
        for name, known in self.meanings.items():
            if known == meaning:
                return name
        name = f"{letter or self.all}{len(self.meanings)}"
        self.meanings[name] = meaning
        return name

    def groups(self, by: str, count: int) -> str:
        return self.add(f"the groups by {by} ({count:,})", self._groups)

    def name(self, items: Collection[str]) -> str | None:
        if len(items) == len(self.sample.items):
            return self.all
        if (key := frozenset(items)) not in self._named:
            self._named[key] = self._new(list(items))
        return self._named[key]

    def _new(self, items: list[str]) -> str | None:
        rows = [self.sample.positions[item] for item in items]
        alike = {
            n: bool(has[rows[0]]) for n, has in self.given.items() if np.ptp(+1 * has[rows]) == 0
        }
        if alike and _matching(self.given, alike).sum() == len(rows):
            for name in list(alike):  # leave out a condition that the others imply
                fewer = {key: value for key, value in alike.items() if key != name}
                if fewer and _matching(self.given, fewer).sum() == len(rows):
                    alike = fewer
            return self.add(f"the items {_words(alike)} ({_matching(self.real, alike).sum():,})")
        if self.sample.model.itemwise and not self.sample.source.extend:
            kinds = (_words({n: has[row] for n, has in self.given.items()}) for row in rows)
            return self.add(f"the items {'; or '.join(dict.fromkeys(kinds))}")
        if len(items) >= LEAST_LISTED:
            self.meanings[name := f"{self.all}{len(self.meanings)}"] = listed(items, most=6)
            return name
        return None


def _free_letter(case: Case, letters: str, otherwise: str) -> str:
    """A name for sets that, with or without a number, is no name of the case's own."""
    file = case.source.file
    names = (*file.decisions, *file.derived, *case.parameters, *case.columns)
    taken = {re.sub(r"_?\d+$", "", name) for name in names} | {name[:1] for name in file.stock}
    return next((letter for letter in letters if letter not in taken), otherwise)


def _matching(given: dict[str, np.ndarray], wanted: dict[str, bool]) -> np.ndarray:
    return np.asarray(np.all([given[name] == has for name, has in wanted.items()], axis=0))


def _words(wanted: dict[str, bool]) -> str:
    return listed([f"{'with' if has else 'without'} {name}" for name, has in wanted.items()])
