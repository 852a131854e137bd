"""Define how a computation reports its progress."""

from collections.abc import Sequence


class Progress:
    """Receives progress reports. This base class stays silent."""

    def stage(self, name: str, total: float) -> None:
        """Begin a stage that has about `total` units of work."""

    def advance(self, amount: float = 1) -> None:
        """Count finished units of work, from any thread."""

    def tell(self, notes: Sequence[str], warnings: Sequence[str]) -> None:
        """Report how a run was read, before the long work begins."""

    def note(self, text: str) -> None:
        """Show a line to the user who is waiting."""

    def alert(self, warning: str) -> None:
        """Warn at once of something that concerns the whole command, not one run."""
