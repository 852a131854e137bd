"""Draw where connectivity changes at a point: on the brain, by ROI and by community."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D

from fabisearch_cli.core.identity import natural_order
from fabisearch_cli.report.common.drawing import ACCEPTED, community_colour, community_marker
from fabisearch_cli.report.common.glass_brain import BY_HEMISPHERE, draw_view
from fabisearch_cli.report.common.labels import community_label, short
from fabisearch_cli.report.common.ordering import communities_of
from fabisearch_cli.report.common.scene import Edges, RoiGroup, scene_of
from fabisearch_cli.report.study.phrases import roi_name
from fabisearch_cli.report.study.selection import Located, has_named_communities
from fabisearch_cli.report.study.style import GREY, SMALL, titled_parts
from fabisearch_cli.study.parcellation import Parcellation

WHERE_INCHES = 1.7
_MOST_BARS, _MOST_COMMUNITIES, _MOST_BY_NAME = 10, 14, 5
_MAPS_ACROSS, _KEYS_ACROSS = 4, 5
_UNCHANGED = "#D9D9D9"


def draw_where(part: SubFigure, located: Located) -> None:
    """Draw a point's ROIs on the brain or in a row, beside the communities or ROIs that lead."""
    parcellation = located.parcellation
    by_community = has_named_communities(parcellation) and len(located.rois) > _MOST_BY_NAME
    groups = _groups(located, by_community)
    left, right = part.subfigures(1, 2, squeeze=False, width_ratios=[2.1, 1])[0]
    if _has_coordinates(parcellation):
        views = left.subplots(1, 3, width_ratios=[1.15, 0.8, 1.15])
        _draw_brain(dict(zip(BY_HEMISPHERE, views, strict=True)), located, groups)
    else:
        axes = left.subplots()
        _draw_effects(axes, located.roi_effects, groups)
        axes.set(xlabel="ROI, in the order of the input", ylabel=_quantity(located))
    if by_community:
        _draw_community_bars(right.subplots(), parcellation, groups[1:])
    else:
        _draw_roi_bars(right.subplots(), located)


