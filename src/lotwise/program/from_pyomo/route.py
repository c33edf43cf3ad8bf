"""Choosing the route from a case to its program."""

import numpy as np

from lotwise.case.case import Case
from lotwise.case.model.build import build_model
from lotwise.errors import InputError
from lotwise.log import logger, stage
from lotwise.program.compiled import Compiled
from lotwise.program.from_pyomo.general import compile_model
from lotwise.program.from_pyomo.kinds import NotItemwiseError, traits_of
from lotwise.program.from_pyomo.prototype import Shared
from lotwise.program.from_pyomo.rules import with_general_rules
from lotwise.program.from_pyomo.vector import compile_vector, prototypes_of
from lotwise.program.starts import with_found_starts
from lotwise.tolerances import ROUTES_AGREE

ROUTES = ("auto", "vector", "general")
# Up to this many items the general route is quick, so a user's ITEMWISE need not be relied on.
MAX_GENERAL_ITEMS = 1000
MAX_SAMPLED_KINDS = 12  # a shipped model is checked on no more kinds, since tests cover it too
_agreed: set[tuple] = set()


def compile_case(case: Case, route: str = "auto") -> Compiled:
    """The case's program, without any restriction to whole units."""
    if route not in ROUTES:
        raise InputError(f'unknown route "{route}". The routes are {", ".join(ROUTES)}.')
    guessed = [name for name, one in case.maths.decisions.items() if one.guessed]
    return with_found_starts(_by_route(case, route), guessed)


def _by_route(case: Case, route: str) -> Compiled:
    try:
        return _by_vector(case, route)
    except NotItemwiseError as reason:
        if route == "vector":
            raise InputError(f"{case.name} does not fit the vector route: {reason}.") from None
        logger.info("Route: general, since %s.", reason)
    with stage("build"):
        model = build_model(case, whole=False)
    with stage("compile"):
        return with_general_rules(compile_model(model), case, model)


def _by_vector(case: Case, route: str) -> Compiled:
    if route == "general":
        raise NotItemwiseError("that route was asked for")
    if not (case.model.itemwise or case.model.groupwise):
        raise NotItemwiseError("the model file says neither ITEMWISE nor GROUPWISE")
    if case.source.extend:
        raise NotItemwiseError("extend needs the whole model")
    ours = case.model.shipped or case.model.is_empty
    if route == "auto" and not ours and len(case.items) <= MAX_GENERAL_ITEMS:
        raise NotItemwiseError(
            f"it is quick for a model file of your own up to {MAX_GENERAL_ITEMS:,} items"
        )
    with stage("build"):
        shared = prototypes_of(case)
    with stage("compile"):
        _confirm(shared)
        compiled = compile_vector(shared)
    kinds, unit = len(shared.prototypes), case.model.groupwise or "item"
    logger.info("Route: vector, with %d kind%s of %s.", kinds, "s" * (kinds > 1), unit)
    return compiled


def _confirm(shared: Shared) -> None:
    """Check the model file's ITEMWISE or GROUPWISE: both routes must agree on a sample."""
    case = shared.case
    traits = traits_of(case)
    given = tuple(
        tuple(tuple(trait[prototype.units[0]].tolist()) for trait in traits.values())
        for prototype in shared.prototypes
    )
    options = tuple(case.options.items())
    key = (
        case.model.script,
        tuple(traits),
        given,
        tuple(case.capacities),
        options,
        case.switched_off,
        case.ruled,
        (*case.maths.inputs, *case.maths.results, *case.maths.terms),
    )
    if key in _agreed or len(case.items) == 1 or case.model.is_empty:
        return
    sample = case.only(_sample(shared))
    vector = compile_vector(prototypes_of(sample))
    by_vector = _fingerprint(vector, vector)
    by_general = _fingerprint(compile_model(build_model(sample, whole=False)), vector)
    for name in {**by_vector, **by_general}:
        a, b = by_vector.get(name), by_general.get(name)
        same = a is not None and b is not None and a.shape == b.shape
        if not (same and np.allclose(a, b, rtol=ROUTES_AGREE, atol=0, equal_nan=True)):  # type: ignore[arg-type]
            raise NotItemwiseError(f"the routes differ on a sample, in the {' '.join(name)}")
    if case.model.shipped:
        _agreed.add(key)


def _sample(shared: Shared) -> np.ndarray:
    """Two items of each kind, those with each input's extremes, and several of one group."""
    case = shared.case
    prototypes = shared.prototypes[: MAX_SAMPLED_KINDS if case.model.shipped else None]
    rows = [row for prototype in prototypes for row in prototype.units[:2, 0]]
    for name, values in () if case.model.shipped else case.data(slice(0, 0)).columns.items():
        if values.dtype.kind == "f" and not np.isnan(case.columns[name]).all():
            rows += [np.nanargmin(case.columns[name]), np.nanargmax(case.columns[name])]
    for text, groups in shared.groups.items():
        if text == case.model.groupwise:
            return np.flatnonzero(np.isin(groups.of, groups.of[rows]))
        for group in np.argsort(-np.bincount(groups.of), kind="stable")[:2]:
            rows += np.flatnonzero(groups.of == group)[:3].tolist()
    return np.unique(rows)


def _fingerprint(compiled: Compiled, scaled_as: Compiled) -> dict[tuple[str, str], np.ndarray]:
    """Every bound, and every reported value at one point, in an order that both routes share."""
    program = compiled.program
    x = np.ones(program.size)
    found = {}
    for name, index in compiled.variables.items():
        index = index[np.argsort(program.owner[index], kind="stable")]
        typical = scaled_as.program.typical[scaled_as.variables.get(name, index[:0])]
        x[index] = np.resize(typical, len(index)) * np.linspace(0.4, 0.7, len(index))
        x[index] *= 1 + len(name) / 50
        found["bounds of", name] = np.array([program.lower[index], program.upper[index]])
    found |= {("term", name): column.at(x) for name, column in compiled.terms.items()}
    found |= {("result", name): column.at(x) for name, column in compiled.results.items()}
    for limit in compiled.limits:
        found["limit", limit.name] = limit.sign * np.array([limit.used.at(x), limit.capacity.at(x)])
    return found
