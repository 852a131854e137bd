import json
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from fabisearch_cli.cli.program import fabisearch
from fabisearch_cli.runtime import available_cores
from tests.makers import (
    COMMAND,
    ROOT,
    SCAN,
    confound_columns,
    contents,
    gordon_on,
    noise,
    painted,
    planted,
    rows,
    save_image,
    slabs,
    wait_for,
    write_columns,
    write_csv,
)

EXPERIMENT = """
inputs: data/sub-*.csv
out: out
report: no
group: no
detection: {rank: 3, n_runs: 10, n_reps: 30, min_dist: 25}
networks: {clusters: 2, network_runs: 5}
"""


def write_study(folder):
    for n in range(1, 5):
        name = f"data/sub-0{n}_ses-a_task-x_run-1.csv"
        write_csv(folder / name, planted((45 + 5 * n, 60), seed=n))
    (folder / "e.yaml").write_text(EXPERIMENT)
    return str(folder / "e.yaml")


@pytest.fixture
def experiment():
    return write_study(Path("study"))


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    """The results of the experiment when it runs here, in one go."""
    folder = tmp_path_factory.mktemp("undisturbed")
    assert CliRunner().invoke(fabisearch, ["run", write_study(folder)]).exit_code == 0
    return folder / "out"


def test_run_writes_one_table_and_settings_that_run_again(cli, experiment):
    planned = cli("run --dry-run --method scan", experiment).stdout
    assert (
        planned.count("would run") == 4
        and "estimated" in planned
        and not Path("study/out").exists()
    )
    cli("run --method scan --group", experiment)
    table = rows("study/out/changepoints.csv")
    assert [[row[key] for key in ("subject", "session", "task", "run")] for row in table] == [
        [f"0{n}", "a", "x", "1"] for n in range(1, 5)
    ]
    assert [int(row["change_point"]) for row in table] == pytest.approx([50, 55, 60, 65], abs=3)
    assert Path("study/out/group/peaks.csv").exists()
    assert cli("run study/out/resolved_settings.yaml").stdout.count("Up to date") == 4
    assert cli("run --dry-run --method scan", experiment).stdout.count("up to date") == 4


def test_shards_add_up_to_the_whole(cli, experiment):
    cli("run --method scan -o whole/out", experiment)
    done = [
        cli(f"run --method scan -o parts/out --shard {n}/3", experiment).stdout.count(
            "change point,"
        )
        for n in (1, 2, 3)
    ]
    assert done == [2, 1, 1] and contents("parts/out") == contents("whole/out")


@pytest.mark.parametrize("variable", ["SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NSLOTS"])
def test_the_schedulers_allowance_is_respected(monkeypatch, variable):
    monkeypatch.setattr("joblib.cpu_count", lambda: 64)
    monkeypatch.setenv(variable, "1")
    assert available_cores() == 1


def test_a_killed_experiment_resumes_to_the_same_bytes(cli, experiment, undisturbed):
    with subprocess.Popen([*COMMAND, "run", experiment, "-q"]) as process:
        wait_for(lambda: len(list(Path("study/out/.fabisearch/stages").glob("search-*"))) > 1)
        process.kill()
    finished = len(list(Path("study/out").glob("*_fabisearch.json")))
    searched = len(list(Path("study/out/.fabisearch/stages").glob("search-*")))
    again = cli("run -v", experiment)
    assert 0 < finished < 4 and again.stdout.count("Up to date") == finished
    assert again.stderr.count("Searching, level 1") == 4 - searched
    assert contents("study/out", "sub-*") == contents(undisturbed, "sub-*")
    assert contents("study/out") == contents(undisturbed)


def test_a_cluster_that_loses_a_worker_gives_the_same_bytes(experiment, undisturbed):
    from distributed import Client, LocalCluster

    with (
        LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster,
        Client(cluster) as client,
    ):
        start = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        start += ["--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", "--no-dashboard"]
        start += ["--dashboard-address", "127.0.0.1:0"]
        workers = [subprocess.Popen(start) for _ in range(2)]
        try:
            client.wait_for_workers(2, timeout=120)
            with subprocess.Popen(
                [*COMMAND, "run", experiment, "--scheduler", cluster.scheduler_address]
            ) as run:
                wait_for(lambda: any(Path("study/out/.fabisearch/stages").glob("search-*")))
                assert all(client.processing().values()), "both workers should be busy"
                workers[0].send_signal(signal.SIGKILL)
                assert run.wait(300) == 0
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert contents("study/out", "sub-*") == contents(undisturbed, "sub-*")


