"""What `sweep` and `sensitivity` share: the options that spread the work, and their set-up."""

import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from lotwise.cli.job import tell
from lotwise.cli.progress import counting_steps
from lotwise.cli.verbose import is_verbose
from lotwise.errors import InputError

CONNECT_SECONDS = 10.0
_ADDRESS = re.compile(r"(?:(?:tcp|tls|ucx|wss?)://)?(?:[\w.-]+|\[[\w:.%]+\]):(\d{1,5})/?", re.ASCII)

Jobs = Annotated[int | None, typer.Option(metavar="N", min=1, help="Solve in N processes.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Solve on this Dask cluster.")
]


@contextmanager
def workers(jobs: int | None, scheduler: str | None) -> Iterator[dict[str, Any]]:
    """The `jobs`, `executor` and `progress` arguments for an analysis."""
    if scheduler is None:
        with counting_steps() as progress:
            yield {"jobs": jobs, "progress": progress}
        return
    with _quietly(), _client(scheduler) as client:
        if not (count := len(client.nthreads())):
            tell(f"Note: {scheduler} has no workers yet. Waiting for some; Ctrl-C stops.")
        executor = client.get_executor(pure=False)
        with counting_steps() as progress:
            yield {"jobs": jobs or count or None, "executor": executor, "progress": progress}


@contextmanager
def _quietly() -> Iterator[None]:
    """Dask logs a traceback for each failure that we report in a line."""
    before = logging.root.manager.disable
    if not is_verbose():
        logging.disable(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # the case has to travel
            yield
    finally:
        logging.disable(before)


def _client(address: str) -> Any:
    # Given nothing, Dask starts a cluster of its own; given nonsense, it hangs as Python exits.
    if not ((found := _ADDRESS.fullmatch(address)) and 0 < int(found[1]) < 2**16):
        raise InputError(f'--scheduler "{address}": write the address as tcp://HOST:8786.')
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask distributed. Install lotwise with its cluster extra "
            '(pip install ".[cluster]" in its folder), or run pip install distributed. '
            "On one machine, --jobs N needs nothing more."
        ) from None

    class Connection(Client):
        def __del__(self) -> None:
            """`with` closes it. Dask's finaliser would wait 20 s on one that never opened."""

    try:
        return Connection(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except OSError:
        raise InputError(
            f"--scheduler {address}: no Dask scheduler answered within {CONNECT_SECONDS:g} s. "
            "Check the address, and that `dask scheduler` runs there."
        ) from None
    except (ValueError, TypeError, RuntimeError, ImportError) as error:
        raise InputError(f"--scheduler {address}: cannot use this address: {error}") from None
