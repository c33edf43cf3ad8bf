"""Whole units, packs and integer variables, all as one thing: variables that move in steps."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np

from lotwise.case.case import Case
from lotwise.program.compiled import Compiled
from lotwise.program.evaluate import LINEAR
from lotwise.program.node import Node, take, variable
from lotwise.program.program import Program
from lotwise.program.transforms.rewrite import Rewrite, extended, extending, restricted, retired
from lotwise.solving.margins import without_margins

PACKS = ("pack_size", "whole_units")


def _none() -> np.ndarray:
    return np.empty(0, dtype=np.intp)


@dataclass(frozen=True, eq=False)
class Problem:
    """`program` begins with the variables and rows of `compiled`, and has all the steps.

    A quantity that is a formula gets a variable of its own, tied to it by a link row.
    """

    compiled: Compiled
    program: Program
    names: dict[str, np.ndarray]
    """The stepped variables that a user could free, under the name that restricts them."""
    links: np.ndarray = field(default_factory=_none)
    linked: np.ndarray = field(default_factory=_none)
    """The stepped variable of each link row, which is in no other row."""
    packs: np.ndarray | None = None
    """Each item's pack size, or NaN."""

    @property
    def limits(self) -> list[str]:
        return [limit.name for limit in self.compiled.limits if not limit.structural]

    def under(self, members: Collection[str]) -> Rewrite:
        """The program with only these limits and restrictions, and those of the model itself."""
        program = self.program
        kept, step = np.ones(program.rows, dtype=bool), program.step.copy()
        for limit in self.compiled.limits:
            kept[limit.rows] = limit.structural or limit.name in members
        for name, variables in self.names.items():
            step[variables] *= name in members
        free = step[self.linked] == 0
        kept[self.links[free]] = False
        if not np.array_equal(step, program.step):
            changed = replace(program, step=step)
            vars(changed)["_shared"] = program._shared
            program = retired(changed, self.linked[free])
        return replace(restricted(program, kept), source=self.program)

    @np.errstate(all="ignore")
    def with_links(self, x: np.ndarray) -> np.ndarray:
        """A point whose linked variables are what its other variables make them."""
        x = np.concatenate([x, self.program.start[len(x) :]])
        if len(self.links):
            point = self.program.at(x)
            slope = point.layout.by_variable(point.jac)[self.linked]
            x[self.linked] -= point.values[self.links] / slope
        return x


def problem_of(compiled: Compiled, case: Case | None, counts: tuple[str, str] | None) -> Problem:
    """`counts` names the variable and the limit by which `Case.build` has written packs."""
    program = compiled.program
    # The whole numbers of a shipped model or of a rule are structural, so no conflict names them.
    own = case is None or case.source.extend is not None or not case.model.shipped
    free = program.integer & ~compiled.follows & own
    names = {f"integer {name}": found[free[found]] for name, found in compiled.variables.items()}
    names = {name: found for name, found in names.items() if len(found)}
    if case is not None and case.packs is not None:
        problem = _with_packs(compiled, case, case.packs, names)
    else:
        problem = Problem(compiled, program, names)
        problem = _with_counts(problem, *counts) if counts else problem
    return replace(problem, program=without_margins(compiled, problem.program))


def _with_packs(
    compiled: Compiled, case: Case, packs: np.ndarray, names: dict[str, np.ndarray]
) -> Problem:
    program = compiled.program
    holder = np.full(len(packs), -1)
    builder = extending(program)
    rough = compiled.results["quantity"].at(program.start)
    links, linked = [_none()], [_none()]
    for places, node in compiled.results["quantity"].pieces:
        chosen = packs[places] > 0
        items, node = places[chosen], take(node, chosen)
        if isinstance(node, Node) and node.op == "var" and not program.integer[node.index].any():
            holder[items] = node.index
        elif len(items):
            start = np.fmax(rough[items], packs[items])
            holder[items] = builder.add_variables(
                len(items), lower=0.0, start=start, positive=True, owner=items
            )
            links.append(builder.add_rows(len(items), True))
            linked.append(holder[items])
            builder.add(links[-1], node)
            builder.add(links[-1], variable(holder[items]), -1.0)
    program = extended(program, builder) if len(links) > 1 else program
    step = program.step.copy()
    step[holder[holder >= 0]] = packs[holder >= 0]
    packed = ~np.isnan(case.columns.get("pack_size", np.full(len(packs), np.nan)))
    for name, chosen in zip(PACKS, (packed, (holder >= 0) & ~packed), strict=True):
        if chosen.any():
            names[name] = holder[chosen]
    program = replace(program, step=step)
    return Problem(compiled, program, names, np.concatenate(links), np.concatenate(linked), packs)


def _with_counts(plain: Problem, count: str, link: str) -> Problem:
    """A count that the user has bounded or put in a rule is an integer like any other."""
    compiled, program = plain.compiled, plain.program
    linked = compiled.variables.get(count)
    limit = next((limit for limit in compiled.limits if limit.name == link), None)
    if linked is None or limit is None or len(limit.rows) != len(linked):
        return plain
    uses = np.bincount(program.evaluator.jac_col, minlength=program.size)[linked]
    if not ((uses == 1) & (program.lower[linked] == 1) & np.isinf(program.upper[linked])).all():
        return plain
    packs, links = np.full(len(compiled.items), np.nan), np.zeros(program.size, dtype=np.intp)
    for term in (term for term in program.terms if term.form == LINEAR):
        part = term.only(np.isin(term.cols[:, 0], linked))
        packs[program.owner[part.cols[:, 0]]], links[part.cols[:, 0]] = np.abs(part.coef), part.rows
    names = {name: found for name, found in plain.names.items() if name != f"integer {count}"}
    names[PACKS[bool(np.nanmax(np.abs(packs - 1)) == 0)]] = linked
    return Problem(compiled, program, names, links[linked], linked, packs)
