"""Turn a call's inputs into jobs. A job skips its run if it is current, else computes it."""

import hashlib
import json
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from fabisearch_cli.analysis import cautions, pipeline
from fabisearch_cli.analysis.pipeline import analyze_segments, choose_rank
from fabisearch_cli.analysis.requirements import check_cut, check_detectable
from fabisearch_cli.core.identity import Identity
from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.core.series import RoiSeries
from fabisearch_cli.errors import FabisearchError, error_context
from fabisearch_cli.experiment.discovery import expand
from fabisearch_cli.experiment.tasks import Done
from fabisearch_cli.inputs.companions import find_companions, reading_hints
from fabisearch_cli.inputs.files import checksum, require_file
from fabisearch_cli.inputs.formats import runs_in
from fabisearch_cli.inputs.identify import for_run, identify
from fabisearch_cli.inputs.load import Requirement, load_series
from fabisearch_cli.nmf.rank import RankEstimate
from fabisearch_cli.report.folder_guide import brief_finding
from fabisearch_cli.report.run.run_summary import describe_shape, summarize, summarize_networks
from fabisearch_cli.results import contents, names
from fabisearch_cli.results.current import note_outcome, without_results
from fabisearch_cli.results.folder import ResultsFolder
from fabisearch_cli.results.paths import relative_to
from fabisearch_cli.results.record import (
    Record,
    RunRecord,
    describe_analysis,
    describe_series,
    upgrade_notice,
)
from fabisearch_cli.results.store import FileCheckpoints, Store, Stored, stems_for
from fabisearch_cli.runtime import Progress, Runtime
from fabisearch_cli.settings import NOT_PATHS, PATH_KEYS, Settings, keys_of
from fabisearch_cli.version import __version__
from fabisearch_cli.wording import some_of

_REQUIREMENTS = {"detect": check_detectable, "networks": check_cut}


@dataclass(frozen=True)
class Job:
    """One run and the command to apply to it. `reserved` stems belong to other runs of the call."""

    command: str
    source: Path
    out: Path
    settings: Settings
    force: bool = False
    change_points: tuple[int, ...] = ()
    reserved: frozenset[str] = frozenset()
    is_of_stack: bool = False

    @property
    def name(self) -> str:
        return f"{self.source}, {self.settings.sheet}" if self.is_of_stack else str(self.source)

    @property
    def identity(self) -> Identity:
        return identify(self.source, self.settings.name_pattern, self.settings.sheet)

    @property
    def stems(self) -> list[str]:
        """The stems that its results may get, the plainest first."""
        return list(dict.fromkeys(stems_for(self.source, self.identity, self.settings.sheet)))

    def is_current(self) -> bool:
        """Tell whether results for this input and these settings are stored and intact."""
        return not self.force and _Request(self).current() is not None

    def check(self) -> None:
        """Refuse, as `run` would, if someone else's file is in the way."""
        _Request(self).check()

    def load(self, runtime: Runtime, require: Requirement | None) -> RoiSeries:
        """Read and clean the run, and store nothing."""
        settings = for_run(self.settings, self.source)
        return load_series(
            self.source, find_companions(self.source, settings), settings, runtime, require
        )

    def estimate_rank(self, jobs: int | None, progress: Progress) -> RankEstimate:
        """Read the run and search for its rank, and store nothing."""
        with error_context(self.source), Runtime(jobs, progress) as runtime:
            series = self.load(runtime, None)
            progress.tell([f"{describe_shape(series)}.", *series.notes], series.warnings)
            estimate = choose_rank(series, len(series.values), runtime)
        progress.tell([], list(cautions.about_rank(estimate, self.settings)))
        return estimate

    def run(self, jobs: int | None, progress: Progress) -> Done:
        """Compute and store the results, unless they are current."""
        done = self._run(jobs, progress)
        note_outcome(self.out, self.source, self.settings.sheet, None)
        return done

    def _run(self, jobs: int | None, progress: Progress) -> Done:
        with error_context(self.name):
            request = _Request(self)
            if not self.force and (current := request.current()):
                request.store.refresh(current, request.incidental, self.identity)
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

    def _compute(
        self, request: "_Request", runtime: Runtime
    ) -> tuple[dict[str, str | bytes], Record]:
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
            files |= contents.events_sidecar(self.identity)
            record, summary = describe_analysis(analysis), summarize(analysis)
            if series.settings.report:
                runtime.progress.stage("Drawing the report", 0)
                from fabisearch_cli.report.run.run_page import run_page

                files[names.REPORT] = run_page(analysis, self.source.name)
        record.summary, record.checksums = summary, request.checksums
        record.request, record.identity = request.fingerprint, self.identity
        record.min_dist_given = self.settings.min_dist
        stored = record.as_stored()
        return files, stored | {"settings": stored["settings"] | request.incidental}

    def _done(self, stored: Stored, notices: Sequence[str] = (), skipped: bool = False) -> Done:
        files = stored[0]
        record, stem = RunRecord.parsed(stored[1], self.out / files.name), files.prefix
        report = f", report {stem}{names.REPORT}" if names.REPORT in record.files else ""
        where = (
            f"{'Up to date, skipped (--force reruns)' if skipped else 'Results'}: "
            f"{self.out / stem}_*{report}"
        )
        warnings = (*notices, *record.warnings)
        summary, path = (*record.summary, where), self.out / files.name
        points = record.change_points if self.command == "detect" else None
        finding = brief_finding(points, record.summary)
        return Done(self.name, summary, warnings, skipped, path, finding, points)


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
        self.store = Store(
            folder,
            job.command,
            job.source,
            self.checksums,
            job.reserved,
            job.identity,
            job.settings.sheet,
        )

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
        deciding = set(keys_of("extraction")) - {"name_pattern"}
        return [key for key in Settings.model_fields if key not in deciding]
    idle = ["shortcuts", "as_published", "name_pattern"]
    if command == "networks":
        return [*idle, "report", "networks"]
    of_networks = [key for key in keys_of("networks") if key not in ("networks", "correlations")]
    return idle if settings.networks else idle + of_networks


