"""Reading and printing, the same for each peer: a folder in, JSON with the plan out."""

import importlib.util
import shutil
import sys
import tomllib
from pathlib import Path

import pandas as pd


def read() -> tuple[pd.DataFrame, dict[str, float]]:
    folder = Path(sys.argv[1])
    parameters = tomllib.loads((folder / "case.toml").read_text())["parameters"]
    return pd.read_csv(folder / "items.csv"), parameters


def write(objective: float, items: pd.DataFrame, **plan: object) -> None:
    table = items[["item"]].assign(**plan).to_json(orient="records")
    print(f'{{"objective": {float(objective)!r}, "items": {table}}}')


def pounce() -> str | None:
    """The executable of pounce, a port of Ipopt that installs with pip."""
    folder = Path(importlib.util.find_spec("pounce").origin).parent / "bin"
    return shutil.which("pounce", path=str(folder))
