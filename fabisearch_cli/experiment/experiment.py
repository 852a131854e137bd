"""Carry out a command on many runs: list its tasks, do them, and write what sums them up."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.core.run import Run
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.experiment.config import checked, read_config, resolved_text
from fabisearch_cli.experiment.derivatives import check_own_folder, describe_dataset, is_derivatives
from fabisearch_cli.experiment.discovery import bids_runs, selected
from fabisearch_cli.experiment.execution import execute
from fabisearch_cli.experiment.group_step import check_group_folder, write_group
from fabisearch_cli.experiment.job import Job, check_own_confounds, jobs_for
from fabisearch_cli.experiment.tasks import Call, Done, Failed, Monitor, Task
from fabisearch_cli.report.folder_guide import write_guides
from fabisearch_cli.results import file_sets, names
from fabisearch_cli.results.current import current_runs, finished_studies, note_outcome
from fabisearch_cli.results.folder import ResultsFolder
from fabisearch_cli.results.paths import check_writable, located
from fabisearch_cli.results.reading import read_change_points
from fabisearch_cli.results.stored_run import StoredRun
from fabisearch_cli.settings import Settings
from fabisearch_cli.settings.plan import Plan
from fabisearch_cli.study.mixtures import about_settings
from fabisearch_cli.study.roster import change_point_table, only, placed_in_study
from fabisearch_cli.wording import listed

if TYPE_CHECKING:
    from fabisearch_cli.experiment.simulation_study import Dataset


def process(call: Call, command: str, inputs: Sequence[str], change_points: str = "") -> None:
    """Take the inputs through detect, extract or networks."""
    plan = call.plan
    jobs = jobs_for(command, inputs, Path(plan.out), call.settings, call.force, call.remarks)
    check_own_confounds(jobs, plan.shared_confounds, call.remarks)
    for number, job in enumerate(jobs if change_points else ()):
        points = read_change_points(change_points, job.stems[::-1], job.identity)
        jobs[number] = replace(job, change_points=tuple(sorted(set(points))))
    with _guided(call):
        # Only an experiment goes to a cluster.
        _carry_out(jobs, Plan(jobs=plan.jobs), call.monitor)


def run_experiment(call: Call, shard: tuple[int, int] | None, dry_run: bool) -> None:
    """Run the experiment, or the I-th of its N shards; or forecast that."""
    everything = tasks_of(call.plan, call.settings, call.force, call.remarks)
    tasks = everything[shard[0] - 1 :: shard[1]] if shard else everything
    if dry_run:
        from fabisearch_cli.experiment.forecast import Forecast

        forecast = Forecast(call.plan.jobs)
        for task in tasks:
            call.monitor.finish(forecast.of(task))
        call.monitor.result([forecast.total()])
        return
    _begin(call.plan, call.settings, call.remarks)
    with _guided(call):
        has_succeeded = _carry_out(tasks, call.plan, call.monitor)
        # The group waits for a last call without --shard, which skips what is done.
        plan = call.plan.model_copy(update={"group": call.plan.group and not shard})
        _conclude(replace(call, plan=plan), everything, has_succeeded)


def _carry_out(tasks: Sequence[Task], plan: Plan, monitor: Monitor) -> bool:
    """Do the tasks, and tell whether any has succeeded."""
    monitor.expect([task.name for task in tasks])
    jobs = {job.name: job for job in tasks if isinstance(job, Job) and job.command != "networks"}
    has_succeeded = False
    with closing(execute(tasks, plan, monitor.watch)) as outcomes:
        for outcome in outcomes:
            monitor.finish(outcome)
            has_succeeded |= isinstance(outcome, Done)
            # Noted here, since a worker that was killed could not do it.
            if isinstance(outcome, Failed) and (job := jobs.get(outcome.name)):
                note_outcome(job.out, job.source, job.settings.sheet, outcome.message)
    return has_succeeded


def _renew_guides(out: Path) -> Path | None:
    """They are a help, and a folder that is read-only or damaged must not fail for them."""
    with suppress(FabisearchError, OSError):
        return write_guides(out, is_derivatives(out))
    return None


@contextmanager
def _guided(call: Call) -> Iterator[None]:
    """Renew the folder's README and list of runs afterwards, even after an error or Ctrl-C."""
    try:
        yield
    finally:
        index = _renew_guides(Path(call.plan.out))
    call.monitor.result([f"All runs: {index}"] if index else [])


