"""One input through one command: skip it if it is current, else compute and store it."""

import hashlib
import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from fabisearch_cli.analysis import pipeline
from fabisearch_cli.analysis.requirements import check_cut, check_detectable
from fabisearch_cli.analysis.segment_networks import analyze_segments
from fabisearch_cli.core.series import RoiSeries
from fabisearch_cli.errors import about
from fabisearch_cli.experiment.tasks import Done
from fabisearch_cli.inputs.companions import find_companions, reading_hints
from fabisearch_cli.inputs.files import checksum, require_file
from fabisearch_cli.inputs.load import Requirement, load_series
from fabisearch_cli.inputs.placeholders import for_run
from fabisearch_cli.report.run.summary import describe_shape, summarize, summarize_networks
from fabisearch_cli.results import contents, names
from fabisearch_cli.results.checkpoints import FileCheckpoints
from fabisearch_cli.results.folder import ResultsFolder
from fabisearch_cli.results.paths import relative_to
from fabisearch_cli.results.record import Record, describe_analysis, describe_series, upgrade_notice
from fabisearch_cli.results.store import Store, Stored, stems_for
from fabisearch_cli.runtime import Progress, Runtime
from fabisearch_cli.settings import NOT_PATHS, PATH_KEYS, Settings, keys_of
from fabisearch_cli.version import __version__

_REQUIREMENTS = {"detect": check_detectable, "networks": check_cut}


@dataclass(frozen=True)
class Job:
    command: str
    source: Path
    out: Path
    settings: Settings
    force: bool = False
    change_points: tuple[int, ...] = ()
    reserved: frozenset[str] = frozenset()

    @property
    def name(self) -> str:
        return str(self.source)

    def is_current(self) -> bool:
        return not self.force and _Request(self).current() is not None

    def check(self) -> None:
        """Refuse, as `run` would, if someone else's file is in the way."""
        _Request(self).check()

    def load(self, runtime: Runtime, require: Requirement | None) -> RoiSeries:
        settings = for_run(self.settings, self.source)
        return load_series(
            self.source, find_companions(self.source, settings), settings, runtime, require
        )

    def run(self, jobs: int | None, progress: Progress) -> Done:
        with about(self.source):
            request = _Request(self)
            if not self.force and (current := request.current()):
                request.store.refresh(current, request.incidental)
                return self._done(current, skipped=True)
            request.check()
            notices = self._about_replaced(request.store.replaced())
            if notices:
                progress.tell(["Earlier results will be replaced."], notices)
            stages = FileCheckpoints(self.out, reuse=not self.force)
            with Runtime(jobs, progress, stages) as runtime:
                files, record = self._compute(request, runtime)
            progress.stage("Writing", 0)
            return self._done(request.store.commit(files, record), notices)

    def _about_replaced(self, records: dict[str, Record]) -> list[str]:
        notices = upgrade_notice(records.get(self.command), self.settings)
        if self.command == "detect" and "networks" in records:
            notices.append(
                "The results of detect take the place of those that `networks` wrote here. Run "
                "again, it writes beside them."
            )
        return notices

    def _compute(self, request: "_Request", runtime: Runtime) -> tuple[dict[str, str], Record]:
        check = _REQUIREMENTS.get(self.command)
        require = check and partial(check, request.settings)
        series = load_series(
            self.source, request.companions, request.settings, runtime, require, request.checksums
        )
        runtime.progress.tell([f"{describe_shape(series)}.", *series.notes], series.warnings)
        files = contents.series_files(series)
        if self.command == "extract":
            record, summary = describe_series(series), [describe_shape(series)]
        elif self.command == "networks":
            analysis = analyze_segments(series, self.change_points, runtime)
            files |= contents.segment_files(analysis)
            record, summary = describe_analysis(analysis), summarize_networks(analysis)
        else:
            analysis = pipeline.analyze(series, runtime)
            files |= contents.segment_files(analysis) | contents.detection_files(analysis)
            record, summary = describe_analysis(analysis), summarize(analysis)
            if series.settings.report:
                runtime.progress.stage("Drawing the report", 0)
                from fabisearch_cli.report.run.page import run_page

                files[names.REPORT] = run_page(analysis, self.source.name)
        record["settings"] |= request.incidental
        return files, record | {
            "summary": summary,
            "checksums": request.checksums,
            "request": request.fingerprint,
        }

    def _done(self, stored: Stored, notices: Sequence[str] = (), skipped: bool = False) -> Done:
        files, record = stored
        stem = files.prefix
        report = f", report {stem}{names.REPORT}" if names.REPORT in record["files"] else ""
        where = (
            f"{'Up to date, skipped (--force reruns)' if skipped else 'Results'}: "
            f"{self.out / stem}_*{report}"
        )
        warnings = (*notices, *record["warnings"])
        return Done(
            self.name, (*record["summary"], where), warnings, skipped, self.out / files.name
        )


class _Request:
    """All that a job's results depend on. Files count by their content, not by where they lie."""

    def __init__(self, job: Job) -> None:
        require_file(job.source)
        self._command = job.command
        self.settings = for_run(job.settings, job.source)
        self.companions = find_companions(job.source, self.settings)
        files = {"input": job.source} | self.companions.by_role()
        self.checksums = {role: checksum(path) for role, path in files.items()}
        folder = ResultsFolder(job.out, spared=files.values())
        self.store = Store(folder, job.command, job.source, self.checksums, job.reserved)

        stated = self.settings.model_dump(mode="json")
        paths = {
            key: relative_to(job.out, Path(stated[key]))
            for key in PATH_KEYS
            if stated[key] not in (None, *NOT_PATHS.get(key, ()))
        }
        idle = _idle_keys(job.command, self.settings)
        # For the record, but of no consequence.
        self.incidental = {key: stated[key] for key in idle} | paths
        deciding = {key: key in paths or stated[key] for key in stated.keys() - idle}
        hints = reading_hints(job.source, self.companions)
        basis = [__version__, deciding, self.checksums, hints, job.change_points]
        self.fingerprint = hashlib.sha256(json.dumps(basis, sort_keys=True).encode()).hexdigest()

    def current(self) -> Stored | None:
        return self.store.current(self.fingerprint)

    def check(self) -> None:
        self.store.check(contents.possible_endings(self._command, self.settings))


def _idle_keys(command: str, settings: Settings) -> list[str]:
    """The settings that cannot alter what the command writes."""
    if command == "extract":
        return [key for key in Settings.model_fields if key not in keys_of("extraction")]
    idle = ["shortcuts", "as_published"]
    if command == "networks":
        return [*idle, "report", "networks"]
    return idle + [
        key for key in keys_of("networks") if key != "networks" and not settings.networks
    ]


def kept_apart(jobs: Sequence[Job]) -> list[Job]:
    """Inputs of one name each get a longer stem, whichever of them finishes first."""
    wanted = Counter((job.out, stem) for job in jobs for stem in set(stems_for(job.source)))
    return [
        replace(job, reserved=frozenset(s for s in stems_for(job.source) if wanted[job.out, s] > 1))
        for job in jobs
    ]
