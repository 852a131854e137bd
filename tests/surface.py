"""What scripts can depend on in whichever fabisearch is imported.

Each `release_N.json` is what this file printed in an empty folder, run as a script with that
release on PYTHONPATH (1 is commit 222b181, 2 is 9bd376e, 3 is 761147b). Never drop an entry from
one; add a file for each release.
"""

import dataclasses
import inspect
import json
from pathlib import Path

import click
import numpy as np
from click.testing import CliRunner

import fabisearch_cli
from fabisearch_cli.cli.flags import Plan, Settings, describe
from fabisearch_cli.cli.program import fabisearch

QUICK = {"method": "scan", "rank": 3, "min_dist": 25, "network_runs": 4, "clusters": 2}


def flags():
    """By command and flag: how many values it takes, whether it repeats, and its words."""
    commands = {"": fabisearch, **fabisearch.commands}
    return {
        f"{name} {flag}".strip(): [0 if p.is_flag else p.nargs, p.multiple, _words(p)]
        for name, command in commands.items()
        for p in command.params
        if isinstance(p, click.Option)
        for flag in (*p.opts, *p.secondary_opts)
    }


def arguments():
    return {
        name: [[p.nargs, _words(p)] for p in command.params if isinstance(p, click.Argument)]
        for name, command in fabisearch.commands.items()
    }


def _words(parameter):
    return list(getattr(parameter.type, "choices", ()))


def yaml_keys():
    return {
        key: {"block": describe(key, "group", model), "default": default}
        for model in (Settings, Plan)
        for key, default in model().model_dump(mode="json").items()
    }


def _series(seed):
    random = np.random.default_rng(seed)
    values = random.normal(size=(100, 2)).repeat(4, axis=1)
    values[50:] = np.roll(values[50:], 2, axis=1)
    return values + 0.3 * random.normal(size=values.shape)


def _labels():
    rois = [f"r{n},{'AB'[n // 4]},{10 * n - 35},0,0" for n in range(8)]
    Path("labels.csv").write_text("\n".join(["name,community,x,y,z", *rois]))
    return "labels.csv"


def columns():
    """The header of each table that a small study writes, in the current folder."""
    for seed, name in enumerate(f"sub-{sub}_ses-{ses}.npy" for sub in "12" for ses in "12"):
        np.save(name, _series(seed))
    Path("files.yaml").write_text(f"inputs: sub-*.npy\nlabels: {_labels()}\ntr: 2")
    Path("study.yaml").write_text("simulation: sim2\ndatasets: 1")
    quick = " ".join(f"--{key.replace('_', '-')} {value}" for key, value in QUICK.items())
    for line in (
        f"run files.yaml -o out/files --no-report {quick}",
        f"run study.yaml -o out/study --no-report {quick}",
        "networks sub-1_ses-1.npy -o out/networks --rank 3 --network-runs 4 --threshold 0.4 "
        "--threshold 0.6",
        "extract sub-1_ses-1.npy -o out/extract",
    ):
        result = CliRunner().invoke(fabisearch, line)
        assert result.exit_code == 0, result.output
    return {
        path.relative_to("out").as_posix(): path.read_text(encoding="utf-8")
        .partition("\n")[0]
        .split("\t" if path.suffix == ".tsv" else ",")
        for path in sorted(Path("out").rglob("*.[ct]sv"))
        if "sub-" not in path.name or "sub-1_ses-1" in path.name
    }


def study():
    """The attributes of a `Study`, and the header of each table of a paired comparison."""
    if "group" not in fabisearch_cli.__all__:
        return {}
    runs = {}
    for n in range(8):
        runs[f"sub-{n}_task-a"] = _series(n)
        runs[f"sub-{n}_task-b"] = _series(n + 8)[np.random.default_rng(n).permutation(100)]
    Path("events.tsv").write_text("onset\tduration\ttrial_type\n0\t95\tfirst\n95\t99\tsecond\n")
    found = fabisearch_cli.group(
        runs, compare="task:a,b", tr=2, labels=_labels(), events="events.tsv", **QUICK
    )
    tables = {name: list(map(str, frame)) for name, frame in sorted(found.tables.items())}
    others = [name for name in dir(found) if name[0] != "_"]
    return {"attributes": others, "figure_names": list(found.figure_names), "tables": tables}


def signatures():
    """Every public name; for a function, its parameters without their types."""
    public = {name: getattr(fabisearch_cli, name) for name in fabisearch_cli.__all__}
    return {
        name: [
            str(parameter.replace(annotation=parameter.empty)) + f" ({parameter.kind.description})"
            for parameter in inspect.signature(value).parameters.values()
        ]
        if inspect.isfunction(value)
        else []
        for name, value in public.items()
    }


def results():
    """The fields, in order, and the other attributes of each type that a result holds."""
    Path("events.tsv").write_text("onset\tduration\ttrial_type\n0\t10\ttask\n")
    found, left = {}, [fabisearch_cli.detect(_series(0), tr=2, events="events.tsv", **QUICK)]
    while left:
        value = left.pop()
        if isinstance(value, tuple):
            left += value[:1]
        elif dataclasses.is_dataclass(value):
            fields = [field.name for field in dataclasses.fields(value)]
            others = [name for name in dir(value) if name[0] != "_" and name not in fields]
            found[type(value).__name__] = {"fields": fields, "others": others}
            left += [getattr(value, name) for name in fields]
    return found


if __name__ == "__main__":
    parts = (flags, arguments, yaml_keys, columns, signatures, results, study)
    # One entry a line.
    blocks = [
        f'"{part.__name__}": {{\n'
        + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in part().items())
        + "\n}"
        for part in parts
    ]
    print("{\n" + ",\n".join(blocks) + "\n}")
