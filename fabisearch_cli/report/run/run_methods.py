"""Write a run's methods section from the settings that ran."""

from fabisearch_cli.analysis.findings import Findings
from fabisearch_cli.analysis.pipeline import fits_shifted_series
from fabisearch_cli.core.series import RoiSeries
from fabisearch_cli.core.timeline import HAEMODYNAMIC_DELAY_S, NEAR_SECONDS
from fabisearch_cli.networks.changes import ALPHA, N_SURROGATES
from fabisearch_cli.report.common.methods_sentences import (
    MethodsText,
    cleaning_sentences,
    detection_sentences,
    factorisation_sentence,
    network_sentences,
    parcel_sentences,
)
from fabisearch_cli.report.run.run_summary import against_events
from fabisearch_cli.version import __version__
from fabisearch_cli.wording import counted, listed


def methods_text(analysis: Findings) -> MethodsText:
    """Return paragraphs on the data, the change points, the networks and the software."""
    s, networks = analysis.series.settings, analysis.networks
    detection, details = ([text] for text in detection_sentences(s))
    if fits_shifted_series(s):
        details.append(factorisation_sentence(s, [analysis.rank]))
    if against_events(analysis):
        detection.append("Their nearness to the events was tested by circular shifts.")
        details.append(
            "In the test against events, a change point counted 1 at an event's start or end plus "
            f"{HAEMODYNAMIC_DELAY_S:g} s, falling linearly to 0 at {NEAR_SECONDS:g} s from there, "
            "and all points were shifted together over the volumes that were searched."
        )
    paragraphs, supplement = [_data_sentences(analysis.series), detection], [details]
    if networks:
        most = max(network.n_clusters or 0 for network in networks)
        short, more = network_sentences(s, most if s.network_method == "stable" else None)
        ranks = listed(sorted({network.rank or analysis.rank for network in networks}))
        paragraphs.append([short, *_change_sentences(analysis)])
        supplement.append([f"The networks were fitted at rank {ranks}.", more])
    paragraphs.append([f"Analyses used fabisearch {__version__} with seed {s.seed}."])
    return MethodsText(_joined(paragraphs), _joined(supplement))


def _joined(paragraphs: list[list[str]]) -> list[str]:
    return [" ".join(filter(None, sentences)) for sentences in paragraphs if any(sentences)]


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
    sentences += cleaning_sentences(s, series.regressors)
    is_raw = not series.regressors and parcel_sentences(s, series.kind)
    return sentences + ["No confounds were regressed out."] * bool(is_raw)


def _change_sentences(analysis: Findings) -> list[str]:
    if not (changes := [network.change for network in analysis.networks if network.change]):
        return []
    return [
        "At each change point, ROIs that changed cluster and changes in the mean correlation "
        f"within and between {'clusters' if changes[0].by_cluster else 'communities'} were tested "
        f"against {N_SURROGATES} stationary surrogates, each at p ≤ {ALPHA:g} with max-statistic "
        "correction (Westfall and Young, 1993). These tests are post hoc: they do not correct for "
        "the selection of the change point from the same data."
    ]
