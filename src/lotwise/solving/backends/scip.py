"""SCIP, for bounds and integer programs: silent, on a clock, and stopped by Ctrl-C."""

import ctypes
import math
import os
import re
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from queue import SimpleQueue
from typing import Any

import numpy as np
import pyscipopt as scip

from lotwise import clock
from lotwise.log import solver_log
from lotwise.program.convexity.bounds import narrowed
from lotwise.program.evaluate import Point, tally
from lotwise.program.program import Program
from lotwise.program.structure import joined_by_terms
from lotwise.solving.backends.scip_algebra import (
    Algebra,
    Sum,
    add,
    is_linear,
    place_of,
    scale_of,
    times,
)
from lotwise.solving.kkt import examine
from lotwise.tolerances import SCIP_FEASIBLE, SCIP_INFINITY

MAX_TERMS = 60_000  # beyond this, SCIP's set-up alone takes minutes and ignores the clock
OBJECTIVE_SIZE = 100.0  # SCIP's tolerances are absolute, so this buys two digits
VISIBLE_SHARE = 1e-2  # of a row
MIN_RESCALING = 1e4  # a variable keeps its own scale unless it is this much too small
# Leave aggregation on: with donotaggr and donotmultaggr, SCIP 10.0 proves wrong optima.
SETTINGS = {
    "misc/catchctrlc": False,
    "numerics/feastol": SCIP_FEASIBLE,
    "propagating/obbt/dualfeastol": SCIP_FEASIBLE,
    # By default it keeps these arguments 1e-9 from 0, which cuts off real plans.
    "expr/pow/minzerodistance": 0.0,
    "expr/log/minzerodistance": 0.0,
    "constraints/nonlinear/tightenlpfeastol": False,
    "constraints/nonlinear/varboundrelax": "b",  # rounding must not empty a narrow range
    "misc/usesymmetry": 0,  # its search ignores the clock
    "constraints/components/maxprerounds": 0,  # it never ends, seeking a gap of 0 in each
    "heuristics/mpec/freq": -1,
    "heuristics/multistart/freq": -1,
    "separating/aggregation/freq": -1,
}

# A heuristic's failure costs only a plan, and an LP's leaves a weaker bound or ends in an error.
_TROUBLE = re.compile(r"^WARNING(?!.*(heuristic|sub-?SCIP))|Changing (lower|upper) bound", re.M)


class TooLargeError(Exception):
    """The model cannot be handed to SCIP in any reasonable time."""


@cache
def _hush_errors() -> None:
    """SCIP prints its errors past any message handler. They come back as a status too."""
    with suppress(OSError, AttributeError):  # Windows does not show the symbol
        ctypes.CDLL(scip.scip.__file__).SCIPmessageSetErrorPrinting(None, None)


def new_model() -> Any:
    _hush_errors()
    model = scip.Model()
    model.hideOutput()
    model.setParams(SETTINGS)
    return model


@cache
def _jobs(process: int) -> SimpleQueue[Callable[[], None]]:
    """One thread for each process's solves: SCIP's CppAD crashes once it has met too many."""
    jobs: SimpleQueue[Callable[[], None]] = SimpleQueue()

    def serve() -> None:
        while True:
            jobs.get()()

    threading.Thread(target=serve, daemon=True).start()
    return jobs


def run(model: Any) -> str:
    """Solve, or go on solving, for the time that is left.

    Returns SCIP's status, or "warned" if its log is missing or says that its bound may not hold.
    """
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        log = Path(folder, "scip.log")
        model.setLogfile(str(log))
        # SCIP's clock may run ahead of ours, so a solve that stops early is resumed.
        while (status := _optimize(model)) == "timelimit" and clock.left() > 0.01:
            pass
        model.setLogfile(None)
        text = log.read_text(errors="replace") if log.is_file() else ""
    solver_log("SCIP", text)
    return status if text and not _TROUBLE.search(text) else "warned"


def _optimize(model: Any) -> str:
    model.setParam("limits/time", min(model.getSolvingTime() + clock.left(), SCIP_INFINITY))
    done, failures = threading.Event(), []

    def work() -> None:
        try:
            model.optimizeNogil()
        except Exception as error:  # PySCIPOpt raises nothing narrower
            failures.append(error)
        finally:
            done.set()

    # SCIP runs in a thread, since Python handles Ctrl-C only between its own steps.
    try:
        _jobs(os.getpid()).put(work)
        while not done.wait(0.05):
            pass
    except BaseException:
        for _ in range(40):  # a request made before SCIP has started is forgotten
            model.setParam("limits/time", 0.0)
            if done.wait(0.05):
                break
        raise
    return "error" if failures else str(model.getStatus())


