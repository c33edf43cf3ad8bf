"""What a header says of its numbers: a unit of time, a scale, a percentage.

It reads English, German, French, Spanish and Portuguese, without case or accents.
"""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

DAYS = {"day": 1.0, "week": 7.0, "month": 365 / 12, "quarter": 365 / 4, "year": 365.0}

# For each unit: its nouns, the short forms that count only after "per" or a slash, and the words
# that make a rate by themselves. The German ones begin a compound: Jahresbedarf.
_TIME_WORDS = {
    "day": (
        "days?|tage?n?|jours?|dias?",
        "d|j",
        r"daily|tae?glich\w*|journali(?:er|ere)s?|quotidien(?:ne)?s?|diari[oa]s?",
    ),
    "week": (
        "weeks?|wks?|wochen?|semaines?|semanas?",
        "w|wo|sem",
        r"weekly|woe?chentlich\w*|hebdo(?:madaires?)?|semana(?:l|les|is)",
    ),
    "month": (
        "months?|mths?|mnths?|monate?n?|mois|mes(?:es)?",
        "mo|mon|mt",
        r"monthly|mtl|monatlich\w*|mensuel(?:le)?s?|mensu?a(?:l|les|is)",
    ),
    "quarter": (
        "quarters?|qtrs?|quartale?n?|trimestres?",
        "trim",
        r"quarterly|vierteljae?hrlich\w*|trimestriel(?:le)?s?|trimestra(?:l|les|is)",
    ),
    "year": (
        "years?|yrs?|annum|jahre?n?|annees?|ans|anos?|anios?",
        "y|a|an",
        r"annual(?:ly|i[sz]ed)?|yearly|p ?a|jae?hrlich\w*|jae?hrl|annuel(?:le)?s?|anua(?:l|les|is)",
    ),
}
_COMPOUNDS = {"tages": "day", "wochen": "week", "monats": "month", "quartals": "quarter"}
_COMPOUNDS |= {"jahres": "year"}
_COMPOUND = re.compile(rf"\b({'|'.join(_COMPOUNDS)})(?=[a-z]{{4}}|\b(?<!wochen))(?!tlich)")
_PER = r"(?:/|\b(?:per|a|each|pro|je|im|par|por|al|ao)\b)"
_UNIT = r"(?:units?|item|stue?ck|stk|einheit|unite|unidade?|un|ud|pcs?)"
_ODD_SPAN = re.compile(
    r"\b(?:ytd|mtd|(?:year|month|quarter) to date|hourly|(?:per|/) (?:hour|hr)"
    r"|fortnight\w*|bi ?(?:weekly|monthly|annual)|semi ?(?:annual|monthly)\w*|half year\w*"
    r"|halbjahr\w*|semestr\w+|bimestr\w+|quincen\w+|quinzen\w+"
    r"|(?:working|business|trading|work) ?days?|(?:arbeits|werk)tag\w*|jours? ouvr\w+"
    r"|dias? (?:habil|uti|util|labora)\w*)\b"
)
_LAST = "last|prior|previous|past|next|this|letzte[sn]?|dernier|derniere|ultimo|proximo"
_SCALES = (
    (1e-3, rf"{_PER} ?(?:1[,. ]?000|thousand|tausend|mille|mil|millar|milheiro)\b"),
    (1e-2, rf"{_PER} ?(?:100|hundred|hundert)\b|\b(?:cents|pence|centimes|centavos|centimos)\b"),
    (
        1e6,
        r"\b(?:millions?|millionen|mio|mn|millon(?:es)?|milhao|milhoes|m(?:eur|usd))\b"
        r"|[$€£] ?mm?\b|\bm ?[$€£]|(?<![\d,.])'?000[,.' ]000s?\b",
    ),
    (1e5, r"\blakhs?\b"),
    (
        1e3,
        r"(?<![\d,.])(?<!\d )'?000'?s?\b|(?:\bx|×|\*|\b(?:in|en|em)|[(\[]) ?[$€£]?1[,.' ]?000'?s?\b"
        r"|\b(?:thousands?|tausend\w*|tsd|milliers?|miles|millares|milhar(?:es)?|mil)\b"
        rf"|[$€£] ?k\b|\b[kt] ?€|\bk ?[$£]|\b[kt](?:eur|usd|chf)\b|\bk ?{_UNIT}\b|\bin k\b",
    ),
    (1e2, r"\b(?:in )?hundreds\b"),
)
_PERCENT = re.compile(
    r"(?<![\d.,])(?<!\d )%|\b(?:per ?cent(?:age)?|pct|pour ?cent(?:age)?|por ?ci?ento"
    r"|p[eo]rcenta(?:je|gem)|p[eo]rcentual)\b|prozent"
)


