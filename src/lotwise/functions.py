"""The smooth functions of one argument that lotwise knows: one record each, in `FUNCTIONS`.

A record holds everything that any stage needs, so a new function is a new record. Its forms take
the library as their first argument, which keeps this module free of CasADi, Pyomo and SCIP.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, Literal, TypeAlias

import numpy as np

from lotwise import normal
from lotwise.tolerances import ALMOST_ZERO, FEASIBLE, ON_STEP

Form: TypeAlias = Callable[[Any, Any], Any]
"""(library, x) to f(x), as an expression of that library."""
Rule: TypeAlias = tuple[tuple[float, float], ...]
"""The nodes and weights of a quadrature rule."""


@dataclass(frozen=True)
class Mixture:
    """f(x) = ∫ w(u)·e^(x·u) du over [0, 1], with x·f(x) = parent(x) − 1.

    Every even derivative in u is positive, so for all x a Gauss rule is `below` f and a Lobatto
    rule `above` it. That lets a solver without the function bound it.
    """

    parent: str
    below: Rule
    above: Rule


@dataclass(frozen=True)
class Function:
    name: str
    values: Callable[[Any], Any]
    """On numbers and arrays, infinite ones included."""
    slope: Callable[[Any], Any]
    """Its derivative, likewise."""
    casadi: Form
    pyomo: Form
    """In terms that every solver reads."""
    scip: Form | Mixture | None = None
    low: float = -math.inf
    high: float = math.inf
    """The range of its values."""
    open_range: bool = False
    """Whether it only comes near to `low` and `high`, though rounding takes it there."""
    declared: bool = False
    """It is x itself, and its range is what a model file vouches for."""
    domain: tuple[float, float] = (-math.inf, math.inf)
    direction: Literal[-1, 0, 1] = 0
    """1 if it rises throughout its domain, −1 if it falls."""
    turns: tuple[float, ...] = ()
    """Every point at which the function or its derivative changes direction."""
    period: float = 0.0
    """After which the turns repeat."""
    poles: bool = False
    """It rises throughout, but for one jump from ∞ to −∞ in each period."""
    convex: bool = False
    concave: bool = False
    log_convex: bool = False
    log_concave: bool = False
    positive_series: bool = False
    """Its power series holds everywhere, and has no negative coefficient."""
    logarithm: bool = False
    """A multiple of log x, so that the curvature of log u is its own."""
    power: float | None = None
    """It is x to this power, and the program holds it as one."""
    in_rules: bool = False
    """Whether rules and formulas may call it."""
    typed: bool = True
    """Whether users may, too. If not, only the algebra of their integrals does."""
    in_pyomo: bool = True
    """Whether Pyomo has it under this name. If not, `pyomo` spells it out."""
    derivative: str = ""
    """For a function of rules: its slope, as a formula in x. `calculus` knows those of exprel."""
    latex: str = ""
    """With {} for the argument, where an operator's name and brackets will not do."""
    definition: str = ""
    """For printed algebra, where the name is not common knowledge."""


def _named(name: str) -> Form:
    return lambda library, x: getattr(library, name)(x)


def _common(name: str, values: Any, slope: Any, **facts: Any) -> Function:
    """A function that CasADi and Pyomo both have under this name."""
    return Function(name, values, slope, _named(name), _named(name), **facts)


# (eˣ − 1)/x and (eˣ − 1 − x)/x² are the integrals over [0, 1] of e^(x·u) and (1 − u)·e^(x·u).
# As written they cancel to nothing near x = 0, so a series takes over there.
SERIES_BELOW = 0.25
SERIES_TERMS = 12
GAUSS_NODES = 16  # relative error under 1e-11 for |x| ≤ 25


def _series(x: Any, order: int) -> Any:
    total = 0.0
    for power in reversed(range(SERIES_TERMS)):
        total = total * x + 1 / math.factorial(power + order)
    return total


