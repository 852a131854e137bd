"""Define `group` and its result, with the data frames, figures and methods section."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Unpack

from fabisearch_cli.api.analysis import Analysis, as_html, drawn
from fabisearch_cli.api.functions import Source
from fabisearch_cli.api.options import Options
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.settings.plan import Plan
from fabisearch_cli.wording import counted, listed

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from fabisearch_cli.report.study.section import Section
    from fabisearch_cli.study.overview import Overview

Selection = str | int | Sequence[str | int]

_SHOWN_COLUMNS = 10


class Study:
    """What `group` found. Positions count volumes, and times are in seconds.

    Attributes
    ----------
    summary : str
        The results in a few lines, as `fabisearch group` prints them.
    tables : dict of DataFrame
        Each table that the command writes, by its name without the extension, such as
        "shared_changepoints", "compare_rois" or "measures". Labels such as 01 stay text, and a
        matrix is indexed by ROI.
    figure_names : tuple of str
        The figures that `plot` can draw, the main one first.
    methods : str
        The methods section for a paper, with its references.
    warnings : tuple of str
        Reasons to doubt the result.

    Examples
    --------
    >>> import numpy as np
    >>> from fabisearch_cli import group
    >>> random = np.random.default_rng(0)
    >>> runs = random.normal(size=(8, 80, 2)).repeat(6, axis=2)  # runs × volumes × ROIs
    >>> runs[:, 40:] = np.roll(runs[:, 40:], 3, axis=2)  # which all change after volume 40
    >>> study = group(runs + 0.5 * random.normal(size=runs.shape), tr=2)
    >>> study
    <Study of 8 runs of 8 subjects: 1 shared change point, 0 warnings>
    >>> study.tables["shared_changepoints"].time_s.tolist()
    [80.0]
    """

    def __init__(self, _overview: "Overview") -> None:
        self._overview = _overview

    @cached_property
    def _sections(self) -> "list[Section]":
        from fabisearch_cli.report.study.study_summary import sections_of

        return sections_of(self._overview)

    @property
    def summary(self) -> str:
        """Return the results in a few lines."""
        from fabisearch_cli.report.study.study_summary import summary

        return "\n".join(summary(self._overview, self._sections))

    @cached_property
    def tables(self) -> dict[str, "DataFrame"]:
        """Return the data frames by name."""
        from fabisearch_cli.results.tables import frames_of
        from fabisearch_cli.study.overview import group_tables

        return frames_of(group_tables(self._overview))

    @property
    def figure_names(self) -> tuple[str, ...]:
        """Return the names that `plot` takes."""
        return tuple(self._figures)

    @property
    def methods(self) -> str:
        """Return the methods section, as plain text."""
        from fabisearch_cli.report.study.study_methods import methods_of

        return str(methods_of(self._overview, self._sections))

    @property
    def warnings(self) -> tuple[str, ...]:
        """Return the reasons to doubt the result."""
        return tuple(self._overview.warnings)

    def plot(self, name: str | None = None) -> "Figure":
        """Draw one of the report's figures; by default the one that shows the finding.

        Parameters
        ----------
        name : str, optional
            One of `figure_names`.

        Returns
        -------
        matplotlib.figure.Figure
            It shows in a notebook, and `savefig` writes it. It is not one of pyplot's figures.

        Examples
        --------
        >>> import numpy as np
        >>> from fabisearch_cli import group
        >>> study = group(np.random.default_rng(0).normal(size=(8, 60, 6)))
        >>> study.plot().savefig("study.pdf")
        """
        if not (names := self.figure_names):
            raise FabisearchError("this study has nothing to draw; its summary says why")
        if name is not None and name not in names:
            raise FabisearchError(f"this study has no figure '{name}'; it has {listed(names)}")
        return drawn(self._figures[name or names[0]])

    @property
    def _figures(self) -> dict[str, Callable[[], "Figure"]]:
        from fabisearch_cli.report.study.study_summary import figures_of
        from fabisearch_cli.report.study.style import journal_style

        return {one.name: journal_style()(one.draw) for one in figures_of(self._sections)}

    def __getstate__(self) -> dict[str, object]:
        # The sections hold functions, which cannot be pickled.
        return {key: value for key, value in vars(self).items() if key != "_sections"}

    def __repr__(self) -> str:
        overview = self._overview
        n_shared = sum(len(analysis.points) for analysis in overview.shared.analyses)
        found = counted(n_shared, "shared change point")
        if overview.compared and overview.comparison:
            sides = listed(overview.comparison.factors[0].levels or ["scores"])
            n_compared = sum(len(analysis.points) for analysis in overview.compared.analyses)
            found += f", {n_compared} where {sides} differ"
        return f"<{self._title()}: {found}, {counted(len(self.warnings), 'warning')}>"

    def _repr_html_(self) -> str:
        shown = ["shared_changepoints"]
        if self._overview.comparison:
            shown = ["compare_networks", "compare_changepoints", "compare_measures"]
        tables = {
            f'tables["{name}"]': self.tables[name].iloc[:, :_SHOWN_COLUMNS]
            for name in shown
            if name in self.tables
        }
        figure = self.plot() if self.figure_names else None
        lines = self.summary.splitlines()[:1]
        return as_html(self._title(), lines, self.warnings, figure, tables)

    def _title(self) -> str:
        runs = self._overview.runs
        n_subjects = len({run.subject for run in runs})
        return f"Study of {counted(len(runs), 'run')} of {counted(n_subjects, 'subject')}"


def group(
    runs: str | os.PathLike[str] | Iterable[Source | Analysis] | Mapping[str, Source | Analysis],
    metadata: "DataFrame | None" = None,
    *,
    compare: str | None = None,
    by: str | None = None,
    families: str | None = None,
    covariates: str | Sequence[str] = (),
    participants: "str | os.PathLike[str] | DataFrame | None" = None,
    subject_column: str | None = None,
    session_column: str | None = None,
    categorical: str | Sequence[str] = (),
    continuous: str | Sequence[str] = (),
    missing_codes: str | float | Sequence[str | float] = (),
    window: int | str | None = None,
    states: int | None = None,
    state_method: str = "covariance",
    community: str | None = None,
    bandwidth: float | None = None,
    percentile: float | None = None,
    participant_label: Selection = (),
    session_label: Selection = (),
    task: Selection = (),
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
        these are read from the dict's keys, such as "sub-01_task-drug", or from the path of each
        run's input. A run that has neither is a subject of its own.
    compare : str, optional
        "COLUMN:A,B" tests A minus B, as in "task:drug,placebo" or "group:patient,control". The
        test is paired where the same subjects have both. More levels may follow, and "COLUMN" alone
        tests a score's slope or all of a column's levels.
    by : str, optional
        "COLUMN:A,B" tests the interaction: whether the comparison differs between A and B.
    families : str, optional
        The column of related subjects, who are permuted together; by default family_id.
    covariates : list of str, optional
        Participants' columns to adjust the comparison for, or measures of the runs' quality such
        as "mean_fd".
    participants : path or DataFrame, optional
        A row for each subject or visit, in any order. By default the further columns of
        `metadata`, or the tables of the BIDS data set that the inputs are in.
    subject_column, session_column : str, optional
        That table's columns of subjects and of visits; by default those that match the runs.
    categorical, continuous : list of str, optional
        Its columns to read as levels, or as amounts, whatever their values look like.
    missing_codes : list, optional
        Values that mean missing, such as 999, or "income:777,999" for one column.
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
    asked = {key: value for key, value in locals().items() if key in Plan.model_fields}
    del asked["participants"]
    # The group analyses take a second to import, which the other functions need not wait for.
    from fabisearch_cli.api.grouping import analyse_study

    return Study(analyse_study(runs, metadata, participants, asked, options))
