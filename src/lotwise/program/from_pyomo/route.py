"""Choosing the route from a case to its program."""

from dataclasses import replace

import numpy as np

from lotwise.case.build import build_model
from lotwise.case.case import Case
from lotwise.errors import InputError
from lotwise.program.compiled import Compiled
from lotwise.program.from_pyomo.general import compile_model
from lotwise.program.from_pyomo.vector import NotItemwiseError, compile_vector, kinds_of

ROUTES = ("auto", "vector", "general")
SMALL = 1000  # up to here the general route is quick, so a user's model file need not be trusted
_agreed: set[tuple] = set()


def compile_case(case: Case, route: str = "auto") -> Compiled:
    """The case's program, without any restriction to whole units."""
    if route not in ROUTES:
        raise InputError(f'unknown route "{route}". The routes are {", ".join(ROUTES)}.')
    wanted = route == "vector" or (
        route == "auto" and (case.model.shipped or len(case.items) > SMALL)
    )
    if wanted and case.model.itemwise and case.source.extend is None:
        try:
            _confirm_itemwise(case)
            return compile_vector(case)
        except NotItemwiseError:
            pass
    if route == "vector":
        raise InputError(f"{case.name} does not fit the vector route.")
    return compile_model(build_model(case, whole=False))


def _confirm_itemwise(case: Case) -> None:
    """Hold ITEMWISE to its word: both routes must agree on a sample with each input's extremes."""
    kinds = kinds_of(case)
    given = tuple(
        tuple(case.data(kind[:1]).has(name) for name in case.model.inputs) for kind in kinds
    )
    key = (case.model.script, given, tuple(case.options.items()), case.switched_off)
    if key in _agreed or len(case.items) == 1:
        return
    rows = [row for kind in kinds for row in kind[:2]]
    for name in () if case.model.shipped else case.data(slice(0, 0)).columns:
        rows += [np.nanargmin(case.columns[name]), np.nanargmax(case.columns[name])]
    chosen = np.unique(rows)
    sample = replace(
        case,
        all_items=case.items[chosen],
        active=np.ones(len(chosen), dtype=bool),
        columns={name: values[chosen] for name, values in case.columns.items()},
        limits=(),
        costs=(),
    )
    ours = _fingerprint(compile_vector(sample))
    theirs = _fingerprint(compile_model(build_model(sample, whole=False)))
    if ours.keys() != theirs.keys() or not all(
        ours[name].shape == theirs[name].shape
        and np.allclose(ours[name], theirs[name], rtol=1e-8, atol=0, equal_nan=True)
        for name in ours
    ):
        raise NotItemwiseError
    if case.model.shipped:
        _agreed.add(key)


def _fingerprint(compiled: Compiled) -> dict[tuple[str, str], np.ndarray]:
    """Every bound, and every reported value at one point, in an order that both routes share."""
    program = compiled.program
    x = np.ones(program.size)
    found = {}
    for name, index in compiled.variables.items():
        index = index[np.argsort(program.owner[index], kind="stable")]
        x[index] = np.linspace(0.011, 0.017, len(index)) * (1 + len(name) / 50)
        found["bounds", name] = np.array([program.lower[index], program.upper[index]])
    found |= {("term", name): column.at(x) for name, column in compiled.terms.items()}
    found |= {("result", name): column.at(x) for name, column in compiled.results.items()}
    for limit in compiled.limits:
        found["limit", limit.name] = limit.sign * np.array([limit.used.at(x), limit.capacity.at(x)])
    return found
