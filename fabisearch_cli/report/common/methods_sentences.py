"""Write the sentences that the methods of a run and of a study have in common."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from fabisearch_cli.core.series import Kind
from fabisearch_cli.detection.method import method_of
from fabisearch_cli.settings import DEFAULT_ATLAS, Settings
from fabisearch_cli.wording import counted, listed

_MOST_NAMED_CONFOUNDS = 9
_SOLVERS = {
    "kl": "multiplicative updates of the Kullback-Leibler divergence (Lee and Seung, 2001)",
    "euclidean": "multiplicative updates of the squared error (Lee and Seung, 2001)",
    "als": "alternating least squares by coordinate descent",
    "sparse": "L1-penalised least squares by coordinate descent",
}


def parcel_sentences(s: Settings, kind: Kind) -> list[str]:
    """Say how the ROI series were extracted from images; nothing for a table."""
    if kind not in ("volumes", "grayordinates", "maps"):
        return []
    is_gordon = s.atlas == DEFAULT_ATLAS
    atlas = "the Gordon atlas (Gordon et al., 2016)" if is_gordon else Path(s.atlas).name
    tool = " with nilearn (Abraham et al., 2014)" if kind == "volumes" else ""
    smoothing = f" after smoothing at {s.smooth:g} mm FWHM" if s.smooth else ""
    how, units = (
        ("fitted by least squares to the maps", "maps")
        if kind == "maps"
        else (f"averaged{tool} within the parcels", "parcels")
    )
    return [
        f"Signals were {how} of {atlas}{smoothing}, keeping {units} that were at least "
        f"{s.min_coverage:.0%} covered."
    ]


def cleaning_sentences(s: Settings, regressors: Sequence[str]) -> list[str]:
    """Say how the series were detrended, filtered, denoised and scaled; nothing if they weren't."""
    steps = ["detrended"] if s.detrend else []
    if s.high_pass and s.low_pass:
        steps.append(
            f"band-pass filtered at {s.high_pass:g}–{s.low_pass:g} Hz (4th-order Butterworth)"
        )
    elif s.high_pass or s.low_pass:
        steps.append(
            f"{'high' if s.high_pass else 'low'}-pass filtered at {s.high_pass or s.low_pass:g} "
            "Hz (4th-order Butterworth)"
        )
    if len(regressors) > _MOST_NAMED_CONFOUNDS:
        steps.append(f"regressed on the confounds of the strategy '{s.denoise}'")
    elif regressors:
        steps.append(f"regressed on {counted(len(regressors), 'confound')} ({listed(regressors)})")
    steps += ["z-scored"] if s.standardize else []
    return [f"The series were {listed(steps)}."] if steps else []


def factorisation_sentence(s: Settings, ranks: Iterable[int]) -> str:
    """Say how the detector's NMF was fitted, at the rank or ranks that it used."""
    lowest, *others = sorted(set(ranks))
    at = f"ranks {lowest} to {others[-1]}" if others else f"rank {lowest}"
    chosen = f", chosen {method_of(s).rank_basis}" if s.rank == "auto" else ""
    shift = f"the series plus {s.shift:g}" if s.shift else "the series"
    return (
        f"Non-negative matrix factorisation of {shift} used {_SOLVERS[s.algorithm]} at "
        f"{at}{chosen}."
    )
