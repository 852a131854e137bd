"""Change points in the network structure of fMRI runs. Only the names exported here are public.

The functions print and write nothing. `detect` analyses one run, and `group` a study.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.version import __version__

__all__ = [
    "Analysis",
    "Candidate",
    "FabisearchError",
    "Network",
    "Options",
    "RankEstimate",
    "RoiSeries",
    "Study",
    "__version__",
    "detect",
    "estimate_network",
    "estimate_rank",
    "extract",
    "group",
    "load",
]

if TYPE_CHECKING:
    from fabisearch_cli.api import (
        Analysis,
        Candidate,
        Network,
        Options,
        RankEstimate,
        RoiSeries,
        Study,
        detect,
        estimate_network,
        estimate_rank,
        extract,
        group,
        load,
    )
else:
    # Imported on first use, so that `fabisearch --help` does not wait for NumPy. A type checker
    # must not see this, or it would accept any name.
    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.api"), name)

    def __dir__() -> list[str]:
        return __all__
