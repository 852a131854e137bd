"""A column as amounts or as levels, and its missing values."""

import pytest

from fabisearch_cli import FabisearchError
from fabisearch_cli.people.variables import Reading, reading, split_levels
from tests.people.made_up_people import AGES, IDS, people, told, values

BANDS = [7, 9, 4, 10, 6, 8, 2, 9, 5, 1]


def column(cells, name="x", **options):
    return people({"id": IDS, name: cells}, **options)


@pytest.mark.parametrize(
    ("name", "cells", "kind", "warning"),
    [
        ("age", AGES, "amount", ""),
        ("months_in_study", [3, 14, 17, 8, 9, 18, 21, 11, 30, 2, 25, 6], "amount", ""),
        ("change", [-9, 14, -7, 8, 0, -3, 2, 11, -1, 2, 5, 6], "amount", ""),
        ("serial", [40117, 40252, 71903] * 4, "levels", ""),
        ("years_at_site", [3, 14, 17, 8, 9, 18, 21] + [3] * 5, "amount", ""),
        ("SITE_ID", [2, 11, 139, 41, 27, 3, 99] + [2] * 5, "levels", ""),
        ("apoe4", list("++-") * 4, "levels", ""),
        ("drug", ["None", "SSRI"] * 6, "levels", ""),
        ("age", ["22-25", "26-30", "36+"] * 4, "levels", ""),
        ("salary", [25000, 50000, 75000] * 4, "amount", "read as an amount"),
        ("coil", [1, 2, 3] * 4, "amount", "--categorical 'coil'"),
        ("smoker", [*BANDS, -3, -1], "amount", "--missing-codes 'smoker:-3,-1'"),
        ("hand", [1, 2, 3] * 3 + [1, 2, 9], "amount", "9 (subject 12)"),
        ("age", [*AGES[:11], 99], "amount", "99 (subject 12)"),
        ("age", [*AGES[:11], 1987], "amount", "1987 (subject 12)"),
        ("sex", ["M", "F", "male"] * 4, "levels", "'M' and 'male'"),
        ("site", ["NYU"] * 11 + ["NUY"], "levels", "'NUY' (subject 12)"),
    ],
)
def test_the_kind_follows_the_values_and_a_doubt_is_said(name, cells, kind, warning):
    table = column(cells, name)
    variable = table.variable(name)
    assert (variable.kind, len(variable.values)) == (kind, 12)
    assert warning in told(table) and bool(warning) == bool(told(table))


def test_a_declared_kind_holds_and_ends_the_doubt():
    for option, name, first in (("categorical", "coil", "1"), ("continuous", "site", 1.0)):
        table = column([1, 2, 3] * 4, name, **{option: name.upper()})
        assert values(table, name)[0] == first and not told(table)


def test_codes_far_from_the_values_are_missing_unless_they_are_kept():
    table = column([*BANDS, 777, 999.0])
    assert values(table, "x") == [*BANDS, None, None] and "777 and 999 were read" in told(table)
    kept = column([*BANDS, 777, 999], missing_codes="x:none")
    assert values(kept, "x") == [*BANDS, 777, 999] and not told(kept)


def test_a_level_that_the_user_names_is_never_missing():
    table = column(["NA", "EU", "n/a"] * 4)
    assert [*table.variable("x", "levels", "NA,EU").values.values()] == ["NA", "EU"] * 4


def test_long_codes_are_recognised_and_named_in_full():
    table = column([*(1000 * band for band in BANDS), 9_999_998, 9_999_999])
    assert values(table, "x")[-2:] == [None, None] and "9999998 and 9999999" in told(table)


@pytest.mark.parametrize("codes", ["-1,Refused", ["x:-1", "X:refused", "id:7"]])
def test_declared_codes_are_missing(codes):
    table = column([*BANDS, -1.0, "refused"], missing_codes=codes)
    assert values(table, "x") == [*BANDS, None, None] and not told(table)


def test_the_reading_gives_the_range_or_the_levels_and_who_is_missing():
    columns = {"id": IDS[1:], "age": ["#NULL!", -999, *AGES[3:]], "dx": ["", *[1, 2.0] * 5]}
    table = people(columns)
    assert reading(table.variable("AGE")) == Reading(
        "age",
        "people.csv",
        "amount",
        "22 to 63",
        "01 (not in the participants table); 02 (no age); 03 (age is -999, a missing code)",
    )
    assert reading(table.variable("dx", "levels")).values == "1 (5), 2 (5)"


@pytest.mark.parametrize(
    ("cells", "options", "cause"),
    [
        ([*AGES[:11], "89+"], {}, r"x of subject 12 is '89\+'.*--missing-codes"),
        ([*AGES[:11], 1e200], {}, "x of subject 12"),
        ([f"{age} y" for age in AGES], {}, "write plain numbers"),
        ([f"1,{n}00" for n in (1, 2, 3)] * 4, {}, "decimals or thousands"),
        (AGES, {"categorical": "y"}, "no column 'y'"),
        (AGES, {"categorical": "x", "continuous": "x"}, "choose one"),
    ],
)
def test_what_is_neither_amount_nor_levels_is_refused(cells, options, cause):
    with pytest.raises(FabisearchError, match=cause):
        column(cells, **options).variable("x")


@pytest.mark.parametrize(
    "typed", ["MDD, remitted", "mdd,remitted", r"MDD\, remitted", '"MDD, remitted"']
)
def test_a_level_may_hold_a_comma(typed):
    known = ["HC", "MDD", "MDD, remitted"]
    assert split_levels(f"{typed}, hc,MDD", iter(known)) == ["MDD, remitted", "HC", "MDD"]


@pytest.mark.parametrize(
    ("typed", "cause"),
    [("a,contrl", "did you mean 'control'"), ("a,A", "twice"), ("a,b,control", "two ways")],
)
def test_levels_that_are_unknown_or_ambiguous_are_refused(typed, cause):
    with pytest.raises(FabisearchError, match=cause):
        split_levels(typed, ["a", "b", "a,b", "control"])
