"""Make a study's members of runs that are given as arrays, files or results."""

import os
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fabisearch_cli.api.analysis import Analysis
from fabisearch_cli.api.functions import detect, extract
from fabisearch_cli.core.identity import Identity
from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.core.rois import Rois
from fabisearch_cli.core.series import Kind, RoiSeries
from fabisearch_cli.core.timeline import Event, Timeline
from fabisearch_cli.errors import error_context
from fabisearch_cli.inputs.files import stem_of
from fabisearch_cli.results.contents import CHANGE_POINT_COLUMNS
from fabisearch_cli.results.delimited import cell
from fabisearch_cli.results.run_record import describe_series, signature
from fabisearch_cli.results.stored_run import StoredRun
from fabisearch_cli.settings import Settings
from fabisearch_cli.settings.plan import Plan
from fabisearch_cli.study.members import Member, members_of
from fabisearch_cli.study.mixtures import about_settings
from fabisearch_cli.study.selection import only
from fabisearch_cli.version import __version__
from fabisearch_cli.wording import counted, some_of


@dataclass(frozen=True, eq=False)
class MemoryRun:
    """Offers a result of `extract` or `detect` as a `core.run.Run`, which explains each part."""

    identity: Identity
    series: RoiSeries
    analysis: Analysis | None = None
    has_series: bool = True

    @property
    def timeline(self) -> Timeline:
        return self.series.timeline

    @property
    def rois(self) -> Rois:
        return self.series.rois

    @property
    def kind(self) -> Kind:
        return self.series.kind

    @property
    def events(self) -> tuple[Event, ...]:
        return self.series.events

    @property
    def settings(self) -> Settings:
        return self.series.settings

    @property
    def displacement(self) -> np.ndarray | None:
        return self.series.displacement

    @property
    def change_points(self) -> list[int] | None:
        return self.analysis.change_points if self.analysis else None

    @property
    def rank(self) -> int | None:
        return self.analysis.rank if self.analysis else None

    @property
    def regressors(self) -> tuple[str, ...]:
        return self.series.regressors

    @property
    def version(self) -> str:
        return self.analysis.version if self.analysis else __version__

    @property
    def has_networks(self) -> bool:
        return bool(self.analysis and self.analysis.networks)

    def values(self) -> np.ndarray:
        return self.series.values.copy()

    def change_point_rows(self) -> list[dict[str, str]]:
        tested = {c.change_point: c for c in self.analysis.candidates} if self.analysis else {}
        rows = [
            {name: getattr(tested.get(point), name, None) for name in CHANGE_POINT_COLUMNS}
            | {"change_point": point, "time_s": self.timeline.seconds(point)}
            for point in self.change_points or ()
        ]
        return [{k: v if isinstance(v, str) else cell(v) for k, v in row.items()} for row in rows]

    def edges(self, segment: int) -> tuple[np.ndarray, np.ndarray]:
        assert self.analysis
        return self.analysis.networks[segment - 1].adjacency == 1, self.series.usable

    def consensus(self, segment: int) -> np.ndarray:
        assert self.analysis
        # Rounded as in its file, so that ties fall as they do for the command.
        return np.nan_to_num(self.analysis.networks[segment - 1].consensus.astype(float).round(6))


def members_in_memory(
    sources: Sequence[Any],
    keys: Sequence[object],
    identities: Sequence[Identity],
    plan: Plan,
    options: Mapping[str, Any],
    remarks: Remarks,
) -> list[Member]:
    """Clean or analyse the selected runs with `options`, and warn where they are not alike.

    `keys` has each run's key in a dictionary, or None.
    """
    names = _names(sources, keys, identities)
    runs = {}
    for n in only(list(range(len(sources))), lambda n: identities[n].entities, plan, "runs"):
        with error_context(names[n]):
            runs[names[n]] = _run(sources[n], identities[n], plan.jobs, dict(options))
    runs = _each_scan_once(runs, remarks)
    remarks.warnings += _own_warnings(runs) + _about_settings(runs)
    return members_of(runs)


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


def _run(source: Any, identity: Identity, jobs: int | None, options: dict[str, Any]) -> MemoryRun:
    if not isinstance(source, str | os.PathLike):
        options.pop("name_pattern", None)
    if "method" in options:
        source = detect(source, jobs=jobs, **options)
    if isinstance(source, Analysis):
        return MemoryRun(identity, source.series, source)
    return MemoryRun(identity, extract(source, jobs=jobs, **options))


def _each_scan_once(runs: dict[str, MemoryRun], remarks: Remarks) -> dict[str, MemoryRun]:
    first: dict[str, str] = {}
    originals = {name: first.setdefault(signature(run.series), name) for name, run in runs.items()}
    if repeats := [f"{name} (the same as {own})" for name, own in originals.items() if own != name]:
        remarks.warnings.append(
            f"A scan counts once, so the group leaves out {counted(len(repeats), 'run')}: "
            f"{some_of(repeats)}."
        )
    return {name: runs[name] for name in first.values()}


def _own_warnings(runs: Mapping[str, MemoryRun]) -> list[str]:
    """Give each of the runs' own warnings once, as nothing else may have shown them."""
    names = defaultdict(list)
    for name, run in runs.items():
        for warning in (run.analysis or run.series).warnings:
            names[warning].append(name)
    return [f"{some_of(own, 3)}: {warning}" for warning, own in names.items()]


def _about_settings(runs: Mapping[str, MemoryRun]) -> list[str]:
    """Compare the runs by the records that they would be stored with."""
    described = [
        # Whether min_dist was given or derived from the run is not known here.
        describe_series(
            run.series,
            change_points=run.change_points,
            min_dist_given="auto",
            versions={"fabisearch": run.version},
        )
        for run in runs.values()
    ]
    return about_settings([StoredRun(Path(), "", record) for record in described])
