"""What the commands share: the options that change a case, and output."""

import gc
import inspect
import os
import shutil
import sys
import textwrap
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lotwise.answer import Answer
from lotwise.cli.progress import out_of_the_way
from lotwise.errors import InputError, Problems
from lotwise.log import progress, stage
from lotwise.text import printable

if TYPE_CHECKING:
    from lotwise.case.case import Case

DONE, NO, BAD_INPUT, FAILED, INTERRUPTED = 0, 1, 2, 3, 130
EXIT_BY_STATUS = {"optimal": DONE, "infeasible": NO, "unbounded": NO, "failed": FAILED}

Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Out = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Also write .html, .xlsx, .csv, .parquet or .json."),
]
Solver = Annotated[
    str | None,
    typer.Option(
        metavar="NAME", help="ipopt (the executable), its path, or a Pyomo solver's name."
    ),
]
TimeLimit = Annotated[
    float, typer.Option(metavar="SECONDS", help="When to stop, with the best plan so far.")
]
Global = Annotated[bool, typer.Option("--global", help="Look for a proof that a plan is the best.")]
Gap = Annotated[
    float, typer.Option(metavar="SHARE", help="How near the bound must come for a proof.")
]


def tell(*messages: str, wrap: bool = True) -> None:
    """Write to stderr. Only a terminal gets wrapped lines, so that a log can be searched."""
    width = shutil.get_terminal_size().columns
    for message in map(printable, messages):
        if wrap and sys.stderr.isatty():
            message = textwrap.fill(message, width, subsequent_indent="  ", break_on_hyphens=False)
        with out_of_the_way():
            print(message, file=sys.stderr)


@contextmanager
def until_pipe_closes() -> Iterator[None]:
    """A reader that has had enough, such as `head`, changes neither the answer nor its code."""
    try:
        with out_of_the_way():
            yield
            sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def deliver(result: Answer, json: bool, out: Path | None, code: int = DONE) -> None:
    """Write the file, print the result, and leave with `code`."""
    from lotwise.report import output

    problems = Problems()
    if out:
        with problems.collect():  # a full disk must not cost the user the answer as well
            output.save(result, out)
    with stage("print"):
        progress(0, 0, "Writing the result")
        if json:
            pieces = output.json_of(result)
            with until_pipe_closes():
                sys.stdout.flush()
                sys.stdout.buffer.writelines(pieces)
                sys.stdout.buffer.flush()
        else:
            from lotwise.report.formats.terminal import Terminal, print_document

            document = output.document_of(result)
            with until_pipe_closes():
                print_document(document, Terminal(highlight=False))
    if problems.found:
        tell(*problems.found)
        code = code or BAD_INPUT  # that there is no plan matters more than the file
    elif out:
        tell(f"Wrote {out}")
    raise typer.Exit(code)


@dataclass(frozen=True)
class Job:
    """The arguments of every command that takes a case."""

    case: Annotated[str, typer.Argument(metavar="CASE", help="A file, a folder or a shipped case.")]
    items: Annotated[Path | None, typer.Option(metavar="FILE", help="Use this item table.")] = None
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="Set a parameter or an option."),
    ] = None
    limit: Annotated[
        list[str] | None, typer.Option(metavar='"NAME: RULE"', help="Add or replace a limit.")
    ] = None
    objective: Annotated[
        str | None,
        typer.Option(metavar='"minimize RULE"', help="Minimize or maximize this instead."),
    ] = None
    measure: Annotated[
        list[str] | None, typer.Option(metavar='"NAME: RULE"', help="Also report this figure.")
    ] = None
    drop: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Drop a rule, parameter or optional input."),
    ] = None
    variant: Annotated[
        str | None, typer.Option(metavar="NAME", help="Use one of the case's variants.")
    ] = None
    solver: Solver = None
    json: Json = False
    out: Out = None

    def load(self, *also_read: Path, check_out: bool = True) -> "Case":
        """The case, with its notes printed and `--out` checked before any time is spent."""
        from lotwise.case.case import load
        from lotwise.files.column import MIN_ARROW_CELLS
        from lotwise.report.output import check_output

        settings = {}
        for text in self.settings or ():
            name, equals, value = text.partition("=")
            if not (name.strip() and equals):
                raise InputError(f'--set "{text}": write NAME=VALUE, as in budget=12000.')
            settings[name.strip()] = value.strip()
        case = load(
            self.case,
            items=self.items,
            set=settings,
            limits=self.limit,
            drop=self.drop or (),
            measures=self.measure,
            objective=self.objective,
            variant=self.variant,
        )
        tell(*(f"Note: {note}" for note in case.notes))
        if self.out and check_out:
            check_output(self.out, [*case.paths, *also_read])
        if len(case.all_items) >= MIN_ARROW_CELLS:
            gc.collect()  # the reading's copies of each column, which the solver can use again
        progress(0, 0, "Solving")
        return case

    def deliver(self, result: Answer, code: int = DONE) -> None:
        deliver(result, self.json, self.out, code)


def takes_case(function: Callable[..., None]) -> Callable[..., None]:
    """Give a command `f(job, ...)` the arguments of `Job`, as well as its own."""
    shared = list(inspect.signature(Job).parameters.values())
    own = list(inspect.signature(function).parameters.values())[1:]

    def command(**given: Any) -> None:
        function(Job(**{entry.name: given.pop(entry.name) for entry in shared}), **given)

    return with_arguments(command, [shared[0], *own, *shared[1:]], function)


def with_arguments(
    command: Callable[..., None], arguments: list[inspect.Parameter], wrapped: Callable[..., None]
) -> Callable[..., None]:
    """Have Typer read these arguments from `command`, and the help of the function it wraps."""
    entries = [entry.replace(kind=entry.KEYWORD_ONLY) for entry in arguments]
    command.__signature__ = inspect.Signature(entries)  # type: ignore[attr-defined]
    command.__annotations__ = {entry.name: entry.annotation for entry in entries}
    command.__doc__ = wrapped.__doc__
    return command
