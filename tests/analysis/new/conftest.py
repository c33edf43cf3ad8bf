import re
import tomllib
import warnings
from dataclasses import dataclass
from pathlib import Path

import openpyxl
import pytest

import lotwise
from lotwise.analysis.new import NewCase
from lotwise.analysis.new.draft import toml_value


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lotwise.InputNote)
        yield


@dataclass
class Started:
    created: NewCase

    @property
    def blanks(self):
        return set(self.created.blanks)

    @property
    def keys(self):
        return tomllib.loads(self.created.path.read_text("utf-8"))

    def case(self, *answers):
        """With the answers in the blanks, from the top down. Until then it must not load."""
        path = self.created.path
        text = path.read_text("utf-8")
        for answer in answers:
            with pytest.raises(lotwise.InputError, match="still blank"):
                lotwise.load(path)
            before, after = re.split(r'(?<== )"\?"', text, maxsplit=1)
            path.write_text(text := before + toml_value(answer) + after, "utf-8")
        return lotwise.load(path)

    def inputs(self, *answers):
        columns = self.case(*answers).columns
        return {name: pytest.approx(values.tolist()) for name, values in columns.items()}


@pytest.fixture
def start():
    """Runs `new` on the text of a CSV file, or on a workbook given as {sheet: rows}."""

    def run(table, model=None, file="stock.csv", **settings):
        if isinstance(table, str):
            Path(file).write_text(table, "utf-8")
        else:
            book, file = openpyxl.Workbook(), "book.xlsx"
            book.remove(book.active)
            for name, rows in table.items():
                sheet = book.create_sheet(name)
                for row in rows:
                    sheet.append(row)
            book.save(file)
        return Started(lotwise.new("mine", items=file, model=model, set=settings))

    return run
