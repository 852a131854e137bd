"""A run on one time axis: events, carpet, score and head motion."""

from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from fabisearch_cli.analysis.findings import Analysis
from fabisearch_cli.core.timeline import Timeline
from fabisearch_cli.report.common.drawing import (
    ACCEPTED,
    INK,
    REJECTED,
    as_uri,
    drawing,
    new_figure,
    short,
    spread_out,
)
from fabisearch_cli.report.common.events import draw_events as draw_events
from fabisearch_cli.report.common.events import lanes_of as lanes_of
from fabisearch_cli.report.common.ordering import label_rows, order_rois

_MOST_NUMBERED = 24
_CENSORED = "#DDCC77"
_LINES = {
    True: {"color": ACCEPTED, "lw": 1.8, "label": "change point"},
    False: {"color": REJECTED, "lw": 1.2, "ls": (0, (3, 2)), "label": "other candidate"},
}
_LEVEL: dict[str, Any] = {"color": "#0072B2", "lw": 1, "ls": ":", "label": "significant score"}


@drawing()
def timeline_figure(analysis: Analysis) -> str:
    return as_uri(draw_timeline(analysis))


def draw_timeline(analysis: Analysis) -> Figure:
    series, timeline = analysis.series, analysis.series.timeline
    heights = {
        "events": 0.22 * len(lanes_of(series.events)),
        "carpet": 3.0,
        "score": 1.2,
        "motion": 0.7 * (series.displacement is not None),
    }
    heights = {name: height for name, height in heights.items() if height}
    figure = new_figure(sum(heights.values()) + 1.3)
    stack = figure.subplots(len(heights), sharex=True, height_ratios=list(heights.values()))
    axes = dict(zip(heights, stack, strict=True))

    _carpet(axes["carpet"], analysis)
    axes["score"].plot(analysis.scores, color=INK, lw=1)
    if analysis.significant_score is not None:
        axes["score"].axhline(analysis.significant_score, **_LEVEL)
    axes["score"].set_ylabel("Score")
    if "events" in axes:
        draw_events(axes["events"], series.events, timeline.tr or 1.0)
    if series.displacement is not None:
        axes["motion"].plot(series.displacement, color=INK, lw=0.8)
        axes["motion"].set(ylabel="FD (mm)", ylim=(0, None))
    for candidate in analysis.candidates:
        for panel in stack:
            panel.axvline(candidate.change_point, **_LINES[candidate.accepted])
    for candidate in analysis.candidates:
        if candidate.ci_low is not None:
            axes["score"].axvspan(
                candidate.ci_low, candidate.ci_high, color=ACCEPTED, alpha=0.2, lw=0
            )
    _number_points(stack[0], analysis.change_points, timeline.n_volumes)
    _time_axis(stack[-1], timeline)

    kinds = sorted({candidate.accepted for candidate in analysis.candidates}, reverse=True)
    handles: list[Line2D | Patch] = [Line2D([], [], **_LINES[kind]) for kind in kinds]  # type: ignore[arg-type]
    handles.append(Line2D([], [], **_LEVEL))
    if len(timeline.kept) < timeline.n_volumes:
        handles.append(Patch(color=_CENSORED, label="dropped or censored"))
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles))
    return figure


def _carpet(axes: Axes, analysis: Analysis) -> None:
    series = analysis.series
    z = (series.values - series.values.mean(axis=0)) / series.values.std(axis=0)
    ordering = order_rois(series.rois, series.usable, z.T)
    axes.imshow(
        series.timeline.spread(z[:, ordering.rows]).T,
        cmap=matplotlib.colormaps["gray"].with_extremes(bad=_CENSORED),
        vmin=-2.5,
        vmax=2.5,
        aspect="auto",
        extent=(0, series.timeline.n_volumes, len(ordering.rows), 0),
    )
    label_rows(axes, ordering)


def _number_points(axes: Axes, points: list[int], n_volumes: int) -> None:
    if 0 < len(points) <= _MOST_NUMBERED:
        for point, at in zip(
            points, spread_out(points, n_volumes / _MOST_NUMBERED, n_volumes), strict=True
        ):
            where = axes.get_xaxis_transform()
            axes.text(
                at,
                1.02,
                str(point),
                transform=where,
                ha="center",
                va="bottom",
                color=ACCEPTED,
                weight="bold",
            )


def _time_axis(axes: Axes, timeline: Timeline) -> None:
    axes.set_xlim(0, timeline.n_volumes)
    ticks = [int(t) for t in axes.get_xticks() if 0 <= t < timeline.n_volumes and t % 1 == 0]
    if timeline.labels and not timeline.labels[-1].isdecimal():
        ticks = ticks[:: 2 if max(map(len, timeline.labels)) > 10 else 1]
        axes.set_xticks(ticks, [f"{t}\n{short(timeline.labels[t], 20)}" for t in ticks])
    elif timeline.tr:
        axes.set_xticks(ticks, [f"{t}\n{timeline.seconds(t):g} s" for t in ticks])
    axes.set_xlabel("Volume")
