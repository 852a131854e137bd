"""BIDS names: entities, and sidecars with inheritance."""

import glob
import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.files import base_name, read_text
from fabisearch_cli.wording import some_of

# The entities that tell one acquisition from another, in BIDS order.
IDENTITY = ("sub", "ses", "task", "acq", "ce", "rec", "dir", "run", "echo", "part", "chunk")
# One set of confounds and one mask serve all echoes and parts.
_SHARED = ("echo", "part")


def entities(path: Path) -> dict[str, str]:
    """Return the key-label pairs of a BIDS name."""
    pairs = (part.partition("-") for part in base_name(path).split("_"))
    return {key: value for key, dash, value in pairs if dash and key.isalpha() and value}


def suffix(path: Path) -> str:
    """Return the last word of a BIDS name, such as bold."""
    return base_name(path).rsplit("_", 1)[-1]


def template_of(path: Path) -> tuple[str | None, str | None]:
    """Return a name's space and cohort, from space-MNIInfant_cohort-2 or space-MNIInfant+2."""
    named = entities(path)
    space, _, cohort = (named.get("space") or named.get("tpl") or "").partition("+")
    # AFNI ends every name with its view, such as +tlrc.
    return space or None, named.get("cohort") or (cohort if cohort.isdigit() else None)


def is_adult_mni(space: str) -> bool:
    """Tell whether a space's name is that of an adult MNI template."""
    return space.upper().startswith(("MNI", "IXI549")) and not space.startswith(
        ("MNIInfant", "MNIPed")
    )


def sidecars_of(path: Path) -> list[Path]:
    """List the JSON files that apply to `path` by BIDS inheritance, the most general first."""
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


def sibling(
    source: Path, patterns: Sequence[str], also: Sequence[str] = (), any_will_do: bool = False
) -> Path | None:
    """Find the file of the same acquisition, by the first pattern that matches one.

    It must `also` agree in these entities. run-1 matches run-01 only where there is no exact match.
    """
    own = entities(source)
    if "sub" not in own:
        return None

    def differences(other: Path) -> tuple[bool, int] | None:
        theirs = entities(other)
        unequal = {key for key in (*IDENTITY, *also) if own.get(key) != theirs.get(key)}
        shared = {key for key in _SHARED if key not in theirs}
        runs = own.get("run", ""), theirs.get("run", "")
        same_run = all(run.isdigit() for run in runs) and int(runs[0]) == int(runs[1])
        if unequal - shared - ({"run"} if same_run else set()):
            return None
        return "run" in unequal, len(unequal)

    for pattern in patterns:
        others = sorted(source.parent.glob(f"sub-{glob.escape(own['sub'])}{pattern}"))
        ranked = {other: rank for other in others if (rank := differences(other)) is not None}
        best = [other for other, rank in ranked.items() if rank == min(ranked.values())]
        if len({base_name(other) for other in best}) > 1 and not any_will_do:
            raise FabisearchError(
                f"several files could belong to it ({some_of([path.name for path in best])}); "
                "name one with --confounds, --mask or --censor",
                source,
            )
        if best:
            return best[0]
    return None


def read_json(path: Path) -> dict[str, Any]:
    """Read a JSON file that must hold an object."""
    try:
        content = json.loads(read_text(path, Remarks()))
    except (json.JSONDecodeError, RecursionError) as error:
        raise FabisearchError(f"not valid JSON ({error}); repair it", path) from None
    if not isinstance(content, dict):
        raise FabisearchError("it holds no JSON object of keys and values; repair it", path)
    return content
