from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from lotwise.cli.job import Json, deliver, until_pipe_closes
from lotwise.errors import InputError
from lotwise.text import printable

ORDER = 8


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder for the case.")],
    paper: Annotated[
        str | None, typer.Option("--from", metavar="CASE", help="Start from a shipped case.")
    ] = None,
    items: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Start from your own table.")
    ] = None,
    blank: Annotated[
        bool, typer.Option("--blank", help="Start a model of your own, in formulas.")
    ] = False,
    model: Annotated[
        str | None, typer.Option(metavar="NAME", help="Without it, the plainest that fits.")
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="NAME=VALUE", help="Give an input's number or header, or an option."
        ),
    ] = None,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="The workbook's sheet.")] = None,
    header_row: Annotated[int | None, typer.Option(metavar="N", help="The headers' row.")] = None,
    last_row: Annotated[int | None, typer.Option(metavar="N", help="The last item's row.")] = None,
    decimal: Annotated[str | None, typer.Option(metavar="MARK", help='"." or ",".')] = None,
    delimiter: Annotated[str | None, typer.Option(metavar="MARK", help='Such as ";".')] = None,
    encoding: Annotated[str | None, typer.Option(metavar="NAME", help="Such as cp1250.")] = None,
    json: Json = False,
) -> None:
    """Write a commented case to edit, from your table, a shipped case or a blank model."""
    reading = {
        "sheet": sheet,
        "header_row": header_row,
        "last_row": last_row,
        "decimal": decimal,
        "delimiter": delimiter,
        "encoding": encoding,
    }
    given = {key: value for key, value in reading.items() if value is not None}
    for text in settings or ():
        name, equals, value = text.partition("=")
        if not (name.strip() and equals):
            raise InputError(f'--set "{text}": write NAME=VALUE, as in holding_rate=0.2.')
        given[name.strip()] = value.strip()

    from lotwise.analysis.new import new
    from lotwise.report.views.new import next_step

    created = new(folder, paper=paper, items=items, model=model, set=given, blank=blank)
    with suppress(typer.Exit):
        deliver(created, json, None)
    if not json:  # on one line however long, so that it can be pasted
        with until_pipe_closes():
            print(f"Next: {printable(next_step(created))}")
