"""Warnings about runs that are not alike, or not fit to be compared."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

from fabisearch_cli.core.run import Run, by_condition
from fabisearch_cli.detection.method import method_of
from fabisearch_cli.results.record import setting_text
from fabisearch_cli.settings import PATH_KEYS, Settings, keys_of
from fabisearch_cli.study.clock import common_tr
from fabisearch_cli.wording import counted, listed, some_of

# How a file is laid out, what is drawn and the seed make no runs unlike. Any other setting does.
_HARMLESS = (
    *PATH_KEYS,
    *("transpose", "header", "index", "decimal", "encoding", "sheet", "name_pattern", "joins"),
    *("motion_format", "assume_space", "filter", "tr"),
    *("shortcuts", "as_published", "networks", "correlations", "report", "seed"),
)


def about_settings(runs: Sequence[Run]) -> list[str]:
    """Warn where the runs were cleaned or analysed with different settings."""
    cleaning = [_cleaning(run) for run in runs]
    analysis = [_analysis(run) for run in runs if run.change_points is not None]
    return [
        f"The runs were {treated} differently, so compare them with care: {'; '.join(mixed)}."
        for treated, settings in (("cleaned", cleaning), ("analysed", analysis))
        if (mixed := _differences(settings))
    ]


def about_files(runs: Sequence[Run]) -> list[str]:
    """Warn of confounds that served several subjects, and of results that have been edited."""
    warnings, served = [], defaultdict(set)
    for run in runs:
        if run.regressors and run.identity.subject:
            served[run.checksums.get("confounds")].add(run.identity.subject)
    if sharing := sorted({s for key, own in served.items() if key and len(own) > 1 for s in own}):
        warnings.append(
            f"The same confounds were regressed out of different subjects: {some_of(sharing)}. If "
            "they hold head motion, give each run its own with --confounds '{stem}_motion.txt'."
        )
    if changed := [name for run in runs for name in run.data.edited_files()]:
        warnings.append(
            "These files have been changed since fabisearch wrote them, and count as they are now: "
            f"{some_of(changed)}. To undo that, delete them and analyse the runs again."
        )
    return warnings


def about_runs(runs: Sequence[Run]) -> list[str]:
    """Warn of runs that the original test decided, that cannot be told apart, or differ in TR."""
    warnings = []
    analysed = [run.settings for run in runs if run.change_points is not None]
    if unchecked := sum(method_of(settings).rule(settings) == "paper" for settings in analysed):
        warnings.append(
            f"The change points of {counted(unchecked, 'run')} come from the original FaBiSearch "
            "test alone, which finds changes in filtered noise."
        )
    visits = Counter((run.subject, run.session, run.condition) for run in runs)
    if alike := [run.name for run in runs if visits[run.subject, run.session, run.condition] > 1]:
        warnings.append(
            f"Different scans have the same subject, session, task and run: {some_of(alike)}. They "
            "count as repeats of one condition; if they are different conditions, say where the "
            "task stands in their names, as in --name-pattern 'sub-{sub}_{task}_*'."
        )
    for condition, own in by_condition(runs).items():
        if len({run.events for run in own} - {()}) > 1:
            warnings.append(
                f"The runs of {condition} differ in their events; showing the commonest."
            )
        if any(run.events for run in own) and not common_tr(own):
            warnings.append(f"Events are not shown for {condition}: its TR is unknown.")
        trs = sorted({run.timeline.tr or 0 for run in own})
        if len(trs) > 1 and (tr := common_tr(own)):
            warnings.append(
                f"The TR differs within {condition} ({listed([f'{one:g}' for one in trs])} s), so "
                f"runs are compared in seconds; the group's volumes last {tr:g} s."
            )
        elif len(trs) > 1:
            untimed = [run.name for run in own if not run.timeline.tr]
            warnings.append(
                f"The TR of {some_of(untimed)} is unknown, so {condition} is compared by volume "
                "number and not in seconds. Give --tr when you analyse those runs."
            )
    return warnings


def _cleaning(run: Run) -> dict[str, Any]:
    stated = _stated(run, keys_of("extraction"))
    if not run.regressors:
        stated["denoise"] = "none"
    used = {role: role in run.checksums for role in ("mask", "censor")}
    return stated | {"atlas": run.checksums.get("atlas", "")[:6]} | used


def _analysis(run: Run) -> dict[str, Any]:
    unused = keys_of("extraction") + ([] if run.settings.networks else keys_of("networks"))
    stated = _stated(run, [key for key in Settings.model_fields if key not in unused])
    stated["min_dist"] = run.min_dist_given or stated["min_dist"]
    if stated["min_dist"] == "auto":
        del stated["thin"]  # It follows each run's autocorrelation too.
    return stated | {"version": run.version}


def _stated(run: Run, keys: Sequence[str]) -> dict[str, Any]:
    return run.settings.pick(*(key for key in keys if key not in _HARMLESS))


def _differences(runs: Sequence[dict[str, Any]]) -> list[str]:
    found = []
    for key in dict.fromkeys(key for run in runs for key in run):
        counts = Counter(setting_text(run[key]) for run in runs if key in run)
        if len(counts) > 1:
            values = [f"{value} ({counted(n, 'run')})" for value, n in counts.most_common()]
            found.append(f"{key} is {some_of(values, 3)}")
    return found
