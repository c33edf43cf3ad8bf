import json
import os
import signal
import time
from dataclasses import dataclass

import pytest
from hypothesis import settings

from lotwise import clock
from lotwise.cli.main import run

# Idle BLAS threads spin, which would count on the CPU clock below. NumPy is not imported yet.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def cpu_clock():
    """Time limits count this process's own time, so that a busy machine changes no result."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(clock, "now", time.process_time)
        yield


@pytest.fixture(autouse=True, scope="session")
def ctrl_c_interrupts():
    """A background job starts with Ctrl-C ignored, and so would the processes that tests start."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@dataclass
class Ran:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=lambda word: pytest.fail(f"{word} in JSON"))


@pytest.fixture
def cli(capfd, monkeypatch):
    """Runs the command line in this process, at 80 columns."""
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setattr("lotwise.cli.progress.LINE_AFTER", 1e9)  # the same on a slow machine

    def call(*arguments):
        capfd.readouterr()
        code = run([str(argument) for argument in arguments])
        return Ran(code, *capfd.readouterr())

    return call


# What the release got wrong, and tests/released pins as it was. The right answers have tests too.
CORRECTED = {
    "test_command[solve shipped/goyal/inferred_1.toml --seed 1 --starts 12]": (
        "0.1.0 stopped at the lower of two peaks, 74.52; the best is 79.55"
    ),
}


def pytest_collection_modifyitems(items):
    for item in items:
        if reason := CORRECTED.get(item.name):
            item.add_marker(pytest.mark.xfail(reason=reason, strict=True))
