"""The manual's commands and examples run, and its links lead somewhere.

A page's sh, python and yaml blocks run in order, in a folder that holds `STAND_INS`. A YAML block
whose first line is a comment with a file's name is saved under that name.
"""

import doctest
import importlib.util
import os
import re
import shutil
import subprocess
import tomllib
from dataclasses import replace
from pathlib import Path
from textwrap import dedent

import click
import numpy as np
import pytest
from click.testing import CliRunner

from fabisearch_cli.cli.program import fabisearch
from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.experiment.config import read_config
from fabisearch_cli.simulation import brains, drug_study, saving
from tests.makers import (
    ROOT,
    confound_columns,
    gordon_on,
    painted,
    planted,
    save_image,
    write_columns,
    write_csv,
)
from tools import derive_outputs

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"(?sm)^ *```(\w*)\n(.*?)^ *```")
BASH = shutil.which("bash")
# These are checked or run by the test, so the shell only reports their arguments.
PROGRAMS = ("fabisearch", "make", "pip", "python", "python3", "sbatch", "docker", "apptainer")
PRELUDE = "source() { :; }; id() { :; }\n" + "".join(
    f"{name}() {{ printf '%s\\0' {name} \"$@\"; echo; }}\n" for name in PROGRAMS
)
EXAMPLE_TARGETS = ("demo", "study")  # the others are tests and benchmarks
LOW_EFFORT = {"--rank": 3, "--n-runs": 2, "--n-reps": 5, "--network-runs": 4, "--jobs": 1}


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def prose(page):
    return BLOCK.sub("", page.read_text(encoding="utf-8"))


def inline_code(page):
    return [" ".join(code.split()) for code in re.findall(r"`([^`]+)`", prose(page))]


@pytest.fixture(scope="module", autouse=True)
def small_drug_study():
    """Eight subjects, and 30 of the Gordon parcels."""
    small = drug_study.rois().take(range(0, 300, 10))
    # Under their own names, they would be read as the whole atlas with parcels missing.
    small = replace(small, names=tuple(f"roi{n}" for n in range(30)))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(drug_study, "rois", lambda: small)
        patch.setattr(drug_study, "N_SUBJECTS", 8)
        yield


def _fmriprep(folder):
    labels, affine = gordon_on()
    for seed, subject in enumerate(("sub-01", "sub-02")):
        stem = f"{folder}/{subject}/func/{subject}_task-rest"
        image = painted(labels, brains.demo(seed).values[60:140])
        save_image(f"{stem}_space-MNI152NLin6Asym_desc-preproc_bold.nii.gz", image, affine)
        write_columns(f"{stem}_desc-confounds_timeseries.tsv", **confound_columns(80, seed))


def _dmt_series(folder):
    Path(folder).mkdir()
    for n in range(6):
        np.save(f"{folder}/sub-0{n}_task-dmt.npy", planted((40, 40), 12, seed=n))
        np.save(f"{folder}/sub-0{n}_task-placebo.npy", planted((80,), 12, seed=n + 6))


def _text(*lines):
    return lambda name: Path(name).write_text("\n".join(lines) + "\n")


# What a reader is taken to have. Each is made for the pages that use its name.
STAND_INS = {
    "sub-01.nii.gz": lambda name: saving.save_simulation("demo", Path(name), 0, 0, False),
    "data": lambda name: saving.save_simulation("drug", Path(name), 0, 0, False),
    "fmriprep": _fmriprep,
    "series": _dmt_series,
    "series.csv": lambda name: write_csv(name, planted()),
    "gordfmri.csv": lambda name: write_csv(name, 100 + planted()),
    "rois.tsv": _text("name\tx\ty\tz", *(f"r{n}\t{10 * n - 55}\t{-5 * n}\t9" for n in range(12))),
    "events.tsv": _text("onset\tduration\ttrial_type", "80\t10\tinjection"),
    "experiment.yaml": _text("simulation: demo", "datasets: 1", "method: scan"),
    "configs": lambda name: shutil.copytree(ROOT / name, name),
}


def provide(code):
    for name, make in STAND_INS.items():
        used = re.search(rf"(?<![\w/.-]){re.escape(name)}(?![\w.-])", code)
        if used and not Path(name).exists() and not re.search(rf"-o {re.escape(name)}\b", code):
            make(name)


def statements(script):
    """Split a script where the shell would, as a pattern may match what an earlier line wrote."""
    pending = ""
    for line in script.splitlines(keepends=True):
        pending += line
        if line.rstrip().endswith("\\"):
            continue
        if not subprocess.run([BASH, "-nc", pending], capture_output=True).returncode:
            yield pending
            pending = ""
    assert not pending


def calls(statement):
    """The arguments that the programs get. With an empty PATH, no other program can start."""
    shell = subprocess.run(
        [BASH, "-ec", PRELUDE + statement],
        env={"PATH": os.devnull, "HOME": str(Path.cwd())},
        capture_output=True,
        text=True,
    )
    assert shell.returncode == 0, f"{statement}{shell.stderr}"
    return [line.split("\0")[:-1] for line in shell.stdout.splitlines()]


def flags_of(command):
    parameters = command.get_params(click.Context(command, **fabisearch.context_settings))
    return {flag for p in parameters for flag in (*p.opts, *p.secondary_opts)}


