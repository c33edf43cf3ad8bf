from typing import Annotated

import typer

from lotwise.cli.job import Gap, Global, Job, TimeLimit, takes_case
from lotwise.cli.parallel import Jobs, Scheduler, workers

ORDER = 5


@takes_case
def command(
    job: Job,
    over: Annotated[
        list[str],
        typer.Argument(metavar="NAME=VALUES...", help="NAME=FROM:TO:COUNT or NAME=a,b,c."),
    ],
    global_: Global = False,
    time_limit: TimeLimit = 60.0,
    gap: Gap = 1e-4,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Re-solve over a range of inputs, and see where limits bind.

    \b
    budget=10000:30000:5   five values, ends included
    budget=12000,16000     these values
    demand=-20%:+20%:5     changes to a parameter or a whole column
    holding_rate=10%,20%   the values 0.1 and 0.2, since this input is a share
    decay=exact,taylor     choices of an option

    Several names make a grid.
    """
    from lotwise.analysis.whatif.ranges import read_specs

    specs = read_specs(over)

    from lotwise.analysis.whatif.sweep import sweep

    case = job.load()
    with workers(jobs, scheduler) as how:
        result = sweep(
            case, specs, solver=job.solver, global_=global_, time_limit=time_limit, gap=gap, **how
        )
    job.deliver(result)
