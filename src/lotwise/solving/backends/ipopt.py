"""Ipopt in this process, from the casadi wheel, fed by the program's own exact derivatives."""

import io
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout
from typing import Any

import casadi as ca
import numpy as np

from lotwise import clock
from lotwise.log import solver_log, wants_solver_logs
from lotwise.program.evaluate import Evaluator, Point, tally
from lotwise.program.program import Program
from lotwise.solving.backends.scaling import Run, Scaling, Start
from lotwise.solving.kkt import Candidate
from lotwise.tolerances import IPOPT_TOLERANCE

SETTINGS: dict[str, Any] = {
    "tol": IPOPT_TOLERANCE,
    "constr_viol_tol": IPOPT_TOLERANCE,
    "acceptable_tol": 1e-8,
    "max_iter": 150,  # then the program is scaled anew where it has got to, and run again
    "bound_relax_factor": 0.0,  # otherwise limits come back broken by 1e-8
    "nlp_scaling_method": "none",  # the program arrives scaled
}
_PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")


def _warm(push: float, barrier: float) -> dict[str, Any]:
    pushes = {f"warm_start_{name}": push for name in _PUSHES}
    return {"warm_start_init_point": "yes", "mu_init": barrier, **pushes}


STARTS: dict[Start, dict[str, Any]] = {
    "cold": {"mu_init": 1e-2, "bound_push": 1e-3, "bound_frac": 1e-3},
    "near": _warm(1e-6, 1e-5),
    "exact": _warm(1e-13, 1e-11),
}
_IN_PROCESS = {
    "sb": "yes",
    "mumps_pivot_order": 6,  # the default ordering is 20 times slower beside a dense row
    "option_file_name": "",  # a stray ipopt.opt in the user's folder must not change answers
}


class Ipopt:
    """Keeps its set-up between runs on programs of one sparsity: starts, probes, sweep points."""

    needs_independent_rows = False

    def __init__(self) -> None:
        self._bridge: _Bridge | None = None

    def run(self, program: Program, here: Candidate, scaling: Scaling, start: Start) -> Run:
        if self._bridge is None or not self._bridge.fits(program.evaluator):
            self._bridge = _Bridge(program.evaluator)
        return self._bridge.run(program, here, scaling, start)


class _Callback(ca.Callback):
    """A CasADi function whose body is Python, reading and writing Ipopt's arrays in place."""

    def __init__(self, name: str, inputs: list[Any], outputs: list[Any], body: Callable) -> None:
        ca.Callback.__init__(self)
        self.inputs, self.outputs, self.body = inputs, outputs, body
        self.construct(name, {})

    def get_n_in(self) -> int:
        return len(self.inputs)

    def get_n_out(self) -> int:
        return len(self.outputs)

    def get_sparsity_in(self, index: int) -> Any:
        return self.inputs[index]

    def get_sparsity_out(self, index: int) -> Any:
        return self.outputs[index]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        values = self.body(*(np.frombuffer(a) if a else np.empty(0) for a in arguments))
        for result, value in zip(results, values, strict=True):
            if result:
                np.frombuffer(result)[:] = value
        return 0


def _pattern(rows: np.ndarray, cols: np.ndarray, shape: tuple[int, int]) -> tuple[Any, np.ndarray]:
    """A CasADi sparsity, and the nonzero to which each entry adds."""
    height = max(shape[0], 1)
    cells = cols * height + rows
    size = shape[0] * shape[1]
    if 0 < size <= len(cells) and np.bincount(cells, minlength=size).all():
        return ca.Sparsity.dense(*shape), cells
    diagonal = shape[0] == shape[1] and np.array_equal(rows, cols)
    if diagonal and np.bincount(rows, minlength=height).all():
        return ca.Sparsity.diag(height), rows
    # Asked for the index, NumPy merges the terms' sorted runs, several times faster than a sort.
    keys, _, places = np.unique(cells, return_index=True, return_inverse=True)
    starts = np.searchsorted(keys, np.arange(shape[1] + 1) * height)
    return ca.Sparsity(*shape, starts.tolist(), (keys % height).tolist()), places


class _State:
    """The scaled program of the run in progress. The callbacks hold this and not the bridge,
    so that no cycle runs through CasADi, where Python could never collect it."""

    def __init__(self, layout: Evaluator) -> None:
        self.limits = layout.jac_row > 0
        size, self.count = layout.size, len(layout.offset) - 1
        rows, cols = layout.jac_row[self.limits] - 1, layout.jac_col[self.limits]
        self.jacobian_pattern, self.jacobian_places = _pattern(rows, cols, (self.count, size))
        i, j = layout.hess_i, layout.hess_j
        self.hessian_pattern, self.hessian_places = _pattern(i, j, (size, size))
        self.nonzeros = self.jacobian_pattern.nnz(), self.hessian_pattern.nnz()
        self.interrupted = False

    def load(self, point: Point, scaling: Scaling) -> None:
        layout = self.layout = point.layout
        self.point, self.scaling = point, scaling
        self.scaled_x = point.x / scaling.variables
        self.jac_factor = scaling.rows[layout.jac_row] * scaling.variables[layout.jac_col]
        self.hess_factor = scaling.variables[layout.hess_i] * scaling.variables[layout.hess_j]

    def at(self, x: np.ndarray) -> Point:
        if not np.array_equal(x, self.scaled_x):
            self.scaled_x = x.copy()
            self.point = self.layout.at(x * self.scaling.variables)
        return self.point

    def objective(self, x: np.ndarray) -> tuple:
        # The constant is left out, since it would cost the line search its digits.
        point = self.at(x)
        return (self.layout.by_row(point.parts)[0] * self.scaling.rows[0],)

    def rows(self, x: np.ndarray) -> tuple:
        return ((self.at(x).values * self.scaling.rows)[1:],)

    def gradient(self, x: np.ndarray, _: np.ndarray) -> tuple:
        jac = np.where(self.limits, 0, self.at(x).jac * self.jac_factor)
        return *self.objective(x), self.layout.by_variable(jac)

    def jacobian(self, x: np.ndarray, _: np.ndarray) -> tuple:
        jac = (self.at(x).jac * self.jac_factor)[self.limits]
        return *self.rows(x), tally(self.jacobian_places, jac, self.nonzeros[0])

    def hessian(self, x: np.ndarray, _: np.ndarray, first: np.ndarray, rest: np.ndarray) -> tuple:
        weight, prices = first if len(first) else [0.0], rest if len(rest) else np.zeros(self.count)
        multipliers = np.concatenate([weight, prices]) * self.scaling.rows
        hess = self.at(x).hess * self.hess_factor * multipliers[self.layout.hess_row]
        return (tally(self.hessian_places, hess, self.nonzeros[1]),)

    def should_stop(self, *_: np.ndarray) -> tuple:
        return (float(self.interrupted or not clock.left()),)


