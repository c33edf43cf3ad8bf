"""What the user gave: the case file, its tables, and any changes to them."""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from lotwise.case.given.schema import (
    BLANKS,
    OBJECTIVE_FORM,
    READING_KEYS,
    CaseFile,
    CostEntry,
    Entry,
    LimitEntry,
    ObjectiveEntry,
    as_name,
    as_number,
    as_time_unit,
    read_toml,
    time_unit,
    validate,
)
from lotwise.case.given.tables.assemble import Assembly
from lotwise.case.given.tables.items import ItemTable
from lotwise.case.given.variants import overlaid, texts_in
from lotwise.case.locate import locate
from lotwise.errors import InputError, Problems, did_you_mean
from lotwise.files.numbers import readings
from lotwise.modelling.modelfile import ModelFile, empty_model, load_model
from lotwise.modelling.script import Script
from lotwise.rules.parse import split_clauses
from lotwise.text import listed

Limits = Mapping[str, Any] | Iterable[str]
_Rule = TypeVar("_Rule", bound=CostEntry)


@dataclass(frozen=True)
class Origin:
    """A case's keys before any variant, and where its tables come from."""

    label: str
    folder: Path
    paths: tuple[Path, ...]
    raw: Mapping[str, Any]
    given: Mapping[str, Any]


