"""A case's model as a list of statements, read from the Pyomo model that is really built."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.core as pyo

from lotwise.analysis.show_fold import MOST_TERMS, Folder, constant, tidy
from lotwise.analysis.show_sets import ALL, Sets, sample_of
from lotwise.case.build import build_model, the_objective
from lotwise.case.case import Case
from lotwise.case.columns import Columns
from lotwise.case.limits import Limit
from lotwise.errors import Problems
from lotwise.rules.parse import parse_expression
from lotwise.rules.tree import Expr


@dataclass(frozen=True)
class Statement:
    section: str
    """"objective", "limit", "variable" or "definition"."""
    name: str
    tree: Expr
    over: str | None = None
    """The set of items for each of which it holds."""
    remark: str = ""


class Reader:
    def __init__(self, case: Case) -> None:
        self.case = case
        self.sample, self.note = sample_of(case)
        self.model = build_model(self.sample, whole=False)
        self.sets = Sets(case, self.sample)
        absent = case.model.results.keys() - case.results.keys()  # such as unused backorders
        self.folder = Folder(self.model, self.sets.name, absent)
        self.columns = Columns(case.source, Problems())
        self.sense = "minimize" if the_objective(self.model).is_minimizing() else "maximize"

    def statements(self) -> list[Statement]:
        found = [self._objective(), *self._limits(), *self._variables(), *self._definitions()]
        found += self._worked_out(found)
        shared = {*self.case.parameters, *self.case.scalars, *self.case.capacities}
        return [replace(statement, tree=tidy(statement.tree, shared)) for statement in found]

    def _components(self, kind: Any) -> Iterator[tuple[str, Any]]:
        """Those of the model file and of `extend`. Declared ones read better from their rules."""
        case, hints = self.sample, self.folder.hints
        declared = {rule.name for rule in case.limits} | {cost.name for cost in case.costs}
        declared |= {f"{limit.name}_sums" for limit in case.limits}
        for component in self.model.component_objects(kind, active=True):
            if hints.labels.get(component.name) not in declared:
                yield hints.label(component), component

    def _rows(
        self, section: str, name: str, trees: dict[Any, Expr], remark: str = ""
    ) -> list[Statement]:
        """One statement for the rows that are alike, and one each for the others."""
        index_of = {id(tree): index for index, tree in trees.items()}

        def item_of(tree: Expr) -> str | None:
            return index if (index := index_of[id(tree)]) in self.folder.items else None

        found = []
        for tree, over in self.folder.gather(list(trees.values()), item_of, least=1):
            index = index_of.get(id(tree)) if section == "limit" and over is None else None
            label = name if index in (None, "") else f"{name} ({index})"
            found.append(Statement(section, label, tree, over, remark))
        if (more := len(found) - MOST_TERMS) > 1:
            found[MOST_TERMS:] = [Statement(section, name, Expr("words", value=f"{more:,} more"))]
        return found

    def _objective(self) -> Statement:
        objective = the_objective(self.model)
        tree = self.folder.tree(objective.expr)
        for cost in () if self.sample.costs else self.case.costs:
            term = Expr("scalar", name=cost.name)
            tree = Expr("+" if self.sense == "minimize" else "-", (tree, term))
        return Statement("objective", objective.name, tree)

    def _limits(self) -> Iterator[Statement]:
        hints = self.folder.hints
        own = self._names_of_model_file()
        for name, constraint in self._components(pyo.Constraint):
            trees = {key: self._relation(row.expr) for key, row in constraint.items() if row.active}
            remark = "part of the model" if constraint.name in hints.structural else ""
            if own is not None and constraint.name not in own:
                remark = "from extend"
            yield from self._rows("limit", name, trees, remark)
        yield from map(self._declared, self.case.limits)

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

    def _declared(self, limit: Limit) -> Statement:
        members, by = self._chosen(limit.entry.where, limit.group), limit.entry.by
        tree = Expr(limit.sense, (limit.used, limit.capacity))
        remarks, summed = [], members
        if by is not None:
            summed = f"{members}(g)"
            count = len(np.unique(limit.group[limit.anchors]))
            self.sets.meanings.setdefault(summed, f"the items of {members} in group g")
            remarks.append(f"for each {by} g ({count:,})")
        if limit.per_item and (skipped := int((limit.group >= 0).sum()) - len(limit.anchors)):
            remarks.append(f"skips {skipped:,} with an empty cell")
        free = None if limit.per_item else "g" if by else ""
        over = members if limit.per_item else None
        return Statement("limit", limit.name, _bound(tree, summed, free), over, ", ".join(remarks))

    def _variables(self) -> Iterator[Statement]:
        for name, variable in self._components(pyo.Var):
            trees = {key: self._range(entry) for key, entry in variable.items()}
            unit = self.case.results[name].unit if name in self.case.results else ""
            yield from self._rows("variable", name, trees, unit)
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
        for cost in self.case.costs:
            value = _bound(cost.expr, self._chosen(cost.entry.where, cost.group), "")
            yield Statement(
                "definition", cost.name, Expr("==", (Expr("scalar", name=cost.name), value))
            )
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
                names += [inner for inner in formula.names() if inner not in names]
                if name in formula.names():
                    remark = f"on the right, the table's own {name}"
                over = None if self.columns.is_scalar(name) else ALL
                left = Expr("name" if over else "scalar", name=name)
                tree = Expr("==", (left, _bound(formula, ALL, None if over else "")))
                found.append(Statement("definition", name, tree, over, remark))
        return found


def names_in(tree: Expr) -> list[str]:
    return [node.name for node in tree.walk() if node.op in ("name", "item", "scalar")]


def _bound(rule: Expr, summed: str, free: str | None) -> Expr:
    """A rule with the set of its sums. `free` indexes the names outside them; None is the item."""
    if rule.op == "sum":
        return Expr("sum", (_bound(rule.args[0], summed, None),), value=summed)
    if rule.op == "name" and free is not None:
        return Expr("item", name=rule.name, value=(free,)) if free else replace(rule, op="scalar")
    op, name = ("call", rule.op) if rule.op in ("sqrt", "exp", "log") else (rule.op, rule.name)
    return Expr(op, tuple(_bound(arg, summed, free) for arg in rule.args), name, rule.value)
