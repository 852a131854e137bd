"""Notes, warnings and the runs that were left out, collected for the user."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from fabisearch_cli.core.identity import Identity
from fabisearch_cli.wording import counted, some_of

WHOLE_STUDY = "all"


@dataclass(frozen=True)
class LeftOut:
    """A run or an input that an analysis does without."""

    name: str
    identity: Identity
    source: Path | None
    reason: str
    analysis: str = WHOLE_STUDY


@dataclass
class Remarks:
    """Collects notes, which say what was done with an input, and warnings of what may be wrong."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    left_out: list[LeftOut] = field(default_factory=list)

    def of_loss(self, n_lost: int, n_volumes: int) -> list[str]:
        """Return the list for a remark on censoring: the warnings, if over a quarter is lost."""
        return self.warnings if n_lost > n_volumes / 4 else self.notes

    def leave_out(self, runs: Sequence[LeftOut], why: str, fix: str = "") -> None:
        """Add the runs to the table of those left out, and warn "Left out 2 runs `why`: …"."""
        self.left_out += runs
        if runs:
            named = some_of([run.name for run in runs])
            warning = f"Left out {counted(len(runs), 'run')} {why}: {named}. {fix}"
            self.warnings.append(warning.strip())
