"""Lists the methods. Each is a line here, and a folder in `detection/` with an `entry.py`."""

from importlib import import_module
from typing import Any

METHODS = {
    "fabisearch": "fabisearch",
    "scan": "surrogate",
    "ncpd": "ncpd",
}


def entry_of(name: str) -> Any:
    """Import a method's declaration on first use, so that `--help` does not wait for NumPy."""
    return import_module(f"fabisearch_cli.detection.{METHODS[name]}.entry").METHOD
