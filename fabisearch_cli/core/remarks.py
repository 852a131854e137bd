"""Notes and warnings, collected for the user."""

from dataclasses import dataclass, field


@dataclass
class Remarks:
    """Collects notes, which say what was done with an input, and warnings of what may be wrong."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def of_loss(self, n_lost: int, n_volumes: int) -> list[str]:
        """Return the list for a remark on censoring: the warnings, if over a quarter is lost."""
        return self.warnings if n_lost > n_volumes / 4 else self.notes
