"""Operations on arrays whose entries are sorted into groups, such as the columns of each block."""

from dataclasses import fields
from typing import Any, TypeVar

import numpy as np

Record = TypeVar("Record", bound=Any)


def group_starts(group: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.diff(group, prepend=-1))


def group_minima(values: np.ndarray, group: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each group's least value, and the first index that has it. No group may be empty."""
    least = np.minimum.reduceat(values, group_starts(group))
    best = np.flatnonzero(values == least[group])
    return least, best[group_starts(group[best])]


def joined(records: list[Record]) -> Record:
    """Dataclasses of arrays as one, with each field concatenated along its last axis."""
    arrays = ([getattr(record, field.name) for record in records] for field in fields(records[0]))
    return type(records[0])(*(np.concatenate(several, axis=-1) for several in arrays))
