"""Turn the inputs of one call into jobs with distinct stems, and check whose confounds they get."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from fabisearch_cli.core.identity import Identity
from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.experiment.discovery import expand
from fabisearch_cli.experiment.job import Job
from fabisearch_cli.inputs.formats import runs_in
from fabisearch_cli.inputs.placeholders import for_run
from fabisearch_cli.results.not_inputs import without_results
from fabisearch_cli.settings import NOT_PATHS, Settings
from fabisearch_cli.wording import some_of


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
        for sheet in runs_in(job.source, job.settings)
    ]
    if not jobs:
        return [job]
    last = jobs[-1].identity
    who = f"subject {_subject(last)}" + f", run {last.run}" * bool(last.run)
    remarks.warnings.append(
        f"{job.source} holds {len(jobs)} runs, from {jobs[0].settings.sheet} to "
        f"{jobs[-1].settings.sheet}; the last counts as {who}. --sheet picks one."
    )
    return jobs


def _subject(identity: Identity) -> str:
    return identity.subject or identity.entities.get("stack", "")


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
