"""The keys of a case file, and their types."""

import calendar
import copy
import datetime
import math
import re
import tomllib
import unicodedata
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from numbers import Real
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from lotwise.errors import InputError, Problems, did_you_mean
from lotwise.files.implied import DAYS
from lotwise.files.numbers import read_number, readings
from lotwise.files.table import header_key
from lotwise.files.text import read_text
from lotwise.modelling.modelfile import EVERY_ITEM
from lotwise.rules.parse import parse_expression

FORMAT = 1
MAX_BYTES = 10_000_000
BLANKS = ("", "?")  # what `lotwise new` leaves for the user to fill in


def as_number(value: Any) -> float:
    """A parameter's value: a number, or text such as "18%" or "30/365"."""
    if isinstance(value, str):
        if value.strip() in BLANKS:
            raise InputError("this is still blank. Give it a number.")
        return read_number(value) if readings(value) else _arithmetic(value)
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"needs a finite number, not {str(value)[:40]}.")
    return number


_DATE_OR_RANGE = re.compile(r"[\d.]+(\s*-\s*[\d.]+)+|\d{4}/\d\d?/\d\d?|\d\d?/\d\d?/(\d\d){1,2}")


def _arithmetic(text: str) -> float:
    if _DATE_OR_RANGE.fullmatch(text.strip()):
        raise InputError(f'"{text}" is not a number. If it is arithmetic, put it in brackets.')
    if not re.search(r"\d", text) or not re.search(
        r"[-+*/^(×·−]", text.strip()[1:] + "(" * ("(" in text)
    ):
        return read_number(text)
    try:
        expr = parse_expression(text)
    except InputError as error:
        raise InputError(f'"{text[:40]}" is not a number: {error}') from None
    if expr.op != "number":
        raise InputError(
            f'"{text[:40]}" is not a number. A formula with names belongs under [derived].'
        )
    return float(expr.value)


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True)


def _as_names(value: Any) -> str | list[str]:
    names = [value] if isinstance(value, str) else value
    if not (names and isinstance(names, list | tuple) and all(isinstance(n, str) for n in names)):
        raise InputError('needs a column in quotes, or a list such as ["supplier", "zone"].')
    return value if isinstance(value, str) else list(dict.fromkeys(names))


def _as_figure(value: Any) -> float | str:
    """A number, or text that is read later."""
    return value if isinstance(value, str) else as_number(value)


def _as_values(value: Any) -> list[float | str]:
    if isinstance(value, str | dict) or not isinstance(value, Iterable) or not (given := [*value]):
        raise InputError('needs a list of values, such as [50, 100] or ["1 week", "2 weeks"].')
    return [_as_figure(one) for one in given]


class Entry(_Strict):
    """A rule as it is written. Each kind adds its own keys."""

    where: str | None = None

    @property
    def by_columns(self) -> list[str]:
        return []

    @property
    def formulas(self) -> list[str]:
        raise NotImplementedError

    @property
    def written(self) -> str:
        """On one line, as the command line takes it."""
        return self._start() + "".join(f" {key} {text}" for key, text in self._clauses().items())

    def _start(self) -> str:
        return self.formulas[0]

    def _clauses(self) -> dict[str, str]:
        found = {"where": self.where, "by": ", ".join(self.by_columns)}
        return {key: text for key, text in found.items() if text}


class CostEntry(Entry):
    rule: str
    by: Annotated[str | list[str], BeforeValidator(_as_names)] | None = None

    @property
    def by_columns(self) -> list[str]:
        return [self.by] if isinstance(self.by, str) else self.by or []

    @property
    def formulas(self) -> list[str]:
        return [self.rule]


class LimitEntry(CostEntry):
    penalty: Annotated[float | str, BeforeValidator(_as_figure)] | None = None

    @property
    def formulas(self) -> list[str]:
        return [self.rule, *([] if self.penalty is None else [_figure_text(self.penalty)])]

    def _clauses(self) -> dict[str, str]:
        soft = {} if self.penalty is None else {"penalty": self.formulas[1]}
        return super()._clauses() | soft


class ObjectiveEntry(Entry):
    minimize: str | None = None
    maximize: str | None = None
    name: str = "objective"

    @property
    def sense(self) -> str:
        return "maximize" if self.minimize is None else "minimize"

    @property
    def formulas(self) -> list[str]:
        return [self.minimize or self.maximize or ""]

    def _start(self) -> str:
        return f"{self.sense} {self.formulas[0]}"


class ChoiceEntry(Entry):
    values: Annotated[list[float | str], BeforeValidator(_as_values)]

    @property
    def formulas(self) -> list[str]:
        return list(map(_figure_text, self.values))

    def _start(self) -> str:
        return ", ".join(self.formulas)


def _figure_text(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:.15g}"


