"""Total rows: at the foot, or above or below a group. Their numbers must bear their label out."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from lotwise.files.body import Body, is_figure
from lotwise.files.column import Floats, Mask
from lotwise.files.numbers import readings
from lotwise.files.table import header_key

_SUM = (
    "(?:sub_?|sous_)?total(?:s|e|es|t|i)?|totaal|totaux|totais|sum|summe|summa|suma|somme|soma"
    "|gesamt(?:summe|ergebnis)?|insgesamt|zwischensumme|teilergebnis|ergebnis|razem|celkem"
    "|összesen|yhteensä|toplam|jumlah|i_alt|итого|всего|общо|合計|合计|总计|總計|総計|小計|합계|المجموع"
)
_TOTAL = f"{_SUM}|average|avg|mean|overall|all"
_FILLER = (
    r"grand|general|général|geral|of|for|per|the|year|annual|items?|products?|skus?|rows?|stock"
    r"|inventory|warehouses?|\d+"
)
TOTAL_LABEL = re.compile(rf"(?:(?:{_FILLER})_)*(?:{_TOTAL})(?:_(?:{_TOTAL}|{_FILLER}))*")
_TOTAL_WORD = re.compile(rf"(?:^|_)(?:{_TOTAL})(?:_|$)")
_SUM_WORD = re.compile(rf"(?:^|_)(?:{_SUM})(?=_|$)")
_SUM_STEMS = ("tota", "sum", "som", "gesamt", "ergebnis", "razem", "итого", "всего", "計", "计")
# No item or brand has such a name.
_UNMISTAKABLE = re.compile(r"(?:^|_)(?:(?:sub_?|sous_|grand_)totals?|zwischensumme)(?:_|$)")
_MEAN = re.compile("average|avg|mean", re.IGNORECASE)
_LABEL_COLUMNS = 4
_MOST_STARTS = 500


@dataclass(frozen=True)
class Tally:
    """How a row's figures stand to a group of rows."""

    size: int
    """The rows in the group."""
    sums: int
    odd: int
    """Figures that are neither a sum nor a mean, plain or weighted."""
    gaps: int
    """Cells that are empty here, and filled in all of the group."""

    @property
    def fits(self) -> bool:
        return self.sums > self.odd or (self.sums > 0 and self.gaps > 0)


def tally(parts: Floats, stated: Floats) -> Tally:
    """`parts` has a row for each item, and a column for each of the `stated` figures."""
    known = np.nan_to_num(parts)
    summed = _close(known.sum(axis=0), stated, len(parts))
    odd = 0
    for at in np.flatnonzero(~summed & ~np.isnan(stated)):
        products = known[:, at] @ known[:, summed]
        count = max((~np.isnan(parts[:, at])).sum(), 1)
        ways = np.array([known[:, at].sum() / count, *(products / stated[summed]), *products])
        last_digit = readings(f"{stated[at]:.12g}")["."].rounding
        odd += not (np.abs(ways - stated[at]) <= np.minimum(last_digit, 0.01 * np.abs(ways))).any()
    gaps = np.isnan(stated) & ~np.isnan(parts).any(axis=0)
    return Tally(len(parts), int(summed.sum()), odd, int(gaps.sum()))


def _close(total: Floats, stated: Floats, count: int | Floats) -> Mask:
    """The parts may be shown rounded, and so may their sum."""
    slack = np.minimum(0.5 * (count + 1), 0.002 * np.abs(total))
    return (np.abs(total - stated) <= slack) & (stated != 0)


def group_totals(body: Body, keep: Mask) -> tuple[dict[int, str], list[int]]:
    """Rows anywhere that total a group, with their labels, and rows that only look as if."""
    labels = {index: label for index, label in _labelled(body).items() if keep[index]}
    if not labels or not body.amounts:
        return {}, []
    values = np.column_stack([body.numbers(at) for at in body.amounts])
    sure = {index for index, label in labels.items() if _UNMISTAKABLE.search(label)}
    found = _tallies(values, keep, sorted(labels), sure)
    # A pivot table puts each total above its group.
    last = len(keep) - 1
    mirrored = sorted(last - index for index in labels)
    above = _tallies(values[::-1], keep[::-1], mirrored, {last - index for index in sure})
    if len(above) > len(found):
        found = {last - index: result for index, result in above.items()}
    if 0 in labels and 0 not in found:
        items = keep.copy()
        items[[0, *found, *sure]] = False
        found |= {0: whole} if (whole := tally(values[items], values[0])).fits else {}

    # A brand in a long log matches the rows above it now and then, but not most of the time.
    seen, borne_out = Counter(labels.values()), Counter(labels[index] for index in found)
    likely = {label for label in seen if borne_out[label] > seen[label] / 2}
    found = {index: result for index, result in found.items() if labels[index] in likely}
    several = len(found.keys() | sure) > 1 and any(result.size > 1 for result in found.values())
    totals = sure | {
        index for index, result in found.items() if several or _stands_alone(labels[index], result)
    }
    doubtful = [
        index
        for index, label in labels.items()
        if label
        and index not in totals
        and seen[label] <= 3
        and (totals or TOTAL_LABEL.fullmatch(label) or (index in found and not found[index].odd))
    ]
    return {index: labels[index] for index in totals}, doubtful


def _stands_alone(label: str, result: Tally) -> bool:
    """Whether one such row is proof enough, with no other total in the table."""
    if not label or TOTAL_LABEL.fullmatch(label):
        return result.size > 1 or result.gaps > 0
    words = _SUM_WORD.sub("", label).strip("_").split("_")
    short = len(words) == 1 or not _SUM_WORD.match(label) or words[0] in ("for", "of", "de")
    return result.size > 1 and not result.odd and (result.gaps > 0 or (short and result.sums > 1))


