"""What `sweep` and `sensitivity` share: the options that spread the work, and their set-up."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from lotwise.cli.job import progress_bar, tell
from lotwise.errors import InputError

CONNECT_SECONDS = 10.0

Jobs = Annotated[int | None, typer.Option(metavar="N", min=1, help="Solve in N processes.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Solve on this Dask cluster.")
]


@contextmanager
def workers(jobs: int | None, scheduler: str | None) -> Iterator[dict[str, Any]]:
    """The `jobs`, `executor` and `progress` arguments for an analysis."""
    if scheduler is None:
        with progress_bar() as progress:
            yield {"jobs": jobs, "progress": progress}
        return
    with _client(scheduler) as client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")  # the case, which has to travel
        if not (count := len(client.nthreads())):
            tell(f"Note: {scheduler} has no workers yet. Waiting for some; Ctrl-C stops.")
        executor = client.get_executor(pure=False)
        with progress_bar() as progress:
            yield {"jobs": jobs or count or None, "executor": executor, "progress": progress}


def _client(address: str) -> Any:
    if not address.strip():  # Dask would start a cluster of its own
        raise InputError("--scheduler: needs an address, as in tcp://HOST:8786.")
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask distributed. Install lotwise with its cluster extra "
            '(pip install ".[cluster]" in its folder), or run pip install distributed. '
            "On one machine, --jobs N needs nothing more."
        ) from None
    for name in ("distributed", "tornado"):  # they log a traceback for what we report in a line
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except OSError:
        raise InputError(
            f"--scheduler {address}: no Dask scheduler answered within {CONNECT_SECONDS:g} s. "
            "Check the address, and that `dask scheduler` runs there."
        ) from None
    except (ValueError, TypeError, RuntimeError, OverflowError) as error:
        raise InputError(
            f"--scheduler {address}: cannot use this address ({error}). Write tcp://HOST:8786."
        ) from None
