"""Matching a user's headers to a model's inputs."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from difflib import SequenceMatcher

from lotwise.files.table import Table, header_key
from lotwise.modelling.declarations import Input
from lotwise.modelling.modelfile import ModelFile
from lotwise.rules.parse import parse_expression

# For each input, words that mean it in the trade, and after the bar, words that only may.
_TRADE_WORDS = {
    "item": "sku item_code item_id item_no item_number product_code product_id part_number "
    "part_no article_number article item_name product product_name part material code id name "
    "warehouse description |",
    "demand": "usage consumption units_sold demand_rate sales_units unit_sales forecast_demand "
    "demand_forecast | sales forecast sales_volume annual_volume",
    "order_cost": "setup_cost set_up_cost ordering_cost reorder_cost replenishment_cost "
    "order_fee fixed_order_cost | fixed_cost setup delivery_cost",
    "unit_cost": "purchase_price purchase_cost purchasing_cost cost_price item_cost buy_price "
    "standard_cost landed_cost | unit_price price cost unit_value",
    "holding_cost": "carrying_cost carry_cost storage_cost inventory_holding_cost "
    "inventory_carrying_cost | holding",
    "holding_rate": "carrying_rate carrying_charge holding_cost_rate carrying_cost_rate "
    "holding_percent holding_pct | interest_rate cost_of_capital",
    "space": "cube footprint storage_space shelf_space unit_volume | volume area size m3 m2",
    "backorder_cost": "back_order_cost backlog_cost backordering_cost | shortage_cost "
    "stockout_cost penalty_cost",
    "shortage_cost": "stockout_cost stock_out_cost | backorder_cost penalty_cost",
    "production_rate": "manufacturing_rate | production output_rate",
    "safety_stock": "buffer_stock reserve_stock | min_stock",
    "decay_rate": "deterioration_rate spoilage_rate | spoilage decay deterioration waste_rate",
    "decay_cost": "deterioration_cost spoilage_cost | waste_cost",
    "disposal_cost": "scrap_cost | waste_cost",
    "elasticity": "price_elasticity |",
    "max_price": "maximum_price price_cap price_ceiling |",
    "lot_size": "| batch_size",
    "location": "| site region city",
    "pack_size": "case_pack order_multiple | pack units_per_case case_size",
}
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


def trade_words(names: Iterable[str]) -> set[str]:
    """The headers to hope for, which help the reader to find the sheet and the header row."""
    return {word for name in names for word in [name, *_words(name, 0)]}


def _words(name: str, part: int) -> list[str]:
    return _TRADE_WORDS.get(name, "|").split("|")[part].split()


def _stem(key: str) -> frozenset[str]:
    """A header's words in any order and without units: "Cost per order" is `order_cost`."""
    words = [word.removesuffix("s") for word in key.split("_") if word not in _FILLERS]
    words = [word for word in words if not word.isdigit()]
    return frozenset(
        [*words, "unit"] if words in (["cost"], ["price"]) and "unit" in key else words
    )


def _says(key: str, word: str) -> bool:
    """Whether a header says `word`. "Sales" need not be unit sales, nor "Volume" annual volume."""
    if ("unit" in word and "unit" not in key) or (
        periods_named([word]) and not periods_named([key])
    ):
        return False
    return bool(_stem(key)) and _stem(key) == _stem(word)


def _rank(name: str, header: str, others: Collection[str]) -> tuple[int, int] | None:
    """How well a header fits: the kind of match, then the place among the trade's words."""
    key = header_key(header)
    if key == name:
        return EXACT, 0
    if "%" in header:  # "Carrying cost (%)" is a rate
        key = "_".join("rate" if word == "cost" else word for word in key.split("_"))
    stem = _stem(key)
    for rank, words in ((SURE, [name, *_words(name, 0)]), (DOUBTFUL, _words(name, 1))):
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
    inputs = {"item": Input("item", text=True), **model.inputs}
    if "quantity" in model.results:
        inputs.setdefault("pack_size", Input("pack_size", optional=True))
    others = trade_words([*_TRADE_WORDS, *inputs])
    fits: dict[tuple[tuple[int, int], str], list[str]] = {}
    for name, entry in inputs.items():
        for key, header in table.headers.items():
            rank = None if name in skip else _rank(name, header, others)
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
    if "%" in header and entry.unit.startswith("money"):
        return f"the header says %, and {entry.name} is {entry.unit}"
    if periods_named([header]) and entry.unit and "period" not in entry.unit:
        return f"the header names a period, and {entry.name} is {entry.unit}"
    if entry.name == "unit_cost" and _stem(header_key(header)) <= {"unit", "price"}:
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
