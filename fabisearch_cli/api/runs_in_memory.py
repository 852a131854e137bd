"""Make a study's runs from arrays, files or results."""

import os
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from fabisearch_cli.api.analysis import Analysis
from fabisearch_cli.api.functions import detect, extract
from fabisearch_cli.core.identity import Identity
from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.core.run import Run, SeriesInMemory
from fabisearch_cli.core.series import RoiSeries
from fabisearch_cli.errors import error_context
from fabisearch_cli.inputs.files import stem_of
from fabisearch_cli.results.contents import CHANGE_POINT_COLUMNS
from fabisearch_cli.results.delimited import cell
from fabisearch_cli.results.run_record import describe_series, signature
from fabisearch_cli.results.stored_run import StoredRun
from fabisearch_cli.settings.plan import Plan
from fabisearch_cli.study.mixtures import about_settings
from fabisearch_cli.study.roster import placed_in_study
from fabisearch_cli.study.selection import only
from fabisearch_cli.wording import counted, some_of

Results = dict[str, Analysis | RoiSeries]


def runs_in_memory(
    sources: Sequence[Any],
    keys: Sequence[object],
    identities: Sequence[Identity],
    plan: Plan,
    options: Mapping[str, Any],
    remarks: Remarks,
) -> list[Run]:
    """Clean or analyse the selected runs with `options`, and warn where they are not alike.

    `keys` has each run's key in a dictionary, or None.
    """
    names = _names(sources, keys, identities)
    results = {}
    for n in only(list(range(len(sources))), lambda n: identities[n].entities, plan, "runs"):
        with error_context(names[n]):
            results[names[n]] = _result(sources[n], plan.jobs, dict(options))
    results = _each_scan_once(results, remarks)
    runs = [_run(name, identities[names.index(name)], result) for name, result in results.items()]
    remarks.warnings += _own_warnings(results) + _about_settings(runs, results)
    return placed_in_study(runs)


def _names(
    sources: Sequence[object], keys: Sequence[object], identities: Sequence[Identity]
) -> list[str]:
    """Name each run by its key, file, labels or position; no two get the same name."""
    names = []
    for number, (source, key, identity) in enumerate(zip(sources, keys, identities, strict=True)):
        if key is not None:
            names.append(str(key))
        elif isinstance(source, str | os.PathLike):
            names.append(stem_of(Path(source)))
        else:
            names.append("_".join(map("-".join, identity.entities.items())) or f"runs[{number}]")
    counts = Counter(names)
    return [name if counts[name] == 1 else f"{name}[{n}]" for n, name in enumerate(names)]


def _result(source: Any, jobs: int | None, options: dict[str, Any]) -> Analysis | RoiSeries:
    if not isinstance(source, str | os.PathLike):
        options.pop("name_pattern", None)
    if "method" in options:
        return detect(source, jobs=jobs, **options)
    return source if isinstance(source, Analysis) else extract(source, jobs=jobs, **options)


def _series(result: Analysis | RoiSeries) -> RoiSeries:
    return result.series if isinstance(result, Analysis) else result


def _run(name: str, identity: Identity, result: Analysis | RoiSeries) -> Run:
    if not isinstance(result, Analysis):
        return Run.of_series(name, identity, result)
    tested = {candidate.change_point: candidate for candidate in result.candidates}
    rows = [
        {column: getattr(tested.get(point), column, None) for column in CHANGE_POINT_COLUMNS}
        | {"change_point": point, "time_s": result.series.timeline.seconds(point)}
        for point in result.change_points
    ]
    texts = [{k: v if isinstance(v, str) else cell(v) for k, v in row.items()} for row in rows]
    networks = [(network.adjacency, network.consensus) for network in result.networks]
    return Run.of_series(
        name,
        identity,
        result.series,
        data=SeriesInMemory(result.series, texts, networks),
        change_points=result.change_points,
        rank=result.rank,
        version=result.version,
    )


def _each_scan_once(runs: Results, remarks: Remarks) -> Results:
    first: dict[str, str] = {}
    originals = {n: first.setdefault(signature(_series(run)), n) for n, run in runs.items()}
    if repeats := [f"{name} (the same as {own})" for name, own in originals.items() if own != name]:
        remarks.warnings.append(
            f"A scan counts once, so the group leaves out {counted(len(repeats), 'run')}: "
            f"{some_of(repeats)}."
        )
    return {name: runs[name] for name in first.values()}


def _own_warnings(runs: Results) -> list[str]:
    """Give each of the runs' own warnings once, as nothing else may have shown them."""
    names = defaultdict(list)
    for name, run in runs.items():
        for warning in run.warnings:
            names[warning].append(name)
    return [f"{some_of(own, 3)}: {warning}" for warning, own in names.items()]


def _about_settings(runs: Sequence[Run], results: Results) -> list[str]:
    """Compare the runs by the records that they would be stored with."""
    described = [
        # Whether min_dist was given or derived from the run is not known here.
        describe_series(
            _series(results[run.name]),
            change_points=run.change_points,
            min_dist_given="auto",
            versions={"fabisearch": run.version},
        )
        for run in runs
    ]
    return about_settings([StoredRun(Path(), "", record) for record in described])
