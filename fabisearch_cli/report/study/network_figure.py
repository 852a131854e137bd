"""Draw how the networks differ: the subjects as points, the difference, and its ROIs."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from fabisearch_cli.report.common.drawing import GAINED, INK, LOST, order_rois
from fabisearch_cli.report.common.roi_labels import community_label, short
from fabisearch_cli.report.study.roi_figures import WHERE_INCHES, RoiMap, draw_rois
from fabisearch_cli.report.study.style import titled_parts
from fabisearch_cli.report.study.subject_points import draw_subjects
from fabisearch_cli.stats.correction import LEVEL
from fabisearch_cli.study.comparison.comparison import Comparison
from fabisearch_cli.study.comparison.network_test import NetworkComparison, NetworkDifference
from fabisearch_cli.wording import p_text

_TOP_INCHES = 2.45
_MOST_EDGES, _MOST_NAMED = 100, 24


def network_figure(comparison: Comparison, found: NetworkComparison, matrix: np.ndarray) -> Figure:
    """Draw the leading contrast, whose difference in r, ROIs × ROIs, is `matrix`."""
    one, rois, is_found = found.leading, found.parcellation.rois, found.p_value < LEVEL
    title = f"Whole-run networks: {short(comparison.name, 80)} ({p_text(found.p_value)})"
    where = f"The ROIs, for {short(one.contrast.name, 60)}" if found.differences[1:] else "The ROIs"
    has_rois = is_found and bool(one.rois)
    figure, parts = titled_parts([(title, _TOP_INCHES), *[(where, WHERE_INCHES)] * has_rois])
    points, by_roi, by_community = parts[0].subplots(1, 3, width_ratios=[0.85, 1, 1])
    draw_subjects(points, comparison, found.scores)
    points.set_ylabel("Network score, cross-validated (SD)")
    points.set_title("Subjects")

    ordering = order_rois(rois, np.isfinite(one.roi_effects), np.nan_to_num(matrix))
    blocks = [block for block in ordering.blocks if block[2] > block[1]]
    rows, ends = ordering.rows, np.transpose(np.triu_indices(len(rois), 1))
    limit = np.nanpercentile(np.abs(matrix), 99.5)
    image = _draw_matrix(by_roi, matrix[np.ix_(rows, rows)], limit, "Edges")
    for draw_lines in (by_roi.hlines, by_roi.vlines):
        draw_lines([stop - 0.5 for *_, stop in blocks[:-1]], -0.5, len(rows) - 0.5, INK, lw=0.25)
    # Too many dots would hide the matrix.
    strongest = one.edges[: _MOST_EDGES * is_found]
    places = np.zeros(len(rois), dtype=int)
    places[rows] = np.arange(len(rows))
    _mark(by_roi, places[ends[strongest]], size=min(3, 120 / len(rows) + 0.8))
    # The names of small communities would run into each other.
    named = [block for block in blocks if block[2] - block[1] >= len(rows) / _MOST_NAMED]
    _label(by_roi, [(name, (start + stop - 1) / 2) for name, start, stop in named])
    _draw_communities(by_community, one, [name for name, *_ in blocks], limit, is_found)
    factor = comparison.factors[0]
    quantity = f"Slope of r per unit of {short(factor.column)}" if factor.is_score else ""
    parts[0].colorbar(image, ax=by_community, shrink=0.7, label=quantity or "Difference in r")

    if has_rois:
        colours = [GAINED if own > 0 else LOST for own in one.edge_differences[strongest]]
        edges = ends[strongest], colours
        effects = 100 * one.roi_effects
        roi_map = RoiMap(found.parcellation, effects, one.rois, "Variance explained (%)")
        draw_rois(parts[1], roi_map, edges)
    return figure


def _draw_communities(
    axes: Axes, one: NetworkDifference, names: list[str], limit: float, is_found: bool
) -> None:
    differences, p_values = np.full((2, len(names), len(names)), np.nan)
    for pair in one.communities:
        own = [community_label(name) for name in (pair.community_a, pair.community_b)]
        if set(own) <= set(names):
            a, b = map(names.index, own)
            differences[[a, b], [b, a]], p_values[a, b] = pair.difference, pair.p_value
    _draw_matrix(axes, differences, limit, "Communities")
    _mark(axes, np.argwhere((p_values < LEVEL) & is_found), size=3)
    _label(axes, [(name, n) for n, name in enumerate(names)] * (len(names) <= _MOST_NAMED))


def _draw_matrix(axes: Axes, matrix: np.ndarray, limit: float, title: str) -> AxesImage:
    axes.set_title(title)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    return axes.imshow(matrix, "RdBu_r", vmin=-limit, vmax=limit, interpolation="none")


def _mark(axes: Axes, pairs: np.ndarray, size: float) -> None:
    axes.plot(pairs.ravel(), pairs[:, ::-1].ravel(), "o", color=INK, mec="white", mew=0.3, ms=size)


def _label(axes: Axes, labels: Sequence[tuple[str, float]]) -> None:
    names, ticks = [short(name, 16) for name, _ in labels], [at for _, at in labels]
    size = min(6.5, 85 / max(len(names), 1))
    axes.set_yticks(ticks, names, fontsize=size)
    axes.set_xticks(ticks, names, fontsize=size, rotation=90)
