"""Newton's method on ∇f + λ·∇g = 0 with an active set, and the second-order test of its result.

A stationary point is a local optimum if the Hessian of the Lagrangian is positive definite on the
null space of the active limits (the reduced Hessian).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import null_space
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigsh, minres

from lotwise import clock
from lotwise.program.program import Program
from lotwise.solving.kkt import Candidate, examine_at, without_idle_prices
from lotwise.solving.local.projection import Face, Linearization, project, restore
from lotwise.tolerances import ACTIVE_DISTANCE, FLAT, MIN_DESCENT

MAX_DENSE_VARIABLES = 300  # up to this many variables, every eigenvalue is found


@dataclass(frozen=True, eq=False)
class Shape:
    """What the second derivatives say of a stationary point."""

    point: str | None
    """None where the search for the least eigenvalue did not settle."""
    eigenvalues: np.ndarray | None = None
    better: Candidate | None = None


def objective_size(here: Candidate) -> float:
    """The size of the part of the objective that decisions can change."""
    return float(np.abs(here.point.parts[here.point.layout.part_row == 0]).sum()) or 1.0


def gain(before: Candidate, after: Candidate) -> float:
    """The fall in the objective, summed term by term so that a large constant costs no digits."""
    own = before.point.layout.part_row == 0
    return float((before.point.parts[own] - after.point.parts[own]).sum())


def _linearized(program: Program, here: Candidate) -> Linearization:
    """In units that give every variable a curvature of about 1, whatever its item costs."""
    sensitivities = here.gradient_size * here.scale
    sound = np.isfinite(sensitivities) & (here.gradient_size > 1e-290)
    usual = float(np.median(sensitivities[sound])) if sound.any() else 1.0
    curvature = np.where(sound, np.maximum(sensitivities, 1e-14 * usual), usual)
    return Linearization.at(program, here, here.scale / np.sqrt(curvature))


def _within(linear: Linearization, radius: np.ndarray) -> np.ndarray:
    """The rows that a move of `radius` in each variable could bring to 0."""
    change = abs(linear.normals) @ (radius / linear.scale)
    return np.asarray(linear.equal | (-linear.values <= change))


def implied(program: Program, here: Candidate, radius: np.ndarray) -> tuple[Candidate, np.ndarray]:
    """The point with its least-squares multipliers, and the rows that those make active."""
    linear = _linearized(program, here)
    near = _within(linear, radius + ACTIVE_DISTANCE * here.scale)
    prices = np.zeros(len(near))
    normals = linear.normals[np.flatnonzero(near)]
    prices[near] = project(normals, prices[near], linear.equal[near], -linear.gradient)[1]
    active = linear.equal | (prices > 0)
    return examine_at(program, here.x, linear.multipliers(program, prices)), active


def _hessian(here: Candidate, scale: np.ndarray) -> Any:
    units = sparse.diags(scale)
    hessian = sparse.csr_array(units @ here.point.hessian(here.multipliers) @ units)
    hessian.data = np.nan_to_num(hessian.data, posinf=0, neginf=0)
    return hessian


def _reduced(hessian: Any, face: Face, shift: float = 0.0) -> Any:
    """The Hessian of the Lagrangian along the face, and 1 across it."""

    def times(step: np.ndarray) -> np.ndarray:
        clock.tick()
        step = step.ravel()
        inside = face.along(step)
        return np.asarray(face.along(hessian @ inside) + step - inside + shift * step)

    return LinearOperator(hessian.shape, matvec=times, dtype=float)


def _newton_step(linear: Linearization, hessian: Any, chosen: np.ndarray) -> tuple[np.ndarray, ...]:
    face = Face(linear.normals, chosen)
    step = face.nearest(np.zeros(face.size), linear.values)[0]
    wanted = -face.nearest(linear.gradient + hessian @ step)[0]
    if face.size <= MAX_DENSE_VARIABLES:
        basis = _basis(face)
        step += basis @ np.linalg.lstsq(basis.T @ (hessian @ basis), basis.T @ wanted, 1e-11)[0]
    elif length := np.linalg.norm(wanted):
        direction = minres(_reduced(hessian, face), wanted / length, maxiter=300)[0]
        step += face.along(length * direction)
    return step, face.nearest(-linear.gradient - hessian @ step)[1]


def _basis(face: Face) -> np.ndarray:
    if not face.normals.shape[0]:
        return np.eye(face.size)
    return np.asarray(null_space(face.normals.toarray(), rcond=1e-10))


@np.errstate(all="ignore")
def stationary_near(
    program: Program, here: Candidate, chosen: np.ndarray, astray: Callable[[np.ndarray], bool]
) -> Candidate | None:
    """Newton's method on the KKT conditions, which finds a saddle as readily as an optimum."""
    for _ in range(15):
        clock.tick()
        linear = _linearized(program, here)
        hessian = _hessian(here, linear.scale)
        noise = 1e-11 * np.abs(linear.gradient).max(initial=0)
        for attempt in range(8):
            step, prices = _newton_step(linear, hessian, chosen)
            broken = ~chosen & (linear.values + linear.normals @ step > noise)
            wrong = broken if broken.any() else chosen & ~linear.equal & (prices < -noise)
            if not wrong.any() or attempt == 7:
                break
            chosen = chosen ^ wrong
        x = np.clip(here.x + step * linear.scale, program.lower, program.upper)
        if not np.isfinite(x).all() or astray(x):
            return None
        length = np.abs((x - here.x) / here.scale).max()
        here = examine_at(program, x, linear.multipliers(program, prices))
        if length < 1e-9:
            break
    return here if here.optimal else None


