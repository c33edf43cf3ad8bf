"""Linear underestimators of the blocks of a priced program, over many boxes at once.

Around a box's centre c, each term has an underestimator f(c) + Σ min(g⁻·d, g⁺·d) with d = x − c.
A convex term takes its tangent. Another takes the mean-value form, with [g⁻, g⁺] its gradient's
enclosure, or its natural enclosure where that loses less. A range with no end counts as bounded
only if the summed slope towards that end cannot be negative.
"""

from dataclasses import dataclass

import numpy as np

from lotwise.program.convexity.curvature import RowFacts
from lotwise.program.convexity.intervals import LARGEST, Interval, enclose
from lotwise.program.program import Term
from lotwise.program.structure import Grouping, Structure
from lotwise.tolerances import OUTWARD_FUNCTION


@dataclass(frozen=True)
class Layer:
    """Elements of one term that have the same place in their blocks, at most one for each."""

    term: Term
    row: int
    slots: list[int]
    element: np.ndarray
    """The element that each block has in this layer, or −1."""
    convex: np.ndarray


@dataclass(frozen=True)
class Sides:
    """Arrays are [slot, box]. `down` and `up` lead from the centre to the two ends of a range.
    For an infinite end they are finite stand-ins, of which only the sign counts."""

    lower: np.ndarray
    upper: np.ndarray
    centre: np.ndarray
    down: np.ndarray
    up: np.ndarray
    open_below: np.ndarray
    open_above: np.ndarray

    def drops(self, at_lower: np.ndarray, at_upper: np.ndarray) -> np.ndarray:
        """The least that each slot adds, given what it adds at its two sides."""
        falls = (self.open_below & (at_lower < 0)) | (self.open_above & (at_upper < 0))
        return np.where(falls, -np.inf, np.minimum(at_lower, at_upper))


class Estimates:
    """Arrays are [row, box] or [row, slot, box]. Row 0 is the objective."""

    def __init__(self, offset: np.ndarray, width: int) -> None:
        rows, count = offset.shape
        self.value, self.base, self.low, self.high = (offset.copy() for _ in range(4))
        """The value and the underestimator at the centre, and the natural enclosure's two ends."""
        self.size, self.base_size, self.low_size = (np.abs(offset) for _ in range(3))
        """The sums of the absolute values of the terms in `value`, `base` and `low`."""
        self.at_lower, self.at_upper = np.zeros((2, rows, width, count))
        self.least_slope, self.most_slope = np.zeros((2, rows, width, count))
        self.undefined, self.singular, self.overflows = np.zeros((3, count), dtype=bool)


class Encloser:
    """The program has no shared rows and no equalities."""

    def __init__(self, structure: Structure) -> None:
        program, count = structure.program, structure.count
        self.variables, own = Grouping(structure.block, count), Grouping(structure.row_block, count)
        self.width = int(self.variables.sizes.max())
        self.offset = np.full((own.sizes.max(initial=0) + 1, count), -1.0)
        self.offset[0] = 0.0
        local = np.where(structure.is_own, own.slot + 1, 0)
        rows = structure.own
        self.offset[local[rows], structure.row_block[rows]] = program.offset[rows]
        facts, self.layers = RowFacts(program, logs=False), []
        for term in program.terms:
            known, block = facts.of(term), structure.block[term.cols[:, 0]]
            places = np.column_stack([local[term.rows], self.variables.slot[term.cols]])
            kind = np.zeros(len(block), dtype=np.intp)
            for column in places.T:
                kind = np.unique(kind * (column.max() + 1) + column, return_inverse=True)[1]
            repeats = np.unique(kind * count + block, return_inverse=True)[1]
            rank = Grouping(repeats, repeats.max() + 1).slot
            labels = kind * (rank.max() + 1) + rank
            for label in np.unique(labels):
                part = term.only(chosen := labels == label)
                element = np.full(count, -1)
                element[block[chosen]] = np.arange(len(part.rows))
                row, *slots = places[np.argmax(chosen)].tolist()
                convex = np.where(part.coef > 0, known.convex, known.concave)
                self.layers.append(Layer(part, row, slots, element, convex))

    def grid(self, values: np.ndarray, padding: float) -> np.ndarray:
        """[slot, block]."""
        variables = self.variables
        laid = np.full((self.width, len(variables.sizes)), padding, dtype=values.dtype)
        block = np.repeat(np.arange(len(variables.sizes)), variables.sizes)
        laid[variables.slot[variables.order], block] = values[variables.order]
        return laid

    @np.errstate(all="ignore")
    def estimate(self, block: np.ndarray, sides: Sides, touch: np.ndarray) -> Estimates:
        """Convex terms take their tangents at `touch`, which may lie outside the box."""
        found = Estimates(self.offset[:, block], self.width)
        is_open = sides.open_below | sides.open_above
        for layer in self.layers:
            element = layer.element[block]
            mine = slice(None) if element.min() >= 0 else np.flatnonzero(element >= 0)
            if len(element := element[mine]):
                _add(found, layer, element, mine, sides, touch, is_open)
        found.base -= OUTWARD_FUNCTION * found.base_size
        found.low -= OUTWARD_FUNCTION * found.low_size
        return found


