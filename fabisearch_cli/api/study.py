"""Define the result of `group`, with its data frames, figures and methods section."""

import io
import re
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from fabisearch_cli.api import notebook
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.tables.cells import from_spreadsheet_text
from fabisearch_cli.results.delimited import MISSING
from fabisearch_cli.wording import counted, listed

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from fabisearch_cli.study.overview import Overview

# Columns of labels, in which 01 is no number and None is no missing value.
_LABELS = re.compile(
    r"(subject|session|task|run|roi|name|community|event|side|label|hemisphere)(_[ab])?|(.*_)?stem"
)
# Columns whose values may all happen to be whole numbers.
_FLOATS = re.compile(r".*_s|p_.*|tr|occupancy")
_MATRIX = re.compile(r".*_(adjacency|correlation|demeaned)\.csv")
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

    @property
    def summary(self) -> str:
        """Return the results in a few lines."""
        from fabisearch_cli.report.study.summary import summary

        return "\n".join([*summary(self._overview), *self._overview.notes])

    @cached_property
    def tables(self) -> dict[str, "DataFrame"]:
        """Return the data frames by name."""
        from fabisearch_cli.study.tables import group_tables

        return {
            name.rpartition(".")[0]: frame_of(name, text)
            for name, text in group_tables(self._overview).items()
            if isinstance(text, str)
        }

    @property
    def figure_names(self) -> tuple[str, ...]:
        """Return the names that `plot` takes."""
        return tuple(self._figures)

    @property
    def methods(self) -> str:
        """Return the methods section, as plain text."""
        from fabisearch_cli.report.study.methods import methods

        return methods(self._overview)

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
        return notebook.drawn(self._figures[name or names[0]])

    @property
    def _figures(self) -> dict[str, Callable[[], "Figure"]]:
        from fabisearch_cli.report.study.figures import figures_of

        return figures_of(self._overview)

    def __repr__(self) -> str:
        overview = self._overview
        n_shared = sum(len(analysis.points) for analysis in overview.shared.analyses)
        found = counted(n_shared, "shared change point")
        if overview.compared and overview.design:
            n_compared = sum(len(analysis.points) for analysis in overview.compared.analyses)
            found += f", {n_compared} where {listed(overview.design.labels)} differ"
        return f"<{self._title()}: {found}, {counted(len(self.warnings), 'warning')}>"

    def _repr_html_(self) -> str:
        from fabisearch_cli.report.study.finding import finding

        shown = ["shared_changepoints"]
        if self._overview.design:
            shown = ["compare_changepoints", "compare_measures"]
        tables = {
            f'tables["{name}"]': self.tables[name].iloc[:, :_SHOWN_COLUMNS]
            for name in shown
            if name in self.tables
        }
        figure = self.plot() if self.figure_names else None
        lines = [finding(self._overview)]
        return notebook.as_html(self._title(), lines, self.warnings, figure, tables)

    def _title(self) -> str:
        runs = self._overview.runs
        n_subjects = len({run.subject for run in runs})
        return f"Study of {counted(len(runs), 'run')} of {counted(n_subjects, 'subject')}"


def frame_of(file_name: str, text: str) -> "DataFrame":
    """Parse a result table. Labels stay text, and a matrix is indexed by its ROIs' names."""
    import pandas as pd

    separator = "\t" if file_name.endswith(".tsv") else ","
    cells = pd.read_csv(io.StringIO(text), sep=separator, header=None, dtype=str, na_filter=False)
    header, body = list(map(from_spreadsheet_text, cells.iloc[0])), cells.iloc[1:]
    if _MATRIX.fullmatch(file_name):
        values = body.to_numpy(object)[:, 1:]
        values = np.where(values == MISSING, "nan", values).astype(float)
        return pd.DataFrame(values, pd.Index(header[1:], name=header[0]), header[1:])
    labels = [name for name in header if _LABELS.fullmatch(name)]
    floats = [name for name in header if body.empty or _FLOATS.fullmatch(name)]
    frame = pd.read_csv(
        io.StringIO(text),
        sep=separator,
        dtype=dict.fromkeys(floats, float) | dict.fromkeys(labels, str),
        keep_default_na=False,
        # BIDS writes n/a for an empty label in a TSV file.
        na_values={
            name: [MISSING] * (separator == "\t") if name in labels else ["", MISSING]
            for name in header
        },
    )
    for name in labels:
        frame[name] = frame[name].fillna("").map(from_spreadsheet_text).astype("string")
    return frame
