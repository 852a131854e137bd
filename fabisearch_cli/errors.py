"""The one error that users are meant to see."""

from collections.abc import Iterator
from contextlib import contextmanager


class FabisearchError(ValueError):
    """Bad input or settings. The message names the cause and the fix, and the file if known.

    Examples
    --------
    >>> from fabisearch_cli import FabisearchError, detect
    >>> try:
    ...     detect("sub-01.nii.gz", mindist=20)
    ... except FabisearchError as error:
    ...     print(error)
    unknown setting 'mindist'; did you mean 'min_dist'?
    """

    def __init__(self, problem: str, source: object = None) -> None:
        super().__init__(problem if source is None else f"{source}: {problem}")
        self.names_a_file = source is not None


@contextmanager
def error_context(source: object) -> Iterator[None]:
    """Name `source` in errors from code that sees only arrays."""
    try:
        yield
    except FabisearchError as error:
        if error.names_a_file or source is None:
            raise
        raise FabisearchError(str(error), source) from None


def explain(error: Exception, source: object = None) -> str:
    """Describe any error in one line, since users see no traceback unless they ask."""
    if isinstance(error, FabisearchError):
        return str(error if error.names_a_file else FabisearchError(str(error), source))
    if isinstance(error, MemoryError):
        problem = "out of memory; use fewer ROIs, fewer --jobs or a larger machine"
    elif isinstance(error, OSError):
        source = error.filename or source
        problem = f"{error.strerror or error}; check the path, its permissions and the free space"
    else:
        problem = (
            f"unexpected {type(error).__name__} ({error}); this is a fault in fabisearch, "
            "and -v shows the details to report"
        )
    return str(FabisearchError(problem, source))
