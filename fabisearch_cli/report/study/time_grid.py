"""Lay out panels over time, a column for each condition, under a strip of its events."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from fabisearch_cli.core.run import Run
from fabisearch_cli.core.timeline import Event
from fabisearch_cli.report.common.labels import short
from fabisearch_cli.report.study.event_strip import EventStrips, Span
from fabisearch_cli.report.study.style import LETTER_INCHES, WIDTH
from fabisearch_cli.study.clock import common_tr

MOST_ACROSS = 3
_LANE_INCHES, _AXIS_INCHES, _HEADING_INCHES, _LEGEND_INCHES = 0.15, 0.36, 0.17, 0.17
_MARGIN_INCHES = 0.9


@dataclass(frozen=True, eq=False)
class Column:
    """The runs of one condition or comparison, and their events."""

    title: str
    runs: Sequence[Run]
    events: Mapping[str, Sequence[Event]]  # by the heading of their lanes

    @cached_property
    def tr(self) -> float | None:
        """The TR of the volumes that the column's group results count."""
        return common_tr(self.runs)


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
        self.end = max(float(self.x(run.n_volumes, c, run)) for c in columns for run in c.runs)
        spans = [
            {heading: self._event_spans(column, own) for heading, own in column.events.items()}
            for column in columns
        ]
        self._strips = EventStrips(spans, self.end, self.inches(self.end))
        self._keys = [*keys, *self._strips.keys]

    def x(self, volumes: ArrayLike, column: Column, run: Run | None = None) -> np.ndarray:
        """Place volumes on the axis: a run's own, or else those of the column's results."""
        own = (run.timeline.tr if run else column.tr) if column.tr else None
        unit = 1 if self.in_seconds else column.tr
        return np.asarray(volumes, dtype=float) * (own / unit if own and unit else 1)

    def inches(self, length: float) -> float:
        """Estimate how wide a stretch of the axis is drawn."""
        return length / self.end * (WIDTH - _MARGIN_INCHES) / self.n_across

    @property
    def height(self) -> float:
        """The inches that the grid takes, with its legend."""
        heading = _HEADING_INCHES * (len(self.columns) > 1)
        row = sum(self._heights) + _LANE_INCHES * self._strips.n_lanes + _AXIS_INCHES + heading
        return self._n_down * row + _LEGEND_INCHES * -(-len(self._keys) // self._keys_across)

    def draw(self, part: SubFigure) -> list[list[Axes]]:
        """Draw the axes, events and legend; return each column's panels, which are still empty."""
        strip = [_LANE_INCHES * self._strips.n_lanes] * bool(self._strips.n_lanes)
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
                self._strips.draw(stack[0], stack[1], number)
            stacks.append(stack)
        if self._keys:
            part.legend(handles=self._keys, loc="outside lower center", ncols=self._keys_across)
        return [stack[len(strip) :] for stack in stacks]

    @property
    def _keys_across(self) -> int:
        widths = [0.35 + LETTER_INCHES * len(str(key.get_label())) for key in self._keys]
        if sum(widths) < WIDTH:
            return max(len(widths), 1)
        return max(int(WIDTH / np.mean(sorted(widths)[-4:])), 1)

    def _event_spans(self, column: Column, events: Sequence[Event]) -> list[Span]:
        if not (tr := column.tr):
            return []
        bounds = self.x([(e.onset / tr, (e.onset + e.duration) / tr) for e in events], column)
        return [
            (event.name, max(start, 0), min(max(stop, start + self.end / 500), self.end))
            for event, (start, stop) in zip(events, bounds, strict=True)
            if start < self.end and stop >= 0
        ]
