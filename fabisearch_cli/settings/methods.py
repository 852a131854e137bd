"""Lists the methods. Each is a line here, naming the module in `detection/` that has its METHOD."""

from importlib import import_module
from typing import Any

METHODS = {
    "fabisearch": "fabisearch.fabisearch_method",
    "scan": "scan_method",
    "ncpd": "ncpd",
}


def entry_of(name: str) -> Any:
    """Import a method's declaration on first use, so that `--help` does not wait for NumPy."""
    return import_module(f"fabisearch_cli.detection.{METHODS[name]}").METHOD
