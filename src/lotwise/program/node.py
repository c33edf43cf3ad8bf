"""Vectorized expressions: one graph of `Node`s stands for the same formula on many items.

An element is one use of that formula, such as one item's. Each number and each variable's index in
it is either one value, or an array with a value for each element.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any, TypeAlias

import numpy as np

from lotwise.clock import tick
from lotwise.functions import FUNCTIONS
from lotwise.rules.calculus.quadrature import Equation
from lotwise.tolerances import EPSILON

Operand: TypeAlias = Any  # a Node, a number, or an array with a number per element
Piece: TypeAlias = tuple[np.ndarray, Operand]  # each element's place in a column, and the formula

# A sum over more variables becomes an auxiliary variable where it stands inside a nonlinear
# formula, so that the Hessian stays sparse.
MAX_INLINE_TERMS = 12
# Forms are read by recursion, and hashed with every shared part written out. To keep both cheap,
# `limit_size` puts an auxiliary variable in the place of a formula that passes these limits.
MAX_DEPTH = 100
MAX_TREE_SIZE = 1000
MAX_REPEATS = 50  # a larger formula may stay if writing it out multiplies its size by no more
SUM_DEPTH = 30  # the depth that each level of nested sums counts for


@dataclass(frozen=True, eq=False)
class Column:
    """A vector of `size` sums. Each piece adds its elements to the places that it names."""

    size: int
    pieces: tuple[Piece, ...]
    named: bool = False
    """Whether its sums always become auxiliary variables, even where they enter linearly."""

    @cached_property
    def formulas(self) -> tuple[Operand, ...]:
        return tuple(node for _, node in self.pieces)

    @cached_property
    def depth(self) -> int:
        """What it adds to the depth of a formula that uses it."""
        inner = (node.depth for node in self.formulas if isinstance(node, Node))
        return 0 if self.named else SUM_DEPTH + max(inner, default=0)

    @np.errstate(all="ignore")
    def at(self, x: np.ndarray, memo: dict[int, Any] | None = None) -> np.ndarray:
        memo = {} if memo is None else memo
        if id(self) not in memo:
            for node in walk(self.formulas, lambda node: id(node) in memo):
                memo[id(node)] = _value(node, x, memo)
            total = np.zeros(self.size)
            for places, node in self.pieces:
                values = memo[id(node)] if isinstance(node, Node) else node
                total += np.bincount(places, np.broadcast_to(values, places.shape), self.size)
            memo[id(self)] = total
        return np.asarray(memo[id(self)])

    def only(self, chosen: np.ndarray) -> "Column":
        """The sums of a mask, in their order."""
        number, pieces = np.cumsum(chosen) - 1, []
        for places, node in self.pieces:
            if (kept := chosen[places]).any():
                pieces.append((number[places[kept]], take(node, kept)))
        return Column(int(chosen.sum()), tuple(pieces))

    def pick(self, index: Any) -> Operand:
        """The sums at `index` as an operand, which is plain numbers if they hold no variable."""
        if any(isinstance(node, Node) for _, node in self.pieces):
            return Node("total", (), index, self)
        return self.at(np.empty(0))[index]


class Node:
    """`op` is "var", "total", "add", "mul", "pow", "convex", a function's name, or an `Equation`.

    A "var" is x[index], a "total" is column[index], and "convex" marks an argument that the
    model file declares convex. Arithmetic on data alone gives arrays, not nodes (constant folding).
    """

    __slots__ = ("args", "column", "depth", "index", "op", "tree_size")
    __array_ufunc__ = None  # so that NumPy leaves array * node to `__rmul__`

    def __init__(
        self, op: Any, args: tuple[Operand, ...], index: Any = None, column: Any = None
    ) -> None:
        self.op, self.args, self.index, self.column = op, args, index, column
        depth, tree_size = 0 if column is None else column.depth, 1
        for arg in args:
            if isinstance(arg, Node):
                depth, tree_size = max(depth, arg.depth), tree_size + arg.tree_size
        self.depth: int = depth + 1
        self.tree_size: int = tree_size
        """Its count of nodes, with each shared one counted as often as it is used."""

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


def advanced(equation: Equation, values: Sequence[Operand]) -> Operand:
    """One Runge-Kutta step."""
    if any(isinstance(value, Node) for value in values):
        return Node(equation, tuple(values))
    return equation.step(values, call)


def walk(
    roots: Iterable[Operand], skip: Callable[[Node], bool] = lambda _: False, *, sums: bool = True
) -> Iterator[Node]:
    """Each node once, operands first (post-order). With `sums`, the columns' formulas too."""
    seen: set[int] = set()
    waiting = [(root, False) for root in roots]
    while waiting:
        node, ready = waiting.pop()
        if ready:
            yield node
        elif isinstance(node, Node) and id(node) not in seen and not skip(node):
            seen.add(id(node))
            inner = node.args
            if sums and node.column is not None and id(node.column) not in seen:
                seen.add(id(node.column))
                inner = node.column.formulas
            waiting.append((node, True))
            waiting += [(part, False) for part in inner]


