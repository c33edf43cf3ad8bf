"""What `-v` and `-vv` show, through the standard `lotwise` logger.

INFO has the route taken, why, and each stage's time. DEBUG adds the solvers' own logs.
"""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

logger = logging.getLogger("lotwise")
logger.addHandler(logging.NullHandler())

watcher: ContextVar[Callable[[float, float, str], None] | None] = ContextVar(
    "watcher", default=None
)
"""Is told how far a long job has got, of how much, and what there is to say."""


def progress(done: float, total: float, label: str) -> None:
    if tell := watcher.get():
        tell(done, total, label)


@contextmanager
def stage(name: str) -> Iterator[None]:
    """Log how long the enclosed work took."""
    began = time.perf_counter()
    try:
        yield
    finally:
        logger.info("%s: %.3f s", name, time.perf_counter() - began)


def wants_solver_logs() -> bool:
    return logger.isEnabledFor(logging.DEBUG)


def solver_log(solver: str, text: str) -> None:
    if text.strip():
        logger.debug("%s says:\n%s", solver, text.strip("\n"))
