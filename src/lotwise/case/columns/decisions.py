"""`[decisions]`: each one's range and start, worked out for every item."""

from dataclasses import dataclass, replace

import numpy as np

from lotwise.case.columns import Columns, ReportedError, first_members
from lotwise.case.given.schema import DecisionEntry
from lotwise.errors import InputError, did_you_mean
from lotwise.files.column import factorize
from lotwise.modelling.modelfile import EVERY_ITEM
from lotwise.rules.ranges import Range
from lotwise.tolerances import BINDING, EPSILON, PAST_STEP

_FIGURES = ("low", "high", "start")


@dataclass(frozen=True, eq=False)
class Decision:
    """Arrays run over the items with demand."""

    entry: DecisionEntry
    low: np.ndarray
    high: np.ndarray
    start: np.ndarray
    positive: bool
    """Whether it stays above 0. Any other open end is kept by a margin, which is in the range."""
    names: tuple[str, ...]
    """The data that its range and start come from."""
    guessed: bool
    """Whether the start is only a point of the range, from which its scale has yet to be found."""

    @property
    def range(self) -> Range:
        return Range(self.low, self.high).above_zero(self.positive)

    def open_end(self, values: np.ndarray) -> str:
        """The end that is left out of the range, if a plan comes as near to it as it may."""
        for key, end in (("above", self.low), ("below", self.high)):
            near = np.abs(values - end) <= BINDING * np.abs(end)
            if (
                (text := getattr(self.entry, key))
                and not self.entry.whole
                and (near & np.isfinite(end)).any()
            ):
                return f"{key} {text}"
        return ""

    def narrowed(self) -> "Decision":
        """By a few last digits at each end."""
        shares = (
            1 + side * 8 * EPSILON * np.sign(end) for side, end in ((1, self.low), (-1, self.high))
        )
        low, high = (end * share for end, share in zip((self.low, self.high), shares, strict=True))
        return replace(
            self, low=np.minimum(low, self.high), high=np.maximum(high, np.minimum(low, self.high))
        )

    def only(self, rows: np.ndarray) -> "Decision":
        low, high, start = (getattr(self, key)[rows] for key in _FIGURES)
        return replace(self, low=low, high=high, start=start)


def read_decision(
    name: str, entry: DecisionEntry, columns: Columns, active: np.ndarray
) -> Decision:
    source, names = columns.source, list[str]()
    if (
        not name.isidentifier()
        or name.startswith("_")
        or name in ("item", "and", "or", "not", "in")
    ):
        raise InputError("a name is a letter, and then letters, digits or _. Choose another.")
    if name in (*source.model.inputs, *source.model.results):
        fix = f'Call it {name}_choice, and write under [replace]: {name} = "{name}_choice".'
        raise InputError(f"{source.model.name} has {name} already. {fix}")
    if entry.group not in (None, EVERY_ITEM) and not columns.knows(str(entry.group)):
        raise InputError(
            f'by: unknown column "{entry.by}".{did_you_mean(str(entry.by), columns.known())}'
        )

    def figure(key: str, text: str | None, otherwise: float) -> np.ndarray:
        if text is None or (
            text.strip(" +-") in ("inf", "∞")
            and not columns.knows("inf")
            and ("-" in text) == (otherwise < 0)
        ):
            return np.full(columns.size, otherwise)[active]
        expr = columns.formulas.expression(text)
        if held := [n for n in expr.names() if columns.is_deciding(n)]:
            raise InputError(
                f"`{key}` must be a number or come from the data, and {held[0]} is a decision. "
                "Write that as a limit."
            )
        names.extend(expr.names())
        values = columns.scope().column(expr)
        empty = np.any(
            [np.zeros(columns.size, bool), *map(columns.empty, expr.free_names())], axis=0
        )
        if len(bad := np.flatnonzero(~np.isfinite(values) & ~empty & active)):
            raise InputError(f'`{key}` has no finite value for item "{columns.items[bad[0]]}".')
        if skipped := int((empty & active).sum()):
            place = source.place("decisions", name)
            columns.notes.append(
                f"{place}: has no `{key}` for {skipped:,} of the items, where a cell is empty."
            )
        return np.where(empty, otherwise, values)[active]

    low = figure("from" if entry.above is None else "above", entry.above or entry.least, -np.inf)
    high = figure("to" if entry.below is None else "below", entry.below or entry.to, np.inf)
    positive = entry.above is not None and not entry.whole and bool((low >= 0).all())
    low, high = (
        _closed(low, entry.above is not None, entry.whole),
        -_closed(-high, entry.below is not None, entry.whole),
    )
    low = np.where(positive & (low == PAST_STEP), 0.0, low)
    if len(bad := np.flatnonzero((low > high) | (positive & (high <= 0)))):
        who = f' for item "{columns.items[active][bad[0]]}"' * (len(low) > 1)
        raise InputError(f"its range holds no {'whole number' if entry.whole else 'value'}{who}.")
    start = figure("start", entry.start, np.nan)
    start = np.clip(np.where(np.isnan(start), _inside(low, high), start), low, high)
    decision = Decision(entry, low, high, start, positive, tuple(names), entry.start is None)
    if entry.group:
        _check_same_within(decision, columns, active)
    return decision


def _closed(low: np.ndarray, is_open: bool, whole: bool) -> np.ndarray:
    """The least value that a lower end allows. No solver takes a strict inequality."""
    if whole:
        return np.floor(low) + 1 if is_open else np.ceil(low)
    margin = PAST_STEP * np.where(np.isinf(low), 0, np.where(low == 0, 1, np.abs(low)))
    return np.asarray(low + is_open * margin)


@np.errstate(invalid="ignore")
def _inside(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """A point of the range that is not 0, which would give a solver no scale."""
    above, below = low + np.maximum(np.abs(low), 1), high - np.maximum(np.abs(high), 1)
    found = np.where(np.isinf(high), above, np.where(np.isinf(low), below, (low + high) / 2))
    return np.where(np.isfinite(found) & (found != 0), found, np.minimum(high / 2, 1))


def _check_same_within(decision: Decision, columns: Columns, active: np.ndarray) -> None:
    text = str(decision.entry.group)
    if text in columns.broken:
        raise ReportedError
    labels = columns.text(text)[active] if text != EVERY_ITEM else np.zeros(active.sum())
    group = factorize(labels.tolist())[0]
    for key in _FIGURES:
        values = getattr(decision, key)
        if (values != values[first_members(group)[group]]).any():
            whose = "all items" if text == EVERY_ITEM else f"each {text}"
            raise InputError(
                f"it is one number for {whose}, so its range and start must be too. "
                "Write a range that differs between items as a limit."
            )
