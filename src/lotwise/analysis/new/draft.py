"""The text of a commented case file. A line that starts `# name =` works once its # is removed."""

import math
import re
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from lotwise.modelling.modelfile import ModelFile
from lotwise.text import printable

COMMENT_AT = 34
_INTRODUCTIONS = {
    "columns": "Your headers, where they differ from the model's names.",
    "parameters": "Numbers that all items share. Use one time unit for every rate.",
    "options": "",
    "derived": "New columns, worked out from others.",
    "costs": "Further terms of the objective, in money per period.",
    "limits": "Rules can use any column or parameter, and these results: {results}.",
    "inferred": "Inputs that the source does not print.",
}


@dataclass
class Draft:
    """Entries by section; the section "" is the top of the file."""

    model: ModelFile
    sections: dict[str, list[str]] = field(default_factory=dict)
    names: set[str] = field(default_factory=set)
    trial: dict[str, Any] = field(default_factory=dict)
    """The case with a likely value in each blank, so that the rest of it can be checked."""

    def add(self, section: str, name: str, value: Any, remark: str = "", on: bool = True) -> None:
        line = f"{'' if on else '# '}{_key(name)} = {_value(value)}"
        remark = printable(remark)
        lines = [f"{line:{COMMENT_AT - 2}}  # {remark}" if remark else line]
        if remark and len(lines[0]) > 100:
            lines = [*_comment(f"{remark[0].upper()}{remark[1:]}:"), line]
        self.sections.setdefault(section, []).extend(lines)
        self.names.add(name)
        if on:
            self._try(section, name, value)

    def ask(self, section: str, name: str, trial: Any, remark: str) -> None:
        """A blank, which stops `solve` until it is filled."""
        self.add(section, name, "?", remark)
        self._try(section, name, trial)

    def _try(self, section: str, name: str, value: Any) -> None:
        (self.trial.setdefault(section, {}) if section else self.trial)[name] = value

    def say(self, section: str, text: str) -> None:
        self.sections.setdefault(section, []).extend(_comment(text))

    def example(self, section: str, name: str, value: Any, remark: str = "") -> None:
        """A commented entry, under a name that is still free."""
        while name in self.names or name in self.model.inputs or name in self.model.results:
            name = f"my_{name}"
        self.add(section, name, value, remark, on=False)

    def text(self) -> str:
        lines = [
            *_comment(f"A lotwise case. {self.model.summary}"),
            "# To try an example, remove the # in front of it.",
            "",
            *self.sections.get("", ()),
        ]
        for section, introduction in _INTRODUCTIONS.items():
            if section in self.sections:
                lead = introduction.format(results=", ".join(self.model.results) or "the model's")
                lines += ["", f"[{section}]", *_comment(lead), *self.sections[section]]
        return "\n".join(lines) + "\n"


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
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _value(name)


def _value(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(k)} = {_value(v)}" for k, v in value.items()) + " }"
    if isinstance(value, int | float):
        return repr(value).removesuffix(".0")
    text = str(value).replace("\\", "\\\\").replace('"', '\\"').replace("\t", "\\t")
    return '"' + "".join(c if printable(c) == c else f"\\u{ord(c):04X}" for c in text) + '"'
