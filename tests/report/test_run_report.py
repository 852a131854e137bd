"""A run's report, its methods paragraph, and `fabisearch plot`."""

import json
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

from fabisearch_cli import detect
from fabisearch_cli.core.rois import Rois
from fabisearch_cli.core.timeline import Event
from fabisearch_cli.inputs.atlas import gordon_labels
from fabisearch_cli.report.common.drawing import cluster_colour, community_groups
from fabisearch_cli.report.common.glass_brain import _outline
from fabisearch_cli.report.common.roi_labels import main_communities
from fabisearch_cli.report.common.scene import scene_of
from fabisearch_cli.report.run.run_figure import draw_timeline
from fabisearch_cli.report.run.run_methods import methods_text
from fabisearch_cli.report.run.run_summary import summarize, surrogate_p
from fabisearch_cli.wording import p_text
from tests.makers import QUICK, SCAN, planted, record, rows, write_csv
from tests.pages import (
    HOSTILE,
    Page,
    assert_names_stay_text,
    assert_work_offline_and_draw_in_3d,
    hostile_results,
)


@pytest.fixture
def results(cli, tmp_path_factory):
    """The hostile results, which are made once and then copied."""
    kept = tmp_path_factory.getbasetemp() / "hostile-results"
    if kept.exists():
        shutil.copytree(kept, ".", dirs_exist_ok=True)
    else:
        hostile_results(cli)
        shutil.copytree(".", kept)
    return Path("out/sub-1_segment-01_adjacency.csv")


def test_names_stay_text_in_every_page(cli, results):
    cli("plot -o out/network.html --title", Path(HOSTILE[1]), results)
    assert_names_stay_text("out/sub-1_report.html")
    assert_names_stay_text("out/network.html")


def test_the_contents_list_links_to_every_section(results):
    tags = Page("out/sub-1_report.html").tags
    sections = [f"#{attributes['id']}" for tag, attributes in tags if tag == "h2"]
    start = [tag for tag, _ in tags].index("nav")
    links = [attributes["href"] for tag, attributes in tags[start:] if tag == "a"]
    assert links[: len(sections)] == sections and len(set(sections)) == len(sections) > 3


def test_the_report_says_when_and_what_in_colours_that_hold(results):
    page = Page("out/sub-1_report.html")
    point = record("sub-1", "out")["change_points"][0]
    assert f"After volume {point}: 12 ROIs changed cluster significantly; " in page.text
    assert f"volumes 1–{point}" in page.text and f"volumes {point + 1}–120" in page.text
    assert "These tests are post hoc" in page.text
    *segments, change = json.loads(page.scripts[0])["networks"]
    for number, drawn in enumerate(segments, 1):
        clusters = rows(f"out/sub-1_segment-{number:02d}_clusters.tsv")
        colours = {roi: kind["colour"] for kind in drawn["kinds"] for roi in kind["members"]}
        assert colours == {n: cluster_colour(int(r["cluster"])) for n, r in enumerate(clusters)}
    assert sum(change["sizes"]) == 12 and len(segments) == 2


def test_the_edges_drawn_are_each_rois_strongest():
    scene = scene_of(gordon_labels().rois.take(range(6)), np.ones(6, dtype=bool))
    strength = np.zeros((6, 6))
    strength[:4, :4], strength[0, 1], strength[2, 3], strength[4, 5] = 0.4, 0.5, 0.45, 0.3
    edges = scene.edges(np.ones((6, 6)), "", 3, strength + strength.T)
    assert edges.pairs.tolist() == [[0, 1], [2, 3], [4, 5]]
    assert edges.caption == "15 edges, 3 of them drawn"


def test_pages_work_offline_and_draw_in_3d(cli, results):
    cli("plot -o out/network.html", results)
    assert_work_offline_and_draw_in_3d("out/sub-1_report.html", "out/network.html")


def test_a_table_without_coordinates_gets_a_report_without_brains(cli, table):
    cli("detect run.csv", QUICK, "--report --rank auto")
    page = Path("fabisearch_out/run_report.html").read_text()
    assert (
        "Decrease in loss" in page and "What changed after" in page and "p, original test" in page
    )
    assert "<canvas" not in page and "on the brain" not in page and "Main communities" not in page


