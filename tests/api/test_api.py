"""The Python functions: their arguments, results, types and documentation."""

import dataclasses
import doctest
import inspect
import io
import re
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import matplotlib
import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from PIL import Image

import fabisearch_cli
from fabisearch_cli import Analysis, FabisearchError, detect, estimate_network, extract
from fabisearch_cli.settings import Settings
from tests.makers import ROOT, SCAN, noise, planted, record, write_csv

OPTIONS = {"method": "scan", "rank": 3, "min_dist": 25, "network_runs": 10, "clusters": 2}
FRAME = pd.DataFrame(noise(80, 5)).add_prefix("roi")
PUBLIC = [getattr(fabisearch_cli, name) for name in fabisearch_cli.__all__ if name[0] != "_"]
DOCUMENTED = [*PUBLIC, Analysis.to_frame, Analysis.plot]


def test_the_api_is_silent_and_agrees_with_the_command(cli, table, capfd):
    frame = pd.read_csv(table)
    sources = [table, "run.csv", frame, frame.to_numpy(), frame.to_numpy().tolist(), extract(table)]
    results = [detect(source, **OPTIONS) for source in sources]
    assert capfd.readouterr() == ("", "") and list(Path().iterdir()) == [table]
    cli("detect run.csv", SCAN)
    assert all(result.change_points == record()["change_points"] for result in results)


def test_shift_0_leaves_a_table_as_it_is():
    values = np.abs(noise(80, 5))
    assert np.array_equal(extract(values, shift=0).values, values)


def test_the_data_frames_are_the_commands_files(cli):
    write_csv("run.csv", planted((60, 120)))
    cli("detect run.csv --tr 2 --no-networks --no-report --rank 4 --n-runs 5 --n-reps 10")
    result = detect("run.csv", tr=2, networks=False, rank=4, n_runs=5, n_reps=10)
    frames = {"changepoints": result.to_frame(), "candidates": result.to_frame(candidates=True)}
    assert 0 < len(frames["changepoints"]) < len(frames["candidates"])
    for name, frame in frames.items():
        written = pd.read_csv(f"fabisearch_out/run_{name}.csv", dtype=frame.dtypes.to_dict())
        pd.testing.assert_frame_equal(frame, written)
    empty = dataclasses.replace(result, candidates=()).to_frame()
    assert empty.empty and empty.dtypes.equals(frames["changepoints"].dtypes)


def test_the_plot_marks_the_change_and_leaves_matplotlib_as_it_was():
    result = detect(planted(), networks=False, **OPTIONS)
    with matplotlib.rc_context({"font.size": 20}):
        figure = result.plot()
        assert matplotlib.rcParams["font.size"] == 20
    (point,) = result.change_points
    for axes in figure.axes:
        assert {point} in [set(line.get_xdata()) for line in axes.lines]
    assert Image.open(io.BytesIO(figure._repr_png_())).format == "PNG"


@pytest.mark.parametrize(
    ("series", "message"),
    [
        (None, "type NoneType is no table"),
        (7, "type int is no table"),
        (b"1,2,3", "type bytes is no table"),
        ({"a": [1, 2, 3]}, "type dict is no table"),
        (pd.DataFrame, "type type is no table"),
        (nib.Nifti1Image(noise(3, 3, 3, 9), np.eye(4)), "Nifti1Image .* the path of a file"),
        (["a.csv", "b.csv"], "give one path"),
        ([[1, 2, 3], [1, 2]], r"differ in length \(2, 3\)"),
        (noise(30), r"shape \(30,\)"),
        (pd.Series(noise(30)), r"shape \(30,\)"),
        (noise(30, 4, 5), r"shape \(30, 4, 5\)"),
        (noise(0, 4), r"shape \(0, 4\)"),
        (noise(30, 4).astype(str), "holds text"),
        ([[1, 2, "3"]] * 30, "holds text"),
        ([[1, 2, None]] * 30, "type object"),
        (noise(30, 4) * 1j, "type complex"),
        (pd.DataFrame({"a": list("xyz")}), "volumes × ROIs"),
        (FRAME.astype({"roi2": str}), "column roi2 holds numbers"),
        (FRAME.astype({"roi2": complex}), "column roi2 holds numbers"),
        (FRAME.assign(roi2=[1, "n/a"] * 40), "column roi2 holds numbers"),
        (FRAME.assign(roi2=FRAME.roi2.map(Decimal)), "column roi2 holds numbers"),
        ("~nobody-at-all/run.csv", "no such file"),
    ],
    ids=lambda value: value if isinstance(value, str) else type(value).__name__,
)
def test_what_is_no_series_is_refused(series, message):
    with pytest.raises(FabisearchError, match=message):
        extract(series)


