"""Draw results by ROI: on the brain, in a row, by community, and as matrices side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D

from fabisearch_cli.core.identity import natural_order
from fabisearch_cli.report.common.drawing import ACCEPTED, RoiGroup, community_groups
from fabisearch_cli.report.common.glass_brain import BY_HEMISPHERE, draw_view
from fabisearch_cli.report.common.roi_labels import short
from fabisearch_cli.report.common.scene import Edges, scene_of
from fabisearch_cli.report.study.statements import roi_name
from fabisearch_cli.report.study.style import GREY, SMALL, WIDTH, titled_parts
from fabisearch_cli.study.parcellation import Parcellation

WHERE_INCHES = 1.7
_MOST_BARS, _MOST_COMMUNITIES, _MOST_BY_NAME = 10, 14, 5
_MAPS_ACROSS, _KEYS_ACROSS = 4, 5
_UNCHANGED = "#D9D9D9"
_MOST_NAMED = 20
_LARGEST_INCHES, _SCALE_INCHES, _LETTER_INCHES = 1.9, 0.85, 0.053
_GAP_INCHES, _HEADING_INCHES = 0.1, 0.22
_Lines = tuple[np.ndarray, list[str]]  # pairs of ROIs, and the colour of each


@dataclass(frozen=True, eq=False)
class RoiMap:
    """A value for each ROI, which is NaN if it was not tested, and the significant ROIs."""

    parcellation: Parcellation
    effects: np.ndarray
    significant: list[int]  # the largest first
    quantity: str

    @property
    def has_coordinates(self) -> bool:
        """Whether most ROIs can be placed on the brain."""
        coordinates = self.parcellation.rois.coordinates
        return coordinates is not None and bool(np.isfinite(coordinates).all(axis=1).mean() > 0.5)

    def groups(self, by_community: bool) -> list[RoiGroup]:
        """Group the tested ROIs by colour: first the others, then the significant ones."""
        chosen = np.isin(np.arange(len(self.effects)), self.significant)
        others = RoiGroup(
            "", "", _UNCHANGED, "o", np.flatnonzero(np.isfinite(self.effects) & ~chosen)
        )
        groups = [RoiGroup("significant", "significant", ACCEPTED, "o", np.flatnonzero(chosen))]
        if by_community:
            groups = [group.among(chosen) for group in community_groups(self.parcellation.rois)]
        return [others, *(group for group in groups if group.members.size)]


def draw_rois(part: SubFigure, rois: RoiMap, lines: _Lines | None = None) -> None:
    """Draw the ROIs on the brain or in a row, beside the communities or the ROIs that lead."""
    by_community = rois.parcellation.has_named_communities and len(rois.significant) > _MOST_BY_NAME
    groups = rois.groups(by_community)
    left, right = part.subfigures(1, 2, squeeze=False, width_ratios=[2.1, 1])[0]
    if rois.has_coordinates:
        views = left.subplots(1, 3, width_ratios=[1.15, 0.8, 1.15])
        _draw_brain(dict(zip(BY_HEMISPHERE, views, strict=True)), rois, groups, lines)
    else:
        _draw_effects(left.subplots(), rois, groups, "ROI, in the order of the input")
    if by_community:
        _draw_community_bars(right.subplots(), rois.parcellation, groups[1:])
    else:
        _draw_roi_bars(right.subplots(), rois)


def maps_figure(title: str, maps: Sequence[tuple[str, RoiMap]]) -> Figure:
    """Draw several named maps, with one legend."""
    n_across = min(len(maps), _MAPS_ACROSS)
    n_down = -(-len(maps) // n_across)
    grouped = [rois.groups(rois.parcellation.has_named_communities) for _, rois in maps]
    keys = {
        group.name: Line2D([], [], ls="", ms=5, mew=0, marker=group.marker, color=group.colour)
        for groups in grouped
        for group in groups[1:]
    }
    height = 1.6 * n_down + 0.17 * -(-len(keys) // _KEYS_ACROSS)
    figure, (part,) = titled_parts([(title, height)])
    scales: dict[str, Axes] = {}
    for number, ((name, rois), groups) in enumerate(zip(maps, grouped, strict=True), 1):
        if rois.has_coordinates:
            axes = part.add_subplot(n_down, n_across, number)
            _draw_brain({"top": axes}, rois, groups)
            axes.texts[-1].remove()  # the view's name, which is the same in all
        else:
            axes = part.add_subplot(n_down, n_across, number, sharey=scales.get(rois.quantity))
            scales[rois.quantity] = axes
            _draw_effects(axes, rois, groups, "ROI")
        axes.set_title(name, fontsize=7)
    names = sorted(keys, key=natural_order)
    part.legend(
        [keys[name] for name in names],
        [short(name) for name in names],
        loc="outside lower center",
        ncols=_KEYS_ACROSS,
    )
    return figure


def _draw_brain(
    views: Mapping[str, Axes], rois: RoiMap, groups: list[RoiGroup], lines: _Lines | None = None
) -> None:
    scene = scene_of(rois.parcellation.rois, np.isfinite(rois.effects))
    assert scene
    sizes, effects = np.zeros(len(rois.effects)), np.abs(rois.effects[rois.significant])
    sizes[rois.significant] = 0.3 + 1.2 * effects / effects.max(initial=1e-9)
    edges = Edges("", "", *(lines or (np.zeros((0, 2), dtype=int), [])), groups, sizes)
    zoom = min(0.7, 5 / np.sqrt(len(effects) or 1))  # smaller markers in a crowd
    for view, axes in views.items():
        draw_view(axes, replace(scene, kinds=groups), edges, view, False, zoom)


def _draw_effects(axes: Axes, rois: RoiMap, groups: Sequence[RoiGroup], label: str) -> None:
    for group in groups:
        colour, size = (group.colour, 3) if group.name else ("#BBBBBB", 1.5)
        x, effects = group.members + 1, rois.effects[group.members]
        axes.vlines(x, 0, effects, colour, lw=0.7)
        axes.plot(x, effects, group.marker, color=colour, ms=size, mew=0)
    axes.set(xlim=(0, len(rois.effects) + 1), xlabel=label, ylabel=rois.quantity)
    axes.locator_params(axis="x", integer=True)


def _draw_community_bars(
    axes: Axes, parcellation: Parcellation, groups: Sequence[RoiGroup]
) -> None:
    sizes = {group.key: len(group.members) for group in community_groups(parcellation.rois)}
    groups = sorted(groups, key=lambda g: -len(g.members) / sizes[g.key])[:_MOST_COMMUNITIES]
    for row, group in enumerate(groups):
        count, size = len(group.members), sizes[group.key]
        axes.barh(row, share := 100 * count / size, 0.72, color=group.colour)
        label = f" {count} of {size}"
        axes.text(share, row, label, va="center_baseline", fontsize=6, color=GREY)
        if group.marker != "o":
            axes.plot(share / 2, row, group.marker, color="white", ms=3, mew=0)
    axes.set_xlim(0, 140 * len(groups[0].members) / sizes[groups[0].key])
    axes.set_xticks([tick for tick in range(0, 101, 25) if tick <= axes.get_xlim()[1]])
    _label_bars(axes, [group.name for group in groups], "Significant ROIs (%)")


def _draw_roi_bars(axes: Axes, found: RoiMap) -> None:
    """Draw the significant ROIs and, in grey, the next, so that a lone one is seen in context."""
    effects, significant = found.effects, found.significant
    ranked = np.argsort(-np.abs(effects))[: np.isfinite(effects).sum()].tolist()
    rois = list(dict.fromkeys(significant + ranked))[:_MOST_BARS]
    colours = [ACCEPTED if roi in significant else _UNCHANGED for roi in rois]
    axes.barh(range(len(rois)), effects[rois], 0.72, color=colours)
    axes.locator_params(axis="x", nbins=4)
    names = [roi_name(found.parcellation.rois.names[roi]) for roi in rois]
    cut = f", largest {len(rois)}" * (len(rois) < len(significant))
    _label_bars(axes, names, found.quantity + cut)


def _label_bars(axes: Axes, names: Sequence[str], quantity: str) -> None:
    axes.set_yticks(range(len(names)), [short(name, 22) for name in names], fontsize=SMALL)
    axes.set(ylim=(max(len(names), 5) - 0.4, -0.6), xlabel=quantity)
    axes.tick_params(axis="y", length=0)


def matrix_panels(
    title: str,
    matrices: Sequence[tuple[str, np.ndarray]],
    labels: Sequence[tuple[str, float]],
    quantity: str,
    limit: float,
) -> tuple[Figure, list[Axes]]:
    """Draw named matrices on one colour scale, with `labels` at these positions on both axes."""
    n_across = min(len(matrices), _MAPS_ACROSS)
    n_down = -(-len(matrices) // n_across)
    labels = labels if len(labels) <= _MOST_NAMED else []
    names, ticks = [short(name, 22) for name, _ in labels], [at for _, at in labels]
    margin = _LETTER_INCHES * max(map(len, names), default=2) + 0.15
    side = min((WIDTH - _SCALE_INCHES - margin) / n_across - _GAP_INCHES, _LARGEST_INCHES)
    pitch, margin_below = side + _HEADING_INCHES, margin if names else 0.1
    height = n_down * pitch + margin_below
    figure, _ = titled_parts([(title, height)])
    # Constrained layout cannot fit square panels closely, so they are placed by hand.
    figure.set_layout_engine(None)
    scale = np.tile(figure.get_size_inches(), 2)

    def place(left: float, top: float, wide: float, high: float) -> Axes:
        x, y, w, h = np.array([margin + left, height - top - high, wide, high]) / scale
        return figure.add_axes((x, y, w, h))

    panels, limit, size = [], limit or 1, min(6.5, 62 * side / max(len(names), 1))
    for number, (name, matrix) in enumerate(matrices):
        down, across = divmod(number, n_across)
        axes = place(across * (side + _GAP_INCHES), down * pitch + _HEADING_INCHES, side, side)
        image = axes.imshow(matrix, "RdBu_r", vmin=-limit, vmax=limit, interpolation="none")
        is_left, is_lowest = across == 0, down == n_down - 1
        axes.set_yticks(ticks * is_left, names * is_left, fontsize=size)
        axes.set_xticks(ticks * is_lowest, names * is_lowest, fontsize=size, rotation=90)
        axes.set_title(name, fontsize=7)
        axes.tick_params(length=0)
        axes.spines[:].set_visible(False)
        panels.append(axes)
    bar = place(n_across * (side + _GAP_INCHES), _HEADING_INCHES, 0.09, side)
    figure.colorbar(image, bar, label=quantity)
    return figure, panels
