import subprocess
import sys
import warnings
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from support import random_case

import lotwise
from lotwise.exhibits import Bars, Chart, Series
from lotwise.report.formats import plots
from lotwise.report.views.solve_pictures import MOST_BARS, solution_pictures
from lotwise.text import printable


def parsed(picture):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return ElementTree.fromstring(plots.svg(picture, "key").replace("xlink:", ""))


def words(picture):
    return [node.text for node in parsed(picture).iter("text")]


def pictures_of(case, **changes):
    found = solution_pictures(lotwise.solve(lotwise.load(case, **changes)))
    return {picture.title: picture for picture in found}


def test_users_text_is_drawn_as_typed(names):
    names = [*names, r"$\frac{$", 'id="a"']
    bars = Bars("t", "$x$ (m)", "_y", names, {"value": range(len(names))})
    chart = Chart("t", "$x$ (m)", "_y", [Series(name, [0, 1], [0, 1]) for name in names])
    for picture in (bars, chart):
        assert {*map(printable, names), "$x$ (m)", "_y"} <= set(words(picture))


def test_long_names_keep_the_end_that_tells_them_apart():
    names = ["Stainless hexagon bolt " * 9 + size for size in ("M8", "M10")]
    drawn = [word for word in words(Bars("t", "x", "y", names, {"v": [1, 2]})) if "…" in word]
    assert [word.split()[-1] for word in drawn] == ["M8", "M10"]
    assert max(map(len, drawn)) <= 28


@pytest.mark.parametrize(
    ("low", "high", "log"),
    [(13_822_577.9, 13_822_578.2, False), (1e-9, 5e-9, False), (1e-3, 1e5, True), (20, 30, True)],
)
def test_ticks_are_plain_distinct_numbers(low, high, log):
    texts = words(Chart("t", "x", "y", [Series("", [low, high], [0, 1])], log_x=log))
    ticks = [float(text.replace(",", "")) for text in texts[: texts.index("x")]]
    assert len(ticks) >= 2
    assert ticks == sorted(set(ticks))
    assert low / 3 < ticks[0] < ticks[-1] < high * 3


@pytest.mark.parametrize(
    "picture",
    [
        Chart("t", "x", "y", []),
        Chart("t", "x", "y", [Series("a", [1, 2], [None, np.inf])], log_y=True),
        Chart("t", "x", "y", [Series("a", [0, 1], [-1, 5], "path")], log_x=True, log_y=True),
        Chart("t", "x", "y", [Series("a", [0, 1, 0], [0, 0, 1], "area")]),
        Bars("t", "x", "y", [], {}),
        Bars("t", "x", "y", [], {"a": []}),
        Bars("t", "x", "y", ["a"], {}),
        Bars("t", "x", "y", ["a", "b"], {"low": [None, 0], "high": [np.nan, 0]}),
    ],
)
def test_missing_values_still_give_named_axes(picture):
    assert {"x", "y"} <= set(words(picture))


def test_opposite_bars_share_a_lane_and_like_ones_do_not():
    def heights(low, high):
        tree = parsed(Bars("t", "x", "y", ["a"], {"low": [low], "high": [high]}, base=100))
        labels = {node.text: float(node.get("y")) for node in tree.iter("text")}
        return labels[str(low)], labels[str(high)]

    low, high = heights(91.3, 107.7)
    assert low == pytest.approx(high)
    low, high = heights(103.3, 107.7)
    assert high - low > 8


def test_the_users_matplotlib_settings_neither_matter_nor_change():
    picture = Chart("t", "x", "y", [Series("a", [0, 1], [0, 1])])
    plain = plots.svg(picture, "key")
    with matplotlib.rc_context({"text.usetex": True, "lines.linewidth": 9, "font.size": 30}):
        assert plots.svg(picture, "key") == plain
        assert matplotlib.rcParams["font.size"] == 30
        assert matplotlib.rcParams["svg.fonttype"] == "path"


def test_drawing_loads_no_pyplot():
    code = (
        "import sys; from lotwise.exhibits import Chart;"
        "from lotwise.report.formats.plots import svg;"
        "svg(Chart('t', 'x', 'y', []), 'k'); sys.exit('matplotlib.pyplot' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_limits_are_shares_only_where_a_share_means_something():
    limits = [
        "room: sum(quantity) <= 600",
        "least: quantity['3'] >= 50",
        "mix: quantity['1'] - quantity['2'] <= 0",
        "gap: quantity['1'] - quantity['2'] >= -90",
    ]
    found = pictures_of("soltan", limits=limits)
    shares, others = found["Use of each limit"], found["Other limits"]
    assert shares.names == ["investment ≤ 16,000", "room ≤ 600", "least ≥ 50"]
    nan, quantities = np.nan, [83.390175, 117.931517, 93.233050]
    np.testing.assert_allclose(shares.series["binding"], [100, nan, nan])
    np.testing.assert_allclose(shares.series["has room"], [nan, sum(quantities) / 6, 186.4661])
    assert others.names == ["mix ≤ 0", "gap ≥ -90"]
    np.testing.assert_allclose(others.series["used"], quantities[0] - quantities[1])
    np.testing.assert_allclose(others.series["bound"], [0, -90])


@pytest.mark.filterwarnings("ignore::lotwise.InputNote")
def test_thousands_of_rows_show_the_tightest_and_crowd_out_no_limit():
    case = lotwise.load(
        random_case("storage_eoq", 1, 2000),
        limits=["each: quantity <= 5000", "slack: sum(orders) <= 1e9"],
    )
    solution = lotwise.solve(case)
    bars = solution_pictures(solution)[0]
    largest = solution.items.nlargest(MOST_BARS - 2, "quantity").item
    assert [name.split()[0] for name in (bars.names[0], bars.names[-1])] == ["storage", "slack"]
    assert bars.names[1:-1] == [f"each, {item} ≤ 5,000" for item in largest]
    assert "2,002 rows in all, 1 binding" in bars.caption


def test_profit_terms_add_up_with_costs_below_zero():
    bars = pictures_of("goyal")["What makes up the profit"]
    terms = dict(zip(bars.names, bars.series["profit"], strict=True))
    assert sum(terms.values()) == pytest.approx(66.4230, abs=1e-4)
    assert terms["ordering"] < 0 < terms["margin"]


def test_a_conflict_is_drawn_as_the_moves_it_needs():
    (bars,) = pictures_of("soltan", limits=["deliveries: sum(orders) <= 50"]).values()
    moves = dict(zip(bars.names, bars.series["change"], strict=True))
    assert moves == pytest.approx({"investment": 15.043, "deliveries": 15.043}, abs=1e-3)
