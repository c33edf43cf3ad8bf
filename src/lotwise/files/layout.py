"""Where the header is, among the first rows of a file or a sheet."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from statistics import median_high

from lotwise.errors import InputError
from lotwise.files.errors import UnsettledError
from lotwise.files.implied import dissect
from lotwise.files.numbers import ERROR_CELL, quote, readings
from lotwise.files.table import header_key

HEAD_ROWS = 100
_LONGEST_HEADER = 300
_UNIT = re.compile(
    r"\(.*\)|\[.*\]|[$€£¥%]|units?|pcs|each|kg|g|t|l|m[23²³]?|usd|eur|gbp|stück|stk\.?|unités|pièces"
    r"|unidades|(?!n/a|#)\D*(?:/|\bper )\D*"
)
_NO_VALUE = re.compile(r"n/?a|n\.a\.|nan|null|none|tb[acd]|unknown|missing|\W*|=.*", re.IGNORECASE)


@dataclass(frozen=True)
class Line:
    """A row that is not empty, with the number that the user sees."""

    number: int
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @property
    def numbers(self) -> int:
        return sum(bool(readings(cell)) for cell in self.filled)

    def matches(self, expected: Collection[str]) -> int:
        """How many of the expected keys are among the cells."""
        short = (cell for cell in self.filled if len(cell) <= _LONGEST_HEADER)
        return len({header_key(cell) for cell in short}.intersection(expected))


@dataclass(frozen=True)
class Header(Line):
    """One row, or two that are joined. `number` is the last of them."""

    first: int
    spellings: list[tuple[str, ...]]
    """For each column: its header, and then the lower and the upper part of a joined one."""
    titles: tuple[str, ...] = ()


def head_is_complete(
    head: Sequence[Line], number: int, header_row: int | None, last_row: int | None
) -> bool:
    """Whether the rows up to `number` are all in which to look for the header."""
    at_end = bool(head) and last_row is not None and number >= last_row
    return (at_end or len(head) >= HEAD_ROWS) and number > (header_row or 0)


def is_word(cell: str) -> bool:
    """Whether a cell could be part of a header, and not a number or a mark for a missing one."""
    return not (readings(cell) or _NO_VALUE.fullmatch(cell) or ERROR_CELL.fullmatch(cell))


def is_units_row(cells: Sequence[str], below: Sequence[str]) -> bool:
    """Whether the row holds only units, with one at least above a number, or only dashes."""

    def is_unit(cell: str) -> bool:
        rest = dissect(cell)[1].strip()
        said = _UNIT.fullmatch(cell.lower()) or not rest or _UNIT.fullmatch(rest)
        return bool(said) and not readings(cell)

    filled = [pair for pair in zip(cells, below, strict=False) if pair[0].strip("-–")]
    above_number = any(readings(cell) for _, cell in filled)
    return all(is_unit(cell) for cell, _ in filled) and (above_number or not filled)


def guess_header(head: Sequence[Line], expected: Collection[str]) -> Line | None:
    """The row that names most of `expected`, or else the fullest row of words above the data."""
    if not head:
        return None
    matches = {line.number: line.matches(expected) if expected else 0 for line in head}
    best = max(head, key=lambda line: matches[line.number])
    if matches[best.number] > 1:
        return best
    width = median_high(len(line.filled) for line in head[len(head) // 2 :])
    candidates: list[Line] = []
    for line in head:
        filled, numbers = len(line.filled), line.numbers
        if filled <= width / 2:
            continue
        if numbers and candidates:
            break
        if not numbers or (filled >= width and (numbers < filled / 3 or matches[line.number])):
            candidates.append(line)
    else:
        # With no numbers to tell data from header, any later row could be data.
        candidates = [line for line in candidates if len(line.filled) >= width][:1] or candidates

    def merit(line: Line) -> tuple[bool, int, int, bool]:
        return not line.numbers, matches[line.number], len(line.filled), line.number + 1 in matches

    return max(candidates, key=merit, default=None)


def find_header(
    source: str,
    head: Sequence[Line],
    expected: Collection[str],
    header_row: int | None,
    spans: Collection[tuple[int, int, int]] | None = None,
) -> Header:
    """The header: at `header_row` if that is given, and joined with its other half if it has one.

    `spans` are a workbook's cells merged across: the row's number, and the first and last column.
    """
    line = _main_row(source, head, expected, header_row)
    at = head.index(line)
    above = head[at - 1] if at and head[at - 1].number == line.number - 1 else None
    below = head[at + 1] if len(head) > at + 2 and head[at + 1].number == line.number + 1 else None
    if below and _is_lower_half(line, below, head[at + 2], expected):
        header = _joined(line, below, spans)
    elif above and header_row is None and _is_upper_half(above, line, spans):
        header = _joined(above, line, spans)
    else:
        header = Header(line.number, line.cells, line.number, [(cell,) for cell in line.cells])
    titles = (cell for line in head if line.number < header.first for cell in line.filled)
    return replace(header, titles=tuple(titles))


def _is_lower_half(header: Line, line: Line, data: Line, expected: Collection[str]) -> bool:
    """Whether `line` has words above the numbers, and no name of an item."""
    if not all(map(is_word, line.filled)) or is_units_row(line.cells, data.cells):
        return False
    pairs = list(zip(line.cells, data.cells, strict=False))
    if not any(cell and readings(below) for cell, below in pairs):
        return False
    start = next(at for at, cell in enumerate(header.cells) if cell)
    nameless = not any(line.cells[: start + 1])
    return nameless or _joined(header, line, ()).matches(expected) > header.matches(expected)


def _is_upper_half(
    line: Line, header: Line, spans: Collection[tuple[int, int, int]] | None
) -> bool:
    """Whether `line` heads columns, where a title would start at the left and stop short."""
    years = all(re.fullmatch(r"20\d\d", cell) for cell in line.filled if readings(cell))
    if not years or any(len(cell) > 40 or cell.endswith(":") for cell in line.filled):
        return False
    named = [at for at, cell in enumerate(header.cells) if cell]
    filled = [at for at, cell in enumerate(line.cells) if cell]
    if len(filled) == 1:
        merged = any(row == line.number for row, _, _ in spans or ())
        return filled[0] > named[0] and (merged or len(line.filled[0].split()) == 1)
    return filled[0] != named[0] or len(filled) >= len(named)


def _joined(upper: Line, lower: Line, spans: Collection[tuple[int, int, int]] | None) -> Header:
    pairs = list(zip_longest(upper.cells, lower.cells, fillvalue=""))
    tops = [top for top, _ in pairs]
    for row, left, right in spans or ():
        if row == upper.number and right < len(tops):
            tops[left : right + 1] = [tops[left]] * (right + 1 - left)
    # A CSV keeps no merges, but lower parts that repeat show that the upper ones run across.
    if spans is None and len(set(lower.filled)) < len(lower.filled):
        for at in range(1, len(tops)):
            tops[at] = tops[at] or tops[at - 1]
    spellings: list[tuple[str, ...]] = [
        (f"{top} {low}", low, top) if top and low and top != low else (low or own,)
        for top, (own, low) in zip(tops, pairs, strict=True)
    ]
    return Header(lower.number, [each[0] for each in spellings], upper.number, spellings)


def _main_row(
    source: str, head: Sequence[Line], expected: Collection[str], header_row: int | None
) -> Line:
    if header_row is not None:
        for line in head:
            if line.number == header_row:
                return line
        raise InputError(f"{source}: header_row is {header_row}, but that row holds nothing.")
    if not head:
        raise InputError(f"{source} is empty. It needs a header row, and a row for each item.")
    header = guess_header(head, expected)
    if header is None:
        raise UnsettledError(
            f"{source}: no row looks like a header. Put the columns' names above the data, "
            "or add header_row = N to the case file.",
            "header_row",
        )
    return header


def header_notes(source: str, head: Sequence[Line], header: Header) -> list[str]:
    """The note for a header of two rows, and for any rows above the header."""
    above = [line for line in head if line.number < header.first]
    joined = header.first < header.number
    rows = f"rows {header.first} and {header.number} together" if joined else f"row {header.number}"
    if not above:
        return [f"{source}: took {rows} as the header."] * joined
    count = "the row" if len(above) == 1 else f"the {len(above)} rows"
    return [
        f"{source}: took {rows} as the header, and skipped {count} above it "
        f"({quote(above[0].filled[0])})."
    ]


def check_last_row(source: str, header: Header, last_row: int | None) -> None:
    if last_row is not None and last_row <= header.number:
        raise InputError(
            f"{source}: last_row is {last_row}, but the items start under the header, "
            f"in row {header.number + 1}."
        )


def last_row_note(source: str, last_row: int | None) -> str:
    return f"{source}: the rows under row {last_row} were not read, as last_row says."