OBJECTIVE_FORM = 'needs { minimize = "..." } or { maximize = "..." }.'


def _as_objective(value: Any) -> Any:
    if not isinstance(value, dict) or {"minimize", "maximize"} <= value.keys():
        raise InputError(OBJECTIVE_FORM)
    if value.keys() <= {"name", "where"}:
        raise InputError(OBJECTIVE_FORM)
    return value


def _as_choices(value: Any) -> Any:
    """A list of values, one table, or a list of tables for different items."""
    if isinstance(value, list) and value and all(isinstance(one, dict) for one in value):
        return value
    return [value if isinstance(value, dict) else {"values": _as_values(value)}]


def _as_entry(value: Any) -> Any:
    return {"rule": value} if isinstance(value, str) else value


def _as_formula(value: Any) -> Any:
    plain = value.item() if isinstance(value, Real) and hasattr(value, "item") else value
    return repr(plain) if type(plain) in (int, float) else value


Formula = Annotated[str, BeforeValidator(_as_formula)]


class DecisionEntry(_Strict):
    least: Formula | None = Field(None, alias="from")
    to: Formula | None = None
    above: Formula | None = None
    below: Formula | None = None
    start: Formula | None = None
    whole: bool = False
    shared: bool = False
    by: str | None = None

    @model_validator(mode="after")
    def _one_of_each(self) -> "DecisionEntry":
        pairs = {
            "from and above": (self.least, self.above),
            "to and below": (self.to, self.below),
            "shared and by": (self.shared, self.by),
        }
        if both := [keys for keys, pair in pairs.items() if all(pair)]:
            raise InputError(f"has both {both[0]}. Keep one of them.")
        return self

    @property
    def group(self) -> str | None:
        """The text input for each of whose groups it has one value."""
        if self.by in (None, "item"):
            return EVERY_ITEM if self.shared else None
        return self.by if str(self.by).isidentifier() else header_key(str(self.by))


class PhaseEntry(_Strict):
    start: Formula | None = Field(None, alias="from")
    to: Formula
    rate: Formula


def _as_list(value: Any) -> Any:
    return list(value) if isinstance(value, list | tuple) else [value]


def _as_phases(value: Any) -> Any:
    if not (phases := _as_list(value)) or not all(isinstance(one, dict) for one in phases):
        raise InputError('needs a list such as [{ from = 0, to = "T", rate = "-D" }].')
    return phases


class StockEntry(_Strict):
    phases: Annotated[list[PhaseEntry], BeforeValidator(_as_phases)]
    known: Annotated[list[str], BeforeValidator(_as_list)] = []


def _is_blank(value: Any) -> bool:
    return isinstance(value, str) and value.strip() in BLANKS


def _one_of(choices: Collection[str], plain: Callable[[str], str] = str) -> Callable[[Any], str]:
    def check(value: Any) -> str:
        if isinstance(value, str) and (word := plain(value.strip().lower())) in choices:
            return word
        *some, last = (f'"{choice}"' for choice in choices)
        wanted = f"{', '.join(some)} or {last}"
        if _is_blank(value):
            raise InputError(f"this is still blank. Write {wanted}.")
        raise InputError(f'needs {wanted}, not "{str(value)[:40]}".')

    return check


time_unit = _one_of(DAYS, lambda word: word.removeprefix("per ").removesuffix("s"))


def as_time_unit(value: Any) -> str:
    """A value of `[time_units]`. The plural is kept, since it marks a length of time."""
    return time_unit(value) + "s" * value.strip().lower().endswith("s")


def _as_header(value: Any) -> str:
    if _is_blank(value):
        raise InputError("this is still blank. Give the header of its column.")
    if type(value) not in (str, int):
        raise InputError("needs the header of a column, in quotes.")
    return str(value)


def _as_sheet(value: Any) -> Any:
    if value == "?":  # no sheet can have this name
        raise InputError("this is still blank. Give the name of the sheet.")
    return value


def _as_headers(value: Any) -> list[str]:
    if not (value and isinstance(value, list | tuple)):
        blank = "this is still blank. It " * _is_blank(value)
        raise InputError(f'{blank}needs a list of headers, as in ["Jan", "Feb", "Mar"].')
    return [_as_header(header) for header in value]


def _as_key_pairs(value: Any) -> dict[str, str]:
    if isinstance(value, dict):
        return {own: _as_header(header) for own, header in value.items()}
    names = value if isinstance(value, list | tuple) else [value]
    return {name: name for name in map(_as_header, names)}


def _as_day(value: Any, last: bool = False) -> datetime.date:
    """A date, or a month, which then counts from its first day or to its last."""
    if isinstance(value, datetime.date):
        return datetime.date(value.year, value.month, value.day)
    if found := re.fullmatch(r"(\d{4})-(\d\d?)(?:-(\d\d?))?", str(value).strip()):
        year, month = int(found[1]), int(found[2])
        with suppress(ValueError):
            usual = calendar.monthrange(year, month)[1] if last else 1
            return datetime.date(year, month, int(found[3] or usual))
    raise InputError(f'needs a date, written as 2025-01-31, not "{str(value)[:40]}".')


