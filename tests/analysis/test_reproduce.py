import csv
import io
import json
import re
import sys

import pytest
from rich.console import Console

import lotwise
import lotwise.runners
from lotwise.analysis import paper as papers
from lotwise.report.formats.terminal import print_document
from lotwise.report.output import document_of

RUNNER = """
from lotwise.analysis.method import Method
from lotwise.analysis.paper import Headline, PaperReport

METHODS = (Method("a dozen", lambda case: {"quantity": [12] * len(case.items)}),)

def reproduce(paper):
    ours, example = paper.compare(paper.case(), METHODS[0]), paper.printed["example"]
    claims = [example.claim("cost", "cost", ours.objective)]
    return PaperReport(paper, Headline(example.text("cost"), ours), ["Too few."], claims, [ours])
"""


@pytest.fixture(scope="module")
def everything():
    return lotwise.reproduce()


@pytest.mark.slow
def test_the_summary_fits_one_screen_and_has_every_paper(everything):
    screen = io.StringIO()
    print_document(document_of(everything), Console(file=screen, width=80))
    assert len(screen.getvalue().splitlines()) <= 30
    words = " ".join(screen.getvalue().split())
    assert "vasileva 125,133,797.20 13,822,676.72 13,822,676.60 <0.0001% yes" in words
    assert len(everything.papers) >= 5
    for row in everything.summary.itertuples():
        counts = f"{row.reproduced}/{row.close}/{row.differs}"
        assert f"{row.paper} ({counts}): {row.finding}" in words


def test_a_main_finding_needs_no_paper_and_the_next_steps_work(everything, cli, tmp_path):
    for finding in everything.summary["finding"]:
        assert len(finding) <= 210
        assert not re.search(r"\(\d+\)|(Table|Figure|Section) \d|[α-ω]", finding), finding
    *_, last = (part for part in document_of(everything).sections if part.terminal)
    command = next(step for step in last.closing if "--from" in step).partition("lotwise ")[2]
    assert cli(*(tmp_path / "a" if word == "DIR" else word for word in command.split())).code == 0


def test_json_has_the_public_keys_and_no_feasible_plan_beats_an_optimum(everything):
    for paper in json.loads(lotwise.to_json(everything))["papers"]:
        assert paper["claims"] and paper["comparisons"]
        for claim in paper["claims"]:
            assert {"claim", "source", "printed", "recomputed", "verdict"} <= claim.keys()
            assert isinstance(claim["printed"], float)
        for row in paper["comparisons"]:
            assert {"case", "method", "objective", "optimum", "gap", "feasible"} <= row.keys()
            assert row["gap"] is None or (row["feasible"] and row["gap"] >= 0)


def test_the_page_holds_every_paper_in_full(everything):
    sections = [part for part in document_of(everything).sections if not part.terminal]
    for section, report in zip(sections, everything.papers, strict=True):
        assert section.pictures() and set(report.findings) <= set(section.lead)
        listed = sum(len(table) for table in section.tables if "verdict" in table.columns)
        assert listed >= len(report.claims)


def test_progress_names_the_paper():
    steps = []
    lotwise.reproduce(["vasileva"], progress=lambda *step: steps.append(step))
    assert steps[0][:2] == (0, 1) and "Vasileva" in steps[0][2]


def test_one_paper_shows_every_printed_number(cli, tmp_path):
    ran = cli("reproduce", "vasileva", "--out", tmp_path / "claims.csv")
    assert ran.code == 0
    with (tmp_path / "claims.csv").open(encoding="utf-8-sig") as file:
        claims = list(csv.DictReader(file))
    words = " ".join(ran.out.split())
    assert len(claims) == 195
    assert all(f"{row['claim']} {row['as_printed'].lstrip(chr(39))} " in words for row in claims)


def test_several_papers_come_in_the_order_asked(cli):
    found = cli("reproduce", "Soltan", "vasileva", "soltan", "--json").json["papers"]
    assert [paper["paper"] for paper in found] == ["soltan", "vasileva"]


def test_bad_input_exits_2_before_any_work(cli, tmp_path, monkeypatch):
    ran = cli("reproduce", "sultan", "zzz")
    assert (ran.code, ran.out) == (2, "")
    assert 'Did you mean "soltan"?' in ran.err and "zzz: no such paper" in ran.err
    monkeypatch.setattr("lotwise.analysis.reproduce.reproduce", lambda *_, **__: pytest.fail("ran"))
    ran = cli("reproduce", "--out", tmp_path / "x.pdf")
    assert ran.code == 2


def test_the_chosen_solver_is_the_one_asked_for(cli):
    ran = cli("reproduce", "soltan", "--solver", "no_such_solver")
    assert ran.code in (2, 3) and "no_such_solver" in ran.err


def test_a_sixth_paper_needs_only_its_own_files(cli, tmp_path, monkeypatch):
    (tmp_path / "dozen.py").write_text(RUNNER)
    folder = tmp_path / "dozen"
    folder.mkdir()
    (folder / "items.csv").write_text("item,demand,order_cost,holding_cost\nA,144,2,1\n")
    (folder / "case.toml").write_text(
        'model = "multi_item_eoq"\nitems = "items.csv"\n[inferred]\ndemand = "A guess."'
    )
    (folder / "paper.toml").write_text(
        'authors = "A"\ntitle = "T"\ncitation = "C"\n[printed.example]\nsource = "S"\ncost = "30"'
    )
    monkeypatch.setattr(lotwise.runners, "__path__", [str(tmp_path)])
    monkeypatch.setattr(papers, "data_folder", lambda: tmp_path)
    try:
        (paper,) = cli("reproduce", "--json").json["papers"]
        compared = lotwise.compare(folder)
    finally:
        sys.modules.pop("lotwise.runners.dozen", None)
    assert paper["claims"][0]["verdict"] == "reproduced"
    assert paper["comparisons"][0]["gap"] == pytest.approx(30 / 24 - 1)
    assert paper["inferred"] == [{"input": "demand", "case": "dozen", "why": "A guess."}]
    assert compared.methods["method"].tolist() == ["a dozen"]


def test_every_headline_optimum_is_proven(everything):
    for report in everything.papers:
        name, solved = report.headline.rerun.case, report.paper.solutions.items()
        proofs = {found.proof for case, found in solved if case.name == name}
        assert proofs and proofs <= {"convex", "global"}, name
