"""A case's declared limits and costs on the vector route."""

from typing import TYPE_CHECKING, Any

import numpy as np

from lotwise.case.case import Case
from lotwise.case.limits import Limit
from lotwise.program.builder import Builder
from lotwise.program.compiled import LimitRows
from lotwise.program.node import Column, Node, call, take
from lotwise.rules.evaluate import Scope
from lotwise.rules.tree import Expr

if TYPE_CHECKING:
    from lotwise.program.from_pyomo.prototype import Kind


def add_costs(
    case: Case, kinds: list["Kind"], builder: Builder, terms: dict[str, Column], sign: float
) -> None:
    first = np.zeros(1, dtype=np.intp)
    for cost in case.costs:
        value = _RuleScope(case, kinds, cost.group, np.array([np.argmax(cost.group)])).evaluate(
            cost.expr
        )
        builder.add(first, value)
        earlier_pieces = terms[cost.name].pieces if cost.name in terms else ()
        terms[cost.name] = Column(1, (*earlier_pieces, (first, value * sign)))


def declared_limit(case: Case, kinds: list["Kind"], builder: Builder, limit: Limit) -> LimitRows:
    whole = _RuleScope(case, kinds, limit.group, limit.anchors)
    scopes = [(np.arange(len(limit.anchors)), whole)]
    if limit.per_item:
        covered = np.zeros(len(case.items), dtype=bool)
        covered[limit.anchors] = True
        scopes = [(np.searchsorted(limit.anchors, s.rows), s) for s in whole.by_kind(covered)]
    used, capacity = (
        Column(
            len(limit.anchors), tuple((places, scope.evaluate(side)) for places, scope in scopes)
        )
        for side in (limit.used, limit.capacity)
    )
    return LimitRows.add(builder, limit.name, limit.labels, limit.sense, (used, capacity))


class _RuleScope(Scope):
    """A rule as the items at `rows` see it. Decisions need those items to be of one kind."""

    def __init__(
        self, case: Case, kinds: list["Kind"], group: np.ndarray, rows: np.ndarray
    ) -> None:
        self.case, self.kinds, self.group, self.rows = case, kinds, group, rows
        self.sums: dict[Expr, Column] = {}
        self.kind: tuple[Kind, np.ndarray] | None = None
        self._taken: dict[int, Node] = {}
        self._picked: dict[str, dict[int, Node]] = {}

    def by_kind(self, covered: np.ndarray) -> list["_RuleScope"]:
        scopes = []
        for kind in self.kinds:
            if (chosen := covered[kind.members]).any():
                scope = _RuleScope(self.case, self.kinds, self.group, kind.members[chosen])
                scope.kind, scope.sums = (kind, chosen), self.sums
                scopes.append(scope)
        return scopes

    def name(self, name: str) -> Any:
        if name in self.case.scalars:
            return np.float64(self.case.scalars[name])
        if self.kind is None or name not in self.case.results:
            return self.case.columns[name][self.rows]
        kind, chosen = self.kind
        return kind.result(name) if chosen.all() else take(kind.result(name), chosen, self._taken)

    def item(self, name: str, item: str) -> Any:
        case = self.case
        if (name, item) in case.picked or name in case.scalars:
            return np.float64(case.picked.get((name, item), case.scalars.get(name)))
        row = case.positions[item]
        if name not in case.results:
            return case.columns[name][row]
        kind = next(kind for kind in self.kinds if row in kind.members)
        place = np.searchsorted(kind.members, row)
        return take(kind.result(name), place, self._picked.setdefault(item, {}))

    def total(self, body: Expr) -> Any:
        if body not in self.sums:
            pieces = tuple(
                (self.group[s.rows], s.evaluate(body)) for s in self.by_kind(self.group >= 0)
            )
            self.sums[body] = Column(max(int(self.group.max()) + 1, 1), pieces)
        return self.sums[body].pick(self.group[self.rows])

    def call(self, function: str, value: Any) -> Any:
        return call(function, value)

    def evaluate(self, expr: Expr) -> Any:
        return np.float64(expr.value) if expr.op == "number" else super().evaluate(expr)
