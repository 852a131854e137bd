"""Click options, made from the fields of the settings and the plan."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import click
from click.shell_completion import CompletionItem
from pydantic import BaseModel

from fabisearch_cli.cli.help import Command
from fabisearch_cli.settings import YES_NO, Settings, describe
from fabisearch_cli.settings.fields import choices, flag, help_of
from fabisearch_cli.settings.plan import Plan

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

_SHORT = {"out": "-o", "jobs": "-j"}
PATH = click.Path(path_type=Path, readable=False)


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
        click.option("-q", "--quiet", is_flag=True, help="Print no progress."),
        click.option(
            "-v", "--verbose", is_flag=True, help="Print the settings, and the details of an error."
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


class ListsAfterFlags(Command):
    """A command that takes `--participant-label 01 02` as BIDS Apps do, and Click does not."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        many = {name for p in self.params if p.metavar == "LABEL..." for name in p.opts}
        spread: list[str] = []
        current, n_positional, expects_value = None, 0, False
        takes_value = {
            name
            for p in self.params
            if isinstance(p, click.Option) and not p.is_flag
            for name in p.opts
        }
        for argument in args:
            if expects_value:
                expects_value = False
            elif argument.startswith("-"):
                current, expects_value = (
                    argument if argument in many else None,
                    argument in takes_value,
                )
            elif current and n_positional >= sum(
                isinstance(p, click.Argument) for p in self.params
            ):
                spread.append(current)
            else:
                n_positional += 1
            spread.append(argument)
        return super().parse_args(ctx, spread)
