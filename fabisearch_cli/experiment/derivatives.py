"""What makes a results folder a BIDS derivatives data set."""

import json
from pathlib import Path
from typing import Any

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.bids import DESCRIPTION, read_json
from fabisearch_cli.inputs.files import read_text
from fabisearch_cli.results import names
from fabisearch_cli.results.folder import ResultsFolder
from fabisearch_cli.results.names import REPLACED_FOLDER
from fabisearch_cli.version import __version__

_NOT_IN_BIDS = (
    *(f"*.{kind}" for kind in ("csv", "html", "png", "svg", "pdf")),
    *(f"*{name}" for name in (*names.SHARED_WITH_OTHER_TOOLS, names.SCORES)),
    f"*{names.DISPLACEMENT}",
    *(f"*_{kind}.tsv" for kind in ("clusters", "communities", "rois")),
    *(f"*{name}" for name in names.RECORDS.values()),
    names.RESOLVED_SETTINGS,
    names.FAILED_FOLDER,
    names.SHARED_RECORD,
    *(f"/{folder}" for folder in (names.GROUP_FOLDER, REPLACED_FOLDER, "logs")),
)
# With this line of release 1's, the validator still finds the folder itself.
_OUTDATED = f"{names.GROUP_FOLDER}/"


def is_derivatives(out: Path) -> bool:
    """Tell whether the folder is a BIDS derivatives data set that fabisearch wrote."""
    description = out / DESCRIPTION
    return description.exists() and any(map(_is_us, _makers(read_json(description))))


def check_own_folder(out: Path, root: Path) -> None:
    """Refuse an output folder that is the input data set, or holds another one."""
    if out.resolve() == root.resolve() or (
        (out / DESCRIPTION).exists() and not is_derivatives(out)
    ):
        raise FabisearchError(
            "this folder holds another data set; give a folder of its own for the results", out
        )


def describe_dataset(folder: ResultsFolder) -> None:
    """Write dataset_description.json and .bidsignore, keeping what the user added to them."""
    folder.amend(DESCRIPTION, _described)
    folder.amend(".bidsignore", _ignoring)


def _described(path: Path) -> str:
    description: dict[str, Any] = {
        "Name": "FaBiSearch change points and networks",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "fabisearch"}],
    } | (read_json(path) if path.exists() else {})
    for maker in filter(_is_us, _makers(description)):
        maker["Version"] = __version__
    return json.dumps(description, indent=2, ensure_ascii=False) + "\n"


def _ignoring(path: Path) -> str:
    lines = read_text(path, Remarks()).splitlines() if path.exists() and path.stat().st_size else []
    lines = [line for line in lines if line != _OUTDATED]
    return "\n".join(lines + [line for line in _NOT_IN_BIDS if line not in lines]) + "\n"


def _makers(description: dict[str, Any]) -> list[Any]:
    makers = description.get("GeneratedBy")
    return makers if isinstance(makers, list) else []


def _is_us(maker: Any) -> bool:
    return isinstance(maker, dict) and maker.get("Name") == "fabisearch"
