"""A plan as the user gave it: its cells, matched to the case's items and results."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from lotwise.case.case import Case
from lotwise.errors import InputError, Problems, did_you_mean
from lotwise.files.column import cell_text
from lotwise.files.numbers import quote
from lotwise.files.read import read_table, table_from_frame
from lotwise.files.table import Table, header_key
from lotwise.program.compiled import Compiled
from lotwise.solving.solution import Solution
from lotwise.text import listed

LABEL = "the plan"


@dataclass(frozen=True, eq=False)
class Cells:
    """Arrays are [name, item], over the items with demand. NaN is an empty cell."""

    case: Case
    table: Table
    keys: Mapping[str, str]
    """The table's column for each result that the plan gives."""
    rows: np.ndarray
    """Each item's row of the table."""
    values: np.ndarray
    shared: Mapping[str, Any]
    """Variables that no one item's cells give: one that `extend` adds, or those of a group."""
    idle: Mapping[str, float]
    """What the plan stocks or orders of items without demand."""
    notes: tuple[str, ...]
    paths: tuple[Path, ...]

    @property
    def names(self) -> list[str]:
        return list(self.keys)

    @cached_property
    def rounding(self) -> np.ndarray:
        """Half a unit in the last digit typed. A count of whole units or packs is exact."""
        found = np.array([self.table.rounding(key)[self.rows] for key in self.keys.values()])
        if self.case.packs is not None and "quantity" in self.keys:
            found[self.names.index("quantity"), ~np.isnan(self.case.packs)] = 0
        return np.nan_to_num(found)

    def place(self, item: int) -> str:
        row = self.table.rows[self.rows[item]]
        return f"{self.table.source}, row {row}, item {quote(self.case.items[item])}"


def read_cells(case: Case, compiled: Compiled, plan: Any) -> Cells:
    names = list(compiled.results)
    loose = [
        name
        for name, index in compiled.variables.items()
        if len(index) == 1
        and compiled.program.owner[index[0]] < 0
        and not compiled.follows[index[0]]
    ]
    headers = ["item", *filter(None, [_item_header(case)])]
    paths: tuple[Path, ...] = ()
    if isinstance(plan, str | os.PathLike):
        file, paths = case.source.file, (Path(plan).absolute(),)
        table = _read_file(Path(plan), [*headers, *names], file.decimal)
    else:
        table = table_from_frame(_as_columns(plan, [*names, *loose]), LABEL)
    found = _match(table, [*names, *loose], [measure.name for measure in case.measures])
    keys = {name: found[name] for name in names if name in found}
    if not keys:
        spelt = (key.rpartition("_")[2].replace("qty", "quantity") for key in table.headers)
        hint = next(
            filter(None, (did_you_mean(key, names) for key in (*spelt, *table.headers))), ""
        )
        raise InputError(
            f"{table.source}: no column holds a decision.{hint} "
            f"A plan has item and some of {', '.join(names)}."
        )
    problems, notes = Problems(), []
    name_key = next(filter(None, map(table.find, headers)), None) or next(
        (key for key in table.headers if _holds_items(table, key, case, keys)), None
    )
    with problems.collect():
        rows = _rows_by_name(case, table, name_key) if name_key else _rows_in_order(case, table)
    for key in keys.values():
        problems.add(*table.parse(key)[2])
    shared = {}
    for name in loose:
        with problems.collect():
            if name in found:
                shared[name] = _one_number(table, found[name])
    problems.raise_any()

    if paths and not name_key and len(table) > 1:
        notes.append(
            f"{table.source} has no column item, so its rows are taken in the case's order."
        )
    used = {name_key, *found.values()}
    if unused := [quote(header) for key, header in table.headers.items() if key not in used]:
        notes.append(f"{table.source}: not a decision, so not used: {listed(unused)}.")
    values = np.array([table.numbers(key)[rows] for key in keys.values()])
    values[:, rows < 0] = np.nan
    cells = Cells(
        case,
        table,
        keys,
        rows[case.active],
        values[:, case.active],
        shared,
        _idle_amounts(case, list(keys), values),
        (*table.notes, *notes),
        paths,
    )
    return replace(cells, shared={**_decided(cells, compiled), **_of_groups(cells), **shared})


def _match(table: Table, names: list[str], others: Sequence[str] = ()) -> dict[str, str]:
    """The column of each name that has one. `others` are names that a plan may hold besides.

    A header's case counts only where it tells two names apart, such as T and t.
    """
    known, found = {*names, *others}, {}
    alike = Counter(map(header_key, known))
    for name in names:
        spelt = name
        if alike[header_key(name)] > 1 and name not in table.headers.values():
            wanted = header_key(name, keep_case=True)
            same = [h for h in table.headers.values() if header_key(h, keep_case=True) == wanted]
            if not same:
                continue
            spelt = name if same[1:] else same[0]  # `find` refuses a name that fits two columns
        key = table.find(spelt)
        if key and table.headers[key] not in known - {name}:
            found[name] = key
    return found


@np.errstate(all="ignore")
def _decided(cells: Cells, compiled: Compiled) -> dict[str, np.ndarray]:
    """What the model file's `decisions` reads from the plan: by Var, a value per item or group."""
    model = cells.case.model
    if not hasattr(model.module, "decisions"):
        return {}
    plan, rounding = (
        dict(zip(cells.names, v, strict=True)) for v in (cells.values, cells.rounding)
    )
    problems = Problems()
    with problems.collect(cells.table.source), model.script.blamed():
        found = model.module.decisions(cells.case.data(), plan, rounding)
    problems.raise_any()
    # `extend` may have fixed some, and those are no variables of the program.
    return {n: v for n, v in found.items() if len(compiled.variables.get(n, ())) == len(v)}


