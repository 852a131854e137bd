"""Choose among the spaces, atlases and denoisings in which a derivatives folder has each run."""

import math
import re
from collections import defaultdict
from collections.abc import Collection
from pathlib import Path

from fabisearch_cli.core.identity import natural_order
from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs import fmriprep, xcpd
from fabisearch_cli.inputs.atlas import atlas_space
from fabisearch_cli.inputs.bids import IDENTITY, entities, is_adult_mni, template_of
from fabisearch_cli.inputs.files import base_name, extension
from fabisearch_cli.inputs.formats import read_file
from fabisearch_cli.inputs.recording import Recording
from fabisearch_cli.inputs.tables.layout import ParsedTable
from fabisearch_cli.settings import DEFAULT_ATLAS, Settings
from fabisearch_cli.settings.plan import Plan
from fabisearch_cli.wording import some_of

_SUBCORTICAL = ("tian", "hcp", "subcortical")
_GORDON_SIZE = 333


def best_versions(
    files: list[Path], plan: Plan, filtered: Collection[str], settings: Settings, remarks: Remarks
) -> list[Path]:
    """Keep one version of each scan; the `filtered` entities are the user's choice."""
    versions = defaultdict(list)
    if "part" not in filtered:
        files = _magnitudes(files, remarks)
    for path in sorted(files, key=natural_order):
        versions[_acquisition(path)].append(path)
    # With one space or none on offer, --assume-space can only mean that one.
    if settings.assume_space and len({template_of(path)[0] for path in files}) == 1:
        filtered = {*filtered, "space"}
        # Other pipelines than fMRIPrep describe their runs as they like.
        if not template_of(files[0])[0] and len(set(map(fmriprep.description, files))) == 1:
            filtered = {*filtered, "desc"}
    chosen = []
    for paths in versions.values():
        if usable := [path for path in paths if _will_do(path, plan.space, filtered, settings)]:
            chosen.append(min(usable, key=lambda path: _preference(path, settings)))
    wanted = plan.space or atlas_space(settings) or "an MNI space"
    if not chosen:
        if not (described := [path for path in files if _is_described(path, settings)]):
            raise FabisearchError(
                f"it has no desc-{fmriprep.wanted_description(settings)} runs, only "
                f"{some_of(sorted({str(fmriprep.description(path)) for path in files}))}; choose "
                "another --denoise, or name the desc in --bids-filter-file",
                plan.bids,
            )
        offered = sorted({entities(path).get("space", "native") for path in described})
        raise FabisearchError(
            f"no preprocessed run is in {wanted}, only in {some_of(offered)}; choose one with "
            "--space, add --assume-space if it is the atlas's, or run fMRIPrep with "
            "--output-spaces MNI152NLin6Asym",
            plan.bids,
        )
    # Single echoes are an extra of fMRIPrep's, beside their combination.
    whole = [path for path in files if "echo" not in entities(path)]
    _name_the_rest(whole, chosen, f"version in {wanted}", remarks)
    return chosen


def _magnitudes(files: list[Path], remarks: Remarks) -> list[Path]:
    """Of a complex-valued scan, only the magnitude is the BOLD signal."""
    magnitudes = [path for path in files if entities(path).get("part", "mag") == "mag"]
    if not magnitudes:
        raise FabisearchError(
            "its runs are all phase, real or imaginary parts, and none is the magnitude "
            "(part-mag), which holds the BOLD signal; to analyse one, name its part in "
            "--bids-filter-file",
            files[0].parent,
        )
    if others := [path.name for path in files if path not in magnitudes]:
        remarks.warnings.append(
            f"Phase, real and imaginary parts are no BOLD signal, and were left out: "
            f"{some_of(others, 2)}."
        )
    return magnitudes


def _acquisition(path: Path) -> frozenset[tuple[str, str]]:
    return frozenset((key, value) for key, value in entities(path).items() if key in IDENTITY)


def of_one_atlas(files: list[Path], root: Path, settings: Settings, remarks: Remarks) -> list[Path]:
    """Keep XCP-D's tables of one atlas; for the user's atlas, or without tables, its images."""
    files = _without_joined_runs(files, remarks)
    offered = {atlas for path in files if (atlas := xcpd.atlas_of(path))}
    images = [path for path in files if not xcpd.atlas_of(path)]
    asked = Path(settings.atlas)
    if images and (not offered or asked.suffix):
        return images
    if settings.atlas == DEFAULT_ATLAS:
        atlas = xcpd.GORDON if xcpd.GORDON in offered else _nearest_in_size(files, settings)
        if atlas != xcpd.GORDON and len(offered) > 1:
            remarks.warnings.append(
                f"XCP-D wrote no Gordon tables, so those of {atlas} were used. --atlas picks from "
                f"{some_of(sorted(offered), 20)}."
            )
    else:
        name = entities(asked).get("atlas") or base_name(asked)
        if not (atlas := {a.lower(): a for a in offered}.get(name.lower(), "")):
            raise FabisearchError(
                f"it has no tables of the atlas {name}; give --atlas one of "
                f"{some_of(sorted(offered), 20)}",
                root,
            )
    chosen = [path for path in files if xcpd.atlas_of(path) == atlas]
    _name_the_rest(files, chosen, f"table of the atlas {atlas}", remarks)
    return chosen


