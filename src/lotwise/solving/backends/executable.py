"""Running an Ipopt executable on a Pyomo model, in a folder of its own.

Ipopt reads `ipopt.opt` from its working folder, so the user's is never seen. Nothing here touches
state that threads share.
"""

import math
import os
import subprocess
import tempfile
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import pyomo.core as pyo
from pyomo.opt.plugins.sol import ResultsReader_sol
from pyomo.repn.plugins.nl_writer import NLWriter

from lotwise import clock
from lotwise.errors import SolverError
from lotwise.log import solver_log
from lotwise.text import printable

# The default ordering is 50 times slower beside a dense row. Ipopt 3.11 takes this only in a file.
PIVOT_ORDER = "mumps_pivot_order 6\n"
LAST_LINES = 8


def run_executable(
    executable: str, model: Any, options: Mapping[str, Any]
) -> tuple[str, dict[Any, float] | None]:
    """The status, and the duals by row. Unless they are None, the model holds the solution."""
    in_file = PIVOT_ORDER if _takes_pivot_order(executable) else ""
    return _run(executable, model, options, in_file, logged=True)


@cache
def _takes_pivot_order(executable: str) -> bool:
    """A build without MUMPS stops at an option of MUMPS."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(initialize=1.0)
    model.objective = pyo.Objective(expr=model.x**2)
    try:
        return _run(executable, model, {}, PIVOT_ORDER, logged=False)[1] is not None
    except SolverError:
        return False


def _run(
    executable: str, model: Any, options: Mapping[str, Any], in_file: str, *, logged: bool
) -> tuple[str, dict[Any, float] | None]:
    with tempfile.TemporaryDirectory(prefix="lotwise-") as name:
        folder = Path(name)
        (folder / "ipopt.opt").write_text(in_file, encoding="ascii")
        with (folder / "model.nl").open("w", encoding="ascii", newline="") as file:
            written = NLWriter().write(
                model, file, linear_presolve=False, scale_model=False, skip_trivial_constraints=True
            )
        if not written.variables:
            return "optimal", {}
        try:
            ran = subprocess.run(
                [executable, "model.nl", "-AMPL", *(f"{k}={v}" for k, v in options.items())],
                cwd=folder,
                env={k: v for k, v in os.environ.items() if k.lower() != "ipopt_options"},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
                errors="replace",
                check=False,
                timeout=clock.left() if math.isfinite(clock.left()) else None,
            )
        except subprocess.TimeoutExpired:
            raise clock.OutOfTime from None
        except OSError as error:
            raise SolverError(f"The solver {executable} cannot be run: {error.strerror}.") from None
        if logged:
            solver_log(executable, ran.stdout)
        try:
            results = ResultsReader_sol()(str(folder / "model.sol"), suffixes=["dual"])
        except (OSError, ValueError):
            raise SolverError(_aborted(executable, ran)) from None
    status = str(results.solver.termination_condition)
    if status != "optimal":
        status += ": " + results.solver.message.replace(r"\x3a", ":")
    if not len(results.solution) or len(results.solution(0).variable) < len(written.variables):
        return status, None
    found = results.solution(0)
    for place, entry in enumerate(written.variables):
        entry.set_value(found.variable[f"v{place}"]["Value"], skip_validation=True)
    duals = (entry["Dual"] for entry in found.constraint.values())
    return status, dict(zip((row.index() for row in written.constraints), duals, strict=False))


def _aborted(executable: str, ran: subprocess.CompletedProcess) -> str:
    said = [f"  {printable(line.strip())}" for line in ran.stdout.splitlines() if line.strip()]
    stopped = f"The solver {executable} stopped with exit code {ran.returncode}, and no answer."
    return "\n".join([f"{stopped} Its last words:", *said[-LAST_LINES:]]) if said else stopped
