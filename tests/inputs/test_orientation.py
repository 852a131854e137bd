"""Which way round a table is, and tables that are no run."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from fabisearch_cli import FabisearchError, extract
from tests.makers import noise, planted, write_csv


def bold(n_volumes, n_rois):
    return lfilter([1], [1, -0.6], planted((n_volumes,), n_rois), axis=0)


def read(values, **options):
    np.save("t.npy", values)
    return extract("t.npy", standardize=False, **options)


def doubts(series):
    return [warning for warning in series.warnings if "--transpose" in warning]


@pytest.mark.parametrize("shape", [(355, 94), (120, 200), (80, 12)])
@pytest.mark.parametrize("baseline", [0, 1000])
def test_smooth_series_are_read_the_right_way_round_however_they_are_saved(shape, baseline):
    values = bold(*shape) + baseline * (2 + noise(shape[1]))
    as_it_is, turned = read(values), read(values.T)
    assert not doubts(as_it_is) and doubts(turned)
    np.testing.assert_allclose(as_it_is.values, values)
    np.testing.assert_allclose(turned.values, values)
    assert not doubts(read(values.T, transpose=True))
    assert read(values.T, transpose=False).values.shape == shape[::-1]


def test_a_length_of_333_is_weighed_against_the_values():
    values = bold(333, 30)
    assert read(values).values.shape == (333, 30) and not doubts(read(values))
    assert read(values.T).values.shape == (30, 333) and doubts(read(values.T))


def test_a_netts_with_volumes_in_rows_is_doubted():
    for values, n_doubts in ((bold(100, 40).T, 0), (bold(100, 40), 1)):
        np.savetxt("t.netts", values, "%.3e", "\t")
        assert len(doubts(extract("t.netts"))) == n_doubts


def test_a_turned_1d_table_is_not_all_comments():
    values = bold(100, 40).round(5)
    rows = [" ".join([f"#{n}", *map(str, roi)]) for n, roi in enumerate(values.T, 1)]
    Path("t.1D").write_text("\n".join(rows))
    np.testing.assert_allclose(extract("t.1D", standardize=False).values, values)


def test_censored_volumes_and_dead_rois_do_not_hide_the_orientation():
    values = bold(150, 40)
    values[[0, 70]], values[:, 3], values[:, 9] = np.nan, np.nan, 0
    assert read(values.T).values.shape == (148, 40)


@pytest.mark.parametrize("shape", [(200, 80), (80, 200)])
def test_rois_sorted_by_community_are_not_taken_for_time(shape):
    series = read(planted(shape[:1], shape[1]))
    assert series.values.shape == shape and not doubts(series)


def test_demeaned_series_stay_even_where_neighbouring_rois_are_more_alike_than_volumes():
    values = lfilter([1], [1, -0.35], noise(100, 150), axis=1)
    series = read(values - values.mean(axis=0))
    assert series.values.shape == (100, 150) and not doubts(series)


@pytest.mark.parametrize("centre", [lambda v: v, lambda v: v - v.mean(axis=0)])
def test_turned_series_without_smoothness_draw_a_warning(centre):
    series = read(centre(planted((200,), 80)).T)
    assert series.values.shape == (80, 200) and "give --transpose" in doubts(series)[0]


def test_named_columns_and_the_size_of_a_chosen_atlas_settle_it():
    values = bold(100, 40).T
    assert extract(write_csv("t.csv", values)).values.shape == (40, 100)
    Path("labels.txt").write_text("".join(f"area{n}\n" for n in range(100)))
    assert read(values, labels="labels.txt").values.shape == (40, 100)


@pytest.mark.parametrize("wrap", [np.asarray, pd.DataFrame, np.ndarray.tolist])
def test_what_a_program_gives_is_volumes_by_rois(wrap):
    series = extract(wrap(planted((333,), 30)))
    assert series.values.shape == (333, 30) and not series.warnings
    turned = wrap(bold(100, 40).T)
    assert extract(turned).values.shape == (40, 100) and doubts(extract(turned))
    assert extract(turned, transpose=True).values.shape == (100, 40)


def test_an_array_has_no_index_unless_it_is_said_to():
    values = np.c_[np.arange(30), noise(30, 4)]
    assert [len(extract(values, index=index).rois) for index in (None, True)] == [5, 4]


def with_an_uncovered_parcel(matrix):
    matrix[4] = matrix[:, 4] = np.nan
    return matrix


@pytest.mark.parametrize(
    "form",
    [np.copy, np.triu, with_an_uncovered_parcel, lambda r: np.arctanh(r - np.eye(len(r)))],
)
def test_a_correlation_matrix_is_no_run(form):
    names = [f"roi{n}" for n in range(40)]
    matrix = form(np.corrcoef(bold(100, 40).T)).round(4)
    pd.DataFrame(matrix, names, names).to_csv("a.tsv", sep="\t", na_rep="n/a", index_label="Node")
    pd.DataFrame(matrix).to_csv("b.csv")
    np.savetxt("c.txt", matrix)
    for name in ("a.tsv", "b.csv", "c.txt"):
        with pytest.raises(FabisearchError, match=f"^{name}: .*correlation matrix.*time series"):
            extract(name)


def test_a_square_run_is_a_run():
    assert read(bold(40, 40)).values.shape == (40, 40)


@pytest.mark.parametrize(
    ("names", "flag"),
    [
        (["x", "y", "z"], "--labels"),
        (["onset", "duration"], "--events"),
        (["csf", "trans_x", "framewise_displacement"], "--confounds"),
    ],
)
def test_a_companion_table_is_no_run(names, flag):
    with pytest.raises(FabisearchError, match=flag):
        extract(write_csv("t.csv", noise(30, len(names)), names))
