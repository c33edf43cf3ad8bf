"""Writing the new case's folder, and trying it."""

import os
import shutil
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lotwise.analysis.new.headers import Match
from lotwise.analysis.new.own_table import from_table
from lotwise.analysis.new.plan import Plan
from lotwise.analysis.new.shipped import blank_model, from_shipped
from lotwise.answer import Answer, frame
from lotwise.case.locate import CASE_FILE, shipped_cases
from lotwise.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

PathLike = str | os.PathLike[str]


@dataclass(frozen=True, eq=False)
class NewCase(Answer):
    kind = "new"

    path: Path
    """The case file."""
    written: tuple[Path, ...]
    plan: Plan = field(repr=False)
    problems: tuple[str, ...] = ()
    """What loading the new case found wrong, other than its blanks."""

    @property
    def model(self) -> str:
        return self.plan.draft.model.name

    @property
    def blanks(self) -> tuple[str, ...]:
        """What is left as "?": inputs by name, and other keys as in "time_units.demand"."""
        return tuple(blank.name for blank in self.plan.draft.blanks)

    @property
    def paths(self) -> tuple[Path, ...]:
        return (*self.written, *self.plan.copies.values())

    @property
    def matches(self) -> "pd.DataFrame":
        """Which header was taken for which input, and any doubt about it."""
        return frame([match_row(match) for match in self.plan.matches.values()])


def match_row(match: Match) -> dict[str, Any]:
    header = " or ".join(heading.header for heading in match.headings)
    return {"input": match.name, "header": header, "used": match.settled, "doubt": match.doubt}


def new(
    folder: PathLike,
    *,
    paper: str | None = None,
    items: PathLike | None = None,
    model: str | None = None,
    set: Mapping[str, Any] | None = None,
    blank: bool = False,
) -> NewCase:
    """Write `folder`/case.toml and its table, from a shipped case (`paper`) or a table (`items`).

    With `blank`, it is a small model stated in formulas, to be made into your own.
    `set` gives an input's number or header, options, `period`, `time_units.NAME`, and the keys
    for reading the table. Nothing is overwritten, and a failure leaves nothing behind.
    """
    folder = Path(folder)
    if blank and (paper or items or model or set):
        raise InputError("--blank writes a model to start from, and takes no other option.")
    if not blank and (paper is None) == (items is None):
        raise InputError(
            "Give either --items FILE, your own table, or --from CASE, one of "
            f"{', '.join(shipped_cases())}. For a model of your own, give --blank."
        )
    if paper is not None and (model is not None or set):
        raise InputError("--from copies a case as it is. Its other options go with --items.")
    _refuse_taken([folder / CASE_FILE])
    if blank:
        plan = blank_model()
    elif items is None:
        plan = from_shipped(str(paper))
    else:
        plan = from_table(Path(items), model, dict(set or {}))
    return NewCase(folder / CASE_FILE, _write(folder, plan), plan, plan.problems)


def _refuse_taken(paths: list[Path]) -> None:
    if taken := [path for path in paths if os.path.lexists(path)]:
        raise InputError(
            f"{path}: this file exists, and nothing is overwritten. Choose another folder."
            for path in taken
        )


def _write(folder: Path, plan: Plan) -> tuple[Path, ...]:
    files: list[Path] = []
    folders: list[Path] = []
    try:
        copies = {
            folder / name: source
            for name, source in plan.copies.items()
            if not ((folder / name).exists() and (folder / name).samefile(source))
        }
        _refuse_taken(list(copies))
        if os.path.lexists(folder) and not folder.is_dir():
            raise InputError(f"{folder}: this is a file. Give a folder for the case.")
        for parent in (*reversed(folder.parents), folder):
            if not parent.is_dir():
                parent.mkdir()
                folders.append(parent)
        for target, source in copies.items():
            with source.open("rb") as original, target.open("xb") as copy:
                files.append(target)
                shutil.copyfileobj(original, copy)
        with (folder / CASE_FILE).open("xb") as file:
            files.append(folder / CASE_FILE)
            file.write(plan.draft.text().encode(errors="replace"))
    except BaseException as error:
        for remove in (*(path.unlink for path in files), *(p.rmdir for p in reversed(folders))):
            with suppress(OSError):
                remove()
        if isinstance(error, OSError):
            raise InputError(f"{folder}: cannot write the case: {error.strerror}.") from None
        raise
    return tuple(reversed(files))
