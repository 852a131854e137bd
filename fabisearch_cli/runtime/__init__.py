"""Provide computations with threads, random streams, progress reports and checkpoints."""

from fabisearch_cli.runtime.checkpoints import Checkpoints, Value, digest
from fabisearch_cli.runtime.cores import available_cores
from fabisearch_cli.runtime.progress import Progress
from fabisearch_cli.runtime.threads import Runtime

__all__ = ["Checkpoints", "Progress", "Runtime", "Value", "available_cores", "digest"]
