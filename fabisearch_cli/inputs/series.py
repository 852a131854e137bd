"""Turn a scan's raw ROI means into cleaned series, dropping the ROIs that have no signal."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.core.series import RoiSeries
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.cleaning import check_degrees_of_freedom, clean
from fabisearch_cli.inputs.pipelines import afni
from fabisearch_cli.inputs.scan import Scan
from fabisearch_cli.wording import counted, some_of

_FEWEST_ROIS = _FEWEST_VOLUMES = 3

# Raises if so many volumes and ROIs will not do; the last argument says whether it is a table.
Requirement = Callable[[int, int, bool], None]


def cleaned_series(
    scan: Scan,
    rows: np.ndarray,
    coverage: np.ndarray,
    require: Requirement | None,
    remarks: Remarks,
) -> RoiSeries:
    """Clean `rows` (the file's volumes × ROIs), each joined recording on its own."""
    recording, settings = scan.recording, scan.settings
    raw = scan.timeline.spread(rows)
    zeroed = afni.zeroed_volumes(raw, recording.is_image, remarks)
    kept = np.flatnonzero(scan.kept & ~zeroed & np.isfinite(raw).any(axis=1))
    parts = np.split(kept, np.searchsorted(kept, scan.timeline.joins))
    if len(parts) > 1 and (short := [part for part in parts if len(part) < _FEWEST_VOLUMES]):
        remarks.warnings.append(
            f"Left out {counted(len(short), 'joined recording')} of fewer than {_FEWEST_VOLUMES} "
            "uncensored volumes."
        )
    long = [n for n, part in enumerate(parts) if len(part) >= _FEWEST_VOLUMES] or [0]
    parts, joins = [parts[n] for n in long], tuple(scan.timeline.joins[n - 1] for n in long[1:])
    kept = np.concatenate(parts)

    usable = coverage >= settings.min_coverage - 1e-9
    for part in parts:
        usable &= np.isfinite(raw[part]).all(axis=0) & (raw[part] != raw[part[:1]]).any(axis=0)
    _require_rois(usable, scan)
    check_enough(scan, len(kept), int(usable.sum()), require)
    check_degrees_of_freedom(min(map(len, parts)), len(scan.regressors), settings)

    signal, regressors = np.ascontiguousarray(raw[:, usable]), list(scan.regressors.values())
    values = np.full((len(kept), len(usable)), np.nan)
    values[:, usable] = np.vstack([clean(signal, part, regressors, settings) for part in parts])
    dropped = np.isnan(values).any(axis=0)
    values[:, dropped] = np.nan
    _require_rois(~dropped, scan)
    _warn_of_dropped(dropped, scan, remarks)
    return RoiSeries(
        values=values,
        rois=recording.rois,
        timeline=replace(scan.timeline, kept=kept, joins=joins),
        coverage=coverage,
        settings=settings,
        regressors=tuple(scan.regressors),
        displacement=scan.displacement,
        events=scan.events,
        kind=recording.kind,
        notes=tuple(remarks.notes),
        warnings=tuple(remarks.warnings),
    )


def check_enough(scan: Scan, n_kept: int, n_rois: int, require: Requirement | None) -> None:
    """Refuse a scan that has too few volumes or ROIs for the cleaning, or for `require`."""
    if require:
        require(n_kept, n_rois, not scan.recording.is_image)
    if n_kept < _FEWEST_VOLUMES:
        raise FabisearchError(
            f"only {n_kept} of {scan.timeline.n_volumes} volumes are left; censor fewer"
        )
    check_degrees_of_freedom(n_kept, len(scan.regressors), scan.settings)


def _require_rois(usable: np.ndarray, scan: Scan) -> None:
    if usable.sum() < _FEWEST_ROIS:
        fix = "check that the run is in the atlas's space, or lower --min-coverage"
        raise FabisearchError(
            f"only {usable.sum()} of {len(usable)} ROIs have a signal, and {_FEWEST_ROIS} are "
            f"needed; {fix if scan.recording.is_image else 'give a table of volumes × ROIs'}"
        )


def _warn_of_dropped(dropped: np.ndarray, scan: Scan, remarks: Remarks) -> None:
    if names := [scan.recording.rois.names[n] for n in np.flatnonzero(dropped)]:
        uncovered = f"less than {scan.settings.min_coverage:.0%} covered"
        remarks.warnings.append(
            f"{len(names)} of {len(dropped)} ROIs are "
            f"{uncovered if scan.recording.is_image else 'missing'} or constant, and were "
            f"dropped: {some_of(names)}."
        )
