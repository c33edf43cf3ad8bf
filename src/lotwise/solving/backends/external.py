"""Solvers outside this process, through Pyomo: an Ipopt executable, or any SolverFactory name."""

import os
import shutil
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept

from lotwise.errors import SolverError, did_you_mean
from lotwise.functions import FUNCTIONS
from lotwise.program.evaluate import instantiate
from lotwise.program.program import Program
from lotwise.solving.backends.ipopt import SETTINGS
from lotwise.solving.backends.scaling import Run, Scaling, Start
from lotwise.solving.kkt import Candidate

_GET_IPOPT = (
    "Install it with `conda install -c conda-forge ipopt`, or with `pip install idaes-pse` and "
    "then `idaes get-extensions`. Or leave out --solver: lotwise has its own Ipopt."
)


def find_ipopt() -> str | None:
    """The executable on PATH, or in the folder where `idaes get-extensions` puts it."""
    home = (
        Path(os.environ.get("LOCALAPPDATA", "")) / "idaes"
        if os.name == "nt"
        else Path.home() / ".idaes"
    )
    folder = Path(os.environ.get("IDAES_DATA", home)) / "bin"
    return shutil.which("ipopt") or shutil.which("ipopt", path=str(folder))


class External:
    """`name` is "ipopt", the path of an executable that takes Ipopt's options, or a Pyomo name."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.executable = (
            find_ipopt()
            if name == "ipopt"
            else shutil.which(name)
            if Path(name).name != name
            else None
        )
        if name == "ipopt" and not self.executable:
            raise SolverError(
                f"There is no ipopt executable on PATH or in idaes's bin folder. {_GET_IPOPT}"
            )
        with LoggingIntercept(module="pyomo"):
            try:
                if self.executable:
                    self.solver = pyo.SolverFactory("ipopt", executable=self.executable)
                else:
                    self.solver = pyo.SolverFactory(name)
                available = self.solver.available(exception_flag=False)
            except Exception:  # each of Pyomo's plugins fails in a way of its own
                available = False
        if not available:
            hint = "" if name in pyo.SolverFactory else did_you_mean(name, list(pyo.SolverFactory))
            raise SolverError(
                f'Pyomo cannot find the solver "{name}".{hint} Install it so that its executable '
                "is on PATH (or its Python package can be imported); `pyomo help --solvers` lists "
                "what Pyomo sees. Or leave out --solver: lotwise has its own Ipopt."
            )

    def run(self, program: Program, here: Candidate, scaling: Scaling, start: Start) -> Run:
        model = scaled_model(program, here.x, scaling)
        options: dict[str, Any] = {}
        if self.executable:
            model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
            options = dict(SETTINGS)
            if start != "cold":
                options |= {"mu_init": 1e-6, "bound_push": 1e-8, "bound_frac": 1e-8}
        with LoggingIntercept(module="pyomo"):
            try:
                results = self.solver.solve(model, load_solutions=False, options=options)
                if len(results.solution):
                    model.solutions.load_from(results)
            except Exception as error:
                raise SolverError(f"The solver {self.name} failed: {str(error).strip()}") from error
        status = str(results.solver.termination_condition)
        if not len(results.solution) and status != "optimal":
            return Run(np.full(program.size, np.nan), here.multipliers, status)
        x = np.array([entry.value for entry in model.x.values()], dtype=float) * scaling.variables
        multipliers = np.zeros(program.rows)
        for row, constraint in model.rows.items() if self.executable else ():
            multipliers[row] = (
                -model.dual.get(constraint, 0.0) * scaling.rows[row] / scaling.rows[0]
            )
        return Run(np.clip(x, program.lower, program.upper), multipliers, status)


def scaled_model(program: Program, x: np.ndarray, scaling: Scaling) -> Any:
    """The program as a Pyomo model to minimize, so that every solver's duals have one sign."""
    model = pyo.ConcreteModel()
    sizes = scaling.variables.tolist()
    model.x = pyo.Var(range(program.size), initialize=dict(enumerate((x / sizes).tolist())))
    for entry, low, high in zip(
        model.x.values(), program.lower / sizes, program.upper / sizes, strict=True
    ):
        entry.bounds = tuple(float(end) if np.isfinite(end) else None for end in (low, high))
    parts: list[list[Any]] = [[] for _ in range(program.rows)]
    for term in program.terms:
        factors = (term.coef * scaling.rows[term.rows]).tolist()
        for row, factor, cols, numbers in zip(
            term.rows, factors, term.cols.tolist(), term.numbers.tolist(), strict=True
        ):
            values = [sizes[col] * model.x[col] for col in cols]
            parts[row].append(factor * instantiate(term.form, values, numbers, _pyomo_call))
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
