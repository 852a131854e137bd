"""Read a command line as people type it, and lay out `-h` and `--help`."""

import inspect
from collections import defaultdict
from collections.abc import Sequence
from itertools import islice
from typing import Any

import click

from fabisearch_cli.settings import keys_of
from fabisearch_cli.settings.plan import Plan
from fabisearch_cli.wording import printable

_MAIN, _OTHER = "Most used", "Running"
_SEARCH = ("rank", "rank_search", "n_runs", "n_reps", "test", "algorithm", "shift", "shortcuts")
_TABLE = ("transpose", "header", "index", "decimal", "encoding", "sheet")
_PARCELS = ("atlas", "labels", "coordinates", "mask", "min_coverage", "smooth", "assume_space")
_MOTION = ("confounds", "denoise", "motion_format", "dummy_scans", "fd_threshold", "censor")
_WRITTEN = ("out", "report", "events")
_PEOPLE = ("participants", "subject_column", "session_column", "categorical", "continuous")
_COMPARED = ("compare", "by", "covariates", "families")


def _rest_of(group: str, *placed: str) -> list[str]:
    """So that a new setting has a section without being named here."""
    return [key for key in keys_of(group) if key not in placed]


_SECTIONS: dict[str, Sequence[str]] = {
    "Which runs and subjects": (*keys_of("bids", model=Plan), "name_pattern"),
    "What to simulate": keys_of("simulation", model=Plan),
    "What to draw": ("communities", "rois", "max_edges"),
    "How it looks": ("views", "color_by", "colors", "show_names", "title"),
    "Detection and significance": (*_rest_of("detection", *_SEARCH), "as_published"),
    "NMF and the permutation test": _SEARCH,
    "Network estimation": keys_of("networks"),
    "Parcellation": _PARCELS,
    "Filtering": _rest_of("extraction", *_TABLE, *_PARCELS, *_MOTION, *_WRITTEN),
    "Head motion and other confounds": (*_MOTION, "shared_confounds"),
    "Reading tables": _TABLE,
    "Comparisons": _COMPARED,
    "The participants table": (*_PEOPLE, "missing_codes"),
    "The study: shared change points and states": ("group", *keys_of("group", model=Plan)),
    "Outputs": _WRITTEN,
    "For launchers": ("n_cpus", "mem_mb", "skip_bids_validator", "version"),
}


class Command(click.Command):
    """A command whose `-h` fits a screen, and whose `--help` lists all options in sections.

    `most_used` names the options of `-h`; the docstring ends with the examples.
    """

    def __init__(self, *args: Any, most_used: Sequence[str] = (), **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._most_used = most_used
        self.context_settings["help_option_names"] = ["--help"]
        click.option(
            "-h",
            is_flag=True,
            is_eager=True,
            expose_value=False,
            callback=self._show_brief_help,
            help="Show only the most used options.",
        )(self)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        left = {p.name: p for p in self.get_params(ctx) if isinstance(p, click.Option)}
        for title, names in {_MAIN: self._most_used, **_SECTIONS, _OTHER: list(left)}.items():
            records = [left.pop(name).get_help_record(ctx) for name in names if name in left]
            if records:
                with formatter.section(title):
                    formatter.write_dl([record for record in records if record])

    def _show_brief_help(self, ctx: click.Context, _: click.Parameter, is_asked: bool) -> None:
        if not is_asked or ctx.resilient_parsing:
            return
        formatter, records = ctx.make_formatter(), []
        self.format_usage(ctx, formatter)
        purpose, *_details, examples = inspect.cleandoc(self.help or "").split("\n\n")
        formatter.write_paragraph()
        formatter.write_text(f"{purpose}\n\n{examples}")
        options = {p.name: p.get_help_record(ctx) for p in self.params}
        for flags, text in filter(None, map(options.get, self._most_used)):
            records.append((flags, text.partition(". ")[0].removesuffix(".") + "."))
        with formatter.section(_MAIN):
            formatter.write_dl([*records, ("--help", "Show all options, with their defaults.")])
        click.echo(formatter.getvalue(), nl=False)
        ctx.exit()

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Take `--participant-label 01 02` as BIDS Apps do, and warn of values that are dropped."""
        valued = [p for p in self.params if isinstance(p, click.Option) and not p.is_flag]
        by_flag = {flag: option for option in valued for flag in option.opts}
        n_missing = sum(isinstance(p, click.Argument) for p in self.params)
        values: dict[click.Option, list[str]] = defaultdict(list)
        words, spread, option = iter(args), [], None
        for word in words:
            spread.append(word)
            if word.startswith("-"):
                flag, _, attached = word.partition("=") if "--" in word[:2] else _split_short(word)
                if option := by_flag.get(flag):
                    spread += islice(words, word == flag)
                    values[option].append(spread[-1] if word == flag else attached)
            elif option and option.metavar == "LABEL..." and n_missing <= 0:
                spread.insert(-1, option.opts[0])
            else:
                n_missing -= 1
        for option, given in values.items():
            if len(set(given)) > 1 and not option.multiple and not ctx.resilient_parsing:
                click.echo(printable(_about_repeated(option, given), None), err=True)
        return super().parse_args(ctx, spread)


def _split_short(word: str) -> tuple[str, str, str]:
    return word[:2], "", word[2:]


def _about_repeated(option: click.Option, given: Sequence[str]) -> str:
    """A warning and no error, since scripts append flags to override their own defaults."""
    flag = next(flag for flag in option.opts if flag.startswith("--"))
    advice = " Run each comparison with its own -o; --by tests an interaction."
    return (
        f"Warning: {flag} takes one value, so {given[-1]} counts and not {', '.join(given[:-1])}."
        + advice * (option.name == "compare")
    )
