import io
import sys
import threading

import pytest

import lotwise
from lotwise import log
from lotwise.cli import progress
from lotwise.cli.job import tell


class Screen(io.StringIO):
    def __init__(self, terminal):
        super().__init__()
        self.terminal, self.changed = terminal, threading.Condition()

    def isatty(self):
        return self.terminal

    def write(self, text):
        with self.changed:
            self.changed.notify_all()
            return super().write(text)

    def wait_for(self, text):
        with self.changed:
            assert self.changed.wait_for(lambda: text in self.getvalue(), 30), self.getvalue()


def screen(monkeypatch, terminal, after):
    for name, value in (("BAR_AFTER", after), ("LINE_AFTER", after), ("TICK", 0.001)):
        monkeypatch.setattr(progress, name, value)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setattr(sys, "stderr", Screen(terminal))
    return sys.stderr


@pytest.fixture
def heard():
    calls = []
    token = log.watcher.set(lambda *call: calls.append(call))
    yield calls
    log.watcher.reset(token)


@pytest.mark.parametrize("terminal", [False, True])
def test_short_work_shows_nothing(monkeypatch, terminal):
    shown = screen(monkeypatch, terminal, after=1e9)
    with progress.showing_progress():
        log.progress(1, 4, "Reading")
    assert shown.getvalue() == "" and log.watcher.get() is None


def test_a_log_gets_plain_lines(monkeypatch):
    shown = screen(monkeypatch, False, after=0)
    with progress.showing_progress():
        log.progress(1, 4, "Reading [red]a\x1b.csv")
        shown.wait_for(" s, 25%] Reading [red]a")
        log.progress(0, 0, "Solving")
        shown.wait_for(" s] Solving")
    assert "\x1b" not in shown.getvalue()


def test_the_bar_is_erased_before_a_message(monkeypatch):
    shown = screen(monkeypatch, True, after=0)
    with progress.showing_progress():
        log.progress(30, 60, "gap 0.12%")
        shown.wait_for("50%] gap 0.12%")
        tell("Note: one")
    assert "\x1b[2KNote: one\n" in shown.getvalue()
    assert shown.getvalue().count("\x1b[?25l") == shown.getvalue().count("\x1b[?25h")  # the cursor


def test_steps_silence_the_solves_inside_them(heard):
    with progress.counting_steps() as step:
        step(3, 50, "solving")
        log.progress(1, 60, "gap 1%")
    log.progress(1, 2, "after")
    assert heard == [(3, 50, "Solving (3 of 50 done)"), (1, 2, "after")]


@pytest.mark.parametrize(
    ("suffix", "label"), [("xlsx", "the workbook"), ("csv", "CSV"), ("json", "JSON")]
)
def test_reading_and_writing_say_how_far_they_are(heard, tmp_path, suffix, label):
    (tmp_path / "a.csv").write_text("item,demand\nA,10\nB,20\n")
    given = {"order_cost": 5, "holding_cost": 1}
    case = {"model": "multi_item_eoq", "items": str(tmp_path / "a.csv"), "parameters": given}
    lotwise.save(lotwise.solve(case), tmp_path / f"plan.{suffix}")
    assert {"Reading a.csv", f"Writing {label}"} <= {said for _, total, said in heard if total}
    assert all(done <= total for done, total, _ in heard)
