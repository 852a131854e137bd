"""Write a study's methods section, from the settings and the analyses that ran."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from fabisearch_cli.analysis.pipeline import fits_shifted_series
from fabisearch_cli.core.run import Run, by_condition
from fabisearch_cli.report.common.methods_sentences import (
    MethodsText,
    cleaning_sentences,
    detection_sentences,
    factorisation_sentence,
    network_sentences,
    parcel_sentences,
)
from fabisearch_cli.report.study import design_section
from fabisearch_cli.report.study.commands import software_sentences
from fabisearch_cli.report.study.section import Section
from fabisearch_cli.study.clock import common_tr
from fabisearch_cli.study.overview import Overview
from fabisearch_cli.wording import counted, listed, some_of

_MOST_VARIANTS, _MOST_CONDITIONS = 4, 8
# Not one within a word or a file's name.
_NUMBER = re.compile(r"(?<= )\d+(?:\.\d+)?(?=[ ,])")
_SENTENCE_END = re.compile(r"(?<=\.) (?=[A-Z])")


def methods_of(overview: Overview, sections: Sequence[Section]) -> MethodsText:
    """Return paragraphs on the data, the comparison, the other analyses and the software."""
    compared = [one.methods for one in design_section.sections(overview)]
    compared += [one.methods for one in sections if one.is_comparison]
    single_runs, their_details = _single_runs(overview)
    used, commands = software_sentences(overview)
    told: set[str] = set()
    analyses = _each_once([compared, [one.methods for one in sections]], told)
    details = _each_once([[one.supplement] for one in sections], told)
    paragraphs = [" ".join([*_data(overview.runs), *single_runs]), *analyses, " ".join(used)]
    return MethodsText(
        paragraphs, list(filter(None, [" ".join(their_details), *details, commands]))
    )


def _each_once(paragraphs: Sequence[Sequence[str]], told: set[str]) -> list[str]:
    """Join each paragraph's sentences, without those that have been told."""
    texts = []
    for parts in paragraphs:
        sentences = dict.fromkeys(one for part in parts for one in _SENTENCE_END.split(part) if one)
        texts.append(" ".join(one for one in sentences if one not in told))
        told.update(sentences)
    return list(filter(None, texts))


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
    if run.kind != "table" and not run.regressors:
        sentences.append("No confounds were regressed out.")
    if settings.fd_threshold:
        limit = f"{settings.fd_threshold:g} mm"
        sentences.append(f"Volumes with a framewise displacement above {limit} were censored.")
    return " ".join(sentences) or "The series were not cleaned further."


def _single_runs(overview: Overview) -> tuple[list[str], list[str]]:
    """Return the sentences on each run's own analysis: the main ones, and their details."""
    searched = [run for run in overview.runs if run.change_points is not None]
    ranks = {run.rank for run in searched if run.rank}
    with_networks = (
        dict.fromkeys(p.run for p in overview.networks.places) if overview.networks else {}
    )

    def details(run: Run) -> str:
        factorises = fits_shifted_series(run.settings) and ranks
        nmf = factorisation_sentence(run.settings, ranks) if factorises else ""
        networks = network_sentences(run.settings)[1] if run in with_networks else ""
        return " ".join(filter(None, [detection_sentences(run.settings)[1], nmf, networks]))

    if not searched:
        return [], []
    sentences = ["Each run was first analysed by itself."]
    sentences += _by_variant(searched, lambda run: detection_sentences(run.settings)[0])
    sentences += _by_variant(list(with_networks), lambda run: network_sentences(run.settings)[0])
    return sentences, _by_variant([run for run in searched if details(run)], details)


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
