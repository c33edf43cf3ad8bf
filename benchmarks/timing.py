"""Runs commands as whole processes, and measures them. Needs Linux or macOS, for peak memory."""

import json
import os
import re
import statistics
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

PEERS = Path(__file__).parent / "peers"
PATIENCE = 900  # seconds, after which a process is stopped
ENDS = 10_000  # bytes at each end of an answer, which hold all but its tables
ANSWERED = (0, 1)  # lotwise exits with 1 when there is no plan


class NoAnswerError(Exception):
    pass


@dataclass(frozen=True)
class Job:
    name: str
    """Jobs of one name run once, however many rows use them."""
    arguments: tuple[str, ...]
    repeat: int = 3


@dataclass(frozen=True)
class Run:
    seconds: float
    gigabytes: float
    objective: float | None
    status: str | None
    proof: str | None
    gap: float | None
    route: str | None
    moves: bool


def solve(name: str, case: Path, *flags: str, repeat: int = 3) -> Job:
    return Job(name, ("-m", "lotwise", "solve", str(case), "--json", *flags), repeat)


def peer(name: str, script: str, case: Path, repeat: int = 3) -> Job:
    return Job(name, (str(PEERS / f"{script}.py"), str(case)), repeat)


class Bench:
    def __init__(self, folder: Path, repeat: int | None, scale: float) -> None:
        self.folder, self.repeat, self.scale = folder, repeat, scale

    def case(self, write: Callable[..., Path], *sizes: int, **options: Any) -> Path:
        folder = self.folder / "-".join(map(str, (write.__name__, *sizes, f"x{self.scale:g}")))
        if not folder.exists():
            scaled = [max(round(size * self.scale), min(size, 3)) for size in sizes]
            # Written elsewhere, since a child's peak memory reads no lower than its parent's.
            with ProcessPoolExecutor(1) as pool:
                pool.submit(write, folder, *scaled, **options).result()
        return folder

    def time(self, *jobs: Job) -> list[Run]:
        """The median of each job's runs. They take turns, so that drift hits all alike."""
        runs: dict[Job, list[Run]] = {job: [] for job in jobs}
        for turn in range(self.repeat or max(job.repeat for job in jobs)):
            for job in runs:
                if turn < (self.repeat or job.repeat):
                    runs[job].append(self._once(job))
        medians = []
        for job, own in runs.items():
            seconds = statistics.median(run.seconds for run in own)
            run = replace(own[0], seconds=seconds, gigabytes=max(run.gigabytes for run in own))
            medians.append(run)
            answer = run.status if run.objective is None else f"{run.objective:,.4f}"
            print(f"{job.name:44}{seconds:7.2f} s{run.gigabytes:6.2f} GB {answer:>18}", flush=True)
        return medians

    def _once(self, job: Job) -> Run:
        with (
            (self.folder / "output.json").open("w+b") as output,
            (self.folder / "errors.txt").open("w+") as errors,
        ):
            began = time.perf_counter()
            command = [sys.executable, *job.arguments]
            process = subprocess.Popen(command, stdout=output, stderr=errors)
            alarm = threading.Timer(PATIENCE, process.kill)
            alarm.start()
            try:
                _, status, usage = os.wait4(process.pid, 0)
            finally:
                alarm.cancel()
            seconds = time.perf_counter() - began
            process.returncode = os.waitstatus_to_exitcode(status)
            size = output.seek(0, os.SEEK_END)
            ends = [os.pread(output.fileno(), ENDS, at) for at in (0, max(size - ENDS, 0))]
            text = b"".join(ends).decode(errors="replace")
            if process.returncode not in ANSWERED or not size:
                errors.seek(0)
                cause = _first("message", text) or errors.read()[-2000:]
                raise NoAnswerError(f"{job.name}: exit {process.returncode}. {cause}")
        peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
        found = (_first(key, text) for key in ("objective", "status", "proof", "gap", "route"))
        return Run(seconds, peak, *found, moves='"needed":' in text)


def _first(key: str, text: str) -> Any:
    found = re.search(rf'"{key}": ?("(?:[^"\\]|\\.)*"|[-+.\de]+)', text)
    return json.loads(found[1]) if found else None
