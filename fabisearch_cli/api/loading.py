"""Find a stored run by any of its files, and open it as the result that made it."""

import os
from pathlib import Path

from fabisearch_cli.api.analysis import Analysis
from fabisearch_cli.api.stored_results import stored_analysis, stored_series
from fabisearch_cli.core.identity import natural_order
from fabisearch_cli.core.series import RoiSeries
from fabisearch_cli.errors import FabisearchError, explain
from fabisearch_cli.results import file_sets, names
from fabisearch_cli.results.stored_run import StoredRun
from fabisearch_cli.wording import counted, some_of

_OF_STUDY = file_sets.GROUP_ELSEWHERE.name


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
        run = _run_at(Path(os.path.expanduser(os.fsdecode(path))))  # noqa: PTH111 (never raises)
        series = stored_series(run)
        return series if run.command == "extract" else stored_analysis(run, series)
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
