"""Draw a run on one time axis: events, test score, clusters, carpet plot and head motion."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from fabisearch_cli.analysis.findings import Findings, Network
from fabisearch_cli.core.rois import Rois
from fabisearch_cli.core.series import RoiSeries
from fabisearch_cli.core.timeline import Event, Timeline
from fabisearch_cli.report.common.drawing import (
    ACCEPTED,
    INK,
    REJECTED,
    WIDTH,
    RoiGroup,
    cluster_colour,
    cluster_groups,
    event_colour,
    ink_on,
    label_rows,
    order_rois,
    spread_out,
)
from fabisearch_cli.report.common.roi_labels import short
from fabisearch_cli.report.run.run_summary import is_by_surrogates

_MOST_NUMBERED, _MOST_LANES = 24, 8
# Inches. Margins are set here, since an automatic layout draws the figure twice.
_TOP, _GAP, _BOTTOM, _RIGHT, _LEAST_LEFT, _LETTER = 0.3, 0.12, 0.95, 0.3, 0.7, 0.07
_CENSORED = "#DDCC77"
_CHANGE: dict[str, Any] = {"color": ACCEPTED, "lw": 1.5, "label": "change point"}
_REJECTED: dict[str, Any] = {"color": REJECTED, "lw": 1, "ls": "--", "label": "other candidate"}
_JOIN: dict[str, Any] = {"color": INK, "lw": 1.5, "ls": "-.", "label": "join of two recordings"}
_THRESHOLD: dict[str, Any] = {"color": "#555555", "lw": 1, "ls": ":"}
_LINE_INCHES, _LETTER_INCHES = 0.1, 0.068
_ALL_GAPS = 0.16  # between the clusters, as a share of the height
# Shares of the run: the most that a ribbon reaches to each side, and half the gap at a join.
_LONGEST_REACH, _AT_JOIN = 0.12, 0.005

# The layer, the outline and the colour.
Shape = tuple[int, np.ndarray, tuple[float, float, float, float]]


def draw_timeline(analysis: Findings) -> Figure:
    """Return the figure, with those panels for which the run has something to show."""
    series, timeline = analysis.series, analysis.series.timeline
    lanes = [name for name, _ in Counter(e.name for e in series.events).most_common(_MOST_LANES)]
    # A constant ROI is not usable, and so not drawn.
    with np.errstate(invalid="ignore"):
        z = (series.values - series.values.mean(axis=0)) / series.values.std(axis=0)
    ordering = order_rois(series.rois, series.usable, z.T)
    heights = {
        "events": 0.2 * len(lanes),
        "score": 1.1 * np.isfinite(analysis.scores).any(),
        "flow": 2.2 * (len(analysis.networks) > 1),
        "carpet": 3.0 if ordering.blocks else 2.2,
        "motion": 0.6 * (series.displacement is not None),
    }
    heights = {name: height for name, height in heights.items() if height}
    label_inches = [0.1 + _LETTER * len(short(name)) for name in lanes]
    label_inches += [0.45 + _LETTER * len(short(name)) for name, _, _ in ordering.blocks]
    left = max([_LEAST_LEFT, *label_inches])
    figure, axes = _panels(heights, left)

    _draw_carpet(axes["carpet"], series, z[:, ordering.rows])
    label_rows(axes["carpet"], ordering)
    if "events" in axes:
        _draw_events(axes["events"], series.events, lanes, timeline.tr or 1.0)
    if "flow" in axes:
        inches = WIDTH - left - _RIGHT, heights["flow"]
        _draw_flow(axes["flow"], analysis.networks, series.rois, inches)
    if series.displacement is not None:
        axes["motion"].plot(series.displacement, color=INK, lw=0.8)
        axes["motion"].set(ylabel="FD (mm)", ylim=(0, None))
    stack = list(axes.values())
    legend = _mark_boundaries(stack, axes.get("score"), analysis)
    if "score" in axes:
        legend += _draw_score(axes["score"], analysis)
    if len(timeline.kept) < timeline.n_volumes:
        legend.append(Patch(color=_CENSORED, label="dropped or censored"))
    _label_time(stack[-1], timeline)
    if legend:
        figure.legend(handles=legend, loc="lower center", ncols=len(legend), fontsize=8)
    return figure


def _panels(heights: dict[str, float], left: float) -> tuple[Figure, dict[str, Axes]]:
    total = _TOP + sum(heights.values()) + _GAP * (len(heights) - 1) + _BOTTOM
    figure, below = Figure((WIDTH, total)), total - _TOP + _GAP
    axes: dict[str, Axes] = {}
    for name, height in heights.items():
        below -= height + _GAP
        box = left / WIDTH, below / total, 1 - (left + _RIGHT) / WIDTH, height / total
        axes[name] = figure.add_axes(box, sharex=next(iter(axes.values()), None))
    for upper in list(axes.values())[:-1]:
        upper.xaxis.set_visible(False)
        upper.spines["bottom"].set_visible(False)
    return figure, axes


def _draw_events(axes: Axes, events: Sequence[Event], lanes: Sequence[str], tr: float) -> None:
    for lane, name in enumerate(lanes):
        spans = [(e.onset / tr, max(e.duration / tr, 0.5)) for e in events if e.name == name]
        axes.broken_barh(spans, (lane - 0.35, 0.7), color=event_colour(lane), lw=0.3)
    axes.set_yticks(range(len(lanes)), [short(name) for name in lanes], fontsize=8)
    axes.set_ylim(len(lanes) - 0.5, -0.5)
    axes.tick_params(length=0)
    axes.spines["left"].set_visible(False)


def _draw_score(axes: Axes, analysis: Findings) -> list[Artist]:
    scores, points = analysis.scores, analysis.change_points
    axes.plot(scores, color=INK, lw=1)
    axes.plot(points, scores[points], "o", color=ACCEPTED, ms=4)
    axes.set_ylabel("Score")
    for c in analysis.candidates:
        if c.ci_low is not None and c.ci_high is not None:
            axes.axvspan(c.ci_low, c.ci_high, color=ACCEPTED, alpha=0.2, lw=0)
    if (level := analysis.significant_score) is None or not is_by_surrogates(
        analysis.series.settings
    ):
        return []
    label = f"surrogate test: p < {analysis.series.settings.alpha:g}, corrected"
    return [axes.axhline(level, label=label, **_THRESHOLD)]


def _draw_carpet(axes: Axes, series: RoiSeries, z: np.ndarray) -> None:
    axes.imshow(
        series.timeline.spread(z).T.astype(np.float32),
        cmap=matplotlib.colormaps["gray"].with_extremes(bad=_CENSORED),
        vmin=-2.5,
        vmax=2.5,
        aspect="auto",
        extent=(0, series.timeline.n_volumes, z.shape[1], 0),
    )


def _mark_boundaries(stack: list[Axes], score: Axes | None, analysis: Findings) -> list[Artist]:
    """Draw the change points, other candidates and joins, and return their legend entries."""
    timeline = analysis.series.timeline
    # Boundaries that were given have no candidates.
    points = [s.start for s in analysis.segments[1:] if s.start not in timeline.joins]
    rejected = [c.change_point for c in analysis.candidates if not c.accepted]
    legend: list[Artist] = []
    for positions, style, panels in (
        (points, _CHANGE, stack),
        (rejected, _REJECTED, [score] if score else []),
        (timeline.joins, _JOIN, stack),
    ):
        if positions:
            legend.append(Line2D([], [], **style))
            # One line that is broken after each position.
            x, y = np.repeat(positions, 3), np.tile([0, 1, np.nan], len(positions))
            for axes in panels:
                axes.add_artist(Line2D(x, y, transform=axes.get_xaxis_transform(), **style))
    labels = {p: (str(p), ACCEPTED) for p in points} | dict.fromkeys(timeline.joins, ("join", INK))
    if 0 < len(labels) <= _MOST_NUMBERED:
        end, above = timeline.n_volumes, stack[0].get_xaxis_transform()
        places = spread_out(sorted(labels), end / _MOST_NUMBERED, end)
        for x, (_, (text, colour)) in zip(places, sorted(labels.items()), strict=True):
            stack[0].text(
                x, 1.02, text, transform=above, ha="center", va="bottom", c=colour, weight="bold"
            )
    return legend


def _label_time(axes: Axes, timeline: Timeline) -> None:
    axes.set_xlim(0, timeline.n_volumes)
    ticks = [int(t) for t in axes.get_xticks() if 0 <= t < timeline.n_volumes and t % 1 == 0]
    if timeline.labels and not timeline.labels[-1].isdecimal():
        ticks = ticks[:: 2 if max(map(len, timeline.labels)) > 10 else 1]
        axes.set_xticks(ticks, [f"{t}\n{short(timeline.labels[t], 20)}" for t in ticks])
    elif timeline.tr:
        axes.set_xticks(ticks, [f"{t}\n{timeline.seconds(t):g} s" for t in ticks])
    axes.set_xlabel("Volume")


def clusters_of(network: Network) -> np.ndarray:
    """Return each ROI's cluster; a network without clusters is one."""
    if network.clusters is None:
        return np.isfinite(network.consensus.diagonal()).astype(int)
    return network.clusters


