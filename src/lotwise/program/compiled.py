"""A program together with what its rows and variables mean to the user."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from lotwise.clock import no_limit
from lotwise.errors import InputError
from lotwise.program.builder import Builder
from lotwise.program.convexity.intervals import box_of, enclose
from lotwise.program.node import Column
from lotwise.program.program import Program

if TYPE_CHECKING:
    from lotwise.program.true_values import TrueValues


@dataclass(frozen=True, eq=False)
class LimitRows:
    """One named limit. Each of its rows in the program is sign × (used − capacity)."""

    name: str
    labels: np.ndarray
    """Each row's group or item, or None."""
    rows: np.ndarray
    sign: np.ndarray
    used: Column
    capacity: Column
    structural: bool = False
    """Whether it is part of the model, such as a stock balance: checked, but not reported."""
    defining: bool = False
    """Whether it only defines auxiliary variables from the decisions, so no plan can break it."""
    over: Column | None = None
    """For a soft limit, each row's violation, which the program's row subtracts."""
    penalty: np.ndarray | None = None

    @classmethod
    def add(
        cls,
        builder: Builder,
        name: str,
        labels: Any,
        senses: Any,
        sides: tuple[Column, Column],
        structural: bool = False,
    ) -> "LimitRows":
        used, capacity = sides
        senses = np.broadcast_to(senses, used.size)
        sign = np.where(senses == ">=", -1.0, 1.0)
        rows = builder.add_rows(used.size, senses == "==")
        builder.add_column(rows, used, sign)
        builder.add_column(rows, capacity, -sign)
        labels = np.broadcast_to(np.array(labels, dtype=object), used.size)
        return cls(name, labels, rows, sign, used, capacity, structural)


@dataclass(frozen=True, eq=False)
class RunawayHint:
    """Variables along which, the model file warns, the objective may be unbounded."""

    variables: np.ndarray
    weight: np.ndarray
    because: str


@dataclass(frozen=True, eq=False)
class Jump:
    """Whole variables that change where `left` passes `right`, or passes a whole number.

    `op` is "<=" or ">" for a binary that is 1 where that holds, or else "ceil" or "floor".
    """

    variables: np.ndarray
    op: str
    left: Column
    right: Column
    closed: Any = True
    open: Any = True
    """Whether the variables need a row for the side that takes in the jump, and for the other."""
    rows: np.ndarray | None = None
    """[side, variable]: the rows that say so with a margin. None if a model file wrote them."""


class Definition(Protocol):
    """Variables that the decisions determine, such as a tier's binary or a count of trucks."""

    @property
    def variables(self) -> np.ndarray: ...

    def at(self, x: np.ndarray, *, memo: Any = None) -> np.ndarray:
        """Their true values, given the decisions and the earlier definitions.

        `memo` is for `Column.at`. It may only be given values that no later definition changes.
        """


