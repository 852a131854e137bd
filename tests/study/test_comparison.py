"""Participants tables, designs, and the permutation test of the runs' measures."""

import csv
import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks.made_up_runs import array_run, study_of
from fabisearch_cli import FabisearchError
from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.study.comparison.design import design_of
from fabisearch_cli.study.comparison.measures import compare_measures, comparison_tables
from fabisearch_cli.study.comparison.participants import read_participants
from fabisearch_cli.study.comparison.permutation import permutation_test
from fabisearch_cli.study.comparison.text import comparison_methods, comparison_summary
from fabisearch_cli.study.dynamics.analysis import dynamics_of
from tests.makers import noise

AGES = [21.5, 34, 28, 45, 39, 22, 51, 30]
FRAME = pd.DataFrame(
    {
        "participant_id": [f"sub-0{n}" for n in range(1, 9)],
        "group": ["ASD", "Control"] * 4,
        "age": AGES,
        "site": ["NYU"] * 4 + ["Köln"] * 4,
    }
)
TSV = FRAME.to_csv(sep="\t", index=False)


def run(name, n_volumes=100, points=(), fd=None, tr=2.0):
    displacement = None if fd is None else np.full(n_volumes, fd)
    return array_run(name, noise(n_volumes, 4), points, tr, displacement=displacement)


EIGHT = [run(f"sub-0{n}") for n in range(1, 9)]


def designed(table=TSV, compare="group:ASD,Control", covariates=("age", "site"), runs=EIGHT):
    remarks = Remarks()
    if isinstance(table, str | bytes):
        Path("participants.tsv").write_bytes(table.encode() if isinstance(table, str) else table)
        table = Path("participants.tsv")
    participants = None if table is None else read_participants(table, remarks)
    design = design_of(study_of(runs), participants, compare, covariates, remarks)
    return design, " ".join(remarks.warnings + remarks.notes)


def workbook():
    with pd.ExcelWriter("people.xlsx") as book:
        pd.DataFrame({"Notes": ["ages in years"]}).to_excel(book, sheet_name="About")
        FRAME.assign(participant_id=range(1, 9)).to_excel(book, sheet_name="People", startrow=2)
    return Path("people.xlsx")


SAVED = {
    "tsv": lambda: TSV,
    "labels": lambda: TSV.replace("sub-", ""),
    "numbers": lambda: TSV.replace("sub-0", ""),
    "floats": lambda: FRAME.assign(participant_id=np.arange(1.0, 9)).to_csv(),
    "semicolons": lambda: FRAME.to_csv(sep=";", decimal=",", index=False),
    "spaces": lambda: FRAME.to_string(index=False),
    "shouted and padded": lambda: TSV.upper().replace("\t", " ,  "),
    "mixed case": lambda: TSV.replace("ASD", "asd", 1).replace("NYU", "nyu ", 1),
    "title": lambda: "\ufeffParticipants\n\n" + TSV.replace("participant_id", "Subject ID"),
    "commented header": lambda: "# " + TSV,
    "R": lambda: FRAME.set_axis(range(1, 9)).to_csv(sep=" ", index_label=False),
    "shuffled and repeated": lambda: FRAME.iloc[[*range(7, -1, -1), 2], ::-1].to_csv(),
    "Excel's Unicode text": lambda: TSV.replace("\n", "\r\n").encode("utf-16"),
    "Windows": lambda: FRAME.to_csv(sep=";", decimal=",").replace("\n", ";;\r\n").encode("cp1252"),
    "old Mac": lambda: TSV.replace("\n", "\r").encode(),
    "declared separator": lambda: "sep=;\n" + FRAME.to_csv(sep=";", index=False, quoting=1),
    "Markdown": lambda: "".join(f"| {row.replace(chr(9), ' | ')} |\n" for row in TSV.splitlines()),
    "forced to text": lambda: TSV.replace("sub-", "'"),
    "full stops": lambda: TSV.replace("ASD", "ASD.", 1).replace("NYU", "NYU.", 1),
    "full width": lambda: TSV.replace("NYU", "\uff2eYU", 1).replace("45", "\uff145"),
    "decomposed accent": lambda: FRAME.assign(site=[*FRAME.site[:7], "Ko\u0308ln"]),
    "REDCap": lambda: TSV.replace("participant_id", "record_id"),
    "workbook": workbook,
    "frame": lambda: FRAME,
    "indexed frame": lambda: FRAME.set_index("participant_id"),
    "frame with a bare index": lambda: FRAME.set_index("participant_id").rename_axis(None),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_table_gives_one_design_however_it_is_saved(way):
    design, told = designed(SAVED[way]())
    assert list(design.a) == ["01", "03", "05", "07"] and len(design.b) == 4
    assert design.covariates[:, 0] == pytest.approx(AGES - np.mean(AGES))
    assert design.covariates[:, 1].tolist() == [0.5] * 4 + [-0.5] * 4
    assert not design.paired and told in ("", *re.findall(r".*(?:cp|Windows-)1252.*", told))


def test_who_was_left_out_is_said_with_the_reason():
    frame = pd.concat([FRAME, FRAME.assign(participant_id=[f"1{n}" for n in range(8)])])
    frame.iloc[0, 1], frame.iloc[1, 1], frame.iloc[2, 2], frame.iloc[3, 2] = (
        "n/a",
        "ADHD",
        None,
        -999,
    )
    runs = [*EIGHT, run("sub-09"), *(run(f"sub-1{n}") for n in range(7))]
    design, told = designed(frame, runs=runs)
    assert {one.subject: one.reason for one in design.left_out} == {
        "01": "no group",
        "02": "group is ADHD",
        "03": "no age",
        "04": "no age",
        "09": "not in the participants table",
    }
    assert "03, 04 (no age)" in told and "no runs of 17" in told and "-999 was read as n/a" in told


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"compare": "group=ASD"}, "takes COLUMN:A,B"),
        ({"compare": "group:ASD,asd"}, "twice"),
        ({"compare": "group:ASD,Contrl"}, "did you mean 'Control'"),
        ({"compare": "grop:ASD,Control"}, "did you mean 'group'"),
        ({"compare": "task:a,b"}, "no run's name has a task"),
        ({"table": None}, "give --participants"),
        ({"covariates": ["age", "group"]}, "covariate group cannot be told"),
        ({"table": FRAME.assign(site=[1, 2, 3, 2] * 2)}, "covariate site cannot be told"),
        ({"covariates": ["mean_fd"]}, "no framewise displacement"),
        ({"table": TSV.replace("45.0", "45 y")}, "age of subject 04 is '45 y'"),
        ({"table": FRAME.assign(age=[f"{age} y" for age in AGES])}, "write plain numbers"),
        ({"table": TSV + "1\tControl\t21.5\tNYU"}, "rows 2 and 10 are both subject 01"),
        ({"table": TSV.replace("participant_id", "who")}, "participant_id"),
        ({"table": TSV.replace("sub-", "P")}, "none of its participants"),
        ({"table": TSV.replace("\t", ",").replace("21.5", "21,5")}, "row 2 has 5 cells"),
        ({"runs": [*EIGHT, run("sub-1")], "table": TSV.replace("sub-01", "001")}, "could be"),
        ({"runs": EIGHT[:3]}, "at least 2 subjects on each side"),
        ({"runs": EIGHT[2:6]}, "too few for the covariates"),
    ],
)
def test_what_cannot_be_compared_is_refused_with_the_cause(arguments, cause):
    with pytest.raises(FabisearchError, match=cause):
        designed(**arguments)


