"""Solvers outside this process: an Ipopt executable, or any name that Pyomo's SolverFactory has."""

import io
import math
import os
import shutil
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.common.log import LoggingIntercept
from pyomo.common.tee import capture_output

from lotwise import clock
from lotwise.errors import SolverError, did_you_mean
from lotwise.functions import FUNCTIONS
from lotwise.log import solver_log, wants_solver_logs
from lotwise.program.evaluate import instantiate
from lotwise.program.program import Program
from lotwise.solving.backends.executable import run_executable
from lotwise.solving.backends.ipopt import SETTINGS
from lotwise.solving.backends.scaling import Run, Scaling, Start
from lotwise.solving.kkt import Candidate

_GET_IPOPT = (
    "Install it with `conda install -c conda-forge ipopt`, or with `pip install idaes-pse` and "
    "then `idaes get-extensions`. Or leave out --solver: lotwise has its own Ipopt."
)
_NEAR = {"mu_init": 1e-6, "bound_push": 1e-8, "bound_frac": 1e-8}
_PLUGINS = threading.Lock()  # Pyomo's logger, its temporary files and stdout are the process's


def find_ipopt() -> str | None:
    """The executable on PATH, or in the folder where `idaes get-extensions` puts it."""
    windows = Path(os.environ.get("LOCALAPPDATA", "")) / "idaes"
    home = windows if os.name == "nt" else Path.home() / ".idaes"
    folder = Path(os.environ.get("IDAES_DATA", home)) / "bin"
    return shutil.which("ipopt") or shutil.which("ipopt", path=str(folder))


class External:
    """`name` is "ipopt", the path of an executable that takes Ipopt's options, or a Pyomo name."""

    needs_independent_rows = True

    def __init__(self, name: str) -> None:
        self.name, self.executable = name, None
        if name != "ipopt" and Path(name).name == name:
            self.plugin = _plugin(name)
        elif found := find_ipopt() if name == "ipopt" else shutil.which(name):
            self.executable = str(Path(found).absolute())
        elif name == "ipopt":
            raise SolverError(
                f"There is no ipopt executable on PATH or in idaes's bin folder. {_GET_IPOPT}"
            )
        else:
            raise SolverError(f'--solver: cannot find a program to run at "{name}". {_GET_IPOPT}')

    def run(self, program: Program, here: Candidate, scaling: Scaling, start: Start) -> Run:
        model = scaled_model(program, here.x, scaling)
        for row in scaling.spare.tolist():
            model.rows[row].deactivate()
        try:
            if self.executable:
                options = {**SETTINGS, **({} if start == "cold" else _NEAR)}
                status, duals = run_executable(self.executable, model, options)
            else:
                status, duals = self._run_plugin(model)
        except InfeasibleConstraintException:  # A row with no variable left is violated.
            status, duals = "infeasible", None
        if duals is None:
            return Run(np.full(program.size, np.nan), here.multipliers, status)
        x = np.array([entry.value for entry in model.x.values()], dtype=float) * scaling.variables
        multipliers = np.zeros(program.rows)
        multipliers[list(duals)] = list(duals.values())
        multipliers *= -scaling.rows / scaling.rows[0]
        return Run(np.clip(x, program.lower, program.upper), multipliers, status)

    def _run_plugin(self, model: Any) -> tuple[str, dict[int, float] | None]:
        """As `run_executable`, but with no duals, whose signs differ between plugins."""
        log, verbose = io.StringIO(), wants_solver_logs()
        limit = {"timelimit": math.ceil(clock.left())} if math.isfinite(clock.left()) else {}
        try:
            with _quiet_pyomo(), capture_output(log, capture_fd=True) if verbose else nullcontext():
                results = self.plugin.solve(model, load_solutions=False, tee=verbose, **limit)
                if len(results.solution):
                    model.solutions.load_from(results)
        except InfeasibleConstraintException:
            raise
        except Exception as error:
            clock.tick()  # some plugins raise an error at their time limit
            raise SolverError(f"The solver {self.name} failed: {str(error).strip()}") from error
        finally:
            solver_log(self.name, log.getvalue())
        status = str(results.solver.termination_condition)
        return status, {} if len(results.solution) or status == "optimal" else None


@contextmanager
def _quiet_pyomo() -> Iterator[None]:
    with _PLUGINS, LoggingIntercept(module="pyomo"):
        yield


def _plugin(name: str) -> Any:
    with _quiet_pyomo():
        try:
            plugin = pyo.SolverFactory(name)
            available = plugin.available(exception_flag=False)
        except Exception:  # each of Pyomo's plugins fails in a way of its own
            available = False
    if not available:
        hint = "" if name in pyo.SolverFactory else did_you_mean(name, list(pyo.SolverFactory))
        raise SolverError(
            f'Pyomo cannot find the solver "{name}".{hint} Install it so that its executable '
            "is on PATH (or its Python package can be imported); `pyomo help --solvers` lists "
            "what Pyomo sees. Or leave out --solver: lotwise has its own Ipopt."
        )
    return plugin


def scaled_model(program: Program, x: np.ndarray, scaling: Scaling) -> Any:
    """The program as a Pyomo model to minimize, so that every solver's duals have one sign."""
    model = pyo.ConcreteModel()
    sizes = scaling.variables.tolist()
    model.x = pyo.Var(range(program.size), initialize=dict(enumerate((x / sizes).tolist())))
    lower, upper = program.lower / sizes, program.upper / sizes
    for entry, low, high in zip(model.x.values(), lower, upper, strict=True):
        entry.bounds = tuple(float(end) if np.isfinite(end) else None for end in (low, high))
    parts: list[list[Any]] = [[] for _ in range(program.rows)]
    model.stages = pyo.Expression(pyo.Any)

    def named(value: Any) -> Any:
        return model.stages.add(len(model.stages), value)

    for term in program.terms:
        factors = (term.coef * scaling.rows[term.rows]).tolist()
        elements = zip(term.rows, factors, term.cols.tolist(), term.numbers.tolist(), strict=True)
        for row, factor, cols, numbers in elements:
            clock.tick()
            values = [sizes[col] * model.x[col] for col in cols]
            parts[row].append(
                factor * instantiate(term.form, values, numbers, _pyomo_call, kept=named)
            )
    model.objective = pyo.Objective(expr=sum(parts[0]))
    limits = (-program.offset * scaling.rows).tolist()
    rows = {
        row: (limits[row] if program.equal[row] else None, sum(parts[row]), limits[row])
        for row in range(1, program.rows)
    }
    model.rows = pyo.Constraint(list(rows), rule=lambda _, row: rows[row])
    return model


def _pyomo_call(function: str, x: Any) -> Any:
    return FUNCTIONS[function].pyomo(pyo, x)
