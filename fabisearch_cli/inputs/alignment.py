"""Add to a recording what its companion files say: timing, gaps, joins, confounds and events."""

from dataclasses import dataclass, replace
from itertools import accumulate
from pathlib import Path

import numpy as np

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.core.timeline import Event, Timeline
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs import fmriprep, xcpd
from fabisearch_cli.inputs.bids import Sidecar, choose_tr
from fabisearch_cli.inputs.cleaning import resolve_cleaning
from fabisearch_cli.inputs.companions import Companions
from fabisearch_cli.inputs.confounds import Confounds, confounds_in, read_censored, read_confounds
from fabisearch_cli.inputs.denoising import plan_denoising, without_dummy_scans
from fabisearch_cli.inputs.events import read_events
from fabisearch_cli.inputs.files import extension, read_text
from fabisearch_cli.inputs.motion import motion_files_near
from fabisearch_cli.inputs.recording import Joins, Recording
from fabisearch_cli.settings import Settings
from fabisearch_cli.wording import some_of


@dataclass(frozen=True)
class Alignment:
    """A recording on the scanner's volumes, of which the file may hold only some."""

    recording: Recording
    timeline: Timeline  # of the recording's rows
    settings: Settings  # with the TR and the cleaning that will in fact be used
    kept: np.ndarray  # for each volume, whether it is held and not censored
    regressors: dict[str, np.ndarray]
    displacement: np.ndarray | None
    events: tuple[Event, ...]


def aligned(
    recording: Recording,
    source: Path | None,
    companions: Companions,
    settings: Settings,
    remarks: Remarks,
) -> Alignment:
    """Read a recording's companion files, and put all of them on the scanner's volumes."""
    sidecar = Sidecar(companions.sidecars)
    tr = choose_tr(settings.tr, sidecar.tr(), recording.header_tr, remarks)
    earlier = xcpd.earlier_filter(sidecar)
    settings = resolve_cleaning(settings, recording.is_image, tr, earlier, remarks)

    held, kept, n_removed = _volumes(recording, source, companions, sidecar, settings, remarks)
    # By its length, a companion has a row for each volume, each after the dummy scans, or each row.
    layouts = {int(rows.sum()): rows for rows in (held, np.arange(len(held)) >= n_removed)}
    layouts[len(held)] = np.ones(len(held), dtype=bool)
    if companions.censor:
        censored = read_censored(companions.censor, layouts, remarks)
        kept[layouts[len(censored)]] &= ~censored
    joins = _joins(settings.joins, recording, held, companions, sidecar, remarks)
    timeline = Timeline(len(held), np.flatnonzero(held), tr, _spread(recording.labels, held), joins)
    events = _events(companions.events, timeline, settings, remarks)

    if source and recording.is_image and not companions.outliers:
        fmriprep.check_denoising_fits(source, settings)
    confounds = _confounds(companions, layouts, settings, remarks)
    if not confounds and recording.confounds and settings.confounds == "auto":
        confounds = confounds_in(recording.confounds)
    asked = settings
    if confounds and confounds.is_incidental and settings.denoise == "paper":
        settings = settings.model_copy(update={"denoise": "none"})
    rows = layouts[len(confounds.table.values) if confounds else len(held)]
    listed = Timeline(len(held), np.flatnonzero(rows))
    confounds = confounds and replace(confounds, joins=tuple(map(listed.split, joins)))
    marked = np.zeros(len(held), dtype=bool)
    if confounds and not confounds.is_incidental:
        marked[rows] = confounds.non_steady()
    kept = without_dummy_scans(kept, marked, joins, settings, remarks)
    described_in = companions.confounds_sidecar
    kept[rows], chosen = plan_denoising(kept[rows], confounds, described_in, settings, remarks)
    if source and recording.is_image and not chosen:
        _say_not_denoised(source, confounds, asked, remarks)
    regressors = {name: listed.spread(column) for name, column in chosen.items()}
    displacement = confounds.displacement() if confounds else None
    displacement = None if displacement is None else listed.spread(displacement)
    return Alignment(recording, timeline, settings, kept, regressors, displacement, events)


def _volumes(
    recording: Recording,
    source: Path | None,
    companions: Companions,
    sidecar: Sidecar,
    settings: Settings,
    remarks: Remarks,
) -> tuple[np.ndarray, np.ndarray, int]:
    """Which volumes the file holds, which are also uncensored, and the dummy scans it lacks."""
    rows = np.arange(recording.n_volumes) if recording.volumes is None else recording.volumes
    held = kept = np.isin(np.arange(rows[-1] + 1), rows)
    if companions.outliers:
        outliers = read_censored(companions.outliers, None, Remarks())
        held = xcpd.held_volumes(outliers, recording.n_volumes, companions.outliers, remarks)
        kept = xcpd.kept_volumes(outliers, held, settings, remarks)
    elif source and xcpd.wrote(source) and not companions.confounds:
        remarks.notes.append(xcpd.WITHOUT_OUTLIERS)
    n_removed = _n_dummy_scans(companions, sidecar, remarks) if settings.count_removed else 0
    if not recording.is_image and not companions.outliers:
        n_removed = n_removed or sidecar.n_non_steady(remarks)
    if n_removed:
        remarks.notes.append(
            f"The file lacks the run's first {n_removed} volumes, which were removed as dummy "
            "scans. Volumes and times count them."
        )
    return np.pad(held, (n_removed, 0)), np.pad(kept, (n_removed, 0)), n_removed


