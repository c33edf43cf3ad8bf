"""The case's unit of time, and how reports speak of it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lotwise.files.implied import DAYS


def conversion(unit: str, period: str, time_power: float) -> float:
    """What moves a figure from `unit` to `period`: 365 for a rate from a day to a year."""
    ratio = DAYS[unit] / DAYS[period] if time_power > 0 else DAYS[period] / DAYS[unit]
    return float(ratio ** abs(time_power))


@dataclass(frozen=True)
class Period:
    name: str | None = None
    """"day", "week", "month", "quarter" or "year"; None where the case does not say."""

    @property
    def per(self) -> str:
        return self.words("per period")

    def words(self, text: str) -> str:
        """ "money per period" as "money per year", and "periods" as "years"."""
        return re.sub(r"\bperiod(?=s?\b)", self.name or "period", text)

    def with_days(self, columns: Mapping[str, Any]) -> dict[str, Any]:
        """A table's columns, with `cycle_days` after each `cycle_time`."""
        found = {}
        for name, values in columns.items():
            found[name] = values
            if self.name and name.endswith("cycle_time"):
                days = np.asarray(values, dtype=float) * DAYS[self.name]
                found.setdefault(name.removesuffix("time") + "days", days)
        return found
