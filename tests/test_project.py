"""The manual, the layout, and files stored by released versions."""

import ast
import re
import shutil
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

from fabisearch_cli.cli.program import fabisearch
from fabisearch_cli.settings import Settings
from fabisearch_cli.settings.plan import Plan
from tests.makers import ROOT, rows
from tools import derive_options

LAYERS = [
    "version",
    "errors",
    "wording",
    "runtime",
    "stats",
    "settings",
    "core",
    "nmf",
    "networks",
    "detection",
    "intersubject",
    "states",
    "inputs",
    "people",
    "analysis",
    "results",
    "simulation",
    "study",
    "report",
    "api",
    "experiment",
    "cli",
]


def test_every_option_and_key_is_documented():
    manual = (ROOT / "docs/options.md").read_text()
    flags = {
        name.replace("_", "-")
        for command in fabisearch.commands.values()
        for parameter in command.params
        for name in (*parameter.opts, *parameter.secondary_opts)
    }
    missing = [
        flag
        for flag in flags
        if flag.startswith("--") and not re.search(rf"`[^`]*{flag}[` ]", manual)
    ]
    for key in (*Settings.model_fields, *Plan.model_fields):
        if f"--{key.replace('_', '-')}" not in flags and f"`{key}`" not in manual:
            missing.append(key)
    assert missing == []


def test_what_is_derived_from_the_settings_is_up_to_date():
    advice = "run `python -m tools.derive_options`"
    assert derive_options.TYPES.read_text() == derive_options.types_text(), advice
    assert derive_options.MANUAL.read_text() == derive_options.manual_text(), advice


def imports():
    """For each module, those of the package that it imports, inside functions too."""
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (ROOT / "fabisearch_cli").rglob("*.py")
    }
    graph = {module: set() for module in paths}
    for module, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            for alias in node.names if isinstance(node, ast.Import | ast.ImportFrom) else ():
                base = getattr(node, "module", None)
                named = (f"{base}.{alias.name}", base) if base else (alias.name,)
                graph[module].update([name for name in named if name in paths][:1])
    return graph


def test_imports_run_one_way():
    for module, used in imports().items():
        own, *others = (name.split(".")[1:2] for name in (module, *used))
        if own and own != ["__main__"]:
            assert all(LAYERS.index(*other) <= LAYERS.index(*own) for other in others), module


def test_no_modules_import_each_other_in_a_circle():
    graph = imports()
    assert len(list(TopologicalSorter(graph).static_order())) == len(graph)


@pytest.mark.parametrize(
    "stored", sorted((ROOT / "tests/stored").iterdir()), ids=lambda path: path.name
)
def test_files_of_every_released_format_still_open(cli, stored):
    shutil.copytree(stored, "old")
    cli("group old/results")
    then, now = rows("old/results/changepoints.csv"), rows("old/results/group/changepoints.csv")
    assert [dict(list(row.items())[: len(then[0])]) for row in now] == then
    assert len(rows("old/results/group/motifs.csv")) == 4
    cli("plot old/results/sub-01_segment-01_adjacency.csv")
    cli(
        "networks old/data/sub-01.csv -c old/experiment.yaml -o n --change-points "
        "old/results/sub-01_changepoints.csv"
    )
    assert rows("n/sub-01_segments.csv") == rows("old/results/sub-01_segments.csv")
    for experiment in ("old/experiment.yaml", "old/results/resolved_settings.yaml"):
        assert "sub-02.csv" in cli("run --dry-run", experiment).stdout
    assert "sim2" in cli("group old/study").stdout
    assert Path("old/study/comparison.png").exists()
