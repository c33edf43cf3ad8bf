"""Long columns, through Arrow. Loading it takes as long as reading `MIN_ARROW_CELLS` without it.

Arrays go in and out as buffers, because pyarrow's own conversions import pandas.
"""

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray


def from_numpy(values: np.ndarray, valid: NDArray[np.bool_] | None = None) -> Any:
    """An array of numbers or truth values, which is null where not `valid`."""
    data = _bits(values) if values.dtype == bool else pa.py_buffer(np.ascontiguousarray(values))
    kind = pa.from_numpy_dtype(values.dtype)
    return pa.Array.from_buffers(kind, len(values), [_bits(valid), data])


def from_bytes(data: bytes, ends: np.ndarray, valid: NDArray[np.bool_] | None = None) -> Any:
    """The texts that follow each other in `data`, each up to its one of `ends`."""
    offsets = pa.py_buffer(np.append(0, ends).astype(np.int64, copy=False))
    buffers = [_bits(valid), offsets, pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.large_string(), len(ends), buffers)


def to_numpy(array: Any, dtype: type, null: float) -> np.ndarray:
    """The numbers of an array whose type is `dtype`."""
    bits, data = array.buffers()
    end = array.offset + len(array)
    values: np.ndarray = np.frombuffer(data, dtype, end).copy()
    if array.null_count:
        values[np.unpackbits(np.frombuffer(bits, np.uint8), count=end, bitorder="little") == 0] = (
            null
        )
    return values[array.offset :]


def floats(packed: str, ends: NDArray[np.intp]) -> NDArray[np.float64]:
    """The ASCII cells of a `Column` as `float` reads them, or its ValueError. NaN where empty."""
    filled = np.diff(ends, prepend=-1) > 1
    cells = from_bytes(packed.encode().translate(None, b"\0"), ends - np.arange(len(ends)), filled)
    return to_numpy(cells.cast(pa.float64()), np.float64, np.nan)


def factorize(packed: str) -> tuple[NDArray[np.intp], list[str]]:
    """As `column.factorize`, for the cells of a `Column`."""
    data = f"{packed}\0".encode(errors="surrogatepass")
    ends = np.flatnonzero(np.frombuffer(data, np.uint8) == 0) + 1
    coded = from_bytes(data, ends).view(pa.large_binary()).dictionary_encode()
    labels = coded.dictionary.buffers()[2].to_pybytes().decode(errors="surrogatepass")
    codes = to_numpy(coded.indices, np.int32, -1).astype(np.intp)
    return codes, labels.split("\0")[: len(coded.dictionary)]


def _bits(mask: np.ndarray | None) -> Any:
    return None if mask is None else pa.py_buffer(np.packbits(mask, bitorder="little"))
