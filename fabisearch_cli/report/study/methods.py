"""Write a study's methods section, from the settings and the analyses that ran."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from fabisearch_cli.analysis.pipeline import fits_shifted_series
from fabisearch_cli.core.run import Run, by_condition
from fabisearch_cli.detection.method import method_of
from fabisearch_cli.report.common.methods_sentences import (
    cleaning_sentences,
    factorisation_sentence,
    parcel_sentences,
)
from fabisearch_cli.report.common.references import cited_in
from fabisearch_cli.report.study.commands import software_sentences
from fabisearch_cli.settings import Settings
from fabisearch_cli.study.clock import common_tr
from fabisearch_cli.study.comparison.design import Design
from fabisearch_cli.study.comparison.text import comparison_methods, design_in_words
from fabisearch_cli.study.density import LEVEL, N_DRAWS
from fabisearch_cli.study.dynamics.old_retest import MARGIN
from fabisearch_cli.study.dynamics.text import dynamics_methods
from fabisearch_cli.study.overview import Overview
from fabisearch_cli.study.shared.text import methods_text
from fabisearch_cli.wording import counted, listed, some_of

_MOST_VARIANTS, _MOST_CONDITIONS = 4, 8
# Not one within a word or a file's name.
_NUMBER = re.compile(r"(?<= )\d+(?:\.\d+)?(?=[ ,])")
_SENTENCE_END = re.compile(r"(?<=\.) (?=[A-Z])")


def methods(overview: Overview) -> str:
    """Return the methods section and its references as plain text."""
    paragraphs = methods_paragraphs(overview)
    references = cited_in(" ".join(paragraphs))
    blocks = [*paragraphs, *["References", "\n".join(references)] * bool(references)]
    return "\n\n".join(blocks) + "\n"


def methods_paragraphs(overview: Overview) -> list[str]:
    """Return a paragraph for the data, and one for each kind of analysis that ran."""
    shared = methods_text(overview.shared)
    paragraphs = [
        _data(overview.runs),
        _single_runs(overview),
        [shared, _across_conditions(len(overview.shared.tested))],
        [dynamics_methods(overview.dynamics)] if overview.dynamics else [],
        _comparison(overview, overview.design, shared) if overview.design else [],
        software_sentences(overview),
    ]
    return [text for sentences in paragraphs if (text := " ".join(filter(None, sentences)))]


def _data(runs: Sequence[Run]) -> list[str]:
    conditions = by_condition(runs)
    named = [f"{condition}: {len(own)}" for condition, own in conditions.items()]
    each = f" ({some_of(named, _MOST_CONDITIONS)})" if named[1:] else ""
    trs = sorted({run.timeline.tr for run in runs if run.timeline.tr})
    with_series = [run for run in runs if run.has_series]
    rois = f" and {_span(len(m.rois) for m in with_series)} ROIs" if with_series else ""
    sentences = [
        f"We analysed {counted(len(runs), 'run')}{each} of "
        f"{counted(len({run.subject for run in runs}), 'subject')}, with "
        f"{_span(run.n_volumes for run in runs)} volumes"
        f"{f' (TR {_span(trs)} s)' if trs else ''}{rois}.",
        *_by_variant(runs, _preprocessing),
    ]
    if any(removed := [run.n_volumes - len(run.timeline.kept) for run in runs]):
        sentences.append(
            f"We left out {_span(removed)} volumes of each run (mean {np.mean(removed):.1f}) as "
            "non-steady-state, missing or censored."
        )
    if any(
        common_tr(own) and len({run.timeline.tr for run in own}) > 1 for own in conditions.values()
    ):
        sentences.append("Runs with different TRs were aligned in seconds.")
    return sentences


def _preprocessing(run: Run) -> str:
    settings = run.settings
    sentences = parcel_sentences(settings, run.kind) + cleaning_sentences(settings, run.regressors)
    if settings.fd_threshold:
        limit = f"{settings.fd_threshold:g} mm"
        sentences.append(f"Volumes with a framewise displacement above {limit} were censored.")
    return " ".join(sentences) or "The series were not cleaned further."


def _single_runs(overview: Overview) -> list[str]:
    searched = [run for run in overview.runs if run.change_points is not None]
    ranks = {run.rank for run in searched if run.rank}

    def detection(run: Run) -> str:
        settings = run.settings
        text = method_of(settings).methods_text(settings)
        factorises = fits_shifted_series(settings) and ranks
        return f"{text} {factorisation_sentence(settings, ranks)}" if factorises else text

    if not searched:
        return []
    sentences = ["Each run was first analysed by itself.", *_by_variant(searched, detection)]
    if n_tested := sum(density.is_tested for density in overview.densities):
        bandwidth = overview.plan.bandwidth
        width = f"{bandwidth:g} volumes" if bandwidth else "a third of the shortest allowed segment"
        sentences.append(
            f"The density of these change points over time (Gaussian kernel, SD {width}) was "
            f"tested against {N_DRAWS} random placements of each run's points, with max-statistic "
            f"correction over time{' and Bonferroni correction over conditions' * (n_tested > 1)}."
        )
    if overview.networks:
        with_networks = dict.fromkeys(place.run for place in overview.networks.places)
        sentences += _by_variant(list(with_networks), lambda run: _networks(run.settings))
        sentences.append(
            "The aggregate network has the edges whose count over all segments was above the "
            f"{overview.plan.percentile:g}th percentile."
        )
    if any(retest.p_value is not None for retest in overview.retests):
        sentences.append(
            "Test-retest agreement was the F1 score of two sessions' change points within "
            f"{MARGIN} volumes, tested by pairing subjects at random."
        )
    return sentences


def _networks(s: Settings) -> str:
    if s.clusters:
        number = "the most stable number of" if s.clusters == "auto" else s.clusters
        how = "k-means" if s.network_method == "stable" else "complete linkage"
        cut = f"partitioned into {number} clusters by {how}"
    elif s.edges:
        cut = f"thresholded to come closest to {s.edges} edges"
    else:
        cut = f"thresholded at {s.threshold[0]:g}"
    fits = (
        "symmetric non-negative factorisations (Kuang et al., 2012) of the positive correlations "
        "in circular block bootstrap resamples (Politis and Romano, 1992)"
        if s.network_method == "stable"
        else "non-negative factorisations (Ondrus et al., 2021)"
    )
    return f"Each segment's network was the consensus of {s.network_runs} {fits}, {cut}."


def _comparison(overview: Overview, design: Design, shared: str) -> list[str]:
    if not (overview.measure_comparison or (overview.compared and overview.compared.tested)):
        return []
    sentences = [f"We compared by {design.column}: {design_in_words(design)}."]
    if reasons := Counter(one.reason for one in design.left_out):
        why = "; ".join(f"{reason}: {n}" for reason, n in reasons.items())
        sentences.append(f"This left out {counted(len(design.left_out), 'subject')} ({why}).")
    if overview.compared:
        own = _SENTENCE_END.split(methods_text(overview.compared))
        new = [sentence for sentence in own if sentence not in shared]
        sentences += [
            *new,
            "All else was as for the shared change points." * (new != own and any(own)),
        ]
        sentences.append(_across_conditions(len(overview.compared.tested)))
    if overview.measure_comparison:
        sentences.append(comparison_methods(overview.measure_comparison))
    return sentences


def _across_conditions(n_tested: int) -> str:
    return (
        f"The {n_tested} conditions were tested separately; the main finding has only the points "
        f"with p < {LEVEL} after Bonferroni correction for their number."
    ) * (n_tested > 1)


def _by_variant(runs: Sequence[Run], describe: Callable[[Run], str]) -> list[str]:
    """Describe each treatment of the runs, with its count if there are several.

    Treatments that differ only in numbers count as one, which gives the numbers' ranges.
    """
    variants = defaultdict(list)
    for text in map(describe, runs):
        variants[_NUMBER.sub("#", text)].append(text)
    ranked = sorted(variants.values(), key=len, reverse=True)
    if len(ranked) == 1:
        return [_merged(ranked[0])]
    sentences = [
        f"In {counted(len(own), 'run')}: {_merged(own)}" for own in ranked[:_MOST_VARIANTS]
    ]
    if rest := sum(map(len, ranked[_MOST_VARIANTS:])):
        sentences.append(f"Another {counted(rest, 'run')} had other settings.")
    return sentences


def _merged(texts: Sequence[str]) -> str:
    slots = iter(zip(*map(_NUMBER.findall, set(texts)), strict=True))
    return _NUMBER.sub(
        lambda first: _span(map(float, own)) if len(own := set(next(slots))) > 1 else first[0],
        texts[0],
    )


def _span(values: Iterable[float]) -> str:
    """Give one or two distinct values as they are, and more as a range."""
    distinct = [f"{value:g}" for value in sorted(set(values))]
    return listed(distinct, "or") if len(distinct) < 3 else f"{distinct[0]} to {distinct[-1]}"
