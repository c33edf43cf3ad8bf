"""Workbooks and CSV files, read back by other programs."""

import csv
import io
import tempfile

import numpy as np
import openpyxl
import pytest

import lotwise
from lotwise.exhibits import Table
from lotwise.files.read import read_table
from lotwise.report import document
from lotwise.report.document import Document
from lotwise.report.formats import delimited, workbook
from lotwise.report.output import document_of


def book_of(*tables, **more):
    content = workbook.render(Document("title", ["answer"], tables, **more))
    return openpyxl.load_workbook(io.BytesIO(content))


def records(sheet):
    header, *rows = sheet.values
    return [dict(zip(header, row, strict=True)) for row in rows]


def test_workbook_has_the_sheets_of_a_solver_report(cli, tmp_path):
    assert cli("solve", "soltan", "--out", tmp_path / "plan.xlsx").code == 0
    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    assert book.sheetnames[:4] == ["Summary", "Plan", "Limits", "Inputs"]
    summary = {row[0]: row[1] for row in book["Summary"].values}
    assert summary["objective"] == pytest.approx(4891.290141)
    quantities = [row["quantity"] for row in records(book["Plan"])]
    assert quantities == pytest.approx([83.390175, 117.931517, 93.233050])
    (limit,) = records(book["Limits"])
    assert (limit["used"], limit["slack"]) == pytest.approx((16000, 0))
    assert limit["binding"] is True
    assert limit["shadow_price"] == pytest.approx(0.1257056, abs=1e-7)
    assert {row["name"]: row["value"] for row in records(book["Inputs"])}["budget"] == 16000
    assert [row["demand"] for row in records(book["Item inputs"])] == [1500, 1500, 2500]
    for sheet in book.worksheets[1:]:
        assert sheet.freeze_panes == "B2"
        assert sheet.auto_filter.ref == sheet.dimensions


def test_names_stay_text_in_every_sheet(awkward, names, tmp_path):
    lotwise.save(awkward, tmp_path / "plan.xlsx")
    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert not [cell for cell in cells if cell.data_type == "f"]
    assert not [cell for cell in cells if cell.hyperlink and cell.hyperlink.target]
    assert {cell.data_type for cell in book["Plan"]["A"]} == {"s"}
    assert [(row["name"], row["group"]) for row in records(book["Limits"])] == [
        ("=<b>", name) for name in names[:4]
    ]
    # openpyxl does not undo the _x001B_ escapes of inline strings; Excel and calamine do.
    assert list(read_table(tmp_path / "plan.xlsx", sheet="Plan").text("item")) == names


def test_formats_show_every_number():
    columns = {
        "name": list("abcd"),
        "price": np.array([1234.5678, 2345.6789, 3e-7, np.nan]),
        "count": [1, 20_000_000_000, None, np.int64(3)],
        "gap": [0.05123, 0.1, np.inf, 0],
    }
    sheet = book_of(Table("T", columns, percent=["gap"]))["T"]
    assert [cell.value for cell in sheet["B"][1:]] == [1234.5678, 2345.6789, 3e-7, None]
    assert [cell.number_format for cell in sheet["B"][1:4]] == ["#,##0.00", "#,##0.00", "General"]
    assert (sheet["C3"].number_format, sheet["C5"].value) == ("#,##0", 3)
    assert sheet.column_dimensions["C"].width > len("20,000,000,000")
    assert (sheet["D2"].value, sheet["D2"].number_format) == (0.05123, "#,##0.00%")
    assert sheet["D4"].value is None


def test_sheet_names_are_valid_and_unique():
    titles = ["a/b:c[d]*?\\", "Same", "SAME", "'quoted'", "summary", "History", "", "x" * 50]
    titles += ["x" * 60, "📦" * 40, "it's"]
    book = book_of(*(Table(title, {"title": [f"<{title}>"]}) for title in titles))
    sheets = [sheet for sheet in book.worksheets[1:] if sheet.title != "Inputs"]
    assert [sheet["A2"].value for sheet in sheets] == [f"<{title}>" for title in titles]
    assert len({name.lower() for name in book.sheetnames}) == len(titles) + 2
    assert max(len(name.encode("utf-16-le")) for name in book.sheetnames) <= 62
    links = [cell.hyperlink.location for cell in book["Summary"]["A"] if cell.hyperlink]
    assert [link[1:-4].replace("''", "'") for link in links] == book.sheetnames[1:]


