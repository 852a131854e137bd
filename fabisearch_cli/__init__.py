"""Change points in the network structure of fMRI runs. Only the names exported here are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.version import __version__

if TYPE_CHECKING:
    from fabisearch_cli.analysis.findings import Analysis, Candidate
    from fabisearch_cli.analysis.network import Network
    from fabisearch_cli.api.functions import detect, estimate_network, estimate_rank, extract
    from fabisearch_cli.inputs.series import RoiSeries
    from fabisearch_cli.nmf.rank import RankEstimate

__all__ = [
    "Analysis",
    "Candidate",
    "FabisearchError",
    "Network",
    "RankEstimate",
    "RoiSeries",
    "__version__",
    "detect",
    "estimate_network",
    "estimate_rank",
    "extract",
]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `fabisearch --help` does not wait for NumPy.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = "analysis.findings" if name == "Candidate" else "api.functions"
    return getattr(import_module(f"{__name__}.{home}"), name)
