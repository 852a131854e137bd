"""A study's finding, figures, methods section and page."""

import io
import re
import shlex
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner
from matplotlib.text import Text

from fabisearch_cli.cli.main import fabisearch
from fabisearch_cli.core.timeline import Event
from fabisearch_cli.report.study import files
from fabisearch_cli.report.study.figures import figures_of
from fabisearch_cli.report.study.finding import finding
from fabisearch_cli.report.study.phrases import lag_text, nearest_boundary
from fabisearch_cli.report.study.qualifications import cautions, details
from tests.makers import contents, noise, planted, rows, write_csv
from tests.pages import (
    Page,
    assert_names_stay_text,
    assert_work_offline_and_draw_in_3d,
    hostile_results,
)

DETECT = "--method scan --rank 3 --min-dist 25 --no-networks --tr 2 --no-report -j 1"
NOT_A_COMPARISON = "is no evidence that they differ"
N_SUBJECTS = 8


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Runs and out/. Connectivity changes at 120 s under the drug; placebo runs are longer."""
    folder = tmp_path_factory.mktemp("study")
    (folder / "events.tsv").write_text("onset\tduration\ttrial_type\n116\t60\tinjection\n")
    runs = [
        write_csv(folder / f"sub-{n}_task-{task}.csv", planted(lengths, 12, seed=seed + n))
        for n in range(N_SUBJECTS)
        for task, lengths, seed in (("drug", (60, 60), 0), ("placebo", (130,), 100))
    ]
    events, out = folder / "events.tsv", folder / "out"
    for words in (
        ["detect", *runs, *DETECT.split(), "--events", events, "-o", out],
        ["group", out, "--compare", "task:drug,placebo"],
    ):
        assert CliRunner().invoke(fabisearch, list(map(str, words))).exit_code == 0
    return folder


@pytest.fixture
def overview_of(cli, monkeypatch):
    """Runs `group` without a report, and returns its results."""

    def run(*arguments):
        seen, report_files = [], files.report_files
        with monkeypatch.context() as patch:
            patch.setattr(files, "report_files", lambda *a: seen.append(a[0]) or report_files(*a))
            cli("group", *arguments, "--no-report -o group")
        return seen[0]

    return run


def seconds_in(sentence):
    return [int(number) for number in re.findall(r"at (\d+) s", sentence)]


def test_the_report_opens_with_the_finding_and_its_figure(study):
    page = Page(study / "out/group/report.html")
    sentence = re.search(r"Connectivity changes differently in drug and placebo.*", page.text)[0]
    assert seconds_in(sentence) == [pytest.approx(120, abs=6)]
    assert f"({N_SUBJECTS} subjects, paired;" in sentence
    assert "s after the start of injection" in page.text
    assert "Higher in drug" in page.text and "Figure 1." in page.text
    order = [tag for tag, _ in page.tags if tag in ("img", "nav", "table", "h2")]
    assert order[:2] == ["img", "nav"]
    numbers = [int(number) for number in re.findall(r"Figure (\d+)\.", page.text)]
    assert numbers == list(range(1, order.count("img") + 1))


def test_every_link_leads_somewhere_and_every_figure_is_ready_to_print(study):
    folder = study / "out/group"
    page = Page(folder / "report.html")
    links = {attributes["href"] for tag, attributes in page.tags if tag == "a"}
    headings = {f"#{attributes['id']}" for tag, attributes in page.tags if tag == "h2"}
    assert {link for link in links if link[0] == "#"} == headings
    assert [link for link in links - headings if not (folder / link).is_file()] == []
    figures = list(folder.glob("*.pdf"))
    assert len(figures) == page.text.count("Numbers:") == sum(tag == "img" for tag, _ in page.tags)
    for figure in figures:
        assert figure.name in links and files.FILE_NAMES.fullmatch(figure.name)
        width = float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", figure.read_bytes())[1])
        assert width / 72 * 25.4 == pytest.approx(180)
        assert b"/Type3" not in figure.read_bytes()


def test_the_dots_of_the_measures_are_those_that_were_compared(study):
    compared = rows(study / "out/group/compare_measures.csv")[0]
    values = [
        float(row["value"])
        for row in rows(study / "out/group/figure_compare_measures.csv")
        if (row["measure"], row["side"]) == (compared["measure"], "drug")
    ]
    assert len(values) == N_SUBJECTS
    assert sum(values) / N_SUBJECTS == pytest.approx(float(compared["mean_a"]))


def test_separate_tests_are_not_presented_as_a_difference(study, overview_of):
    overview = overview_of(study / "out", "--states 1")
    assert "task-drug" in finding(overview) and "differ" not in finding(overview)
    assert any(
        NOT_A_COMPARISON in note and "--compare task:drug,placebo" in note
        for note in cautions(overview)
    )
    assert NOT_A_COMPARISON in Page(study / "out/group/report.html").text


def test_conditions_share_their_axes_from_zero_with_the_events(study, overview_of):
    figure = figures_of(overview_of(study / "out", "--states 1"))["shared"]()
    panels = figure.subfigs[0].axes
    assert {axes.get_xlim() for axes in panels} == {(0, 260)}
    drug, placebo = (axes for axes in panels if axes.get_ylim()[0] < 0)
    assert drug.get_ylim() == placebo.get_ylim()
    assert [text.get_text() for text in figure.findobj(Text)].count("injection") == 2


def test_sides_with_different_events_each_show_their_own(study, overview_of):
    for task, name in (("drug", "dose"), ("placebo", "saline")):
        Path(f"{task}.tsv").write_text(f"onset\tduration\ttrial_type\n20\t60\t{name}\n")
    options = "--compare task:drug,placebo --events {task}.tsv --states 1"
    overview = overview_of(study / "out", options)
    strip = figures_of(overview)["compare"]().subfigs[0].axes[0]
    sides = {label.get_position()[1]: label.get_text() for label in strip.get_yticklabels()}
    named = {sides[text.get_position()[1]]: text.get_text() for text in strip.texts}
    assert named == {"drug": "dose", "placebo": "saline"}


def test_a_comparison_that_finds_nothing_says_only_that(cli, overview_of):
    for n in range(16):
        write_csv(f"sub-{n // 2}_run-{n % 2 + 1}.csv", noise(80, 8, seed=n))
    cli("extract", *Path().glob("*.csv"), "-o out")
    overview = overview_of("out --compare run:1,2")
    assert finding(overview).startswith("No time was found at which run 1 and run 2 change")
    assert details(overview) == [] and "does not show" in cautions(overview)[0]
    figures = figures_of(overview)
    assert list(figures) == ["compare"]
    (axes,) = figures["compare"]().axes
    assert axes.get_xlabel() == "Volume"


def test_an_evoked_response_is_not_called_connectivity(cli, overview_of):
    for n in range(N_SUBJECTS):
        values = noise(120, 12, seed=n)
        values[60:, :2] += 3
        write_csv(f"sub-{n}.csv", values)
    cli("extract", *Path().glob("*.csv"), "--tr 2 -o out")
    sentence = finding(overview_of("out"))
    assert "evoked response" in sentence and "connectivity" not in sentence
    assert "roi0" in sentence and "roi1" in sentence


def test_too_few_subjects_are_the_finding(study, overview_of):
    overview = overview_of(study / "out", "--participant-label 1 2 --task drug")
    assert re.match(r"The 2 runs have 2 change points.* not tested .*at least", finding(overview))
    assert next(iter(figures_of(overview))) == "changepoints"
    assert "--participant-label 1 2 --task drug" in Path("group/methods.txt").read_text("utf-8")


def test_the_methods_cite_what_ran_and_their_commands_repeat_it(study, cli):
    options = "--compare task:drug,placebo --window 20 --states 2 --seed 3 --no-report"
    cli("group", study / "out", options, "-o first")
    assert not list(Path("first").glob("*.pdf"))
    text, references = Path("first/methods.txt").read_text("utf-8").split("\nReferences\n")
    assert f"16 runs (task-drug: 8, task-placebo: 8) of {N_SUBJECTS} subjects" in text
    assert "120 or 130 volumes (TR 2 s)" in text and "aggregate network" not in text
    cited = re.findall(r"(\w+)(?: et al\.| and \w+)?(?:, | \()((?:19|20)\d\d)", text)
    assert set(cited) == set(re.findall(r"(?m)^(\w+) .*?\((\d{4})\)", references))

    detect, group = (shlex.split(command)[1:] for command in re.findall("“(.*?)”", text))
    runs = sorted(study.glob("*.csv"))
    cli(*detect, *runs, "--events", study / "events.tsv", "--no-report -j 1 -o again")
    cli(*group, "again --no-report -o second")
    assert contents("second") == contents("first")


def test_the_methods_tell_of_runs_that_were_treated_differently(cli):
    for n, options in enumerate(["--high-pass 0.01", "--high-pass 0.02", "--detrend"]):
        cli("extract", write_csv(f"sub-{n}.csv", noise(80, 8, seed=n)), options, "--tr 2 -o out")
    cli("group out --no-report")
    text = Path("out/group/methods.txt").read_text("utf-8")
    assert "In 2 runs: The series were high-pass filtered at 0.01 or 0.02 Hz" in text
    assert "In 1 run: The series were detrended" in text
    assert "“fabisearch extract --tr 2” (with each run's own --high-pass and --detrend)" in text


def test_the_participants_names_stay_text(study, cli, overview_of):
    sides, covariate = ("=1+$\\frac$", "<img/src=x/onerror=alert(1)>"), "<i>age"
    lines = [f"participant_id\tgroup\t{covariate}"]
    for n in range(12):
        task = ("drug", "placebo")[n % 2]
        shutil.copy(study / f"sub-{n // 2}_task-{task}.csv", f"sub-{n}.csv")
        lines.append(f"sub-{n}\t{sides[n % 2]}\t{20 + n % 7}")
    Path("participants.tsv").write_text("\n".join(lines))
    cli("detect", *Path().glob("*.csv"), DETECT, "-o out")
    overview = overview_of(
        f"out --compare group:{','.join(sides)} --covariates {covariate} --states 1"
    )
    for name, content in files.report_files(overview, "<b>", True).items():
        Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    page = Page("report.html")
    assert f"{sides[0]} and {sides[1]}" in page.text and covariate in page.text
    assert not any(tag == "i" or "onerror" in attributes for tag, attributes in page.tags)
    assert {row["side"] for row in rows("figure_compare_measures.csv")} == {
        f"'{sides[0]}",
        sides[1],
    }
    # A notebook saves a figure under its own Matplotlib settings, which parse $…$.
    for name in ("compare", "compare_measures"):
        figure = figures_of(overview)[name]()
        figure.savefig(io.BytesIO(), format="png", dpi=20)
        assert any(sides[0] in text.get_text() for text in figure.findobj(Text))


@pytest.mark.parametrize(
    ("seconds", "expected"),
    [(7, "3 s before the start of a"), (30, "at the start of b"), (58, "8 s after the end of b")],
)
def test_a_time_is_placed_by_the_nearest_start_or_end(seconds, expected):
    events = [Event(10, 20, "a"), Event(30, 20, "b")]
    assert lag_text(*nearest_boundary(events, seconds)) == expected


def test_names_stay_text_and_the_page_works_offline(cli):
    hostile_results(cli)
    cli("group out")
    assert_names_stay_text("out/group/report.html")
    assert_work_offline_and_draw_in_3d("out/group/report.html")
