"""Finding and loading model files. A user's own is loaded just as a shipped one is."""

import pkgutil
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from importlib import resources
from pathlib import Path
from types import ModuleType
from typing import Any

import pyomo.core as pyo

from lotwise.errors import InputError, did_you_mean
from lotwise.modelling.data import Data, TickingList
from lotwise.modelling.declarations import Input, Result, Rows
from lotwise.modelling.script import Script

DECLARED = "declared"
"""The name of a model that its case states in formulas."""
EVERY_ITEM = "(all items)"
"""A text input that no table has, so that all the items are in its one group."""


@dataclass(frozen=True)
class ModelFile:
    name: str
    script: Script
    shipped: bool
    grouped_by: tuple[str, ...] = ()
    """The columns for each of whose groups the case has a decision."""
    is_empty: bool = False
    """Whether the case states all the maths."""

    @property
    def module(self) -> ModuleType:
        return self.script.module

    @property
    def summary(self) -> str:
        return (self.module.__doc__ or self.name).strip().splitlines()[0]

    @property
    def inputs(self) -> dict[str, Input]:
        found = {entry.name: entry for entry in self.module.INPUTS}
        for name in self.grouped_by:
            entry = found.get(name) or Input(name, text=True, optional=True)
            groups = "ALL_ITEMS" if name == EVERY_ITEM else f"{name}_GROUPS"
            found[name] = replace(entry, groups=entry.groups or groups)
        return found

    @property
    def results(self) -> dict[str, Result]:
        """Empty if the file lists none: then every Var and Expression over ITEMS is one."""
        return {entry.name: entry for entry in getattr(self.module, "RESULTS", ())}

    @property
    def tables(self) -> dict[str, Rows]:
        return {entry.name: entry for entry in getattr(self.module, "TABLES", ())}

    @property
    def options(self) -> Mapping[str, tuple[str, ...]]:
        """Each option's choices, the default first."""
        return getattr(self.module, "OPTIONS", {})

    @property
    def itemwise(self) -> bool:
        """Whether the file says that every item has the same maths, joined only by sums."""
        return bool(getattr(self.module, "ITEMWISE", False))

    @property
    def groupwise(self) -> str | None:
        """The text input whose groups all have the same maths, joined only by sums."""
        return getattr(self.module, "GROUPWISE", None)

    @property
    def period_means(self) -> str | None:
        """What one period is, where its length changes the plan and not just the units."""
        return getattr(self.module, "PERIOD", None)

    def share_for(self, name: str) -> str | None:
        """The input that gives this one as a share of something, as a rate gives a cost."""
        inputs = self.inputs
        entry = inputs.get(name)
        parts = re.findall(r"\w+", entry.otherwise or entry.needed_without or "") if entry else []
        return next((part for part in parts if part in inputs and inputs[part].is_share), None)

    def build(self, data: Data) -> Any:
        data = replace(data, items=TickingList(data.items), inputs=self.inputs)
        with self.script.blamed():
            model = self.module.build(data)
        if not isinstance(model, pyo.ConcreteModel) or model.component("ITEMS") is None:
            raise InputError(
                f"{self.script.path.name}: build(data) must return the model that "
                "data.new_model() made."
            )
        return model


def shipped_models() -> list[str]:
    folder = str(resources.files("lotwise.models"))
    return sorted(entry.name for entry in pkgutil.iter_modules([folder]))


def empty_model() -> ModelFile:
    script = Script.read(Path(__file__).with_name("empty.py"))
    return ModelFile(DECLARED, script, shipped=False, is_empty=True)


def load_model(name: str, folder: Path = Path()) -> ModelFile:
    """A shipped model by name, or the user's own by its path from `folder`."""
    shipped = name in shipped_models()
    if shipped:
        path = Path(str(resources.files("lotwise.models"))) / f"{name}.py"
    elif name.endswith(".py"):
        path = folder / name
    else:
        known = shipped_models()
        raise InputError(
            f'unknown model "{name}".{did_you_mean(name, known)} '
            f"The models are {', '.join(known)}, or the path of your own .py file."
        )
    model = ModelFile(path.stem, Script.read(path), shipped)
    inputs = getattr(model.module, "INPUTS", None)
    if not isinstance(inputs, tuple | list) or not all(isinstance(i, Input) for i in inputs):
        raise InputError(f"{path.name}: a model file needs INPUTS, a tuple of Input(...).")
    tables = getattr(model.module, "TABLES", ())
    if not isinstance(tables, tuple | list) or not all(isinstance(t, Rows) for t in tables):
        raise InputError(f"{path.name}: TABLES must be a tuple of Rows(...).")
    if model.groupwise not in (None, *(entry.name for entry in inputs if entry.groups)):
        raise InputError(f"{path.name}: GROUPWISE must name a text input that has groups=.")
    if not callable(getattr(model.module, "build", None)):
        raise InputError(f"{path.name}: a model file needs a function build(data).")
    return model
