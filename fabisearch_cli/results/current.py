"""What a folder holds: its current runs, those that are outdated or failed, and other results."""

import glob
import hashlib
import json
import os
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from fabisearch_cli.core.identity import natural_order
from fabisearch_cli.core.remarks import LeftOut, Remarks
from fabisearch_cli.core.run import Run
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.files import checksum, stem_of
from fabisearch_cli.inputs.formats import other_half
from fabisearch_cli.inputs.identify import identify
from fabisearch_cli.results import file_sets, names
from fabisearch_cli.results.atomic import write_atomically
from fabisearch_cli.results.contents import COVERAGE
from fabisearch_cli.results.file_sets import FileSet
from fabisearch_cli.results.folder import ResultsFolder
from fabisearch_cli.results.paths import files_below, located, relative_to
from fabisearch_cli.results.record import Record, read_record, record_text
from fabisearch_cli.results.stored_run import StoredRun
from fabisearch_cli.settings import NOT_PATHS
from fabisearch_cli.wording import some_of

# What a name gains where another tool's file, or a fuller command's, has the plain one.
_MARKS = re.compile(rf"{names.OWN_MARK}|_desc-(networks|extract)\d*")
# Hashing a study's images takes minutes, so a larger file is read only if it has been touched.
_ALWAYS_HASHED_BYTES = 20 * 10**6


def current_runs(
    folder: Path,
    remarks: Remarks,
    select: Callable[[list[StoredRun]], list[StoredRun]] = list,
    name_pattern: str | None = None,
) -> list[Run]:
    """Return the runs that `detect` or `extract` has finished in `folder` and below it.

    Every other run there, and every input that failed, is in `remarks.left_out` with its reason.
    """
    closed: list[OSError] = []
    paths = sorted(files_below(folder, closed.append), key=natural_order)
    if closed:
        remarks.warnings.append(
            f"These folders cannot be read, so any runs in them are missing: "
            f"{some_of([error.filename for error in closed])}. Check their permissions."
        )
    endings = tuple(names.RECORDS.values())
    opened = {p: StoredRun.at(p, name_pattern) for p in paths if p.name.endswith(endings)}
    stored = [run for run in opened.values() if run]
    # Of the records that share a stem, that of detect counts, or else that of extract.
    best: dict[Path, StoredRun] = {}
    for command in ("detect", "extract", "networks"):
        for run in (run for run in stored if run.command == command):
            best.setdefault(run.folder / re.sub(rf"_desc-{command}\d*$", "", run.stem), run)
    counting = set(best.values())
    found = [run for run in stored if run in counting and run.command != "networks"]
    reason = "that only `networks` has analysed"
    remarks.leave_out(
        [_left_out(run, f"a run {reason}") for run in best.values() if run.command == "networks"],
        reason,
        "Run extract or detect to include it.",
    )
    selected = select(found)
    unselected = set(found) - set(selected)
    remarks.left_out += [_left_out(run, "not selected") for run in found if run in unselected]
    _name_unfinished(paths, opened, remarks)
    _name_failed(paths, found, selected, remarks)

    hashed = cache(_checksum_if_there)
    changed = {run: file for run in selected if (file := next(_changed_files(run, hashed), None))}
    remarks.leave_out(
        [_left_out(run, f"{file.name} has changed since") for run, file in changed.items()],
        "whose input has changed since it was analysed",
        "Analyse it again, or if the input no longer has that run, delete the run's files.",
    )
    reason = "only its _timeseries.tsv tells which volumes were analysed"
    remarks.leave_out(
        [_left_out(run, reason) for run in selected if not (run in changed or run.has_timeline)],
        f"whose series is gone or changed ({reason})",
        "Run detect again.",
    )
    return [run.as_run() for run in selected if run not in changed and run.has_timeline]


