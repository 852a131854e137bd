"""One scan counts once, whatever its name, folder, format or denoising."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np

from fabisearch_cli.core.identity import VERSION_DESCRIPTIONS, natural_order
from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.results import names
from fabisearch_cli.results.stored_run import StoredRun
from fabisearch_cli.study.roster import named
from fabisearch_cli.wording import counted, some_of

# Two scans of one film correlate at 0.1 to 0.3 on average; two denoisings of one scan far higher.
_SAME_SCAN_CORRELATION = 0.5


def each_scan_once(runs: Sequence[StoredRun], remarks: Remarks) -> list[StoredRun]:
    """Keep the preferred version of each scan, and name the others in the remarks."""
    versions = Counter[Hashable](run.identity.version for run in runs)
    ranked = sorted(named(runs).items(), key=lambda pair: _preference(pair[0], pair[1], versions))
    counted_as: dict[Hashable, str] = {}
    described: dict[Hashable, list[tuple[str, StoredRun]]] = defaultdict(list)
    once, repeats = [], []
    for name, run in ranked:
        marks = list(_marks(run))
        first = next((counted_as[mark] for mark in marks if mark in counted_as), None)
        if not first and run.identity.subject:
            # An unknown desc- may name a denoising strategy or a condition; only the data can tell.
            alike = described[frozenset(pair for pair in run.identity.scan if pair[0] != "desc")]
            first = next((other for other, kept in alike if _is_redescribed(run, kept)), None)
            alike += [] if first else [(name, run)]
        counted_as |= dict.fromkeys(marks, first or name)
        if first:
            repeats.append(f"{name} (the same as {first})")
        else:
            once.append(run)
    if repeats:
        remarks.warnings.append(
            f"A scan counts once, so the group leaves out {counted(len(repeats), 'run')}: "
            f"{some_of(repeats)}."
        )
    return once


def _preference(name: str, run: StoredRun, versions: Counter[Hashable]) -> tuple[Any, ...]:
    """Lower is better. The version that most scans have comes first, so that all get the same."""
    entities = run.identity.entities
    description = entities.get("desc")
    return (
        entities.get("part", "mag") != "mag",
        "echo" in entities,
        not run.source.exists(),
        run.change_points is None,
        -versions[run.identity.version],
        VERSION_DESCRIPTIONS.index(description) if description in VERSION_DESCRIPTIONS else 0,
        "clean" not in run.source.name.lower(),
        -run.record.format_version,
        natural_order(name),
    )


def _marks(run: StoredRun) -> Iterator[Hashable]:
    """Runs that share any of these are of one scan."""
    record, identity = run.record, run.identity
    yield record.input.sha256, record.input.voxels_sha256, record.input.sheet
    if record.signature:
        yield record.signature
    if series := record.files.get(run.path(names.TIMESERIES).name.removeprefix(run.stem)):
        yield series
    if identity.subject and identity.version:
        # Sites may number their subjects alike, so the folder matters.
        yield run.source.parent, identity.scan, record.input.sheet


def _is_redescribed(run: StoredRun, other: StoredRun) -> bool:
    descriptions = {one.identity.entities.get("desc") for one in (run, other)}
    shapes = {(one.record.n_volumes, one.record.n_rois) for one in (run, other)}
    if len(descriptions) == 1 or len(shapes) > 1 or not (run.has_series and other.has_series):
        return False
    first, second = (one.timeline.spread(one.values()) for one in (run, other))
    both = np.isfinite(first) & np.isfinite(second)
    first, second = (np.ma.masked_where(~both, values).anom(axis=0) for values in (first, second))
    cosines = (first * second).sum(0) / np.ma.sqrt((first**2).sum(0) * (second**2).sum(0))
    return bool(cosines.mean() > _SAME_SCAN_CORRELATION)
