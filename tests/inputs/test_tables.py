import gzip
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from fabisearch_cli import FabisearchError, detect, extract
from fabisearch_cli.inputs.atlas import gordon_labels
from tests.makers import SCAN, noise, planted, rows, write_csv

VALUES = (noise(12, 5) * 1000).round(4)
NAMES = ("a", "b b", "é", "None", "T")


def read(source, **options):
    return extract(source, standardize=False, **options)


def text_file(text, name="t.csv"):
    Path(name).write_text(text, encoding="utf-8")
    return name


def lines(values=VALUES, delimiter=","):
    return [delimiter.join(map(str, row)) for row in values.tolist()]


@given(
    shape=st.tuples(st.integers(6, 30), st.integers(3, 9)),
    dialect=st.sampled_from(
        [
            (",", "."),
            ("\t", "."),
            (" ", "."),
            (";", ","),
            ("\t", ","),
            (";", "."),
            ("|", "."),
            (", ", "."),
        ]
    ),
    header=st.sampled_from([None, "roi{}", '"r {}"', "{}", '"{}"', "#{}", "V{}"]),
    index=st.sampled_from([None, "{}", "2020-01-{:02d}", "{}.5"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.sampled_from(
        [
            "",
            "My export\n\n",
            "# made by a very small script, once upon a time, long long ago, for you\n",
        ]
    ),
    form=st.sampled_from(["{:.5f}", "{:.8e}"]),
    packed=st.booleans(),
)
def test_what_is_written_in_any_dialect_is_read_back(
    shape, dialect, header, index, encoding, newline, title, form, packed
):
    (delimiter, mark), values = dialect, noise(*shape, seed=sum(shape)).round(5)
    grid = [[form.format(value).replace(".", mark) for value in row] for row in values]
    if index:
        grid = [[index.format(n).replace(".", mark), *row] for n, row in enumerate(grid, 1)]
    if header:
        names = [header.format(n) for n in range(1, shape[1] + 1)]
        grid.insert(0, ["#time" if header[0] == "#" else "time"] * bool(index) + names)
    content = (
        (title + "".join(delimiter.join(row) + "\n" for row in grid))
        .replace("\n", newline)
        .encode(encoding)
    )
    path = Path("t.txt.gz" if packed else "t.txt")
    path.write_bytes(gzip.compress(content) if packed else content)
    series = read(path)
    np.testing.assert_allclose(series.values, values, atol=1e-7)
    assert (series.timeline.labels is not None) == bool(index)
    if header:
        assert series.rois.names == tuple(name.strip('"#') for name in names)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("t.csv", lambda frame, name: frame.to_csv(name)),
        ("t.csv", lambda frame, name: frame.to_csv(name, index_label=False)),
        ("t.csv", lambda frame, name: frame.reset_index().to_csv(name)),
        ("t.csv", lambda frame, name: frame.T.to_csv(name)),
        ("t.csv", lambda frame, name: frame.set_axis(pd.to_timedelta(range(12), "s")).to_csv(name)),
        (
            "t.csv",
            lambda frame, name: frame.to_csv(
                name, index=False, quoting=1, float_format="{:,.4f}".format
            ),
        ),
        ("t.csv", lambda frame, name: frame.to_csv(name, index=False, encoding="cp1252")),
        ("t.csv.gz", lambda frame, name: frame.to_csv(name, sep=";", decimal=",")),
        ("t.xlsx", lambda frame, name: frame.to_excel(name)),
        ("t.xlsx", lambda frame, name: frame.to_excel(name, index=False, startrow=2, startcol=1)),
    ],
)
def test_pandas_and_excel_exports(name, write):
    write(pd.DataFrame(VALUES, columns=NAMES), name)
    series = read(name)
    assert series.rois.names == NAMES
    np.testing.assert_allclose(series.values, VALUES)


def test_binary_formats_and_netts():
    np.save("t.npy", np.asfortranarray(VALUES))
    savemat("t.mat", {"ts": VALUES, "tr": 2.0})
    np.savetxt("t.netts", VALUES.T, delimiter="\t")
    for name in ("t.npy", "t.mat", "t.netts"):
        np.testing.assert_allclose(read(name).values, VALUES)
    savemat("t.mat", {"ts": VALUES, "fc": np.eye(5)})
    with pytest.raises(FabisearchError, match=r"t\.mat.*ts, fc.*--sheet"):
        read("t.mat")
    np.testing.assert_allclose(read("t.mat", sheet="ts").values, VALUES)


