"""Recordings that were put end to end."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from fabisearch_cli import FabisearchError, detect, extract
from tests.makers import confound_columns, noise, planted, record, write_columns, write_csv

FIRST, SECOND = noise(50, 5) + 100, 3 * noise(70, 5, seed=1) - 40
RUNS = [pd.DataFrame(values).add_prefix("roi") for values in (FIRST, SECOND)]
COUNTER = np.r_[0:50, 0:70]


def per_run(first, second):
    return [first] * 50 + [second] * 70


def saved(at=0, **columns):
    frame = pd.concat(RUNS)
    for name, cells in columns.items():
        frame.insert(at, name.replace("nameless", ""), cells)
    frame.to_csv("runs.csv", index=False)
    return "runs.csv"


def apart(**options):
    return np.vstack([extract(part, **options).values for part in (FIRST, SECOND)])


@pytest.mark.parametrize(
    "at, columns",
    [
        (0, {"run": per_run(1, 2), "volume": COUNTER}),
        (5, {"Session": per_run("pre", "post")}),
        (0, {"subject": ["", "Ann.", *per_run("ann", "bob")[2:]]}),
        (0, {"SUB_ID": per_run(50003, 50002)}),
        (2, {"participant_id": per_run("ann", "bob"), "run": per_run(1, 1)}),
        (0, {"nameless": per_run("sub-01", "sub-02")}),
        (0, {"nameless": COUNTER}),
        (5, {"Time (s)": 0.72 * COUNTER}),
        (0, {"clock": [f"00:{n // 60:02}:{n % 60:02}" for n in 2 * COUNTER]}),
    ],
)
def test_a_table_shows_its_join_and_each_part_is_cleaned_alone(at, columns):
    series = extract(saved(at, **columns))
    assert series.timeline.joins == (50,) and series.timeline.n_volumes == 120
    np.testing.assert_allclose(series.values, apart())
    assert any("2 recordings are joined end to end, at volume 50" in w for w in series.warnings)


@pytest.mark.parametrize("keys", [None, ["a", "b"]])
def test_concatenated_frames_show_their_join(keys):
    assert extract(pd.concat(RUNS, keys=keys)).timeline.joins == (50,)
    assert extract(pd.concat(RUNS, ignore_index=True)).timeline.joins == ()


def test_no_filter_or_regression_reaches_across_a_join():
    options = {"tr": 2, "high_pass": 0.01, "low_pass": 0.1, "detrend": True, "dummy_scans": 3}
    columns = confound_columns(120)
    both = write_columns("both.tsv", **columns)
    joined = extract(np.vstack([FIRST, SECOND]), joins=[50], confounds=both, **options)
    expected = []
    for part, rows in ((FIRST, slice(50)), (SECOND, slice(50, None))):
        own = write_columns("own.tsv", **{name: c[rows] for name, c in columns.items()})
        expected.append(extract(part, confounds=own, **options).values)
    np.testing.assert_allclose(joined.values, np.vstack(expected), atol=1e-9)
    assert joined.timeline.kept.tolist() == [*range(3, 50), *range(53, 120)]
    assert np.isnan(joined.displacement[50])


def test_joins_can_be_turned_off_and_are_checked():
    whole = extract(saved(run=per_run(1, 2)), joins="none")
    np.testing.assert_allclose(whole.values, extract(np.vstack([FIRST, SECOND])).values)
    assert whole.timeline.joins == ()
    with pytest.raises(FabisearchError, match="join at volume 120, but the run has 120"):
        extract(saved(), joins=120)
    with pytest.raises(FabisearchError, match="alternate in column 'subject'; sort"):
        extract(saved(subject=["a", "b"] * 60))


def test_blocks_under_an_unknown_heading_are_pointed_out():
    series = extract(saved(Proband=per_run("x", "y")))
    assert series.timeline.joins == () and "give --joins" in series.warnings[0]


def test_a_clock_within_trials_is_no_join():
    assert extract(saved(time=np.arange(120) % 10 * 2.0)).timeline.joins == ()


def test_a_join_is_no_finding_and_survives_extraction(cli):
    values = planted((80, 80))
    assert detect(values, method="scan", networks=False).change_points
    frame = pd.DataFrame(values).add_prefix("roi").assign(subject=np.repeat(["a", "b"], 80))
    frame.to_csv("run.csv", index=False)
    cli("detect run.csv --method scan --no-networks --no-report -j 1")
    assert (record()["change_points"], record()["joins"]) == ([], [80])
    assert extract("fabisearch_out/run_timeseries.tsv").timeline.joins == (80,)


def test_xcpd_joins_count_the_volumes_that_it_deleted():
    name = "sub-1_task-rest{}_seg-Demo_stat-mean_timeseries.tsv"
    flags = [np.arange(52) < 2, np.arange(71) == 30]
    parts = {"_run-2": (FIRST, flags[0]), "_run-10": (SECOND, flags[1])}
    parts[""] = np.vstack([FIRST, SECOND]), np.concatenate(flags)
    for run, (values, outliers) in parts.items():
        write_csv(name.format(run), values, delimiter="\t")
        write_columns(f"sub-1_task-rest{run}_outliers.tsv", framewise_displacement=1.0 * outliers)
    series = extract(name.format(""))
    assert series.timeline.joins == (52,) and extract(name.format("_run-2")).timeline.joins == ()
    np.testing.assert_allclose(series.values, apart())

    write_columns("sub-1_task-rest_run-2_outliers.tsv", framewise_displacement=np.zeros(9))
    assert "do not show where they are joined" in extract(name.format("")).warnings[0]


def test_afni_counts_its_runs_in_their_motion_files():
    np.savetxt("errts.s1.1D", np.vstack([FIRST, SECOND]))
    for name, n_rows in (("dfile_rall", 120), ("dfile.r01", 50), ("dfile.r02", 70)):
        np.savetxt(Path(f"{name}.1D"), 0.01 * noise(n_rows, 6))
    assert extract("errts.s1.1D").timeline.joins == (50,)
