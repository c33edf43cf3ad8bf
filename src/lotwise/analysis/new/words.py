"""What a header calls its column, apart from the order of its words, their endings and units."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import product

from lotwise.files.implied import dissect, fold

Words = frozenset[str]
UNIT, QUANTITY, TOTAL = "unit", "qty", "total"


def _stem(word: str) -> str:
    """The same for a singular and its plural, and for Stück and Stueck."""
    word = re.sub("(?<=[aou])e", "", word)
    return word.removesuffix("s").removesuffix("e") if len(word) > 3 else word


def _stems(text: str) -> Words:
    return frozenset(map(_stem, fold(text).split()))


CURRENCIES = _stems("usd eur euro gbp chf brl mxn inr rs cad aud dollar")
_FILLERS = CURRENCIES | _stems(
    "per of in the for to at pro je der im de du des la le par en del el por do da em "
    "avg average mean expected estimated est current existing today present fy "
    "durchschnitt durchschnittlich durchschnittlicher durchschnittliche mittlerer aktuelle "
    "moyen moyenne actuel actuelle estimée prévue medio media promedio actual atual estimada "
    "ht netto"
)
PACKS = {"case": "case box carton karton caisse caja caixa", "pallet": "pallet palette"}
PACKS |= {"dozen": "dozen doz"}
MEASURES = PACKS | {"kg": "kg kilo kilogram", "ton": "ton tonne tonnen tonelada", "lb": "lb lbs"}
MEASURES |= {"litre": "litre liter litro", "metre": "metre meter metro"}
_ALIKE = {
    stem: word
    for word, forms in (
        (UNIT, "unit pcs pc piece each ea stück stk einheit einheiten unité unitaire"),
        (UNIT, "unitario unitaria unidad unidade uds un und peça pieza"),
        (QUANTITY, "qty quantity quantities menge anzahl quantité qté cantidad cant"),
        (QUANTITY, "quantidade qtd qtde"),
        (TOTAL, "total gesamt"),
        *MEASURES.items(),
    )
    for stem in _stems(forms)
}


def _tokens(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", dissect(text)[1])


def words_of(text: str) -> Words:
    """Without numbers, symbols of one letter, units of time and words such as "of"."""
    stems = (_stem(word) for word in _tokens(text) if len(word) > 1 and not word.isdigit())
    return frozenset(_ALIKE.get(stem, stem) for stem in stems if stem not in _FILLERS)


def run_together(text: str) -> Words:
    """As one word, so that "set-up cost" is "setup cost", and "Bestell Kosten" a German noun."""
    return words_of("".join(_tokens(text)))


def names_a_currency(text: str) -> bool:
    return bool(re.search("[$£¥₹€]", text) or CURRENCIES & set(map(_stem, _tokens(text))))


def phrases(listing: str) -> Iterator[str]:
    """The phrases between commas, with one for each choice in "setup|order cost"."""
    for phrase in filter(str.strip, listing.split(",")):
        yield from map(" ".join, product(*(word.split("|") for word in phrase.split())))


@dataclass(frozen=True)
class Phrase:
    words: Words
    timed: bool
    """Whether a header needs a unit of time to mean this: "annual volume", but not "volume"."""


@dataclass(frozen=True)
class Vocabulary:
    """Phrases, each with its place in the list."""

    places: dict[Phrase, int]

    def place(self, words: Words, timed: bool = False, spare: Words = frozenset()) -> int | None:
        """Of the first phrase that has these words. Those in `spare` may be left over."""
        forms = [words]
        for word in spare & words:
            forms += [form - {word} for form in forms]
        keys = (Phrase(form, said) for form in forms for said in {False, timed})
        return min((self.places[key] for key in keys if key in self.places), default=None)

    def within(self, words: Collection[str], most_left: int = 99) -> bool:
        """Whether some phrase stands among these words."""
        return any(
            phrase.words.issubset(words) and len(words) - len(phrase.words) <= most_left
            for phrase in self.places
            if not phrase.timed
        )


@cache
def vocabulary(listing: str) -> Vocabulary:
    places: dict[Phrase, int] = {}
    for place, phrase in enumerate(phrases(listing)):
        timed = dissect(phrase)[0].time_unit is not None
        for words in (words_of(phrase), run_together(phrase)):
            if words:
                places.setdefault(Phrase(words, timed), place)
    return Vocabulary(places)
