"""The other files that a run needs: given in the settings, or found from its name."""

import glob
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.atlas import atlas_image, atlas_table
from fabisearch_cli.inputs.bids import IDENTITY, entities, sidecars_of
from fabisearch_cli.inputs.files import base_name, extension, is_image, stem_of
from fabisearch_cli.inputs.series import some_of
from fabisearch_cli.settings import PATH_KEYS, Settings

_CONFOUND_NAMES = (
    "*_desc-confounds_timeseries.tsv",
    "*_desc-confounds_regressors.tsv",
    "*_confounds.tsv",
)
_PLACEHOLDER = re.compile(rf"\{{(stem|{'|'.join(IDENTITY)})\}}")
# One set of confounds and one mask serve all echoes and parts.
_SHARED = ("echo", "part")
_TELLING = ("space", "tpl", "desc")


@dataclass(frozen=True)
class Companions:
    sidecars: tuple[Path, ...] = ()
    confounds: Path | None = None
    confounds_sidecar: Path | None = None
    mask: Path | None = None
    events: Path | None = None
    atlas: Path | None = None
    labels: Path | None = None
    voxels: Path | None = None  # the .img of a .hdr, or the reverse

    def by_role(self) -> dict[str, Path]:
        roles = {role: path for role, path in vars(self).items() if isinstance(path, Path)}
        return roles | {f"sidecar_{n}": path for n, path in enumerate(self.sidecars, 1)}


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
    return settings.model_copy(update={key: _PLACEHOLDER.sub(value, p) for key, p in paths.items()})


def reading_hints(source: Path, companions: Companions) -> dict[str, Any]:
    """All that the files' names decide about their reading. Moving a file changes none of it."""
    files = {"input": source} | companions.by_role()
    return {
        role: [extension(path), {k: v for k, v in entities(path).items() if k in _TELLING}]
        for role, path in files.items()
    }


def find_companions(source: Path | None, settings: Settings) -> Companions:
    """Only images get fMRIPrep's files unasked: a table has been denoised already."""
    image = source if source is not None and is_image(source) else None
    confounds = mask = voxels = None
    if settings.confounds not in ("auto", "none"):
        confounds = Path(settings.confounds)
    elif settings.confounds == "auto" and image:
        confounds = next(
            filter(None, (_sibling(image, name, ()) for name in _CONFOUND_NAMES)), None
        )
    if settings.mask not in (None, "none"):
        mask = Path(str(settings.mask))
    elif settings.mask is None and image and "tseries" not in extension(image):
        mask = _sibling(image, "*_desc-brain_mask.nii*", ("space", "cohort", "res"))
    if image and (other := {".hdr": ".img", ".img": ".hdr"}.get(extension(image))):
        voxels = image.with_name(base_name(image) + other + ".gz" * (image.suffix == ".gz"))
    described = confounds and confounds.with_name(f"{base_name(confounds)}.json")
    return Companions(
        tuple(sidecars_of(source)) if source else (),
        confounds,
        described if described and described.is_file() else None,
        mask,
        Path(settings.events) if settings.events else None,
        atlas_image(settings),
        atlas_table(settings),
        voxels,
    )


def _sibling(source: Path, pattern: str, also: tuple[str, ...]) -> Path | None:
    """The file of the same acquisition. run-1 matches run-01 only where there is no exact match."""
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

    others = sorted(source.parent.glob(f"sub-{glob.escape(own['sub'])}{pattern}"))
    ranked = {other: rank for other in others if (rank := differences(other)) is not None}
    best = [other for other, rank in ranked.items() if rank == min(ranked.values())]
    if len({base_name(other) for other in best}) > 1:
        raise FabisearchError(
            f"several files could belong to it ({some_of([path.name for path in best])}); "
            "name one with --confounds or --mask",
            source,
        )
    return best[0] if best else None
