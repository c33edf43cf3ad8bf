from typing import Annotated

import typer

from lotwise.cli.job import Json, Out, Solver, deliver
from lotwise.cli.progress import counting_steps

ORDER = 1


def command(
    papers: Annotated[
        list[str] | None,
        typer.Argument(metavar="PAPER", help="Papers to show in full. None: a summary of all."),
    ] = None,
    solver: Solver = None,
    json: Json = False,
    out: Out = None,
) -> None:
    """Set each paper's answer and method beside the optimum."""
    from lotwise.analysis.reproduce import reproduce
    from lotwise.case.locate import data_folder
    from lotwise.report.output import check_output

    if out:
        check_output(out, data_folder().glob("*/*.*"))
    with counting_steps() as progress:
        result = reproduce(papers or (), solver=solver, progress=progress)
    deliver(result, json, out)