def test_the_methods_text_tells_what_ran():
    options = {
        "rank": 3,
        "n_runs": 4,
        "n_reps": 6,
        "test": "ks",
        "alpha": 0.05,
        "edges": 30,
        "network_runs": 8,
    }
    methods = methods_text(
        detect(planted(), tr=2, high_pass=0.005, stationary_check=False, **options)
    )
    text = str(methods)
    assert len(methods.paragraphs) == 4 and "Runge-Kutta" in methods.supplement[0]
    for phrase in (
        "high-pass filtered at 0.005 Hz",
        "4 random starts",
        "6 permutations",
        "Kolmogorov",
        "α = 0.05",
        "rank 3",
        "30 edges",
        "8 non-negative matrix factorisations",
    ):
        assert phrase in text
    assert "Liégeois" not in text and "detrended" not in text
    cited = " ".join(reference.split()[0] for reference in methods.references)
    assert cited == "Benjamini Kuang Lee Ondrus Politis van"


def test_a_join_is_shown_as_a_join_and_not_as_a_finding(cli):
    write_csv("run.csv", np.vstack([planted(), planted(seed=1)]))
    printed = cli("detect run.csv -o out --joins 120", SCAN, "--report").stdout
    points, page = record("run", "out")["change_points"], Page("out/run_report.html")
    assert len(points) == 2 and "joined after volume 120" in printed
    assert "fter volume 120:" not in printed + page.text
    assert page.text.count("What changed after") == 2 * len(points)
    assert f"volumes 121–{points[1]}, after a join" in page.text
    assert "2 concatenated recordings" in page.text and "Westfall PH" in page.text
    figure = draw_timeline(detect("run.csv", joins="120", method="scan", network_runs=2))
    drawn = {line.get_label(): set(line.get_xdata()) for line in figure.axes[-1].lines}
    assert drawn["join of two recordings"] == {120} and 120 not in drawn["change point"]


def weak_run(seed):
    """A short run whose changes, if it has any, are near the limit of detection."""
    random = np.random.default_rng(seed)
    values = planted(tuple(random.integers(45, 90, size=1 + seed % 3)), 12, seed)
    return values + random.uniform(0.5, 1.6) * values.std() * random.normal(size=values.shape)


@pytest.mark.parametrize(
    ("options", "n_runs"), [({"method": "scan"}, 60), ({"rank": 2, "n_runs": 1, "n_reps": 2}, 20)]
)
def test_the_score_crosses_its_threshold_exactly_where_p_is_significant(options, n_runs):
    verdicts = []
    for seed in range(n_runs):
        analysis = detect(weak_run(seed), networks=False, min_dist=20, alpha=0.05, **options)
        is_above = analysis.scores >= analysis.significant_score
        for candidate in analysis.candidates:
            if (p_value := surrogate_p(analysis, candidate)) is not None:
                assert is_above[candidate.change_point] == (p_value < 0.05) == candidate.accepted
                verdicts.append(candidate.accepted)
        for volume in np.flatnonzero(is_above):
            assert any(abs(volume - point) < 20 for point in analysis.change_points)
    assert 0.1 < np.mean(verdicts) < 0.9


def test_the_threshold_is_drawn_only_where_the_surrogate_test_decided():
    def threshold_lines(analysis):
        lines = draw_timeline(analysis).axes[0].lines
        return [line.get_ydata()[0] for line in lines if "p < 0.01" in line.get_label()]

    analysis = detect(planted(), method="scan", networks=False)
    assert threshold_lines(analysis) == [analysis.significant_score]
    options = {"rank": 3, "n_runs": 1, "n_reps": 3, "stationary_check": False}
    assert not threshold_lines(detect(planted(), networks=False, **options))


def test_a_p_value_is_not_rounded_up_to_the_level():
    assert [p_text(p) for p in (0.00998, 0.0101, 0.197, 1e-5)] == [
        "p = 0.00998",
        "p = 0.01",
        "p = 0.2",
        "p < 0.001",
    ]


def test_the_summary_opens_with_the_answer_and_weighs_events_against_chance():
    analysis = detect(planted((80, 130, 90)), tr=2, method="scan", networks=False)

    def summary(onsets):
        events = tuple(Event(onset, 0, "cue") for onset in onsets)
        return summarize(replace(analysis, series=replace(analysis.series, events=events)))

    answer, near, *_ = summary([155, 415])
    assert answer.startswith("2 change points, after") and answer.endswith("; p < 0.001.")
    assert "nearer to the events' starts and ends than by chance" in near and ": 2 within" in near
    assert "no nearer to the events" in summary(np.arange(0, 600, 4))[1]


