"""Matching a user's headers to a model's inputs."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from difflib import SequenceMatcher
from functools import cache

import numpy as np

from lotwise.analysis.new.headings import Heading, varies
from lotwise.analysis.new.words import (
    MEASURES,
    PACKS,
    QUANTITY,
    TOTAL,
    UNIT,
    Words,
    phrases,
    vocabulary,
    words_of,
)
from lotwise.files.implied import fold
from lotwise.modelling.declarations import Input, Result
from lotwise.modelling.modelfile import ModelFile, load_model, shipped_models
from lotwise.rules.parse import parse_expression

# Every order quantity can come in packs.
_PACK_SIZE = Input(
    "pack_size",
    unit="units",
    optional=True,
    headers="case pack, order multiple, Verpackungseinheit, VPE, colisage, "
    "multiple|múltiplo commande|pedido|compra",
    possible_headers="pack, units per case, case size",
)
_SELLING = "selling|sale|retail|list|sell price, revenue, margin, vente, venta, venda, verkauf"
_PRICE = "price, Preis, Stückpreis, Einzelpreis, prix, precio, preço"
_UNIT_PRICE = "unit price, Stückpreis, Einzelpreis, prix|precio|preço unitario"
MONEY = (
    "value, revenue, amount, cost, spend, Wert, Umsatz, Kosten, valeur, montant, coût, valor, "
    f"importe, costo, coste, custo, {_PRICE}"
)
_LENGTH = re.compile(r"(?<!\d )(?<!\d)\b(?:days|weeks|months|tagen?|wochen|jours|dias|semanas)\b")
EXACT, SURE, DOUBTFUL, NEAR = range(4)


@dataclass(frozen=True)
class Match:
    name: str
    headings: tuple[Heading, ...]
    """More than one where they fit equally well, which the user has to settle."""
    rank: int
    doubt: str = ""
    """What the user has to confirm. The entry is then a blank."""
    used: bool = True
    """False for a doubtful match that the model can do without: it is only suggested."""
    remark: str = ""

    @property
    def heading(self) -> Heading:
        return self.headings[0]

    @property
    def settled(self) -> bool:
        return self.used and not self.doubt and len(self.headings) == 1


@cache
def shipped_inputs() -> list[Input]:
    models = map(load_model, shipped_models())
    return [_PACK_SIZE, *(entry for model in models for entry in model.inputs.values())]


def inputs_of(model: ModelFile) -> dict[str, Input]:
    packs = {"pack_size": _PACK_SIZE} if "quantity" in model.results else {}
    return {**packs, **model.inputs}


def driver_of(model: ModelFile) -> Input | None:
    """The input that sets an item's size, as demand does."""
    return next((entry for entry in model.inputs.values() if entry.idle_at_zero), None)


@cache
def listings(entry: Input) -> tuple[str, str]:
    """The usual and the possible headers of all inputs of this name."""
    alike = [entry, *(other for other in shipped_inputs() if other.name == entry.name)]
    usual = [entry.name.replace("_", " "), *(other.headers for other in alike)]
    return ",".join(usual), ",".join(other.possible_headers for other in alike)


def usual_headers(entries: Iterable[Input]) -> set[str]:
    return {phrase for entry in entries for phrase in phrases(listings(entry)[0])}


def spare_words(entry: Input | Result) -> Words:
    """The words that a header may add: "Holding cost per unit", but not "Order cost per unit"."""
    if entry.unit.startswith("units"):
        return frozenset([UNIT, QUANTITY, *MEASURES, *[TOTAL] * bool(entry.time_power)])
    if entry.unit.startswith("share"):
        return words_of("unit value price") if "value" in entry.unit else frozenset()
    return frozenset([UNIT, *MEASURES] if "unit" in entry.unit else [])


def stand_ins(entry: Input) -> list[str]:
    """The inputs from which this one can be worked out."""
    return parse_expression(entry.otherwise).names() if entry.otherwise else []


def amount_for(entry: Input) -> Input | None:
    """The sum of money that this share stands in for, as a holding rate does for a cost."""
    known = (other for other in shipped_inputs() if entry.name in stand_ins(other))
    return next(known, None) if entry.is_share else None


