"""`Rewrite`, and the simple rewrites that change only the rows, variables or objective."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lotwise.program.builder import Builder
from lotwise.program.evaluate import tally
from lotwise.program.node import variable
from lotwise.program.program import VARIABLE_FIELDS, Program


@dataclass(frozen=True, eq=False)
class Rewrite:
    """A new `program`, and the way back to its `source`."""

    program: Program
    source: Program
    cols: np.ndarray
    """The source's variable behind each variable, or −1 for a new one."""
    rows: np.ndarray
    """The source's row behind each row."""
    factors: np.ndarray | float
    """Each row is this times the source's."""

    def point(self, x: np.ndarray, rest: np.ndarray | None = None) -> np.ndarray:
        """`x` as a point of the source. Variables that were left out come from `rest`."""
        point = (self.source.start if rest is None else rest).copy()
        point[self.cols[self.cols >= 0]] = x[self.cols >= 0]
        return point

    def multipliers(self, multipliers: np.ndarray) -> np.ndarray:
        """The source's multipliers. Rows that were left out get 0."""
        return tally(self.rows, multipliers * self.factors, self.source.rows)


def restricted(program: Program, kept: np.ndarray) -> Rewrite:
    """Only these rows (a mask), the objective, and the definitions of the sums that they use."""
    kept = kept.copy()
    kept[0] = True
    sums = np.flatnonzero(program.defined_by)
    if len(sums):
        kept[program.defined_by[sums]] = False
        used = np.zeros(program.size, dtype=bool)
        for _ in range(program.nesting):
            for term in program.terms:
                used[term.cols[kept[term.rows]]] = True
            kept[program.defined_by[used]] = True
        changed = retired(program, sums[~used[sums]])
    else:
        changed = program
    changed = changed if kept.all() else changed.keep_rows(kept)
    return Rewrite(changed, program, np.arange(program.size), np.flatnonzero(kept), 1.0)


def as_inequalities(program: Program, chosen: np.ndarray) -> Rewrite:
    """Each equality among these rows (a mask) as two inequalities. The new rows come last."""
    mirrored = np.flatnonzero(chosen & program.equal)
    rows = np.concatenate([np.arange(program.rows), mirrored])
    factors = np.where(np.arange(len(rows)) < program.rows, 1.0, -1.0)
    mirror = np.zeros(program.rows, dtype=np.intp)
    mirror[mirrored] = program.rows + np.arange(len(mirrored))
    parts = (term.only(mirror[term.rows] > 0) for term in program.terms)
    mirrors = [replace(t, rows=mirror[t.rows], coef=-t.coef) for t in parts if len(t.rows)]
    changed = replace(
        program,
        terms=(*program.terms, *mirrors),
        offset=program.offset[rows] * factors,
        equal=(program.equal & ~chosen)[rows],
    )
    return Rewrite(changed, program, np.arange(program.size), rows, factors)


def with_variables(program: Program, count: int, **fields: Any) -> Program:
    """More variables, which no term holds yet. By default they run from 0 up, and have no item."""
    added = {"lower": 0.0, "upper": np.inf, "start": 1.0, "positive": False, "step": 0.0}
    added |= {"owner": -1, "defined_by": 0, **fields}
    pairs = ((name, np.broadcast_to(value, count)) for name, value in added.items())
    longer: dict[str, Any] = {name: np.append(getattr(program, name), v) for name, v in pairs}
    return replace(program, **longer)


def extending(program: Program) -> Builder:
    """A builder that has the program's variables and rows. `extended` adds what it is given."""
    builder = Builder()
    builder.add_variables(program.size, **{key: getattr(program, key) for key in VARIABLE_FIELDS})
    builder.add_rows(program.rows - 1, program.equal[1:])
    return builder


def extended(program: Program, builder: Builder) -> Program:
    more = builder.finish()
    offset = more.offset + np.pad(program.offset, (0, more.rows - program.rows))
    return replace(more, terms=(*program.terms, *more.terms), offset=offset)


def without_objective(program: Program) -> Program:
    terms = (term.only(term.rows > 0) for term in program.terms)
    offset = np.append(0.0, program.offset[1:])
    return replace(program, terms=tuple(t for t in terms if len(t.rows)), offset=offset)


def near_start(program: Program, weight: float = 0.0) -> Program:
    """Minimize the distance from the start, which is convex and always has a minimum.

    It serves where any plan will do, and the real objective might lead the search away. With a
    `weight`, it is added to the objective instead.
    """
    free = (program.lower < program.upper) & (program.defined_by == 0)
    free &= ~(program.integer & (program.upper - program.lower <= program.step))
    builder, typical = Builder(), program.typical
    positive, other = (
        np.flatnonzero(free & program.positive),
        np.flatnonzero(free & ~program.positive),
    )
    x = variable(positive)
    builder.add(
        0 * positive, x * (1 / typical[positive]) + x**-1.0 * typical[positive], weight or 1.0
    )
    builder.add(
        0 * other,
        (variable(other) - program.start[other]) ** 2.0 * typical[other] ** -2,
        weight or 1.0,
    )
    limits = program if weight else without_objective(program)
    return replace(limits, terms=builder.terms(limits.terms))


def retired(program: Program, sums: np.ndarray) -> Program:
    """These variables are no longer in use. Each is fixed, as a block of its own."""
    if not len(sums):
        return program
    names = ("lower", "upper", "owner", "defined_by")
    fields = {name: getattr(program, name).copy() for name in names}
    fields["lower"][sums] = fields["upper"][sums] = program.start[sums]
    fields["owner"][sums] = program.owner.max() + 1 + np.arange(len(sums))
    fields["defined_by"][sums] = 0
    return replace(program, **fields)


def minimizing(program: Program, row: int, tie_break: float) -> Rewrite:
    """One limit becomes the objective, beside `tie_break` times the old objective."""
    factors = np.ones(program.rows)
    factors[0] = tie_break
    terms = (term.only(factors[term.rows] != 0) for term in program.terms)
    moved = tuple(
        replace(t, rows=np.where(t.rows == row, 0, t.rows), coef=t.coef * factors[t.rows])
        for t in terms
        if len(t.rows)
    )
    offset = program.offset.copy()
    offset[0] = 0.0
    kept = np.arange(program.rows) != row
    changed = replace(program, terms=moved, offset=offset).keep_rows(kept)
    rows = np.flatnonzero(kept)
    rows[0] = row
    return Rewrite(changed, program, np.arange(program.size), rows, 1.0)
