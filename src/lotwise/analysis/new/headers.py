"""Matching a user's headers to a model's inputs."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from difflib import SequenceMatcher
from functools import cache
from itertools import product

from lotwise.files.table import Table, header_key
from lotwise.modelling.declarations import Input
from lotwise.modelling.modelfile import ModelFile, load_model, shipped_models
from lotwise.rules.parse import parse_expression

# Every model has named rows, and every order quantity can come in packs.
_ITEM = Input(
    "item",
    text=True,
    headers="sku, item code, item id, item no, item number, product code, product id, "
    "part number, part no, article number, article, item name, product, product name, part, "
    "material, code, id, name, warehouse, description",
)
_PACK_SIZE = Input(
    "pack_size",
    optional=True,
    headers="case pack, order multiple",
    possible_headers="pack, units per case, case size",
)
_PERIODS = {"annual": "year", "yearly": "year", "yr": "year", "annum": "year", "daily": "day"}
_PERIODS |= {"monthly": "month", "weekly": "week", "quarterly": "quarter"}
_PERIODS |= {period: period for period in _PERIODS.values()}
_FILLERS = {*_PERIODS, "per", "unit", "units", "avg", "average", "in", "pcs", "qty", "required"}
_FILLERS |= {"usd", "eur", "gbp"}
EXACT, SURE, DOUBTFUL, NEAR = range(4)


@dataclass(frozen=True)
class Match:
    name: str
    headers: tuple[str, ...]
    """More than one where they fit equally well, which the user has to settle."""
    rank: int
    doubt: str = ""
    used: bool = True
    """False for a doubtful match that would change the model: it is only suggested."""

    @property
    def settled(self) -> bool:
        return self.used and len(self.headers) == 1


def trade_words(entries: Iterable[Input]) -> set[str]:
    """The headers to hope for, which help the reader to find the sheet and the header row."""
    return {word for entry in (_ITEM, *entries) for word in [entry.name, *_words(entry)[0]]}


@cache
def _shipped_inputs() -> list[Input]:
    models = map(load_model, shipped_models())
    return [_PACK_SIZE, *(entry for model in models for entry in model.inputs.values())]


def _words(entry: Input) -> tuple[list[str], list[str]]:
    """The usual and the possible headers of all inputs of this name."""
    alike = [entry, *(other for other in _shipped_inputs() if other.name == entry.name)]

    def keys(lists: Iterable[str]) -> list[str]:
        choices = ([w.split("|") for w in each.split()] for each in ",".join(lists).split(","))
        phrases = (" ".join(words) for each in choices for words in product(*each))
        return list(dict.fromkeys(filter(None, map(header_key, phrases))))

    return keys(e.headers for e in alike), keys(e.possible_headers for e in alike)


def _stem(key: str) -> frozenset[str]:
    """A header's words in any order and without units: "Cost per order" is `order_cost`."""
    words = [word.removesuffix("s") for word in key.split("_") if word not in _FILLERS]
    words = [word for word in words if not word.isdigit()]
    return frozenset(
        [*words, "unit"] if words in (["cost"], ["price"]) and "unit" in key else words
    )


def _says(key: str, word: str) -> bool:
    """Whether a header says `word`. "Sales" need not be unit sales, nor "Volume" annual volume."""
    if any(part in word and part not in key for part in ("unit", "qty")) or (
        periods_named([word]) and not periods_named([key])
    ):
        return False
    return bool(_stem(key)) and _stem(key) == _stem(word)


def _rank(entry: Input, header: str, others: Collection[str]) -> tuple[int, int] | None:
    """How well a header fits: the kind of match, then the place among the trade's words."""
    name, key = entry.name, header_key(header)
    if key == name:
        return EXACT, 0
    if "%" in header:  # "Carrying cost (%)" is a rate
        key = "_".join("rate" if word == "cost" else word for word in key.split("_"))
    stem = _stem(key)
    usual, possible = _words(entry)
    for rank, words in ((SURE, [name, *usual]), (DOUBTFUL, possible)):
        for place, word in enumerate(words):
            if key == word or (name != "item" and _says(key, word)):
                return rank, place * (name == "item" or rank == DOUBTFUL)
    if name == "item" or any(stem == _stem(other) for other in others):
        return None
    if _stem(name) < stem and len(stem) <= len(_stem(name)) + 1:
        return NEAR, 1
    return (NEAR, 0) if SequenceMatcher(None, key, name).ratio() >= 0.82 else None