def test_text_columns_of_a_frame_are_labels():
    series = extract(FRAME.assign(scan=[f"{n:03d}" for n in range(80)], site="A.1"))
    assert series.values.shape == (80, 5) and series.timeline.labels[7] == "007"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mindist": 20}, "did you mean 'min_dist'"),
        ({"n_jobs": 2}, "did you mean 'jobs'"),
        ({"out": "results"}, "commands only"),
        ({"detection": {"min_dist": 20}}, "not grouped"),
        *[({"jobs": jobs}, "jobs must be a whole number") for jobs in (0, -1, 1.5, "all", [2])],
        ({"min_dist": 20.5}, "min_dist must be a whole number"),
        ({"n_runs": np.True_}, "n_runs must be a whole number"),
        ({"method": "scna"}, "method must be fabisearch, scan or ncpd"),
        ({"clusters": np.array([2, 3])}, "clusters must be auto or a whole number"),
        ({"confounds": FRAME}, "confounds must be auto, none or the path"),
        ({"confounds": "x" * 5000}, "name too long"),
        ({"atlas": ""}, "atlas must be"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_wrong_options_are_refused(options, message):
    with pytest.raises(FabisearchError, match=message):
        detect(FRAME, **options)


def test_no_value_of_any_option_raises_another_error():
    for key in Settings.model_fields:
        for value in (object(), np.ndarray, FRAME, {"a"}, [[1]], 1j, np.nan, pd.NA):
            with pytest.raises(FabisearchError, match=f"^{key} must be"):
                extract(FRAME, **{key: value})


def test_cleaned_series_are_not_cleaned_again():
    with pytest.raises(FabisearchError, match=r"give tr to extract\(\)"):
        detect(extract(FRAME), tr=2)


@pytest.mark.parametrize(
    "points",
    [40, np.int64(40), None, "40", ["40"], [40.5], [np.nan], [True], [[40]], {40: 1}, FRAME],
    ids=lambda points: repr(points)[:12],
)
def test_change_points_must_be_a_list_of_whole_numbers(points):
    with pytest.raises(FabisearchError, match=r"list of whole numbers, such as \[50, 130\]"):
        estimate_network(FRAME, points)


@pytest.mark.parametrize("wrap", [tuple, set, iter, np.array, np.float64, pd.Series])
def test_change_points_come_in_any_container(wrap):
    networks = estimate_network(FRAME, wrap([50, 20]), **OPTIONS)
    assert [network.segment.stop for network in networks] == [20, 50, 80]


def test_options_may_be_numpys_and_paths_may_start_at_home(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    np.savetxt("keep.1D", np.arange(80) != 5)
    series = extract(FRAME, clusters=np.int64(3), jobs=np.int64(1), censor="~/keep.1D")
    assert series.settings.clusters == 3 and len(series.values) == 79
    assert extract(FRAME, threshold=np.array([0.25, 0.5])).settings.threshold == (0.25, 0.5)
    assert extract(FRAME, threshold=np.float32(0.5)).settings.threshold == (0.5,)


def assert_examples_hold(text, name):
    examples = doctest.DocTestParser().get_doctest(text, {}, name, None, None)
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert attempted and not failed


@pytest.mark.parametrize("public", DOCUMENTED, ids=lambda public: public.__name__)
def test_each_public_name_has_an_example_that_holds(public):
    assert_examples_hold(public.__doc__, public.__name__)


@pytest.mark.parametrize(
    "public",
    [public for public in PUBLIC if inspect.isfunction(public) or dataclasses.is_dataclass(public)],
    ids=lambda public: public.__name__,
)
def test_each_parameter_and_attribute_is_explained(public):
    names = set(inspect.signature(public).parameters)
    names |= {name for name, _ in inspect.getmembers(public, lambda m: isinstance(m, property))}
    entries = re.findall(
        r"(?m)^(?:\*\*(\w+)|([\w, ]+) : .*)$", inspect.getdoc(public).split("See Also")[0]
    )
    assert {name for entry in entries for name in "".join(entry).split(", ")} == names


PROGRAM = """\
from pathlib import Path
import numpy as np
import fabisearch_cli as f

quick: f.Options = {"method": "scan", "threshold": [0.5, 0.7], "atlas": Path("a.nii")}
result = f.detect(f.extract(np.zeros((9, 9)), tr=2), **quick)
edges: int = f.estimate_network("run.csv", result.change_points, rank="auto")[0].cuts[0].n_edges
f.detect("run.csv", mindist=20)  # wrong: did you mean "min_dist"
f.detect("run.csv", method="scna")  # wrong: Argument "method"
f.estimate_rank("run.csv", n_runs="many")  # wrong: Argument "n_runs"
f.estimate_network("run.csv", 100)  # wrong: Argument 2
f.extract(None)  # wrong: Argument 1
result.changepoints  # wrong: has no attribute
f.detcet  # wrong: has no attribute
"""


def test_mypy_catches_a_programs_mistakes_and_nothing_else():
    Path("program.py").write_text(PROGRAM)
    # Following the libraries that only the insides use would take most of the time.
    Path("mypy.ini").write_text(
        f"[mypy]\nmypy_path = {ROOT}\nfollow_imports = skip\n"
        "[mypy-numpy.*]\nfollow_imports = silent\n"
        "[mypy-fabisearch_cli.*]\nfollow_imports = silent\n"
    )
    command = [sys.executable, "-m", "mypy", "--cache-dir=/dev/null", "program.py"]
    said = subprocess.run(command, capture_output=True, text=True).stdout
    errors = dict(re.findall(r"(?m)^program.py:(\d+): error: (.*)", said))
    lines = enumerate(PROGRAM.splitlines(), 1)
    expected = {str(n): line.partition("# wrong: ")[2] for n, line in lines if "# wrong" in line}
    assert errors.keys() == expected.keys(), said
    assert all(expected[line] in errors[line] for line in expected), said
