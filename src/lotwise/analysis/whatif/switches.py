"""Where a limit starts and stops binding as one input rises."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

from lotwise.analysis.whatif.scenarios import Point

PRECISION = 1e-6
MOST_STEPS = 30


@dataclass(frozen=True)
class Switch:
    limit: str
    group: str | None
    """None also for a limit of many rows, which binds when any of them does."""
    change: str
    """"starts" or "stops" binding, as the input rises."""
    input: str
    low: float
    high: float
    at: float | None = None
    """The place itself, where it was narrowed down to about six digits."""
    others: Mapping[str, Any] = field(default_factory=dict)
    """The values of a grid's other names."""


def find_switches(name: str, line: Sequence[Point]) -> list[Switch]:
    """The intervals between neighbouring optima in which a limit changes its state."""
    optima = sorted((p for p in line if p.status == "optimal"), key=lambda p: p.values[name])
    switches = []
    for before, after in pairwise(optima):
        others = {key: value for key, value in before.values.items() if key != name}
        low, high = before.values[name], after.values[name]
        for key, use in after.limits.items():
            if key in before.limits and use.binding != before.limits[key].binding:
                change = "starts" if use.binding else "stops"
                switches.append(Switch(*key, change, name, low, high, others=others))
    return switches


def narrow(switch: Switch, line: Sequence[Point], probe: Callable[[float], Point | None]) -> Switch:
    """Close in on a switch. `probe` solves at a value, or gives None when it may solve no more.

    The slack is smooth on the side where the limit is free, so secant steps are taken from there.
    """
    key, name = (switch.limit, switch.group), switch.input
    free, bound = (switch.low, switch.high)[:: 1 if switch.change == "starts" else -1]
    toward = 1 if bound > free else -1
    slacks = {
        p.values[name]: p.limits[key].slack
        for p in line
        if key in p.limits and not p.limits[key].binding and toward * (free - p.values[name]) >= 0
    }
    overshot = False
    for _ in range(MOST_STEPS):
        width = PRECISION * max(abs(free), abs(bound), (switch.high - switch.low) / 100)
        guess = _zero_of_slack(slacks, free)
        inside = guess is not None and -width < toward * (guess - free) < abs(bound - free) + width
        low, high = sorted((free, bound))
        if high - low <= width:
            at = min(max(guess, low), high) if inside and guess is not None else (low + high) / 2
            return replace(switch, low=low, high=high, at=at)
        if guess is None or not inside or overshot:
            value = (free + bound) / 2
        else:  # just short of the guess, and then just past it
            value = guess + toward * width * (0.45 if abs(guess - free) < width / 2 else -0.45)
            value = value if low < value < high else (free + bound) / 2
        point = probe(value)
        if point is None or point.proof != "convex" or key not in point.limits:
            break
        overshot = point.limits[key].binding
        if overshot:
            bound = value
        else:
            free, slacks[value] = value, point.limits[key].slack
    return replace(switch, low=min(free, bound), high=max(free, bound))


def _zero_of_slack(slacks: Mapping[float, float], free: float) -> float | None:
    other = min((x for x in slacks if x != free), key=lambda x: abs(x - free), default=None)
    if other is None or slacks[other] == slacks[free]:
        return None
    return free - slacks[free] * (free - other) / (slacks[free] - slacks[other])
