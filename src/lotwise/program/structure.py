"""Which variables and rows of a program belong to which block.

A block is a set of variables, such as an item's. A row that holds only one block's variables is
that block's own, and any other limit is shared.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lotwise.program.program import Program, Term

Links = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True, eq=False)
class Structure:
    program: Program
    block: np.ndarray
    """Each variable's block, or −1 for one that is in none."""

    @classmethod
    def by_item(cls, program: Program) -> "Structure":
        return cls(program, program.owner)

    @classmethod
    def independent(cls, program: Program) -> "Structure":
        """The parts that neither a term nor a limit joins, so that no row is shared."""
        layout = program.evaluator
        limits = layout.jac_row > 0
        through_rows = layout.jac_col[limits], program.size + layout.jac_row[limits]
        labels = _components([through_rows, *_links(program.terms)], program.size + program.rows)
        labels = labels[: program.size]
        used = np.unique(labels[layout.jac_col])
        return cls(program, np.where(np.isin(labels, used), np.searchsorted(used, labels), -1))

    @cached_property
    def count(self) -> int:
        return int(self.block.max(initial=-1)) + 1

    def joins(self, term: Term) -> np.ndarray:
        """The term's elements that hold more than one block, or a variable that is in none."""
        blocks = self.block[term.cols]
        return np.asarray((blocks != blocks[:, :1]).any(axis=1) | (blocks[:, 0] < 0))

    @cached_property
    def separable(self) -> bool:
        """Whether blocks meet only in the sums of shared rows, so that prices set them apart."""
        joined = (self.joins(term).any() for term in self.program.terms if term.cols.shape[1] > 1)
        return bool(len(self.block) and (self.block >= 0).all() and not any(joined))

    @cached_property
    def part_block(self) -> np.ndarray:
        """The block of each element of each term, in the evaluator's order."""
        return np.asarray(self.block[self.program.evaluator.part_col])

    @cached_property
    def row_block(self) -> np.ndarray:
        """The block whose own each row is; −1 for a shared row and for the objective."""
        layout, rows = self.program.evaluator, self.program.rows
        blocks = self.block[layout.jac_col]
        first, last = np.full(rows, self.count), np.full(rows, -1)
        np.minimum.at(first, layout.jac_row, blocks)
        np.maximum.at(last, layout.jac_row, blocks)
        first[0] = -1
        return np.where(first == last, first, -1)

    @cached_property
    def is_own(self) -> np.ndarray:
        return self.row_block >= 0

    @cached_property
    def own(self) -> np.ndarray:
        return np.flatnonzero(self.is_own)

    @cached_property
    def shared(self) -> np.ndarray:
        """The shared limits' rows."""
        return np.flatnonzero(~self.is_own)[1:]


def joined_by_terms(terms: Iterable[Term], size: int) -> np.ndarray:
    """A label for each of `size` variables, which those that some term joins have in common."""
    return _components(_links(terms), size)


def _links(terms: Iterable[Term]) -> list[Links]:
    return [(np.repeat(t.cols[:, 0], t.cols.shape[1]), t.cols.ravel()) for t in terms]


def _components(links: list[Links], nodes: int) -> np.ndarray:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    none = np.empty(0, dtype=np.intp)
    tails, heads = map(np.concatenate, zip((none, none), *links, strict=True))
    graph = coo_array((np.ones(len(tails)), (tails, heads)), (nodes, nodes))
    return np.asarray(connected_components(graph, directed=False)[1])
