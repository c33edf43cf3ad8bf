import logging
import pkgutil
import re

import pytest

import lotwise
from lotwise.cli import commands
from lotwise.log import logger

OURS = ["load", "sweep", "write", "print"]


def stages(text):
    return re.findall(r"^info: (.*): \d+\.\d+ s$", text, re.MULTILINE)


@pytest.mark.parametrize("name", [entry.name for entry in pkgutil.iter_modules(commands.__path__)])
def test_every_command_has_the_flag(name, cli):
    assert "-v, --verbose" in cli(name, "--help").out


def test_stages_go_to_stderr_and_leave_the_result_alone(cli, tmp_path):
    arguments = "sweep", "soltan", "budget=9000,12000", "--out", tmp_path / "a.csv"
    loud, quiet = cli(*arguments, "-v"), cli(*arguments)
    assert loud.out == quiet.out
    assert [s for s in stages(loud.err) if s in OURS] == OURS
    assert "budget 9000" in loud.err
    assert "info:" not in quiet.err
    assert logger.level == logging.NOTSET


@pytest.mark.parametrize(
    ("before", "after", "detailed"),
    [([], ["-v"], False), (["-v"], [], False), ([], ["-vv"], True), (["-v"], ["-v"], True)],
)
def test_a_second_v_adds_solver_logs_as_they_are(before, after, detailed, cli, monkeypatch):
    listing = lotwise.list_models()

    def chatty(name):
        logger.debug("A solver says:\n  iter    objective")
        return listing

    monkeypatch.setattr("lotwise.analysis.catalogue.list_models", chatty)
    ran = cli(*before, "models", *after)
    assert stages(ran.err) == ["print"]
    assert ("debug: A solver says:\n  iter    objective\n" in ran.err) == detailed


def test_python_gets_the_same_through_logging(caplog):
    with caplog.at_level(logging.INFO, "lotwise"):
        lotwise.compare("soltan", methods={"broken": lambda case: 1 / 0})
    assert caplog.messages[-1].startswith("compare: ")
    assert [r.exc_info[0] for r in caplog.records if r.exc_info] == [ZeroDivisionError]
