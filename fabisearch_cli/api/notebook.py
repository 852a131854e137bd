"""Show results in a notebook."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from html import escape
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_DPI = 100
_MOST_ROWS = 20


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
