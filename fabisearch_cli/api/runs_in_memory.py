"""Make a study's runs from arrays, files or results, and read the data frame that labels them."""

import os
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from fabisearch_cli.api.analysis import Analysis
from fabisearch_cli.api.functions import detect, extract, path_of
from fabisearch_cli.core.identity import Identity
from fabisearch_cli.core.remarks import LeftOut, Remarks
from fabisearch_cli.core.run import Run, SeriesInMemory
from fabisearch_cli.core.series import RoiSeries
from fabisearch_cli.errors import FabisearchError, error_context
from fabisearch_cli.inputs.identify import identify
from fabisearch_cli.people.sheets import heading_key
from fabisearch_cli.results.record import signature
from fabisearch_cli.results.store import stems_for
from fabisearch_cli.settings.plan import Plan
from fabisearch_cli.study.roster import only
from fabisearch_cli.wording import counted, listed, some_of

# The headings of each BIDS entity, as `heading_key` reduces them.
_HEADINGS = {
    "sub": ("subject", "participantid", "participant", "sub", "subjectid"),
    "ses": ("session", "ses", "sessionid"),
    "task": ("task",),
    "acq": ("acquisition", "acq"),
    "dir": ("direction", "dir"),
    "run": ("run",),
}


def runs_in_memory(
    sources: Sequence[Any],
    keys: Sequence[object],
    identities: Sequence[Identity],
    plan: Plan,
    options: Mapping[str, Any],
    remarks: Remarks,
) -> list[Run]:
    """Clean or analyse the selected runs with `options`, and pass on their warnings.

    `keys` has each run's key in a dictionary, or None.
    """
    names = _names(sources, keys, identities)
    selected = only(list(range(len(sources))), lambda n: identities[n].entities, plan, "runs")
    runs, warned = [], defaultdict(list)
    for n, (source, identity, name) in enumerate(zip(sources, identities, names, strict=True)):
        if n not in selected:
            remarks.left_out.append(LeftOut(name, identity, _origin(source)[0], "not selected"))
            continue
        with error_context(name):
            result = _result(source, plan.jobs, dict(options))
        for warning in result.warnings:
            warned[warning].append(name)
        run = _run(name, identity, result)
        # A key that names no subject is the subject, which a path would otherwise stand in for.
        runs.append(run if keys[n] is None or identity.subject else replace(run, source=None))
    remarks.warnings += [f"{some_of(own, 3)}: {warning}" for warning, own in warned.items()]
    return runs


def identity_of(source: object, key: object, pattern: str | None) -> Identity:
    """Read a run's identity from its key in a dictionary, or else from its input's path."""
    if key is not None:
        return identify(Path(f"/{key}"), pattern)
    if (series := _series(source)) and not pattern:
        return series.identity
    path, sheet = _origin(source)
    return identify(path, pattern, sheet) if path else Identity()


def _series(source: object) -> RoiSeries | None:
    series = source.series if isinstance(source, Analysis) else source
    return series if isinstance(series, RoiSeries) else None


def _origin(source: object) -> tuple[Path | None, str | None]:
    """Return the file and the sheet that a run is, or was, read from."""
    if series := _series(source):
        return series.source, series.settings.sheet
    return path_of(source) if isinstance(source, str | os.PathLike) else None, None


def _names(
    sources: Sequence[object], keys: Sequence[object], identities: Sequence[Identity]
) -> list[str]:
    """Name each run by its key, by its file as the commands do, or by its labels or position."""
    choices = []
    for number, (source, key, identity) in enumerate(zip(sources, keys, identities, strict=True)):
        path, sheet = _origin(source)
        if key is None and path:
            choices.append(list(dict.fromkeys(stems_for(path, identity, sheet))))
        else:
            labels = "_".join(map("-".join, identity.entities.items())) or f"runs[{number}]"
            choices.append([labels if key is None else str(key)])
    counts = Counter(name for own in choices for name in own)
    return [
        next((name for name in own if counts[name] == 1), f"{own[0]}[{number}]")
        for number, own in enumerate(choices)
    ]


