"""Find an experiment's runs, by patterns or in a BIDS derivatives folder."""

import glob
import os
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import TypeVar

from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.experiment.bids_filter import BidsFilter, read_bids_filter
from fabisearch_cli.inputs.atlas import atlas_space
from fabisearch_cli.inputs.bids import IDENTITY, entities, is_adult_mni, template_of
from fabisearch_cli.inputs.files import base_name, extension
from fabisearch_cli.inputs.formats import is_image, other_half, read_file
from fabisearch_cli.inputs.pipelines import fmriprep, spm, xcpd
from fabisearch_cli.inputs.series import Remarks, Voxels, some_of
from fabisearch_cli.results.reading import FinishedRun, natural_order
from fabisearch_cli.results.store import located
from fabisearch_cli.settings import DEFAULT_ATLAS, Settings, make_settings
from fabisearch_cli.settings.plan import Plan

Run = TypeVar("Run")

# The kind of run that each kind of atlas fits.
_RUNS_FOR = {".dlabel.nii": ".dtseries.nii", ".label.gii": ".func.gii"}
_PARCELLATED = (".tsv", ".ptseries.nii")


def expand(patterns: Iterable[str]) -> list[Path]:
    """Each run once. A pattern that matches nothing stays, to fail under its own name."""
    found: dict[Path, Path] = {}
    for pattern in patterns:
        matches = [] if os.path.lexists(pattern) else glob.glob(pattern, recursive=True)  # noqa: PTH207
        for path in map(Path, sorted(matches, key=natural_order) or [pattern]):
            found.setdefault(located(path), path)
    runs: dict[Path, Path] = {}
    for place, path in found.items():
        if (other := other_half(path)) is None or located(other) not in runs:
            runs[place] = path
    return _without_further_volumes(list(runs.values()))


def _without_further_volumes(paths: list[Path]) -> list[Path]:
    """Of numbered 3D images only the first stays, to be refused for all of them."""
    numbered = defaultdict(list)
    for path in filter(is_image, paths):
        numbered[spm.volume_pattern(path) or path].append(path)
    further = {
        path
        for first, *others in numbered.values()
        if others and _is_3d(first)
        for path in filter(_is_3d, others)
    }
    return [path for path in paths if path not in further]


def _is_3d(path: Path) -> bool:
    if extension(path) not in (".nii", ".hdr", ".img"):
        return False
    try:
        image = read_file(path, make_settings({}), Remarks())
    except FabisearchError:
        return False
    return isinstance(image, Voxels) and image.n_volumes == 1


def bids_runs(plan: Plan, settings: Settings, remarks: Remarks) -> list[Path]:
    """One file per acquisition of an fMRIPrep or XCP-D folder, in the best space on offer."""
    root = Path(str(plan.bids))
    if not root.is_dir():
        raise FabisearchError("no such folder; give fMRIPrep's or XCP-D's output folder", root)
    kind = _RUNS_FOR.get(extension(Path(settings.atlas)), ".nii")
    everything = [*root.glob("sub-*/func/sub-*"), *root.glob("sub-*/ses-*/func/sub-*")]
    images = [path for path in everything if fmriprep.is_run(path) and extension(path) == kind]
    files = [path for path in images if not xcpd.wrote(path)]
    # Only surface runs may be registered without saying so.
    if not any("space" in entities(path) or kind != ".nii" for path in files):
        tables = [p for p in everything if xcpd.atlas_of(p) and extension(p) in _PARCELLATED]
        if not (denoised := tables + list(filter(xcpd.wrote, images))):
            raise _nothing_registered(root, files, kind)
        files = _of_xcpd(
            _only(denoised, _query_terms, plan, root, remarks), root, settings, remarks
        )
    else:
        files = _only(files, _query_terms, plan, root, remarks)
    return _best_versions(files, plan, settings, remarks)


def _best_versions(
    files: list[Path], plan: Plan, settings: Settings, remarks: Remarks
) -> list[Path]:
    # A space or desc that the filter file asks for stands, as --space does.
    filtered = _filter(plan, Remarks()).allowed.keys() if plan.bids_filter_file else ()
    versions = defaultdict(list)
    for path in sorted(files, key=natural_order):
        versions[_acquisition(path)].append(path)
    chosen, unusable = [], []
    for paths in versions.values():
        if usable := [path for path in paths if _will_do(path, plan.space, filtered, settings)]:
            chosen.append(min(usable, key=lambda path: _preference(path, settings)))
        # Single echoes are an extra of fMRIPrep's, beside their combination.
        elif "echo" not in entities(paths[0]):
            unusable.append(paths[0].name)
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
            "--space, or run fMRIPrep with --output-spaces MNI152NLin6Asym",
            plan.bids,
        )
    if unusable:
        remarks.warnings.append(
            f"{len(unusable)} runs have no version in {wanted}, and were left out: "
            f"{some_of(unusable)}."
        )
    return chosen


