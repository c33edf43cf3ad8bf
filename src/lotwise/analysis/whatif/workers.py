"""Sharing scenarios out: in this process, over a pool of processes, or on any executor."""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import (
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    wait,
)
from contextlib import contextmanager
from itertools import pairwise

from lotwise.analysis.whatif.scenarios import Chain, Effort, Point, Scenario, refuse_if_nothing_ran
from lotwise.case.case import Case
from lotwise.errors import InputError, SolverError
from lotwise.log import logger

Progress = Callable[[int, int, str], None]
CHUNKS_PER_WORKER = 4  # enough to even out the load, few enough that most starts are warm
MOST_PROCESSES = 61  # the most that Windows can wait on


def run_scenarios(
    case: Case,
    scenarios: Sequence[Scenario],
    effort: Effort,
    *,
    jobs: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> list[Point]:
    """A point for each scenario, in order. With an executor, `jobs` is how many workers it has."""
    if jobs is not None and (not isinstance(jobs, int) or jobs < 1):
        raise InputError(f"--jobs: needs a whole number from 1 up, not {jobs}.")
    total = len(scenarios)

    def report(done: int) -> None:
        if progress:
            progress(done, total, "solving")

    report(0)
    if executor is not None:
        points = _spread(case, scenarios, effort, executor, jobs or os.cpu_count() or 1, report)
    elif (workers := min(jobs or 1, total, MOST_PROCESSES)) > 1:
        with _processes(workers) as pool:
            points = _spread(case, scenarios, effort, pool, workers, report)
    else:
        chain, points = Chain(case, effort), []
        for scenario in scenarios:
            points.append(chain.solve(scenario))
            report(len(points))
    refuse_if_nothing_ran(points)
    return points


def _spread(
    case: Case,
    scenarios: Sequence[Scenario],
    effort: Effort,
    executor: Executor,
    workers: int,
    report: Callable[[int], None],
) -> list[Point]:
    logger.info("%d points, shared between %d workers.", len(scenarios), workers)
    packed = pickle.dumps(case)  # once, and each chunk gets a copy that no thread shares
    count = min(len(scenarios), CHUNKS_PER_WORKER * workers)
    edges = [len(scenarios) * chunk // count for chunk in range(count + 1)]
    futures: list[Future[list[Point]]] = []
    try:
        for first, end in pairwise(edges):
            futures.append(executor.submit(_solve_chunk, packed, scenarios[first:end], effort))
        waiting, done = set(futures), 0
        while waiting:
            finished, waiting = wait(waiting, timeout=0.1)  # Windows sees Ctrl-C only between waits
            for future in finished:
                done += len(_points_of(future))
                report(done)
    except BaseException:
        if not isinstance(executor, _OwnPool):
            for future in futures:
                future.cancel()
        raise
    return [point for future in futures for point in future.result()]


def _points_of(future: "Future[list[Point]]") -> list[Point]:
    try:
        return future.result()
    except BrokenExecutor as error:
        raise SolverError(
            "A worker process ended early. It may have run out of memory: try fewer jobs. In a "
            'Python script, the call must stand under `if __name__ == "__main__":`.'
        ) from error
    except CancelledError as error:
        raise SolverError("The work was cancelled. Has the cluster stopped?") from error
    except Exception as error:
        raise SolverError(
            f"A worker failed ({type(error).__name__}: {str(error)[:300]}). Check that the workers "
            "are running, and that each has this version of lotwise."
        ) from error


def _solve_chunk(packed: bytes, scenarios: Sequence[Scenario], effort: Effort) -> list[Point]:
    chain = Chain(pickle.loads(packed), effort)
    return [chain.solve(scenario) for scenario in scenarios if not _abandoned()]


def _abandoned() -> bool:
    """Dask cannot stop a task that has begun, so the task asks whether it is still wanted."""
    if "distributed" not in sys.modules:
        return False
    try:
        worker = sys.modules["distributed"].get_worker()
        return bool(worker.state.tasks[worker.get_current_task()].state == "cancelled")
    except (ValueError, KeyError, AttributeError):  # not in a Dask task
        return False


class _OwnPool(ProcessPoolExecutor):
    """Stopped by ending its processes. Python 3.11 logs an error if futures were cancelled too."""


@contextmanager
def _processes(count: int) -> Iterator[Executor]:
    others = set(multiprocessing.active_children())
    pool = _OwnPool(count, multiprocessing.get_context("spawn"), initializer=_start_worker)
    try:
        # The workers inherit the block, so Ctrl-C cannot reach them while they import.
        _block_interrupt(True)
        try:
            for _ in range(count):
                pool.submit(int)
        finally:
            _block_interrupt(False)
        yield pool
    except BaseException:
        for process in set(multiprocessing.active_children()) - others:
            process.kill()
        raise
    finally:
        pool.shutdown()


def _block_interrupt(block: bool) -> None:
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_BLOCK if block else signal.SIG_UNBLOCK, {signal.SIGINT})


def _start_worker() -> None:
    signal.signal(signal.SIGINT, lambda *_: None)  # not SIG_IGN, which a solver would inherit
    _block_interrupt(False)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
