"""The notes that a model file's own `doubts(data)` has on a case's inputs."""

from typing import TYPE_CHECKING

import numpy as np

from lotwise.case.columns import Columns
from lotwise.files.numbers import quote

if TYPE_CHECKING:
    from lotwise.case.case import Case


def model_notes(case: "Case", columns: Columns) -> tuple[str, ...]:
    module, notes = case.model.module, []
    if not (hasattr(module, "doubts") and len(case.items)):
        return ()
    with case.model.script.blamed():
        for name, doubted, cause in module.doubts(case.data()):
            if len(found := np.flatnonzero(doubted)):
                row = int(np.flatnonzero(case.active)[found[0]])
                place = f"Item {quote(case.items[found[0]])}"
                if columns.key(name) and name not in columns.parameters:
                    place = columns.place(name, row)
                more = f" {len(found):,} items are like this." * (len(found) > 1)
                notes.append(f"{place}: {cause}{more}")
    return tuple(notes)
