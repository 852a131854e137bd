"""Tables with a row for each visit."""

import pytest

from fabisearch_cli import FabisearchError
from tests.people.made_up_people import GROUPS, NUMBERS, people, runs_of, values

GIVEN = [("drug", "sham")[(n + visit) % 2] for n in NUMBERS for visit in (0, 1)]


def visits(heading, names, **columns):
    return {"record_id": sorted(NUMBERS * 2), heading: [*names] * 12, "given": GIVEN} | columns


@pytest.mark.parametrize(
    ("heading", "names", "sessions"),
    [
        ("session_id", ("ses-1", "ses-2"), ("01", "02")),
        ("Visit", (1, 2), ("V1", "V2")),
        ("when", ("Session 1", "Session 2"), ("1", "2")),
        ("redcap_event_name", ("visit_1_arm_1", "visit_2_arm_1"), ("1", "2")),
        ("redcap_event_name", ("baseline_arm_1", "month_6_arm_1"), ("baseline", "month6")),
        ("eventname", ("year_1_arm_1", "year_2_arm_1"), ("Year1Arm1", "Year2Arm1")),
        ("VISCODE", ("m06", "m12"), ("M006", "M012")),
    ],
)
def test_each_session_takes_its_own_row(heading, names, sessions):
    group = [cell for one in GROUPS for cell in (one, "")]
    table = people(visits(heading, names, group=group), runs_of(sessions=sessions))
    assert values(table, "given") == GIVEN
    assert values(table)[::2] == values(table)[1::2] == GROUPS


def test_a_value_of_one_visit_is_not_lent_to_another():
    columns = visits("session", (1, 2), given=["", *GIVEN[1:]])
    table = people({name: cells[:-1] for name, cells in columns.items()}, runs_of(sessions="12"))
    assert values(table, "given") == [None, *GIVEN[1:-1], None]


@pytest.mark.parametrize(("heading", "names"), [("treatment", (1, 2)), ("visit", (0, 1))])
def test_other_numbers_are_not_taken_for_sessions(heading, names):
    with pytest.raises(
        FabisearchError, match=r"rows 2 and 3 .* differ in given .*--session-column"
    ):
        values(people(visits(heading, names), runs_of(sessions="12")), "given")


def test_the_column_of_sessions_or_one_visit_can_be_named():
    columns = visits("day", (1, 2))
    assert values(people(columns, runs_of(sessions="12"), session_column="day"), "given") == GIVEN
    assert values(people(columns, session_column="day:2"), "given") == GIVEN[1::2]
    for wrong, cause in (("day:3", "no day is the visit '3'"), ("day", "give COLUMN:VISIT")):
        with pytest.raises(FabisearchError, match=cause):
            values(people(columns, session_column=wrong), "given")


def test_rows_are_told_apart_by_task():
    table = people(visits("condition", ("Rest", "Movie")), runs_of(task="movie"))
    assert values(table, "given") == GIVEN[1::2]


def test_a_number_for_each_row_does_not_outvote_subjects_who_have_two():
    columns = {"row_id": range(1, 25)} | visits("visit", (1, 2))
    with pytest.raises(FabisearchError, match="--subject-column"):
        values(people(columns, runs_of(sessions="12")), "given")
