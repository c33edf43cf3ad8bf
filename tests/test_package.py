"""The shape of the package: what imports what, and what starts quickly."""

import ast
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from typing import Any

import pytest

import lotwise
from lotwise.modelling.modelfile import shipped_models

ROOT = Path(__file__).parent.parent
SOURCE = ROOT / "src" / "lotwise"
STAGES = ["files", "rules", "modelling", "case", "program", "solving", "analysis", "report", "cli"]


def imported_by(*arguments):
    command = [sys.executable, "-X", "importtime", "-m", "lotwise", *arguments]
    ran = subprocess.run(command, capture_output=True, text=True, check=True)
    return ran.stdout, set(re.findall(r"\| +(\w+)", ran.stderr))


def test_help_imports_nothing_heavy():
    out, modules = imported_by("--help")
    assert "reproduce" in out
    assert "typer" in modules
    assert not modules & {"pyomo", "pandas", "casadi", "numpy"}


def test_a_small_solve_imports_only_what_it_needs():
    out, modules = imported_by("solve", "soltan", "--json")
    assert out.startswith('{"status":"optimal"')
    assert not modules & {"pandas", "scipy", "matplotlib", "pyscipopt", "pyarrow"}


def test_version(cli):
    assert cli("--version").out == f"lotwise {lotwise.__version__}\n"


def test_every_public_name_exists():
    assert all(getattr(lotwise, name) for name in lotwise.__all__)


@pytest.mark.parametrize("stage", STAGES)
def test_a_stage_imports_only_earlier_ones(stage):
    later = {*STAGES[STAGES.index(stage) + 1 :], "models", "runners"}
    for path in (SOURCE / stage).rglob("*.py"):
        nodes = ast.walk(ast.parse(path.read_text("utf-8")))
        modules = [node.module or "" for node in nodes if isinstance(node, ast.ImportFrom)]
        assert not {m.split(".")[1] for m in modules if m.startswith("lotwise.")} & later, path


def test_the_shared_code_names_no_paper_and_no_model():
    papers = [path.stem for path in (ROOT / "runners").glob("[a-z]*")]
    named = re.compile("|".join([*papers, *shipped_models()]), re.IGNORECASE)
    assert [p.name for p in SOURCE.rglob("*.py") if named.search(p.read_text("utf-8"))] == []


def test_an_editor_sees_every_public_name():
    tree = ast.parse((SOURCE / "__init__.py").read_text("utf-8"))
    imports = [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
    homes = {alias.name: node.module for node in imports for alias in node.names}
    for name in set(lotwise.__all__) - {"__version__"}:
        found = getattr(import_module(homes[name]), name)
        assert found is getattr(lotwise, name)
        assert isinstance(found, type) or found.__annotations__["return"] is not Any, name
