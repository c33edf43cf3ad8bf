"""The exact values of a case's rules at a plan, with their kinks and jumps as written.

The program holds each rule in a smooth form, whose auxiliary variables a solver may leave above or
below their exact values. The values here are computed from the model's results alone.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from lotwise.case.model.lowered import Lowered
from lotwise.case.model.totals import OwnObjective
from lotwise.clock import tick
from lotwise.program.node import Column
from lotwise.rules.sites import Site, SiteScope
from lotwise.rules.tree import Expr

Measure = float | dict[str, float]


@dataclass(frozen=True, eq=False)
class TrueValues:
    """The `Definition` of the rules' auxiliary variables, with totals and measures."""

    lowered: Lowered
    own: OwnObjective
    index: list[np.ndarray]
    """For each extra, its variables; −1 for one that the program does not hold."""
    results: Mapping[str, Column]
    own_totals: Mapping[str, Column]
    """The model's objective and terms. Needed only where `lowered.totals` is."""

    @property
    def variables(self) -> np.ndarray:
        every = np.concatenate([np.empty(0, dtype=np.intp), *self.index])
        return every[every >= 0]

    def scope(self, x: np.ndarray) -> SiteScope:
        memo: dict[int, Any] = {}
        whole = Site(np.zeros(1, dtype=np.intp), np.zeros(1, dtype=np.intp), False)

        @cache
        def own(name: str) -> float:
            return float(self.own_totals[name].at(x, memo)[0])

        return self.lowered.facts.scope(whole, lambda name: self.results[name].at(x, memo), own)

    def at(self, x: np.ndarray, *, memo: Any = None) -> np.ndarray:
        scope = self.scope(x)
        return self._held([e.true_value(scope.at(e.site)) for e in self.lowered.extras])

    def starts(self, x: np.ndarray) -> np.ndarray:
        scope, starts = self.scope(x), []
        for extra in self.lowered.extras:
            tick()
            starts.append(extra.start(scope))
        return self._held(starts)

    def _held(self, values: list[np.ndarray]) -> np.ndarray:
        held = (some[index >= 0] for some, index in zip(values, self.index, strict=True))
        return np.concatenate([np.empty(0), *held])

    def totals(self, x: np.ndarray, terms: Mapping[str, float]) -> dict[str, float]:
        """What `total('name')` gives, the model's objective first. `terms` are the program's."""
        own, totals = self.own, self.lowered.totals
        if totals is None or not totals.replaced:
            sides = {name: own.sides.get(name, own.sign) for name in terms}
            sides |= dict.fromkeys(self.lowered.earned, -own.sign)
            found = {name: sides[name] * value + 0.0 for name, value in terms.items()}
            found.pop(own.name, None)
            return {own.name: sum(terms.values()), **found}
        scope, found, expansion = self.scope(x), {}, self.lowered.expansion
        for name in dict.fromkeys([totals.own.name, *self.own_totals, *totals.declared, *terms]):
            expr = totals.written_out(Expr("total", value=name))
            found[name] = float(scope.values(expansion.regular(expr) if expansion else expr)[0])
        return found

    def measures(self, x: np.ndarray) -> dict[str, Measure]:
        """The measures that are one number, or one for each group."""
        scope = self.scope(x)
        found: dict[str, Measure] = {}
        for measure, expr in self.lowered.measures:
            if not measure.per_item:
                values = _finite(scope.at(measure.site).values(expr)).tolist()
                by = measure.labels
                found[measure.name] = (
                    values[0] if by is None else dict(zip(by, values, strict=True))
                )
        return found

    def item_measures(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """The measures that have a value per item; NaN for an item that one leaves out."""
        scope = self.scope(x)
        return {
            m.name: np.append(_finite(scope.at(m.site).values(expr)), np.nan)[m.site.slots]
            for m, expr in self.lowered.measures
            if m.per_item
        }


def _finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values + 0.0, np.nan)
