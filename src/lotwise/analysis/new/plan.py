"""What goes into a new case file."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from lotwise.analysis.new.draft import Draft, add_examples, round_up
from lotwise.analysis.new.headers import (
    Match,
    lacking,
    match_headers,
    periods_named,
    stand_ins,
    trade_words,
)
from lotwise.case.case import load
from lotwise.case.locate import CASE_FILE, shipped_cases
from lotwise.case.schema import READING_KEYS, as_number, read_toml, validate
from lotwise.errors import InputError, InputNote, Problems, did_you_mean
from lotwise.files.errors import UnsettledError
from lotwise.files.read import read_table
from lotwise.files.table import Table
from lotwise.modelling.declarations import Input
from lotwise.modelling.modelfile import ModelFile, load_model, shipped_models
from lotwise.text import listed

_TOP_REMARKS = {"model": "`lotwise models` lists the others", "items": "relative to this file"}


@dataclass(frozen=True, eq=False)
class Plan:
    draft: Draft
    copies: Mapping[str, Path]
    """The files to put beside the case, by their names there."""
    shipped: str | None = None
    picked: bool = False
    """Whether lotwise chose the model."""
    matches: Mapping[str, Match] = field(default_factory=dict)
    blanks: tuple[str, ...] = ()
    unmatched: tuple[str, ...] = ()
    """Headers that stand for no input. Rules can still use them."""
    off: tuple[Input, ...] = ()
    """The capacities that were not given, so that their limits are off."""
    notes: tuple[str, ...] = ()


def from_shipped(name: str) -> Plan:
    from lotwise.solving.solve import solve

    shipped = shipped_cases()
    name = name.removesuffix("/case")
    if name not in shipped:
        raise InputError(
            f"--from {name}: no such shipped case.{did_you_mean(name, shipped)} "
            f"They are {', '.join(shipped)}."
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputNote)
        case = load(shipped[name])
    raw, model = read_toml(shipped[name]), case.model
    draft, copies = Draft(model), {}
    draft.names |= case.source.table.headers.keys()
    for key, value in raw.items():
        if isinstance(value, Mapping):
            for inner, entry in value.items():
                draft.add(key, inner, entry, _remark(model, key, inner))
            continue
        if key in ("items", "extend") or (key == "model" and not model.shipped):
            source = shipped[name].parent / value
            value, copies[source.name] = source.name, source
        draft.add("", key, value, _TOP_REMARKS.get(key, ""))
    _add_choices(draft, given={*draft.names, *case.columns})
    plan = solve(case).item_columns
    result = "quantity" if "quantity" in case.results else next(iter(case.results))
    total = 1.1 * float(np.nansum(plan[result])) if plan else 1e6
    add_examples(draft, result, total, case.items[0], "item")
    return Plan(draft, copies, shipped=name)


def _remark(model: ModelFile, section: str, name: str) -> str:
    if section == "options" and name in model.options:
        return " or ".join(model.options[name])
    if section not in ("parameters", "columns") or not (entry := model.inputs.get(name)):
        return ""
    limit = entry.capacity_of and f"switches on the limit {entry.capacity_of}"
    return "; ".join(filter(None, (entry.unit, limit)))


def _add_choices(draft: Draft, given: set[str]) -> None:
    """Point out what the model offers and the case does not use."""
    model = draft.model
    if "quantity" in model.results and "whole_units" not in given:
        draft.add("", "whole_units", True, "order whole units only", on=False)
    for name, choices in model.options.items():
        if name not in given:
            draft.add("options", name, choices[0], _remark(model, "options", name), on=False)
    if unused := [
        f"{name} ({entry.unit})" if entry.unit else name
        for name, entry in model.inputs.items()
        if not (entry.required or entry.capacity_of or name in given)
    ]:
        draft.say("parameters", f"Optional, here or as a column: {', '.join(unused)}.")


def from_table(path: Path, model_name: str | None, settings: dict[str, Any]) -> Plan:
    names = shipped_models() if model_name is None else [str(model_name)]
    models = [load_model(name) for name in names]
    reading = _reading({key: settings.pop(key) for key in READING_KEYS if key in settings})
    table = _read(path, models, reading)
    model, matches = max(
        ((model, match_headers(table, model, settings)) for model in models),
        key=lambda pair: _fit(pair[0], pair[1], settings),
    )
    draft = Draft(model)
    draft.names |= table.headers.keys()
    plain = path.name.isprintable() and "\\" not in path.name and path.name.lower() != CASE_FILE
    spare = "items.xlsx" if path.suffix.lower() == ".xlsx" else "items.csv"
    copies = {path.name if plain else spare: path}
    if not model.shipped:
        copies[model.script.path.name] = model.script.path
    draft.add("", "model", model.name if model.shipped else model.script.path.name)
    draft.add("", "items", next(iter(copies)), _TOP_REMARKS["items"])
    for key, value in reading.items():
        draft.add("", key, value)
    for match in matches.values():
        _add_match(draft, match)
    _add_settings(draft, settings, table)
    given = {*settings, *(name for name, match in matches.items() if match.used)}
    blanks = lacking(model, given)
    if blanks:
        draft.say("parameters", 'Replace each "?" with a number. If the items differ in it, move')
        draft.say("parameters", "the line to [columns] and give the header of its column.")
    for name in blanks:
        parts = stand_ins(model.inputs[name])
        other_way = f"; or give {listed(parts)}" if parts else ""
        draft.ask(
            "parameters",
            name,
            _trial(model.inputs[name]),
            _remark(model, "parameters", name) + other_way,
        )
    off = [
        entry for entry in model.inputs.values() if entry.capacity_of and entry.name not in given
    ]
    _add_examples(draft, table, matches, off, {*given, *blanks})
    _add_choices(draft, {*given, *blanks})
    claimed = [header for match in matches.values() for header in match.headers]
    notes = list(table.notes)
    if len(periods := periods_named(claimed)) > 1:
        notes.append(f"The headers mix time units ({listed(sorted(periods))}). Rates need one.")
    return Plan(
        draft,
        copies,
        picked=model_name is None,
        matches=matches,
        blanks=(*(m.name for m in matches.values() if m.used and not m.settled), *blanks),
        unmatched=tuple(header for header in table.headers.values() if header not in claimed),
        off=tuple(off),
        notes=tuple(notes),
    )


def _trial(entry: Input) -> float:
    """A number that the input's range allows."""
    edges = [edge for edge in (entry.above, entry.at_least) if isinstance(edge, int | float)]
    return max(edges, default=0) + 1e-6


