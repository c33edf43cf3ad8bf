"""What is known of a rule's value before any plan is: an interval for each of its rows."""

from typing import Any

import numpy as np

from lotwise.intervals import PlainInterval


class Range(PlainInterval):
    """An interval that may be open at 0, as a quantity's is."""

    _open_at_zero: Any = False

    def above_zero(self, rows: Any) -> "Range":
        """The same range, with 0 itself ruled out for these rows (a mask)."""
        found = Range(self.low, self.high)
        found._open_at_zero = rows
        return found

    @property
    def positive(self) -> Any:
        return (self.low > 0) | ((self.low == 0) & self._open_at_zero)

    def __add__(self, other: "Range") -> "Range":
        both = (self.low >= 0) & (other.low >= 0)
        return super().__add__(other).above_zero(both & (self.positive | other.positive))

    def __mul__(self, other: "Range") -> "Range":
        return super().__mul__(other).above_zero(self.positive & other.positive)

    def __truediv__(self, other: "Range") -> "Range":
        return self * other.power(-1.0).above_zero(other.low >= 0)

    def larger(self, other: "Range") -> "Range":
        low, high = np.maximum(self.low, other.low), np.maximum(self.high, other.high)
        return Range(low, high).above_zero(self.positive | other.positive)

    def smaller(self, other: "Range") -> "Range":
        return (-(-self).larger(-other)).above_zero(self.positive & other.positive)