def _ties_integers(program: Program) -> bool:
    """Whether an equality holds two whole-number variables, or one and a sum."""
    layout = program.evaluator
    whole_or_sum = program.integer | (program.defined_by > 0)
    tied = program.equal[layout.jac_row] & whole_or_sum[layout.jac_col]
    return bool(program.step.any() and (np.bincount(layout.jac_row[tied]) > 1).any())


def _visible_scale(point: Point, scale: np.ndarray) -> np.ndarray:
    """For a variable that enters only linearly, the least move that some row would notice."""
    layout = point.layout
    slopes = np.nan_to_num(np.abs(point.jac), posinf=0)
    sizes = tally(layout.jac_row, slopes * scale[layout.jac_col], len(layout.offset))
    sizes[1:] += np.abs(layout.offset[1:])
    least = np.full(layout.size, np.inf)
    np.fmin.at(least, layout.jac_col, VISIBLE_SHARE * sizes[layout.jac_row] / slopes)
    least[layout.jac_col[: layout.curved_slopes]] = 0.0
    return np.where(np.isfinite(least), least, 0.0)


class ScipProgram:
    """A program in SCIP, scaled for the point `x`.

    Unless `minimize`, it only looks for a feasible point. Points whose objective is above `cutoff`
    may be left out.
    """

    @np.errstate(all="ignore")
    def __init__(
        self, program: Program, x: np.ndarray, minimize: bool = True, cutoff: float = math.inf
    ) -> None:
        if sum(len(term.rows) for term in program.terms) > MAX_TERMS:
            raise TooLargeError
        program = program.with_bounds(np.where(program.lifted, 0, program.lower), program.upper)
        lower, upper = narrowed(program, cutoff if minimize else math.inf, ~program.integer)
        program = program.with_bounds(lower, upper)
        self.program, self.model = program, new_model()
        # SCIP's own Ipopt finds points of small models, and overruns the clock on large ones.
        self.model.setParam("nlp/disable", program.size > 100)
        # Its presolve loses whole plans that equalities tie together, as a common cycle does.
        self.model.setParam("presolving/maxrounds", 0 if _ties_integers(program) else -1)
        if program.linear:  # Flow cover and rounding cuts are too slow beside nonlinear rows.
            self.model.resetParam("separating/aggregation/freq")
        self.algebra = Algebra(self.model)
        here = examine(program, program.at(x), np.zeros(program.rows))
        self.counts: dict[int, Any] = {}
        self.step = program.step
        scale = np.where(np.isfinite(here.scale), here.scale, program.typical)
        scale = np.where(program.integer, np.maximum(np.abs(x), program.step), scale)
        visible = _visible_scale(here.point, scale)
        self.faint = visible > MIN_RESCALING * scale
        """The variables that are rescaled. Their steps are too small for SCIP to see."""
        scale = np.where(self.faint, visible, scale)
        self.x = [self._variable(j, x[j], scale[j]) for j in range(program.size)]
        self.unit, self.constant = 1.0, 0.0
        for row, groups in enumerate(self._rows(minimize)):
            clock.tick()
            if minimize and not row:
                self._minimize(groups, float(program.offset[row]))
            elif row:
                self._require(groups, float(program.offset[row]), bool(program.equal[row]))

    def _variable(self, j: int, value: float, scale: float) -> Sum:
        clock.tick()
        algebra, step = self.algebra, self.step[j]
        lower, upper = self.program.lower[j], self.program.upper[j]
        if not step or self.faint[j]:
            return algebra.new(value, scale, lower, upper)
        fewest, most = np.round(lower / step), np.round(upper / step)
        count = algebra.new(np.round(value / step), 1.0, fewest, most, "I")
        self.counts[j] = algebra.variables[-1]
        if abs(value) < 8 * step:
            return times(count, step)
        scaled = algebra.new(value, abs(value), lower, upper)
        self.model.addCons(algebra.expression(add(count, times(scaled, -1 / step))) == 0)
        return scaled

    def _rows(self, minimize: bool) -> list[list[Sum]]:
        """Each row's terms, gathered by the set of variables that they join."""
        program = self.program
        terms = [term.only((term.rows > 0) | minimize) for term in program.terms]
        group = joined_by_terms(terms, program.size)
        rows: list[dict[int, list[Sum]]] = [{} for _ in range(program.rows)]
        for term in terms:
            arrays = (term.rows, term.coef, term.cols, term.numbers)
            for row, coef, cols, numbers in zip(*(a.tolist() for a in arrays), strict=True):
                clock.tick()
                value = self.algebra.of(term.form, [self.x[j] for j in cols], numbers)
                rows[row].setdefault(group[cols[0]], []).append(times(value, coef))
        return [[add(*parts) for parts in row.values()] for row in rows]

    def _linear(self, groups: list[Sum], unit: float, equal: bool) -> Sum:
        """The row, with a variable standing for each nonlinear group, or for a cap on it."""
        algebra, parts = self.algebra, []
        for group in groups:
            clock.tick()
            if is_linear(group):
                parts.append(group)
                continue
            group = group if equal else algebra.with_cones(group)
            parts.append(algebra.new(algebra.value(group), unit))
            excess = algebra.expression(add(group, times(parts[-1], -1)), unit, capped=not equal)
            self.model.addCons(excess == 0 if equal else excess <= 0)
        return add(*parts)

    def _unit(self, groups: list[Sum]) -> float:
        return sum(map(self.algebra.magnitude, groups)) / max(len(groups), 1) or 1.0

    def _require(self, groups: list[Sum], offset: float, equal: bool) -> None:
        unit = self._unit(groups)
        if offset and len(groups) < 3:
            unit = min(unit, max(abs(offset), 1e-3 * unit))
        total = add(*groups) if len(groups) < 3 else self._linear(groups, unit, equal)
        excess = self.algebra.expression(add(total, {(): offset}), unit, capped=not equal)
        self.model.addCons(excess == 0 if equal else excess <= 0)

    def _minimize(self, groups: list[Sum], offset: float) -> None:
        self.unit = self._unit(groups) / OBJECTIVE_SIZE
        total = self._linear(groups, self.unit, False)
        self.constant = offset + total.pop((), 0.0)
        self.model.setObjective(self.algebra.expression(total, self.unit, capped=True))

    def offer_start(self) -> bool:
        """Give SCIP the point that it was scaled for. False if SCIP does not find it feasible."""
        model, algebra = self.model, self.algebra
        start = model.createSol()
        for variable, value in zip(algebra.variables, algebra.values, strict=True):
            model.setSolVal(start, variable, float(value))
        return bool(model.checkSol(start, printreason=False, original=True) and model.addSol(start))

    def solve(self, within: float, share: float) -> str:
        """It stops at a gap of `within` in the objective's own units, or of that `share`."""
        self.model.setParams({"limits/absgap": within / self.unit, "limits/gap": share})
        status = run(self.model)
        if status == "infeasible" and self.model.getParam("presolving/maxrounds"):
            self.model.freeTransform()  # "no plan exists" gets a second opinion, without presolve
            self.model.setParam("presolving/maxrounds", 0)
            status = run(self.model)
        return "warned" if self.algebra.loses_terms else status

    @property
    def nodes(self) -> int:
        started = self.model.getStage() >= scip.SCIP_STAGE.TRANSFORMED
        return int(self.model.getNTotalNodes()) if started else 0

    def bound(self) -> float:
        if self.model.getStage() < scip.SCIP_STAGE.TRANSFORMED:
            return -math.inf
        bound = self.model.getDualbound()
        infinite = abs(bound) > SCIP_INFINITY
        return math.copysign(math.inf, bound) if infinite else self._unscaled(bound)

    def _unscaled(self, objective: float) -> float:
        return float(objective * self.unit + self.constant)

    def points(self, most: int) -> list[tuple[float, np.ndarray]]:
        """SCIP's best points with their objectives. They hold only to its own tolerance."""
        found = []
        for point in self.model.getSols()[:most]:
            variables = self.algebra.variables
            x = np.array([scale_of(v) * point[variables[place_of(v)]] for v in self.x])
            found.append((self._unscaled(self.model.getSolObjVal(point)), x))
        return found

    def exclude(self, x: np.ndarray) -> None:
        """Add a no-good cut that rules out the integer part of `x`."""
        self.model.freeTransform()
        moves = (abs(count - round(x[j] / self.step[j])) for j, count in self.counts.items())
        self.model.addCons(scip.quicksum(moves) >= 1)