@dataclass(frozen=True)
class Source:
    label: str
    """The case file's name, for messages."""
    file: CaseFile
    model: ModelFile
    table: ItemTable
    extend: Script | None
    paths: tuple[Path, ...]
    """Every file read, so that no report is written over one."""
    broken: frozenset[str] = frozenset()
    """Keys already reported as wrong."""
    settings: Mapping[str, float] = field(default_factory=dict)
    set_by: Mapping[str, str] = field(default_factory=dict)
    """For each setting, the words that messages put before its name."""
    added: Mapping[str, LimitEntry] = field(default_factory=dict)
    dropped: tuple[str, ...] = ()
    scaled: Mapping[str, float] = field(default_factory=dict)
    percents: frozenset[str] = frozenset()
    """The parameters that were written with a % sign."""
    has_items: bool = True
    """False for a case of one item, with no table."""
    for_this_run: frozenset[tuple[str, str]] = frozenset()
    """The section and name of the objective and the measures that are not the file's."""
    variant: str | None = None
    origin: Origin | None = None
    """Kept only for a case with variants, each of which is read anew."""
    changes: tuple[dict[str, Any], ...] = ()
    """The arguments of each `changed` that led here, likewise."""

    @property
    def states_maths(self) -> bool:
        """Whether the case has a model of its own, or adds to one."""
        return bool(self.file.decisions or self.file.stock or self.file.replace)

    @property
    def curves(self) -> set[str]:
        """The names that a formula may call, as in I(t)."""
        return {
            *self.file.stock,
            *self.file.derived,
            *(self.broken if "stock" in self.broken else ()),
        }

    @property
    def formulas(self) -> list[str]:
        """The text of each formula, even of a dropped rule."""
        file = self.file
        found = [text for _, _, entry in self.rules(dropped=True) for text in entry.formulas]
        found += [*file.derived.values(), *file.replace.values()]
        return found + texts_in(
            [e.model_dump() for e in (*file.decisions.values(), *file.stock.values())]
        )

    @property
    def words(self) -> set[str]:
        """Every word of every rule, even of a broken one or of another variant's."""
        file, texts = self.file, [*self.formulas, *self.file.choices]
        for _, _, entry in self.rules(dropped=True):
            texts += [entry.where or "", *entry.by_columns]
        texts += [self.extend.source if self.extend else "", *texts_in(file.current)]
        texts += [name for table in file.tables.values() for name in table.on]
        texts += file.history.columns if file.history else []
        texts += (
            texts_in(self.origin.raw) if self.origin and self.variant else texts_in(file.variants)
        )
        return set(map(as_name, re.findall(r"[^\W\d]\w*", " ".join(texts))))

    def rules(self, *, dropped: bool = False) -> list[tuple[str, str, Entry]]:
        """(section, name, entry) for each rule in force, and if asked for those dropped too."""
        file = self.file
        found: list[tuple[str, str, Entry]] = []
        found += [("objective", "objective", file.objective)] if file.objective else []
        found += [("limits", *pair) for pair in {**file.limits, **self.added}.items()]
        found += [("revenues", *pair) for pair in file.revenues.items()]
        found += [("costs", *pair) for pair in file.costs.items()]
        found += [("choices", name, one) for name, some in file.choices.items() for one in some]
        found += [("measures", *pair) for pair in file.measures.items()]
        if dropped:
            return found + [("limits", n, file.limits[n]) for n in self.added if n in file.limits]
        return [
            (section, name, entry)
            for section, name, entry in found
            if name not in self.dropped or (section == "measures" and self._is_enforced(name))
        ]

    def _is_enforced(self, name: str) -> bool:
        """Dropping such a name leaves a measure that shares it, to show what the limit held."""
        own = {entry.capacity_of for entry in self.model.inputs.values()}
        return name in (
            *own,
            *self.file.limits,
            *self.file.costs,
            *self.file.revenues,
            *self.file.choices,
        )

    @property
    def objective(self) -> ObjectiveEntry | None:
        return None if "objective" in self.dropped else self.file.objective

    @property
    def rule_names(self) -> set[str]:
        return {name for _, name, _ in self.rules(dropped=True)}

    @property
    def current(self) -> Mapping[str, str | float]:
        """`[current]`, unless it is dropped. A rule or parameter of that name is dropped first."""
        taken = {*self.rule_names, *self.file.parameters}
        dropped = "current" in self.dropped and "current" not in taken
        return {} if dropped else self.file.current or {}

    @property
    def parameters(self) -> dict[str, float]:
        kept = {k: v for k, v in self.file.parameters.items() if k not in self.dropped_parameters}
        return {**kept, **self.settings}

    @property
    def dropped_parameters(self) -> set[str]:
        """A name that is both a rule's and a parameter's means the rule."""
        rules = self.rule_names
        return {name for name in self.dropped if name in self.file.parameters and name not in rules}

    @property
    def dropped_inputs(self) -> set[str]:
        """Optional inputs whose column is to be left unread."""
        optional = {name for name, entry in self.model.inputs.items() if not entry.required}
        return {*optional, "pack_size"} & set(self.dropped) - (self.rule_names - self.added.keys())

    def place(self, section: str, name: str) -> str:
        if section == "limits" and name in self.added:
            return f"--limit {name}"
        if (section, name) in self.for_this_run:
            return "--objective" if section == "objective" else f"--measure {name}"
        if section == "objective":
            return f"{self.label}, objective"
        if (
            name in self.file.variants.get(self.variant or "", {}).get(section, ())
            and name not in self.settings
        ):
            return f"{self.label}, variants.{self.variant}.{section}.{name}"
        if section == "parameters" and name in self.settings:
            return f"{self.set_by[name]} {name}".strip()
        return f"{self.label}, {section}.{name}"

    def changed(
        self,
        problems: Problems,
        settings: Mapping[str, Any] | None = None,
        limits: Limits | None = None,
        drop: Iterable[str] = (),
        scale: Mapping[str, float] | None = None,
        set_by: str = "--set",
        measures: Limits | None = None,
        objective: str | Mapping[str, str] | None = None,
    ) -> "Source":
        drop = (drop,) if isinstance(drop, str) else tuple(drop)
        change = {"settings": settings, "limits": limits, "drop": drop, "scale": scale}
        change |= {"set_by": set_by, "measures": measures, "objective": objective}
        numbers, options, whole_units = {}, dict(self.file.options), self.file.whole_units
        period, time_units = self.file.period, dict(self.file.time_units)
        for name, value in (settings or {}).items():
            with problems.collect(f"{set_by} {name}".strip()):
                if name.removeprefix("options.") in self.model.options:
                    options[name.removeprefix("options.")] = str(value)
                elif name == "whole_units":
                    whole_units = _as_switch(value)
                elif name == "period" and isinstance(value, str) and not readings(value):
                    period = time_unit(value)  # a number is for a parameter of that name
                elif name.startswith("time_units."):
                    time_units[name.removeprefix("time_units.")] = as_time_unit(value)
                else:
                    numbers[as_name(name)] = as_number(value)
        keys: dict[str, Any] = {"options": options, "whole_units": whole_units}
        keys |= {"period": period, "time_units": time_units}
        scaled = dict(self.scaled)
        for name, factor in (scale or {}).items():
            scaled[name] = scaled.get(name, 1.0) * factor
        added = _entries(limits or {}, "--limit", LimitEntry, problems)
        watched = _entries(measures or {}, "--measure", CostEntry, problems)
        keys["measures"] = {**self.file.measures, **watched}
        fresh = {("measures", name) for name in watched}
        if objective is not None:
            with problems.collect("--objective"):
                keys["objective"] = _objective_entry(objective)
                fresh.add(("objective", "objective"))
        given = {*added, *(name for _, name in fresh if not self._is_enforced(name))}
        kept = {name: entry for name, entry in self.added.items() if name not in drop}
        gone = [name for name in drop if name not in self.added or name in self.file.limits]
        return replace(
            self,
            file=self.file.model_copy(update=keys),
            settings={**self.settings, **numbers},
            set_by={**self.set_by, **dict.fromkeys(numbers, set_by)},
            added={**kept, **added},
            dropped=tuple(name for name in (*self.dropped, *gone) if name not in given),
            for_this_run=self.for_this_run | fresh,
            scaled=scaled,
            percents=self.percents - numbers.keys() | _percents(settings or {}),
            changes=(*self.changes, change) if self.origin else (),
        )

    def with_variant(self, variant: str, problems: Problems) -> "Source":
        """In place of any other, and with this run's changes, unless the variant says otherwise."""
        origin = self.origin or Origin(self.label, Path(), (), {}, {})
        keys = self.file.variants.get(variant, {})
        own = {name for part in keys.values() if isinstance(part, Mapping) for name in part}
        first = self.changes[0]["settings"] if self.changes else None
        source = _source_of(origin, first or {}, problems, variant)
        for change in self.changes:
            given = (change["settings"] or {}).items()
            settings = {n: v for n, v in given if n.removeprefix("options.") not in (*own, *keys)}
            source = source.changed(problems, **{**change, "settings": settings})
        return source


