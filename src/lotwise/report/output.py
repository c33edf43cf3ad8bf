"""Any result as JSON, as a document, or as a file."""

import os
from collections.abc import Iterable
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from types import ModuleType

from lotwise.answer import Answer
from lotwise.errors import InputError
from lotwise.files.write import check_target, write_whole
from lotwise.log import progress, stage
from lotwise.report.document import Document
from lotwise.report.records import json_pieces

# Each module has render(document) -> bytes, and is imported only when its format is asked for.
FORMATS = {
    ".html": "page",
    ".xlsx": "workbook",
    ".csv": "delimited",
    ".parquet": "parquet",
    ".json": "",
}
HEADLINE = ("status", "verdict", "proof", "sense", "objective", "optimum", "bound", "gap")


def _view(result: Answer) -> ModuleType:
    return import_module(f"lotwise.report.views.{result.kind}")


def document_of(result: Answer) -> Document:
    document: Document = _view(result).document(result)
    found = {name: getattr(result, name, None) for name in HEADLINE}
    figures = {name: value for name, value in found.items() if isinstance(value, str | float)}
    return replace(document, figures=document.figures or figures)


def json_of(result: Answer) -> list[bytes]:
    """In pieces, since joining a long plan's would take its memory again."""
    return [*json_pieces(_view(result).as_json(result)), b"\n"]


def to_json(result: Answer) -> str:
    """The text that `--json` prints. It is strict: null, never NaN."""
    return b"".join(json_of(result)).decode()


def check_output(path: Path, inputs: Iterable[Path] = ()) -> None:
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"{path}: the name of a report must end in {', '.join(FORMATS)}.")
    check_target(path, inputs)


def inputs_of(result: Answer) -> list[Path]:
    """The files that a result was made from: its case's, and its own `paths` if it has any."""
    return [*getattr(getattr(result, "case", None), "paths", ()), *getattr(result, "paths", ())]


@stage("write")
def save(result: Answer, path: str | os.PathLike[str]) -> None:
    """Write a result in one of `FORMATS`: whole or not at all, never over an input."""
    path, inputs = Path(path), inputs_of(result)
    check_output(path, inputs)
    progress(0, 0, f"Writing {path.name}")
    if writer := FORMATS[path.suffix.lower()]:
        content = import_module(f"lotwise.report.formats.{writer}").render(document_of(result))
    else:
        content = json_of(result)
    write_whole(path, content, inputs=inputs)


def notebook_html(result: Answer) -> str:
    return str(import_module("lotwise.report.formats.page").fragment(document_of(result)))
