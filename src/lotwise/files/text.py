"""From a path to text: the file's checks, and its encoding."""

import codecs
import os
import re
import stat
from pathlib import Path

from lotwise.errors import InputError, did_you_mean
from lotwise.files.errors import UnsettledError
from lotwise.files.limits import MAX_FILE_BYTES

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp932", "gb18030", "cp949", "cp950", "mac_roman", "cp850", "cp866", "koi8_r"),
)
# What other code pages look like when read as Western: runs of accents, or signs inside words.
_NOT_WESTERN = re.compile(r"[À-ÿ]{4}|[^\x00-\x7f\xa0]{5}|[a-zÀ-ÿ][¹³¿¡£¥¯ŸŽƒ†‡ˆ‰][a-z]")
_CONTROLS = re.compile(r"[\x01-\x08\x0e-\x19]")
_SAMPLE = 65_536
_ESCAPES = {
    ord(code): f"\\{letter}" for code, letter in zip("\a\b\t\n\v\f\r", "abtnvfr", strict=True)
}


def read_text(path: Path, *, encoding: str | None = None, max_bytes: int = MAX_FILE_BYTES) -> str:
    """The file's text, without a byte-order mark, and with `\\n` at the end of each line."""
    return decode(read_bytes(path, max_bytes), path.name, encoding)[0]


def read_bytes(path: Path, max_bytes: int = MAX_FILE_BYTES) -> bytes:
    """The file's content, or an `InputError` that says why it cannot be had."""
    if any(ord(letter) in _ESCAPES for letter in str(path)):
        _refuse_escapes(path)
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path}: this is a folder, not a file.")
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path}: this is a device or a pipe, not a file.")
        if status.st_size > max_bytes:
            raise InputError(
                f"{path}: the file is too large: {status.st_size:,} bytes, "
                f"and the limit is {max_bytes:,}."
            )
        return path.read_bytes()
    except InputError:
        raise
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{path}: no such file.{_similar_file(path)}") from None
    except OSError as error:
        raise InputError(f"{path}: the file cannot be read: {error.strerror}.") from None
    except ValueError:
        raise InputError(f"{str(path)!r} is not a valid file name.") from None


def decode(data: bytes, source: str, encoding: str | None = None) -> tuple[str, list[str]]:
    """The text in `data`, and a note if its encoding was a guess."""
    notes = []
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(data)
    try:
        text = data.decode(known or "utf-8")
    except UnicodeDecodeError as error:
        if not known:
            _refuse_binary(data[:_SAMPLE].decode("latin-1"), source)
        if known or _mostly_utf8(data):
            known = known or "utf-8"
            line = data[: error.start].decode(known, "replace").count("\n") + 1
            raise InputError(
                f"{source}, line {line}: byte {data[error.start]:#x} is not valid {known} text. "
                "Retype that line, or save the file as UTF-8."
            ) from None
        text, page = _decode_legacy(data, source)
        notes.append(
            f"{source} is not UTF-8, and was read as {page}. If names look wrong, save it as "
            'UTF-8 or add encoding = "..." to the case file.'
        )
    except (LookupError, ValueError):
        raise InputError(
            f'{source}: unknown encoding "{encoding}". Try "utf-8", "utf-16" or "cp1252".'
        ) from None
    _refuse_binary(text, source)
    if "\r" in text:
        # Windows doubles the CR when a program writes CRLF in text mode.
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a"), notes


def _refuse_escapes(path: Path) -> None:
    """In TOML and in Python, "data\\new.csv" holds a line break."""
    if not os.path.lexists(path):
        typed = str(path).translate(_ESCAPES)
        raise InputError(
            f"{typed}: no such file. Inside double quotes a backslash starts a code, such as \\n "
            "for a line break. In a path, write / for each backslash."
        )


def _similar_file(path: Path) -> str:
    try:
        return did_you_mean(path.name, [other.name for other in path.parent.iterdir()])
    except OSError:
        return ""


def _unmarked_utf16(data: bytes) -> str | None:
    """Digits and separators leave a zero in every other byte of UTF-16."""
    even, odd = data[:4096:2], data[1:4096:2]
    for zeros, others, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 4 + 4 * others.count(0):
            return name
    return None


def _mostly_utf8(data: bytes) -> bool:
    """UTF-8 with a few stray bytes, whose other accents a code page would garble."""
    text = data.decode("utf-8", "replace")
    broken = text.count("\ufffd")
    sound = len(text) - len(text.encode("ascii", "ignore")) - broken
    return sound >= 2 * broken


def _refuse_binary(text: str, source: str) -> None:
    sample = text[:_SAMPLE]
    if "\0" in text or len(_CONTROLS.findall(sample)) > len(sample) / 50:
        raise InputError(f"{source}: this is not a text file: it holds binary data.")


def _decode_legacy(data: bytes, source: str) -> tuple[str, str]:
    # Detectors need prose, and often mistake a few Western accents for something rarer.
    try:
        western = data.decode("cp1252")
    except UnicodeDecodeError:
        western = None
    if western is not None and not _NOT_WESTERN.search(western, 0, 16 * _SAMPLE):
        return western, "cp1252"

    from charset_normalizer import from_bytes

    cells = re.split(rb"[,;\t\r\n]", data[: 16 * _SAMPLE])[:-1]
    words = b" ".join(cell for cell in cells if not cell.isascii()) or data
    guesses = [match.encoding for match in from_bytes(words, cp_isolation=list(_CODE_PAGES))]
    for page in (*guesses, "cp1252"):
        try:
            return data.decode(page), page
        except UnicodeDecodeError:
            continue
    raise UnsettledError(
        f"{source}: the encoding is not UTF-8 and cannot be told. Save the file as UTF-8, "
        'or add encoding = "..." to the case file.',
        "encoding",
    )
