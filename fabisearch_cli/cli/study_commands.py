"""Define the commands for many runs: run, bids and group."""

from dataclasses import replace
from typing import Any

import click

from fabisearch_cli.cli.flags import (
    PATH,
    batch,
    completing,
    config,
    launcher_flags,
    options,
    talk,
)
from fabisearch_cli.cli.usage import Command
from fabisearch_cli.settings import GROUPS, keys_of
from fabisearch_cli.settings.plan import Plan

_SETTINGS = keys_of(*GROUPS, "")
_GROUP = keys_of("group", model=Plan)
_BIDS = keys_of("bids", model=Plan)
_group_out = click.option(
    "-o",
    "--out",
    "--group-out",
    "group_out",
    metavar="DIR",
    shell_complete=completing("DIR"),
    help=Plan.model_fields["group_out"].description,
)


@click.command(cls=Command, most_used=("out", "dry_run", "jobs", "shard", "force"))
@click.argument("config", type=PATH, metavar="EXPERIMENT.yaml")
@batch
@options(
    "out",
    *keys_of("simulation", model=Plan),
    *_BIDS,
    "group",
    *_GROUP,
    "shared_confounds",
    *_SETTINGS,
)
def run(**given: Any) -> None:
    """Run an experiment: files, a BIDS folder or a simulation study.

    Finished runs are skipped, and a killed one resumes. Flags win over the file.

    \b
    Examples:
      fabisearch run study.yaml --dry-run
      fabisearch run study.yaml --method scan -o results/scan
      fabisearch run study.yaml --shard 3/10
    """
    _run_experiment(**given)


@click.command(
    cls=Command,
    most_used=("participant_label", "task", "method", "atlas", "dry_run", "config"),
)
@click.argument("bids_dir", shell_complete=completing("DIR"))
@click.argument("out", shell_complete=completing("DIR"))
@click.argument("level", type=click.Choice(["participant", "group"]))
@options(*_BIDS)
@config
@batch
@launcher_flags
@_group_out
@options(*_GROUP[1:], "shared_confounds", *_SETTINGS)
def bids(bids_dir: str, level: str, n_cpus: int | None, **given: Any) -> None:
    """Analyse fMRIPrep's output, as a BIDS App.

    \b
    Examples:
      fabisearch bids fmriprep results participant --task rest
      fabisearch bids fmriprep results participant --participant-label 01 02
      fabisearch bids fmriprep results group
    """
    if n_cpus:
        if given["jobs"] not in (None, str(n_cpus)):
            raise click.UsageError("--n-cpus and --jobs are the same option; give one of them")
        given["jobs"] = n_cpus
    if level == "participant" and given["group_out"]:
        raise click.UsageError("-o applies only to the group level; the runs' results go to OUT")
    if level == "participant":
        _run_experiment(bids=bids_dir, group=False, **given)
    elif any([given.pop("dry_run"), given.pop("shard")]):
        raise click.UsageError("--dry-run and --shard apply only to the participant level")
    else:
        _sum_up(**given)


@click.command(
    cls=Command,
    most_used=("compare", "participants", "covariates", "group_out", "events"),
)
@click.argument("out", shell_complete=completing("DIR"))
@config
@_group_out
@options(*_GROUP[1:], *_BIDS[:3], "name_pattern", "events", "seed", "report")
@talk
def group(**given: Any) -> None:
    """Analyse the runs in OUT as a study.

    It finds shared change points and states, and compares networks between groups or with a
    score. OUT is the folder that extract, detect, run or bids wrote.

    \b
    Examples:
      fabisearch group results
      fabisearch group results --compare task:drug,placebo -o results/drug
      fabisearch group results --compare age --covariates sex,mean_fd
    """
    _sum_up(**given)


def _sum_up(**given: Any) -> None:
    from fabisearch_cli.cli.session import session
    from fabisearch_cli.experiment.experiment import sum_up

    with session(**given) as call:
        sum_up(call)


def _run_experiment(dry_run: bool, shard: tuple[int, int] | None, **given: Any) -> None:
    from fabisearch_cli.cli.session import session
    from fabisearch_cli.errors import error_context
    from fabisearch_cli.experiment.experiment import run_experiment

    with session(**given) as call, error_context(given["config"]):
        # A folder on the command line replaces whatever runs a --config file names.
        replaced = {"inputs": (), "simulation": None} if "bids" in given else {}
        run_experiment(replace(call, plan=call.plan.model_copy(update=replaced)), shard, dry_run)
