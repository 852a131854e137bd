"""The commands for many runs: run, bids and group."""

import sys
from contextlib import closing
from itertools import tee
from typing import Any

import click

from fabisearch_cli.cli.launcher import launcher_flags
from fabisearch_cli.cli.options import (
    PATH,
    ListsAfterFlags,
    batch,
    completing,
    config,
    options,
    talk,
)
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


@click.command(cls=ListsAfterFlags, most_used=("out", "dry_run", "jobs", "shard", "force"))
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
    cls=ListsAfterFlags,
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
    cls=ListsAfterFlags,
    most_used=("compare", "participants", "covariates", "group_out", "events", "config"),
)
@click.argument("out", shell_complete=completing("DIR"))
@config
@_group_out
@options(*_GROUP[1:], *_BIDS[:3], "name_pattern", "events", "seed", "report")
@talk
def group(**given: Any) -> None:
    """Analyse the runs in OUT as a study: shared change points, states and comparisons.

    OUT is the folder that extract, detect, run or bids wrote.

    \b
    Examples:
      fabisearch group results
      fabisearch group results --task story --events story_events.tsv -o results/story
      fabisearch group results --compare task:drug,placebo
      fabisearch group results --compare group:patient,control --covariates age,mean_fd
    """
    _sum_up(**given)


def _sum_up(**given: Any) -> None:
    from fabisearch_cli.cli.session import session
    from fabisearch_cli.experiment.experiment import sum_up

    with session(**given) as s:
        s.console.result(sum_up(s.plan, s.settings, s.remarks, s.console))


def _run_experiment(dry_run: bool, shard: tuple[int, int] | None, **given: Any) -> None:
    from fabisearch_cli.cli.session import session
    from fabisearch_cli.errors import error_context
    from fabisearch_cli.experiment import experiment
    from fabisearch_cli.experiment.execution import execute
    from fabisearch_cli.experiment.forecast import Forecast

    with session(**given) as s, error_context(given["config"]):
        # A folder on the command line replaces whatever runs a --config file names.
        plan = s.plan.model_copy(
            update={"inputs": (), "simulation": None} if "bids" in given else {}
        )
        everything = experiment.tasks_of(plan, s.settings, s.force, s.remarks)
        tasks = everything[shard[0] - 1 :: shard[1]] if shard else everything
        if dry_run:
            forecast = Forecast(plan.jobs)
            failures = s.console.report(map(forecast.of, tasks))
            s.console.result([forecast.total()])
        else:
            experiment.begin(plan, s.settings, s.remarks)
            with closing(execute(tasks, plan, s.console.watch)) as running:
                shown, outcomes = tee(running)
                failures = s.console.report(shown)
            # The group waits for a last call without --shard, which skips what is done.
            plan = plan.model_copy(update={"group": plan.group and not shard})
            s.console.result(
                experiment.conclude(
                    plan, s.settings, everything, list(outcomes), s.remarks, s.console
                )
            )
        if failures:
            sys.exit(1)
