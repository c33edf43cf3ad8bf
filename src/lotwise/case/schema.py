"""The keys of a case file, and their types."""

import copy
import math
import tomllib
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from lotwise.errors import InputError, Problems, did_you_mean
from lotwise.files.numbers import read_number
from lotwise.files.text import read_text

FORMAT = 1
MAX_BYTES = 10_000_000
BLANKS = ("", "?")  # what `lotwise new` leaves for the user to fill in


def as_number(value: Any) -> float:
    """A parameter's value: a number, or text such as "18%"."""
    if isinstance(value, str):
        if value.strip() in BLANKS:
            raise InputError("this is still blank. Give it a number.")
        return read_number(value)
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"needs a finite number, not {str(value)[:40]}.")
    return number


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True)


class CostEntry(_Strict):
    rule: str
    where: str | None = None


class LimitEntry(CostEntry):
    by: str | None = None


def _as_entry(value: Any) -> Any:
    return {"rule": value} if isinstance(value, str) else value


def _as_formula(value: Any) -> Any:
    return repr(value) if type(value) in (int, float) else value


class CaseFile(_Strict):
    format: int = FORMAT
    title: str = ""
    note: str = ""
    model: str = ""
    items: str = ""
    sheet: str | int | None = None
    header_row: int | None = None
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    whole_units: bool = False
    extend: str | None = None
    columns: dict[str, str] = {}
    parameters: dict[str, Annotated[float, BeforeValidator(as_number)]] = {}
    options: dict[str, str] = {}
    derived: dict[str, Annotated[str, BeforeValidator(_as_formula)]] = {}
    costs: dict[str, Annotated[CostEntry, BeforeValidator(_as_entry)]] = {}
    limits: dict[str, Annotated[LimitEntry, BeforeValidator(_as_entry)]] = {}
    inferred: dict[str, str] = {}

    def reading(self) -> dict[str, Any]:
        """The keys that say how to read the item table."""
        return {key: getattr(self, key) for key in READING_KEYS}


READING_KEYS = ("sheet", "header_row", "decimal", "delimiter", "encoding")


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(
            read_text(path, max_bytes=MAX_BYTES).replace("\r\n", "\n").replace("\r", "\n")
        )
    except InputError:
        raise
    except RecursionError:
        raise InputError(f"{path.name}: the file is nested too deep.") from None
    except ValueError as error:
        hint = ""
        if "Unescaped" in str(error) or "hex value" in str(error):
            hint = " In a path, write / for each backslash."
        elif "Invalid value" in str(error) or "after a statement" in str(error):
            hint = ' Text needs straight "quotes", and a number is written as 16000 or 0.18.'
        raise InputError(f"{path.name}: not valid TOML: {error}.{hint}") from None


def validate(raw: dict[str, Any], source: str, problems: Problems) -> tuple[CaseFile, set[str]]:
    """The keys that are sound, and the names of those that are not, so that checks can go on."""
    if type(raw.get("format")) is int and raw["format"] != FORMAT:
        raise InputError(
            f"{source}, format: this lotwise reads format {FORMAT}, not {raw['format']}. "
            "A later format needs a later lotwise."
        )
    try:
        return CaseFile.model_validate(raw), set()
    except ValidationError as failure:
        errors = failure.errors()
    sound, broken = copy.deepcopy(raw), set()
    for error in errors:
        place = [str(part) for part in error["loc"]]
        place = place[:1] if place[0] == "sheet" else place
        problems.add(f"{source}, {'.'.join(place)}: {_cause(error, place)}")
        broken.update(place[:2])
        if len(place) == 1:
            sound.pop(place[0], None)
        else:
            sound[place[0]].pop(error["loc"][1], None)
    return CaseFile.model_validate(sound), broken


def _cause(error: Any, place: list[str]) -> str:
    kind = error["type"]
    if len(place) == 2 and place[1] in (
        "whole_units",
        "extend",
        "sheet",
        "title",
        "items",
        "model",
    ):
        return "this key belongs at the top of the file, above every [section]."
    if kind == "value_error":
        return str(error["ctx"]["error"])
    if kind == "extra_forbidden":
        holder = {"limits": LimitEntry, "costs": CostEntry}.get(place[0], CaseFile)
        hint = did_you_mean(place[-1], holder.model_fields)
        if not hint and holder is CaseFile and type(error["input"]) in (int, float):
            hint = " A number belongs under [parameters]."
        return f"unknown key.{hint or ' The keys are ' + ', '.join(holder.model_fields) + '.'}"
    wanted = {
        "missing": "is missing.",
        "string_type": "needs text in quotes.",
        "int_type": "needs a whole number.",
        "bool_type": "needs true or false.",
        "dict_type": f"needs a section, written [{place[0]}].",
        "model_type": 'needs a rule in quotes, or { rule = "...", where = "..." }.',
    }
    return wanted.get(kind, f"{error['msg']}.")
