"""Draw the subjects' values of any comparison: points by level, paired lines, or a scatter plot."""

from collections import defaultdict

import numpy as np
from matplotlib.axes import Axes

from fabisearch_cli.report.common.drawing import INK
from fabisearch_cli.report.common.roi_labels import short
from fabisearch_cli.report.study.style import SIDE_COLOURS
from fabisearch_cli.study.comparison.comparison import Comparison

_MOST_LINES, _AXIS_LETTERS = 60, 36


def draw_subjects(
    axes: Axes, comparison: Comparison, values: np.ndarray, with_key: bool = True
) -> None:
    """Draw a value for each cell, with each level's mean or the least-squares line.

    The x axis is the compared factor, unless only --by is a score. The other one gives the colour.
    """
    factors, cells = comparison.factors, comparison.cells
    across = int(len(factors) > 1 and factors[1].is_score and not factors[0].is_score)
    factor, other = factors[across], factors[1 - across] if factors[1:] else None
    groups = np.zeros(len(cells), dtype=int)
    if other and other.levels:
        groups = np.array([other.levels.index(str(cell.levels[1 - across])) for cell in cells])
    n_groups, own = groups.max() + 1, [cell.levels[across] for cell in cells]
    if factor.is_score:
        x = centres = np.array(own, dtype=float)
        axes.set_xlabel(short(factor.column))
    else:
        width = 0.7 / n_groups
        places = np.array([factor.levels.index(str(level)) for level in own])
        centres = places + (groups - (n_groups - 1) / 2) * width
        # The golden ratio spreads the dots evenly, and alike in every run of the program.
        numbers = {subject: n for n, subject in enumerate(comparison.subjects)}
        jitter = np.array([numbers[cell.subject] for cell in cells]) * 0.618 % 1 - 0.5
        x = centres + jitter * width * (0.25 if comparison.is_within[across] else 0.7)
        letters = max(_AXIS_LETTERS // len(factor.levels), 12)
        labels = [short(factor.label(level), letters) for level in factor.levels]
        is_crowded = sum(map(len, labels)) > _AXIS_LETTERS * 0.7
        axes.set_xticks(range(len(labels)), labels, rotation=30 * is_crowded)
        axes.set_xlim(-0.55, len(labels) - 0.45)

    if comparison.is_within[across] and len(comparison.subjects) <= _MOST_LINES:
        lines = defaultdict(list)
        for n in np.argsort(x):
            lines[cells[n].subject, groups[n]].append(n)
        for line in lines.values():
            axes.plot(x[line], values[line], color="#C8C8C8", lw=0.5, zorder=1)
    size = float(np.clip(26 / np.sqrt(len(comparison.subjects)), 1, 3.4))
    colours = groups if other or factor.is_score else places
    for number in np.unique(colours[np.isfinite(values)]):
        inside = (colours == number) & np.isfinite(values)
        colour = SIDE_COLOURS[number % len(SIDE_COLOURS)]
        label = short(other.label(other.levels[number])) if other and other.levels else None
        axes.plot(x[inside], values[inside], "o", c=colour, ms=size, mew=0, alpha=0.75, label=label)
        if not factor.is_score:
            for centre in np.unique(centres[inside]):
                mean = values[inside & (centres == centre)].mean()
                axes.hlines(mean, centre - 0.42 * width, centre + 0.42 * width, INK, lw=1.3)
        elif np.ptp(x[inside]):
            fitted = np.polynomial.Polynomial.fit(x[inside], values[inside], 1)
            axes.plot(*fitted.linspace(2), color=colour if other else INK, lw=1.3)
    if with_key and other and other.levels:
        axes.legend()
    axes.locator_params(axis="y", nbins=4)
