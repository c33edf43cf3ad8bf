from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from lotwise.cli.job import DONE, NO, Job, TimeLimit, takes_case
from lotwise.cli.progress import counting_steps

ORDER = 4


@takes_case
def command(
    job: Job,
    plan: Annotated[
        Path | None,
        typer.Argument(
            metavar="[PLAN]", help="A table of item and the decisions. Left out: [current]."
        ),
    ] = None,
    formula: Annotated[
        list[str] | None,
        typer.Option(
            metavar='"NAME = ..."', help="A closed form, or a file of them. May be repeated."
        ),
    ] = None,
    tolerance: Annotated[
        str | None,
        typer.Option(metavar="SHARE", help="How far off a formula may be. Left out: 0.001%."),
    ] = None,
    exact: Annotated[bool, typer.Option("--exact", help="Allow nothing for rounding.")] = False,
    variations: Annotated[
        int | None, typer.Option(help="How many variations of the data test a formula.")
    ] = None,
    seed: Annotated[int, typer.Option(help="Seeds the variations and the solver's starts.")] = 0,
    global_: Annotated[
        bool, typer.Option("--global", help="Look for a proof of the optimum.")
    ] = False,
    time_limit: TimeLimit = 60.0,
) -> None:
    """Judge a plan or a closed form against the optimum."""
    from lotwise.analysis.check import check

    case = job.load(*([plan] if plan else []))
    with counting_steps() if formula else nullcontext() as progress:
        result = check(
            case,
            plan,
            formula=formula,
            solver=job.solver,
            seed=seed,
            exact=exact,
            global_=global_,
            time_limit=time_limit,
            variations=variations,
            tolerance=tolerance,
            progress=progress,
        )
    job.deliver(result, DONE if result.verdict in ("optimal", "holds") else NO)