def jobs_for(
    command: str,
    patterns: Sequence[str],
    out: Path,
    settings: Settings,
    force: bool,
    remarks: Remarks,
) -> list[Job]:
    """Make a job of each run that the names and patterns give."""
    paths = without_results(expand(patterns), patterns, out, remarks)
    jobs = [Job(command, path, out, settings, force) for path in paths]
    return _kept_apart([own for job in jobs for own in _unstacked(job, remarks)])


def _unstacked(job: Job, remarks: Remarks) -> list[Job]:
    """Make a job of each run in a stack, such as a 3D array or a cell array."""
    jobs = [
        replace(job, settings=job.settings.model_copy(update={"sheet": sheet}), is_of_stack=True)
        for sheet in runs_in(job.source, job.settings, remarks)
    ]
    if not jobs:
        return [job]
    last = jobs[-1].identity
    who = f"subject {_subject(last)}" + f", run {last.run}" * bool(last.run)
    remarks.warnings.append(
        f"{job.source} holds {len(jobs)} runs, from {jobs[0].settings.sheet} to "
        f"{jobs[-1].settings.sheet}; the last counts as {who}. --sheet picks one. Different "
        "stacks hold different people, unless --name-pattern ends in [{sub}]."
    )
    return jobs


def _subject(identity: Identity) -> str:
    return identity.subject or identity.stack


def _kept_apart(jobs: Sequence[Job]) -> list[Job]:
    """Give inputs of one name each a longer stem, whichever of them finishes first."""
    stems = [job.stems for job in jobs]
    # Windows and macOS do not tell names apart by their case.
    wanted = Counter(stem.casefold() for own in stems for stem in own)
    return [
        replace(job, reserved=frozenset(stem for stem in own if wanted[stem.casefold()] > 1))
        for job, own in zip(jobs, stems, strict=True)
    ]


def check_own_confounds(jobs: Sequence[Job], may_share: bool, remarks: Remarks) -> None:
    """Refuse one confounds file for several subjects, and warn of one for several scans."""
    served = defaultdict(list)
    for job in jobs:
        if not may_share and job.settings.confounds not in NOT_PATHS["confounds"]:
            try:
                served[for_run(job.settings, job.source).confounds].append(job.identity)
            except FabisearchError:
                continue  # The job reports that itself.
    fix = "give each its own, as in --confounds 'motion/{sub}_{task}.txt' or '{stem}_motion.txt'"
    for path, identities in served.items():
        subjects = sorted(set(map(_subject, identities)) - {""})
        if len(subjects) > 1:
            raise FabisearchError(
                f"one confounds file is given for {len(subjects)} subjects ({some_of(subjects)}), "
                f"but one subject's motion is not another's; {fix}, or add --shared-confounds if "
                "it does fit them all",
                path,
            )
        if (n_scans := len({one.scan for one in identities})) > 1 or (
            not subjects and (n_scans := len(identities)) > 1
        ):
            remarks.warnings.append(
                f"The same confounds file, {Path(path).name}, is used for all {n_scans} runs. If "
                f"they are different scans, {fix}."
            )
