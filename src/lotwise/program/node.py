"""Expressions over whole columns. One `Node` tree stands for the same formula on many items."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from lotwise.functions import FUNCTIONS

Operand: TypeAlias = Any  # a Node, a number, or an array with a number per element
Piece: TypeAlias = tuple[np.ndarray, Operand]  # where its elements go, and their formula


@dataclass(frozen=True, eq=False)
class Column:
    """`size` values, each the sum of the pieces' elements that go to it."""

    size: int
    pieces: tuple[Piece, ...]

    def at(self, x: np.ndarray, memo: dict[int, Any] | None = None) -> np.ndarray:
        memo = {} if memo is None else memo
        if id(self) not in memo:
            total = np.zeros(self.size)
            with np.errstate(all="ignore"):
                for places, node in self.pieces:
                    values = np.broadcast_to(_value(node, x, memo), places.shape)
                    total += np.bincount(places, values, self.size)
            memo[id(self)] = total
        return np.asarray(memo[id(self)])

    def pick(self, index: Any) -> Operand:
        """The values at `index`, as an operand: numbers at once if no variable is in them."""
        if any(isinstance(node, Node) for _, node in self.pieces):
            return Node("total", (), index, self)
        return self.at(np.empty(0))[index]


class Node:
    """`op` is "var", "total", "add", "mul", "pow", "convex" or a function's name.

    A "var" is x[index], a "total" is column[index], and "convex" vouches for its argument.
    Arithmetic on plain numbers never makes a node, so data folds into columns by itself.
    """

    __slots__ = ("args", "column", "index", "op")
    __array_ufunc__ = None  # array * node must come here, not make an array of nodes

    def __init__(
        self, op: str, args: tuple[Operand, ...], index: Any = None, column: Any = None
    ) -> None:
        self.op, self.args, self.index, self.column = op, args, index, column

    def __add__(self, other: Operand) -> "Node":
        return Node("add", (self, other))

    def __mul__(self, other: Operand) -> "Node":
        return Node("mul", (other, self))

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Node":
        return self * -1.0

    def __sub__(self, other: Operand) -> "Node":
        return self + -other

    def __rsub__(self, other: Operand) -> "Node":
        return -self + other

    def __truediv__(self, other: Operand) -> "Node":
        return self * (other**-1.0 if isinstance(other, Node) else np.divide(1.0, other))

    def __rtruediv__(self, other: Operand) -> "Node":
        return self**-1.0 * other

    def __pow__(self, other: Operand) -> "Node":
        if isinstance(other, Node):
            return Node("exp", (other * Node("log", (self,)),))
        return Node("pow", (self, other))

    def __rpow__(self, other: Operand) -> "Node":
        return Node("exp", (self * np.log(other),))


def variable(index: Any) -> Node:
    return Node("var", (), index)


def call(function: str, operand: Operand) -> Operand:
    record = FUNCTIONS[function]
    if record.power is not None:
        return operand**record.power
    return Node(function, (operand,)) if isinstance(operand, Node) else record.values(operand)


def _value(node: Operand, x: np.ndarray, memo: dict[int, Any]) -> Any:
    if not isinstance(node, Node):
        return node
    if id(node) not in memo:
        args = [_value(arg, x, memo) for arg in node.args]
        match node.op:
            case "var":
                value = x[node.index]
            case "total":
                value = node.column.at(x, memo)[node.index]
            case "add" | "convex":
                value = sum(args)
            case "mul":
                value = args[0] * args[1]
            case "pow":
                value = args[0] ** args[1]
            case _:
                value = call(node.op, args[0])
        memo[id(node)] = value
    return memo[id(node)]


def take(node: Operand, chosen: Any, memo: dict[int, Node] | None = None) -> Operand:
    """The same formula for some of its elements."""
    if not isinstance(node, Node):
        return node[chosen] if np.ndim(node) else node
    memo = {} if memo is None else memo
    if id(node) not in memo:
        args = tuple(take(arg, chosen, memo) for arg in node.args)
        memo[id(node)] = Node(node.op, args, take(node.index, chosen), node.column)
    return memo[id(node)]


def summands(node: Operand, factor: Any = 1.0) -> Iterator[tuple[Any, Node | None]]:
    """The formula as a sum of coefficient × node, with None for a constant."""
    if not isinstance(node, Node):
        yield factor * node, None
    elif node.op == "add":
        for arg in node.args:
            yield from summands(arg, factor)
    elif node.op == "mul" and not isinstance(node.args[0], Node):
        yield from summands(node.args[1], factor * node.args[0])
    else:
        yield factor, node


class Shape:
    """A formula apart from its data: `form` is nested tuples, with numbered slots for leaves."""

    def __init__(self, node: Operand) -> None:
        self.leaves: list[Node] = []
        self.numbers: list[Any] = []
        self._seen: dict[int, tuple] = {}
        self.form = self._form(node)

    def _form(self, node: Operand) -> tuple:
        if not isinstance(node, Node):
            self.numbers.append(node)
            return ("p", len(self.numbers) - 1)
        if id(node) not in self._seen:
            if not node.args:
                self.leaves.append(node)
                form: tuple = ("x", len(self.leaves) - 1)
            elif node.op == "pow" and not np.ndim(node.args[1]) and node.args[1] % 0.5 == 0:
                form = ("pow", self._form(node.args[0]), ("k", float(node.args[1])))
            else:
                form = (node.op, *map(self._form, node.args))
            self._seen[id(node)] = form
        return self._seen[id(node)]


def stack(elements: Iterable[tuple[int, Operand]]) -> tuple[Piece, ...]:
    """Gather single-element formulas of the same form into column formulas."""
    alike: dict[tuple, list[tuple[int, Shape]]] = {}
    for place, node in elements:
        shape = Shape(node)
        columns = tuple(leaf.column for leaf in shape.leaves)
        alike.setdefault((shape.form, columns), []).append((place, shape))
    pieces = []
    for (form, columns), members in alike.items():
        indices = np.array([[leaf.index for leaf in s.leaves] for _, s in members], dtype=np.intp)
        numbers = np.array([s.numbers for _, s in members], dtype=float)
        leaves = [
            Node("var" if column is None else "total", (), index, column)
            for index, column in zip(indices.T, columns, strict=True)
        ]
        places = np.array([place for place, _ in members], dtype=np.intp)
        pieces.append((places, _rebuild(form, leaves, numbers.T, {})))
    return tuple(pieces)


def _rebuild(
    form: tuple, leaves: list[Node], numbers: np.ndarray, memo: dict[int, Node]
) -> Operand:
    match form:
        case ("x", slot):
            return leaves[slot]
        case ("p", slot):
            return numbers[slot]
        case ("k", number):
            return number
    if id(form) not in memo:
        memo[id(form)] = Node(form[0], tuple(_rebuild(f, leaves, numbers, memo) for f in form[1:]))
    return memo[id(form)]
