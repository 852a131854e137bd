"""What differs on Windows and macOS, imitated where the tests run elsewhere."""

import os
import re
import subprocess
import sys
import tomllib
from contextlib import suppress

import pytest
from packaging.requirements import Requirement

from fabisearch_cli.wording import printable
from tests.makers import ROOT, planted, write_csv

MAIN = (
    "from fabisearch_cli.cli.main import main\nfrom fabisearch_cli.cli.program import fabisearch\n"
)
GREEK = MAIN + "fabisearch.help += ' \\u03b4'; main()"


def python(program, *arguments, flags=(), **variables):
    command = [sys.executable, *flags, "-c", program, *arguments]
    return subprocess.run(command, capture_output=True, env=os.environ | variables, timeout=120)


@pytest.mark.parametrize(
    ("line", "symbol"),
    [("--help", "δ"), ("detect --μέθοδος", "μ"), ("extract Łódź-東.csv --force", "東")],
)
def test_piped_output_is_the_same_in_every_encoding(line, symbol):
    write_csv("Łódź-東.csv", planted())
    legacy, modern = (
        python(GREEK, *line.split(), PYTHONIOENCODING=name) for name in ("cp1252", "utf-8")
    )
    assert (legacy.returncode, legacy.stdout) == (modern.returncode, modern.stdout)
    assert legacy.stderr == modern.stderr and symbol.encode() in legacy.stdout + legacy.stderr


def test_completion_offers_any_file_name():
    asked = {"COMP_WORDS": "fabisearch detect 東", "COMP_CWORD": "2", "PYTHONIOENCODING": "cp1252"}
    done = python(MAIN + "main()", _FABISEARCH_COMPLETE="bash_complete", **asked)
    assert done.stdout.decode().split() == ["file,東"]


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
@pytest.mark.parametrize(
    ("line", "spelled"), [("--help", b"delta"), ("extract run.csv", b"volumes x 24")]
)
def test_a_terminal_that_lacks_a_symbol_gets_it_spelled_out(table, line, spelled):
    screen, terminal = os.openpty()
    environment = os.environ | {"PYTHONIOENCODING": "koi8-r", "TERM": "xterm"}
    command, shown = [sys.executable, "-c", GREEK, *line.split()], b""
    with subprocess.Popen(command, stdout=terminal, stderr=terminal, env=environment) as process:
        os.close(terminal)
        with os.fdopen(screen, "rb", buffering=0) as file, suppress(OSError):
            while chunk := file.read(4096):
                shown += chunk
    assert process.returncode == 0 and spelled in shown and shown.isascii()


def test_what_an_encoding_lacks_is_spelled_or_marked():
    assert printable("δ × é ź 東\x1b", "cp1252") == "delta × é z ??"
    assert printable("caf\udce9 δ", "utf-8") == "caf? δ"


def test_no_module_imports_what_only_unix_has():
    unix = r"(?m)^(?:import|from) (?:resource|fcntl|pwd|grp|pty|tty|termios)\b"
    sources = (ROOT / "fabisearch_cli").rglob("*.py")
    assert [path for path in sources if re.search(unix, path.read_text("utf-8"))] == []


def test_a_queue_needs_neither_sighup_nor_getuid(monkeypatch):
    from fabisearch_cli.experiment.execution import queue_scheduler, queues

    monkeypatch.delattr("signal.SIGHUP", raising=False)
    monkeypatch.delattr("os.getuid", raising=False)
    monkeypatch.setenv("LOGNAME", "someone")
    asked = []
    monkeypatch.setattr(queues, "ask", lambda command: asked.extend(command) or "7|PENDING|None")
    with queue_scheduler._unwinding_when_terminated():
        assert list(queues.QUEUES["slurm"].states([])) == ["7"]
    assert "--user=someone" in asked


def test_ctrl_c_on_windows_exits_with_130():
    program = """
import signal, sys
@fabisearch.command()
def wait():
    sys.platform = "win32"
    signal.raise_signal(signal.SIGINT)
main()
"""
    done = python(MAIN + program, "wait")
    assert done.returncode == 130 and b"Interrupted" in done.stderr


def test_accelerate_is_limited_before_numpy_loads(monkeypatch):
    program = """
import os, sys
@fabisearch.command()
def limits():
    print(os.environ["VECLIB_MAXIMUM_THREADS"], "numpy" in sys.modules)
main()
"""
    monkeypatch.delenv("VECLIB_MAXIMUM_THREADS", raising=False)
    assert python(MAIN + program, "limits").stdout.split() == [b"1", b"False"]


def test_no_file_is_opened_in_the_locales_encoding(table):
    program = r"""
import warnings
warnings.filterwarnings("error", category=EncodingWarning, module="fabisearch_cli")
for line in ("detect run.csv --method scan --no-networks", "group fabisearch_out"):
    fabisearch([*line.split(), "--no-report"], standalone_mode=False)
"""
    done = python(MAIN + program, flags=("-X", "warn_default_encoding"))
    assert done.returncode == 0, done.stderr


def locked(python_version, system, machine):
    environment = {
        "python_version": python_version,
        "python_full_version": f"{python_version}.0",
        "sys_platform": system,
        "platform_machine": machine,
    }
    lines = (ROOT / "requirements.lock").read_text("utf-8").splitlines()
    pins = [r for r in map(Requirement, lines) if not r.marker or r.marker.evaluate(environment)]
    versions = {pin.name: next(iter(pin.specifier)).version for pin in pins}
    assert len(versions) == len(pins)
    return versions, environment


@pytest.mark.parametrize("python_version", ["3.11", "3.13", "3.15"])
@pytest.mark.parametrize(
    "platform", [("linux", "x86_64"), ("win32", "AMD64"), ("darwin", "arm64"), ("darwin", "x86_64")]
)
def test_the_lock_meets_the_requirements_of_each_platform(python_version, platform):
    versions, environment = locked(python_version, *platform)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    for needed in map(Requirement, (*project["dependencies"], *extras["cluster"], *extras["test"])):
        if not needed.marker or needed.marker.evaluate(environment):
            assert versions[needed.name.lower()] in needed.specifier
    assert ("h5py" in versions) == (python_version != "3.15")
    assert versions["numba"].startswith("0.62.") == (platform == ("darwin", "x86_64"))