@pytest.mark.parametrize(
    "text",
    [
        "\n".join(
            ["Title,,,,", ",,,,", "a,b,c,d,e", "mm,mm,mm,mm,mm", *lines(), ",,,,", "Source: me"]
        ),
        "\n".join(["a,b,c,d,e,", *(line + "," for line in lines())]),
        "\n".join(["a,b,c,d,e", "-,-,,-,mm", *lines()]),
        "\n".join(["sep=;", "a;b;c;d;e", *lines(delimiter=";")]),
        "\n".join(["a,b,c,d,e", *lines()]).replace("-", "−"),
        "\n".join(
            ["k,a,b,c,d,e", *(f"{n},{line}" for n, line in enumerate(lines())), "Total,1,2,3,4,5"]
        ),
        "\n".join(
            [
                "File\tSub-brick\ta\tb\tc\td\te",
                *(f"x.nii\t{n}[?]\t{line}" for n, line in enumerate(lines(delimiter="\t"))),
            ]
        ),
    ],
)
def test_decorations_leave_the_numbers_alone(text):
    series = read(text_file(text))
    assert series.rois.names == tuple("abcde")
    np.testing.assert_allclose(series.values, VALUES)


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("oops", "row 5, column 2 .b. holds 'oops'"),
        ("", "row 5, column 2 .b. is missing"),
        ("inf", "row 5, column 2 .b. is infinite"),
        ("1_0", "holds '1_0'"),
        ("1,2", "row 5 has 6 cells"),
    ],
)
def test_a_stray_cell_is_refused_with_its_place(cell, message):
    body = lines()
    body[3] = f"1.5,{cell},3.5,4.5,5.5"
    with pytest.raises(FabisearchError, match=rf"t\.csv: .*{message}"):
        read(text_file("\n".join(["a,b,c,d,e", *body])))


@pytest.mark.parametrize(
    ("text", "flag", "setting", "shape"),
    [
        ("\n".join(["7,3,9,1,4", *lines()]), "--header", {"header": True}, (12, 5)),
        (
            "\n".join(lines(np.c_[np.cumsum(np.abs(noise(30))), noise(30, 3)])),
            "--index",
            {"index": False},
            (30, 4),
        ),
        (
            "\n".join("\t".join(f"{n},{100 + n * k % 7}" for k in (1, 2, 3)) for n in (5, 3, 8, 2)),
            "--decimal",
            {"decimal": "comma"},
            (4, 3),
        ),
    ],
)
def test_what_is_ambiguous_names_the_flag_that_settles_it(text, flag, setting, shape):
    with pytest.raises(FabisearchError, match=flag):
        read(text_file(text))
    assert read("t.csv", **setting).values.shape == shape


@pytest.mark.parametrize("form", ["({})", "{}%", "${}", "{}-"])
def test_a_column_of_decorated_numbers_is_not_taken_for_labels(form):
    body = [f"{form.format(n + 0.5)},{line}" for n, line in enumerate(lines())]
    with pytest.raises(FabisearchError, match=r"row 2, column 1 .* not a number"):
        read(text_file("\n".join(["a,b,c,d,e,f", *body])))


def test_gordon_columns_are_matched_by_name_and_rows_by_size():
    gordon, values = gordon_labels().rois, noise(20, 333)
    order = np.random.default_rng(0).permutation(333)[:300]
    series = read(write_csv("t.csv", values[:, order], [gordon.names[n] for n in order]))
    assert series.rois.names == gordon.names and series.usable.sum() == 300
    np.testing.assert_allclose(series.values[:, order], values[:, order])
    assert series.rois.communities.count("None") == 47

    np.savetxt("turned.txt", values.T)
    turned = read("turned.txt")
    np.testing.assert_allclose(turned.values, values)
    assert "--no-transpose" in turned.warnings[0]
    assert read("turned.txt", transpose=False).values.shape == (333, 20)


