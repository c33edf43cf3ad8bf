from typing import Annotated

import typer

from lotwise.cli.job import EXIT_BY_STATUS, Gap, Global, Job, TimeLimit, takes_case

ORDER = 2


@takes_case
def command(
    job: Job,
    seed: Annotated[int, typer.Option(help="Seeds the starts on a non-convex case.")] = 0,
    starts: Annotated[
        int | None, typer.Option(help="How many starts on a non-convex case.")
    ] = None,
    route: Annotated[str, typer.Option(help="auto, vector or general.")] = "auto",
    global_: Global = False,
    time_limit: TimeLimit = 60.0,
    gap: Gap = 1e-4,
) -> None:
    """Find the best plan, its cost terms, and what each limit costs."""
    from lotwise.analysis.current import solve

    solution = solve(
        job.load(),
        solver=job.solver,
        seed=seed,
        starts=starts,
        route=route,
        global_=global_,
        time_limit=time_limit,
        gap=gap,
    )
    job.deliver(solution, EXIT_BY_STATUS[solution.status])
