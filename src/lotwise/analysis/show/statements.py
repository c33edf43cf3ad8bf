"""One line of a model. Its tree is that of a rule, with a few more nodes:

scalar      a name without an item
name        a name for the running item; or for that item's group, if `value` is the grouping column
+           any number of terms
sum, groups `value` is the name of the set
call        a function
curve       a stock or a function of time, and then its arguments
phases      a derivative, and then the span and the rate of each phase
chain       a ≤ b < c; `value` holds the signs
facts       what is said of a variable, one fact after another
words       what is left out
"""

from dataclasses import dataclass, replace

from lotwise.rules.tree import OVER_ITEMS, Expr

ITEM = "item"
"""What a name varies with, if not with a group or with nothing."""


@dataclass(frozen=True)
class Statement:
    section: str
    """"objective", "limit", "variable", "stock", "definition" or "measure"."""
    name: str
    tree: Expr
    over: str | None = None
    """The set of items for each of which it holds."""
    remark: str = ""
    index: str = "i"
    """The letter that runs over that set: "g" if it is one of groups."""


def for_one_item(tree: Expr, item: str) -> Expr:
    """With no index for the item or its group, and no sum over either."""
    args = tuple(for_one_item(arg, item) for arg in tree.args)
    if tree.op in (*OVER_ITEMS, "groups"):
        return args[0]
    if tree.op == "name" or (tree.op == "item" and tree.value in (item, ("g",))):
        return Expr("scalar", args, tree.name)
    return replace(tree, args=args)


def names_in(tree: Expr) -> list[str]:
    return [node.name for node in tree.walk() if node.op in ("name", "item", "scalar")]
