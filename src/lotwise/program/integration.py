"""The re-check of a case's integrals and stocks at a plan, against adaptive integration."""

from dataclasses import dataclass, replace

import numpy as np

from lotwise.case.case import Case
from lotwise.clock import OutOfTime
from lotwise.errors import InputError
from lotwise.program.compiled import Compiled
from lotwise.rules.calculus.algebra import TooLargeError
from lotwise.rules.calculus.expansion import Expanded
from lotwise.rules.calculus.quadrature import NODES
from lotwise.rules.sites import SiteScope
from lotwise.tolerances import FAR_OFF, NEARLY_AGREES, RULE_AGREES, TINY


@dataclass(frozen=True)
class Agreement:
    error: float = 0.0
    """The largest, as a share of the integral of |f| or of the stock's highest level."""
    place: str = ""
    """Where that is."""
    nodes: int = 0
    """The size of the largest fixed rule; 0 if all are closed forms."""
    finer: Case | None = None
    """The case with each rule refined that is too coarse, if that can be done."""
    notes: tuple[str, ...] = ()
    diverges: str = ""
    """The message, if adaptive integration found no end to an integral."""

    @property
    def holds(self) -> bool:
        return self.error <= RULE_AGREES

    def words(self) -> str:
        """For an agreement that does not hold."""
        if self.diverges:
            return self.diverges.partition(". ")[0]
        rule = f"a fixed rule of {self.nodes} nodes" if self.nodes else "a closed form"
        how = f"differ by {self.error:.1e} of their size" if self.error < 1 else "disagree"
        return f"{self.place}: {rule} and adaptive integration {how}"


@np.errstate(all="ignore")
def agreement(case: Case, compiled: Compiled, x: np.ndarray) -> Agreement:
    parts = case.lowered.expanded
    if not parts or compiled.rules is None:
        return Agreement()
    scope = compiled.rules.scope(x)
    notes: list[str] = []
    try:
        errors = [_error(scope, place, part, case, notes) for place, part in parts]
    except InputError as error:
        return Agreement(np.inf, diverges=str(error))
    coarse = [part for (_, part), error in zip(parts, errors, strict=True) if error > RULE_AGREES]
    finer = None
    if coarse and all(0 < part.nodes < NODES[-1] for part in coarse):
        nodes = {part.stated: NODES[NODES.index(part.nodes) + 1] for part in coarse}
        finer = case.keeping_algebra(maths=replace(case.maths, nodes={**case.maths.nodes, **nodes}))
        if not _fits(finer, coarse):
            finer = None
    worst = int(np.argmax(errors))
    return Agreement(
        errors[worst],
        parts[worst][0],
        case.lowered.nodes,
        finer,
        tuple(dict.fromkeys(notes)),
    )


@np.errstate(all="ignore")
def is_sound(case: Case, compiled: Compiled, x: np.ndarray) -> bool:
    """Whether no fixed rule is far off at a point that a search has reached."""
    assert compiled.rules is not None
    scope = compiled.rules.scope(x[: compiled.program.size])
    by_rule = ((place, part) for place, part in case.lowered.expanded if part.nodes)
    try:
        return all(_error(scope, place, part, case, []) <= FAR_OFF for place, part in by_rule)
    except InputError:
        return False


def in_order(compiled: Compiled, x: np.ndarray) -> bool:
    """Where phases are out of order, the stocks mean nothing."""
    point = compiled.program.at(x)
    own = (limit.rows for limit in compiled.limits if limit.structural and not limit.defining)
    return not any((point.values[r] > NEARLY_AGREES * point.magnitudes[r]).any() for r in own)


def at_given_plan(case: Case, compiled: Compiled, x: np.ndarray) -> Agreement:
    """For a user's plan, which may lie where no rule would serve."""
    if not (case.lowered.expanded and in_order(compiled, x := compiled.settled(x))):
        return Agreement()
    found = agreement(case, compiled, x)
    return found if found.error < FAR_OFF else replace(found, finer=None)


def _fits(case: Case, parts: list[Expanded]) -> bool:
    try:
        for part in parts:
            case.expansion.whole(part.stated, part.tests)
    except (TooLargeError, OutOfTime):  # The error that was measured still stands.
        return False
    return True


def _error(scope: SiteScope, place: str, part: Expanded, case: Case, notes: list[str]) -> float:
    site = part.site
    for test, holds in part.tests:
        site = site.only(scope.at(site).values(test) == holds) if len(site) else site
    if not len(site):
        return 0.0
    scope = scope.at(site)
    (beyond := scope.adaptive().beyond).clear()
    exact, found = scope.values(part.stated), scope.values(part.algebra)
    if (endless := np.isinf(exact) & np.isfinite(found)).any():
        who = f' for item "{case.items[site.rows[np.argmax(endless)]]}"' * (len(case.items) > 1)
        raise InputError(
            f"{place}: an integral diverges{who}, or has a peak too narrow to find. "
            "Look at its integrand near each end, and for a pole between them. Split it at a peak."
        )
    if not part.stated.has("if"):  # An inner `if` may not take the side that reads it there.
        notes += [
            f"{place}: at this plan it reads {name} at a time outside its phases, where the "
            "equation of the nearest phase is carried on."
            for name in sorted(beyond)
        ]
    size = np.fmax(scope.adaptive().sizes.get(part.stated, 0.0), np.abs(exact)) + TINY
    neither = ~(np.isfinite(exact) | np.isfinite(found))
    return float(
        np.where(neither, 0, np.nan_to_num(np.abs(found - exact) / size, nan=np.inf)).max()
    )
