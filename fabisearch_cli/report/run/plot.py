"""Draw one adjacency file on the brain, for `fabisearch plot`."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from matplotlib.colors import is_color_like, to_hex

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.core.rois import Rois
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.atlas import gordon_labels, name_columns
from fabisearch_cli.inputs.files import base_name
from fabisearch_cli.inputs.formats import atlas_labels
from fabisearch_cli.inputs.labels import Labels, placed, read_labels
from fabisearch_cli.inputs.tables.layout import ParsedTable
from fabisearch_cli.report.common.drawing import as_bytes, community_groups, drawing
from fabisearch_cli.report.common.glass_brain import DEFAULT_VIEWS, brain_figure
from fabisearch_cli.report.common.pages import render
from fabisearch_cli.report.common.roi_labels import community_label, short
from fabisearch_cli.report.common.scene import scene_of, viewer_data
from fabisearch_cli.results.folder import ResultsFolder
from fabisearch_cli.results.reading import (
    clusters_beside,
    consensus_beside,
    read_matrix,
    rois_beside,
)
from fabisearch_cli.settings import DEFAULT_ATLAS, Settings, did_you_mean

_KINDS = ("png", "svg", "pdf", "html")


@dataclass(frozen=True)
class PlotChoices:
    """Hold the options of `fabisearch plot` that say what is drawn, and how."""

    communities: tuple[str, ...]
    rois: tuple[str, ...]
    colors: tuple[str, ...]
    views: tuple[str, ...]
    show_names: bool
    max_edges: int
    title: str | None
    color_by: str | None


def plot_file(
    path: Path,
    target: Path | None,
    coordinates: Path | None,
    choices: PlotChoices,
    settings: Settings,
) -> str:
    """Write the figure, and return a line that says what was drawn."""
    is_named = target is not None
    target = target or path.with_name(f"{base_name(path)}.png")
    if (kind := target.suffix.lower()[1:]) not in _KINDS:
        raise FabisearchError(
            f"unknown figure format; end the name with .{', .'.join(_KINDS)}", target
        )
    names, matrix = read_matrix(path)
    if np.any(matrix[~np.isnan(matrix)] % 1):
        raise FabisearchError(
            "it holds weights, not 0 and 1; give an _adjacency.csv, as `fabisearch networks` writes"
        )
    rois = _describe_rois(path, names, len(matrix), coordinates, settings)
    communities = [group.name for group in community_groups(rois)]
    asked = [
        _known(community_label(name), communities, "community") for name in choices.communities
    ]
    shown = ~np.isnan(matrix).all(axis=1) & _chosen_rois(rois, choices.rois)
    if asked:
        shown &= np.isin([community_label(name) for name in rois.communities or ()], asked)
    scene = scene_of(rois, shown, _colours(choices.colors, asked or communities or [""]))
    if scene is None:
        raise FabisearchError(
            "its ROIs have no coordinates; give --coordinates, --labels with x, y and z, or --atlas"
        )
    if not scene.shown.any():
        raise FabisearchError("no ROI is left to draw; widen --communities or --rois")

    title = base_name(path) if choices.title is None else choices.title
    clusters, consensus = clusters_beside(path, names), consensus_beside(path, names)
    if _is_by_cluster(choices, clusters is not None) and clusters is not None:
        scene = scene.by_cluster(clusters)
    edges = scene.edges(matrix, title, choices.max_edges, consensus)
    if kind == "html":
        viewer = viewer_data(scene, [edges], choices.show_names)
        content: str | bytes = render("run/network.html", title=title, viewer=viewer)
    else:
        with drawing():
            views = choices.views or DEFAULT_VIEWS
            heading = title and f"{short(title, 80)} ({edges.caption})"
            figure = brain_figure(scene, edges, views, choices.show_names, title=heading)
            content = as_bytes(figure, kind, dpi=200)
    target = ResultsFolder(target.parent).save_picture(
        target.name, content, may_rename=not is_named
    )
    return f"{target}: {scene.shown.sum()} ROIs, {edges.caption}"


def _is_by_cluster(choices: PlotChoices, has_clusters: bool) -> bool:
    if choices.color_by is None:
        return has_clusters and not (choices.colors or choices.communities)
    if choices.color_by == "cluster" and not has_clusters:
        raise FabisearchError(
            "no _clusters.tsv of its ROIs is in the same folder; give --color-by community, or run "
            "`fabisearch networks`"
        )
    if choices.color_by == "cluster" and choices.colors:
        raise FabisearchError(
            "--colors applies to communities, not clusters; give --color-by community"
        )
    return choices.color_by == "cluster"


def _describe_rois(
    path: Path, names: list[str] | None, size: int, coordinates: Path | None, settings: Settings
) -> Rois:
    def aligned(labels: Labels, chosen: bool) -> Rois:
        """Return the labels' rows in the matrix's order."""
        rois, columns = name_columns(
            ParsedTable(np.arange(size, dtype=float)[None], names), labels, chosen, Remarks()
        )
        return rois.take(np.argsort(columns[0])[:size].tolist())

    chosen = settings.labels is not None or settings.atlas != DEFAULT_ATLAS
    beside = rois_beside(path)
    beside = beside if beside and list(beside.names) == names else None
    rois = beside if beside and not chosen else aligned(atlas_labels(settings, Remarks()), chosen)
    if rois.coordinates is None and chosen and (known := beside or aligned(gordon_labels(), False)):
        rois = replace(
            rois, coordinates=known.coordinates, communities=rois.communities or known.communities
        )
    if coordinates is not None:
        points = aligned(read_labels(coordinates, Remarks()), True)
        if points.coordinates is None:
            raise FabisearchError("it has no columns x, y and z; add them", coordinates)
        rois = placed(
            replace(rois, communities=points.communities or rois.communities), points.coordinates
        )
    return rois


def _known(name: str, known: list[str] | tuple[str, ...], kind: str) -> str:
    for candidate in known:
        if candidate.lower() == name.lower():
            return candidate
    raise FabisearchError(
        f"it has no {kind} '{name}'; {did_you_mean(name, known) if known else 'give --labels'}"
    )


def _chosen_rois(rois: Rois, items: tuple[str, ...]) -> np.ndarray:
    chosen = np.full(len(rois), not items)
    for item in items:
        numbers = re.fullmatch(r"(\d+)(?:[-:](\d+))?", item)
        if item in rois.names or not numbers:
            chosen[rois.names.index(_known(item, rois.names, "ROI"))] = True
        elif 1 <= (first := int(numbers[1])) <= (last := int(numbers[2] or first)) <= len(rois):
            chosen[first - 1 : last] = True
        else:
            raise FabisearchError(f"it has no ROI {item}; give numbers from 1 to {len(rois)}")
    return chosen


def _colours(items: tuple[str, ...], communities: list[str]) -> dict[str, str]:
    if len(items) == 1 and "=" not in items[0]:
        items *= len(communities)
    if len(items) > len(communities):
        raise FabisearchError(
            f"{len(items)} colours are too many for {len(communities)} communities; give fewer"
        )
    colours = {}
    for item, next_in_order in zip(items, communities, strict=False):
        name, _, colour = item.rpartition("=")
        if not is_color_like(colour):
            raise FabisearchError(
                f"'{colour}' is not a colour; give a name such as red, or #RRGGBB"
            )
        name = _known(community_label(name), communities, "community") if name else next_in_order
        colours[name] = to_hex(colour)
    return colours
