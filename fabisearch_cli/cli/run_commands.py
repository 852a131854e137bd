"""Define the commands that take runs one by one: detect, extract, rank and networks."""

from pathlib import Path
from typing import Any

import click

from fabisearch_cli.cli.flags import PATH, completing, config, force, options, talk
from fabisearch_cli.cli.usage import Command
from fabisearch_cli.settings import keys_of

_RANK_KEYS = (
    "method",
    "min_dist",
    "thin",
    "rank_search",
    "n_runs",
    "algorithm",
    "shift",
    "as_published",
)
_inputs = click.argument(
    "inputs", nargs=-1, required=True, metavar="INPUT...", shell_complete=completing("FILE")
)


@click.command(cls=Command, most_used=("out", "method", "min_dist", "atlas", "tr", "jobs"))
@_inputs
@options("out")
@config
@options(
    *keys_of("detection"),
    *keys_of("networks"),
    *keys_of("extraction"),
    *keys_of(""),
    "shared_confounds",
    "jobs",
)
@force
@talk
def detect(inputs: tuple[str, ...], **given: Any) -> None:
    """Find change points, and a network for each segment.

    Each INPUT is a 4D image, a CIFTI or GIFTI series, or a table of volumes × ROIs. An fMRIPrep
    run needs no options.

    \b
    Examples:
      fabisearch detect sub-01.nii.gz -o results
      fabisearch detect sub-*.csv --tr 2 --method scan
      fabisearch detect sub-01.nii.gz --as-published
    """
    _process("detect", inputs, given)


@click.command(cls=Command, most_used=("out", "atlas", "tr", "config"))
@_inputs
@options("out")
@config
@options(*keys_of("extraction"), "shared_confounds", "jobs")
@force
@talk
def extract(inputs: tuple[str, ...], **given: Any) -> None:
    """Write only the cleaned ROI table and its coverage.

    \b
    Examples:
      fabisearch extract sub-01.nii.gz -o series
      fabisearch extract sub-01.nii.gz --atlas my_atlas.nii.gz --no-filter
    """
    _process("extract", inputs, given)


@click.command(cls=Command, most_used=("change_points", "out", "clusters", "atlas", "config"))
@click.argument("source", metavar="INPUT", shell_complete=completing("FILE"))
@click.option(
    "--change-points",
    default="",
    metavar="LIST|FILE",
    shell_complete=completing("FILE"),
    help="Such as 50,130, or a change-point CSV. Default: the whole run.",
)
@options("out")
@config
@options("rank", *_RANK_KEYS, *keys_of("networks")[1:], *keys_of("extraction"), "seed", "jobs")
@force
@talk
def networks(source: str, change_points: str, **given: Any) -> None:
    """Estimate networks between given boundaries.

    \b
    Examples:
      fabisearch networks sub-01.nii.gz --change-points 50,130
      fabisearch networks sub-01.nii.gz --edges 100
    """
    _process("networks", (source,), given, change_points)


@click.command(cls=Command, most_used=("method", "rank_search", "n_runs", "config"))
@click.argument("source", type=PATH, metavar="INPUT")
@config
@options(*_RANK_KEYS, *keys_of("extraction"), "seed", "jobs")
@talk
def rank(source: Path, **given: Any) -> None:
    """Print the rank, with the loss curves behind it.

    \b
    Examples:
      fabisearch rank sub-01.nii.gz
      fabisearch rank sub-01.nii.gz --rank-search full
    """
    from fabisearch_cli.cli.session import session
    from fabisearch_cli.experiment.job import Job

    with session(rank="auto", **given) as call:
        job = Job("rank", source, Path(), call.settings)
        estimate = job.estimate_rank(call.plan.jobs, call.monitor.watch(job.name))
        curves = enumerate(zip(estimate.losses, estimate.shuffled_losses, strict=True), 1)
        lines = [f"{r:>4} {own:>14.4f} {shuffled:>14.4f}" for r, (own, shuffled) in curves]
        heading = [f"{'r':>4} {'loss':>14} {'shuffled':>14}"] if lines else []
        call.monitor.result([f"rank {estimate.rank}", *heading, *lines])


def _process(
    command: str, inputs: tuple[str, ...], given: dict[str, Any], change_points: str = ""
) -> None:
    from fabisearch_cli.cli.session import session
    from fabisearch_cli.experiment.experiment import process

    with session(**given) as call:
        process(call, command, inputs, change_points)
