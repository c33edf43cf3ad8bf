"""The shape of the package: what imports what, and what starts quickly."""

import ast
import re
import subprocess
import sys
from graphlib import CycleError, TopologicalSorter
from importlib import import_module
from importlib.util import resolve_name
from itertools import pairwise
from pathlib import Path
from typing import Any

import pytest

import lotwise
from lotwise.modelling.modelfile import shipped_models

ROOT = Path(__file__).parent.parent
SOURCE = ROOT / "src" / "lotwise"
STAGES = ["files", "rules", "modelling", "case", "program", "solving", "analysis", "report", "cli"]
PACKAGES = sorted(path.parent.name for path in SOURCE.glob("*/__init__.py"))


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


def modules_of(root):
    paths = {file.relative_to(root.parent).with_suffix(""): file for file in root.rglob("*.py")}
    return {".".join(path.parts).removesuffix(".__init__"): file for path, file in paths.items()}


def imports_in(path, root, files):
    """Each import's line, and which of `files` it names. Those in a function or an `if` count."""
    package = ".".join(path.parent.relative_to(root.parent).parts)
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from ((node.lineno, files.get(alias.name)) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names:
                yield node.lineno, files.get(f"{module}.{alias.name}") or files.get(module)


def ring_in(folder, root):
    """One ring among a folder's files and subfolders, with an import for each step; or "".

    A ring of files anywhere is also such a ring, in the innermost folder that holds them all.
    """
    files, steps, graph = modules_of(root), {}, TopologicalSorter()
    for path in sorted(folder.rglob("*.py")):
        for line, target in imports_in(path, root, files):
            if target and target.is_relative_to(folder):
                one, other = (file.relative_to(folder) for file in (path, target))
                step = one.parts[0], other.parts[0]
                if step[0] != step[1]:
                    steps.setdefault(step, f"{one.as_posix()}:{line} imports {other.as_posix()}")
                    graph.add(step[1], step[0])
    try:
        graph.prepare()
    except CycleError as error:
        ring, name = error.args[1], folder.relative_to(root.parent).as_posix()
        head = f"A ring of imports in {name}: {' -> '.join(ring)}"
        return "\n  ".join([head, *(steps[step] for step in pairwise(ring))])
    return ""


@pytest.mark.parametrize("package", ["top level", *PACKAGES])
def test_imports_make_no_ring(package):
    folders = [SOURCE] if package == "top level" else sorted((SOURCE / package).glob("**/"))
    if rings := [ring for folder in folders if (ring := ring_in(folder, SOURCE))]:
        pytest.fail("\n".join(rings), pytrace=False)


@pytest.mark.parametrize(
    "back",
    [
        "import shop.stock.count",
        "from shop.stock import count",
        "from .stock.count import COUNT",
        "def later(): from shop.stock.count import COUNT",
        "if TYPE_CHECKING: from shop.stock.count import COUNT",
    ],
)
def test_a_ring_is_found(tmp_path, back):
    """No file is in a ring here: it closes only through the folder."""
    root = tmp_path / "shop"
    (root / "stock").mkdir(parents=True)
    (root / "stock" / "count.py").write_text("COUNT = 1")
    (root / "stock" / "order.py").write_text("from shop.price import PRICE")
    (root / "price.py").write_text("PRICE = 1")
    assert ring_in(root, root) == ""
    (root / "price.py").write_text(f"PRICE = 1\n{back}")
    assert ring_in(root, root).splitlines() == [
        "A ring of imports in shop: stock -> price.py -> stock",
        "  stock/order.py:1 imports price.py",
        "  price.py:2 imports stock/count.py",
    ]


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
