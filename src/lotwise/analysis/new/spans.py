"""Time in a table: a column of dates or of periods, and months or weeks across the columns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from lotwise.analysis.new.headings import Heading
from lotwise.analysis.new.words import Words, words_of
from lotwise.case.given.tables.history import Calendar
from lotwise.files.dates import MONTHS, TIME_OF_DAY, read_dates
from lotwise.files.implied import DAYS, fold, implied

DATES = (
    "date, order|sale|sales|invoice|transaction|ship|shipping|posting|document|demand date, ds, "
    "period, timestamp, time, start|starting|ending|end|commencing, Datum, "
    "Verkaufs|Bestell|Rechnungs|Beleg|Buchungs|Auftrags Datum, date vente|commande|facture, "
    "fecha, fecha venta|pedido|factura, data, data venda|pedido|emissão, periodo, période"
)
_LETTERS = {"d": "day", "w": "week", "kw": "week", "cw": "week", "sem": "week", "m": "month"}
_LETTERS |= {"q": "quarter", "t": "", "p": "", "period": ""}
FEWEST_SPANS = 3
FEWEST_WEEKS = 8
SPANS = '"day", "week", "month", "quarter" or "year"'


def holds_dates(heading: Heading) -> bool:
    """Bare numbers, such as 20250131, are dates only under a header that says so."""
    if heading.table.is_numeric(heading.key) and not heading.says(DATES):
        return False
    cells = [TIME_OF_DAY.sub("", cell) for cell in heading.table.sample(heading.key, 30)]
    return sum(map(bool, read_dates(cells).days)) > 0.8 * len(cells)


def period_unit(heading: Heading) -> str | None:
    """The unit of a column such as "Week" or "Month no", whose cells number or name the periods."""
    numbering = not heading.words or heading.says("no, number, num, Nr, name")
    bare = not re.search(r"\d|/|\bper\b", heading.header.lower())
    return implied(f"({heading.header.split()[0]})").time_unit if numbering and bare else None


def spacing(days: np.ndarray) -> str:
    """The longest unit in which no two of these dates fall together, and few spans are empty."""
    days = np.unique(days[~np.isnat(days)])
    for unit in ("year", "quarter", "month", "week"):
        gaps = np.diff(days).astype(int)
        apart = np.diff(Calendar(unit).span(days)).all()
        if len(gaps) and apart and np.median(gaps) >= 0.85 * DAYS[unit]:
            return unit
    return "day"


def whole_weeks(days: np.ndarray) -> tuple[date, date] | None:
    """The first Monday and the last Sunday of full weeks, if some weekday never has a sale."""
    days, calendar = np.unique(days[~np.isnat(days)]), Calendar("week")
    weeks = calendar.span(days)
    weekdays = (days - calendar.start(weeks)).astype(int)
    if len(np.unique(weeks)) < FEWEST_WEEKS or len(np.unique(weekdays)) == DAYS["week"]:
        return None
    first = weeks[0] + (weekdays[0] > weekdays.min())
    past = weeks[-1] + (weekdays[-1] == weekdays.max())
    return calendar.start(first).item(), (calendar.start(past) - 1).item()


@dataclass(frozen=True)
class Series:
    """Columns that each cover one span of time."""

    headings: tuple[Heading, ...]
    words: Words
    """What their headers say besides: "sales" in "Jan sales"."""
    every: str | None


def find_series(headings: Sequence[Heading]) -> list[Series]:
    groups: dict[tuple[Words, str], list[tuple[Heading, str]]] = {}
    for heading in headings:
        if heading.is_numeric and (split := _split(heading.header)):
            words, unit, label = split
            groups.setdefault((words, unit), []).append((heading, label))
    return [
        Series(tuple(h for h, _ in group), words, _every(unit, [label for _, label in group]))
        for (words, unit), group in groups.items()
        if len(group) >= FEWEST_SPANS
    ]


def _split(header: str) -> tuple[Words, str, str] | None:
    """A header's other words, the unit that it names, and the part that says which span it is."""
    label, rest, unit = [], [], ""
    tokens = re.findall(r"\d+|[^\W\d]+", fold(TIME_OF_DAY.sub("", header)))
    numbered = any(token.isdigit() for token in tokens)
    for token in tokens:
        named = _LETTERS.get(token, implied(token).time_unit) if numbered else None
        if token.isdigit() or token in MONTHS or named is not None:
            label.append(token)
            unit = "month" if token in MONTHS else unit or named or ""
        else:
            rest.append(token)
    if not label or all(re.fullmatch(r"(?:19|20)\d\d", token) for token in label):
        return None  # of several years, the latest is likelier meant than their mean
    return words_of(" ".join(rest)), unit, " ".join(label)


def _every(unit: str, labels: list[str]) -> str | None:
    dates = read_dates(labels)
    if unit == "month" and not all(len(label.split()) > 2 for label in labels):
        months = {word for label in labels for word in label.split() if word in MONTHS}
        years = {word for label in labels for word in label.split() if word.isdigit()}
        # "6 Jan, 13 Jan, 20 Jan" are no months of three years.
        return unit if not months or len(years) <= len(labels) // 12 + 2 else None
    if all(dates.days) and dates.open_at is None:
        return spacing(np.array(dates.days, dtype="datetime64[D]"))
    return unit if unit not in ("", "month") else None
