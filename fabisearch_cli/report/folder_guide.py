"""Guide a reader through a results folder, with its README and the page that lists its runs.

Both are written afresh from what is in the folder, under its lock, so they stay true over any
number of calls. Each carries its own checksum, so a user's file of that name is never replaced.
"""

import os
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from fabisearch_cli.core.identity import natural_order
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.results import contents, file_sets, names
from fabisearch_cli.results.folder import ResultsFolder
from fabisearch_cli.results.paths import files_below
from fabisearch_cli.results.record import Record, read_record
from fabisearch_cli.results.tables import File, Output, declared_in
from fabisearch_cli.wording import counted, kind_of, listed, some_of

README = File("README.md", "Which files to open first, and what the others are.")
INDEX = File("index.html", "Every run with its finding, its warnings and a link to its report.")
_GROUP_REPORT = File(f"{names.GROUP_FOLDER}/report.html", "What the study as a whole shows.")
_GROUP_README = File(f"{names.GROUP_FOLDER}/{README.name}", "What the study's files are.")
_SHARED = (
    File(names.ALL_CHANGE_POINTS, "All runs' change points, with subject, session, task and run."),
    File(names.RESOLVED_SETTINGS, "Every setting of the experiment; it can itself be run."),
    File(names.SHARED_RECORD, "The checksums of the experiment's own files."),
)
_FAILED = File(f"{names.FAILED_FOLDER}/", "Why each of these inputs failed, until it succeeds.")
FOLDER_FILES = (README, INDEX, *_SHARED, _FAILED)
# Of these, the first three that are there are recommended.
_FIRST = (
    *(_GROUP_REPORT.name, INDEX.name, names.ALL_CHANGE_POINTS, "_report.html", "_changepoints.csv"),
    *("_segment-01_adjacency.csv", "_timeseries.tsv", "_coverage.tsv", "_extraction.json"),
    *("report.html", "methods.txt", "compare_networks.csv", "compare_changepoints.csv"),
    *("shared_changepoints.csv", "compare_measures.csv", "measures.csv", "runs.csv", "group.json"),
)


@dataclass(frozen=True)
class ListedRun:
    """Holds a finished run's line in the list of runs."""

    stem: str  # with its folder, as seen from the list
    record: Record
    is_detected: bool

    @property
    def change_points(self) -> list[int] | None:
        return self.record.get("change_points") if self.is_detected else None

    @property
    def finding(self) -> str:
        return brief_finding(self.change_points, self.record.get("summary", []))


def brief_finding(change_points: Sequence[int] | None, summary: Sequence[str]) -> str:
    """State a run's change points in a few words, or its size if none were searched for."""
    if change_points is None:
        return summary[0] if summary else ""
    if not change_points:
        return "no change point"
    volumes = f"volume{'s' * (len(change_points) > 1)} {some_of(change_points, 10)}"
    return f"{counted(len(change_points), 'change point')}, after {volumes}"


def write_guides(out: Path, is_bids: bool) -> Path | None:
    """Renew the README of a folder with runs, and its list of runs; return the list's path."""
    if not (out / names.WORK_FOLDER).is_dir():
        return None
    folder, index = ResultsFolder(out), None
    with folder.locked():
        # Any other folder below may be another analysis, or a whole project.
        paths = files_below(out) if is_bids else [*out.iterdir(), *out.glob(f"{_FAILED.name}*")]
        runs, failures = _finished_runs(out, paths := sorted(paths)), _failures(paths)
        if not runs:
            return None
        shared = [one for one in _SHARED if folder.record(file_sets.SETTINGS)]
        shared += [one for one in (_GROUP_REPORT, _GROUP_README) if folder.record(file_sets.GROUP)]
        shown = {one.name: one.about for one in (*shared, _FAILED) if (out / one.name).exists()}
        if len(runs) + len(failures) > 1 or (out / INDEX.name).exists():
            page = _index_page(out.name, runs, failures, _GROUP_REPORT.name in shown)
            index = folder.save_picture(INDEX.name, page, may_rename=True)
            shown[index.name] = INDEX.about
        endings = {n.removeprefix(names.OWN_MARK) for run in runs for n in run.record["files"]}
        endings |= {names.RECORDS["detect" if run.is_detected else "extract"] for run in runs}
        stem = runs[0].stem if len(runs) == 1 else "STEM"
        title = f"Results of fabisearch for {counted(len(runs), 'run')}"
        about = f"`STEM` is a run's name, such as `{runs[0].stem}`." * (len(runs) > 1)
        shown |= _described(declared_in(contents.__name__), endings)
        _write_readme(folder, title, shown, about, stem)
    return index