def test_a_category_that_one_subject_has_is_pointed_out():
    _, told = designed(TSV.replace("NYU", "NUY", 1))
    assert "'NUY' (subject 01)" in told


def test_a_column_named_task_is_the_tables_where_the_runs_have_none():
    design, _ = designed(TSV.replace("group", "task"), "task:ASD,Control")
    assert list(design.b) == ["02", "04", "06", "08"] and not design.is_of_runs


def test_a_crossover_is_paired_by_a_table_with_a_row_for_each_session():
    rows = [
        (n, f"ses-{s}", ("drug", "sham")[(n + s) % 2], 0.1 * n * s, 30 + n)
        for n in range(8)
        for s in (1, 2)
    ]
    frame = pd.DataFrame(rows[:-1], columns=["subject", "session_id", "given", "mean_fd", "age"])
    covariates = "mean_fd", "session_id", "age"
    design, told = designed(frame, "given:drug,sham", covariates, sessions(range(7), range(7)))
    assert design.paired and [run.session for (run,) in design.a.values()][:2] == ["02", "01"]
    order = (-1.0) ** np.arange(7)
    assert design.covariates == pytest.approx(np.c_[0.1 * np.arange(7) * order, order])
    assert "age was left out" in told


def sessions(first, second):
    return [run(f"sub-{n}_ses-{s}") for s, who in (("01", first), ("02", second)) for n in who]


def test_overlapping_sides_are_paired_unless_most_subjects_are_on_one():
    design, _ = designed(None, "ses:1,2", (), sessions(range(6), range(2, 7)))
    assert design.paired and design.subjects == tuple("2345") and design.labels == ("01", "02")
    assert [one.reason[-2:] for one in design.left_out] == ["02", "02", "01"]
    design, _ = designed(None, "session:ses-01,ses-02", (), sessions(range(4), range(3, 7)))
    assert not design.paired and (list(design.a), list(design.b)) == (list("012"), list("456"))


def test_a_paired_design_takes_the_difference_in_motion_and_drops_what_cancels():
    runs = [run(f"sub-0{n}_task-drug", 150, fd=0.1 * n) for n in range(1, 9)]
    runs += [run(f"sub-0{n}_task-sham", fd=0.1) for n in range(1, 9)]
    design, told = designed(TSV, "task:drug,sham", ("age", "mean_fd"), runs)
    assert design.covariate_names == ("mean_fd",)
    assert design.covariates[:, 0] == pytest.approx(0.1 * np.arange(8))
    assert "age was left out" in told and "Head motion differs" in told and "Run length" in told


