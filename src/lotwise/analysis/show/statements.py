"""A case's model as a list of statements, read from the Pyomo model that is really built.

The model is built for a few sample items, and its expanded sums are folded back into algebra over
sets of items. The trees are those of rules, with a few more nodes: "scalar" is a name without an
item, "+" takes any number of terms, a "sum" holds its set's name, and "words" stand for what is
left out.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import reduce
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.relational_expr import RelationalExpression

from lotwise.analysis.show.groups import Grouping
from lotwise.case.case import Case
from lotwise.case.columns import Columns
from lotwise.case.columns.bound import Amount, Choice, Limit
from lotwise.case.model.build import build_model
from lotwise.dag import Memo, fold, size_and_depth
from lotwise.errors import Problems
from lotwise.functions import FUNCTIONS
from lotwise.modelling.data import Data
from lotwise.modelling.declarations import Input
from lotwise.modelling.hints import grouped_by, hints_of, split_index
from lotwise.rules.parse import parse_expression
from lotwise.rules.tree import OVER_ITEMS, STEPS, Expr, TextTest
from lotwise.text import listed

ALL = "I"
WRITTEN_OUT = 6  # where the maths differ from item to item, more than these would fill pages
LEAST_LISTED = 4
MOST_TERMS = 12
MAX_FORMULA_NODES = 1000  # past this, the long operands of a formula are defined on their own
MAX_FORMULA_DEPTH = 100
ZERO = Expr("number", value=0.0)
NameSet = Callable[[Collection[str]], str | None]
"""Gives a set of items its name, or None if they are better written out."""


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
    if case.source.extend:  # it may name any item
        return native, ""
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
    one_group = {e.name: np.full(len(rows), "g", dtype=object) for e in _grouping_inputs(case)}
    return replace(sample, columns={**sample.columns, **one_group}), note


def _grouping_inputs(case: Case) -> list[Input]:
    """The text inputs whose groups all have the same maths, so that one can stand for all."""
    alike = case.model.itemwise and not case.source.extend
    return [entry for entry in case.model.inputs.values() if entry.groups and alike]


class Sets:
    def __init__(self, case: Case, sample: Case) -> None:
        self.sample, self.real, self.given = sample, _given(case), _given(sample)
        which = "the items" if case.active.all() else "the items with demand"
        self.meanings = {ALL: f"{which} ({len(case.items):,})"}
        self._named: dict[frozenset[str], str | None] = {}

    def add(self, meaning: str, letter: str = ALL) -> str:
        for name, known in self.meanings.items():
            if known == meaning:
                return name
        name = f"{letter}{len(self.meanings)}"
        self.meanings[name] = meaning
        return name

    def name(self, items: Collection[str]) -> str | None:
        if len(items) == len(self.sample.items):
            return ALL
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
            self.meanings[name := f"{ALL}{len(self.meanings)}"] = listed(items, most=6)
            return name
        return None


def _matching(given: dict[str, np.ndarray], wanted: dict[str, bool]) -> np.ndarray:
    return np.asarray(np.all([given[name] == has for name, has in wanted.items()], axis=0))


def _words(wanted: dict[str, bool]) -> str:
    return listed([f"{'with' if has else 'without'} {name}" for name, has in wanted.items()])


def constant(value: Any) -> Expr:
    return Expr("number", value=float(value))


class Folder:
    def __init__(self, model: Any, name_set: NameSet, inline: Collection[str]) -> None:
        """`inline` names the Expressions to write out wherever they are used."""
        self.inline = inline
        self.items, self.hints, self.name_set = set(model.ITEMS), hints_of(model), name_set
        self.parts: dict[str, dict[str | None, Expr]] = {}
        """The definitions of the parts that are set out on their own, by name and item."""
        self._part_names: dict[Expr, str] = {}
        self._trees, self._sizes = Memo(), Memo()

    def reference(self, entry: Any) -> Expr:
        name, index = self.hints.label(entry.parent_component()), entry.index()
        if index is None or index == "":
            return Expr("scalar", name=name)
        first, rest = split_index(entry)
        if rest and (first in self.items or grouped_by(entry.parent_component())):
            further = (Expr("text", value=k) if isinstance(k, str) else constant(k) for k in rest)
            return Expr("item", tuple(further), name=name, value=first)
        text = ", ".join(map(str, index)) if isinstance(index, tuple) else str(index)
        return Expr("item", name=name, value=text)

    def tree(self, node: Any) -> Expr:
        return fold(node, self._short_tree, self._trees, self._operands)

    def _operands(self, node: Any) -> Sequence[Any]:
        if not (hasattr(node, "is_expression_type") and node.is_expression_type()):
            return ()
        named = node.is_named_expression_type()
        return () if named and node.parent_component().name not in self.inline else node.args

    def _short_tree(self, node: Any, args: list[Expr]) -> Expr:
        """Written out, a formula that uses each level twice would double with each level."""
        tree = self._tree(node, tuple(args))
        size, depth = fold(tree, size_and_depth, self._sizes)
        if size <= MAX_FORMULA_NODES and depth <= MAX_FORMULA_DEPTH:
            return tree
        return tree.with_args(map(self._named_if_long, tree.args))

    def _named_if_long(self, tree: Expr) -> Expr:
        size, depth = fold(tree, size_and_depth, self._sizes)
        if tree.op == "sum" or (
            size < MAX_FORMULA_NODES / MOST_TERMS and depth < MAX_FORMULA_DEPTH
        ):
            return tree
        item = self._only_item(tree)
        shape = tree if item is None else _for_any(tree, item)
        name = self._part_names.setdefault(shape, f"part_{len(self._part_names) + 1}")
        part = Expr("scalar" if item is None else "item", name=name, value=item)
        self.parts.setdefault(name, {})[item] = Expr("==", (part, tree))
        return part

    def _tree(self, node: Any, args: tuple[Expr, ...]) -> Expr:
        if not hasattr(node, "is_expression_type"):
            return constant(node)
        if node.is_named_expression_type() and args:
            return args[0]
        if node.is_named_expression_type() or not node.is_expression_type():
            named = hasattr(node, "parent_component") and node.parent_component() is not None
            return self.reference(node) if named else constant(node())
        if isinstance(node, nodes.ProductExpression | nodes.NegationExpression) and ZERO in args:
            return ZERO
        if isinstance(node, nodes.SumExpression | nodes.NPV_SumExpression):
            return self._sum(args)
        for kind, op in (
            (nodes.ProductExpression, "*"),
            (nodes.DivisionExpression, "/"),
            (nodes.PowExpression, "**"),
            (nodes.NegationExpression, "neg"),
        ):
            if isinstance(node, kind):
                return Expr(op, args)
        if isinstance(node, RelationalExpression):
            return Expr("<=" if hasattr(node, "strict") else "==", args)
        return Expr("call", args, name=node.getname())

    def _sum(self, terms: Iterable[Expr]) -> Expr:
        flat = [inner for term in terms for inner in (term.args if term.op == "+" else [term])]
        flat = [term for term in flat if term != ZERO] or [ZERO]
        folded = [
            shape if over is None else Expr("sum", (shape,), value=over)
            for shape, over in self.gather(flat, self._only_item, least=2)
        ]
        if (more := len(folded) - MOST_TERMS) > 1:
            folded[MOST_TERMS:] = [Expr("words", value=f"{more:,} more terms")]
        return folded[0] if len(folded) == 1 else Expr("+", tuple(folded))

    def _only_item(self, term: Expr) -> str | None:
        found = {node.value for node in term.walk() if node.op == "item"} & self.items
        return found.pop() if len(found) == 1 else None

    def gather(
        self, trees: list[Expr], item_of: Callable[[Expr], str | None], least: int
    ) -> list[tuple[Expr, str | None]]:
        """Trees that differ only in their item, as one tree and its set. Others have no set."""
        groups: dict[Any, dict[Any, Expr]] = {}
        for place, tree in enumerate(trees):
            item = item_of(tree)
            shape = None if item is None else _for_any(tree, item)
            alone = shape is None or item in groups.get(shape, ())
            groups.setdefault(place if alone else shape, {})[item] = tree
        gathered: list[tuple[Expr, str | None]] = []
        for shape, members in groups.items():
            many = isinstance(shape, Expr) and len(members) >= least
            if many and (over := self.name_set(members.keys())) is not None:
                gathered.append((shape, over))
            else:
                gathered += [(tree, None) for tree in members.values()]
        return gathered


def _for_any(tree: Expr, item: str) -> Expr:
    if tree.op == "item" and tree.value == item:
        return Expr("name", tree.args, name=tree.name)
    return (
        replace(tree, args=tuple(_for_any(arg, item) for arg in tree.args)) if tree.args else tree
    )


def tidy(tree: Expr, shared: Collection[str]) -> Expr:
    """Undo what Pyomo does to a formula, and drop the index of the names that all items share."""
    if tree.op in ("name", "item") and tree.name in shared:
        return Expr("scalar", name=tree.name)
    args = tuple(tidy(arg, shared) for arg in tree.args)
    if tree.op == "*":
        factors = [arg for arg in args if arg != constant(1)] or [constant(1)]
        if factors[0].op == "/" and factors[0].args[0] == constant(1) and factors[1:]:
            return Expr("/", (factors[1], factors[0].args[1]))
        if factors[0] == constant(-1) and factors[1:]:
            return Expr("neg", (factors[1],))
        return reduce(lambda left, right: Expr("*", (left, right)), factors)
    return replace(tree, args=args)


@dataclass(frozen=True)
class Statement:
    section: str
    """"objective", "limit", "variable", "definition" or "measure"."""
    name: str
    tree: Expr
    over: str | None = None
    """The set of items for each of which it holds."""
    remark: str = ""
    index: str = "i"
    """The letter that runs over that set: "g" if it is one of groups."""


class Reader:
    def __init__(self, case: Case) -> None:
        self.case = case
        self.sample, self.note = sample_of(case)
        self.model = build_model(self.sample, whole=False)
        self.sets = Sets(case, self.sample)
        absent = case.model.results.keys() - case.results.keys()  # such as unused backorders
        self.folder = Folder(self.model, self.sets.name, absent)
        self.columns = Columns(case.source, Problems())
        texts = {entry.name for entry in _grouping_inputs(case)}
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
        for entry in _grouping_inputs(self.case):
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
