"""Reading a rule: derived names that hold a decision are written out, and every name checked."""

from collections.abc import Callable, Mapping

import numpy as np

from lotwise.case.columns import Columns
from lotwise.case.columns.formulas import check_nesting
from lotwise.dag import fold, size_and_depth
from lotwise.errors import InputError, did_you_mean
from lotwise.files.implied import DAYS
from lotwise.modelling.declarations import Result
from lotwise.rules.parse import MAX_DEPTH, MAX_LENGTH
from lotwise.rules.tree import Expr
from lotwise.text import listed


class Macros:
    def __init__(
        self,
        columns: Columns,
        results: Mapping[str, Result],
        active: np.ndarray,
        is_variable: Callable[[str], bool] = lambda _: False,
    ) -> None:
        """`is_variable` tells the model's results that are Vars from those that are formulas."""
        self.columns, self.results, self.active = columns, results, active
        self._is_variable = is_variable
        self.used: dict[str, None] = {}
        """The columns and parameters that the bound rules need."""
        self.by_group: dict[str, str] = {}
        """The model's results that are one figure for each group, with the groups' column."""
        for name in columns.source.file.stock:  # first, so that no use takes the blame for a name
            with columns.problems.collect(columns.source.place("stock", name)):
                phases = columns.formulas.stock(name)
                known = {*results, *columns.derived, *columns.replaced}
                unknown = [n for n in phases.names() if n not in known and not columns.knows(n)]
                try:
                    self._check_names(Expr("and", tuple(Expr("name", name=n) for n in unknown)))
                finally:
                    columns.broken |= {n for n in unknown if not columns.is_provided(n)}
        self.macros = self._macros()

    def _macros(self) -> dict[str, Expr]:
        """Derived columns that hold decisions: rules get their definitions in their place."""
        macros: dict[str, Expr] = {}
        inputs = self.columns.source.model.inputs
        replaced = {name: expr for name, expr in self.columns.replaced.items() if name in inputs}
        waiting = {**self.columns.derived, **replaced}
        deciding = {*self.results, *replaced}
        deciding |= {name for name, expr in waiting.items() if expr.totals()}
        while more := [
            n for n, e in waiting.items() if deciding & set(e.names()) and n not in deciding
        ]:
            deciding.update(more)
        waiting = {
            name: expr for name, expr in waiting.items() if name in deciding - set(self.results)
        }
        while waiting:
            # In the formula of a replaced input, its own name is the value that the case gives.
            needs = {
                name: [n for n in expr.names() if n in waiting and (n != name or n not in replaced)]
                for name, expr in waiting.items()
            }
            name = next((name for name in waiting if not needs[name]), None) or _circle(needs)[0]
            expr, section = waiting.pop(name), "replace" if name in replaced else "derived"
            with self.columns.problems.collect(self.columns.source.place(section, name)):
                if needs[name]:
                    self.columns.broken.add(name)
                    raise InputError(
                        f"the definitions go round in a circle: {' → '.join(_circle(needs))}."
                    )
                try:
                    macros[name] = self._sound(within_size(expr.substitute(macros)))
                except InputError:
                    self.columns.broken.add(name)
                    raise
        return macros

    def decides(self, expr: Expr) -> bool:
        return bool(expr.totals()) or any(name in self.results for name in expr.names())

    def read(self, text: str) -> Expr:
        return self.checked(self.columns.formulas.expression(text))

    def checked(self, expr: Expr) -> Expr:
        return self._sound(within_size(expr.substitute(self.macros)))

    def _sound(self, expr: Expr) -> Expr:
        self._check_names(expr)
        return self.differentiable(expr)

    def differentiable(self, expr: Expr) -> Expr:
        """Refuses a derivative that would take a formula of the decisions for a constant."""
        check_nesting(expr)
        for body, name in (node.args for node in expr.walk() if node.op in ("diff", "series")):
            if name.op not in ("name", "bound"):
                raise InputError(
                    "diff() and series() are taken in a decision, a number or t. This name is "
                    f"worked out from {listed(name.names())}."
                )
            own = self.columns.source.file.decisions
            formulas = [
                n
                for n in {*body.names(), name.name}
                if n in self.results and n not in own and not self._is_variable(n)
            ]
            alone = set(body.names()) & self.results.keys() <= {name.name}
            if name.name and (body.totals() or (formulas and not alone)):
                hidden = "total(...)" if body.totals() else min(formulas)
                raise InputError(
                    f"diff() and series() cannot see into {hidden}. Write out its formula."
                )
        return expr

    def _check_names(self, expr: Expr) -> None:
        columns = self.columns
        unknown = []
        for name in expr.names():
            if name in self.results:
                key = name if name in columns.table.headers else None
                key = columns.key(name) if name in columns.source.file.decisions else key
                if key and key not in columns.renamed.values():
                    note = (
                        f'Rules take "{name}" to be the decision, not the column of that name. '
                        "To use the column, rename it under [columns]: "
                        f'old_{name} = "{columns.table.headers[key]}".'
                    )
                    columns.notes.append(note)
            elif columns.knows(name) or columns.is_provided(name):
                self.used[name] = None
            elif (absent := columns.source.model.results.get(name)) is not None:
                unknown.append(f'"{name}" exists only where items have {absent.only_with}.')
            elif name in columns.source.file.measures:
                unknown.append(
                    f'"{name}" is a measure, which is only reported. To use it in a rule, '
                    "define it under [derived] too."
                )
            elif name in (*columns.source.file.costs, *columns.source.file.revenues):
                unknown.append(
                    f'"{name}" is a term, and the objective adds those up already. For its value, '
                    f"write total('{name}')."
                )
            elif name == "cycle_days" and (period := columns.time.period):
                days = f"{DAYS[period]:.6g} * cycle_time"
                unknown.append(f'"{name}" is only reported. In a rule, write {days}.')
            else:
                known = [*self.results, *columns.known()]
                unknown.append(f'unknown name "{name}".{did_you_mean(name, known)}')
        if unknown:
            raise InputError(unknown)


def _circle(needs: Mapping[str, list[str]]) -> list[str]:
    path = [next(iter(needs))]
    while path[-1] not in path[:-1]:
        path.append(needs[path[-1]][0])
    return path[path.index(path[-1]) :]


def within_size(expr: Expr) -> Expr:
    """Definitions that each use the last one twice would otherwise grow without end."""
    size, depth = fold(expr, size_and_depth)
    if size > MAX_LENGTH or depth > MAX_DEPTH + 20:
        raise InputError("the rule is too long or too deep once its derived names are written out.")
    return expr