def read_source(
    case: Any,
    given: Mapping[str, Any],
    settings: Mapping[str, Any],
    problems: Problems,
    variant: str | None = None,
) -> tuple[Source, dict[str, Any]]:
    """Read the files, and hand back the `settings` that are not about reading them.

    `given` holds paths or frames that replace the case's, by place: "items", "history" or
    "tables.NAME".
    """
    if isinstance(case, Mapping):
        label, folder, paths, (raw, frames) = "the case", Path(), [], _without_frames(case)
        given = {**frames, **given}
    elif isinstance(case, str | os.PathLike):
        path = locate(case)
        label, folder, paths, raw = path.name, path.parent, [path], read_toml(path)
    else:
        raise InputError(f"A case is a path, a shipped name or a dict, not {type(case).__name__}.")
    parameters = raw["parameters"] if isinstance(raw.get("parameters"), dict) else {}
    rest = dict(settings)
    for key in set(READING_KEYS) & rest.keys() - parameters.keys():
        value = rest.pop(key)
        raw[key] = int(value) if key.endswith("_row") and str(value).isdecimal() else value
    return _source_of(
        Origin(label, folder, tuple(paths), raw, given), rest, problems, variant
    ), rest


def _source_of(
    origin: Origin, settings: Mapping[str, Any], problems: Problems, variant: str | None
) -> Source:
    label, folder, paths, given = origin.label, origin.folder, [*origin.paths], origin.given
    raw = dict(origin.raw)
    if variant is not None:
        try:
            raw = overlaid(raw, variant)
        except InputError as error:
            raise InputError(f"{label}, --variant {variant}: {error}") from None
    parameters = raw["parameters"] if isinstance(raw.get("parameters"), dict) else {}
    _fill_blanks(raw, settings)
    file, broken = validate(raw, label, problems)
    for name in file.variants if variant is None else ():
        _check_variant(f"{label}, variants.{name}", name, raw, problems)
    places = {"items", *(f"tables.{name}" for name in file.tables)}
    places |= {"history"} if file.history and not file.history.columns else set()

    model = table = extend = None
    if file.model:
        with problems.collect(f"{label}, model"):
            model = load_model(file.model, folder)
            places |= {f"tables.{name}" for name in model.tables}
    elif file.decisions or "decisions" in broken:
        model = empty_model()
    elif "model" not in broken:
        problems.add(
            f'{label}: the key "model" is missing. `lotwise models` lists the choices. '
            "A model of your own starts with [decisions]."
        )
    if model and (groups := [entry.group for entry in file.decisions.values() if entry.group]):
        model = replace(model, grouped_by=tuple(dict.fromkeys(groups)))
    for place in () if {"tables", "history"} & broken else sorted(given.keys() - places):
        problems.add(f"{label} has no [{place}] to read that table.{did_you_mean(place, places)}")
    if file.extend:
        with problems.collect(f"{label}, extend"):
            extend = _read_extend(folder / file.extend)
    has_items = "items" in given or bool(file.items or file.history)
    unsound = {"tables", "history", "combine", *(() if "items" in given else ["items"])} & broken
    if model is not None and not unsound:
        with problems.collect():
            assembly = Assembly(label, folder, file, model, given)
            table = assembly.item_table()
            paths += assembly.paths
    if model is None or table is None:
        raise InputError(problems.found)
    paths += [script.path for script in (model.script, extend) if script]
    read = tuple(dict.fromkeys(path.absolute() for path in paths))
    source = Source(label, file, model, table, extend, read, frozenset(broken))
    source = replace(source, variant=variant, origin=origin if file.variants else None)
    return replace(source, percents=_percents(parameters), has_items=has_items)