def _draw_flow(
    axes: Axes, networks: Sequence[Network], rois: Rois, inches: tuple[float, float]
) -> None:
    """Draw the clusters as an alluvial diagram, on axes of this size. No ribbon crosses a join."""
    end, clusters = networks[-1].segment.stop, [clusters_of(network) for network in networks]
    lengths = np.array([network.segment.stop - network.segment.start for network in networks])
    reach = np.minimum(0.33 * np.minimum(lengths[:-1], lengths[1:]), _LONGEST_REACH * end)
    reach = np.r_[0, np.where([not n.change for n in networks[1:]], _AT_JOIN * end, reach), 0]
    unit = (1 - _ALL_GAPS) / np.count_nonzero(clusters[0])
    groups = [cluster_groups(rois, own) for own in clusters]
    tops = [_tops(own, unit) for own in groups]
    shapes: list[Shape] = []
    for n, (network, own) in enumerate(zip(networks, clusters, strict=True)):
        start = network.segment.start
        sides = np.array([start + reach[n], network.segment.stop - reach[n + 1]])
        for group, (number, top) in zip(groups[n], tops[n].items(), strict=True):
            name, colour, height = group.name, group.colour, unit * len(group.members)
            shapes.append((4, _band(sides, np.full(2, top), height), to_rgba(colour)))
            room = np.ptp(sides) / end * inches[0] / _LETTER_INCHES
            fitting = [t for t in (name, name.split(", ")[0], str(number)) if len(t) + 1 <= room]
            if fitting and height * inches[1] >= _LINE_INCHES:
                x, y, ink = sides.mean(), top + height / 2, ink_on(colour)
                axes.text(x, y, fitting[0], ha="center", va="center", color=ink, fontsize=8)
        if network.change:
            named = np.isin(rois.names, [move.roi for move in network.change.moves])
            flows = Counter(
                zip(clusters[n - 1].tolist(), own.tolist(), named.tolist(), strict=True)
            )
            shapes += _ribbons(flows, tops[n - 1 : n + 1], unit, (start - reach[n], sides[0]))
    _, outlines, colours = zip(*sorted(shapes, key=lambda shape: shape[0]), strict=True)
    axes.add_collection(PolyCollection(outlines, facecolors=colours, lw=0), autolim=False)
    axes.set(ylim=(1.02, -0.02), yticks=[], ylabel="ROIs by cluster")
    axes.spines["left"].set_visible(False)


