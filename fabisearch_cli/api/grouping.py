"""Analyse a results folder, or runs in memory, as a study."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Unpack

from fabisearch_cli.api.analysis import Analysis
from fabisearch_cli.api.arguments import Source
from fabisearch_cli.api.options import Options
from fabisearch_cli.api.study import Study

if TYPE_CHECKING:
    from pandas import DataFrame

Labels = str | int | Sequence[str | int]


def group(
    runs: str | os.PathLike[str] | Iterable[Source | Analysis] | Mapping[str, Source | Analysis],
    metadata: "DataFrame | None" = None,
    *,
    compare: str | None = None,
    covariates: str | Sequence[str] = (),
    participants: "str | os.PathLike[str] | DataFrame | None" = None,
    window: int | str | None = None,
    states: int | None = None,
    state_method: str = "covariance",
    community: str | None = None,
    bandwidth: float | None = None,
    percentile: float | None = None,
    participant_label: Labels = (),
    session_label: Labels = (),
    task: Labels = (),
    jobs: int | None = None,
    **options: Unpack[Options],
) -> Study:
    """Find a study's shared change points and states, and compare its conditions or groups.

    Parameters
    ----------
    runs : path, list or dict
        A folder that `extract`, `detect`, `run` or `bids` wrote. Or the runs themselves, each
        anything that `detect` takes or returns; a 3D array is runs × volumes × ROIs. States and
        measures need each run's change points, so give results of `detect`, or `method`.
    metadata : DataFrame, optional
        A row for each of the runs, in their order: `subject` (or `participant_id`), any of
        `session`, `task` and `run`, and further columns to compare by or adjust for. Without it,
        these are read from the runs' paths or the dict's keys, such as "sub-01_task-drug", and a
        run that has neither is a subject of its own.
    compare : str, optional
        "COLUMN:A,B" tests A minus B, as in "task:drug,placebo" or "group:patient,control". The
        test is paired where the same subjects have both.
    covariates : list of str, optional
        Participants' columns to adjust the comparison for, or "mean_fd".
    participants : path or DataFrame, optional
        A row for each subject, in any order. By default the further columns of `metadata`, or the
        participants.tsv above a folder's inputs.
    window : int or str, optional
        Volumes on each side of a shared change point, or seconds such as "30s". By default it is
        chosen from the data.
    states : int, optional
        The number of states. By default it is chosen from the data.
    state_method : {"covariance", "networks"}
        What the states are found in; "networks" clusters the segments' networks, untested.
    community, bandwidth, percentile : optional
        As the options of `fabisearch group`.
    participant_label, session_label, task : str or list of str, optional
        Analyse only these subjects, sessions or tasks.
    jobs : int, optional
        Threads; by default the cores this process may use. Results do not depend on it.
    **options
        `events`, `name_pattern` and `seed`. For runs that are not yet cleaned, any of `Options`
        that `extract` takes, such as `tr` and `labels`. With `method`, those that `detect` takes.

    Returns
    -------
    Study
        Data frames, figures, the methods section and warnings.

    Raises
    ------
    FabisearchError
        If a run, a table or an option is wrong, or the comparison cannot be made.

    Examples
    --------
    In eight subjects, two groups of ROIs change partners after volume 40, under the drug only.

    >>> import numpy as np, pandas as pd
    >>> from fabisearch_cli import group
    >>> random = np.random.default_rng(0)
    >>> runs = random.normal(size=(16, 80, 2)).repeat(6, axis=2)  # runs × volumes × ROIs
    >>> runs[:8, 40:] = np.roll(runs[:8, 40:], 3, axis=2)
    >>> runs += 0.5 * random.normal(size=runs.shape)
    >>> tasks = ["drug"] * 8 + ["placebo"] * 8
    >>> metadata = pd.DataFrame({"subject": [*range(8)] * 2, "task": tasks})
    >>> study = group(runs, metadata, compare="task:drug,placebo", tr=2)
    >>> study.tables["compare_changepoints"][["change_point", "time_s", "n_subjects"]]
       change_point  time_s  n_subjects
    0            40    80.0           8
    """
    # The group analyses take a second to import, which the other functions need not wait for.
    from fabisearch_cli.api.study_arguments import analyse_study

    asked: dict[str, Any] = {
        "compare": compare,
        "covariates": covariates,
        "window": window,
        "states": states,
        "state_method": state_method,
        "community": community,
        "bandwidth": bandwidth,
        "percentile": percentile,
        "participant_label": participant_label,
        "session_label": session_label,
        "task": task,
        "jobs": jobs,
    }
    return Study(analyse_study(runs, metadata, participants, asked, options))
