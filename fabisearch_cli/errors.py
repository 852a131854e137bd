"""The one error that users are meant to see."""

from collections.abc import Iterator
from contextlib import contextmanager


class FabisearchError(ValueError):
    """Bad input or settings. The message names the cause and the fix, and the file if known."""

    def __init__(self, problem: str, source: object = None) -> None:
        super().__init__(problem if source is None else f"{source}: {problem}")
        self.names_a_file = source is not None


@contextmanager
def about(source: object) -> Iterator[None]:
    """Name `source` in errors from code that sees only arrays."""
    try:
        yield
    except FabisearchError as error:
        if error.names_a_file or source is None:
            raise
        raise FabisearchError(str(error), source) from None
