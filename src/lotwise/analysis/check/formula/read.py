"""What the names of a derivation stand for on one case."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lotwise.analysis.check.formula.steps import Given, Step, read_steps
from lotwise.case.case import Case
from lotwise.case.columns import Columns, ReportedError
from lotwise.case.columns.inputs import resolve_inputs
from lotwise.case.columns.macros import Macros, within_size
from lotwise.errors import InputError, Problems, did_you_mean
from lotwise.program.compiled import Compiled
from lotwise.rules.parse import parse_expression
from lotwise.rules.tree import Expr
from lotwise.solving.tables import plan_fields
from lotwise.text import listed

FROM_OPTIMUM = ("shadow", "total")


@dataclass(frozen=True, eq=False)
class Formula:
    """An equation that the optimum should meet, in the case's own names."""

    name: str
    """The left side: a result, or else as typed."""
    left: Expr
    right: Expr
    decision: bool
    """Whether the left side is one result, so that the formula is part of a plan."""
    text: str
    line: int | None

    @cached_property
    def both(self) -> Expr:
        return Expr("==", (self.left, self.right))


def figures_in(expr: Expr) -> dict[str, Expr]:
    """Each shadow price and total, as it is written."""
    return {f"{n.op}('{n.value}')": n for n in expr.walk() if n.op in FROM_OPTIMUM}


def columns_of(case: Case, problems: Problems | None = None) -> Columns:
    """Every name of the case, with the model's defaults filled in."""
    columns = Columns(case.source, problems or Problems())
    resolve_inputs(columns, set(case.switched_off))
    return columns


def read_formulas(
    case: Case, compiled: Compiled, sources: list[Given]
) -> tuple[list[Formula], list[str]]:
    """The formulas, and notes on how they were read."""
    problems, formulas = Problems(), []
    reader = _Reader(case, compiled, columns_of(case, problems))
    reader.columns.notes.clear()
    for step in read_steps(sources, problems):
        with problems.collect(step.place):
            if step.defines:
                reader.define(step)
            else:
                formulas.append(reader.formula(step))
    problems.raise_any()
    if not formulas:
        raise InputError("--formula: there are only definitions. Write = for a formula to check.")
    return formulas, list(dict.fromkeys(reader.columns.notes))


