"""Adding a case's smooth rules to the vector route's program, and their exact values to both."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from lotwise.case.case import Case
from lotwise.case.model.lowered import Lowered, SmoothLimit
from lotwise.case.model.totals import OwnObjective
from lotwise.clock import tick
from lotwise.dag import Memo, fold
from lotwise.modelling.hints import hints_of
from lotwise.program.builder import Builder
from lotwise.program.compiled import Compiled, Jump, LimitRows
from lotwise.program.node import (
    Column,
    Node,
    Piece,
    advanced,
    at_rows,
    call,
    limit_size,
    take,
    variable,
)
from lotwise.program.starts import started_at
from lotwise.program.true_values import TrueValues
from lotwise.rules.evaluate import Scope
from lotwise.rules.lowering import Extra, Known, Rows
from lotwise.rules.sites import Site
from lotwise.rules.tree import Expr

if TYPE_CHECKING:
    from lotwise.program.from_pyomo.prototype import Kind

_FIRST = np.zeros(1, dtype=np.intp)


class VectorRules:
    def __init__(
        self, case: Case, kinds: list["Kind"], builder: Builder, own: OwnObjective, whole: Column,
        terms: Mapping[str, Column],
    ) -> None:  # fmt: skip
        """`whole` is the model's objective, and `terms` add up to it."""
        self.case, self.kinds, self.builder, self.lowered = case, kinds, builder, case.lowered
        self.own, self.terms = own, dict(terms)
        self.totals = {name: _times(own.sides[name], term) for name, term in terms.items()}
        self.totals[own.name] = whole
        self._totals_across: dict[Expr, Column] = {}
        self.extras = {
            extra: builder.add_variables(
                len(extra.site),
                lower=extra.range.low,
                upper=extra.range.high,
                step=extra.whole,
                owner=extra.site.rows if extra.site.per_item else -1,
            )
            for extra in self.lowered.extras
        }

    def add_objective(self) -> tuple[float, dict[str, Column]]:
        """Its sign and its terms."""
        sign, objective, terms = self.own.sign, self.totals[self.own.name], self.terms
        if self.lowered.goal:
            name, sign, expr = self.lowered.goal
            objective = self.across(expr)
            terms = {name: objective}
        self.builder.add_column(_FIRST, objective, sign)
        for name, expr in self.lowered.charges:
            charge = _times(-1 if name in self.lowered.earned else 1, self.across(expr))
            self.builder.add_column(_FIRST, charge)
            earlier = terms[name].pieces if name in terms else ()
            terms[name] = Column(1, (*earlier, *_times(sign, charge).pieces))
        return sign, terms

    def add_limits(self) -> list[LimitRows]:
        lowered, items = self.lowered, self.case.items
        limits = [
            self._add_rows(
                limit.rows,
                limit.stated.labels,
                _RuleScope(self, limit.rows.site, {}),
                limit.stated.structural,
            )
            for limit in lowered.limits
        ]
        # The rows of nested kinks hold the same formulas, so those of one site share a scope.
        scopes: dict[Site, _RuleScope] = {}
        for rows in (*lowered.defining, *lowered.choices):
            labels = items[rows.site.rows] if rows.site.per_item else None
            scope = scopes.setdefault(rows.site, _RuleScope(self, rows.site, {}))
            limits.append(self._add_rows(rows, labels, scope, structural=True))
        return limits

    def finish(self, compiled: Compiled) -> Compiled:
        variables = dict(compiled.variables)
        for extra, index in self.extras.items():
            variables[f"rule_{extra.name}" if extra.name in variables else extra.name] = index
        scopes: dict[Site, _RuleScope] = {}
        operands = tuple(
            scopes.setdefault(site := jump.variable.site, _RuleScope(self, site, {})).column(side)
            for jump in self.lowered.jumps
            for side in (jump.left, jump.right)
        )
        compiled = replace(compiled, variables=variables, own_totals=self.totals, operands=operands)
        return _with_rules(compiled, self.lowered, self.own, self.extras)

    def across(self, expr: Expr) -> Column:
        if expr not in self._totals_across:
            pieces = _RuleScope(self, expr.value, {}).pieces(expr.args[0])
            summed = tuple((np.zeros_like(rows), value) for rows, value in pieces)
            self._totals_across[expr] = Column(1, summed)
        return self._totals_across[expr]

    def _add_rows(
        self, rows: Rows, labels: Any, scope: "_RuleScope", structural: bool = False
    ) -> LimitRows:
        sides = scope.column(rows.used), scope.column(rows.capacity)
        return LimitRows.add(self.builder, rows.name, labels, rows.sense, sides, structural)


