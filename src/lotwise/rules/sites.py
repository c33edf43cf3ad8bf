"""Rules over groups of items: where a rule stands, and its values there."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from lotwise.dag import Memo
from lotwise.rules.calculus.adaptive import Adaptive
from lotwise.rules.evaluate import Scope
from lotwise.rules.tree import Expr


@dataclass(frozen=True, eq=False)
class Site:
    """The rows of a rule: one for each of some items, or for each of some groups."""

    group: np.ndarray
    """For each item, the number of the group over which its sums run; −1 if it is left out."""
    rows: np.ndarray
    """For each row, in rising order, the item whose columns stand outside the sums."""
    per_item: bool

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def _hash(self) -> int:
        return hash((self.per_item, len(self), int(self.rows.sum()), int(self.group.sum())))

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        """By content, so that what is known at a site is found again however it is reached."""
        return (
            isinstance(other, Site)
            and self.per_item == other.per_item
            and np.array_equal(self.rows, other.rows)
            and (self.group is other.group or np.array_equal(self.group, other.group))
        )

    @cached_property
    def members(self) -> "Site":
        """Where the inside of a sum stands."""
        return Site(self.group, np.flatnonzero(self.group >= 0), True)

    @cached_property
    def groups(self) -> "Site":
        """A row for each group that has one here."""
        first = np.unique(self.group[self.rows], return_index=True)[1]
        return Site(self.group, self.rows[np.sort(first)], False)

    @cached_property
    def slots(self) -> np.ndarray:
        """For each item, the row that holds for it."""
        found = np.full(len(self.group), -1)
        found[self.rows if self.per_item else self.group[self.rows]] = np.arange(len(self))
        return found if self.per_item else found[self.group]

    def only(self, chosen: np.ndarray) -> "Site":
        return self if chosen.all() else replace(self, rows=self.rows[chosen])

    def within_groups(self, how: np.ufunc, values: Any) -> np.ndarray:
        """For each row, the sum, maximum or minimum of its group's members' `values`."""
        group = self.group[self.members.rows]
        start = 0.0 if how is np.add else -np.inf if how is np.maximum else np.inf
        found = np.full(max(self.group.max(initial=0), 0) + 1, start)
        how.at(found, group, np.broadcast_to(values, group.shape))
        return found[self.group[self.rows]]


@dataclass(frozen=True)
class SiteScope(Scope):
    """A rule's numbers, for all the rows of a site at once."""

    site: Site
    lookup: Callable[[str], Any]
    """A name's value for each item, or its one value."""
    cell: Callable[[str, str], float]
    memos: dict[Site, Memo] = field(default_factory=dict, kw_only=True)

    def memo(self) -> Memo:
        return self.memos.setdefault(self.site, Memo())

    def at(self, site: Site) -> "SiteScope":
        return replace(self, site=site)

    def values(self, expr: Expr) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.broadcast_to(np.asarray(self.evaluate(expr), dtype=float), len(self.site))

    def name(self, name: str) -> Any:
        found = self.lookup(name)
        return found[self.site.rows] if np.ndim(found) else np.float64(found)

    def item(self, name: str, item: str) -> Any:
        return np.float64(self.cell(name, item))

    def adaptive(self) -> Adaptive:
        """One for each site, so that a stock's equation is solved once."""
        memo = self.memo()
        if id(Adaptive) not in memo:
            memo[id(Adaptive)] = Adaptive, Adaptive(self, len(self.site))
        found: Adaptive = memo[id(Adaptive)][1]
        return found

    def calculus(self, expr: Expr) -> Any:
        return self.adaptive().evaluate(expr)

    def total(self, body: Expr) -> Any:
        return self.site.within_groups(np.add, self.at(self.site.members).values(body))

    def extreme(self, body: Expr, largest: bool) -> Any:
        how = np.maximum if largest else np.minimum
        return self.site.within_groups(how, self.at(self.site.members).values(body))

    def apply(self, expr: Expr, values: list[Any]) -> Any:
        if expr.op == "across":
            return self.at(expr.value).values(expr.args[0]).sum()
        return np.float64(expr.value) if expr.op == "number" else super().apply(expr, values)
