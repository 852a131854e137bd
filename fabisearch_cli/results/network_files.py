"""What a run's results say of its networks: files by their name after the stem, and the record."""

import re
from dataclasses import astuple, fields
from typing import Any

from fabisearch_cli.analysis.findings import Analysis
from fabisearch_cli.networks.changes import Coupling, Move
from fabisearch_cli.results import names
from fabisearch_cli.results.delimited import matrix_text, table_text

# Every ending that `network_files` may return.
NETWORK_ENDINGS = re.compile(
    rf"{names.SEGMENT_FILE.pattern}|_segment-\d+_clusters\.tsv|_change-\d+_(communities|rois)\.tsv"
)


def clusters_ending(number: int) -> str:
    return f"_segment-{number:02d}_clusters.tsv"


def network_files(analysis: Analysis) -> dict[str, str]:
    files = {}
    for number, network in enumerate(analysis.networks, 1):
        files[names.consensus(number)] = matrix_text(network.names, network.consensus)
        for cut in network.cuts:
            name = names.adjacency(number, None if cut is network.cuts[0] else cut.threshold)
            files[name] = matrix_text(network.names, cut.matrix)
        if network.clusters is not None and network.firmness is not None:
            clusters = [cluster or None for cluster in network.clusters.tolist()]
            rows = zip(network.names, clusters, network.firmness.round(3), strict=True)
            files[clusters_ending(number)] = table_text(["roi", "cluster", "firmness"], rows, "\t")
        if change := network.change:
            start = f"_change-{number - 1:02d}"
            files[f"{start}_communities.tsv"] = _of_records(Coupling, change.couplings)
            files[f"{start}_rois.tsv"] = _of_records(Move, change.moves)
    return files


def _of_records(kind: Any, records: tuple[Any, ...]) -> str:
    return table_text([field.name for field in fields(kind)], map(astuple, records), "\t")


def describe_networks(analysis: Analysis) -> dict[str, Any]:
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
