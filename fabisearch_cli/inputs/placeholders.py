"""Paths with placeholders, such as {sub}, that stand for another file in each run."""

import re
from pathlib import Path

from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.bids import IDENTITY, entities
from fabisearch_cli.inputs.files import stem_of
from fabisearch_cli.inputs.pipelines import xcpd
from fabisearch_cli.settings import DEFAULT_ATLAS, PATH_KEYS, Settings

_PLACEHOLDER = re.compile(rf"\{{(stem|{'|'.join(IDENTITY)})\}}")


def for_run(settings: Settings, source: Path) -> Settings:
    """Fill {sub}, {ses}, {task}, {run} and {stem} in the paths of the settings."""
    known = entities(source) | {"stem": stem_of(source)}

    def value(match: re.Match[str]) -> str:
        if match[1] not in known:
            raise FabisearchError(
                f"its name has no {match[1]}- for {match.string}; rename it", source
            )
        return known[match[1]]

    paths = {key: path for key in PATH_KEYS if (path := getattr(settings, key))}
    filled = {key: _PLACEHOLDER.sub(value, path) for key, path in paths.items()}
    # --atlas may name the atlas that XCP-D has applied already.
    atlas = Path(filled["atlas"])
    if atlas.name.lower() == (xcpd.atlas_of(source) or "").lower() and not atlas.is_file():
        filled["atlas"] = DEFAULT_ATLAS
    return settings.model_copy(update=filled)