class _Reader:
    """A name is a definition first, then one of the case's, and only then a model's symbol."""

    def __init__(self, case: Case, compiled: Compiled, columns: Columns) -> None:
        self.case, self.compiled, self.columns = case, compiled, columns
        plain = {*compiled.variables, *case.maths.derived}  # `diff` sees into a derived name
        self.names = Macros(columns, case.results, case.active, plain.__contains__)
        self.defined: dict[str, Expr | None] = {**self.names.macros}
        self.symbols = columns.formulas.symbols

    def define(self, step: Step) -> None:
        left = parse_expression(step.left, shadows=True)
        if left.op != "name":
            raise InputError('only a name can be defined, as in "H := holding_rate * unit_cost".')
        if left.name in self.defined:
            raise InputError(f'"{left.name}" is defined already.')
        if self._is_own(left.name):
            raise InputError(f'"{left.name}" is a name of the case. Write = to check it.')
        meaning = None  # if the definition is bad, its uses need no error of their own
        try:
            meaning = self._expression(step.right)
        finally:
            self.defined[left.name] = meaning

    def formula(self, step: Step) -> Formula:
        left = self._expression(step.left, f' To define it, write "{step.left} := ...".')
        right = self._expression(step.right)
        name = step.left
        if not self._decides(left):
            left, right, name = right, left, step.right
        if not self._decides(left):
            raise InputError(
                f"both sides are data, so there is nothing to check. To give a name a meaning, "
                f"write := for =. The decisions are {', '.join(self.case.results)}."
                + "".join(f" {note}" for note in self.columns.notes)
            )
        decision = left.op == "name"
        return Formula(left.name if decision else name, left, right, decision, step.text, step.line)

    def _decides(self, expr: Expr) -> bool:
        return bool(figures_in(expr)) or any(name in self.case.results for name in expr.names())

    def _is_own(self, name: str) -> bool:
        columns = self.columns
        own = name in self.case.results or name in columns.replaced
        return own or columns.knows(name) or columns.is_provided(name)

    def _expression(self, text: str, advice: str = "") -> Expr:
        expr = parse_expression(text, shadows=True, curves=self.case.source.curves)
        expr, problems, meanings = self.columns.formulas.tied(expr, symbols=False), Problems(), {}
        for name in expr.names():
            with problems.collect():
                meanings[name] = self._meaning(name, advice if expr.op == "name" else "")
        for node in figures_in(expr).values():
            with problems.collect():
                self._check_figure(node)
        problems.raise_any()
        if len(meanings) < len(expr.names()):
            raise ReportedError
        expr = self.names.differentiable(within_size(expr.substitute(meanings)))
        self._check_cells(expr)
        return expr

    def _meaning(self, name: str, advice: str) -> Expr:
        if name in self.defined:
            if (meaning := self.defined[name]) is None:
                raise ReportedError
            return meaning
        if name in self.symbols:
            name = self._symbol(name)
        if not self._is_own(name):
            raise InputError(self._unknown(name, advice))
        return self.defined.get(name) or Expr("name", name=name)

    def _symbol(self, symbol: str) -> str:
        columns, meant = self.columns, self.symbols[symbol]
        headed = [key for key, header in columns.table.headers.items() if header == symbol]
        own = symbol if self._is_own(symbol) else next(iter(headed), None)
        if own is None or columns.renamed.get(meant) == (columns.key(own) or ""):
            return meant
        if own != meant:
            columns.notes.append(f'"{symbol}" is read from the case, and does not mean {meant}.')
        return own

    def _unknown(self, name: str, advice: str) -> str:
        model = self.case.model
        symbol = next((f' ("{s}")' for s, meant in self.symbols.items() if meant == name), "")
        if name in model.results:
            return f"{name}{symbol} exists only where items have {model.results[name].only_with}."
        if name in model.inputs:
            return f"this case does not give {name}{symbol}."
        letters = {*self.symbols, *self.defined}
        if len(name) > 1 and set(name) <= letters:
            return f'unknown name "{name}". For a product, write {"*".join(name)}.'
        known = [*self.case.results, *self.case.columns, *self.columns.known(), *letters]
        hint = did_you_mean(name, known) + advice
        listing = f" lotwise models {model.name} lists the symbols." * (not model.is_empty)
        return f'unknown name "{name}".{hint or listing}'

    def _check_figure(self, node: Expr) -> None:
        compiled = self.compiled
        known = [limit.name for limit in compiled.limits if not limit.structural]
        if node.op == "total":
            known = list(plan_fields(compiled, compiled.program.start, self.case)["totals"])
        elif compiled.program.integer.any():
            raise InputError(
                f"shadow('{node.value}'): this case has whole numbers or choices to decide, so "
                "its optimum has no exact shadow price."
            )
        if node.value not in known:
            hint = did_you_mean(node.value, known) or f" It has {listed(known) or 'none'}."
            kind = "total" if node.op == "total" else "limit"
            raise InputError(f'the case has no {kind} "{node.value}".{hint}')

    def _check_cells(self, expr: Expr) -> None:
        columns, active, errors = self.columns, self.case.active, []
        summed = expr.summed_names()
        for name in expr.names():
            if name in self.case.results:
                continue
            if name in summed:
                columns.require(name, active, "the formula adds it up")
            elif np.isnan(columns.numbers(name)[active]).all():
                errors.append(f'"{name}" holds no number for any item.')
        for node in expr.walk():
            if node.op == "item" and not active[columns.position(node.value)]:
                errors.append(f'"{node.value}" has no demand, so a formula cannot use it.')
        if errors:
            raise InputError(errors)
