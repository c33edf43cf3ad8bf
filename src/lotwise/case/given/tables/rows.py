"""`[tables.NAME]` where the model file asks for many rows per item, as for price breaks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from lotwise.case.given.labels import near_label
from lotwise.case.given.tables.fields import Cells, joint_codes, refuse_error_cells, row_messages
from lotwise.errors import InputError, Problems, did_you_mean
from lotwise.files.column import factorize
from lotwise.files.numbers import quote
from lotwise.files.table import Table
from lotwise.modelling.data import ItemRows
from lotwise.modelling.declarations import Input, Rows


@dataclass(frozen=True, eq=False)
class Listing:
    """Such a table, checked and sorted by item."""

    declared: Rows
    table: Table
    keys: Mapping[str, str]
    """The column of each input."""
    order: np.ndarray
    """The table's row behind each of `rows`."""
    rows: ItemRows
    notes: tuple[str, ...]

    def place(self, row: int, name: str) -> str:
        return self.table.place(int(self.order[row]), self.keys[name])

    def first_step(self, name: str) -> Cells | None:
        """Each item's value from its first unit on, if the table has that for every item."""
        rows, steps = self.rows, self.declared.steps
        if (
            steps
            and name != steps
            and rows.count.all()
            and rows.columns[steps][rows.first].max() <= 1
        ):
            return Cells(self.table, self.keys[name], self.order[rows.first])
        return None


def read_listing(
    declared: Rows,
    table: Table,
    keys: Mapping[str, str],
    on: Sequence[tuple[np.ndarray, str]],
) -> Listing:
    """`on` pairs the items' texts with the columns of `table` that must match them."""
    theirs = [Cells(table, key) for _, key in on]
    for field in theirs:
        refuse_error_cells(field)
    ours, cells = [texts for texts, _ in on], [field.text() for field in theirs]
    pairs = zip(ours, cells, strict=True)
    codes = joint_codes(factorize([*a.tolist(), *b.tolist()])[0] for a, b in pairs)
    wanted, offered = np.split(codes, [len(ours[0])])
    problems = Problems()

    def named(row: int) -> str:
        return " with ".join(quote(texts[row]) for texts in cells)

    def unknown(row: int) -> str:
        cell, known = cells[0][row], ours[0]
        twin = near_label(cell, known[:20_000])
        hint = f' Did you mean "{twin}"?' if twin else did_you_mean(cell, known[:2000])
        return f"{theirs[0].place(row)}: no item fits {named(row)}.{hint * (len(on) == 1)}"

    keyless = np.all([texts == "" for texts in cells], axis=0)
    problems.add(*_faults(table, on[0][1], keyless, "is empty, and each row needs its item"))
    used = np.isin(offered, wanted) & ~keyless
    notes = []
    if len(strays := np.flatnonzero(~used & ~keyless)):
        firsts = strays[np.sort(np.unique(offered[strays], return_index=True)[1])]
        count = f"{len(strays):,} such rows are" if len(strays) > 1 else "The row is"
        notes = [unknown(row) for row in firsts[:3].tolist()]
        notes[-1] += f" {count} not used."
        if not used.any():
            problems.add(f"{unknown(int(strays[0]))} Nor does any other row match an item.")
    values = {e.name: _numbers(table, keys[e.name], e, used, problems) for e in declared.inputs}
    problems.raise_any()

    order = np.flatnonzero(used)
    steps = values[declared.steps] if declared.steps else np.arange(len(table))
    order = order[np.lexsort((steps[order], offered[order]))]

    def twice(later: int) -> str:
        row, before = int(order[later]), order[later - 1]
        return (
            f"{table.place(row, keys[str(declared.steps)])}: {steps[row]:.15g} stands twice for "
            f"{named(row)}; see row {table.rows[before]}. Keep one of them."
        )

    repeats = 1 + np.flatnonzero((np.diff(offered[order]) == 0) & (np.diff(steps[order]) == 0))
    if len(repeats):
        raise InputError(row_messages(repeats, twice, table.source))
    counts = np.bincount(offered[order], minlength=codes.max() + 1)
    first = np.cumsum(counts) - counts
    rows = ItemRows(first[wanted], counts[wanted], {n: v[order] for n, v in values.items()})
    return Listing(declared, table, keys, order, rows, (*table.notes, *notes))


def _numbers(
    table: Table, key: str, entry: Input, used: np.ndarray, problems: Problems
) -> np.ndarray:
    values, bad, messages = table.parse(key)
    problems.add(*(messages if (bad & used).any() else ()))
    faults = [(np.isnan(values) & ~bad, f"is empty, and each row needs {entry.name}")]
    for edge, breaks, words in (
        (entry.above, np.less_equal, "above"),
        (entry.at_least, np.less, "at least"),
        (entry.at_most, np.greater, "at most"),
    ):
        if isinstance(edge, int | float):
            faults.append((breaks(values, edge), f"{entry.name} must be {words} {edge:g}"))
    if entry.is_money:
        faults.append((table.percent_marks(key), f"is a percentage, and {entry.name} is money"))
    for rows, cause in faults:
        problems.add(*_faults(table, key, rows & used, cause))
    if (scale := table.implied(key).scale) != 1:
        problems.add(
            f"{table.source}, column {quote(table.headers[key])}: the header says that 1 stands "
            f"for {scale:,.15g}. Write the figures out in full, and take that out of the header."
        )
    return values


def _faults(table: Table, key: str, rows: np.ndarray, cause: str) -> list[str]:
    return row_messages(
        np.flatnonzero(rows), lambda i: f"{table.place(i, key)}: {cause}.", table.source
    )
