"""Runs the shipped notebook in a real kernel."""

import re
from pathlib import Path

import nbformat
import numpy as np
import pytest
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient
from scipy.optimize import brentq

NOTEBOOK = Path(__file__).parent.parent / "docs" / "tour.ipynb"


def least_cost(floor):
    demand, area = np.array([1500, 1500, 2500, 800]), np.array([0.5, 1.2, 0.3, 0.9])
    holding = 0.18 * np.array([60, 30, 80, 45])

    def quantity(price):
        return np.sqrt(2 * 60 * demand / (holding + 2 * price * area))

    best = quantity(brentq(lambda price: area @ quantity(price) - floor, 0, 100))
    return (60 * demand / best + holding * best / 2).sum()


@pytest.mark.slow
def test_the_notebook_runs_and_shows_what_its_text_says(tmp_path, monkeypatch):
    for name in ("IPYTHONDIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(name, str(tmp_path / name))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    nbformat.validate(notebook)
    # With no folders to search, the kernel is this Python and not one that the user installed.
    kernel = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    client = NotebookClient(notebook, kernel, timeout=300)
    client.execute(cwd=str(tmp_path), cleanup_kc=True)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert [output for output in outputs if output.get("name") == "stderr"] == []
    pages = [
        output.data["text/html"] for output in outputs if "text/html" in output.get("data", ())
    ]
    _, plan, limits, wrong, right = pages
    cost = re.search(r"a cost of ([\d,.]+) per year", plan)[1]
    assert float(cost.replace(",", "")) == pytest.approx(least_cost(240), abs=0.005)
    assert re.search(r"buyers.*True", limits, re.DOTALL)
    assert "Fails" in wrong and "right in every trial where floor is slack" in wrong
    assert "Holds: both formulas" in right
    assert "image/png" in outputs[-1].data
