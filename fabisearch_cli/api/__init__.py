"""The functions that programs call, and the types that they take and return."""

from fabisearch_cli.analysis.findings import Candidate, Network
from fabisearch_cli.api.analysis import Analysis
from fabisearch_cli.api.functions import detect, estimate_network, estimate_rank, extract
from fabisearch_cli.api.loading import load
from fabisearch_cli.api.options import Options
from fabisearch_cli.api.study import Study, group
from fabisearch_cli.core.series import RoiSeries
from fabisearch_cli.nmf.rank import RankEstimate

__all__ = [
    "Analysis",
    "Candidate",
    "Network",
    "Options",
    "RankEstimate",
    "RoiSeries",
    "Study",
    "detect",
    "estimate_network",
    "estimate_rank",
    "extract",
    "group",
    "load",
]