def rank_of(entry: Input, heading: Heading) -> tuple[int, int] | None:
    """How well a column fits: the kind of match, then the place among the possible headers."""
    if heading.key == entry.name:
        return EXACT, 0
    if entry.capacity_of or not (entry.text or heading.is_numeric):
        return None
    amount = amount_for(entry) if heading.implied.percent else None
    usual, possible = listings(entry)
    spare = spare_words(entry)
    if heading.says(usual, spare) or (amount and heading.says(listings(amount)[0], spare)):
        return SURE, 0
    if (place := heading.place_in(possible, spare)) is not None:
        return DOUBTFUL, place
    return None


def _is_near(entry: Input, heading: Heading) -> bool:
    """Whether the header is misspelt, or has a word or two more than a usual one."""
    if entry.capacity_of or entry.text or not heading.is_numeric:
        return False
    if entry.unit.startswith("units") and heading.mentions(_PRICE):
        return False
    if any((rank_of(other, heading) or (NEAR,))[0] <= SURE for other in shipped_inputs()):
        return False
    return SequenceMatcher(None, heading.key, entry.name).ratio() >= 0.82 or vocabulary(
        listings(entry)[0]
    ).within(heading.words, most_left=2)


def _fits(model: ModelFile, entry: Input, heading: Heading) -> tuple[int, int] | None:
    rank = rank_of(entry, heading) or ((NEAR, 0) if _is_near(entry, heading) else None)
    if rank is None:
        return None
    if heading.implied.percent and entry.is_money and model.share_for(entry.name):
        return None  # "Holding cost (%)" is the rate
    if rank[0] == DOUBTFUL and heading.implied.percent and entry.is_share:
        rank = (SURE, 0) if len(heading.words) == 1 and amount_for(entry) else rank
    if rank[0] <= SURE and entry.time_power < 0 and heading.implied.time_unit == "year":
        rank = EXACT, -1  # a year's figure is steadier than last month's, and names its unit
    return (max(rank[0], DOUBTFUL), 1000) if _doubt(model, entry, heading) else rank


def match_headers(
    headings: Sequence[Heading], model: ModelFile, given: Collection[str] = ()
) -> dict[str, Match]:
    """The best column for each input that is not `given`. No column serves twice."""
    inputs = inputs_of(model)
    fits: dict[tuple[tuple[int, int], str], list[Heading]] = {}
    for name, entry in inputs.items():
        for heading in headings:
            if name not in given and (rank := _fits(model, entry, heading)):
                fits.setdefault((rank, name), []).append(heading)
    matches: dict[str, Match] = {}
    taken: set[Heading] = set()
    for ((kind, _), name), found in sorted(fits.items(), key=lambda fit: fit[0][0]):
        free = [heading for heading in found if heading not in taken]
        if free and name not in matches:
            taken.update(free)
            free = [heading for heading in free if heading.table is free[0].table]
            doubt = _doubt(model, inputs[name], free[0])
            doubt = doubt or ("a guess from its name" if kind > SURE else "")
            matches[name] = Match(name, tuple(free), kind, doubt)
    _weigh_prices(matches, inputs, headings)
    _weigh_amounts(matches, model)
    _weigh_groups(matches, inputs)
    _weigh_measures(matches, model)
    read_anyway = {heading.key for heading in headings}
    return {
        name: replace(
            matches[name],
            used=not matches[name].doubt
            or name in read_anyway
            or _is_needed(inputs[name], inputs, {*given, *matches}, matches),
        )
        for name in [*model.inputs, *inputs]
        if name in matches
    }


def _is_needed(
    entry: Input, inputs: dict[str, Input], known: set[str], matches: dict[str, Match]
) -> bool:
    if entry.required:
        parts = stand_ins(entry)
        sure = [part in known and not (part in matches and matches[part].doubt) for part in parts]
        return not (parts and all(sure))
    pairs = [
        {other.name, other.needed_without} for other in inputs.values() if other.needed_without
    ]
    if any(entry.name in pair and not (pair - {entry.name}) & known for pair in pairs):
        return True
    return any(
        entry.name in (other.needs if name in known else stand_ins(other))
        for name, other in inputs.items()
    )


