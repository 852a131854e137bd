"""Commands, edits, moves and interruptions in any order lose nothing and leave nothing stale."""

import json
import os
import re
import shutil
import tempfile
from contextlib import suppress
from itertools import count
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule, run_state_machine_as_test

from fabisearch_cli.analysis import pipeline
from fabisearch_cli.cli.program import fabisearch
from fabisearch_cli.results.folder import checksums_of
from tests.makers import planted, write_csv

SCANS = {"a.csv": (24, 24, 24), "b.csv": (36, 36)}
SMALL = "-q -j 1 --rank 2 --min-dist 16 --network-runs 2 --clusters 2"
DETECT = f"{SMALL} --method scan --alpha 0.05 --no-report"
LINES = (
    *(f"detect {{}}/*.csv -o out {DETECT} {f}" for f in ("", "--min-dist 30", "--no-networks")),
    f"detect {{}}/a.csv -o out {DETECT} --tr 2 --force",
    f"run e.yaml {DETECT}",
    "extract {}/a.csv -o out -q",
    "extract {}/*.csv -o out -q --tr 2 --detrend",
    f"networks {{}}/a.csv -o out {SMALL} --change-points 15,30,50",
    f"networks {{}}/b.csv -o out {SMALL}",
    "group out -q --no-report",
)
NAMES = (
    *(f"a_{end}" for end in ("events.tsv", "timeseries.tsv", "timeseries.json", "segments.csv")),
    *(f"a_{end}" for end in ("segment-03_adjacency.csv", "report.html", "fabisearch.json")),
    *("a_desc-networks_segments.csv", "b_desc-fabisearch_events.tsv", "b_extraction.json"),
    *("changepoints.csv", "resolved_settings.yaml", "group/peaks.csv", "group/group.json"),
    "fabisearch_files.json",
)


class Killed(BaseException):
    pass


def call(line):
    result = CliRunner().invoke(fabisearch, line.split(), catch_exceptions=False)
    assert "unexpected" not in result.stderr, result.stderr
    return result


def visible(folder):
    paths = (path for path in Path(folder).rglob("*") if ".fabisearch" not in path.parts)
    files = (path for path in paths if path.is_file() and path.suffix != ".claim")
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


class Folder(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        os.chdir(tempfile.mkdtemp(dir=Folder.home))
        self.numbers, self.inputs, self.users = count(), Path("in"), {}
        for seed, (name, lengths) in enumerate(SCANS.items()):
            write_csv(self.inputs / name, planted(lengths, 8, seed))
        Path("e.yaml").write_text("inputs: in*/*.csv\nout: out\n")

    @rule(line=st.sampled_from(LINES))
    def command(self, line):
        call(line.format(self.inputs))

    @rule(line=st.sampled_from(LINES), steps=st.integers(0, 30))
    def interrupted_command(self, line, steps):
        """From that step on, nothing is renamed or removed any more, as after a kill."""
        taken = count()

        def mortal(function):
            def step(*arguments, **options):
                if next(taken) >= steps:
                    raise Killed
                return function(*arguments, **options)

            return step

        with pytest.MonkeyPatch.context() as patch, suppress(Killed):
            for owner, name in ((Path, "replace"), (Path, "unlink"), (shutil, "rmtree")):
                patch.setattr(owner, name, mortal(getattr(owner, name)))
            self.command(line)

    @rule()
    def move_inputs(self):
        self.inputs = self.inputs.rename(f"in{next(self.numbers)}")

    @rule(name=st.sampled_from(NAMES))
    def put_own_file(self, name):
        path = Path("out", name)
        path.parent.mkdir(parents=True, exist_ok=True)
        self.users[name] = f"my own work, number {next(self.numbers)}\n".encode()
        path.write_bytes(self.users[name])

    @invariant()
    def no_file_of_the_users_is_lost(self):
        assert self.users.items() <= visible("out").items()

    def teardown(self):
        """Follow each refusal's advice, then compare with a folder that has no past."""
        line = f"run e.yaml {DETECT}"
        while (result := call(line)).exit_code:
            refused = re.findall(r"Error: out/(\S+): a result would replace", result.stderr)
            assert refused, result.stderr
            for name in refused:
                del self.users[name]
                Path("out", name).unlink()
        self.no_file_of_the_users_is_lost()
        found = {name: data for name, data in visible("out").items() if name not in self.users}
        assert call(f"{line} -o fresh").exit_code == 0

        beside = {}
        for name in [n for n in found if n.endswith(("_networks.json", "_extraction.json"))]:
            stem, listed = name.rpartition("_")[0], json.loads(found[name])["files"]
            beside |= {stem + end: own for end, own in listed.items()} | {name: None}
        fresh = visible("fresh")
        for name, data in found.items():
            # A user's file of the usual name makes ours take a marked one.
            plain = name.replace("_desc-fabisearch", "")
            if name.endswith("_fabisearch.json"):
                unmarked = data.replace(b"_desc-fabisearch", b"")
                assert json.loads(unmarked) == json.loads(fresh.pop(name))
            elif plain in fresh:
                # The index has the folder's name as its title.
                assert data == fresh.pop(plain) or name == "index.html", name
            elif "_desc-extract" not in name and "_desc-networks" not in name:
                assert name in beside, f"{name} is stale"
            if beside.get(name):
                assert checksums_of({name: data})[name] == beside[name]
        assert not fresh


def test_any_order_loses_no_file_and_ends_like_a_fresh_folder(tmp_path, monkeypatch):
    analyses, analyze = {}, pipeline.analyze

    def remembered(series, runtime):
        key = series.values.tobytes(), series.settings
        return analyses.get(key) or analyses.setdefault(key, analyze(series, runtime))

    monkeypatch.setattr(pipeline, "analyze", remembered)
    monkeypatch.setattr(Folder, "home", tmp_path, raising=False)
    run_state_machine_as_test(
        Folder, settings=settings(max_examples=20, stateful_step_count=15, phases=[Phase.generate])
    )
