"""Read an experiment's `cluster:` block, whose values arrive as text."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.experiment.execution.queues import QUEUES, Queue

_COUNTS = ("max_jobs", "cores", "processes", "job_cpu")
_SWITCHES = ("security", "nanny")
_YES_NO = dict.fromkeys(("true", "yes", "on"), True) | dict.fromkeys(("false", "no", "off"), False)
_LISTS = (
    *("job_script_prologue", "job_extra_directives", "job_directives_skip", "worker_extra_args"),
    *("env_extra", "job_extra", "header_skip", "extra"),  # dask-jobqueue's older names for them
)
# These never reach a job's script.
_FOR_THE_SCHEDULER = ("scheduler_options", "silence_logs")


@dataclass(frozen=True)
class Block:
    """Holds the checked settings of a `cluster:` block."""

    queue: Queue
    max_jobs: int
    is_secure: bool
    log_folder: Path | None
    shared_folder: Path | None
    options: dict[str, Any]  # for dask-jobqueue


def read_block(block: Mapping[str, Any]) -> Block:
    """Check the block, and separate our keys from those of dask-jobqueue."""
    kind = str(block.get("type") or "").lower()
    if kind not in QUEUES:
        raise FabisearchError(f"cluster: type must be {', '.join(QUEUES)}, not '{kind}'")
    options = {
        key: _converted(key, value)
        for key, value in block.items()
        # The work decides how many workers there are.
        if value is not None and key not in ("type", "n_workers")
    }
    return Block(
        QUEUES[kind],
        options.pop("max_jobs", 1),
        options.pop("security", True),
        _folder(options.pop("log_directory", None)),
        _folder(options.pop("shared_temp_directory", None)),
        options,
    )


def _converted(key: str, value: Any) -> Any:
    """Convert a value by its key, never by its form: 0123 may be an account."""
    allowed = None
    if key in _COUNTS:
        if str(value).isdecimal() and int(value) > 0:
            return int(value)
        allowed = "a whole number of 1 or more"
    elif key in _SWITCHES:
        if str(value).lower() in _YES_NO:
            return _YES_NO[str(value).lower()]
        allowed = "yes or no"
    elif key in _LISTS:
        lines = [line for line in (value if isinstance(value, list) else [value]) if line]
        if all(isinstance(line, str) for line in lines):
            return lines
        allowed = "a list of lines, in quotes where they hold a colon"
    elif key in _FOR_THE_SCHEDULER:
        return _inferred(value)
    elif isinstance(value, str):
        return value
    raise FabisearchError(
        f"cluster: {key} must be {allowed or 'one value'}, not {str(value)[:60]!r}"
    )


def _inferred(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _inferred(item) for key, item in value.items()}
    if isinstance(value, str):
        return int(value) if value.isdecimal() else _YES_NO.get(value.lower(), value)
    return value


def _folder(typed: str | None) -> Path | None:
    return Path(os.path.expandvars(typed)).expanduser().absolute() if typed else None
