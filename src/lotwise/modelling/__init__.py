"""What a model file is written with."""

from contextlib import suppress
from typing import Any, TypeAlias

from pyomo.common import dependencies

from lotwise.modelling.data import Data
from lotwise.modelling.declarations import STOCK_RESULTS, Doubt, Input, Result, Rows, stock_results
from lotwise.modelling.hints import (
    declare_convex,
    is_one_between,
    is_positive_part,
    may_run_away,
    part_of_model,
    report_as,
    start_at,
)
from lotwise.rules.formulations import just_below

# When scipy.sparse is imported, Pyomo's hook would add scipy.stats, which takes a second.
# Without the hook, Pyomo still imports that when it first uses SciPy itself.
with suppress(AttributeError):
    dependencies.DeferredImportCallbackFinder._callbacks.pop("scipy", None)

# Short names for the arguments of Pyomo rules, so that annotations do not bury the maths.
M: TypeAlias = Any  # the model
Item: TypeAlias = str
Expr: TypeAlias = Any

__all__ = [
    "STOCK_RESULTS",
    "Data",
    "Doubt",
    "Expr",
    "Input",
    "Item",
    "M",
    "Result",
    "Rows",
    "declare_convex",
    "is_one_between",
    "is_positive_part",
    "just_below",
    "may_run_away",
    "part_of_model",
    "report_as",
    "start_at",
    "stock_results",
]
