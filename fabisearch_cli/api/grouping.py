"""Check the arguments of `group`, gather the runs, and analyse them as a study."""

import os
from collections.abc import Iterable, Mapping
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
from pandas import DataFrame

from fabisearch_cli.api.analysis import Analysis
from fabisearch_cli.api.functions import path_of, settings_of
from fabisearch_cli.api.runs_in_memory import identity_of, read_metadata, runs_in_memory
from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.core.run import Run
from fabisearch_cli.errors import FabisearchError, explain
from fabisearch_cli.inputs.frames import frames_as_files
from fabisearch_cli.results.current import current_runs
from fabisearch_cli.results.stored_run import StoredRun
from fabisearch_cli.runtime import Progress, Runtime
from fabisearch_cli.settings import Settings, keys_of, validated
from fabisearch_cli.settings.fields import refuse_unknown
from fabisearch_cli.settings.plan import Plan
from fabisearch_cli.study.comparison.comparison import check_question
from fabisearch_cli.study.overview import Overview, overview_of
from fabisearch_cli.study.roster import only, study_runs

# The options that apply to the study, whatever has been done with its runs.
_OF_STUDY = ("events", "name_pattern", "seed")
_SELECTIONS = ("participant_label", "session_label", "task")


def analyse_study(
    runs: Any, metadata: Any, participants: Any, asked: dict[str, Any], options: Mapping[str, Any]
) -> Overview:
    """Run the group analyses. `asked` has the keys of a `Plan`, and `options` those of a run."""
    refuse_unknown(options, [*Settings.model_fields, *Plan.model_fields])
    with frames_as_files(options) as files:
        given = {**options, **files}
        settings_of(given)  # so that a wrong option is not blamed on the first run
        settings = settings_of({key: given[key] for key in given if key in _OF_STUDY})
        return _overview(runs, metadata, participants, _plan(asked), settings, options)


def _overview(
    runs: Any,
    metadata: Any,
    participants: Any,
    plan: Plan,
    settings: Settings,
    options: Mapping[str, Any],
) -> Overview:
    remarks = Remarks()
    try:
        if isinstance(runs, str | os.PathLike):
            _refuse_run_options(options)
            plan = plan.model_copy(update={"out": str(path_of(runs))})
            found, table = _stored(metadata, plan, settings, remarks), None
        else:
            found, table = _in_memory(runs, metadata, plan, options, remarks)
        if isinstance(participants, str | os.PathLike):
            plan, table = plan.model_copy(update={"participants": str(path_of(participants))}), None
        elif participants is not None:
            table = participants
        if plan.states and all(run.change_points is None for run in found):
            raise FabisearchError(
                "states need each run's change points; give results of detect, or method='scan'"
            )
        with Runtime(plan.jobs):
            return overview_of(
                study_runs(found, remarks), plan, settings, remarks, Progress(), table
            )
    except OSError as error:
        raise FabisearchError(explain(error)) from error


def _plan(asked: dict[str, Any]) -> Plan:
    plan = validated(Plan, asked | {key: _as_text(asked[key]) for key in _SELECTIONS})
    check_question(plan)
    return plan


def _as_text(labels: Any) -> Any:
    """Let a session 1 stand for "1"."""
    if isinstance(labels, list | tuple) or np.ndim(labels) == 1:
        return [str(label) if isinstance(label, Integral) else label for label in labels]
    return str(labels) if isinstance(labels, Integral) else labels


def _refuse_run_options(options: Mapping[str, Any]) -> None:
    if late := [key for key in options if key not in _OF_STUDY]:
        raise FabisearchError(
            f"these runs are already analysed; give {late[0]} to detect or extract"
        )


def _stored(metadata: Any, plan: Plan, settings: Settings, remarks: Remarks) -> list[Run]:
    folder = Path(plan.out)
    if metadata is not None:
        raise FabisearchError(
            "metadata is for a list of runs, and a folder's runs are identified by their names or "
            "name_pattern=; give a table of subjects as participants="
        )
    if not folder.is_dir():
        raise FabisearchError("no such folder; give a results folder, or a list of runs", folder)

    def selected(runs: list[StoredRun]) -> list[StoredRun]:
        return runs and only(runs, lambda run: run.identity.entities, plan, folder)

    if not (runs := current_runs(folder, remarks, selected, settings.name_pattern)):
        raise FabisearchError(
            "there are no finished, current results in it; give the --out of extract, detect, run "
            "or bids, or a list of the runs' files",
            folder,
        )
    return runs


def _in_memory(
    runs: Any, metadata: Any, plan: Plan, options: Mapping[str, Any], remarks: Remarks
) -> tuple[list[Run], DataFrame | None]:
    """Return the runs, and the participants table that is within `metadata`, if any."""
    sources = _listed(runs)
    keys = list(runs) if isinstance(runs, Mapping) else [None] * len(sources)
    if any(isinstance(source, Analysis) for source in sources):
        _refuse_run_options(options)
    unused = [key for key in options if key in keys_of("detection", "networks")]
    if unused and "method" not in options:
        raise FabisearchError(
            f"{unused[0]} applies to each run's own change points; give method= too, such as "
            "'scan', or leave it out"
        )

    if metadata is None:
        pattern, table = options.get("name_pattern"), None
        identities = [identity_of(*pair, pattern) for pair in zip(sources, keys, strict=True)]
        # Conditions within runs need no subjects, since each run is then one.
        needs_labels = plan.by or (plan.compare and not plan.compare.startswith("trial_type"))
        if needs_labels and not any(one.entities or one.words for one in identities):
            raise FabisearchError(
                "a comparison needs each run's subject; give metadata=, a data frame with a row "
                "for each run"
            )
    else:
        questions = [text.partition(":")[0] for text in (plan.compare, plan.by) if text]
        wanted = [*questions, *plan.covariates, *filter(None, [plan.families])]
        identities, table = read_metadata(metadata, len(sources), wanted)
    of_runs = {key: value for key, value in options.items() if key != "events"}
    return runs_in_memory(sources, keys, identities, plan, of_runs, remarks), table


def _listed(runs: Any) -> list[Any]:
    is_table = getattr(runs, "ndim", 3) == 2
    if is_table or isinstance(runs, bytes | type) or not isinstance(runs, Iterable):
        what = "one table" if is_table else type(runs).__name__
        raise FabisearchError(
            f"runs must be a results folder or a list of runs, not {what}; for one run, call detect"
        )
    sources = list(runs.values() if isinstance(runs, Mapping) else runs)
    if not sources:
        raise FabisearchError("there are no runs; give a results folder or a list of runs")
    return sources
