"""The flags that every BIDS App takes, and the container's recipe."""

import json
import re
import subprocess
import tomllib
from pathlib import Path

import pytest

from fabisearch_cli import __version__
from fabisearch_cli.runtime import memory
from fabisearch_cli.runtime.memory import megabytes_held
from tests.makers import COMMAND, ROOT, painted, planted, save_image, slabs

CALL = "bids prep out participant --atlas atlas.nii --method scan --no-networks --no-report"


@pytest.fixture
def prep():
    save_image("atlas.nii", slabs())
    name = "sub-01_task-x_space-MNI152NLin6Asym_desc-preproc_bold.nii"
    save_image(f"prep/sub-01/func/{name}", painted(slabs(), planted()))


@pytest.mark.parametrize("flag", ["--n_cpus", "--n-cpus", "--nprocs"])
def test_the_number_of_cpus_sets_the_threads(cli, prep, flag):
    assert "on 37 of this machine's cores" in cli(CALL, "--dry-run", flag, "37").stdout
    assert "give one of them" in cli(CALL, flag, "37 -j 2", status=2).stderr


@pytest.mark.parametrize(
    "flags", ["--skip_bids_validator --mem_mb 64000", "--skip-bids-validator --mem-mb 64G"]
)
def test_launchers_flags_leave_the_results_alone(cli, prep, flags):
    cli(CALL)
    assert "Up to date" in cli(CALL, flags).stdout


def test_the_version_needs_no_folders(cli):
    assert __version__ in cli("bids --version").stdout


def test_the_command_stops_past_its_memory(cli, prep):
    done = subprocess.run([*COMMAND, *CALL.split(), "--mem_mb", "20"], capture_output=True)
    assert done.returncode == 1 and re.search(
        rb"at \d+ MB of memory, past --mem-mb 20", done.stderr
    )
    assert not any(Path().rglob("*_fabisearch.json"))
    assert "give megabytes" in cli(CALL, "--mem_mb lots", status=2).stderr


@pytest.mark.parametrize("has_proc", [True, False])
def test_memory_is_counted_in_megabytes(monkeypatch, has_proc):
    if not has_proc:
        monkeypatch.setattr(memory, "Path", lambda name: Path("absent"))
    before, filled = megabytes_held(), b"x" * 100 * 2**20
    assert megabytes_held() - before == pytest.approx(len(filled) / 2**20, abs=20)


def test_the_containers_recipe_copies_all_that_the_wheel_needs(cli):
    recipe = (ROOT / "Dockerfile").read_text()
    copied = {name for line in re.findall(r"(?m)^COPY (.*) ", recipe) for name in line.split()}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    wheel = project["tool"]["hatch"]["build"]["targets"]["wheel"]
    needed = [*wheel["packages"], *wheel["force-include"], *project["project"]["license-files"]]
    assert {Path(path).parts[0] for path in (*needed, project["project"]["readme"])} <= copied
    assert copied == set(re.findall(r"(?m)^!(.*)", (ROOT / ".dockerignore").read_text()))
    program, command = json.loads(re.search(r"ENTRYPOINT (.*)", recipe)[1])
    assert program in project["project"]["scripts"] and "BIDS App" in cli(command, "-h").stdout