def _n_dummy_scans(companions: Companions, sidecar: Sidecar, remarks: Remarks) -> int:
    """A concatenation lacks those of each run, and keeps its own numbering."""
    if companions.parts:
        return 0
    if companions.quality:
        return xcpd.n_dummy_scans(companions.quality)
    stated = sidecar.n_dummy_scans()
    if stated is None and companions.outliers:
        remarks.notes.append(xcpd.WITHOUT_QUALITY)
    elif stated is None and (unclear := sidecar.get("DummyScans")):
        remarks.warnings.append(
            f"The sidecar has DummyScans: {unclear}. If they were cut from this file, times here "
            "are early by as many volumes; if they are still in it, give --dummy-scans."
        )
    return stated or 0


def _events(
    path: Path | None, timeline: Timeline, settings: Settings, remarks: Remarks
) -> tuple[Event, ...]:
    """Events that were only found never stop a run, and do not fit a concatenation."""
    if path is None or (timeline.joins and not settings.events):
        return ()
    if timeline.tr is None:
        if settings.events:
            raise FabisearchError("--events are in seconds, and the TR is unknown; give --tr")
        remarks.notes.append(f"The events in {path.name} were not used, as the TR is unknown.")
        return ()
    try:
        seconds = timeline.n_volumes * timeline.tr
        events = read_events(path, remarks, settings.encoding, seconds, settings.decimal)
    except FabisearchError as error:
        if settings.events:
            raise
        remarks.warnings.append(f"The events in {path.name} were not used: {error}.")
        return ()
    if events and str(path) != settings.events:
        remarks.notes.append(f"The events are from {path.name} (--events none ignores it).")
    return events


def _confounds(
    companions: Companions, layouts: dict[int, np.ndarray], settings: Settings, remarks: Remarks
) -> Confounds | None:
    """A motion file that nobody asked for never stops a run."""
    if (path := companions.confounds) is None:
        return None
    is_needed = settings.fd_threshold or settings.denoise not in ("paper", "none")
    try:
        confounds = read_confounds(path, layouts, settings, remarks)
    except FabisearchError as error:
        if is_needed or not companions.is_motion_only:
            raise
        remarks.warnings.append(f"The motion file beside the run was not used: {error}.")
        return None
    if companions.is_motion_only and settings.denoise == "paper":
        remarks.notes.append(
            f"Head motion is from {path.name}. It was not regressed out, as the run may be "
            "denoised already; --denoise motion does that."
        )
    return replace(confounds, is_incidental=companions.is_motion_only)


def _say_not_denoised(
    image: Path, confounds: Confounds | None, settings: Settings, remarks: Remarks
) -> None:
    """It is a warning unless the user asked for that, or XCP-D has done the work."""
    if "none" in (settings.denoise, settings.confounds) or xcpd.wrote(image):
        remarks.notes.append("No confounds were regressed out.")
        return
    fix = "--denoise motion" if confounds else "--confounds FILE"
    if not confounds and (near := motion_files_near(image)):
        fix += f" (passed over beside it: {some_of(near, 3)})"
    remarks.warnings.append(
        "No confounds were regressed out of this image, and head motion can pass for a change in "
        f"connectivity. Give {fix}, or --denoise none if it is denoised already."
    )


def _spread(labels: tuple[str, ...] | None, held: np.ndarray) -> tuple[str, ...] | None:
    remaining = iter(labels or ())
    return labels and tuple(next(remaining) if is_held else "" for is_held in held)


def _joins(
    asked: str,
    recording: Recording,
    held: np.ndarray,
    companions: Companions,
    sidecar: Sidecar,
    remarks: Remarks,
) -> tuple[int, ...]:
    """Return the first volume of each later recording. `held` marks the file's volumes."""
    if asked == "none":
        return ()
    if asked != "auto":
        joins = Joins(tuple(sorted({int(n) for n in asked.split(",")} - {0})), "--joins")
    elif recording.joins.starts:
        volumes = np.flatnonzero(held)[list(recording.joins.starts)]
        joins = Joins(tuple(volumes.tolist()), recording.joins.cause)
    elif stated := sidecar.volumes("Joins"):
        joins = Joins(stated, "its sidecar")
    else:
        joins = _by_single_runs(companions.parts, len(held), remarks)
    if not joins.starts:
        return ()
    if joins.starts[-1] >= len(held):
        raise FabisearchError(
            f"{joins.cause} puts a join at volume {joins.starts[-1]}, but the run has {len(held)} "
            "volumes; give --joins the first volume of each later recording, counted from 0"
        )
    (remarks.warnings if asked == "auto" else remarks.notes).append(
        f"According to {joins.cause}, {len(joins.starts) + 1} recordings are joined end to end, at "
        f"volume {some_of(joins.starts)}. Each was cleaned alone, and a join is never a change "
        f"point{' (--joins none treats them as one)' if asked == 'auto' else ''}."
    )
    return joins.starts


def _by_single_runs(parts: tuple[Path, ...], n_volumes: int, remarks: Remarks) -> Joins:
    lengths = [_n_rows(part) for part in parts]
    if parts and (not all(lengths) or sum(lengths) != n_volumes):
        remarks.warnings.append(
            "By its name this is a concatenation of runs, but the single runs' files do not show "
            "where they are joined. A join can pass for a change point; give --joins, or analyse "
            "the single runs."
        )
        return Joins()
    return Joins(tuple(accumulate(lengths[:-1])), "the single runs' files beside it")


def _n_rows(path: Path) -> int:
    """XCP-D's tables have a header, and AFNI's have none."""
    if extension(path) not in (".tsv", ".1d"):
        return 0
    lines = read_text(path, Remarks()).strip().split("\n")
    return sum(not line.startswith("#") for line in lines) - (extension(path) == ".tsv")
