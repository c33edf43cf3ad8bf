"""A new case that starts as a copy of a shipped one, or of the blank model."""

import warnings
from collections.abc import Mapping
from importlib import resources

import numpy as np

from lotwise.analysis.new.draft import Draft, add_choices, add_examples
from lotwise.analysis.new.plan import Plan
from lotwise.case.case import load
from lotwise.case.given.schema import read_toml
from lotwise.case.locate import shipped_cases
from lotwise.errors import InputError, InputNote, did_you_mean
from lotwise.modelling.modelfile import empty_model


def blank_model() -> Plan:
    text = resources.files(__package__).joinpath("blank.toml").read_text("utf-8")
    return Plan(Draft(empty_model(), verbatim=text), {})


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
    model, folder = case.model, shipped[name].parent
    if model.is_empty:  # Its comments are its manual.
        tables = {path.name: path for path in case.paths if path.suffix not in (".toml", ".py")}
        return Plan(Draft(model, verbatim=shipped[name].read_text("utf-8")), tables, shipped=name)
    draft, copies = Draft(model, period=case.period.name), {}
    draft.names |= case.source.table.headers.keys()

    def copy(section: str, entries: Mapping[str, object]) -> None:
        for key, value in entries.items():
            side = section == "history" or section.startswith("tables.")
            own_file = key in ("items", "extend") or (key == "model" and not model.shipped)
            if isinstance(value, Mapping) and section in ("", "tables"):
                draft.open(inner := f"{section}.{key}".lstrip("."))
                copy(inner, value)
                continue
            if (side and key == "file") or (not section and own_file):
                source = folder / str(value)
                value, copies[source.name] = source.name, source
            draft.add(section, key, value, draft.remark(section, key))

    copy("", read_toml(shipped[name]))
    add_choices(draft, given={*draft.names, *case.columns})
    plan = solve(case).item_columns
    result = "quantity" if "quantity" in case.results else next(iter(case.results))
    total = 1.1 * float(np.nansum(plan[result])) if plan else 1e6
    add_examples(draft, result, total, case.items[0], "item")
    return Plan(draft, copies, shipped=name)
