"""The group step: from a folder's current runs to the group's tables and report."""

from collections.abc import Sequence
from pathlib import Path

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.errors import FabisearchError, about
from fabisearch_cli.experiment.derivatives import describe_dataset, is_derivatives
from fabisearch_cli.results import file_sets, names
from fabisearch_cli.results.file_sets import FileSet
from fabisearch_cli.results.folder import ResultsFolder
from fabisearch_cli.results.record import changed_settings, versions
from fabisearch_cli.results.stored_run import StoredRun
from fabisearch_cli.runtime import Progress
from fabisearch_cli.settings import Settings, keys_of
from fabisearch_cli.settings.plan import Plan

# The options that make another analysis, where the others only tune one.
_QUESTION = ("compare", "covariates", "participant_label", "session_label", "task", "community")


def check_group_folder(plan: Plan, settings: Settings) -> None:
    """Refuse, before any work, if a file of the user's is in the way of the group's."""
    from fabisearch_cli.group.tables import FILE_NAMES

    folder, files = _place(plan)
    folder.check(
        files,
        lambda name: FILE_NAMES.fullmatch(name) or (settings.report and name == "report.html"),
    )


def write_group(
    runs: Sequence[StoredRun], plan: Plan, settings: Settings, remarks: Remarks, progress: Progress
) -> list[str]:
    """Analyse the runs as a study and store the results; returns the lines to print."""
    from fabisearch_cli.group.overview import members_in, overview_of
    from fabisearch_cli.group.tables import group_tables
    from fabisearch_cli.report.study.page import group_page, summary

    check_group_folder(plan, settings)
    with about(plan.out):
        overview = overview_of(members_in(runs, remarks), plan, settings, remarks)
    contents, lines = group_tables(overview), summary(overview)
    if settings.report:
        progress.stage("Drawing the report", 0)
        contents["report.html"] = group_page(overview, lines, plan)
    stated = plan.model_dump(mode="json", include={*keys_of("group", model=Plan), *_QUESTION})
    del stated["group_out"], stated["participants"]
    record = {
        "format_version": names.FORMAT_VERSION,
        "settings": stated | settings.pick("seed"),
        "summary": lines,
        "warnings": list(dict.fromkeys(remarks.warnings)),
        "versions": versions(),
    }
    folder, files = _place(plan)
    place = folder.path / files.prefix
    earlier = (folder.record(files) or {}).get("settings", {})
    remarks.warnings += folder.write(files, contents, record)
    if changes := changed_settings(earlier, {key: stated[key] for key in _QUESTION}):
        remarks.warnings.append(
            f"This replaced another analysis in {place}: {changes}. To keep analyses side by side, "
            "give each its own folder with -o."
        )
    if is_derivatives(Path(plan.out)):
        describe_dataset(ResultsFolder(Path(plan.out)))
    return [*lines, f"Group results: {place / 'report.html' if settings.report else place}"]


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