def test_rows_past_the_limit_continue_on_a_further_sheet(monkeypatch):
    monkeypatch.setattr(workbook, "MOST_ROWS", 10)
    monkeypatch.setattr(document, "BLOCK", 4)
    book = book_of(Table("Plan", {"item": np.arange(25.0)}))
    sheets = [book[name] for name in ("Plan", "Plan (2)", "Plan (3)")]
    assert [row["item"] for sheet in sheets for row in records(sheet)] == list(range(25))
    assert "Plan, rows 21 to 25." in [row[2] for row in book["Summary"].values]


def test_sections_name_their_sheets():
    parts = [Document(f"{name}: a paper", ["x"], [Table("Claims", {"n": [1]})]) for name in "AB"]
    assert book_of(sections=parts).sheetnames == ["Summary", "A Claims", "B Claims", "Inputs"]


@pytest.mark.parametrize(
    ("arguments", "status"),
    [
        (["soltan", "--limit", "deliveries: sum(orders) <= 50"], "infeasible"),
        (["goyal", "--drop", "max_price"], "unbounded"),
    ],
)
def test_a_case_without_a_plan_gets_a_workbook(cli, tmp_path, arguments, status):
    assert cli("solve", *arguments, "--out", tmp_path / "r.xlsx").code == 1
    book = openpyxl.load_workbook(tmp_path / "r.xlsx")
    assert ("status", status, None) in book["Summary"].values
    assert "Plan" not in book.sheetnames


def test_no_temporary_folder_is_an_error_and_leaves_no_file(awkward, monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "gone"))
    with pytest.raises(lotwise.InputError, match="temporary folder"):
        lotwise.save(awkward, tmp_path / "plan.xlsx")
    assert not list(tmp_path.iterdir())


def test_csv_reads_back_to_the_last_bit(awkward, names, tmp_path):
    lotwise.save(awkward, tmp_path / "plan.csv")
    table = read_table(tmp_path / "plan.csv")
    assert list(table.text("item")) == names
    for name in list(awkward.item_columns)[1:]:
        assert np.array_equal(table.numbers(name), awkward.item_columns[name])


@pytest.mark.parametrize("name", ["plan.csv", "plan.xlsx"])
def test_check_reads_a_plan_back_as_it_is(awkward, tmp_path, name):
    lotwise.save(awkward, tmp_path / name)
    checked = lotwise.check(awkward.case, tmp_path / name)
    assert checked.verdict == "optimal"
    assert checked.objective == pytest.approx(awkward.objective, rel=1e-12)


def test_csv_holds_nothing_that_a_spreadsheet_would_run():
    columns = {"=head": ["=1+2", "@a", "é"], "n": [-1.5, None, np.float64(0.1)], "ok": [True] * 3}
    content = delimited.render(Document("t", [], main_table=Table("T", columns)))
    assert content.startswith(b"\xef\xbb\xbf")
    assert list(csv.reader(io.StringIO(content.decode("utf-8-sig")))) == [
        ["'=head", "n", "ok"],
        ["'=1+2", "-1.5", "TRUE"],
        ["'@a", "", "TRUE"],
        ["é", "0.1", "TRUE"],
    ]


def test_csv_falls_back_on_the_first_table_or_says_why_not():
    conflict = lotwise.solve(lotwise.load("soltan", limits=["deliveries: sum(orders) <= 50"]))
    assert b"18406.89" in delimited.render(document_of(conflict))
    with pytest.raises(lotwise.InputError, match="no table"):
        delimited.render(Document("t", ["Unbounded."], [Table("Empty", {})]))
