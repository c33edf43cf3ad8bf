"""Values and exact derivatives. CasADi differentiates each form once and maps it over columns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import casadi as ca
import numpy as np

from lotwise.clock import ticking
from lotwise.functions import FUNCTIONS
from lotwise.program.columnwise import bind
from lotwise.program.term import LINEAR, Term

MAX_WORKSPACE_ENTRIES = 200_000  # beyond this, a new workspace is cheaper than a copy out of one
MIN_SHARED_ENTRIES = 100_000  # below this, a second copy of an array does not matter


def instantiate(
    form: tuple,
    x: Any,
    p: Any,
    call: Callable[[str, Any], Any],
    done: dict[int, Any] | None = None,
    kept: Callable[[Any], Any] = lambda value: value,
) -> Any:
    """A form as an expression in `x[slot]` and `p[slot]`, of any library that has operators.

    `kept` is given each inner value of a Runge-Kutta step, which is used many times over.
    """
    op, done = form[0], {} if done is None else done
    if op in ("x", "p", "k"):
        return form[1] if op == "k" else (x if op == "x" else p)[form[1]]
    if id(form) not in done:
        args = [instantiate(arg, x, p, call, done, kept) for arg in form[1:]]
        if op in ("add", "convex"):
            done[id(form)] = sum(args[1:], args[0])
        elif op in ("mul", "pow"):
            done[id(form)] = args[0] * args[1] if op == "mul" else args[0] ** args[1]
        elif isinstance(op, str):
            done[id(form)] = call(op, args[0])
        else:
            done[id(form)] = op.step(args, call, kept)
    return done[id(form)]


@lru_cache(maxsize=512)
def _kernel(form: tuple, variables: int, numbers: int) -> tuple[Any, list[int], list[int]]:
    """coef × form with its gradient and upper Hessian, and that Hessian's slots."""
    x, p, coef = ca.SX.sym("x", variables), ca.SX.sym("p", numbers), ca.SX.sym("coef")
    value = coef * ca.cse(instantiate(form, x, p, lambda f, u: FUNCTIONS[f].casadi(ca, u)))
    hessian, gradient = ca.hessian(value, x)
    hessian = ca.triu(hessian)
    outputs = [
        ca.densify(out) for out in (value, gradient, ca.vertcat(ca.SX(0, 1), *hessian.nonzeros()))
    ]
    function = ca.Function("term", [x, p, coef], outputs, {"cse": True})
    return function, *hessian.sparsity().get_triplet()


@dataclass(frozen=True, eq=False)
class Point:
    """The program at `x`, term by term. The evaluator's index arrays say where each entry goes."""

    layout: "Evaluator"
    x: np.ndarray
    parts: np.ndarray
    jac: np.ndarray
    hess: np.ndarray

    @cached_property
    def values(self) -> np.ndarray:
        """Each row's value; the objective is the first."""
        return self.layout.by_row(self.parts) + self.layout.offset

    @cached_property
    def magnitudes(self) -> np.ndarray:
        """The size of what each row adds up, against which its rounding and slack are judged."""
        return self.layout.by_row(np.abs(self.parts)) + np.abs(self.layout.offset)

    def gradient(self, multipliers: np.ndarray) -> np.ndarray:
        """The gradient of Σ multipliers × rows."""
        return self.layout.by_variable(self.jac * multipliers[self.layout.jac_row])

    def jacobian(self) -> Any:
        """A sparse matrix with a row for each row of the program, the objective included."""
        from scipy.sparse import csr_array

        layout = self.layout
        shape = (len(layout.offset), layout.size)
        return csr_array((self.jac, (layout.jac_row, layout.jac_col)), shape=shape)

    def hessian(self, multipliers: np.ndarray) -> Any:
        """The Hessian of Σ multipliers × rows, as a full symmetric sparse matrix."""
        from scipy.sparse import csr_array

        layout = self.layout
        i, j = layout.hess_i, layout.hess_j
        entries = self.hess * multipliers[layout.hess_row] * np.where(i == j, 0.5, 1.0)
        upper = csr_array((entries, (i, j)), shape=(layout.size, layout.size))
        return upper + upper.T


