"""Finding a case: a file, a folder that holds case.toml, or a shipped case."""

import os
from importlib import resources
from pathlib import Path

from lotwise.errors import InputError, did_you_mean

CASE_FILE = "case.toml"
PAPER_FILE = "paper.toml"  # a paper's citation and printed numbers, not a case


def data_folder() -> Path:
    return Path(str(resources.files("lotwise.data")))


def shipped_cases() -> dict[str, Path]:
    """Each shipped case by its name, which is `folder` for case.toml and else `folder/stem`."""
    cases = {}
    for path in data_folder().glob("*/*.toml"):
        if path.name != PAPER_FILE:
            folder = path.parent.name
            cases[folder if path.name == CASE_FILE else f"{folder}/{path.stem}"] = path
    return dict(sorted(cases.items()))


def locate(case: str | os.PathLike[str]) -> Path:
    path = Path(case)
    try:
        if (path / CASE_FILE).is_file():
            return path / CASE_FILE
        if path.is_file():
            if path.suffix.lower() in (
                ".csv",
                ".tsv",
                ".xlsx",
                ".xls",
                ".xlsb",
                ".ods",
                ".parquet",
            ):
                raise InputError(
                    f"{path}: this is a table, not a case file. To make a case for it, run "
                    f"lotwise new DIR --items {path.name}"
                )
            return path
        folder = path.is_dir()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    shipped = shipped_cases()
    name = path.as_posix().removesuffix("/case")
    if name in shipped:
        return shipped[name]
    if folder:
        raise InputError(f"{path}: this folder holds no {CASE_FILE}.")
    hint = did_you_mean(name, shipped) or f" The shipped cases are {', '.join(shipped)}."
    raise InputError(f"{path}: no such file, folder or shipped case.{hint}")
