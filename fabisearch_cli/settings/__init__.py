"""Every option once: type, default and help. Flags, YAML keys and stored JSON come from here."""

from fabisearch_cli.settings.combined import (
    GROUPS,
    Settings,
    describe,
    keys_of,
    make_settings,
    overlay,
)
from fabisearch_cli.settings.extraction import DEFAULT_ATLAS, NOT_PATHS, PATH_KEYS
from fabisearch_cli.settings.fields import YES_NO, did_you_mean, validated
from fabisearch_cli.settings.networks import DEFAULT_CLUSTERS

__all__ = [
    "DEFAULT_ATLAS",
    "DEFAULT_CLUSTERS",
    "GROUPS",
    "NOT_PATHS",
    "PATH_KEYS",
    "YES_NO",
    "Settings",
    "describe",
    "did_you_mean",
    "keys_of",
    "make_settings",
    "overlay",
    "validated",
]