def roi_figure(points: Sequence[Located]) -> Figure:
    """Draw the significant ROIs of each of several points."""
    n_across = min(len(points), _MAPS_ACROSS)
    n_down = -(-len(points) // n_across)
    grouped = [_groups(one, has_named_communities(one.parcellation)) for one in points]
    keys = {
        group.name: Line2D([], [], ls="", ms=5, mew=0, marker=group.marker, color=group.colour)
        for groups in grouped
        for group in groups[1:]
    }
    height = 1.6 * n_down + 0.17 * -(-len(keys) // _KEYS_ACROSS)
    figure, (part,) = titled_parts([("The ROIs at each time", height)])
    scales: dict[bool, Axes] = {}
    for number, (one, groups) in enumerate(zip(points, grouped, strict=True)):
        if _has_coordinates(one.parcellation):
            axes = part.add_subplot(n_down, n_across, number + 1)
            _draw_brain({"top": axes}, one, groups)
            axes.texts[-1].remove()  # the view's name, which is the same in all
        else:
            like = scales.get(one.is_evoked)
            axes = scales[one.is_evoked] = part.add_subplot(
                n_down, n_across, number + 1, sharey=like
            )
            _draw_effects(axes, one.roi_effects, groups)
            axes.set(xlabel="ROI", ylabel=_quantity(one))
        count = f"{len(one.rois)} of {len(one.parcellation.rois)} ROIs{', evoked' * one.is_evoked}"
        axes.set_title(f"{short(one.name, 30)}\n{count}", fontsize=7)
    names = sorted(keys, key=natural_order)
    part.legend(
        [keys[name] for name in names],
        [short(name) for name in names],
        loc="outside lower center",
        ncols=_KEYS_ACROSS,
    )
    return figure


def _quantity(located: Located) -> str:
    return "Step in mean signal (SD)" if located.is_evoked else "Effect"


def _has_coordinates(parcellation: Parcellation) -> bool:
    coordinates = parcellation.rois.coordinates
    return coordinates is not None and bool(np.isfinite(coordinates).all(axis=1).mean() > 0.5)


def _groups(located: Located, by_community: bool) -> list[RoiGroup]:
    """Group the tested ROIs by colour: first the others, then the significant ones."""
    parcellation, effects = located.parcellation, located.roi_effects
    significant = np.array(located.rois, dtype=int)
    others = np.setdiff1d(np.flatnonzero(np.isfinite(effects)), significant)
    groups = [RoiGroup("", "", _UNCHANGED, "o", others)]
    if not by_community:
        return [*groups, RoiGroup("significant", "significant", ACCEPTED, "o", significant)]
    communities = np.array(parcellation.communities)[significant]
    for n, name in enumerate(communities_of(parcellation.rois)):
        if (members := significant[communities == name]).size:
            style = community_colour(n), community_marker(n)
            groups.append(RoiGroup(name, community_label(name), *style, members))
    return groups


def _draw_brain(views: Mapping[str, Axes], located: Located, groups: list[RoiGroup]) -> None:
    parcellation, effects = located.parcellation, located.roi_effects
    scene = scene_of(parcellation.rois, np.isfinite(effects))
    assert scene
    sizes = np.zeros(len(effects))
    largest = np.abs(effects[located.rois]).max(initial=1e-9)
    sizes[located.rois] = 0.3 + 1.2 * np.abs(effects[located.rois]) / largest
    edges = Edges("", "", np.zeros((0, 2), dtype=int), [], groups, sizes)
    zoom = min(0.7, 5 / np.sqrt(len(located.rois)))  # smaller markers in a crowd
    for view, axes in views.items():
        draw_view(axes, replace(scene, kinds=groups), edges, view, False, zoom)


def _draw_effects(axes: Axes, effects: np.ndarray, groups: Sequence[RoiGroup]) -> None:
    for group in groups:
        colour = group.colour if group.name else "#BBBBBB"
        axes.vlines(group.members + 1, 0, effects[group.members], colour, lw=0.7)
        axes.plot(
            group.members + 1,
            effects[group.members],
            group.marker,
            color=colour,
            ms=3 if group.name else 1.5,
            mew=0,
        )
    axes.set_xlim(0, len(effects) + 1)
    axes.locator_params(axis="x", integer=True)


def _draw_community_bars(
    axes: Axes, parcellation: Parcellation, groups: Sequence[RoiGroup]
) -> None:
    sizes = Counter(parcellation.communities)
    groups = sorted(groups, key=lambda group: -len(group.members))[:_MOST_COMMUNITIES]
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


def _draw_roi_bars(axes: Axes, located: Located) -> None:
    """Draw the significant ROIs and, in grey, the next, so that a lone one is seen in context."""
    effects, significant = located.roi_effects, located.rois
    sizes = np.abs(effects) if located.is_evoked else effects
    ranked = np.argsort(-sizes)[: np.isfinite(sizes).sum()].tolist()
    rois = list(dict.fromkeys(significant + ranked))[:_MOST_BARS]
    colours = [ACCEPTED if roi in significant else _UNCHANGED for roi in rois]
    axes.barh(range(len(rois)), effects[rois], 0.72, color=colours)
    axes.locator_params(axis="x", nbins=4)
    names = [roi_name(located.parcellation.rois.names[roi]) for roi in rois]
    cut = f", largest {len(rois)}" * (len(rois) < len(significant))
    _label_bars(axes, names, _quantity(located) + cut)


def _label_bars(axes: Axes, names: Sequence[str], quantity: str) -> None:
    axes.set_yticks(range(len(names)), [short(name, 22) for name in names], fontsize=SMALL)
    axes.set(ylim=(max(len(names), 5) - 0.4, -0.6), xlabel=quantity)
    axes.tick_params(axis="y", length=0)
