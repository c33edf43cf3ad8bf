"""Finding each input of the model, and checking it against what the model file declares."""

import operator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from lotwise.case.columns import Columns, ReportedError, first_members
from lotwise.case.given.labels import split_groups
from lotwise.errors import InputError, did_you_mean, nearest
from lotwise.files.column import factorize
from lotwise.files.implied import implied
from lotwise.modelling.declarations import Input
from lotwise.rules.calculus.algebra import is_zero
from lotwise.rules.parse import parse_expression
from lotwise.rules.tree import number

PACK_SIZE = Input("pack_size", unit="units", above=0, optional=True)
_RANGES = (
    ("above", operator.le, "above"),
    ("at_least", operator.lt, "at least"),
    ("at_most", operator.gt, "at most"),
)


@dataclass(frozen=True)
class Inputs:
    columns: dict[str, np.ndarray]
    """Over every row of the table."""
    capacities: dict[str, float]
    """Only those whose limit is on."""
    active: np.ndarray
    idle_parts: set[str]
    """The parts of each `otherwise` formula that no item falls back on."""


def resolve_inputs(columns: Columns, switched_off: set[str]) -> Inputs:
    """`switched_off` names the model's limits that the case drops or replaces."""
    declared = {PACK_SIZE.name: PACK_SIZE, **columns.source.model.inputs}
    values: dict[str, np.ndarray] = {}
    capacities: dict[str, float] = {}
    for entry in declared.values():
        with columns.problems.collect():
            if entry.name in columns.replaced:
                continue
            if entry.capacity_of:
                capacity = _capacity(columns, entry)
                if capacity is not None and entry.capacity_of not in switched_off:
                    capacities[entry.name] = capacity
            elif (found := _column(columns, entry)) is not None:
                values[entry.name] = found
    active = np.ones(columns.size, dtype=bool)
    for name, found in values.items():
        if declared[name].idle_at_zero:
            active &= found != 0
        if declared[name].same_within:
            _check_same_within(columns, declared[name], values)
    for name, formula in columns.replaced.items():
        if name in declared and declared[name].idle_at_zero and columns.knows(name):
            with suppress(InputError):  # A demand of 0 stays 0 under any factor.
                if is_zero(formula.substitute({name: number(0)})):
                    active &= columns.numbers(name) != 0
    for entry in declared.values():
        with columns.problems.collect():
            _check_either(columns, entry, active)
    for name in capacities:
        reason = f"{name} switches on the limit {declared[name].capacity_of}, which needs it"
        for needed in declared[name].needs:
            with columns.problems.collect():
                if needed in columns.replaced:
                    continue
                if not columns.knows(needed):
                    raise InputError(_missing(columns, declared[needed], f" {reason}."))
                columns.require(needed, active, reason)
    idle_parts = {
        part
        for name, entry in declared.items()
        if entry.otherwise and name in values and _is_complete(columns, name)
        for part in parse_expression(entry.otherwise).names()
    }
    return Inputs(values, capacities, active, idle_parts)


def _check_either(columns: Columns, entry: Input, active: np.ndarray) -> None:
    if not (other := entry.needed_without) or columns.replaced.keys() & {entry.name, other}:
        return
    if not (given := [name for name in (entry.name, other) if columns.knows(name)]):
        raise InputError(f"{_missing(columns, entry)} Or give {other}.")
    lacking = active & np.all([columns.empty(name) for name in given], axis=0)
    columns.report(
        given[0], lacking, lambda _: f"is empty, and each item needs {entry.name} or {other}."
    )


def _is_complete(columns: Columns, name: str) -> bool:
    return columns.knows(name) and not any(
        columns.blank(n).any() for n in columns.cells_behind(name)
    )


def resolve_options(columns: Columns) -> dict[str, str]:
    source = columns.source
    known = source.model.options
    for name, choice in source.file.options.items():
        place = source.place("options", name)
        if name not in known:
            hint = did_you_mean(name, known) or f" It has {', '.join(known) or 'none'}."
            columns.problems.add(f"{place}: {source.model.name} has no such option.{hint}")
        elif choice not in known[name]:
            choices = " or ".join(f'"{option}"' for option in known[name])
            columns.problems.add(f'{place}: needs {choices}, not "{choice}".')
    return {name: source.file.options.get(name, choices[0]) for name, choices in known.items()}


def _capacity(columns: Columns, entry: Input) -> float | None:
    if not columns.knows(entry.name):
        return None
    values = columns.numbers(entry.name)
    given = np.unique(values[~np.isnan(values)])
    if len(given) > 1:
        columns.notes.append(
            f"{columns.table.source}: {entry.name} differs between rows, so it does not switch on "
            f"the limit {entry.capacity_of}. For a limit per group, write one with `by`."
        )
    _check_range(columns, entry, values)
    return float(given[0]) if len(given) == 1 else None


