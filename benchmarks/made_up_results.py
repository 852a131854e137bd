"""Finished runs with chosen change points and networks, written without any fitting."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fabisearch_cli.analysis.findings import Candidate, Findings, Network
from fabisearch_cli.core.rois import Rois
from fabisearch_cli.core.series import RoiSeries
from fabisearch_cli.core.timeline import Event, Timeline
from fabisearch_cli.networks.clusters import Adjacency
from fabisearch_cli.nmf.rank import RankEstimate
from fabisearch_cli.results import contents
from fabisearch_cli.results.folder import ResultsFolder
from fabisearch_cli.results.record import describe_analysis
from fabisearch_cli.results.store import Store
from fabisearch_cli.runtime.streams import stream
from fabisearch_cli.settings import make_settings


def write_run(
    out: Path,
    name: str,
    rois: Rois,
    n_volumes: int,
    points: Sequence[int],
    networks: Sequence[np.ndarray],
    events: Sequence[Event] = (),
    kept: np.ndarray | None = None,
    tr: float | None = 2.0,
) -> None:
    timeline = Timeline(n_volumes, np.arange(n_volumes) if kept is None else kept, tr)
    values = stream(0, name).standard_normal((len(timeline.kept), len(rois)))
    series = RoiSeries(
        values,
        rois,
        timeline,
        np.ones(len(rois)),
        make_settings({"min_dist": 35}),
        events=tuple(events),
    )
    candidates = tuple(
        Candidate(
            p, timeline.seconds(p), 0, 0, 0, None, None, None, None, None, None, None, True, True
        )
        for p in points
    )
    segments = tuple(timeline.segments(points))
    found = tuple(
        Network(s, rois.names, n, (Adjacency(n),)) for s, n in zip(segments, networks, strict=False)
    )
    analysis = Findings(
        series, RankEstimate(5), candidates, segments, found, np.zeros(n_volumes), ()
    )
    files = contents.segment_files(analysis) | contents.detection_files(analysis)
    files |= contents.series_files(series)
    Store(ResultsFolder(out), "detect", Path(name), {"input": name}).commit(
        files, describe_analysis(analysis).as_stored()
    )
