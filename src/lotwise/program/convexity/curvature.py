"""Whether a program is provably convex, so that any KKT point is a global optimum.

Three arguments are tried: convexity in x; convexity in log x (a geometric program); and, for a
quadratic objective, its Hessian's eigenvalues on the null space of the linear equalities.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from lotwise.clock import tick
from lotwise.program.convexity.facts import Facts, Prover, constant
from lotwise.program.evaluate import LINEAR
from lotwise.program.program import Program, Term
from lotwise.program.structure import Grouping
from lotwise.tolerances import INDEFINITE, ROUNDING, TINY

MAX_EIGENVALUE_VARIABLES = 1500  # the eigenvalues of a larger block of the Hessian are not computed
EQUILIBRATION_ROUNDS = 8
_FLAGS = ("convex", "concave", "log_convex", "log_concave", "rising", "falling")


@dataclass(frozen=True)
class Curvature:
    convex: bool
    feasible_set_convex: bool
    doubtful_rows: np.ndarray
    """The rows that could not be shown convex in x."""


def curvature_of(program: Program) -> Curvature:
    plain = RowFacts(program, logs=False)
    sound = plain.sound_rows()
    limits_convex = bool(sound[1:].all())
    convex = limits_convex and (bool(sound[0]) or _is_convex_quadratic(program, plain))
    if not convex and has_logs(program).all():
        in_logs = RowFacts(program, logs=True).sound_rows()
        convex, limits_convex = bool(in_logs.all()), limits_convex or bool(in_logs[1:].all())
    return Curvature(convex, limits_convex, np.flatnonzero(~sound))


def has_logs(program: Program) -> np.ndarray:
    """The variables that allow the change to log x: positive ones, sums, and unused ones."""
    unused = np.bincount(program.evaluator.jac_col, minlength=program.size) == 0
    return np.asarray(program.positive | (program.lower > 0) | (program.defined_by > 0) | unused)


@lru_cache(maxsize=1024)
@np.errstate(all="ignore")
def _proven(
    form: tuple, variables: tuple[Facts, ...], numbers: tuple[Facts, ...], trust_declared: bool
) -> Facts:
    """Many steps of a solve ask this of the same terms, and a fixed rule makes them long."""
    leaves = {"x": variables, "p": numbers}
    return Prover(lambda leaf: leaves[leaf[0]][leaf[1]], trust_declared=trust_declared)(form)


class RowFacts:
    """For each row and each property, such as "convex", how many of the row's terms lack it.

    An auxiliary variable has the properties of the sum that it stands for.
    """

    def __init__(self, program: Program, *, logs: bool) -> None:
        self.program, self.logs = program, logs
        own = program.defined_by == 0
        self.low, self.high = program.lower.copy(), program.upper.copy()
        self.flags = {
            "convex": own.copy(),
            "concave": own & (not logs),
            "log_convex": own & logs,
            "log_concave": own & logs,
            "rising": own.copy(),
            "falling": np.zeros_like(own),
        }
        self.terms = []
        for term in program.terms:
            defined = program.defined_by[term.cols]
            uses_sum = defined.any(axis=1)
            is_defined_variable = uses_sum & (
                defined[:, 0] == term.rows
            )  # the "− y" of "sum − y = 0"
            parts = term.only(~uses_sum), term.only(uses_sum & ~is_defined_variable)
            self.terms += [part for part in parts if len(part.rows)]
        sums = np.flatnonzero(~own)
        rows, inherited = program.defined_by[sums], ("convex", "concave", "log_convex")
        # A term may hold sums of every depth at once, so start from all facts and strike out those
        # that fail. What is left holds by induction, since no sum holds itself.
        known = np.ones((1 + len(inherited), len(sums)), dtype=bool)
        while True:
            self.low[sums] = np.where(known[0], 0, -np.inf)
            for flag, holds in zip(inherited, known[1:], strict=True):
                self.flags[flag][sums] = holds
            self._count_lacking()
            found = np.array([self.all(name)[rows] for name in ("nonnegative", *inherited)])
            found[[0, -1]] &= program.offset[rows] >= 0
            if (found >= known).all():
                break
            known &= found

    def of(self, term: Term) -> Facts:
        def variable(cols: np.ndarray) -> Facts:
            flags = {flag: bool(self.flags[flag][cols].all()) for flag in _FLAGS}
            return Facts(
                float(self.low[cols].min()), float(self.high[cols].max()), degree=1, **flags
            )

        numbers = tuple(constant(float(one.min()), float(one.max())) for one in term.numbers.T)
        return _proven(term.form, tuple(map(variable, term.cols.T)), numbers, not self.logs)

    def _count_lacking(self) -> None:
        self.lacking: dict[str, np.ndarray] = {}
        for term in self.terms:
            tick()
            facts = self.of(term)
            up, down = (
                np.bincount(term.rows[side], minlength=self.program.rows)
                for side in (term.coef > 0, term.coef < 0)
            )
            # Whether the property holds under a positive coefficient, and under a negative one.
            holds = {
                "nothing": (False, False),
                "convex": (facts.convex, facts.concave),
                "concave": (facts.concave, facts.convex),
                "rising": (facts.rising, facts.falling),
                "falling": (facts.falling, facts.rising),
                "nonnegative": (facts.low >= 0, facts.high <= 0),
                "ratio": (facts.ratio, facts.ratio),
                "linear": (facts.degree <= 1,) * 2,
                "quadratic": (facts.degree <= 2,) * 2,
                "log_convex": (facts.log_convex, False),
                "minus_log_convex": (False, facts.log_convex),
                "log_convex_or_minus_log_concave": (facts.log_convex, facts.log_concave),
                "log_concave_or_minus_log_convex": (facts.log_concave, facts.log_convex),
            }
            for name, (if_up, if_down) in holds.items():
                self.lacking[name] = (
                    self.count(name) + (0 if if_up else up) + (0 if if_down else down)
                )

    def in_polynomials_only(self) -> np.ndarray:
        plain = np.ones(self.program.size, dtype=bool)
        for term in self.terms:
            if np.isinf(self.of(term).degree):
                plain[term.cols] = False
        return plain

    def count(self, name: str) -> np.ndarray:
        return self.lacking.get(name, np.zeros(self.program.rows, dtype=np.intp))

    def all(self, name: str) -> np.ndarray:
        return np.asarray(self.count(name) == 0)

    def sound_rows(self) -> np.ndarray:
        """The rows under which KKT is sufficient: a convex objective, and quasiconvex limits."""
        program, layout = self.program, self.program.evaluator
        first, last = np.full(program.rows, program.size), np.full(program.rows, -1)
        np.minimum.at(first, layout.jac_row, layout.jac_col)
        np.maximum.at(last, layout.jac_row, layout.jac_col)
        monotone = (first == last) & (self.all("rising") | self.all("falling"))
        quasilinear = monotone | (self.all("ratio") & (self.count("nothing") == 1))
        # A sum of log-convex terms may be bounded above by one log-concave term, or by a number.
        below = self.all("log_convex_or_minus_log_concave") & (
            self.count("log_convex") + (program.offset < 0) <= 1
        )
        above = self.all("log_concave_or_minus_log_convex") & (
            self.count("minus_log_convex") + (program.offset > 0) <= 1
        )
        sound = quasilinear | (
            (self.all("convex") | below) & (~program.equal | self.all("concave") | above)
        )
        sound[program.defined_by] = True
        sound[0] = self.all("convex")[0]
        return np.asarray(sound)


def _is_convex_quadratic(program: Program, facts: RowFacts) -> bool:
    linear = facts.all("linear")
    if not (facts.all("quadratic")[0] and linear[program.defined_by[program.defined_by > 0]].all()):
        return False
    return bool(on_convex_quadratics(program, np.eye(1, program.rows)[0], linear).all())


@np.errstate(all="ignore")
def on_convex_quadratics(program: Program, weights: np.ndarray, linear: np.ndarray) -> np.ndarray:
    """For each variable, whether its part of Σ weights × rows has no negative eigenvalue on the
    null space of the `linear` equalities. That shows convexity where the part is a quadratic."""
    from scipy.sparse import diags_array
    from scipy.sparse.csgraph import connected_components

    point = program.at(program.start)
    scale = diags_array(program.typical * (program.lower < program.upper)).tocsr()
    hessian = (scale @ point.hessian(weights) @ scale).tocoo()
    equalities = (point.jacobian()[np.flatnonzero(program.equal & linear)] @ scale).tocsr()
    equalities.eliminate_zeros()
    equalities = equalities[np.flatnonzero(np.diff(equalities.indptr))].tocoo()
    first = equalities.col[np.unique(equalities.row, return_index=True)[1]]
    coupling = type(equalities)(
        (np.ones(equalities.nnz), (first[equalities.row], equalities.col)), hessian.shape
    )
    count, part = connected_components(abs(hessian) + coupling, directed=False)
    variables, equality_rows = Grouping(part, count), Grouping(part[first], count)
    convex = np.zeros(count, dtype=bool)
    for size in np.unique(variables.sizes[variables.sizes <= MAX_EIGENVALUE_VARIABLES]):
        tick()
        alike = variables.sizes == size
        place = np.cumsum(alike) - 1
        blocks = np.zeros((alike.sum(), size, size))
        normals = np.zeros((len(blocks), equality_rows.sizes[alike].max(), size))
        for dense, sparse, slots in (
            (blocks, hessian, variables),
            (normals, equalities, equality_rows),
        ):
            mine = alike[part[sparse.col]]
            rows, cols = sparse.row[mine], sparse.col[mine]
            dense[place[part[cols]], slots.slot[rows], variables.slot[cols]] = sparse.data[mine]
        convex[alike] = _semidefinite(blocks, normals)
    return np.asarray(convex[part])


def _semidefinite(blocks: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """Whether each matrix is positive semidefinite on the null space of its `normals`."""
    finite = np.isfinite(blocks).all(axis=(1, 2)) & np.isfinite(normals).all(axis=(1, 2))
    blocks, normals = (np.where(finite[:, None, None], array, 0.0) for array in (blocks, normals))
    # Without Ruiz equilibration, a large eigenvalue would hide a small negative one.
    for _ in range(EQUILIBRATION_ROUNDS):
        sizes = np.sqrt(np.abs(blocks).max(axis=1, keepdims=True))
        sizes[sizes == 0] = 1
        blocks, normals = blocks / (sizes * sizes.swapaxes(1, 2)), normals / sizes
    largest = np.abs(blocks).max(axis=(1, 2))
    if normals.size:
        normals = normals / (np.linalg.norm(normals, axis=2, keepdims=True) + TINY)
        projector = np.eye(blocks.shape[1]) - np.linalg.pinv(normals, ROUNDING) @ normals
        blocks = projector @ blocks @ projector
    return np.asarray(finite & (np.linalg.eigvalsh(blocks)[:, 0] >= -INDEFINITE * largest))


def implied_upper(program: Program) -> np.ndarray:
    """Upper bounds from the rows whose terms are all nonnegative: no term can pass the capacity."""
    upper = program.upper.copy()
    nonnegative = RowFacts(program, logs=False).all("nonnegative")
    nonnegative[0] = False
    for term in program.terms:
        if term.form == LINEAR:
            part = term.only(nonnegative[term.rows] & (term.coef > 0))
            np.minimum.at(upper, part.cols[:, 0], -program.offset[part.rows] / part.coef)
    return np.maximum(upper, program.lower)
