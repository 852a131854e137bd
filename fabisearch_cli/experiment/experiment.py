"""An experiment's tasks, and the files that sum them up."""

from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.experiment.config import checked, read_config, resolved_text
from fabisearch_cli.experiment.derivatives import check_own_folder, describe_dataset, is_derivatives
from fabisearch_cli.experiment.discovery import bids_runs, expand, only, selected
from fabisearch_cli.experiment.job import Job, kept_apart
from fabisearch_cli.experiment.study import Dataset, study_design
from fabisearch_cli.experiment.tasks import Done, Failed
from fabisearch_cli.group.change_points import change_point_table, members_of
from fabisearch_cli.results import file_sets, names
from fabisearch_cli.results.folder import ResultsFolder
from fabisearch_cli.results.not_inputs import without_results
from fabisearch_cli.results.paths import check_writable, entities_along, located
from fabisearch_cli.results.reading import FinishedRun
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
    runs = without_results(expand(plan.inputs), plan.inputs, out, remarks)
    # Stems are settled among all inputs, so that they do not depend on who is asked for.
    jobs = kept_apart([Job("detect", run, out, settings, force) for run in runs])
    return only(jobs, lambda job: entities_along(job.source), plan, Path(plan.inputs[0]))


def begin(plan: Plan, settings: Settings) -> None:
    """Refuse now if the experiment could not be concluded, then describe it."""
    folder = ResultsFolder(Path(plan.out))
    check_writable(folder.path)
    if plan.simulation:
        folder.check(file_sets.STUDY)
    else:
        folder.check(file_sets.ALL_CHANGE_POINTS)
    if plan.group and plan.simulation:
        folder.check(file_sets.COMPARISON)
    elif plan.group:
        folder.check(file_sets.GROUP, names.group_files(settings.report).fullmatch)
    _write_settings(folder, resolved_text(settings, plan))
    if plan.bids:
        describe_dataset(folder)
    if plan.simulation:
        folder.write_record(file_sets.STUDY, study_design(plan, settings))


def _write_settings(folder: ResultsFolder, text: str) -> None:
    try:
        folder.write(file_sets.SETTINGS, {names.RESOLVED_SETTINGS: text})
    except FabisearchError:
        # It may stay if it says the same in other words, as when it was edited and is being run.
        with suppress(FabisearchError):
            stated = read_config(folder.path / names.RESOLVED_SETTINGS, Remarks())
            if resolved_text(*checked(stated)) == text:
                return
        raise


def conclude(
    plan: Plan,
    settings: Settings,
    tasks: list[Job] | list[Dataset],
    outcomes: Collection[Done | Failed],
    remarks: Remarks,
) -> list[str]:
    """Write the table of all change points and the group analyses; returns what to print."""
    folder = ResultsFolder(Path(plan.out))
    if plan.simulation:
        return (
            sum_up(plan, settings, remarks) if plan.group and finished_studies(folder.path) else []
        )
    records = [o.record for o in outcomes if isinstance(o, Done) and o.record]
    runs = [run for run in map(FinishedRun.at, sorted(set(records))) if run]
    # Under the lock, so that of several shards the last to write has seen all the others' runs.
    with folder.locked():
        others = _of_other_calls(folder, plan, tasks, outcomes, runs)
        table = change_point_table(members_of([*runs, *others]))
        remarks.warnings += folder.write(
            file_sets.ALL_CHANGE_POINTS, {names.ALL_CHANGE_POINTS: table}
        )
    lines = [f"All change points: {folder.path / names.ALL_CHANGE_POINTS}"]
    return lines + (_group(runs, plan, settings, remarks) if plan.group and runs else [])


def _of_other_calls(
    folder: ResultsFolder,
    plan: Plan,
    tasks: list[Job] | list[Dataset],
    outcomes: Collection[Done | Failed],
    runs: list[FinishedRun],
) -> list[FinishedRun]:
    """Calls for other shards, participants, sessions or tasks fill the same folder."""
    attempted, here = {outcome.name for outcome in outcomes}, {(r.folder, r.stem) for r in runs}
    is_left = {located(t.source): t.name not in attempted for t in tasks if isinstance(t, Job)}
    is_part = bool(plan.bids or plan.participant_label or plan.session_label or plan.task)
    return [
        run
        for run in folder.runs()
        if is_left.get(run.source, is_part) and (run.folder, run.stem) not in here
    ]


def sum_up(plan: Plan, settings: Settings, remarks: Remarks) -> list[str]:
    """The group analyses, or the comparison of studies, of whatever is finished in the folder."""
    folder = ResultsFolder(Path(plan.out))
    if runs := folder.runs():
        return _group(selected(runs, plan), plan, settings, remarks)
    if studies := finished_studies(folder.path):
        from fabisearch_cli.report.study.simulations import write_comparison

        return write_comparison(studies, folder.path)
    raise FabisearchError(
        "there are no finished results in it; give the --out of detect, run or bids", folder.path
    )


def _group(runs: list[FinishedRun], plan: Plan, settings: Settings, remarks: Remarks) -> list[str]:
    from fabisearch_cli.report.study.page import write_group

    folder = ResultsFolder(Path(plan.out))
    lines = write_group(folder, runs, plan, settings, remarks)
    if is_derivatives(folder.path):
        describe_dataset(folder)
    return lines