def _as_current(value: Any) -> str | float:
    return _as_header(value) if isinstance(value, str) else as_number(value)


Header = Annotated[str, BeforeValidator(_as_header)]
TimeUnit = Annotated[str, BeforeValidator(time_unit)]
Way = Annotated[str, BeforeValidator(_one_of(("sum", "mean", "min", "max", "first")))]


class Reading(_Strict):
    """The keys that say how to read a table."""

    sheet: Annotated[str | int | None, BeforeValidator(_as_sheet)] = None
    header_row: int | None = None
    last_row: int | None = None
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None

    def reading(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in READING_KEYS}


READING_KEYS = tuple(Reading.model_fields)


class SideTable(Reading):
    file: str | None = None


class TableEntry(SideTable):
    on: Annotated[dict[str, str], BeforeValidator(_as_key_pairs)] = {}
    """The items' name for each key column, and this table's."""
    columns: dict[str, Header] = {}
    """For a table that the model file asks for: the header of each of its inputs."""


class HistoryEntry(SideTable):
    item: Header | None = None
    date: Header | None = None
    quantity: Header | None = None
    columns: Annotated[list[str], BeforeValidator(_as_headers)] = []
    every: TimeUnit = ""
    start: Annotated[datetime.date, BeforeValidator(_as_day)] | None = Field(None, alias="from")
    end: Annotated[datetime.date, BeforeValidator(lambda day: _as_day(day, True))] | None = Field(
        None, alias="to"
    )
    date_order: Annotated[str, BeforeValidator(_one_of(("dmy", "mdy", "ymd")))] | None = None

    def headers(self) -> list[str]:
        return [self.item or "item", self.date or "date", self.quantity or "quantity"]


class CaseFile(Reading):
    format: int = FORMAT
    title: str = ""
    note: str = ""
    model: str = ""
    items: str = ""
    period: TimeUnit | None = None
    whole_units: bool = False
    extend: str | None = None
    columns: dict[str, str] = {}
    parameters: dict[str, Annotated[float, BeforeValidator(as_number)]] = {}
    time_units: dict[str, Annotated[str, BeforeValidator(as_time_unit)]] = {}
    tables: dict[str, TableEntry] = {}
    combine: dict[str, Way] | None = None
    history: HistoryEntry | None = None
    current: dict[str, Annotated[str | float, BeforeValidator(_as_current)]] | None = None
    options: dict[str, str] = {}
    derived: dict[str, Formula] = {}
    costs: dict[str, Annotated[CostEntry, BeforeValidator(_as_entry)]] = {}
    limits: dict[str, Annotated[LimitEntry, BeforeValidator(_as_entry)]] = {}
    objective: Annotated[ObjectiveEntry, BeforeValidator(_as_objective)] | None = None
    measures: dict[str, Annotated[CostEntry, BeforeValidator(_as_entry)]] = {}
    choices: dict[str, Annotated[list[ChoiceEntry], BeforeValidator(_as_choices)]] = {}
    inferred: dict[str, str] = {}
    decisions: dict[str, DecisionEntry] = {}
    stock: dict[str, StockEntry] = {}
    revenues: dict[str, Annotated[CostEntry, BeforeValidator(_as_entry)]] = {}
    replace: dict[str, Formula] = {}
    variants: dict[str, dict[str, Any]] = {}


_TOP_KEYS = ("whole_units", "extend", "sheet", "title", "items", "model", "period")
_ENTRIES: dict[str, type[BaseModel]] = {
    "limits": LimitEntry,
    "costs": CostEntry,
    "revenues": CostEntry,
    "decisions": DecisionEntry,
    "stock": StockEntry,
    "measures": CostEntry,
    "choices": ChoiceEntry,
    "objective": ObjectiveEntry,
    "tables": TableEntry,
    "history": HistoryEntry,
}


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, max_bytes=MAX_BYTES).replace("\r\n", "\n").replace("\r", "\n")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path.name}: the file is nested too deep.") from None
    except ValueError as error:
        raise InputError(f"{path.name}: not valid TOML: {error}.{_toml_hint(text)}") from None


def _toml_hint(text: str) -> str:
    """Advice for the first `key = value` line that is not TOML on its own."""

    def is_toml(line: str) -> bool:
        try:
            tomllib.loads(line)
        except (ValueError, RecursionError):
            return False
        return True

    for line in text.split("\n")[:2000]:
        value = line.partition("=")[2].strip()
        if value and not value.startswith(("[", '"""', "'''")) and not is_toml(line):
            if not (key := line.partition("=")[0].strip()).isascii() and key.isidentifier():
                return f' A name with Greek or accented letters needs quotes: "{key}" = ...'
            if is_toml(line.replace("\\", "/")):
                return " In a path, write / for each backslash."
            return ' Text needs straight "quotes", and a number is written as 16000 or 0.18.'
    return ""


