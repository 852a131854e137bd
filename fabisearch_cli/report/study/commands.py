"""Give the versions and the commands that repeat a study's analysis."""

import shlex
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from pathlib import PurePath
from typing import Any

from fabisearch_cli.core.run import Run
from fabisearch_cli.results.record import versions
from fabisearch_cli.settings import Settings, keys_of, make_settings
from fabisearch_cli.settings.fields import flag
from fabisearch_cli.settings.plan import Plan
from fabisearch_cli.study.overview import Overview
from fabisearch_cli.version import __version__
from fabisearch_cli.wording import listed

_LIBRARIES = ("Python", "NumPy", "SciPy", "scikit-learn")
_FILTERS = ("high_pass", "low_pass", "detrend")
# The other options of extraction say how to read a run's own files.
_CLEANING = (
    *("atlas", "tr", *_FILTERS, "filter", "standardize", "smooth", "min_coverage", "denoise"),
    *("dummy_scans", "fd_threshold"),
)
_SELECTION = ("participant_label", "session_label", "task")
_GROUP_PATHS = ("group_out", "participants")


def software_sentences(overview: Overview) -> tuple[list[str], str]:
    """Return sentences on the software's versions, and one on the options that were given."""
    used = versions()
    libraries = ", ".join(f"{name} {used[name.lower()]}" for name in _LIBRARIES)
    sentences = [f"Analyses used fabisearch {__version__} ({libraries})."]
    if (ran := sorted({run.version for run in overview.runs})) != [__version__]:
        sentences.append(f"The single runs had been processed by version {listed(ran, 'or')}.")
    searched = [run for run in overview.runs if run.change_points is not None]
    extracted = [run for run in overview.runs if run.change_points is None]
    commands = [
        _run_command(command, runs)
        for command, runs in (("detect", searched), ("extract", extracted))
        if runs
    ]
    keys = {*keys_of("group", model=Plan), *_SELECTION} - set(_GROUP_PATHS)
    options = overview.plan.model_dump(mode="json", include=keys, exclude_defaults=True)
    commands.append(_command("group", options | {"seed": overview.seed}))
    return sentences, f"Without the files' names, the commands were {listed(commands)}."


def _run_command(command: str, runs: Sequence[Run]) -> str:
    """Give the options that all runs share, and name those that they do not."""
    own = [_options(run) for run in runs]
    keys = list(dict.fromkeys(key for options in own for key in options))
    varied = [key for key in keys if any(options.get(key) != own[0].get(key) for options in own)]
    text = _command(command, {key: own[0][key] for key in keys if key not in varied})
    return text + (f" (with each run's own {listed([*map(flag, varied)])})" if varied else "")


def _options(run: Run) -> dict[str, Any]:
    settings, is_searched = run.settings, run.change_points is not None
    keys = [*_CLEANING, *[*keys_of("detection", "networks"), "seed"] * is_searched]
    defaults = _defaults(settings.method).pick(*keys)
    if run.kind == "table":
        defaults |= dict.fromkeys(_FILTERS, 0)
    options = {
        key: value
        for key, value in settings.pick(*keys).items()
        if value is not None and (value != defaults[key] or key in ("method", "seed"))
    }
    return options | ({"atlas": PurePath(settings.atlas).name} if "atlas" in options else {})


@cache
def _defaults(method: str) -> Settings:
    return make_settings({"method": method})


def _command(command: str, options: Mapping[str, Any]) -> str:
    words = [word for key, value in options.items() for word in _words(key, value)]
    return f"“{shlex.join(['fabisearch', command, *words])}”"


def _words(key: str, value: Any) -> Iterator[str]:
    if isinstance(value, bool):
        yield flag(key if value else f"no_{key}")
    elif key in ("covariates", "categorical", "continuous"):
        yield from (flag(key), ",".join(value))
    elif key in _SELECTION:
        yield from (flag(key), *value)
    else:
        for one in value if isinstance(value, list) else [value]:
            yield from (flag(key), str(one).removesuffix(".0" * isinstance(one, float)))
