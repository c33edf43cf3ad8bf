"""The `lotwise` command. Nothing heavy is imported until a command runs."""

import ctypes
import gc
import inspect
import io
import os
import pkgutil
import sys
import textwrap
import warnings
from collections.abc import Callable
from importlib import import_module
from typing import Annotated, Any

import typer

from lotwise.cli import commands
from lotwise.cli.job import BAD_INPUT, FAILED, INTERRUPTED, tell, with_arguments
from lotwise.cli.progress import showing_progress
from lotwise.cli.verbose import Verbose, for_one_run, is_verbose
from lotwise.errors import InputError, InputNote, SolverError
from lotwise.log import logger
from lotwise.text import SPELL_OUT
from lotwise.version import __version__


def _version(asked: bool) -> None:
    if asked:
        print(f"lotwise {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
    verbose: Verbose = 0,
) -> None:
    """Solve inventory problems with shared limits, and check answers derived by hand.

    CASE is a file, a folder that holds case.toml, or a shipped case (`lotwise models` lists them).
    """


def _report(error: BaseException) -> int:
    """Say what went wrong, and return the exit code."""
    if isinstance(error, InputError):
        tell(*error.problems)
        return BAD_INPUT
    if isinstance(error, SolverError):
        tell(str(error))
    elif isinstance(error, MemoryError):
        tell("lotwise ran out of memory, so there is no answer.")
    else:
        cause = textwrap.shorten(f"{type(error).__name__}: {error}", 300).rstrip(":.")
        hint = "" if is_verbose() else " Run again with -v to see where."
        tell(f"Internal error, so there is no answer ({cause}).{hint}")
    logger.info("It was raised here.", exc_info=error)
    return FAILED


def _import_core() -> None:
    """What every command needs. Its objects live to the end, so cycles are not sought in them."""
    if "lotwise.case.case" not in sys.modules:
        gc.disable()
        try:
            import_module("lotwise.case.case")
            gc.freeze()
        finally:
            gc.enable()


def _as_command(function: Callable[..., None]) -> Callable[..., None]:
    """Add `-v`, and settle each error before Typer can, since it exits with 1 on several."""

    def command(verbose: int, **given: Any) -> None:
        try:
            with showing_progress():
                _import_core()
                function(**given)
        except typer.Exit:
            raise
        except (Exception, SystemExit) as error:  # a user's model file may call sys.exit
            raise typer.Exit(_report(error)) from None

    flag = inspect.Parameter(
        "verbose", inspect.Parameter.KEYWORD_ONLY, default=0, annotation=Verbose
    )
    return with_arguments(
        command, [*inspect.signature(function).parameters.values(), flag], function
    )


def make_app() -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    names = [entry.name for entry in pkgutil.iter_modules(commands.__path__)]
    modules = {name: import_module(f"{commands.__name__}.{name}") for name in names}
    for name in sorted(names, key=lambda name: modules[name].ORDER):
        command = modules[name].command
        summary = command.__doc__.splitlines()[0]  # given outright, it is wrapped and never cut
        app.command(name, short_help=summary)(_as_command(command))
    return app


def run(arguments: list[str] | None = None) -> int:
    """Run one command, and return its exit code."""
    words = [word.partition("=")[0] for word in (sys.argv[1:] if arguments is None else arguments)]
    try:
        for flag in ("--out", "--items", "--solver"):  # the parser would keep only the last
            if words.count(flag) > 1:
                raise InputError(f"{flag}: give it once.")
        with for_one_run(), warnings.catch_warnings():
            warnings.simplefilter("ignore", InputNote)  # commands print the notes themselves
            # On Windows, Click would read "plan[1].xlsx" as a pattern that names plan1.xlsx.
            make_app()(arguments, prog_name="lotwise", windows_expand_args=False)
    except SystemExit as done:
        return int(done.code or 0)
    except KeyboardInterrupt:
        return INTERRUPTED
    except Exception as error:
        return _report(error)
    return 0


def _keep_freed_memory() -> None:
    """glibc gives each large array back to the system, and the next one faults it all in again."""
    trim_threshold, mmap_threshold = -1, -3
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(mmap_threshold, 2**25)
        mallopt(trim_threshold, 2**30)


def main() -> None:
    # Threads only slow the small dense steps down, and starting them costs more than a small case.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")  # its own keeps what is freed
    _keep_freed_memory()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=SPELL_OUT)  # redirected output on Windows has no ≤ or λ
    code = run()
    gc.freeze()  # spares a search of every object for cycles on the way out
    if code == INTERRUPTED:
        tell("Stopped.")
    sys.exit(code)