@np.errstate(all="ignore")
def polished(program: Program, here: Candidate) -> Candidate | None:
    """The stationary point beside `here`, with its limits met exactly and the others unpriced."""
    for radius in (1e-6, 1e-3):
        start, chosen = implied(program, here, radius * here.scale)
        found = stationary_near(
            program, start, chosen, lambda x: bool((np.abs(x - here.x) > 0.5 * here.scale).any())
        )
        if found := found or (start if start.optimal else None):
            return without_idle_prices(program, found)
    return None


@np.errstate(all="ignore")
def shape_of(program: Program, here: Candidate, convex: bool) -> Shape:
    """The kind of a stationary point, by the reduced Hessian. A saddle comes with a better plan."""
    if convex and program.size > MAX_DENSE_VARIABLES:
        return Shape("local_optimum")
    linear = _linearized(program, here)
    near = _within(linear, ACTIVE_DISTANCE * here.scale)
    first_bound = program.rows - 1
    gradient_size = here.gradient_size * linear.scale
    of_rows = here.multipliers[1:] * np.nan_to_num(linear.lengths[:first_bound], posinf=0)
    of_bounds = -linear.normals[first_bound:] @ (here.gradient * linear.scale)
    prices = np.concatenate([of_rows, of_bounds])
    # A limit that touches but has no price may be left, so it must not narrow the test.
    binding = linear.equal | (near & (prices > FLAT * (abs(linear.normals) @ gradient_size)))
    face, hessian = Face(linear.normals, binding), _hessian(here, linear.scale)
    if program.size <= MAX_DENSE_VARIABLES:
        basis = _basis(face)
        values, vectors = np.linalg.eigh(basis.T @ (hessian @ basis))
        vectors, listed = basis @ vectors, values
    else:
        start = face.along(np.random.default_rng(0).normal(size=program.size))
        shifted, start = _reduced(hessian, face, 1.0), start + 1e-12
        try:
            values, vectors = eigsh(shifted, 1, which="SA", v0=start, ncv=40, tol=1e-4, maxiter=100)
        except ArpackNoConvergence:
            return Shape(None)
        values, listed = values - 1, None
    if convex or not len(values) or values[0] > FLAT:
        return Shape("local_optimum", listed)
    certain = values[0] < -FLAT and not (near & ~binding).any()
    steps = [side * vector for vector in vectors[:, values <= FLAT].T[:4] for side in (1, -1)]
    share = 0.5 if certain else 0.03
    found = (_line_search(program, here, step, linear.scale, binding, share) for step in steps)
    best = max(filter(None, found), key=lambda other: gain(here, other), default=None)
    return Shape("saddle" if best or certain else "local_optimum", listed, best)


@np.errstate(all="ignore")
def downhill(program: Program, here: Candidate) -> Candidate | None:
    """A better feasible point, along the steepest descent that the limits leave open."""
    linear = _linearized(program, here)
    values = np.where(linear.equal, 0, np.minimum(linear.values, 0))
    step, _ = project(linear.normals, values, linear.equal, -linear.gradient)
    longest = np.abs(step * linear.scale / here.scale).max(initial=0)
    share = min(2 * longest, 0.5)
    return _line_search(program, here, step, linear.scale, None, share) if longest else None


def _line_search(
    program: Program,
    here: Candidate,
    step: np.ndarray,
    scale: np.ndarray,
    keep: np.ndarray | None,
    share: float,
) -> Candidate | None:
    """A backtracking line search along `step`, which starts at `share` of a variable's size."""
    move = step * scale
    move = move * share / np.abs(move / here.scale).max()
    best, most = None, MIN_DESCENT * objective_size(here)
    for _ in range(10):
        x = np.clip(here.x + move, program.lower, program.upper)
        trial = restore(program, x, scale, keep)
        if trial and gain(here, trial) > most:
            best, most = trial, gain(here, trial)
        elif best:
            break
        move = move / 2.5
    return best