def note_outcome(out: Path, source: Path, sheet: str | None, failure: str | None) -> None:
    """Remember that the last attempt at this input failed, or with no `failure`, forget it."""
    stated = {"path": relative_to(out, source), "sheet": sheet}
    key = hashlib.sha256(json.dumps(stated).encode()).hexdigest()[:8]
    folder, start = out / names.FAILED_FOLDER, f"error_{stem_of(source)[:40]}_"
    note = folder / f"{start}{key}.log"
    with suppress(OSError, FabisearchError):
        if failure is None:
            for other in list(folder.glob(f"{glob.escape(start)}{'?' * len(key)}.log")):
                # It may have been moved, or saved in another format, since it failed.
                then = (read_record(other, ("input", "error")) or {}).get("input", stated)
                is_gone = not os.path.lexists(out / then["path"]) and then["sheet"] == sheet
                if other == note or is_gone:
                    other.unlink()
            folder.rmdir()
        # A misspelt name is no input, and no later call would clear its note.
        elif os.path.lexists(source):
            cause = failure.removeprefix(str(source)).lstrip(":, ")
            write_atomically(note, record_text({"input": stated, "error": cause}))


def _origin(run: StoredRun) -> tuple[Path, Path, str | None]:
    return run.folder, run.source, run.record.input.sheet


def _plain_stem(path: Path) -> Path:
    return path.parent / _MARKS.sub("", path.name)


def _left_out(run: StoredRun, reason: str) -> LeftOut:
    return LeftOut(run.stem, run.identity, run.source, reason)


def _name_unfinished(
    paths: Sequence[Path], opened: Mapping[Path, StoredRun | None], remarks: Remarks
) -> None:
    """Name the runs whose files are there without a whole record."""
    finished = {_plain_stem(run.folder / run.stem) for run in opened.values() if run}
    unfinished = []
    for path in paths:
        stem = _plain_stem(path.parent / path.name.rpartition("_")[0])
        is_damaged = path.name.endswith(names.RECORDS["detect"]) and not opened[path]
        if stem not in finished and (is_damaged or _is_our_coverage(path)):
            unfinished.append(stem)
        elif is_damaged:
            remarks.warnings.append(
                f"{path.name} is cut off or cannot be read, so its change points do not count. Run "
                "detect again."
            )
    reason = "JSON record is missing, cut off or still being written"
    remarks.leave_out(
        [LeftOut(s.name, identify(s), None, f"its {reason}") for s in dict.fromkeys(unfinished)],
        f"whose {reason}",
        "Copy or analyse it again.",
    )


def _is_our_coverage(path: Path) -> bool:
    if path.name.endswith(names.COVERAGE):
        with suppress(OSError), path.open("rb") as file:
            return file.readline(100).split() == [name.encode() for name in COVERAGE.columns]
    return False


def _name_failed(
    paths: Sequence[Path],
    found: Sequence[StoredRun],
    selected: Sequence[StoredRun],
    remarks: Remarks,
) -> None:
    """Name the inputs whose last analysis failed, with or without results from before."""
    analysed = {(run.folder, run.source, run.identity.stack) for run in found}
    analysed |= {(folder, source, "") for folder, source, _ in analysed}
    reruns, failed = set(), []
    for note in (path for path in paths if path.parent.name == names.FAILED_FOLDER):
        if not (record := read_record(note, ("input", "error"))):
            continue
        out, sheet = note.parent.parent, record["input"]["sheet"]
        source = located(out / record["input"]["path"])
        reruns.add((out, source, sheet))
        identity = identify(source, None, sheet)
        if (out, source, identity.stack) not in analysed:
            name = ", ".join(filter(None, [source.name, sheet]))
            failed.append(LeftOut(name, identity, source, f"it failed: {record['error']}"))
    remarks.leave_out(
        failed,
        "that could not be analysed",
        f"The folder {names.FAILED_FOLDER} has the errors; delete one there to forget its input.",
    )
    if earlier := [run.stem for run in selected if _origin(run) in reruns]:
        remarks.warnings.append(
            f"The last rerun of {some_of(earlier)} failed, so the results before it count."
        )


