"""The CSV files of the group analyses, by name."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import astuple, fields
from typing import Any

import numpy as np

from fabisearch_cli.group.aggregate import Aggregate, Hub, Share
from fabisearch_cli.group.change_points import change_point_table
from fabisearch_cli.group.density import Peak
from fabisearch_cli.group.members import WHO_COLUMNS
from fabisearch_cli.group.motifs import Match, Motifs
from fabisearch_cli.group.overview import Overview
from fabisearch_cli.group.retest import Retest
from fabisearch_cli.group.segments import SegmentNetworks
from fabisearch_cli.results.contents import roi_table
from fabisearch_cli.results.delimited import matrix_text, table_text
from fabisearch_cli.results.names import GROUP_ROIS

_PLACE_COLUMNS = (*WHO_COLUMNS, "segment", "start", "stop")
FILE_NAMES = re.compile(
    r"(runs|changepoints|density|peaks|retest|hubs|hemispheres|degrees|motifs|states|"
    rf"aggregate_edges|(aggregate|state-\d+)_adjacency)\.csv|{re.escape(GROUP_ROIS)}"
)


def group_tables(overview: Overview) -> dict[str, str]:
    members, densities = overview.members, overview.densities
    runs = [
        (*m.who, m.n_volumes, m.offset, m.run.rank, n_points, m.timeline.tr)
        for m in members
        for n_points in [None if m.change_points is None else len(m.change_points)]
    ]
    curves = (
        (*d.condition, volume, count, *(float(f"{value:.5g}") for value in values))
        for d in densities
        for volume, (count, *values) in enumerate(
            zip(d.counts, d.density, d.null_mean, d.null_high, strict=True)
        )
    )
    peaks = [
        (*d.condition, *astuple(peak), overview.p_across_conditions(peak))
        for d in densities
        for peak in d.peaks
    ]
    tables = {
        "runs.csv": table_text(
            [*WHO_COLUMNS, "n_volumes", "offset", "rank", "n_change_points", "tr"], runs
        ),
        "changepoints.csv": change_point_table(members),
        "density.csv": table_text(
            ["task", "run", "volume", "count", "density", "null_mean", "null_high"], curves
        ),
        "peaks.csv": table_text(["task", "run", *_columns(Peak), "p_across_slots"], peaks),
        "retest.csv": _of_records(Retest, overview.retests),
    }
    if overview.networks and overview.aggregate:
        tables |= _network_tables(overview.networks, overview.aggregate)
    if overview.networks and overview.motifs:
        tables |= _motif_tables(overview.networks, overview.motifs)
    return tables


def _columns(kind: Any) -> list[str]:
    return [field.name for field in fields(kind)]


def _of_records(kind: Any, records: Iterable[Any]) -> str:
    return table_text(_columns(kind), map(astuple, records))


def _network_tables(networks: SegmentNetworks, aggregate: Aggregate) -> dict[str, str]:
    names = networks.rois.names
    edges = [
        (names[a], names[b], aggregate.counts[a, b])
        for a, b in np.argwhere(np.triu(aggregate.adjacency))
    ]

    def distributions() -> Iterator[Sequence[object]]:
        for place, degrees in zip(networks.places, networks.degrees, strict=True):
            for pair in zip(*np.unique(degrees[degrees >= 0], return_counts=True), strict=True):
                yield *place.cells, *pair

    return {
        GROUP_ROIS: roi_table(networks.rois),
        "aggregate_adjacency.csv": matrix_text(names, aggregate.adjacency),
        "aggregate_edges.csv": table_text(
            ["roi_a", "roi_b", "n_segments"], sorted(edges, key=lambda e: -e[2])
        ),
        "hubs.csv": _of_records(Hub, aggregate.hubs),
        "hemispheres.csv": _of_records(Share, aggregate.shares),
        "degrees.csv": table_text([*_PLACE_COLUMNS, "degree", "n_rois"], distributions()),
    }


def _motif_tables(networks: SegmentNetworks, motifs: Motifs) -> dict[str, str]:
    def cells(match: Match | None) -> tuple[object, ...]:
        if match is None:
            return None, None, None
        place = networks.places[match.row]
        return place.member.name, place.number, round(match.similarity, 4)

    rows = [
        (*place.cells, int(state) or None, *cells(within), *cells(across))
        for place, state, within, across in zip(
            networks.places, motifs.state_of, motifs.within, motifs.across, strict=True
        )
    ]
    matches = [
        f"{kind}_{what}"
        for kind in ("within", "across")
        for what in ("stem", "segment", "similarity")
    ]
    states = [
        (s.number, len(s.rows), s.n_subjects, int(s.shared.sum()) // 2) for s in motifs.states
    ]
    return {
        "motifs.csv": table_text([*_PLACE_COLUMNS, "state", *matches], rows),
        "states.csv": table_text(["state", "n_segments", "n_subjects", "n_shared_edges"], states),
        **{
            f"state-{s.number:02d}_adjacency.csv": matrix_text(networks.rois.names, s.shared)
            for s in motifs.states
        },
    }
