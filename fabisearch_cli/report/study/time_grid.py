"""Lay out panels over time, a column for each condition, under a strip of its events."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from fabisearch_cli.core.timeline import Event
from fabisearch_cli.group.clock import common_tr
from fabisearch_cli.group.members import Member
from fabisearch_cli.report.common.drawing import EVENT_COLOURS, event_colour
from fabisearch_cli.report.common.labels import short
from fabisearch_cli.report.study.style import SMALL, WIDTH

MOST_ACROSS = 3
_LANE_INCHES, _AXIS_INCHES, _HEADING_INCHES, _LEGEND_INCHES = 0.15, 0.36, 0.17, 0.17
_LETTER_INCHES, _MARGIN_INCHES = 0.056, 0.9
_MOST_LANES, _MOST_SHADED = 4, 40
_OTHER_EVENTS = "other events"


@dataclass(frozen=True, eq=False)
class Column:
    """The runs of one condition or comparison, and their events."""

    title: str
    members: Sequence[Member]
    events: Sequence[Event]

    @cached_property
    def tr(self) -> float | None:
        """The TR of the volumes that the column's group results count."""
        return common_tr(self.members)


class TimeGrid:
    """Columns on the same axes, from zero, in seconds if every run has a TR.

    Each column has panels of the given heights in inches. `keys` are the entries of the legend.
    """

    def __init__(
        self, columns: Sequence[Column], heights: Sequence[float], keys: Sequence[Artist] = ()
    ) -> None:
        self.columns, self._heights = columns, list(heights)
        self.in_seconds = all(column.tr for column in columns)
        self.n_across = min(len(columns), MOST_ACROSS)
        self._n_down = -(-len(columns) // self.n_across)
        self.end = max(float(self.x(m.n_volumes, c, m)) for c in columns for m in c.members)
        self._spans = [self._event_spans(column) for column in columns]
        self._colours = _event_colours([name for own in self._spans for name, _, _ in own])
        self._lanes = [_lanes(spans) for spans in self._spans]
        self._n_lanes = max(max(own.values(), default=-1) for own in self._lanes) + 1
        self._labels = [
            self._event_labels(*own) for own in zip(self._spans, self._lanes, strict=True)
        ]
        self._names_fit = all(
            len(a) == len(b) for a, b in zip(self._labels, self._spans, strict=True)
        )
        self._keys = [*keys, *(() if self._names_fit else self._event_keys())]

    def x(self, volumes: ArrayLike, column: Column, member: Member | None = None) -> np.ndarray:
        """Place volumes on the axis: a member's own, or else those of the column's results."""
        own = (member.timeline.tr if member else column.tr) if column.tr else None
        unit = 1 if self.in_seconds else column.tr
        return np.asarray(volumes, dtype=float) * (own / unit if own and unit else 1)

    def inches(self, length: float) -> float:
        """Estimate how wide a stretch of the axis is drawn."""
        return length / self.end * (WIDTH - _MARGIN_INCHES) / self.n_across

    @property
    def height(self) -> float:
        """The inches that the grid takes, with its legend."""
        heading = _HEADING_INCHES * (len(self.columns) > 1)
        row = sum(self._heights) + _LANE_INCHES * self._n_lanes + _AXIS_INCHES + heading
        return self._n_down * row + _LEGEND_INCHES * -(-len(self._keys) // self._keys_across)

    def draw(self, part: SubFigure) -> list[list[Axes]]:
        """Draw the axes, events and legend; return each column's panels, which are still empty."""
        strip = [_LANE_INCHES * self._n_lanes] * bool(self._n_lanes)
        heights = strip + self._heights
        grid = part.add_gridspec(
            self._n_down * len(heights), self.n_across, height_ratios=heights * self._n_down
        )
        stacks: list[list[Axes]] = []
        for number, column in enumerate(self.columns):
            down, across = divmod(number, self.n_across)
            stack = [
                part.add_subplot(
                    grid[down * len(heights) + n, across], sharey=stacks[0][n] if stacks else None
                )
                for n in range(len(heights))
            ]
            for axes in stack:
                axes.set_xlim(0, self.end)
                axes.xaxis.set_major_locator(MaxNLocator(9 // self.n_across + 1, steps=[1, 2, 5]))
                axes.tick_params(labelleft=not across)
                if axes is not stack[-1]:
                    axes.set_xticks([])
            stack[-1].set_xlabel("Time (s)" if self.in_seconds else "Volume")
            if len(self.columns) > 1:
                stack[0].set_title(short(column.title, 105 // self.n_across))
            if strip:
                self._draw_events(stack[0], stack[1], number)
            stacks.append(stack)
        if self._keys:
            part.legend(handles=self._keys, loc="outside lower center", ncols=self._keys_across)
        return [stack[len(strip) :] for stack in stacks]

    @property
    def _keys_across(self) -> int:
        widths = [0.35 + _LETTER_INCHES * len(str(key.get_label())) for key in self._keys]
        if sum(widths) < WIDTH:
            return max(len(widths), 1)
        return max(int(WIDTH / np.mean(sorted(widths)[-4:])), 1)

    def _event_spans(self, column: Column) -> list[tuple[str, float, float]]:
        if not (tr := column.tr):
            return []
        bounds = self.x(
            [(e.onset / tr, (e.onset + e.duration) / tr) for e in column.events], column
        )
        return [
            (event.name, max(start, 0), min(max(stop, start + self.end / 500), self.end))
            for event, (start, stop) in zip(column.events, bounds, strict=True)
            if start < self.end and stop >= 0
        ]

    def _event_labels(
        self, spans: Sequence[tuple[str, float, float]], lanes: dict[str, int]
    ) -> list[tuple[str, float]]:
        """Centre each event's name in its bar, or else just after it, as long as there is room."""
        labels = []
        for name, start, stop in spans:
            width = _LETTER_INCHES * (len(short(name)) + 1) / self.inches(1)
            later = (a for other, a, _ in spans if a > start and lanes[other] == lanes[name])
            if stop - start > width:
                labels.append((name, (start + stop) / 2))
            elif min(later, default=self.end) - stop > 1.5 * width:
                labels.append((name, stop + 0.45 * width))
            else:
                break
        return labels

    def _event_keys(self) -> list[Patch]:
        names = {name for own in self._spans for name, _, _ in own}
        keys = [Patch(color=colour, label=short(name)) for name, colour in self._colours.items()]
        return keys + [Patch(color="#E4E4E4", label=_OTHER_EVENTS)] * (len(names) > len(keys))

    def _draw_events(self, strip: Axes, below: Axes, number: int) -> None:
        spans, lanes = self._spans[number], self._lanes[number]
        for name, lane in lanes.items():
            bars = [(start, stop - start) for own, start, stop in spans if own == name]
            colour = self._colours.get(name, "#E4E4E4")
            strip.broken_barh(bars, (lane - 0.46, 0.92), color=colour, lw=0)
            if self._n_lanes == 1 and len(spans) <= _MOST_SHADED:
                whole = below.get_xaxis_transform()
                below.broken_barh(bars, (0, 1), transform=whole, fc=colour, alpha=0.22, zorder=0)
        for name, x in self._labels[number] if self._names_fit else ():
            strip.text(x, lanes[name], short(name), ha="center", va="center_baseline", size=SMALL)
        strip.set_ylim(self._n_lanes - 0.5, -0.5)
        strip.set_yticks([(self._n_lanes - 1) / 2], ["Events"])
        strip.tick_params(length=0)
        strip.spines[:].set_visible(False)


def _event_colours(names: Sequence[str]) -> dict[str, str]:
    """Colour the commonest types of event, in an order that does not depend on the condition."""
    commonest = [name for name, _ in Counter(names).most_common(len(EVENT_COLOURS))]
    return {name: event_colour(index) for index, name in enumerate(sorted(commonest))}


def _lanes(spans: Sequence[tuple[str, float, float]]) -> dict[str, int]:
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
