"""Constrained inventory models: exact optima, shadow prices, and verdicts on hand-made answers."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from lotwise.errors import InputError, InputNote, LotwiseError, SolverError

__version__ = "0.1.0"

# Imported on first use, so that `lotwise --help` loads none of Pyomo, pandas and CasADi.
_HOMES = {
    "Case": "case.case",
    "load": "case.case",
    "Solution": "solving.solution",
    "solve": "solving.solve",
    "check": "analysis.check",
    "compare": "analysis.compare",
    "reproduce": "analysis.reproduce",
    "sweep": "analysis.sweep",
    "sensitivity": "analysis.sensitivity",
    "show": "analysis.show",
    "new": "analysis.new",
    "list_models": "analysis.catalogue",
    "to_json": "report.output",
    "save": "report.output",
}
if TYPE_CHECKING:
    from lotwise.case.case import Case as Case
    from lotwise.case.case import load as load
    from lotwise.solving.solution import Solution as Solution
    from lotwise.solving.solve import solve as solve

__all__ = ["InputError", "InputNote", "LotwiseError", "SolverError", "__version__"]
__all__ += _HOMES


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'lotwise' has no attribute {name!r}")
    return getattr(import_module(f"lotwise.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
