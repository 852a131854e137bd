"""Name sides, ROIs, p-values and events alike in a study's sentences, tables and figures."""

from collections.abc import Sequence

from fabisearch_cli.core.timeline import Event
from fabisearch_cli.study.comparison.design import Design

# A time this close to an event's start or end is worth placing by it.
NEAR_SECONDS = 30


def side_names(design: Design) -> tuple[str, str]:
    """Name the two sides; a bare number gets its column, as in "run 1"."""
    a, b = (f"{design.column} {name}" if name.isdigit() else name for name in design.labels)
    return a, b


def roi_name(name: str) -> str:
    """Name an ROI; a bare number becomes "ROI 41"."""
    return f"ROI {name}" if name.isdigit() else name


def p_text(p_value: float) -> str:
    """Format a p-value, such as "p = 0.004"."""
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.2g}"


def nearest_boundary(events: Sequence[Event], seconds: float) -> tuple[str, float]:
    """Name the nearest start or end of an event, and give the seconds since; a start wins ties."""
    boundaries = [(f"start of {event.name}", event.onset) for event in events]
    boundaries += [(f"end of {event.name}", event.onset + event.duration) for event in events]
    name, time = min(boundaries, key=lambda boundary: abs(seconds - boundary[1]))
    return name, seconds - time


def lag_text(boundary: str, since: float) -> str:
    """Place a time by an event's start or end, such as "8 s after the start of injection"."""
    if not round(since):
        return f"at the {boundary}"
    return f"{abs(since):.0f} s {'after' if since > 0 else 'before'} the {boundary}"
