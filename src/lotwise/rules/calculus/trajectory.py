"""I′ = f(t, I) from a known level, for all items at once, by SciPy's DOP853 with dense output.

Each item has its own range of time, which is mapped to 0 ≤ u ≤ 1. The map is flat at both ends,
where a Weibull rate or a root of an empty stock is singular.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from lotwise.clock import tick
from lotwise.tolerances import ADAPTIVE, ROUNDING, RULE_AGREES, TINY

GRADING = 4
DEGREE = 7  # of DOP853's interpolant
MAX_STEPS = 1500
NEARLY_EMPTY = (1e-150, 1e-100, 1e-60, 1e-40, 1e-28, 1e-20, 1e-14)
_SAMPLES = np.cos(np.pi * np.arange(DEGREE + 1) / DEGREE)
_TO_POWERS = np.linalg.inv(np.vander(_SAMPLES))


class Trajectory:
    def __init__(self, rate: Callable[[Any, Any], Any], start: Any, end: Any, level: Any) -> None:
        self.rate, self.start, self.end, self.first = rate, start, end, level
        self.edges, self.polynomials, self.last = _solved(rate, start, end, level)
        self.highest = np.fmax(np.abs(self.polynomials[-1]).max(axis=0), np.abs(level))

    def at(self, time: np.ndarray) -> np.ndarray:
        span = self.end - self.start
        share = np.where(time == self.start, 0.0, (time - self.start) / span)
        inside = np.clip(np.nan_to_num(share), 0, 1)
        u = 1 / (1 + (1 / inside - 1) ** (1 / GRADING))
        step = np.clip(np.searchsorted(self.edges, u) - 1, 0, len(self.edges) - 2)
        x = 2 * (u - self.edges[step]) / np.diff(self.edges)[step] - 1
        cell = step * len(span) + np.arange(len(span))
        found = np.zeros(time.shape)
        for coefficients in self.polynomials:
            found = found * x + coefficients.take(cell)
        found = np.where(inside == 0, self.first, np.where(inside == 1, self.last, found))
        if (beyond := np.abs(share - inside) > ROUNDING).any():  # The equation is carried on.
            start = np.where(inside == 1, self.end, self.start)
            found = np.where(
                beyond, _solved(self.rate, start, np.where(beyond, time, start), found)[2], found
            )
        return np.where(np.isnan(time), np.nan, found)


def _solved(
    rate: Callable[[Any, Any], Any], start: Any, end: Any, level: Any
) -> tuple[np.ndarray, ...]:
    """The ends of the steps, [power, step, item] for the polynomial in each, and the last level."""
    from scipy.integrate import DOP853

    start, end, level = np.broadcast_arrays(start, end, level)
    span, shape = end - start, level.shape
    lost = ~np.isfinite(span + level)
    flow = np.nan_to_num(np.abs(rate(start + span / 2, level) * span), posinf=0)
    # I′ = −√I has a second solution through 0, besides staying there, and that is the one meant.
    empty = (level == 0) & (flow == 0) & (span != 0)
    first = np.where(lost, 0.0, level)
    for little in NEARLY_EMPTY if empty.any() else ():  # The largest that is passed in no time.
        passed = little < ADAPTIVE / 10 * np.abs(rate(start + span / 2, little) * span)
        first = np.where(empty & ~lost & passed, little, first)
    scale = np.where(empty | lost | (span == 0), 0.0, np.abs(level) + flow)

    def slope(u: float, y: np.ndarray) -> np.ndarray:
        done, left = u**GRADING, (1 - u) ** GRADING
        # From the nearer end, since t^(−⅔) needs every digit of a time near 0.
        time = start + span * done / (done + left) if u < 0.5 else end - span * left / (done + left)
        speed = GRADING * (u * (1 - u)) ** (GRADING - 1) / (done + left) ** 2
        found = rate(time, y.reshape(shape)) * (span * speed)
        if not np.isfinite(found).all():  # at a singular end, or for an item that has no value
            found = np.where(np.isfinite(found), found, 0.0)
        return np.broadcast_to(found, shape).ravel()

    # The method weighs the root mean square of the errors, and each item must meet the tolerance.
    tolerance = max(ADAPTIVE / 10 / np.sqrt(level.size), 3e-14)
    solver = DOP853(
        slope, 0.0, first.ravel(), 1.0, rtol=tolerance, atol=tolerance * scale.ravel() / 100 + TINY,
        first_step=1e-6 if empty.any() else 0.01,
    )  # fmt: skip
    edges, polynomials = [0.0], []
    while solver.status == "running" and len(edges) <= MAX_STEPS:
        tick()
        if solver.step() is None:
            middle, half = (solver.t + edges[-1]) / 2, (solver.t - edges[-1]) / 2
            polynomials.append(_TO_POWERS @ solver.dense_output()(middle + half * _SAMPLES).T)
            edges.append(solver.t)
            if 1e-4 < solver.t < 1 - 1e-3:
                time = start + span / (1 + (1 / solver.t - 1) ** GRADING)
                # A stock that sells by a root of itself ends a last digit below 0, and stays.
                now = solver.y.reshape(shape)
                now = np.where(np.abs(now) < RULE_AGREES * scale, np.abs(now), now)
                lost = lost | (~np.isfinite(rate(time, now)) & (span != 0))
    lost = (lost | (solver.t < 1 - ADAPTIVE)).ravel()
    stacked = np.stack(polynomials or [np.zeros((DEGREE + 1, level.size))], axis=1)
    stacked[..., lost] = np.nan
    last = np.where(lost, np.nan, solver.y).reshape(shape)
    return np.array(edges if polynomials else [0.0, 1.0]), stacked, last
