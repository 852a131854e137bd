"""Find an experiment's runs, by patterns or in a BIDS derivatives folder with its filter file."""

import glob
import os
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from fabisearch_cli.core.identity import VERSION_ENTITIES, natural_order
from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.experiment.bids_versions import best_versions, of_one_atlas, of_one_version
from fabisearch_cli.inputs import fmriprep, xcpd
from fabisearch_cli.inputs.bids import IDENTITY, entities, read_json
from fabisearch_cli.inputs.files import base_name, extension, series_of
from fabisearch_cli.inputs.formats import other_half, volume_files
from fabisearch_cli.results.paths import located
from fabisearch_cli.results.stored_run import StoredRun
from fabisearch_cli.settings import Settings, did_you_mean
from fabisearch_cli.settings.plan import Plan
from fabisearch_cli.study.roster import only
from fabisearch_cli.wording import some_of

# The kind of run that each kind of atlas fits.
_RUNS_FOR = {".dlabel.nii": ".dtseries.nii", ".label.gii": ".func.gii"}
Item = TypeVar("Item")

_LONG_NAMES = {
    "subject": "sub",
    "session": "ses",
    "acquisition": "acq",
    "ceagent": "ce",
    "reconstruction": "rec",
    "direction": "dir",
    "resolution": "res",
    "density": "den",
    "description": "desc",
    "hemisphere": "hemi",
    "statistic": "stat",
    "segmentation": "atlas",
    "seg": "atlas",
}
_KNOWN = (*IDENTITY, *_LONG_NAMES.values(), *VERSION_ENTITIES, "datatype", "suffix", "extension")
# These are indices, so that 1 is 01.
_NUMBERS = ("run", "echo", "chunk")
_EXAMPLE = '{"bold": {"session": "01", "run": [1, 2]}}'


def expand(patterns: Iterable[str]) -> list[Path]:
    """List each run once. A pattern that matches nothing stays, to fail under its own name."""
    found: dict[Path, Path] = {}
    for pattern in patterns:
        matches = [] if os.path.lexists(pattern) else glob.glob(pattern, recursive=True)  # noqa: PTH207
        for path in map(Path, sorted(matches, key=natural_order) or [pattern]):
            for run in (os.path.isdir(path) and _first_volumes(path)) or [path]:  # noqa: PTH112
                found.setdefault(located(run), run)
    runs: dict[Path, Path] = {}
    for place, path in found.items():
        if (other := other_half(path)) is None or located(other) not in runs:
            runs[place] = path
    return _without_further_volumes(list(runs.values()))


def _first_volumes(folder: Path) -> list[Path]:
    """Of each run in a folder of 3D images. Each of SPM's steps puts a letter before the name."""
    files = sorted(folder.glob("*.[nh]*"), key=natural_order)
    firsts = {series_of(path)[0]: path for path in reversed(files)}
    runs = [path for path in reversed(firsts.values()) if volume_files(path)]
    return [
        run
        for run in runs
        if not any(run != other and other.name.endswith(run.name) for other in runs)
    ]


def _without_further_volumes(paths: list[Path]) -> list[Path]:
    """The first of a run's numbered 3D images stands for them all."""
    given, further = set(paths), set[Path]()
    for path in sorted(paths, key=natural_order):
        later = set() if path in further else set(volume_files(path)[1:])
        if later & given and (lacking := sorted(later - given, key=natural_order)):
            raise FabisearchError(
                f"its run also has the volumes {some_of([file.name for file in lacking])}; "
                "give all of them or only the first, and leave volumes out with --censor",
                path,
            )
        further |= later
    return [path for path in paths if path not in further]


def bids_runs(plan: Plan, settings: Settings, remarks: Remarks) -> list[Path]:
    """Find one file for each scan of a derivatives folder, in the best space on offer."""
    root = Path(str(plan.bids))
    if not root.is_dir():
        raise FabisearchError("no such folder; give fMRIPrep's or XCP-D's output folder", root)
    kind = _RUNS_FOR.get(extension(Path(settings.atlas)), ".nii")
    everything = [*root.glob("sub-*/func/sub-*"), *root.glob("sub-*/ses-*/func/sub-*")]
    images = [path for path in everything if fmriprep.is_run(path) and extension(path) == kind]
    files = [path for path in images if not xcpd.wrote(path)]
    query = _read_filter(plan.bids_filter_file, remarks)
    # Only surface runs may be registered without saying so.
    from_xcpd = not any("space" in entities(path) or kind != ".nii" for path in files)
    if from_xcpd:
        tables = [p for p in everything if xcpd.atlas_of(p) and extension(p) in xcpd.PARCELLATED]
        denoised = tables + list(filter(xcpd.wrote, images))
        if not denoised and (others := _series_tables(root)):
            others = query.select(only(others, entities, plan, root), _query_terms, root)
            return of_one_version(others, root, settings, remarks)
        if not denoised and not (files and settings.assume_space):
            raise _nothing_registered(root, files, kind)
        files, from_xcpd = denoised or files, bool(denoised)
    files = query.select(only(files, entities, plan, root), _query_terms, root)
    if from_xcpd:
        files = of_one_atlas(files, root, settings, remarks)
    return best_versions(files, plan, query.allowed.keys(), settings, remarks)


