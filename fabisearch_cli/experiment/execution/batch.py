"""Moved."""

from fabisearch_cli.experiment.execution.queue_scheduler import (  # noqa: F401  # FORWARD
    _unwinding_when_terminated,
)
