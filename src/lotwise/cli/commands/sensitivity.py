from typing import Annotated

import typer

from lotwise.cli.job import Gap, Global, Job, TimeLimit, takes_case
from lotwise.cli.parallel import Jobs, Scheduler, workers

ORDER = 6


@takes_case
def command(
    job: Job,
    steps: Annotated[
        str,
        typer.Option(metavar="A,B", help="Percentages, each taken both ways unless one is signed."),
    ] = "10,20",
    inputs: Annotated[
        str | None, typer.Option(metavar="NAME,NAME", help="Vary only these inputs.")
    ] = None,
    global_: Global = False,
    time_limit: TimeLimit = 60.0,
    gap: Gap = 1e-4,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Move each input by a few percent, and rank what matters most."""
    from lotwise.analysis.whatif.sensitivity import read_steps, sensitivity

    read_steps(steps)  # a slip should not wait for a large table
    case = job.load()
    with workers(jobs, scheduler) as how:
        result = sensitivity(
            case,
            steps=steps,
            inputs=inputs,
            solver=job.solver,
            global_=global_,
            time_limit=time_limit,
            gap=gap,
            **how,
        )
    job.deliver(result)
