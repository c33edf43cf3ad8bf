"""Formulas as typed, and their values on a case at its optimum."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from lotwise.case.case import Case
from lotwise.case.columns import Columns
from lotwise.case.inputs import resolve_inputs
from lotwise.case.limits import Binder
from lotwise.errors import InputError, Problems, did_you_mean
from lotwise.program.compiled import Compiled, LimitRows
from lotwise.rules.evaluate import ColumnScope
from lotwise.rules.parse import parse_expression
from lotwise.rules.tree import Expr
from lotwise.solving.solution import Solution
from lotwise.text import listed

_FORMULA = re.compile(r"\s*([^\W\d]\w*)\s*==?(.*)", re.DOTALL)


@dataclass(frozen=True)
class Formula:
    name: str
    expr: Expr
    text: str

    @property
    def shadows(self) -> list[str]:
        return list(dict.fromkeys(n.value for n in self.expr.walk() if n.op == "shadow"))


def columns_of(case: Case, problems: Problems | None = None) -> Columns:
    """Every name of the case, with the model's defaults filled in."""
    columns = Columns(case.source, problems or Problems())
    resolve_inputs(columns, set(case.switched_off))
    return columns


def read_formulas(case: Case, compiled: Compiled, texts: list[str]) -> list[Formula]:
    problems, formulas = Problems(), {}
    columns = columns_of(case, problems)
    macros = Binder(columns, case.results, case.active).macros
    for text in texts:
        found = _FORMULA.fullmatch(text)
        with problems.collect(f"--formula {found[1]}" if found else f'--formula "{text[:60]}"'):
            if not found:
                raise InputError('write NAME = EXPRESSION, as in "quantity = sqrt(...)".')
            name = found[1]
            if name not in case.results:
                hint = did_you_mean(name, case.results) or f" They are {', '.join(case.results)}."
                raise InputError(f'"{name}" is not a decision of this case.{hint}')
            if name in formulas:
                raise InputError("this decision has two formulas. Check them one at a time.")
            expr = parse_expression(found[2], shadows=True).substitute(macros)
            formulas[name] = Formula(name, expr, " ".join(text.split()))
            _check_names(case, compiled, columns, formulas[name])
    problems.raise_any()
    return list(formulas.values())


def _check_names(case: Case, compiled: Compiled, columns: Columns, formula: Formula) -> None:
    expr, errors = formula.expr, []
    limits = [limit.name for limit in compiled.limits if not limit.structural]
    for name in formula.shadows:
        if name not in limits:
            hint = did_you_mean(name, limits) or f" It has {listed(limits) or 'none'}."
            errors.append(f'the case has no limit "{name}".{hint}')
    for name in expr.names():
        if name in case.results:
            continue
        if not (columns.knows(name) or columns.is_provided(name)):
            known = [*case.results, *case.columns, *columns.known()]
            errors.append(f'unknown name "{name}".{did_you_mean(name, known)}')
        elif name in expr.summed_names():
            columns.require(name, case.active, "the formula adds it up")
        elif np.isnan(columns.numbers(name)[case.active]).all():
            errors.append(f'"{name}" holds no number for any item.')
    for node in expr.walk():
        if node.op == "item" and not case.active[columns.position(node.value)]:
            errors.append(f'"{node.value}" has no demand, so a formula cannot use it.')
    if errors:
        raise InputError(errors)


class AtOptimum(ColumnScope):
    """Names over the items with demand. Decisions and shadow prices are the optimum's."""

    def __init__(self, case: Case, solution: Solution) -> None:
        super().__init__(self._lookup, lambda item: case.positions[item], len(case.items))
        self.case, self.solution, self.columns = case, solution, columns_of(case)

    def _lookup(self, name: str) -> np.ndarray:
        if name in self.case.results:
            return np.asarray(self.solution.item_columns[name][self.case.active])
        return np.asarray(self.columns.numbers(name)[self.case.active])

    def lacking(self, formula: Formula) -> np.ndarray:
        """The items that leave a cell of the formula empty, such as an optional input."""
        empty = np.zeros(self.size, dtype=bool)
        for name in formula.expr.free_names():
            if name not in self.case.results:
                empty |= self.columns.empty(name)[self.case.active]
        return empty

    def shadow(self, limit: str) -> Any:
        """For each item, the price of the row that covers it; 0 if none does."""
        case, table = self.case, self.solution.limit_columns
        prices = table["shadow_price"][table["name"] == limit]
        found = np.zeros(self.size)
        if declared := next((x for x in case.limits if x.name == limit), None):
            if declared.per_item:
                found[declared.anchors] = prices
                return found
            by_group = np.zeros(declared.group.max() + 2)  # the last is for group −1
            by_group[declared.group[declared.anchors]] = prices
            return by_group[declared.group]
        assert self.solution.optimum is not None
        compiled = self.solution.optimum.compiled
        rows = next((x for x in compiled.limits if x.name == limit), None)
        if rows is None:
            return found
        return prices[0] if rows.labels[0] is None else _by_item(compiled, rows, prices)


def _by_item(compiled: Compiled, limit: LimitRows, prices: np.ndarray) -> np.ndarray:
    program = compiled.program
    layout, count = program.evaluator, len(compiled.items)
    row, owner = layout.jac_row - limit.rows[0], program.owner[layout.jac_col]
    inside = (row >= 0) & (row < len(prices)) & (owner >= 0)
    row, owner = np.divmod(np.unique(row[inside] * count + owner[inside]), count)
    return np.bincount(owner, prices[row], count)
