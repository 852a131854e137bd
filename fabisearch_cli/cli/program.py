"""Define the program, and its commands plot and simulate.

Commands import their work when they run, so that --help stays quick.
"""

from pathlib import Path
from typing import Any

import click

from fabisearch_cli.cli import run_commands, study_commands
from fabisearch_cli.cli.flags import PATH, completing, options, talk
from fabisearch_cli.cli.usage import Command
from fabisearch_cli.settings.plan import SIMULATIONS
from fabisearch_cli.version import __version__

_VIEWS = ("left", "right", "top", "front", "left-only", "right-only")


def _items(
    context: click.Context, parameter: click.Parameter, values: tuple[str, ...]
) -> tuple[str, ...]:
    return tuple(item.strip() for value in values for item in value.split(",") if item.strip())


def _views(
    context: click.Context, parameter: click.Parameter, values: tuple[str, ...]
) -> tuple[str, ...]:
    choice = click.Choice(_VIEWS, case_sensitive=False)
    return tuple(
        choice.convert(item, parameter, context) for item in _items(context, parameter, values)
    )


@click.command(cls=Command, most_used=("target", "communities", "views"))
@click.argument("adjacency", type=PATH)
@click.option(
    "-o",
    "--out",
    "target",
    type=PATH,
    metavar="FILE",
    help="A .png, .svg, .pdf or .html file. Default: a PNG beside ADJACENCY.",
)
@click.option(
    "--communities",
    "--community",
    multiple=True,
    callback=_items,
    metavar="LIST",
    help="Show only these communities.",
)
@click.option(
    "--rois",
    multiple=True,
    callback=_items,
    metavar="LIST",
    help="Show only these ROIs: names, numbers from 1, or ranges such as 5-12.",
)
@click.option(
    "--colors",
    multiple=True,
    callback=_items,
    metavar="LIST",
    help="Colours of the communities shown, in order, or as Default=red.",
)
@click.option(
    "--color-by",
    type=click.Choice(["cluster", "community"], case_sensitive=False),
    help="What the colours mean. Default: cluster for a segment's network, unless --colors or "
    "--communities is given.",
)
@click.option(
    "--views",
    multiple=True,
    callback=_views,
    shell_complete=completing("LIST", _VIEWS),
    metavar="LIST",
    help=f"Any of {', '.join(_VIEWS)}. Default: left,top,right.",
)
@click.option("--names", "show_names", is_flag=True, help="Write each ROI's name beside it.")
@click.option(
    "--coordinates",
    type=PATH,
    metavar="FILE",
    help="Table of x, y and z in MNI millimetres, one row per ROI.",
)
@click.option(
    "--max-edges",
    type=click.IntRange(1),
    default=120,
    show_default=True,
    help="Draw at most this many edges: the strongest if known, else a random sample.",
)
@click.option("--title", help="Default: the file's name.")
@options("atlas", "labels")
@talk
def plot(adjacency: Path, target: Path | None, coordinates: Path | None, **given: Any) -> None:
    """Draw one network on the brain.

    \b
    Examples:
      fabisearch plot sub-01_segment-01_adjacency.csv
      fabisearch plot sub-01_segment-01_adjacency.csv -o brain.html
    """
    from fabisearch_cli.cli.session import session
    from fabisearch_cli.errors import error_context
    from fabisearch_cli.report.run.plot import PlotChoices, plot_file

    choices = PlotChoices(**{key: given.pop(key) for key in PlotChoices.__annotations__})
    with session(**given) as call, error_context(adjacency):
        call.monitor.result([plot_file(adjacency, target, coordinates, choices, call.settings)])


@click.command(cls=Command, most_used=("target", "seed"))
@click.argument(
    "name",
    type=click.Choice([*SIMULATIONS, "study", "drug", "rest"], case_sensitive=False),
    metavar="NAME",
)
@click.option(
    "-o",
    "--out",
    "target",
    type=PATH,
    required=True,
    metavar="FILE",
    help="A .csv, .tsv, .npy or .nii.gz file; for a study, a folder.",
)
@options("band_pass", "ar", "seed")
@talk
def simulate(name: str, target: Path, **given: Any) -> None:
    """Write synthetic data and its truth.

    NAME is demo (one run with one change), drug (12 subjects under a drug and placebo), rest (24
    patients and controls of 20 to 80 years, in two sessions), study (4 subjects in one task) or
    sim1 to sim8 (the simulations of Ondrus et al.).

    \b
    Examples:
      fabisearch simulate demo -o sub-01.nii.gz
      fabisearch simulate drug -o data
      fabisearch simulate sim2 -o sim2.csv --seed 3
    """
    from fabisearch_cli.cli.session import session
    from fabisearch_cli.simulation.saving import save_simulation

    with session(**given) as call:
        call.monitor.result(
            [save_simulation(name, target, call.settings.seed, call.plan.ar, call.plan.band_pass)]
        )


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="fabisearch")
def fabisearch() -> None:
    """Find when the brain's network structure changes.

    \b
    Try it:
      fabisearch simulate demo -o sub-01.nii.gz
      fabisearch detect sub-01.nii.gz

    `fabisearch COMMAND -h` gives examples and the main options, and --help all of them.
    """


for command in (
    run_commands.detect,
    run_commands.extract,
    run_commands.rank,
    run_commands.networks,
    study_commands.run,
    study_commands.bids,
    study_commands.group,
    plot,
    simulate,
):
    fabisearch.add_command(command)
