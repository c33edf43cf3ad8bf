"""The reader's errors that a caller acts on."""

from lotwise.errors import InputError


class UnsettledError(InputError):
    """The file leaves something open, which the table key `key` settles."""

    def __init__(self, problem: str, key: str = "") -> None:
        super().__init__(problem)
        self.key = key
