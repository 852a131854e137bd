import json
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from fabisearch_cli.experiment.execution import batch_cluster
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
detection: {rank: 3, n_runs: 30, n_reps: 100, min_dist: 25}
networks: {clusters: 2, network_runs: 20}
"""


@pytest.fixture
def experiment():
    for n in range(1, 5):
        write_csv(f"study/data/sub-0{n}_ses-a_task-x_run-1.csv", planted((45 + 5 * n, 60), seed=n))
    Path("study/e.yaml").write_text(EXPERIMENT)
    return "study/e.yaml"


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
        cli(f"run --method scan -o parts/out --shard {n}/3", experiment).stdout.count("Results")
        for n in (1, 2, 3)
    ]
    assert done == [2, 1, 1] and contents("parts/out") == contents("whole/out")


def test_the_schedulers_allowance_is_respected(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    assert available_cores() == 1


def test_a_killed_experiment_resumes_to_the_same_bytes(cli, experiment):
    shutil.copytree("study", "alone")
    cli("run alone/e.yaml")
    with subprocess.Popen([*COMMAND, "run", experiment, "-q"]) as process:
        wait_for(lambda: len(list(Path("study/out/.fabisearch/stages").glob("search-*"))) > 1)
        process.kill()
    finished = len(list(Path("study/out").glob("*_fabisearch.json")))
    searched = len(list(Path("study/out/.fabisearch/stages").glob("search-*")))
    again = cli("run", experiment)
    assert 0 < finished < 4 and again.stdout.count("Up to date") == finished
    assert again.stderr.count("Searching, level 1") == 4 - searched
    assert contents("study/out", "sub-*") == contents("alone/out", "sub-*")
    assert contents("study/out") == contents("alone/out")


def test_a_cluster_that_loses_a_worker_gives_the_same_bytes(cli, experiment):
    from distributed import Client, LocalCluster

    shutil.copytree("study", "local")
    cli("run local/e.yaml")
    with (
        LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        start = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        start += ["--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", "--no-dashboard"]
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
    assert contents("study/out", "sub-*") == contents("local/out", "sub-*")


@pytest.mark.parametrize(
    ("kind", "directive"),
    [("slurm", "#SBATCH -t 12:00:00"), ("pbs", "walltime=12:00:00"), ("sge", "h_rt=12:00:00")],
)
def test_a_cluster_block_makes_the_schedulers_job_script(kind, directive):
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    block = {"type": kind, "max_jobs": "3", "cores": "4", "memory": "8GB", "walltime": "12:00:00"}
    with batch_cluster(block | {"scheduler_options": loopback}) as cluster:
        assert directive in cluster.job_script()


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


def brain_run(name, n_volumes=80):
    labels, affine = gordon_on()
    return save_image(name, painted(labels, noise(n_volumes, 333)), affine)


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
            cli("simulate study -o results/study/data")
    cli(
        f"run configs/{name} --datasets 1 --rank 3 --n-runs 1 --n-reps 2 --network-runs 2 "
        "--no-report --no-group"
    )
    results = Path("results", name.removesuffix(".yaml"))
    assert any(results.rglob("dataset-000.json" if name.startswith("sim") else "*_fabisearch.json"))


def test_the_manuals_shell_loop():
    (loop,) = re.findall(
        r"```sh\n(for .*?)```", (ROOT / "docs/first-analysis.md").read_text(), re.S
    )
    for subject in ("01", "02"):
        brain_run(
            f"fmriprep/sub-{subject}/func/sub-{subject}_task-rest_space-MNI152NLin6Asym_res-2_desc-preproc_bold.nii.gz"
        )
    Path("quick.yaml").write_text("rank: 2\nnetwork_runs: 2\nreport: no\n")
    define = f'fabisearch() {{ "{sys.executable}" -m fabisearch_cli "$@" -c quick.yaml; }}\n'
    assert subprocess.run(["bash", "-ec", define + loop]).returncode == 0
    assert [row["subject"] for row in rows("results/group/runs.csv")] == ["01", "02"]


def test_the_slurm_example_runs_its_shard(experiment):
    define = f'fabisearch() {{ "{sys.executable}" -m fabisearch_cli "$@" --method scan; }}\n'
    script = define + (ROOT / "configs/array.sbatch").read_text()
    array = {"SLURM_ARRAY_TASK_ID": "2", "SLURM_ARRAY_TASK_COUNT": "4"}
    assert (
        subprocess.run(
            ["bash", "-c", script, "array", experiment], env=os.environ | array
        ).returncode
        == 0
    )
    assert [row["subject"] for row in rows("study/out/changepoints.csv")] == ["02"]
