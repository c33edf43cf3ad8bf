"""Follows the manual's recipe on a copy of the package, with no edit to the shared code."""

import json
import shutil
import subprocess
import sys

import pytest
from scipy.optimize import minimize_scalar
from test_docs import BLOCK, ROOT


@pytest.mark.slow
def test_the_recipe(tmp_path):
    package = tmp_path / "lotwise"
    shutil.copytree(ROOT / "src" / "lotwise", package)
    for folder in ("models", "data", "runners"):
        shutil.copytree(ROOT / folder, package / folder)
    for _, title, text in BLOCK.findall((ROOT / "docs" / "adding-a-paper.md").read_text("utf-8")):
        if title.startswith(("models/", "data/", "runners/")):
            (package / title).parent.mkdir(exist_ok=True)
            (package / title).write_text(text, encoding="utf-8")

    def lotwise(*arguments):
        command = [sys.executable, "-m", "lotwise", *arguments, "--json"]
        return json.loads(
            subprocess.run(command, cwd=tmp_path, check=True, capture_output=True).stdout
        )

    def cost(a):
        return 60_000 / a + 0.4 * (a / 2) ** 1.5 + 24_000 / (200 - a) + 0.9 * (100 - a / 2) ** 1.5

    (paper,) = lotwise("reproduce", "crowded")["papers"]
    assert paper["claims"][0]["verdict"] == "reproduced"
    lotwise("new", "mine", "--from", "crowded")
    solved = lotwise("solve", "mine", "--out", "plan.html")
    assert (solved["proof"], solved["solver"]["route"]) == ("convex", "vector")
    assert solved["objective"] == pytest.approx(minimize_scalar(cost, bounds=(1, 199)).fun)
    assert "equal shares" in [entry["method"] for entry in lotwise("compare", "mine")["methods"]]
