"""The list of models, for people and for programs."""

from typing import Any

from lotwise.analysis.catalogue import Catalogue, describe, describe_result, limits_of, maths_of
from lotwise.exhibits import Table
from lotwise.modelling.declarations import Input
from lotwise.modelling.modelfile import ModelFile
from lotwise.report.document import Document
from lotwise.text import listed, number


def as_json(catalogue: Catalogue) -> dict[str, Any]:
    models = [
        {
            "name": model.name,
            "summary": model.summary,
            "maths": maths_of(model),
            "inputs": [describe(entry) for entry in model.inputs.values()],
            "tables": {n: list(map(describe, t.inputs)) for n, t in model.tables.items()},
            "options": dict(model.options),
            "limits": [{"name": name, "with": key} for name, key in limits_of(model).items()],
            "results": [describe_result(result) for result in model.results.values()],
        }
        for model in catalogue.files
    ]
    return {"models": models, "cases": list(catalogue.shipped)}


def document(catalogue: Catalogue) -> Document:
    if catalogue.in_full:
        return _in_full(catalogue.files[0], [case["case"] for case in catalogue.shipped])
    cases = Table.of_rows("Each can stand for CASE in any command", catalogue.shipped)
    return Document(
        "Models",
        [f"{len(catalogue.files)} models. For symbols and units: lotwise models NAME"],
        sections=[*map(_in_brief, catalogue.files), Document("Shipped cases", [], [cases])],
        closing=["To start from one: lotwise new DIR --from CASE"],
        main_table=cases,
    )


def _limits(model: ModelFile) -> list[str]:
    return [
        f"{name} (with {listed([key, *model.inputs[key].needs])})" if key else name
        for name, key in limits_of(model).items()
    ]


def _in_brief(model: ModelFile) -> Document:
    entries = [entry for entry in model.inputs.values() if not entry.capacity_of]
    lines = {
        "Inputs": [
            entry.name + (f" (or {entry.otherwise})" if entry.otherwise else "")
            for entry in entries
            if entry.required
        ],
        "Optional": [entry.name for entry in entries if not entry.required],
        "Tables": [
            f"{name} ({', '.join(entry.name for entry in table.inputs)})"
            for name, table in model.tables.items()
        ],
        "Options": [f"{name} = {' | '.join(choices)}" for name, choices in model.options.items()],
        "Own limits": _limits(model),
        "Results": list(model.results),
    }
    said = [f"{label}: {', '.join(names)}" for label, names in lines.items() if names]
    return Document(model.name, [model.summary, *said])


def _need(entry: Input, model: ModelFile) -> str:
    if entry.needed_without:
        return f"yes, or {entry.needed_without}"
    if users := [other.name for other in model.inputs.values() if entry.name in other.needs]:
        return f"with {' or '.join(users)}"
    if entry.otherwise:
        return f"yes, or {entry.otherwise}"
    if entry.default is not None:
        return f"no: {number(entry.default)} if not given"
    return "yes" if entry.required else "no"


def _in_full(model: ModelFile, cases: list[str]) -> Document:
    inputs = Table.of_rows(
        "Inputs",
        [
            {"input": e.name, "symbol": e.symbol, "unit": e.unit, "needed": _need(e, model)}
            for e in model.inputs.values()
        ],
        note="Each is a column of the item table, or a key of [parameters] if all items share it.",
    )
    tables = [
        Table.of_rows(
            f"[tables.{name}], with any number of rows per item",
            [{"column": e.name, "symbol": e.symbol, "unit": e.unit} for e in table.inputs],
        )
        for name, table in model.tables.items()
    ]
    results = [
        {"result": r.name, "symbol": r.symbol, "unit": r.unit, "only with": r.only_with}
        for r in model.results.values()
    ]
    closing = [
        "lotwise check --formula takes the symbols of the inputs and results.",
        f"Own limits: {', '.join(_limits(model)) or 'none'}.",
    ]
    closing += [
        f"Option {name}: {' or '.join([f'{default} (the default)', *others])}."
        for name, (default, *others) in model.options.items()
    ]
    if cases:
        closing.append(f"Shipped cases: {', '.join(cases)}. For the maths: lotwise show {cases[0]}")
    return Document(
        model.name,
        [f"{model.name}: {model.summary}"],
        [inputs, *tables, Table.of_rows("Results, which rules can use too", results)],
        closing=closing,
        main_table=inputs,
    )
