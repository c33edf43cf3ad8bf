import re
from html.parser import HTMLParser

import pyomo.core as pyo
import pytest
from support import random_case

import lotwise
from lotwise.exhibits import Chart, Series, Table
from lotwise.report.document import Document
from lotwise.report.formats import page
from lotwise.report.output import document_of
from lotwise.text import printable


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.html = html.decode() if isinstance(html, bytes) else html
        self.tags, self.attributes, self.texts = [], [], []
        self.feed(re.sub(r"<style>.*?</style>|<wbr>", "", self.html, flags=re.DOTALL))
        self.text = " ".join(" ".join(self.texts).split())

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.attributes += attrs

    def handle_data(self, data):
        self.texts.append(data)

    def values(self, *names):
        return [value for name, value in self.attributes if name in names]


def page_of(result):
    return Page(page.render(document_of(result)))


@pytest.fixture(scope="module")
def awkward_page(awkward):
    return page_of(awkward)


def test_answer_then_pictures_then_tables_then_inputs(cli, tmp_path):
    assert cli("solve", "soltan", "--out", tmp_path / "r.html").code == 0
    html = (tmp_path / "r.html").read_text(encoding="utf-8")
    marks = ["4,891.29", "<svg", "83.39", "holding_rate", "bound_relax_factor", "casadi <code>"]
    places = [html.index(mark) for mark in marks]
    assert places == sorted(places)


def test_page_refers_to_nothing_outside_itself(awkward_page):
    ids = awkward_page.values("id")
    links = awkward_page.values("href", "xlink:href", "src")
    links += re.findall(r"url\((.*?)\)", awkward_page.html)
    assert awkward_page.tags.count("svg") >= 3
    assert len(ids) == len(set(ids))
    assert links
    assert set(links) <= {f"#{name}" for name in ids}
    assert "://" not in awkward_page.html


def test_names_stay_text(awkward_page, names):
    assert not {"script", "b", "r"} & set(awkward_page.tags)
    assert {*map(printable, names), "=<b>", "</title><script>$y$"} <= set(awkward_page.texts)
    assert "\x1b" not in awkward_page.html


def test_only_the_columns_that_the_run_used_are_listed(awkward_page):
    assert "zone" in awkward_page.texts
    assert "private" not in awkward_page.text


@pytest.mark.filterwarnings("ignore::lotwise.InputNote")
def test_inputs_hold_what_was_written_and_what_was_changed():
    case = lotwise.load(
        "budiman",
        set={"storage_capacity": 123.456789012, "decay": "exact", "decay_cost": 1.23456789e-5},
        limits=["brief: cycle_time <= 99 where item != 'fish'"],
    )
    text = page_of(lotwise.solve(case)).text
    for fact in (
        "storage_capacity 123.456789012 space; set for this run, in place of 100",
        "decay_cost 1.23456789e-05",
        "decay exact",
        "brief cycle_time <= 99 where item != 'fish' given for this run",
        "inferred space The paper lists no f.",
        *case.notes,
    ):
        assert fact in text
    assert case.notes


@pytest.mark.filterwarnings("ignore::lotwise.InputNote")
def test_long_tables_show_the_items_that_matter_and_say_where_the_rest_are():
    case = random_case("storage_eoq", 2, 1000)
    case["items"]["demand"][777] = 1e6
    shown = page_of(lotwise.solve(case))
    items = [text for text in shown.texts if re.fullmatch(r"P\d+", text)]
    assert items[0] == "P777"
    assert items[: page.PAGE_ROWS] == items[page.PAGE_ROWS :]  # the plan, then its inputs
    assert shown.text.count("of 1,000 rows. The Excel report (.xlsx) has them all.") == 2


def test_a_wide_table_is_split_with_its_first_column_repeated():
    columns = {"name": ["row"], **{f"column{i}": [1000.5 + i] for i in range(30)}}
    shown = Page(page.render(Document("t", ["a"], [Table("Wide", columns)])))
    assert shown.texts.count("row") == 4
    assert all(shown.texts.count(f"{1000.5 + i:,.2f}") == 1 for i in range(30))


def test_sections_get_an_index_and_their_own_picture_ids():
    def pictures():
        return [Chart("c", "x", "y", [Series("s", [0, 1], [0, 1], "points")])]

    parts = [Document(name, ["found"], pictures=pictures, terminal=False) for name in "AB"]
    shown = Page(page.render(Document("t", ["a"], sections=parts)))
    ids = shown.values("id")
    assert shown.values("href") == ["#part-1", "#part-2"]
    assert {"part-1", "part-2"} < set(ids)
    assert len(ids) == len(set(ids))
    assert shown.tags.count("svg") == 2


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["soltan", "--limit", "deliveries: sum(orders) <= 50"], ["Infeasible", "18,406.89"]),
        (["goyal", "--drop", "max_price"], ["Unbounded", "dropped max_price"]),
    ],
)
def test_a_case_without_a_plan_gets_a_page(cli, tmp_path, arguments, words):
    assert cli("solve", *arguments, "--out", tmp_path / "r.html").code == 1
    text = Page((tmp_path / "r.html").read_bytes()).text
    assert all(word in text for word in words)


def test_a_plain_pyomo_model_gets_a_page():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=1)
    m.cost = pyo.Objective(expr=(m.x - 5) ** 2)
    m.cap = pyo.Constraint(expr=m.x <= 2)
    assert "cap ≤ 2" in page_of(lotwise.solve(m)).texts


def test_notebook_fragment_is_scoped_and_closed_to_mathjax(awkward):
    shown = Page(awkward._repr_html_())
    assert {"tex2jax_ignore", "mathjax_ignore"} <= set(shown.values("class")[0].split())
    assert "$x$" in shown.texts
    assert "table" in shown.tags
    assert not {"html", "script", "svg"} & set(shown.tags)
    style = shown.html.partition("<style>")[2].partition("</style>")[0]
    selectors = ",".join(re.findall(r"([^{}]+)\{", style)).split(",")
    assert all(selector.split()[0] == ".lotwise" for selector in selectors)
