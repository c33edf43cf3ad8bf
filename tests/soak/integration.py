"""z' = slope(t, z) and integrals along z, for many plans at once, in two ways.

Both take t = start + (end − start)·s(u), where s is flat to the fourth order at each end. That
smooths the powers of t and of the stock which Weibull decay and stock-dependent demand put there.
"""

import numpy as np
from numpy.polynomial import legendre
from scipy.integrate import solve_ivp

NODES = 32
MOST_ITERATIONS = 40


def graded(u):
    """s(u), and its slope."""
    return u**4 * (35 - 84 * u + 70 * u**2 - 20 * u**3), 140 * (u * (1 - u)) ** 3


def _gauss_rule():
    """The nodes, their weights, and the matrix that integrates from 0 to each node."""
    x, weights = legendre.leggauss(NODES)
    primitives = legendre.legval(x, legendre.legint(np.eye(NODES), lbnd=-1)).T
    matrix = primitives @ np.linalg.inv(legendre.legvander(x, NODES - 1))
    share, stretch = graded((x + 1) / 2)
    return share[:, None, None], weights * stretch / 2, matrix * stretch / 2


SHARES, WEIGHTS, MATRIX = _gauss_rule()


def collocated(slope, flows, z, start, end):
    """Gauss collocation, by Picard iteration: quick enough for the search."""

    def summed(weights, values):
        values = np.broadcast_to(values, t.shape).reshape(NODES, -1)
        return (end - start) * (weights @ values).reshape(*weights.shape[:-1], *z.shape)

    t, path = start + (end - start) * SHARES, z
    for _ in range(MOST_ITERATIONS if slope.holds_z else 1):
        slopes, before = slope(t, path), path
        path = z + summed(MATRIX, slopes)
        if not slope.holds_z or not (np.abs(path - before) > 1e-12 * np.abs(path[-1])).any():
            break
    return np.array([z + summed(WEIGHTS, slopes), *(summed(WEIGHTS, f) for f in flows(t, path))])


def adaptive(slope, flows, z, start, end):
    """Dormand and Prince's method of order 8, which has the last word on a plan."""
    rough = collocated(slope, flows, z, start, end)  # It gives the tolerance its scale.
    if not np.isfinite(rough).all():
        return rough

    def rates(u, state):
        share, stretch = graded(u)
        t, z = start + (end - start) * share, state.reshape(rough.shape)[0]
        return ((end - start) * stretch * np.broadcast_arrays(slope(t, z), *flows(t, z))).ravel()

    first = np.concatenate([z[None], np.zeros_like(rough[1:])])
    floor = 1e-13 * (np.abs(rough) + np.abs(first)).ravel() + 1e-30
    found = solve_ivp(
        rates, (0, 1), first.ravel(), "DOP853", rtol=1e-11, atol=floor, first_step=0.1
    )
    assert found.success, found.message
    return found.y[:, -1].reshape(rough.shape)


def root(ratio, guess):
    """The u > 0 at which ratio(u) = 1, by the secant method on logarithms; NaN if none is found."""
    x, slope = np.log(guess), 1.0
    miss = np.log(ratio(guess))
    for _ in range(15):
        if not (moving := np.abs(miss) > 1e-13).any():
            break
        step = np.where(moving, np.clip(-miss / slope, -2, 2), 0)
        x, before = x + step, miss
        miss = np.log(ratio(np.exp(x)))
        slope = np.where(np.abs(step) > 1e-10, (miss - before) / step, slope)
    return np.where(np.abs(miss) < 1e-11, np.exp(x), np.nan), slope
