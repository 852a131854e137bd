"""What only the runs of one call together can settle: their stems, and whose confounds they get."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.experiment.discovery import expand
from fabisearch_cli.experiment.job import Job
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
    return _kept_apart([Job(command, path, out, settings, force) for path in paths])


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
        if len(subjects := sorted({one.subject for one in identities} - {""})) > 1:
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
