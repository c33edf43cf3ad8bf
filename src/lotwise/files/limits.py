"""How large a table may be. Each limit is far above real use, and stops a wrong file early."""

from lotwise.errors import InputError

MAX_FILE_BYTES = 1_000_000_000
MAX_UNPACKED_BYTES = 2_000_000_000
MAX_ROWS = 20_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 120_000_000
MAX_MESSAGES = 20


def check_shape(source: str, rows: int, columns: int) -> None:
    """Refuse a table with too many rows, columns or cells."""
    for count, limit, what in (
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (rows * columns, MAX_CELLS, "cells"),
    ):
        if count > limit:
            raise InputError(
                f"{source}: the table spans {count:,} {what}, and the limit is {limit:,}. "
                "Delete what is not needed, stray cells far from the table included."
            )
