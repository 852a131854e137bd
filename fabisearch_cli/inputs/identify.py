"""Read a run's identity from its path, and fill it into paths with placeholders such as {sub}."""

import os
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePath

from fabisearch_cli.core.identity import Identity
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs import xcpd
from fabisearch_cli.inputs.bids import IDENTITY, entities
from fabisearch_cli.inputs.files import stem_of
from fabisearch_cli.settings import DEFAULT_ATLAS, PATH_KEYS, Settings
from fabisearch_cli.wording import counted, listed

_LONG_NAMES = {"subject": "sub", "participant": "sub", "session": "ses"}
_PLACEHOLDERS = (*IDENTITY, "stem")
_INDEXED = re.compile(r"(.*)\[((?:\{\w+\},? *)+)\]")
SUBSCRIPTS = re.compile(r"[({\[][\d,: ]+[)}\]]")
# The Lifespan studies add the visit to the subject's folder, as in HCA6002236_V1_MR.
_HCP = re.compile(
    r"(?:^|/)(?:sub-)?(?P<sub>[^/]+?)(?:_(?P<ses>V\d+)_MR)?/MNINonLinear/Results/"
    r"(?:[rt]fMRI_)?(?P<task>[^/]+?)(?:_(?P<dir>LR|RL|AP|PA))?/[^/]+$"
)
_PLACEHOLDER = re.compile(rf"\{{(stem|{'|'.join(IDENTITY)})\}}")


def identify(source: Path, pattern: str | None = None, sheet: str | None = None) -> Identity:
    """Return the identity of the run at `source`. A pattern's labels win over BIDS entities.

    A `sheet` such as signals(2,:,:) or runs{2} picks a run of a stack; `stack` gets its position.
    A pattern that ends as '{task}.mat[{sub}]' does says what that position stands for.
    """
    # A link is known by its own name, not by that of the store which it points into.
    path = Path(os.path.abspath(source))  # noqa: PTH100
    folders = (part.partition("-") for part in path.parts[-5:-1])
    named = {key: label for key, _, label in folders if key in ("sub", "ses") and label}
    named |= entities(path)
    indexed = _INDEXED.fullmatch(pattern or "")
    positions = positions_in_stack(path, sheet)
    if indexed:
        pattern = indexed[1] if "{" in indexed[1] else None
        named |= _labels_by_position(positions, re.findall(r"\{.*?\}", indexed[2]))
    # A cell array of subjects × conditions is how LEiDA and its like keep a study.
    elif re.search(r"[({]\d+, *\d+[)}]", sheet or "") and len(positions) == 2:
        named["run"] = "x".join(filter(None, [named.get("run"), positions.pop()]))
    if positions:
        named["stack"] = "x".join(positions)
    words = [word for word in stem_of(path).split("_") if not entities(Path(f"{word}.tsv"))]
    if pattern:
        return Identity(named | _labels_by_pattern(path, pattern), tuple(words))
    if hcp := _HCP.search(path.as_posix()):
        labels = {key: label for key, label in hcp.groupdict().items() if label}
        # HCP tells a task's two runs apart by their phase-encoding direction.
        if "dir" in labels:
            labels["run"] = labels["dir"]
        # Every series in a run's folder is a version of that run, whatever its name.
        return Identity(labels | named | {"feature": stem_of(path)})
    return Identity(named, tuple(words))


def positions_in_stack(path: Path, sheet: str | None) -> list[str]:
    """Return the indices in the address of a run in a stack, all counted from 1."""
    found = SUBSCRIPTS.findall(sheet or "") if path.suffix.lower() in (".mat", ".npy") else []
    return [
        str(int(number) + subscripts.startswith("["))
        for subscripts in found
        for number in re.findall(r"\d+", subscripts)
    ]


