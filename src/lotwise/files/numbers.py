"""One number as people type it: `$1,500.00`, `1 500,5`, `18%`, `(20)`."""

import math
import re
from typing import NamedTuple

from lotwise.errors import InputError

MARK_NAMES = {".": "point", ",": "comma"}
SETTLE = 'add decimal = "," or decimal = "." to the case file'

# Not NFKC, which would turn 10² into 102.
_PLAIN_FORMS = (
    {0xFF01 + offset: chr(0x21 + offset) for offset in range(94)}
    | {zero + digit: str(digit) for zero in (0x660, 0x6F0, 0x966) for digit in range(10)}
    | dict.fromkeys(map(ord, "\xa0\u2007\u2009\u202f\u3000"), " ")
    | dict.fromkeys(map(ord, "\u200b\u200e\u200f\ufeff"), "")
    | {ord("−"): "-", ord("–"): "-", ord("’"): "'", ord("￥"): "¥"}
)
_CURRENCY = (
    r"(?:US|AU|CA|NZ|HK|MX|[ACRS])?\$|[£¥\u20a0-\u20bf฿円元]|kr\.?|zł|Kč|Ft|lei|Rs\.?|Rp\.?|RM"
    r"|Fr\.|руб\.?|лв\.?|USD|EUR|GBP|CHF|JPY|CNY|RMB|INR|IDR|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|HUF"
    r"|RON|BGN|RUB|UAH|TRY|BRL|MXN|ZAR|EGP|AED|SAR|SGD|HKD|KRW"
)
_NUMBER = re.compile(
    rf"(?P<sign>[-+]?) ?(?:(?P<before>{_CURRENCY}) *(?P<late_sign>[-+]?))?"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?[.,]?)(?:[eE](?P<exponent>[-+]?[0-9]{1,4}))?"
    rf" *(?:(?P<percent>%)|(?P<after>{_CURRENCY}))?"
)
# Groups of three, or the Indian 1,50,000. No grouped number starts with 0.
_DIGITS = {
    mark: re.compile(
        rf"([0-9]*|[1-9][0-9]{{0,2}}([{group} '])[0-9]{{3}}(?:\2[0-9]{{3}})*"
        rf"|[1-9][0-9]?(?:,[0-9]{{2}})+,[0-9]{{3}}(?!,))(?:[{mark}]([0-9]*))?"
    )
    for mark, group in ((".", ","), (",", "."))
}
_LONGEST = 400
# Zero, as the accounting formats show it.
DASH = re.compile(rf"(?:{_CURRENCY})? *[-–—−]{{1,3}} *(?:{_CURRENCY}|%)?")
# A spreadsheet's error values, in any of its languages.
ERROR_CELL = re.compile(r"#[¡¿]?[A-ZА-Я][A-ZА-ЯÜÉ/_0]+ ?[!?]|#(?:N/[ADB]|NV|Н/Д)|Err:\d{3}|#{4,}")


class Reading(NamedTuple):
    """A value, and half a unit in the last digit typed."""

    value: float
    rounding: float


def readings(text: str) -> dict[str, Reading]:
    """What `text` means under each decimal mark that can read it. Empty if it is no number."""
    if len(text) > _LONGEST:
        return {}
    text = (text if text.isascii() else text.translate(_PLAIN_FORMS)).strip()
    if text[:1] == "(" and text[-1] == ")":
        text = "-" + text[1:-1].strip()
    match = _NUMBER.fullmatch(text)
    if not match:
        return {}
    sign, before, late_sign, digits, exponent, percent, after = match.groups("")
    if (sign and late_sign) or (before and (percent or after)):
        return {}
    power = int(exponent or 0) - (2 if percent else 0)
    found = {}
    for mark, pattern in _DIGITS.items():
        parts = pattern.fullmatch(digits)
        if not parts:
            continue
        whole, fraction = parts[1], parts[3] or ""
        if whole and not whole.isdigit():
            if exponent or mark in whole:
                continue
            whole = re.sub("[^0-9]", "", whole)
        # Shifting the exponent is exact, where dividing by 100 is not.
        value = float(f"{sign}{late_sign}{whole}.{fraction}e{power}")
        if math.isfinite(value):
            found[mark] = Reading(value, float(f"5e{power - len(fraction) - 1}"))
    return found


def is_ambiguous(found: dict[str, Reading]) -> bool:
    """Whether the value depends on the decimal mark, as that of `1,500` does."""
    return len(found) == 2 and found["."].value != found[","].value


def check_decimal(decimal: str | None) -> None:
    if decimal is not None and decimal not in MARK_NAMES:
        raise InputError(f'decimal must be "." or ",", not "{decimal}".')


def quote(text: str) -> str:
    """A cell for a message: on one line, short, and with nothing that a terminal would act on."""
    short = text if len(text) <= 60 else text[:57] + "..."
    return '"' + "".join(letter if letter.isprintable() else " " for letter in short) + '"'


def either_way(text: str, found: dict[str, Reading]) -> str:
    return f"{quote(text)} could be {found['.'].value:.12g} or {found[','].value:.12g}"


def read_number(text: str, decimal: str | None = None) -> float:
    """One value on its own. Without `decimal`, `1.500` is 1.5 and `1,500` is refused."""
    check_decimal(decimal)
    found = readings(text)
    if not found:
        raise InputError(f"{quote(text)} is not a number.")
    if decimal is None:
        if is_ambiguous(found) and "," in text.translate(_PLAIN_FORMS):
            raise InputError(f"{either_way(text, found)}: write it without the comma, or {SETTLE}.")
        decimal = next(iter(found))
    if decimal not in found:
        raise InputError(f"{quote(text)} is not a number with a decimal {MARK_NAMES[decimal]}.")
    return found[decimal].value
