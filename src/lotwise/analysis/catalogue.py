"""`list_models`: the shipped models and cases."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pyomo.core as pyo

from lotwise.answer import Answer, frame
from lotwise.case.given.schema import read_toml
from lotwise.case.locate import shipped_cases
from lotwise.errors import InputError
from lotwise.modelling.data import Data
from lotwise.modelling.declarations import Input, Result
from lotwise.modelling.hints import hints_of
from lotwise.modelling.modelfile import DECLARED, ModelFile, load_model, shipped_models

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Catalogue(Answer):
    kind = "models"

    files: tuple[ModelFile, ...]
    shipped: tuple[Mapping[str, str], ...]
    """The shipped cases of these models: `case`, `model` and `title`."""
    in_full: bool
    """Whether one model was asked for by name."""

    @property
    def models(self) -> "pd.DataFrame":
        return frame([{"model": file.name, "summary": file.summary} for file in self.files])

    @property
    def inputs(self) -> "pd.DataFrame":
        return frame(
            [
                {"model": file.name, **describe(entry)}
                for file in self.files
                for entry in file.inputs.values()
            ]
        )

    @property
    def results(self) -> "pd.DataFrame":
        return frame(
            [
                {"model": file.name, **describe_result(result)}
                for file in self.files
                for result in file.results.values()
            ]
        )

    @property
    def cases(self) -> "pd.DataFrame":
        return frame(self.shipped)


def list_models(name: str | None = None) -> Catalogue:
    """Every shipped model, or one: a shipped name, or the path of a model file."""
    files = [load_model(str(each)) for each in (shipped_models() if name is None else [name])]
    names = {file.name for file in files if file.shipped}
    cases = []
    for case, path in shipped_cases().items():
        raw = read_toml(path)
        if name is None or raw.get("model") in names:
            model = raw.get("model", DECLARED)
            cases.append({"case": case, "model": model, "title": raw.get("title", "")})
    return Catalogue(tuple(files), tuple(cases), name is not None)


def describe_result(result: Result) -> dict[str, Any]:
    return {key: getattr(result, key) for key in ("name", "symbol", "unit", "only_with")}


def describe(entry: Input) -> dict[str, Any]:
    return {
        "name": entry.name,
        "symbol": entry.symbol,
        "unit": entry.unit,
        "optional": not entry.required,
        "default": entry.default,
        "otherwise": entry.otherwise,
        "needed_without": entry.needed_without,
        "capacity_of": entry.capacity_of,
        "needs": list(entry.needs),
    }


def limits_of(model: ModelFile) -> dict[str, str | None]:
    """The model's own limits, each with the optional input that switches it on, if any."""
    optional = [name for name, entry in model.inputs.items() if not entry.required]
    declared = {e.capacity_of: name for name, e in model.inputs.items() if e.capacity_of}
    try:
        limits: dict[str, str | None] = dict.fromkeys(_built_limits(model, ()))
        for name in optional:
            for limit in _built_limits(model, (name, *model.inputs[name].needs)):
                limits.setdefault(limit, name)
    except InputError:  # a user's model may refuse made-up data
        return dict(declared)
    return limits


def _built_limits(model: ModelFile, optional: tuple[str, ...]) -> list[str]:
    """Only building a model tells which constraints it has."""
    given = [e for name, e in model.inputs.items() if name in optional or e.required or e.default]
    columns = {
        e.name: np.full(2, "a", dtype=object) if e.text else np.full(2, 0.5)
        for e in given
        if not e.capacity_of
    }
    capacities = {e.name: 1.0 for e in given if e.capacity_of}
    options = {name: choices[0] for name, choices in model.options.items()}
    built = model.build(Data(["1", "2"], columns, capacities, options, portable=False))
    hints = hints_of(built)
    found = built.component_objects(pyo.Constraint)
    return [hints.label(limit) for limit in found if limit.name not in hints.structural]


def maths_of(model: ModelFile) -> str:
    """What the model file's docstring says after its first line."""
    return (model.module.__doc__ or "").strip().partition("\n")[2].strip("\n")