def _changed_files(run: StoredRun, hashed: Callable[[Path], str | None]) -> Iterator[Path]:
    """A file that has been moved or deleted leaves the results as true as they were."""
    files: dict[str, Path | None] = {"input": run.source}
    if "voxels" in run.record.checksums:
        with suppress(OSError, FabisearchError):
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
        return os.path.isfile(path)  # noqa: PTH113 (never raises)
    touched = max(status.st_mtime, status.st_ctime, path.lstat().st_ctime)
    return status.st_size <= _ALWAYS_HASHED_BYTES or touched >= written


def _checksum_if_there(path: Path) -> str | None:
    try:
        return checksum(path)
    except (OSError, FabisearchError):
        return None


@dataclass(frozen=True)
class SimulationStudy:
    """Holds a simulation study's design, and the results of its finished data sets."""

    design: dict[str, Any]
    datasets: list[dict[str, Any]]


def read_dataset(folder: ResultsFolder, number: int, request: str) -> dict[str, Any] | None:
    """Read a data set's result, if it is stored and belongs to this `request`."""
    result = folder.record(file_sets.of_dataset(number))
    return result if result and result["request"] == request else None


def finished_studies(out: Path) -> list[SimulationStudy]:
    """List every study in or below `out`, with those of its data sets that are done."""
    studies = []
    for path in sorted((p for p in files_below(out) if p.name == names.STUDY), key=natural_order):
        folder = ResultsFolder(path.parent)
        if design := folder.record(file_sets.STUDY):
            results = (
                read_dataset(folder, n, design["request"]) for n in range(design["datasets"])
            )
            studies.append(SimulationStudy(design, [result for result in results if result]))
    return [study for study in studies if study.datasets]


def without_results(
    paths: Sequence[Path], typed: Collection[str], out: Path, remarks: Remarks
) -> list[Path]:
    """Drop fabisearch's own results from `paths`, which the `typed` patterns gave."""
    named, given = {located(Path(text)) for text in typed}, {located(path) for path in paths}
    given_names = {path.name for path in paths}
    sets_in = cache(lambda folder: ResultsFolder(folder).sets())

    def writers(path: Path) -> Iterator[tuple[FileSet, list[Record]]]:
        folder = ResultsFolder(path.parent)
        for files in sets_in(path.parent):
            if not path.name.startswith(files.prefix):
                continue
            is_record = path.name == files.name and folder.record(files)
            if is_record or folder.wrote(files, path.name.removeprefix(files.prefix)):
                yield files, folder.listings(files)

    def is_wanted_series(path: Path, files: FileSet, listings: list[Record]) -> bool:
        """A written series is a fit input, but not beside its own source or by accident."""
        if not path.name.endswith(names.TIMESERIES) or not listings:
            return False
        source = located(path.parent / listings[0]["input"]["path"])
        if source in given or (source.name in given_names - {path.name} and not source.exists()):
            return False
        was_extracted = files.name.endswith(names.RECORDS["extract"])
        return path in named or was_extracted or path.parent != out.resolve()

    def is_result(path: Path) -> bool:
        if path.parent.name == names.GROUP_FOLDER and ResultsFolder(path.parent.parent).wrote(
            file_sets.GROUP, path.name
        ):
            return True
        folder, kept_aside = (
            ResultsFolder(path.parent),
            {names.REPLACED_FOLDER, names.FAILED_FOLDER},
        )
        if kept_aside.intersection(path.parts) and path not in named:
            return True
        if folder.has_sealed(path.name) or folder.wrote(file_sets.GROUP_ELSEWHERE, path.name):
            return True
        found = list(writers(path))
        return bool(found) and not any(is_wanted_series(path, *writer) for writer in found)

    results = {path for path in paths if is_result(located(path))}
    if paths and len(results) == len(paths):
        raise FabisearchError(
            f"this is a result of fabisearch, not a run; give the run, or its {names.TIMESERIES}",
            paths[0],
        )
    if passed_over := [path.name for path in paths if path in results and located(path) in named]:
        remarks.warnings.append(
            f"Results are no inputs, and were left out: {some_of(passed_over)}."
        )
    return [path for path in paths if path not in results]
