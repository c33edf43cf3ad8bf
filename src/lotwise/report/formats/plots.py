"""Pictures as inline SVG. Words stay text, so the browser's fonts draw any script."""

import io
import math
import re
import threading
import warnings
from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, LogLocator, MaxNLocator, NullLocator
from rich.cells import cell_len, set_cell_size

from lotwise.exhibits import Bars, Chart, Picture, Series
from lotwise.text import number, printable

# They differ in lightness too, for grey print and colour-blind readers.
COLOURS = ("#1f5f99", "#e08a2e", "#3a9a7a", "#b8434e", "#8a72b8", "#7fb2d9", "#7a5c3e", "#8b949e")
MARKERS = "oDs^vPX"
INK, FAINT = "#3b4652", "#e3e7ec"
WIDTH = 5.0  # inches, of a picture that takes half the page
MOST_BARS = 40
MOST_MARKERS = 2000
CLEAR = {"facecolor": "white", "linewidth": 0, "pad": 0.6}  # no line runs through a label
STYLE = {
    "svg.fonttype": "none",
    "text.parse_math": False,
    "font.size": 9,
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": "#aab2bb",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": FAINT,
    "xtick.color": "#aab2bb",
    "ytick.color": "#aab2bb",
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "legend.frameon": False,
}
# The SVG writer reads only matplotlib's shared settings: they are set and put back under a lock.
_ONE_AT_A_TIME = threading.Lock()


def svg(picture: Picture, key: str, wide: bool = False) -> str:
    """`key` keeps this picture's ids apart from those of the others on its page."""
    settings = ["default", {**STYLE, "svg.hashsalt": key}]
    with _ONE_AT_A_TIME, style.context(settings), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure((WIDTH * (2.05 if wide else 1), 3.0), layout="constrained")
        axes = figure.add_subplot()
        room = 2 if wide else 1
        keys = _chart(axes, picture) if isinstance(picture, Chart) else _bars(axes, picture, room)
        axes.set_xlabel(shortened(picture.x_label, 64 * room))
        axes.set_ylabel(_wrapped(picture.y_label, int(figure.get_figheight() * 12)))
        _legend(figure, keys, room)
        text = io.StringIO()
        blank = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        figure.savefig(text, format="svg", metadata=blank, transparent=True)
    return _inline(text.getvalue(), picture.title)


def _inline(file: str, title: str) -> str:
    """Without the file's preamble, its page-wide style, and ids that every figure shares."""
    root = re.search(r'<svg [^>]*(viewBox="[^"]*")[^>]*>', file)
    assert root is not None
    body = re.sub(r"<style.*?</style>", "", file[root.end() :], flags=re.DOTALL)
    body = re.sub(r'<g id="[^"]*"', "<g", body)
    body = re.sub(r">\s*\n\s*<", "><", body)
    return f'<svg {root[1]} role="img" aria-label="{escape(printable(title))}">{body}'


