"""A study's finding, figures, methods section and page."""

import io
import json
import re
import shlex
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner
from matplotlib.text import Text

import fabisearch_cli
from fabisearch_cli.cli.program import fabisearch
from fabisearch_cli.experiment.group_step import group_outputs
from fabisearch_cli.report.study.section import Answer, Section
from fabisearch_cli.report.study.study_summary import _qualified, _rank
from fabisearch_cli.wording import p_text
from tests.makers import contents, noise, planted, rows, write_csv
from tests.pages import (
    Page,
    assert_names_stay_text,
    assert_work_offline_and_draw_in_3d,
    hostile_results,
)

DETECT = "--method scan --rank 3 --min-dist 25 --no-networks --tr 2 --no-report -j 1"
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


def test_the_page_and_the_summary_open_with_the_same_answer(study):
    page = Page(study / "out/group/report.html")
    first = json.loads((study / "out/group/group.json").read_text("utf-8"))["summary"][0]
    assert re.search(rf"drug and placebo.* \({N_SUBJECTS} subjects, paired;", first)
    assert "run length" in first.partition(", but ")[2]
    assert page.text.index(first.partition(" (")[0]) < page.text.index("Figure 1.")
    order = [tag for tag, _ in page.tags if tag in ("img", "nav", "table", "h2")]
    assert order[:2] == ["img", "nav"]
    numbers = [int(number) for number in re.findall(r"Figure (\d+)\.", page.text)]
    assert numbers == list(range(1, order.count("img") + 1))


def test_the_strongest_supported_answer_to_the_question_comes_first():
    def section(name, p_value, is_comparison=True, buts=()):
        return Section(name, Answer(name, "", p_value, buts), is_comparison)

    expected = [
        section("clear", 0.001),
        section("weaker", 0.03),
        section("qualified", 0.001, buts=["drift explains it"]),
        section("nothing", 0.4),
        section("not asked", 0.001, False),
        section("description", None, False),
        section("nothing either", 0.3, False),
    ]
    shuffled = expected[1::2] + expected[::2]
    assert sorted(shuffled, key=_rank) == expected


def test_a_finding_says_what_else_differs_and_that_it_is_one_of_several_tries():
    def told(p_value, quality):
        section = Section("", Answer("It differs", p_text(p_value), p_value), is_comparison=True)
        return str(_qualified(section, quality, 3).answer)

    assert told(0.001, []) == "It differs (p = 0.001)."
    assert told(0.001, ["noise"]).endswith(", but noise differs too and may explain it.")
    assert told(0.0496, []).startswith("It differs (p = 0.0496), but it would not survive")
    assert told(0.3, ["noise"]) == "It differs (p = 0.3)."


def test_every_link_leads_somewhere_and_every_figure_is_ready_to_print(study):
    folder = study / "out/group"
    page = Page(folder / "report.html")
    links = {attributes["href"] for tag, attributes in page.tags if tag == "a"}
    headings = {f"#{attributes['id']}" for tag, attributes in page.tags if tag == "h2"}
    assert {link for link in links if link[0] == "#"} == headings
    assert [link for link in links - headings if not (folder / link).is_file()] == []
    figures = [folder / link for link in links if link.endswith(".pdf")]
    assert len(figures) == page.text.count("Numbers:") == sum(tag == "img" for tag, _ in page.tags)
    declared = group_outputs()
    written = [path.name for path in folder.iterdir() if path.name != "README.md"]
    assert [name for name in written if not any(one.matches(name) for one in declared)] == []
    for figure in figures:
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


def test_a_comparison_that_finds_nothing_says_only_that():
    runs = {f"sub-{n // 2}_run-{n % 2 + 1}": noise(80, 8, seed=n) for n in range(16)}
    found = fabisearch_cli.group(runs, compare="run:1,2")
    first, *rest = found.summary.splitlines()
    assert first.startswith("The networks were not found to differ between run 1 and run 2")
    assert not any(line.startswith("  Where") for line in rest)
    assert len(found.plot().subfigs) == 1


