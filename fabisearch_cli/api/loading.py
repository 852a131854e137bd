"""Find a stored run by any of its files, and rebuild the result that made it."""

import os
import re
from pathlib import Path
from typing import TypeVar

import numpy as np

from fabisearch_cli.analysis.findings import Candidate, Network
from fabisearch_cli.analysis.segment_networks import segment_correlations
from fabisearch_cli.api.analysis import Analysis
from fabisearch_cli.api.functions import path_of
from fabisearch_cli.core.identity import natural_order
from fabisearch_cli.core.series import RoiSeries
from fabisearch_cli.core.timeline import Segment
from fabisearch_cli.errors import FabisearchError, explain
from fabisearch_cli.networks.changes import Change, Coupling, Move
from fabisearch_cli.networks.clusters import Adjacency
from fabisearch_cli.nmf.rank import RankEstimate
from fabisearch_cli.results import file_sets, names
from fabisearch_cli.results.contents import (
    ADJACENCY,
    CANDIDATES,
    CLUSTERS,
    COUPLINGS,
    FURTHER_ADJACENCY,
    MOVES,
)
from fabisearch_cli.results.stored_run import StoredRun
from fabisearch_cli.wording import counted, some_of

_OF_STUDY = file_sets.GROUP_ELSEWHERE.name
Row = TypeVar("Row", Candidate, Coupling, Move)


def load(path: str | os.PathLike[str]) -> Analysis | RoiSeries:
    """Open a run that a command has stored, of this or any earlier release.

    Parameters
    ----------
    path : path
        Any of the run's result files, their stem such as "results/sub-01", or a folder of one run.

    Returns
    -------
    Analysis or RoiSeries
        An `Analysis` for the results of `detect` or `networks`, and a `RoiSeries` for those of
        `extract`. Numbers have the files' precision. What the release did not store is None, as are
        the labels of volumes. The input file is not needed.

    Raises
    ------
    FabisearchError
        If there is no such run, or one of its files is missing or damaged.

    See Also
    --------
    group : Analyse all the runs of a folder.

    Examples
    --------
    >>> import subprocess, sys
    >>> import numpy as np
    >>> from fabisearch_cli import load
    >>> np.save("sub-01.npy", np.random.default_rng(0).normal(size=(100, 8)))
    >>> command = "-m fabisearch_cli extract sub-01.npy --dummy-scans 4 -o results"
    >>> _ = subprocess.run([sys.executable, *command.split()], capture_output=True, check=True)
    >>> load("results/sub-01").values.shape
    (96, 8)
    """
    if not isinstance(path, str | os.PathLike):
        raise FabisearchError(
            f"load takes the path of a run's results, such as 'results/sub-01', not "
            f"{type(path).__name__}"
        )
    try:
        run = _run_at(path_of(path))
        series = _series(run)
        return series if run.command == "extract" else _analysis(run, series)
    except OSError as error:
        raise FabisearchError(explain(error)) from error


def _run_at(path: Path) -> StoredRun:
    """Find the run that has this stem or file, or is alone in this folder."""
    beside = _records_in(path.parent)
    runs = [
        run
        for record, stem in beside
        if path.name.startswith(stem) and (run := StoredRun.at(record))
        if path.name in (stem, record.name) or path.name.removeprefix(stem) in run.record.files
    ]
    if not runs and path.is_dir():
        runs = [run for record, _ in _records_in(path) if (run := StoredRun.at(record))]
        if len(stems := sorted({run.stem for run in runs}, key=natural_order)) > 1:
            raise FabisearchError(
                f"it holds {counted(len(stems), 'run')} ({some_of(stems, 3)}); give one, as in "
                f"'{path / stems[0]}', or give the folder to group()",
                path,
            )
    if not runs and (path.name == _OF_STUDY or (path / _OF_STUDY).is_file()):
        raise FabisearchError(
            "it is a study's analysis, and load opens one run; give the folder of the runs' "
            "results to group()",
            path,
        )
    if not runs:
        stems = sorted({stem for _, stem in beside if not path.is_dir()}, key=natural_order)
        there = f"; its folder has {some_of(stems, 3)}" if stems else ""
        raise FabisearchError(
            "it is no finished run of detect, networks or extract; give one of a run's result "
            f"files, or their stem{there}",
            path,
        )
    return runs[0]


def _records_in(folder: Path) -> list[tuple[Path, str]]:
    """List the records with their stems, those of the fullest command first."""
    return [
        (path, path.name.removesuffix(ending))
        for ending in names.RECORDS.values()
        for path in sorted(folder.glob(f"*{ending}"))
    ]


def _series(stored: StoredRun) -> RoiSeries:
    """Return the cleaned series, with a warning if any of the run's files has been edited."""
    run, edited = stored.as_run(), stored.edited_files()
    warnings = [
        f"These files have been changed since {stored.command} wrote them, and were read as they "
        f"are now: {some_of(edited)}."
    ] * bool(edited)
    return RoiSeries(
        run.values(),
        run.rois,
        run.timeline,
        stored.column(names.COVERAGE, "coverage", len(run.rois)),
        run.settings,
        run.regressors,
        run.displacement,
        run.events,
        run.kind,
        tuple(stored.record.notes),
        (*stored.record.warnings, *warnings),
        run.source,
        run.identity,
    )


def _analysis(run: StoredRun, series: RoiSeries) -> Analysis:
    """Return what `detect` or `networks` found in the run, whose series has been read."""
    record, n_volumes = run.record, series.timeline.n_volumes
    segments = tuple(series.timeline.segments(record.change_points or ()))
    candidates, scores = tuple[Candidate, ...](), np.full(n_volumes, np.nan)
    if run.command == "detect":
        candidates = _records(run, CANDIDATES.name, Candidate)
        scores = run.column(names.SCORES, "score", n_volumes)
        if [c.change_point for c in candidates if c.accepted] != record.change_points:
            raise run.damaged(CANDIDATES.name)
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
        record.versions["fabisearch"],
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
            output = FURTHER_ADJACENCY if cuts else ADJACENCY
            links = run.adjacency(output.named(number=number, threshold=entry["threshold"])) > 0
            matrix = np.where(is_kept, links, np.nan).astype(np.float32)
            cuts.append(Adjacency(matrix, entry["threshold"]))
        clusters = firmness = None
        if run.has(ending := CLUSTERS.named(number=number)):
            clusters = np.nan_to_num(run.column(ending, "cluster", n_rois)).astype(int)
            firmness = run.column(ending, "firmness", n_rois)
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
        couplings = _records(run, COUPLINGS.named(number=number), Coupling)
        labels = {label for pair in couplings for label in (pair.community_a, pair.community_b)}
        by_cluster = all(re.fullmatch(r"cluster \d+", label) for label in labels)
        changes[entry["change_point"]] = Change(
            tuple(sorted(labels, key=natural_order) if by_cluster else sorted(labels)),
            by_cluster,
            couplings,
            _records(run, MOVES.named(number=number), Move),
            tuple(entry["mean_correlation"]),
        )
    return changes


def _records(run: StoredRun, ending: str, kind: type[Row]) -> tuple[Row, ...]:
    """Read a table whose columns are a dataclass's fields; those that it lacks keep the default."""
    try:
        return tuple(kind(**row) for row in run.rows(ending, kind))
    except TypeError:
        raise run.damaged(ending) from None