def _of_groups(cells: Cells) -> dict[str, np.ndarray]:
    """The case's own decisions that have one value for each group."""
    found, case = {}, cells.case
    for name, values in zip(cells.names, cells.values, strict=True):
        if (decision := case.maths.decisions.get(name)) and (text := decision.entry.group):
            group = case.data().group_numbers(text)
            ends = np.full((2, group.max() + 1), np.nan)
            np.fmin.at(ends[0], group, values)
            np.fmax.at(ends[1], group, values)
            if len(bad := np.flatnonzero(ends[0, group] != ends[1, group])):
                whose = f"each {text}" if decision.entry.by else "all items"
                raise InputError(f"{cells.place(bad[0])}: {name} needs one number for {whose}.")
            found[name] = ends[0]
    return found


def _read_file(path: Path, expected: list[str], decimal: str | None) -> Table:
    table = read_table(path, expected=expected, decimal=decimal, case_keys=False)
    if decimal and _unreadable(table, expected):
        # A plan that lotwise wrote has decimal points, whatever the item table has.
        own_way = read_table(path, expected=expected, case_keys=False)
        return table if _unreadable(own_way, expected) else own_way
    return table


def _unreadable(table: Table, names: list[str]) -> bool:
    keys = _match(table, names).values()
    return any(table.is_numeric(key) and table.parse(key)[2] for key in keys if key != "item")


def _item_header(case: Case) -> str | None:
    key = case.source.table.name_key
    return case.source.table.headers[key] if key else None


def _holds_items(table: Table, key: str, case: Case, decisions: Mapping[str, str]) -> bool:
    if key in decisions.values():
        return False
    names = table.text(key).tolist()
    known = set(case.all_items.tolist())
    return known.issuperset(names) or not (table.is_numeric(key) or known.isdisjoint(names))


def _as_columns(plan: Any, names: list[str]) -> Any:
    """Any of the shapes of a dict, as a dict of lists."""
    if isinstance(plan, Solution):
        return dict(plan.item_columns)
    if not isinstance(plan, Mapping):
        return plan
    nested = [key for key, value in plan.items() if isinstance(value, Mapping)]
    if nested and len(nested) == len(plan) and not any(key in names for key in plan):
        inner = dict.fromkeys(name for row in plan.values() for name in row)
        columns = {name: [row.get(name) for row in plan.values()] for name in inner}
        return {"item": list(plan), **columns}
    columns = dict(plan)
    if nested:
        by_item = {key: {cell_text(i): v for i, v in plan[key].items()} for key in nested}
        items = list(dict.fromkeys(item for cells in by_item.values() for item in cells))
        if mixed := [key for key in plan if key not in nested and np.ndim(plan[key])]:
            raise InputError(f"{LABEL}: give {mixed[0]} by item too, as {nested[0]} is.")
        columns |= {key: [cells.get(item) for item in items] for key, cells in by_item.items()}
        columns["item"] = items
    lists = {k: v for k, v in columns.items() if np.iterable(v) and not isinstance(v, str)}
    size = max((len(values) for values in lists.values()), default=1)
    return {
        key: value.tolist() if isinstance(value, np.ndarray) else lists.get(key, [value] * size)
        for key, value in columns.items()
    }


def _rows_in_order(case: Case, table: Table) -> np.ndarray:
    if len(table) == len(case.all_items):
        return np.arange(len(table))
    if len(table) == len(case.items):
        return np.where(case.active, np.cumsum(case.active) - 1, -1)
    raise InputError(
        f"{table.source}: it has {len(table):,} rows, and the case has {len(case.all_items):,} "
        "items. Give a row for each, and name them in a column called item."
    )


def _rows_by_name(case: Case, table: Table, key: str) -> np.ndarray:
    """For each of the case's rows, the plan's; −1 for an item without demand that it leaves out."""
    names, items = table.text(key).tolist(), case.all_items.tolist()
    row_of = {name: row for row, name in enumerate(names)}
    rows = np.array([row_of.get(item, -1) for item in items], dtype=np.intp)
    problems = []
    if len(row_of) < len(names):
        twice = [quote(name) for name, count in Counter(names).items() if count > 1]
        problems.append(f"{table.source}: more than one row is for {listed(twice)}.")
    known = set(items)
    unknown = [name for name in row_of if name not in known]
    for name in unknown[:5]:
        cause = f"the case has no item {quote(name)}." if name else "the item has no name."
        problems.append(
            f"{table.place(row_of[name], key)}: {cause}{did_you_mean(name, items[:2000])}"
        )
    if len(unknown) > 5:
        problems.append(f"{table.source}: and {len(unknown) - 5:,} more unknown items.")
    if missing := case.all_items[(rows < 0) & case.active].tolist():
        problems.append(f"{table.source}: there is no row for {listed(list(map(quote, missing)))}.")
    if problems:
        raise InputError(problems)
    return rows


def _one_number(table: Table, key: str) -> float:
    values = table.numbers(key)
    distinct = np.unique(values[~np.isnan(values)])
    if len(distinct) != 1:
        raise InputError(
            f"{table.source}, column {quote(table.headers[key])}: needs one number for all rows."
        )
    return float(distinct[0])


def _idle_amounts(case: Case, names: list[str], values: np.ndarray) -> dict[str, float]:
    amounts: dict[str, float] = {}
    for name, column in zip(names, values, strict=True):
        if name in case.results and (idle := case.results[name].idle) is not None:
            for row in np.flatnonzero(~case.active & (np.abs(column - idle) > 0)):
                amounts.setdefault(case.all_items[row], abs(float(column[row] - idle)))
    return amounts
