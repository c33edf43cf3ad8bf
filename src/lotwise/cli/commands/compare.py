from lotwise.cli.job import EXIT_BY_STATUS, Job, progress_bar, takes_case

ORDER = 3


@takes_case
def command(job: Job) -> None:
    """Run each paper's method that fits, against the optimum."""
    from lotwise.analysis.compare import compare

    case = job.load()
    with progress_bar() as progress:
        result = compare(case, solver=job.solver, progress=progress)
    job.deliver(result, EXIT_BY_STATUS[result.solution.status])