def shortened(text: str, most: int) -> str:
    """Cut in the middle, since names in a catalogue often differ only at the end."""
    text = printable(str(text)).encode(errors="replace").decode()
    if cell_len(text) <= most:
        return text
    tail = set_cell_size(text[::-1], most // 3)[::-1]
    return f"{set_cell_size(text, most - most // 3 - 1).rstrip()}…{tail.lstrip()}"


def _wrapped(label: str, most: int) -> str:
    label = shortened(label, 2 * most)
    spaces = [found.start() for found in re.finditer(" ", label)]
    if len(label) <= most or not spaces:
        return label
    cut = min(spaces, key=lambda place: abs(place - len(label) / 2))
    return f"{label[:cut]}\n{label[cut + 1 :]}"


def _legend(figure: Figure, keys: list[tuple[Any, str]], room: int) -> None:
    labels = [shortened(label, 56) for _, label in keys]
    if not labels:
        return
    widths = [cell_len(label) + 7 for label in labels]
    across = len(labels) if sum(widths) <= 70 * room else max(1, 70 * room // max(widths))
    figure.set_figheight(figure.get_figheight() + 0.2 * math.ceil(len(labels) / across))
    handles = [handle for handle, _ in keys]
    # Labelled afterwards: older releases drop a label that starts with an underscore.
    legend = figure.legend(handles, ["-"] * len(keys), loc="outside upper left", ncols=across)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)


class _Ticks(Formatter):
    """Plain numbers with the fewest digits that tell them apart, and no offset in a corner."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return number(x)

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        ticks = np.asarray(values, dtype=float)
        steps = np.diff(ticks)
        if not len(steps) or not np.allclose(steps, steps[0], rtol=1e-3, atol=0) or steps[0] <= 0:
            return [number(tick) for tick in ticks]
        ticks = np.where(np.abs(ticks) < steps[0] * 1e-6, 0.0, ticks)
        if not 1e-6 < np.abs(ticks).max() < 1e12:
            return [f"{tick:.10g}" for tick in ticks]
        exact = (p for p in range(15) if np.abs(ticks.round(p) - ticks).max() < steps[0] * 1e-3)
        places = next(exact, 15)
        return [f"{tick:,.{places}f}" for tick in ticks]


def _scale(axis: Any, log: bool, letters: float) -> None:
    """`letters` is about how many fit along the axis."""
    low, high = sorted(axis.get_view_interval())
    axis.set_major_formatter(_Ticks())
    axis.set_minor_locator(NullLocator())
    if log and high / low > 8:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 200 else (1,), numticks=8))
        return
    longest = max(map(len, _Ticks().format_ticks(list(MaxNLocator(6).tick_values(low, high)))))
    bins = int(np.clip(letters // (longest + 3), 2, 7))
    axis.set_major_locator(MaxNLocator(bins, steps=[1, 2, 2.5, 5, 10]))


def _floats(values: Any, positive: bool = False) -> np.ndarray:
    values = np.array(values, dtype=float, ndmin=1)
    return np.where(np.isfinite(values) & ((values > 0) | (not positive)), values, np.nan)


def _chart(axes: Axes, chart: Chart) -> list[tuple[Any, str]]:
    keys, drawn, marked = [], False, 0
    named = f"{chart.title} {chart.y_label}"  # a lone series needs no legend to repeat these
    for place, series in enumerate(chart.series):
        x, y = _floats(series.x, chart.log_x), _floats(series.y, chart.log_y)
        if not np.isfinite(x + y).any():
            continue
        handle = _series(axes, series, x, y, COLOURS[place % len(COLOURS)], marked)
        marked += series.style == "points"
        drawn = True
        if series.label and (len(chart.series) > 1 or series.label not in named):
            keys.append((handle, series.label))
    log_x, log_y = chart.log_x and drawn, chart.log_y and drawn
    axes.set(xscale="log" if log_x else "linear", yscale="log" if log_y else "linear")
    axes.grid()
    axes.autoscale_view()
    _steady(axes.get_ylim(), axes.set_ylim)
    _scale(axes.xaxis, log_x, 11 * axes.figure.get_figwidth())  # type: ignore[union-attr]
    _scale(axes.yaxis, log_y, 200)
    return keys


def _steady(limits: tuple[float, float], set_limits: Any) -> None:
    """A flat line stays flat: the solver's last digits are not blown up into a shape."""
    low, high = limits
    if high - low < 1e-9 * abs(high):
        set_limits(low - 0.05 * abs(low), high + 0.05 * abs(high))


def _series(
    axes: Axes, series: Series, x: np.ndarray, y: np.ndarray, colour: str, marked: int
) -> Any:
    if series.style == "area":
        return axes.fill(x, y, facecolor=(colour, 0.15), edgecolor=colour, linewidth=1)[0]
    if series.style == "points":
        look: dict[str, Any] = {"linestyle": "none", "zorder": 3, "markeredgecolor": "white"}
        look |= {"marker": MARKERS[marked % len(MARKERS)], "markersize": 8 if len(x) < 9 else 5}
        look |= {"markeredgewidth": 0.6, "rasterized": len(x) > MOST_MARKERS}
        return axes.plot(x, y, color=colour, **look)[0]
    if series.style == "level":
        axes.fill_between(x, y, color=colour, alpha=0.14, linewidth=0)
        axes.margins(x=0)
    look = {"linestyle": "--" if series.style == "dashed" else "-", "linewidth": 1.7}
    # A point between two gaps has no line to show it.
    known = np.pad(np.isfinite(x + y), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    dots = known[1:-1] if series.style == "path" and len(x) <= MOST_MARKERS else alone
    if dots.any():
        look |= {"marker": "o", "markersize": 3.5, "markevery": dots.tolist()}
    return axes.plot(x, y, color=colour, **look)[0]


def _bars(axes: Axes, bars: Bars, room: int) -> list[tuple[Any, str]]:
    names = list(bars.names[:MOST_BARS])
    ends = np.array([_floats(values)[: len(names)] for values in bars.series.values()], ndmin=2)
    lanes = np.array([_lanes(row) for row in (ends - bars.base).T], ndmin=2).T
    counts = lanes.max(axis=0, initial=0) + 1
    row_height = 0.14 + 0.16 * counts.max(initial=1)
    axes.figure.set_figheight(max(1.5, 0.75 + row_height * len(names)))  # type: ignore[union-attr]
    keys: list[tuple[Any, str]] = []
    for place, label in enumerate(bars.series):
        rows = np.flatnonzero(np.isfinite(ends[place]))
        if not len(rows):
            continue
        height = 0.7 / counts[rows]
        middle = rows - 0.35 + (lanes[place, rows] + 0.5) * height
        lengths, colour = ends[place, rows] - bars.base, COLOURS[place % len(COLOURS)]
        drawn = axes.barh(middle, lengths, height * 0.94, bars.base, color=colour)
        texts = [number(end, 6 if bars.base else 4) for end in ends[place, rows]]
        axes.bar_label(drawn, texts, padding=3, fontsize=8, bbox=CLEAR)
        if len(bars.series) > 1:
            keys.append((drawn, label))
    axes.axvline(bars.base, color=INK, linewidth=0.8)
    if bars.mark:
        line = axes.axvline(bars.mark[1], color=INK, linestyle="--", linewidth=1, zorder=0.8)
        keys.append((line, bars.mark[0]))
    axes.set_yticks(range(len(names)), [shortened(name, 14 + 14 * room) for name in names])
    axes.set_ylim(max(len(names), 1) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    axes.grid(axis="x")
    letters = (
        68 * room - 6 - max((cell_len(t.get_text()) for t in axes.get_yticklabels()), default=0)
    )
    _room_for_labels(axes, bars, ends, letters)
    _scale(axes.xaxis, False, letters)
    return keys


def _lanes(lengths: np.ndarray) -> list[int]:
    """Each bar's lane in its row. Bars that point opposite ways share one, as in a tornado."""
    taken: list[set[bool]] = []
    lanes = []
    for length in lengths:
        lane = 0
        if np.isfinite(length):
            free = [at for at, sides in enumerate(taken) if (length < 0) not in sides]
            lane = free[-1] if free else len(taken)
            taken += [] if free else [set()]
            taken[lane].add(bool(length < 0))
        lanes.append(lane)
    return lanes


def _room_for_labels(axes: Axes, bars: Bars, ends: np.ndarray, letters: int) -> None:
    known = ends[np.isfinite(ends)]
    reach = [bars.base, *known, *(bars.mark[1:] if bars.mark else ())]
    low, high = min(reach), max(reach)
    label = max((len(text.get_text()) for text in axes.texts), default=0) + 1
    left, right = low < bars.base, high > bars.base or (known == bars.base).any() or low == high
    share = min(label / letters, 0.3)
    margin = ((high - low) or abs(high) or 1.0) * share / (1 - share * (int(left) + int(right)))
    axes.set_xlim(low - margin * left, high + margin * right)
