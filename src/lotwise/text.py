"""Numbers and lists as they stand in a sentence."""

import codecs
import math
import re
import unicodedata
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
    places = _places(size, digits)
    text = f"{value:,.{places}f}"
    if "." in text and (places > 2 or float(text.replace(",", "")).is_integer()):
        text = text.rstrip("0").rstrip(".")
    return text


def _places(size: float, digits: int) -> int:
    if not 1e-4 <= size < 1e15:
        return min(digits, 4) - 1 - math.floor(math.log10(size))
    return max(digits - 1 - math.floor(math.log10(size)), 2 if digits >= 6 else 0)


def rounded(value: float, towards: float = 0, digits: int = 6) -> float:
    """To what `number` prints in full: up or down by the sign of `towards`, or to the nearest."""
    if not value or not math.isfinite(value):
        return value
    places = _places(abs(value), digits)
    nearest = round(value, places)
    if (nearest - value) * towards < 0:
        return round(nearest + math.copysign(10.0**-places, towards), places)
    return nearest


def in_full(value: float) -> str:
    """As `number` gives it, unless that would lose digits."""
    return number(value) if rounded(value) == value else f"{value:,}"


def percent(share: float | None, digits: int = 3) -> str:
    """0.0745 as 7.45%. A share too small to matter is given as a bound, with no exponent."""
    if share is None or not math.isfinite(share):
        return "–"
    if abs(share) < 1e-11:  # rounding noise
        return "0%"
    if abs(100 * share) < 1e-4:
        return "<0.0001%" if share > 0 else ">-0.0001%"
    return f"{number(100 * share, digits)}%"


def listed(words: Sequence[str], most: int = 8) -> str:
    """ "a", "a and b", "a, b and 3 more"."""
    if len(words) > most:
        words = [*words[:most], f"{len(words) - most:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """Users' text with nothing left in it that could steer a terminal."""
    return _CONTROL.sub(lambda found: " " if found[0].isspace() else "?", text)


_IN_ASCII = {
    "≤": "<=", "≥": ">=", "≠": "!=", "≈": "~", "±": "+/-", "−": "-", "–": "-", "—": "-", "×": "*",
    "·": "*", "Σ": "sum", "∫": "integral ", "√": "sqrt ", "∈": " in ", "∞": "infinity", "→": "->",
    "²": "^2", "³": "^3", "ˣ": "^x", "½": "1/2", "Ī": "Ibar", "Ł": "L", "ł": "l", "Đ": "D",
    "đ": "d", "∂": "d", "ı": "i",
}  # fmt: skip


def in_ascii(letter: str) -> str:
    """A sign or a Greek letter spelt out, and another letter without its accent; else "?"."""
    if letter in _IN_ASCII:
        return _IN_ASCII[letter]
    base = unicodedata.normalize("NFKD", letter)
    if "Α" <= base[0] <= "ω" and (name := unicodedata.name(base[0], "")):
        word = name.split()[-1].lower().replace("lamda", "lambda")
        return word.capitalize() if base[0].isupper() else word
    return base.encode("ascii", "ignore").decode() or "?"


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(in_ascii, error.object[error.start : error.end])), error.end


SPELL_OUT = "lotwise.spell_out"
"""An `errors=` for text streams whose code page, such as Windows' cp1252, lacks a letter."""
codecs.register_error(SPELL_OUT, _spell_out)
