"""The tables of a BIDS data set, found and joined."""

import json
from pathlib import Path

import pytest

from fabisearch_cli import FabisearchError
from tests.people.made_up_people import (
    AGES,
    GROUPS,
    IDS,
    SUBJECTS,
    people,
    runs_of,
    told,
    values,
    write,
)


def found(root="study", **arguments):
    return people(None, runs_of(root=root, **arguments))


def test_all_the_tables_of_linked_raw_data_are_one():
    write("raw/participants.tsv", participant_id=[*IDS, "sub-13"], age=[*AGES, 40])
    write("raw/phenotype/interview.tsv", participant_id=IDS[::-1], group=GROUPS[::-1])
    for n, one in enumerate(IDS[:11]):
        columns = {"sleep": ["full", "short"], "session_id": ["ses-2", "ses-1"]}
        write(f"raw/{one}/{one}_sessions.tsv", **dict(sorted(columns.items(), reverse=n % 2)))
    Path("study").mkdir()
    Path("study/dataset_description.json").write_text('{"DatasetLinks": {"raw": "../raw"}}')
    table = found(sessions="12")
    assert values(table, "sleep") == ["short", "full"] * 11 + [None, None]
    assert {*table.variable("sleep").missing.values()} == {"not in *_sessions.tsv"}
    assert (values(table)[::2], values(table, "age")[1::2]) == (GROUPS, AGES)
    assert table.without_runs() == ["sub-13"] and len(table.subject_readings()) == 3


def test_a_session_s_value_is_not_lent_to_the_baseline():
    for one, group in zip(IDS, GROUPS, strict=True):
        columns = {"session_id": ["ses-1", "ses-2"], "group": ["n/a", group]}
        write(f"study/{one}/{one}_sessions.tsv", **columns)
    groups = values(found(sessions="12"))
    assert (groups[::2], groups[1::2]) == ([None] * 12, GROUPS)
    assert values(people(None, runs_of(root="study"), session_column="session_id:2")) == GROUPS


def test_each_data_set_describes_only_its_own_runs():
    write("a/participants.tsv", participant_id=IDS, group="ASD")
    write("b/participants.tsv", participant_id=IDS, group="Control")
    runs = runs_of(SUBJECTS[:6], root="a") + runs_of(SUBJECTS[6:], root="b/derivatives/xcpd")
    assert values(people(None, runs)) == ["ASD"] * 6 + ["Control"] * 6


def test_tables_that_disagree_on_a_group_are_refused():
    write("study/participants.tsv", participant_id=IDS, group=GROUPS, age=AGES)
    write("study/phenotype/visit.tsv", participant_id=IDS, group="ASD", age=70)
    table = found()
    with pytest.raises(FabisearchError, match=r"subject 02 is Control in .* but ASD .*--particip"):
        values(table)
    assert values(table, "age") == AGES and "but 70 in" in told(table)


def test_participant_id_is_the_subject_in_bids():
    write("study/participants.tsv", twin=IDS[::-1], participant_id=IDS, group=GROUPS)
    assert values(found()) == GROUPS


def test_levels_in_the_sidecar_make_numbers_levels():
    write("study/participants.tsv", participant_id=IDS, coil=[1, 2, 3] * 4, age=AGES)
    about = {"coil": {"Levels": {"1": "a", "2": "b", "3": "c"}}, "age": {"Levels": {"89": "89+"}}}
    Path("study/participants.json").write_text(json.dumps(about))
    assert [found().variable(name).kind for name in about] == ["levels", "amount"]


def test_a_found_table_that_is_unusable_stops_only_what_needs_it():
    with pytest.raises(FabisearchError, match="give --participants"):
        values(found())
    write("study/participants.tsv", participant_id=list("ABCDEFGHIJKL"), family_id=GROUPS)
    table = found()
    assert not table.has("group") and not told(table)
    assert not table.has("family_id") and "no column holds the runs' subjects" in told(table)
    Path("study/participants.tsv").write_text("/annex/objects/MD5E-s1--0.tsv")
    assert not found().has("family_id")
    with pytest.raises(FabisearchError, match="datalad get"):
        values(found())
