"""`-v` and `-vv`: the `lotwise` logger, on stderr."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

from lotwise.cli.job import tell
from lotwise.log import logger


class _Stderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        first, *rest = self.format(record).split("\n")
        tell(f"{record.levelname.lower()}: {first}")
        tell(*rest, wrap=False)  # a solver's log or a traceback, which is set in columns


_HANDLER = _Stderr()


def _turn_up(count: int) -> None:
    if count:
        twice = count > 1 or _HANDLER in logger.handlers  # once before the command, once after
        logger.addHandler(_HANDLER)
        logger.setLevel(logging.DEBUG if twice else logging.INFO)


Verbose = Annotated[
    int,
    typer.Option(
        "--verbose",
        "-v",
        count=True,
        callback=_turn_up,
        show_default=False,
        metavar="",
        help="Show the route and each stage's time. -vv adds the solvers' logs.",
    ),
]


def is_verbose() -> bool:
    return _HANDLER in logger.handlers


@contextmanager
def for_one_run() -> Iterator[None]:
    """Leave the logger as it was found, for a program that runs several commands."""
    level = logger.level
    try:
        yield
    finally:
        logger.removeHandler(_HANDLER)
        logger.setLevel(level)