def test_a_community_keeps_its_colour_and_name_whichever_rois_are_left():
    rois = Rois(tuple("abcdefgh"), ("Visual",) * 3 + ("Default", "Default", "None", "Other", "A"))
    whole, part = (
        {group.name: group.colour for group in community_groups(own)}
        for own in (rois, rois.take(range(2, 8)))
    )
    assert whole == part and list(whole) == ["Visual", "Default", "A", "unassigned"]
    assert len({group.colour for group in community_groups(gordon_labels().rois)}) == 13


def test_only_a_community_with_more_than_its_share_is_named():
    rois = Rois(tuple(map(str, range(48))), ("Default",) * 30 + ("None",) * 12 + ("Visual",) * 6)
    assert main_communities(rois, np.arange(0, 48, 3)) == ""
    assert main_communities(rois, np.r_[0:8, 42:48]) == "Visual"
    assert main_communities(rois, np.arange(30, 42)) == ""


def test_the_first_figure_shows_the_events(results):
    analysis = detect("sub-1.csv", tr=2, events="events.tsv", method="scan", networks=False)
    assert [t.get_text() for t in draw_timeline(analysis).axes[0].get_yticklabels()] == ["<b>x"]
    images = [a["alt"] for tag, a in Page("out/sub-1_report.html").tags if tag == "img"]
    assert images[0].startswith("The run over time")


@pytest.mark.filterwarnings("ignore:You are using the|Backend changed")
@pytest.mark.parametrize(("name", "direction"), [("side", "x"), ("back", "y"), ("top", "z")])
def test_the_glass_brain_lies_where_nilearn_draws_it(name, direction):
    from nilearn.plotting.glass_brain import plot_brain_schematics

    axes = Figure().add_subplot()
    plot_brain_schematics(axes, direction)
    theirs = [
        (p.get_transform() - axes.transData).transform(p.get_path().vertices) for p in axes.patches
    ]
    ours = [path.vertices for path in _outline(name)[0]]
    assert np.allclose(np.vstack(ours), np.vstack(theirs))


def test_the_summary_needs_no_matplotlib():
    program = (
        "import sys, fabisearch_cli.report.run.run_summary; sys.exit('matplotlib' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0


def test_plot_formats_filters_and_colours(cli, results):
    for kind, start in (("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")):
        assert "24 ROIs" in cli(f"plot -o x.{kind} --views left-only,front --names", results).stdout
        assert Path(f"x.{kind}").read_bytes().startswith(start)
    assert "8 ROIs" in cli("plot -o x.svg --communities <b>x --colors #123456", results).stdout
    assert "#123456" in Path("x.svg").read_text()
    for flags, is_by_cluster in (("", True), ("--color-by community", False)):
        cli("plot -o x.svg", flags, results)
        assert (cluster_colour(2).lower() in Path("x.svg").read_text()) == is_by_cluster
    assert "5 ROIs" in cli("plot --rois 1-4,<b>x6", results).stdout
    assert "10 of them drawn" in cli("plot --max-edges 10", results).stdout
    for flags, message in (
        ("--rois 25", "from 1 to 24"),
        ("--colors blurple", "not a colour"),
        ("-o x.bmp", ".png"),
        ("--color-by cluster --colors red", "--color-by community"),
        ("--communities x", "no community"),
    ):
        assert message in cli("plot", results, flags, status=1).stderr
    assert "weights" in cli("plot out/sub-1_segment-01_consensus.csv", status=1).stderr


def test_plot_takes_any_matrix_with_coordinates(cli):
    Path("m.csv").write_text("0,1,0,0\n1,0,1,0\n0,1,0,0\n0,0,0,0\n")
    assert "--coordinates" in cli("plot m.csv", status=1).stderr
    Path("xyz.txt").write_text("-40 0 10\n40 0 10\n0 50 0\n0 -80 0\n")
    assert "4 ROIs, 2 edges" in cli("plot m.csv --coordinates xyz.txt").stdout
    refused = cli("plot m.csv --coordinates xyz.txt --color-by cluster", status=1)
    assert "no _clusters.tsv" in refused.stderr
