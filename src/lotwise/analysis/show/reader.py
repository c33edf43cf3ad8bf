"""A case's model as a list of statements.

The part of the model file and of `extend` is read from the Pyomo model that is really built, for a
few sample items. The case's own formulas are added as they were written.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.core as pyo

from lotwise.analysis.show.folding import MOST_TERMS, Folder, constant, tidy
from lotwise.analysis.show.groups import Grouping
from lotwise.analysis.show.sample import ALL, Sets, grouping_inputs, sample_of
from lotwise.analysis.show.statements import Statement, names_in
from lotwise.case.case import Case
from lotwise.case.columns import Columns
from lotwise.case.columns.bound import Amount, Choice, Limit
from lotwise.case.model.build import build_model
from lotwise.errors import Problems
from lotwise.functions import FUNCTIONS
from lotwise.modelling.hints import grouped_by
from lotwise.rules.parse import parse_expression
from lotwise.rules.tree import OVER_ITEMS, STEPS, Expr, TextTest
from lotwise.text import listed


class Reader:
    def __init__(self, case: Case) -> None:
        self.case = case
        self.sample, self.note = sample_of(case)
        self.model = build_model(self.sample, whole=False)
        self.sets = Sets(case, self.sample)
        absent = case.model.results.keys() - case.results.keys()  # such as unused backorders
        self.folder = Folder(self.model, self.sets.name, absent)
        self.columns = Columns(case.source, Problems())
        texts = {entry.name for entry in grouping_inputs(case)}
        grouped = ((part, grouped_by(part)) for part in self.model.component_objects())
        self.per_group = {self.folder.hints.label(p): t for p, t in grouped if t in texts}
        self.own = self.model.find_component(self.folder.hints.own_objective)
        self.sense = "minimize" if self.own.is_minimizing() else "maximize"
        if case.source.objective:
            self.sense = case.source.objective.sense

    def statements(self) -> list[Statement]:
        found = [self._objective(), *self._limits(), *self._variables(), *self._definitions()]
        for name, trees in self.folder.parts.items():
            found += self._rows("definition", name, trees)
        for entry in grouping_inputs(self.case):
            found = self._for_every_group(found, entry.name)
        found += self._measures()
        found += self._worked_out(found)
        shared = {*self.case.parameters, *self.case.scalars, *self.case.capacities}
        return [replace(statement, tree=tidy(statement.tree, shared)) for statement in found]

    def _for_every_group(self, lines: list[Statement], text: str) -> list[Statement]:
        case = self.case
        count = int(case.data().group_numbers(text).max()) + 1
        grouping = Grouping(
            text,
            self.sets.add(f"the groups by {text} ({count:,})", "G"),
            {name for name, its in self.per_group.items() if its == text},
            {name for name, entry in case.model.inputs.items() if entry.same_within == text},
        )
        found = []
        for line in lines:
            if line.name in grouping.components:
                tree = grouping.for_a_group(line.tree)
                line = replace(line, tree=tree, over=grouping.over, index="g")
                for summed in (node.value for node in tree.walk() if node.op == "sum"):
                    self.sets.meanings.setdefault(summed, f"the items of {summed[:-3]} in group g")
            else:
                rewrite = grouping.for_an_item if line.over else grouping.for_the_case
                line = replace(line, tree=rewrite(line.tree))
            found.append(line)
        return found

    def _components(self, kind: Any) -> Iterator[tuple[str, Any]]:
        """Those of the model file and of `extend`. Declared ones read better from their rules."""
        hints = self.folder.hints
        for component in self.model.component_objects(kind, active=True):
            if component.name not in hints.declared:
                yield hints.label(component), component

    def _rows(
        self, section: str, name: str, trees: dict[Any, Expr], remark: str = ""
    ) -> list[Statement]:
        """One statement for the rows that are alike, and one each for the others."""
        index_of = {id(tree): index for index, tree in trees.items()}

        def item_of(tree: Expr) -> str | None:
            index = index_of[id(tree)]
            first = index[0] if isinstance(index, tuple) else index
            return first if first in self.folder.items else None

        found = []
        for tree, over in self.folder.gather(list(trees.values()), item_of, least=1):
            index = index_of.get(id(tree)) if section == "limit" and over is None else None
            label = name if index in (None, "") or name in self.per_group else f"{name} ({index})"
            found.append(Statement(section, label, tree, over, remark))
        if (more := len(found) - MOST_TERMS) > 1:
            found[MOST_TERMS:] = [Statement(section, name, Expr("words", value=f"{more:,} more"))]
        return found

    def _objective(self) -> Statement:
        goal, penalties = self.case.goal, list(self._penalties())
        if goal is None:
            return Statement("objective", self.own.name, self._own_objective(penalties))
        return Statement(
            "objective", goal.name, _charged(self._summed(goal), self.sense, penalties)
        )

    def _own_objective(self, penalties: Iterable[str] = ()) -> Expr:
        costs = [cost.name for cost in self.case.costs]
        built_in = self.sample.rules and not self.case.goal
        sense = "minimize" if self.own.is_minimizing() else "maximize"
        charges = () if built_in else [*costs, *penalties]
        return _charged(self.folder.tree(self.own.expr), sense, charges)

    def _penalties(self) -> dict[str, Expr]:
        found: dict[str, list[Expr]] = {}
        for limit in self.case.limits:
            if limit.penalty:
                found.setdefault(limit.term, []).append(self._summed(limit))
        return {name: Expr("+", tuple(parts)) for name, parts in found.items()}

    def _limits(self) -> Iterator[Statement]:
        hints = self.folder.hints
        own = self._names_of_model_file()
        for name, constraint in self._components(pyo.Constraint):
            trees = {key: self._relation(row.expr) for key, row in constraint.items() if row.active}
            remark = "part of the model" if constraint.name in hints.structural else ""
            if own is not None and constraint.name not in own:
                remark = "from extend"
            yield from self._rows("limit", name, trees, remark)
        for limit in self.case.limits:
            yield self._stated("limit", limit, Expr(limit.sense, (limit.used, limit.capacity)))

    def _names_of_model_file(self) -> set[str] | None:
        if not self.case.source.extend:
            return None
        plain = sample_of(replace(self.case, source=replace(self.case.source, extend=None)))[0]
        return {part.name for part in build_model(plain, whole=False).component_objects()}

    def _relation(self, expr: Any) -> Expr:
        tree = self.folder.tree(expr)
        decides = getattr(expr.args[0], "is_potentially_variable", bool)()
        if len(tree.args) == 2 and not decides:  # Pyomo turns x >= 40 round
            return Expr(tree.op.replace("<", ">"), tree.args[::-1])
        return tree

    def _chosen(self, where: str | None, group: np.ndarray) -> str:
        if where is None:
            return ALL
        return self.sets.add(f"the items where {where} ({int((group >= 0).sum()):,})")

    def _stated(self, section: str, rule: Amount | Choice | Limit, tree: Expr) -> Statement:
        """One of the case's rules, for each of its rows."""
        members, by = self._chosen(rule.entry.where, rule.group), rule.entry.by_columns
        remarks, summed = [], members
        if by:
            summed = f"{members}(g)"
            count = len(np.unique(rule.group[rule.anchors]))
            self.sets.meanings.setdefault(summed, f"the items of {members} in group g")
            remarks.append(f"for each {' and '.join(by)} g ({count:,})")
        if rule.per_item and (skipped := int((rule.group >= 0).sum()) - len(rule.anchors)):
            remarks.append(f"skips {skipped:,} with an empty cell")
        if isinstance(rule, Limit) and rule.penalty:
            remarks.append(f"soft: the term {rule.term} pays for passing it")
        free = None if rule.per_item else "g" if by else ""
        over = members if rule.per_item else None
        return Statement(section, rule.name, _bound(tree, summed, free), over, ", ".join(remarks))

    def _summed(self, rule: Amount | Limit) -> Expr:
        """A cost, an objective or a soft limit's penalties, over all its rows."""
        each = self._stated("", rule, rule.expr if isinstance(rule, Amount) else rule.charge)
        if each.over:
            return Expr("sum", (each.tree,), value=each.over)
        if by := rule.entry.by_columns:
            groups = self.sets.add(f"the groups by {' and '.join(by)} ({len(rule.site):,})", "G")
            return Expr("groups", (each.tree,), value=groups)
        return each.tree

    def _measures(self) -> Iterator[Statement]:
        for measure in self.case.measures:
            name = Expr("name", name=measure.name)
            yield self._stated("measure", measure, Expr("==", (name, measure.expr)))

    def _variables(self) -> Iterator[Statement]:
        for name, variable in self._components(pyo.Var):
            trees = {key: self._range(entry) for key, entry in variable.items()}
            unit = self.case.units[name] if name in self.case.results else ""
            yield from self._rows("variable", name, trees, unit)
        for choice in self.case.choices:
            line = self._stated("variable", choice, Expr("in", choice.exprs))
            spelt = any(isinstance(value, str) for value in choice.entry.values)
            yield replace(line, remark=listed(choice.entry.formulas) * spelt)
        if (packs := self.case.packs) is not None:
            some = np.isnan(packs).any()
            over = (
                self.sets.add(f"the items with pack_size ({(packs > 0).sum():,})") if some else ALL
            )
            count = Expr("name", name="quantity")
            if sized := "pack_size" in self.case.columns:
                count = Expr("/", (count, Expr("name", name="pack_size")))
            remark = "an empty pack_size is 1" * (sized and self.case.source.file.whole_units)
            tree = Expr("is", (count,), value="a whole number from 1 up")
            yield Statement("variable", "whole units", tree, over, remark)

    def _range(self, entry: Any) -> Expr:
        variable = self.folder.reference(entry)
        if entry.fixed:
            return Expr("==", (variable, constant(entry.value)))
        if entry.is_binary():
            return Expr("is", (variable,), value="0 or 1")
        facts = []
        edges = entry.domain.bounds()
        for sign, bound, edge in zip((">=", "<="), (entry.lower, entry.upper), edges, strict=True):
            trees = [] if bound is None else [self.folder.tree(bound)]
            if trees and trees[0].op == "call" and trees[0].name == ("max", "min")[sign == "<="]:
                trees = list(trees[0].args)  # Pyomo joins a bound with that of the domain
            for tree in dict.fromkeys(trees):
                strict = entry.domain is pyo.PositiveReals and tree == constant(edge or 0)
                facts.append(Expr(">" if strict and sign == ">=" else sign, (variable, tree)))
        if not entry.is_continuous() or not facts:
            kind = "any number" if entry.is_continuous() else "a whole number"
            facts.append(Expr("is", (variable,), value=kind))
        return Expr("and", tuple(facts))

    def _definitions(self) -> Iterator[Statement]:
        found = []
        for name, expression in self._components(pyo.Expression):
            if name in self.folder.inline:
                continue
            trees = {
                key: Expr("==", (self.folder.reference(entry), self.folder.tree(entry.expr)))
                for key, entry in expression.items()
                if entry.expr is not None
            }
            found.append((expression.is_indexed(), self._rows("definition", name, trees)))
        yield from (row for indexed, rows in found if not indexed for row in rows)
        values = [(self.own.name, self._own_objective())] if self.case.goal else []
        values += [(cost.name, self._summed(cost)) for cost in self.case.costs]
        for name, value in (*values, *self._penalties().items()):
            yield Statement("definition", name, Expr("==", (Expr("scalar", name=name), value)))
        yield from (row for indexed, rows in found if indexed for row in rows)

    def _worked_out(self, statements: list[Statement]) -> list[Statement]:
        """The inputs that come from formulas: derived columns, and a model's stand-ins."""
        names = list(dict.fromkeys(name for s in statements for name in names_in(s.tree)))
        found = []
        for name in names:  # grows as it goes
            entry, formula = self.case.model.inputs.get(name), self.columns.derived.get(name)
            remark = ""
            if formula is None and entry and entry.otherwise:
                formula = parse_expression(entry.otherwise)
                given = self.columns.knows(name)
                remark = "where its cell is empty" * given
                if given and not self.columns.empty(name).any():
                    continue
            if formula is not None:
                names += [
                    inner for inner in names_in(_bound(formula, ALL, None)) if inner not in names
                ]
                if name in formula.names():
                    remark = f"on the right, the table's own {name}"
                over = None if self.columns.is_scalar(name) else ALL
                left = Expr("name" if over else "scalar", name=name)
                tree = Expr("==", (left, _bound(formula, ALL, None if over else "")))
                found.append(Statement("definition", name, tree, over, remark))
        return found