def _doubt(model: ModelFile, entry: Input, heading: Heading) -> str:
    found = heading.implied
    if entry.unit.startswith("units") and (heading.is_money or heading.mentions(MONEY)):
        return f"it looks like money, and {entry.name} is in units"
    if entry.is_share and heading.is_money and not found.percent:
        return f"it looks like money, and {entry.name} is a share"
    if found.percent and entry.unit.startswith("units"):
        return f"it is a percentage, and {entry.name} is in units"
    if entry.time_power < 0 and found.time_unit and _LENGTH.search(fold(heading.header)):
        return f"it is a length of time, and {entry.name} is {entry.unit}"
    timeless = not entry.time_power and any(other.time_power for other in model.inputs.values())
    if found.time_unit and timeless and entry.unit and not entry.text:
        return f"it names a {found.time_unit}, and {entry.name} is {entry.unit}"
    return ""


def _weigh_prices(
    matches: dict[str, Match], inputs: dict[str, Input], headings: Sequence[Heading]
) -> None:
    """A price may be what is charged. Beside the costs of buying alone, it is what is paid."""
    buying = any(not m.doubt and inputs[name].is_money for name, m in matches.items())
    selling = any(heading.mentions(_SELLING) for heading in headings)
    for name, match in matches.items():
        heading = match.heading
        if match.rank != DOUBTFUL or not inputs[name].is_money or not heading.mentions(_PRICE):
            continue
        if buying and not selling and heading.says(_UNIT_PRICE) and not heading.implied.time_unit:
            matches[name] = replace(match, doubt="", remark="what you pay")
        else:
            matches[name] = replace(match, doubt="it must be what you pay, not what you charge")


def _weigh_amounts(matches: dict[str, Match], model: ModelFile) -> None:
    """An amount that makes no sense against the unit's cost may be a share, or a total."""
    for name, match in matches.items():
        if match.doubt or not (share := model.share_for(name)):
            continue
        parts = stand_ins(amount_for(model.inputs[share]) or model.inputs[name])
        base = next(
            (matches[p] for p in parts if p in matches.keys() - {share}),
            None,
        )
        own, found = match.heading.figures, match.heading.implied
        if not (base and len(own) and len(base.heading.figures)) or match.heading.is_money:
            continue
        cost = np.median(base.heading.figures) * base.heading.implied.scale
        ratio = np.median(own) * found.scale / cost
        like_shares = ratio < 0.02 and own.min() >= 0.02 and own.max() < 1
        if found.time_unit in (None, "year") and (ratio > 1 or like_shares):
            size = "more than" if ratio > 1 else "under 2% of"
            doubt = f"it is {size} the unit's cost. If it is a share of that, call this {share}"
            matches[name] = replace(match, doubt=doubt)


def _weigh_measures(matches: dict[str, Match], model: ModelFile) -> None:
    """A cost per case does not go with a demand in pieces, nor one per ton with kilograms."""
    driver = driver_of(model)
    counted = matches[driver.name].heading.words if driver and driver.name in matches else set()
    for name, match in matches.items():
        own, theirs = match.heading.words & MEASURES.keys(), counted & MEASURES.keys()
        priced = name in model.inputs and model.inputs[name].unit.startswith("money per unit")
        if priced and own and own != theirs and (theirs or own & PACKS.keys()):
            doubt = f"it is per {min(own)}. If demand is not, convert it under [derived]"
            matches[name] = replace(match, doubt=doubt)


def _weigh_groups(matches: dict[str, Match], inputs: dict[str, Input]) -> None:
    """A figure that a supplier's items share cannot differ between them."""
    for name, match in matches.items():
        if match.doubt or not (within := inputs[name].same_within):
            continue
        heading, group = match.heading, matches[within].heading if within in matches else None
        if (
            varies(heading, group)
            if group and group.table is heading.table
            else (not group and len(heading.labels) > 1 and match.rank > EXACT)
        ):
            matches[name] = replace(match, doubt=f"it must be one number for each {within}")


def lacking(model: ModelFile, given: Collection[str]) -> list[str]:
    """The inputs that are still needed. Half of a stand-in formula asks for its other half."""
    names: list[str] = []
    for entry in model.inputs.values():
        if entry.required and entry.name not in given:
            parts = stand_ins(entry)
            begun = any(part in given for part in parts)
            names += [part for part in parts if part not in given] if begun else [entry.name]
        elif entry.needed_without and not {entry.name, entry.needed_without} & {*given}:
            names.append(entry.needed_without)
        elif entry.name in given:
            names += [name for name in entry.needs if name not in given]
    return list(dict.fromkeys(names))
