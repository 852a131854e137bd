"""Warnings about runs that are not alike, or not fit to be compared."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from fabisearch_cli.detection.method import method_of
from fabisearch_cli.group.change_points import Member
from fabisearch_cli.results import names
from fabisearch_cli.results.folder import ResultsFolder
from fabisearch_cli.results.reading import FinishedRun
from fabisearch_cli.results.record import Record, setting_text
from fabisearch_cli.settings import PATH_KEYS, Settings, keys_of, make_settings
from fabisearch_cli.wording import counted, some_of

# How a file is laid out, what is drawn and the seed make no runs unlike. Any other setting does.
_HARMLESS = (
    *PATH_KEYS,
    *("transpose", "header", "index", "decimal", "encoding", "sheet"),
    *("motion_format", "assume_space", "filter"),
    *("shortcuts", "as_published", "networks", "report", "seed"),
)


def about_mixtures(members: Sequence[Member]) -> list[str]:
    records = [member.run.record for member in members]
    warnings = [
        f"The runs were {treated} differently, so compare them with care: {'; '.join(mixed)}."
        for treated, describe in (("cleaned", _cleaning), ("analysed", _analysis))
        if (mixed := _differences([describe(record) for record in records]))
    ]
    if unchecked := sum(map(_decided_by_the_paper, records)):
        warnings.append(
            f"{unchecked} runs were decided by the paper's test alone, which finds changes in "
            "filtered noise."
        )
    visits = Counter(member.who[:-1] for member in members)
    if alike := [member.name for member in members if visits[member.who[:-1]] > 1]:
        warnings.append(
            f"Different scans have the same subject, session, task and run: {some_of(alike)}. Each "
            "counts, but test and retest takes only the first."
        )
    if changed := [name for member in members for name in _changed_networks(member.run)]:
        warnings.append(
            "These networks have been changed since detect wrote them, and count as they are now: "
            f"{some_of(changed)}."
        )
    return warnings


def _decided_by_the_paper(record: Record) -> bool:
    settings = make_settings(
        {key: record["settings"][key] for key in ("method", "stationary_check")}
    )
    return method_of(settings).rule(settings) == "paper"


def _changed_networks(run: FinishedRun) -> list[str]:
    folder, written = ResultsFolder(run.folder), run.record["files"]
    endings = map(names.adjacency, range(1, len(run.record["change_points"]) + 2))
    return [
        run.stem + ending
        for ending in endings
        if ending in written and folder.checksum(run.stem + ending) != written[ending]
    ]


def _cleaning(record: Record) -> dict[str, Any]:
    stated = _stated(record, keys_of("extraction"))
    if not record["regressors"]:
        stated["denoise"] = "none"
    checksums = record.get("checksums", {})
    used = {role: role in checksums for role in ("mask", "censor")}
    return stated | {"atlas": checksums.get("atlas", "")[:6]} | used


def _analysis(record: Record) -> dict[str, Any]:
    unused = keys_of("extraction") + ([] if record["settings"]["networks"] else keys_of("networks"))
    stated = _stated(record, [key for key in Settings.model_fields if key not in unused])
    return stated | {"version": record["versions"]["fabisearch"]}


def _stated(record: Record, keys: Sequence[str]) -> dict[str, Any]:
    settings = record["settings"]
    return {key: settings[key] for key in keys if key in settings and key not in _HARMLESS}


def _differences(runs: Sequence[dict[str, Any]]) -> list[str]:
    found = []
    for key in dict.fromkeys(key for run in runs for key in run):
        counts = Counter(setting_text(run[key]) for run in runs if key in run)
        if len(counts) > 1:
            values = [f"{value} ({counted(n, 'run')})" for value, n in counts.most_common()]
            found.append(f"{key} is {some_of(values, 3)}")
    return found
