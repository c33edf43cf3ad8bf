"""Loading a new case with a likely value in each blank, so that a bad cell shows at once."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lotwise.case.case import load
from lotwise.errors import InputError, InputNote


def try_case(keys: Mapping[str, Any], files: Mapping[str, Path]) -> tuple[tuple[str, ...], str]:
    """Its problems, and why its `[current]` is no whole plan, if it is not."""
    found = {key: str(files[keys[key]]) for key in ("items", "model") if keys[key] in files}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InputNote)
            case = load({**keys, **found})
    except InputError as error:
        return error.problems, ""
    if case.current is None or not len(case.items):
        return (), ""

    from lotwise.analysis.current import why_no_plan

    return (), why_no_plan(case)