def _result(source: Any, jobs: int | None, options: dict[str, Any]) -> Analysis | RoiSeries:
    if not isinstance(source, str | os.PathLike):
        options.pop("name_pattern", None)
    if "method" in options:
        return detect(source, jobs=jobs, **options)
    return source if isinstance(source, Analysis) else extract(source, jobs=jobs, **options)


def _run(name: str, identity: Identity, result: Analysis | RoiSeries) -> Run:
    if not isinstance(result, Analysis):
        return Run.of_series(name, identity, result, fingerprints=(signature(result),))
    series, tested = result.series, {one.change_point: vars(one) for one in result.candidates}
    rows = [
        tested.get(point, {}) | {"change_point": point, "time_s": series.timeline.seconds(point)}
        for point in result.change_points
    ]
    networks = [(network.adjacency, network.consensus) for network in result.networks]
    return Run.of_series(
        name,
        identity,
        series,
        data=SeriesInMemory(series, rows, networks),
        change_points=result.change_points,
        rank=result.rank,
        version=result.version,
        fingerprints=(signature(series),),
    )


def read_metadata(
    metadata: Any, n_runs: int, wanted: Sequence[str]
) -> tuple[list[Identity], pd.DataFrame | None]:
    """Return each run's identity, and the frame as a participants table.

    `wanted` names the compared columns and the covariates. Without further columns it is None.
    """
    if not isinstance(metadata, pd.DataFrame):
        raise FabisearchError(
            "metadata must be a data frame with a row for each run, such as "
            "pandas.DataFrame({'subject': […], 'task': […]})"
        )
    if len(metadata) != n_runs:
        raise FabisearchError(
            f"metadata has {counted(len(metadata), 'row')} for {counted(n_runs, 'run')}; give a "
            "row for each run, in their order, and a table of subjects as participants="
        )
    is_named = any(name is not None and name not in metadata for name in metadata.index.names)
    frame = metadata.reset_index(drop=not is_named, allow_duplicates=True)
    keys = pd.Index([heading_key(str(heading)) for heading in frame.columns])
    labels = {
        entity: _labels(frame.loc[:, keys.isin(headings)], entity)
        for entity, headings in _HEADINGS.items()
        if keys.isin(headings).any()
    }
    if "sub" not in labels:
        raise FabisearchError("metadata has no column 'subject' or 'participant_id'; add one")
    if "" in labels["sub"]:
        raise FabisearchError(f"metadata has no subject in row {labels['sub'].index('')}; add it")
    identities = [
        Identity({entity: column[row] for entity, column in labels.items() if column[row]})
        for row in range(n_runs)
    ]

    is_other = ~keys.isin([heading for headings in _HEADINGS.values() for heading in headings])
    if not is_other.any():
        return identities, None
    named = {"participant_id" if key == "sub" else key: own for key, own in labels.items()}
    table = pd.concat([pd.DataFrame(named), frame.loc[:, is_other]], axis=1)
    for name, column in frame.loc[:, is_other & keys.isin(map(heading_key, wanted))].items():
        is_varying = column.groupby([table[key] for key in named]).transform("nunique") > 1
        if is_varying.any():
            raise FabisearchError(
                f"runs of subject {labels['sub'][is_varying.argmax()]} differ in metadata's column "
                f"'{name}', but not in task, session or run; rename it to task, or add one of these"
            )
    return identities, table


def _labels(columns: pd.DataFrame, entity: str) -> tuple[str, ...]:
    """Return the labels in the columns that name one entity."""
    versions = {tuple(_label(cell, entity) for cell in column) for _, column in columns.items()}
    if len(versions) > 1:
        raise FabisearchError(f"metadata's columns {listed(list(columns))} disagree; keep one")
    return versions.pop()


def _label(cell: Any, entity: str) -> str:
    if pd.api.types.is_scalar(cell) and pd.isna(cell):
        return ""
    # A column of whole numbers with a gap in it holds 1.0 and 2.0.
    text = str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell).strip()
    return "" if text == "n/a" else text.removeprefix(f"{entity}-")
