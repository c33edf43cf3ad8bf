"""`[variants.NAME]`: keys that are laid over those of the case."""

from collections.abc import Mapping
from typing import Any

from lotwise.errors import InputError, did_you_mean

_DEFINING = ("parameters", "derived", "decisions")
_NESTED = ("stock", "tables")


def overlaid(raw: Mapping[str, Any], variant: str) -> dict[str, Any]:
    """Each entry of a section replaces the one of its name. A stock or a table keeps the keys that
    the variant leaves out."""
    variants = raw["variants"] if isinstance(raw.get("variants"), Mapping) else {}
    if not isinstance(keys := variants.get(variant), Mapping):
        listed = f" It has {', '.join(variants)}." if variants else ""
        hint = did_you_mean(variant, set(variants) - {variant}) or listed
        raise InputError(f"the case has no [variants.{variant}].{hint}")
    if "variants" in keys:
        raise InputError("a variant cannot have variants of its own.")
    keys = _with_fixed_decisions(raw, keys)
    # A name that the variant defines is no longer what it was.
    sections = (keys.get(section) for section in _DEFINING)
    redefined = {name for given in sections if isinstance(given, Mapping) for name in given}
    found = dict(raw)
    for section in _DEFINING:
        if isinstance(given := found.get(section), Mapping):
            found[section] = {name: v for name, v in given.items() if name not in redefined}
    for key, value in keys.items():
        found[key] = _merged(found.get(key), value, 2 if key in _NESTED else key != "objective")
    return found


def _with_fixed_decisions(raw: Mapping[str, Any], keys: Mapping[str, Any]) -> Mapping[str, Any]:
    """A decision that is given a number stays one, with just that value, so that limits on it
    still hold. So does the last one, if it is given a formula."""
    own, numbers, formulas, more = (
        dict(part) if isinstance(part, Mapping) else {}
        for part in (raw.get("decisions"), *map(keys.get, _DEFINING))
    )
    fixed = {name: numbers.pop(name) for name in own if name in numbers}
    if not more and own.keys() <= {*fixed, *formulas} and len(own) - len(fixed) == 1:
        fixed |= {name: formulas.pop(name) for name in own if name in formulas}
    if not fixed:
        return keys
    for name, value in fixed.items():
        kept = own[name].items() if isinstance(own[name], Mapping) else ()
        more[name] = {k: v for k, v in kept if k in ("shared", "by")} | {"from": value, "to": value}
    return {**keys, "parameters": numbers, "derived": formulas, "decisions": more}


def _merged(old: Any, new: Any, depth: int) -> Any:
    if not (depth and isinstance(old, Mapping) and isinstance(new, Mapping)):
        return new
    return {**old, **{key: _merged(old.get(key), value, depth - 1) for key, value in new.items()}}


def texts_in(value: Any) -> list[str]:
    """All the text of some keys, at any depth."""
    if isinstance(value, Mapping | list | tuple):
        inner = value.values() if isinstance(value, Mapping) else value
        return [text for part in inner for text in texts_in(part)]
    return [value] if isinstance(value, str) else []