def test_what_could_not_be_tested_takes_one_line_and_no_heading(study, cli):
    told = cli("group", study / "out", "--participant-label 1 2 --task drug -o group").stdout
    page = Page("group/report.html")
    assert told.count("shared change points") == 1 == page.text.count("Not tested for shared")
    assert "Shared change points" not in page.text
    assert "--participant-label 1 2 --task drug" in Path("group/methods.txt").read_text("utf-8")


def test_the_methods_cite_what_ran_and_their_commands_repeat_it(study, cli):
    options = "--compare task:drug,placebo --window 20 --states 2 --seed 3 --no-report"
    cli("group", study / "out", options, "-o first")
    assert not list(Path("first").glob("*.pdf"))
    text, references = Path("first/methods.txt").read_text("utf-8").split("\nReferences\n")
    assert f"16 runs (task-drug: 8, task-placebo: 8) of {N_SUBJECTS} subjects" in text
    assert text.split("\n\n").index("Supplement") <= 4
    assert "120 or 130 volumes (TR 2 s)" in text and "aggregate network" not in text
    cited = re.findall(r"(\w+)(?: et al\.| and \w+)?(?:, | \()((?:19|20)\d\d)", text)
    assert set(cited) == set(re.findall(r"(?m)^(\w+) .*?\((\d{4})\)", references))

    detect, group = (shlex.split(command)[1:] for command in re.findall("“(.*?)”", text))
    runs = sorted(study.glob("*.csv"))
    cli(*detect, *runs, "--events", study / "events.tsv", "--no-report -j 1 -o again")
    cli(*group, "again --no-report -o second")
    first, second = contents("first"), contents("second")
    del first[Path("runs.csv")], second[Path("runs.csv")]  # whose sources are relative paths
    assert second == first


def test_the_methods_tell_of_runs_that_were_treated_differently(cli):
    for n, options in enumerate(["--high-pass 0.01", "--high-pass 0.02", "--detrend"]):
        cli("extract", write_csv(f"sub-{n}.csv", noise(80, 8, seed=n)), options, "--tr 2 -o out")
    cli("group out --no-report")
    text = Path("out/group/methods.txt").read_text("utf-8")
    assert "In 2 runs: The series were high-pass filtered at 0.01 or 0.02 Hz" in text
    assert "In 1 run: The series were detrended" in text
    assert "“fabisearch extract --tr 2” (with each run's own --high-pass and --detrend)" in text


def test_the_participants_names_stay_text(study, cli):
    sides, covariate = ("=1+$\\frac$", "<img/src=x/onerror=alert(1)>"), "<i>age"
    lines = [f"participant_id\tgroup\t{covariate}"]
    for n in range(12):
        task = ("drug", "placebo")[n % 2]
        shutil.copy(study / f"sub-{n // 2}_task-{task}.csv", f"sub-{n}.csv")
        lines.append(f"sub-{n}\t{sides[n % 2]}\t{20 + n % 7}")
    Path("participants.tsv").write_text("\n".join(lines))
    cli("detect", *Path().glob("*.csv"), DETECT, "-o out")
    question = {"compare": f"group:{','.join(sides)}", "covariates": covariate, "states": 1}
    cli("group out -o group", *(f"--{key} {value}" for key, value in question.items()))
    page = Page("group/report.html")
    assert f"{sides[0]} and {sides[1]}" in page.text and f"{covariate}amount20 to 26" in re.sub(
        r"\s*\n\s*", "", page.text
    )
    assert not any(tag == "i" or "onerror" in attributes for tag, attributes in page.tags)
    assert {row["side"] for row in rows("group/figure_compare_networks.csv")} == {
        f"'{sides[0]}",
        sides[1],
    }
    # A notebook saves a figure under its own Matplotlib settings, which parse $…$.
    found = fabisearch_cli.group("out", **question)
    for name in ("compare", "compare_measures", "compare_networks"):
        figure = found.plot(name)
        figure.savefig(io.BytesIO(), format="png", dpi=20)
        assert any(sides[0] in text.get_text() for text in figure.findobj(Text))


def test_names_stay_text_and_the_page_works_offline(cli):
    hostile_results(cli)
    cli("group out")
    assert_names_stay_text("out/group/report.html")
    assert_work_offline_and_draw_in_3d("out/group/report.html")
