"""BIDS names: entities, and sidecars with inheritance."""

import json
import os
from pathlib import Path
from typing import Any

from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.files import base_name, read_text
from fabisearch_cli.inputs.series import Remarks

# The entities that tell one acquisition from another, in BIDS order.
IDENTITY = ("sub", "ses", "task", "acq", "ce", "rec", "dir", "run", "echo", "part", "chunk")


def entities(path: Path) -> dict[str, str]:
    pairs = (part.partition("-") for part in base_name(path).split("_"))
    return {key: value for key, dash, value in pairs if dash and key.isalpha() and value}


def suffix(path: Path) -> str:
    return base_name(path).rsplit("_", 1)[-1]


def is_adult_mni(space: str) -> bool:
    return space.upper().startswith(("MNI", "IXI549")) and not space.startswith(
        ("MNIInfant", "MNIPed")
    )


def sidecars_of(path: Path) -> list[Path]:
    """The JSON files that apply to `path`, the most general first."""
    own = entities(path)
    folders = [Path(os.path.abspath(path.parent))]  # noqa: PTH100 (links must not be followed)
    # Inheritance reaches up to the data set's root: at most func, session and subject lie between.
    while "sub" in own and not (folders[0] / "dataset_description.json").exists():
        if len(folders) > 3 or not folders[0].name.startswith(("func", "ses-", "sub-")):
            break
        folders.insert(0, folders[0].parent)

    found = []
    for folder in folders if own else []:
        applicable = [
            sidecar
            for sidecar in folder.glob(f"*{suffix(path)}.json")
            if entities(sidecar).items() <= own.items()
            and base_name(sidecar).count("_") == len(entities(sidecar))
        ]
        found += sorted(applicable, key=lambda sidecar: (len(entities(sidecar)), sidecar.name))
    exact = folders[-1] / f"{base_name(path)}.json"
    return [*(sidecar for sidecar in found if sidecar != exact), *[exact] * os.path.lexists(exact)]


def read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(read_text(path, Remarks()))
    except (json.JSONDecodeError, RecursionError) as error:
        raise FabisearchError(f"not valid JSON ({error}); repair it", path) from None
    if not isinstance(content, dict):
        raise FabisearchError("it holds no JSON object of keys and values; repair it", path)
    return content
