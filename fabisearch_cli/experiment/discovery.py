"""Find an experiment's runs, by patterns or in a BIDS derivatives folder."""

import glob
import os
from collections import defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TypeVar

from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.atlas import atlas_space
from fabisearch_cli.inputs.bids import IDENTITY, entities, is_adult_mni
from fabisearch_cli.inputs.files import extension
from fabisearch_cli.inputs.series import Remarks, some_of
from fabisearch_cli.results.reading import FinishedRun, natural_order
from fabisearch_cli.results.store import located
from fabisearch_cli.settings import Settings
from fabisearch_cli.settings.plan import Plan

Run = TypeVar("Run")

_FMRIPREP_SPACE = "MNI152NLin2009cAsym"


def expand(patterns: Iterable[str]) -> list[Path]:
    """Each file once. A pattern that matches nothing stays, to fail under its own name."""
    found: dict[Path, Path] = {}
    for pattern in patterns:
        matches = [] if os.path.lexists(pattern) else glob.glob(pattern, recursive=True)  # noqa: PTH207
        for path in map(Path, sorted(matches, key=natural_order) or [pattern]):
            found.setdefault(located(path), path)
    return list(found.values())


def bids_runs(plan: Plan, settings: Settings, remarks: Remarks) -> list[Path]:
    """One file per acquisition, in the best space on offer."""
    root = Path(str(plan.bids))
    if not root.is_dir():
        raise FabisearchError("no such folder; give fMRIPrep's output folder", root)
    kind = ".dtseries.nii" if extension(Path(settings.atlas)) == ".dlabel.nii" else ".nii"
    files = [
        path
        for pattern in ("sub-*/func/sub-*_bold.*", "sub-*/ses-*/func/sub-*_bold.*")
        for path in root.glob(pattern)
        if extension(path) == kind
    ]
    if not any("space" in entities(path) for path in files):
        raise _nothing_registered(root, files, kind)
    files = _only(files, entities, plan, root)

    versions = defaultdict(list)
    for path in sorted(files, key=natural_order):
        versions[tuple(entities(path).get(key) for key in IDENTITY)].append(path)
    chosen, unusable = [], []
    for paths in versions.values():
        ranked = {
            p: rank for p in paths if (rank := _preference(p, plan.space, settings)) is not None
        }
        if ranked:
            chosen.append(min(ranked, key=ranked.__getitem__))
        # Single echoes are an extra of fMRIPrep's, beside their combination.
        elif "echo" not in entities(paths[0]):
            unusable.append(paths[0].name)
    wanted = plan.space or atlas_space(settings) or "an MNI space"
    if not chosen:
        offered = sorted({entities(path).get("space", "native") for path in files})
        raise FabisearchError(
            f"no preprocessed run is in {wanted}, only in {some_of(offered)}; choose one with "
            "--space, or run fMRIPrep with --output-spaces MNI152NLin6Asym",
            root,
        )
    if unusable:
        remarks.warnings.append(
            f"{len(unusable)} runs have no version in {wanted}, and were left out: "
            f"{some_of(unusable)}."
        )
    return chosen


def _nothing_registered(root: Path, files: list[Path], kind: str) -> FabisearchError:
    below = sorted(
        path
        for pattern in ("fmriprep*", "derivatives/fmriprep*")
        for path in root.glob(pattern)
        if path.is_dir()
    )
    fix = (
        f"give fMRIPrep's output, {below[0]}"
        if below
        else "run fMRIPrep, and give its output folder"
    )
    if files:
        return FabisearchError(
            f"these runs are raw, not registered to a template (no space- in their names); {fix}",
            root,
        )
    return FabisearchError(f"found no sub-*/func/*_bold{kind} in it; {fix}", root)


def selected(runs: list[FinishedRun], plan: Plan) -> list[FinishedRun]:
    return _only(runs, lambda run: run.entities, plan, Path(plan.out))


def _only(
    runs: list[Run], named: Callable[[Run], dict[str, str]], plan: Plan, folder: Path
) -> list[Run]:
    """Those of the subjects, sessions and tasks that were asked for."""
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
    return runs


def _preference(path: Path, asked: str | None, settings: Settings) -> tuple[bool, ...] | None:
    """Lower is better; None will not do."""
    named = entities(path)
    space, expected = named.get("space", ""), atlas_space(settings)
    description = "smoothAROMAnonaggr" if settings.denoise == "ica_aroma" else "preproc"
    if asked:
        # fMRIPrep's own notation, such as MNI152NLin6Asym:res-2.
        template, *details = asked.removeprefix("space-").replace("_", ":").split(":")
        fits = space == template and all(
            d in {f"{k}-{v}" for k, v in named.items()} for d in details
        )
    else:
        fits = space == expected or is_adult_mni(space) or extension(path) == ".dtseries.nii"
    if not fits or named.get("desc", description) != description:
        return None
    return space != expected, space != _FMRIPREP_SPACE, named.get("res", "2").lstrip("0") != "2"
