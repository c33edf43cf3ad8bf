"""A program's block-angular structure: which variables and rows belong to which block.

A block is a set of variables, such as an item's. A row that holds only one block's variables is
that block's own, and any other limit is shared (a linking constraint).
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from lotwise.clock import tick
from lotwise.program.program import Program
from lotwise.program.term import LINEAR, Term

Links = tuple[np.ndarray, np.ndarray]
FEW_SHARED_ROWS = 8  # with no more shared rows than this, blocks are not merged to absorb any
ABSORBED_ROW_LENGTHS = (2, 4, 8, 16, 32)  # rows up to each length in turn merge their blocks
MAX_PLAIN_BLOCK = 4  # a block with more variables is searched by its leader, if it has one


def _none() -> np.ndarray:
    return np.empty(0, dtype=np.intp)


@dataclass(frozen=True, eq=False)
class Structure:
    program: Program
    block: np.ndarray
    """Each variable's block, or −1 for one that is in none."""
    priced: np.ndarray = field(default_factory=_none)
    """Rows that count as shared even where they hold a single block."""
    hubs: np.ndarray = field(default_factory=_none)
    """Variables of no item that enter only linearly, such as what a soft limit is passed by."""
    leaders: np.ndarray = field(default_factory=_none)
    """Variables that alone join the items of their block, such as a supplier's cycle."""

    @classmethod
    def by_item(cls, program: Program) -> "Structure":
        return cls(program, program.owner)

    @classmethod
    def smallest(cls, program: Program) -> "Structure":
        """The smallest blocks that no term joins. An item's variables stay together."""
        found, owner = cls.by_item(program), program.owner
        if not (found.separable and np.bincount(owner).all()):
            found = cls._joined(program, [])
        if not program.step.any():
            return found
        # A model may tie an item's binaries together by rows alone, as in `sum(tier) == 1`.
        layout = program.evaluator
        entries = np.bincount(layout.jac_row, minlength=program.rows)
        stepped = np.bincount(layout.jac_row, program.integer[layout.jac_col], program.rows) > 0
        stepped[0] = stepped[found.priced] = False
        for length in ABSORBED_ROW_LENGTHS:
            tick()
            if len(found.shared) <= max(FEW_SHARED_ROWS, found.count // 4):
                break
            short = (stepped & (entries <= length))[layout.jac_row]
            found = cls._joined(program, [(layout.jac_col[short], layout.jac_row[short])])
        return found._with_leaders()

    @classmethod
    def _joined(cls, program: Program, entries: list[Links]) -> "Structure":
        """The connected components that items, terms and these (variable, row) entries make."""
        owned, first_item = np.flatnonzero(program.owner >= 0), program.size + program.rows
        links = [(cols, program.size + rows) for cols, rows in entries]
        links += [(owned, first_item + program.owner[owned]), *_links(program.terms)]
        labels = _components(links, first_item + program.owner.max(initial=0) + 1)
        block = np.unique(labels[: program.size], return_inverse=True)[1]
        hub = (program.owner < 0) & (program.step == 0) & ~program.positive
        hub &= np.bincount(block)[block] == 1
        for term in program.terms:
            if term.form != LINEAR:
                hub[term.cols] = False
        linear = (term for term in program.terms if term.form == LINEAR)
        rows = np.concatenate([_none(), *(term.rows[hub[term.cols[:, 0]]] for term in linear)])
        return cls(program, block, rows, np.flatnonzero(hub))

    def _with_leaders(self) -> "Structure":
        program, block, owner = self.program, self.block, self.program.owner
        apart = np.bincount(block, owner < 0, self.count) == 1
        apart &= np.bincount(block, program.defined_by > 0, self.count) == 0
        apart &= np.bincount(block, minlength=self.count) > MAX_PLAIN_BLOCK
        if not apart.any():
            return self
        for term in program.terms:
            apart[block[term.cols[items_in(program, term)[1], 0]]] = False
        layout = program.evaluator
        led = apart[block[layout.jac_col]] & (owner[layout.jac_col] >= 0)
        first, last = _span(layout.jac_row[led], owner[layout.jac_col[led]], program.rows)
        priced = np.concatenate([self.priced, np.flatnonzero(first < last)])
        return replace(self, priced=priced, leaders=np.flatnonzero(apart[block] & (owner < 0)))

    @classmethod
    def independent(cls, program: Program) -> "Structure":
        """The parts that no item, term or limit joins, so that no row is shared."""
        layout = program.evaluator
        limits = layout.jac_row > 0
        through_rows = layout.jac_col[limits], program.size + layout.jac_row[limits]
        owned, first_item = np.flatnonzero(program.owner >= 0), program.size + program.rows
        links = [through_rows, (owned, first_item + program.owner[owned]), *_links(program.terms)]
        labels = _components(links, first_item + program.owner.max(initial=0) + 1)[: program.size]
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
        cols = self.program.evaluator.part_col
        return cols if np.array_equal(self.block, np.arange(len(self.block))) else self.block[cols]

    @cached_property
    def row_block(self) -> np.ndarray:
        """The block that owns each row; −1 for a shared row and for the objective."""
        layout = self.program.evaluator
        first, last = _span(layout.jac_row, self.block[layout.jac_col], self.program.rows)
        first[0] = first[self.priced] = -1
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


class Grouping:
    """Indices sorted by label, to gather those of many labels at once. −1 is no label."""

    def __init__(self, labels: np.ndarray, count: int) -> None:
        labelled = np.flatnonzero(labels >= 0)
        self.order = labelled[np.argsort(labels[labelled], kind="stable")]
        self.sizes = np.bincount(labels[labelled], minlength=count)
        self.starts = np.cumsum(self.sizes) - self.sizes
        self._length = len(labels)

    @cached_property
    def slot(self) -> np.ndarray:
        """Each index's place among those of its label."""
        slot = np.zeros(self._length, dtype=np.intp)
        slot[self.order] = np.arange(len(self.order)) - np.repeat(self.starts, self.sizes)
        return slot

    def gather(self, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """These labels' indices in turn, each one's place in `labels`, and where labels begin."""
        sizes = self.sizes[labels]
        firsts = np.cumsum(sizes) - sizes
        place = np.repeat(np.arange(len(labels)), sizes)
        shift = (self.starts[labels] - firsts)[place]
        return self.order[np.arange(len(place)) + shift], place, firsts


def items_in(program: Program, term: Term) -> tuple[np.ndarray, np.ndarray]:
    """For each element, its item or −1, and whether it holds a second item too."""
    owners = program.owner[term.cols]
    item = owners.max(axis=1)
    return item, ((owners >= 0) & (owners != item[:, None])).any(axis=1)


def joined_by_terms(terms: Iterable[Term], size: int) -> np.ndarray:
    """A label for each of `size` variables, which those that some term joins have in common."""
    links = _links(term for term in terms if term.cols.shape[1] > 1)
    return _components(links, size) if links else np.arange(size)


def _span(rows: np.ndarray, labels: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest label in each row."""
    first, last = np.full(count, np.iinfo(np.intp).max), np.full(count, -1)
    np.minimum.at(first, rows, labels)
    np.maximum.at(last, rows, labels)
    return first, last


def _links(terms: Iterable[Term]) -> list[Links]:
    return [(np.repeat(t.cols[:, 0], t.cols.shape[1]), t.cols.ravel()) for t in terms]


def _components(links: list[Links], nodes: int) -> np.ndarray:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    tails, heads = map(np.concatenate, zip((_none(), _none()), *links, strict=True))
    graph = coo_array((np.ones(len(tails)), (tails, heads)), (nodes, nodes))
    return np.asarray(connected_components(graph, directed=False)[1])