def test_motion_is_as_measured_or_else_all_from_the_table():
    frame = FRAME.assign(meanFD=np.array(AGES) / 100)
    runs = [run(f"sub-0{n}", fd=0.1 * n) for n in range(1, 9)]
    for given, expected in ((runs, 0.1 * np.arange(8)), ([EIGHT[0], *runs[1:]], frame.meanFD)):
        design, _ = designed(frame, covariates=["mean_fd"], runs=given)
        assert design.covariates[:, 0] == pytest.approx(list(expected - expected.mean()))


def permuted(values, regressor, covariates=None, blocks=None):
    covariates = np.empty((len(values), 0)) if covariates is None else covariates
    return permutation_test(values, regressor, covariates, blocks, np.random.default_rng(0))


def test_paired_results_are_scipys():
    values = noise(9, 1) + 0.6
    (found,) = permuted(values, np.ones(9)).estimates
    exact = stats.permutation_test([values[:, 0]], np.mean, permutation_type="samples")
    assert found.p_value == found.p_adjusted == pytest.approx(exact.pvalue)
    interval = stats.ttest_1samp(values[:, 0], 0).confidence_interval()
    assert (found.ci_low, found.ci_high) == pytest.approx(interval)


def test_results_between_groups_are_close_to_nilearns():
    from nilearn.mass_univariate import permuted_ols

    group, age = np.arange(60) % 2.0, noise(60, 1, seed=1)
    values = noise(60, 4) + age + np.outer(group, [0, 0.3, 0.6, 0.9])
    found = permuted(values, group, age, np.zeros(60)).estimates
    theirs = permuted_ols(group[:, None], values, age, n_perm=5000, random_state=0, verbose=0)
    adjusted = 10 ** -theirs["logp_max_t"][0]
    assert [one.p_adjusted for one in found] == pytest.approx(adjusted, abs=0.03)
    fit = np.linalg.lstsq(np.column_stack([group, age, np.ones(60)]), values)[0]
    assert [one.coefficient for one in found] == pytest.approx(fit[0])


def test_constant_and_rare_measures_give_no_finding():
    group = np.arange(12) % 2.0
    rare = np.where((group == 1) | (np.arange(12) == 0), noise(12), np.nan)
    values = np.column_stack([np.full(12, 0.3), rare, np.full(12, np.nan), group])
    constant, one_control, absent, perfect = permuted(values, group, None, np.zeros(12)).estimates
    assert (constant.coefficient, constant.p_value) == (0, 1)
    assert one_control is None and absent is None and perfect.p_adjusted < 0.01


def test_a_difference_that_may_only_be_run_length_says_so():
    runs = [run(f"sub-{n}", 100 + n + 80 * (n % 2)) for n in range(12)]
    frame = pd.DataFrame({"id": range(12), "group": ["a", "b"] * 6})
    design, told = designed(frame, "group:a,b", (), runs)
    dynamics = dynamics_of(design.runs, None, None, None, 0, Remarks())
    _, line = comparison_summary(compare_measures(dynamics, design, 0))
    assert line.startswith("Mean segment length (s): 210 in a, 372 in b; difference -162")
    assert "only reflect run length" in line and "Run length differs" in told


@pytest.mark.parametrize("tr", [0.5, 3.0, None])
def test_a_subject_counts_once_and_a_planted_difference_is_found(tr):
    counts = {n: 1 + n % 3 + 4 * (n % 2) for n in range(16)}
    runs = [
        run(f"sub-{n}_run-{k}", 200, 20 * np.arange(1, count + 1), tr=tr)
        for n, count in counts.items()
        for k in range(1 + (n < 4))
    ]
    frame = pd.DataFrame({"id": range(16), "group": ["b", "=a"] * 8})
    study, remarks = study_of(runs), Remarks()
    design = design_of(study, read_participants(frame, remarks), "group:=a,b", (), remarks)
    found = compare_measures(dynamics_of(study, None, 1, None, 0, remarks), design, 0)
    tables = comparison_tables(found.design, found)
    rate, _ = csv.DictReader(io.StringIO(tables["compare_measures.csv"]))
    assert rate["measure"] == ("changes_per_minute" if tr else "changes_per_100_volumes")
    assert (rate["n_a"], rate["n_b"]) == ("8", "8") and float(rate["p_adjusted"]) < 0.001
    more = np.mean([counts[n + 1] - counts[n] for n in range(0, 16, 2)])
    assert float(rate["difference"]) == pytest.approx(more * (0.3 / tr if tr else 0.5))
    assert "1,'=a,2," in tables["compare_subjects.csv"]
    assert "2 of 2 differ" in comparison_summary(found)[0]
    assert "9999 permutations" in comparison_methods(found)