def _quotient(library: Any, x: Any, order: int) -> Any:
    quotient = library.exp(x)
    for power in range(order):
        quotient = (quotient - 1 / math.factorial(power)) / x
    return quotient


@np.errstate(all="ignore")
def _exprel_values(x: Any, order: int) -> Any:
    x = np.asarray(x, dtype=float)
    values = np.where(np.abs(x) < SERIES_BELOW, _series(x, order), _quotient(np, x, order))
    return np.where(np.isinf(x), np.maximum(x, 0), values)[()]


@np.errstate(all="ignore")
def _exprel_slope(x: Any, order: int) -> Any:
    x = np.asarray(x, dtype=float)
    slope = _exprel_values(x, order) - order * _exprel_values(x, order + 1)
    # Far to the left that difference cancels, and the exponential has died away.
    far = sum((order - k) / math.factorial(k) / x ** (order - k + 1) for k in range(order))
    return np.where(x < -50, far, np.where(np.isnan(slope), np.abs(x) * np.inf, slope))[()]


def _exprel_casadi(ca: Any, x: Any, order: int) -> Any:
    small = ca.fabs(x) < SERIES_BELOW
    # The quotient must not meet x = 0 even where it is not chosen, or its derivative is NaN.
    return ca.if_else(small, _series(x, order), _quotient(ca, ca.if_else(small, 1, x), order))


@cache
def _gauss_legendre(order: int) -> Rule:
    nodes, weights = np.polynomial.legendre.leggauss(GAUSS_NODES)
    nodes = (nodes + 1) / 2
    weights = weights / 2 * (1 - nodes) ** (order - 1)
    return tuple(zip(nodes.tolist(), weights.tolist(), strict=True))


def _exprel_pyomo(pyo: Any, x: Any, order: int) -> Any:
    return sum(weight * pyo.exp(node * x) for node, weight in _gauss_legendre(order))


def _exprel(name: str, order: int, mixture: Mixture, definition: str) -> Function:
    return Function(
        name,
        partial(_exprel_values, order=order),
        partial(_exprel_slope, order=order),
        partial(_exprel_casadi, order=order),
        partial(_exprel_pyomo, order=order),
        mixture,
        low=0.0,
        open_range=True,
        direction=1,
        convex=True,
        log_convex=True,
        positive_series=True,
        in_rules=True,
        in_pyomo=False,
        definition=definition,
    )


_NORMAL_SLOPES = ("-x*normal_pdf(x)", "normal_pdf(x)", "-normal_cdf(-x)", "-normal_loss(x)")


def _normal(name: str, order: int, side: int, definition: str, **facts: Any) -> Function:
    """`normal`'s T of this order, at side × z. Like the density, each is log-concave."""
    return Function(
        name,
        lambda z: normal.tail_values(side * z, order),
        lambda z: -side * normal.tail_values(side * z, order - 1),
        normal.density if order < 0 else lambda ca, z: normal.tail_casadi(ca, side * z, order),
        normal.density if order < 0 else lambda pyo, z: normal.tail_pyomo(pyo, side * z, order),
        low=0.0,
        open_range=True,
        log_concave=True,
        in_rules=True,
        in_pyomo=False,
        derivative=_NORMAL_SLOPES[order + 1],
        definition=f"{name}(z) is {definition}, for a standard normal Z.",
        **facts,
    )


def _up_to_one(_: Any, x: Any) -> Any:
    return (x + 1 - abs(x - 1)) / 2


def _ramp(_: Any, x: Any) -> Any:
    return (x + abs(x)) / 2


def _huber(x: Any, capped: Any) -> Any:
    return capped * (x - capped / 2)


