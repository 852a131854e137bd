"""A recording, with what its companion files say: timing, missing volumes, confounds and events."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.core.timeline import Event, Timeline
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.censoring import read_censored
from fabisearch_cli.inputs.cleaning import resolve_cleaning
from fabisearch_cli.inputs.companions import Companions
from fabisearch_cli.inputs.confounds import read_confounds
from fabisearch_cli.inputs.denoising import plan_denoising
from fabisearch_cli.inputs.events import read_events
from fabisearch_cli.inputs.pipelines import fmriprep, giga_connectome, xcpd
from fabisearch_cli.inputs.recording import Recording
from fabisearch_cli.inputs.timing import Sidecar, choose_tr
from fabisearch_cli.settings import Settings


@dataclass(frozen=True)
class Scan:
    """Everything here counts the scanner's volumes, of which the file may hold only some."""

    recording: Recording
    timeline: Timeline  # of the recording's rows
    settings: Settings  # with the TR and the cleaning that will in fact be used
    kept: np.ndarray  # for each volume, whether it is held and not censored
    regressors: dict[str, np.ndarray]
    displacement: np.ndarray | None
    events: tuple[Event, ...]


def scan_of(
    recording: Recording,
    source: Path | None,
    companions: Companions,
    settings: Settings,
    remarks: Remarks,
) -> Scan:
    sidecar = Sidecar(companions.sidecars)
    tr = choose_tr(settings.tr, sidecar.tr(), recording.header_tr, remarks)
    earlier = xcpd.earlier_filter(sidecar)
    settings = resolve_cleaning(settings, recording.is_image, tr, earlier, remarks)
    events = read_events(companions.events, remarks, settings.encoding) if companions.events else ()
    if events and tr is None:
        raise FabisearchError("--events are in seconds, and the TR is unknown; give --tr")

    held, kept = _volumes(recording, source, companions, sidecar, settings, remarks)
    if companions.outliers:
        settings = xcpd.without_second_denoising(settings)
    elif source and recording.is_image:
        fmriprep.check_denoising_fits(source, companions.confounds, settings, remarks)
    confounds = None
    if companions.confounds:
        confounds = read_confounds(companions.confounds, len(held), settings, remarks)
    plan = plan_denoising(kept, confounds, companions.confounds_sidecar, settings, remarks)
    displacement = confounds.displacement() if confounds else None
    timeline = Timeline(len(held), np.flatnonzero(held), tr, _spread(recording.labels, held))
    return Scan(recording, timeline, settings, plan.kept, plan.regressors, displacement, events)


def _volumes(
    recording: Recording,
    source: Path | None,
    companions: Companions,
    sidecar: Sidecar,
    settings: Settings,
    remarks: Remarks,
) -> tuple[np.ndarray, np.ndarray]:
    """For each volume of the scan: whether the file holds it, and whether it is also uncensored."""
    held = kept = np.ones(recording.n_volumes, dtype=bool)
    if companions.outliers:
        outliers = read_censored(companions.outliers, None, Remarks())
        held = xcpd.held_volumes(outliers, recording.n_volumes, companions.outliers, remarks)
        kept = xcpd.kept_volumes(outliers, held, settings, remarks)
    elif source and xcpd.wrote(source):
        remarks.notes.append(xcpd.WITHOUT_OUTLIERS)
    elif not recording.is_image:
        held = kept = giga_connectome.held_volumes(sidecar, recording.n_volumes, remarks)
    if companions.censor:
        kept = kept & ~read_censored(companions.censor, len(held), remarks)
    return held, kept


def _spread(labels: tuple[str, ...] | None, held: np.ndarray) -> tuple[str, ...] | None:
    remaining = iter(labels or ())
    return labels and tuple(next(remaining) if is_held else "" for is_held in held)
