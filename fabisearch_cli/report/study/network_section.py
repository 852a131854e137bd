"""Tell the reader whether the whole-run networks differ, and where."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from fabisearch_cli.core.timeline import HAEMODYNAMIC_DELAY_S
from fabisearch_cli.report.common.roi_labels import UNASSIGNED, community_label, pair_name
from fabisearch_cli.report.study.network_figure import network_figure
from fabisearch_cli.report.study.section import Answer, PageTable, Section, StudyFigure
from fabisearch_cli.report.study.statements import (
    differ_text,
    difference_text,
    interval_text,
    roi_name,
    sample_text,
)
from fabisearch_cli.results.tables import File, Matrix, Table
from fabisearch_cli.stats.correction import LEVEL
from fabisearch_cli.stats.enrichment import enriched
from fabisearch_cli.study.comparison import comparison_tables as tables
from fabisearch_cli.study.comparison.comparison import Comparison
from fabisearch_cli.study.comparison.network_test import (
    N_FOLDS,
    CommunityDifference,
    NetworkComparison,
    NetworkDifference,
)
from fabisearch_cli.study.overview import Overview
from fabisearch_cli.wording import counted, listed, p_cell, p_text, some_of

_TITLE = "Whole-run networks"
_MOST_NAMED, _MOST_ROWS = 3, 10
_FIXED_ORDER = (
    "Everyone had the conditions in one order, so the difference includes whatever else changes "
    "over a run, such as drowsiness."
)

FIGURE = File("figure_compare_networks.pdf", "How the networks differ: in whom, and where.")
SCORES = Table(
    "figure_compare_networks.csv",
    "The subjects' cross-validated network scores.",
    ("subject", "side", "by", "score"),
)
DIFFERENCE = Matrix("figure_compare_networks_difference.csv", "The difference in r.")


def sections(overview: Overview) -> list[Section]:
    """Return the section on the comparison of networks, if there is a comparison."""
    comparison, found = overview.comparison, overview.network_comparison
    if comparison is None or found is None:
        return []
    if isinstance(found, str):
        return [Section(_TITLE, None, True, untested=f"The networks were not compared: {found}.")]
    is_found = found.p_value < LEVEL
    verb = differ_text(comparison)
    claim = f"The networks {verb}" if is_found else f"The networks were not found to {verb}"
    effect = f"{found.effect:.1%} of the edges' variance explained; " * (
        is_found and found.effect > 0.0005
    )
    statistics = f"{sample_text(comparison)}; {effect}{p_text(found.p_value)}"
    return [
        Section(
            _TITLE,
            Answer(claim, statistics, found.p_value),
            is_comparison=True,
            details=list(_details(comparison, found)) if is_found else [],
            cautions=[_FIXED_ORDER] * (is_found and _has_one_order(comparison)),
            content=[_figure(comparison, found), *(_tables(comparison, found) if is_found else ())],
            methods=_methods(comparison, found),
            supplement=_supplement(comparison, found),
        )
    ]


def _has_one_order(comparison: Comparison) -> bool:
    orders = {tuple(event.name for event in run.events) for run in comparison.runs}
    return comparison.is_of_events and len(orders) == 1


def _significant_pairs(one: NetworkDifference) -> list[CommunityDifference]:
    found = (pair for pair in one.communities if pair.p_value < LEVEL)
    return sorted(found, key=lambda pair: -abs(pair.difference))


def _details(comparison: Comparison, found: NetworkComparison) -> Iterator[str]:
    one, parcellation = found.leading, found.parcellation
    where = "Where"
    if found.differences[1:]:
        pairs = [d for d in found.differences if d.p_value < LEVEL]
        if not pairs:
            yield "No single pair of levels is significant after correction."
            return
        named = some_of([d.contrast.name for d in pairs], 2 * _MOST_NAMED)
        bound = p_text(*(d.p_value for d in pairs))
        count = f"{len(pairs)} of {len(found.differences)} pairs differ: {named}"
        count = count if len(pairs) < len(found.differences) else f"All {len(pairs)} pairs differ"
        yield f"{count} (corrected {bound})."
        where = f"Where, for {one.contrast.name}"
    rois = "no single ROI"
    if one.rois:
        names = [roi_name(parcellation.rois.names[roi]) for roi in one.rois[:_MOST_NAMED]]
        most = "most strongly " * (len(one.rois) > _MOST_NAMED)
        rois = f"{len(one.rois)} of {len(parcellation.rois)} ROIs ({most}{listed(names)}"
        labels = [community_label(name) for name in parcellation.communities]
        often = [e.name for e in enriched(labels, np.array(one.rois)) if e.name != UNASSIGNED]
        if often and parcellation.has_named_communities:
            rois += f"; more in {listed(often[:_MOST_NAMED])} than its size explains"
        rois += ")"
    pairs_found = _significant_pairs(one)
    n_pairs, n_edges = (
        counted(n, noun) if n else f"no {noun}"
        for n, noun in ((len(pairs_found), "pair"), (len(one.edges), "edge"))
    )
    yield f"{where}: {rois}, {n_pairs} of communities and {n_edges}, at corrected p < {LEVEL}."
    if pairs_found:
        pair = pairs_found[0]
        yield (
            f"The largest is in the mean correlation {pair_name(*pair[:2])}: "
            f"{difference_text(comparison, one.contrast)}, {pair.difference:.2g} (95% CI "
            f"{pair.ci_low:.2g} to {pair.ci_high:.2g})."
        )
        for cluster in dict.fromkeys(() if parcellation.has_named_communities else pair[:2]):
            inside = np.array(parcellation.rois.names)[np.equal(parcellation.communities, cluster)]
            yield f"{cluster} holds the ROIs {some_of(inside.tolist(), 2 * _MOST_NAMED)}."


def _figure(comparison: Comparison, found: NetworkComparison) -> StudyFigure:
    one, rois = found.leading, found.parcellation.rois
    matrix = np.zeros((len(rois), len(rois)))
    matrix[np.triu_indices(len(rois), 1)] = one.edge_differences
    matrix += matrix.T
    scores = [
        (cell.subject, *(*cell.levels, None)[:2], score)
        for cell, score in zip(comparison.cells, found.scores, strict=True)
    ]
    caption = (
        "Each dot is a subject's network, scored along the pattern of edges that the other "
        "subjects give, so that their own label plays no part. The matrices show Pearson's r, "
        f"{difference_text(comparison, one.contrast)}"
        f"{', which is the clearest contrast' * bool(found.differences[1:])}."
    )
    if found.p_value < LEVEL:
        caption += " Dots in them, and the ROIs and edges in colour, are significant."
    if found.parcellation.source != "labels":
        caption += f" {found.parcellation.origin}"
    return StudyFigure(
        FIGURE,
        partial(network_figure, comparison, found, matrix),
        caption,
        [SCORES.name, DIFFERENCE.name, tables.NETWORKS.name],
        [SCORES.of(scores), DIFFERENCE.of(rois.names, matrix)],
    )


def _tables(comparison: Comparison, found: NetworkComparison) -> Iterator[PageTable]:
    is_several, rois = bool(found.differences[1:]), found.parcellation.rois
    if is_several:
        rows = [
            {
                "Contrast": one.contrast.name,
                "Subjects": one.n_subjects,
                "Variance explained": f"{max(one.effect, 0):.1%}",
                "Corrected p": p_cell(one.p_value),
                "ROIs": len(one.rois),
                "Edges": len(one.edges),
            }
            for one in found.differences
        ]
        yield PageTable(rows, tables.NETWORKS.name)
    one = found.leading
    what = difference_text(comparison, one.contrast)
    roi_rows = [
        {
            "ROI": roi_name(rois.names[roi]),
            "Community": community_label(found.parcellation.communities[roi]),
            "Variance explained": f"{one.roi_effects[roi]:.1%}",
            "Corrected p": p_cell(one.roi_p_values[roi]),
        }
        for roi in one.rois
    ]
    yield PageTable(
        roi_rows, tables.NETWORK_ROIS.name, f"For {one.contrast.name}." * is_several, _MOST_ROWS
    )
    pair_rows = [
        {
            "Mean correlation": pair_name(*pair[:2]),
            "Effect (95% CI)": interval_text(pair.difference, pair.ci_low, pair.ci_high, ".2g"),
            "Corrected p": p_cell(pair.p_value),
        }
        for pair in _significant_pairs(one)
    ]
    note = f"The effect is {what}; its interval is not corrected."
    yield PageTable(pair_rows, tables.NETWORK_CONNECTIVITY.name, note, _MOST_ROWS)


def _methods(comparison: Comparison, found: NetworkComparison) -> str:
    volumes = (
        f" in each condition's volumes, delayed by {HAEMODYNAMIC_DELAY_S:g} s"
    ) * comparison.is_of_events
    flips = "sign flips" if comparison.contrasts[0].design.is_one_sample else "permutations"
    pairs = ", also over the pairs of levels," * bool(found.differences[1:])
    return (
        "Each subject's network was the matrix logarithm of R + I, where R is the correlation "
        f"matrix of the prewhitened series{volumes}. The whole network, and then each ROI's "
        f"edges, were tested by a U-statistic (Chen and Qin, 2010) with {found.n_draws} {flips}. "
        "Single edges, and the mean Pearson correlations within and between communities, were "
        "tested by t statistics that allow unequal variances. Each kind of test was family-wise "
        f"corrected{pairs} by the max statistic (Westfall and Young, 1993)."
    )


def _supplement(comparison: Comparison, found: NetworkComparison) -> str:
    sentences = [
        "For the networks, prewhitening flattened the ROIs' mean spectrum and scaled each volume "
        "to unit length. The whole network's test "
        "spent 80% of the level on all edges, and 20% on the largest t of the communities' "
        "mean correlations.",
        "Before permuting, each group was scaled by its own residual standard deviation."
        * bool(comparison.groups.any()),
        "The test of any difference averaged the pairs' statistics." * bool(found.differences[1:]),
        "A subject's conditions were cut into parts of equally many volumes, whose networks were "
        "averaged; evoked responses were not regressed out." * comparison.is_of_events,
        f"The subjects' scores were cross-validated in up to {N_FOLDS} folds"
        + (
            " of whole families."
            if comparison.blocks.n_families < len(comparison.subjects)
            else "."
        ),
        found.parcellation.origin,
    ]
    return " ".join(filter(None, sentences))
