"""Rebuild a run's series, change points and networks from its result files."""

import re
from dataclasses import fields
from types import NoneType
from typing import Any, TypeVar, get_args

import numpy as np

from fabisearch_cli.analysis.findings import Candidate
from fabisearch_cli.analysis.network import Network
from fabisearch_cli.analysis.segment_networks import segment_correlations
from fabisearch_cli.api.analysis import Analysis
from fabisearch_cli.core.identity import natural_order
from fabisearch_cli.core.series import RoiSeries
from fabisearch_cli.core.timeline import Segment
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.networks.adjacency import Adjacency
from fabisearch_cli.networks.changes import Change, Coupling, Move
from fabisearch_cli.nmf.rank import RankEstimate
from fabisearch_cli.results import names
from fabisearch_cli.results.delimited import MISSING
from fabisearch_cli.results.folder import ResultsFolder
from fabisearch_cli.results.network_files import clusters_ending
from fabisearch_cli.results.reading import read_links
from fabisearch_cli.results.stored_run import StoredRun
from fabisearch_cli.wording import some_of

Row = TypeVar("Row", Candidate, Coupling, Move)

_TRUTHS = {"true": True, "false": False}


def stored_series(run: StoredRun) -> RoiSeries:
    """Return the cleaned series, with a warning if any of the run's files has been edited."""
    folder = ResultsFolder(run.folder)
    edited = [
        run.stem + ending
        for ending, checksum in run.record.files.items()
        if checksum and folder.checksum(run.stem + ending) not in (checksum, None)
    ]
    warnings = [
        f"These files have been changed since {run.command} wrote them, and were read as they are "
        f"now: {some_of(edited)}."
    ] * bool(edited)
    return RoiSeries(
        run.values(),
        run.rois,
        run.timeline,
        _column(run, names.COVERAGE, "coverage", run.record.n_rois),
        run.settings,
        tuple(run.record.regressors),
        run.displacement,
        run.events,
        run.kind,
        tuple(run.record.notes),
        (*run.record.warnings, *warnings),
    )


def stored_analysis(run: StoredRun, series: RoiSeries) -> Analysis:
    """Return what `detect` or `networks` found in the run, whose series has been read."""
    record, n_volumes = run.record, series.timeline.n_volumes
    segments = tuple(series.timeline.segments(record.change_points or ()))
    candidates, scores = tuple[Candidate, ...](), np.full(n_volumes, np.nan)
    if run.command == "detect":
        candidates = _records(run, names.CANDIDATES, Candidate)
        scores = _column(run, names.SCORES, "score", n_volumes)
        if [c.change_point for c in candidates if c.accepted] != record.change_points:
            raise _damaged(run, names.CANDIDATES)
    losses = tuple(record.rank_losses), tuple(record.rank_shuffled_losses)
    return Analysis(
        series,
        RankEstimate(record.rank or 0, *losses),
        candidates,
        segments,
        _networks(run, series, segments) if record.networks else (),
        scores,
        series.warnings,
        record.significant_score,
        run.version,
    )


def _networks(
    run: StoredRun, series: RoiSeries, segments: tuple[Segment, ...]
) -> tuple[Network, ...]:
    n_rois, changes = len(series.rois), _changes(run)
    is_kept = np.outer(series.usable, series.usable)
    networks = []
    for number, (segment, correlation) in enumerate(
        zip(segments, segment_correlations(series, segments), strict=True), 1
    ):
        entries = [entry for entry in run.record.networks if entry["segment"] == number]
        cuts: list[Adjacency] = []
        for entry in entries:
            ending = names.adjacency(number, entry["threshold"] if cuts else None)
            links, _ = read_links(run.path(ending), n_rois)
            matrix = np.where(is_kept, links, np.nan).astype(np.float32)
            cuts.append(Adjacency(matrix, entry["threshold"]))
        clusters = firmness = None
        if run.has(ending := clusters_ending(number)):
            clusters = np.nan_to_num(_column(run, ending, "cluster", n_rois)).astype(int)
            firmness = _column(run, ending, "firmness", n_rois)
        networks.append(
            Network(
                segment,
                series.rois.names,
                np.where(is_kept, run.consensus(number), np.nan),
                tuple(cuts),
                entries[0].get("rank"),
                clusters,
                firmness,
                changes.get(segment.start),
                correlation,
            )
        )
    return tuple(networks)


def _changes(run: StoredRun) -> dict[int, Change]:
    """Read what changed at each change point."""
    changes = {}
    for number, entry in enumerate(getattr(run.record, "network_changes", ()), 1):
        couplings = _records(run, f"_change-{number:02d}_communities.tsv", Coupling)
        labels = {label for pair in couplings for label in (pair.community_a, pair.community_b)}
        by_cluster = all(re.fullmatch(r"cluster \d+", label) for label in labels)
        changes[entry["change_point"]] = Change(
            tuple(sorted(labels, key=natural_order) if by_cluster else sorted(labels)),
            by_cluster,
            couplings,
            _records(run, f"_change-{number:02d}_rois.tsv", Move),
            tuple(entry["mean_correlation"]),
        )
    return changes


def _column(run: StoredRun, ending: str, name: str, n_rows: int) -> np.ndarray:
    values = run.column(ending, name)
    if len(values) != n_rows:
        raise _damaged(run, ending)
    return values


def _records(run: StoredRun, ending: str, kind: type[Row]) -> tuple[Row, ...]:
    """Read a table whose columns are a dataclass's fields; those that it lacks keep the default."""
    types = {field.name: field.type for field in fields(kind)}
    rows = run.rows(ending)
    try:
        return tuple(
            kind(**{name: _value(row[name], types[name]) for name in row.keys() & types.keys()})
            for row in rows
        )
    except (KeyError, TypeError, ValueError):
        raise _damaged(run, ending) from None


def _value(cell: str, annotation: Any) -> Any:
    kind, *others = get_args(annotation) or [annotation]
    if NoneType in others and (not cell or (cell == MISSING and kind is not str)):
        return None
    if kind is bool:
        return _TRUTHS[cell.lower()]
    return np.nan if kind is float and cell == MISSING else kind(cell)


def _damaged(run: StoredRun, ending: str) -> FabisearchError:
    return FabisearchError(
        f"it no longer holds what {run.command} wrote; move it away, and run {run.command} again",
        run.path(ending),
    )
