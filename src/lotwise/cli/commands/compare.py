from lotwise.cli.job import EXIT_BY_STATUS, Job, takes_case
from lotwise.cli.progress import counting_steps

ORDER = 3


@takes_case
def command(job: Job) -> None:
    """Run each paper's method that fits, against the optimum."""
    from lotwise.analysis.compare import compare

    case = job.load()
    with counting_steps() as progress:
        result = compare(case, solver=job.solver, progress=progress)
    job.deliver(result, EXIT_BY_STATUS[result.solution.status])
