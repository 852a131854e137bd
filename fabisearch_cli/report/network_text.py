"""The networks in plain words."""

from fabisearch_cli.analysis.findings import Analysis
from fabisearch_cli.wording import counted, listed


def network_lines(analysis: Analysis) -> list[str]:
    if not analysis.networks:
        return []
    counts = [
        " / ".join(
            f"{cut.n_edges}{'' if cut.threshold is None else f' (λ = {cut.threshold:g})'}"
            for cut in network.cuts
        )
        for network in analysis.networks
    ]
    return [f"{counted(len(counts), 'network')}, with {listed(counts)} edges."]


def network_methods(analysis: Analysis) -> str:
    s = analysis.series.settings
    if s.clusters:
        cut = f"cut into at most {s.clusters} clusters by complete linkage"
    elif s.edges:
        cut = f"thresholded to come closest to {s.edges} edges"
    else:
        cut = f"thresholded at {listed([f'{level:g}' for level in s.threshold])}"
    return f"Each segment's network is the consensus of {s.network_runs} factorisations, {cut}."