def as_name(key: Any) -> Any:
    """As a formula reads it, to which the micro sign is μ."""
    return (
        unicodedata.normalize("NFKC", key) if isinstance(key, str) and key.isidentifier() else key
    )


def validate(raw: dict[str, Any], source: str, problems: Problems) -> tuple[CaseFile, set[str]]:
    """The keys that are sound, and the names of those that are not, so that checks can go on."""
    if type(raw.get("format")) is int and raw["format"] != FORMAT:
        raise InputError(
            f"{source}, format: this lotwise reads format {FORMAT}, not {raw['format']}. "
            "A later format needs a later lotwise."
        )
    for section in ("parameters", "derived", "decisions", "stock", "replace"):
        if isinstance(raw.get(section), dict):
            raw = {**raw, section: {as_name(key): value for key, value in raw[section].items()}}
    try:
        file = CaseFile.model_validate(raw)
        return file, _check_history(file.history, source, problems)
    except ValidationError as failure:
        errors = failure.errors()
    sound, broken = copy.deepcopy(raw), set()
    for error in errors:
        place = [str(part) for part in error["loc"]]
        if place[-2:-1] == ["sheet"] and error["type"] in ("string_type", "int_type"):
            place.pop()  # which of its two types was tried
        if place[0] == "choices":
            del place[2:3]  # which of a result's lists
        if place[0] == "stock" and place[3:] and place[3].isdigit():
            place[3] = str(int(place[3]) + 1)  # Phases count from 1.
        problems.add(f"{source}, {'.'.join(place)}: {_cause(error, place)}")
        broken.update(place[:2])
        if len(place) == 1 or place[0] == "objective":
            sound.pop(place[0], None)
        else:
            sound.get(place[0], {}).pop(error["loc"][1], None)
    return CaseFile.model_validate(sound), broken


def _check_history(entry: HistoryEntry | None, source: str, problems: Problems) -> set[str]:
    if entry is None:
        return set()
    causes = []
    if not entry.every:
        span = "each column covers" if entry.columns else "sales are counted in"
        causes.append(f'the key "every" is missing. Give the time that {span}: every = "month".')
    given = entry.model_dump(by_alias=True, exclude_none=True)
    if entry.columns and (others := [key for key in given if key not in ("columns", "every")]):
        causes.append(
            f"`columns` are columns of the item table, so {', '.join(others)} cannot go with them."
        )
    if entry.start and entry.end and entry.start > entry.end:
        causes.append(f"`from` is {entry.start}, which is after `to`, {entry.end}.")
    problems.add(*(f"{source}, history: {cause}" for cause in causes))
    return {"history"} if causes else set()


def _cause(error: Any, place: list[str]) -> str:
    kind = error["type"]
    misplaced = kind == "extra_forbidden" or (len(place) == 2 and place[0] != "history")
    if len(place) > 1 and place[-1] in _TOP_KEYS and misplaced:
        return "this key belongs at the top of the file, above every [section]."
    if place[1:2] == ["objective"] and (
        place[-1] in ("minimize", "maximize") or (len(place) == 2 and type(error["input"]) is dict)
    ):
        return "objective belongs at the top of the file, above every [section]."
    if kind == "value_error":
        return str(error["ctx"]["error"])
    if kind == "extra_forbidden":
        holder = PhaseEntry if place[2:3] == ["phases"] else _ENTRIES.get(place[0], CaseFile)
        keys = [entry.alias or key for key, entry in holder.model_fields.items()]
        hint = did_you_mean(place[-1], keys)
        if not hint and holder is CaseFile and type(error["input"]) in (int, float):
            hint = " A number belongs under [parameters]."
        return f"unknown key.{hint or ' The keys are ' + ', '.join(keys) + '.'}"
    if kind == "model_type" and place[0] == "decisions":
        return "needs its range, as in { above = 0 } or { from = 0, to = 50 }."
    if (
        place[0] in ("tables", "history", "stock", "variants")
        and kind in ("model_type", "dict_type")
        and not place[2:]
    ):
        return f"needs a section, written [{place[0]}{'.NAME' * (place[0] != 'history')}]."
    wanted = {
        "missing": "is missing.",
        "string_type": "needs text in quotes.",
        "int_type": "needs a whole number.",
        "bool_type": "needs true or false.",
        "dict_type": f"needs a section, written [{place[0]}].",
        "model_type": 'needs a rule in quotes, or { rule = "...", where = "..." }.',
    }
    return wanted.get(kind, f"{error['msg']}.")
