"""Constrained inventory models: exact optima, shadow prices, and verdicts on hand-made answers."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from lotwise.errors import InputError, InputNote, LotwiseError, SolverError
from lotwise.version import __version__

# Imported on first use, so that `lotwise --help` loads none of Pyomo, pandas and CasADi.
_HOMES = {
    "Case": "case.case",
    "load": "case.case",
    "Solution": "solving.solution",
    "solve": "analysis.current",
    "check": "analysis.check",
    "compare": "analysis.compare",
    "reproduce": "analysis.reproduce",
    "sweep": "analysis.whatif.sweep",
    "sensitivity": "analysis.whatif.sensitivity",
    "show": "analysis.show",
    "new": "analysis.new",
    "list_models": "analysis.catalogue",
    "to_json": "report.output",
    "save": "report.output",
}
if TYPE_CHECKING:
    from lotwise.analysis.catalogue import list_models
    from lotwise.analysis.check import check
    from lotwise.analysis.compare import compare
    from lotwise.analysis.current import solve
    from lotwise.analysis.new import new
    from lotwise.analysis.reproduce import reproduce
    from lotwise.analysis.show import show
    from lotwise.analysis.whatif.sensitivity import sensitivity
    from lotwise.analysis.whatif.sweep import sweep
    from lotwise.case.case import Case, load
    from lotwise.report.output import save, to_json
    from lotwise.solving.solution import Solution
else:  # out of a type checker's sight, which would otherwise accept any misspelt name

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'lotwise' has no attribute {name!r}")
        return getattr(import_module(f"lotwise.{_HOMES[name]}"), name)


__all__ = [
    "Case",
    "InputError",
    "InputNote",
    "LotwiseError",
    "Solution",
    "SolverError",
    "__version__",
    "check",
    "compare",
    "list_models",
    "load",
    "new",
    "reproduce",
    "save",
    "sensitivity",
    "show",
    "solve",
    "sweep",
    "to_json",
]


def __dir__() -> list[str]:
    return sorted(__all__)
