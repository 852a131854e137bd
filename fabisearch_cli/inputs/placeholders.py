"""Paths with placeholders, such as {sub}, that stand for another file in each run."""

import re
from pathlib import Path

from fabisearch_cli.core.identity import Identity
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.bids import IDENTITY
from fabisearch_cli.inputs.files import stem_of
from fabisearch_cli.inputs.identify import identify
from fabisearch_cli.inputs.pipelines import xcpd
from fabisearch_cli.settings import DEFAULT_ATLAS, PATH_KEYS, Settings

_PLACEHOLDER = re.compile(rf"\{{(stem|{'|'.join(IDENTITY)})\}}")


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
