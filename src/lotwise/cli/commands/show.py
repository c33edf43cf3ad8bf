from typing import Annotated

import typer

from lotwise.cli.job import Job, deliver, takes_case, tell, until_pipe_closes
from lotwise.errors import InputError

ORDER = 7


@takes_case
def command(
    job: Job,
    latex: Annotated[bool, typer.Option("--latex", help="Print a LaTeX document.")] = False,
) -> None:
    """Print the model as built, in algebra, or export it.

    --out also takes .nl (AMPL) and .gms (GAMS), which hold the data too, and .tex and .txt.
    """
    if latex and job.json:
        raise InputError("Give --latex or --json, not both. The JSON holds the LaTeX too.")

    from lotwise.analysis.show import show
    from lotwise.analysis.show.algebra import EXPORTS
    from lotwise.report.output import FORMATS, save

    suffix = job.out.suffix.lower() if job.out else ""
    if job.out and suffix not in (known := (*EXPORTS, *FORMATS)):
        raise InputError(f"{job.out}: the name must end in {', '.join(known)}.")
    algebra = show(job.load(check_out=suffix not in EXPORTS))
    if job.out:
        if suffix in EXPORTS:
            algebra.export(job.out)
        else:
            save(algebra, job.out)
        tell(f"Wrote {job.out}")
    if job.json:
        deliver(algebra, json=True, out=None)
    with until_pipe_closes():
        print(algebra.latex if latex else algebra.text, end="")
