"""Labels that a person would take for the same: "Oak Ltd", "OAK  Ltd." and "Oak Limited"."""

import re
import unicodedata
from collections.abc import Iterable

from lotwise.text import listed

_COMPANY = re.compile(r"(?<=\w)[ ,]+(?:ltd|limited|inc|llc|plc|co|corp|gmbh|ag|sa|sarl|bv)$")
# Signs that end a label or stand between digits tell A+ from A-, and 1.5 from 15.
_SPACING = re.compile(r"""[\s'’"\u0300-\u036f]|(?<=\D)[-_,/&](?=.)|[-_,/&](?=\D)""")
_POINT = re.compile(r"\.(?!\d)|(?<=\D)\.")
MOST_NOTES = 3


def loose(label: str) -> str:
    """A label without its letter case, accents, spacing, leading zeros and form of company."""
    text = _POINT.sub("", unicodedata.normalize("NFKD", label).casefold())
    text = _SPACING.sub("", _COMPANY.sub("", text)) or label
    return (text.lstrip("0") or "0") if text.isdigit() else text


def near_label(label: str, known: Iterable[str]) -> str | None:
    wanted = loose(label)
    return next((other for other in known if loose(other) == wanted), None)


def split_groups(labels: Iterable[str]) -> list[str]:
    """A sentence for each set of distinct labels that are likely one."""
    alike: dict[str, list[str]] = {}
    for label in labels:
        alike.setdefault(loose(label), []).append(f"'{label}'")
    sentences = [
        f"{listed(twins, most=4)} count as {'two' if len(twins) == 2 else len(twins)} groups."
        for twins in alike.values()
        if len(twins) > 1
    ]
    if (more := len(sentences) - MOST_NOTES) > 1:
        sentences[MOST_NOTES:] = [f"{more:,} more names are split like these."]
    return sentences
