"""Progress on stderr: a passing bar on a terminal, and elsewhere a line now and then."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

from lotwise.log import watcher
from lotwise.text import printable

BAR_AFTER = 2.0  # seconds
LINE_AFTER = 5.0
TICK = 0.2


class _Display:
    """Draws from a thread of its own, so that time runs on through work that says nothing."""

    def __init__(self) -> None:
        self.lock, self.ended = threading.RLock(), threading.Event()
        self._stream, self._began = sys.stderr, time.monotonic()
        self._terminal = self._stream.isatty()
        self._due = BAR_AFTER if self._terminal else LINE_AFTER
        self._state = (0.0, 0.0, "Working")
        self._bar: Any = None

    def hear(self, done: float, total: float, label: str) -> None:
        """A `total` of 0 says that the length of the work is not known."""
        self._state = (done, total, label)

    def run(self) -> None:
        with suppress(OSError):  # a closed stderr must not cost the user the answer
            while not self.ended.wait(TICK):
                with self.lock:
                    self._draw(time.monotonic() - self._began)

    def clear(self) -> None:
        if self._bar:
            self._bar.stop()
            self._bar = None

    def _draw(self, seconds: float) -> None:
        if seconds < self._due:
            return
        done, total, label = self._state
        share = min(done / total, 1.0) if total > 0 else None
        figures = f"{seconds:.0f} s" + ("" if share is None else f", {share:.0%}")
        if self._terminal:
            self._draw_bar(share, f"[{figures}] {printable(label)}")
        else:
            print(f"[{figures}] {printable(label)}", file=self._stream, flush=True)
            self._due = seconds + max(LINE_AFTER, seconds / 10)

    def _draw_bar(self, share: float | None, words: str) -> None:
        from rich.console import Console
        from rich.live import Live
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        line = Table.grid(padding=(0, 1))
        line.add_column(min_width=20, no_wrap=True)
        line.add_row(
            ProgressBar(None if share is None else 1, share or 0, width=20),
            Text(words, no_wrap=True, overflow="ellipsis"),
        )
        if not self._bar:
            self._bar = Live(
                console=Console(file=self._stream),
                auto_refresh=False,
                transient=True,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            self._bar.start()
        self._bar.update(line, refresh=True)


_display: ContextVar[_Display | None] = ContextVar("display", default=None)


@contextmanager
def showing_progress() -> Iterator[None]:
    """Show what `log.progress` is told, once the enclosed work has gone on for a while."""
    display = _Display()
    thread = threading.Thread(target=display.run, daemon=True)
    shown, watched = _display.set(display), watcher.set(display.hear)
    thread.start()
    try:
        yield
    finally:
        watcher.reset(watched)
        _display.reset(shown)
        display.ended.set()
        thread.join()
        display.clear()


@contextmanager
def out_of_the_way() -> Iterator[None]:
    """Keep progress off the screen while something else is printed."""
    if display := _display.get():
        with display.lock:
            display.clear()
            yield
    else:
        yield


@contextmanager
def counting_steps() -> Iterator[Callable[[int, int, str], None]]:
    """The `progress` argument of an analysis. The solves inside it then say nothing."""
    outer, token = watcher.get(), watcher.set(None)

    def step(done: int, total: int, label: str) -> None:
        if outer:
            outer(
                done, total, f"{label[:1].upper()}{label[1:]} ({done:,} of {total:,} done)".lstrip()
            )

    try:
        yield step
    finally:
        watcher.reset(token)
