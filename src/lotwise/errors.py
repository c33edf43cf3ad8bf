"""The errors that lotwise reports without a traceback."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class LotwiseError(Exception):
    """Base of every error that is the input's or the solver's, not a bug."""


class InputError(LotwiseError, ValueError):
    """Bad input. Each problem is one message that names the file, the place and the cause."""

    def __init__(self, problems: str | Iterable[str]) -> None:
        self.problems = (problems,) if isinstance(problems, str) else tuple(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        return "\n".join(self.problems)


class SolverError(LotwiseError, RuntimeError):
    """The solver is missing or broke down."""


class InputNote(UserWarning):
    """Something in the input was skipped, assumed, or looks like a slip."""


class Problems:
    """Collects bad input, so that the user sees every error at once."""

    def __init__(self) -> None:
        self.found: list[str] = []

    def add(self, *messages: str) -> None:
        self.found += [message for message in dict.fromkeys(messages) if message not in self.found]

    @contextmanager
    def collect(self, place: str = "") -> Iterator[None]:
        """Keep an `InputError` for later, with `place` put before each of its messages."""
        try:
            yield
        except InputError as error:
            self.add(*(f"{place}: {text}" if place else text for text in error.problems))

    def raise_any(self) -> None:
        if self.found:
            raise InputError(self.found)


def nearest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The known word most like `word`, if any is close."""
    by_lower = {name.lower(): name for name in known}
    matches = difflib.get_close_matches(word.lower(), by_lower, n=1, cutoff=cutoff)
    return by_lower[matches[0]] if matches else None


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """' Did you mean "x"?', or nothing."""
    match = nearest(word, known)
    return f' Did you mean "{match}"?' if match else ""