def _add(
    found: Estimates,
    layer: Layer,
    element: np.ndarray,
    mine: slice | np.ndarray,
    sides: Sides,
    touch: np.ndarray,
    is_open: np.ndarray,
) -> None:
    source, slots, row = layer.term, layer.slots, layer.row
    term = Term(source.form, element, source.coef[element], element, source.numbers[element])
    box = [Interval(sides.lower[j, mine], sides.upper[j, mine]) for j in slots]
    whole, convex = enclose(term, box, gradient=True), layer.convex[element]
    centre = [sides.centre[j, mine] for j in slots]
    tangent = bool(convex.any())
    at = enclose(term, [Interval.of(x) for x in centre], gradient=tangent)
    value = base = np.where(at.undefined, np.nan, at.value.low)
    slopes = at.gradient
    if tangent and touch is not sides.centre:
        points = [touch[j, mine] for j in slots]
        there = enclose(term, [Interval.of(x) for x in points], gradient=True)
        slopes, plane = there.gradient, there.value
        for k, slope in slopes.items():
            plane = plane + slope * (Interval.of(centre[k]) + -Interval.of(points[k]))
        base = np.where(convex, np.where(there.undefined, np.nan, plane.low), base)

    ends, (loss, drop) = [], np.zeros((2, len(element)))
    for k, slope in whole.gradient.items():
        j, low, high = slots[k], slope.low, slope.high
        down, up = sides.down[j, mine], sides.up[j, mine]
        found.least_slope[row, j, mine] += low
        found.most_slope[row, j, mine] += high
        if tangent:
            low, high = np.where(convex, slopes[k].low, low), np.where(convex, slopes[k].high, high)
        ends.append((j, np.where(down < 0, high * down, 0), np.where(up > 0, low * up, 0)))
        loss += np.abs(np.where(up > down, (high - low) * (up - down), 0)) / 4
        drop -= np.minimum(*ends[-1][1:])
    natural, closed = whole.value.low, ~is_open[slots][:, mine].any(axis=0)
    # On a wide box the tangent of 1/x falls far below the term's own least value.
    steep = closed & (drop > 2 * (base - natural))
    poor = np.where(convex, steep, (loss > base - natural) | (~closed & np.isfinite(natural)))
    flat = poor | ~np.isfinite(loss + base)
    for j, at_lower, at_upper in ends:
        for total, added in ((found.at_lower, at_lower), (found.at_upper, at_upper)):
            total[row, j, mine] += np.where(flat, 0, added - OUTWARD_FUNCTION * np.abs(added))
    found.base[row, mine] += (base := np.where(flat, natural, base))
    found.base_size[row, mine] += np.abs(base)
    found.value[row, mine] += value
    found.size[row, mine] += np.abs(value)
    found.low[row, mine] += natural
    found.low_size[row, mine] += np.abs(natural)
    found.high[row, mine] += whole.value.high
    found.undefined[mine] |= whole.undefined
    if not row:  # If the objective overflows throughout the box, no split can help.
        found.overflows[mine] |= np.maximum(natural, -whole.value.high) > LARGEST**0.9
    found.singular[mine] |= whole.singular