def _nearest_in_size(files: list[Path], settings: Settings) -> str:
    """The cortical atlas whose tables have the nearest number of parcels to Gordon's."""
    tables = {atlas: path for path in sorted(files) if (atlas := xcpd.atlas_of(path))}

    def rank(atlas: str) -> tuple[bool, float, str]:
        try:
            content = read_file(tables[atlas], settings, Remarks())
        except FabisearchError:
            return True, math.inf, atlas
        size = len(content.rois) if isinstance(content, Recording) else 0
        size = content.values.shape[1] if isinstance(content, ParsedTable) else size
        return atlas.lower().startswith(_SUBCORTICAL), abs(size - _GORDON_SIZE), atlas

    return min(tables, key=rank)


def _name_the_rest(files: list[Path], chosen: list[Path], what: str, remarks: Remarks) -> None:
    covered = set(map(_acquisition, chosen))
    if lacking := {_acquisition(p): p.name for p in files if _acquisition(p) not in covered}:
        remarks.warnings.append(
            f"{len(lacking)} runs have no {what}, and were left out: "
            f"{some_of(sorted(lacking.values()))}."
        )


def of_one_version(
    tables: list[Path], root: Path, settings: Settings, remarks: Remarks
) -> list[Path]:
    """Keep the tables of one atlas and one denoising: those that most scans have."""
    versions = defaultdict(list)
    for path in _magnitudes(tables, remarks):
        parts = [f"{key}-{label}" for key, label in entities(path).items() if key not in IDENTITY]
        versions["_".join(parts)].append(path)
    offered = sorted(
        versions, key=lambda name: (-len(versions[name]), "gordon" not in name.lower())
    )
    asked = Path(settings.atlas)
    if settings.atlas != DEFAULT_ATLAS:
        name = (entities(asked).get("atlas") or base_name(asked)).lower()
        named = [one for one in offered if re.search(rf"-{re.escape(name)}(_|$)", one.lower())]
        if not named and not asked.suffix:
            raise FabisearchError(
                f"it has no tables of the atlas {asked}, only of {some_of(offered, 20)}; give "
                "--atlas one of their atlases",
                root,
            )
        offered = named or offered
    if offered[1:]:
        remarks.warnings.append(
            f"The tables of {offered[0]} were used, and not those of {some_of(offered[1:])}. To "
            'choose, give --atlas, or a --bids-filter-file such as {"bold": {"feature": "corr"}}.'
        )
    _name_the_rest(tables, versions[offered[0]], f"table of {offered[0]}", remarks)
    return versions[offered[0]]


def _without_joined_runs(files: list[Path], remarks: Remarks) -> list[Path]:
    """XCP-D may write a task's runs once more, end to end, where a join could pass for a change."""
    joined = {
        whole
        for run in set(map(_acquisition, files))
        for over in xcpd.JOINED_OVER
        if (whole := frozenset(pair for pair in run if pair[0] not in over)) != run
    }
    single = [path for path in files if _acquisition(path) not in joined]
    if len(single) < len(files):
        remarks.warnings.append("XCP-D's concatenations were left out; each run is analysed alone.")
    return single


def _is_described(path: Path, settings: Settings) -> bool:
    wanted = fmriprep.wanted_description(settings)
    return xcpd.wrote(path) or fmriprep.description(path) in (None, wanted)


def _will_do(path: Path, asked: str | None, filtered: Collection[str], settings: Settings) -> bool:
    named = entities(path)
    space = named.get("space", "")
    if asked:
        # fMRIPrep's own notation, such as MNI152NLin6Asym:res-2.
        template, *details = asked.removeprefix("space-").replace("_", ":").split(":")
        fits = space == template and {f"{k}-{v}" for k, v in named.items()} >= set(details)
    else:
        fits = template_of(path)[0] == atlas_space(settings) and bool(space)
        fits |= is_adult_mni(space) or extension(path) != ".nii" or "space" in filtered
    return fits and ("desc" in filtered or _is_described(path, settings))


def _preference(path: Path, settings: Settings) -> tuple[int, ...]:
    """Lower is better."""
    named, (space, cohort) = entities(path), template_of(path)
    description = named.get("desc", "")
    return (
        space != atlas_space(settings),
        cohort != template_of(Path(settings.atlas))[1],
        space != fmriprep.DEFAULT_SPACE,
        not _is_described(path, settings),
        xcpd.DESCRIPTIONS.index(description) if description in xcpd.DESCRIPTIONS else 0,
        named.get("res", "2").lstrip("0") != "2",
        extension(path) != xcpd.PARCELLATED[0],
    )
