"""The base of every result that a command returns."""

from importlib import import_module
from typing import ClassVar


class Answer:
    kind: ClassVar[str]
    """The module of `lotwise.report.views` that presents it."""

    def _repr_html_(self) -> str:
        # Looked up only when Jupyter asks: no stage depends on the reports to load.
        return str(import_module("lotwise.report.output").notebook_html(self))
