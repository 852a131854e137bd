"""The figures of the group report."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from fabisearch_cli.group.density import Density
from fabisearch_cli.group.members import Member
from fabisearch_cli.group.segments import SegmentNetworks
from fabisearch_cli.report.common.drawing import (
    ACCEPTED,
    FAINT,
    INK,
    REJECTED,
    as_uri,
    drawing,
    new_figure,
    short,
)
from fabisearch_cli.report.run.timeline import draw_events, lanes_of

_MOST_NAMED_ROWS, _MOST_NAMED_SLOTS, _MOST_NAMED_SEGMENTS = 50, 8, 400
_TIME_BINS, _DEGREE_BINS = 600, 40
_LANE_INCHES = 0.22
_NO_STATE = "#DDDDDD"


def _visits(members: Sequence[Member]) -> tuple[dict[str, int], list[str]]:
    """By its name each run's row, and the rows' labels. Runs share a row if they do not overlap."""
    rows: dict[tuple[str, str, int], int] = {}
    row_of, seen = {}, Counter[tuple[str, ...]]()
    for name, member in {member.name: member for member in members}.items():
        seen[member.who[:-1]] += 1
        visit = member.subject, member.session, seen[member.who[:-1]]
        row_of[name] = rows.setdefault(visit, len(rows))
    return row_of, [
        short(subject + f" ses-{session}" * bool(session), 30) + f" ({n})" * (n > 1)
        for subject, session, n in rows
    ]


def _n_lanes(density: Density | None) -> int:
    return len(lanes_of(density.events)) if density and density.tr else 0


def _below_events(density: Density | None, height: float) -> tuple[Figure, Axes]:
    """Axes in a figure of this height, and above them the slot's events if it has any."""
    lanes = _LANE_INCHES * _n_lanes(density)
    figure = new_figure(height + lanes)
    if not (lanes and density and density.tr):
        return figure, figure.subplots()
    above, axes = figure.subplots(2, sharex=True, height_ratios=[lanes, height - 0.8])
    draw_events(above, density.events, density.tr)
    return figure, axes


def _raster(
    members: Sequence[Member], extra_height: float = 0.0, only_slot: Density | None = None
) -> tuple[Figure, Axes]:
    """One row per subject and session, with the runs end to end."""
    labels = _visits(members)[1]
    height = 1.0 + extra_height + 0.19 * min(len(labels), _MOST_NAMED_ROWS)
    figure, axes = _below_events(only_slot, height)
    step = -(-len(labels) // _MOST_NAMED_ROWS)
    axes.set_yticks(range(0, len(labels), step), labels[::step], fontsize=8)
    axes.set_ylim(len(labels) - 0.4, -0.6)
    _end_to_end(axes, members)
    return figure, axes


def _end_to_end(axes: Axes, members: Sequence[Member]) -> None:
    slots = dict(sorted((member.offset, member.condition) for member in members))
    end = max(member.offset + member.n_volumes for member in members)
    axes.set(xlim=(0, end), xlabel="Volume" + ", runs end to end" * (len(slots) > 1))
    if 1 < len(slots) <= _MOST_NAMED_SLOTS:
        for offset, slot in slots.items():
            axes.axvline(offset, color=INK, lw=0.8)
            name = short(str(slot).replace(" ", "\n"), 120 // len(slots))
            axes.text(
                offset, 1.01, name, transform=axes.get_xaxis_transform(), va="bottom", fontsize=8
            )


def _bars(axes: Axes, spans: Sequence[tuple[int, int, int]], colours: str | list[str]) -> None:
    corners = [
        [(a, row - 0.38), (b, row - 0.38), (b, row + 0.38), (a, row + 0.38)] for row, a, b in spans
    ]
    axes.add_collection(
        PolyCollection(
            corners,
            facecolors=colours,
            edgecolors="white",
            linewidths=0.6 * (len(spans) < _MOST_NAMED_SEGMENTS),
        )
    )


@drawing()
def change_point_figure(members: Sequence[Member]) -> str:
    figure, axes = _raster(members)
    row_of = _visits(members)[0]
    rows = [row_of[member.name] for member in members]
    _bars(
        axes,
        [(row, m.offset, m.offset + m.n_volumes) for row, m in zip(rows, members, strict=True)],
        "#EEEEEE",
    )
    points = np.array(
        [
            (m.offset + p, row)
            for row, m in zip(rows, members, strict=True)
            for p in m.change_points or ()
        ]
    ).reshape(-1, 2)
    axes.vlines(points[:, 0], points[:, 1] - 0.4, points[:, 1] + 0.4, color=ACCEPTED, lw=2)
    return as_uri(figure)


@drawing()
def density_figure(density: Density) -> str:
    figure, axes = _below_events(density, 3.1)
    volumes = np.arange(len(density.counts))
    edges = np.arange(0, len(volumes) + (width := max(len(volumes) // 70, 2)), width)
    axes.hist(
        volumes,
        edges.tolist(),
        weights=density.counts / (width * density.n_runs),
        color=FAINT,
        label="histogram",
    )
    axes.fill_between(
        volumes, density.null_high, color=REJECTED, alpha=0.15, lw=0, label="chance, 95% band"
    )
    axes.plot(density.null_high, color=REJECTED, lw=0.8, ls="--")
    axes.plot(density.density, color=ACCEPTED, lw=2, label="density")
    if beyond := [peak.volume for peak in density.significant_peaks]:
        axes.plot(beyond, density.density[beyond], "v", color=INK, label="peak beyond chance")
    axes.set(
        xlim=(0, len(volumes)),
        ylim=(0, None),
        xlabel="Volume",
        ylabel="Change points\nper run and volume",
    )
    figure.legend(loc="outside lower center", ncols=4)
    return as_uri(figure)


@drawing()
def degree_figure(networks: SegmentNetworks) -> str:
    members = [place.member for place in networks.places]
    end = max(member.offset + member.n_volumes for member in members)
    times = np.linspace(0, end, _TIME_BINS, endpoint=False)
    width = int(networks.degrees.max()) // _DEGREE_BINS + 1
    n_bins = int(networks.degrees.max()) // width + 1
    counts = np.zeros((n_bins, _TIME_BINS))
    for place, degrees in zip(networks.places, networks.degrees, strict=True):
        during = (times >= place.member.offset + place.segment.start) & (
            times < place.member.offset + place.segment.stop
        )
        counts[:, during] += np.bincount(degrees[degrees >= 0] // width, minlength=n_bins)[:, None]
    shares = np.where(counts > 0, counts / counts.sum(axis=0).clip(min=1), np.nan)
    figure = new_figure(3.0)
    axes = figure.subplots()
    scale = LogNorm(min(np.nanmin(shares), 0.01), 1)
    extent = (0, end, -0.5, n_bins * width - 0.5)
    image = axes.imshow(
        shares,
        "cividis",
        scale,
        aspect="auto",
        interpolation="nearest",
        origin="lower",
        extent=extent,
    )
    figure.colorbar(image, label="Share of ROIs", format="%g", pad=0.02)
    axes.set_ylabel("Degree")
    _end_to_end(axes, members)
    return as_uri(figure)
