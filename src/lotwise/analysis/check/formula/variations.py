"""Seeded changes of a case's data, each of which leaves a formula's meaning alone."""

from collections.abc import Iterable, Iterator
from dataclasses import fields
from typing import Any, TypeAlias

import numpy as np

from lotwise.analysis.check.formula.read import Formula, columns_of
from lotwise.case.case import Case
from lotwise.rules.parse import parse_expression
from lotwise.rules.tree import Expr, TextTest

Scale: TypeAlias = dict[str, Any]
"""A factor for each name: one number, or one for each row of the item table."""

ITEM_SPREAD = 2.5
COMMON_SPREAD = 2.0
PUSHES = (3.0, 30.0, 1000.0)


class InFractions(Case):
    """A case without its whole units and packs."""

    packs = None

    @classmethod
    def of(cls, case: Case) -> Case:
        if case.packs is None:
            return case
        return cls(**{entry.name: getattr(case, entry.name) for entry in fields(case)})


def _pushes(names: list[str], sizes: Iterable[float]) -> Iterator[Scale]:
    for size in sizes:
        for name in names:
            yield from ({name: size}, {name: float(f"{1 / size:.1g}")})


class Variations:
    def __init__(self, case: Case, formulas: list[Formula], seed: int) -> None:
        self.case, self.columns = case, columns_of(case)
        self.random = np.random.default_rng(seed)
        used = [*case.columns, *case.scalars, *case.capacities]
        names = [name for name in self._behind(used) if name != "pack_size"]
        self.zero = [n for n in names if not np.nan_to_num(self.columns.numbers(n)).any()]
        """Inputs that are 0 throughout, which no factor changes."""
        self.names = [name for name in names if name not in self.zero]
        self.capacities = self._capacities()
        self.factored = [name for name in self._factored(formulas) if name not in self.capacities]
        """Parameters that a formula takes out of its sums, so it needs them the same for all."""
        single = self._behind([*case.scalars, *case.capacities])
        self.shared = {*filter(self.columns.is_scalar, single), *case.capacities, *self.factored}
        inputs = case.model.inputs
        beside_sums = [
            name
            for limit in case.limits
            if not limit.per_item
            for side in (limit.used, limit.capacity)
            for name in side.free_names()
        ]
        per_group = [*beside_sums, *(name for name in inputs if inputs[name].same_within)]
        self.grouped = self._behind([*per_group, *case.capacities], into_sums=False)

    def _behind(self, names: list[str], into_sums: bool = True) -> list[str]:
        """The parameters and numeric columns from which these names get their values."""
        columns, inputs = self.columns, self.case.model.inputs
        found, seen, stack = [], set(), names[::-1]
        while stack:
            name = stack.pop()
            if name in seen or name in self.case.results or (name in inputs and inputs[name].text):
                continue
            seen.add(name)
            if isinstance(name, TextTest):
                continue
            if name in columns.derived and (inner := columns.derived[name].names()):
                found += [name] if name in inner else []
                stack += inner if into_sums else columns.derived[name].free_names()
            elif columns.knows(name):
                found.append(name)
            elif name in inputs and (otherwise := inputs[name].otherwise):
                stack += parse_expression(otherwise).names()
        return found

    def _capacities(self) -> list[str]:
        case, inputs = self.case, self.case.model.inputs
        names = [*case.capacities, *(n for limit in case.limits for n in limit.capacity.names())]
        own = [name for name in case.columns if name in inputs and name.endswith("capacity")]
        return [name for name in self._behind([*names, *own]) if name in self.names]

    def _factored(self, formulas: list[Formula]) -> list[str]:
        found = []
        for formula in formulas:
            if summed := formula.both.summed_names():
                # Outside the sums of a formula for one figure, a parameter has no item.
                inside = self._behind(summed) if formula.left.free_names() else []
                outside = self._behind(formula.both.free_names())
                found += [name for name in outside if name not in inside]
        return [n for n in dict.fromkeys(found) if n in self.names and self.columns.is_scalar(n)]

    def pushes(self) -> Iterator[Scale]:
        """Changes of one name, mild ones first, that may make a limit bind or go slack."""
        others = [name for name in self.names if name not in self.capacities]
        yield from _pushes(self.capacities, PUSHES)
        yield from _pushes(others, PUSHES[1:])

    def pushes_across(self, tests: Iterable[Expr]) -> Iterator[Scale]:
        """Likewise, to turn these tests: first by their own inputs, then by any other."""
        own = self._behind([name for test in tests for name in test.names()])
        own = [name for name in self.names if name in own]
        others = [name for name in self.names if name not in own]
        for names, sizes in ((own, PUSHES[:2]), (others, PUSHES[1:2]), (own + others, PUSHES[2:])):
            yield from _pushes(names, sizes)

    def draw(self, around: Scale) -> Scale:
        scale: Scale = {}
        for name in self.names:
            factor = around.get(name, 1.0) * COMMON_SPREAD ** self.random.uniform(-1, 1)
            if name not in self.shared:
                each = ITEM_SPREAD ** self.random.uniform(-1, 1, self.columns.size)
                if name in self.grouped:  # equal values stay equal, as a limit's groups need
                    each = each[np.unique(self.columns.numbers(name), return_inverse=True)[1]]
                factor = factor * each
            scale[name] = np.round(factor, 3 - int(np.floor(np.log10(np.min(factor)))))
        return self._in_range(scale)

    @np.errstate(all="ignore")
    def _in_range(self, scale: Scale) -> Scale:
        """Where a draw would leave an input's range, keep its distance from the edge as given."""
        for name, entry in self.case.model.inputs.items():
            if name not in scale:
                continue
            given = self.columns.numbers(name)
            for edge, side in ((entry.above, 1), (entry.at_least, 1), (entry.at_most, -1)):
                if edge in (None, 0):
                    continue
                expr = parse_expression(str(edge))
                moved = 1.0
                for inner in self._behind(expr.names()):
                    moved = moved * scale.get(inner, 1.0)
                bound = self.columns.scope().column(expr) * moved
                outside = side * (given * scale[name] - bound) <= 0.05 * np.abs(bound)
                if outside.any():
                    each = np.where(outside, moved, scale[name])
                    scale[name] = each if np.ndim(scale[name]) else side * np.max(side * each)
        return scale
