"""MATLAB files of every kind, CONN's among them, and AFNI's .netts."""

import sys
from itertools import count
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
from scipy.io import loadmat, savemat

from fabisearch_cli import FabisearchError, extract
from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.inputs.formats import runs_in
from fabisearch_cli.settings import make_settings
from tests.makers import noise, planted

VALUES = noise(20, 5)


def read(name="t.mat", **options):
    return extract(name, standardize=False, **options)


def cell(*items, shape=None):
    array = np.empty(len(items), dtype=object)
    for n, item in enumerate(items):
        array[n] = item
    return array.reshape(shape or (1, -1), order="F")


def save_v73(name, variables):
    h5py = pytest.importorskip("h5py")
    numbers = count()

    def put(group, key, value):
        if isinstance(value, dict):
            item, kind = group.create_group(key), "struct"
            for field, content in value.items():
                put(item, field, content)
        elif isinstance(value, str):
            codes = np.array([[ord(letter)] for letter in value], dtype=np.uint16)
            item, kind = group.create_dataset(key, data=codes), "char"
        elif value.dtype == object:
            item, kind = group.create_dataset(key, value.T.shape, h5py.ref_dtype), "cell"
            for place, content in np.ndenumerate(value.T):
                item[place] = put(file.require_group("#refs#"), str(next(numbers)), content).ref
        else:
            item, kind = group.create_dataset(key, data=np.atleast_2d(value).T), "double"
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    with h5py.File(name, "w", userblock_size=512) as file:
        for key, value in variables.items():
            put(file, key, value)
    with Path(name).open("r+b") as header:
        header.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.fixture(params=[savemat, save_v73])
def save(request):
    return lambda **variables: request.param("t.mat", variables)


def test_the_one_matrix_is_found_wherever_it_lies(save):
    for variables in (
        {"ts": VALUES, "note": "rest", "options": {"bands": np.eye(2)}},
        {"subject": {"ts": VALUES, "tr": np.array([2.0])}},
        {"runs": cell(VALUES)},
    ):
        save(**variables)
        np.testing.assert_allclose(read().values, VALUES)


def test_cells_are_picked_by_name_and_never_joined(save):
    runs = [noise(20 + n, 5, seed=n) for n in range(6)]
    save(tc=cell(*runs, shape=(3, 2)), places=noise(5, 3))
    with pytest.raises(FabisearchError, match=r"tc\{1,1\}, tc\{2,1\}.*--sheet"):
        read()
    for sheet in ("tc{2,2}", "tc{2, 2}", "tc{5}"):
        np.testing.assert_allclose(read(sheet=sheet).values, runs[4])


@pytest.mark.parametrize(("n_runs", "n_rois"), [(4, 12), (8, 100), (12, 12), (30, 90), (20, 8)])
def test_networks_that_change_do_not_hide_the_axis_of_the_runs(n_runs, n_rois):
    np.save("t.npy", [planted((36, 36), n_rois, seed, ar=0.6) for seed in range(n_runs)])
    assert runs_in(Path("t.npy"), make_settings({})) == [f"[{n},:,:]" for n in range(n_runs)]


def test_a_3d_array_is_a_stack_of_runs_on_any_axis(save):
    """There are more subjects than ROIs, so the shortest axis is not theirs."""
    people = np.stack([planted((60,), 8, seed, ar=0.6) + 50 * np.arange(8) for seed in range(12)])
    for axis, address in enumerate(["ts(2,:,:)", "ts(:,2,:)", "ts(:,:,2)"]):
        connectivity = np.stack([np.corrcoef(run) for run in people])
        save(ts=np.moveaxis(people, 0, axis), centres=noise(8, 3), fc=connectivity)
        runs = runs_in(Path("t.mat"), make_settings({}))
        assert (len(runs), runs[1]) == (12, address)
        np.testing.assert_allclose(read(sheet=address).values, people[1])
        assert runs_in(Path("t.mat"), make_settings({"sheet": address})) == []
        with pytest.raises(FabisearchError, match=r"12 runs \(ts.*sheet="):
            read()


def test_cells_and_numpy_arrays_are_stacks_too(save):
    people = noise(3, 40, 5)
    save(runs=cell(*people), tc=cell(*people, *people, shape=(3, 2)))
    with pytest.raises(FabisearchError, match=r"more than one .*runs.*--sheet"):
        read()
    for sheet, last in (("runs", "runs{3}"), ("tc", "tc{3,2}"), ("tc{:,1}", "tc{3,1}")):
        assert runs_in(Path("t.mat"), make_settings({"sheet": sheet}))[-1] == last
    np.save("t.npy", people)
    assert runs_in(Path("t.npy"), make_settings({})) == ["[0,:,:]", "[1,:,:]", "[2,:,:]"]
    np.testing.assert_allclose(read("t.npy", sheet="[2,:,:]").values, people[2])
    with pytest.raises(FabisearchError, match="3 × 40 × 5, so --sheet"):
        read("t.npy", sheet="[3,:,:]")


