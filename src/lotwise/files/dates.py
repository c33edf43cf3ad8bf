"""Dates as exports and people write them. Each distinct text is read once."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass

from lotwise.files.implied import fold

ORDERS = ("dmy", "mdy", "ymd")
# A time of day is cut first, which leaves few distinct texts in a long log.
TIME_OF_DAY = re.compile(r"[ T]\d\d?:\d\d[^\0]*")

_MONTH_NAMES = (
    "january januar janner janvier janv enero ene janeiro jan",
    "february februar fevrier fevr fev febrero fevereiro feb",
    "march marz maerz mrz mars marzo marco mar",
    "april avril avr abril abr apr",
    "may mai mayo maio",
    "june juni juin junio junho jun",
    "july juli juillet juil julio julho jul",
    "august aout agosto ago aug",
    "september septembre septiembre setiembre setembro sept sep set",
    "october oktober octobre octubre outubro oct okt out",
    "november novembre noviembre novembro nov",
    "december dezember decembre diciembre dezembro dec dez dic",
)
MONTHS = {name: at for at, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_IDLE_WORD = re.compile(
    r"de|del|of|st|nd|rd|th|er|(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?"
)
_SERIAL_DAYS = range(20_000, 80_000)  # 1954 to 2119, as a spreadsheet counts
_YEARS = range(1900, 2200)


@dataclass(frozen=True)
class Dates:
    days: list[datetime.date | None]
    """None for a text that is empty or no date."""
    open_at: int | None = None
    """A text that reads two ways, where no other settles the order."""


def read_dates(texts: Sequence[str], order: str | None = None) -> Dates:
    """All under one order of day, month and year: `order`, or the one that reads the most."""
    parts = [re.findall(r"\d+|[^\W\d]+", fold(text)) if len(text) < 50 else [] for text in texts]
    read = {each: [_date(words, each) for words in parts] for each in ORDERS}
    if order:
        return Dates(read[order])
    counts = {each: sum(map(bool, days)) for each, days in read.items()}
    best = max(ORDERS, key=counts.__getitem__)
    days = read[best]
    for other in ORDERS:
        # 31/01/24 could be in 2031, but a log read that way would run over decades.
        unlikely = other == "ymd" and _extent(read[other]) >= _extent(days)
        if counts[other] == counts[best] and not unlikely:
            pairs = enumerate(zip(days, read[other], strict=True))
            at = next((at for at, (one, two) in pairs if one and two and one != two), None)
            if at is not None:
                return Dates(days, at)
    return Dates(days)


def _extent(days: Sequence[datetime.date | None]) -> int:
    known = [day.toordinal() for day in days if day]
    return max(known, default=0) - min(known, default=0)


def _date(words: list[str], order: str) -> datetime.date | None:
    try:
        return _build([word for word in words if not _IDLE_WORD.fullmatch(word)], order)
    except (ValueError, OverflowError):
        return None


def _build(words: list[str], order: str) -> datetime.date | None:
    """A month, a week, a quarter or a year is its first day."""
    digits = [word for word in words if word.isdecimal()]
    names = [word for word in words if not word.isdecimal()]
    if names:
        return _named(names[0], digits, order) if len(names) == 1 else None
    match digits:
        case [a, b, c] if len(a) == 4:
            return datetime.date(_year(a), int(b), int(c))
        case [a, b, c]:
            given = dict(zip(order, (a, b, c), strict=True))
            return datetime.date(_year(given["y"]), int(given["m"]), int(given["d"]))
        case [a] | [a, _] if len(a) == 5 and int(a) in _SERIAL_DAYS:
            return datetime.date(1899, 12, 30) + datetime.timedelta(int(a))
        case [a, b] if {len(a), len(b)} in ({4, 1}, {4, 2}):
            month, year = sorted(digits, key=len)
            return datetime.date(_year(year), int(month), 1)
        case [a] if len(a) in (4, 6, 8):
            return datetime.date(_year(a[:4]), int(a[4:6] or 1), int(a[6:] or 1))
    return None


def _named(name: str, digits: list[str], order: str) -> datetime.date | None:
    if len(digits) == 1 and name in MONTHS:
        return datetime.date(_year(digits[0]), MONTHS[name], 1)
    if len(digits) != 2:
        return None
    year_first = len(digits[0]) == 4 or (order == "ymd" and len(digits[1]) == 2)
    year, part = digits if year_first else digits[::-1]
    if name in MONTHS:
        return datetime.date(_year(year), MONTHS[name], int(part))
    if name in ("w", "wk", "week", "kw", "cw") and len(year) == 4:
        return datetime.date.fromisocalendar(_year(year), int(part), 1)
    if name in ("q", "t") and len(year) == 4:
        return datetime.date(_year(year), 3 * int(part) - 2, 1)
    if name == "m" and len(year) == 4:
        return datetime.date(_year(year), int(part), 1)
    return None


def _year(text: str) -> int:
    if len(text) == 2:
        return int(text) + (2000 if int(text) < 69 else 1900)
    if int(text) not in _YEARS:
        raise ValueError(text)
    return int(text)
