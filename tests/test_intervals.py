"""Each kind of interval against points inside it, and outward rounding against exact fractions."""

import operator
from fractions import Fraction

import numpy as np
import pytest

from lotwise.intervals import Interval, PlainInterval
from lotwise.rules.ranges import Range

ENDS = [-np.inf, -3.5, -1.0, 0.0, 0.25, 2.0, np.inf]
SPANS = [(a, b) for a in ENDS[:-1] for b in ENDS[1:] if a <= b]
POINTS = np.array([-1e9, -3.5, -2, -1, -1e-9, 0, 1e-9, 0.25, 1, 2, 1e9])


def inside(span, positive=False):
    return POINTS[(span[0] <= POINTS) & (span[1] >= POINTS) & ((POINTS != 0) | (not positive))]


def assert_holds(found, values):
    values = values[np.isfinite(values)]
    slack = 1e-15 * np.abs(values)
    assert ((found.low <= values + slack) & (values - slack <= found.high)).all()


@pytest.mark.parametrize("kind", [PlainInterval, Interval, Range])
@np.errstate(all="ignore")
def test_arithmetic_holds_every_value(kind):
    for a in SPANS:
        for exponent in (-2.0, -1.0, -0.5, 0.0, 0.5, 1.0, 2.0, 3.0):
            assert_holds(kind(*a).power(exponent), inside(a) ** exponent)
        for b in SPANS:
            for how in (operator.add, operator.sub, operator.mul):
                assert_holds(how(kind(*a), kind(*b)), how(inside(a)[:, None], inside(b)))


@pytest.mark.parametrize(
    ("how", "on_numbers"),
    [
        *((how, how) for how in (operator.add, operator.sub, operator.mul, operator.truediv)),
        (Range.larger, np.maximum),
        (Range.smaller, np.minimum),
    ],
)
@np.errstate(all="ignore")
def test_a_range_is_called_positive_only_if_it_is(how, on_numbers):
    spans = [(span, False) for span in SPANS] + [((0.0, 2.0), True), ((0.0, np.inf), True)]
    for a, a_open in spans:
        for b, b_open in spans:
            found = how(Range(*a).above_zero(a_open), Range(*b).above_zero(b_open))
            values = on_numbers(inside(a, a_open)[:, None], inside(b, b_open))
            assert_holds(found, values)
            assert not found.positive or (values[np.isfinite(values)] > 0).all()


@pytest.mark.parametrize("how", [operator.add, operator.sub, operator.mul])
def test_outward_rounding_holds_the_exact_result(how):
    a, b = np.random.default_rng(0).normal(size=(2, 300))
    for x, y in ((a, b), (abs(a), abs(b)), (-abs(a), b)):
        found = how(Interval.of(x), Interval.of(y))
        for low, high, *pair in zip(found.low, found.high, x, y, strict=True):
            assert Fraction(low) <= how(*map(Fraction, pair)) <= Fraction(high)


def test_a_range_has_the_sign_that_all_its_rows_have():
    data = Range.of(np.array([-2.0, 3.0]))
    assert (Range(1.0, 5.0) * data * data).sign == 1