def _acquisition(path: Path) -> frozenset[tuple[str, str]]:
    return frozenset((key, value) for key, value in entities(path).items() if key in IDENTITY)


def _of_xcpd(files: list[Path], root: Path, settings: Settings, remarks: Remarks) -> list[Path]:
    """The tables of one atlas; for an atlas of the user's own, or without tables, the images."""
    files = _without_joined_runs(files, remarks)
    offered = {atlas for path in files if (atlas := xcpd.atlas_of(path))}
    images = [path for path in files if not xcpd.atlas_of(path)]
    asked = Path(settings.atlas)
    if images and (not offered or asked.suffix):
        return images
    if settings.atlas == DEFAULT_ATLAS:
        atlas = xcpd.best_atlas(offered)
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
    covered = set(map(_acquisition, chosen))
    if lacking := {_acquisition(p): p.name for p in files if _acquisition(p) not in covered}:
        remarks.warnings.append(
            f"{len(lacking)} runs have no table of the atlas {atlas}, and were left out: "
            f"{some_of(sorted(lacking.values()))}."
        )
    return chosen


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


def _nothing_registered(root: Path, files: list[Path], kind: str) -> FabisearchError:
    below = sorted(
        path
        for pattern in ("fmriprep*", "derivatives/fmriprep*", "xcp*", "derivatives/xcp*")
        for path in root.glob(pattern)
        if path.is_dir()
    )
    fix = (
        f"give the preprocessed folder, {below[0]}"
        if below
        else "run fMRIPrep, and give its output folder"
    )
    if files:
        return FabisearchError(
            f"these runs are raw, not registered to a template (no space- in their names); {fix}",
            root,
        )
    if any(root.glob("sub-*/**/func/*_bold*.[gn]ii*")):
        fix = "for surface runs give --atlas FILE.dlabel.nii or FILE.label.gii, and else a volume"
    return FabisearchError(f"found no sub-*/func/*_bold{kind} in it; {fix}", root)


def selected(runs: list[FinishedRun], plan: Plan) -> list[FinishedRun]:
    def named(run: FinishedRun) -> dict[str, str]:
        return _query_terms(Path(run.record["input"]["path"])) | run.entities

    return _only(runs, named, plan, Path(plan.out), Remarks())


def _query_terms(path: Path) -> dict[str, str]:
    """What a filter may ask about. Each of these files stands for a BOLD run, whatever its name."""
    whole_extension = path.name.removeprefix(base_name(path))
    terms = {"datatype": "func", "suffix": "bold", "extension": whole_extension}
    implied = {"desc": fmriprep.description(path), "atlas": xcpd.atlas_of(path)}
    return entities(path) | terms | {key: value for key, value in implied.items() if value}


def _filter(plan: Plan, remarks: Remarks) -> BidsFilter:
    return read_bids_filter(Path(str(plan.bids_filter_file)), remarks)


def _only(
    runs: list[Run],
    named: Callable[[Run], dict[str, str]],
    plan: Plan,
    folder: Path,
    remarks: Remarks,
) -> list[Run]:
    """Those of the subjects, sessions and tasks that were asked for, and that pass the filter."""
    for key, labels in (
        ("sub", plan.participant_label),
        ("ses", plan.session_label),
        ("task", plan.task),
    ):
        wanted = {
            word.removeprefix(f"{key}-")
            for label in labels
            for word in label.replace(",", " ").split()
        }
        present = sorted(
            {label for run in runs if (label := named(run).get(key))}, key=natural_order
        )
        if missing := sorted(wanted - set(present)):
            advice = f"choose from {some_of(present, 10)}" if present else "leave that option out"
            raise FabisearchError(f"it has no run of {key}-{missing[0]}; {advice}", folder)
        runs = [run for run in runs if not wanted or named(run).get(key) in wanted]
    if plan.bids_filter_file:
        query = _filter(plan, remarks)
        if not (runs := [run for run in runs if query.selects(named(run))]):
            raise FabisearchError(f"it selects no run in {folder}; widen its 'bold'", query.path)
    return runs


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
        extension(path) != _PARCELLATED[0],
    )
