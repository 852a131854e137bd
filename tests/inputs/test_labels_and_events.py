"""Label files and events, as atlases ship them and people save them."""

from pathlib import Path

import numpy as np
import pytest

from fabisearch_cli import FabisearchError, extract
from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.core.timeline import Event
from fabisearch_cli.inputs.atlas import labels_for
from fabisearch_cli.settings import make_settings
from tests.makers import noise

KEYS = (2, 5, 1010, 2010)
NAMES = ("First area", "Second", "Third, left", "Fourth")
SHUFFLED = [(KEYS[n], NAMES[n]) for n in (2, 0, 3, 1)]
PLAIN = ("a", "b", "c", "d")


def saved(text, name="labels.txt", encoding="utf-8"):
    Path(name).write_text(text, encoding=encoding)
    return name


def each(form, rows=SHUFFLED):
    return "".join(form.format(*row, n=n) + "\n" for n, row in enumerate(rows, 1))


def for_image(text, keys=KEYS):
    return labels_for(list(keys), make_settings({"labels": saved(text)}), Remarks())


@pytest.mark.parametrize(
    "text",
    [
        each("{1}\n{0} 200 10 40 255"),
        "INDEX\tKEYVALUE\tLABEL\tRED\n" + each("{n}\t{0}\t{1}\t255"),
        "0\tnull\n" + each("{0}\t{1}"),
        "index\tname\n0\tAir\n" + each("{0}\t{1}"),
        "Regions of the study,\n,\nindex,name\n" + each('{0},"{1}"'),
        "Index of regions\n\nindex\tname\n" + each("{0}\t{1}"),
        "Nummer;Gebiet\n" + each("{0};{1}"),
        "\n".join(NAMES),
        "\n".join(["name", *NAMES]),
        "index name\n" + each("{0} {1}"),
    ],
)
def test_each_name_is_tied_to_its_value(text):
    labels = for_image(text)
    assert (labels.indices, labels.rois.names) == (KEYS, NAMES)


def test_row_0_is_the_background_only_where_it_is_one_too_many():
    text = each("{0},{1}", enumerate(("Air", *PLAIN)))
    assert for_image(text, range(1, 5)).rois.names == PLAIN
    assert for_image(text, range(1, 6)).rois.names == ("Air", *PLAIN)
    assert extract(noise(20, 4), labels="labels.txt").rois.names == PLAIN


def test_a_number_that_starts_each_name_is_no_index():
    names = tuple(f"{area} ({side}). Area" for area in (10, 2) for side in "LR")
    assert for_image("\n".join(names), range(1, 5)).rois.names == names


@pytest.mark.parametrize(
    ("text", "message"),
    [("index,name,x,y,z\n", "lists no ROI"), ("1 a\n2 b\n2 c\n4 d\n", "2 is listed twice")],
)
def test_faulty_labels_are_refused(text, message):
    with pytest.raises(FabisearchError, match=f"^labels.txt: .*{message}"):
        for_image(text)


def test_coordinates_and_communities_of_a_table():
    points = noise(4, 3).round(2)
    rows = [
        (c, *xyz) for c, xyz in zip(("Visual", "None", "visual", "Visual"), points, strict=True)
    ]
    bare = extract(noise(20, 4), labels=saved("X,Y,Z\n" + each("{1},{2},{3}", rows))).rois
    assert np.array_equal(bare.coordinates, points) and bare.communities is None
    text = '"Community","x.mni","y.mni","z.mni"\n' + each('"{n}","{0}",{1},{2},{3}', rows)
    full = extract(noise(20, 4), labels=saved(text)).rois
    assert full.communities == ("Visual", "None", "Visual", "Visual")
    assert np.array_equal(full.coordinates, points)
    text = "ROI_ID,x,y,z\n" + each("ROI00{n},{1},{2},{3}", rows)
    named = extract(noise(20, 4), labels=saved(text)).rois
    assert named.names[0] == "ROI001" and np.array_equal(named.coordinates, points)


def test_one_encoding_serves_the_files_that_are_not_utf_8():
    names = tuple(f"Зона {n}" for n in range(4))
    for encoding in ("cp1251", "utf-8"):
        labels = saved("\n".join(["name", *names]), encoding=encoding)
        events = saved("onset,duration,trial_type\n0,5,покой\n", "e.csv", "cp1251")
        series = extract(noise(20, 4), labels=labels, events=events, tr=2, encoding="cp1251")
        assert (series.rois.names, series.events[0].name, series.warnings) == (names, "покой", ())


def with_events(text):
    return extract(noise(20, 4), events=saved(text, "events.tsv"), tr=2)


@pytest.mark.parametrize(
    "header", ["Onset\tDuration\tTrial Type", "onset (s)\tduration_sec\tCondition"]
)
def test_event_headings_in_words(header):
    assert with_events(f"{header}\n4\t6.5\trest\n").events == (Event(4, 6.5, "rest"),)


def test_events_that_cannot_be_read_whole_say_so():
    assert "no names" in with_events("onset\tduration\tblock\n4\t6\trest\n").warnings[0]
    assert "1 event with an onset" in with_events("onset\tduration\n4\t6\nn/a\t6\n").warnings[0]


@pytest.mark.parametrize(
    "names",
    [
        ["17 (L). Field A", "17 (R). Field A", "18 (L). Field B", "18 (R). Field B"],
        ["Visual network region", "Motor network region", "Area X", "Area Y"],
        ["Left S area", "Right A region", "Left X", "Right X"],
    ],
)
def test_a_list_of_names_that_hold_the_words_of_headings(names):
    assert extract(noise(20, 4), labels=saved("\n".join(names))).rois.names == tuple(names)


@pytest.mark.parametrize(
    "start",
    [
        "",
        "17Networks_",
        "Schaefer2018_17Networks_",
        "Schaefer2018_400Parcels_7networks_",
        "X7Networks_",
    ],
)
def test_schaefer_names_give_communities(start):
    ends = ["LH_VisCent_ExStr_1", "LH_ContA_1", "RH_VisCent_ExStr_1", "RH_ContA_PFCl_2"]
    rois = extract(noise(20, 4), labels=[start + end for end in ends]).rois
    assert (rois.communities, rois.hemispheres) == (("VisCent", "ContA") * 2, tuple("LLRR"))


def test_conditions_that_differ_only_in_spelling_are_named():
    Path("e.tsv").write_text('onset\ttrial_type\n0\tfaces\n9\tFaces.\n20\t"two\nlines"\n')
    series = extract(noise(40, 4), tr=1, events="e.tsv")
    assert [event.name for event in series.events] == ["faces", "Faces.", "two lines"]
    assert "faces, Faces. count as different" in series.warnings[0]