def _labels_by_position(positions: list[str], placeholders: list[str]) -> dict[str, str]:
    """A key that is given twice takes both indices, as where each column is another group."""
    if positions and len(positions) != len(placeholders):
        raise FabisearchError(
            f"its runs have {counted(len(positions), 'subscript')}, and --name-pattern names "
            f"{len(placeholders)}; end it in [{{sub}}], or in [{{sub}},{{ses}}] for two"
        )
    pairs = list(zip(map(_key, placeholders), positions, strict=False))
    return {key: "x".join(n for other, n in pairs if other == key) for key, _ in pairs}


def _labels_by_pattern(path: PurePath, pattern: str) -> dict[str, str]:
    """Return the labels that the placeholders of `pattern` match at the end of `path`."""
    for expression in _expressions(pattern):
        if found := expression.search(path.as_posix()):
            return {key: label for key, label in found.groupdict().items() if key != "stem"}
    raise FabisearchError(
        f"its path does not end as --name-pattern '{pattern}' does; write * for the parts that "
        "vary, and include the extension",
        path,
    )


@cache
def _expressions(pattern: str) -> list[re.Pattern[str]]:
    """The strictest first: labels of letters and digits, from the start of a file's name."""
    if not re.search(r"\{[^}]*\}", pattern):
        raise FabisearchError(
            f"--name-pattern '{pattern}' has no placeholder; mark the subject with {{sub}}, as in "
            "'{sub}_{task}.csv'"
        )
    return [
        re.compile(start + "".join(_translated(pattern, label)) + "$")
        for start in ("(?:^|/)", "")
        for label in (r"[^\W_]+", r"[^/]+?")
    ]


def _translated(pattern: str, label: str) -> Iterator[str]:
    seen = set()
    for part in re.split(r"(\{[^}]*\}|\*\*/?|[*?])", pattern.replace("\\", "/").removeprefix("./")):
        if not re.fullmatch(r"\{[^}]*\}", part):
            wildcards = {"**/": "(?:.*/)?", "**": ".*?", "*": "[^/]*?", "?": "[^/]"}
            yield wildcards.get(part, re.escape(part))
            continue
        key = _key(part)
        yield f"(?:{key}-)?" + (f"(?P={key})" if key in seen else f"(?P<{key}>{label})")
        seen.add(key)


def _key(placeholder: str) -> str:
    key = placeholder[1:-1].strip().lower()
    if (key := _LONG_NAMES.get(key, key)) not in _PLACEHOLDERS:
        known = listed([f"{{{name}}}" for name in ("sub", "ses", "task", "run", "acq", "dir")])
        raise FabisearchError(
            f"--name-pattern has the unknown placeholder {placeholder}; use {known}"
        )
    return key


def filled(path: str, identity: Identity, stem: str) -> str:
    """Fill {sub}, {ses}, {task}, {run}, the other BIDS entities and {stem} in a path."""
    known = dict(identity.entities) | {"stem": stem}
    if "stack" in known:
        known.setdefault("sub", known["stack"])

    def value(match: re.Match[str]) -> str:
        if match[1] not in known:
            raise FabisearchError(
                f"the name of {stem} has no {match[1]}- for {path}; say where that is with "
                "--name-pattern, or rename it"
            )
        return known[match[1]]

    return _PLACEHOLDER.sub(value, path)


def for_run(settings: Settings, source: Path) -> Settings:
    """Return the settings with the placeholders in their paths filled for this run."""
    identity = identify(source, settings.name_pattern, settings.sheet)
    given = {key: path for key in PATH_KEYS if isinstance(path := getattr(settings, key), str)}
    paths = {key: filled(path, identity, stem_of(source)) for key, path in given.items()}
    # --atlas may name the atlas that XCP-D has applied already.
    atlas = Path(paths["atlas"])
    if atlas.name.lower() == (xcpd.atlas_of(source) or "").lower() and not atlas.is_file():
        paths["atlas"] = DEFAULT_ATLAS
    return settings.model_copy(update=paths)
