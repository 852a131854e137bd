"""The networks in plain words."""

import numpy as np

from fabisearch_cli.analysis.findings import Analysis
from fabisearch_cli.core.rois import Rois
from fabisearch_cli.core.timeline import Segment
from fabisearch_cli.networks.changes import CLEAR_SPREADS, N_RESAMPLES, Change, Coupling
from fabisearch_cli.report.common.cluster_key import main_communities
from fabisearch_cli.report.common.drawing import community_label
from fabisearch_cli.wording import counted, listed

_MOST_CHANGES_TOLD, _MOST_ROIS_TOLD = 10, 3


def volumes(segment: Segment) -> str:
    """Counted from 1, both ends included."""
    return f"volumes {segment.start + 1}–{segment.stop}"


def _pair_name(coupling: Coupling) -> str:
    a, b = map(community_label, (coupling.community_a, coupling.community_b))
    return f"within {a}" if a == b else f"between {a} and {b}"


def _who_moved(change: Change, rois: Rois) -> str:
    moved = np.flatnonzero(np.isin(rois.names, [move.roi for move in change.moves]))
    if len(moved) <= _MOST_ROIS_TOLD:
        which = ", ".join(move.roi for move in change.moves)
    else:
        which = (communities := main_communities(rois, moved)) and f"many in {communities}"
    return f"{counted(len(moved), 'ROI')} clearly changed cluster" + (which and f" ({which})")


def change_text(change: Change, rois: Rois) -> str:
    clear = [coupling for coupling in change.couplings if coupling.beyond_spread]
    if not clear and not change.moves:
        return "no ROI clearly changed cluster, and no coupling clearly rose or fell"
    parts = [_who_moved(change, rois)] if change.moves else []
    for verb, sign in (("rose", 1), ("fell", -1)):
        if most := next((c for c in clear if sign * c.difference > 0), None):
            values = f"{most.before:z.2f} to {most.after:z.2f}"
            parts.append(f"coupling {verb} most {_pair_name(most)} (r {values})")
    return "; ".join(parts)


def network_lines(analysis: Analysis) -> list[str]:
    if not (networks := analysis.networks):
        return []
    counts = [
        " / ".join(
            f"{cut.n_edges}{'' if cut.threshold is None else f' (λ = {cut.threshold:g})'}"
            for cut in network.cuts
        )
        for network in networks
    ]
    chosen, rois = "", analysis.series.rois
    if analysis.series.settings.clusters == "auto":
        chosen = f" in {listed([network.n_clusters for network in networks])} clusters"
    changes = [
        f"After volume {network.segment.start}: {change_text(network.change, rois)}."
        for network in networks
        if network.change and len(networks) <= _MOST_CHANGES_TOLD + 1
    ]
    return [f"{counted(len(counts), 'network')}, with {listed(counts)} edges{chosen}.", *changes]


def network_methods(analysis: Analysis) -> str:
    s, networks = analysis.series.settings, analysis.networks
    stable = s.network_method == "stable"
    how = "k-means" if stable else "complete linkage"
    if s.clusters == "auto":
        cut = f"cut by {how} into the number of clusters that was most stable across resamples"
    elif s.clusters:
        most = max(network.n_clusters or 0 for network in networks) if stable else s.clusters
        cut = f"cut into {'' if stable else 'at most '}{counted(most, 'cluster')} by {how}"
    elif s.edges:
        cut = f"thresholded to come closest to {s.edges} edges"
    else:
        cut = f"thresholded at {listed([f'{level:g}' for level in s.threshold])}"
    ranks = listed(sorted({network.rank or analysis.rank for network in networks}))
    text = (
        f"Each segment's network is the consensus of {s.network_runs} factorisations at rank "
        f"{ranks}, {cut}."
    )
    if stable:
        text += (
            " Each was a symmetric non-negative factorisation of the positive correlations in a "
            "circular block bootstrap resample of the segment, after each volume had been centred "
            "and scaled across ROIs; the consensus is the mean cosine of two ROIs' squared "
            "loadings."
        )
    if len(networks) > 1:
        text += (
            " Differences between adjacent segments are described, not tested; those above "
            f"{CLEAR_SPREADS} standard deviations over {N_RESAMPLES} block bootstrap resamples are "
            "named."
        )
    return text