def _tops(groups: Sequence[RoiGroup], unit: float) -> dict[int, float]:
    gap = _ALL_GAPS / max(len(groups) - 1, 1)
    tops = np.cumsum([0, *(unit * len(group.members) + gap for group in groups)])
    return {int(group.key): top for group, top in zip(groups, tops.tolist(), strict=False)}


def _band(x: np.ndarray, top: np.ndarray, height: float) -> np.ndarray:
    return np.column_stack([np.r_[x, x[::-1]], np.r_[top, top[::-1] + height]])


def _ribbons(
    flows: Counter[tuple[int, int, bool]],
    tops: Sequence[dict[int, float]],
    unit: float,
    span: tuple[float, float],
) -> Iterator[Shape]:
    """`flows` counts the ROIs by their old and new cluster, and whether the move is significant."""
    leaving, arriving = (dict(side) for side in tops)
    along = np.linspace(0, 1, 30)
    x, bend = np.interp(along, (0, 1), span), along**2 * (3 - 2 * along)
    for (old, new, is_significant), count in sorted(flows.items()):
        if not old:
            continue
        outline = _band(x, leaving[old] + bend * (arriving[new] - leaving[old]), count * unit)
        leaving[old] += count * unit
        arriving[new] += count * unit
        if is_significant:
            yield 3, outline, to_rgba(cluster_colour(old), 0.95)
        elif old != new:
            yield 2, outline, to_rgba("#999999", 0.22)
        else:
            yield 1, outline, to_rgba(cluster_colour(old), 0.3)