def _charged(objective: Expr, sense: str, terms: Iterable[str]) -> Expr:
    for name in terms:
        objective = Expr(
            "+" if sense == "minimize" else "-", (objective, Expr("scalar", name=name))
        )
    return objective


def names_in(tree: Expr) -> list[str]:
    return [node.name for node in tree.walk() if node.op in ("name", "item", "scalar")]


def _bound(rule: Expr, summed: str, free: str | None) -> Expr:
    """A rule with the set of its sums. `free` indexes the names outside them; None is the item."""
    if rule.op in OVER_ITEMS:
        return Expr(rule.op, (_bound(rule.args[0], summed, None),), value=summed)
    if isinstance(rule.name, TextTest) and rule.op == "name":
        return _bound(rule.name.condition, summed, free)
    if rule.op == "name" and free is not None:
        return Expr("item", name=rule.name, value=(free,)) if free else replace(rule, op="scalar")
    if rule.op == "total":
        return Expr("scalar", name=rule.value)
    called = rule.op in (*FUNCTIONS, *STEPS) and rule.op != "if"
    op, name = ("call", rule.op) if called else (rule.op, rule.name)
    if rule.op in ("and", "or"):
        op, name = "joined", rule.op
    return Expr(op, tuple(_bound(arg, summed, free) for arg in rule.args), name, rule.value)
