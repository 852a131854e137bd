"""Find the participants table that a comparison needs."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.core.run import Run
from fabisearch_cli.settings.plan import Plan
from fabisearch_cli.study.comparison.design import parse_comparison
from fabisearch_cli.study.comparison.participants import Participants, read_participants

_NAME = "participants.tsv"
_OF_RUNS = ("task", "session", "ses", "run", "acq", "acquisition", "dir", "direction")


def participants_for(runs: Sequence[Run], plan: Plan, remarks: Remarks) -> Participants | None:
    """Read --participants, or else the participants.tsv of the data set that the runs are in."""
    if plan.participants:
        return read_participants(Path(plan.participants), remarks)
    if parse_comparison(str(plan.compare))[0].lower() in _OF_RUNS and not plan.covariates:
        return None
    folders = dict.fromkeys(folder for run in runs for folder in _data_set_folders(run))
    found = [folder / _NAME for folder in folders if (folder / _NAME).is_file()]
    if not found:
        return None
    remarks.notes.append(f"The participants table is {found[0]}.")
    return read_participants(found[0], remarks)


def _data_set_folders(run: Run) -> Iterator[Path]:
    """Yield the folders from a run up to its data set's root, and that of the raw data above it."""
    if not (run.source and run.folder):
        return
    for start in (run.source.parent, run.folder.resolve()):
        subject = next((p for p in (start, *start.parents) if p.name.startswith("sub-")), None)
        root = subject.parent if subject else start
        yield root
        yield from (p.parent for p in (root, *root.parents) if p.name == "derivatives")