def _column(columns: Columns, entry: Input) -> np.ndarray | None:
    name = entry.name
    given = columns.knows(name)
    if entry.text:
        return _labels(columns, entry) if given else None
    values = columns.numbers(name) if given else np.full(columns.size, np.nan)
    if given:
        _check_range(columns, entry, values)
    gaps = columns.empty(name) if given else np.ones(columns.size, dtype=bool)
    scale = columns.source.scaled.get(name, 1.0)
    if entry.otherwise:
        formula = parse_expression(entry.otherwise)
        if gaps.any() and given and (moved := columns.replaced.keys() & set(formula.names())):
            raise InputError(
                f"{columns.source.place('replace', min(moved))}: {name} is worked out from this "
                f"for some items only. Give {name} for all of them, or for none."
            )
        if all(map(columns.knows, formula.names())):
            if not gaps.any() and name not in columns.source.file.replace:
                columns.notes.append(f"{name} is given, so {entry.otherwise} is not used for it.")
            values = np.where(gaps, columns.scope().column(formula) * scale, values)
            if not given:
                for inner in formula.names():
                    columns.require(inner, True, f"{name} is worked out from it")
                columns.provide(name, values)
                return values
            gaps &= np.isnan(values)
    if entry.default is not None:
        values = np.where(gaps, entry.default * scale, values)
    elif not given:
        if entry.required:
            columns.broken.add(name)
            raise InputError(_missing(columns, entry))
        _warn_of_near_header(columns, entry)
        return None
    columns.provide(name, values)
    if given:
        columns.require(name, entry.required or ~gaps, f"the model needs {name} for every item")
    return None if np.isnan(values).all() and not entry.required else values


def _labels(columns: Columns, entry: Input) -> np.ndarray:
    if entry.name in columns.broken:
        raise ReportedError
    columns.require_labels(entry.name)
    labels = columns.text(entry.name)
    columns.notes += [
        f"{columns.table.source}, {entry.name}: {sentence}"
        for sentence in split_groups(dict.fromkeys(labels.tolist()))
    ]
    if any(labels):
        columns.report(entry.name, labels == "", lambda _: "is empty. Fill in every row, or none.")
    return labels


def _check_range(columns: Columns, entry: Input, values: np.ndarray) -> None:
    factor = columns.time.factor(entry.name)
    typed = values / factor  # messages give the figure that the user can find
    for key, breaks, words in _RANGES:
        edge = getattr(entry, key)
        if edge is None:
            continue
        if isinstance(edge, str):
            formula = parse_expression(edge)
            unknown = (*columns.broken, *columns.replaced)
            if any(not columns.knows(name) or name in unknown for name in formula.names()):
                continue
            bound = columns.scope().column(formula)
        else:
            bound = np.full(columns.size, float(edge))

        def cause(
            row: int, edge: object = edge, bound: np.ndarray = bound, words: str = words
        ) -> str:
            if edge == 0 and values[row] < 0:
                return f"{typed[row]:.15g} is negative; {entry.name} must be {words} 0."
            limit = f"{bound[row] / factor:.15g}"
            limit += f" per {columns.time.unit(entry.name)}" * (
                factor != 1 and entry.time_power < 0 and edge != 0
            )
            limit = f"{edge} ({limit})" if isinstance(edge, str) else limit
            hint = " Leave it empty for none." if entry.optional and values[row] == 0 else ""
            return f"{entry.name} must be {words} {limit}, not {typed[row]:.15g}.{hint}"

        columns.report(entry.name, breaks(values, bound), cause)
    if (
        entry.usually_below is not None
        and (high := np.flatnonzero(typed > entry.usually_below * (1 + 1e-12))).size
    ):
        value = typed[high[0]]
        more = len(high) > 1 and entry.name not in columns.parameters
        columns.notes.append(
            f"{columns.place(entry.name, high[0])}: {entry.name} is {value:g}, which means "
            f"{value * 100:,.10g}%. If you meant {value:g}%, write {value / 100:g}."
            + (f" {len(high):,} rows are like this." if more else "")
        )


def _check_same_within(columns: Columns, entry: Input, values: dict[str, np.ndarray]) -> None:
    labels = values.get(str(entry.same_within), np.full(columns.size, "", dtype=object))
    group, _ = factorize(labels.tolist())
    first = first_members(group)[group]
    own = values[entry.name]
    columns.report(
        entry.name,
        np.abs(own - own[first]) > 0,
        lambda row: (
            f"{own[row]:.15g} differs from {own[first[row]]:.15g} in row "
            f"{columns.table.rows[first[row]]}; {entry.name} is one number per {entry.same_within}."
        ),
    )


def _missing(columns: Columns, entry: Input, reason: str = "") -> str:
    name, source = entry.name, columns.source
    if not source.has_items:
        return (
            f'{source.label}: the key "items" is missing. Write items = "items.csv", or for one '
            f"item give {name} under [parameters]."
        )
    header = columns.nearest_header(name, source.model.inputs)
    text = f'{columns.table.source}: no column "{name}".' + reason
    if header:
        share = source.model.share_for(name)
        name = share if share and implied(header).percent else name
        text += f' Did you mean "{header}"? Then write under [columns]: {name} = "{header}".'
    else:
        text += f' Name its column under [columns], as {name} = "Your Header".'
    text += " If all items share one value, give it under [parameters]."
    return text + (f" Or give the inputs of {entry.otherwise}." if entry.otherwise else "")


def _warn_of_near_header(columns: Columns, entry: Input) -> None:
    """A misspelt optional column would otherwise change the model without a word."""
    taken = {*columns.source.model.inputs, *columns.renamed.values()}
    key = nearest(entry.name, set(columns.table.headers) - taken, cutoff=0.85)
    if key:
        header = columns.table.headers[key]
        columns.notes.append(
            f'{columns.table.source}: column "{header}" is not used as {entry.name}. '
            f'If it should be, write under [columns]: {entry.name} = "{header}".'
        )
