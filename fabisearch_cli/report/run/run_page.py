"""Write the HTML report of one run."""

import numpy as np
from matplotlib.figure import Figure

from fabisearch_cli.analysis.findings import Findings
from fabisearch_cli.analysis.pipeline import rank_matters
from fabisearch_cli.detection.method import method_of
from fabisearch_cli.networks.changes import ALPHA, N_SURROGATES
from fabisearch_cli.nmf.rank import RankEstimate
from fabisearch_cli.report.common.drawing import (
    ACCEPTED,
    INK,
    REJECTED,
    as_uri,
    cluster_colour,
    drawing,
    ink_on,
)
from fabisearch_cli.report.common.pages import render
from fabisearch_cli.report.common.roi_labels import community_label, pair_name, short
from fabisearch_cli.report.run import run_summary
from fabisearch_cli.report.run.network_sections import network_sections
from fabisearch_cli.report.run.run_figure import draw_timeline
from fabisearch_cli.report.run.run_methods import methods_text

_WELL_COVERED = 0.9


def run_page(analysis: Findings, title: str) -> str:
    """Return the report as one self-contained page."""
    series, networks = analysis.series, network_sections(analysis)
    doubtful = np.flatnonzero(~series.usable | (series.coverage < _WELL_COVERED))
    method = method_of(series.settings)
    with drawing():
        timeline = as_uri(draw_timeline(analysis))
    return render(
        "run/run_page.html",
        title=title,
        analysis=analysis,
        series=series,
        settings=series.settings,
        answer=run_summary.answer(analysis),
        qualifications=run_summary.qualifications(analysis),
        description=run_summary.describe_run(analysis),
        method=method,
        search_name=run_summary.search_name(series.settings),
        refined=method.rule(series.settings) == "refined",
        rank_matters=rank_matters(series.settings),
        has_intervals=any(c.ci_low for c in analysis.candidates),
        has_threshold=run_summary.is_by_surrogates(series.settings),
        surrogate_p=run_summary.surrogate_p,
        moved_to={c.search_position: c.change_point for c in analysis.candidates if c.accepted},
        timeline=timeline,
        networks=networks,
        change_alpha=ALPHA,
        n_surrogates=N_SURROGATES,
        cluster_colour=cluster_colour,
        ink_on=ink_on,
        pair_name=pair_name,
        community_name=lambda name: short(community_label(name)),
        viewer=networks.viewer,
        rank_curve=len(analysis.rank_estimate.losses) > 1 and _rank_figure(analysis.rank_estimate),
        doubtful=[(series.rois.names[n], series.coverage[n], series.usable[n]) for n in doubtful],
        methods=methods_text(analysis),
    )


@drawing()
def _rank_figure(estimate: RankEstimate) -> str:
    figure = Figure((5.5, 2.4))
    axes = figure.add_axes((0.15, 0.2, 0.83, 0.76))
    ranks = range(2, len(estimate.losses) + 1)
    axes.plot(ranks, -np.diff(estimate.losses), "o-", color=ACCEPTED, label="data")
    axes.plot(ranks, -np.diff(estimate.shuffled_losses), "s--", color=REJECTED, label="permuted")
    axes.axvline(estimate.rank, color=INK, lw=0.6, ls=":")
    axes.set(xlabel="Rank", ylabel="Decrease in loss", xticks=ranks[:: 1 + len(ranks) // 15])
    axes.legend(loc="upper right")
    return as_uri(figure)
