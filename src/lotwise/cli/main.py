"""The `lotwise` command. Nothing heavy is imported until a command runs."""

import inspect
import io
import os
import pkgutil
import sys
import warnings
from collections.abc import Callable
from importlib import import_module
from typing import Annotated, Any

import typer

from lotwise import __version__
from lotwise.cli import commands
from lotwise.cli.job import BAD_INPUT, INTERRUPTED, SOLVER_FAILED, tell, with_arguments
from lotwise.cli.verbose import Verbose, for_one_run
from lotwise.errors import InputError, InputNote, SolverError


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


def _with_verbose(function: Callable[..., None]) -> Callable[..., None]:
    def command(verbose: int, **given: Any) -> None:
        function(**given)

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
        app.command(name)(_with_verbose(modules[name].command))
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
            make_app()(arguments, prog_name="lotwise")
    except SystemExit as done:
        return int(done.code or 0)
    except InputError as error:
        tell(*error.problems)
        return BAD_INPUT
    except SolverError as error:
        tell(str(error))
        return SOLVER_FAILED
    except KeyboardInterrupt:
        return INTERRUPTED
    return 0


def main() -> None:
    # Threads only slow the small dense steps down, and starting them costs more than a small case.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a legacy console has no λ
    code = run()
    if code == INTERRUPTED:
        tell("Stopped.")
    sys.exit(code)
