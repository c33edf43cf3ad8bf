"""Which variables of a program are joined, as labels that joined ones share."""

from collections.abc import Iterable

import numpy as np

from lotwise.program.program import Program, Term

Links = tuple[np.ndarray, np.ndarray]


def joined_by_terms(terms: Iterable[Term], size: int) -> np.ndarray:
    """A label for each of `size` variables."""
    return _labels(_links(terms), size)


def independent_parts(program: Program) -> np.ndarray:
    """A label for each variable and then for each row. Limits join variables, as terms do."""
    layout = program.evaluator
    limits = layout.slope_row > 0
    through_rows = layout.slope_col[limits], program.size + layout.slope_row[limits]
    return _labels([through_rows, *_links(program.terms)], program.size + program.rows)


def _links(terms: Iterable[Term]) -> list[Links]:
    return [(np.repeat(t.cols[:, 0], t.cols.shape[1]), t.cols.ravel()) for t in terms]


def _labels(links: list[Links], nodes: int) -> np.ndarray:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    none = np.empty(0, dtype=np.intp)
    tails, heads = map(np.concatenate, zip((none, none), *links, strict=True))
    graph = coo_array((np.ones(len(tails)), (tails, heads)), (nodes, nodes))
    return np.asarray(connected_components(graph, directed=False)[1])
