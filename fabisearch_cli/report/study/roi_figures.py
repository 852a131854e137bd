"""Where connectivity changes at a point: on the brain, by ROI and by community."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Patch

from fabisearch_cli.group.shared.parcellation import Parcellation
from fabisearch_cli.intersubject.results import Change
from fabisearch_cli.report.common.drawing import ACCEPTED, community_colour, community_marker
from fabisearch_cli.report.common.glass_brain import BY_HEMISPHERE, draw_view
from fabisearch_cli.report.common.labels import community_label, short
from fabisearch_cli.report.common.ordering import communities_of
from fabisearch_cli.report.common.scene import Edges, RoiGroup, scene_of
from fabisearch_cli.report.study.style import GREY, SMALL, titled_parts

WHERE_INCHES = 1.6
_MOST_BARS, _MAPS_ACROSS = 10, 4
_UNCHANGED = "#D9D9D9"


def draw_where(part: SubFigure, parcellation: Parcellation, change: Change) -> None:
    """Draw a point's ROIs on the brain or in a row, beside the communities or ROIs that lead."""
    left, right = part.subfigures(1, 2, width_ratios=[2.2, 1])
    if _has_coordinates(parcellation):
        views = left.subplots(1, 3, width_ratios=[1.15, 0.8, 1.15])
        _draw_brain(dict(zip(BY_HEMISPHERE, views, strict=True)), parcellation, change)
    else:
        axes = left.subplots()
        _draw_effects(axes, parcellation, change)
        axes.set(xlabel="ROI, in the order of the input", ylabel="Effect")
    if _has_named_communities(parcellation):
        _draw_community_bars(right.subplots(), parcellation, change)
    else:
        _draw_roi_bars(right.subplots(), parcellation, change)


def roi_figure(points: Sequence[tuple[str, Parcellation, Change]]) -> Figure:
    """Draw the ROIs of each of several named points."""
    n_across = min(len(points), _MAPS_ACROSS)
    n_down = -(-len(points) // n_across)
    keys = {
        group.name: Patch(color=group.colour, label=short(group.name))
        for _, parcellation, change in points
        for group in _groups(parcellation, change)
        if group.name and _has_named_communities(parcellation)
    }
    height = 1.6 * n_down + 0.17 * -(-len(keys) // 5)
    figure, (part,) = titled_parts([("The ROIs at each time", height)])
    first = None
    for number, (name, parcellation, change) in enumerate(points):
        if _has_coordinates(parcellation):
            axes = part.add_subplot(n_down, n_across, number + 1)
            _draw_brain({"top": axes}, parcellation, change)
        else:
            first = axes = part.add_subplot(n_down, n_across, number + 1, sharey=first)
            _draw_effects(axes, parcellation, change)
            axes.set(xlabel="ROI", ylabel="Effect" * (number % n_across == 0))
        n_rois = len(change.significant_rois)
        axes.set_title(f"{name}\n{n_rois} of {len(change.roi_effects)} ROIs", fontsize=7)
    if keys:
        part.legend(handles=list(keys.values()), loc="outside lower center", ncols=5)
    return figure


def _has_coordinates(parcellation: Parcellation) -> bool:
    coordinates = parcellation.rois.coordinates
    return coordinates is not None and bool(np.isfinite(coordinates).all(axis=1).mean() > 0.5)


def _has_named_communities(parcellation: Parcellation) -> bool:
    """Tell whether the communities' names say more than the ROIs' own."""
    return parcellation.source != "clustering" and len(set(parcellation.communities)) > 1


def _groups(parcellation: Parcellation, change: Change) -> list[RoiGroup]:
    """Group the tested ROIs by colour: first the others, then the significant by community."""
    significant = np.array(change.significant_rois, dtype=int)
    others = np.setdiff1d(np.flatnonzero(np.isfinite(change.roi_effects)), significant)
    groups = [RoiGroup("", "", _UNCHANGED, "o", others)]
    if not _has_named_communities(parcellation):
        return [*groups, RoiGroup("significant", "significant", ACCEPTED, "o", significant)]
    communities = np.array(parcellation.communities)[significant]
    for n, name in enumerate(communities_of(parcellation.rois)):
        if (members := significant[communities == name]).size:
            style = community_colour(n), community_marker(n)
            groups.append(RoiGroup(name, community_label(name), *style, members))
    return groups


def _draw_brain(views: Mapping[str, Axes], parcellation: Parcellation, change: Change) -> None:
    scene = scene_of(parcellation.rois, np.isfinite(change.roi_effects))
    assert scene
    sizes, significant = np.zeros(len(parcellation.rois)), change.significant_rois
    if significant:
        effects = change.roi_effects[significant].clip(min=1e-9)
        sizes[significant] = 0.3 + 1.2 * effects / effects.max()
    groups = _groups(parcellation, change)
    edges = Edges("", "", np.zeros((0, 2), dtype=int), [], groups, sizes)
    for view, axes in views.items():
        draw_view(axes, replace(scene, kinds=groups), edges, view, False, 0.7)


def _draw_effects(axes: Axes, parcellation: Parcellation, change: Change) -> None:
    for group in _groups(parcellation, change):
        colour = group.colour if group.name else "#BBBBBB"
        axes.vlines(group.members + 1, 0, change.roi_effects[group.members], colour, lw=0.7)
        axes.plot(
            group.members + 1,
            change.roi_effects[group.members],
            group.marker,
            color=colour,
            ms=3 if group.name else 1.5,
            mew=0,
        )
    axes.set_xlim(0, len(change.roi_effects) + 1)
    axes.locator_params(axis="x", integer=True)


def _draw_community_bars(axes: Axes, parcellation: Parcellation, change: Change) -> None:
    sizes = Counter(parcellation.communities)
    groups = _groups(parcellation, change)[1:]
    groups = sorted(groups, key=lambda group: -len(group.members))[:_MOST_BARS]
    for row, group in enumerate(groups):
        count = len(group.members)
        axes.barh(row, count, 0.72, color=group.colour)
        label = f" {count} of {sizes[str(group.key)]}"
        axes.text(count, row, label, va="center_baseline", fontsize=6, color=GREY)
        if group.marker != "o":
            axes.plot(count / 2, row, group.marker, color="white", ms=3, mew=0)
    axes.set_xlim(0, 1.4 * len(groups[0].members))
    axes.locator_params(axis="x", integer=True, nbins=4)
    _label_bars(axes, [group.name for group in groups], "Significant ROIs")


def _draw_roi_bars(axes: Axes, parcellation: Parcellation, change: Change) -> None:
    rois = change.significant_rois[:_MOST_BARS]
    axes.barh(range(len(rois)), change.roi_effects[rois], 0.72, color=ACCEPTED)
    is_cut = len(rois) < len(change.significant_rois)
    names = [parcellation.rois.names[roi] for roi in rois]
    _label_bars(axes, names, f"Effect, largest {len(rois)}" if is_cut else "Effect")


def _label_bars(axes: Axes, names: Sequence[str], quantity: str) -> None:
    axes.set_yticks(range(len(names)), [short(name, 20) for name in names], fontsize=SMALL)
    axes.set(ylim=(max(len(names), 5) - 0.4, -0.6), xlabel=quantity)
    axes.tick_params(axis="y", length=0)