def _value(node: Node, x: np.ndarray, memo: dict[int, Any]) -> Any:
    """The values of the node's operands must be in `memo`."""
    args = [memo[id(arg)] if isinstance(arg, Node) else arg for arg in node.args]
    match node.op:
        case "var":
            return x[node.index]
        case "total":
            return node.column.at(x, memo)[node.index]
        case "convex":
            return args[0]
        case "add":  # What cancels to its last digits is 0, and no stock of 4e-15.
            total = sum(args)
            return np.where(np.abs(total) < 4 * EPSILON * sum(map(np.abs, args)), 0.0, total)[()]
        case "mul":
            return args[0] * args[1]
        case "pow":
            return args[0] ** args[1]
    return advanced(node.op, args) if isinstance(node.op, Equation) else call(node.op, args[0])


def add(args: Sequence[Operand]) -> Operand:
    nodes = [arg for arg in args if isinstance(arg, Node)]
    numbers = [arg for arg in args if not isinstance(arg, Node)]
    constant = [sum(numbers)] if numbers else []
    if not nodes:
        return sum(constant, np.float64(0))
    if len(nodes) > MAX_INLINE_TERMS and _is_wide(nodes):
        total = _as_total(nodes)
        return total + constant[0] if constant else total
    return Node("add", (*nodes, *constant))


def _is_wide(nodes: list[Node]) -> bool:
    leaves = (node for node in walk(nodes, sums=False) if not node.args)
    return next(islice(leaves, MAX_INLINE_TERMS, None), None) is not None


def _as_total(nodes: Sequence[Node], *, named: bool = False) -> Operand:
    """Their sum, element by element, as one leaf."""
    held = (node.args or (node.index,) for node in walk(nodes[:1], sums=False))
    count = max((len(part) for parts in held for part in parts if _is_array(part)), default=0)
    if not count:
        return Column(1, stack((0, node) for node in nodes), named).pick(0)
    each = np.arange(count)
    return Column(count, tuple((each, node) for node in nodes), named).pick(each)


def _is_array(part: Operand) -> bool:
    return isinstance(part, np.ndarray) and part.ndim > 0


def limit_size(node: Operand) -> Operand:
    """The formula, or an auxiliary variable for it if it is too deep or too repetitive.

    A recurrence, such as a day's stock from the day before, then becomes a chain of short rows.
    """
    if not isinstance(node, Node):
        return node
    too_large = node.depth > MAX_DEPTH or (
        node.tree_size > MAX_TREE_SIZE
        and node.tree_size > MAX_REPEATS * sum(1 for _ in walk([node], sums=False))
    )
    return _as_total([node], named=True) if too_large else node


def take(node: Operand, chosen: Any, memo: dict[int, Node] | None = None) -> Operand:
    """The same formula for some of its elements."""
    if not isinstance(node, Node):
        return node[chosen] if np.ndim(node) else node
    memo = {} if memo is None else memo
    if id(node) not in memo:
        args = tuple(take(arg, chosen, memo) for arg in node.args)
        memo[id(node)] = Node(node.op, args, take(node.index, chosen), node.column)
    return memo[id(node)]


def at_rows(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """`values[rows]`, which must not be written to: for all the rows it is `values` itself."""
    return values if len(rows) == len(values) and (rows[1:] > rows[:-1]).all() else values[rows]


def summands(node: Operand, factor: Any = 1.0) -> Iterator[tuple[Any, Node | None]]:
    """The formula as a sum of coefficient × node, with None for a constant."""
    whole = Node("add", (node,))
    factors = {id(whole): factor}
    # Outermost first, so that a part which is shared is opened once, with all its factors.
    for outer in reversed(list(walk([whole], lambda part: not _is_linear(part)))):
        factor, parts = factors.pop(id(outer)), outer.args
        if outer.op == "mul":
            factor, parts = factor * parts[0], parts[1:]
        for part in parts:
            if not isinstance(part, Node):
                yield factor * part, None
            elif not _is_linear(part):
                yield factor, part
            else:
                factors[id(part)] = factors[id(part)] + factor if id(part) in factors else factor


def _is_linear(node: Node) -> bool:
    return node.op == "add" or (node.op == "mul" and not isinstance(node.args[0], Node))


class Shape:
    """A formula's structure apart from its data, so that like formulas can be evaluated together.

    `form` is nested tuples (op, *operands). Its leaves are ("x", slot) for a variable, ("p", slot)
    for a number that may differ between elements, and ("k", value) for a fixed exponent.
    """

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
    """Join (place, formula) pairs of one element each into a piece for each form."""
    alike: dict[tuple, list[tuple[int, Shape]]] = {}
    for place, node in elements:
        tick()
        shape = Shape(node)
        columns = tuple(leaf.column for leaf in shape.leaves)
        alike.setdefault((shape.form, columns), []).append((place, shape))
    pieces = []
    for (form, columns), members in alike.items():
        tick()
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