@dataclass(frozen=True, eq=False)
class Compiled:
    program: Program
    sign: float
    """Row 0 of the program is sign × the objective: −1 for a maximum."""
    route: str
    """"vector" (from a prototype item) or "general" (from the whole Pyomo model)."""
    items: np.ndarray
    variables: Mapping[str, np.ndarray]
    """The program's variables under each Pyomo Var's name."""
    results: Mapping[str, Column]
    """Per-item results; NaN where an item has none."""
    terms: Mapping[str, Column]
    """Named parts that add up to the objective."""
    limits: tuple[LimitRows, ...]
    runaways: tuple[RunawayHint, ...] = ()
    pyomo_variables: list[Any] = field(default_factory=list)
    """On the general route, the Pyomo variable behind each of the program's first variables."""
    definitions: tuple[Definition, ...] = ()
    own_totals: Mapping[str, Column] = field(default_factory=dict)
    """The model's objective and each of its terms, before any rule, where a rule needs them."""
    rules: "TrueValues | None" = None
    """None for a Pyomo model that came without a case."""
    pyomo_rows: Mapping[int, Any] = field(default_factory=dict, kw_only=True)
    """On the general route, the Pyomo constraint behind each row that has one."""
    pyomo_names: Mapping[int, str] = field(default_factory=dict, kw_only=True)
    """The names of the `pyomo_variables` of no item. Pyomo forgets them with the model."""
    jumps: tuple[Jump, ...] = field(default=(), kw_only=True)
    """Those of rules and of Pyomo's own functions. A model file's are among the `definitions`."""
    operands: tuple[Column, ...] = field(default=(), kw_only=True)
    """On the general route, the two sides of each jump in a case's rules."""

    def __post_init__(self) -> None:
        program = self.program
        rows = [np.flatnonzero(~np.isfinite(program.offset))]
        items = []
        for term in program.terms:
            bad = ~np.isfinite(term.coef + term.numbers.sum(axis=1))
            rows.append(term.rows[bad])
            items += [self.items[i] for i in program.owner[term.cols[bad, 0]][:1] if i >= 0]
        if len(found := np.concatenate(rows)):
            raise self._no_value(found[0], items)

    def require_an_objective(self) -> None:
        """An objective with no value for any plan is bad input, and no conflict between limits."""
        program = self.program
        for term in (term.only(term.rows == 0) for term in program.terms if not term.rows.all()):
            found = enclose(term, box_of(term, program.lower, program.upper))
            if (bad := np.broadcast_to(found.undefined, term.rows.shape)).any():
                owners = program.owner[term.cols[bad, 0]]
                raise self._no_value(0, [self.items[i] for i in owners[:1] if i >= 0])

    @np.errstate(all="ignore")
    def _no_value(self, row: int, items: list[str]) -> InputError:
        terms = self.terms.items() if row == 0 else ()
        bad = [name for name, sums in terms if not np.isfinite(sums.at(self.program.start)).all()]
        where = f", in its term {bad[0]}," if bad else ""
        who = f' for item "{items[0]}"' if items and items[0] else ""
        return InputError(
            f"{self.describe_row(row)}{where} has no finite value{who}. Look for a division "
            "by 0, the root or logarithm of a negative number, or a number that is too large."
        )

    @property
    def sense(self) -> str:
        return "minimize" if self.sign > 0 else "maximize"

    @cached_property
    def follows(self) -> np.ndarray:
        """A mask of the variables that the decisions determine, and `settled` computes."""
        found = np.zeros(self.program.size, dtype=bool)
        for definition in self.definitions:
            found[definition.variables] = True
        return found

    @cached_property
    def decisions(self) -> dict[str, np.ndarray]:
        """`variables`, without those that follow from the others."""
        free = {name: index[~self.follows[index]] for name, index in self.variables.items()}
        return {name: index for name, index in free.items() if len(index)}

    @np.errstate(all="ignore")
    @no_limit()
    def settled(self, x: np.ndarray) -> np.ndarray:
        """`x` with each variable that follows from the decisions at its true value.

        A solver may leave the variable of a `max` or a `ceil` too high where that costs nothing.
        """
        if not self.definitions:
            return x
        program, x = self.program, x.copy()
        memo: dict[int, Any] = {}
        for definition in self.definitions:
            x[definition.variables] = definition.at(x, memo=memo)
        if program.defined_by.any():
            free = np.full(program.size, np.inf)
            x[: program.size] = program.with_bounds(-free, free).complete(x[: program.size])
        return x

    @cached_property
    def limit_of_row(self) -> np.ndarray:
        """Each row's place in `limits`; −1 for the objective and for the definition of a sum."""
        found = np.full(self.program.rows, -1)
        for number, limit in enumerate(self.limits):
            found[limit.rows] = number
        return found

    def describe_row(self, row: int) -> str:
        if self.limit_of_row[row] < 0:
            return "A sum in a rule" if row else "The objective"
        limit = self.limits[self.limit_of_row[row]]
        label = limit.labels[row - limit.rows[0]]
        return f"The limit {limit.name}" + ("" if label is None else f" ({label})")

    def describe_variable(self, index: int) -> tuple[str, str | None]:
        """Its name, and its item if it has one."""
        owner = self.program.owner[index]
        item = str(self.items[owner]) if owner >= 0 else None
        if index in self.pyomo_names:
            return self.pyomo_names[index], None
        return next((n for n, found in self.variables.items() if index in found), "a sum"), item
