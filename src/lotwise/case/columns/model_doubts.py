"""Notes on a case's inputs: the model file's own `doubts(data)`, and times too long to be true."""

from collections.abc import Iterator

import numpy as np

from lotwise.case.columns import Columns
from lotwise.case.columns.checked import CheckedCase
from lotwise.files.implied import DAYS
from lotwise.files.numbers import quote
from lotwise.modelling import Doubt

LONGEST = 3  # years


def model_notes(case: CheckedCase, columns: Columns) -> tuple[str, ...]:
    if not len(case.items):
        return ()
    module, notes, doubts = case.model.module, [], list(_too_long(case))
    on_data = not case.maths.inputs  # Doubts are about numbers, which a replaced input is not.
    with case.model.script.blamed():
        doubts += module.doubts(case.data()) if hasattr(module, "doubts") and on_data else ()
        for name, doubted, cause in doubts:
            if len(found := np.flatnonzero(doubted)):
                row = int(np.flatnonzero(case.active)[found[0]])
                place = f"Item {quote(case.items[found[0]])}"
                if columns.key(name) and name not in columns.parameters:
                    place = columns.place(name, row)
                more = f" {len(found):,} items are like this." * (len(found) > 1)
                notes.append(f"{place}: {cause}{more}")
    return tuple(notes)


def _too_long(case: CheckedCase) -> Iterator[Doubt]:
    for name, entry in case.model.inputs.items():
        if case.period.name and entry.time_power == 1 and name in case.columns:
            years = case.columns[name] * DAYS[case.period.name] / DAYS["year"]
            cause = f"{name} comes to more than {LONGEST} years. Is its unit in [time_units]?"
            yield Doubt(name, years > LONGEST, cause)
