"""What it takes to repeat a run, as tables: the case, its items, the solver and the versions."""

import platform
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from importlib import metadata
from typing import Any

import numpy as np

from lotwise.case.case import Case
from lotwise.case.columns import Columns
from lotwise.errors import Problems
from lotwise.exhibits import Table
from lotwise.report.document import EXACT, Document
from lotwise.version import __version__

LIBRARIES = ("pyomo", "casadi", "pyscipopt", "numpy", "scipy", "pandas")
FOR_THIS_RUN = "for this run"

Fact = tuple[str, str, Any, str]
"""Its kind, name, value and a note."""


def facts_table(title: str, facts: list[Fact]) -> Table:
    columns = zip(("kind", "name", "value", "note"), zip(*facts, strict=True), strict=False)
    return Table(title, dict(columns), digits=EXACT)


def case_facts(case: Case) -> list[Fact]:
    source, file = case.source, case.source.file
    facts: list[Fact] = [("case", "name", case.name, file.note)]
    facts.append(("case", "model", file.model or case.model.name, case.model.summary))
    facts.append(("case", "items", source.table.source, f"{len(case.all_items):,} in all"))
    keys = {**file.reading(), "whole_units": file.whole_units or None, "extend": file.extend}
    keys |= {"period": file.period, "variant": source.variant}
    facts += [("case", key, value, "") for key, value in keys.items() if value is not None]
    facts += _table_facts(case)
    facts += [("column", name, header, "") for name, header in file.columns.items()]
    for name, value in source.parameters.items():
        notes = [_unit(case, name, case.given_unit(name))]
        if name in source.settings:
            before = file.parameters.get(name)
            was = "" if before is None else f", in place of {before:,.15g}"
            notes.append(f"set {FOR_THIS_RUN}{was}")
        facts.append(("parameter", name, value, "; ".join(filter(None, notes))))
    facts += [("option", name, choice, "") for name, choice in case.options.items()]
    facts += [("derived", name, formula, "") for name, formula in file.derived.items()]
    facts += _maths_facts(case)
    for name, entry in case.model.inputs.items():
        if name in case.capacities:
            facts.append(("limit", str(entry.capacity_of), None, f"the model's own, up to {name}"))
    for section, name, rule in source.rules():
        added = (section, name) in source.for_this_run or (
            section == "limits" and name in source.added
        )
        facts.append(
            (section.removesuffix("s"), name, rule.written, f"given {FOR_THIS_RUN}" * added)
        )
    facts += [("dropped", name, None, f"left out {FOR_THIS_RUN}") for name in source.dropped]
    facts += [
        ("scaled", name, by, f"a factor {FOR_THIS_RUN}") for name, by in source.scaled.items()
    ]
    facts += [("inferred", name, None, reason) for name, reason in file.inferred.items()]
    return facts + [("note", "", None, note) for note in case.notes]


def _maths_facts(case: Case) -> Iterator[Fact]:
    file = case.source.file
    for name, decision in file.decisions.items():
        keys = decision.model_dump(by_alias=True, exclude_defaults=True).items()
        words = (key if value is True else f"{key} {value}" for key, value in keys)
        yield "decision", name, ", ".join(words), ""
    for name, stock in file.stock.items():
        starts = [stock.phases[0].start or "0", *(phase.to for phase in stock.phases)]
        for start, phase in zip(starts, stock.phases, strict=False):
            yield "stock", name, f"d{name}/dt = {phase.rate}", f"from {start} to {phase.to}"
        yield "stock", name, stock.known[0], "known"
    yield from (("replace", name, formula, "") for name, formula in file.replace.items())


def _unit(case: Case, name: str, words: str) -> str:
    entry = case.model.inputs.get(name)
    return "" if entry and (entry.text or entry.unit == "none") else words


