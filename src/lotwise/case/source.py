"""What the user gave: the case file, the item table, and any changes to them."""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from lotwise.case.locate import locate
from lotwise.case.schema import (
    BLANKS,
    READING_KEYS,
    CaseFile,
    LimitEntry,
    as_number,
    read_toml,
    validate,
)
from lotwise.errors import InputError, Problems
from lotwise.files.read import read_table, table_from_frame
from lotwise.files.table import Table, header_key
from lotwise.modelling.modelfile import ModelFile, load_model
from lotwise.modelling.script import Script

Limits = Mapping[str, Any] | Iterable[str]


@dataclass(frozen=True)
class Source:
    label: str
    """The case file's name, for messages."""
    file: CaseFile
    model: ModelFile
    table: Table
    extend: Script | None
    paths: tuple[Path, ...]
    """Every file read, so that no report is written over one."""
    broken: frozenset[str] = frozenset()
    """Keys already reported as wrong."""
    settings: Mapping[str, float] = field(default_factory=dict)
    added: Mapping[str, LimitEntry] = field(default_factory=dict)
    dropped: tuple[str, ...] = ()
    scaled: Mapping[str, float] = field(default_factory=dict)

    @property
    def parameters(self) -> dict[str, float]:
        kept = {k: v for k, v in self.file.parameters.items() if k not in self.dropped_parameters}
        return {**kept, **self.settings}

    @property
    def dropped_parameters(self) -> set[str]:
        """A name that is both a rule's and a parameter's means the rule."""
        rules = {*self.file.limits, *self.added, *self.file.costs}
        return {name for name in self.dropped if name in self.file.parameters and name not in rules}

    @property
    def dropped_inputs(self) -> set[str]:
        """Optional inputs whose column is to be left unread."""
        optional = {name for name, entry in self.model.inputs.items() if not entry.required}
        return {*optional, "pack_size"} & set(self.dropped) - {*self.file.limits, *self.file.costs}

    def place(self, section: str, name: str) -> str:
        if section == "limits" and name in self.added:
            return f"--limit {name}"
        if section == "parameters" and name in self.settings:
            return f"--set {name}"
        return f"{self.label}, {section}.{name}"

    def changed(
        self,
        problems: Problems,
        settings: Mapping[str, Any] | None = None,
        limits: Limits | None = None,
        drop: Iterable[str] = (),
        scale: Mapping[str, float] | None = None,
    ) -> "Source":
        numbers, options, whole_units = {}, dict(self.file.options), self.file.whole_units
        for name, value in (settings or {}).items():
            with problems.collect(f"--set {name}"):
                if name.removeprefix("options.") in self.model.options:
                    options[name.removeprefix("options.")] = str(value)
                elif name == "whole_units":
                    whole_units = _as_switch(value)
                else:
                    numbers[name] = as_number(value)
        scaled = dict(self.scaled)
        for name, factor in (scale or {}).items():
            scaled[name] = scaled.get(name, 1.0) * factor
        drop = (drop,) if isinstance(drop, str) else tuple(drop)
        added = _limit_entries(limits or {}, problems)
        kept = {name: entry for name, entry in self.added.items() if name not in drop}
        gone = [name for name in drop if name not in self.added or name in self.file.limits]
        return replace(
            self,
            file=self.file.model_copy(update={"options": options, "whole_units": whole_units}),
            settings={**self.settings, **numbers},
            added={**kept, **added},
            dropped=tuple(name for name in (*self.dropped, *gone) if name not in added),
            scaled=scaled,
        )


def read_source(case: Any, items: Any, settings: Mapping[str, Any], problems: Problems) -> Source:
    """Read the files. `items` replaces the case's table, and `settings` its keys and parameters."""
    if isinstance(case, Mapping):
        label, folder, paths, raw = "the case", Path(), [], dict(case)
        if not isinstance(raw.get("items", ""), str):
            given = raw.pop("items")
            items = given if items is None else items
    elif isinstance(case, str | os.PathLike):
        path = locate(case)
        label, folder, paths, raw = path.name, path.parent, [path], read_toml(path)
    else:
        raise InputError(f"A case is a path, a shipped name or a dict, not {type(case).__name__}.")
    for key in READING_KEYS:
        if key in settings:
            value = settings[key]
            raw[key] = int(value) if key == "header_row" and str(value).isdecimal() else value
    if isinstance(given := raw.get("parameters"), dict):  # a blank that is set is no error
        raw["parameters"] = {k: v for k, v in given.items() if k not in settings or v not in BLANKS}
    file, broken = validate(raw, label, problems)

    model = table = extend = None
    if file.model:
        with problems.collect(f"{label}, model"):
            model = load_model(file.model, folder)
    elif "model" not in broken:
        problems.add(f'{label}: the key "model" is missing. `lotwise models` lists the choices.')
    if file.extend:
        with problems.collect(f"{label}, extend"):
            extend = Script.read(folder / file.extend)
            if not callable(getattr(extend.module, "extend", None)):
                raise InputError(f"{extend.path.name} needs a function extend(model).")
    if items is None and file.items:
        items = folder / file.items.replace("\\", "/")
    if items is None:
        if "items" not in broken:
            problems.add(f'{label}: the key "items" is missing. Write items = "items.csv".')
    elif model is not None:
        with problems.collect():
            table = _read_items(items, file, model)
    if model is None or table is None:
        raise InputError(problems.found)
    paths += [Path(items)] if isinstance(items, str | os.PathLike) else []
    paths += [script.path for script in (model.script, extend) if script]
    paths = [path.absolute() for path in paths]
    return Source(label, file, model, table, extend, tuple(paths), frozenset(broken))


def _read_items(items: Any, file: CaseFile, model: ModelFile) -> Table:
    if not isinstance(items, str | os.PathLike):
        return table_from_frame(items)
    expected = {"item", *model.inputs, *map(header_key, file.columns.values())}
    return read_table(Path(items), expected=expected, **file.reading())


def _as_switch(value: Any) -> bool:
    word = str(value).strip().lower()
    if word not in ("true", "false"):
        raise InputError("needs true or false.")
    return word == "true"


_LIMIT = re.compile(
    r"\s*(?P<name>[^:]*[^:\s])\s*:(?P<rule>.*?)"
    r"(?:\swhere\s(?P<where>.*?))?(?:\sby\s+(?P<by>\w+))?\s*",
    re.DOTALL,
)


def _limit_entries(limits: Limits, problems: Problems) -> dict[str, LimitEntry]:
    """From {name: rule or entry}, or from lines of the form "NAME: RULE [where ...] [by ...]"."""
    entries = {}
    if isinstance(limits, Mapping):
        for name, entry in limits.items():
            try:
                given = {"rule": entry} if isinstance(entry, str) else entry
                entries[name] = LimitEntry.model_validate(given)
            except ValidationError:
                problems.add(f"--limit {name}: needs a rule, or a dict of rule, where and by.")
        return entries
    for line in [limits] if isinstance(limits, str) else limits:
        found = _LIMIT.fullmatch(" ".join(line.split()))
        if not found:
            problems.add(
                f'--limit "{line[:60]}": write NAME: RULE, as in "cap: sum(orders) <= 70".'
            )
        elif found["name"] in entries:
            problems.add(f"--limit {found['name']}: this name is given twice.")
        else:
            entries[found["name"]] = LimitEntry(
                rule=found["rule"].strip(), where=found["where"], by=found["by"]
            )
    return entries
