"""Define the result of `detect`, with its data frame and figure, and show results in a notebook."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import astuple, dataclass, fields
from functools import partial
from html import escape
from typing import TYPE_CHECKING, Any, get_args

import numpy as np

from fabisearch_cli.analysis import findings
from fabisearch_cli.analysis.segment_networks import segment_correlations
from fabisearch_cli.results.contents import CANDIDATES, CHANGE_POINTS
from fabisearch_cli.version import __version__
from fabisearch_cli.wording import counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

# So that a column has the same type whether it is full, partly missing or empty.
_DTYPES: dict[Any, str] = {int: "int64", float: "float64", bool: "bool", str: "string"}
_DTYPES_WITH_GAPS = _DTYPES | {int: "Int64", bool: "boolean"}
_DPI = 100
_MOST_ROWS = 20


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(findings.Findings):
    """What `detect` found. Every position counts the volumes of the input, dropped ones included.

    Attributes
    ----------
    change_points : list of int
        The number of volumes before each accepted change.
    candidates : tuple of Candidate
        Every point that was tested, accepted or not.
    segments : tuple of Segment
        The stretches between the change points: `start`, `stop` (excluded), and `n_volumes` kept.
    networks : tuple of Network
        One for each segment; none with ``networks=False``.
    correlations : ndarray of shape (segments, ROIs, ROIs)
        Pearson's correlations of the cleaned series in each segment; NaN for a dropped ROI.
    rank : int
        The rank of the search.
    rank_estimate : RankEstimate
        The same, with the loss curves behind it.
    scores : ndarray of shape (volumes,)
        The scan statistic for a change before each volume; NaN near the ends.
    significant_score : float or None
        About the score at which a peak is significant against stationary surrogate data.
    series : RoiSeries
        The cleaned series, and the settings that were used.
    warnings : tuple of str
        Reasons to doubt the result, those of the series included.
    version : str
        The version of fabisearch that analysed the run.

    Examples
    --------
    >>> import numpy as np
    >>> from fabisearch_cli import detect
    >>> noise = np.random.default_rng(0).normal(size=(100, 8))
    >>> result = detect(noise, method="scan", networks=False)
    >>> result.change_points, result.segments
    ([], (Segment(start=0, stop=100, n_volumes=100),))
    """

    version: str = __version__

    @property
    def change_points(self) -> list[int]:
        """Return the accepted change points, or those that the command `networks` was given."""
        if self.candidates:
            return super().change_points
        return [s.start for s in self.segments[1:] if s.start not in self.series.timeline.joins]

    @property
    def correlations(self) -> np.ndarray:
        """Return each segment's correlation matrix, with or without networks."""
        return segment_correlations(self.series, self.segments)

    def to_frame(self, *, candidates: bool = False) -> "DataFrame":
        """Return the change points as a data frame.

        Parameters
        ----------
        candidates : bool, default False
            Include the rejected candidates, and the columns that say which were accepted.

        Returns
        -------
        pandas.DataFrame
            The rows and columns of the change-point file, or of the candidates file.

        Examples
        --------
        >>> import numpy as np
        >>> from fabisearch_cli import detect
        >>> random = np.random.default_rng(0)
        >>> series = random.normal(size=(120, 2)).repeat(6, axis=1)  # volumes × ROIs, in two groups
        >>> series[60:] = np.roll(series[60:], 3, axis=1)  # which change after volume 60
        >>> series += 0.2 * random.normal(size=series.shape)
        >>> result = detect(series, method="scan", networks=False, tr=2)
        >>> result.to_frame()[["change_point", "time_s"]]
           change_point  time_s
        0            60   120.0
        """
        import pandas as pd

        rows = [astuple(c) for c in self.candidates if candidates or c.accepted]
        frame = pd.DataFrame(rows, columns=CANDIDATES.columns, dtype=object)
        frame = frame.astype({f.name: _dtype(f.type) for f in fields(findings.Candidate)})
        return frame if candidates else frame[list(CHANGE_POINTS.columns)]

    def plot(self) -> "Figure":
        """Draw the run as the report does: events, series, score and motion, with the candidates.

        Returns
        -------
        matplotlib.figure.Figure
            It shows in a notebook, and `savefig` writes it. It is not one of pyplot's figures.

        Examples
        --------
        >>> import numpy as np
        >>> from fabisearch_cli import detect
        >>> noise = np.random.default_rng(0).normal(size=(100, 8))
        >>> figure = detect(noise, method="scan", networks=False).plot()
        >>> figure.savefig("run.png")
        """
        from fabisearch_cli.report.run.run_figure import draw_timeline

        return drawn(lambda: draw_timeline(self))

    def _repr_html_(self) -> str:
        from fabisearch_cli.report.run.run_summary import summarize, summarize_networks

        title, *lines = (summarize if np.isfinite(self.scores).any() else summarize_networks)(self)
        tables = {"to_frame()": self.to_frame()}
        return as_html(title, lines, self.warnings, self.plot(), tables)

    def __repr__(self) -> str:
        return (
            f"<Analysis of {self.series.timeline.n_volumes} volumes × {len(self.series.rois)} "
            f"ROIs: change points {self.change_points}, {counted(len(self.networks), 'network')}, "
            f"{counted(len(self.warnings), 'warning')}>"
        )


def _dtype(annotation: Any) -> str:
    optional = get_args(annotation)
    return _DTYPES_WITH_GAPS[optional[0]] if optional else _DTYPES[annotation]


def drawn(draw: Callable[[], "Figure"]) -> "Figure":
    """Draw a figure in the reports' style, so that it shows as a cell's value."""
    from fabisearch_cli.report.common.drawing import as_bytes, drawing

    with drawing():
        figure = draw()
        # Ticks are made on the first drawing, and take the style that holds then.
        figure.draw_without_rendering()
    # Until pyplot has been used, a notebook does not know how to show a figure.
    vars(figure)["_repr_png_"] = partial(as_bytes, figure, "png", _DPI)
    return figure


def as_html(
    title: str,
    summary: Sequence[str],
    warnings: Sequence[str],
    figure: "Figure | None",
    tables: Mapping[str, "DataFrame"],
) -> str:
    """Lay out a result: its findings, warnings, main figure, and the tables that have rows."""
    from fabisearch_cli.report.common.drawing import as_uri, drawing

    parts = [f"<p><strong>{escape(title)}</strong></p>"]
    parts += [f"<p>{escape(line)}</p>" for line in summary]
    parts += [f"<p><strong>Warning:</strong> {escape(warning)}</p>" for warning in warnings]
    if figure:
        with drawing():
            uri = as_uri(figure)
        parts.append(f'<img src="{uri}" alt="{escape(title)}" style="max-width: 100%">')
    for name, frame in tables.items():
        if not frame.empty:
            is_empty = (frame.isna() | (frame.astype(str) == "")).all()
            table = frame.loc[:, ~is_empty].to_html(
                index=False, max_rows=_MOST_ROWS, float_format="{:.4g}".format, na_rep="", border=0
            )
            parts += [f"<p><code>{escape(name)}</code></p>", table]
    # The classes keep MathJax from reading a label's dollar signs as a formula.
    return '<div class="tex2jax_ignore mathjax_ignore">' + "\n".join(parts) + "</div>"