def write_group_readme(
    place: Path, written: Mapping[str, str | bytes], declared: Iterable[Output]
) -> None:
    """Write the README of a group's folder, which has just got the files `written`."""
    empty = [
        name
        for name, text in written.items()
        if name.endswith((".csv", ".tsv")) and isinstance(text, str) and text.count("\n") == 1
    ]
    shown = _described(declared, {*written, "group.json"} - {*empty})
    about = f"These tables hold no rows: {listed([f'`{n}`' for n in empty])}." if empty else ""
    _write_readme(ResultsFolder(place), "Results of fabisearch for the study", shown, about)


def _failures(paths: Iterable[Path]) -> list[Record]:
    notes = (path for path in paths if path.parent.name == names.FAILED_FOLDER)
    return [note for path in notes if (note := read_record(path, ("input", "error")))]


def _finished_runs(out: Path, paths: Sequence[Path]) -> list[ListedRun]:
    """Read the records only. Each run is listed by the fullest command that has finished it."""
    runs: dict[str, ListedRun] = {}
    for command, ending in names.RECORDS.items():
        for path in (path for path in paths if path.name.endswith(ending)):
            stem = path.relative_to(out).as_posix().removesuffix(ending)
            is_second = stem in runs or stem.rpartition(f"_desc-{command}")[0] in runs
            if not is_second and (record := read_record(path, ("input", "files"))):
                runs[stem] = ListedRun(stem, record, command == "detect")
    return sorted(runs.values(), key=lambda run: natural_order(Path(run.stem)))


def _index_page(
    title: str, runs: Sequence[ListedRun], failures: Sequence[Record], has_group: bool
) -> str:
    # One run needs no page, and Jinja is slow to import.
    from fabisearch_cli.report.common.pages import render

    kinds: dict[str, dict[str, str]] = defaultdict(dict)
    for run in runs:
        for warning in run.record.get("warnings", ()):
            kinds[kind_of(warning)].setdefault(run.stem, warning)
    return render(
        "index.html",
        title=f"The runs in {title}/",
        viewer=None,
        failures=failures,
        runs=sorted(runs, key=lambda run: not run.change_points),
        kinds=sorted(kinds.values(), key=len, reverse=True),
        group_report=_GROUP_REPORT.name if has_group else None,
    )


def _described(declared: Iterable[Output], present: Collection[str]) -> dict[str, str]:
    """Return what each kind of file that is present holds, by the name of the first of its kind."""
    found = ((min(filter(one.matches, present), default=None), one) for one in declared)
    return {name: one.about for name, one in found if name}


def _write_readme(
    folder: ResultsFolder, title: str, files: Mapping[str, str], about: str, stem: str = ""
) -> None:
    def table(heading: str, shown: Iterable[str]) -> str:
        rows = (f"| `{stem * name.startswith('_')}{name}` | {files[name]} |\n" for name in shown)
        return f"## {heading}\n\n| File | Content |\n|---|---|\n{''.join(rows)}"

    first = [name for name in _FIRST if name in files][:3]
    others = [name for name in files if name not in first]
    parts = [f"# {title}\n", table("Open first", first), about and f"{about}\n"]
    parts += [table("The other files", others), "The manual's `outputs.md` explains the columns.\n"]
    # BIDS allows a data set only one README, and the user's own stays.
    if not any(os.path.lexists(folder.path / f"README{end}") for end in ("", ".txt", ".rst")):
        with suppress(FabisearchError):
            folder.save_picture(README.name, "\n".join(filter(None, parts)) + "\n")
