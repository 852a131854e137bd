"""Write a run's methods paragraph from the settings that ran."""

from fabisearch_cli.analysis.findings import Analysis
from fabisearch_cli.analysis.pipeline import fits_shifted_series
from fabisearch_cli.core.series import RoiSeries
from fabisearch_cli.detection.method import method_of
from fabisearch_cli.networks.changes import ALPHA, N_SURROGATES
from fabisearch_cli.report.common.methods_sentences import (
    cited_in,
    cleaning_sentences,
    factorisation_sentence,
    parcel_sentences,
)
from fabisearch_cli.version import __version__
from fabisearch_cli.wording import counted, listed


def methods_text(analysis: Analysis) -> tuple[str, list[str]]:
    """Return the paragraph, and the references that it cites."""
    settings = analysis.series.settings
    sentences = [*_data_sentences(analysis.series), method_of(settings).methods_text(settings)]
    if fits_shifted_series(settings):
        sentences.append(factorisation_sentence(settings, [analysis.rank]))
    if analysis.networks:
        sentences += _network_sentences(analysis)
    sentences.append(f"Analyses used fabisearch {__version__} with seed {settings.seed}.")
    text = " ".join(sentences)
    return text, cited_in(text)


def _data_sentences(series: RoiSeries) -> list[str]:
    s, timeline, n_usable = series.settings, series.timeline, int(series.usable.sum())
    rois = f"{n_usable} of {len(series.rois)}" if n_usable < len(series.rois) else str(n_usable)
    tr = f" (TR {timeline.tr:g} s)" if timeline.tr else ""
    sentences = [
        f"We analysed {rois} ROI time series of {timeline.n_volumes} volumes{tr}.",
        *parcel_sentences(s, series.kind),
    ]
    if timeline.joins:
        sentences.append(
            f"They consisted of {len(timeline.joins) + 1} concatenated recordings, which were "
            "cleaned and searched separately."
        )
    if n_removed := timeline.n_volumes - len(timeline.kept):
        limit = f" (framewise displacement above {s.fd_threshold:g} mm)" if s.fd_threshold else ""
        sentences.append(
            f"We excluded {counted(n_removed, 'volume')} as non-steady-state, missing or "
            f"censored{limit}."
        )
    return sentences + cleaning_sentences(s, series.regressors)


def _network_sentences(analysis: Analysis) -> list[str]:
    s, networks = analysis.series.settings, analysis.networks
    stable = s.network_method == "stable"
    how = "k-means" if stable else "complete linkage"
    if s.clusters == "auto":
        cut = f"partitioned by {how} into the number of clusters most stable across resamples"
    elif s.clusters:
        most = max(network.n_clusters or 0 for network in networks) if stable else s.clusters
        cut = f"partitioned into {'' if stable else 'at most '}{counted(most, 'cluster')} by {how}"
    elif s.edges:
        cut = f"thresholded to come closest to {s.edges} edges"
    else:
        cut = f"thresholded at {listed([f'{level:g}' for level in s.threshold])}"
    ranks = listed(sorted({network.rank or analysis.rank for network in networks}))
    sentences = [
        f"Each segment's network was the consensus of {s.network_runs} factorisations at rank "
        f"{ranks}, {cut}."
    ]
    if stable:
        sentences.append(
            "Each was a symmetric non-negative matrix factorisation (Kuang et al., 2012) of the "
            "positive correlations in a circular block bootstrap resample (Politis and Romano, "
            "1992), after each volume had been centred and scaled across ROIs; the consensus is "
            "the mean cosine similarity of two ROIs' squared loadings."
        )
    if changes := [network.change for network in networks if network.change]:
        groups = "clusters" if changes[0].by_cluster else "communities"
        sentences.append(
            "At each change point, ROIs that changed cluster and changes in the mean correlation "
            f"within and between {groups} were tested against {N_SURROGATES} stationary surrogates "
            f"of the two adjacent segments, each at p ≤ {ALPHA:g} with max-statistic correction "
            "(Westfall and Young, 1993). These tests are post hoc: they do not correct for the "
            "selection of the change point from the same data."
        )
    return sentences