@pytest.fixture
def fmriprep():
    """Each run's change tells which file was read."""
    save_image("atlas_space-MNI152NLin6Asym.nii", slabs())
    truth = {}
    for n, (subject, session, run) in enumerate(
        [("01", "a", 1), ("01", "a", 10), ("01", "b", 1), ("02", "a", 1), ("03", "a", 1)]
    ):
        stem = f"prep/sub-{subject}/ses-{session}/func/sub-{subject}_ses-{session}_task-x_run-{run}"
        truth[subject, session, str(run)] = 40 + 10 * n
        for space, change in (
            ("MNI152NLin6Asym_res-2", 40 + 10 * n),
            ("MNI152NLin2009cAsym", 100),
            ("T1w", 100),
        ):
            save_image(
                f"{stem}_space-{space}_desc-preproc_bold.nii.gz",
                painted(slabs(), planted((change, 130 - change), seed=n)),
            )
        write_columns(f"{stem}_desc-confounds_timeseries.tsv", **confound_columns(130))
    corrupt = next(Path("prep/sub-02").rglob("*6Asym*"))
    corrupt.write_bytes(corrupt.read_bytes()[:900])
    del truth["02", "a", "1"]
    return truth


BIDS = f"--atlas atlas_space-MNI152NLin6Asym.nii --no-filter {SCAN}"


def test_the_right_runs_are_done_once_each_despite_a_corrupt_one(cli, fmriprep):
    result = cli("bids prep out participant", BIDS, status=1)
    assert "1 of 5 runs failed:\n  prep/sub-02" in result.stderr
    table = rows("out/changepoints.csv")
    assert [(row["subject"], row["session"], row["run"]) for row in table] == list(fmriprep)
    assert [int(row["change_point"]) for row in table] == pytest.approx(
        list(fmriprep.values()), abs=3
    )
    assert (
        len(list(Path("out").glob("sub-*/ses-*/func/*6Asym*_fabisearch.json")))
        == len(list(Path("out").rglob("*_fabisearch.json")))
        == 4
    )
    description = json.loads(Path("out/dataset_description.json").read_text())
    assert (
        description["GeneratedBy"][0]["Name"] == "fabisearch"
        and "*.csv" in Path("out/.bidsignore").read_text()
    )
    cli("bids prep out group --no-report")
    assert [row["offset"] for row in rows("out/group/runs.csv")] == ["0", "130", "0", "0"]


def test_bids_filters(cli, fmriprep):
    def listed(flags):
        return re.findall(
            r"func/(\S+)_desc", cli("bids prep out participant --dry-run", flags, BIDS).stdout
        )

    assert len(listed("--participant-label 01 sub-03 --session-label a")) == 3
    assert listed("--participant_label 03 --space MNI152NLin2009cAsym") == [
        "sub-03_ses-a_task-x_run-1_space-MNI152NLin2009cAsym"
    ]
    assert (
        "choose from 01, 02, 03"
        in cli("bids prep out participant --participant-label 1", status=1).stderr
    )
    assert "another data set" in cli("bids prep prep participant", status=1).stderr


def test_raw_data_is_pointed_to_fmriprep(cli):
    save_image("raw/sub-01/func/sub-01_task-x_bold.nii.gz", painted(slabs(), planted()))
    assert "run fMRIPrep" in cli("bids raw out participant", status=1).stderr


def brain_run(name, seed=0):
    labels, affine = gordon_on()
    return save_image(name, painted(labels, noise(80, 333, seed=seed)), affine)


@pytest.mark.parametrize("name", sorted(path.name for path in (ROOT / "configs").glob("*.yaml")))
def test_every_config_runs(cli, name):
    shutil.copytree(ROOT / "configs", "configs")
    match name:
        case "rest.yaml":
            for session in (2, 3):
                stem = (
                    f"data/nyu_trt/fmriprep/sub-1/ses-{session}/func/sub-1_ses-{session}_task-rest"
                )
                brain_run(f"{stem}_space-MNI152NLin6Asym_desc-preproc_bold.nii.gz")
                write_columns(f"{stem}_desc-confounds_timeseries.tsv", **confound_columns(80))
        case "reading.yaml":
            brain_run("data/reading/sub-01_task-reading_run-1_bold.nii.gz")
        case "demo.yaml":
            brain_run("results/demo/sub-01.nii.gz")
        case "study.yaml":
            cli("simulate drug -o results/drug/data")
    cli(
        f"run configs/{name} --datasets 1 --rank 3 --n-runs 1 --n-reps 2 --network-runs 2 "
        "--no-report --no-group --no-stationary-check --shard 1/1000"
    )
    results = Path("results", name.removesuffix(".yaml").replace("study", "drug"))
    assert any(results.rglob("dataset-000.json" if name.startswith("sim") else "*_fabisearch.json"))
