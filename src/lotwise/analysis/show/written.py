"""A case's own formulas as statements, parsed again so that they stand as they were written.

A bound rule has its derived names and stocks written out, and the Pyomo model its integrals too.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from lotwise.analysis.show.sample import Sets
from lotwise.analysis.show.statements import ITEM, Statement, names_in
from lotwise.case.case import Case
from lotwise.case.columns import Columns
from lotwise.case.columns.bound import Amount, Choice, Limit
from lotwise.case.columns.choices import read_values
from lotwise.case.given.schema import DecisionEntry
from lotwise.errors import Problems
from lotwise.functions import FUNCTIONS
from lotwise.modelling.modelfile import EVERY_ITEM
from lotwise.rules.parse import parse_expression, parse_limit
from lotwise.rules.tree import OVER_ITEMS, STEPS, Expr, TextTest, number
from lotwise.text import listed

TIME = Expr("bound", value="t")
REPLACED = "replaced by the case"
_TURNED = {"<=": ">=", ">=": "<="}


class Written:
    def __init__(self, case: Case, sets: Sets) -> None:
        self.case, self.sets, self.file = case, sets, case.source.file
        self.columns = Columns(case.source, Problems())
        self.formulas, self.curves = self.columns.formulas, case.source.curves
        self.definitions = {name: self._named(f) for name, f in self.formulas.written.items()}
        self.replaced = {self.formulas.meaning(key): f for key, f in self.file.replace.items()}
        self.earlier: dict[str, str] = {}
        """For each name that its replacement uses, the name for what it was before."""
        for name, text in self.replaced.items():
            if name not in case.maths.terms:
                self._replace(name, self._parsed(text))
        self._varies: dict[str, str] = {}

    def _replace(self, name: str, formula: Expr) -> None:
        if name in formula.names():
            old = f"old_{name}"
            while self.formulas.is_own(old):
                old = f"old_{old}"
            self.earlier[name] = old
            formula = formula.substitute({name: Expr("name", name=old)})
            if name in self.definitions:
                self.definitions[old] = self.definitions[name]
        self.definitions[name] = formula

    def before_replacing(self, old: str) -> str | None:
        """The name whose earlier value this one stands for."""
        return next((name for name, its in self.earlier.items() if its == old), None)

    def _parsed(self, text: str) -> Expr:
        return self._named(parse_expression(text, curves=self.curves))

    def _named(self, tree: Expr) -> Expr:
        """With the model's names for its symbols, and the argument of each function of time."""
        tree = tree.with_args(map(self._named, tree.args))
        if tree.op not in ("name", "item", "call") or isinstance(tree.name, TextTest):
            return tree
        name = tree.name
        if variables := ["t"] if name in self.file.stock else self.formulas.curves.get(name):
            given = tree.args or [Expr("bound", value=v) for v in sorted(variables)]
            function = tree if tree.op == "item" else Expr("name", name=name)
            return Expr("curve", (function, *given))
        if any(name in variables for variables in self.formulas.curves.values()):
            return Expr("bound", value=name)
        if name == "inf" and not self.formulas.is_own(name):
            return number(np.inf)
        return replace(tree, name=self.formulas.meaning(name))

    def _behind(self, name: str) -> Iterator[Expr]:
        """The formulas that a derived name is worked out from."""
        return filter(None, map(self.columns.derived.get, self.columns.names_behind(name)))

    def holds_decision(self, name: str) -> bool:
        return self.columns.is_deciding(name) or any(f.totals() for f in self._behind(name))

    def _adds_up(self, name: str) -> bool:
        return any(f.has(*OVER_ITEMS) for f in self._behind(name)) and self.holds_decision(name)

    def varies(self, name: str) -> str:
        """What a name has a value for each of: ITEM, the groups of a column, or "" for neither."""
        if name not in self._varies:
            names, found = [name], set()
            for inner in names:  # grows as it goes
                trees = [self.definitions[inner]] if inner in self.definitions else []
                if inner in self.file.stock:
                    known, ends, rates = self._stock_formulas(inner)
                    trees = [known.args[1], *ends, *rates]
                used = [n for tree in trees for n in tree.free_names()]
                if not trees or inner in self.case.model.results or inner in used:
                    found.add(self._given_for(self.before_replacing(inner) or inner))
                names += [n for n in dict.fromkeys(used) if n not in names]
            found.discard("")
            self._varies[name] = ITEM if len(found) > 1 else "".join(found)
        return self._varies[name]

    def _given_for(self, name: str) -> str:
        if name in self.file.decisions:
            group = self.file.decisions[name].group
            return "" if group == EVERY_ITEM else group or ITEM
        case = self.case
        shared = (self.columns.parameters, case.scalars, case.capacities, self.file.stock)
        return "" if any(name in names for names in shared) else ITEM

    def _indexed(self, tree: Expr, free: str | None, summed: str | None = None) -> Expr:
        """`free` indexes the names outside the sums: "g", "" for nothing, or None for the item."""
        summed = summed or self.sets.all
        if tree.op in OVER_ITEMS:
            return Expr(tree.op, (self._indexed(tree.args[0], None, summed),), value=summed)
        if tree.op == "name" and isinstance(tree.name, TextTest):
            return self._indexed(tree.name.condition, free, summed)
        if tree.op == "name" and summed != self.sets.all and self._adds_up(tree.name):
            # Its sums run over the items of the rule that uses it.
            return self._indexed(self.definitions[tree.name], free, summed)
        if tree.op in ("name", "item") and not self.varies(tree.name):
            return Expr("scalar", name=tree.name)
        if tree.op == "name" and free is not None:
            return (
                Expr("item", name=tree.name, value=(free,)) if free else replace(tree, op="scalar")
            )
        if tree.op == "name" and (group := self.varies(tree.name)) != ITEM:
            return replace(tree, value=group)
        if tree.op == "total":
            return self.term(tree.value)
        if tree.op == "number":
            return _as_typed(tree)
        if tree.op in ("+", "-"):
            tree = Expr("+", tuple(_terms(tree)))
        args = tuple(self._indexed(arg, free, summed) for arg in tree.args)
        if tree.op in (*FUNCTIONS, *STEPS) and tree.op != "if":
            return Expr("call", args, tree.op)
        if tree.op in ("and", "or"):
            return Expr("joined", args, tree.op)
        return replace(tree, args=args)

    def _for_each(self, section: str, name: str, tree: Expr, remark: str = "") -> Statement:
        """A statement that holds for each value that a name has."""
        varies = self.varies(name)
        if varies == ITEM:
            return Statement(section, name, self._indexed(tree, None), self.sets.all, remark)
        if not varies:
            return Statement(section, name, self._indexed(tree, ""), None, remark)
        groups = self.sets.groups(varies, len(set(self.columns.text(varies)[self.case.active])))
        return Statement(section, name, self._indexed(tree, "g"), groups, remark, "g")

    def _stated(self, section: str, rule: Amount | Choice | Limit, tree: Expr) -> Statement:
        """One of the case's rules, for each of its rows."""
        members, by = self.sets.all, rule.entry.by_columns
        if where := rule.entry.where:
            members = self.sets.add(f"the items where {where} ({int((rule.group >= 0).sum()):,})")
        remarks, summed = [], members
        if by:
            summed = f"{members}(g)"
            count = len(np.unique(rule.group[rule.anchors]))
            if tree.has(*OVER_ITEMS) or any(map(self._adds_up, tree.names())):
                self.sets.meanings.setdefault(summed, f"the items of {members} in group g")
            remarks += [f"for each {' and '.join(by)} g ({count:,})"] * (not self.sets.one_item)
        if rule.per_item and (skipped := int((rule.group >= 0).sum()) - len(rule.anchors)):
            remarks.append(f"skips {skipped:,} with an empty cell")
        if isinstance(rule, Limit) and rule.penalty:
            remarks.append(f"soft: the term {rule.term} pays for passing it")
        if isinstance(rule, Limit) and not rule.entry.rule:
            remarks.append("part of the model")
        tree = self._indexed(tree, None if rule.per_item else "g" if by else "", summed)
        over = members if rule.per_item else None
        return Statement(section, rule.name, tree, over, ", ".join(remarks))

    def term(self, name: str) -> Expr:
        """A cost `h` beside a parameter `h` goes by total('h'), as it does in a rule."""
        if self.case.source.states_maths and self.formulas.is_own(name):
            return Expr("call", (Expr("text", value=name),), "total")
        return Expr("scalar", name=name)

    def summed(self, rule: Amount | Limit) -> Expr:
        """A cost, an objective or a soft limit's penalties, over all its rows."""
        formula = self._parsed(rule.entry.formulas[-1])
        if isinstance(rule, Limit):
            used, capacity = (relation := self._relation(rule)).args
            formula = replace(
                rule, used=used, sense=relation.op, capacity=capacity, penalty=formula
            ).charge
        each = self._stated("", rule, formula)
        if each.over:
            return Expr("sum", (each.tree,), value=each.over)
        if by := rule.entry.by_columns:
            groups = self.sets.groups(" and ".join(by), len(rule.site))
            return Expr("groups", (each.tree,), value=groups)
        return each.tree

    def limits(self) -> Iterator[Statement]:
        return (self._stated("limit", limit, self._relation(limit)) for limit in self.case.limits)

    def _relation(self, limit: Limit) -> Expr:
        if limit.structural:
            _, count, _, stock = limit.name.split(" ", 3)  # phase 2 of I
            ends = self._stock_formulas(stock)[1]
            return Expr("<=", (ends[int(count) - 1], ends[int(count)]))
        if not limit.entry.rule:  # the range of a replaced input, as in decay_rate_min
            replaced = Expr("name", name=limit.name.rpartition("_")[0])
            return Expr(limit.sense, (replaced, limit.capacity))
        first, *more = map(self._named, parse_limit(limit.entry.rule, curves=self.curves))
        if not more:
            return first
        if limit.name.endswith("_min") == (first.op == "<="):
            return Expr(_TURNED[first.op], first.args[::-1])
        return more[0]

    def decisions(self) -> Iterator[Statement]:
        for name, entry in self.file.decisions.items():
            remarks = ["added by the case"] * (not self.case.model.is_empty)
            remarks += ["one for all items"] * (entry.shared and not self.sets.one_item)
            facts = self._range(Expr("name", name=name), entry)
            yield self._for_each("variable", name, Expr("facts", facts), ", ".join(remarks))

    def _range(self, decision: Expr, entry: DecisionEntry) -> tuple[Expr, ...]:
        low, high = entry.above or entry.least, entry.below or entry.to
        signs = ("<" if entry.above else "<=", "<" if entry.below else "<=")
        facts = []
        if low and high:
            sides = (self._parsed(low), decision, self._parsed(high))
            facts.append(Expr("chain", sides, value=signs))
        elif low:
            facts.append(Expr(signs[0].replace("<", ">"), (decision, self._parsed(low))))
        elif high:
            facts.append(Expr(signs[1], (decision, self._parsed(high))))
        if entry.whole or not facts:
            kind = "a whole number" if entry.whole else "any number"
            facts.append(Expr("is", (decision,), value=kind))
        return tuple(facts)

    def choices(self) -> Iterator[Statement]:
        for choice in self.case.choices:
            values = read_values(choice.entry.values, None, self.columns)
            tree = self._named(Expr("in", (Expr("name", name=choice.name), *values)))
            spelt = any(isinstance(value, str) for value in choice.entry.values)
            remark = listed(choice.entry.formulas) * spelt
            yield replace(self._stated("variable", choice, tree), remark=remark)

    def _stock_formulas(self, name: str) -> tuple[Expr, list[Expr], list[Expr]]:
        """Its known value as an equation, the ends of its phases, and their rates."""
        entry = self.file.stock[name]
        known = next(text for text in entry.known if text.strip()).replace("==", "=", 1)
        ends = [entry.phases[0].start or "0", *(phase.to for phase in entry.phases)]
        timed = {Expr("name", name="t"): TIME}  # even where the case has a t of its own
        return (
            Expr("==", tuple(map(self._parsed, known.split("=", 1)))),
            list(map(self._parsed, ends)),
            [self._parsed(phase.rate).replaced(timed) for phase in entry.phases],
        )

    def stocks(self) -> Iterator[Statement]:
        for name in self.file.stock:
            known, ends, rates = self._stock_formulas(name)
            parts = [Expr("diff", (Expr("name", name=name), TIME))]
            for start, end, rate in zip(ends, ends[1:], rates, strict=False):
                parts += [Expr("chain", (start, TIME, end), value=("<=", "<=")), rate]
            yield self._for_each("stock", name, Expr("phases", tuple(parts)))
            yield self._for_each("stock", name, known)

    def measures(self) -> Iterator[Statement]:
        """The case's own. A plan's other columns are derived names, and are defined as those."""
        for measure in (one for one in self.case.measures if one.name in self.file.measures):
            formula, name = self._parsed(measure.entry.formulas[0]), Expr("name", name=measure.name)
            if formula == name:
                formula = self.definitions.get(measure.name, formula)
            yield self._stated("measure", measure, Expr("==", (name, formula)))

    def worked_out(self, statements: Iterable[Statement]) -> list[Statement]:
        """The names that come from formulas: derived, replaced, and a model's stand-ins."""
        names = [*self.replaced, *self.definitions] if self.case.source.states_maths else []
        names = list(dict.fromkeys([*names, *(n for s in statements for n in names_in(s.tree))]))
        found = []
        for name in names:  # grows as it goes
            if line := self._definition(name):
                names += [inner for inner in names_in(line.tree) if inner not in names]
                found.append(line)
        return found

    def _definition(self, name: str) -> Statement | None:
        entry, formula = self.case.model.inputs.get(name), self.definitions.get(name)
        remark = REPLACED * (name in self.replaced)
        if formula is None:
            if not (entry and entry.otherwise):
                return None
            formula = parse_expression(entry.otherwise)
            if self.columns.knows(name):
                if not self.columns.empty(name).any():
                    return None
                remark = "where its cell is empty"
        if name in formula.names():
            remark = f"on the right, the table's own {name}"
        tree = Expr("==", (self._named(Expr("name", name=name)), formula))
        return self._for_each("definition", name, tree, remark)


def _terms(chain: Expr) -> list[Expr]:
    """The parser pairs off a − b − c − d as (a − b) − (c + d), so such brackets were not typed."""
    if chain.op not in ("+", "-"):
        return [chain]
    left, right = map(_terms, chain.args)
    if len(right) > len(left):
        right = [chain.args[1]]
    if chain.op == "-":
        right = [term.args[0] if term.op == "neg" and right[1:] else -term for term in right]
    return left + right


def _as_typed(constant: Expr) -> Expr:
    """The parser works out 1/3, which would print as 0.333333333333."""
    value = constant.value
    if np.isfinite(value) and float(f"{value:.12g}") != value:
        ratio = Fraction(value).limit_denominator(1000)
        if float(ratio) == value and ratio.denominator > 1:
            return number(ratio.numerator) / number(ratio.denominator)
    return constant
