"""Hold a study's figure together with its caption and its tables."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from matplotlib.figure import Figure


@dataclass(frozen=True)
class StudyFigure:
    """A figure that can be drawn, with its caption and the tables that hold its numbers."""

    name: str
    draw: Callable[[], Figure]
    caption: str
    tables: Sequence[str]
    own_tables: dict[str, str] = field(default_factory=dict)  # those that no analysis writes

    @property
    def file(self) -> str:
        """The name of its PDF."""
        return f"figure_{self.name}.pdf"


def selection_note(
    shown: Sequence[object], total: int, things: str, having: str = "smallest p"
) -> str:
    """Say which of the things are drawn, as a further sentence; nothing if all are."""
    return f" Of {total} {things}, the {len(shown)} with the {having} are drawn." * (
        len(shown) < total
    )
