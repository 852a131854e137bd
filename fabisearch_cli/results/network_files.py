"""Give the text of a run's network files, and the record's entries on its networks."""

import re
from dataclasses import astuple, fields
from typing import Any

from fabisearch_cli.analysis.findings import Analysis
from fabisearch_cli.networks.changes import Coupling, Move
from fabisearch_cli.results import names
from fabisearch_cli.results.delimited import matrix_text, table_text

# Every ending that `network_files` may return.
NETWORK_ENDINGS = re.compile(
    rf"{names.SEGMENT_FILE.pattern}|_segment-\d+_(clusters\.tsv|correlation\.csv)"
    r"|_change-\d+_(communities|rois)\.tsv"
)


def clusters_ending(number: int) -> str:
    """Return the name, after the stem, of a segment's table of clusters."""
    return f"_segment-{number:02d}_clusters.tsv"


def network_files(analysis: Analysis) -> dict[str, str]:
    """Return the text of each network file, by its name after the stem."""
    files = {}
    for number, network in enumerate(analysis.networks, 1):
        files[names.consensus(number)] = matrix_text(network.names, network.consensus)
        if analysis.series.settings.correlations and network.correlation is not None:
            text = matrix_text(network.names, network.correlation.round(4))
            files[f"_segment-{number:02d}_correlation.csv"] = text
        for cut in network.cuts:
            name = names.adjacency(number, None if cut is network.cuts[0] else cut.threshold)
            files[name] = matrix_text(network.names, cut.matrix)
        if network.clusters is not None and network.firmness is not None:
            clusters = [cluster or None for cluster in network.clusters.tolist()]
            rows = zip(network.names, clusters, network.firmness.round(3), strict=True)
            files[clusters_ending(number)] = table_text(["roi", "cluster", "firmness"], rows, "\t")
    # Numbered like the change points: a join begins a segment too, but has no change.
    changes = [network.change for network in analysis.networks if network.change]
    for number, change in enumerate(changes, 1):
        files[f"_change-{number:02d}_communities.tsv"] = _of_records(Coupling, change.couplings)
        files[f"_change-{number:02d}_rois.tsv"] = _of_records(Move, change.moves)
    return files


def _of_records(kind: Any, records: tuple[Any, ...]) -> str:
    return table_text([field.name for field in fields(kind)], map(astuple, records), "\t")


def describe_networks(analysis: Analysis) -> dict[str, Any]:
    """Return the record's entries on the networks and on what changed."""
    numbered = list(enumerate(analysis.networks, 1))
    return {
        "networks": [
            {
                "segment": number,
                "threshold": cut.threshold,
                "n_edges": cut.n_edges,
                "rank": network.rank,
                "n_clusters": network.n_clusters,
            }
            for number, network in numbered
            for cut in network.cuts
        ],
        "network_rank": max((network.rank or 0 for _, network in numbered), default=0) or None,
        "network_changes": [
            {
                "change_point": network.segment.start,
                "mean_correlation": list(change.mean_correlation),
                "n_rois_moved": len(change.moves),
                "n_couplings_changed": sum(c.beyond_spread for c in change.couplings),
            }
            for network in analysis.networks
            if (change := network.change)
        ],
    }
