"""The walk over an expression whose parts may be shared: a directed acyclic graph (DAG).

Read as a tree, a formula in which each level uses the one below twice doubles with each level.
`fold` visits each node once, and uses no recursion, so depth is no limit either.
"""

from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Any, TypeVar

Value = TypeVar("Value")


class Memo(dict[int, tuple[Any, Any]]):
    """Each node and its value, by the node's id. Holding the node keeps its id from reuse."""

    def __reduce__(self) -> tuple:
        return Memo, ()  # ids mean nothing in a copy, or in another process


def fold(
    root: Any,
    combine: Callable[[Any, list[Value]], Value],
    memo: Memo | None = None,
    operands: Callable[[Any], Sequence[Any]] = attrgetter("args"),
) -> Value:
    """The root's value, where a node's is `combine(node, the values of its operands)`.

    Operands are worked out from left to right. Calls that share a `memo` share their work.
    """
    memo = Memo() if memo is None else memo
    waiting: list[tuple[Any, Sequence[Any] | None]] = [(root, None)]
    while waiting:
        node, inner = waiting.pop()
        if inner is not None:
            memo[id(node)] = node, combine(node, [memo[id(part)][1] for part in inner])
        elif id(node) in memo:
            continue
        elif inner := operands(node):
            waiting.append((node, inner))
            waiting += [(part, None) for part in reversed(inner)]
        else:
            memo[id(node)] = node, combine(node, [])
    value: Value = memo[id(root)][1]
    return value


def size_and_depth(_: Any, inner: list[tuple[int, int]]) -> tuple[int, int]:
    """For `fold`: the count of nodes with every shared part written out, and the depth."""
    return 1 + sum(size for size, _ in inner), 1 + max((depth for _, depth in inner), default=0)