def _times(factor: float, column: Column) -> Column:
    if factor == 1:
        return column
    return Column(column.size, tuple((rows, value * factor) for rows, value in column.pieces))


class _RuleScope(Scope):
    """Translates a rule for the rows of a site. A decision needs their items to be of one kind."""

    def __init__(
        self, rules: VectorRules, site: Site, sums: dict[Expr, Column], kind: "Kind | None" = None
    ) -> None:
        self.rules, self.case, self.site, self.sums, self.kind = rules, rules.case, site, sums, kind
        self.rows = site.rows
        self._nodes: dict[Extra, Node] = {}
        self._taken: dict[int, Node] = {}
        self._picked: dict[str, dict[int, Node]] = {}
        self._values, self._tests = Memo(), Memo()
        self._subsets: dict[Site, _RuleScope] = {}

    def column(self, expr: Expr) -> Column:
        slots = self.site.slots
        return Column(len(self.site), tuple((slots[at], value) for at, value in self.pieces(expr)))

    def pieces(self, expr: Expr) -> Iterator[Piece]:
        """(items, formula), for each set of items that have the same formula."""
        if self.kind is None and (self.site.per_item or self._is_shared(expr)):
            parts = self._by_kind
        elif test := fold(expr, self._mixed_test, self._tests, self.operands):
            holds = test.values[self.rows] == 1
            parts = [self._only(holds), self._only(~holds)]
        else:
            yield self.rows, self.evaluate(expr)
            return
        for part in parts:
            yield from part.pieces(expr)

    def _is_shared(self, expr: Expr) -> bool:
        """Whether it holds a decision that a group's items share, which any of them can give."""
        return not self.case.results.keys().isdisjoint(expr.free_names())

    @cached_property
    def _by_kind(self) -> list["_RuleScope"]:
        has_row = np.zeros(len(self.site.group), dtype=bool)
        has_row[self.rows] = True
        return [
            _RuleScope(self.rules, replace(self.site, rows=rows), self.sums, kind)
            for kind in self.rules.kinds
            if len(rows := kind.members[has_row[kind.members]])
        ]

    def _only(self, chosen: np.ndarray) -> "_RuleScope":
        site = self.site.only(chosen)
        return self._subsets.setdefault(site, _RuleScope(self.rules, site, self.sums, self.kind))

    def _mixed_test(self, expr: Expr, inner: list[Known | None]) -> Known | None:
        """The first test on data that holds for some of these items and not for others."""
        return expr.value if expr.op == "split" and not inner else next(filter(None, inner), None)

    def operands(self, expr: Expr) -> Sequence[Expr]:
        """Of an `if` on data, the branch that all these items take, if there is one."""
        if expr.op != "split":
            return expr.outside_sums()
        holds = expr.value.values[self.rows] == 1
        return expr.args[:1] if holds.all() else () if holds.any() else expr.args[1:]

    def memo(self) -> Memo:
        return self._values

    def apply(self, expr: Expr, values: list[Any]) -> Any:
        tick()
        match expr.op:
            case "number":
                return np.float64(expr.value)
            case "known":
                return expr.value.values[self.rows]
            case "extra":
                index = self.rules.extras[expr.value][expr.value.site.slots[self.rows]]
                return self._nodes.setdefault(expr.value, variable(index))
            case "split":
                return values[0]
            case "own":
                return self.rules.totals[expr.value].pick(np.zeros_like(self.rows))
            case "across":
                return self.rules.across(expr).pick(np.zeros_like(self.rows))
        return limit_size(super().apply(expr, values))

    def name(self, name: str) -> Any:
        if name in self.case.scalars:
            return np.float64(self.case.scalars[name])
        if self.kind is None or name not in self.case.results:
            return at_rows(self.case.columns[name], self.rows)
        if len(self.rows) == len(self.kind.members):
            return self.kind.result(name)
        chosen = np.searchsorted(self.kind.members, self.rows)
        return take(self.kind.result(name), chosen, self._taken)

    def item(self, name: str, item: str) -> Any:
        case = self.case
        if (name, item) in case.picked or name in case.scalars:
            return np.float64(case.picked.get((name, item), case.scalars.get(name)))
        row = case.positions[item]
        if name not in case.results:
            return case.columns[name][row]
        kind = next(kind for kind in self.rules.kinds if row in kind.members)
        place = np.searchsorted(kind.members, row)
        return take(kind.result(name), place, self._picked.setdefault(item, {}))

    def total(self, body: Expr) -> Any:
        group = self.site.group
        if body not in self.sums:
            pieces = _RuleScope(self.rules, self.site.members, self.sums).pieces(body)
            size = max(int(group.max()) + 1, 1)
            self.sums[body] = Column(
                size, tuple((at_rows(group, rows), value) for rows, value in pieces)
            )
        return self.sums[body].pick(group[self.rows])

    def advance(self, equation: Any, values: list[Any]) -> Any:
        return advanced(equation, values)

    def call(self, function: str, value: Any) -> Any:
        return call(function, value)


