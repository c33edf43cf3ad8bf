"""Each model's page has a table under "## Inputs" and one under "## Results", true to its file."""

import re
from pathlib import Path

import pytest

from lotwise.modelling.modelfile import load_model, shipped_models

PAGES = Path(__file__).parents[2] / "docs" / "models"


def rows_under(heading, model):
    """The cells of the section's first table, by the name in its first column."""
    text = (PAGES / f"{model}.md").read_text("utf-8")
    section = re.search(rf"^## {heading}\n(.*?)(?=^## |\Z)", text, re.MULTILINE | re.DOTALL)
    table = section and re.search(r"(^\|.*\n)+", section[1], re.MULTILINE)
    assert table, f'{model}.md needs a table under "## {heading}"'
    lines = [[cell.strip() for cell in line[1:-1].split("|")] for line in table[0].splitlines()]
    assert lines[0][1:3] == ["Symbol", "Unit"]
    rows = {name.strip("`"): cells for name, *cells in lines[2:]}
    assert len(rows) == len(lines) - 2, "a name stands twice"
    return rows


def assert_same(rows, declared):
    assert {name: tuple(cells[:2]) for name, cells in rows.items()} == {
        name: (entry.symbol, entry.unit) for name, entry in declared.items()
    }


@pytest.mark.parametrize("model", shipped_models())
def test_inputs(model):
    rows, inputs = rows_under("Inputs", model), load_model(model).inputs
    assert_same(rows, inputs)
    for name, entry in inputs.items():
        needed = rows[name][2]
        assert needed.startswith("yes") == entry.required, name
        assert not entry.capacity_of or f"`{entry.capacity_of}`" in needed, name
        assert entry.default is None or f"{entry.default:g}" in needed, name


@pytest.mark.parametrize("model", shipped_models())
def test_results(model):
    rows, results = rows_under("Results", model), load_model(model).results
    assert_same(rows, results)
    for name, entry in results.items():
        assert not entry.only_with or f"`{entry.only_with}`" in rows[name][2], name


def test_every_page_has_its_model():
    assert sorted(page.stem for page in PAGES.glob("*.md")) == sorted(shipped_models())
