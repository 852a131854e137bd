"""Declare and fill the tables of a comparison: who was compared, their data, their networks."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from fabisearch_cli.results.tables import File, Filled, Table
from fabisearch_cli.stats.correction import LEVEL
from fabisearch_cli.study.comparison.balance import Balance, sides_of
from fabisearch_cli.study.comparison.comparison import Comparison
from fabisearch_cli.study.comparison.network_test import NetworkComparison

SUBJECTS = Table(
    "compare_subjects.csv",
    "Who was compared, and why any subject was not.",
    ("subject", "side", "n_runs", "left_out", "by"),
    notes={"side, by": "The level or score of `--compare`, and of `--by`"},
)
QUALITY = Table(
    "compare_quality.csv",
    "Each side's motion, censoring, length, TR and noise.",
    ("measure", "side", "n_subjects", "mean", "p_value"),
    notes={"p_value": "Of a difference, or of a slope; corrected over the measures"},
)
NETWORKS = Table(
    "compare_networks.csv",
    "Whether the whole-run networks differ: in all, then in each pair of levels.",
    ("contrast", "p_value", "effect", "n_subjects"),
    notes={"effect": "The share of the edges' variance that is explained beyond chance"},
)
NETWORK_ROIS = Table(
    "compare_network_rois.csv",
    "Whether each ROI's edges differ, corrected over ROIs.",
    ("contrast", "roi", "effect", "p_value", "community"),
)
NETWORK_CONNECTIVITY = Table(
    "compare_network_connectivity.csv",
    "The difference in mean correlation within and between communities.",
    ("contrast", "community_a", "community_b", "difference", "ci_low", "ci_high", "p_value"),
    notes={"difference": "The first level minus the second; with a score, the slope per unit"},
)
NETWORK_EDGES = Table(
    "compare_network_edges.csv",
    "The significant edges, with their difference in correlation.",
    ("contrast", "roi_a", "roi_b", "difference", "p_value"),
)
NETWORK_MAP = File(
    "compare_network_rois{label}.nii.gz",
    "The ROIs' effects as maps, if there is an atlas.",
)


def comparison_tables(comparison: Comparison, balances: Sequence[Balance]) -> list[Filled]:
    """Return the tables of who was compared, and of their data's quality."""
    numbers = {subject: n for n, subject in enumerate(comparison.subjects)}
    levels = comparison.factors[0].levels
    cells = sorted(
        comparison.cells,
        key=lambda cell: (numbers[cell.subject], levels and levels.index(str(cell.levels[0]))),
    )
    subjects: list[tuple[object, ...]] = [
        (cell.subject, side, len(cell.runs), None, by)
        for cell in cells
        for side, by in [(*cell.levels, None)[:2]]
    ]
    subjects += [(subject, None, 0, why, None) for subject, why in comparison.left_out.items()]
    quality = [
        (one.measure.name, side, int(np.isfinite(own).sum()), np.nanmean(own), one.p_value)
        for one in balances
        for side, inside in sides_of(comparison).items()
        if np.isfinite(own := one.values[inside]).any()
    ]
    return [SUBJECTS.of(subjects), QUALITY.of(quality)]


def network_tables(comparison: Comparison, found: NetworkComparison) -> list[Filled]:
    """Return the four tables of the networks' comparison, and its maps if there is an atlas."""
    names, communities = found.parcellation.rois.names, found.parcellation.communities
    whole = [(comparison.name, found.p_value, found.effect, found.n_subjects)]
    if len(comparison.factors[0].pairs) * len(comparison.factors[-1].pairs) > 1:
        whole += [(d.contrast.name, d.p_value, d.effect, d.n_subjects) for d in found.differences]
    ends = np.transpose(np.triu_indices(len(names), 1))
    rois, pairs, edges = [], [], []
    for one in found.differences:
        contrast = one.contrast.name
        columns = names, one.roi_effects, one.roi_p_values, communities
        rois += [(contrast, *row) for row in zip(*columns, strict=True)]
        pairs += [(contrast, *pair) for pair in one.communities]
        edges += [
            (contrast, names[a], names[b], one.edge_differences[n], one.edge_p_values[n])
            for n, (a, b) in zip(one.edges, ends[one.edges], strict=True)
        ]
    tables = NETWORKS.of(whole), NETWORK_ROIS.of(rois), NETWORK_CONNECTIVITY.of(pairs)
    return [*tables, NETWORK_EDGES.of(edges), *_maps(found)]


def _maps(found: NetworkComparison) -> Iterator[Filled]:
    if found.parcellation.volume is None:
        return
    for number, one in enumerate(found.differences, 1):
        safe = re.sub("[^A-Za-z0-9]+", "-", one.contrast.name)[:60]
        label = f"_{number:02d}-{safe}" * bool(found.differences[1:])
        significant = np.where(one.roi_p_values < LEVEL, one.roi_effects, 0)
        for kind, values in (("effect", one.roi_effects), ("significant", significant)):
            yield NETWORK_MAP.of(found.parcellation.painted(values), label=f"{label}_{kind}")
