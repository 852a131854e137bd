"""Provide computations with threads, random streams, progress reports and checkpoints."""

from fabisearch_cli.runtime.threads import (
    Checkpoints,
    Progress,
    Runtime,
    Value,
    available_cores,
    digest,
)

__all__ = ["Checkpoints", "Progress", "Runtime", "Value", "available_cores", "digest"]
