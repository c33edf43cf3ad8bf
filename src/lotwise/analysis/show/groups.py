"""Statements about the one group of a sample, as statements about every group."""

from collections.abc import Collection
from dataclasses import dataclass, replace

from lotwise.rules.tree import Expr


@dataclass(frozen=True)
class Grouping:
    text: str
    """The input that names each item's group."""
    over: str
    """The name of the set of groups."""
    components: Collection[str]
    """Those that are indexed by it."""
    inputs: Collection[str]
    """Those that are one number per group, and so are read from any one of its items."""

    def _is_its(self, node: Expr) -> bool:
        return node.op == "item" and (node.name in self.components or node.name in self.inputs)

    def _indexed(self, tree: Expr, each: bool) -> Expr:
        """With `each`, the tree holds for each group, and its sums run over that group's items."""
        if self._is_its(tree):
            return (
                replace(tree, value=("g",)) if each else replace(tree, op="name", value=self.text)
            )
        if each and tree.op == "sum":
            tree = replace(tree, value=f"{tree.value}(g)")
        return replace(tree, args=tuple(self._indexed(arg, each) for arg in tree.args))

    def for_an_item(self, tree: Expr) -> Expr:
        return self._indexed(tree, each=False)

    def for_a_group(self, tree: Expr) -> Expr:
        return self._indexed(tree, each=True)

    def for_the_case(self, tree: Expr) -> Expr:
        """A term that holds nothing of an item stands for a sum over the groups."""
        if tree.op in ("+", "-", "neg", "==", "<=", ">="):
            return replace(tree, args=tuple(map(self.for_the_case, tree.args)))
        if tree.op == "sum" or not any(map(self._is_its, _outside_sums(tree))):
            return self.for_an_item(tree)
        return Expr("groups", (self.for_a_group(tree),), value=self.over)


def _outside_sums(tree: Expr) -> list[Expr]:
    inner = () if tree.op == "sum" else tree.args
    return [tree, *(node for arg in inner for node in _outside_sums(arg))]
