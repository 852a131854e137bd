"""Which column says who each row is."""

import csv
import io

import numpy as np
import pytest

from fabisearch_cli import FabisearchError
from tests.people.made_up_people import (
    GROUPS,
    IDS,
    NUMBERS,
    SUBJECTS,
    people,
    runs_of,
    told,
    values,
)

SWAPPED = [2, 1, 3, 4, 5, 7, 6, 8, 9, 10, 12, 11]
SPELLINGS = {
    "ABIDE": ("00500{n:02}", "500{n:02}"),
    "ABIDE's files": ("{site}_00500{n:02}_rois_cc200", "500{n:02}"),
    "ABIDE's FILE_ID": ("00500{n:02}", "{site}_00500{n:02}"),
    "ADNI": ("ADNI0{n:02}S4{n:03}", "0{n:02}_S_4{n:03}"),
    "HCP": ("1{n:02}307", "1{n:02}307.0"),
    "thousands": ("1{n:02}307", "1{n:02},307"),
    "NDA": ("NDARINV{n:02}XK", "NDAR_INV{n:02}XK"),
    "NDA without its prefix": ("NDARINVA{n}XK", "A{n}XK"),
    "a study's prefix": ("{n:03}", "MOOD2-{n:03}"),
    "the runs' prefix": ("P{n:02}", "{n}"),
    "unpadded parts": ("01{n:02}", "1-{n:02}"),
    "a whole file name": ("s{n}_rest_aal", "S{n:02}"),
    "paths": ("{n:02}", "/data/sub-{n:02}/func/sub-{n:02}_task-rest_bold.nii"),
    "MRIQC": ("{n:02}", "sub-{n:02}_task-rest_bold"),
}


@pytest.mark.parametrize("study", SPELLINGS)
def test_subjects_are_found_under_any_heading_and_prefix(study):
    in_runs, in_table = (
        [pattern.format(n=n, site=("Pitt", "UM")[n % 2]) for n in NUMBERS]
        for pattern in SPELLINGS[study]
    )
    table = people(
        {"No.": NUMBERS, "group": GROUPS[::-1], "Scan": in_table[::-1]}, runs_of(in_runs)
    )
    if study in ("a study's prefix", "the runs' prefix"):
        with pytest.raises(FabisearchError, match=r"'No\.' .*'Scan' .*--subject-column"):
            values(table)
        table = people({"group": GROUPS, "Scan": in_table}, runs_of(in_runs))
    assert values(table) == GROUPS


def test_a_column_of_bids_labels_wins_over_record_numbers_and_says_so():
    labels = ["", *IDS[1:]]
    table = people({"record_id": NUMBERS, "bids_id": labels[::-1], "group": GROUPS[::-1]})
    assert values(table) == [None, *GROUPS[1:]] and "not from 'record_id'" in told(table)
    (found,) = table.subject_readings()
    assert (found.column, found.values[:8], found.missing) == ("bids_id", "11 of 12", "01")


@pytest.mark.parametrize(
    "columns",
    [
        {"record_id": SWAPPED, "mri": NUMBERS},
        {"twin": IDS[::-1], "mri": IDS},
        {"twin": IDS[::-1], "mri": [*NUMBERS[:9], 12, 11, 10]},
        {"record_id": SWAPPED, "mri": [*NUMBERS[:9], "", "", ""]},
    ],
)
def test_two_columns_that_disagree_are_a_question_that_an_option_answers(columns):
    with pytest.raises(FabisearchError, match=r"'mri'.*--subject-column"):
        values(people(columns | {"group": GROUPS}))
    assert values(people(columns | {"group": GROUPS}, subject_column="MRI"))[:9] == GROUPS[:9]


@pytest.mark.parametrize(
    "decoy",
    [
        [7, 9, 4, 10, 6, 8, 2, 9, 5, 1, 7, 4],
        [n / 10 for n in SWAPPED],
        [(n + 1) // 2 for n in NUMBERS],
        [f"2024-03-{n:02}" for n in SWAPPED],
    ],
)
def test_scores_families_and_dates_are_no_rivals(decoy):
    assert values(people({"x": decoy, "Nr": NUMBERS, "group": GROUPS})) == GROUPS


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"": SWAPPED, "code": list("ABCDEFGHIJKL")}, r"no column holds .*likeliest is 'code'"),
        ({"row": NUMBERS, "Subject": list("ABCDEFGHIJKL")}, "'Subject'.*--subject-column"),
        ({"row": NUMBERS, "ID": [n + 8 for n in NUMBERS]}, "'ID'.*--subject-column"),
        ({"id": NUMBERS, "label": [f"sub-1{one}" for one in SUBJECTS]}, "'label'"),
        ({"id": [f"{kind}{n}" for kind in "PC" for n in range(1, 7)]}, "no column holds"),
        ({"record_id": SWAPPED, "scan": [*IDS[:3], *[""] * 9]}, "'scan'.*--subject-column"),
        ({"participant_id": IDS[::-1], "mri_id": IDS}, "'mri_id'.*--subject-column"),
        ({"id": [*IDS[:11], "1"]}, "rows 2 and 13 are both subject 01"),
    ],
)
def test_numbers_that_only_happen_to_match_are_refused(columns, cause):
    with pytest.raises(FabisearchError, match=cause):
        values(people(columns | {"group": GROUPS}))