_SHARE = Function(
    "share",
    np.positive,
    np.ones_like,
    lambda _, x: x,
    lambda _, x: x,
    lambda _, x: x,
    low=0.0,
    high=1.0,
    declared=True,
    domain=(0.0, 1.0),
    direction=1,
    in_pyomo=False,
    definition="share(x) is x itself, which is known to lie between 0 and 1.",
)
_R3, _R6 = math.sqrt(3), math.sqrt(6)
_POSITIVE, _UNIT = (0.0, math.inf), (-1.0, 1.0)
_WAVE: dict[str, Any] = {
    "low": -1.0,
    "high": 1.0,
    "turns": tuple(k * math.pi / 2 for k in range(4)),
    "period": 2 * math.pi,
}
_LOGARITHM: dict[str, Any] = {
    "domain": _POSITIVE,
    "direction": 1,
    "concave": True,
    "logarithm": True,
}

FUNCTIONS: dict[str, Function] = {
    function.name: function
    for function in (
        _common(
            "sqrt",
            np.sqrt,
            lambda x: 0.5 / np.sqrt(x),
            low=0.0,
            domain=_POSITIVE,
            direction=1,
            concave=True,
            power=0.5,
            in_rules=True,
            derivative="0.5/sqrt(x)",
            latex=r"\sqrt{{{}}}",
        ),
        _common(
            "exp",
            np.exp,
            np.exp,
            scip=_named("exp"),
            low=0.0,
            open_range=True,
            direction=1,
            convex=True,
            log_convex=True,
            log_concave=True,
            positive_series=True,
            in_rules=True,
            derivative="exp(x)",
        ),
        _SHARE,
        replace(
            _SHARE,
            name="chance",
            open_range=True,
            definition="chance(x) is x itself, which is known to lie above 0 and below 1.",
        ),
        Function(
            "up_to_one",
            lambda x: np.minimum(x, 1.0),
            lambda x: 1.0 * (x <= 1 + FEASIBLE),  # A plan at the kink needs the slope below it.
            lambda ca, x: ca.if_else(x <= 1 + FEASIBLE, x, 1),
            _up_to_one,
            _up_to_one,
            high=1.0,
            direction=1,
            concave=True,
            in_pyomo=False,
            definition="up_to_one(x) is min(x, 1).",
        ),
        Function(
            "ramp",
            lambda x: np.maximum(x, 0.0),
            lambda x: 1.0 * (x > 0),
            lambda ca, x: ca.if_else(x > 0, x, ALMOST_ZERO),  # A root of it must have a slope.
            _ramp,
            _ramp,
            low=0.0,
            direction=1,
            convex=True,
            in_rules=True,
            typed=False,
            in_pyomo=False,
            definition="ramp(x) is max(x, 0).",
        ),
        Function(
            "step",
            lambda x: 1.0 * (x >= -ON_STEP),
            np.zeros_like,
            lambda ca, x: ca.if_else(x >= -ON_STEP, 1, 0),
            lambda pyo, x: pyo.Expr_if(x >= -ON_STEP, 1, 0),
            low=0.0,
            high=1.0,
            direction=1,
            in_pyomo=False,
            definition="step(x) is 1 from x = 0 up, and 0 below.",
        ),
        Function(
            "huber",
            lambda x: _huber(x, np.minimum(x, 1.0)),
            lambda x: np.minimum(x, 1.0),
            lambda ca, x: _huber(x, ca.if_else(x < 1, x, 1)),
            lambda library, x: _huber(x, _up_to_one(library, x)),
            lambda library, x: _huber(x, _up_to_one(library, x)),
            low=0.0,
            turns=(0.0,),
            convex=True,
            in_pyomo=False,
            definition="huber(x) is x^2/2 up to x = 1, and x − 1/2 from there on.",
        ),
        Function(
            "exp2",
            np.exp2,
            lambda x: math.log(2) * np.exp2(x),
            lambda _, x: 2.0**x,
            lambda _, x: 2.0**x,
            lambda scip, x: scip.exp(math.log(2) * x),
            low=0.0,
            direction=1,
            convex=True,
            log_convex=True,
            log_concave=True,
            in_pyomo=False,
            latex="2^{{{}}}",
            definition="exp2(x) is 2 to the power x.",
        ),
        _common(
            "log",
            np.log,
            np.reciprocal,
            scip=_named("log"),
            in_rules=True,
            derivative="1/x",
            **_LOGARITHM,
        ),
        _common(
            "log10",
            np.log10,
            lambda x: np.reciprocal(x) / math.log(10),
            scip=lambda scip, x: scip.log(x) / math.log(10),
            **_LOGARITHM,
        ),
        _common(
            "sin", np.sin, np.cos, scip=_named("sin"), in_rules=True, derivative="cos(x)", **_WAVE
        ),
        _common(
            "cos",
            np.cos,
            lambda x: -np.sin(x),
            scip=_named("cos"),
            in_rules=True,
            derivative="-sin(x)",
            **_WAVE,
        ),
        _common("tan", np.tan, lambda x: np.cos(x) ** -2, turns=(0.0,), period=math.pi, poles=True),
        _common("sinh", np.sinh, np.cosh, turns=(0.0,)),
        _common("cosh", np.cosh, np.sinh, low=1.0, turns=(0.0,)),
        _common("tanh", np.tanh, lambda x: np.cosh(x) ** -2, turns=(0.0,)),
        _common("asin", np.arcsin, lambda x: (1 - x * x) ** -0.5, domain=_UNIT, turns=(0.0,)),
        _common("acos", np.arccos, lambda x: -((1 - x * x) ** -0.5), domain=_UNIT, turns=(0.0,)),
        _common("atan", np.arctan, lambda x: 1 / (1 + x * x), turns=(0.0,)),
        _common("asinh", np.arcsinh, lambda x: (1 + x * x) ** -0.5, turns=(0.0,)),
        _common("acosh", np.arccosh, lambda x: (x * x - 1) ** -0.5, domain=(1.0, math.inf)),
        _common("atanh", np.arctanh, lambda x: 1 / (1 - x * x), domain=_UNIT, turns=(0.0,)),
        _exprel(
            "exprel",
            1,
            Mixture(
                "exp",
                below=((0.5 - _R3 / 6, 0.5), (0.5 + _R3 / 6, 0.5)),
                above=((0.0, 1 / 6), (0.5, 2 / 3), (1.0, 1 / 6)),
            ),
            "exprel(x) is (exp(x) − 1)/x, and 1 at x = 0.",
        ),
        _exprel(
            "exprel2",
            2,
            Mixture(
                "exprel",
                below=((0.4 - _R6 / 10, 0.25 + _R6 / 36), (0.4 + _R6 / 10, 0.25 - _R6 / 36)),
                above=((0.0, 1 / 8), (0.4, 25 / 72), (1.0, 1 / 36)),
            ),
            "exprel2(x) is (exp(x) − 1 − x)/x^2, and 1/2 at x = 0.",
        ),
        _normal("normal_pdf", -1, 1, "the density at z", high=0.4, turns=(-1.0, 0.0, 1.0)),
        _normal("normal_cdf", 0, -1, "P(Z ≤ z)", high=1.0, direction=1, turns=(0.0,)),
        _normal("normal_loss", 1, 1, "the mean of max(Z − z, 0)", direction=-1, convex=True),
        _normal("normal_loss2", 2, 1, "the mean of max(Z − z, 0)^2/2", direction=-1, convex=True),
        Function(
            "normal_quantile",
            normal.quantile_values,
            normal.quantile_slope,
            normal.quantile_form,
            normal.quantile_form,
            domain=(0.0, 1.0),
            direction=1,
            turns=(0.5,),
            in_rules=True,
            in_pyomo=False,
            derivative="1/normal_pdf(normal_quantile(x))",
            definition="normal_quantile(p) is the z at which normal_cdf(z) = p.",
        ),
    )
}