def _check_variant(place: str, name: str, raw: Mapping[str, Any], problems: Problems) -> None:
    """Its keys alone, so that a slip shows before the variant is first used."""
    own, before = Problems(), Problems()
    validate(dict(raw), place, before)
    with problems.collect(place):
        validate(overlaid(raw, name), place, own)
    problems.add(*(cause for cause in own.found if cause not in before.found))


def _read_extend(path: Path) -> Script:
    script = Script.read(path)
    if not callable(getattr(script.module, "extend", None)):
        raise InputError(f"{path.name} needs a function extend(model).")
    return script


def _without_frames(case: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """A dict's keys as a file would hold them, and the frames or paths that stood among them."""
    raw, frames = dict(case), {}

    def plain(entry: Any, place: str, key: str = "file") -> Any:
        if not isinstance(entry, Mapping) or isinstance(entry.get(key, ""), str):
            return entry
        if entry[key] is not None:
            frames[place] = entry[key]
        return {name: value for name, value in entry.items() if name != key}

    raw = plain(raw, "items", "items")
    if "history" in raw:
        raw["history"] = plain(raw["history"], "history")
    if isinstance(tables := raw.get("tables"), Mapping):
        raw["tables"] = {name: plain(entry, f"tables.{name}") for name, entry in tables.items()}
    return raw, frames


def _fill_blanks(raw: dict[str, Any], settings: Mapping[str, Any]) -> None:
    """A blank that is set for this run is no error."""
    for section, prefix in (("parameters", ""), ("time_units", "time_units.")):
        if isinstance(given := raw.get(section), dict):
            raw[section] = {
                k: v for k, v in given.items() if f"{prefix}{k}" not in settings or v not in BLANKS
            }
    if "period" in settings and raw.get("period") in BLANKS:
        del raw["period"]


def _percents(values: Mapping[str, Any]) -> frozenset[str]:
    return frozenset(name for name, v in values.items() if isinstance(v, str) and "%" in v)


def _as_switch(value: Any) -> bool:
    word = str(value).strip().lower()
    if word not in ("true", "false"):
        raise InputError("needs true or false.")
    return word == "true"


def _entries(given: Limits, flag: str, kind: type[_Rule], problems: Problems) -> dict[str, _Rule]:
    """From {name: rule or entry}, or from lines of the form "NAME: RULE [where ...] [by ...]"."""
    entries: dict[str, _Rule] = {}
    clauses = [key for key in kind.model_fields if key != "rule"]
    if isinstance(given, Mapping):
        for name, entry in given.items():
            try:
                plain = {"rule": entry} if isinstance(entry, str) else entry
                entries[name] = kind.model_validate(plain)
            except ValidationError:
                problems.add(f"{flag} {name}: needs a rule, or a dict of rule, {listed(clauses)}.")
        return entries
    for line in [given] if isinstance(given, str) else given:
        name, colon, text = (part.strip() for part in " ".join(line.split()).partition(":"))
        if not (name and colon):
            example = "cap: sum(orders) <= 70" if kind is LimitEntry else "trips: sum(orders)"
            problems.add(f'{flag} "{line[:60]}": write NAME: RULE, as in "{example}".')
        elif name in entries:
            problems.add(f"{flag} {name}: this name is given twice.")
        else:
            with problems.collect(f"{flag} {name}"):
                rule, found = split_clauses(text, clauses)
                keys: dict[str, Any] = {"rule": rule, **found}
                if "," in found.get("by", ""):
                    keys["by"] = [part.strip(" '\"") for part in found["by"].strip("[]").split(",")]
                entries[name] = kind(**keys)
    return entries


def _objective_entry(given: str | Mapping[str, str]) -> ObjectiveEntry:
    """From the dict of a case file, or from "[NAME:] minimize RULE [where ...]"."""
    if isinstance(given, str):
        found = re.fullmatch(r"(?:([^:]+?)\s*:\s*)?(minimi|maximi)[sz]e\b(.*)", given.strip(), re.S)
        if not found:
            raise InputError('write minimize RULE or maximize RULE, as in "minimize sum(orders)".')
        rule, clauses = split_clauses(found[3], ["where"])
        given = {f"{found[2]}ze": rule, "name": found[1] or "objective", **clauses}
    try:
        entry = CaseFile.model_validate({"objective": given}).objective
    except ValidationError:
        entry = None
    if entry is None:
        raise InputError(OBJECTIVE_FORM)
    return entry
