"""What a release gave, later releases must give. No pinned file is ever edited.

Release 965a6dd is pinned in this folder, and each later one in a folder named after its commit:

files/         its shipped cases, and what a user of it might have written
commands.txt   command lines, each run with --json in a copy of files/
expected/      what they gave then. A later release may add keys, columns, arguments and flags

Wording is not pinned, nor how the solver got there, nor a `local` proof. In expected/, the text
"*" stands for any value, and a list that starts with "*" for one whose rows have those keys.
"""

import inspect
import json
import runpy
import shlex
import shutil
import subprocess
import sys
from collections.abc import Mapping
from functools import cache
from importlib import import_module
from pathlib import Path

import pytest

HERE = Path(__file__).parent
FIRST = "965a6dd"
RELEASES = {FIRST: HERE} | {
    path.parent.name: path.parent for path in sorted(HERE.glob("*/commands.txt"))
}
pytestmark = pytest.mark.filterwarnings("ignore::lotwise.InputNote")


def commands(release):
    return (RELEASES[release] / "commands.txt").read_text("utf-8").splitlines()


@cache
def uses(release):
    program = runpy.run_path(str(RELEASES[release] / "files" / "program.py"))
    return {use.__name__: use for use in program["USES"]}


def in_each_release(entries):
    """The first release's ids are bare, as CORRECTED has them."""
    return [
        pytest.param(release, entry, id=("" if release == FIRST else f"{release} ") + entry[:70])
        for release in RELEASES
        for entry in entries(release)
    ]


@cache
def expected(release, name):
    return json.loads((RELEASES[release] / "expected" / f"{name}.json").read_text("utf-8"))


def plain(value):
    """Frames, arrays and tuples as JSON would hold them."""
    if hasattr(value, "to_dict") and hasattr(value, "columns"):
        return plain(value.to_dict("records"))
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    return None if value != value else value


def assert_keeps(then, now, place="result"):
    if then == "*":
        return
    if isinstance(then, dict):
        for key, value in then.items():
            assert key in now, f"{place} has lost {key}"
            assert_keeps(value, now[key], f"{place}.{key}")
    elif isinstance(then, list) and then[:1] == ["*"]:
        assert len(now) > 0, f"{place} is empty"
        for row in now:
            assert set(then[1:]) <= set(row), place
    elif isinstance(then, list):
        assert len(now) == len(then), place
        for position, pair in enumerate(zip(then, now, strict=True)):
            assert_keeps(*pair, f"{place}[{position}]")
    elif isinstance(then, float):
        # An optimum is flat, so its decisions and prices are less sharp than its value.
        sharp = place.endswith((".objective", ".optimum"))
        assert now == pytest.approx(then, rel=1e-7 if sharp else 1e-4, abs=1e-6), place
    else:
        assert now == then, place


def run(*arguments):
    return import_module("lotwise.cli.main").run(list(arguments))


def run_command(line, capfd):
    capfd.readouterr()
    code = run(*shlex.split(line), "--json")
    out = capfd.readouterr().out
    return {"exit": code, "json": json.loads(out) if out else None}


def run_paper(folder):
    """Adds files/paper to a copy of the package, as the manual said to."""
    package = folder / "lotwise"
    for part in ("", "models", "data", "runners"):
        home = Path(import_module(f"lotwise.{part}".rstrip(".")).__file__).parent
        shutil.copytree(home, package / part, dirs_exist_ok=True)
    shutil.copytree(HERE / "files" / "paper", package, dirs_exist_ok=True)

    def lotwise(*arguments):
        command = [sys.executable, "-m", "lotwise", *arguments, "--json"]
        ran = subprocess.run(command, cwd=folder, capture_output=True, check=False)
        assert ran.returncode == 0, ran.stderr
        return json.loads(ran.stdout)

    methods = lotwise("compare", "packed")["methods"]
    return {
        "reproduce": lotwise("reproduce", "packed", "--out", "packed.html"),
        "solve": lotwise("solve", "packed/small", "--route", "vector"),
        "compare": {row["method"]: row for row in methods if row["paper"] == "packed"},
    }


@pytest.fixture
def files(release, tmp_path, monkeypatch):
    shutil.copytree(RELEASES[release] / "files", tmp_path / "files")
    monkeypatch.chdir(tmp_path / "files")


@pytest.mark.parametrize(("release", "line"), in_each_release(commands))
def test_command(release, line, files, capfd):
    assert_keeps(expected(release, "commands")[line], run_command(line, capfd))
    words = shlex.split(line)
    if "--out" in words:
        assert Path(words[words.index("--out") + 1]).stat().st_size > 0


@pytest.mark.parametrize(("release", "name"), in_each_release(uses))
def test_program(release, name, files):
    assert_keeps(expected(release, "program")[name], plain(uses(release)[name]()))


def test_a_users_paper(tmp_path):
    assert_keeps(expected(FIRST, "paper"), run_paper(tmp_path))


@pytest.mark.parametrize("release", RELEASES)
def test_flags(release, capfd):
    for command, flags in expected(release, "flags").items():
        assert run(*command.split(), "--help") == 0
        assert set(flags) <= set(capfd.readouterr().out.replace(",", " ").split()), command


@pytest.mark.parametrize("release", RELEASES)
def test_import_paths_and_arguments(release):
    for path, then in expected(release, "names").items():
        module, _, name = path.partition(":")
        found = import_module(module)
        for part in name.split("."):
            found = getattr(found, part)
        if then is None:
            continue
        now = inspect.signature(found).parameters
        in_order = [p.name for p in now.values() if p.kind == p.POSITIONAL_OR_KEYWORD]
        assert in_order[: len(then["in_order"])] == then["in_order"], path
        assert set(then["by_name"]) <= set(now), path
        needed = [p.name for p in now.values() if p.default is p.empty and "*" not in str(p)]
        assert set(needed) <= set(then["needed"]), path
