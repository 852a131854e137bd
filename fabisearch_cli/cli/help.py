"""The layout of `--help`: what most people need, then the options by what they decide."""

from collections.abc import Sequence
from typing import Any

import click

from fabisearch_cli.settings import keys_of
from fabisearch_cli.settings.plan import Plan

_MAIN, _OTHER = "Most used", "Running"
_SEARCH = ("rank", "rank_search", "n_runs", "n_reps", "test", "algorithm", "shift", "shortcuts")
_TABLE = ("transpose", "header", "index", "decimal", "encoding", "sheet")
_PARCELS = ("atlas", "labels", "coordinates", "mask", "min_coverage", "smooth", "assume_space")
_MOTION = ("confounds", "denoise", "motion_format", "dummy_scans", "fd_threshold", "censor")
_WRITTEN = ("out", "report", "events")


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
    "The study: conditions, groups and states": ("group", *keys_of("group", model=Plan)),
    "Outputs": _WRITTEN,
}


class Command(click.Command):
    """A command whose help lists the options in sections.

    `most_used` names the options that come first; the docstring holds the examples.
    """

    def __init__(self, *args: Any, most_used: Sequence[str] = (), **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._most_used = most_used

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        left = {p.name: p for p in self.get_params(ctx) if isinstance(p, click.Option)}
        for title, names in {_MAIN: self._most_used, **_SECTIONS, _OTHER: list(left)}.items():
            records = [left.pop(name).get_help_record(ctx) for name in names if name in left]
            if records:
                with formatter.section(title):
                    formatter.write_dl([record for record in records if record])
