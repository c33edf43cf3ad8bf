"""Numbers and lists as they stand in a sentence."""

import math
import re
from collections.abc import Sequence


def number(value: float | None, digits: int = 6) -> str:
    """About `digits` significant digits, with thousands marked and cents kept: 18,406.88."""
    if value is None or not math.isfinite(value):
        return "–"
    size = abs(value)
    if size == 0:
        return "0"
    if not 1e-4 <= size < 1e15:
        return f"{value:.{min(digits, 4)}g}"
    places = max(digits - 1 - math.floor(math.log10(size)), 2 if digits >= 6 else 0)
    text = f"{value:,.{places}f}"
    if "." in text and (places > 2 or float(text.replace(",", "")).is_integer()):
        text = text.rstrip("0").rstrip(".")
    return text


def listed(words: Sequence[str], most: int = 8) -> str:
    """ "a", "a and b", "a, b and 3 more"."""
    if len(words) > most:
        words = [*words[:most], f"{len(words) - most:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """Users' text with nothing left in it that could steer a terminal."""
    return _CONTROL.sub(lambda found: " " if found[0].isspace() else "?", text)
