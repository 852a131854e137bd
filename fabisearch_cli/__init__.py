"""Change points in the network structure of fMRI runs. Only the names exported here are public.

The functions print and write nothing. `detect` analyses one run, and `group` a study.
"""

import sys
from importlib import import_module
from types import ModuleType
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

    class _Package(ModuleType):
        def __setattr__(self, name: str, value: object) -> None:
            # Importing the subpackage `group` would put it in the place of the function.
            if name != "group" or not isinstance(value, ModuleType):
                super().__setattr__(name, value)

    sys.modules[__name__].__class__ = _Package
