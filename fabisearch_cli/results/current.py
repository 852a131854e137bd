"""The one query for a folder's current runs, and the notes of failed reruns that it reads."""

import hashlib
import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from fabisearch_cli.core.identity import natural_order
from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.files import checksum
from fabisearch_cli.inputs.formats import other_half
from fabisearch_cli.results import names
from fabisearch_cli.results.atomic import write_atomically
from fabisearch_cli.results.paths import files_below, relative_to
from fabisearch_cli.results.stored_run import StoredRun
from fabisearch_cli.settings import NOT_PATHS
from fabisearch_cli.wording import counted, some_of

_COMMANDS = ("detect", "extract")
# Hashing a study's images takes minutes, so a larger file is read only if it has been touched.
_ALWAYS_HASHED_BYTES = 20 * 10**6


def current_runs(
    folder: Path,
    remarks: Remarks,
    select: Callable[[list[StoredRun]], list[StoredRun]] = list,
    name_pattern: str | None = None,
) -> list[StoredRun]:
    """Return the runs that `detect` or `extract` has finished in `folder` and below it.

    Of those that `select` keeps, a run whose input has changed since is left out. The remarks name
    it, and each run whose last rerun failed.
    """
    endings = tuple(names.RECORDS[command] for command in _COMMANDS)
    paths = sorted((p for p in files_below(folder) if p.name.endswith(endings)), key=natural_order)
    found = [run for path in paths if (run := StoredRun.at(path, name_pattern))]
    detected = {_origin(run) for run in found if run.command == "detect"}
    found = select([r for r in found if r.command == "detect" or _origin(r) not in detected])

    hashed = cache(_checksum_if_there)
    changed = {run: file for run in found if (file := next(_changed_files(run, hashed), None))}
    if changed:
        listing = [f"{run.stem} ({file.name})" for run, file in changed.items()]
        remarks.warnings.append(
            f"Left out {counted(len(changed), 'run')} whose input has changed since it was "
            f"analysed: {some_of(listing)}. Run {next(iter(changed)).command} again to include it."
        )
    if unknown := [run.stem for run in found if not run.has_timeline]:
        remarks.warnings.append(
            f"Left out {some_of(unknown)}: only the _timeseries.tsv tells which volumes were "
            "analysed, and it is gone or changed. Run detect again."
        )
    runs = [run for run in found if run not in changed and run.has_timeline]
    if failed := [run.stem for run in runs if _failure_note(*_origin(run)).exists()]:
        remarks.warnings.append(
            f"The last rerun of {some_of(failed)} failed, so the results before it count."
        )
    return runs


def note_outcome(out: Path, source: Path, sheet: str | None, failure: str | None) -> None:
    """Remember that the last attempt at this input failed, or with no `failure`, forget it."""
    with suppress(OSError, FabisearchError):
        note = _failure_note(out, source, sheet)
        if failure is None:
            note.unlink(missing_ok=True)
        elif (out / names.WORK_FOLDER).is_dir() or any(out.glob(f"*{names.RECORDS['detect']}")):
            write_atomically(note, failure)


def _origin(run: StoredRun) -> tuple[Path, Path, str | None]:
    return run.folder, run.source, run.record.input.sheet


def _failure_note(out: Path, source: Path, sheet: str | None) -> Path:
    key = hashlib.sha256(json.dumps([relative_to(out, source), sheet]).encode()).hexdigest()
    return out / names.WORK_FOLDER / "failed" / f"{key[:20]}.txt"


def _changed_files(run: StoredRun, hashed: Callable[[Path], str | None]) -> Iterator[Path]:
    """A file that has been moved or deleted leaves the results as true as they were."""
    files: dict[str, Path | None] = {"input": run.source}
    if "voxels" in run.record.checksums:
        with suppress(FabisearchError):
            files["voxels"] = other_half(run.source)
    for role, path in run.settings.pick("confounds", "censor").items():
        if path not in (None, *NOT_PATHS[role]):
            files[role] = Path(path)
    recorded = run.record.checksums | {"input": run.record.input.sha256}
    for role, path in files.items():
        is_in_doubt = path and role in recorded and _may_have_changed(path, run)
        if path and is_in_doubt and hashed(path) not in (None, recorded[role]):
            yield path


def _may_have_changed(path: Path, run: StoredRun) -> bool:
    try:
        status = path.stat()
        # The series is written once, whereas the record is rewritten when files move.
        written = run.path(names.TIMESERIES).stat().st_mtime
    except OSError:
        return path.is_file()
    touched = max(status.st_mtime, status.st_ctime, path.lstat().st_ctime)
    return status.st_size <= _ALWAYS_HASHED_BYTES or touched >= written


def _checksum_if_there(path: Path) -> str | None:
    try:
        return checksum(path)
    except FabisearchError:
        return None
