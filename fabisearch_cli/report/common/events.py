"""Draw a run's events, one lane for each type."""

from collections import Counter
from collections.abc import Sequence

from matplotlib.axes import Axes

from fabisearch_cli.core.timeline import Event
from fabisearch_cli.report.common.drawing import event_colour, short

_MOST_LANES = 8


def lanes_of(events: Sequence[Event]) -> list[str]:
    """List the event types that get a lane, the most frequent first."""
    return [name for name, _ in Counter(event.name for event in events).most_common(_MOST_LANES)]


def draw_events(axes: Axes, events: Sequence[Event], tr: float) -> None:
    """Draw the events as bars on axes whose x counts volumes of `tr` seconds."""
    lanes = lanes_of(events)
    for lane, name in enumerate(lanes):
        spans = [(e.onset / tr, max(e.duration / tr, 0.5)) for e in events if e.name == name]
        axes.broken_barh(spans, (lane - 0.35, 0.7), color=event_colour(lane), lw=0.3)
    axes.set_yticks(range(len(lanes)), [short(name) for name in lanes], fontsize=8)
    axes.set_ylim(len(lanes) - 0.5, -0.5)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
