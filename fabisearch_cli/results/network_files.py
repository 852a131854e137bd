"""What a run's results say of its networks: files by their name after the stem, and the record."""

from typing import Any

from fabisearch_cli.analysis.findings import Analysis
from fabisearch_cli.results import names
from fabisearch_cli.results.delimited import matrix_text


def network_files(analysis: Analysis) -> dict[str, str]:
    files = {}
    for number, network in enumerate(analysis.networks, 1):
        files[names.consensus(number)] = matrix_text(network.names, network.consensus)
        for cut in network.cuts:
            name = names.adjacency(number, None if cut is network.cuts[0] else cut.threshold)
            files[name] = matrix_text(network.names, cut.matrix)
    return files


def describe_networks(analysis: Analysis) -> dict[str, Any]:
    return {
        "networks": [
            {"segment": number, "threshold": cut.threshold, "n_edges": cut.n_edges}
            for number, network in enumerate(analysis.networks, 1)
            for cut in network.cuts
        ],
    }
