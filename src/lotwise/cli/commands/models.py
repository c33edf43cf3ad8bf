from typing import Annotated

import typer

from lotwise.cli.job import Json, deliver

ORDER = 9


def command(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="One model, or a model file, in full.")
    ] = None,
    json: Json = False,
) -> None:
    """List the models, their symbols, and the shipped cases."""
    from lotwise.analysis.catalogue import list_models

    deliver(list_models(name), json, None)