def _reading(given: dict[str, Any]) -> dict[str, Any]:
    if str(given.get("header_row")).isdecimal():
        given["header_row"] = int(given["header_row"])
    problems = Problems()
    validate(given, "reading the table", problems)
    problems.raise_any()
    return given


def _read(path: Path, models: list[ModelFile], reading: Mapping[str, Any]) -> Table:
    expected = trade_words(entry for model in models for entry in model.inputs.values())
    try:
        return read_table(path, expected=expected, **reading)
    except UnsettledError as error:
        hint = f"There is no case file yet: give --{error.key.replace('_', '-')} here."
        raise InputError([*error.problems, hint]) from None


def _fit(model: ModelFile, matches: Mapping[str, Match], settings: Mapping[str, Any]) -> tuple:
    """Columns put to use count for a model, and inputs that the user must add count against it."""
    found = [m for m in matches.values() if m.used and m.name in model.inputs]
    given = {*(match.name for match in found), *settings} & {*model.inputs, *model.options}
    given -= {name for name, entry in model.inputs.items() if entry.groups}
    missing = len(lacking(model, given)) + 2 * len(model.tables)
    doubts = sum(bool(match.doubt) for match in found)
    return 3 * len(given) - missing - 3 * doubts, -missing


def _add_match(draft: Draft, match: Match) -> None:
    unit = _remark(draft.model, "columns", match.name)
    if match.settled:
        remark = f"CHECK: {match.doubt}" if match.doubt else unit
        draft.add("columns", match.name, match.headers[0], remark)
    elif match.used:
        draft.ask("columns", match.name, match.headers[0], f"choose: {' or '.join(match.headers)}")
    else:
        remark = "only a guess, so it is not used"
        draft.add("columns", match.name, match.headers[0], remark, on=False)


def _add_settings(draft: Draft, settings: Mapping[str, Any], table: Table) -> None:
    model, problems = draft.model, Problems()
    for name, value in settings.items():
        with problems.collect(f"--set {name}"):
            if name in model.options:
                if value not in model.options[name]:
                    raise InputError(f"needs {_remark(model, 'options', name)}.")
                draft.add("options", name, value, _remark(model, "options", name))
            elif name in table.headers:
                raise InputError(f"{table.source} has a column for this.")
            elif name in model.inputs:
                draft.add("parameters", name, as_number(value), _remark(model, "parameters", name))
            else:
                hint = did_you_mean(name, [*model.inputs, *model.options, *READING_KEYS])
                raise InputError(f"{model.name} has no such input.{hint}")
    problems.raise_any()


def _add_examples(
    draft: Draft, table: Table, matches: Mapping[str, Match], off: list[Input], given: set[str]
) -> None:
    """With no plan to go by, the examples take their size from a period's demand."""
    model, total = draft.model, 1e6
    keys = {header: key for key, header in table.headers.items()}
    columns = {name: keys[match.headers[0]] for name, match in matches.items() if match.settled}
    rows = np.arange(len(table))
    for name, key in columns.items():
        if name in model.inputs and model.inputs[name].idle_at_zero:
            demand = table.parse(key)[0]
            total, rows = float(np.nansum(demand)), np.flatnonzero(demand > 0)
    for entry in off:
        remark = _remark(model, "parameters", entry.name)
        if set(entry.needs) <= given:
            draft.add("parameters", entry.name, round_up(total), f"a made-up size; {remark}", False)
        else:
            draft.say("parameters", f"With {listed(entry.needs)}, add {entry.name} ({remark}).")
    if model.results:
        item = table.text(columns["item"])[rows[0]] if "item" in columns and len(rows) else None
        free = (key for key in table.headers if key not in columns.values() and key.isidentifier())
        groups = {k: set(table.text(k)) for k in free if not table.is_numeric(k)}
        shared = (k for k, found in groups.items() if "" not in found and len(found) < len(table))
        by = next(shared, "item")
        result = "quantity" if "quantity" in model.results else next(iter(model.results))
        add_examples(draft, result, total, item, by)
