"""One table in each format: a percentage, an error cell, and a cell merged over two rows."""

import struct
import zipfile

import openpyxl
import pytest
import xlwt

from lotwise.errors import InputError
from lotwise.files.read import read_sheets, read_table

HEADERS = ["item", "rate", "zone"]


def xlsx(path):
    book = openpyxl.Workbook()
    for row in (HEADERS, ["A", 0.2, "cold"], ["B", 3, None], ["C", 4, "#N/A"]):
        book.active.append(row)
    book.active["B2"].number_format = "0.0%"
    book.active.merge_cells("C2:C3")
    book.save(path)


def xls(path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Stock")
    for row, cells in enumerate((HEADERS, ["A"], ["B", 3], ["C", 4])):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    sheet.write(1, 1, 0.2, xlwt.easyxf(num_format_str="0.0%"))
    sheet.write_merge(1, 2, 2, 2, "cold")
    sheet.row(3).set_cell_error(2, 0x2A)
    book.save(path)


def ods(path, repeats=1):
    def cell(value, kind="string", more=""):
        attributes = f'office:value-type="{kind}" {more}'
        attributes += "" if kind == "string" else f' office:value="{value}"'
        return f"<table:table-cell {attributes}><text:p>{value}</text:p></table:table-cell>"

    rows = [
        "".join(map(cell, HEADERS)),
        cell("A") + cell(0.2, "percentage") + cell("cold", more='table:number-rows-spanned="2"'),
        cell("B") + cell(3, "float") + "<table:covered-table-cell/>",
        cell("C") + cell(4, "float") + cell("#N/A", more='calcext:value-type="error"'),
    ]
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    row = f'<table:table-row table:number-rows-repeated="{repeats}">{{}}</table:table-row>'
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces} xmlns:calcext="
            '"urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0"><office:body>'
            f'<office:spreadsheet><table:table table:name="Stock">{"".join(map(row.format, rows))}'
            "</table:table></office:spreadsheet></office:body></office:document-content>",
        )


def xlsb(path):
    def record(kind, body=b""):
        head = bytes([kind]) if kind < 128 else bytes([kind & 127 | 128, kind >> 7])
        return head + bytes([len(body)]) + body

    def text(value):
        return struct.pack("<I", len(value)) + value.encode("utf-16-le")

    def cell(column, value):
        start = struct.pack("<II", column, value == 0.2)
        if value == "#N/A":
            return record(3, start + b"\x2a")
        if isinstance(value, str):
            return record(6, start + text(value))
        return record(5, start + struct.pack("<d", value))

    sheet = record(148, struct.pack("<4I", 0, 3, 0, 2)) + record(145)
    for row, cells in enumerate((HEADERS, ["A", 0.2, "cold"], ["B", 3], ["C", 4, "#N/A"])):
        sheet += record(0, struct.pack("<I", row) + bytes(13))
        sheet += b"".join(cell(*pair) for pair in enumerate(cells))
    sheet += record(146) + record(176, struct.pack("<4I", 1, 2, 2, 2))
    styles = record(617, struct.pack("<I", 2))
    styles += b"".join(record(47, struct.pack("<HH", 0, code) + bytes(12)) for code in (0, 9))
    book = record(156, bytes(8) + text("rId1") + text("Stock")) + record(144) + record(132)
    kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    link = '<Relationships><Relationship Id="rId1" Type="{}" Target="{}"/></Relationships>'
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("_rels/.rels", link.format(f"{kind}/officeDocument", "xl/workbook.bin"))
        archive.writestr("xl/workbook.bin", book)
        archive.writestr(
            "xl/_rels/workbook.bin.rels", link.format(f"{kind}/worksheet", "worksheets/sheet1.bin")
        )
        archive.writestr("xl/worksheets/sheet1.bin", sheet)
        archive.writestr("xl/styles.bin", styles)


@pytest.mark.parametrize("write", [xlsx, xls, ods, xlsb])
def test_every_format_reads_alike(tmp_path, write):
    path = tmp_path / f"book.{write.__name__}"
    write(path)
    table = read_table(path)
    assert table.numbers("rate").tolist() == [0.2, 3, 4]
    assert table.percent_marks("rate").tolist() == [True, False, False]
    assert table.text("zone").tolist() == ["cold", "cold", "#N/A"]
    assert table.errors("zone").tolist() == [False, False, True]
    path.write_bytes(path.read_bytes()[:600])
    with pytest.raises(InputError, match="damaged"):
        read_table(path)


def test_repeated_rows_count_towards_the_size(tmp_path):
    ods(tmp_path / "book.ods", repeats=10**9)
    with pytest.raises(InputError, match="the limit is"):
        read_table(tmp_path / "book.ods")


@pytest.mark.parametrize("code", ["[h]:mm:ss", "[mm]:ss", "yyyy-mm-dd"])
def test_a_long_number_in_a_format_of_time(tmp_path, code):
    book = openpyxl.Workbook()
    for row in (["item", "demand", "ean"], ["A", 5, 4006381333931]):
        book.active.append(row)
    book.active["C2"].number_format = code
    book.save(tmp_path / "book.xlsx")
    assert read_table(tmp_path / "book.xlsx").numbers("demand").tolist() == [5]


def test_a_sign_that_is_only_printed_and_a_header_merged_across(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Item", "Yearly"], [None, "Demand", "Holding"], ["A", 5, 20]):
        book.active.append(row)
    book.active.merge_cells("B1:C1")
    book.active["C3"].number_format = '0"%"'
    book.create_sheet("Empty")
    book.save(tmp_path / "book.xlsx")
    (table,) = read_sheets(tmp_path / "book.xlsx")
    assert table.implied("yearly_holding").percent
    assert not table.percent_marks("yearly_holding").any()


def test_an_export_that_only_calls_itself_xls(tmp_path):
    (tmp_path / "a.xls").write_text("item\tdemand\nA\t5\n")
    assert read_table(tmp_path / "a.xls").numbers("demand").tolist() == [5]
    (tmp_path / "a.xls").write_text("<html><table></table></html>")
    with pytest.raises(InputError, match="web page"):
        read_table(tmp_path / "a.xls")
