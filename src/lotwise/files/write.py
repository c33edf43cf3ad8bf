"""Writing results: whole or not at all, and never over an input."""

import os
import re
import stat
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from lotwise.errors import InputError

_FORMULA_START = r"'*[=+\-@\t\r\n]"
_NEEDS_GUARD = re.compile(_FORMULA_START)
_ANY_NEEDS_GUARD = re.compile(rf"\0{_FORMULA_START}")
_GUARD = re.compile(rf"'(?<![^\0]')(?={_FORMULA_START})")


def csv_text(cell: str) -> str:
    """A text cell that a spreadsheet will not run as a formula. `unguard` undoes it."""
    return f"'{cell}" if _NEEDS_GUARD.match(cell) else cell


def needs_guard(cells: str) -> bool:
    """Whether `csv_text` would change any of these cells, each of which follows a NUL."""
    return bool(_ANY_NEEDS_GUARD.search(cells))


def unguard(cells: str) -> str:
    """Undo `csv_text`, for one cell or for many joined by NUL."""
    return _GUARD.sub("", cells) if "'" in cells else cells


def check_target(path: Path, inputs: Iterable[Path] = ()) -> None:
    """Refuse now what `write_whole` would refuse after a long solve."""
    try:
        cause = _obstacle(path, inputs)
    except OSError as error:
        cause = f"{error.strerror}."
    except ValueError:
        cause = "this is not a valid file name."
    if cause:
        raise InputError(f"{path}: cannot write the file: {cause}")


def write_whole(
    path: Path, content: bytes | str | list[bytes], *, inputs: Iterable[Path] = ()
) -> None:
    """Write `content`, text as UTF-8. On any failure, an older file stays as it was."""
    check_target(path, inputs)
    data = content.encode(errors="replace") if isinstance(content, str) else content
    target = _real(path)
    partial = target.with_name(f".lotwise-{os.urandom(6).hex()}.part")
    try:
        with partial.open("xb") as file:
            with suppress(OSError):  # no older file, or a file system without modes
                partial.chmod(stat.S_IMODE(target.stat().st_mode))
            file.writelines(data if isinstance(data, list) else [data])
        partial.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot write the file: {error.strerror}.") from None
    finally:
        with suppress(OSError):
            partial.unlink()


def _real(path: Path) -> Path:
    """Where a link leads, so that the link survives the write."""
    return Path(os.path.realpath(path))


def _obstacle(path: Path, inputs: Iterable[Path]) -> str | None:
    target = _real(path)
    if target.is_dir():
        return "it is a folder. Give a file name."
    if not target.parent.is_dir():
        return f"there is no folder {target.parent if path.is_symlink() else path.parent}."
    for source in inputs:
        if target == _real(source) or (
            target.exists() and source.exists() and target.samefile(source)
        ):
            return f"that would overwrite the input {source}. Choose another name."
    if path.exists() and not target.is_file():
        return "it is a device or a pipe. Give a file name."
    if target.exists() and not os.access(target, os.W_OK):
        return "no permission to change it."
    if not os.access(target.parent, os.W_OK | os.X_OK):
        return f"no permission to write in the folder {target.parent}."
    return None
