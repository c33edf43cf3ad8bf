import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from lotwise.cli.main import make_app, run


def lotwise(*arguments, encoding="utf-8", **streams):
    environment = {**os.environ, "PYTHONIOENCODING": encoding, "COLUMNS": "80"}
    command = [sys.executable, "-m", "lotwise", *arguments]
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **streams}
    return subprocess.run(command, env=environment, encoding=encoding, check=False, **streams)


@pytest.mark.parametrize(
    "error", [KeyError("x"), EOFError(), RecursionError("deep"), SystemExit(1), SystemExit("no")]
)
def test_an_internal_error_exits_3_and_shows_its_traceback_only_when_asked(error, cli, monkeypatch):
    def broken(case):
        raise error

    monkeypatch.setattr("lotwise.analysis.show.show", broken)
    quiet, loud = cli("show", "soltan", "--json"), cli("show", "soltan", "-v")
    assert (quiet.code, quiet.out, loud.code) == (3, "", 3)
    assert len(quiet.err.splitlines()) == 1
    assert type(error).__name__ in quiet.err and "-v" in quiet.err
    assert "Traceback" in loud.err and "in broken" in loud.err


def test_an_error_before_any_command_runs_exits_3(cli, monkeypatch):
    monkeypatch.setattr("lotwise.cli.main.make_app", lambda: bytearray(2**62))
    ran = cli("models")
    assert ran.code == 3 and "out of memory" in ran.err


@pytest.mark.skipif(os.name == "nt", reason="a closed pipe is another error there")
@pytest.mark.parametrize(
    ("arguments", "code"),
    [
        (["models"], 0),
        (["show", "soltan"], 0),
        (["solve", "soltan", "--json", "--limit", "few: sum(orders) <= 9"], 1),
    ],
)
def test_a_closed_pipe_leaves_the_exit_code_alone(arguments, code):
    reader, writer = os.pipe()
    os.close(reader)
    ran = lotwise(*arguments, stdout=writer)
    os.close(writer)
    assert (ran.returncode, ran.stderr) == (code, "")


def test_signs_are_spelt_out_where_the_code_page_lacks_them():
    algebra = lotwise("show", "soltan", encoding="cp1252").stdout
    assert "sum{i in I}" in algebra and "<= budget" in algebra and "?" not in algebra
    lines = lotwise("compare", "soltan", encoding="cp1252").stdout.splitlines()
    rows = [line for line in lines if line.startswith(("tabular lambda ", "Parsons' factor "))]
    assert len(rows) == 2 and rows[0].index("yes") == rows[1].index("yes")
    assert max(map(len, lines)) <= 80


def test_windows_does_not_read_a_name_as_a_pattern(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("plan1.json").write_text("mine")
    windows = SimpleNamespace(**{**vars(os), "name": "nt"})
    for name, module in list(sys.modules.items()):
        if name in ("typer.core", "click.core"):
            monkeypatch.setattr(module, "os", windows)
    monkeypatch.setattr(sys, "argv", ["lotwise", "solve", "soltan", "--out", "plan[1].json"])
    assert run() == 0
    assert Path("plan1.json").read_text() == "mine"
    assert Path("plan[1].json").exists()


def test_help_gives_each_summary_whole(cli):
    page = " ".join(cli("--help").out.split())
    for command in make_app().registered_commands:
        assert command.callback.__doc__.splitlines()[0] in page


def test_a_solve_that_needs_sparse_matrices_leaves_the_rest_of_scipy_alone():
    command = [sys.executable, "-X", "importtime", "-m", "lotwise", "solve", "toolshop"]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "scipy.sparse" in imports and "scipy.stats" not in imports
