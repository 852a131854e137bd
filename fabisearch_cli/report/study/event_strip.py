"""Draw the events above a study's panels over time."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from fabisearch_cli.report.common.drawing import EVENT_COLOURS, event_colour
from fabisearch_cli.report.common.labels import short
from fabisearch_cli.report.study.style import LETTER_INCHES, SMALL

_MOST_LANES, _MOST_SHADED = 4, 40
_OTHER_COLOUR = "#E4E4E4"
Span = tuple[str, float, float]  # an event's type, start and stop on the time axis


class _Bar(NamedTuple):
    name: str
    start: float
    stop: float
    lane: int


class EventStrips:
    """The strips of all columns, in the same colours. The axis takes `width` inches up to `end`.

    A column has one list of spans under the heading "Events", or one under each side's name.
    """

    def __init__(
        self, columns: Sequence[Mapping[str, Sequence[Span]]], end: float, width: float
    ) -> None:
        self._end, self._letter = end, LETTER_INCHES * end / width
        self._bars: list[list[_Bar]] = [[] for _ in columns]
        self._headings: dict[str, float] = {}
        self.n_lanes = 0
        for heading in dict.fromkeys(key for own in columns for key, spans in own.items() if spans):
            for bars, column in zip(self._bars, columns, strict=True):
                lanes = _lanes(spans := column.get(heading, ()))
                bars += [_Bar(*span, self.n_lanes + lanes[span[0]]) for span in spans]
            last = max(bar.lane for bars in self._bars for bar in bars)
            self._headings[heading], self.n_lanes = (self.n_lanes + last) / 2, last + 1
        self._counts = Counter(bar.name for bars in self._bars for bar in bars)
        commonest = sorted(name for name, _ in self._counts.most_common(len(EVENT_COLOURS)))
        self._colours = {name: event_colour(index) for index, name in enumerate(commonest)}
        self._names_fit = all(
            self._label_place(bar, bars) is not None for bars in self._bars for bar in bars
        )

    @property
    def keys(self) -> list[Patch]:
        """The legend's entries; none if every bar has room for its name."""
        keys = [Patch(color=colour, label=short(name)) for name, colour in self._colours.items()]
        keys += [Patch(color=_OTHER_COLOUR, label="other events")] * (len(self._counts) > len(keys))
        return [] if self._names_fit else keys

    def draw(self, strip: Axes, below: Axes, column: int) -> None:
        """Draw a column's events, and shade the panel below if they are few and never overlap."""
        bars = self._bars[column]
        for name, lane in dict.fromkeys((bar.name, bar.lane) for bar in bars):
            own = [(b.start, b.stop - b.start) for b in bars if (b.name, b.lane) == (name, lane)]
            colour = self._colours.get(name, _OTHER_COLOUR)
            strip.broken_barh(own, (lane - 0.46, 0.92), color=colour, lw=0)
            if self.n_lanes == 1 and len(bars) <= _MOST_SHADED:
                whole = below.get_xaxis_transform()
                below.broken_barh(own, (0, 1), transform=whole, fc=colour, alpha=0.22, zorder=0)
        for bar in bars if self._names_fit else ():
            x = self._label_place(bar, bars) or 0
            strip.text(x, bar.lane, short(bar.name), ha="center", va="center_baseline", size=SMALL)
        strip.set_ylim(self.n_lanes - 0.5, -0.5)
        strip.set_yticks(list(self._headings.values()), [short(h, 14) for h in self._headings])
        strip.tick_params(length=0)
        strip.spines[:].set_visible(False)

    def _label_place(self, bar: _Bar, bars: Sequence[_Bar]) -> float | None:
        """Centre an event's name in its bar, or else just after it; None if neither has room."""
        width = self._letter * (len(short(bar.name)) + 1)
        if bar.stop - bar.start > width:
            return (bar.start + bar.stop) / 2
        later = (
            other.start for other in bars if other.start > bar.start and other.lane == bar.lane
        )
        has_room = min(later, default=self._end) - bar.stop > 1.5 * width
        return bar.stop + 0.45 * width if has_room else None


def _lanes(spans: Sequence[Span]) -> dict[str, int]:
    """Put each type of event in the first lane in which it overlaps no other type."""
    taken: list[np.ndarray] = []
    lanes = {}
    for name in dict.fromkeys(name for name, _, _ in spans):
        own = np.array([(start, stop) for other, start, stop in spans if other == name])
        overlaps = [
            (np.minimum(own[:, 1:], lane[:, 1]) - np.maximum(own[:, :1], lane[:, 0])).max() > 1e-6
            for lane in taken
        ]
        lanes[name] = min([*overlaps, False].index(False), _MOST_LANES - 1)
        if lanes[name] == len(taken):
            taken.append(own)
        else:
            taken[lanes[name]] = np.vstack([taken[lanes[name]], own])
    return lanes
