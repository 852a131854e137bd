"""Wrap every command's work: merge options, report errors, set the exit status."""

import math
import re
import sys
import traceback
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import click

from fabisearch_cli.cli.console import Console
from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.errors import FabisearchError, error_context, explain
from fabisearch_cli.experiment.config import anchored, checked, read_config, resolved_text
from fabisearch_cli.experiment.tasks import Call
from fabisearch_cli.settings import PATH_KEYS, overlay
from fabisearch_cli.settings.fields import flag


@contextmanager
def session(
    config: Path | None = None,
    quiet: bool = False,
    verbose: bool = False,
    force: bool = False,
    mem_mb: float | None = None,
    **flags: Any,
) -> Iterator[Call]:
    """Merge the flags over the YAML file, and turn any error into a message and exit status 1."""
    flags = {key: value for key, value in flags.items() if value not in (None, ())}
    try:
        flags |= checked(flags)[0].pick(*(key for key in PATH_KEYS if key in flags))
    except FabisearchError as error:
        keys = "|".join(flags)
        cause, comma, value = str(error).partition(", not ")
        named = re.sub(rf"(^|(?<=and )|(?<=below ))({keys})\b", lambda key: flag(key[2]), cause)
        raise click.UsageError(named + comma + value) from None
    console = Console(quiet, verbose)
    remarks = Remarks()
    try:
        with error_context(config):
            from_file = read_config(config, remarks) if config else {}
            settings, plan = checked(overlay(from_file, anchored(flags, Path())))
        plan = plan.model_copy(update=anchored({"out": plan.out}, Path()))
        if verbose:
            console.note(resolved_text(settings, plan))
        with _within_memory(mem_mb, console) if mem_mb else nullcontext():
            yield Call(plan, settings, console, force, remarks)
    except (click.ClickException, BrokenPipeError):
        raise
    except Exception as error:
        console.error(explain(error), traceback.format_exc())
        sys.exit(1)
    finally:
        console.close()
        for warning in remarks.warnings:
            console.alert(warning)
    if console.has_failures:
        sys.exit(1)


def _within_memory(megabytes: float, console: Console) -> AbstractContextManager[None]:
    from fabisearch_cli.runtime.memory import memory_limit

    def report_excess(held: float) -> None:
        console.close()
        console.error(
            f"stopped at {math.ceil(held)} MB of memory, past --mem-mb {megabytes:.0f}; allow "
            "more, or use fewer --jobs, and the command picks up from here"
        )

    return memory_limit(megabytes, report_excess)
