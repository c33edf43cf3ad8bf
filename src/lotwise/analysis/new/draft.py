"""The text of a commented case file. A line that starts `# name =` works once its # is removed."""

import datetime
import math
import re
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from lotwise.case.given.period import Period
from lotwise.modelling.modelfile import ModelFile
from lotwise.text import printable

COMMENT_AT = 34
_INTRODUCTIONS = {
    "columns": "Your headers, where they differ from the model's names.",
    "parameters": "Numbers that all items share.",
    "time_units": "The figures that are given in another unit of time than one period.",
    "tables": "",
    "combine": "How the rows that share a name become one item.",
    "history": "The sales that give demand.",
    "current": "Today's plan, against which the saving is given.",
    "options": "",
    "derived": "New columns, worked out from others.",
    "costs": "Further terms of the objective, in money per period.",
    "limits": "Rules can use any column or parameter, and these results: {results}.",
    "inferred": "Inputs that the source does not print.",
}
_TOP_REMARKS = {"model": "`lotwise models` lists the others", "items": "relative to this file"}


@dataclass(frozen=True)
class Blank:
    section: str
    key: str
    advice: str

    @property
    def name(self) -> str:
        """An input's own name, or else as in "time_units.demand"."""
        own = self.section in ("", "columns", "parameters")
        return self.key if own else f"{self.section}.{self.key}"


@dataclass
class Draft:
    """Entries by section; the section "" is the top of the file."""

    model: ModelFile
    period: str | None = None
    sections: dict[str, list[str]] = field(default_factory=dict)
    names: set[str] = field(default_factory=set)
    trial: dict[str, Any] = field(default_factory=dict)
    """The case with a likely value in each blank, so that the rest of it can be checked."""
    blanks: list[Blank] = field(default_factory=list)
    told: list[str] = field(default_factory=list)
    """What was decided, in sentences for the terminal."""
    verbatim: str | None = None
    """The whole text, where a file is copied as it is."""

    def add(self, section: str, name: str, value: Any, remark: str = "", on: bool = True) -> None:
        line = f"{'' if on else '# '}{_key(name)} = {toml_value(value)}"
        remark = printable(remark)
        lines = [f"{line:{COMMENT_AT - 2}}  # {remark}" if remark else line]
        if remark and len(lines[0]) > 100:
            lines = [*_comment(f"{remark[0].upper()}{remark[1:]}{':' * (remark[-1] != '?')}"), line]
        self.sections.setdefault(section, []).extend(lines)
        self.names.add(name)
        if on:
            self.open(section)[name] = value

    def ask(self, section: str, name: str, trial: Any, advice: str) -> None:
        """A blank, which stops `solve` until it is filled."""
        self.add(section, name, "?", advice)
        self.open(section)[name] = trial
        self.blanks.append(Blank(section, name, advice))

    def open(self, section: str) -> dict[str, Any]:
        """Write a section even if it stays empty. Gives its entries in `trial`."""
        self.sections.setdefault(section, [])
        entries = self.trial
        for part in filter(None, section.split(".", 1)):
            entries = entries.setdefault(part, {})
        return entries

    def say(self, section: str, text: str) -> None:
        self.sections.setdefault(section, []).extend(_comment(text))

    def tell(self, sentence: str) -> None:
        self.told.append(sentence)

    def example(self, section: str, name: str, value: Any, remark: str = "") -> None:
        """A commented entry, under a name that is still free."""
        while name in self.names or name in self.model.inputs or name in self.model.results:
            name = f"my_{name}"
        self.add(section, name, value, remark, on=False)

    def remark(self, section: str, name: str) -> str:
        """What an entry holds."""
        if not section:
            return _TOP_REMARKS.get(name, "")
        if section == "options" and name in self.model.options:
            return " or ".join(self.model.options[name])
        entry = self.model.inputs.get(name)
        if section not in ("parameters", "columns") or not entry:
            return ""
        unit = self.trial.get("time_units", {}).get(name, self.period or "").removesuffix("s")
        limit = entry.capacity_of and f"switches on the limit {entry.capacity_of}"
        words = Period(unit).words(entry.unit) * (section != "columns" or not entry.time_power)
        return "; ".join(filter(None, (words, limit)))

    def text(self) -> str:
        if self.verbatim is not None:
            return self.verbatim
        lines = [
            *_comment(f"A lotwise case. {self.model.summary}"),
            "# To try an example, remove the # in front of it.",
            "",
            *self.sections.get("", ()),
        ]
        places = {section: place for place, section in enumerate(_INTRODUCTIONS)}
        results = ", ".join(self.model.results) or "the model's"
        for section in sorted(
            [name for name in self.sections if name not in ("", "tables")],
            key=lambda name: places.get(name.partition(".")[0], len(places)),
        ):
            lead = Period(self.period).words(
                _INTRODUCTIONS.get(section, "").format(results=results)
            )
            title = ".".join(map(_key, section.split(".", 1)))
            lines += ["", f"[{title}]", *_comment(lead), *self.sections[section]]
        return "\n".join(lines) + "\n"


def add_choices(draft: Draft, given: set[str]) -> None:
    """Point out what the model offers and the case does not use."""
    model = draft.model
    if "quantity" in model.results and "whole_units" not in given:
        draft.add("", "whole_units", True, "order whole units only", on=False)
    for name, choices in model.options.items():
        if name not in given:
            draft.add("options", name, choices[0], draft.remark("options", name), on=False)
    if unused := [
        f"{name} ({Period(draft.period).words(entry.unit)})" if entry.unit else name
        for name, entry in model.inputs.items()
        if not (entry.required or entry.capacity_of or name in given)
    ]:
        draft.say("parameters", f"Optional, here or as a column: {', '.join(unused)}.")


def add_examples(draft: Draft, result: str, total: float, item: str | None, by: str) -> None:
    """Examples of each kind of rule. `total` is a sum of `result` that the plan stays within."""
    room = round_up(total)
    draft.example("derived", "dozens", f"{result} / 12", "a name that rules can then use")
    draft.example("costs", "handling", f"0.01 * sum({result})")
    draft.example("limits", "in_all", f"sum({result}) <= {room}", "one limit on a sum")
    draft.example("limits", "each_item", f"{result} <= {room}", "no sum: holds for each item")
    if item is not None:
        draft.example("limits", "one_item", f"{result}[{item!r}] <= {room}", "one item")
        some = {"rule": f"sum({result}) <= {room}", "where": f"item in [{item!r}]"}
        draft.example("limits", "some_items", some, "only the items that `where` picks")
    groups = {"rule": f"sum({result}) <= {room}", "by": by}
    draft.example("limits", "per_group", groups, "one limit for each value of a column")


def round_up(value: float) -> int:
    """To two digits, and at least 1."""
    value = max(value, 1) if math.isfinite(value) else 1
    unit: int = 10 ** max(math.floor(math.log10(value)) - 1, 0)
    return math.ceil(value / unit) * unit


def _comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(printable(text), 96)]


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else toml_value(name)


def toml_value(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(k)} = {toml_value(v)}" for k, v in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    if isinstance(value, datetime.date):
        return str(value)
    if isinstance(value, int | float):
        return repr(value).removesuffix(".0")
    text = str(value).replace("\\", "\\\\").replace('"', '\\"').replace("\t", "\\t")
    return '"' + "".join(c if printable(c) == c else f"\\u{ord(c):04X}" for c in text) + '"'
