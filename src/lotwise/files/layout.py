"""Where the header is, among the first rows of a file or a sheet."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from statistics import median_high

from lotwise.errors import InputError
from lotwise.files.errors import UnsettledError
from lotwise.files.numbers import quote, readings
from lotwise.files.table import header_key

HEAD_ROWS = 100
_LONGEST_HEADER = 300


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
    source: str, head: Sequence[Line], expected: Collection[str], header_row: int | None
) -> Line:
    """The header: at `header_row` if that is given."""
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


def title_notes(source: str, head: Sequence[Line], header: Line) -> list[str]:
    """The note for any rows above the header."""
    above = [line for line in head if line.number < header.number]
    if not above:
        return []
    count = "the row" if len(above) == 1 else f"the {len(above)} rows"
    return [
        f"{source}: took row {header.number} as the header, and skipped {count} above it "
        f"({quote(above[0].filled[0])})."
    ]
