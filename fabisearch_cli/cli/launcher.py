"""Declare the flags that launchers pass to every BIDS App."""

import re
from collections.abc import Callable
from typing import Any

import click

from fabisearch_cli.version import __version__

_MB_PER_UNIT = {"": 1, "M": 1, "G": 2**10, "T": 2**20}


def _spellings(*names: str) -> list[str]:
    return list(dict.fromkeys(f"--{n.replace('_', joint)}" for n in names for joint in "-_"))


def _megabytes(
    context: click.Context, parameter: click.Parameter, value: str | None
) -> float | None:
    if value is None:
        return None
    found = re.fullmatch(r"(\d+(?:\.\d+)?) ?(?:([MGT])B?)?", value.upper())
    if not found or not float(found[1]):
        raise click.BadParameter(f"give megabytes, such as 8000, or a size like 8G, not '{value}'")
    return float(found[1]) * _MB_PER_UNIT[found[2] or ""]


def launcher_flags(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add --n_cpus, --mem_mb, --skip_bids_validator and --version to a command."""
    for decorator in (
        click.version_option(__version__, prog_name="fabisearch"),
        click.option(
            *_spellings("skip_bids_validator", "skip_bids_validation"),
            is_flag=True,
            expose_value=False,
            help="Accepted for launchers; the BIDS validator is never run.",
        ),
        click.option(
            *_spellings("mem_mb"),
            metavar="MB",
            callback=_megabytes,
            help="Stop with an error as soon as this process uses more memory than this.",
        ),
        click.option(
            *_spellings("n_cpus", "nprocs"),
            "n_cpus",
            metavar="N",
            type=click.IntRange(1, 1024),
            help="The same as --jobs.",
        ),
    ):
        command = decorator(command)
    return command