def test_dead_columns_and_censored_rows_keep_their_places(cli):
    values = planted()
    values[:, 2], values[:, 5] = np.nan, 7.0
    values[[0, 1, 30, 119]] = np.nan
    write_csv("run.csv", values)
    assert "roi2, roi5" in cli("detect run.csv", SCAN).stderr
    assert int(rows("fabisearch_out/run_changepoints.csv")[0]["change_point"]) == pytest.approx(
        60, abs=2
    )
    matrix = rows("fabisearch_out/run_segment-01_adjacency.csv")
    assert len(matrix) == 24 and matrix[0]["roi2"] == matrix[5]["roi0"] == "n/a"
    np.testing.assert_allclose(
        read("fabisearch_out/run_timeseries.tsv").values, extract("run.csv").values, atol=1e-8
    )


def test_dates_label_the_change_points():
    frame = pd.DataFrame(planted(), index=pd.date_range("2020-01-01", periods=120)).add_prefix(
        "stock"
    )
    frame.to_csv("t.csv")
    for source in (frame, "t.csv"):
        (candidate,) = [
            c for c in detect(source, method="scan", networks=False).candidates if c.accepted
        ]
        assert candidate.label == str(frame.index[candidate.change_point].date())


def test_a_sidecar_gives_the_tr_and_the_numbering():
    name = write_csv("sub-1_seg-X_desc-simple_timeseries.tsv", VALUES, delimiter="\t")
    sidecar = {
        "SamplingFrequency": 0.5,
        "NumberOfVolumesDiscardedByNonsteadyStatesDetector": 5,
        "NumberOfVolumesDiscardedByMotionScrubbing": 2,
    }
    Path("sub-1_desc-simple_timeseries.json").write_text(json.dumps(sidecar))
    series = read(name)
    assert (series.timeline.tr, series.timeline.kept[0], series.timeline.n_volumes) == (2, 5, 17)
    assert "2 volumes were scrubbed" in series.warnings[0]


def test_formulas_stay_text_and_come_back(cli):
    names = ["=1+1", "@x", "-y", "<b>x", *(f"r{n}" for n in range(20))]
    write_csv("run.csv", planted(), names)
    cli("detect run.csv", SCAN)
    assert [row["roi"] for row in rows("fabisearch_out/run_segment-01_adjacency.csv")[:4]] == [
        "'=1+1",
        "'@x",
        "'-y",
        "<b>x",
    ]
    assert list(read("fabisearch_out/run_timeseries.tsv").rois.names) == names


def test_limits_are_refused_from_the_header():
    np.lib.format.open_memmap("big.npy", "w+", np.uint8, (200_000, 500))
    with pytest.raises(FabisearchError, match="past the limit"):
        read("big.npy")
    with pytest.raises(FabisearchError, match="past the limit"):
        read(text_file("1,2,3\n" * 100_010))


@pytest.mark.parametrize(
    "content",
    [
        b"a,b,c\n",
        b"\n\n",
        b"\x00\x01\x02\x00\x00\x00abc",
        b"hello\nworld\n",
        b"a,a,b\n1,2.5,3\n2,1,5\n0,7,1\n",
        b"\x1f\x8b\x08",
    ],
)
@pytest.mark.parametrize("name", ["t.csv", "t.npy", "t.mat", "t.xlsx", "t.nii.gz"])
def test_rubbish_is_refused_by_name(content, name):
    Path(name).write_bytes(content)
    with pytest.raises(FabisearchError, match=f"^{name}: "):
        read(name)


def test_columns_that_are_only_numbered_keep_their_numbers_unless_they_are_gordons():
    from_zero = read(write_csv("t.tsv", VALUES, list("01234"), "\t"))
    assert from_zero.rois.names == tuple("01234") and len(from_zero.values) == len(VALUES)
    numbered = pd.DataFrame(noise(20, 333), columns=[str(n) for n in range(1, 334)])
    numbered.to_csv("r.csv", index=False, quoting=2)
    assert read("r.csv").rois.names == gordon_labels().rois.names


def test_schaefers_names_give_communities_and_hemispheres():
    names = ["17Networks_LH_VisCent_ExStr_1", "17Networks_RH_DefaultA_PFCm_2", "RH_Vis_1", "Pons"]
    rois = read(write_csv("t.csv", VALUES[:, :4], names)).rois
    assert rois.communities == ("VisCent", "DefaultA", "Vis", "Other")
    assert rois.hemispheres == ("L", "R", "R", "")
