"""Enclosures against values and differences at points inside the box."""

import numpy as np
import pytest

from lotwise.functions import FUNCTIONS
from lotwise.intervals import Interval
from lotwise.program.convexity.intervals import enclose
from lotwise.program.program import Term
from lotwise.program.values import term_values

X, Y = ("x", 0), ("x", 1)
INNER = ("add", ("mul", X, Y), ("mul", ("k", -0.4), X))
FORMS = {name: (name, INNER) for name in FUNCTIONS} | {
    f"power {power}": ("pow", INNER, ("k", float(power))) for power in (-2, -1, -0.5, 0.7, 2, 3)
}


@pytest.mark.parametrize("name", FORMS)
def test_values_and_slopes_lie_within_their_enclosures(name):
    random, count = np.random.default_rng(0), 400
    centre = random.normal(size=(2, count)) * random.choice([0.3, 1, 4], count)
    radius = random.uniform(size=(2, count)) * random.choice([1e-3, 0.1, 2], count)
    none = np.zeros(count, dtype=int)
    term = Term(FORMS[name], none, random.normal(size=count), none, np.empty((count, 0)))
    found = enclose(term, list(map(Interval, centre - radius, centre + radius)), gradient=True)
    seen = 0
    for _ in range(20):
        x = centre + radius * random.uniform(-0.9, 0.9, (2, count))
        step = [1e-4 * radius[0], 0]
        values, ahead = term_values(term, x), term_values(term, [x[0] + step[0], x[1]])
        low, high = FUNCTIONS[name].domain if name in FUNCTIONS else (-np.inf, np.inf)
        inside = np.isfinite(values + ahead) & (low <= x[0] * (x[1] - 0.4))
        inside &= x[0] * (x[1] - 0.4) <= high
        assert not (inside & found.undefined).any()
        assert ((found.value.low <= values) & (values <= found.value.high))[inside].all()
        slope, noise = (ahead - values) / step[0], 1e-13 * (1 + np.abs(values)) / step[0]
        slopes = found.gradient[0]
        assert ((slopes.low - noise <= slope) & (slope <= slopes.high + noise))[inside].all()
        seen += inside.sum()
    assert seen > 100


def test_a_range_with_no_end_has_no_false_end():
    none = np.zeros(1, dtype=int)
    term = Term(("mul", X, ("pow", Y, ("k", -1.0))), none, np.ones(1), none, np.empty((1, 0)))
    found = enclose(term, [Interval(np.array([1.0]), np.array([np.inf]))] * 2).value
    assert (found.low, found.high) == (0, np.inf)