class _Bridge:
    def __init__(self, layout: Evaluator) -> None:
        self.layout, self.state = layout, _State(layout)
        state, dense = self.state, ca.Sparsity.dense
        x, g, one, none = dense(layout.size), dense(state.count), dense(1), ca.Sparsity(0, 1)
        self.objective = _Callback("objective", [x], [one], state.objective)
        self.rows = _Callback("rows", [x], [g], state.rows)
        ignored, hessian = [ca.Sparsity(0, 0)] * ca.nlpsol_n_out(), state.hessian_pattern
        self.callbacks = {
            "grad_f": _Callback("grad_f", [x, none], [one, x], state.gradient),
            "jac_g": _Callback("jac_g", [x, none], [g, state.jacobian_pattern], state.jacobian),
            "hess_lag": _Callback("hess_lag", [x, none, one, g], [hessian], state.hessian),
            "iteration_callback": _Callback("should_stop", ignored, [one], state.should_stop),
        }
        self.solvers: dict[tuple[Start, bool], Any] = {}

    def fits(self, layout: Evaluator) -> bool:
        mine = self.layout
        arrays = ("jac_row", "jac_col", "hess_i", "hess_j")
        return layout is mine or (
            (layout.size, len(layout.offset)) == (mine.size, len(mine.offset))
            and all(np.array_equal(getattr(layout, name), getattr(mine, name)) for name in arrays)
        )

    def solver(self, start: Start, logged: bool) -> Any:
        if (start, logged) not in self.solvers:
            x = ca.MX.sym("x", self.layout.size)
            rows = self.rows(x) if self.state.count else ca.MX(0, 1)
            options = {
                **self.callbacks,
                "ipopt": {**SETTINGS, **STARTS[start], **_IN_PROCESS, "print_level": 5 * logged},
                "no_nlp_grad": True,
                "calc_lam_p": False,
                "print_time": False,
                "show_eval_warnings": False,
                "inputs_check": False,
            }
            problem = {"x": x, "f": self.objective(x), "g": rows}
            self.solvers[start, logged] = ca.nlpsol("lotwise", "ipopt", problem, options)
        return self.solvers[start, logged]

    @np.errstate(all="ignore")
    def run(self, program: Program, here: Candidate, scaling: Scaling, start: Start) -> Run:
        self.state.load(here.point, scaling)
        sizes, rows = scaling.variables, scaling.rows
        held = (here.x <= program.lower) | (here.x >= program.upper)
        inputs = {
            "x0": self.state.scaled_x,
            "lbx": program.lower / sizes,
            "ubx": program.upper / sizes,
            "lbg": np.where(program.equal[1:], 0.0, -np.inf),
            "ubg": np.zeros(program.rows - 1),
            "lam_g0": (here.multipliers * rows[0] / rows)[1:],
            "lam_x0": np.nan_to_num(np.where(held, -here.gradient * sizes * rows[0], 0.0)),
        }
        inputs["lbg"][scaling.spare - 1], inputs["ubg"][scaling.spare - 1] = -np.inf, np.inf
        x, multipliers = self.state.scaled_x.copy(), np.zeros(program.rows - 1)
        logged, log = wants_solver_logs(), io.StringIO()
        with _deferred_interrupt(self.state), redirect_stdout(log) if logged else nullcontext():
            solver = self.solver(start, logged)
            buffer, solve = solver.buffer()
            for name, array in inputs.items():
                if len(array):
                    buffer.set_arg(solver.index_in(name), array.data)
            for name, array in (("x", x), ("lam_g", multipliers)):
                if len(array):
                    buffer.set_res(solver.index_out(name), array.data)
            solve()
            stats = buffer.stats()
        solver_log("Ipopt", log.getvalue())
        multipliers = np.concatenate([[1.0], multipliers * rows[1:] / rows[0]])
        x = np.clip(x * sizes, program.lower, program.upper)
        steps = int(stats["iter_count"])  # This is arbitrary if Ipopt did not start.
        steps = steps if 0 <= steps <= SETTINGS["max_iter"] else 0
        return Run(x, multipliers, stats["return_status"], steps)


@contextmanager
def _deferred_interrupt(state: _State) -> Iterator[None]:
    """Ctrl-C inside a callback would be swallowed by CasADi, so let Ipopt stop first."""
    state.interrupted = False
    main = threading.current_thread() is threading.main_thread()
    if not main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, lambda *_: setattr(state, "interrupted", True))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if state.interrupted:
        raise KeyboardInterrupt
