"""The cluster block, against a stand-in for SLURM. Everything listens on the loopback address."""

import os
import re
import shlex
import shutil
import signal
import stat
import subprocess
from pathlib import Path

import psutil
import pytest
from distributed import Client, Security

from fabisearch_cli import FabisearchError
from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.experiment.config import checked, read_config
from fabisearch_cli.experiment.execution import execute
from fabisearch_cli.experiment.execution.queues import QUEUES, Phase
from fabisearch_cli.experiment.experiment import tasks_of
from fabisearch_cli.runtime import Progress
from tests.makers import COMMAND, ROOT, contents, planted, wait_for, write_csv
from tests.stand_in_slurm import Mishap, StandIn

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the stand-in is made of shell scripts")

EXPERIMENT = """
inputs: sub-*.csv
out: my results
method: scan
min_dist: 25
networks: no
report: no
group: no
cluster:
  memory: 4GB
  scheduler_options: {host: 127.0.0.1}
"""


@pytest.fixture
def slurm(tmp_path, monkeypatch):
    stand_in = StandIn(tmp_path)
    monkeypatch.setenv("PATH", f"{stand_in.bin}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    for n in (1, 2, 3):
        write_csv(f"sub-{n}.csv", planted(seed=n))
    yield stand_in
    stand_in.close()


def experiment(*lines, kind="slurm", cores=1):
    block = "".join(f"  {line}\n" for line in (f"type: {kind}", f"cores: {cores}", *lines))
    Path("e.yaml").write_text(EXPERIMENT + block)
    return "e.yaml"


def refused_script(cli, slurm, *arguments):
    for command in ("sbatch", "qsub"):
        slurm.command(command, 'cp "$1" refused.sh; echo "error: no such partition" >&2; exit 1')
    errors = cli("run", *arguments, status=1).stderr
    assert re.search(r"refused the job: error: no such partition.*job1\.sh", errors)
    return Path("refused.sh").read_text()


def test_jobs_that_are_cancelled_or_time_out_are_replaced(cli, slurm, tmp_path):
    settings, plan = checked(read_config(Path(experiment(cores=2)), Remarks()))
    runs = tasks_of(plan, settings, False, Remarks())
    tasks = [Mishap(tmp_path, ("CANCELLED", "TIMEOUT")), *runs]
    outcomes = {outcome.name: outcome for outcome in execute(tasks, plan, lambda name: Progress())}
    assert slurm.states() == ["CANCELLED", "TIMEOUT", "CANCELLED"]
    # One port for the worker and one for each nanny: none serves web pages.
    assert set(outcomes["mishap"].summary) == {"127.0.0.1"}
    assert len(outcomes["mishap"].summary) == 1 + 2
    cli("detect sub-1.csv sub-2.csv sub-3.csv -c e.yaml -o local")
    assert contents("my results") == contents("local")
    assert cli("run e.yaml").stdout.count("Up to date") == 3 and len(slurm.states()) == 3


def test_a_run_whose_jobs_are_all_cancelled_says_so(slurm, tmp_path):
    _, plan = checked(read_config(Path(experiment("nanny: no")), Remarks()))
    (failed,) = execute([Mishap(tmp_path, ("CANCELLED",) * 3)], plan, lambda name: Progress())
    assert "the jobs were cancelled" in failed.message and "memory" not in failed.message


def test_a_job_that_dies_at_start_up_ends_the_run_with_its_log(cli, slurm):
    prologue = "job_script_prologue: 'echo no module named python; exit 3'"
    errors = cli("run", experiment(prologue), status=1).stderr
    assert re.search(r"job 1 ended \(FAILED, NonZeroExitCode\) before a worker connected", errors)
    assert re.search(r"job1\.log ends:\n  no module named python", errors)


def test_while_jobs_are_pending_only_the_runs_credentials_connect(slurm):
    (slurm.jobs / "full").touch()
    errors = Path("errors.txt")
    command = [*COMMAND, "run", experiment("max_jobs: 5", cores=2)]
    with errors.open("w") as file, subprocess.Popen(command, stderr=file) as run:
        try:
            wait_for(lambda: "2 pending (Resources)" in errors.read_text())
            script = (slurm.jobs / "1.sh").read_text()
            words = shlex.split(script.splitlines()[-1])
            address, key = words[3], Path(words[words.index("--tls-key") + 1])
            listening = [s for s in psutil.Process(run.pid).net_connections() if not s.raddr]
            assert [f"tls://{s.laddr.ip}:{s.laddr.port}" for s in listening] == [address]
            assert [stat.S_IMODE(p.stat().st_mode) for p in (key, key.parent)] == [0o600, 0o700]
            assert key.read_text().splitlines()[1] not in script + errors.read_text()

            def security(cert, key):
                trusted = words[words.index("--tls-ca-file") + 1]
                return Security(tls_ca_file=trusted, tls_client_cert=cert, tls_client_key=key)

            own = security(str(key.with_name("cert.pem")), str(key))
            with Client(address, security=own, timeout=60, set_as_default=False) as client:
                assert client.nthreads() == {}
            other = Security.temporary()
            for target, credentials in [
                (address.replace("tls:", "tcp:"), None),
                (address, security(other.tls_client_cert, other.tls_client_key)),
            ]:
                with pytest.raises(OSError):
                    Client(target, security=credentials, timeout=1, set_as_default=False)
        finally:
            run.terminate()
    assert run.returncode == 128 + signal.SIGTERM and "Traceback" not in errors.read_text()
    assert slurm.states() == ["CANCELLED"] * 2 and not key.parent.exists()


@pytest.mark.parametrize("ending", [signal.SIGINT, getattr(signal, "SIGKILL", None)])
def test_a_slow_queue_is_left_without_a_job_and_the_disk_without_a_key(cli, slurm, ending):
    """The command ends with one job queued and one being submitted, and the queue answers later."""
    (slurm.jobs / "full").touch()
    stall = "touch $jobs/stalled; until [ -e $jobs/go ]; do sleep 0.05; done"
    for name, when in (("sbatch", "[ -e $jobs/1.sh ]"), ("scancel", "true")):
        (slurm.bin / name).rename(slurm.bin / f"quick-{name}")
        slurm.command(name, f'if {when}; then {stall}; fi; quick-{name} "$@"')
    command = [*COMMAND, "run", experiment("max_jobs: 2")]
    with subprocess.Popen(command, stderr=subprocess.PIPE, process_group=0) as run:
        try:
            wait_for((slurm.jobs / "stalled").exists)
        finally:
            # A terminal signals the whole group.
            os.killpg(run.pid, ending)
        assert (b"Interrupted" in run.stderr.read()) == (ending == signal.SIGINT)
    assert run.returncode == -ending
    (slurm.jobs / "go").touch()
    wait_for(lambda: not any(Path().rglob("*.queued")))
    assert slurm.states() == ["CANCELLED"] * 2
    if ending != signal.SIGINT:
        assert any(Path().rglob("key.pem"))
        refused_script(cli, slurm, "e.yaml")
    assert not any(Path().rglob("key.pem"))


def test_a_tls_scheduler_needs_credentials(cli, slurm):
    errors = cli("run --scheduler tls://127.0.0.1:0", experiment(), status=1).stderr
    assert "distributed.comm.tls" in errors


def test_values_reach_the_job_as_typed(cli, slurm):
    lines = ["account: 0123", 'queue: "null"', "job_name: true", "", "job_script_prologue:"]
    lines += [r"""- printf '%s\n' a\ b""", r'''- "echo \"\\t\""''']
    script = refused_script(cli, slurm, experiment(*lines)).splitlines()
    assert {"#SBATCH -A 0123", "#SBATCH -p null", "#SBATCH -J true"} <= set(script)
    assert script[-3:-1] == [r"printf '%s\n' a\ b", r'echo "\t"']


@pytest.mark.parametrize(
    ("kind", "directive"),
    [("slurm", "#SBATCH -t 12:00:00"), ("pbs", "walltime=12:00:00"), ("sge", "h_rt=12:00:00")],
)
def test_each_queue_gets_its_own_directives(cli, slurm, kind, directive):
    lines = ["walltime: 12:00:00", "log_directory: logs", "protocol: tcp://", "nanny: false"]
    script = refused_script(cli, slurm, experiment(*lines, kind=kind, cores=8), "-j 4")
    assert directive in script and re.search(r" -o /\S+/logs/\S+/job1\.log\n", script)
    assert re.search(r" tls://127\.0\.0\.1:.* --nworkers 2 --no-nanny .* --nthreads 1\n", script)


def test_security_can_be_turned_off_with_a_warning(cli, slurm):
    (slurm.jobs / "refusal").write_text("no")
    errors = cli("run -q", experiment("security: no"), status=1).stderr
    (script,) = Path("my results").glob("logs/queue-*/job1.sh")
    assert "can run code as you" in errors and "--tls" not in script.read_text()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("max_jobs: 0", "max_jobs must be a whole number"),
        ("processes: two", "processes must be a whole number"),
        ("security: maybe", "security must be yes or no"),
        ("job_script_prologue: [echo a: b]", "in quotes where they hold a colon"),
        ("account: [a, b]", "account must be one value"),
        ("waltime: 10", "unexpected keyword argument 'waltime'"),
        ("protocol: ucx", "needs `security: no`"),
    ],
)
def test_mistakes_in_the_block_submit_nothing(slurm, line, message):
    _, plan = checked(read_config(Path(experiment(line)), Remarks()))
    with pytest.raises(FabisearchError, match=f"^cluster: .*{message}"):
        next(execute([Mishap(Path(), ())], plan, lambda name: Progress()))
    assert slurm.states() == []