class Evaluator:
    def __init__(self, terms: Sequence[Term], offset: np.ndarray, size: int) -> None:
        self.offset, self.size = offset, size
        # Linear terms come last: they need no kernel.
        curved = [term for term in terms if term.form != LINEAR]
        straight = [term for term in terms if term.form == LINEAR]
        terms = self.terms = curved + straight
        kernels = [_kernel(t.form, t.cols.shape[1], t.numbers.shape[1]) for t in ticking(curved)]
        pairs = list(zip(curved, kernels, strict=True))
        self.part_row = _join([term.rows for term in terms])
        self.jac_row, self.jac_col = self.part_row, _join([term.cols.ravel() for term in terms])
        if any(term.cols.shape[1] > 1 for term in terms):
            self.jac_row = _join([np.repeat(term.rows, term.cols.shape[1]) for term in terms])
        self.linear_coef = _join([term.coef for term in straight]).astype(float, copy=False)
        self.curved_slopes = len(self.jac_col) - len(self.linear_coef)
        self._curved_parts = len(self.part_row) - len(self.linear_coef)
        _share(terms, "rows", self.part_row)
        _share(terms, "cols", self.jac_col)
        _share(straight, "coef", self.linear_coef)

        self.hess_row = self.part_row[: self._curved_parts]
        self.hess_i = self.hess_j = self.jac_col[: self._curved_parts]
        self._twice = _join([])
        if any(len(i) != 1 for _, i, _ in kernels):
            self.hess_row = _join([np.repeat(term.rows, len(i)) for term, (_, i, _) in pairs])
        if any(term.cols.shape[1] > 1 or not i for term, (_, i, _) in pairs):
            first = _join([term.cols[:, i].ravel() for term, (_, i, _) in pairs])
            second = _join([term.cols[:, j].ravel() for term, (_, _, j) in pairs])
            crossed = _join([np.tile(np.not_equal(i, j), len(t.rows)) for t, (_, i, j) in pairs])
            # Two slots may hold one variable, as in quantity['A'] * quantity for item A.
            self._twice = np.flatnonzero(crossed & (first == second))
            self.hess_i, self.hess_j = np.minimum(first, second), np.maximum(first, second)
        self._pairs = pairs
        self._kept = self._workspace() if len(self.jac_col) < MAX_WORKSPACE_ENTRIES else None

    def _workspace(self) -> tuple[np.ndarray, list[np.ndarray], list[Callable]]:
        """Room for the variables' values and for the results, and the calls that fill it."""
        inputs = np.empty(self.curved_slopes)
        results = [np.empty(len(a)) for a in (self.part_row, self.jac_row, self.hess_row)]
        results[1][self.curved_slopes :] = self.linear_coef
        runs, begin = [], np.zeros(3, dtype=int)
        for term, (kernel, slots, _) in self._pairs:
            count, widths = len(term.rows), np.array([1, term.cols.shape[1], len(slots)])
            end = begin + count * widths
            places = zip(results, begin, end, widths, strict=True)
            outputs = [array[a:b].reshape(count, width) for array, a, b, width in places]
            variables = inputs[begin[1] : end[1]].reshape(count, -1)
            data = map(np.ascontiguousarray, (term.numbers, term.coef[:, None]))
            runs.append(bind(kernel, [variables, *data], outputs))
            begin = end
        return inputs, results, runs

    @cached_property
    def part_col(self) -> np.ndarray:
        """The first variable of each element."""
        if self.jac_row is self.part_row:
            return self.jac_col
        return _join([term.cols[:, 0] for term in self.terms])

    @cached_property
    def in_objective(self) -> np.ndarray:
        return np.bincount(self.jac_col[self.jac_row == 0], minlength=self.size) > 0

    def at(self, x: np.ndarray) -> Point:
        inputs, results, runs = self._kept or self._workspace()
        x.take(self.jac_col[: self.curved_slopes], out=inputs, mode="clip")
        for run in runs:
            run()
        parts, jac, hess = [array.copy() for array in results] if self._kept else results
        linear = parts[self._curved_parts :]
        x.take(self.jac_col[self.curved_slopes :], out=linear, mode="clip")
        linear *= self.linear_coef
        hess[self._twice] *= 2
        return Point(self, x.copy(), parts, jac, hess)

    @cached_property
    def _long_runs(self) -> np.ndarray | None:
        """Where each run of one row's elements begins. Long runs add up several times faster."""
        starts = np.flatnonzero(np.diff(self.part_row, prepend=-1))
        return starts if 0 < 100 * len(starts) < len(self.part_row) else None

    def by_row(self, parts: np.ndarray) -> np.ndarray:
        if (starts := self._long_runs) is not None:
            sums = np.add.reduceat(parts, starts, dtype=float)
            return tally(self.part_row[starts], sums, len(self.offset))
        return tally(self.part_row, parts, len(self.offset))

    def by_variable(self, jac: np.ndarray) -> np.ndarray:
        return tally(self.jac_col, jac, self.size)


def tally(places: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    """Sum values by place, as floats even if there are none."""
    return np.bincount(places, values, size).astype(float, copy=False)


def _join(arrays: list[np.ndarray]) -> np.ndarray:
    return np.concatenate(arrays) if arrays else np.empty(0, dtype=np.intp)


def _share(terms: Sequence[Term], name: str, joined: np.ndarray) -> None:
    """Swap each term's array for the equal slice of `joined`, so that it is stored only once."""
    begin = 0
    for term in terms if len(joined) >= MIN_SHARED_ENTRIES else ():
        array = getattr(term, name)
        vars(term)[name] = joined[begin : begin + array.size].reshape(array.shape)
        begin += array.size
