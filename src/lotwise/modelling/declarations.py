"""How a model file describes what it reads and what it reports."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, NamedTuple


@dataclass(frozen=True)
class Input:
    """One input of a model: a column of the item table, or a key of `[parameters]`.

    A range may be a number, or a formula over other inputs such as `"demand"`.
    """

    name: str
    symbol: str = ""
    unit: str = ""
    _: KW_ONLY
    above: float | str | None = None
    at_least: float | str | None = None
    at_most: float | str | None = None
    optional: bool = False
    default: float | None = None
    otherwise: str | None = None
    """A formula that stands in where the input is not given."""
    needed_without: str | None = None
    """For an optional input: another, without which an item must have this one."""
    usually_below: float | None = None
    """A larger value gets a warning: it is likely a percentage typed as a number."""
    idle_at_zero: bool = False
    """Items with 0 here are listed in the plan but left out of the model."""
    zero_differs: bool = False
    """Items with 0 here have maths of their own, which `data.is_zero` tells apart."""
    text: bool = False
    groups: str | None = None
    """For a text input: the name of the Set of its labels, which `data.new_model()` makes."""
    same_within: str | None = None
    """A text input within whose groups this one must not vary."""
    capacity_of: str | None = None
    """Makes this one number for the whole case, which switches on the named limit."""
    needs: tuple[str, ...] = ()
    """Optional inputs that every item must have while this capacity's limit is on."""
    time_power: float = 0
    """The power of time in its unit: -1 for a rate, 1 for a duration, -0.5 for a rate's spread.
    Left out, it follows from a unit such as "units per period" or "periods"."""
    headers: str = ""
    """What tables usually call it, with commas between; "setup|order cost" stands for two.
    `lotwise new` matches the words in any order or run together, without units and words such as
    "of". It pools the headers of all inputs of one name, so one model file states them."""
    possible_headers: str = ""
    """Headers that may mean it, or may mean something else. The likeliest comes first."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "time_power", self.time_power or _time_power(self.unit))

    @property
    def required(self) -> bool:
        return not (self.optional or self.capacity_of or self.default is not None)

    @property
    def is_money(self) -> bool:
        """Whether the unit starts with "money", so that a percentage here is a slip."""
        return self.unit.startswith("money")

    @property
    def is_share(self) -> bool:
        """Whether the unit starts with "share", so that a table may give it as a percentage."""
        return self.unit.startswith("share")


@dataclass(frozen=True)
class Rows:
    """A table with any number of rows per item, which a case gives as `[tables.NAME]`."""

    name: str
    inputs: tuple[Input, ...]
    """Numbers, which every row must give."""
    _: KW_ONLY
    steps: str | None = None
    """The input from which each row holds. An item's rows are sorted by it, and may not repeat it.
    Below the first, the item's own inputs of the same names hold; a row from 0 replaces them."""
    usually_falls: str | None = None
    """An input that gets a warning where it rises from one step to the next."""


@dataclass(frozen=True)
class Result:
    """A per-item Var or Expression that plans list and rules may use."""

    name: str
    unit: str = ""
    _: KW_ONLY
    symbol: str = ""
    """Its letter in the maths, which a formula may use."""
    idle: float | None = 0.0
    """Its value for an item without demand; None where it has none."""
    at_least: float | None = None
    """A value that it never falls below. Rules with `max` or `ceil` solve faster for knowing."""
    only_with: str | None = None
    """An optional input without which the result does not exist."""
    time_power: float = 0
    """The power of time in its unit, as for an `Input`."""
    headers: str = ""
    """What tables call today's value of it, or its floor, as for an `Input`."""
    floor_without: tuple[str, ...] = ()
    """For a share: the inputs without which a case needs a floor on it, or on another such."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "time_power", self.time_power or _time_power(self.unit))


class Doubt(NamedTuple):
    """What a model file's `doubts(data)` yields: a warning on the items where `items` is true."""

    name: str
    """The input whose cell the warning points to, or "item"."""
    items: Any
    cause: str


def _time_power(unit: str) -> float:
    return -1 if "per period" in unit else 1 if unit in ("period", "periods") else 0


STOCK_RESULTS = (
    Result(
        "quantity",
        "units per order",
        at_least=0,
        headers="order|reorder|replenishment|lot|batch quantity|size, Bestellmenge, Losgröße, "
        "quantité commande, taille lot, cantidad pedido|orden, tamaño|tamanho lote|pedido, "
        "lote compra",
    ),
    Result("cycle_time", "periods", idle=None, at_least=0, time_power=1),
    Result("orders", "orders per period", at_least=0, time_power=-1),
    Result("average_stock", "units", at_least=0),
    Result("peak_stock", "units"),
)


def stock_results(**symbols: str) -> tuple[Result, ...]:
    """`STOCK_RESULTS` with a paper's letters, as in `stock_results(quantity="Q")`."""
    if unknown := symbols.keys() - {entry.name for entry in STOCK_RESULTS}:
        raise TypeError(f"stock_results() has no result {min(unknown)}")
    return tuple(replace(entry, symbol=symbols.get(entry.name, "")) for entry in STOCK_RESULTS)
