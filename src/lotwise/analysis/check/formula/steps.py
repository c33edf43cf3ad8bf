"""From typed text and files to the steps of a derivation, each with its two sides."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

from lotwise.errors import InputError, Problems
from lotwise.files.text import read_text

Given: TypeAlias = str | os.PathLike[str]
"""Formulas as text, or the path of a file of them."""

MAX_BYTES = 1_000_000
_TOKEN = re.compile(r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|[<>=!:]=|.""", re.DOTALL)
_FILE_NAME = re.compile(r"[^=\n]*\.[A-Za-z]\w*")
_FORM = 'write NAME = EXPRESSION, as in "quantity = sqrt(...)".'


@dataclass(frozen=True)
class Step:
    left: str
    right: str
    text: str
    defines: bool
    place: str
    """As an error names it."""
    line: int | None
    """In its file."""


def path_of(given: Given) -> Path | None:
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"formula: needs text or a path, not {type(given).__name__}.")
    with suppress(OSError):  # a formula may be too long for a file's name
        if not isinstance(given, str) or _FILE_NAME.fullmatch(given) or Path(given).is_file():
            return Path(given)
    return None


def read_steps(sources: Iterable[Given], problems: Problems) -> list[Step]:
    steps: list[Step] = []
    for given in sources:
        with problems.collect():
            path = path_of(given)
            found = list(_statements(read_text(path, max_bytes=MAX_BYTES) if path else str(given)))
            if not found:
                raise InputError(f"{path or '--formula'}: there is no formula in it.")
            for rows in found:
                with problems.collect():
                    steps += _chain(rows, path)
    return steps


def _statements(text: str) -> Iterator[list[tuple[int, str]]]:
    """Each statement's tokens, with their lines. A line with no left side goes on from the last."""
    statement: list[tuple[int, str]] = []
    for number, line in enumerate(text.split("\n"), 1):
        tokens = _TOKEN.findall(line.strip())
        tokens = tokens[: tokens.index("#")] if "#" in tokens else tokens
        if statement and tokens[:1] != ["="] and {"=", ":="} & set(tokens):
            yield statement
            statement = []
        statement += [(number, token) for token in [" ", *tokens] if tokens]
    if statement:
        yield statement


def _chain(rows: list[tuple[int, str]], path: Path | None) -> Iterator[Step]:
    """`a = b = c` is the steps a = b and a = c."""
    tokens = [token for _, token in rows]

    def text(start: int, stop: int) -> str:
        return "".join(tokens[start:stop]).strip()

    def place(at: int, left: str) -> str:
        return f"{path}, line {rows[at][0]}" if path else f"--formula {left}"

    cuts = [at for at, token in enumerate(tokens) if token in ("=", ":=")]
    cuts = cuts or [at for at, token in enumerate(tokens) if token == "=="][:1]
    if not cuts or not text(0, cuts[0]):
        quoted = f'"{text(0, 60)}"'
        raise InputError(f"{place(0, quoted)}: {_FORM}")
    left = text(0, cuts[0]).removesuffix("*")  # Q* is the optimal Q
    for cut, stop in zip(cuts, [*cuts[1:], len(tokens)], strict=True):
        right = text(cut + 1, stop)
        whole = text(0, stop) if cut == cuts[0] else f"{left} = {right}"
        whole = " ".join(whole.split())
        line = rows[cut][0] if path else None
        yield Step(left.strip(), right, whole, tokens[cut] == ":=", place(cut, left), line)
