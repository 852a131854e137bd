"""Lay out panels over time: a column for each condition, its events, and a row for each subject."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import SubFigure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from fabisearch_cli.core.identity import natural_order
from fabisearch_cli.core.run import Run
from fabisearch_cli.core.timeline import Event
from fabisearch_cli.report.common.drawing import ACCEPTED, EVENT_COLOURS, INK, event_colour
from fabisearch_cli.report.common.roi_labels import short
from fabisearch_cli.report.study.style import LETTER_INCHES, SMALL, WIDTH
from fabisearch_cli.study.clock import common_tr
from fabisearch_cli.wording import counted

MOST_ACROSS = 3
_LANE_INCHES, _AXIS_INCHES, _HEADING_INCHES, _LEGEND_INCHES = 0.15, 0.36, 0.17, 0.17
_MARGIN_INCHES = 0.9
_MOST_NAMED, _ROW_INCHES, _MOST_INCHES = 24, 0.098, 1.5
# Beyond this many shapes a panel is embedded as an image, which keeps the PDF small.
_MOST_SHAPES = 1500
_MOST_LANES, _MOST_SHADED = 4, 40
_OTHER_COLOUR = "#E4E4E4"
Span = tuple[str, float, float]  # an event's type, start and stop on the time axis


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
        self._strips = _EventStrips(spans, self.end, self.inches(self.end))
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


class _EventBar(NamedTuple):
    name: str
    start: float
    stop: float
    lane: int


class _EventStrips:
    """The strips of all columns, in the same colours. The axis takes `width` inches up to `end`.

    A column has one list of spans under the heading "Events", or one under each side's name.
    """

    def __init__(
        self, columns: Sequence[Mapping[str, Sequence[Span]]], end: float, width: float
    ) -> None:
        self._end, self._letter = end, LETTER_INCHES * end / width
        self._bars: list[list[_EventBar]] = [[] for _ in columns]
        self._headings: dict[str, float] = {}
        self.n_lanes = 0
        for heading in dict.fromkeys(key for own in columns for key, spans in own.items() if spans):
            for bars, column in zip(self._bars, columns, strict=True):
                lanes = _lanes(spans := column.get(heading, ()))
                bars += [_EventBar(*span, self.n_lanes + lanes[span[0]]) for span in spans]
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

    def _label_place(self, bar: _EventBar, bars: Sequence[_EventBar]) -> float | None:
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


class SubjectRows:
    """A row for each subject and session, the same in every column."""

    def __init__(self, columns: Iterable[Sequence[Run]]) -> None:
        visits: dict[Run, tuple[str, str, int]] = {}
        for runs in columns:
            seen = Counter[tuple[str, str]]()
            for run in runs:
                seen[visit := (run.subject, run.session)] += 1
                visits[run] = (*visit, seen[visit])
        self._visits = sorted(set(visits.values()), key=lambda v: [*map(natural_order, v)])
        numbers = {visit: number for number, visit in enumerate(self._visits)}
        self._rows = {run: numbers[visit] for run, visit in visits.items()}
        self._is_named = len(self._visits) <= _MOST_NAMED

    @property
    def height(self) -> float:
        """The panel's height in inches."""
        return max(_ROW_INCHES * len(self._visits), 0.45) if self._is_named else _MOST_INCHES

    def label(self, axes: Axes, name: str = "") -> None:
        """Name the rows, if they are few, and the panel."""
        n_subjects = len({subject for subject, _, _ in self._visits})
        labels = [
            short(subject + f" ses-{session}" * bool(session), 20) + f" ({n})" * (n > 1)
            for subject, session, n in self._visits * self._is_named
        ]
        axes.set_yticks(range(len(labels)), labels, fontsize=6)
        axes.set_ylabel(f"{short(name, 14)}\n" * bool(name) + counted(n_subjects, "subject"))
        axes.set_ylim(len(self._visits) - 0.4, -0.6)

    def draw_runs(self, axes: Axes, grid: TimeGrid, column: Column) -> None:
        """Draw each run as a grey bar, with a tick at each change point found in it alone."""
        runs = [run for run in column.runs if run in self._rows]
        spans = [(run, 0.0, float(grid.x(run.n_volumes, column, run))) for run in runs]
        self.draw_bars(axes, spans, ["#ECECEC"] * len(spans))
        times = [(run, grid.x(run.change_points or [], column, run)) for run in runs]
        x, rows = self._places(times)
        # In a crowd a tick is taller than its row, or it would vanish.
        half = max(0.42, len(self._visits) / 120)
        width = 1.1 if self._is_named else 0.8
        axes.vlines(x, rows - half, rows + half, INK, lw=width, rasterized=len(x) > _MOST_SHAPES)

    def draw_dots(self, axes: Axes, times: Sequence[tuple[Run, np.ndarray]]) -> None:
        """Mark these positions on the time axis in each run's row."""
        x, rows = self._places(times)
        size = 3.6 if self._is_named else float(np.clip(110 / len(self._visits), 1.2, 3))
        axes.plot(x, rows, "o", color=ACCEPTED, ms=size, mew=0, rasterized=len(x) > _MOST_SHAPES)

    def draw_bars(
        self, axes: Axes, spans: Sequence[tuple[Run, float, float]], colours: Sequence[str]
    ) -> None:
        """Fill stretches of the runs' rows, each from a start to a stop on the time axis."""
        half = 0.42 if self._is_named else 0.5
        corners = [
            [(start, row - half), (stop, row - half), (stop, row + half), (start, row + half)]
            for run, start, stop in spans
            for row in [self._rows[run]]
        ]
        bars = PolyCollection(corners, facecolors=colours, linewidths=0, antialiased=self._is_named)
        bars.set_rasterized(len(spans) > _MOST_SHAPES)
        axes.add_collection(bars, autolim=False)
        axes.spines["left"].set_visible(False)
        axes.tick_params(axis="y", length=0)

    def row(self, run: Run) -> int | None:
        """Return a run's row, if the rows are tall enough to write in."""
        return self._rows[run] if self._is_named else None

    def _places(self, times: Sequence[tuple[Run, np.ndarray]]) -> np.ndarray:
        return np.array([(x, self._rows[run]) for run, own in times for x in own]).reshape(-1, 2).T


def tick_key() -> Line2D:
    """Return the legend's entry for the ticks of `SubjectRows.draw_runs`."""
    return Line2D(
        [], [], ls="", marker="|", color=INK, mew=1.1, label="change point in a single run"
    )
