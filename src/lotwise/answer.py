"""The base of every result that a command returns."""

from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Any, ClassVar

if TYPE_CHECKING:
    import pandas as pd


class Answer:
    kind: ClassVar[str]
    """The module of `lotwise.report.views` that presents it."""

    def _repr_html_(self) -> str:
        # Looked up only when Jupyter asks: no stage depends on the reports to load.
        return str(import_module("lotwise.report.output").notebook_html(self))


def frame(table: Mapping[str, Any] | Sequence[Mapping[str, Any]]) -> "pd.DataFrame":
    """Columns by name, or a list of rows, as a DataFrame."""
    import pandas as pd  # slow to import, and the command line seldom needs it

    return pd.DataFrame(dict(table) if isinstance(table, Mapping) else list(table))