def match_headers(table: Table, model: ModelFile, skip: Collection[str] = ()) -> dict[str, Match]:
    """The best header for each input that has one. No header serves twice."""
    inputs = {"item": _ITEM, **model.inputs}
    if "quantity" in model.results:
        inputs.setdefault("pack_size", _PACK_SIZE)
    others = trade_words([*_shipped_inputs(), *inputs.values()])
    fits: dict[tuple[tuple[int, int], str], list[str]] = {}
    for name, entry in inputs.items():
        for key, header in table.headers.items():
            rank = None if name in skip else _rank(entry, header, others)
            guessable = not entry.capacity_of and (entry.text or table.is_numeric(key))
            if rank and (rank[0] == EXACT or guessable):
                if rank[0] > EXACT and periods_named([header]) and "period" not in entry.unit:
                    rank = NEAR, 2  # "Annual order cost" is likely a total
                fits.setdefault((rank, name), []).append(key)
    needed = {name for entry in inputs.values() for name in (*entry.needs, *stand_ins(entry))}
    matches: dict[str, Match] = {}
    taken = {key for key in table.headers if key in skip}
    for ((kind, _), name), keys in sorted(fits.items(), key=lambda fit: fit[0][0]):
        free = [key for key in keys if key not in taken]
        if name == "item" and kind != EXACT:
            free = [key for key in free if _can_name(table, key)]
        if free and name not in matches:
            headers = tuple(table.headers[key] for key in free)
            sure = kind <= SURE
            used = sure or inputs[name].required or name in needed
            doubt = _doubt(inputs[name], headers[0]) or ("" if sure else "a guess from its name")
            matches[name] = Match(name, headers, kind, doubt, used)
            taken.update(free)
    if "item" not in matches:
        texts = (key for key in table.headers if key not in taken and not table.is_numeric(key))
        if key_found := next((key for key in texts if _can_name(table, key)), None):
            doubt = "the first text column without repeats"
            matches["item"] = Match("item", (table.headers[key_found],), NEAR, doubt)
    return {name: matches[name] for name in inputs if name in matches}


def _can_name(table: Table, key: str) -> bool:
    names = set(table.text(key).tolist())
    return len(names) == len(table) and "" not in names


def _doubt(entry: Input, header: str) -> str:
    if "%" in header and entry.is_money:
        return f"the header says %, and {entry.name} is {entry.unit}"
    if periods_named([header]) and entry.unit and "period" not in entry.unit:
        return f"the header names a period, and {entry.name} is {entry.unit}"
    if "cost" in entry.name and _stem(header_key(header)) in ({"price"}, {"unit", "price"}):
        return "right if it is what you pay, not what you charge"
    return ""


def stand_ins(entry: Input) -> list[str]:
    """The inputs from which this one can be worked out."""
    return parse_expression(entry.otherwise).names() if entry.otherwise else []


def lacking(model: ModelFile, given: Collection[str]) -> list[str]:
    """The inputs that are still needed. Half of a stand-in formula asks for its other half."""
    names: list[str] = []
    for entry in model.inputs.values():
        if entry.required and entry.name not in given:
            parts = stand_ins(entry)
            begun = any(part in given for part in parts)
            names += [part for part in parts if part not in given] if begun else [entry.name]
        elif entry.name in given:
            names += [name for name in entry.needs if name not in given]
    return list(dict.fromkeys(names))


def periods_named(headers: Iterable[str]) -> set[str]:
    words = (header_key(header.replace("(", " ").replace("[", " ")) for header in headers)
    return {_PERIODS[word] for key in words for word in key.split("_") if word in _PERIODS}
