"""A parsed rule."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from lotwise import functions

FUNCTIONS = tuple(name for name, function in functions.FUNCTIONS.items() if function.in_rules)
OVER_ITEMS = ("sum", "largest", "smallest", "across")
ROUNDINGS = ("ceil", "floor", "round")
TESTS = ("<=", ">=", "==", "<", ">", "!=", "and", "or", "not")
STEPS = ("min", "max", "abs", "largest", "smallest", "if", *ROUNDINGS)
"""The forms with a kink or a jump."""


@dataclass(frozen=True)
class Expr:
    """One node. `op` is an operator, a function, or one of these:

    number, text        `value` is the literal
    name                `name` is a column, parameter or decision
    item                `name['value']`: that name for one item
    shadow              `shadow('value')`: a limit's shadow price, in formulas
    total               `total('value')`: the model's objective, or one of its terms
    sum                 over the items; `mean` and `count` are written with it
    largest, smallest   `max` and `min` of one argument: over the items
    if                  the test, the value where it holds, and the value where it does not
    neg, and, or, not
    in                  the first argument is one of the others

    Once a rule is tied to its case, each `total` is written out with these:

    own                 the model's own objective or term `value`, before any declared cost
    across              the sum over the rows of the site `value`
    """

    op: str
    args: tuple["Expr", ...] = ()
    name: str = ""
    value: Any = None

    def walk(self, *, into_sums: bool = True) -> Iterator["Expr"]:
        stack = [self]
        while stack:
            node = stack.pop()
            yield node
            if into_sums or node.op not in OVER_ITEMS:
                stack += reversed(node.args)

    def names(self) -> list[str]:
        """Every name used, once each, in reading order."""
        return list(dict.fromkeys(node.name for node in self.walk() if node.name))

    def free_names(self) -> list[str]:
        """The names that stand outside every sum and pick no item."""
        nodes = self.walk(into_sums=False)
        return list(dict.fromkeys(node.name for node in nodes if node.op == "name"))

    def summed_names(self) -> list[str]:
        sums = [node for node in self.walk() if node.op in OVER_ITEMS]
        return list(dict.fromkeys(name for node in sums for name in node.args[0].free_names()))

    def totals(self) -> list[str]:
        """The names given to `total`."""
        return list(dict.fromkeys(node.value for node in self.walk() if node.op == "total"))

    def substitute(self, definitions: Mapping[str, "Expr"]) -> "Expr":
        if self.op == "name" and self.name in definitions:
            return definitions[self.name]
        if self.op == "item" and self.name in definitions:
            return definitions[self.name].for_item(self.value)
        return replace(self, args=tuple(arg.substitute(definitions) for arg in self.args))

    def for_item(self, item: str) -> "Expr":
        if self.op == "name":
            return Expr("item", name=self.name, value=item)
        if self.op in OVER_ITEMS:
            return self
        return replace(self, args=tuple(arg.for_item(item) for arg in self.args))


class TextTest(str):
    """The name of a test on text in an `if`, such as `zone == 'cold'`.

    It stands for a column of 1 and 0, so that nothing after the table has to handle text.
    """

    condition: Expr


def number(value: float) -> Expr:
    return Expr("number", value=float(value))
