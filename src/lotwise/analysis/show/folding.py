"""Pyomo expressions as trees, with their expanded sums folded back into sums over sets."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.relational_expr import RelationalExpression

from lotwise.analysis.show.statements import ITEM
from lotwise.dag import Memo, fold, size_and_depth
from lotwise.modelling.hints import grouped_by, hints_of, split_index
from lotwise.rules.tree import Expr

MOST_TERMS = 12
MAX_FORMULA_NODES = 1000  # past this, the long operands of a formula are defined on their own
MAX_FORMULA_DEPTH = 100
ZERO = Expr("number", value=0.0)
NameSet = Callable[[Collection[str]], str | None]
"""Gives a set of items its name, or None if they are better written out."""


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


def tidy(tree: Expr, varies: Callable[[str], str]) -> Expr:
    """Undo what Pyomo does to a formula, and index each name by what it `varies` with."""
    if tree.op in ("name", "item") and not varies(tree.name):
        return Expr("scalar", name=tree.name)
    if tree.op == "name" and varies(tree.name) != ITEM:
        return replace(tree, value=varies(tree.name))
    args = tuple(tidy(arg, varies) for arg in tree.args)
    if tree.op == "*":
        factors = [arg for arg in args if arg != constant(1)] or [constant(1)]
        if factors[0].op == "/" and factors[0].args[0] == constant(1) and factors[1:]:
            return Expr("/", (factors[1], factors[0].args[1]))
        if factors[0] == constant(-1) and factors[1:]:
            return Expr("neg", (factors[1],))
        return reduce(lambda left, right: Expr("*", (left, right)), factors)
    return replace(tree, args=args)
