"""Notes and warnings, collected for the user."""

from dataclasses import dataclass, field


@dataclass
class Remarks:
    """For the user: notes say what was done with an input, warnings what may be off."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def of_loss(self, n_lost: int, n_volumes: int) -> list[str]:
        """Where to tell of censored volumes: losing more than a quarter is worth a warning."""
        return self.warnings if n_lost > n_volumes / 4 else self.notes
