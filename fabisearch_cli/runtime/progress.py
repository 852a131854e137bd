"""How a computation tells what it is doing."""

from collections.abc import Sequence


class Progress:
    """Hears how far the work is. This base class stays silent."""

    def stage(self, name: str, total: float) -> None:
        """A stage begins that has about `total` units of work."""

    def advance(self, amount: float = 1) -> None:
        """Called from any thread."""

    def tell(self, notes: Sequence[str], warnings: Sequence[str]) -> None:
        """How the input was understood, before the long work begins."""

    def note(self, text: str) -> None:
        """A line for the user who is waiting."""