def with_general_rules(compiled: Compiled, case: Case, model: Any) -> Compiled:
    """`compiled` is that of `model`, which `case` built."""
    hints = hints_of(model)
    lowered = (case.without_ranges(hints.lapsed) if hints.lapsed else case).lowered
    extras = {}
    if lowered.extras:
        number = {id(entry): place for place, entry in enumerate(compiled.pyomo_variables)}
        for extra, name in zip(lowered.extras, hints.extras, strict=True):
            entries = model.component(name).values()
            extras[extra] = np.array([number.get(id(v), -1) for v in entries], dtype=np.intp)
    own = OwnObjective.of([model.find_component(hints.own_objective)])
    return _with_rules(compiled, lowered, own, extras)


@np.errstate(all="ignore")
def _with_rules(
    compiled: Compiled, lowered: Lowered, own: OwnObjective, extras: Mapping[Extra, np.ndarray]
) -> Compiled:
    tick()
    rules = TrueValues(lowered, own, list(extras.values()), compiled.results, compiled.own_totals)
    if not extras:
        return replace(compiled, rules=rules)
    compiled = started_at(replace(compiled, rules=rules), compiled.program.start)
    soft = {limit.stated.name: limit for limit in lowered.limits if limit.relief}
    defining = {rows.name for rows in lowered.defining}
    limits = tuple(
        replace(rows, defining=rows.defining or rows.name in defining)
        if rows.structural or rows.name not in soft
        else _softened(rows, soft[rows.name], extras)
        for rows in compiled.limits
    )
    return replace(
        compiled,
        limits=limits,
        definitions=(*compiled.definitions, rules),
        jumps=(*compiled.jumps, *_jumps(compiled, lowered, extras)),
    )


def _jumps(
    compiled: Compiled, lowered: Lowered, extras: Mapping[Extra, np.ndarray]
) -> Iterator[Jump]:
    """`extend` may have fixed a jump's variables or removed rows, and it is then left as it is."""
    names = {rows.name for rows in lowered.defining}
    made = [limit.rows for limit in compiled.limits if limit.structural and limit.name in names]
    if list(map(len, made)) != [len(rows.site) for rows in lowered.defining]:
        return
    numbers, sides = dict(zip(lowered.defining, made, strict=True)), iter(compiled.operands)
    for jump, left, right in zip(lowered.jumps, sides, sides, strict=False):
        rows = np.array([numbers[side] for side in (jump.closed, jump.open) if side])
        if (index := extras[jump.variable]).min() >= 0:
            yield Jump(index, jump.op, left, right, bool(jump.closed), bool(jump.open), rows)


def _softened(rows: LimitRows, limit: SmoothLimit, extras: Mapping[Extra, np.ndarray]) -> LimitRows:
    if len(rows.rows) != len(limit.rows.site) or any(
        (extras[e] < 0).any() for _, e in limit.relief
    ):
        return rows  # `extend` has changed the rows or fixed their violations
    every = np.arange(len(rows.rows))
    relief = [(sign, variable(extras[extra])) for sign, extra in limit.relief]
    used = (*rows.used.pieces, *((every, node * sign) for sign, node in relief))
    over = Column(len(every), tuple((every, node) for _, node in relief))
    return replace(rows, used=Column(len(every), used), over=over, penalty=limit.penalty)