def _labelled(body: Body) -> dict[int, str]:
    """Rows whose only words of their own are a label such as "Office Total", or that have none."""
    wordy = [at for at in range(len(body.columns)) if at not in body.amounts]
    rows: set[int] = set()
    for column in body.columns[:_LABEL_COLUMNS]:
        rows.update(column.holding(_SUM_STEMS).tolist())
    if wordy:
        nameless = ~body.filled(wordy[0])
        for at in wordy[1:] if nameless.any() else ():
            nameless &= ~body.filled(at)
        if nameless.mean() <= 0.5:
            rows.update(np.flatnonzero(nameless).tolist())
    labels = {}
    for index in rows:
        words = []
        for at, column in enumerate(body.columns):
            if (cell := column.cell(index)) and (at in wordy or not is_figure(cell)):
                if _SUM_WORD.search(key := header_key(cell)):
                    words.append(key)
                # A supplier called Total is no label: its row has a name of its own.
                elif key and not (index and cell == column.cell(index - 1)):
                    break
        else:
            labels[index] = "_".join(words)
    return labels


def _tallies(values: Floats, keep: Mask, rows: list[int], sure: set[int]) -> dict[int, Tally]:
    """Those of `rows` that total the items since the top, or since an earlier total."""
    items = keep.copy()
    running = np.cumsum(np.where(keep[:, None], np.nan_to_num(values), 0), axis=0)
    removed = np.zeros(values.shape[1])
    starts, before = [0], [removed]
    found = {}
    for index in rows:
        reached = (running[index - 1] if index else 0) - removed
        lengths = index - np.array(starts, dtype=float)[:, None]
        hits = _close(reached - np.array(before), values[index], lengths).sum(axis=1)
        if hits.any():
            start = starts[len(hits) - 1 - int(hits[::-1].argmax())]
            result = tally(values[start:index][items[start:index]], values[index])
            if result.fits:
                found[index] = result
        if index in found or index in sure:
            items[index] = False
            removed = removed + np.nan_to_num(values[index])
            starts, before = [*starts, index + 1], [*before, reached]
            if len(starts) > _MOST_STARTS:
                del starts[1], before[1]
    return found


class Foot:
    """Judges one of the last rows, which may be a mean, or a total with no label or no value."""

    def __init__(self, body: Body, keep: Mask, index: int) -> None:
        self.body, self.keep, self.index = body, keep, index
        self.cells = body.cells(index)

    def is_total(self) -> bool | None:
        """None where it may be one."""
        body, cells, index = self.body, self.cells, self.index
        figures = [at for at, cell in enumerate(cells) if not body.is_name(at) and is_figure(cell)]
        words = [header_key(cell) for at, cell in enumerate(cells) if at not in figures]
        named = any(words) and not any(map(_TOTAL_WORD.search, words))
        # Most tables end here, with one column parsed.
        if named and not all(map(self._adds_up, figures)):
            return False
        sums = sum(map(self._adds_up, figures))
        summaries = sum(self._adds_up(at) or self._adds_up(at, mean=True) for at in figures)
        gaps = sum(not cell and self._full(at) for at, cell in enumerate(cells))
        all_sums = 0 < sums == len(figures) and self.keep[:index].sum() > 1

        if label := is_label(body, cells):
            averages = any(map(_MEAN.search, cells)) and summaries == len(figures)
            borne_out = sums and (sums > len(figures) - summaries or gaps or body.apart(index))
            total = borne_out or averages or gaps >= min(2, len(figures)) or self._after_total()
        elif any(words):
            total = not named and all_sums and gaps
        elif self._lacks_name():
            total = sums and (summaries >= len(figures) / 2 or body.apart(index))
        else:
            total = all_sums and (gaps or sums > 2) and not self._is_counted()
        return True if total else None if label or (all_sums and sums > 1) else False

    def _after_total(self) -> bool:
        return not self.keep[self.index - 1]

    def _adds_up(self, at: int, mean: bool = False) -> bool:
        """Whether the cell is the sum, or else the mean, of the items above it."""
        cell, index = self.cells[at], self.index
        if cell.upper().startswith(("=SUM(", "=SUBTOTAL(")):
            return True
        values = self.body.numbers(at)
        parts = values[:index][self.keep[:index]]
        parts = parts[~np.isnan(parts)]
        total = parts.sum() / (max(len(parts), 1) if mean else 1)
        # The parts may be shown rounded, and so may their sum.
        half = min((reading.rounding for reading in readings(cell).values()), default=0.0)
        slack = half if mean else min(half * (len(parts) + 1), 0.002 * abs(total))
        return bool(total and abs(values[index] / total - 1) <= slack / abs(total) + 1e-9)

    def _is_counted(self) -> bool:
        """Whether the first column numbers the rows, this one included."""
        return np.array_equal(self.body.numbers(0)[: self.index + 1], np.arange(1, self.index + 2))

    def _lacks_name(self) -> bool:
        """Whether the first column or a column of words is empty here, and in no row above."""
        return any(
            not header_key(cell) and (at == 0 or at not in self.body.amounts) and self._full(at)
            for at, cell in enumerate(self.cells)
        )

    def _full(self, at: int) -> bool:
        """Whether every item above fills this column."""
        return bool(self.body.filled(at)[: self.index][self.keep[: self.index]].all())


def is_label(body: Body, cells: list[str]) -> bool:
    """Whether the row's only words are such as "Grand total"."""
    words = [
        key
        for at, cell in enumerate(cells)
        if (key := header_key(cell)) and (body.is_name(at) or not is_figure(cell))
    ]
    return bool(words) and all(map(TOTAL_LABEL.fullmatch, words))
