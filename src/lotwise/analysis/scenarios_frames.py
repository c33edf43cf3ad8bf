"""Rows as a DataFrame."""

from collections.abc import Mapping, Sequence
from typing import Any


def frame(rows: Sequence[Mapping[str, Any]]) -> Any:
    import pandas as pd  # slow to import, and the command line does not need it

    return pd.DataFrame(list(rows))
