"""A model's algebra, for programs and for pages. The terminal prints its text as it is."""

from typing import Any

from lotwise.analysis.show import Algebra
from lotwise.analysis.show.algebra import as_row
from lotwise.exhibits import Table
from lotwise.report.document import Document


def as_json(algebra: Algebra) -> dict[str, Any]:
    return {
        "model": algebra.case.model.name,
        "sense": algebra.sense,
        "statements": [as_row(line) for line in algebra.lines],
        "sets": dict(algebra.sets),
        "inputs": list(algebra.data),
        "options": dict(algebra.case.options),
        "notes": algebra.notes,
        "text": algebra.text,
        "latex": algebra.latex,
    }


def document(algebra: Algebra) -> Document:
    rows = [{k: v for k, v in as_row(line).items() if k != "latex"} for line in algebra.lines]
    statements = Table.of_rows("The model", rows)
    sets = Table("Sets", {"set": list(algebra.sets), "holds": list(algebra.sets.values())})
    return Document(
        algebra.title,
        [f"{algebra.sense.capitalize()} {rows[0]['name']} = {rows[0]['formula']}."],
        [statements, sets, Table.of_rows("Inputs", algebra.data)],
        closing=algebra.notes,
        main_table=statements,
        case=algebra.case,
    )
