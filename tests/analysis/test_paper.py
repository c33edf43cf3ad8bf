import math

import pytest

from lotwise import InputError
from lotwise.analysis import paper as papers
from lotwise.analysis.paper import Claim, load_paper, paper_names, read_printed

ABOUT = 'authors = "A"\ntitle = "T"\ncitation = "C"\n'


@pytest.mark.parametrize(
    ("printed", "recomputed", "verdict"),
    [
        ("122.09", 122.0851, "reproduced"),
        ("122.09", 122.0849, "close"),
        ("120.80", 120.81, "close"),
        ("120.8", 120.81, "reproduced"),
        ("0.38", 0.375, "reproduced"),
        ("1,000.0", 1004.9, "close"),
        ("1,000.0", 1005.1, "differs"),
        ("-17.07", 17.07, "differs"),
        ("5%", 0.054, "reproduced"),
        ("0", 0.6, "differs"),
        ("7", None, "differs"),
        ("7", math.nan, "differs"),
    ],
)
def test_verdicts_follow_the_printed_digits(printed, recomputed, verdict):
    assert Claim("x", "Table 1", printed, recomputed).verdict == verdict


@pytest.mark.parametrize("text", ["", "n/a", "nan", "inf"])
def test_a_word_is_not_a_printed_number(text):
    with pytest.raises(InputError):
        read_printed(text)


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.setattr(papers, "data_folder", lambda: tmp_path)
    (tmp_path / "soltan").mkdir()
    return (tmp_path / "soltan" / "paper.toml").write_text


def test_rows_are_read_by_column_and_empty_cells_make_no_claim(write):
    write(ABOUT + '[printed.t]\nsource = "Table 9"\ncolumns = ["a"]\nrows = [["1.50"], [""]]')
    table = load_paper("soltan").printed["t"]
    assert table.claims("a", ["one", "two"], [1.5, 2]) == [Claim("one", "Table 9", "1.50", 1.5)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('title = "T"', "needs authors, citation"),
        ("title = ", "soltan/paper.toml: "),
        (ABOUT + '[printed.t]\ncost = "1"', "printed.t: needs a source"),
        (ABOUT + '[printed.t]\nsource = "S"\ncost = 1.50', "printed.t.cost: write numbers in"),
        (ABOUT + '[printed.t]\nsource = "S"\ncolumns = ["a"]\nrows = [[]]', "row 1 needs"),
    ],
)
def test_a_bad_paper_file_names_its_place(write, text, cause):
    write(text)
    with pytest.raises(InputError, match=cause):
        load_paper("soltan")


def test_a_folder_without_a_runner_is_not_a_paper(write, tmp_path):
    write(ABOUT)
    (tmp_path / "example").mkdir()
    (tmp_path / "example" / "paper.toml").write_text(ABOUT)
    assert paper_names() == ["soltan"]
