"""The CSV files of the group analyses, by name."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import astuple, fields
from typing import Any

import numpy as np

from fabisearch_cli.core.run import WHO_COLUMNS
from fabisearch_cli.results.contents import roi_table
from fabisearch_cli.results.delimited import matrix_text, table_text
from fabisearch_cli.results.names import GROUP_ROIS
from fabisearch_cli.results.tables import contents_of
from fabisearch_cli.study.aggregate import Aggregate, Hub, Share
from fabisearch_cli.study.comparison import measures
from fabisearch_cli.study.density import Peak
from fabisearch_cli.study.dynamics import tables as dynamics
from fabisearch_cli.study.dynamics.old_retest import Retest
from fabisearch_cli.study.overview import Overview
from fabisearch_cli.study.roster import roster_files
from fabisearch_cli.study.segments import SegmentNetworks
from fabisearch_cli.study.shared import files as shared

_PLACE_COLUMNS = (*WHO_COLUMNS, "segment", "start", "stop")
FILE_NAMES = re.compile(
    r"(runs|changepoints|density|peaks|retest|hubs|hemispheres|degrees|aggregate_edges|"
    rf"aggregate_adjacency)\.csv|{re.escape(GROUP_ROIS)}|{dynamics.TABLE_NAMES}|"
    rf"{measures.TABLE_NAMES}|{shared.FILE_NAMES.pattern}"
)


def group_tables(overview: Overview) -> dict[str, str | bytes]:
    """Return the content of each table, matrix and map by its name, which `FILE_NAMES` matches."""
    runs, densities = overview.runs, overview.densities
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
    tables: dict[str, str | bytes] = {
        **contents_of(roster_files(runs, overview.left_out, overview.plan.out)),
        "density.csv": table_text(
            ["task", "run", "volume", "count", "density", "null_mean", "null_high"], curves
        ),
        "peaks.csv": table_text(["task", "run", *_columns(Peak), "p_across_slots"], peaks),
        "retest.csv": _of_records(Retest, overview.retests),
    }
    if overview.networks and overview.aggregate:
        tables |= _network_tables(overview.networks, overview.aggregate)
    if overview.dynamics:
        tables |= dynamics.dynamics_tables(overview.dynamics)
    if overview.design:
        tables |= measures.comparison_tables(overview.design, overview.measure_comparison)
    for pooled in filter(None, (overview.shared, overview.compared)):
        tables |= shared.time_files(pooled)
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