@dataclass(frozen=True)
class Implied:
    time_unit: str | None = None
    """A key of `DAYS`, whether the header says "per day" or "(days)"."""
    scale: float = 1.0
    """What one of the cells' numbers stands for: 1000 under "('000)", 0.01 under "per 100"."""
    percent: bool = False
    odd_span: bool = False
    """It speaks of a stretch of time that is not one unit: "last 6 months", "year to date"."""
    span_days: float | None = None
    """The length of that stretch, where the header gives it."""


def fold(text: str) -> str:
    """In lower case, without accents, and with a space between words however they were joined."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z\d])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", text)
    letters = unicodedata.normalize("NFKD", text.replace("’", "'").replace("´", "'").casefold())
    text = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return " ".join(re.sub(r"[_·\-]|\.(?!\d)", " ", text).replace("/", " / ").split())


def implied(header: str) -> Implied:
    return dissect(header)[0]


@lru_cache(maxsize=4096)
def dissect(header: str) -> tuple[Implied, str]:
    """What the header implies, and its folded text without the words that implied it."""
    text = fold(header[:300])
    scale = 1.0
    for factor, pattern in _SCALES:
        text, found = re.subn(pattern, " ", text)
        if found and scale == 1:
            scale = factor
    text, percent = _PERCENT.subn(" ", text)
    text, odd = _ODD_SPAN.subn(" ", text)
    text, rates, spans = _time_words(text)
    # In "daily sales, last 12 months" the rate is the unit, and the span only its sample.
    days = set(spans if not rates else (DAYS[unit] for unit in rates))
    if len(days) != 1 or (odd and not rates):
        return Implied(None, scale, bool(percent), bool(odd or days)), text
    length = days.pop()
    unit = next((unit for unit in DAYS if abs(length / DAYS[unit] - 1) < 0.005), None)
    return Implied(unit, scale, bool(percent), not unit, None if unit else length), text


def _time_words(text: str) -> tuple[str, set[str], list[float]]:
    """The rest of the text, the units named as a rate, and the days in each span that is named."""
    rates = {_COMPOUNDS[start] for start in _COMPOUND.findall(text)}
    text = _COMPOUND.sub(" ", text)
    spans = []
    for unit, (nouns, short, adjectives) in _TIME_WORDS.items():
        letter = {"day": "|d", "week": "|w", "month": "|m(?! ?[23])"}.get(unit, "")
        counted = rf"(?:\b(?:{_LAST})s? |\bl)?(?<![\d.,])([1-9]\d{{0,2}}) ?(?:{nouns}{letter})\b"
        spans += [int(count) * DAYS[unit] for count in re.findall(counted, text)]
        text = re.sub(counted, " ", text)
        rate = rf"{_PER} ?(\(?{_UNIT} )?(?:{nouns}|{short})\b|\b(?:{adjectives})\b"
        text, found = re.subn(rate, r" \1 ", text)
        if found:
            rates.add(unit)
        # A noun is the unit only where it ends a phrase: not in "year end" or "day shift".
        noun = rf"(?:\b(?:{_LAST}) |\bvor)?\b(?:{nouns})\b(?= ?(?:$|[)\],]|\d))|\bvorjahr\b"
        text, found = re.subn(noun if unit == "year" else noun.rpartition("|")[0], " ", text)
        spans += [DAYS[unit]] * found
    return text, rates, spans