def run_fabisearch(name, *arguments, reports):
    command = fabisearch.commands.get(name)
    if "--scheduler" in arguments:
        command.make_context(name, list(arguments))
        return
    extra = [f"{flag}={value}" for flag, value in LOW_EFFORT.items() if flag not in arguments]
    extra += ["--no-report"] * (not reports)
    known = flags_of(command) if command else ()
    words = [name, *arguments, *(word for word in extra if word.partition("=")[0] in known)]
    result = CliRunner().invoke(fabisearch, words, catch_exceptions=False)
    assert result.exit_code == 0, f"fabisearch {' '.join(words)}\n{result.output}"


def check(program, *arguments):
    """Check what can be checked of a command without running it."""
    words = [word for word in arguments if not word.startswith("-") and "=" not in word]
    match program, *arguments:
        case "fabisearch", name, *rest:
            command = fabisearch if name.startswith("-") else fabisearch.commands[name]
            flags = {word.partition("=")[0] for word in (name, *rest) if re.match(r"--?\D", word)}
            assert flags <= flags_of(command), arguments
        case "make", *_:
            targets = re.findall(r"(?m)^([\w-]+):", (ROOT / "Makefile").read_text())
            assert set(words) <= set(targets), arguments
        case "pip", "install", *_:
            project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
            extras = re.findall(r"[\w-]+", " ".join(re.findall(r"\[(.*?)\]", " ".join(words))))
            assert set(extras) <= set(project["optional-dependencies"]), arguments
        case "python" | "python3", "-m", module, *_:
            assert importlib.util.find_spec(module), module
        case "sbatch", *_:
            assert Path(words[0]).is_file() and read_config(Path(words[1]), Remarks())
        case "docker" | "apptainer", "build", *_:
            assert (ROOT / "Dockerfile").is_file()
        case "docker" | "apptainer", "run", *rest:
            image = next(n for n, word in enumerate(rest) if word.startswith("fabisearch"))
            fabisearch.commands["bids"].make_context("bids", rest[image + 1 :])
        case _:
            pytest.fail(f"no check is known for: {program} {' '.join(arguments)}")


def recipe(arguments):
    """The commands that make would run."""
    dry = ["make", "-snf", ROOT / "Makefile", "-o", ".venv/.ready", "FABISEARCH=fabisearch"]
    return subprocess.run([*dry, *arguments], capture_output=True, text=True, check=True).stdout


def run_shell(script, unwritten, done):
    """Reports take most of the time, so only those are drawn that the text names."""
    for statement in statements(script):
        provide(statement.partition(" #")[0])
        for program, *arguments in calls(statement):
            if program != "fabisearch":
                check(program, *arguments)
                if program == "make" and arguments[0] in EXAMPLE_TARGETS and shutil.which("make"):
                    run_shell(recipe(arguments), unwritten, done)
                continue
            if arguments in done:
                continue
            done.append(arguments)
            is_study = arguments[0] in ("group", "run") or arguments[3:4] == ["group"]
            report = "report.html" if is_study else "*_report.html"
            run_fabisearch(*arguments, reports=any(path.match(report) for path in unwritten))
            unwritten -= {path for path in unwritten if path.exists()}


def run_python(code, names, page):
    if not code.startswith(">>>"):
        exec(compile(code, page.name, "exec"), names)
        return
    examples = doctest.DocTestParser().get_doctest(code, names, page.name, None, None)
    assert not doctest.DocTestRunner().run(examples, clear_globs=False).failed
    names |= examples.globs


@pytest.mark.skipif(not BASH or os.name == "nt", reason="the manual's commands are for bash")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=name_of
)
def test_a_pages_examples_run_and_write_the_files_that_it_names(page):
    names, done = {}, []
    unwritten = {Path(code) for code in inline_code(page) if re.fullmatch(r".+/[\w-]+\.\w+", code)}
    for language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        code = dedent(code)
        if language == "yaml":
            named = re.match(r"# (\S+\.yaml)\n", code)
            path = Path(named[1] if named else "example.yaml")
            path.write_text(code, encoding="utf-8")
            assert read_config(path, Remarks())
        elif language == "python":
            provide(" ".join(re.findall(r'"(.*?)"', code)))
            run_python(code, names, page)
        elif language == "sh":
            run_shell(code, unwritten, done)
        else:
            assert language in ("text", "json"), "nothing would run this block"
            assert not re.search(r"(?m)^(\$ |>>> |fabisearch |make )", code), code
    # Files in a folder that no example wrote are only illustrations.
    assert not [path for path in unwritten if path.parent.is_dir() and not path.exists()]


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_commands_in_the_text_have_their_flags_and_targets(page):
    for code in inline_code(page):
        if re.match(r"(fabisearch|make|pip install|python -m) (?![A-Z]+\b)", code):
            check(*re.sub(r'".*?"', "", code).split())


def test_the_tables_of_outputs_are_up_to_date():
    advice = "run `python -m tools.derive_outputs`"
    assert derive_outputs.MANUAL.read_text(encoding="utf-8") == derive_outputs.manual_text(), advice


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", sorted({*PAGES, *ROOT.glob("*.md")}), ids=name_of)
def test_links_lead_to_a_file_and_its_heading(page):
    broken = []
    for link in re.findall(r"\]\((?!http)([^)\s]+)\)", re.sub(r"`[^`]*`", "", prose(page))):
        file, _, heading = link.partition("#")
        target = page.parent / file if file else page
        if not target.exists() or (heading and heading not in anchors(target)):
            broken.append(link)
    assert broken == []
