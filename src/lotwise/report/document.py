"""What a result says, in reading order and in no format yet."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from lotwise.errors import InputError
from lotwise.exhibits import Picture, Table
from lotwise.text import number, percent

if TYPE_CHECKING:
    from lotwise.case.case import Case

BLOCK = 10_000
EXACT = 15  # a table with this many digits shows numbers as they were typed


@dataclass(frozen=True, eq=False)
class Document:
    title: str
    lead: Sequence[str]
    """Paragraphs. The first is the answer, in a sentence."""
    tables: Sequence[Table] = ()
    pictures: Callable[[], Sequence[Picture]] = tuple
    """Called only for a page, so the terminal does not wait for them."""
    closing: Sequence[str] = ()
    sections: Sequence["Document"] = ()
    """Parts with titles of their own, such as one per paper."""
    main_table: Table | None = None
    """What `--out x.csv` writes."""
    case: "Case | None" = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    """Whatever else is needed to repeat the run: the solver, its options, seeds."""
    terminal: bool = True
    """False keeps a section for pages and workbooks."""
    figures: Mapping[str, float | str] = field(default_factory=dict)
    """The numbers in the lead, for a workbook's summary, where formulas can point to them."""


def parts_of(document: Document) -> Iterator[Document]:
    """The document, then its sections at every depth, in reading order."""
    yield document
    for section in document.sections:
        yield from parts_of(section)


def one_table(document: Document, suffix: str) -> Table:
    """What a format that holds only one table gets."""
    tables = [document.main_table, *(t for part in parts_of(document) for t in part.tables)]
    table = next((table for table in tables if table is not None and len(table)), None)
    if table is None:
        raise InputError(
            f"This result has no table to write as {suffix}. "
            "An .html, .xlsx or .json file can hold it."
        )
    return table


def blocks(table: Table, rows: range) -> Iterator[list[list[Any]]]:
    """The columns as lists, a block of rows at a time: a whole table of them would be large."""
    columns = [v if isinstance(v, np.ndarray) else list(v) for v in table.columns.values()]
    for start in range(rows.start, rows.stop, BLOCK):
        cut = [values[start : min(start + BLOCK, rows.stop)] for values in columns]
        yield [values if isinstance(values, list) else values.tolist() for values in cut]


def shown_rows(
    table: Table, most: int, where: str = "--out FILE.xlsx or --json"
) -> tuple[np.ndarray, str]:
    """The rows to show, and if some are left out, a sentence that says where they are."""
    if len(table) <= most or table.uncut:
        return np.arange(len(table)), ""
    if table.importance is None:
        rows, which = np.arange(most), f"the first {most}"
    else:
        rank = np.nan_to_num(np.asarray(table.importance, dtype=float), nan=-np.inf)
        rows = np.argsort(-rank, kind="stable")[:most]
        which = f"the {most} with the largest {table.ranked_by}"
    return rows, f"Showing {which}, of {len(table):,} rows. {where} has them all."


def cell_text(table: Table, column: str, value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if value is None or isinstance(value, str):
        return value or ""
    if column in table.percent:
        return percent(float(value))
    if table.digits >= EXACT and np.isfinite(value):
        return f"{float(value) + 0.0:,.15g}"
    value = float(value)
    in_cents = abs(round(value, 2) - value) < 1e-12 * abs(value)  # a price of 129.99 is not 130
    return number(value, max(table.digits, 6 * in_cents))


def is_text_column(values: Any) -> bool:
    first = next((value for value in values if value is not None), "")
    return isinstance(first, str | bool | np.bool_)
