"""An experiment's tasks, and the files that sum them up."""

import json
from collections.abc import Collection
from pathlib import Path

from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.experiment.config import resolved_text
from fabisearch_cli.experiment.derivatives import check_own_folder, describe_dataset
from fabisearch_cli.experiment.discovery import bids_runs, expand, selected
from fabisearch_cli.experiment.job import Job, kept_apart
from fabisearch_cli.experiment.study import Dataset, study_design
from fabisearch_cli.experiment.tasks import Done, Failed
from fabisearch_cli.group.change_points import change_point_table
from fabisearch_cli.inputs.series import Remarks
from fabisearch_cli.results import names
from fabisearch_cli.results.atomic import write_atomically
from fabisearch_cli.results.reading import FinishedRun, finished_runs
from fabisearch_cli.results.store import check_writable, located
from fabisearch_cli.results.studies import finished_studies
from fabisearch_cli.settings import Settings
from fabisearch_cli.settings.plan import Plan


def tasks_of(
    plan: Plan, settings: Settings, force: bool, remarks: Remarks
) -> list[Job] | list[Dataset]:
    sources = [key for key in ("inputs", "bids", "simulation") if getattr(plan, key)]
    if len(sources) != 1:
        stated = " and ".join(sources) or "none"
        raise FabisearchError(f"give exactly one of inputs, bids and simulation; it has {stated}")
    out = Path(plan.out)
    if plan.simulation:
        return [Dataset(plan, settings, number, force) for number in range(plan.datasets)]
    if plan.bids:
        root = Path(plan.bids)
        runs = bids_runs(plan, settings, remarks)
        check_own_folder(out, root)
        return [
            Job("detect", run, out / run.parent.relative_to(root), settings, force) for run in runs
        ]
    # A broad pattern must not feed on an earlier run's results.
    own = {located(run.path(name)) for run in finished_runs(out) for name in run.record["files"]}
    runs = [run for run in expand(plan.inputs) if located(run) not in own]
    return kept_apart([Job("detect", run, out, settings, force) for run in runs])


def begin(plan: Plan, settings: Settings) -> None:
    out = Path(plan.out)
    check_writable(out)
    write_atomically(out / names.RESOLVED_SETTINGS, resolved_text(settings, plan))
    if plan.bids:
        describe_dataset(out)
    if plan.simulation:
        write_atomically(
            out / names.STUDY, json.dumps(study_design(plan, settings), indent=2) + "\n"
        )


def conclude(
    plan: Plan,
    settings: Settings,
    tasks: list[Job] | list[Dataset],
    outcomes: Collection[Done | Failed],
    remarks: Remarks,
) -> list[str]:
    """Write the table of all change points and the group analyses; returns what to print."""
    out = Path(plan.out)
    if plan.simulation:
        return sum_up(plan, settings, remarks) if plan.group and finished_studies(out) else []
    failed = {outcome.name for outcome in outcomes if isinstance(outcome, Failed)}
    sources = {located(task.source): task.name for task in tasks if isinstance(task, Job)}

    def belongs(run: FinishedRun) -> bool:
        name = sources.get(located(run.folder / run.record["input"]["path"]))
        # Calls for different participants fill one derivatives folder.
        return name not in failed and (name is not None or plan.bids is not None)

    runs = list(filter(belongs, finished_runs(out)))
    write_atomically(out / names.ALL_CHANGE_POINTS, change_point_table(runs))
    lines = [f"All change points: {out / names.ALL_CHANGE_POINTS}"]
    return lines + (sum_up(plan, settings, remarks, runs) if plan.group and runs else [])


def sum_up(
    plan: Plan, settings: Settings, remarks: Remarks, runs: list[FinishedRun] | None = None
) -> list[str]:
    """The group analyses of `runs`; without them, of whatever is finished in the results folder."""
    out = Path(plan.out)
    if runs := runs or finished_runs(out):
        from fabisearch_cli.report.group_page import write_group

        return write_group(selected(runs, plan), plan, settings, remarks)
    if studies := finished_studies(out):
        from fabisearch_cli.report.comparison import write_comparison

        return write_comparison(studies, out)
    raise FabisearchError(
        "there are no finished results in it; give the --out of detect, run or bids", out
    )
