"""Draw the subjects' measures of dynamics on the two sides of a comparison."""

import math
import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fabisearch_cli.report.common.drawing import INK
from fabisearch_cli.report.common.labels import short
from fabisearch_cli.report.study.phrases import p_text, side_names
from fabisearch_cli.report.study.style import GREY, SIDE_COLOURS, SMALL, titled_parts
from fabisearch_cli.results.delimited import table_text
from fabisearch_cli.study.comparison.measures import Difference, MeasureComparison

_ACROSS, _MOST_PANELS, _MOST_LINES, _NAME_LETTERS = 4, 12, 60, 44


def drawn_measures(comparison: MeasureComparison) -> list[tuple[Difference, np.ndarray]]:
    """Choose the tested measures with the smallest p, each with its subjects × sides values."""
    tested = [
        (difference, values)
        for difference, values in zip(comparison.differences, comparison.values, strict=True)
        if not math.isnan(difference.p_adjusted) and np.nanmax(values) > np.nanmin(values)
    ]
    smallest = sorted(range(len(tested)), key=lambda n: tested[n][0].p_adjusted)[:_MOST_PANELS]
    return [tested[n] for n in sorted(smallest)]


def measure_figure(comparison: MeasureComparison) -> Figure:
    """Draw each subject's value of each measure by side, with the means and the corrected p."""
    measures, sides = drawn_measures(comparison), side_names(comparison.design)
    n_across = 3 if len(measures) in (5, 6, 9) else min(len(measures), _ACROSS)
    n_down = -(-len(measures) // n_across)
    title = f"Measures of dynamics in {short(sides[0])} and {short(sides[1])}, with corrected p"
    figure, (part,) = titled_parts([(title, 1.65 * n_down)])
    for number, (difference, values) in enumerate(measures, 1):
        axes = part.add_subplot(n_down, max(n_across, 3), number)
        _draw_subjects(axes, values, comparison.design.paired)
        axes.set_xticks([0, 1], [short(side, _NAME_LETTERS // max(n_across, 3)) for side in sides])
        name = difference.name.capitalize().replace(" (", "\N{NO-BREAK SPACE}(")
        axes.set_ylabel(textwrap.fill(name, 22))
        colour = INK if difference.is_significant else GREY
        axes.set_title(p_text(difference.p_adjusted), fontsize=SMALL, color=colour)
        axes.title.set_fontweight("bold" if difference.is_significant else "normal")
    return figure


def measure_values(comparison: MeasureComparison) -> str:
    """Return the table of the values that were compared, one row for each subject and side."""
    design = comparison.design
    rows = [
        (difference.measure, difference.state, subject, side, value)
        for difference, values in zip(comparison.differences, comparison.values, strict=True)
        for subject, pair in zip(design.subjects, values, strict=True)
        for side, value in zip(design.labels, pair, strict=True)
        if not np.isnan(value)
    ]
    return table_text(["measure", "state", "subject", "side", "value"], rows)


def _draw_subjects(axes: Axes, values: np.ndarray, is_paired: bool) -> None:
    n_subjects = len(values)
    # The golden ratio spreads the dots evenly, and alike in every run of the program.
    jitter = (np.arange(n_subjects) * 0.618 % 1 - 0.5) * (0.16 if is_paired else 0.5)
    x = np.arange(2) + jitter[:, None]
    if is_paired and n_subjects <= _MOST_LINES:
        axes.plot(x.T, values.T, color="#C8C8C8", lw=0.5)
    size = float(np.clip(14 / np.sqrt(n_subjects), 1, 3.4))
    for side, colour in enumerate(SIDE_COLOURS):
        axes.plot(x[:, side], values[:, side], "o", color=colour, ms=size, mew=0, alpha=0.75)
        axes.hlines(np.nanmean(values[:, side]), side - 0.3, side + 0.3, INK, lw=1.3, zorder=3)
    axes.set_xlim(-0.55, 1.55)
    axes.locator_params(axis="y", nbins=4)