def test_subjects_who_may_be_row_numbers_are_pointed_out():
    for heading in ("No.", "Study ID"):
        table = people({heading: NUMBERS, "group": GROUPS})
        assert values(table) == GROUPS and ("count the rows" in told(table)) == (heading == "No.")


@pytest.mark.parametrize(
    ("columns", "named"),
    [
        ({"matched_to": IDS[::-1], "participant_id": IDS}, "not from 'matched_to'"),
        ({"month": SWAPPED, "Subject": SUBJECTS}, "not from 'month'"),
        ({"age": [*SWAPPED[:11], 2], "Subject": NUMBERS}, "not from 'age'"),
        ({"Proband": NUMBERS, "scan_id": [f"MR{n}77" for n in SWAPPED]}, "not from 'scan_id'"),
    ],
)
def test_a_weak_rival_draws_a_warning_and_no_question(columns, named):
    table = people(columns | {"group": GROUPS})
    assert values(table) == GROUPS and named in told(table)


def test_a_score_that_is_taken_for_the_subjects_is_pointed_out():
    table = people({"score": [*SWAPPED[:11], 14], "group": GROUPS})
    assert values(table).count(None) == 1 and "or be a score" in told(table)


@pytest.mark.parametrize("subjects", [SUBJECTS, [str(200 + 3 * n) for n in NUMBERS]])
def test_an_unheaded_column_is_the_subjects_unless_it_could_count_rows(subjects):
    assert values(people({"": subjects, "group": GROUPS}, runs_of(subjects))) == GROUPS


def test_a_label_in_one_row_of_a_redcap_record_serves_all_its_rows():
    blank = [""] * 12
    columns = {
        "record_id": [*range(201, 213)] * 2,
        "redcap_event_name": ["intake"] * 12 + ["scan"] * 12,
    }
    assert values(people(columns | {"bids": blank + IDS, "group": GROUPS + blank})) == GROUPS


def test_patients_are_not_taken_for_controls_of_the_same_number():
    columns = {"id": [f"P{one}" for one in SUBJECTS], "group": GROUPS}
    with pytest.raises(FabisearchError, match="no column holds"):
        values(people(columns, runs_of([f"C{one}" for one in SUBJECTS])))


def test_two_subjects_who_differ_only_in_padding_must_be_spelled_exactly():
    runs = runs_of([*SUBJECTS[:11], "1"])
    assert values(people({"id": [*IDS[:11], "sub-1"], "group": GROUPS}, runs)) == GROUPS
    with pytest.raises(FabisearchError, match="'001' in row 2 could be subject 01 or 1"):
        values(people({"id": ["001", *IDS[1:]], "group": GROUPS}, runs))


HEADINGS = ["participant_id", "record_id", "ID", "Subject", "Study ID", "eid", "No.", "code", "x"]


def random_table(rng):
    """Return a study's subjects, their groups, and a table of them as someone might keep it."""
    n = int(rng.integers(6, 30))
    numbers = rng.permutation(n + rng.choice([0, 0, 9]))[:n] + rng.choice([1, 1, 1, 101, 50_001])
    prefix, groups = rng.choice(["", "", "P"]), rng.choice(["patient", "control"], n)
    subjects = [f"{prefix}{number:03}" for number in numbers]
    spelling = rng.choice(["sub-{p}{n:03}", "{p}{n}", "{n}", "{n}.0", "Sub_{p}{n}", "ST-{p}{n:04}"])
    decoys = [
        np.arange(n),
        np.arange(1, n + 1),
        rng.permutation(n) + 1,
        rng.permutation(numbers),
        rng.integers(1, 30, n),
        rng.integers(1, 4, n),
        rng.uniform(0, 3, n).round(1),
        [f"F{k // 2 + 1:02}" for k in range(n)],
        rng.choice(["yes", "no, never", ""], n),
    ]
    columns = [[spelling.format(p=prefix, n=number) for number in numbers]]
    chosen = rng.permutation(len(decoys))[: rng.integers(4)]
    columns += [decoys[k] for k in chosen]
    header = [*rng.permutation(HEADINGS)[: len(columns)], "group"]
    rows = list(zip(*columns, groups, strict=True))[rng.integers(2) :]
    if rng.random() < 0.3:
        later = [[*row[:-1], rng.choice(["", row[-1]]), "later"] for row in rows]
        header, rows = [*header, "event"], [[*row, "first"] for row in rows] + later
    order, text = rng.permutation(len(header)), io.StringIO()
    text.write(rng.choice(["", "", "Our participants\n\n"]))
    writer = csv.writer(text, delimiter=rng.choice([",", ";", "\t", "|"]))
    writer.writerows([row[k] for k in order] for row in [header, *rows])
    listed = {row[0] for row in rows}
    right = [
        group if cell in listed else None for cell, group in zip(columns[0], groups, strict=True)
    ]
    return subjects, right, text.getvalue(), str(header[0]), min(chosen, default=4) < 4


def test_a_table_gives_the_right_groups_or_a_question_but_never_other_groups():
    rng, n_needless = np.random.default_rng(0), 0
    for _ in range(300):
        subjects, right, text, heading, has_two_numberings = random_table(rng)
        try:
            found = values(people(text, runs_of(subjects)), kind="levels")
        except FabisearchError as error:
            assert "--subject-column" in str(error), text
            n_needless += not has_two_numberings
            found = values(people(text, runs_of(subjects), subject_column=heading), kind="levels")
        assert found == right, text
    # A score under a heading such as ID is a fair question, but questions must stay rare.
    assert n_needless < 30
