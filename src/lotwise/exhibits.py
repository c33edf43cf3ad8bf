"""Tables and charts as plain data. The terminal, pages and workbooks each draw them their way."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

Values: TypeAlias = Any  # a list or an array: numbers (NaN or None for no value), text or booleans


@dataclass(frozen=True, eq=False)
class Table:
    title: str
    columns: Mapping[str, Values]
    """The first column names the row."""
    percent: Sequence[str] = ()
    """Columns of shares, where 0.05 shows as 5%."""
    units: Mapping[str, str] = field(default_factory=dict)
    digits: int = 6
    importance: Values | None = None
    """A number per row. Where a table is too long to show whole, the highest are shown."""
    ranked_by: str = ""
    """What `importance` is, to end the words "the 20 with the largest ..."."""
    note: str = ""
    terminal: bool = True
    """False keeps a table for pages and workbooks."""
    digest: bool = False
    """True for the terminal's short form of another table, which pages and workbooks leave out."""
    uncut: bool = False
    """True shows every row, however many there are."""

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    @classmethod
    def of_rows(cls, title: str, rows: Sequence[Mapping[str, Any]], **more: Any) -> "Table":
        keys = dict.fromkeys(key for row in rows for key in row)
        return cls(title, {key: [row.get(key) for row in rows] for key in keys}, **more)


@dataclass(frozen=True, eq=False)
class Series:
    label: str
    x: Values
    y: Values
    style: Literal["line", "dashed", "points", "path", "area", "level"] = "line"
    """A "path" is a line with its points marked; an "area" is the polygon through the points;
    a "level" is a line shaded down to 0."""


@dataclass(frozen=True, eq=False)
class Chart:
    """Series on two numeric axes. Each axis label holds its unit."""

    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    log_x: bool = False
    log_y: bool = False
    caption: str = ""


@dataclass(frozen=True, eq=False)
class Bars:
    """Horizontal bars from `base`, one row per name. Several series make a tornado or a group."""

    title: str
    x_label: str
    y_label: str
    names: Sequence[str]
    series: Mapping[str, Values]
    base: float = 0.0
    mark: tuple[str, float] | None = None
    """A labelled upright line, such as ("capacity", 100)."""
    caption: str = ""


Picture: TypeAlias = Chart | Bars
