"""Detrend, filter, regress and standardise, so that censored volumes leave no trace."""

import numpy as np

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.bids import PLAUSIBLE_TR
from fabisearch_cli.settings import Settings
from fabisearch_cli.wording import some_of

IMAGE_BAND_HZ = (0.01, 0.1)
_BUTTERWORTH_ORDER = 4
# In signed data this many ROIs are never all exactly zero by chance.
_ROIS_FOR_ZERO_ROWS = 10
_RARELY_ZERO = 0.01


def resolve_cleaning(
    settings: Settings, is_image: bool, tr: float | None, earlier: str | None, remarks: Remarks
) -> Settings:
    """Return the settings with the cleaning that will in fact be done; a cut-off of 0 is none.

    `earlier` describes a filter that the run has been through already.
    """
    defaults = IMAGE_BAND_HZ if is_image and not earlier else (0.0, 0.0)
    high, low = (
        (default if given is None else given) * settings.filter
        for given, default in zip((settings.high_pass, settings.low_pass), defaults, strict=True)
    )
    if earlier and (high or low):
        remarks.warnings.append(
            f"The run is already filtered ({earlier}), and was filtered again as you asked."
        )
    elif earlier and is_image and settings.filter:
        remarks.notes.append(
            f"The run is already filtered ({earlier}), so the default filter was skipped."
        )
    if high and low and high >= low:
        raise FabisearchError(
            f"the high-pass of {high:g} Hz is not below the low-pass of {low:g} Hz; "
            "give both --high-pass and --low-pass"
        )
    if high or low:
        if tr is None:
            raise FabisearchError(
                "filtering needs the TR, and the file states none that is plausible; "
                "give --tr in seconds, or --no-filter"
            )
        if not PLAUSIBLE_TR[0] <= tr <= PLAUSIBLE_TR[1]:
            raise FabisearchError(
                f"a TR of {tr:g} s is implausible for filtering; give --tr in seconds, or "
                "--no-filter"
            )
        nyquist = 0.5 / tr
        if high >= nyquist:
            raise FabisearchError(
                f"a high-pass of {high:g} Hz leaves nothing at a TR of {tr:g} s; "
                f"give --high-pass below {nyquist:.3g}"
            )
        if low >= nyquist:
            remarks.warnings.append(
                f"The low-pass of {low:g} Hz was skipped: at a TR of {tr:g} s it is not below "
                f"the Nyquist frequency, {nyquist:.3g} Hz."
            )
            low = 0.0
    detrend = is_image if settings.detrend is None else settings.detrend
    return settings.model_copy(
        update={"tr": tr, "high_pass": high, "low_pass": low, "detrend": detrend}
    )


def check_degrees_of_freedom(n_kept: int, n_regressors: int, settings: Settings) -> None:
    """Refuse regressors that use up the degrees of freedom left after filtering."""
    share = 1.0
    if settings.tr:
        top = settings.low_pass or 0.5 / settings.tr
        share = 2 * settings.tr * (top - (settings.high_pass or 0))
    freedom = int(share * n_kept) - 1
    if n_regressors and n_regressors >= freedom:
        raise FabisearchError(
            f"{n_regressors} regressors are too many: {n_kept} volumes carry {freedom} degrees of "
            "freedom after filtering; choose fewer with --denoise, or a wider band"
        )


def clean(
    values: np.ndarray, kept: np.ndarray, regressors: list[np.ndarray], settings: Settings
) -> np.ndarray:
    """Return the rows `kept` of `values` (volumes × ROIs), filtered, regressed and z-scored.

    Each regressor has a value for each volume. `settings` come from `resolve_cleaning`.
    """
    n_rois = values.shape[1]
    both = np.column_stack([values, *regressors])[kept]
    spread = both.std(axis=0)
    if settings.detrend or settings.high_pass or settings.low_pass:
        both = _filter(both, kept, settings)
    series = both[:, :n_rois]
    # A regressor that the filter has removed is rounding noise, which scaling would blow up.
    confounds = both[:, n_rois:][:, both[:, n_rois:].std(axis=0) > 1e-8 * spread[n_rois:] + 1e-300]
    if confounds.size:
        design = (confounds - confounds.mean(axis=0)) / confounds.std(axis=0)
        series = series - design @ np.linalg.lstsq(design, series - series.mean(axis=0), 1e-8)[0]
    # An ROI that was only a trend or a confound is gone too.
    series = np.where(series.std(axis=0) > 1e-9 * spread[:n_rois], series, np.nan)
    if settings.standardize:
        series = (series - series.mean(axis=0)) / series.std(axis=0, ddof=1)
    return np.ascontiguousarray(series)


def _filter(rows: np.ndarray, kept: np.ndarray, settings: Settings) -> np.ndarray:
    """Bridge the gaps, then detrend and filter as nilearn's `signal.clean` does."""
    volumes = np.arange(kept[0], kept[-1] + 1)
    filled = np.column_stack([np.interp(volumes, kept, column) for column in rows.T])
    if settings.detrend:
        trend = volumes - volumes.mean()
        trend /= np.sqrt(np.sum(trend**2))
        filled -= filled.mean(axis=0)
        filled -= np.outer(trend, trend @ filled)
    high, low = settings.high_pass, settings.low_pass
    if settings.tr and (high or low):
        # This import takes a second, which an unfiltered table should not wait for.
        from scipy.signal import butter, sosfiltfilt

        band, kind = (
            ([high, low], "band") if high and low else (high or low, "high" if high else "low")
        )
        sections = butter(_BUTTERWORTH_ORDER, band, kind, output="sos", fs=1 / settings.tr)
        # The default, short odd padding, triples the variance of the first volumes.
        filled = sosfiltfilt(sections, filled, axis=0, padtype="even", padlen=len(volumes) - 1)
    return np.ascontiguousarray(filled[kept - kept[0]])


def zeroed_volumes(values: np.ndarray, is_image: bool, remarks: Remarks) -> np.ndarray:
    """Return which rows of `values` (volumes × ROIs) afni_proc.py censored by zeroing them."""
    zero = np.asarray(((values == 0) | np.isnan(values)).all(axis=1) & (values == 0).any(axis=1))
    if not zero.any():
        return zero
    signal = values[~zero][:, np.nan_to_num(values).any(axis=0)]
    # In a table of counts, a row of zeros can be data.
    signed = values.shape[1] >= _ROIS_FOR_ZERO_ROWS and (values < 0).any()
    if not (is_image or signed or (signal == 0).sum() < _RARELY_ZERO * signal.size):
        return np.zeros_like(zero)
    remarks.warnings.append(
        f"Volumes that are zero throughout were censored: {some_of(np.flatnonzero(zero).tolist())}."
    )
    return zero
