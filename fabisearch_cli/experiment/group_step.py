"""The group step: from a folder's current runs to the group's tables and report."""

from collections.abc import Sequence
from pathlib import Path

from threadpoolctl import threadpool_limits

from fabisearch_cli.core.run import Run
from fabisearch_cli.errors import FabisearchError, error_context
from fabisearch_cli.experiment.derivatives import describe_dataset, is_derivatives
from fabisearch_cli.experiment.tasks import Call
from fabisearch_cli.report.folder_guide import write_group_readme
from fabisearch_cli.results import file_sets, names
from fabisearch_cli.results.file_sets import FileSet
from fabisearch_cli.results.folder import ResultsFolder
from fabisearch_cli.results.record import changed_settings, versions
from fabisearch_cli.results.tables import File, Output, contents_of, declared_in
from fabisearch_cli.settings import Settings, keys_of
from fabisearch_cli.settings.plan import Plan

# The options that make another analysis, where the others only tune one.
_QUESTION = (
    *("compare", "by", "covariates", "families", "community"),
    *("participant_label", "session_label", "task"),
)
_OF_REPORT = ("report.html", "figure_")
RECORD = File("group.json", "The settings, summary and warnings.")


def group_outputs(with_report: bool = True) -> list[Output]:
    """List the files that the group step may write."""
    declared = [*declared_in("fabisearch_cli.study", "fabisearch_cli.report.study"), RECORD]
    return [one for one in declared if with_report or not one.name.startswith(_OF_REPORT)]


def check_group_folder(plan: Plan, settings: Settings) -> None:
    """Refuse, before any work, a malformed comparison, or if a file of the user's is in the way."""
    from fabisearch_cli.study.comparison.comparison import check_question

    check_question(plan)
    folder, files = _place(plan)
    declared = [one for one in group_outputs(settings.report) if one is not RECORD]
    folder.check(files, lambda name: any(one.matches(name) for one in declared))


def write_group(runs: Sequence[Run], call: Call) -> None:
    """Analyse the runs as a study, store the results, and report the summary."""
    from fabisearch_cli.report.study.study_page import report_files
    from fabisearch_cli.report.study.study_summary import sections_of, summary
    from fabisearch_cli.study.overview import group_tables, overview_of
    from fabisearch_cli.study.roster import study_runs

    plan, settings, remarks, progress = call.plan, call.settings, call.remarks, call.monitor
    check_group_folder(plan, settings)
    with error_context(plan.out), threadpool_limits(1):
        overview = overview_of(study_runs(runs, remarks), plan, settings, remarks, progress)
    progress.stage("Writing the tables" + " and the report" * settings.report, 0)
    sections = sections_of(overview)
    presented = report_files(overview, sections, Path(plan.out).name, settings.report)
    contents, lines = contents_of(group_tables(overview) + presented), summary(overview, sections)
    stated = plan.model_dump(mode="json", include={*keys_of("group", model=Plan), *_QUESTION})
    del stated["group_out"], stated["participants"]
    record = {
        "format_version": names.FORMAT_VERSION,
        "settings": stated | settings.pick("seed"),
        "summary": lines,
        "warnings": overview.warnings,
        "versions": versions(),
    }
    folder, files = _place(plan)
    place = folder.path / files.prefix
    earlier = (folder.record(files) or {}).get("settings", {})
    remarks.warnings += folder.write(files, contents, record)
    write_group_readme(place, contents, group_outputs(settings.report))
    if changes := changed_settings(earlier, {key: stated[key] for key in _QUESTION}):
        remarks.warnings.append(
            f"This replaced another analysis in {place}: {changes}. To keep analyses side by side, "
            "give each its own folder with -o."
        )
    if is_derivatives(Path(plan.out)):
        describe_dataset(ResultsFolder(Path(plan.out)))
    shown = place / "report.html" if settings.report else place
    call.monitor.result([*lines, f"Group results: {shown}"])


def _place(plan: Plan) -> tuple[ResultsFolder, FileSet]:
    out = Path(plan.out)
    wanted = Path(plan.group_out or out / names.GROUP_FOLDER)
    if wanted.resolve() == out.resolve():
        raise FabisearchError(
            f"the runs' results are here; give the group a folder of its own, such as "
            f"{out / 'all'}",
            out,
        )
    if wanted.resolve() == (out / names.GROUP_FOLDER).resolve():
        return ResultsFolder(out), file_sets.GROUP
    return ResultsFolder(wanted), file_sets.GROUP_ELSEWHERE
