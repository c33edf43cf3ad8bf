"""What a model file is written with."""

from typing import Any, TypeAlias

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
