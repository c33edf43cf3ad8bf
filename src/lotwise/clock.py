"""The one clock of a solve.

`limit` sets a deadline for the code within it. Every loop that can run long calls `tick`, and
every outside solver is given `left`. Limits nest, and an inner one never outlasts an outer one.
"""

import math
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Element = TypeVar("Element")
_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)


class OutOfTime(BaseException):
    """Ends the work under a limit. Like Ctrl-C, it passes the handlers that catch errors."""


def now() -> float:
    return time.monotonic()


def left() -> float:
    """Seconds until the deadline; ∞ outside every limit."""
    return max(_deadline.get() - now(), 0.0)


def tick() -> None:
    if now() >= _deadline.get():
        raise OutOfTime


def ticking(elements: Iterable[Element]) -> Iterator[Element]:
    for element in elements:
        tick()
        yield element


@contextmanager
def limit(seconds: float) -> Iterator[None]:
    """Within this, `tick` raises `OutOfTime` once the seconds have passed."""
    token = _deadline.set(min(_deadline.get(), now() + seconds))
    try:
        yield
    finally:
        _deadline.reset(token)


@contextmanager
def no_limit() -> Iterator[None]:
    """For short work that must be finished however late it is, such as reporting a plan."""
    token = _deadline.set(math.inf)
    try:
        yield
    finally:
        _deadline.reset(token)