def tasks_of(
    plan: Plan, settings: Settings, force: bool, remarks: Remarks
) -> "list[Job] | list[Dataset]":
    """List the runs, or the simulated data sets, that the plan asks for."""
    sources = [key for key in ("inputs", "bids", "simulation") if getattr(plan, key)]
    if len(sources) != 1:
        stated = " and ".join(sources) or "none"
        raise FabisearchError(f"give exactly one of inputs, bids and simulation; it has {stated}")
    out = Path(plan.out)
    if plan.simulation:
        # The scores need scipy.stats, which is slow to import.
        from fabisearch_cli.experiment.simulation_study import Dataset

        return [Dataset(plan, settings, number, force) for number in range(plan.datasets)]
    if plan.bids:
        root = Path(plan.bids)
        runs = bids_runs(plan, settings, remarks)
        check_own_folder(out, root)
        jobs = [
            Job("detect", run, out / run.parent.relative_to(root), settings, force) for run in runs
        ]
    else:
        # Stems are settled among all inputs, so that they do not depend on who is asked for.
        jobs = jobs_for("detect", plan.inputs, out, settings, force, remarks)
        jobs = only(jobs, lambda job: job.identity.entities, plan, Path(plan.inputs[0]))
    check_own_confounds(jobs, plan.shared_confounds, remarks)
    return jobs


def _begin(plan: Plan, settings: Settings, remarks: Remarks) -> None:
    """Refuse now if the experiment could not be concluded, then describe it."""
    folder = ResultsFolder(Path(plan.out))
    check_writable(folder.path)
    folder.check(file_sets.STUDY if plan.simulation else file_sets.ALL_CHANGE_POINTS)
    if plan.group and plan.simulation:
        folder.check(file_sets.COMPARISON)
    elif plan.group:
        check_group_folder(plan, settings)
    text = resolved_text(settings, plan)
    # Earlier settings describe the results that are here, until a run has replaced those.
    if plan.simulation or not (folder.path / names.RESOLVED_SETTINGS).exists():
        _write_settings(folder, text, remarks)
    elif not _states(folder, text):
        folder.check(file_sets.SETTINGS)
    if plan.bids:
        describe_dataset(folder)
    if plan.simulation:
        from fabisearch_cli.experiment.simulation_study import study_design

        folder.write_record(file_sets.STUDY, study_design(plan, settings))


def _conclude(call: Call, tasks: Sequence[Task], has_succeeded: bool) -> None:
    """Write the settings, the table of all change points and the group analyses."""
    plan, settings, remarks = call.plan, call.settings, call.remarks
    folder = ResultsFolder(Path(plan.out))
    if plan.simulation:
        if plan.group and finished_studies(folder.path):
            sum_up(call)
        return
    sources = {located(task.source) for task in tasks if isinstance(task, Job)}
    # Calls for other participants, sessions or tasks fill the same folder.
    is_part = bool(plan.bids or plan.participant_label or plan.session_label or plan.task)

    def of_experiment(runs: list[StoredRun]) -> list[StoredRun]:
        return [r for r in runs if r.command == "detect" and (is_part or r.source in sources)]

    # Under the lock, so that of several shards the last to write has seen all the others' runs.
    with folder.locked():
        runs = current_runs(folder.path, remarks, of_experiment)
        own = [run for run in runs if run.source in sources]
        if has_succeeded:
            _write_settings(folder, resolved_text(settings, plan) + _derived(own), remarks)
        table = change_point_table(placed_in_study(runs)).text()
        remarks.warnings += folder.write(
            file_sets.ALL_CHANGE_POINTS, {names.ALL_CHANGE_POINTS: table}
        )
    remarks.warnings += about_settings(runs)
    call.monitor.result([f"All change points: {folder.path / names.ALL_CHANGE_POINTS}"])
    if plan.group and has_succeeded and own:
        remarks.left_out += [run.left_out("not selected") for run in runs if run not in own]
        write_group(own, call)


def sum_up(call: Call) -> None:
    """Run the group analyses, or compare the simulation studies, of what is in the folder."""
    out, select = Path(call.plan.out), partial(selected, plan=call.plan)
    if runs := current_runs(out, call.remarks, select, call.settings.name_pattern):
        write_group(runs, call)
        # A group that goes elsewhere leaves the runs' folder as it is.
        if not call.plan.group_out:
            _renew_guides(out)
    elif studies := finished_studies(out):
        from fabisearch_cli.report.study.simulations import write_comparison

        call.monitor.result(write_comparison(studies, out))
    else:
        raise FabisearchError(
            "there are no finished, current results in it; give the --out of extract, detect, run "
            "or bids",
            out,
        )


def _derived(runs: Sequence[Run]) -> str:
    """A comment with what the minimum distance came to, where the data decided it."""
    used = sorted({run.settings.min_dist for run in runs})
    if all(run.min_dist_given == run.settings.min_dist for run in runs):
        return ""
    return f"# In volumes, the runs used min_dist: {listed(used)}\n"


def _write_settings(folder: ResultsFolder, text: str, remarks: Remarks) -> None:
    try:
        remarks.warnings += folder.write(file_sets.SETTINGS, {names.RESOLVED_SETTINGS: text})
    except FabisearchError:
        if not _states(folder, text):
            raise


def _states(folder: ResultsFolder, text: str) -> bool:
    """An edited file may stay if it says the same in other words, as when it is being run."""
    try:
        stated = read_config(folder.path / names.RESOLVED_SETTINGS, Remarks())
        return text.startswith(resolved_text(*checked(stated)))
    except FabisearchError:
        return False
