"""A run's report, its methods paragraph, and `fabisearch plot`."""

import json
import subprocess
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from fabisearch_cli import detect
from fabisearch_cli.inputs.atlas import gordon_labels
from fabisearch_cli.report.common.drawing import cluster_colour, drawing
from fabisearch_cli.report.common.scene import scene_of
from fabisearch_cli.report.run.run_figure import draw_timeline
from fabisearch_cli.report.run.run_methods import methods_text
from tests.makers import QUICK, SCAN, planted, record, rows, write_csv
from tests.pages import (
    HOSTILE,
    Page,
    assert_names_stay_text,
    assert_work_offline_and_draw_in_3d,
    hostile_results,
)


@pytest.fixture
def results(cli):
    return hostile_results(cli)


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
    assert f"After volume {point}: 12 ROIs changed cluster significantly (many in " in page.text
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
    text, references = methods_text(
        detect(planted(), tr=2, high_pass=0.005, stationary_check=False, **options)
    )
    for phrase in (
        "high-pass filtered at 0.005 Hz",
        "4 random starts",
        "6 permutations",
        "Kolmogorov",
        "α = 0.05",
        "rank 3",
        "30 edges",
        "8 factorisations",
    ):
        assert phrase in text
    assert "Liégeois" not in text and "detrended" not in text
    cited = " ".join(reference.split()[0] for reference in references)
    assert cited == "Benjamini Kuang Lee Ondrus Politis"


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


def test_no_change_point_is_drawn_below_the_threshold():
    def threshold_lines(analysis):
        lines = draw_timeline(analysis).axes[0].lines
        return [line.get_ydata()[0] for line in lines if "p < 0.01" in line.get_label()]

    analysis = detect(planted(), method="scan", networks=False)
    assert threshold_lines(analysis) == [analysis.significant_score]
    assert analysis.scores[analysis.change_points].min() >= analysis.significant_score
    # As when the original test alone accepts a point.
    assert not threshold_lines(replace(analysis, significant_score=np.nanmax(analysis.scores) + 1))


def test_the_first_figure_shows_the_events(results):
    analysis = detect("sub-1.csv", tr=2, events="events.tsv", method="scan", networks=False)
    assert [t.get_text() for t in draw_timeline(analysis).axes[0].get_yticklabels()] == ["<b>x"]
    images = [a["alt"] for tag, a in Page("out/sub-1_report.html").tags if tag == "img"]
    assert images[0].startswith("The run over time")


def test_nilearns_advice_on_backends_is_not_passed_on():
    with warnings.catch_warnings(record=True, action="always") as seen, drawing():
        for text in (
            "You are using the 'agg' matplotlib backend that is non-interactive.",
            "Other",
        ):
            warnings.warn(text, stacklevel=1)
    assert [str(warning.message) for warning in seen] == ["Other"]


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
