"""Declare Click's options: those of the settings and the plan, and those without a YAML key."""

import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import click
from click.shell_completion import CompletionItem
from pydantic import BaseModel

from fabisearch_cli.settings import YES_NO, Settings, describe
from fabisearch_cli.settings.fields import choices, flag, help_of
from fabisearch_cli.settings.plan import Plan
from fabisearch_cli.version import __version__

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

_SHORT = {"out": "-o", "jobs": "-j"}
PATH = click.Path(path_type=Path, readable=False)
_MB_PER_UNIT = {"": 1, "M": 1, "G": 2**10, "T": 2**20}


def completing(metavar: str, words: Sequence[str] = ()) -> Callable[..., list[CompletionItem]]:
    """Return a shell completer: of folders or files if the metavar says so, else of `words`."""

    def complete(ctx: click.Context, param: click.Parameter, typed: str) -> list[CompletionItem]:
        if metavar == "DIR" or "FILE" in metavar:
            return [CompletionItem(typed, type="dir" if metavar == "DIR" else "file")]
        return [CompletionItem(word) for word in words if word.startswith(typed)]

    return complete


def options(*keys: str) -> Decorator:
    """Return a decorator that adds the Click options of these settings.

    An option that is not given stays None, so that a YAML file can set it.
    """
    return _all(_option(key, Plan if key in Plan.model_fields else Settings) for key in keys)


def _option(key: str, model: type[BaseModel]) -> Decorator:
    field, name = model.model_fields[key], flag(key)
    if describe(key, "allowed", model) == YES_NO:
        return click.option(f"{name}/--no-{name[2:]}", key, default=None, help=help_of(model, key))
    metavar, words = describe(key, "metavar", model), choices(model, key)
    return click.option(
        *([_SHORT[key]] if key in _SHORT else []),
        name,
        *([f"--{key}"] if key.endswith(("_label", "_filter_file")) else []),
        key,
        type=None if metavar else click.Choice(words, case_sensitive=False),
        metavar=metavar or None,
        multiple=field.default == (),
        shell_complete=completing(metavar, words),
        help=help_of(model, key),
    )


def _all(decorators: Iterable[Decorator]) -> Decorator:
    listed = list(decorators)

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(listed):
            function = decorator(function)
        return function

    return decorate


def _shard(
    context: click.Context, parameter: click.Parameter, value: str | None
) -> tuple[int, int] | None:
    if value is None:
        return None
    index, _, count = value.partition("/")
    if not (index.isdecimal() and count.isdecimal() and 1 <= int(index) <= int(count)):
        raise click.BadParameter(f"give I/N with I from 1 to N, such as 3/10, not '{value}'")
    return int(index), int(count)


config = click.option(
    "-c",
    "--config",
    type=PATH,
    metavar="FILE",
    help="Settings from an experiment's YAML; flags win.",
)
force = click.option("--force", is_flag=True, help="Compute again even what is up to date.")
talk = _all(
    [
        click.option(
            "-q", "--quiet", is_flag=True, help="Print only the result, warnings and errors."
        ),
        click.option(
            "-v",
            "--verbose",
            is_flag=True,
            help="Print the settings, all about each run, and an error's details.",
        ),
    ]
)
batch = _all(
    [
        click.option("--dry-run", is_flag=True, help="List what would run, and estimate the time."),
        click.option(
            "--shard",
            metavar="I/N",
            callback=_shard,
            help="Do only the I-th of N parts, counted from 1.",
        ),
        options("scheduler", "jobs"),
        force,
        talk,
    ]
)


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
