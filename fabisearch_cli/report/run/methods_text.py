"""A methods paragraph, from the settings that ran."""

from pathlib import Path

from fabisearch_cli.analysis.findings import Analysis
from fabisearch_cli.analysis.rank import fits_shifted_series
from fabisearch_cli.core.series import RoiSeries
from fabisearch_cli.detection.method import method_of
from fabisearch_cli.report.run.network_text import network_methods
from fabisearch_cli.settings import DEFAULT_ATLAS, Settings
from fabisearch_cli.version import __version__
from fabisearch_cli.wording import counted, listed

_REFERENCES = {
    "Abraham et al., 2014": (
        "Abraham A et al. (2014). Machine learning for neuroimaging with scikit-learn. Frontiers "
        "in Neuroinformatics 8:14."
    ),
    "Benjamini and Hochberg, 1995": (
        "Benjamini Y, Hochberg Y (1995). Controlling the false discovery rate. Journal of the "
        "Royal Statistical Society B 57:289–300."
    ),
    "Cribben and Yu, 2017": (
        "Cribben I, Yu Y (2017). Estimating whole-brain dynamics by using spectral clustering. "
        "Journal of the Royal Statistical Society C 66:607–627."
    ),
    "Gordon et al., 2016": (
        "Gordon EM et al. (2016). Generation and evaluation of a cortical area parcellation from "
        "resting-state correlations. Cerebral Cortex 26:288–303."
    ),
    "Lee and Seung, 2001": (
        "Lee DD, Seung HS (2001). Algorithms for non-negative matrix factorization. Advances in "
        "Neural Information Processing Systems 13."
    ),
    "Liégeois et al., 2017": (
        "Liégeois R et al. (2017). Interpreting temporal fluctuations in resting-state "
        "functional connectivity MRI. NeuroImage 163:437–455."
    ),
    "Ondrus et al., 2021": (
        "Ondrus M, Olds E, Cribben I (2021). Factorized binary search: change point detection in "
        "the network structure of multivariate high-dimensional time series. arXiv:2103.06347."
    ),
}
_SOLVERS = {
    "kl": "multiplicative updates of the Kullback-Leibler divergence (Lee and Seung, 2001)",
    "euclidean": "multiplicative updates of the squared error (Lee and Seung, 2001)",
    "als": "alternating least squares by coordinate descent",
    "sparse": "L1-penalised least squares by coordinate descent",
}


def methods_text(analysis: Analysis) -> tuple[str, list[str]]:
    """The paragraph, and the references that it cites."""
    settings = analysis.series.settings
    sentences = [*_extraction(analysis.series), method_of(settings).methods_text(settings)]
    if fits_shifted_series(settings):
        sentences.append(_factorisation(settings, analysis.rank))
    if settings.networks:
        sentences.append(network_methods(analysis))
    text = " ".join(
        [*sentences, f"Analyses used fabisearch {__version__} with seed {settings.seed}."]
    )
    return text, [full for citation, full in _REFERENCES.items() if citation in text]


def _extraction(series: RoiSeries) -> list[str]:
    s, timeline, n_usable = series.settings, series.timeline, int(series.usable.sum())
    rois = f"{n_usable} of {len(series.rois)}" if n_usable < len(series.rois) else str(n_usable)
    sentences = [
        f"We analysed {rois} time series of {timeline.n_volumes} "
        f"volumes{f' (TR {timeline.tr:g} s)' if timeline.tr else ''}."
    ]
    if series.kind in ("volumes", "grayordinates", "maps"):
        atlas = (
            "the Gordon atlas (Gordon et al., 2016)"
            if s.atlas == DEFAULT_ATLAS
            else Path(s.atlas).name
        )
        tool = " with nilearn (Abraham et al., 2014)" if series.kind == "volumes" else ""
        smoothing = f" after smoothing at {s.smooth:g} mm FWHM" if s.smooth else ""
        how, units = (
            ("fitted by least squares to the maps", "maps")
            if series.kind == "maps"
            else (f"averaged{tool} within the parcels", "parcels")
        )
        sentences.append(
            f"They were {how} of {atlas}{smoothing}, keeping {units} that were at least "
            f"{s.min_coverage:.0%} covered."
        )
    if n_removed := timeline.n_volumes - len(timeline.kept):
        limit = f" (framewise displacement above {s.fd_threshold:g} mm)" if s.fd_threshold else ""
        sentences.append(
            f"We left out {counted(n_removed, 'volume')} as non-steady-state, missing or "
            f"censored{limit}."
        )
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
    if series.regressors:
        named = listed(series.regressors) if len(series.regressors) < 10 else f"'{s.denoise}'"
        steps.append(f"regressed on {counted(len(series.regressors), 'confound')} ({named})")
    steps += ["z-scored"] if s.standardize else []
    return sentences + ([f"The series were {listed(steps)}."] if steps else [])


def _factorisation(s: Settings, rank: int) -> str:
    chosen = f", chosen {method_of(s).rank_basis}" if s.rank == "auto" else ""
    shift = f"the series plus {s.shift:g}" if s.shift else "the series"
    return (
        f"Non-negative matrix factorisation of {shift} used {_SOLVERS[s.algorithm]} at rank "
        f"{rank}{chosen}."
    )
