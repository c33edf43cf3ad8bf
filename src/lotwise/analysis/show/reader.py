"""A case's model as a list of statements.

The part of the model file and of `extend` is read from the Pyomo model that is really built, for a
few sample items. The case's own formulas are added as they were written.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.core as pyo

from lotwise.analysis.show.folding import MOST_TERMS, ZERO, Folder, constant, tidy
from lotwise.analysis.show.groups import Grouping
from lotwise.analysis.show.sample import Sets, grouping_inputs, sample_of
from lotwise.analysis.show.statements import Statement, for_one_item
from lotwise.analysis.show.written import REPLACED, Written
from lotwise.case.case import Case
from lotwise.case.model.build import build_base, build_model
from lotwise.modelling.hints import grouped_by, hints_of
from lotwise.rules.tree import Expr


class Reader:
    def __init__(self, case: Case) -> None:
        self.case = case
        self.sample, self.note = sample_of(case)
        self.model = build_model(self.sample, whole=False)
        self.sets = Sets(case, self.sample)
        absent = case.model.results.keys() - case.results.keys()  # such as unused backorders
        self.folder = Folder(self.model, self.sets.name, absent)
        self.written = Written(case, self.sets)
        own_groups = {entry.name for entry in case.model.module.INPUTS if entry.groups}
        self.texts = [entry.name for entry in grouping_inputs(case) if entry.name in own_groups]
        grouped = ((part, grouped_by(part)) for part in self.model.component_objects())
        self.per_group = {self.folder.hints.label(p): t for p, t in grouped if t in self.texts}
        self.own = self.model.find_component(self.folder.hints.own_objective)
        self.sense = "minimize" if self.own.is_minimizing() else "maximize"
        if case.source.objective:
            self.sense = case.source.objective.sense

    def statements(self) -> list[Statement]:
        written = self.written
        own = self._own_objective()
        limits, variables = self._finished(self._limits()), self._finished(self._variables())
        totals, results = (self._finished(self._definitions(each)) for each in (False, True))
        for name, trees in self.folder.parts.items():
            results += self._finished(self._rows("definition", name, trees))
        objective, terms = self._objective(self._finished([own])[0])
        found = [objective, *limits, *written.limits(), *variables, *written.decisions()]
        found += [*written.choices(), *self._packs(), *written.stocks()]
        found += [*totals, *terms, *results, *written.measures()]
        found += written.worked_out(found)
        if self.sets.one_item:
            item = self.case.items[0]
            found = [replace(s, tree=for_one_item(s.tree, item), over=None) for s in found]
        return found

    def _finished(self, lines: Iterable[Statement]) -> list[Statement]:
        """Statements about the sample, as statements about the case."""
        found = list(lines)
        for text in self.texts:
            found = self._for_every_group(found, text)
        return [replace(line, tree=tidy(line.tree, self.written.varies)) for line in found]

    def _for_every_group(self, lines: list[Statement], text: str) -> list[Statement]:
        case = self.case
        count = int(case.data().group_numbers(text).max()) + 1
        grouping = Grouping(
            text,
            self.sets.groups(text, count),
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
        hints, maths = self.folder.hints, self.case.maths
        declared = {*hints.declared, *hints.shared, *maths.decisions, *maths.derived, *maths.inputs}
        for component in self.model.component_objects(kind, active=True):
            if component.name not in declared:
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

    def _own_objective(self) -> Statement:
        return Statement("objective", self.own.name, self.folder.tree(self.own.expr))

    def _objective(self, own: Statement) -> tuple[Statement, list[Statement]]:
        """With the definitions of the terms that the case adds."""
        case, written = self.case, self.written
        terms = [(cost.name, written.summed(cost)) for cost in case.costs]
        penalties = self._penalties()
        charges = [(cost.name, cost.earned) for cost in case.costs]
        soft = [(name, False) for name in penalties]
        if not case.goal:  # A model that was built with the rules has their charges already.
            charges = [] if self.sample.rules else charges + soft
        own = replace(own, tree=self._charged(own.tree, self.own.is_minimizing(), charges))
        terms += penalties.items()
        if case.goal:
            tree = written.summed(case.goal)
            tree = self._charged(tree, self.sense == "minimize", soft) if soft else tree
            terms = [(own.name, own.tree)] * (own.tree != ZERO) + terms
            own = Statement("objective", case.goal.name, tree)
        elif case.model.is_empty and [own.tree] == [written.term(name) for name, _ in terms]:
            named = any(expr.totals() for rule in case.rules for expr in rule.exprs)
            own, terms = (own, terms) if named else (replace(own, tree=terms[0][1]), [])
        return own, [
            Statement(
                "definition",
                name,
                Expr("==", (written.term(name), tree)),
                remark=REPLACED * (name in case.maths.terms),
            )
            for name, tree in terms
        ]

    def _charged(self, objective: Expr, minimized: bool, charges: list[tuple[str, bool]]) -> Expr:
        """Each charge is a name, and whether it is earned. A profit starts with its revenues."""
        terms = _signed_terms(objective)
        terms += [(earned != minimized, Expr("scalar", name=name)) for name, earned in charges]
        if self.case.maths.earns:
            terms.sort(key=lambda term: not term[0])
        own = {Expr("scalar", name=c.name): self.written.term(c.name) for c in self.case.costs}
        parts = [own.get(term, term) if added else -own.get(term, term) for added, term in terms]
        return Expr("+", tuple(parts)) if parts[1:] else (*parts, ZERO)[0]

    def _penalties(self) -> dict[str, Expr]:
        found: dict[str, list[Expr]] = {}
        for limit in self.case.limits:
            if limit.penalty:
                found.setdefault(limit.term, []).append(self.written.summed(limit))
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

    def _variables(self) -> Iterator[Statement]:
        for name, variable in self._components(pyo.Var):
            trees = {key: self._range(entry) for key, entry in variable.items()}
            unit = self.case.units[name] if name in self.case.results else ""
            yield from self._rows("variable", name, trees, unit)
        for name in self.case.maths.decisions if self.case.source.extend else ():
            yield from self._rows("variable", name, self._narrowed(name), "from extend")

    def _narrowed(self, name: str) -> dict[Any, Expr]:
        """The ranges that `extend` has changed, of one of the case's decisions."""
        before, after = (
            next(v for v in model.component_objects(pyo.Var) if hints_of(model).label(v) == name)
            for model in (build_base(self.sample), self.model)
        )
        found = {}
        for key, entry in after.items():
            if entry.fixed or (entry.bounds, entry.domain) != (
                before[key].bounds,
                before[key].domain,
            ):
                tree = self._range(entry)
                ends = (node for node in tree.walk() if node.op == "item" and node.name != name)
                params = hints_of(self.model).columns
                found[key] = tree.replaced(
                    {
                        end: constant(self.model.component(end.name)[end.value].value)
                        for end in ends
                        if end.name in params and end.name not in self.case.columns
                    }
                )
        return found

    def _packs(self) -> Iterator[Statement]:
        if (packs := self.case.packs) is not None:
            some = np.isnan(packs).any()
            over = (
                self.sets.add(f"the items with pack_size ({(packs > 0).sum():,})")
                if some
                else self.sets.all
            )
            count = Expr("name", name="quantity")
            if sized := "pack_size" in self.case.columns:
                count = Expr("/", (count, Expr("name", name="pack_size")))
            remark = "an empty pack_size is 1" * (sized and self.case.source.file.whole_units)
            tree = Expr("is", (count,), value="a whole number from 1 up")
            yield Statement(
                "variable", "whole units", tidy(tree, self.written.varies), over, remark
            )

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
        return Expr("facts", tuple(facts))

    def _definitions(self, indexed: bool) -> Iterator[Statement]:
        for name, expression in self._components(pyo.Expression):
            if name in self.folder.inline or expression.is_indexed() != indexed:
                continue
            old = self.written.earlier.get(name)
            if name in self.case.maths.results and not old:
                continue
            trees = {}
            for key, entry in expression.items():
                if entry.expr is not None:
                    left = replace(self.folder.reference(entry), name=old or name)
                    trees[key] = Expr("==", (left, self.folder.tree(entry.expr)))
            remark = f"the model's own {name}" if old else ""
            yield from self._rows("definition", old or name, trees, remark)


def _signed_terms(tree: Expr, added: bool = True) -> list[tuple[bool, Expr]]:
    if tree.op == "neg":
        return _signed_terms(tree.args[0], not added)
    if tree.op == "+":
        return [term for arg in tree.args for term in _signed_terms(arg, added)]
    return [] if tree == ZERO else [(added, tree)]
