"""The standard normal distribution Z and its loss functions, in each library's terms.

    T₀(z) = P(Z > z),    T₁(z) = E(Z − z)⁺,    T₂(z) = E[((Z − z)⁺)²]/2,    T₋₁ = φ, the density

Each is minus the derivative of the next. As printed, T₁ = φ − z·T₀ and T₂ = (T₀ − z·T₁)/2 cancel
to nothing in the right tail. Laplace's continued fraction has no subtraction: with r₂ = 2·T₂/T₁,

    r₁ = T₁/T₀ = 1/(z + r₂),    T₀/φ = 1/(z + r₁),

so one rational function for r₂ gives all three. The left half follows by symmetry.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

FARTHEST = 40.0  # from here on the density is 0 in double precision
# Near-minimax fits to values of 90 digits, from the lowest power up. r₂ on [0, 40], to 3e-16:
_RATIO = (
    (1.2533141373155, 1.3909745777840241, 0.7988751268968202, 0.3012013453521408,
     0.08095493687006136, 0.015967619346068555, 0.002305986955849578, 0.00023564437056454828,
     1.5579348467414633e-05, 5.165626348798106e-07),
    (1.0, 1.4522921243733538, 1.0639584796034267, 0.5078688306015456, 0.1731664865262114,
     0.04384295753664417, 0.008334177346081707, 0.0011763624890483476, 0.00011859702941947353,
     7.789674231923498e-06, 2.582813174477077e-07),
)  # fmt: skip
# atanh(2Φ − 1)/w as a polynomial in w², with w = z/√(25 + z²). It gives Φ to 3e-14:
_ODDS = (
    3.989422804011712, 6.53666169754533, 8.193394108459897, 5.398942905073006, 1.8271973966888109,
    8.136635990118146, 20.29403777573876, 5.816852464089955, -42.47462140866433,
    21.093007226464277, -45.134003492105386, 1000.2612274963031, -3187.7253815056874,
    4857.542399180161, -3829.833879185458, 1311.2673085281187,
)  # fmt: skip
# Φ⁻¹(p)/(t·v) as a rational function of v, with t = log(p/(1 − p)) and v⁻⁴ = 10 + t², to 1e-11:
_QUANTILE = (
    (1.414232314571551, 37.81406681599598, -208.49150292852656, -151.23050232959577,
     6482.39552170556, -29958.168424169126, 78676.29763822303, -117596.05618976278,
     110413.63921173786, -23383.088348487465, 42570.25364582865),
    (1.0, 26.743380987794623, -144.47642558840934, -65.7256762766299, 4161.761723332424,
     -19637.14154714106, 54890.779616771506, -93424.71852526862, 118665.73273499537,
     -83522.20201359595, 93187.01378431232),
)  # fmt: skip


def _polynomial(coefficients: Sequence[float], x: Any) -> Any:
    total = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        total = total * x + coefficient
    return total


def density(library: Any, z: Any) -> Any:
    return library.exp(-0.5 * z**2) / math.sqrt(2 * math.pi)


def _tails(library: Any, least: Callable[[Any, Any], Any], z: Any) -> list[Any]:
    """T₋₂ = z·φ, T₋₁, T₀, T₁ and T₂."""
    far = least(library.fabs(z), FARTHEST)
    second = _polynomial(_RATIO[0], far) / _polynomial(_RATIO[1], far)
    first = 1 / (far + second)
    phi = density(library, far)
    t0 = phi / (far + first)
    t1 = t0 * first
    t2 = t1 * second / 2
    left, below = z < 0, least(z, 0)
    return [
        (1 - 2 * left) * far * phi,
        phi,
        t0 + left * (1 - 2 * t0),
        t1 - below,
        t2 + left * (0.5 - 2 * t2) + below**2 / 2,
    ]


@np.errstate(all="ignore")
def tail_values(z: Any, order: int) -> Any:
    """T of this order, from −2 up, on numbers and arrays."""
    return _tails(np, np.minimum, np.asarray(z, dtype=float))[order + 2][()]


def tail_casadi(ca: Any, z: Any, order: int) -> Any:
    """Its Taylor series to second order about a copy of z that has no derivative.

    So CasADi's first two derivatives are the lower orders themselves, which are exact and at hand.
    """
    still = ca.floor(z * 2.0**100) * 2.0**-100
    curvature, minus_slope, value = _tails(ca, ca.fmin, still)[order : order + 3]
    step = z - still
    return value + step * (step * curvature / 2 - minus_slope)


def tail_pyomo(pyo: Any, z: Any, order: int) -> Any:
    """With no branch and no overflow. It is within 1e-13 of T, or of that share of a T above 1."""
    spread = 25 + z**2
    t0 = (1 - pyo.tanh(z * spread**-0.5 * _polynomial(_ODDS, 1 - 25 / spread))) / 2
    if order == 2:
        return ((1 + z**2) * t0 - z * density(pyo, z)) / 2
    return density(pyo, z) - z * t0 if order else t0


def quantile_values(p: Any) -> Any:
    from scipy.special import ndtri

    return ndtri(p)


@np.errstate(all="ignore")
def quantile_slope(p: Any) -> Any:
    return 1 / density(np, quantile_values(p))


def quantile_form(library: Any, p: Any) -> Any:
    """Within a share of 2e-11 of Φ⁻¹(p), for p from 1e-300."""
    odds = library.log(p / (1 - p))
    v = (10 + odds**2) ** -0.25
    return odds * v * _polynomial(_QUANTILE[0], v) / _polynomial(_QUANTILE[1], v)