def _series_tables(root: Path) -> list[Path]:
    """ROI tables as HALFpipe, giga_connectome and C-PAC write them, at any depth of a subject."""
    found = [*root.glob("sub-*/**/sub-*_timeseries.*"), *root.glob("sub-*_timeseries.*")]
    return [
        path
        for path in sorted(found, key=natural_order)
        if extension(path) in (".tsv", ".csv", ".1d", ".txt", ".npy")
        and not re.search("confound|motion|outlier|mixing", entities(path).get("desc", ""), re.I)
    ]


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
            "by their names, which lack space-, these runs are raw, not registered to a template; "
            f"{fix}, or add --assume-space if they are in the atlas's space",
            root,
        )
    if any(root.glob("sub-*/**/func/*_bold*.[gn]ii*")):
        fix = "for surface runs give --atlas FILE.dlabel.nii or FILE.label.gii, and else a volume"
    elif not below and (named := sorted(root.glob("sub-*.*"))):
        fix = f"give tables to detect, as in `fabisearch detect {root}/sub-*{named[-1].suffix}`"
    return FabisearchError(
        f"found no sub-*/func/*_bold{kind} and no *_timeseries.tsv in it; {fix}", root
    )


def selected(runs: list[StoredRun], plan: Plan) -> list[StoredRun]:
    """Keep the stored runs of the subjects, sessions and tasks that were asked for."""

    def named(run: StoredRun) -> dict[str, str]:
        return _query_terms(run.source) | dict(run.identity.entities)

    out, query = Path(plan.out), _read_filter(plan.bids_filter_file, Remarks())
    return runs and query.select(only(runs, named, plan, out), named, out)


def _query_terms(path: Path) -> dict[str, str]:
    """What a filter may ask about. Each of these files stands for a BOLD run, whatever its name."""
    whole_extension = path.name.removeprefix(base_name(path))
    terms = {"datatype": "func", "suffix": "bold", "extension": whole_extension}
    implied = {"desc": fmriprep.description(path), "atlas": xcpd.atlas_of(path)}
    return entities(path) | terms | {key: value for key, value in implied.items() if value}


@dataclass(frozen=True)
class _BidsFilter:
    """Holds the values allowed for each entity: None is its absence, and "*" any value."""

    path: Path | None = None
    allowed: dict[str, list[Any]] = field(default_factory=dict)
    are_patterns: bool = False

    def select(
        self, runs: list[Item], named: Callable[[Item], dict[str, str]], folder: Path
    ) -> list[Item]:
        """Keep the runs that the filter allows."""
        passing = [run for run in runs if self._passes(named(run))]
        if runs and not passing:
            raise FabisearchError(f"it selects no run in {folder}; widen its 'bold'", self.path)
        return passing

    def _passes(self, terms: dict[str, str]) -> bool:
        return all(
            any(self._matches(key, terms.get(key), wanted) for wanted in values)
            for key, values in self.allowed.items()
        )

    def _matches(self, key: str, value: str | None, wanted: str | int | None) -> bool:
        if value is None or wanted is None:
            return value is wanted
        if wanted == "*":
            return True
        if (
            value.isdecimal()
            and (isinstance(wanted, int) or key in _NUMBERS)
            and str(wanted).isdecimal()
        ):
            return int(value) == int(wanted)
        if self.are_patterns:
            return bool(re.search(str(wanted), value, re.I))
        return value.lstrip(".") == str(wanted).removeprefix(f"{key}-").lstrip(".")


def _read_filter(file: str | None, remarks: Remarks) -> _BidsFilter:
    """Read a filter file; without one, return a filter that lets every run pass."""
    if file is None:
        return _BidsFilter()
    path = Path(file)
    content = read_json(path)
    query = content.get("bold", {})
    if not isinstance(query, dict) or content.keys() & {*_KNOWN, *_LONG_NAMES}:
        raise FabisearchError(f"the entities belong under 'bold', as in {_EXAMPLE}", path)
    if "bold" not in content:
        remarks.warnings.append(f"{path.name} has no 'bold' entry, so it filters nothing.")
    are_patterns = str(query.pop("regex_search", False)).lower() == "true"
    allowed = {}
    for name, given in query.items():
        if (key := _LONG_NAMES.get(name, name)) not in _KNOWN:
            advice = did_you_mean(name, [*_LONG_NAMES, *_KNOWN])
            raise FabisearchError(f"unknown entity '{name}'; {advice}", path)
        values = given if isinstance(given, list) else [given]
        if not values or not all(_is_valid(value, are_patterns) for value in values):
            raise FabisearchError(
                f'{name} is {given!r}; give a label, a whole number, null, "*" or a list of them',
                path,
            )
        allowed[key] = values
    return _BidsFilter(path, allowed, are_patterns)


def _is_valid(value: Any, is_pattern: bool) -> bool:
    if is_pattern and isinstance(value, str) and value != "*":
        try:
            re.compile(value)
        except re.error:
            return False
    return value is None or type(value) in (str, int)