def _table_facts(case: Case) -> Iterator[Fact]:
    """Where the columns come from, and what was done to them on the way."""
    source, file = case.source, case.source.file
    for part in source.table.parts[1:]:
        on = file.tables[part.name].on
        keys = (own if own == header else f"{own} = {header}" for own, header in on.items())
        yield "table", part.name, part.table.source, f"joined on {', '.join(keys)}"
    for listing in source.table.listings:
        yield "table", listing.declared.name, listing.table.source, f"{len(listing.order):,} rows"
    yield from (("combine", name, how, "") for name, how in (file.combine or {}).items())
    if file.history:
        yield "history", "sales", source.table.fields["demand"].source, "gives demand"
        given = file.history.model_dump(by_alias=True, exclude_defaults=True, exclude={"file"})
        yield from setting_facts(given, "history")
    for name, unit in file.time_units.items():
        yield "time unit", name, unit, f"moved to a period of one {file.period}"
    yield from (("today", name, given, "") for name, given in source.current.items())


def input_tables(case: Case, document: Document) -> Iterator[Table]:
    yield _item_table(case, document)
    for listing in case.source.table.listings:
        owners, rows = listing.rows.flat()
        columns = {name: values[rows] for name, values in listing.rows.columns.items()}
        yield Table(
            listing.declared.name.replace("_", " ").capitalize(),
            {"item": case.all_items[owners], **columns},
            units={entry.name: entry.unit for entry in listing.declared.inputs},
            digits=8,
        )


def _item_table(case: Case, document: Document) -> Table:
    """The columns that the run used. The rest of the user's sheet stays out of the report."""
    source = case.source
    given = Columns(source, Problems())
    columns: dict[str, np.ndarray] = {"item": case.all_items}
    for name in dict.fromkeys([*case.model.inputs, *case.columns, *_named_in_rules(case)]):
        if name in columns or given.is_scalar(name):
            continue
        used = case.columns.get(name)
        if used is None and (name in case.results or not given.key(name)):
            continue
        if given.is_text(name) if used is None else used.dtype == object:
            columns[name] = given.text(name)
            continue
        values = given.numbers(name).copy() if given.knows(name) else np.full(given.size, np.nan)
        if used is not None:
            values[case.active] = used  # with defaults filled in
        columns[name] = values
    # The same items as in the result's own table, where only some can be shown.
    ranked = (t for t in document.tables if t.importance is not None and "item" in t.columns)
    like = next((t for t in ranked if np.array_equal(t.columns["item"], case.all_items)), None)
    return Table(
        "Item inputs",
        columns,
        units={
            name: _unit(case, name, given.time.words(name, case.period.name)) for name in columns
        },
        digits=8,
        importance=like and like.importance,
        ranked_by=like.ranked_by if like else "",
    )


def _named_in_rules(case: Case) -> list[str]:
    """The words in filters, groupings and derived columns, which `case.columns` leaves out."""
    source, file = case.source, case.source.file
    texts = [entry.written for _, _, entry in source.rules()]
    unquoted = re.sub(r"""'[^']*'|"[^"]*\"""", " ", " ".join([*texts, *file.derived.values()]))
    return re.findall(r"[^\W\d]\w*", unquoted)


def setting_facts(settings: Mapping[str, Any], kind: str = "run") -> Iterator[Fact]:
    for name, value in sorted(settings.items(), key=lambda pair: isinstance(pair[1], Mapping)):
        if isinstance(value, Mapping):
            yield from setting_facts(value, str(name) if kind == "run" else f"{kind} {name}")
        elif isinstance(value, float) and abs(value) < 1e-4:  # a tolerance or a residual
            yield kind, str(name), float(f"{value:.3g}"), ""
        elif isinstance(value, str | int | float | np.number | np.bool_):
            yield kind, str(name), value, ""
        elif isinstance(value, list | tuple | np.ndarray):
            yield kind, str(name), ", ".join(map(str, value)), ""
        elif value is not None:
            yield kind, str(name), str(value), ""


def version_facts() -> list[Fact]:
    versions = {"lotwise": __version__, "Python": platform.python_version()}
    for name in LIBRARIES:
        with suppress(metadata.PackageNotFoundError):  # a frozen program keeps no metadata
            versions[name] = metadata.version(name)
    versions["system"] = f"{platform.system()} {platform.machine()}"
    return [("version", name, version, "") for name, version in versions.items()]
