"""A parsed rule."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from operator import is_
from typing import Any, NamedTuple

from lotwise import functions
from lotwise.dag import fold

FUNCTIONS = tuple(name for name, function in functions.FUNCTIONS.items() if function.in_rules)
OVER_ITEMS = ("sum", "largest", "smallest", "across")
ROUNDINGS = ("ceil", "floor", "round")
TESTS = ("<=", ">=", "==", "<", ">", "!=", "and", "or", "not")
STEPS = ("min", "max", "abs", "largest", "smallest", "if", *ROUNDINGS)
"""The forms with a kink or a jump."""
CALCULUS = ("integral", "diff", "series", "stock", "at")


def _operator(name: str) -> tuple[Callable[..., "Expr"], Callable[..., "Expr"]]:
    return lambda a, b: op(name, a, b), lambda a, b: op(name, b, a)


@dataclass(frozen=True, eq=False)
class Expr:
    """One node. `op` is an operator, a function, or one of these:

    number, text        `value` is the literal
    name                `name` is a column, parameter or decision
    item                `name['value']`: that name for one item
    shadow              `shadow('value')`: a limit's shadow price, in formulas
    total               `total('value')`: the model's objective, or one of its terms
    sum                 over the items; `mean` and `count` are written with it
    largest, smallest   `max` and `min` of one argument: over the items
    if                  the test, the value where it holds, and the value where it does not;
                        `value` is the test as it was written
    neg, and, or, not
    in                  the first argument is one of the others
    integral            the integrand and its two ends; `value` is its `Variable`
    bound               `value` is a `Variable`
    diff, series        the formula and the name that it is taken in; `value` is a series' order
    call                `name(argument)`: a stock, or a derived name that depends on time

    Once a rule is tied to its case, each `call` and `total` is written out with these:

    stock               a time, and the stock's `phases`
    phases              the known value, each end of a phase, and each rate; `value` is a `Stock`
    at                  a formula, and the value that its `Variable` takes
    before              in `[replace]`, the model's own formula for the result `value`
    own                 the model's own objective or term `value`, before any declared cost
    across              the sum over the rows of the site `value`
    """

    op: str
    args: tuple["Expr", ...] = ()
    name: str = ""
    value: Any = None

    def __post_init__(self) -> None:
        # The hash is kept, since working it out anew would read a shared part once for each use.
        vars(self)["_hash"] = hash((self.op, self.args, self.name, self.value))

    def __hash__(self) -> int:
        return vars(self)["_hash"]

    def __reduce__(self) -> tuple:
        """A string's hash differs between processes, so a copy works out its own."""
        return Expr, (self.op, self.args, self.name, self.value)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Expr):
            return NotImplemented
        waiting, seen = [(self, other)], set()
        while waiting:
            a, b = waiting.pop()
            if a is not b and (id(a), id(b)) not in seen:
                seen.add((id(a), id(b)))
                if (a.op, a.name, a.value, len(a.args)) != (b.op, b.name, b.value, len(b.args)):
                    return False
                waiting += zip(a.args, b.args, strict=True)
        return True

    __add__, __radd__ = _operator("+")
    __sub__, __rsub__ = _operator("-")
    __mul__, __rmul__ = _operator("*")
    __truediv__, __rtruediv__ = _operator("/")
    __pow__, __rpow__ = _operator("**")

    def __neg__(self) -> "Expr":
        return op("neg", self)

    def outside_sums(self) -> tuple["Expr", ...]:
        """Its operands, unless they stand at other rows than it does."""
        return () if self.op in OVER_ITEMS else self.args

    def walk(self, *, into_sums: bool = True) -> Iterator["Expr"]:
        """In reading order. A part that is shared comes only where it is first used."""
        stack, seen = [self], set()
        while stack:
            if id(node := stack.pop()) not in seen:
                seen.add(id(node))
                yield node
                stack += reversed(node.args if into_sums else node.outside_sums())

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

    def with_args(self, args: Iterable["Expr"]) -> "Expr":
        """The node itself if these are its operands, so that what was shared stays shared."""
        args = tuple(args)
        return self if all(map(is_, args, self.args)) else replace(self, args=args)

    def substitute(self, definitions: Mapping[str, "Expr"]) -> "Expr":
        def written_out(node: Expr, args: list[Expr]) -> Expr:
            if node.op not in ("name", "item") or node.name not in definitions:
                return node.with_args(args)
            found = definitions[node.name]
            return found if node.op == "name" else found.for_item(node.value)

        return fold(self, written_out)

    def replaced(self, parts: Mapping["Expr", "Expr"]) -> "Expr":
        return fold(
            self,
            lambda node, args: parts.get(node) or node.with_args(args),
            operands=lambda node: () if node in parts else node.args,
        )

    def has(self, *ops: str) -> bool:
        return any(node.op in ops for node in self.walk())

    def for_item(self, item: str) -> "Expr":
        def picked(node: Expr, args: list[Expr]) -> Expr:
            named = node.op == "name"
            return Expr("item", name=node.name, value=item) if named else node.with_args(args)

        return fold(self, picked, operands=Expr.outside_sums)


class TextTest(str):
    """The name of a test on text in an `if`, such as `zone == 'cold'`.

    It stands for a column of 1 and 0, so that nothing after the table has to handle text.
    """

    condition: Expr


class Variable(str):
    """A variable of integration, or a stock's time or level. Two of one name are not the same."""

    nonnegative = False
    __hash__ = object.__hash__

    def __eq__(self, other: object) -> bool:
        return self is other

    def __ne__(self, other: object) -> bool:
        return self is not other


class Stock(NamedTuple):
    time: Expr
    level: Expr
    """The two variables of its rates."""
    known: int
    """The end at which its value is given, counted from the start of the first phase."""


def phases_of(stock: Expr) -> tuple[Expr, tuple[Expr, ...], tuple[Expr, ...]]:
    """The known value, the ends and the rates of a `phases` node."""
    first_rate = len(stock.args) // 2 + 1
    return stock.args[0], stock.args[1:first_rate], stock.args[first_rate:]


def bound(name: str, *, nonnegative: bool = False) -> Expr:
    variable = Variable(name)
    variable.nonnegative = nonnegative
    return Expr("bound", value=variable)


def variables_in(node: Expr, inner: list[frozenset[Expr]]) -> frozenset[Expr]:
    """For `fold`: the `bound` nodes that nothing in the formula itself binds."""
    if node.op in ("bound", "phases"):
        return frozenset([node] if node.op == "bound" else ())
    if node.op in ("integral", "at"):
        inner = [inner[0] - {Expr("bound", value=node.value)}, *inner[1:]]
    return frozenset().union(*inner)


def number(value: float) -> Expr:
    return Expr("number", value=float(value))


def op(name: str, *args: Expr | float) -> Expr:
    return Expr(name, tuple(arg if isinstance(arg, Expr) else number(arg) for arg in args))
