"""A way to make a plan without a solver: a paper's method, or the user's own."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from lotwise.case.case import Case


class DoesNotFitError(Exception):
    """Raised by a method, with the reason why it cannot be used on this case."""


@dataclass(frozen=True)
class Method:
    name: str
    plan: Callable[[Case], Mapping[str, Any]]
    """Returns results by name, each with a value per item of `case.items`."""
    assumes: str = ""
    """Set where the method solves another problem than the case's, so that it has no gap."""
    objective: Callable[[Case, Mapping[str, Any]], tuple[float, bool]] | None = None
    """With `assumes`: the plan's objective and feasibility under that other assumption."""
    in_sweeps: bool = False
    """Whether a sweep of the runner's own model shows this method's plans beside the best."""


def textbook_methods(case: Case) -> tuple[Method, ...]:
    """Those of the runner that is named after the case's model, if it has one."""
    runner = f"lotwise.runners.{case.model.name}"
    return tuple(import_module(runner).METHODS) if case.model.shipped and find_spec(runner) else ()