@pytest.mark.parametrize("study", ["blocks/*run-1*", "ageing/*", "movie/*", "eyes/*"])
def test_the_people_of_a_real_stack_are_found_on_any_axis(shared, study):
    runs = [np.load(path) for path in sorted(shared.glob(f"{study}.npy"))]
    people = np.stack([run[: min(map(len, runs))] for run in runs])
    for order in ((0, 1, 2), (2, 1, 0)):
        np.save("t.npy", people.transpose(order))
        assert len(runs_in(Path("t.npy"), make_settings({}), remarks := Remarks())) == len(runs)
        assert not remarks.warnings


def test_an_axis_that_the_values_do_not_show_is_doubted_and_can_be_given():
    np.save("t.npy", noise(12, 40, 8))
    assert len(runs_in(Path("t.npy"), make_settings({}), remarks := Remarks())) == 8
    assert "axis 3 or 1" in remarks.warnings[0] and "'[:,:,*]'" in remarks.warnings[0]
    runs = runs_in(Path("t.npy"), make_settings({"sheet": "[*,:,:]"}))
    assert runs == [f"[{n},:,:]" for n in range(12)]


def test_a_stack_is_unpacked_once_until_it_changes(monkeypatch):
    monkeypatch.setattr("fabisearch_cli.inputs.files._SETTLED_SECONDS", 0)
    monkeypatch.setattr("scipy.io.loadmat", loading := Mock(wraps=loadmat))
    for n_files, people in enumerate((noise(3, 40, 5), noise(4, 40, 5, seed=1)), 1):
        savemat("t.mat", {"tc": people})
        for n, run in enumerate(people, 1):
            np.testing.assert_allclose(read(sheet=f"tc({n},:,:)").values, run)
        assert loading.call_count == n_files


def test_a_4d_array_is_named_and_its_coordinates_are_not_read(save):
    save(ts=noise(3, 2, 40, 12), centres=noise(12, 3))
    with pytest.raises(FabisearchError, match=r"ts is 3 × 2 × 40 × 12.*'ts\(:,1,:,:\)'"):
        read()
    assert len(runs_in(Path("t.mat"), make_settings({"sheet": "ts(:,1,:,:)"}))) == 3


def test_conn_keeps_its_rois_and_leaves_out_tissues_and_covariates(save):
    names = ["Grey Matter", "White Matter", "CSF", *(f"atlas.Área {n}" for n in range(5)), "motion"]
    places = [*noise(8, 1, 3), np.full((1, 3), np.nan)]
    data = [noise(20, 1), noise(20, 16), noise(20, 16), *np.hsplit(VALUES, 5), noise(20, 6)]
    sessions = np.repeat([1.0, 2.0], [12, 8])[:, None]
    save(data=cell(*data), names=cell(*names), xyz=cell(*places), data_sessions=sessions)
    series = read()
    np.testing.assert_allclose(series.values, VALUES)
    np.testing.assert_allclose(series.rois.coordinates, np.vstack(places[3:8]))
    assert series.rois.names == tuple(names[3:8]) and "CSF, motion" in series.notes[0]
    assert "2 recordings are joined" in series.warnings[0] and series.timeline.joins == (12,)


def test_without_h5py_the_refusal_says_how_to_get_it(monkeypatch):
    Path("t.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(600))
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(FabisearchError, match="pip install h5py"):
        read()


@pytest.mark.parametrize("labels", [None, [2, 3, 7, 41, 1002]])
def test_netts_labels_are_known_by_how_they_are_written(labels):
    # Raw BOLD at four digits is whole numbers, and here the first volume rises like an index.
    values = (2000 + 100 * VALUES).round()
    values[0] = [1000, 1100, 1200, 1300, 1400]
    rows = [[f"{value:.3e}" for value in roi] for roi in values.T]
    rows = [[str(n), *row] for n, row in zip(labels, rows, strict=True)] if labels else rows
    Path("t.netts").write_text("".join("\t".join(row) + "\n" for row in rows))
    series = read("t.netts")
    np.testing.assert_allclose(series.values, values)
    assert series.rois.names == tuple(map(str, labels or range(1, 6)))