PBS = """Job id            Name             User              Time Use S Queue
----------------  ---------------- ----------------  -------- - -----
11.head           dask-worker      ann               00:00:04 R workq
12.head           dask-worker      ann                      0 Q workq
13.head           dask-worker      ann               00:10:00 C workq"""
SGE = """job-ID  prior   name       user  state submit/start at     queue       slots ja-task-ID
--------------------------------------------------------------------------------------
     11 0.55500 dask-worke ann   r     01/02/2025 10:00:00 all.q@node1     1
     12 0.00000 dask-worke ann   qw    01/02/2025 10:00:00                 1
     13 0.00000 dask-worke ann   Eqw   01/02/2025 10:00:00                 1"""


@pytest.mark.parametrize(("kind", "listing"), [("pbs", PBS), ("sge", SGE)], ids=["pbs", "sge"])
def test_qstat_is_understood(slurm, kind, listing):
    slurm.command("qstat", f"echo '{listing}'")
    phases = {number: state.phase for number, state in QUEUES[kind].states([]).items()}
    assert phases == {"11": Phase.RUNNING, "12": Phase.PENDING, "13": Phase.ENDED}


@pytest.mark.parametrize(
    ("count", "parts", "shard"), [("20", [], "7/20"), ("2", [], "7/20"), ("2", ["50"], "7/50")]
)
def test_an_array_task_means_the_same_work_when_submitted_again(slurm, count, parts, shard):
    slurm.command("fabisearch", 'echo "$@"')
    array = {"SLURM_ARRAY_TASK_ID": "7", "SLURM_ARRAY_TASK_COUNT": count}
    command = [shutil.which("bash"), ROOT / "configs/array.sbatch", "e.yaml", *parts]
    said = subprocess.check_output(command, env=os.environ | array, text=True)
    assert said.endswith(f"run e.yaml --shard {shard}\n")


def test_the_process_exits_after_the_queue_refuses_every_job(slurm):
    (slurm.jobs / "refusal").write_text("sbatch: error: invalid partition specified: none")
    # Each unfinished run is a chance to leave a thread waiting for Dask at exit.
    for n in range(4, 41):
        shutil.copy("sub-1.csv", f"sub-{n}.csv")
    done = subprocess.run([*COMMAND, "run", experiment()], capture_output=True, timeout=120)
    assert done.returncode == 1 and b"Traceback" not in done.stderr
    assert b"invalid partition" in done.stderr.splitlines()[-1]
