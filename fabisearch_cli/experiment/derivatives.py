"""What makes a results folder a BIDS derivatives data set."""

import json
from pathlib import Path

from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.bids import read_json
from fabisearch_cli.results import names
from fabisearch_cli.results.atomic import write_atomically
from fabisearch_cli.version import __version__

_NOT_IN_BIDS = (
    "*.csv",
    "*.html",
    *(f"*{name}" for name in (names.TIMESERIES, names.COVERAGE, names.SCORES, names.EVENTS)),
    *(f"*{name}" for name in names.RECORDS.values()),
    names.RESOLVED_SETTINGS,
    f"{names.GROUP_FOLDER}/",
)


def check_own_folder(out: Path, root: Path) -> None:
    description = out / "dataset_description.json"
    makers = read_json(description).get("GeneratedBy") if description.exists() else "fabisearch"
    if out.resolve() == root.resolve() or "fabisearch" not in str(makers):
        raise FabisearchError(
            "this folder holds another data set; give a folder of its own for the results", out
        )


def describe_dataset(out: Path) -> None:
    description = {
        "Name": "FaBiSearch change points and networks",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "fabisearch", "Version": __version__}],
    }
    path, ignore = out / "dataset_description.json", out / ".bidsignore"
    # What the user has added to either file stays.
    if path.exists():
        description |= read_json(path) | {"GeneratedBy": description["GeneratedBy"]}
    lines = ignore.read_text(errors="replace").splitlines() if ignore.exists() else []
    write_atomically(path, json.dumps(description, indent=2) + "\n")
    write_atomically(ignore, "\n".join(dict.fromkeys([*lines, *_NOT_IN_BIDS])) + "\n")
